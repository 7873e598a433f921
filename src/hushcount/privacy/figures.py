"""Writing privacy figures."""

import math
from decimal import ROUND_CEILING, Context, Decimal

NEARLY_CERTAIN = "over 99%"


def rounded_up(value: float, digits: int = 4) -> str:
    """A privacy figure, shortened without ever shrinking."""
    exact = Decimal(f"{value:.14e}")  # Or three times 1e-08 would show its last bit.
    short = Context(digits, ROUND_CEILING).plus(exact)
    return f"{short:,f}" if short >= 1000 else f"{float(short):.{digits + 2}g}"


def percent_up(chance: float) -> str:
    """A chance as a whole percentage that does not understate it, and never claims certainty."""
    percent = math.ceil(round(100 * chance, 6))
    return f"{percent}%" if percent < 100 else NEARLY_CERTAIN


def percent_near(chance: float) -> str:
    """A chance to two digits, with no exponent, and never as none or all."""
    if chance > 0.99:
        return NEARLY_CERTAIN
    return f"{100 * chance:.2g}%" if chance >= 0.001 else "under 0.1%"
