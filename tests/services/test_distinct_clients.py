"""The minimum batch counts clients, and the rows that count them lead to no report."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from deployments import Cluster, problem
from postgres import on_both_stores

import hushcount as hc
from hushcount.operations import status as status_module
from hushcount.operations.status import status
from hushcount.services.service import DAY

STORED = Path(__file__).parents[1] / "product/stored/v1/deployment"


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    monkeypatch.setattr(status_module, "_answers", lambda config: False)


@pytest.fixture
def old(tmp_path):
    cluster = Cluster.over(shutil.copytree(STORED, tmp_path / "copy"))
    cluster.now += 300
    yield cluster
    cluster.shut_down()


def post(cluster, task, *clients):
    return [cluster.post(task, each, hc.Client(task).report("x")).status_code for each in clients]


def slots(cluster, task):
    query = 'SELECT reports, clients FROM waiting WHERE task = ? ORDER BY "window"'
    return cluster["shuffler"].store.rows(query, task.id)


def received(cluster, role="analyzer"):
    return cluster[role].db.rows("SELECT records, senders FROM inbox ORDER BY received")


@on_both_stores
def test_one_client_cannot_fill_a_batch(cluster):
    for _ in range(7):
        assert post(cluster, cluster.frequency, "a") == [202]
        cluster.advance()
    assert cluster.read("/v1/status")["counted"] == 0
    assert status(cluster.folder)["notes"] == [
        "frequency: 7 waiting from 1 client, of the 5 that a batch needs"
    ]
    post(cluster, cluster.frequency, *"abcdef")
    cluster.advance()
    assert (received(cluster), cluster.read("/v1/status")["counted"]) == ([(13, 6)], 13)


@on_both_stores
def test_a_higher_limit_adds_no_clients(make_cluster):
    cluster = make_cluster(limit=3).start()
    for task in cluster.frequency, cluster.discovery:
        post(cluster, task, *"aaabbb")
    cluster.advance()
    assert cluster["shuffler"].gauges()["reports_waiting"] == 12
    for task in cluster.frequency, cluster.discovery:
        post(cluster, task, *"cdeefgfc")
    cluster.advance()
    assert received(cluster, "selector") == [(14, 7)]
    assert received(cluster)[0] == (14, 7)


@on_both_stores
def test_a_full_pool_of_one_window_counts_without_members(make_cluster):
    cluster = make_cluster(limit=2).start()
    assert post(cluster, cluster.frequency, *"abcdefghahh") == [202] * 10 + [429]
    assert slots(cluster, cluster.frequency) == [(10, 8)]
    assert cluster["shuffler"].store.value("SELECT count(*) FROM members") == 5


@on_both_stores
def test_expiry_leaves_the_clients_that_still_have_a_report(cluster):
    task = cluster.frequency
    post(cluster, task, *"abc")
    cluster.advance(5 * DAY // 100)
    post(cluster, task, *"ad")
    assert slots(cluster, task) == [(3, 2), (2, 2)]
    cluster.advance(3 * DAY // 100)
    post(cluster, task, *"abd")
    assert slots(cluster, task) == [(2, 0), (3, 3)]
    post(cluster, task, *"ef")
    cluster.advance()
    assert received(cluster) == [(7, 5)]


@on_both_stores
def test_a_client_waits_where_the_minimum_gains_from_shuffling(make_cluster):
    cluster = make_cluster(epsilon=1, min_batch=2000).start()
    task = cluster.frequency
    assert post(cluster, task, "a") == [202]
    cluster.advance()
    cluster.start("shuffler")
    assert post(cluster, task, *"ab") == [429, 202]
    cluster.advance(8 * DAY // 100)
    assert post(cluster, task, "a") == [202]


@on_both_stores
def test_another_task_of_the_name_lets_no_client_into_a_batch_again(make_cluster):
    cluster = make_cluster(limit=2)
    task = cluster.discovery
    twin = hc.Task.from_json(task.to_json().replace(task.hash_seed.hex(), "00" * 32))
    twin.save(cluster.folder / "shuffler/twin.json")
    cluster.configure("shuffler", tasks=["discovery.json", "twin.json"])
    post(cluster.start(), task, "a")
    cluster.advance()
    assert post(cluster, twin, "a") + post(cluster, task, "a") == [202, 429]


@pytest.mark.parametrize("newcomers", ["", "bcde"], ids=["short", "just filled"])
@on_both_stores
def test_an_item_of_two_windows_does_not_meet_itself_in_a_batch(make_cluster, newcomers):
    cluster = make_cluster(limit=2)
    task = cluster.discovery
    # With a smaller minimum it is no successor, so the app keeps to the first task.
    other = hc.Task.from_json(json.dumps(json.loads(task.to_json()) | {"min_batch": 4}))
    other.save(cluster.folder / "shuffler/other.json")
    cluster.configure("shuffler", tasks=["other.json", "discovery.json"])
    with cluster.start().reporter(task, "a") as app:
        assert (app.report("x"), app.flush().sent) == ("queued", 1)
        cluster.advance()
        post(cluster, task, *newcomers)
        assert post(cluster.start("shuffler"), other, "a") == [202]
        assert (app.report("x"), app.flush().problem) == ("queued", "over-limit")
        post(cluster, task, *"bcde")
        cluster.advance(2)
        assert received(cluster, "selector") == [(5 + len(newcomers), 5)]
        assert app.flush().sent == 1


@on_both_stores
def test_members_share_no_value_with_reports_or_each_other(cluster):
    for clients in "a", "bc":
        post(cluster, cluster.discovery, *clients)
        cluster.advance()
    rows = cluster["shuffler"].store.rows
    members = [value for row in rows("SELECT * FROM members") for value in row]
    others = {
        value for x in ("reports", "waiting") for row in rows(f"SELECT * FROM {x}") for value in row
    }
    assert len(set(members) - others) == len(members) == 6


@pytest.mark.parametrize("senders", [-1, 6, 2.5, True, "3"])
def test_a_batch_with_an_impossible_number_of_senders_is_damaged(cluster, senders):
    batch = hc.shuffle(cluster.frequency, hc.report(cluster.frequency, ["x"] * 5))
    batch.save(path := cluster.folder / "batch")
    assert b"senders" not in path.read_bytes()
    batch._senders = senders
    batch.save(path)
    what = "a count in its header" if senders in (-1, 2.5) else "senders"
    with pytest.raises(hc.FileError, match=f"{what} is not valid"):
        hc.Batch.load(path)


def change(cluster, *statements):
    with closing(sqlite3.connect(cluster.folder / "shuffler/data/state.sqlite")) as sql, sql:
        return [sql.execute(statement).fetchall() for statement in statements]


def test_stored_pools_keep_their_clients_and_lose_their_joins(old):
    assert "frequency: 6 waiting for the window" in " ".join(status(old.folder)["notes"])
    [members] = change(old, "SELECT digest, slot FROM members")
    old.start("shuffler").work()
    assert slots(old, old.frequency) == slots(old, old.discovery) == [(6, 6)]
    stored = b"".join(path.read_bytes() for path in old.folder.glob("shuffler/data/state*"))
    for digest, slot in members:
        # The header of a record of 16 bytes and a one-byte integer.
        assert b"\x03\x2c\x01" + digest + bytes([slot]) not in stored
    query = "SELECT digest, mask(digest, masked_slot) FROM members"
    assert old.start("shuffler")["shuffler"].store.rows(query) == members


def test_an_old_frequency_pool_counts_only_what_is_sure(old):
    # Two windows of two reports each, which one pair of clients may have sent.
    change(
        old,
        "INSERT INTO waiting SELECT 9, task, window - 1, pool, 2 FROM waiting WHERE slot = 7",
        "DELETE FROM reports WHERE digest IN (SELECT digest FROM reports WHERE slot = 7 LIMIT 2)",
        "UPDATE reports SET slot = 9 "
        "WHERE digest IN (SELECT digest FROM reports WHERE slot = 7 LIMIT 2)",
        "UPDATE waiting SET reports = 2 WHERE slot = 7",
    )
    old.start().advance()
    assert slots(old, old.frequency) == [(2, 0), (2, 0)]
    post(old, old.frequency, *"xyz")
    old.advance()
    assert (7, 3) in received(old)


@pytest.mark.parametrize(("limit", "clients"), [(2, 3), (3, 0)])
def test_an_old_slot_may_hold_several_reports_of_each_client(old, limit, clients):
    change(
        old,
        "INSERT INTO tasks SELECT NULL, 'other', "
        f"json_set(document, '$.reports_per_window', {limit})"
        f", NULL FROM tasks WHERE id = '{old.frequency.id}'",
        "UPDATE waiting SET task = 'other', reports = 5 WHERE slot = 7",
    )
    query = "SELECT clients FROM waiting WHERE slot = 7"
    assert old.start("shuffler")["shuffler"].store.value(query) == clients


def test_an_old_discovery_member_still_waits(old):
    change(old, "DELETE FROM quotas")
    old.start("shuffler")
    with old["shuffler"].db.transaction() as sql:
        sql.execute("UPDATE waiting SET window = window - 1, clients = 2")
    response = old.post(old.discovery, 0, hc.Client(old.discovery).report("x"))
    assert problem(response) == "over-limit"
    assert post(old, old.discovery, "newcomer") == [202]
