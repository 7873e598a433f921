"""Sorting equal-length records by a random-looking prefix, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from hushcount.files.scratch import Scratch

Table = NDArray[np.uint8]
"""Records, one a row."""

MEMORY_BYTES = 16 * 2**20


def as_table(block: bytes, width: int) -> Table:
    return np.frombuffer(block, np.uint8).reshape(-1, width)


def prefixes(table: Table, width: int) -> NDArray[np.bytes_]:
    """The first bytes of each record, in a form that NumPy can sort and compare."""
    return np.ascontiguousarray(table[:, :width]).view(f"S{width}").ravel()


def starts_group(table: Table, key_bytes: int) -> NDArray[np.bool_]:
    """Which records of a sorted table have another key than the one before."""
    keys = prefixes(table, key_bytes)
    return np.concatenate(([True], keys[1:] != keys[:-1]))


def sort_records(
    tables: Iterable[Table],
    key_bytes: int,
    combine: Callable[[Table], Table] = lambda table: table,
    depth: int = 0,
) -> Iterator[Table]:
    """Yield all records, a table at a time, in order of their first `key_bytes` bytes.

    `combine` reduces each run of equal keys in a sorted table to one record. It may be applied
    to its own output, and without it keys must not repeat by the thousand.

    What does not fit in memory goes to a scratch file as sorted runs. Those are read back by
    the key's byte at `depth`, and a share that is still too large is split on the next byte.
    """

    def ordered(held: list[Table]) -> Table:
        table = np.concatenate(held)
        held.clear()
        return combine(table[np.argsort(prefixes(table, key_bytes))])

    tables = (table for table in tables if len(table))
    held = _take(tables)
    if sum(table.nbytes for table in held) < MEMORY_BYTES or depth == key_bytes:
        if held := held + list(tables):
            yield ordered(held)
        return
    width = held[0].shape[1]
    with Scratch() as scratch:
        runs = []
        while held:
            run = ordered(held)
            runs.append(scratch.tell() + width * np.searchsorted(run[:, depth], np.arange(257)))
            scratch.write(run.reshape(-1).data)
            del run
            held = _take(tables)

        def share(byte: int) -> Iterator[Table]:
            for offsets in runs:
                scratch.seek(offsets[byte])
                yield as_table(scratch.read(offsets[byte + 1] - offsets[byte]), width)

        for byte in range(256):
            yield from sort_records(share(byte), key_bytes, combine, depth + 1)


def _take(tables: Iterator[Table]) -> list[Table]:
    held, size = [], 0
    for table in tables:
        held.append(table)
        size += table.nbytes
        if size >= MEMORY_BYTES:
            break
    return held
