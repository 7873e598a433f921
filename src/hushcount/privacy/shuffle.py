"""What shuffling adds: the privacy-blanket bound of Balle, Bell, Gascón and Nissim (2019).

For n honest reports, of which one is replaced, δ(ε) ≤ E[max(L₁ + … + Lₙ, 0)] / n, where the Lᵢ
are independent and take the five values in `_steps`.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hushcount.protocol.mechanism import Mechanism

Floats = NDArray[np.float64]

_ROUND_OFF = 2.0**-46
"""Over a hundred times one rounding's error: an allowance for each step of a computation."""
_MOST_REPORTS = 10**11
"""Round-off grows with n. More reports never hurt, so the bound for fewer holds for more."""
_WINDOW = 40
"""The grid's length, in units of 1/t. Past it, the weight x·e^(−tx) is e⁻³⁵ of its peak."""


@lru_cache(maxsize=4096)
def central_epsilon(mechanism: Mechanism, reports: int, delta: float, group: int = 1) -> float:
    """The ε of a shuffled batch at this δ, for a client that sent `group` of its reports.

    It never passes the local ε of those reports, which holds with δ = 0.
    """

    def holds(epsilon: float) -> bool:
        # Group privacy: (ε, δ) for one report gives (gε, δ(1 + e^ε + … + e^((g−1)ε))) for g.
        if group * epsilon > 600:
            return False
        growth = math.expm1(group * epsilon) / math.expm1(epsilon) * (1 + _ROUND_OFF * group)
        return blanket_delta(mechanism, reports, epsilon) * growth <= delta

    single = _least(holds, mechanism.epsilon)
    return single if group == 1 else math.nextafter(group * single, math.inf)


def loosest(
    mechanism_at: Callable[[float], Mechanism], most: float, goal: float, reports: int, delta: float
) -> Mechanism:
    """The mechanism with the largest local ε, up to `most`, whose central ε meets the goal."""
    # A local ε equal to the goal needs no shuffling at all, so the search starts from there.
    low, high = min(goal, most), most
    while high > low * 1.0005:
        middle = math.sqrt(low * high)
        fits = blanket_delta(mechanism_at(middle), reports, goal) <= delta
        low, high = (middle, high) if fits else (low, middle)
    local = most if high == most else low
    while central_epsilon(mechanism := mechanism_at(local), reports, delta) > goal:
        local *= 0.9995
    return mechanism


def blanket_delta(mechanism: Mechanism, reports: int, epsilon: float) -> float:
    """An upper bound on δ at this ε.

    With M(t) = E[e^(tL)], the expectation is M(t)ⁿ · E'[S₊·e^(−tS)] under the tilted law, for
    any t > 0. Tilting centres the sum S on the tail that matters, so an FFT finds a δ of 10⁻¹²
    as accurately as one of 10⁻².
    """
    if epsilon >= mechanism.epsilon:
        return 0.0
    n = min(max(reports, 1), _MOST_REPORTS)
    values, weights = _steps(mechanism, epsilon)
    t = _tilt(values, weights, n)
    length = _WINDOW / t
    points = 2 ** int(np.clip(math.ceil(math.log2(40 * length / values[0])), 13, 18))
    step = length / points
    if step < values[0]:
        step = values[0] / (values[0] // step)  # The one positive value then needs no splitting.

    # Raising a value can only raise the bound. So can splitting it between two grid points
    # while keeping its mean, since max(·, 0) is convex.
    scaled = np.maximum(values / step, -4.0 * points)
    scaled += np.abs(scaled) * _ROUND_OFF
    below = np.floor(scaled)
    grid = np.concatenate((below, below + 1))
    mass = np.concatenate((weights * (below + 1 - scaled), weights * (scaled - below)))
    log_m = _log_mgf(grid * step, mass, t)
    tilted = mass * np.exp(t * step * grid - log_m)

    # The FFT wraps the sum around. That only adds mass to points whose weight is not negative,
    # and what lies past the grid weighs no more than the weight at its end.
    one = np.bincount(grid.astype(np.int64) % points, tilted, points)
    law = np.fft.irfft(np.fft.rfft(one) ** n, points)
    x = np.arange(points + 1) * step
    weight = x * np.exp(-t * x)
    # Each Fourier coefficient is off by a few roundings, which the n-th power multiplies by n.
    drift = (n + 64) * _ROUND_OFF
    slack = drift * 2 * np.abs(np.fft.rfft(weight[:-1])).sum() / points
    mean = min(float(law @ weight[:-1]) + weight[-1] + slack, 1 / (math.e * t))
    exponent = n * log_m + 2 * drift + math.log(mean / n)
    return math.exp(min(0.0, max(-700.0, exponent)))


def theorem_1_epsilon(local_epsilon: float, reports: int, delta: float) -> float | None:
    """The paper's Theorem 1, for comparison only. None where its condition fails."""
    odds = math.exp(local_epsilon)
    if odds > reports / (8 * math.log(2 / delta)) - 1:
        return None
    spread = 4 * math.sqrt(2 * math.log(4 / delta) / ((odds + 1) * reports)) + 4 / reports
    return math.log1p((odds - 1) * spread)


def _steps(mechanism: Mechanism, epsilon: float) -> tuple[Floats, Floats]:
    """The values of L, rounded up and largest first, and their probabilities."""
    m, s = mechanism.buckets, mechanism.subset_size
    odds, excess, rise = float(mechanism.odds), float(mechanism.odds - 1), math.expm1(epsilon)
    first = excess - rise + _ROUND_OFF * excess
    values = np.array([first, -excess - rise * odds, -odds * rise, -rise, 0])
    # How many ordered pairs of buckets a set splits each way; the rest lies outside the blanket.
    ways = [s * (m - s), s * (m - s), s * (s - 1), (m - s) * (m - s - 1), (m - 1) * s * excess]
    weights = np.array(ways, np.float64)
    return values * [1, *[1 - _ROUND_OFF] * 4], weights / weights.sum()


def _log_mgf(values: Floats, weights: Floats, t: float) -> float:
    near_one = float(weights @ np.expm1(t * values))
    return math.log1p(near_one) if near_one > -0.5 else math.log(weights @ np.exp(t * values))


def _tilt(values: Floats, weights: Floats, n: int) -> float:
    """The t at which the tilted sum's mean is 1/t, where the weight x·e^(−tx) peaks."""

    def far_enough(t: float) -> bool:
        tilted = weights * np.exp(t * values)
        return bool(n * t * (tilted @ values) >= tilted.sum())

    return _least(far_enough, 30 / values[0], floor=1e-40)


def _least(holds: Callable[[float], bool], high: float, floor: float = 1e-9) -> float:
    """Bisect for where `holds` starts. The answer is `high`, or a point where it was seen true."""
    low = high * floor
    while high > low * 1.0002:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
