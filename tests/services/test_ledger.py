import dataclasses

import pytest
from support import frequency_task

import hushcount as hc


def record(cluster, task, spans, valid, senders=None):
    """Batches as the released analyzer stored them, with figures that must not be believed."""
    analyzer = cluster["analyzer"]
    analyzer.catalog._add(task, None)
    with analyzer.db.transaction() as sql:
        for first, last in spans:
            id = f"{task.id} {first} {last}"
            sql.execute(
                "INSERT INTO inbox (id, task, checksum, records, first_window, last_window, "
                "received, state, valid, senders) VALUES (?, ?, '', ?, ?, ?, 0, 'expired', ?, ?)",
                (id, task.id, valid(last), first, last, valid(last), senders),
            )
            row = id, task.name, first, last, valid(last)
            sql.execute("INSERT INTO ledger VALUES (?, ?, ?, ?, ?, 99, 99, 1e-8)", row)
    return cluster.read("/v1/privacy")


def daily(start, stop):
    return [(window, window) for window in range(start, stop)]


def test_an_old_ledger_is_totalled_anew_at_one_delta(make_cluster):
    cluster = make_cluster(buckets=1024, subset_size=18).start()
    spent = record(cluster, cluster.frequency, daily(0, 365), lambda _: 10**6)
    assert spent["central"] == {"epsilon": pytest.approx(0.684, rel=0.005), "delta": 1e-8}
    assert (spent["windows"], spent["local"]["epsilon"]) == (365, pytest.approx(1460))
    expected = hc.privacy_spent(cluster.frequency, clients=10**6, windows=365).central
    assert spent["central"] == spent["tasks"][0]["central"] == vars(expected)


def test_many_sizes_are_rounded_the_safe_way(cluster):
    spent = record(cluster, cluster.frequency, daily(0, 60), lambda at: 100_000 + 10 * at)
    least = hc.privacy_spent(cluster.frequency, clients=100_600, windows=60).central.epsilon
    assert least < spent["central"]["epsilon"] < 1.015 * least


def test_a_retuned_task_takes_the_adaptive_bound(cluster):
    task = cluster.frequency
    fixed = record(cluster, task, daily(0, 50), lambda _: 10**5)
    reseeded = dataclasses.replace(task, hash_seed=bytes(32))
    both = record(cluster, reseeded, daily(0, 50), lambda _: 10**6)
    assert both["central"] == fixed["central"], "a client is in only one of a window's batches"
    retuned = dataclasses.replace(task, p_numerator=task.p_numerator - 1)
    later = record(cluster, retuned, daily(49, 50), lambda _: 10**6)
    assert (fixed["method"], later["method"]) == ("distributions", "adaptive")
    assert 1.2 < later["central"]["epsilon"] / fixed["central"]["epsilon"] < 1.45
    assert "adaptive" in later["notes"][0]


@pytest.mark.parametrize(("senders", "times"), [(None, 7), (90_000, 7), (10**5, 1)])
def test_a_batch_that_waited_may_hold_several_reports_of_one_client(cluster, senders, times):
    spent = record(cluster, cluster.frequency, [(1, 7)], lambda _: 10**5, senders)
    alone = hc.privacy_spent(cluster.frequency, clients=10**5).central.epsilon
    assert times * alone <= spent["central"]["epsilon"] <= 1.15 * times * alone


def test_each_window_is_charged_once(cluster):
    task = dataclasses.replace(cluster.frequency, reports_per_window=2)
    # One that waited, its successor's, and one after a gap.
    spent = record(cluster, task, [(1, 3), (3, 3), (7, 7)], lambda _: 10**5)
    assert spent["local"]["epsilon"] == pytest.approx(4 * 2 * 4)
    assert spent["windows"] == 4


def test_tasks_of_one_name_with_different_limits(cluster):
    record(cluster, frequency_task(8), daily(0, 1), lambda _: 1)
    spent = record(cluster, frequency_task(2, reports_per_window=4), daily(0, 1), lambda _: 4)
    assert spent["local"]["epsilon"] == pytest.approx(14)
    assert spent["central"]["epsilon"] >= 14


def test_what_a_client_can_spend_covers_every_task_of_a_name(make_cluster):
    cluster = make_cluster(epsilon=8)
    often = frequency_task(2, reports_per_window=4)
    often = dataclasses.replace(often, analyzer_key=cluster.frequency.analyzer_key)
    for role in "shuffler", "analyzer":
        often.save(cluster.folder / role / "often.json")
        cluster.configure(role, tasks=["frequency.json", "often.json"])
    cluster.start("shuffler", "analyzer").send({"x": 5}, cluster.frequency, often, often, often)
    cluster.advance()
    spent = cluster.read("/v1/privacy")
    assert spent["local"]["epsilon"] == pytest.approx(14)
    assert spent["spending"]["minimum"]["window"]["local_epsilon"] >= 14
