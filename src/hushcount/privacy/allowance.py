"""A recurring budget as an amount that adds up, however each turn's mechanism was chosen.

The amount is a Rényi divergence, at an order that depends on the budget's ε and δ alone. Half of
δ turns it into an ε. The other half is kept for discovery, even by a survey that has none, so
that all versions draw on the same amount. Discovery takes its part of the amount first, and
each turn that a period can touch gets an even share of the rest, at the minimum batch.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hushcount.device.exact import DEFAULT_DELTA
from hushcount.device.protocol.survey import YEAR_SECONDS, Budget
from hushcount.privacy.accountant import renyi_epsilons
from hushcount.privacy.loss import Loss

_TILTS = 2.0 ** (np.arange(-80, 160) / 8)
_TAILS = 1e-3
"""The part of δ for the losses that are too rare to count in a moment."""


@dataclass(frozen=True)
class Allowance:
    """The turns of a period may add up to `log_moment`, which is `tilt` times the divergence."""

    tilt: float
    log_moment: float
    delta: float

    @classmethod
    def of(cls, epsilon: float, delta: float) -> Self:
        """At the order that allows a Gaussian mechanism most, as a large batch is close to one."""
        moments = _TILTS * (epsilon - renyi_epsilons(0 * _TILTS, _TILTS, delta * (0.5 - _TAILS)))
        best = np.argmax(moments / (_TILTS * (_TILTS + 1)))
        return cls(float(_TILTS[best]), float(moments[best]) * (1 - 1e-9), delta)

    @classmethod
    def of_budget(cls, budget: Budget) -> Self:
        return cls.of(float(budget.central_epsilon), float(budget.delta))

    def discovery_delta(self, turns: int) -> float:
        """The δ of one report, which counts twice, rounded down to three digits."""
        exact = self.delta / 2 / (2 * turns) * (1 - 1e-9)
        exponent = math.floor(math.log10(exact)) - 2
        return float(f"{math.floor(exact / 10.0**exponent)}e{exponent}")

    def used_by(self, loss: Loss, times: int) -> float:
        """The part of the allowance that a mechanism takes. Its own δ is not covered."""
        return times * float(loss.log_moments(np.array([self.tilt]))[0]) / self.log_moment

    def used_by_batches(self, loss: Loss, turns: int) -> float:
        """The same for a period's shuffled batches, whose rarest losses go to δ in even parts."""
        tail = _TAILS * self.delta / turns * (1 - 1e-9)
        finite = loss.trimmed(tail / 2)
        return self.used_by(finite, turns) if finite.exposed <= tail else math.inf


def windows_touched(period_seconds: int, window_seconds: int) -> int:
    """By a stretch of this length, wherever it starts."""
    return -(-period_seconds // window_seconds) + 1


def yearly_delta(window_seconds: int, reports_per_window: int = 1) -> float:
    """The δ for a discovery report at which a year of them stays within the default δ."""
    reports = windows_touched(YEAR_SECONDS, window_seconds) * reports_per_window
    return Allowance.of(1, DEFAULT_DELTA).discovery_delta(reports)
