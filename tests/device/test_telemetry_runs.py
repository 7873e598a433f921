"""Runs, groups and events through `Telemetry` and its state file."""

import os
import sqlite3
import time
from contextlib import closing
from dataclasses import dataclass, replace

import pytest
from apps import DAY, App, daily

import hushcount as hc
from hushcount.device.protocol.metrics import Boolean, Choice, Event, Happened, Number
from hushcount.device.report import turn

VERSION = Choice(name="version", values=("1.0", "1.1"))
CRASHED = Boolean(name="crashed", default=False, reset=True, by="version")
SIZE = Number(name="size", edges=("0", "9"))
RUN = Event(name="run", values=("format", "check"), max=2, edges=("0", "9"))
GROUPS = [(0, 1), (2,), (3, 5), (4, 5)]


def survey(run=RUN):
    return daily([VERSION, CRASHED, SIZE, run], groups=GROUPS)


@pytest.fixture
def app(tmp_path):
    """It has taken its first turn."""
    app = App(tmp_path, survey())
    app.open().close()
    return app


@pytest.fixture
def turns(app, monkeypatch):
    """What each later turn gathered."""
    taken, report_of = [], turn.report_of
    monkeypatch.setattr(turn, "report_of", lambda *x: taken.append(x[1]) or report_of(*x))
    return taken


def run(app, **values):
    with app.open(strict=True) as telemetry:
        for name, value in values.items():
            telemetry.record(name, value)


def next_turn(app, **values):
    app.now += DAY
    run(app, **values)


def test_a_turn_takes_either_runs_value_and_recorded_gives_the_latest(app, turns):
    for _ in range(25):
        run(app, size=1)
        next_turn(app, size=2)
        assert app.open().recorded("size") == 2
    assert {turn.values["size"] for turn in turns} == {1, 2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_a_run_of_its_own_with_its_parents_group(app, turns):
    with app.open() as parent:
        parent.record("version", "1.0")
        for _ in range(25):
            parent.record("size", 1)
            run(app, version="1.1")
            if not (child := os.fork()):
                try:
                    parent.record("size", 2)
                    parent.record("crashed", True)
                    parent.flush()
                finally:
                    os._exit(0)
            os.waitpid(child, 0)
            app.now += DAY
            parent.flush()
    assert {(x.values["size"], x.groups["crashed"]) for x in turns} == {(1, "1.0"), (2, "1.0")}


def test_a_crash_is_not_blamed_on_the_next_release(app, turns):
    run(app, version="1.0", crashed=True)
    next_turn(app, version="1.1")
    next_turn(app)
    assert (turns[0].values["crashed"], turns[0].groups) == (True, {"crashed": "1.0"})
    assert turns[1][:2] == ({"version": "1.1"}, {})


def test_a_value_from_before_there_were_draws_keeps_the_group_that_it_had(app, turns):
    with closing(sqlite3.connect(app.path)) as db, db:
        rows = ("version", "choice", '"1.0"'), ("crashed", "boolean", "true")
        db.executemany("INSERT INTO recorded VALUES ('app', 0, ?, ?, ?, NULL, NULL)", rows)
    run(app, version="1.1")
    next_turn(app)
    assert turns[0][:2] == ({"version": "1.1", "crashed": True}, {"crashed": "1.0"})


@pytest.mark.parametrize("draw", ["x'ff'", "'7'", "'[1, 2]'", "'[[], \"a\", {}, 0]'"])
def test_a_damaged_draw_stops_no_report(app, turns, draw):
    run(app, version="1.0", crashed=True, size=3)
    with closing(sqlite3.connect(app.path)) as db, db:
        db.execute(f"UPDATE recorded SET draw = {draw}")
    next_turn(app)
    assert turns[0].values == {"version": "1.0", "crashed": True, "size": 3}


@pytest.mark.parametrize("how", ["none", "turn", "update", "opt-out"])
def test_a_group_that_is_cleared_leaves_no_copy_in_the_file(app, how):
    with app.open() as long:
        long.record("version", "a-secret")
        long.record("crashed", True)
        long.flush()
        assert b"a-secret" in app.stored()
        if how == "none":
            run(app, version=None)
        elif how == "turn":
            next_turn(app, version="1.1")
        elif how == "update":
            app.task = daily([replace(CRASHED, by=None)])
            run(app)
        else:
            with app.open() as other:
                other.opt_out()
                other.opt_in()
                other.record("version", "1.1")
            long.record("crashed", True)
            long.flush()
        assert b"a-secret" not in app.stored()


def test_events_add_up_over_runs_and_a_turn_clears_them(app, turns):
    for _ in range(2):
        with app.open(strict=True) as telemetry:
            for _ in range(100):
                telemetry.event("run", "Format", 3)
    next_turn(app)
    next_turn(app)
    assert [turn.values for turn in turns] == [{"run": Happened(200, "format", 3)}, {}]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.event("run", object()),
        lambda x: x.event("run", "check", "secret"),
        lambda x: x.event("run", "check", float("nan")),
        lambda x: x.event("size", "check"),
        lambda x: x.record("run", [1, "check", 2]),
        lambda x: x.add("run"),
        lambda x: x.timer("run", ["secret"]),
        lambda x: x.timer("size"),
    ],
)
def test_a_bad_event_is_a_slip(app, call):
    with app.open() as telemetry:
        with call(telemetry) or closing(telemetry):
            pass
        assert (sum(telemetry.slips.values()), telemetry.recorded()) == (1, {})
    with app.open(strict=True) as telemetry, pytest.raises(hc.ItemError) as raised:
        call(telemetry)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    ("unit", "amount"),
    [(None, 90_000), ("files", 90_000), ("Seconds", 90), ("min", 1.5), ("µs", 9e7)],
)
def test_a_timer_measures_in_the_metrics_unit(app, monkeypatch, unit, amount):
    app.task = survey(replace(RUN, unit=unit))
    with app.open(strict=True) as telemetry:
        monkeypatch.setattr(time, "perf_counter", lambda: app.now)
        with telemetry.timer("run", "check"):
            app.now += 90
        assert telemetry.recorded("run") == (1, "check", pytest.approx(amount))


@dataclass(frozen=True)
class FrozenError(Exception):
    pass


@pytest.mark.parametrize("error", [FrozenError(), KeyboardInterrupt(), StopIteration()])
@pytest.mark.parametrize(("name", "counted"), [("run", [1]), ("misspelt", [])])
def test_a_timer_counts_a_block_that_raises_and_hides_nothing(app, error, name, counted):
    with app.open() as telemetry:
        with pytest.raises(type(error)) as raised, telemetry.timer(name, "check"):
            raise error
        assert (raised.value, raised.value.__context__) == (error, None)
        assert [value.count for value in telemetry.recorded().values()] == counted
