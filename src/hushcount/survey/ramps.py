"""Finding where a noisy series moved from one level to another, at once or over a while.

Steps and bumps are scanned for, net of the series' rhythm. Each find is then fitted as a ramp.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.frequency.variance import Floats

_MOST = 6
_BUMPS = 3, 6, 12, 24, 48
"""Their lengths in points. A fault that was mended hardly shows as a step in a long series."""
_LENGTHS = np.unique(np.geomspace(1, 256, 18).round().astype(int))
_PLAUSIBLE = 9.0
"""How much worse, in χ², a ramp may fit and still be in the span. A lone step's 95% takes 7.35."""
_CLEAR = 2.5
"""The errors by which each side of a bump must stand out for itself."""
_SECOND = 14.0
"""How much better, in χ², a bump must fit than one ramp. Noise can tilt a step into a bump."""
_SLOW = 4.0
"""How much better, in χ², a slow ramp must fit than any quick one."""

_Ends = tuple[int, int]
"""The last point at the old level, and the first at the new one."""


class Series(NamedTuple):
    """Each has a row for each point, oldest first."""

    times: Floats
    values: Floats
    noise: Floats
    """The variance that is new in every point."""
    lasting: Floats
    """The variance that neighbouring points may share, which more of them do not average out."""
    rhythm: Floats
    """Columns whose effects are no shift, such as the part of the point that is a Sunday."""


class Ramp(NamedTuple):
    before: float
    after: float
    std_error: float
    middle: float
    """The time at which it was half done."""
    since: int
    until: int
    """It was half done after the point `since`, and by `until`. A slow one lies wholly between."""
    gradual: bool


def ramps_of(series: Series, chance: float) -> list[Ramp]:
    """Oldest first. A series that has none gives any with at most this `chance`."""
    found: list[_Ends] = []
    while len(found) < _MOST and (steps := _Fit(series, found).scan(chance)):
        more = _settled(series, [*found, *steps])
        if len(steps) == 2 and len(fewer := _settled(series, [*found, steps[0]])) > len(found):
            one, two = _Fit(series, fewer), _Fit(series, more)
            if one.misfit - two.misfit < _SECOND * two.unrest():
                more = fewer
        found, before = more, len(found)
        if len(found) <= before:
            break
    return _described(series, found) if found else []


def _settled(series: Series, ramps: list[_Ends]) -> list[_Ends]:
    """Fit each ramp anew beside the others, and drop any that they make needless."""
    for _ in range(min(len(ramps), 3)):
        for at in range(len(ramps)):
            ends, gains = _Fit(series, ramps[:at] + ramps[at + 1 :]).candidates()
            ramps[at] = _pair(ends[gains.argmax()])
    while ramps:
        sizes, errors = _Fit(series, ramps).sizes()
        if (scores := np.abs(sizes) / errors).min() >= _CLEAR:
            break
        del ramps[scores.argmin()]
    return sorted(ramps, key=sum)


def _described(series: Series, found: list[_Ends]) -> list[Ramp]:
    fit, ramps = _Fit(series, found), []
    sizes, errors = fit.sizes()
    flat = series.values - sizes @ _shapes(series.times, np.array(found))
    level = float(np.average(flat, weights=1 / series.noise))
    for at, (start, end) in enumerate(found):
        ends, gains = _Fit(series, found[:at] + found[at + 1 :]).candidates()
        loss = (gains.max() - gains) / fit.unrest()
        likely = loss <= _PLAUSIBLE
        middles = series.times[ends[likely]].mean(axis=1)
        since = int(np.searchsorted(series.times, middles.min(), "left")) - 1
        until = int(np.searchsorted(series.times, middles.max(), "right"))
        # A step inside one point looks like a ramp over two.
        if gradual := bool(loss[np.diff(ends)[:, 0] <= 2].min() > _SLOW):
            since, until = min(since, start), max(until, end)
        middle = float(np.average(middles, weights=np.exp(-loss[likely] / 2)))
        before, level = level, level + float(sizes[at])
        ramps.append(Ramp(before, level, float(errors[at]), middle, since, until, gradual))
    return ramps


class _Fit:
    """What is left of a series once its rhythm and some ramps are fitted, in units of noise."""

    def __init__(self, series: Series, ramps: list[_Ends]) -> None:
        self._series, self._ramps, self._scale = series, ramps, series.noise**-0.5
        shapes = _shapes(series.times, np.array(ramps, int).reshape(-1, 2))
        columns = np.column_stack([np.ones(len(series.times)), series.rhythm, shapes.T])
        basis, spread, _ = np.linalg.svd(columns * self._scale[:, None], full_matrices=False)
        self._basis = basis[:, spread > 1e-9 * spread[0]]
        self._left = self._apart(series.values)
        self.misfit = float(self._left @ self._left)

    def scan(self, chance: float) -> list[_Ends]:
        """The step, or the two steps of the bump, that stands out most, if any does."""
        count = len(self._left)
        first, after, joined = _runs(count)
        if not len(first):
            return []
        shapes = (np.arange(count) >= first[:, None]) & (np.arange(count) < after[:, None])
        apart = self._apart(shapes)
        told = (apart**2).sum(axis=1)
        if not (seen := told > 1e-9 * (self._scale**2).sum()).any():
            return []
        first, after, joined = first[seen], after[seen], joined[seen]
        shapes, apart, told = shapes[seen], apart[seen], told[seen]
        sizes, lasting = apart @ self._left / told, self._lasting(shapes)
        best = int((sizes**2 / (1 / told + lasting)).argmax())
        variance = self.unrest(self._left - sizes[best] * apart[best], 1) / told + lasting
        score = abs(sizes[best]) / math.sqrt(variance[best])
        # Hunter's bound: neighbouring candidates are nearly one test, by the angle between them.
        alike = (apart[1:] * apart[:-1]).sum(axis=1) / np.sqrt(told[1:] * told[:-1])
        angles = np.arccos(np.minimum(np.abs(alike), 1))[joined[1:]]
        paths = len(told) - len(angles)
        tail = paths * math.erfc(score / math.sqrt(2))
        if tail + angles.sum() / math.pi * math.exp(-(score**2) / 2) > chance:
            return []
        return [(int(x) - 1, int(x)) for x in (first[best], after[best]) if x < count]

    def candidates(self) -> tuple[NDArray[np.int_], Floats]:
        """The ends of every ramp that could be added, and the χ² that each would explain."""
        count = len(self._left)
        ends = np.concatenate(
            [np.arange(count - x)[:, None] + [0, x] for x in _LENGTHS if x < count]
        )
        apart = self._apart(_shapes(self._series.times, ends))
        told = (apart**2).sum(axis=1) + 1e-9 * (self._scale**2).sum()
        return ends, (apart @ self._left) ** 2 / told

    def sizes(self) -> tuple[Floats, Floats]:
        """How far each ramp goes, and the error of that."""
        shapes = _shapes(self._series.times, np.array(self._ramps))
        plain = _Fit(self._series, [])
        apart = plain._apart(shapes)
        slack = 1e-12 * (self._scale**2).sum() * np.eye(len(shapes))
        inverse = np.linalg.inv(apart @ apart.T + slack)
        variance = self.unrest() * inverse.diagonal() + self._lasting(shapes)
        return inverse @ apart @ plain._left, np.sqrt(variance)

    def unrest(self, left: Floats | None = None, fitted: int = 0) -> float:
        """How many times its noise the series varies from one point to the next: at least once.

        Real figures move with holidays and news. Differences are used as shifts hardly touch them.
        """
        left = self._left if left is None else left
        if (free := len(left) - self._basis.shape[1] - fitted) <= 0:
            return 1.0
        times = float((np.diff(left) ** 2).sum()) / 2 / free
        # Within its own standard error of 1, it is chance.
        return times if times > 1 + math.sqrt(3 / free) else 1.0

    def _lasting(self, shapes: NDArray[np.bool_] | Floats) -> Floats:
        """The lasting variance of the points that each shape lifts, and of the others."""
        weights = self._scale**2
        both = np.column_stack([weights * self._series.lasting, weights])
        inside, outside = shapes @ both, (1 - shapes) @ both
        variance: Floats = inside[:, 0] / inside[:, 1] + outside[:, 0] / outside[:, 1]
        return variance

    def _apart(self, rows: NDArray[np.bool_] | Floats) -> Floats:
        scaled = rows * self._scale
        apart: Floats = scaled - scaled @ self._basis @ self._basis.T
        return apart


@lru_cache(8)
def _runs(count: int) -> tuple[NDArray[np.int_], NDArray[np.int_], NDArray[np.bool_]]:
    """Each step's and bump's first point, the one after its last, and if it follows its like."""
    runs = [(x, count) for x in range(1, count)]
    runs += [(x, x + n) for n in _BUMPS if 2 * n < count for x in range(1, count - n)]
    first, after = np.array(runs, int).reshape(-1, 2).T
    return first, after, first > 1


def _shapes(times: Floats, ends: NDArray[np.int_]) -> Floats:
    """For each ramp, how much of it is done at each point."""
    start, end = times[ends[:, :1]], times[ends[:, 1:]]
    shapes: Floats = np.clip((times - start) / (end - start), 0, 1)
    return shapes


def _pair(ends: NDArray[np.int_]) -> _Ends:
    return int(ends[0]), int(ends[1])
