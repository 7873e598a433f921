"""Exponentials and logarithms with a known direction of error."""

import math
import warnings
from typing import TYPE_CHECKING, Literal

from .errors import ParameterError, PrivacyWarning
from .lazy import loading

if TYPE_CHECKING:
    from fractions import Fraction

MIN_EPSILON = 0.001
MAX_EPSILON = 50
MIN_DELTA = 1e-30
DEFAULT_DELTA = 1e-8

# Decimal's exp and ln are correctly rounded, so at 70 digits the margin covers their error and
# that of the division before them many times over.
_DIGITS = 70
_MARGIN = 1, 10**60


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


def ratio(numerator: int, denominator: int) -> "Fraction":
    """A `Fraction`. A run with no turn due needs none, and so loads no exact arithmetic."""
    with loading("fractions"):
        from fractions import Fraction

    return Fraction(numerator, denominator)


def exp_below(x: "Fraction") -> "Fraction":
    """A number just under e^x."""
    return _precisely("exp", x) * (1 - ratio(*_MARGIN))


def log_above(x: "Fraction") -> float:
    """A float no smaller than ln x."""
    return float_above(_precisely("ln", x) + ratio(*_MARGIN))


def float_above(x: "Fraction") -> float:
    """The least float that is no smaller than x."""
    nearest = float(x)
    return nearest if nearest >= x else math.nextafter(nearest, math.inf)


def _precisely(function: Literal["exp", "ln"], x: "Fraction") -> "Fraction":
    from decimal import Context  # `fractions` has loaded it.

    context = Context(prec=_DIGITS)
    result = getattr(context, function)(context.divide(x.numerator, x.denominator))
    return ratio(*result.as_integer_ratio())
