"""How a run ends: what it costs, how long it waits, and that it loses nothing."""

import sqlite3
import threading
from contextlib import closing, contextmanager

import httpx
import pytest
from apps import DAY, App, daily, discovering
from deployments import wait_until

from hushcount.device import background
from hushcount.device.deadlines import Worker
from hushcount.device.state import file
from hushcount.device.state.unsaved import Unsaved


@contextmanager
def locked(app):
    with closing(sqlite3.connect(app.path)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        yield


def leftovers(app):
    return list(app.path.parent.glob("state-unsaved/*"))


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize(("state", "opens"), [("idle", 2), ("spent", 2), ("opted out", 0)])
def test_a_run_with_no_turn_opens_the_file_twice_at_most(
    tmp_path, monkeypatch, threaded, state, opens
):
    app, opened, real = App(tmp_path, discovering(consent="opt-in")), [], file.open_database
    with app.open() as telemetry:
        telemetry.opt_out() if state == "opted out" else telemetry.opt_in()
    app.now += DAY * (state == "spent")
    app.requests.clear()
    monkeypatch.setattr(file, "open_database", lambda path: opened.append(path) or real(path))
    monkeypatch.setattr(background, "_TICK", 600)
    with app.open(background=threaded, total_epsilon=1) as telemetry:
        telemetry.add("runs")
    assert (len(opened), app.requests) == (opens, [])


def test_the_exits_of_a_window_share_their_wait(tmp_path, monkeypatch):
    app, release, tries = App(tmp_path), threading.Event(), []
    app.open().flush()
    app.now += DAY

    def swallow():
        tries.append(app.day)
        release.wait(60)
        raise httpx.ReadTimeout("swallowed")

    app.reply = lambda: httpx.Response(503)
    app.open().flush()
    app.reply = swallow
    monkeypatch.setattr(background, "EXIT_SECONDS", 0.9)
    for _ in range(8):
        app.now += DAY / 5
        with app.open() as telemetry:
            telemetry.add("runs")
    release.set()
    assert (len(tries), app.open().recorded("runs")) == (len(set(tries)), 8)
    assert set(tries) <= {1, 2}


def test_a_wait_is_claimed_first_and_what_is_unused_is_given_back(tmp_path):
    app = App(tmp_path)
    first, second = (app.open()._background.scheduler for _ in range(2))
    assert (first.end(2), second.end(2)) == (2, 0)
    first.give_back(1.5)
    assert (second.end(2), first.end(2)) == (1.5, 0)
    app.now += DAY
    assert first.end(2) == 2


def test_runs_that_end_at_a_locked_file_lose_nothing(tmp_path):
    app = App(tmp_path, discovering())
    app.open().close()
    runs = [app.open() for _ in range(2)]
    with locked(app):
        for telemetry, plugin in zip(runs, ["git", "vim"], strict=True):
            telemetry.add("runs", 2)
            telemetry.add("plugins", plugin)
            telemetry.record("os", plugin)
            telemetry.record("error", "disk full")
            telemetry.close()
    assert [path.stat().st_mode & 0o77 for path in leftovers(app)] == [0, 0]
    expected = {"runs": 4, "plugins": {"git", "vim"}, "os": "vim", "error": "disk full"}
    assert (app.open().recorded(), leftovers(app)) == (expected, [])
    app.now += 30 * DAY
    app.open().close()
    assert app.discovered()[-1] == (b"disk full", 0)


@pytest.fixture
def left_over(tmp_path):
    app = App(tmp_path)
    app.open(release="1").close()
    telemetry = app.open(release="2")
    app.now += DAY
    app.open(release="1").close()
    telemetry.add("runs")
    with locked(app):
        telemetry.close()
    return app


def test_a_leftover_counts_once_even_if_it_cannot_be_deleted(left_over, monkeypatch):
    monkeypatch.setattr(Unsaved, "delete", lambda *_: None)
    assert [left_over.open().recorded("runs") for _ in range(2)] == [1, 1]


def test_a_leftover_counts_against_no_other_release(left_over):
    left_over.now += DAY
    with left_over.open(release="1") as telemetry:
        telemetry.flush()
        assert telemetry.sent()[-1]["release"] is None


def test_a_damaged_leftover_is_dropped(left_over):
    leftovers(left_over)[0].write_text('{"changes": 5}')
    telemetry = left_over.open()
    assert (telemetry.recorded(), telemetry.problem, leftovers(left_over)) == ({}, None, [])


def test_an_opt_out_leaves_no_leftover(tmp_path):
    app = App(tmp_path)
    before, after = app.open(), app.open()
    with locked(app):
        before.add("runs")
        before.close()
        assert leftovers(app)
        app.path.with_name("state-opted-out").touch()  # All that another's opt-out can do yet.
        after.add("runs")
        after.close()
    assert not leftovers(app)


def test_dropped_clients_end_their_threads_and_keep_their_values(tmp_path):
    app, threads = App(tmp_path, daily(window_seconds=1)), []
    for _ in range(20):
        telemetry = app.open(background=True)
        telemetry.add("runs")
        threads.append(telemetry._background._thread)
    kept = threads.pop()
    wait_until(lambda: not any(thread.is_alive() for thread in threads), 60)
    assert kept.is_alive()
    telemetry.close()
    assert (app.open().recorded("runs"), app.open().spent().total.reports) == (20, 1)


def test_a_thread_that_outlives_its_client_leaves_the_folder_alone(tmp_path, monkeypatch):
    app, opened = App(tmp_path), []
    uploading, answer = threading.Event(), threading.Event()

    def reply():
        uploading.set()
        answer.wait(60)
        return httpx.Response(202)

    app.reply = reply
    telemetry = app.open()
    flushing = Worker(lambda: telemetry.flush(timeout=60))
    assert uploading.wait(60)
    monkeypatch.setattr(background, "EXIT_SECONDS", 0)
    telemetry.close()
    real = file.open_database
    monkeypatch.setattr(file, "open_database", lambda path: opened.append(path) or real(path))
    answer.set()
    flushing.join(60)
    assert (flushing.is_alive(), opened) == (False, [])


@pytest.mark.parametrize("step", ["turn", "upload", "acknowledgement"])
def test_a_dropped_client_outlasts_a_crowd_at_the_file(tmp_path, monkeypatch, step):
    app, real, refusals = App(tmp_path, daily(anonymous=True)), file.StateFile.write, []
    monkeypatch.setattr(background, "_TICK", 0.01)
    telemetry = app.open(background=True)
    telemetry.add("runs")
    scheduler, thread = telemetry._background.scheduler, telemetry._background._thread

    def write(*given):
        reached = {"turn": True, "upload": scheduler.has_waiting, "acknowledgement": app.reports}
        if reached[step] and len(refusals) < 3:
            refusals.append(step)
            raise file.BusyError("the state file is locked; try again")
        return real(*given)

    monkeypatch.setattr(file.StateFile, "write", write)
    del telemetry
    thread.join(60)
    later = app.open()
    assert (len(refusals), len(set(app.reports)), later.spent().total.reports) == (3, 1, 1)
    assert [" it sent " in upload["summary"] for upload in later.sent()] == [True]
    app.now += DAY
    assert (later.flush().sent, len(set(app.reports))) == (1, 2)
