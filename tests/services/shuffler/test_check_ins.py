"""Check-ins: counted once with their reports, and handed on only as a closed window's totals."""

import json
import os
from collections import Counter
from datetime import UTC, datetime

import httpx
import pytest
from deployments import problem, report_of
from postgres import on_both_stores
from replicas import A, B, leftovers, pair

from hushcount.device.protocol.check_in import CHECK_IN, RELEASE, CheckIn, month_at, week_at
from hushcount.operations.recovery.clock import recover_clock
from hushcount.operations.recovery.postgres import move_to_postgres
from hushcount.operations.status import status
from hushcount.services.core.service import DAY
from hushcount.services.shuffler.intake import check_ins, public
from hushcount.services.shuffler.intake.reports import Submission
from hushcount.survey.users import keys_of

NEW, KNOWN = CheckIn("1.10", True, True, 0), CheckIn("1.9", False, False, None)


def post(cluster, client, check_in, report=None, **more):
    report = report or report_of(cluster.task)
    return cluster.post(cluster.task, client, report, check_in=check_in, **more)


def totals(when, *each):
    return Counter(key for check_in in each for key in keys_of(check_in, when))


def flood(cluster, releases, prefix):
    """Nothing opens these reports here, so any bytes will do."""
    task = cluster.task
    group = [
        Submission(
            task, f"{prefix}{at}", os.urandom(task.report_bytes), x, KNOWN._replace(release=x)
        )
        for at, x in enumerate(releases)
    ]
    for at in range(0, len(group), 70):
        assert not any(cluster[A].intake.accept(group[at : at + 70]))


@on_both_stores
def test_only_a_stored_report_counts_and_only_once_its_window_has_closed(cluster):
    report, when = report_of(cluster.task), cluster.now
    for check_in in NEW, KNOWN:  # A retry works its check-in out anew.
        assert post(cluster, "a", check_in, report).status_code == 202
    assert problem(post(cluster, "a", NEW)) == "over-limit"
    assert problem(post(cluster, "b", NEW, b"short")) == "wrong-length"
    assert post(cluster, "b", KNOWN).is_success and post(cluster, "c", None).is_success
    cluster.work()
    assert cluster.check_ins() == {}
    cluster.advance()
    assert post(cluster, "a", NEW, report).status_code == 202
    cluster.advance()
    assert cluster.check_ins() == totals(when, NEW, KNOWN, None)
    assert not cluster[A].store.rows("SELECT 1 FROM waiting UNION ALL SELECT 1 FROM parcels")
    stored = b"".join(x.read_bytes() for x in cluster.folder.glob("shuffler/data/state*"))
    assert b"release:1.9" not in stored


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[(RELEASE, [x]) for x in ("", "secret", "v1.2", "1.2.3.4", "12345", "1.", "1" * 9000)],
        (RELEASE, [b"1.\xb2"]),
        (RELEASE, ["1.2", "1.2"]),
        (CHECK_IN, [""]),
        (CHECK_IN, ["release=secret, new=0, month=0, week=0"]),
        (CHECK_IN, ["new=1, month=0, week=0"]),
        (CHECK_IN, ["new=0, month=0, week=1, age=13"]),
        (CHECK_IN, ["new=0, month=0, week=0, id=secret"]),
        (CHECK_IN, [KNOWN.to_header()] * 2),
    ],
)
def test_a_malformed_header_is_refused_and_not_repeated(make_cluster, caplog, name, values):
    cluster = make_cluster().start(A)
    headers = [("Authorization", f"Bearer {cluster.token(0)}"), *((name, x) for x in values)]
    url = f"{cluster.url(A)}/v1/tasks/{cluster.task.id}/reports"
    answer = cluster.http.post(url, headers=headers, content=report_of(cluster.task))
    assert problem(answer) == ("invalid-release" if name == RELEASE else "invalid-check-in")
    assert answer.status_code == 400 and "secret" not in answer.text + caplog.text
    assert post(cluster, 0, KNOWN).is_success, "it has cost the client nothing"


def test_a_page_may_send_both_headers_and_the_document_lists_them(make_cluster):
    cluster = make_cluster()
    cluster.configure(A, origins=["https://app.example"])
    asked = {
        "Origin": "https://app.example",
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": f"authorization,{CHECK_IN},{RELEASE}".lower(),
    }
    assert cluster.start(A).request(A, "OPTIONS", "/v1/tasks/x/reports", headers=asked).is_success
    paths = cluster.request(A, "GET", "/openapi.json").json()["paths"]
    listed = paths["/v1/tasks/{task_id}/reports"]["post"]["parameters"]
    assert {x["name"] for x in listed if x["in"] == "header"} == {CHECK_IN, RELEASE}


@on_both_stores
def test_a_flood_of_releases_makes_no_batches_and_hides_no_real_one(make_cluster):
    cluster = make_cluster(min_batch=5).start()
    invented = [f"0.{at}" for at in range(1500)]
    flood(cluster, invented[:500], "before")
    for at in range(6):  # Never more often than the others, between two spills.
        flood(cluster, ["9.9", *invented[500 + 150 * at : 650 + 150 * at]], f"among {at} ")
    flood(cluster, [*invented[1400:], "9.9"], "after")
    assert len(cluster[A].store.value("SELECT check_ins FROM waiting") or b"") < 4000
    cluster.advance()
    releases = {x: n for x, n in cluster.check_ins().items() if x.startswith("release:")}
    assert len(releases) == check_ins.MOST_RELEASES + 1
    assert (releases["release:9.9"], releases["release:other"]) == (7, 1500 - 199)
    assert cluster.check_ins()["active"] == sum(releases.values()) == 1507
    batches = cluster["analyzer"].db.rows("SELECT release, records - cover FROM inbox ORDER BY 2")
    assert batches == [("9.9", 7), (None, 1500)]
    assert not cluster[A].store.rows("SELECT 1 FROM spilled")


def test_the_parsed_headers_take_bounded_memory():
    for at in range(5000):
        assert public.public_facts([(b"hushcount-release", b"0.%d" % at)]) == (f"0.{at}", None)
    assert public._parsed.cache_info().currsize < 5000


def test_a_window_that_straddles_weeks_and_months_dates_each_by_its_arrival(make_cluster):
    cluster, expected = make_cluster(window=20 * DAY), Counter()
    start = cluster.task.calendar.start_of(cluster.task.calendar.window_at(cluster.now) + 1)
    moments = [start + day * DAY + late for day in range(20) for late in (0, DAY - 1)]
    assert len({*map(month_at, moments)}) == 2 and len({*map(week_at, moments)}) > 2
    cluster.start()
    for cluster.now in moments:
        assert post(cluster, cluster.now, NEW).is_success
        expected += totals(cluster.now, NEW)
    cluster.advance()
    assert cluster.check_ins() == expected


@on_both_stores
def test_totals_wait_for_the_analyzer_and_count_once_if_its_answer_is_lost(cluster, monkeypatch):
    forward, bodies = cluster.handle_request, []

    def losing(request):
        response = forward(request)
        if request.url.path == "/v1/check-ins":
            bodies.append(json.loads(request.content))
            if len(bodies) < 3:
                raise httpx.ReadError("the reply was lost")
        return response

    monkeypatch.setattr(cluster, "handle_request", losing)
    expected = totals(cluster.now, NEW)
    post(cluster, 0, NEW)
    for waiting in 1, 1, 0, 0:
        cluster.advance()
        assert cluster[A].gauges()["check_in_totals_waiting"] == waiting
    assert cluster.check_ins() == expected
    assert bodies == bodies[:1] * 3
    assert bodies[0]["parcels"][0].keys() == {"id", "task", "window", "totals"}


def test_totals_of_a_version_that_the_analyzer_lacks_wait_and_hold_up_no_others(cluster):
    old = cluster.survey
    new = cluster.next_version(
        'name = "app"\nclients = 9\nepsilon = 4\nwindow = "100s"\nmetrics.a = {type = "boolean"}'
    )
    cluster[A].reload()
    cluster.answer([{}], old, "old", check_in=KNOWN)
    cluster.answer([{}] * 2, new, "new", check_in=KNOWN)
    cluster.advance()
    cluster.advance()
    assert cluster.check_ins()["active"] == 1
    assert any("totals of check-ins; add" in x for x in status(cluster.folder)["notes"])
    cluster["analyzer"].reload()
    cluster.advance()
    rows = cluster["analyzer"].db.rows("SELECT name, key, count FROM check_ins")
    assert rows == [("app", "active", 3), ("app", "release:1.9", 3)]
    assert not any("check-ins" in x for x in status(cluster.folder)["notes"])


@pytest.mark.parametrize(
    "change",
    [
        {"id": "x"},
        {"task": []},
        {"window": -1},
        {"window": 2**70},
        {"totals": []},
        {"totals": {"active": 1.5}},
        {"totals": {"release:<b>": 1}},
        {"totals": {"week:x": 1}},
    ],
)
def test_the_analyzer_refuses_a_malformed_parcel(make_cluster, change):
    cluster = make_cluster().start("analyzer")
    good = {"id": "0" * 64, "task": cluster.task.id, "window": 1, "totals": {"active": 1}}

    def offer(token, *parcels):
        token, body = cluster.secret(f"analyzer/{token}.token"), {"parcels": parcels}
        return cluster.request("analyzer", "POST", "/v1/check-ins", token, json=body)

    assert problem(offer("from-shuffler", good, good | change)) == "bad-request"
    assert problem(offer("read", good)) == "invalid-token"
    assert cluster.check_ins() == {}
    assert offer("from-shuffler", good).json() == {"taken": [good["id"]]}


def test_totals_go_with_the_results_of_their_window(cluster):
    cluster.configure("analyzer", retention_days=1)
    post(cluster.start("analyzer"), 0, KNOWN)
    cluster.advance()
    assert cluster.check_ins()
    cluster.advance(1.1 * DAY // cluster.window)
    assert cluster.check_ins() == {}


def test_replicas_count_together_and_their_database_shows_no_check_in(make_cluster, postgres):
    cluster, sent = pair(make_cluster, postgres.url()), CheckIn("4321.8765", False, True, 7)
    [(first,)] = postgres.execute("SELECT pg_walfile_name(pg_current_wal_insert_lsn())")
    report, expected = report_of(cluster.task), totals(cluster.now, sent, sent)
    for client, to, body in (0, A, report), (0, B, report), (1, B, None):
        assert post(cluster, client, sent, body, to=to).is_success
    postgres.execute("CHECKPOINT")
    log = b"".join(x.read_bytes() for x in postgres.data.glob("pg_wal/0*") if x.name >= first)
    assert cluster[A].store.value("SELECT check_ins FROM waiting")[:16] in log, "wrong files"
    assert b"4321.8765" not in log
    cluster.advance()
    cluster.advance()
    assert (cluster.check_ins(), leftovers(cluster[A].store)) == (expected, [])


def test_all_that_waits_moves_to_postgres(make_cluster, postgres, monkeypatch):
    monkeypatch.setattr(check_ins, "HELD_COUNTS", 2)
    cluster = make_cluster(min_batch=2).start(A)
    expected = totals(cluster.now, NEW, NEW, KNOWN, KNOWN)
    post(cluster, 0, NEW)
    cluster.advance()
    for client, check_in in enumerate([NEW, KNOWN, KNOWN]):
        post(cluster, client, check_in, release=check_in.release)
    assert cluster[A].store.rows("SELECT 1 FROM waiting, spilled, parcels WHERE check_ins NOTNULL")
    cluster.stop(A)
    cluster.use_database(postgres.url())
    move_to_postgres(cluster.folder)
    cluster.start().advance()
    assert cluster.check_ins() == expected
    assert cluster["analyzer"].db.value("SELECT valid FROM inbox WHERE release = '1.9'") == 2


@on_both_stores
def test_totals_from_a_clock_that_was_ahead_come_back_with_their_reports(make_cluster):
    cluster = make_cluster(window=DAY, min_batch=1).start(A)
    present = cluster.now
    cluster.now = datetime(2040, 1, 1, tzinfo=UTC).timestamp()
    for _ in range(2):  # One window is cut, and one is still open.
        cluster.advance()
        assert post(cluster, 0, NEW, release="1.10").is_success
    cluster.now = present
    cluster.start("analyzer").work()
    assert cluster.check_ins() == {}
    cluster.stop(A)
    recover_clock(cluster.folder, now=present)
    cluster.start(A).advance(4)
    db = cluster["analyzer"].db
    windows = [x for (x,) in db.rows("SELECT last_window FROM inbox WHERE release = '1.10'")]
    assert len(windows) == 2
    expected = {(x, key, 1) for x in windows for key in keys_of(NEW, x * DAY)}
    assert set(db.rows("SELECT window, key, count FROM check_ins")) == expected
