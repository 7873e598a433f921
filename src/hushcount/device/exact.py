"""Exponentials and logarithms with a known direction of error."""

import math
import warnings
from decimal import Context, Decimal
from fractions import Fraction

from .errors import ParameterError, PrivacyWarning

MIN_EPSILON = 0.001
MAX_EPSILON = 50
MIN_DELTA = 1e-30
DEFAULT_DELTA = 1e-8

# Decimal's exp and ln are correctly rounded, so at 70 digits the margin covers their error and
# that of the division before them many times over.
_PRECISE = Context(prec=70)
_MARGIN = Fraction(1, 10**60)


def check_epsilon(epsilon: float) -> None:
    if not MIN_EPSILON <= epsilon <= MAX_EPSILON:  # Written so that NaN fails too.
        raise ParameterError(
            f"epsilon must be between {MIN_EPSILON} and {MAX_EPSILON}, not {epsilon}; "
            "1 to 8 is usual"
        )


def check_delta(delta: float) -> None:
    if not MIN_DELTA <= delta < 1:
        raise ParameterError(
            f"delta must be at least {MIN_DELTA} and under 1, not {delta}; 1e-8 is usual"
        )


def warn_if_delta_is_large(delta: float, clients: int) -> None:
    if delta * clients > 1:
        warnings.warn(
            f"delta {delta:.3g} is above 1/n for {clients:,} clients, which allows some "
            "client's value to be exposed outright; use a smaller delta",
            PrivacyWarning,
            stacklevel=3,
        )


def exp_below(x: Fraction) -> Fraction:
    """A number just under e^x."""
    return Fraction(_PRECISE.exp(_decimal(x))) * (1 - _MARGIN)


def log_above(x: Fraction) -> float:
    """A float no smaller than ln x."""
    return float_above(Fraction(_PRECISE.ln(_decimal(x))) + _MARGIN)


def float_above(x: Fraction) -> float:
    """The least float that is no smaller than x."""
    nearest = float(x)
    return nearest if nearest >= x else math.nextafter(nearest, math.inf)


def _decimal(x: Fraction) -> Decimal:
    return _PRECISE.divide(x.numerator, x.denominator)
