"""Surveys that are put together by hand, with no planner, and their clients and sketches."""

import math
from fractions import Fraction

import numpy as np
from support import ANALYZER

from hushcount.bulk.randomness import RandomStream
from hushcount.device.exact import exp_below
from hushcount.device.protocol.mechanism import largest_p_numerator
from hushcount.device.protocol.metrics import Boolean, Choice, Event, Members, Number, Text
from hushcount.device.protocol.survey import Question, SurveyTask, parts_of, tables_of
from hushcount.lab.frequency import deliver
from hushcount.survey.answers.randomizer import randomize_clients
from hushcount.survey.answers.rows import load_clients
from hushcount.survey.estimate.results import limits_of

METRICS = (
    Boolean(name="dark", default=False),
    Choice(name="os", values=("linux", "mac")),
    Number(name="startup", edges=("0", "10", "40"), by="dark"),
    Members(name="plugins", values=("git", "vim", "sync"), max=2),
    Members(name="langs", values=("en", "fr")),
    Text(name="error", by="os"),
)
RUN = Event(name="run", values=("fix", "lint"), max=6, edges=("0", "10", "40"), unit="ms", by="os")
GROUPS = [(0, 1), (2, 0), (3,), (4, 5, 6), (7, 1)]


def question(parts, buckets, epsilon, rows=1, subset_size=1, weight=1):
    p = largest_p_numerator(exp_below(Fraction(epsilon)), buckets, subset_size)
    return Question(buckets, rows, subset_size, p, tuple(parts), weight)


def survey(metrics=METRICS, groups=None, epsilon=3, hashed=(8, 2, 2), weights=None, **settings):
    """`groups` lists each question's parts, and `hashed` is a text question's m, k and s."""
    parts = parts_of(metrics)
    groups = groups or (GROUPS if metrics is METRICS else tables_of(metrics))
    questions = []
    for group, weight in zip(groups, weights or [1] * len(groups), strict=True):
        m, k, s = hashed
        if not isinstance(parts[group[0]].metric, Text):
            m, k = math.prod(parts[at].cells for at in group), 1
            s = max(1, round(m / (math.exp(epsilon) + 1)))
        questions.append(question(group, m, epsilon, k, s, weight))
    defaults = {"name": "app", "clients": 1000, "min_batch": 1, "window_seconds": 100}
    keys = {"analyzer_key": ANALYZER.public, "hash_seed": bytes(32)}
    return SurveyTask(metrics=metrics, questions=tuple(questions), **defaults | keys | settings)


def people(count):
    """Clients of `METRICS`."""
    random = np.random.default_rng(1)

    def pick(*values):
        return values[random.integers(len(values))]

    rows = [
        {
            "id": at,  # Or a client with nothing set would be taken for an empty row.
            "dark": pick(True, False, None),
            "os": pick("linux", "linux", "mac", "bsd", None),
            "startup": pick(None, *random.uniform(0, 40, 5)),
            "plugins": pick(["git"], ["git", "vim"], ["sync", "x"], [], None),
            "langs": pick(["en"], ["en", "fr", "de"], None),
            "error": pick("disk", "disk", "net", None),
        }
        for at in range(count)
    ]
    return load_clients(METRICS, rows)


def sketch_of(task, clients, seed=0):
    """One batch, with its cover and without encryption."""
    if isinstance(clients, list):
        clients = load_clients(task.metrics, clients)
    random = RandomStream(seed.to_bytes(32))
    return deliver(task, randomize_clients(task, [clients], random), random, None, None)


def holds(entry, true):
    low, high = limits_of(entry)
    return low - 1e-9 <= true <= high + 1e-9
