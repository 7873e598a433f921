"""The chance of guessing a lasting value, against enumeration of everything a guesser can see."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from hushcount.device.protocol.mechanism import Mechanism, largest_p_numerator
from hushcount.privacy.figures import percent_up
from hushcount.privacy.guessing import chance_of_guessing


def mechanism(buckets, size, epsilon):
    p = largest_p_numerator(Fraction(math.exp(epsilon)), buckets, size)
    return Mechanism(buckets, 1, size, p)


def best_guess(asked, choices, reports):
    """The mean over all sequences of reports of the likeliest value's chance."""
    one = [[1 - sum(share for _, share in asked)] * choices]
    for each, share in asked:
        m, s = each.buckets, each.subset_size
        chances = (1 - each.p) / math.comb(m - 1, s), each.p / math.comb(m - 1, s - 1)
        for members in itertools.combinations(range(m), s):
            one.append([share * chances[value in members] for value in range(choices)])
    seen = np.ones((1, choices))
    for _ in range(reports):
        seen = (seen[:, None] * np.array(one)).reshape(-1, choices)
    return seen.max(axis=1).mean() * len(seen) / choices


@pytest.mark.parametrize("reports", [1, 2, 3, 4])
@pytest.mark.parametrize("choices", [2, 3, 4])
@pytest.mark.parametrize(
    "asked",
    [
        [(mechanism(4, 1, 4), 1.0)],
        [(mechanism(5, 2, 0.5), 0.7)],
        [(mechanism(4, 1, 2), 0.2), (mechanism(6, 2, 1), 0.5)],
    ],
)
def test_it_bounds_the_best_guess_closely_and_is_exact_for_two(asked, choices, reports):
    exact, stated = best_guess(asked, choices, reports), chance_of_guessing(asked, choices, reports)
    assert exact - 1e-12 <= stated <= exact + (1e-3 if choices == 2 else 0.06)


@pytest.mark.parametrize(("epsilon", "reports"), [(0.1, 365), (0.01, 10_001), (0.001, 3_000_001)])
def test_many_weak_reports_are_a_vote(epsilon, reports):
    from scipy.stats import binom

    coin = mechanism(2, 1, epsilon)
    exact = binom.sf(reports // 2, reports, coin.p)
    assert exact - 1e-7 <= chance_of_guessing([(coin, 1.0)], 2, reports) <= exact + 0.005


@pytest.mark.parametrize("epsilon", [0.01, 4, 16])
@pytest.mark.parametrize("share", [1e-9, 0.005, 1.0])
def test_it_rises_from_a_blind_guess_for_any_size(epsilon, share):
    asked = [(mechanism(16_384, max(1, round(16_384 / (math.exp(epsilon) + 1))), epsilon), share)]
    chances = [chance_of_guessing(asked, 16_000, n) for n in (1, 30, 365, 31_536_000)]
    assert chances[0] <= math.exp(epsilon) / 16_000
    assert all(b >= a - 1e-9 for a, b in itertools.pairwise([1 / 16_000, *chances, 1]))


def test_a_percentage_never_understates():
    assert [*map(percent_up, (0.5, 0.07, 0.711, 0.99))] == ["50%", "7%", "72%", "99%"]
    assert percent_up(0.9901) == percent_up(1) == "over 99%"
