"""Privacy-loss distributions: all that composition needs to know of one mechanism."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ROUND_OFF = 2.0**-46
"""Over a hundred times one rounding's error: an allowance for each step of a computation."""


@dataclass(frozen=True, eq=False)
class Loss:
    """A mechanism that tells at least as much as the real one, whichever way round it is asked.

    With chance `weights[i]` it is a coin of randomized response at ε = `sizes[i]`, which ascend
    from zero. With chance `exposed` it gives the value away. The real one is also
    (`epsilon`, `delta`)-private outright.
    """

    sizes: Floats
    weights: Floats
    exposed: float
    epsilon: float
    delta: float = 0

    @classmethod
    def under(cls, epsilons: Floats, deltas: Floats, epsilon: float, delta: float = 0) -> Self:
        """From upper bounds on δ(ε), at points that ascend from zero.

        δ is convex in e^ε, so it lies under the lines that connect those dots (Doroshenko, Ghazi,
        Kamath, Kumar and Manurangsi, 2022), and each corner of the lines is a coin.
        """
        odds = np.exp(epsilons)
        slopes = np.append(-np.diff(deltas) / (odds[:-1] * np.expm1(np.diff(epsilons))), 0)
        # Where round-off has bent the lines the wrong way, this raises them.
        slopes = np.maximum.accumulate(slopes[::-1])[::-1] * (1 + 1e-12)
        weights = np.append(0, -np.diff(slopes) * (1 + odds[1:]))
        # If that leaves too much weight, the least coins give way. The lines then run straight
        # between two dots at ±ε, so they still lie above the truth.
        room = 1 - deltas[-1] - (np.cumsum(weights[::-1])[::-1] - weights)
        weights[0] = 1
        return cls(epsilons, np.clip(room, 0, weights), float(deltas[-1]), epsilon, delta)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The finite values of the loss, and their probabilities."""
        values = np.concatenate((-self.sizes, self.sizes))
        chances = np.tile(self.weights, 2) / (1 + np.exp(-values))
        return values[chances > 0], chances[chances > 0]

    def deltas(self, epsilons: Floats) -> Floats:
        values, chances = self.atoms
        gains = -np.expm1(np.minimum(epsilons[:, None] - values, 0))
        deltas: Floats = self.exposed + (gains * chances).sum(axis=1)
        return deltas

    def trimmed(self, chance: float) -> Self:
        """With its rarest coins, up to this chance in all, counted as giving the value away."""
        rare = np.cumsum(self.weights[::-1])[::-1] <= chance
        exposed = self.exposed + float(self.weights[rare].sum())
        return replace(self, sizes=self.sizes[~rare], weights=self.weights[~rare], exposed=exposed)

    def log_moments(self, tilts: Floats) -> Floats:
        """ln E[e^(t·loss)] of the finite part, rounded up: t times the Rényi divergence at t+1."""
        values, chances = self.atoms
        top = values.max()
        sums = (np.exp(tilts[:, None] * (values - top)) * chances).sum(axis=1)
        logs: Floats = tilts * top + np.log(sums) + ROUND_OFF * (1 + tilts * top)
        return logs


@lru_cache(maxsize=256)
def coin(epsilon: float, delta: float = 0) -> Loss:
    """The worst (ε, δ)-private mechanism there is (Kairouz, Oh and Viswanath, 2015)."""
    return Loss(
        np.array([0, epsilon], float), np.array([0, 1 - delta], float), delta, epsilon, delta
    )


@lru_cache(maxsize=2048)
def dearest(losses: Sequence[Loss]) -> Loss:
    """One that covers whichever of these takes place."""
    if len(set(losses)) == 1:
        return losses[0]
    epsilons = np.unique(np.concatenate([loss.sizes for loss in losses]))
    # Dots that nearly coincide would turn round-off into slopes.
    epsilons = epsilons[np.append(np.diff(epsilons) > 1e-4 * epsilons[1:], True)]
    deltas = np.max([_along(loss, epsilons) for loss in losses], axis=0) * (1 + 1e-12)
    outright = max(loss.epsilon for loss in losses), max(loss.delta for loss in losses)
    return Loss.under(epsilons, np.minimum(deltas, math.nextafter(1, 0)), *outright)


def _along(loss: Loss, epsilons: Floats) -> Floats:
    """`loss.deltas` from zero up, in one pass along its lines. No term is negative."""
    sizes = loss.sizes
    slopes = np.cumsum((loss.weights / (1 + np.exp(sizes)))[::-1])[::-1]
    drops = np.exp(sizes[:-1]) * np.expm1(np.diff(sizes)) * slopes[1:]
    at_corners = np.append(np.cumsum(drops[::-1])[::-1], 0)
    corner = np.minimum(np.searchsorted(sizes, epsilons), len(sizes) - 1)
    rise = np.exp(epsilons) * np.expm1(np.maximum(sizes[corner] - epsilons, 0)) * slopes[corner]
    deltas: Floats = loss.exposed + at_corners[corner] + rise
    return deltas
