"""Counts with error bars, from a sketch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import ItemError, ParameterError, expect
from hushcount.device.protocol.task import FrequencyTask
from hushcount.frequency.buckets import Codes, codes_of, hash_buckets
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import Tally
from hushcount.frequency.variance import (
    Z_95,
    Floats,
    background,
    collision_variance,
    cover_variance,
    gain,
    noise_variance,
)

METHODS = ("joint", "plain", "shrunk")


class Estimate(NamedTuple):
    """One item's estimated count. `low` to `high` is a 95% interval."""

    item: str
    estimate: float
    std_error: float
    low: float
    high: float


@dataclass(frozen=True)
class Estimates:
    """What `estimate` found. `other` counts the clients outside a task's domain, if it has one."""

    reports: int
    method: str
    items: list[Estimate]
    other: Estimate | None = None


def estimate(sketch: Sketch, items: Items | None = None, *, method: str = "joint") -> Estimates:
    """Estimate how many clients have each item. A repeated item is answered once.

    `plain` is the paper's Algorithm 3. `joint` also removes hash collisions among the listed
    items, so list the popular ones even when asking about rare ones. Both are unbiased, and can
    be negative. `shrunk` trades bias for error: it pulls the joint estimates towards what is
    typical of the list, so none is negative and they add up to at most the number of reports.
    For a task with a domain, `items` defaults to the whole domain.
    """
    require_sketch(sketch)
    domain = sketch.task.domain
    names = to_look_up(items, sketch.task)
    rows = finish(names, *decode(sketch, names, method), sketch.reports, method)
    other = finish(["other"], *decode_other(sketch), sketch.reports, "plain")[0] if domain else None
    return Estimates(sketch.reports, method, rows, other)


def to_look_up(items: Items | None, task: FrequencyTask) -> list[str]:
    """The items that were named, as the task's domain spells them, or else all of those."""
    if (listed := task.domain if items is None else items) is None:
        raise ParameterError("a hashed sketch cannot list its items; name the items to look up")
    return list(dict.fromkeys(map(task.matched, distinct(listed))))


def require_sketch(sketch: object) -> None:
    if isinstance(sketch, Tally) and sketch.task.kind == "survey":
        raise ParameterError("this is the sketch of a survey; use estimate_survey")
    expect("sketch", sketch, Sketch)


def decode(sketch: Sketch, names: list[str], method: str) -> tuple[Floats, Floats]:
    """The unbiased counts of distinct, normalized items, and their variances."""
    codes, domain = codes_of(sketch.task, names), sketch.task.domain
    if domain and (outside := np.count_nonzero(codes == len(domain))):
        raise ItemError(f"{outside:,} of the items are not in the task's domain; drop them")
    decoder = Decoder(sketch, codes)
    return decoder.plain() if method == "plain" else decoder.joint()


def decode_other(sketch: Sketch) -> tuple[Floats, Floats]:
    """The same for the clients outside a task's domain, who have its last bucket."""
    return Decoder(sketch, np.array([sketch.task.buckets - 1], np.uint64)).plain()


def finish(
    names: list[str], counts: Floats, variances: Floats, reports: int, method: str
) -> list[Estimate]:
    """Turn unbiased counts and their variances into the rows that a method reports."""
    if method not in METHODS:
        raise ParameterError(f"method must be one of {', '.join(METHODS)}")
    columns = with_interval(counts, np.sqrt(variances))
    if method == "shrunk":
        from hushcount.frequency.shrinkage import shrink

        columns = shrink(counts, variances, reports)
    return list(map(Estimate, names, *(column.tolist() for column in columns)))


def with_interval(count: Any, error: Any) -> tuple[Any, Any, Any, Any]:
    """The numbers of an `Estimate`, for one unbiased count or an array of them."""
    return count, error, count - Z_95 * error, count + Z_95 * error


_ALWAYS_SOLVED = 128
_MOST_SOLVED = 1024
_TILE = 16_384
"""Hashes worked on at once: few enough to stay in the processor's cache."""


class Decoder:
    """Estimates the counts of a list of distinct items. Methods return counts and variances."""

    def __init__(self, sketch: Sketch, codes: Codes) -> None:
        task = sketch.task
        self._sketch, self._codes, self._n = sketch, codes, sketch.reports
        self._m, self._k = task.buckets, task.rows
        self._shape = (task.buckets, task.subset_size, task.mechanism.p)
        self._hashed = hashed = task.domain is None
        sums = cell_sums(sketch.cells, codes) if hashed else sketch.cells[0, codes]
        # A cover report holds any bucket as often as another item's report does, if that is hashed.
        self._cover = sketch.cover
        expected = self._n * background(*self._shape, hashed=hashed)
        expected += self._cover * background(*self._shape)
        self._plain: Floats = (sums - expected) / gain(*self._shape, hashed=hashed)

    @property
    def collision_part(self) -> float:
        """What collisions add to a rare item's variance, as a part of the rest of it."""
        noise = noise_variance(*self._shape, self._n + self._cover, 0, hashed=self._hashed)
        return float(self._collisions(self._pairs) / noise) if noise else 0.0

    @property
    def counts(self) -> Floats:
        """Those of `plain`."""
        return self._plain

    def plain(self) -> tuple[Floats, Floats]:
        """The paper's Algorithm 3."""
        counts = self._plain
        noise = self._noise(counts)
        # Squaring a noisy count overstates its square by its variance.
        own_pairs = counts * (counts - 1) - noise
        return counts, noise + self._collisions(self._pairs - own_pairs)

    def joint(self) -> tuple[Floats, Floats]:
        """Solve for the heavy items, and take their collisions out of all the others.

        The hashes are public, and the plain estimates have expectation G·f.
        """
        counts, variances = self.plain()
        if not (self._hashed and self._n and len(counts)):
            return counts, variances
        freedom = self._k * (self._m - 1)
        # Solving for h items multiplies their variance by about 1 / (1 − h / freedom).
        if len(counts) <= min(_ALWAYS_SOLVED, freedom // 20):
            return self._solve(np.arange(len(counts)))
        room = min(_MOST_SOLVED, max(1, freedom // 2))
        solved = 0
        # Taking out the heaviest items lowers the noise, which brings out the next heaviest.
        for _ in range(3):
            heavy = np.flatnonzero(counts > 3 * np.sqrt(variances))
            heavy = heavy[np.argsort(-counts[heavy])[:room]]
            if len(heavy) <= 1.25 * solved:
                break
            solved = len(heavy)
            counts, variances = self._solve(heavy)
        return counts, variances

    def _solve(self, heavy: NDArray[np.intp]) -> tuple[Floats, Floats]:
        codes, plain, k, m = self._codes, self._plain, self._k, self._m
        inverse, untold = _inverse(overlaps(codes[heavy], k, m))
        solved = inverse @ plain[heavy]
        counts = plain.copy()
        if len(heavy) < len(codes):
            counts -= spill(codes[heavy], solved, codes, k, m)
        counts[heavy] = solved

        # Collisions now come only from the items that were not solved for.
        noise = self._noise(counts)
        explained = solved @ plain[heavy] - solved.sum() - noise[heavy].sum()
        collisions = self._collisions(self._pairs - explained)
        shared = self._noise(np.zeros(1))[0] + collisions
        variances = noise + collisions
        # Noise that items share has covariance near G, and each item's own noise is independent.
        own = noise[heavy] + collisions - shared
        spread = shared * np.diag(inverse) + inverse**2 @ own
        # Items that share every cell cannot be told apart, and their error bars must say so.
        hidden = untold * float(self._n) ** 2
        variances[heavy] = np.maximum(spread, noise[heavy]) + hidden
        return counts, variances

    def _noise(self, counts: Floats) -> Floats:
        variance = partial(noise_variance, *self._shape, self._n, hashed=self._hashed)
        # The variance grows with the count, so a low estimate would also get too narrow a bar.
        # With these few clients more, an estimate of zero reaches the score interval's limit.
        more = Z_95**2 * max(variance(1) - variance(0), 0)
        cover = cover_variance(*self._shape, self._cover, hashed=self._hashed)
        return np.asarray(variance(np.minimum(np.maximum(counts, 0) + more, self._n)) + cover)

    def _collisions(self, pairs: Floats | float) -> Floats:
        possible = np.clip(pairs, 0, float(self._n) ** 2 if self._hashed else 0)
        return np.asarray(collision_variance(self._m, self._k, possible))

    @cached_property
    def _pairs(self) -> float:
        """An unbiased estimate of F₂ − n, from how uneven the cells of each row are."""
        if not self._hashed:
            return 0.0
        m, s, _ = self._shape
        squares = 0.0
        step = max(1, 2**16 // m)
        for at in range(0, self._k, step):
            block = self._sketch.cells[at : at + step].astype(np.float64)
            block -= np.einsum("ij->i", block)[:, None] / m
            squares += float(np.einsum("ij,ij->", block, block))
        excess = squares - (self._n + self._cover) * s * (1 - s / m)
        return float(self._k * excess * (1 - 1 / m) / gain(*self._shape) ** 2)


def _inverse(overlap: Floats) -> tuple[Floats, Floats]:
    """G's pseudo-inverse, and the part of each item that lies in G's null space."""
    # The diagonal is 1, so no eigenvalue is then under 0.1, by Gershgorin's theorem.
    if np.abs(overlap).sum(axis=1).max() < 1.9:
        return np.asarray(np.linalg.inv(overlap), np.float64), np.zeros(len(overlap))
    scales, axes = np.linalg.eigh(overlap)
    known = scales > 1e-9
    inverse = (axes[:, known] / scales[known]) @ axes[:, known].T
    return inverse, (axes[:, ~known] ** 2).sum(axis=1)


def cell_sums(cells: NDArray[Any], fingerprints: Codes) -> Floats:
    """For each item, the sum over all rows of the cell that it hashes to: C(d) in the paper."""
    sums = np.empty(len(fingerprints))
    # Hashing many items costs far more than finding the rows that no report lies in.
    filled = cells.any(axis=1) if len(fingerprints) >= _TILE else None
    for at in range(0, len(fingerprints), _TILE):
        part = fingerprints[at : at + _TILE]
        # Each report lies in one row, so a sum is at most the number of reports and fits a cell.
        total = np.zeros(len(part), cells.dtype)
        for rows, places in _tiles(part, len(cells), cells.shape[1], filled=filled):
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
    fingerprints: Codes, rows: int, buckets: int, size: int = _TILE, *, filled: Any = None
) -> Iterator[tuple[slice, NDArray[np.int64]]]:
    """Blocks of rows, each with every item's positions among that block's cells.

    If `filled` has a flag for each row, the blocks with none set are left out.
    """
    step = max(1, min(size // len(fingerprints), 2**22 // buckets))
    for first in range(0, rows, step):
        if filled is not None and not filled[first : first + step].any():
            continue
        block = np.arange(first, min(first + step, rows))[:, None]
        places = hash_buckets(fingerprints, block, buckets)
        if len(block) > 1:
            places += (block - first) * buckets
        yield slice(first, first + len(block)), places
