"""What one shuffler promises holds for several on one database."""

import dataclasses
from collections import Counter

import jwt
import pytest
from deployments import single_tasks
from replicas import A, B, at_once, counted, leftovers, outcome, pair, sealed, upload

import hushcount as hc
from hushcount.device.protocol.oprf import Request
from hushcount.services.stores import sqlite
from hushcount.services.stores.postgres import files

SURVEY = """
name = "app"
clients = 100
epsilon = 4
window = "100s"
min_batch = 1
every = 3
metrics.dark = { type = "boolean" }
"""


@pytest.fixture
def make(make_cluster, postgres):
    return lambda **settings: pair(make_cluster, postgres.url(), **settings)


@single_tasks
def test_limits_and_retries_hold_when_replicas_race(make):
    cluster = make(limit=2)
    reports = sealed(cluster, 120)
    uploads = [((A, B)[at % 2], at // 6, report) for at, report in enumerate(reports)]
    answers = list(map(outcome, at_once(cluster, uploads)))
    assert Counter(answers) == {"ok": 40, "over-limit": 80}
    assert set(Counter(at // 6 for at, x in enumerate(answers) if x == "ok").values()) == {2}
    swapped = [(A if to == B else B, client, report) for to, client, report in uploads]
    assert list(map(outcome, at_once(cluster, swapped))) == answers
    [twice] = sealed(cluster, 1)
    assert all(x.is_success for x in at_once(cluster, [(A, "new", twice), (B, "new", twice)]))
    cluster.advance()
    assert upload(cluster, B, "new", report=twice) == "ok"
    assert (counted(cluster), leftovers(cluster[A].store)) == (41, [])
    assert sum(cluster[x].events["batch_cut"] for x in (A, B)) == 1


def test_a_surveys_turns(make):
    cluster = make(survey=SURVEY)
    assert upload(cluster, A, 0, cluster.survey) == "ok"
    for _ in range(3):
        assert upload(cluster, B, 0, cluster.survey) == "over-limit"
        cluster.advance()
    assert [upload(cluster, to, 0, cluster.survey) for to in (B, A)] == ["ok", "over-limit"]


def test_a_window_is_paid_for_once_and_the_cap_stops_all(make):
    cluster = make(shuffler={"epsilon_cap": 45})
    for window in range(2):
        assert [upload(cluster, to, f"{to}{window}") for to in (A, B)] == ["ok"] * 2
        assert cluster[B].intake.budget.spent == pytest.approx(20 * (window + 1))
        cluster.advance()
    assert [upload(cluster, to, to) for to in (A, B)] == ["cap-reached"] * 2


def test_the_oprf_has_one_key_and_one_quota(make):
    cluster = make(oprf=True)
    path = f"/v1/tasks/{cluster.discovery.id}/oprf"
    [public] = {cluster.request(to, "GET", path).json()["public_key"] for to in (B, A)}
    request = Request(b"a guess")

    def evaluate(to, client="eve"):
        token = cluster.token(client)
        return cluster.request(to, "POST", f"{path}/{public}", token, content=request.blinded)

    answers = [evaluate(to) for to in (A, B, A, B, A)]
    assert list(map(outcome, answers)) == ["ok"] * 3 + ["oprf-quota"] * 2
    assert len({request.finish(bytes.fromhex(public), x.content) for x in answers[:3]}) == 1
    cluster.send({"x": 9}, cluster.discovery)
    cluster.now += cluster.window
    cluster[A].work()
    assert outcome(evaluate(B, "late")) == "batch-closed"
    cluster.work()
    assert [row["item"] for row in cluster.read("/v1/discovered")["items"]] == ["x"]
    assert (len(cluster[A].oprf_keys), len(cluster[B].oprf_keys)) == (0, 0)
    assert leftovers(cluster[A].store) == []


def test_enrolment_has_one_total_and_one_count_for_an_address(make):
    limits = {"enrolments_per_address": 2, "enrolments_per_window": 5}
    cluster = make(shuffler={"open_enrolment": True, "trusted_proxies": ["127.0.0.1"], **limits})

    def enrol(to, address, token=None):
        headers = {"X-Forwarded-For": f"192.0.2.{address}"}
        return cluster.request(to, "POST", "/v1/enrol", token, headers=headers)

    def subject(answer):
        return jwt.decode(answer.json()["token"], options={"verify_signature": False})["sub"]

    first = enrol(A, 1)
    assert [outcome(enrol(to, 1)) for to in (B, A, B)] == ["ok", *["enrolment-limit"] * 2]
    others = [outcome(enrol((A, B)[address % 2], address)) for address in range(2, 12)]
    assert Counter(others) == {"ok": 3, "enrolment-limit": 7}
    assert subject(enrol(B, 1, first.json()["token"])) == subject(first)
    cluster.advance()
    assert not cluster[A].store.value("SELECT count(*) FROM cells")
    assert outcome(enrol(B, 1)) == "ok"


@single_tasks
def test_a_successor_that_one_replica_took_is_known_to_all(make):
    cluster = make()
    successor = dataclasses.replace(cluster.task, hash_seed=bytes(32))
    assert upload(cluster, B, 0, successor) == "unknown-task"
    cluster["analyzer"].catalog.add_successor(successor, 0)
    cluster[A].sync()
    cluster.now += cluster.window
    assert upload(cluster, B, 0, successor) == "ok"
    assert upload(cluster, A, 0) == "over-limit"
    current = cluster.request(B, "GET", f"/v1/tasks/{cluster.task.id}/current")
    assert hc.Task.from_json(current.text) == successor


class Death(BaseException):
    pass


def before(statement, nth, action, replica, monkeypatch):
    """Act once, as a replica is about to send the nth statement that has these words."""
    links, seen = replica.store.links, []
    kind = type(next(iter(links.open)))
    execute = kind.run

    def watched(link, cursor, query, values):
        if link in links.open and statement in query:
            seen.append(query)
            if len(seen) == nth:
                action()
        return execute(link, cursor, query, values)

    monkeypatch.setattr(kind, "run", watched)


@pytest.fixture
def due(make, monkeypatch):
    """A batch of several parts, whose window has ended."""
    monkeypatch.setattr(sqlite, "BLOCK_BYTES", 300)
    monkeypatch.setattr(files, "PARTS_AT_ONCE", 2)
    cluster = make()
    cluster.reports = sealed(cluster, 20)
    assert all(x.is_success for x in at_once(cluster, [(A, x.hex(), x) for x in cluster.reports]))
    cluster.now += cluster.window
    return cluster


@pytest.mark.parametrize(
    ("statement", "nth"),
    [
        ("WITH page AS", 2),
        ("INSERT INTO parts", 3),
        ("UPDATE files SET id", 1),
        ("SELECT content FROM parts", 2),
        ("DELETE FROM outbox", 1),
        ("DELETE FROM files WHERE id IS NOT NULL", 1),
        ("DELETE FROM parts", 3),
        ("DELETE FROM reports", 1),
    ],
)
def test_another_replica_finishes_for_one_that_dies(due, monkeypatch, statement, nth):
    def die():
        due[A].store.close()
        raise Death

    before(statement, nth, die, due[A], monkeypatch)
    with pytest.raises(Death):
        due[A].work()
    due.stop(A)
    store = due[B].store
    assert store.rows("UPDATE leases SET until = now() WHERE holder <> ? RETURNING 1", store.holder)
    due.work()
    assert (counted(due), leftovers(store)) == (20, [])
    assert upload(due, B, "again", report=due.reports[0]) == "ok"
    assert leftovers(store) == []


@pytest.mark.parametrize("statement", ["WITH page AS", "INSERT INTO parts"])
def test_a_replica_that_wakes_after_its_lease_cuts_nothing(due, monkeypatch, statement):
    def sleep():
        due[B].work()
        assert not due[B].events["batch_cut"], "the lease still holds"
        due[B].store.rows("UPDATE leases SET until = now()")
        due[B].work()

    before(statement, 2, sleep, due[A], monkeypatch)
    due[A].work()
    assert [due[x].events["batch_cut"] for x in (A, B)] == [0, 1]
    due.advance()
    assert (counted(due), leftovers(due[A].store)) == (20, [])
