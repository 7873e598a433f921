"""When `Telemetry` reports: by its schedule, and by nothing else."""

import itertools
import math
from dataclasses import replace

import httpx
import pytest
from apps import DAY, ERROR, METRICS, START, App, daily, discovering

from hushcount.device.clock import Clock, Uptime
from hushcount.device.protocol.metrics import Boolean
from hushcount.device.protocol.survey import Budget

QUARTER = Budget(central_epsilon="2", delta="1e-08", period_seconds=90 * DAY)


def gaps(days):
    return [later - earlier for earlier, later in itertools.pairwise(days)]


def down():
    raise httpx.ConnectError("down")


@pytest.mark.parametrize("every", [1, 7])
def test_400_days_give_one_report_for_each_turn(tmp_path, every):
    app = App(tmp_path, daily(every=every, budget=QUARTER))
    for restart in range(40):
        if restart == 20:
            app.task = daily((*METRICS, Boolean(name="new")), every=every, budget=QUARTER)
        with app.open() as telemetry:
            app.live(telemetry, 9)
        app.now += DAY
    assert app.days[0] < every
    assert app.days == list(range(app.days[0], 400, every))
    assert len({task for _, task, _ in app.reports}) == 2
    app.now -= DAY
    spent, lately = telemetry.spent(), sum(day >= 310 for day in app.days)
    assert (spent.total.reports, spent.period.reports) == (len(app.days), lately)
    assert spent.period.epsilon == pytest.approx(lately * app.task.epsilon, rel=1e-5)
    assert spent.total.epsilon == pytest.approx(len(app.days) * app.task.epsilon, rel=1e-5)


def test_phases_differ_between_clients(tmp_path):
    reported = 0
    for client in range(30):
        app = App(tmp_path / str(client), daily(every=2))
        app.open().close()
        reported += len(app.days)
    assert 0 < reported < 30


def test_a_missed_turn_is_not_made_up_and_the_phase_outlasts_opting_out(tmp_path):
    app = App(tmp_path, daily(every=7))
    telemetry = app.open()
    app.live(telemetry, 7)
    [first] = app.days
    telemetry.opt_out()
    app.now = START + (first + 8) * DAY
    telemetry.opt_in()
    app.live(telemetry, 8)
    assert app.days == [first, first + 14]
    assert telemetry.spent().total.reports == 2


@pytest.mark.parametrize(
    "change",
    [
        {"every": 3},
        {"window_seconds": DAY // 4},
        {"window_offset": 7200},
        {"window_seconds": 2 * DAY},
    ],
    ids=str,
)
@pytest.mark.parametrize("order", [1, -1])
def test_an_update_keeps_both_versions_spacing(tmp_path, change, order):
    old, new = [daily(), daily(**change)][::order]
    app = App(tmp_path, old)

    def next_turn():
        count, telemetry = len(app.reports), app.open()
        for _ in range(100):
            telemetry.flush()
            if len(app.reports) > count:
                return app.now
            app.now += DAY / 8
        pytest.fail("it went silent")

    first, app.task = next_turn(), new
    second, third = next_turn(), next_turn()
    for task in old, new:
        assert task.calendar.window_at(second) - task.calendar.window_at(first) >= task.every
    assert new.calendar.window_at(third) - new.calendar.window_at(second) == new.every


@pytest.mark.parametrize("every", [1, 3])
def test_a_backlog_neither_doubles_up_nor_delays_later_turns(tmp_path, every):
    app = App(tmp_path, daily(every=every))
    telemetry = app.open()
    app.live(telemetry, every)
    [first] = app.days
    app.reply = down
    app.live(telemetry, first + 4)
    back, app.reply = app.day, lambda: httpx.Response(202)
    app.live(telemetry, 12)
    assert app.days[1] == back
    assert min(gaps(app.days)) >= every
    assert set(gaps(app.days[2:])) == {every}
    assert all(day % every == first for day in app.days[2:])
    assert telemetry.spent().total.reports == len(app.days)


def test_a_report_over_the_limit_costs_one_turn(tmp_path):
    app = App(tmp_path)
    telemetry, body = app.open(), {"type": "urn:hushcount:problem:over-limit", "retry": True}
    app.reply = lambda: httpx.Response(429, json=body, headers={"Retry-After": "100"})
    assert telemetry.flush().problem == "over-limit"
    app.now, app.reply = app.now + DAY, lambda: httpx.Response(202)
    app.live(telemetry, 3)
    assert (app.days, telemetry.spent().total.reports) == ([1, 2, 3], 3)


def test_a_report_that_grew_old_makes_way_at_once(tmp_path):
    app = App(tmp_path)
    telemetry, app.reply = app.open(), down
    telemetry.flush()
    app.now, app.reply = app.now + 9 * DAY, lambda: httpx.Response(202)
    flushed = telemetry.flush()
    assert (flushed.dropped, flushed.sent, flushed.waiting) == (1, 1, 0)


def test_requests_show_nothing_of_the_values(tmp_path):
    task, seen = discovering(days=3, oprf=True), []
    values = [{}, {"os": "mac", "error": "disk full"}, {"os": math.nan, "note": "x" * 9000, "?": 1}]
    for client, row in enumerate(values):
        app = App(tmp_path / str(client), task)
        app.key = type(app.key)(bytes(32))
        with app.open() as telemetry:
            for _ in range(7):
                for name, value in row.items():
                    telemetry.record(name, value)
                app.live(telemetry, 1)
        seen.append(app.requests)
    assert seen[0] == seen[1] == seen[2]
    assert (app.days, app.discovered()) == (list(range(8)), [None] * 4)


def test_a_run_with_no_turn_makes_no_request(tmp_path):
    app = App(tmp_path)
    app.open().close()
    app.requests.clear()
    app.open().close()
    assert not app.requests


def test_discovery_sees_the_last_text_since_its_own_turn(tmp_path):
    app = App(tmp_path, discovering(days=5))
    telemetry = app.open()
    app.live(telemetry, 1)
    telemetry.record("error", "disk full" + "!" * 10**6)
    app.live(telemetry, 1)
    assert telemetry.recorded("error") is None
    app.live(telemetry, 9)
    assert app.discovered() == [None, (b"disk full".ljust(32, b"!"), 0), None]
    assert app.stored().count(b"disk full") == 1, "only what `sent` shows is left"
    app.live(telemetry, 31)
    assert b"disk full" not in app.stored()
    total = telemetry.spent().total
    assert (total.reports, total.discovery_reports, total.discovery_epsilon) == (42, 9, 18)


def test_discovery_draws_its_metric_whether_or_not_it_is_set(tmp_path):
    app = App(tmp_path, discovering((ERROR, replace(ERROR, name="font", reset=False)), days=1))
    telemetry = app.open()
    telemetry.record("font", "serif")
    app.live(telemetry, 25)
    assert set(app.discovered()) == {None, (b"serif", 1)}


def test_the_background_waits_a_minute_after_start_up_and_in_each_window(tmp_path):
    app = App(tmp_path)
    telemetry = app.open()

    def reports_at(seconds):
        app.now = START + seconds
        telemetry.record("os", "mac")
        telemetry._background.scheduler.tick()
        return len(app.reports)

    times = 3600, 3659, 3660, 9000, DAY, DAY + 59, DAY + 60
    assert list(map(reports_at, times)) == [0, 0, 1, 1, 1, 1, 2]
    app.reply = down
    assert reports_at(2 * DAY + 60) == 2
    tried, app.reply = len(app.requests), lambda: httpx.Response(202)
    assert (reports_at(2 * DAY + 60.1), len(app.requests)) == (2, tried)
    assert reports_at(2 * DAY + 62) == 3


def test_a_cap_on_either_side_stops_the_turns_and_keeps_the_values(tmp_path):
    app = App(tmp_path)
    telemetry, app.collection = app.open(total_epsilon=3.5 * app.task.epsilon), "stopped"
    app.live(telemetry, 3)
    assert (app.days, telemetry.spent().total.reports) == ([], 1)
    app.collection = "open"
    app.live(telemetry, 2)
    telemetry.add("searches", 2)
    app.live(telemetry, 2)
    assert (app.days, telemetry.recorded("searches")) == ([3, 4], 2)


def test_the_current_task_is_asked_for_only_during_a_stop_and_once_a_window(tmp_path):
    app = App(tmp_path)
    telemetry = app.open()

    def methods_of_a_day(collection):
        app.collection, app.requests = collection, []
        telemetry.flush()
        app.live(telemetry, 1)
        return [method for _, method, _, _ in app.requests]

    assert methods_of_a_day("open") == ["POST"]
    assert methods_of_a_day("stopped") == ["POST"]
    assert [methods_of_a_day("stopped") for _ in range(9)] == [["GET"]] * 9
    assert methods_of_a_day("open") == ["GET", "POST"]
    assert methods_of_a_day("open") == ["POST"]
    assert (app.days, telemetry.spent().total.reports) == ([0, 11, 12], 4)


@pytest.mark.parametrize("every", [1, 3])
def test_a_wrong_clock_neither_gains_turns_nor_silences(tmp_path, every):
    app = App(tmp_path, daily(every=every))
    telemetry = app.open()
    app.live(telemetry, every)
    app.now = home = START + app.days[0] * DAY + 3600
    for now in [home - 9 * DAY, home] * 4:
        app.now = now
        telemetry.flush()
    assert len(app.days) == 1
    app.now += 3000 * DAY
    app.live(telemetry, 3 * every)
    assert len(app.days) > 1
    app.now, app.reports = home + 30 * DAY, []
    app.live(telemetry, 6 * every)
    assert len(app.days) >= 3


def test_the_time_since_boot_holds_for_all_of_a_turns_windows(tmp_path, monkeypatch):
    app, uptime = App(tmp_path, daily(every=3)), [0]
    monkeypatch.setattr(Clock, "uptime", lambda _: Uptime("boot", uptime[0]))
    telemetry = app.open()
    app.live(telemetry, 3)
    uptime[0] = 1.5 * DAY
    app.live(telemetry, 3)
    assert len(app.days) == 1
    uptime[0] = 3 * DAY
    app.live(telemetry, 3)
    assert len(app.days) == 2


def test_damage_counts_as_a_turn(tmp_path):
    app = App(tmp_path, daily(every=3))
    with app.open() as telemetry:
        app.live(telemetry, 3)
    app.path.write_bytes(b"")
    telemetry, noticed = app.open(), app.day
    assert telemetry.flush().problem == "state-lost"
    before = len(app.days)
    app.live(telemetry, 6)
    [day] = app.days[before:]
    assert day >= noticed + 3
    assert telemetry.spent().total.epsilon == pytest.approx(len(app.days) * 3, rel=1e-4)
