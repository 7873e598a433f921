import dataclasses
import functools
import itertools
import math
from collections import Counter

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as reference
from scipy import stats
from support import discovery_task, frequency_task

import hushcount as hc
from hushcount.privacy import usage
from hushcount.privacy.accountant import account, batch_steps, selection_steps
from hushcount.privacy.figures import rounded_up
from hushcount.privacy.guarantee import window_epsilon
from hushcount.privacy.loss import dearest
from hushcount.privacy.shuffle import Blanket, bound, shuffled, theorem_1_epsilon


def mechanism(m, s, epsilon):
    return frequency_task(epsilon, buckets=m, subset_size=s).mechanism


def blanket_delta(used, n, epsilon):
    return bound(Blanket.of(used), n, np.array([epsilon], float), blur=0.001)[0]


def central_epsilon(used, n, delta, own=1, windows=1, **how):
    """For a client with `own` of the n reports of each window's batch."""
    steps = batch_steps(Blanket.of(used), n - own, own, windows)
    return account(steps, delta, **how).guarantee.epsilon


def neighbours(m, s, local, n, group=1):
    """For every data set of the others, the laws of the shuffled output under two values."""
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
        return np.array([outcomes[each] for each in sorted(outcomes)])

    for others in itertools.combinations_with_replacement(range(m), n - group):
        yield law((*others, *[0] * group)), law((*others, *[1] * group))


def exact_delta(windows, epsilon):
    """The worst δ over every choice of one pair of laws for each window."""
    worst = 0
    for pairs in itertools.product(*windows):
        first, second = (functools.reduce(np.kron, laws) for laws in zip(*pairs, strict=True))
        worst = max(worst, np.maximum(first - math.exp(epsilon) * second, 0).sum())
    return worst


def true_delta(m, s, local, n, epsilon, group=1):
    return exact_delta([neighbours(m, s, local, n, group)], epsilon)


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
    epsilon = central_epsilon(mechanism(2, 1, 0.5), 30, 0.01, own=3)
    assert epsilon < 1.5
    assert true_delta(2, 1, 0.5, 30, epsilon, group=3) <= 0.01


def test_the_bound_falls_with_n_and_never_passes_the_local_epsilon():
    used = mechanism(1024, 19, 4)
    bounds = [central_epsilon(used, 10**power, 1e-8) for power in (0, 3, 6, 9)]
    assert bounds[0] == used.epsilon and bounds == sorted(set(bounds), reverse=True)
    assert theorem_1_epsilon(4, 1000, 1e-8) is None


def test_the_inverse_is_the_largest_local_epsilon():
    def alone_among_cover(epsilon):
        return hc.plan(epsilon=epsilon, clients=1, min_batch=20_000).central_epsilon

    plan = hc.plan(central_epsilon=0.3, clients=20_000)
    task = hc.frequency_task(plan, analyzer=frequency_task().analyzer_key)
    assert 0.297 < hc.privacy_spent(task, clients=1).central.epsilon <= 0.3
    assert plan.central_epsilon < 0.25 and alone_among_cover(plan.epsilon * 1.02) > 0.3
    assert task.min_batch == 20_000
    assert hc.plan(central_epsilon=0.3, epsilon=1, clients=20_000).epsilon == pytest.approx(1)


@pytest.mark.parametrize("windows", [2, 3])
@pytest.mark.parametrize("case", [(2, 1, 1, 6), (3, 1, 2, 3), (4, 2, 0.5, 2), (2, 1, 3, 5)])
@pytest.mark.filterwarnings("ignore::hushcount.PrivacyWarning")
def test_a_total_is_never_under_an_enumeration(case, windows):
    m, s, local, n = case
    task = frequency_task(local, buckets=m, subset_size=s)
    pairs = [list(neighbours(m, s, task.epsilon, n))] * windows
    for delta in 0.05, 0.01, 1e-4:
        spent = hc.privacy_spent(task, clients=n, windows=windows, delta=delta).central
        assert exact_delta(pairs, spent.epsilon) <= spent.delta + 1e-14 <= delta + 1e-14
        assert exact_delta(pairs, spent.epsilon / 2) > delta, "nor far over it"


@pytest.mark.filterwarnings("ignore::hushcount.PrivacyWarning")
def test_two_tasks_and_two_reports_a_window_are_never_under_an_enumeration():
    tasks = frequency_task(1, buckets=2, reports_per_window=2), frequency_task(2, buckets=3)
    window = [list(neighbours(2, 1, 1, 5, group=2)), list(neighbours(3, 1, 2, 4))]
    spent = hc.privacy_spent(*tasks, clients=4, windows=2, delta=0.05).central
    assert spent.epsilon < 8 and exact_delta(window * 2, spent.epsilon) <= 0.05


@pytest.mark.parametrize(
    ("clients", "tasks", "totals"),
    [
        (20_000, 1, (0.2414, 1.441, 5.56)),
        (1_000_000, 1, (0.0312, 0.1849, 0.684)),
        (100_000, 20, (0.500, 3.03, 12.3)),
    ],
)
def test_reference_totals(cli, clients, tasks, totals):
    frequency_task(4, buckets=1024, subset_size=18, window_seconds=86_400).save("t.json")
    for windows, expected in zip((1, 30, 365), totals, strict=True):
        found = cli(f"privacy {'t.json ' * tasks} --clients {clients} --windows {windows} --json")
        assert 0.995 * expected <= found.json["central"]["epsilon"] <= 1.03 * expected
        assert found.json["central"]["delta"] == 1e-8


def test_an_independent_accountant_agrees():
    # With two buckets the bound is that of a pair of laws on (heads, tails), written out here.
    n, used = 150, mechanism(2, 1, 1)
    odds, laws = float(used.odds), ({}, {})
    for heads, tails in itertools.product(range(n + 1), repeat=2):
        if 0 < heads + tails <= n:
            base = stats.binom.logpmf(heads + tails, n, 2 / (odds + 1))
            base += stats.binom.logpmf(heads, heads + tails, 0.5)
            laws[0][heads, tails] = base + math.log((odds * heads + tails) / n)
            laws[1][heads, tails] = base + math.log((heads + odds * tails) / n)
    heads, tails = (math.log((1 - 1e-11) / (1 + math.exp(x))) for x in (-0.05, 0.05))
    coin = {0: heads, 1: tails, "exposed": math.log(1e-11)}, {0: tails, 1: heads}
    tasks = frequency_task(1, buckets=2), discovery_task(epsilon=0.05, delta=1e-11)
    convert = functools.partial(
        reference.from_two_probability_mass_functions, value_discretization_interval=2e-5
    )
    low, high = (
        convert(*laws, pessimistic_estimate=up)
        .self_compose(40)
        .compose(convert(*coin[::-1], pessimistic_estimate=up).self_compose(80))
        .get_epsilon_for_delta(1e-8)
        for up in (False, True)
    )
    assert low <= hc.privacy_spent(*tasks, clients=n, windows=40).central.epsilon <= 1.003 * high


@pytest.mark.parametrize("delta", [1e-3, 1e-6, 1e-25])
def test_repeated_coins_cost_just_over_their_exact_total(delta):
    epsilon = account(selection_steps(0.05, 0, 200), delta).guarantee.epsilon
    wins = np.arange(401)
    loss, law = 0.05 * (2 * wins - 400), stats.binom.pmf(wins, 400, 1 / (1 + math.exp(-0.05)))
    exact = [law @ np.maximum(0, -np.expm1(x - loss)) for x in (epsilon, epsilon / 1.005)]
    assert exact[0] <= delta < exact[1]


def test_discovery_takes_its_delta_from_the_total_until_that_runs_out():
    finding = discovery_task(epsilon=0.02, delta=1e-10)
    year = hc.privacy_spent(finding, clients=1000, windows=12)
    assert year.central == hc.Guarantee(pytest.approx(0.438, rel=0.003), 1e-8) and not year.notes
    longer = hc.privacy_spent(finding, clients=1000, windows=120)
    assert longer.central.delta == pytest.approx(3.4e-8)
    assert "2.4e-08" in longer.notes[0] and "3.4e-08" in longer.notes[0]


def test_the_adaptive_bound_is_villes():
    used = mechanism(1024, 18, 4)
    fixed, adaptive = (
        central_epsilon(used, 10**6, 1e-8, 1, 365, adaptive=x) for x in (False, True)
    )
    assert 1.25 * fixed < adaptive < 1.4 * fixed
    coins = account(selection_steps(0.01, 0, 500), 1e-8, adaptive=True)
    orders = 2.0 ** np.arange(-3, 13)
    moments = 1000 * np.log(np.cosh(0.01 * (orders + 0.5)) / np.cosh(0.005))
    expected = ((moments + math.log(16e8)) / orders).min()
    assert (coins.guarantee.epsilon, coins.method) == (pytest.approx(expected), "adaptive")


def test_a_total_too_long_to_convolve_falls_back_and_says_so():
    spent = hc.privacy_spent(frequency_task(4), clients=10**7, windows=10**9)
    shorter = hc.privacy_spent(frequency_task(4), clients=10**7, windows=10**6)
    assert (spent.method, shorter.method) == ("renyi", "distributions")
    assert "looser" in spent.notes[0]
    assert 100 * shorter.central.epsilon < spent.central.epsilon < spent.local.epsilon / 1000


def test_the_dearest_of_two_losses_covers_both():
    rivals = (shuffled(Blanket.of(mechanism(*x)), n) for x, n in [((64, 1, 3), 1), ((2, 1, 1), 1)])
    first, second = rivals
    epsilons = np.linspace(0, 3, 200)
    both = np.maximum(first.deltas(epsilons), second.deltas(epsilons))
    assert (first.deltas(epsilons) < both).any() and (second.deltas(epsilons) < both).any()
    gap = dearest((first, second)).deltas(epsilons) - both
    assert gap.min() >= 0 and gap.max() < 1e-3


def test_tasks_of_one_name_cost_what_their_shared_counter_lets_through():
    once, often = frequency_task(8), frequency_task(2, reports_per_window=4)
    assert window_epsilon([once, often]) == pytest.approx(14)
    assert window_epsilon([once, once]) == pytest.approx(8)
    assert window_epsilon([once, often, discovery_task(epsilon=1)]) == pytest.approx(16)


def test_totals():
    counting, finding = frequency_task(2), discovery_task(epsilon=1, delta=1e-9)
    spent = hc.privacy_spent(counting, finding, clients=10_000, windows=3, reports_per_window=2)
    assert spent.local.epsilon == pytest.approx(12) and spent.local.delta == 0
    first, second = spent.tasks
    assert second.local is None
    assert (second.central.epsilon, second.central.delta) == pytest.approx((12, 12e-9))
    assert 3 * first.report_central_epsilon < first.central.epsilon < 1
    assert spent.central.epsilon == pytest.approx(12 + first.central.epsilon, rel=0.005)
    assert spent.central.delta == pytest.approx(22e-9)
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
    assert [rounded_up(x) for x in (12_614_400, 999_999)] == ["12,620,000", "1,000,000"]
    assert [rounded_up(x) for x in (460_700, 1460, 999.9)] == ["460,700", "1,460", "999.9"]


def test_the_retuned_promise_covers_a_successor_that_gains_nothing_from_cover():
    plan = hc.plan(epsilon=4, clients=10**5, min_batch=20)
    task = hc.frequency_task(plan, analyzer=frequency_task().analyzer_key)
    odds = task.mechanism.odds
    dearer = dataclasses.replace(
        task, buckets=2, subset_size=1, p_numerator=int(odds / (odds + 1) * 2**32)
    )
    assert usage.keeps(task, dearer)
    stated = hc.privacy_spent(task, clients=1, windows=365, retuned=True).central.epsilon
    assert stated >= hc.privacy_spent(dearer, clients=1, windows=365).central.epsilon
