"""What the targets share: the rule for a refusal, a scratch file, and small tasks of every kind."""

import dataclasses
import re
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import support
import surveys

import hushcount as hc
from hushcount.device.protocol.metrics import Event, Number, Text
from hushcount.device.protocol.survey import Budget

PRIVATE = "pr1vate-v4lue"
"""Stands in the seeds for a user's value, which no message may repeat."""
LONGEST_MESSAGE = 2000
VALUES = {"os": "Linux", "dark": 1, "startup": 12, "plugins": ["git", "x"], "langs": []}
VALUES |= {"error": "a", "run": "fix", "run.amount": 12.5, "crash": 3, "size": -1}
"""One client's, for any of the small surveys."""


def check_message(message):
    assert re.fullmatch(r"[^\x00-\x1f\x7f-\x9f]+", message), f"not one plain line: {message!r}"
    assert len(message) <= LONGEST_MESSAGE, f"a message of {len(message)} characters"
    message.encode()


@contextmanager
def may_refuse(private=None):
    """The block may end in one of our errors, of one line, and in no other."""
    try:
        yield
    except hc.HushcountError as error:
        check_message(str(error))
        assert not private or private not in str(error), "a message holds a value"


def pick(options, data):
    """The option that the first byte chooses, and the other bytes."""
    return options[data[0] % len(options) if data else 0], data[1:]


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="hushcount-fuzz-")


def scratch(name, content=None):
    path = Path(_folder().name, name)
    if content is not None:
        path.write_bytes(content)
    return path


def fixed(task, **changes):
    """With the same id in every run, so that a corpus keeps its worth."""
    return dataclasses.replace(task, hash_seed=bytes(32), **changes)


@cache
def small_tasks():
    shared = fixed(support.discovery_task(protocol=2, max_item_bytes=16), metrics=("error", "page"))
    texts = (Text(name=name, discover=True, max_bytes=16) for name in shared.metrics)
    budget = Budget(central_epsilon="2.0", delta="1e-08", period_seconds=86_400)
    app = (
        surveys.METRICS[1],
        surveys.RUN,
        Event(name="crash", max=1),
        Number(name="size", edges=("0", "1e3"), unit="kB", reset=True, by="os"),
    )
    promises = {"anonymous": True, "consent": "opt-in", "independent": True}
    return {
        "frequency": fixed(support.frequency_task(buckets=16, rows=3)),
        "domain": fixed(support.frequency_task(domain=["a", "é", "c"])),
        "survey": surveys.survey(),
        "app": surveys.survey(app, epsilon=1, min_batch=3, **promises),
        "survey with discovery": surveys.survey(tuple(texts), discovery=shared, budget=budget),
        "discovery": fixed(support.discovery_task(protocol=1, max_item_bytes=16)),
        "discovery 2": fixed(support.discovery_task(protocol=2, max_item_bytes=16)),
        "shared discovery": shared,
    }
