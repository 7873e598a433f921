"""The probability of releasing an item that c clients sent, as a table of exact coins.

Only the decision leaves the selector, so a rule is nothing more than this table. It gives
(ε, δ)-DP for adding or removing one report if it never falls and, at every c,

    π(c+1) ≤ e^ε·π(c) + δ    and    1 − π(c) ≤ e^ε·(1 − π(c+1)) + δ.

Every entry is capped by `most_after`, which solves both in integers with e^ε and δ rounded
down. So the guarantee holds for the table that is really used, whatever the rule asked for.
"""

import bisect
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

from hushcount.device.exact import exp_below

COIN_BYTES = 16
CERTAIN = 2 ** (8 * COIN_BYTES)
"""An entry of a table is a probability times this. A uniform coin under the entry releases."""


@lru_cache(maxsize=16)
def release_table(rule: str, epsilon: float, delta: float) -> tuple[int, ...]:
    """π(0), π(1), … up to the first certain release.

    `optimal` (Desfontaines, Voss, Gipson and Mandayam) takes the most that the inequalities
    allow. `laplace` is the paper's Algorithm 6.
    """
    growth, slack = exp_below(Fraction(epsilon)), int(Fraction(delta) * CERTAIN)
    up, down = growth.numerator, growth.denominator

    def most_after(last: int) -> int:
        withheld = -((slack + last - CERTAIN) * down // up)
        return min(last * up // down + slack, CERTAIN - withheld, CERTAIN)

    wanted = _laplace(growth, slack) if rule == "laplace" else None
    table = [0]
    while table[-1] < CERTAIN:
        table.append(min(most_after(table[-1]), next(wanted) if wanted else CERTAIN))
    return tuple(table)


def clients_needed(table: tuple[int, ...], probability: float) -> int:
    return bisect.bisect_left(table, Fraction(probability) * CERTAIN)


def laplace_threshold(epsilon: float, delta: float) -> float:
    """The paper's T."""
    return 1 - math.log(2 * delta) / epsilon


def _laplace(growth: Fraction, slack: int) -> Iterator[int]:
    """P(c + Laplace(1/ε) ≥ T) for c = 1, 2, …

    With x = δ·e^(ε(c−1)) that is x up to the threshold, where x = ½, and 1 − 1/(4x) past it.
    """
    extra = 64  # Bits that keep the rounding of many multiplications out of the result.
    x = slack << extra
    while True:
        if 2 * x <= CERTAIN << extra:
            yield x >> extra
        else:
            yield CERTAIN - (CERTAIN**2 << extra) // (4 * x)
        x = x * growth.numerator // growth.denominator
