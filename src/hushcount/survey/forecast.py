"""The error to expect of a share, before there is any data."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.metrics import MAX_CELLS, Choice, Members, Metric, Number
from hushcount.device.protocol.survey import Part
from hushcount.frequency.variance import largest_p, noise_variance

Floats = NDArray[np.float64]

_CHANGE = (1.959964 + 0.841621) * math.sqrt(2)
"""In standard errors: a test at 95% sees this difference between two periods 4 times in 5."""


class Noise(NamedTuple):
    """By a question's number of cells: its best subset size, and what its answers cost.

    One answer estimates a share λ that spans a part f of the cells with the variance
    `spread`·f(1 − f) + `slope`·(1 − 2f)(λ − f) + λ(1 − λ). The last term is that of sampling.
    """

    subset_sizes: NDArray[np.int64]
    spread: Floats
    slope: Floats

    @classmethod
    def at(cls, epsilon: float) -> "Noise":
        m, odds = np.maximum(np.arange(MAX_CELLS + 1), 2), math.exp(epsilon)
        s = np.clip(np.floor(m / (odds + 1)) + np.array([[0], [1]]), 1, m - 1)
        p = largest_p(m, s, odds)
        q = (s - p) / (m - 1)
        spread = s * (m - s) / (m - 1) / (p - q) ** 2 - 1
        slope = (1 - p - q) / (p - q) * m / np.maximum(m - 2, 1)
        best = spread.argmin(axis=0), np.arange(len(m))
        return cls(s[best].astype(np.int64), spread[best], slope[best])

    def variance(self, cells: Any, terms: Floats) -> Any:
        """`terms` ends in an axis of `terms_of` a part, or of a weighted sum of them."""
        return (
            self.spread[cells] * terms[..., 0] + self.slope[cells] * terms[..., 1] + terms[..., 2]
        )


def assumed_share(metric: Metric) -> float:
    """An even share of the values or bins, or of a full set's members, and at most a half."""
    if isinstance(metric, Choice):
        return min(0.5, 1 / len(metric.values))
    if isinstance(metric, Number):
        return min(0.5, 1 / (len(metric.edges) - 1))
    if isinstance(metric, Members) and metric.max:
        return min(0.5, metric.max / len(metric.values))
    return 0.5


def terms_of(part: Part) -> Floats:
    """The three factors in `Noise`'s variance that a part brings to any question."""
    metric = part.metric
    # A padded set answers with one of `max` members, and its estimate is multiplied back.
    draws = (metric.max or 1) if isinstance(metric, Members) else 1
    share, f = assumed_share(metric) / draws, (1 + isinstance(metric, Number)) / part.cells
    terms = [f * (1 - f), (1 - 2 * f) * (share - f), share * (1 - share)]
    return np.array([draws**2 * term for term in terms])


def hashed_variance(m: int, s: int, p: float, groups: int, share: float) -> float:
    """Of one answer about a text. An item is hashed apart in each group, and those are added."""
    return float(groups * noise_variance(m, s, p, 1, share / groups) + share * (1 - share))


def by_metric(metrics: Sequence[Metric], variances: Floats) -> dict[str, float]:
    """Each metric's variance, from those of all the parts."""
    found, first = {}, 0
    for metric in metrics:
        # The last of a set's several parts is "other", which is not one of its values.
        found[metric.name] = float(variances[first:][: max(1, len(metric.sizes) - 1)].mean())
        first += len(metric.sizes)
    return found


def std_error(variance: float, share: float, clients: int, every: int, windows: int = 1) -> float:
    """Over several windows, given the variance of the estimate from one report."""
    batch = max(1, clients / every)
    # Each cohort comes round again with the same clients, so only the others add to the sample.
    rounds, extra = divmod(windows, every)
    repeats = (extra * (rounds + 1) ** 2 + (every - extra) * rounds**2) / windows**2
    cohorts = max(0, repeats / batch - 1 / clients)
    spread = share * (1 - share)
    return math.sqrt(max(0, variance - spread) / (batch * windows) + spread * cohorts)


def smallest_change(error: float) -> float:
    return _CHANGE * error
