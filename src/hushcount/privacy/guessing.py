"""The chance of guessing a value that never changes, from all of one client's reports.

The value is one of K, all as likely, and the guesser is told everything else about the client. Each
value then has a bucket of its own in every question that asks it. The best guess is right no more
often than either of two bounds:

- Against a client whose sets are uniform, any guess is right once in K. So "the guess is right" is
  a test of level 1/K between the real reports and those, and Neyman and Pearson's test beats it.
- A guesser who is told that the value is one of two does no worse, and is then right with a chance
  of (1 + the total variation between the two values' reports) / 2. For K = 2 this is exact.

Both follow from the distribution of a sum of log-likelihood ratios, whatever K is.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.mechanism import Mechanism

Asked = Sequence[tuple[Mechanism, float]]
"""Each question that tells of the value, with the chance that a report does so by that one."""

_POINTS = 1024
_TAIL = 1e-14
_LEAST_LOSS = -500


class _Losses(NamedTuple):
    """Log-likelihood ratios, ascending, with their chances under the true value.

    Whatever the chances lack of 1 is taken to give the value away.
    """

    values: NDArray[np.float64]
    chances: NDArray[np.float64]

    @property
    def revealing(self) -> float:
        return max(0.0, 1 - float(self.chances.sum()))

    @property
    def otherwise(self) -> NDArray[np.float64]:
        """The same outcomes' chances under the hypothesis that they are set against."""
        return np.asarray(self.chances * np.exp(-np.maximum(self.values, _LEAST_LOSS)))


def chance_of_guessing(asked: Asked, choices: int, reports: int) -> float:
    """No guess among this many `choices` is right more often, after this many reports."""
    pair = _repeated(_losses(x for each in asked for x in _against_a_rival(*each)), reports)
    apart = pair.revealing + float(np.maximum(pair.chances - pair.otherwise, 0).sum())
    chance = (1 + apart) / 2
    if choices > 2:
        one = _repeated(_losses(x for each in asked for x in _against_uniform(*each)), reports)
        level, power = (np.cumsum([0, *x[::-1]]) for x in (one.otherwise, one.chances))
        chance = min(chance, one.revealing + float(np.interp(1 / choices, level, power)))
    return min(1.0, max(chance, 1 / choices))


def _against_a_rival(mechanism: Mechanism, share: float) -> list[tuple[float, float]]:
    """Only a set that holds one of the two buckets, and not the other, tells them apart."""
    others, size = mechanism.buckets - 1, mechanism.subset_size
    right = mechanism.p * (others - size + 1) / others
    wrong = (1 - mechanism.p) * size / others
    loss = math.log(right / wrong)
    return [(loss, share * right), (-loss, share * wrong)]


def _against_uniform(mechanism: Mechanism, share: float) -> list[tuple[float, float]]:
    p, even = mechanism.p, mechanism.subset_size / mechanism.buckets
    return [(math.log(p / even), share * p), (math.log((1 - p) / (1 - even)), share * (1 - p))]


def _losses(outcomes: Iterable[tuple[float, float]]) -> _Losses:
    """Of one report. Every other outcome tells nothing."""
    telling = list(outcomes)
    silent = max(0.0, 1 - math.fsum(chance for _, chance in telling))
    values, chances = np.array(sorted([*telling, (0.0, silent)])).T
    return _Losses(values, chances)


def _repeated(one: _Losses, times: int) -> _Losses:
    total = one
    for bit in f"{times:b}"[1:]:
        total = _sum(total, total)
        if bit == "1":
            total = _sum(total, one)
    return total


def _sum(a: _Losses, b: _Losses) -> _Losses:
    width = max(np.ptp(a.values), np.ptp(b.values), 1e-9)
    step = 2.0 ** math.ceil(math.log2(width / _POINTS))  # So that one grid lies on the next.
    (first, x), (second, y) = _on_grid(a, step), _on_grid(b, step)
    chances = np.convolve(x, y)
    # The lowest losses are raised and the highest made infinite, both of which help the guesser.
    low = int(np.searchsorted(np.cumsum(chances), _TAIL))
    high = len(chances) - int(np.searchsorted(np.cumsum(chances[::-1]), _TAIL))
    chances[low] += chances[:low].sum()
    return _Losses(step * (float(first + second) + np.arange(low, high)), chances[low:high])


def _on_grid(losses: _Losses, step: float) -> tuple[int, NDArray[np.float64]]:
    """The first point's number, and each point's chance.

    An outcome is split between its neighbours so that its chance under both hypotheses is kept.
    Merging the two halves would give it back, so the split can only help the guesser.
    """
    below = np.floor(losses.values / step)
    up = losses.chances * np.expm1(below * step - losses.values) / math.expm1(-step)
    at = (below - below[0]).astype(np.int64)
    size = int(at[-1]) + 2
    chances = np.bincount(at, losses.chances - up, size) + np.bincount(at + 1, up, size)
    return int(below[0]), np.asarray(chances, np.float64)
