import math

import pytest

import hushcount as hc
from hushcount.frequency import paper

APPLE = {"epsilon": 4, "clients": 10**6, "buckets": 1024, "rows": 65536}


@pytest.mark.parametrize(
    ("share", "size", "p", "variance", "paper_ratio"),
    [
        (0, 18, 0.4942, 0.0760, 1.03),
        (0.1, 47, 0.7243, 0.1290, 1.02),
        (0.5, 122, 0.8807, 0.1810, 1.15),
        (0.9, 280, 0.9536, 0.1290, 1.88),
    ],
)
def test_reference_rows(share, size, p, variance, paper_ratio):
    best, papers = hc.plan(**APPLE, target=share), hc.plan(**APPLE, target=share, rule="paper")
    assert best.mechanism.subset_size == size
    assert best.mechanism.p == pytest.approx(p, abs=5e-5)
    assert best.std_error**2 / 10**6 == pytest.approx(variance, abs=5e-5)
    assert (papers.std_error / best.std_error) ** 2 == pytest.approx(paper_ratio, abs=0.005)
    assert papers.epsilon <= 4


def test_lemma_1_as_printed():
    assert paper.lemma_1_p(3.64, 1 / 3, 100) == pytest.approx(0.7476, abs=5e-5)
    assert paper.lemma_1_p(3.75, 1 / 32, 100) == pytest.approx(0.5865, abs=1e-4)


def test_a_range_minimises_the_worst_ratio_within_it():
    shares = [0.01, 0.05, 0.2, 0.5]
    least = [hc.plan(**APPLE, target=share).variance(share) for share in shares]

    def regret(plan):
        return max(plan.variance(share) / best for share, best in zip(shares, least, strict=True))

    chosen = hc.plan(**APPLE, target=(0.01, 0.5))
    assert regret(chosen) == min(regret(hc.plan(**APPLE, subset_size=s)) for s in range(18, 123))


def test_a_tight_byte_budget_costs_rows_and_not_accuracy():
    tight = hc.plan(epsilon=4, clients=10**5, max_report_bytes=51)
    assert tight.report_bytes <= 51
    assert tight.std_error < 1.005 * hc.plan(epsilon=4, clients=10**5).std_error


@pytest.mark.parametrize("epsilon", [0.01, 0.3, 2, 9, 20])
def test_budgets_are_kept(epsilon):
    plan = hc.plan(epsilon=epsilon, clients=10**7, max_report_bytes=60, max_sketch_mb=0.5)
    assert plan.report_bytes <= 60 and plan.sketch_bytes <= 2**19
    assert 0.999 * epsilon < plan.epsilon <= epsilon


def test_the_smallest_count_has_an_interval_that_starts_at_zero():
    plan = hc.plan(epsilon=4, clients=10**5)
    low = plan.smallest_count - 1.96 * math.sqrt(plan.variance(plan.smallest_count / 10**5))
    assert 0 <= low < 1


@pytest.mark.parametrize(
    "arguments",
    [
        *({"epsilon": bad} for bad in (0, -1, math.nan, math.inf)),
        {"clients": 0},
        {"target": 1.5},
        {"target": (0.5, 0.1)},
        {"buckets": 2**16, "rows": 2**16},
        {"buckets": 1024, "rows": 1024, "max_sketch_mb": 1},
        {"buckets": 8, "subset_size": 8},
        {"max_report_bytes": 48},
        {"max_report_bytes": 50, "subset_size": 100},
        {"domain": []},
        {"domain": ["a"], "rows": 2},
        {"rule": "paper", "target": (0.1, 0.2)},
    ],
)
def test_impossible_requests_are_refused(arguments):
    with pytest.raises(hc.ParameterError):
        hc.plan(**{"epsilon": 2, "clients": 100, **arguments})
