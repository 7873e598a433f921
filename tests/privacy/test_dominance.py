"""The shortcuts by which one loss stands for another."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

from hushcount.privacy.loss import coin, dearest
from hushcount.privacy.shuffle import Blanket, shuffled

SHAPES = [(2, 1), (3, 1), (5, 2), (12, 1), (12, 3), (64, 8), (64, 30)]


def exact_deltas(blanket, reports, epsilons):
    """E[max(L₁ + … + Lₙ, 0)] / n, over every outcome."""
    values, weights = blanket.steps(epsilons)
    outcomes = np.array([*itertools.product(range(5), repeat=reports)])
    return np.maximum(values[:, outcomes].sum(axis=2), 0) @ weights[outcomes].prod(axis=1) / reports


@pytest.mark.parametrize("odds", [2, 8, 55])
def test_a_blanket_that_covers_another_has_no_smaller_a_delta(odds):
    draw = random.Random(odds)
    blankets = [Blanket(Fraction(odds), ((*shape, 1.0),)) for shape in SHAPES]
    for _ in range(15):
        (one, other), part = draw.sample(SHAPES, 2), draw.random()
        blankets.append(Blanket(Fraction(odds), ((*one, part), (*other, 1 - part))))
    epsilons = np.linspace(0, blankets[0].epsilon, 12)
    pairs = [(a, b) for a, b in itertools.permutations(blankets, 2) if a.covers(b)]
    assert 50 < len(pairs) < len(blankets) * (len(blankets) - 1) / 2
    for reports in 1, 2, 5:
        deltas = {blanket: exact_deltas(blanket, reports, epsilons) for blanket in blankets}
        assert all((deltas[a] >= deltas[b] - 1e-12).all() for a, b in pairs)


def test_other_odds_are_never_covered():
    small, large = (Blanket(Fraction(odds), ((2, 1, 1.0),)) for odds in (2, 3))
    assert not small.covers(large) and not large.covers(small)


def test_the_dearest_loss_follows_the_largest_delta_far_into_the_tail():
    blankets = [Blanket(Fraction(odds), ((12, 3, 1.0),)) for odds in (3, 20)]
    losses = shuffled(blankets[0], 300), shuffled(blankets[1], 5000), coin(0.02, 1e-30)
    epsilons = np.linspace(0, 1.2, 500)
    largest = np.max([loss.deltas(epsilons) for loss in losses], axis=0)
    ratios = dearest(losses).deltas(epsilons) / largest
    assert ratios.min() >= 1 and np.median(ratios) < 1.001
