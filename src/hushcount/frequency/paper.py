"""The paper's formulas as printed, for comparison. The product's own are in variance.py."""

import math
from typing import Any

from hushcount.frequency.variance import gain


def theorem_3_variance(m: Any, k: Any, s: Any, p: Any, n: Any, f: Any, other_squares: Any) -> Any:
    """It omits the negative covariance between one client's rows, so is too large when k > 1."""
    q = (s - p) / (m - 1)
    alpha_1, alpha_2 = s / m, (p - q) ** 2 * (1 - 1 / m) / (k * m)
    cells = f * (p - p**2 / k) + (n - f) * (alpha_1 - alpha_1**2 / k - alpha_2)
    return (cells + alpha_2 * other_squares) / gain(m, s, p) ** 2


def lemma_1_p(epsilon: float, share: float, k: int) -> float:
    """Algorithm 4's ternary search, stopped once it has converged: as printed it never ends."""

    def objective(p: float) -> float:
        w = math.exp(epsilon) * (1 - p) + p
        return (k * w - p + share * (w - 1) * (k * w - p - w * p)) / (k * (1 - p) ** 2 * p)

    low, high = 0.5, 1.0
    while high - low > 1e-9:
        third = (high - low) / 3
        if objective(low + third) <= objective(high - third):
            high -= third
        else:
            low += third
    return (low + high) / 2


def algorithm_4_subset_size(epsilon: float, p: float, m: int) -> int:
    """Rounding up keeps the guarantee, and leaves some of ε unspent."""
    return math.ceil(m / (1 + (1 / p - 1) * math.exp(epsilon)))
