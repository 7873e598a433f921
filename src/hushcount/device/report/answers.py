"""The plaintext of one report, randomized with words from the operating system.

`from_words` is the paper's Algorithm 1. A frequency task's item goes straight to it, and a survey's
answer first draws a question. The functions that take their words are what the vectors exercise.
"""

import bisect
import itertools
import secrets
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial

from ..errors import ItemError
from ..protocol import hashing
from ..protocol.mechanism import Mechanism
from ..protocol.metrics import Value
from ..protocol.survey import NUMBER_BYTES, SurveyTask
from ..protocol.task import FrequencyTask
from ..record.span import Gathered

Groups = Mapping[str, Value | None]


def randomize(task: FrequencyTask, item: str) -> bytes:
    """The plaintext of one report of a normalized item."""
    words = fresh_words(task.subset_size + 2)
    return from_words(task.mechanism, task.code(item), not task.domain, words)


def from_words(mechanism: Mechanism, code: int, hashed: bool, words: Iterator[int]) -> bytes:
    """`code` is a fingerprint or, if not `hashed`, a bucket."""
    row = below(mechanism.rows, words)
    true = hashing.bucket(code, row, mechanism.buckets) if hashed else code
    members = [true] if next(words) < mechanism.p_numerator else []
    # Floyd's sampling from m − 1 buckets. Stepping over the true one makes them the false ones.
    others: set[int] = set()
    false = mechanism.buckets - 1
    for top in range(false - mechanism.subset_size + len(members), false):
        drawn = below(top + 1, words)
        others.add(top if drawn in others else drawn)
    members += [other + (other >= true) for other in others]
    return mechanism.encode(row, members)


def fresh_words(at_once: int) -> Iterator[int]:
    """Uniform 32-bit integers. One system call is nearly always enough for a report."""
    while True:
        yield from struct.unpack(f"<{at_once}I", secrets.token_bytes(4 * at_once))


def below(bound: int, words: Iterator[int]) -> int:
    """Exactly uniform: the few words past the last whole multiple of `bound` are passed over."""
    limit = 2**32 - 2**32 % bound
    while (word := next(words)) >= limit:
        pass
    return word % bound


def read_values(task: SurveyTask, values: object) -> dict[str, Value]:
    """A value that its metric cannot read is left out, since no value may stop a report."""
    if not hasattr(values, "get"):
        raise ItemError("a survey's report takes a mapping from metrics' names to their values")
    read = {}
    for name, metric in task.by_name.items():
        with suppress(Exception):  # Reading a set runs the app's own iterator.
            read[name] = metric.read_from(values)
    return read


def answer(task: SurveyTask, values: Mapping[str, Value], groups: Groups | None = None) -> bytes:
    """The plaintext of one report. `groups` are as in `Gathered`."""
    return answer_from_words(task, values, fresh_words(64), groups)


def answer_from_words(
    task: SurveyTask,
    values: Mapping[str, Value],
    words: Iterator[int],
    groups: Groups | None = None,
) -> bytes:
    draw = partial(below, words=words)
    # The question is drawn before any value is looked at.
    ends = list(itertools.accumulate(question.weight for question in task.questions))
    number = bisect.bisect_right(ends, draw(ends[-1]))
    question = task.questions[number]
    parts = task.parts_in(question)
    text = parts[0].metric if parts[0].metric.hashed else None
    asked = Gathered(values, groups or {}).asked_of(parts)
    code = 0
    for part in parts[bool(text) :]:
        value = asked[part.metric.name]
        code = code * part.cells + part.metric.cell(part.number, value, draw)
    if text:
        code = hashing.fingerprint(task.hash_seed, text.item(asked[text.name], code))
    randomized = from_words(question, code, bool(text), words)
    plaintext = number.to_bytes(NUMBER_BYTES, "little") + randomized
    return plaintext.ljust(task.plaintext_bytes, b"\0")
