"""What holds against the operator, and that real reports bear its figures out."""

import dataclasses
import itertools
import random
import re
from pathlib import Path

import numpy as np
import pytest
from support import ANALYZER, SELECTOR

import hushcount as hc
from hushcount.device.protocol import hashing
from hushcount.device.report.answers import answer_from_words, read_values
from hushcount.privacy.figures import percent_up
from hushcount.privacy.guessing import chance_of_guessing
from hushcount.survey.plan.exposure import secrets_of
from hushcount.survey.plan.summary import exposure_of

ROOT = Path(__file__).parents[3]
OS = 'metrics.os = {type = "choice", values = ["linux", "macos", "windows"]}\n'
ERROR = 'metrics.error = {type = "text", discover = true}\n'
ANONYMOUS, INDEPENDENT = "anonymous = true\n", "independent = true\n"


def planned(text):
    keys = {"analyzer": ANALYZER.public, "selector": SELECTOR.public}
    return hc.survey_task(hc.MetricsFile.from_toml(text), **keys)


def survey(text, epsilon=1, name="app"):
    return planned(f'name = "{name}"\nclients = 5000\nepsilon = {epsilon}\n{text}')


def guessed(task, candidates, reports, users=1500):
    """How often the likeliest candidate is right, from the answers that a device makes."""
    coins = random.Random(1)
    words = iter(lambda: coins.getrandbits(32), None)
    values = [read_values(task, each) for each in candidates]

    def bucket(question, own, row, coin):
        parts, code = task.parts_in(question), 0
        text = parts[0].metric if parts[0].metric.hashed else None
        for metric, number in parts[bool(text) :]:
            cell = metric.cell(number, own.get(metric.name), lambda bound: coin)
            code = code * metric.sizes[number] + cell
        if not text:
            return code
        item = hashing.fingerprint(task.hash_seed, text.item(own.get(text.name), code))
        return hashing.bucket(item, row, question.buckets)

    def opened(plaintext):
        question = task.questions[int.from_bytes(plaintext[:2], "little")]
        row = int.from_bytes(plaintext[2 : 2 + question.row_bytes], "little")
        bits = int.from_bytes(plaintext[2 + question.row_bytes :], "little")
        if question.is_bitmap:
            return question, row, {x for x in range(question.buckets) if bits >> x & 1}
        width = question.bucket_bits
        return (
            question,
            row,
            {bits >> width * x & 2**width - 1 for x in range(question.subset_size)},
        )

    right = 0.0
    for true in itertools.islice(itertools.cycle(range(len(values))), users):
        odds = np.ones(len(values))
        for _ in range(reports):
            question, row, members = opened(answer_from_words(task, values[true], words))
            # Only a set with a `max` of 2 has a cell that depends on the coin.
            hits = [sum(bucket(question, x, row, c) in members for c in (0, 1)) for x in values]
            odds *= 1 + (float(question.odds) - 1) * np.array(hits) / 2
        best = np.isclose(odds, odds.max())
        right += best[true] / best.sum()
    return right / users


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ('type = "boolean"', [False, True]),
        ('type = "choice", values = ["a", "b", "c", "d", "e"]', "abcde"),
        ('type = "number", edges = [0, 1, 2, 3], by = "os"', [0, 1, 2]),
        ('type = "set", values = ["a", "b"]', [[], ["a"]]),
        ('type = "set", values = ["a", "b", "c", "d"], max = 2', [[], ["a"]]),
        ('type = "text", by = "os"', "ab"),
        ('type = "event", values = ["a"], edges = [0, 1], max = 2', [None, (1, "a", 0)]),
    ],
)
def test_a_guesser_with_real_reports_comes_near_the_figure_and_no_higher(keys, values):
    task = survey(f"{OS}metrics.x = {{{keys}}}", epsilon=2)
    secret = next(x for x in secrets_of(task.metrics, task.questions) if x.metric == "x")
    assert secret.choices == len(values)
    stated = chance_of_guessing(secret.asked, secret.choices, 5)
    found = guessed(task, [{"os": "linux", "x": value} for value in values], 5)
    assert stated - 0.08 < found < stated + 0.03


def test_the_manuals_figures_are_those_of_the_readmes_survey():
    readme = (ROOT / "README.md").read_text()
    text = readme.partition("<<'END'\n")[2].partition("END")[0]
    task = planned(re.sub("window = .*", "", text))
    guess = exposure_of([task]).guess
    assert (guess.metric, guess.blind) == ("os", 1 / 3)
    asked = next(secrets_of(task.metrics, task.questions)).asked
    day, week = percent_up(guess.after["day"]), percent_up(chance_of_guessing(asked, 3, 7))
    assert f"up to {day} of the time after a day" in readme
    model = " ".join((ROOT / "docs/threat-model.md").read_text().split())
    assert f"up to {day} of the time after a day and {week} after a week" in model
    said = exposure_of([task]).sentence
    assert "within weeks" in said and f"up to {day} of" in said and said.endswith("almost always.")
    assert "100%" not in said and max(len(x.split()) for x in said.split(". ")) <= 16
    users = [{"os": os} for os in task.metrics[0].values]
    # The figure is a bound, which an event's questions do not reach.
    assert 0.5 < guessed(task, users, 1, 6000) < guess.after["day"]


def test_the_most_exposed_of_many_metrics_is_named():
    many = "".join(f'metrics.m{at}.type = "boolean"\n' for at in range(200))
    wide = f'metrics.wide = {{type = "choice", values = {list(range(5000))}}}\n'
    guess = exposure_of([survey(f"{many}metrics.m77.weight = 1000\n{wide}", epsilon=4)]).guess
    assert (guess.metric, guess.blind) == ("m77", 0.5)
    assert 0.5 < guess.after["day"] < guess.after["month"] <= guess.after["year"] <= 1


def test_the_schedule_decides_how_many_reports_there_are():
    daily, weekly, sparse, hourly = (
        exposure_of([survey(f"{OS}{line}", epsilon=0.1)]).guess.after
        for line in ("", 'window = "7d"', "every = 7", 'window = "1h"')
    )
    assert "over time" in exposure_of([survey(OS, epsilon=0.1)]).sentence
    assert "within a day" in exposure_of([survey(f'{OS}window = "1h"', epsilon=4)]).sentence
    assert weekly == pytest.approx(sparse, abs=1e-3)
    assert weekly["day"] == daily["day"] < hourly["day"] < daily["month"] < weekly["year"]


def test_a_promise_counts_only_if_every_version_makes_it():
    new, old = survey(ANONYMOUS + INDEPENDENT + OS), survey(OS + ERROR, epsilon=3)
    alone, both = exposure_of([new]), exposure_of([old, old.discovery, new])
    assert alone.anonymous and alone.independent and "carry no id" in alone.if_pooled
    assert "do not share" in alone.sentence and "100 real or made-up" in alone.sentence
    assert not (both.anonymous or both.independent or both.central)
    assert both == exposure_of([new, old]) and both.local_epsilon == old.epsilon
    assert "by their token" in both.sentence and 'exact text of "error".' in both.sentence
    assert both.guess.after["day"] > alone.guess.after["day"]


def test_an_independent_surveys_figure_is_a_year_of_its_dearest_version():
    text = f'name = "app"\nclients = 5000\nepsilon = 1\n{INDEPENDENT}{OS}{ERROR}'
    plan, task = hc.plan_survey(hc.MetricsFile.from_toml(text)), planned(text)
    assert plan.operator == exposure_of([task])
    assert plan.operator.central.epsilon == plan.period.central_epsilon
    bare = dataclasses.replace(task, min_batch=1)
    both = exposure_of([task, bare])
    assert both.central == exposure_of([bare]).central and "hidden" not in both.sentence
    other = survey(INDEPENDENT + OS, name="other")
    apart = plan.period.central_epsilon + exposure_of([other]).central.epsilon
    assert exposure_of([task, other]).central.epsilon == pytest.approx(apart)


def test_single_tasks_have_one_operator():
    plan = hc.plan(epsilon=2, clients=1000, domain=["a", "b", "c"])
    counting = hc.frequency_task(plan, analyzer=ANALYZER.public)
    finding = hc.discovery_task(analyzer=ANALYZER.public, selector=SELECTOR.public, epsilon=1)
    found = exposure_of([counting, finding])
    assert (found.guess.choices, found.exact_text) == (3, [finding.name])
    assert found.local_epsilon == counting.epsilon
    only = exposure_of([finding])
    assert only.guess is only.local_epsilon is None and "randomized" not in only.sentence


def test_of_many_versions_the_one_that_tells_most_counts():
    def version(others, every, epsilon):
        flags = "".join(f'metrics.f{at} = {{type = "boolean"}}\n' for at in range(others))
        return survey(f"every = {every}\n{flags}", epsilon)

    versions = [version(*terms) for terms in ((9, 1, 1), (1, 7, 1), (3, 1, 1), (12, 1, 1.5))]
    together = exposure_of(versions).guess
    alone = [exposure_of([each]).guess for each in versions]
    assert {guess.what for guess in alone} == {together.what}
    assert together.after == {x: max(guess.after[x] for guess in alone) for x in together.after}
