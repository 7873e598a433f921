"""Uploads and OPRF evaluations with no token, and their limits."""

import asyncio
import os
import sqlite3
import tracemalloc
from collections import Counter
from dataclasses import replace
from ipaddress import ip_address
from types import SimpleNamespace

import httpx
import pytest
from deployments import another, problem, report_of, reports_of, single_tasks
from ports import spare_ports
from postgres import on_both_stores
from replicas import A, B, outcome, pair

from hushcount.device.errors import FileError
from hushcount.device.protocol.oprf import Request
from hushcount.operations.recovery.clock import recover_clock
from hushcount.operations.status import status
from hushcount.services.shuffler.auth.addresses import Sender
from hushcount.services.shuffler.intake import reports as intake
from hushcount.services.shuffler.intake.anonymous import allowed
from hushcount.services.shuffler.intake.reports import Submission

WITH_TOKENS = """
name = "app"
clients = 1000
epsilon = 4
window = "100s"
min_batch = 5
metrics.item = { type = "text", discover = true }
discovery = { window = "100s", epsilon = 8 }
"""
ANONYMOUS = "anonymous = true" + WITH_TOKENS
LIMITS = {"anonymous_per_address": 3, "anonymous_per_window": 10}
HOME, OFFICE, RELAY, PROXY = "192.0.2.1", "198.51.100.7", "203.0.113.9", "10.0.0.1"
OK, LIMITED = "ok", "anonymous-limit"


@pytest.fixture
def opened(make_cluster):
    def make(survey=ANONYMOUS, **settings):
        cluster = make_cluster(survey=survey, port=spare_ports())
        if cluster.task.anonymous:
            cluster.accept_tokens()
        cluster.configure(A, **settings)
        return cluster.start()

    return make


def ask(cluster, path, asking, to=A, headers=None):
    """The answers to requests that are in hand together. Each is a body, a peer and its hops."""

    async def one(body, peer, *forwarded):
        transport = httpx.ASGITransport(cluster.apps[to], client=(peer, 40_000))
        given = [*(headers or {}).items(), *(("X-Forwarded-For", hop) for hop in forwarded)]
        url = f"http://shuffler/v1/tasks/{path}"
        answer = await transport.handle_async_request(
            httpx.Request("POST", url, headers=given, content=body)
        )
        await answer.aread()
        return answer

    async def every():
        return await asyncio.gather(*(one(*each) for each in asking))

    return cluster._loop.run_until_complete(every())


def flood(cluster, count, *sender, task=None, to=A):
    """How new reports from one sender fare. The shuffler cannot tell that they are noise."""
    task = task or cluster.task
    asking = [(os.urandom(task.report_bytes), *sender) for _ in range(count)]
    return Counter(map(outcome, ask(cluster, f"{task.id}/reports", asking, to)))


def guess(cluster, count, *sender, to=A):
    path = f"{cluster.discovery.id}/oprf/{cluster.oprf_key(cluster.discovery)}"
    return Counter(map(outcome, ask(cluster, path, [(Request(b"x").blinded, *sender)] * count, to)))


@on_both_stores
def test_a_survey_and_its_discovery_are_counted_with_no_token_anywhere(opened):
    cluster = opened(client_secret_file=None)
    reports = reports_of(cluster.task, ["x"] * 12)
    for report in reports * 2:
        answer = cluster.post(cluster.task, None, report, release="1.2")
        assert (answer.status_code, answer.headers["Hushcount-Window-Left"]) == (202, "100")
    for _ in range(8):
        found = cluster.seal(cluster.discovery, None, "x")
        assert cluster.post(cluster.discovery, None, found).status_code == 202
    for table in "turns", "quotas", "evaluations":
        assert not cluster[A].store.value(f"SELECT count(*) FROM {table}")
    cluster.advance()
    cluster.advance()
    assert cluster.post(cluster.task, None, reports[0]).status_code == 202
    cluster.advance()
    assert cluster.counted() == 12
    assert [row["item"] for row in cluster.read("/v1/discovered")["items"]] == ["x"]


def test_no_other_task_takes_a_request_without_a_token(opened):
    cluster = opened(WITH_TOKENS)
    other = cluster.add_task(another(cluster.survey, "other", anonymous=True))
    cluster.start()
    assert flood(cluster, 1, HOME, task=other) == {OK: 1}
    for task in cluster.survey.family:
        assert flood(cluster, 1, HOME, task=task) == {"missing-token": 1}
    assert guess(cluster, 1, HOME) == {"missing-token": 1}
    assert cluster[A].gauges()["reports_waiting"] == 1


@single_tasks
def test_nor_does_a_single_task(cluster):
    for task in cluster.frequency, cluster.discovery:
        assert flood(cluster, 1, HOME, task=task) == {"missing-token": 1}


def test_a_bad_token_is_not_taken_for_none(opened):
    """A proxy names no sender for it, so it would escape its address's limit."""
    cluster = opened()
    for given in "", "Basic eDp5", "Bearer", "Bearer x":
        asking = [(report_of(cluster.task), HOME)]
        [answer] = ask(cluster, f"{cluster.task.id}/reports", asking, A, {"Authorization": given})
        assert answer.status_code == 401


@on_both_stores
@pytest.mark.parametrize("order", [(WITH_TOKENS, ANONYMOUS), (ANONYMOUS, WITH_TOKENS)])
def test_old_apps_are_counted_after_a_move_either_way(opened, order):
    cluster = opened(order[0])
    signed, anonymous = sorted([cluster.task, cluster.next_version(order[1])], key=_is_anonymous)
    assert signed.discovery == anonymous.discovery
    assert all(cluster[role].reload() for role in cluster.names)
    assert flood(cluster, 1, HOME, task=signed) == {"missing-token": 1}
    for task, client in (signed, "old"), (anonymous, None):
        assert cluster.post(task, client, report_of(task)).status_code == 202
        found = cluster.seal(task.discovery, client, "x")
        assert cluster.post(task.discovery, client, found).status_code == 202
    assert problem(cluster.post(signed, "old", report_of(signed))) == "over-limit"
    assert problem(cluster.evaluate(signed.discovery, "old")) == "over-limit"
    cluster.advance()
    cluster.advance()
    now = status(cluster.folder)
    assert (now["counted"], now["discovery"]["counted"]) == (2, 2)

    signed.save(cluster.home(A) / "signed.json")
    cluster.configure(A, tasks=["signed.json"])
    assert cluster[A].reload()
    for task in anonymous.family:
        assert flood(cluster, 1, HOME, task=task) == {"unknown-task": 1}
    assert guess(cluster, 1, HOME) == {"unknown-task": 1}


def _is_anonymous(task):
    return task.anonymous


def test_a_version_with_tokens_needs_their_source(opened, caplog):
    cluster = opened(client_secret_file=None)
    cluster.next_version(WITH_TOKENS)
    assert not cluster[A].reload() and "client_secret_file" in caplog.text
    assert flood(cluster, 1, HOME) == {OK: 1}
    with pytest.raises(FileError, match="unless every task is an anonymous survey"):
        cluster.start(A)


@on_both_stores
def test_each_address_and_each_window_has_a_limit(opened):
    cluster = opened(**LIMITS)
    assert flood(cluster, 2, HOME) + flood(cluster, 4, HOME) == {OK: 3, LIMITED: 3}
    assert flood(cluster, 1, f"::ffff:{HOME}") == {LIMITED: 1}
    assert flood(cluster, 2, "2001:db8:1:1::1") == {OK: 2}
    assert flood(cluster, 2, "2001:db8:1:ffff::2") == {OK: 1, LIMITED: 1}
    assert flood(cluster, 4, HOME, task=cluster.discovery) == {OK: 3, LIMITED: 1}
    cluster.start(A)  # The total outlasts a restart.
    assert flood(cluster, 3, OFFICE) + flood(cluster, 3, "192.0.2.2") == {OK: 4, LIMITED: 2}
    cluster.now += 30
    refused = cluster.post(cluster.task, None, report_of(cluster.task))
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "70")
    assert cluster.post(cluster.task, "signed", report_of(cluster.task)).status_code == 202
    cluster.configure(A, anonymous_per_window=11)
    assert cluster[A].reload() and flood(cluster, 2, "192.0.2.2") == {OK: 1, LIMITED: 1}
    cluster.advance()
    assert flood(cluster, 4, OFFICE) == {OK: 3, LIMITED: 1}


def test_versions_share_the_limits(opened):
    cluster = opened(**LIMITS)
    newer = cluster.add_task(replace(cluster.task, clients=2000))
    sender = Sender(ip_address(HOME))
    group = [Submission(task, sender, report_of(task)) for task in (cluster.task, newer) * 2]
    assert cluster.start()[A].intake.accept(group).count(None) == 3


@on_both_stores
def test_a_retry_is_acknowledged_over_any_limit_and_costs_nothing(opened):
    cluster = opened(anonymous_per_window=4)
    path, reports = f"{cluster.task.id}/reports", reports_of(cluster.task, "wxyz")
    asking = [*zip(reports, [HOME, HOME, OFFICE, OFFICE], strict=True)]
    for _ in range(2):
        assert [x.status_code for x in ask(cluster, path, asking * 3)] == [202] * 12
    assert flood(cluster, 1, "192.0.2.2") == {LIMITED: 1}
    cluster.advance()
    assert cluster.counted() == 4


@on_both_stores
def test_the_oprf_is_limited_to_three_evaluations_a_report(opened):
    cluster = opened(**LIMITS, relays=[RELAY])
    assert guess(cluster, 10, HOME) == {OK: 9, LIMITED: 1}
    assert guess(cluster, 25, RELAY) == {OK: 21, LIMITED: 4}
    assert cluster.evaluate(cluster.discovery, "signed").status_code == 200
    assert flood(cluster, 3, HOME, task=cluster.discovery) == {OK: 3}
    assert cluster[A].gauges()["anonymous_limit_used"] == 1
    cluster.advance()
    assert guess(cluster, 1, HOME) == {OK: 1}


@pytest.mark.parametrize("clients", [1, 40, 1000, 5000, 100_000, 10**8])
@pytest.mark.parametrize("replicas", [1, 3, 40])
def test_the_default_limits_suit_offices_growth_and_send(clients, replicas):
    unset = SimpleNamespace(anonymous_per_window=None, anonymous_per_address=None)
    limits = allowed(unset, clients, replicas)
    assert limits.per_window >= max(20 * clients, 100_000)
    assert replicas * limits.per_address >= min(clients, 10_000) and limits.per_address >= 1000
    assert replicas * max(limits.per_address, limits.per_loopback) <= limits.per_window / 2
    assert allowed(unset, clients).per_loopback >= 10 * clients


def test_no_setting_lets_one_address_use_up_the_total(opened):
    cluster = opened(anonymous_per_address=50, anonymous_per_window=10)
    assert flood(cluster, 8, "127.0.0.1") == {OK: 5, LIMITED: 3}
    assert flood(cluster, 1, HOME) == {OK: 1}


def test_only_loopback_gets_more_than_an_office(opened):
    cluster = opened()
    for address, taken in (OFFICE, 2000), ("127.0.0.1", 2001):
        sender, size = Sender(ip_address(address)), cluster.task.report_bytes
        group = [Submission(cluster.task, sender, os.urandom(size)) for _ in range(2001)]
        assert cluster[A].intake.accept(group).count(None) == taken


def test_a_relay_has_no_limit_of_its_own_and_is_never_believed(opened):
    hops = {"trusted_proxies": ["10.0.0.0/8"], "relays": [RELAY, "10.0.0.9"]}
    cluster = opened(anonymous_per_address=2, anonymous_per_window=30, **hops)
    for sender in (RELAY,), (RELAY, HOME), (PROXY, f"{HOME}, {RELAY}"), ("10.0.0.9", HOME):
        assert flood(cluster, 5, *sender) == {OK: 5}
    assert cluster[A].events["relay_forwarded_address"] == 15
    assert flood(cluster, 3, PROXY, HOME) == {OK: 2, LIMITED: 1}
    # A client cannot pass for the relay, whether or not it comes through the proxy.
    assert flood(cluster, 1, HOME, RELAY) + flood(cluster, 1, PROXY, RELAY, HOME) == {LIMITED: 2}
    assert flood(cluster, 9, RELAY) == {OK: 8, LIMITED: 1}


@pytest.mark.parametrize("relays", [["relay.example"], ["0.0.0.0/0"], ["::/0"]])
def test_relays_must_be_some_addresses(opened, relays):
    with pytest.raises(FileError, match="must set relays to"):
        opened(relays=relays)


def test_a_write_that_fails_costs_an_address_nothing(opened, monkeypatch):
    cluster = opened(**LIMITS)

    def fail(*_):
        raise sqlite3.OperationalError("it failed")

    with monkeypatch.context() as patch:
        patch.setattr(intake, "add_reports", fail)
        assert flood(cluster, 3, HOME) == {"internal": 3}
    assert flood(cluster, 3, HOME) == {OK: 3}


@on_both_stores
def test_a_flood_shows_until_the_next_window_has_ended(opened, caplog):
    cluster = opened(**LIMITS, relays=[RELAY])

    def notes():
        cluster.work()
        return [note for note in status(cluster.folder)["notes"] if "429" in note]

    flood(cluster, 5, HOME)
    assert cluster[A].gauges()["anonymous_limit_used"] == 0.3 and len(notes()) == 1
    flood(cluster, 20, HOME), flood(cluster, 12, RELAY)
    by_address, in_all = notes()
    assert by_address.startswith("app: 22 ") and "anonymous_per_address" in by_address
    assert in_all.startswith("app: 5 ") and "anonymous_per_window" in in_all
    assert '{problem="anonymous-limit"} 27.0' in cluster.request(A, "GET", "/metrics").text
    assert caplog.text.count("anonymous_per_") == 2 and HOME not in caplog.text
    cluster.start(A).advance()
    assert len(notes()) == 2 and cluster[A].gauges()["anonymous_limit_used"] == 0
    cluster.advance()
    assert not notes()


def test_a_flood_from_ever_new_addresses_takes_no_more_memory(opened):
    cluster = opened(anonymous_per_window=3000)
    task, addresses = cluster.task, iter(range(2**24, 2**25))

    def held_after(groups):
        for _ in range(groups):
            senders = (Sender(ip_address(next(addresses))) for _ in range(500))
            group = [Submission(task, x, os.urandom(task.report_bytes)) for x in senders]
            cluster[A].intake.accept(group)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = held_after(2), held_after(10)
        assert cluster[A].events["anonymous_refused_window"] == 3000
        cluster.now += cluster.window
        cluster[A].intake.anonymous.watch_floods()
        assert after - before < 100_000 and held_after(0) < after - 8e6
    finally:
        tracemalloc.stop()


@on_both_stores
def test_what_is_stored_is_the_same_from_any_address(opened, postgres):
    """So no address is there in any form, be it a hash or a group of them."""
    cluster = opened(**LIMITS)
    store = cluster[A].store
    query = "SELECT name FROM sqlite_master WHERE type = 'table'"
    if store.shared:
        query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    tables = {name for (name,) in store.rows(query)} - {"leases"}
    cluster.oprf_key(cluster.discovery)
    before = {name: store.rows(f"SELECT * FROM {name}") for name in tables}
    assert flood(cluster, 5, OFFICE) + guess(cluster, 10, OFFICE) == {OK: 12, LIMITED: 3}
    cluster[A].intake.anonymous.watch_floods()
    changed = {name for name in tables if store.rows(f"SELECT * FROM {name}") != before[name]}
    assert changed - {"sqlite_sequence"} == {"facts", "reports", "waiting"}
    window = cluster[A].window
    facts = dict(store.rows("SELECT * FROM facts"))
    assert {k: v for k, v in facts.items() if k.startswith(("anonymous", "turned"))} == {
        "anonymous reports app": f"[{window}, 3]",
        f"anonymous evaluations {cluster.discovery.name}": f"[{window}, 9]",
        "turned away": f'{{"app": [{100 * window + 100}, 2, 0], '
        f'"{cluster.discovery.name}": [{100 * window + 100}, 1, 0]}}',
    }
    files = [path for path in cluster.home(A).rglob("*.sqlite*") if path.is_file()]
    stored = b"".join(path.read_bytes() for path in files)
    stored += postgres.contents(cluster.database) if store.shared else b""
    assert OFFICE.encode() not in stored


def test_replicas_share_the_total_and_leave_half_of_it_to_other_addresses(make_cluster, postgres):
    settings = {"anonymous_per_window": 12, "client_secret_file": None}
    cluster = pair(make_cluster, postgres.url(), settings, survey=ANONYMOUS, port=spare_ports())
    report = report_of(cluster.task)
    for to in A, B:
        assert cluster.post(cluster.task, None, report, to=to).status_code == 202
        assert flood(cluster, 5, HOME, to=to) == {OK: 3, LIMITED: 2}
        assert guess(cluster, 10, HOME, to=to) == {OK: 9, LIMITED: 1}
    assert flood(cluster, 3, OFFICE, to=A) == {OK: 3}
    assert flood(cluster, 3, OFFICE, to=B) == {OK: 2, LIMITED: 1}
    cluster.work()
    notes = status(cluster.folder)["notes"]
    assert sum(note.startswith(("app: 4 anon", "app: 1 anon")) for note in notes) == 2
    cluster.configure(A, anonymous_per_window=13)
    assert cluster[A].reload()
    assert flood(cluster, 2, "192.0.2.2", to=B) == {OK: 1, LIMITED: 1}


def test_a_replica_that_has_not_heard_of_an_anonymous_version_takes_it(make_cluster, postgres):
    cluster = pair(make_cluster, postgres.url(), survey=WITH_TOKENS)
    cluster.next_version(ANONYMOUS)
    assert cluster[A].reload()
    assert flood(cluster, 1, HOME, task=cluster.discovery, to=B) == {OK: 1}


@on_both_stores
def test_the_cap_and_the_ledger_charge_what_they_would_with_tokens(opened):
    spent = []
    for survey, client in (WITH_TOKENS, str), (ANONYMOUS, lambda _: None):
        cluster = opened(survey, epsilon_cap=41)  # Two windows, at 4 + 2 × 8.
        for wanted in OK, OK, "cap-reached":
            for at, report in enumerate(reports_of(cluster.task, "xyz")):
                assert outcome(cluster.post(cluster.task, client(at), report)) == wanted
            assert outcome(cluster.evaluate(cluster.discovery, client(0))) == wanted
            cluster.advance()
        ledger = cluster.read("/v1/privacy")
        spent.append((cluster[A].gauges()["epsilon_spent"], ledger["local"], ledger["central"]))
    assert spent[0] == spent[1] and spent[0][0] > 39


@on_both_stores
def test_a_wrong_clock_puts_no_two_reports_of_a_device_in_one_batch(opened):
    """Each is sent as soon as the device, which goes by the time that it is told, would send it."""
    cluster = opened("every = 2\n" + ANONYMOUS)
    task, first = cluster.task, report_of(cluster.task)
    cluster.now += 10**7
    assert cluster.post(task, None, first).status_code == 202
    cluster.now -= 10**7
    assert cluster.post(task, None, first).headers["Hushcount-Window-Left"] == "100"
    cluster.advance(2)
    assert flood(cluster, 1, HOME) + guess(cluster, 1, HOME) == {"over-limit": 2}
    cluster.stop(A)
    recover_clock(cluster.folder, now=cluster.now)
    cluster.start()
    for _ in range(10):
        if cluster.post(task, None, report_of(task)).status_code == 202:
            break
        cluster.advance()
    cluster.advance()
    query = "SELECT last_window, valid FROM inbox WHERE task = ? ORDER BY 1"
    (earlier, one), (later, other) = cluster["analyzer"].db.rows(query, task.id)
    assert (later - earlier, one, other) == (2, 1, 1)
