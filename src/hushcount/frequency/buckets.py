"""The protocol's hash functions, for many items or rows at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.hashing import MIX_1, MIX_2, ROW_STEP
from hushcount.device.protocol.task import FrequencyTask

Codes = NDArray[np.uint64]
"""For each item, what `FrequencyTask.code` gives."""

_32 = np.uint64(32)


def codes_of(task: FrequencyTask, items: Sequence[str]) -> Codes:
    return np.fromiter(map(task.code, items), np.uint64, len(items))


def hash_buckets(fingerprints: Codes, rows: NDArray[Any], buckets: int) -> NDArray[np.int64]:
    """`protocol.hashing.bucket`, with its first two arguments broadcast against each other."""
    z = fingerprints ^ (rows.astype(np.uint64) * np.uint64(ROW_STEP))
    z *= np.uint64(MIX_1)
    z ^= z >> _32
    z *= np.uint64(MIX_2)
    if buckets & (buckets - 1):
        z >>= _32
        z *= np.uint64(buckets)
        z >>= _32
    else:
        z >>= np.uint64(65 - buckets.bit_length())
    return z.view(np.int64)
