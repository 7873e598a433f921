"""Writing privacy figures."""

import math
from decimal import ROUND_CEILING, Context, Decimal


def rounded_up(value: float, digits: int = 4) -> str:
    """A privacy figure, shortened without ever shrinking."""
    exact = Decimal(f"{value:.14e}")  # Or three times 1e-08 would show its last bit.
    return f"{float(Context(digits, ROUND_CEILING).plus(exact)):.{digits + 2}g}"


def percent_up(chance: float) -> str:
    """A chance as a whole percentage that does not understate it."""
    return f"{math.ceil(round(100 * chance, 6))}%"
