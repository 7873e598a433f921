import itertools
import math
from fractions import Fraction

import pytest
from scipy import stats
from support import ANALYZER, SELECTOR

import hushcount as hc
from hushcount.device.protocol.task import RULES
from hushcount.privacy.selection import CERTAIN, laplace_threshold, release_table

SETTINGS = [(0.01, 1e-8), (0.1, 1e-6), (0.5, 0.02), (2, 1e-6), (1, 0.9), (4, 1e-30), (20, 1e-8)]


def exp_from_below(x):
    """A partial sum of the series, which owes nothing to the code under test."""
    scale, total, term = 10**90, 0, 10**90
    for index in range(1, 300):
        total, term = total + term, term * Fraction(x) // index
    return Fraction(total, scale)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("epsilon", "delta"), SETTINGS)
def test_both_inequalities_hold_exactly_at_every_count(rule, epsilon, delta):
    table = [Fraction(entry, CERTAIN) for entry in release_table(rule, epsilon, delta)]
    growth, delta = exp_from_below(epsilon), Fraction(delta)
    assert (table[0], table[-1]) == (0, 1)
    for pair in itertools.pairwise(table):
        for a, b in pair, pair[::-1]:
            assert a <= growth * b + delta
            assert 1 - a <= growth * (1 - b) + delta


@pytest.mark.parametrize(("epsilon", "delta"), SETTINGS)
def test_laplace_is_the_papers_rule_and_optimal_releases_no_less(epsilon, delta):
    laplace, optimal = (release_table(rule, epsilon, delta) for rule in ("laplace", "optimal"))
    counts = range(1, len(laplace))
    exact = stats.laplace.sf(laplace_threshold(epsilon, delta), list(counts), 1 / epsilon)
    assert [laplace[count] / CERTAIN for count in counts] == pytest.approx(exact, rel=1e-7, abs=0)
    assert all(best >= other for best, other in zip(optimal, laplace, strict=False))


def test_reference_values():
    table = release_table("optimal", 0.5, 0.02)
    assert table[6] / CERTAIN == pytest.approx(0.58840484458, abs=1e-11)
    assert table[8] / CERTAIN == pytest.approx(0.86807080625, abs=1e-11)


@pytest.mark.parametrize(("epsilon", "delta"), SETTINGS[:4])
def test_the_optimal_rule_agrees_with_python_dp(epsilon, delta):
    theirs = pytest.importorskip(
        "pydp.algorithms.partition_selection", reason="python-dp has no build for this platform"
    ).create_truncated_geometric_partition_strategy(epsilon, delta, 1)
    for count, entry in enumerate(release_table("optimal", epsilon, delta)):
        assert entry / CERTAIN == pytest.approx(theirs.probability_of_keep(count), rel=1e-8)


def test_threshold_and_scale_can_be_set_directly():
    keys = {"analyzer": ANALYZER.public, "selector": SELECTOR.public}
    task = hc.discovery_task(**keys, threshold=20.5, scale=2)
    assert (task.rule, task.epsilon) == ("laplace", 0.5)
    assert task.delta == pytest.approx(math.exp(-9.75) / 2)
    assert [hc.clients_needed(task, chance) for chance in (0.5, 0.95)] == [21, 26]
    for bad in {"threshold": 20}, {"threshold": 20, "scale": 2, "epsilon": 1}, {}:
        with pytest.raises(hc.ParameterError):
            hc.discovery_task(**keys, **bad)
