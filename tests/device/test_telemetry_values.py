"""What `Telemetry` records, keeps and erases."""

import enum
import gc
import itertools
import math
import sqlite3
import sys
import threading
import time
import tracemalloc
from contextlib import closing
from decimal import Decimal

import httpx
import pytest
from apps import DAY, METRICS, App, daily, discovering, opened
from support import ANALYZER, frequency_task

import hushcount as hc
from hushcount.device.protocol.metrics import Choice, Text
from hushcount.device.state.series import State


class System(enum.Enum):
    MAC = "mac"


@pytest.fixture
def app(tmp_path):
    return App(tmp_path)


def failing():
    yield "git"
    raise RuntimeError("secret")


def test_values_add_up_across_runs_and_clients(app):
    first, second = app.open(), app.open()
    for telemetry, plugin in (first, "git"), (second, ["vim", "mine"]):
        telemetry.add("runs")
        telemetry.add("runs", 1.5)
        telemetry.add("plugins", plugin)
        telemetry.record("os", System.MAC)
    first.record("dark", True)
    first.close()
    expected = {"runs": 5, "plugins": {"git", "vim", "mine"}, "os": "mac", "dark": True}
    assert second.recorded() == expected
    second.close()
    third = app.open()
    assert third.recorded() == expected
    third.record("runs", None)
    third.add("runs", 2)
    third.record("os", None)
    third.close()
    assert (app.open().recorded("runs"), app.open().recorded("os")) == (2, None)


def test_a_report_has_the_value_and_clears_what_resets(tmp_path):
    app = App(tmp_path, daily([Choice(name="os", values=("a", "b"), reset=True)], epsilon=20))
    telemetry = app.open()
    telemetry.record("os", "b")
    app.live(telemetry, 2)
    answers = [opened(ANALYZER, app.task, "analyzer", report)[2] for *_, report in app.reports]
    assert answers == [1, 3]


def test_a_turn_that_fails_clears_and_charges_nothing(app, monkeypatch):
    telemetry, queue = app.open(), State.queue
    telemetry.add("searches", 3)
    telemetry.add("runs")

    def full(*arguments):
        queue(*arguments)
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(State, "queue", full)
        assert telemetry.flush().problem == "storage"
    assert (telemetry.recorded(), telemetry.spent().total.epsilon) == (
        {"searches": 3, "runs": 1},
        0,
    )
    assert (telemetry.flush().sent, telemetry.recorded()) == (1, {"runs": 1})


def test_an_update_drops_removed_and_retyped_values(app):
    with app.open() as telemetry:
        for name, value in {"note": "secret one", "os": "secret two", "dark": True}.items():
            telemetry.record(name, value)
    assert b"secret" in app.stored()
    app.task = daily([METRICS[0], Text(name="os")])
    assert app.open().recorded() == {"dark": True}
    assert b"secret" not in app.stored()


def test_a_damaged_value_is_unset(app):
    with app.open() as telemetry:
        telemetry.add("runs")
    with closing(sqlite3.connect(app.path)) as db, db:
        db.execute("UPDATE recorded SET value = x'ff7b'")
    app.now += DAY
    assert (app.open().recorded(), app.open().flush().sent) == ({}, 1)


SLIPS = [
    ("record", "secret", 1),
    ("record", ["secret"], 1),
    ("record", "dark", "secret"),
    ("record", "runs", "secret"),
    ("record", "runs", math.nan),
    ("record", "os", b"secret"),
    ("record", "os", "secret\ud800"),
    ("record", "os", 1 << 10**6),
    ("record", "os", Decimal("1e-999999999")),
    ("record", "note", "secret" * 10**6),
    ("record", "plugins", itertools.count),
    ("add", "plugins", failing),
    ("add", "plugins", None),
    ("add", "runs", math.inf),
    ("add", "os", "secret"),
]


@pytest.mark.parametrize("slip", range(len(SLIPS)))
def test_a_slip_is_counted_or_raised_without_its_value(app, slip):
    method, name, value = SLIPS[slip]
    make = value if callable(value) else lambda: value
    telemetry = app.open()
    telemetry.record("runs", 4)
    getattr(telemetry, method)(name, make())
    assert telemetry.slips == {"" if "secret" in name else name: 1}
    assert (telemetry.recorded(), telemetry.flush().sent) == ({"runs": 4}, 1)
    with pytest.raises(hc.HushcountError) as caught:
        getattr(app.open(strict=True), method)(name, make())
    assert "secret" not in str(caught.value)
    assert caught.value.__context__ is None


def test_strict_mode_names_the_nearest_metric(app):
    with pytest.raises(hc.ParameterError, match="did you mean plugins"):
        app.open(strict=True).add("plugin", "git")


def test_problem_names_a_known_metric_and_the_nearest_to_an_unknown_one(app):
    telemetry = app.open()
    telemetry.add("runs", "secret")
    assert "for the metric runs;" in telemetry.problem
    telemetry.add("plugins7", "secret")
    assert "runs and a name that is no metric (did you mean plugins?)" in telemetry.problem
    assert "plugins7" not in telemetry.problem and "secret" not in telemetry.problem


def test_memory_is_bounded(app):
    telemetry = app.open()
    tracemalloc.start()
    for number in range(5000):
        telemetry.add("plugins", f"plugin {number}")
        telemetry.add("runs", 1e308)
        telemetry.record(f"name {number}", number)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100_000
    telemetry.add("plugins", "vim")
    assert "vim" in telemetry.recorded("plugins")
    assert telemetry.recorded("runs") == sys.float_info.max


def test_recording_does_no_io_and_waits_for_no_write(app):
    telemetry, called = app.open(), set()

    def watch(frame, event, function):
        if event == "c_call":
            called.add(function.__module__ or type(function.__self__).__module__)

    with closing(sqlite3.connect(app.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        flush = threading.Thread(target=telemetry.flush)
        flush.start()
        gc.disable()  # Or the finalizers of other tests' garbage could be watched too.
        sys.setprofile(watch)
        try:
            for _ in range(200):
                telemetry.record("note", "é")
                telemetry.add("runs")
                telemetry.add("plugins", "git")
        finally:
            sys.setprofile(None)
            gc.enable()
        assert flush.is_alive()
    flush.join()
    assert (
        {"builtins"}
        < called
        <= {"builtins", "collections", "math", "unicodedata", "_abc", "_thread", "sys", "time"}
    )
    assert telemetry.recorded("runs") == 200


def test_threads_lose_no_add(app):
    telemetry = app.open()

    def add():
        for _ in range(5000):
            telemetry.add("runs")

    threads = [threading.Thread(target=add) for _ in range(8)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        telemetry.flush()
    telemetry.close()
    assert app.open().recorded("runs") == 40_000


def test_opting_out_erases_and_keeps_nothing(tmp_path):
    app = App(tmp_path, discovering())
    telemetry, other = app.open(), app.open()
    app.reply = lambda: httpx.Response(503)
    assert telemetry.flush().waiting == 2
    telemetry.record("error", "secret")
    telemetry.flush()
    other.record("note", "secret")
    assert b"secret" in app.stored()
    telemetry.opt_out()
    app.requests.clear()
    app.now += DAY
    for each in telemetry, other, app.open():
        each.record("note", "secret")
        assert each.flush() == hc.Flushed(problem="opted-out")
        assert (each.opted_out, each.recorded()) == (True, {})
    assert b"secret" not in app.stored()
    assert not app.requests
    telemetry.opt_in()
    assert (other.opted_out, other.recorded(), telemetry.recorded()) == (False, {}, {})
    other.add("runs")
    assert (other.recorded(), other.spent().total.reports) == ({"runs": 1}, 1)


def test_a_broken_disk_raises_only_in_strict_mode(tmp_path):
    app = App(tmp_path / "folder")
    telemetry, strict = app.open(), app.open(strict=True)
    app.path.parent.rename(tmp_path / "moved")
    app.path.parent.touch()
    telemetry.add("runs")
    assert (telemetry.flush().problem, telemetry.recorded()) == ("storage", {"runs": 1})
    assert telemetry.spent().total == hc.Spending()
    with pytest.raises(hc.FileError):
        strict.opt_out()
    telemetry.opt_out()
    telemetry.opt_in()
    assert telemetry.opted_out
    app.path.parent.unlink()
    (tmp_path / "moved").rename(app.path.parent)
    telemetry.close()
    assert app.open().opted_out
    assert not app.requests


def test_a_flush_keeps_its_deadline(app):
    release = threading.Event()
    telemetry, started = app.open(token=lambda: release.wait(30)), time.monotonic()
    assert telemetry.flush(timeout=0.5).problem in ("no-token", "deadline")
    assert time.monotonic() - started < 10
    release.set()


def test_a_failing_clock_stops_no_app(app):
    telemetry = app.open(clock=lambda: app.now or sys.exit())
    for app.now, problem in (math.nan, "clock"), (0, "clock"):
        assert telemetry.flush().problem == problem
    telemetry.close()
    assert not app.requests


def test_construction_takes_paths_and_refuses_clearly(app, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    app.task.save(tmp_path / "survey.json")
    app.task = "~/survey.json"
    assert app.open(state="~/.notes/telemetry").flush().sent == 1
    assert (tmp_path / ".notes/telemetry").is_file()
    with pytest.raises(hc.FileError, match="name a file"):
        app.open(state=tmp_path, strict=True)
    with pytest.raises(hc.WeakTaskError):
        app.open(max_epsilon=1)
    for app.task, error in ("missing.json", "missing.json"), (frequency_task(), "use Reporter"):
        with pytest.raises(hc.HushcountError, match=error):
            app.open()


@pytest.mark.parametrize("returning", ["the same", "the unaware"])
def test_unsaved_values_do_not_outlast_an_opt_out_that_went_unseen(app, returning):
    unaware, other = app.open(), app.open()
    unaware.record("note", "before")
    other.opt_out()
    unaware.add("runs")
    time.sleep(0.02)
    (other if returning == "the same" else unaware).opt_in()
    if returning == "the same":
        unaware.flush()
    unaware.record("os", "mac")
    other.opt_in()  # With no opt-out to end, it drops nothing.
    unaware.flush()
    assert other.recorded() == {"os": "mac"}
