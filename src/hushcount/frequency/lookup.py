"""Reading items' cells out of a sketch, and how much items' buckets overlap."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.frequency.buckets import Codes, hash_buckets

Floats = NDArray[np.float64]

_TILE = 16_384
"""Hashes worked on at once: few enough to stay in the processor's cache."""


def cell_sums(cells: NDArray[Any], fingerprints: Codes) -> Floats:
    """For each item, the sum over all rows of the cell that it hashes to: C(d) in the paper."""
    sums = np.empty(len(fingerprints))
    for at in range(0, len(fingerprints), _TILE):
        part = fingerprints[at : at + _TILE]
        # Each report lies in one row, so a sum is at most the number of reports and fits a cell.
        total = np.zeros(len(part), cells.dtype)
        for rows, places in _tiles(part, *cells.shape):
            found = cells[rows].reshape(-1).take(places, mode="wrap")
            total += found[0] if len(found) == 1 else found.sum(axis=0, dtype=cells.dtype)
        sums[at : at + _TILE] = total
    return sums


def overlaps(fingerprints: Codes, rows: int, buckets: int) -> Floats:
    """G[a, b]: what one client of item b adds to the expected plain estimate of item a."""
    from scipy import sparse

    count = len(fingerprints)
    shared = np.zeros((count, count))
    for block, places in _tiles(fingerprints, rows, buckets, 2**20):
        height = len(places)
        incidence = sparse.csr_array(
            (np.ones(places.size, np.int32), places.T.ravel(), np.arange(count + 1) * height),
            shape=(count, (block.stop - block.start) * buckets),
        )
        shared += (incidence @ incidence.T).toarray()
    return (shared / rows - 1 / buckets) / (1 - 1 / buckets)


def spill(sources: Codes, counts: Floats, targets: Codes, rows: int, buckets: int) -> Floats:
    """G[targets, sources] · counts, without forming G."""
    table = np.zeros((rows, buckets), np.float32)
    weights = counts.astype(np.float32)
    for block, places in _tiles(sources, rows, buckets):
        np.add.at(table[block].reshape(-1), places.ravel(), np.tile(weights, len(places)))
    return (cell_sums(table, targets) / rows - float(counts.sum()) / buckets) / (1 - 1 / buckets)


def _tiles(
    fingerprints: Codes, rows: int, buckets: int, size: int = _TILE
) -> Iterator[tuple[slice, NDArray[np.int64]]]:
    """Blocks of rows, each with every item's positions among that block's cells."""
    step = max(1, min(size // len(fingerprints), 2**22 // buckets))
    for first in range(0, rows, step):
        block = np.arange(first, min(first + step, rows))[:, None]
        places = hash_buckets(fingerprints, block, buckets)
        if len(block) > 1:
            places += (block - first) * buckets
        yield slice(first, first + len(block)), places
