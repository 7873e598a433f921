"""A ledger of many versions and releases: bounded work, and never a lower figure."""

import random
from collections import Counter
from fractions import Fraction

import pytest

from hushcount.privacy.accountant import account
from hushcount.privacy.loss import dearest
from hushcount.privacy.shuffle import Blanket, shuffled
from hushcount.services.analyzer.ledger import costs, rounding, workings
from hushcount.services.analyzer.ledger.rounding import Pile

SURVEY = 'name = "app"\nclients = 500\nepsilon = 2\nmetrics.a = {{type = "choice", values = {}}}'


def choices_over(days, draw):
    """Each version has other questions, and every fifth a slightly higher ε."""
    versions = [
        Blanket(Fraction(200 + at // 5, 10), ((2, 1, part), (12, 1, 1 - part)))
        for at in range(days // 4 + 3)
        for part in [draw.uniform(0.3, 0.5)]
    ]
    return Counter(
        frozenset(Pile(draw.randint(4000, 9000), x, 1, 100) for x in versions[day // 4 :][:3])
        for day in range(days)
    )


def epsilon_of(choices):
    steps = Counter()
    for piles, times in choices.items():
        steps[dearest(tuple(shuffled(x.blanket, x.size) for x in piles))] += times
    return account(steps, 1e-8, adaptive=True).guarantee.epsilon


def test_rounding_costs_a_little_more_and_never_less(monkeypatch):
    monkeypatch.setattr(rounding, "EXACT", 10)
    monkeypatch.setattr(rounding, "MOST", 15)
    choices = choices_over(24, random.Random(0))
    exact = epsilon_of(choices)
    assert exact < epsilon_of(rounding.few(choices)) < 1.15 * exact


@pytest.mark.parametrize("days", [100, 3000])
def test_the_losses_to_work_out_do_not_grow_with_the_history(days):
    rounded = rounding.few(choices_over(days, random.Random(0)))
    assert rounded.total() == days
    assert len({pile for piles in rounded for pile in piles}) <= rounding.MOST


def test_a_minimum_batch_is_never_rounded():
    """A budget is planned to be only just kept."""
    blankets = [Blanket(Fraction(20), ((buckets, 1, 1.0),)) for buckets in range(2, 90)]
    least = Counter(frozenset([Pile(900 + at, x, 1, 900 + at)]) for at, x in enumerate(blankets))
    assert least.keys() <= rounding.few(least + choices_over(100, random.Random(0))).keys()


def test_a_running_ledger_reads_each_batch_once_and_agrees_with_a_new_one(
    make_cluster, monkeypatch
):
    cluster = make_cluster(survey=SURVEY.format([1, 2, 3]))
    versions = cluster.survey, cluster.next_version(SURVEY.format([*range(9)]))
    cluster.start()
    read, charged, spent = [], costs.charged, []
    monkeypatch.setattr(costs, "charged", lambda *row: read.append(row) or charged(*row))
    for _ in range(3):
        for at, version in enumerate(versions):
            cluster.answer([{}] * (2 + at), version, f"of {at}")
        read.clear()
        cluster.advance()
        spent.append(cluster.read("/v1/privacy"))
        assert len(read) == 2 * len(versions), "once for its entry, and once for the totals"
    totals = [each["central"]["epsilon"] for each in spent]
    assert totals == sorted({*totals})
    assert cluster.start("analyzer").read("/v1/privacy") == spent[-1]

    cluster.configure("analyzer", delta=1e-12)
    assert cluster["analyzer"].reload()
    stricter = cluster.read("/v1/privacy")
    assert stricter["central"]["epsilon"] > totals[-1]
    assert cluster.start("analyzer").read("/v1/privacy") == stricter


def test_a_restart_uses_the_stored_losses_and_an_upgrade_does_not(cluster, monkeypatch):
    cluster.answer([{}] * 7)
    cluster.advance()
    before, worked = cluster.read("/v1/privacy"), []
    monkeypatch.setattr(workings, "shuffled", lambda *x: worked.append(x) or shuffled(*x))
    assert cluster.start("analyzer").read("/v1/privacy") == before and not worked

    cluster["analyzer"].db.rows("UPDATE workings SET numbers = zeroblob(length(numbers))")
    monkeypatch.setattr(workings, "CODE", "another")
    assert cluster.start("analyzer").read("/v1/privacy") == before and worked


def test_the_totals_are_given_though_nothing_can_be_stored(cluster):
    cluster.answer([{}] * 7)
    cluster.advance()
    before = cluster.read("/v1/privacy")
    db = cluster.start("analyzer")["analyzer"].db
    db.rows("DELETE FROM workings")
    db.rows("PRAGMA query_only = ON")
    assert cluster.read("/v1/privacy") == before
