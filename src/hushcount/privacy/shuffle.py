"""What shuffling adds: the privacy-blanket bound of Balle, Bell, Gascón and Nissim (2019).

For n honest reports, of which one is replaced, δ(ε) ≤ E[max(L₁ + … + Lₙ, 0)] / n, where the Lᵢ
are independent and take the five values in `Blanket.steps`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from hushcount.device.exact import log_above
from hushcount.device.protocol.mechanism import Mechanism
from hushcount.privacy.loss import ROUND_OFF, Floats, Loss

_MOST_REPORTS = 10**13
"""Round-off grows with n. More reports never hurt, so the bound for fewer holds for more."""
_PERIOD = 40
"""In units of 1/t. Past it, the weight x·e^(−tx) is e⁻³⁵ of its peak."""
_NEGLIGIBLE = 1e-45
_DOTS = 128


@dataclass(frozen=True)
class Blanket:
    """All that the bound needs to know of a randomizer.

    `odds` is e^ε₀, and `shapes` gives each (buckets, subset size) that it uses, with its chance.
    """

    odds: Fraction
    shapes: tuple[tuple[int, int, float], ...]

    @classmethod
    def of(cls, mechanism: Mechanism) -> Self:
        return cls(mechanism.odds, ((mechanism.buckets, mechanism.subset_size, 1.0),))

    @classmethod
    def mixing(cls, weighted: Sequence[tuple[Mechanism, int]]) -> Self:
        """One of several mechanisms, drawn by weight.

        One with smaller odds can be made from one with the largest, so those hold for all.
        """
        weights: Counter[tuple[int, int]] = Counter()
        for mechanism, weight in weighted:
            weights[mechanism.buckets, mechanism.subset_size] += weight
        total = weights.total()
        shapes = tuple((m, s, weight / total) for (m, s), weight in sorted(weights.items()))
        return cls(max(mechanism.odds for mechanism, _ in weighted), shapes)

    @cached_property
    def epsilon(self) -> float:
        return log_above(self.odds)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.odds, self.shapes))

    @cached_property
    def weights(self) -> Floats:
        """The probabilities of L's five values."""
        excess, weights = float(self.odds - 1), np.zeros(5)
        for m, s, chance in self.shapes:
            # How many ordered pairs of buckets a set splits each way. The rest lies outside
            # the blanket.
            inside = [s * (m - s), s * (m - s), s * (s - 1), (m - s) * (m - s - 1)]
            ways = np.array([*inside, (m - 1) * s * excess], np.float64)
            weights += chance * ways / ways.sum()
        return weights

    @cached_property
    def spread(self) -> tuple[float, float]:
        """The chances of L's first value, and of its first or third. They settle the other ones."""
        return float(self.weights[0]), float(self.weights[0] + self.weights[2])

    def covers(self, other: "Blanket") -> bool:
        """Whether its bound holds for the other too, at every ε and among as many reports.

        Raising the second part of `spread` splits some of L's fourth value into its third and
        fifth. Raising the first moves its third and fourth outwards, to its second and first. Both
        keep L's mean, and so can only raise that of a convex function of the sum.
        """
        (first, second), (its_first, its_second) = self.spread, other.spread
        return first >= its_first and second >= its_second and self.odds == other.odds

    def steps(self, epsilons: Floats) -> tuple[Floats, Floats]:
        """The values of L at each ε, rounded up and largest first, and their probabilities."""
        odds, excess, rise = float(self.odds), float(self.odds - 1), np.expm1(epsilons)
        first = excess - rise + ROUND_OFF * excess
        values = np.stack([first, -excess - rise * odds, -odds * rise, -rise, 0 * rise], axis=1)
        return values * [1, *[1 - ROUND_OFF] * 4], self.weights


@lru_cache(maxsize=8192)
def shuffled(blanket: Blanket, reports: int) -> Loss:
    """The loss of one report among this many. The bound holds in both directions."""
    scan = blanket.epsilon * np.geomspace(1e-12, 1, 400)[:-1]
    *_, log_scale = _tilted(blanket, reports, scan)
    top = min([blanket.epsilon, *scan[log_scale <= math.log(_NEGLIGIBLE)][:1]])
    # The dots lie closest where most of the loss does.
    along = np.linspace(0, 1, _DOTS + 1)
    epsilons = top * along * (1 + along) / 2
    return Loss.under(epsilons, bound(blanket, reports, epsilons), blanket.epsilon)


def theorem_1_epsilon(local_epsilon: float, reports: int, delta: float) -> float | None:
    """The paper's Theorem 1, for comparison only. None where its condition fails."""
    odds = math.exp(local_epsilon)
    if odds > reports / (8 * math.log(2 / delta)) - 1:
        return None
    spread = 4 * math.sqrt(2 * math.log(4 / delta) / ((odds + 1) * reports)) + 4 / reports
    return math.log1p((odds - 1) * spread)


def bound(blanket: Blanket, reports: int, epsilons: Floats, blur: float = 0.05) -> Floats:
    """Upper bounds on δ, by inverting the Laplace transform of the sum S.

    With M(z) = E[e^(zL)], E[S₊] is the integral of M(z)ⁿ/(2πz²) along Re z = t, for any t > 0.
    Both approximations here can only raise it. Sampling the integral evenly adds shifted copies
    of the expectation, none negative. And so that it ends, S gets normal noise of deviation
    `blur`/t, which raises the mean of any convex function.
    """
    deltas, inside = np.zeros(len(epsilons)), epsilons < blanket.epsilon
    n, scaled, tilted, log_scale = _tilted(blanket, reports, epsilons[inside])
    y = np.arange(math.ceil(7 / blur * _PERIOD / math.tau) + 1) * (math.tau / _PERIOD)
    kernel = np.exp((blur * (1 + 1j * y)) ** 2 / 2) / (1 + 1j * y) ** 2 * (2 / _PERIOD)
    kernel[0] /= 2
    # M(t + ity)/M(t) − 1, kept apart from the 1 so that its n-th power stays accurate.
    angles = scaled[:, :4, None] * y
    real = -2 * np.einsum("ev,evy->ey", tilted[:, :4], np.sin(angles / 2) ** 2)
    imaginary = np.einsum("ev,evy->ey", tilted[:, :4], np.sin(angles))
    log_size = np.log1p(np.maximum(2 * real + real**2 + imaginary**2, 1e-16 - 1)) / 2
    power = np.exp(n * (log_size + 1j * np.arctan2(imaginary, 1 + real)))
    # A sum of nothing but zeros adds nothing, and needs no noise.
    power -= np.exp(n * np.log1p(-np.minimum(tilted[:, :4].sum(axis=1, keepdims=True), 1 - 1e-16)))
    drift = ROUND_OFF * (64 + n * (tilted * np.abs(scaled)).sum(axis=1))
    slack = drift * (np.abs(kernel) @ (1 + y)) + 1e-11  # The last covers the integral's tail.
    mean = np.minimum((power * kernel).real.sum(axis=1) + slack, 1 / math.e)
    deltas[inside] = np.exp(np.clip(log_scale + np.log(mean), -700, 0))
    return deltas


def _tilted(blanket: Blanket, reports: int, epsilons: Floats) -> tuple[int, Floats, Floats, Floats]:
    """n, the values of tL, their law once tilted by e^(tL), and ln(M(t)ⁿ/(nt)), rounded up.

    t puts the tilted sum's mean at 1/t, where the weight x·e^(−tx) peaks. So a δ of 10⁻¹² comes
    out as accurately as one of 10⁻².
    """
    n = min(max(reports, 1), _MOST_REPORTS)
    values, weights = blanket.steps(epsilons)
    t = 60 / values[:, :1]
    for factor in 10.0 ** (-32 / 2 ** np.arange(20)):
        scaled = factor * t * values
        tilted = weights * np.exp(scaled)
        far_enough = n * (tilted * scaled).sum(axis=1) >= tilted.sum(axis=1)
        t = np.where(far_enough[:, None], factor * t, t)
    scaled = t * values
    tilted, excess = weights * np.exp(scaled), weights * np.expm1(scaled)
    mean, near_one = tilted.sum(axis=1), excess.sum(axis=1)
    log_mean = np.where(near_one > -0.5, np.log1p(np.maximum(near_one, -0.5)), np.log(mean))
    log_mean += ROUND_OFF * np.abs(excess).sum(axis=1) * (1 + scaled[:, 0]) / np.maximum(mean, 0.5)
    return n, scaled, tilted / mean[:, None], n * log_mean - np.log(n * t[:, 0]) + 1e-10
