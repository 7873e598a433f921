"""The paper's Algorithm 1 for one report, with the operating system's randomness."""

import secrets
import struct
from collections.abc import Iterator

from ..protocol import hashing
from ..protocol.task import FrequencyTask


def randomize(task: FrequencyTask, item: str) -> bytes:
    """The plaintext of one report of a normalized item."""
    return _from_words(task, item, _fresh_words(task.subset_size + 2))


def _from_words(task: FrequencyTask, item: str, words: Iterator[int]) -> bytes:
    row = _below(task.rows, words)
    code = task.code(item)
    true = code if task.domain else hashing.bucket(code, row, task.buckets)
    members = [true] if next(words) < task.p_numerator else []
    # Floyd's sampling from m − 1 buckets. Stepping over the true one makes them the false ones.
    others: set[int] = set()
    for top in range(task.buckets - 1 - task.subset_size + len(members), task.buckets - 1):
        drawn = _below(top + 1, words)
        others.add(top if drawn in others else drawn)
    members += [other + (other >= true) for other in others]
    return task.mechanism.encode(row, members)


def _fresh_words(at_once: int) -> Iterator[int]:
    """Uniform 32-bit integers. One system call is nearly always enough for a report."""
    while True:
        yield from struct.unpack(f"<{at_once}I", secrets.token_bytes(4 * at_once))


def _below(bound: int, words: Iterator[int]) -> int:
    """Exactly uniform: the few words past the last whole multiple of `bound` are passed over."""
    limit = 2**32 - 2**32 % bound
    while (word := next(words)) >= limit:
        pass
    return word % bound
