"""The paper's Algorithm 1 for one report, with the operating system's randomness."""

import secrets
import struct
from collections.abc import Iterator

from ..protocol import hashing
from ..protocol.mechanism import Mechanism
from ..protocol.task import FrequencyTask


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
