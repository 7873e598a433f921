import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support import discovery_task, frequency_task

import hushcount as hc
from hushcount.display import rounded_up
from hushcount.privacy.composition import advanced
from hushcount.privacy.shuffle import blanket_delta, central_epsilon, theorem_1_epsilon


def mechanism(m, s, epsilon):
    return frequency_task(epsilon, buckets=m, subset_size=s).mechanism


def true_delta(m, s, local, n, epsilon, group=1):
    """The worst δ over every data set, by enumerating the shuffled outputs."""
    sets = list(itertools.combinations(range(m), s))

    def law(values):
        outcomes = {(): 1.0}
        for value in values:
            weights = [math.exp(local) if value in members else 1 for members in sets]
            grown = Counter()
            for outcome, chance in outcomes.items():
                for at, weight in enumerate(weights):
                    grown[tuple(sorted((*outcome, at)))] += chance * weight / sum(weights)
            outcomes = grown
        return outcomes

    worst = 0
    for others in itertools.combinations_with_replacement(range(m), n - group):
        first, second = law((*others, *[0] * group)), law((*others, *[1] * group))
        worst = max(worst, sum(max(0, first[o] - math.exp(epsilon) * second[o]) for o in first))
    return worst


@pytest.mark.parametrize(
    ("n", "delta", "theorem_1", "blanket"),
    [(10**4, 1e-6, 0.9581, 0.2813), (10**5, 1e-6, 0.4078, 0.0821), (10**6, 1e-8, 0.1665, 0.0316)],
)
def test_reference_figures(n, delta, theorem_1, blanket):
    assert central_epsilon(mechanism(1024, 19, 4), n, delta) == pytest.approx(blanket, rel=0.01)
    assert theorem_1_epsilon(4, n, delta) == pytest.approx(theorem_1, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "true", "blanket"),
    [
        ((4, 1, 2, 6, 1), 0.185674, 0.187439),
        ((4, 2, 2, 5, 0.5), 0.198158, 0.283876),
        ((3, 1, 3, 7, 1.5), 0.504848, 0.504848),
    ],
)
def test_reference_enumerations(case, true, blanket):
    assert true_delta(*case) == pytest.approx(true, abs=1e-6)
    assert blanket_delta(mechanism(*case[:3]), *case[3:]) == pytest.approx(blanket, rel=1e-4)


@pytest.mark.parametrize(("m", "s"), [(2, 1), (3, 1), (3, 2), (4, 2)])
def test_the_bound_is_never_under_an_enumeration(m, s):
    for local, n, part in itertools.product([0.2, 1, 5], [1, 2, 4], [0.01, 0.5, 0.98]):
        used = mechanism(m, s, local)
        epsilon = part * local
        assert blanket_delta(used, n, epsilon) >= true_delta(m, s, used.epsilon, n, epsilon) - 1e-14


@pytest.mark.parametrize(("n", "epsilon"), [(500, 0.4), (3000, 0.2), (3000, 0.05)])
def test_far_into_the_tail_it_is_just_over_the_direct_sum(n, epsilon):
    used = mechanism(2, 1, 1)
    odds, growth = float(used.odds), math.exp(epsilon)
    counts = np.arange(n + 1)
    either = stats.binom.pmf(counts, n, 2 / (odds + 1))[:, None]
    ups = stats.binom.pmf(counts, counts[:, None], 0.5)
    sums = counts * (odds - growth) + (counts[:, None] - counts) * (1 - growth * odds)
    direct = (either * ups * np.maximum(sums, 0)).sum() / n
    assert direct <= blanket_delta(used, n, epsilon) <= 1.05 * direct


def test_several_reports_of_one_client_are_covered():
    epsilon = central_epsilon(mechanism(2, 1, 0.5), 30, 0.01, group=3)
    assert epsilon < 1.5
    assert true_delta(2, 1, 0.5, 30, epsilon, group=3) <= 0.01


def test_the_bound_falls_with_n_and_never_passes_the_local_epsilon():
    used = mechanism(1024, 19, 4)
    bounds = [central_epsilon(used, 10**power, 1e-8) for power in (0, 3, 6, 9)]
    assert bounds[0] == used.epsilon and bounds == sorted(set(bounds), reverse=True)
    assert theorem_1_epsilon(4, 1000, 1e-8) is None


def test_the_inverse_is_the_largest_local_epsilon():
    plan = hc.plan(central_epsilon=0.3, clients=20_000)
    assert 0.297 < plan.central_epsilon <= 0.3
    assert hc.plan(epsilon=plan.epsilon * 1.02, clients=20_000).central_epsilon > 0.3
    assert hc.frequency_task(plan, analyzer=frequency_task().analyzer_key).min_batch == 20_000
    assert hc.plan(central_epsilon=0.3, epsilon=1, clients=20_000).epsilon == pytest.approx(1)


def test_advanced_composition_covers_the_worst_case_of_repeated_coins():
    bound = advanced(hc.Guarantee(0.05, 0), 400, 1e-6)
    wins = np.arange(401)
    loss, law = 0.05 * (2 * wins - 400), stats.binom.pmf(wins, 400, 1 / (1 + math.exp(-0.05)))
    assert law @ np.maximum(0, -np.expm1(bound.epsilon - loss)) <= bound.delta == 1e-6
    assert bound.epsilon < 6


def test_totals():
    counting, finding = frequency_task(2), discovery_task(epsilon=1, delta=1e-9)
    spent = hc.privacy_spent(counting, finding, clients=10_000, windows=3, reports_per_window=2)
    assert spent.local.epsilon == pytest.approx(12) and spent.local.delta == 0
    first, second = spent.tasks
    assert second.local is None
    assert (second.central.epsilon, second.central.delta) == pytest.approx((12, 12e-9))
    assert 6 * first.report_central_epsilon < first.central.epsilon < 1
    assert spent.central.epsilon == pytest.approx(12 + first.central.epsilon)
    assert spent.central.delta == pytest.approx(17e-9)
    assert hc.privacy_spent(finding, clients=10).local is None


def test_many_windows_cost_less_than_their_sum_and_keep_within_delta():
    [year] = hc.privacy_spent(frequency_task(2), clients=10_000, windows=365).tasks
    assert year.central.epsilon < 365 * year.report_central_epsilon / 2
    assert year.central.delta <= 1e-8


def test_a_large_delta_gets_a_warning():
    with pytest.warns(hc.PrivacyWarning, match="above 1/n"):
        hc.privacy_spent(discovery_task(delta=1e-3), clients=10_000)


def test_printed_figures_round_up():
    assert [rounded_up(x) for x in (0.28131, 4.0, 3.9999999, 1e-8)] == ["0.2814", "4", "4", "1e-08"]
