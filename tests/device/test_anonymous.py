"""An anonymous survey's uploads: nothing links them, and the device alone keeps to one a window."""

import sqlite3
from contextlib import closing

import httpx
import pytest
from apps import DAY, START, App, daily, discovering
from support import frequency_task

import hushcount as hc
from hushcount.device import database
from hushcount.device.clock import Clock, Uptime

HOUR = 3600


class Shuffled(App):
    """Its `now` is the device's clock, which is `ahead` of the shuffler's."""

    def __init__(self, folder, task=None):
        super().__init__(folder, task or daily(anonymous=True))
        self.ahead, self.hears, self.wire, self.windows = 0, True, [], {}
        self.reply = self.accept

    def accept(self):
        window, into = divmod(int(self.now - self.ahead - START), DAY)
        self.windows.setdefault(self.body, window)  # A retry is counted once.
        if not self.hears:
            raise httpx.ReadError("the answer was lost")
        return httpx.Response(202, headers={"Hushcount-Window-Left": str(DAY - into)})

    def handle(self, request):
        self.body = request.content
        self.wire.append((self.now, request.method, request.url, request.headers.raw))
        if request.url.path == "/v1/enrol":
            return httpx.Response(200, json={"token": "lasting-id", "expires_in": 30 * DAY})
        return super().handle(request)

    def headers(self, name):
        return [httpx.Headers(raw).get(name) for *_, raw in self.wire]

    @property
    def counted(self):
        return list(self.windows.values())


def test_two_installs_send_the_same_bytes_for_400_days(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_SETTINGS", ["synchronous = OFF"])  # Or the disk takes minutes.
    task = discovering(days=40, oprf=True, anonymous=True)
    apps = [Shuffled(tmp_path / name, task) for name in "ab"]
    apps[1].key = apps[0].key
    for app, token, system in zip(apps, ["own-token", None], ["mac", "linux"], strict=True):
        for run in range(8):
            with app.open(token=token, release=f"1.{run // 3}") as telemetry:
                telemetry.record("os", system)
                telemetry.record("error", system * run)
                app.live(telemetry, 50)
    assert apps[0].wire == apps[1].wire
    assert apps[0].days == list(range(401))
    assert len(apps[0].discovered()) == 11
    assert set(apps[0].headers("Authorization")) == {None}
    assert set(apps[0].headers("Connection")) == {"close"}
    assert not apps[0].windows.keys() & apps[1].windows.keys()


def test_the_apps_token_is_never_fetched(tmp_path):
    app, calls = Shuffled(tmp_path), []
    assert app.open(token=lambda: calls.append(1)).flush() == hc.Flushed(sent=1)
    assert not calls


@pytest.mark.parametrize("opted_out", [False, True])
def test_turning_anonymous_erases_the_token(tmp_path, opted_out):
    app = Shuffled(tmp_path, daily())
    with app.open(token=None) as telemetry:
        telemetry.flush()
        assert b"lasting-id" in app.stored()
        if opted_out:
            telemetry.opt_out()
    app.task = daily(anonymous=True)
    app.open()
    assert b"lasting-id" not in app.stored()


def test_a_reporter_on_the_same_file_keeps_its_identity(tmp_path):
    app = Shuffled(tmp_path)
    wiring = {"transport": httpx.MockTransport(app.handle), "clock": lambda: app.now}
    for _ in range(3):
        app.open().close()
        reporter = hc.Reporter(
            frequency_task(), "http://127.0.0.1:1", state=app.path, total_epsilon=99, **wiring
        )
        assert (reporter.report("x"), reporter.flush().sent) == ("queued", 1)
        app.now += DAY
    assert [url.path for _, _, url, _ in app.wire].count("/v1/enrol") == 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_waiting_report_never_goes_under_the_other_terms(tmp_path, order):
    old, new = [daily(), daily(anonymous=True)][::order]
    app = Shuffled(tmp_path, old)
    app.hears = False
    assert app.open().flush().waiting == 1
    app.task, app.hears, app.wire = new, True, []
    app.now += DAY
    app.live(app.open(), 3)
    assert {url.path.split("/")[3] for _, _, url, _ in app.wire} == {new.id}
    assert app.counted == [0, 2, 3]


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("ahead", [5 * HOUR, -5 * HOUR])
def test_a_clock_that_is_off_sends_once_in_each_of_the_shufflers_turns(tmp_path, every, ahead):
    app = Shuffled(tmp_path, daily(anonymous=True, every=every))
    app.ahead, app.now = ahead, START + 22 * HOUR
    for _ in range(12 * 4 * every):
        app.open().close()
        app.now += 2 * HOUR
    assert len(app.counted) >= 4
    assert min(b - a for a, b in zip(app.counted, app.counted[1:], strict=False)) == every


def test_nor_does_it_send_twice_as_the_survey_turns_anonymous(tmp_path):
    app = Shuffled(tmp_path, daily())
    app.ahead, app.now = 5 * HOUR, START + 23 * HOUR
    app.open().close()
    app.task = daily(anonymous=True)
    for app.now in START + 25 * HOUR, START + 47 * HOUR:
        app.open().close()
    assert app.counted == [0, 1]


def test_nor_as_it_goes_back_to_tokens(tmp_path):
    app = Shuffled(tmp_path)
    app.ahead, app.now = 5 * HOUR, START + 23 * HOUR
    app.open().close()
    app.task = daily()  # The shuffler has never seen this token, and would take its report.
    for app.now in START + 25 * HOUR, START + 47 * HOUR:
        app.open().close()
    assert app.counted == [0, 1]


def test_a_clock_that_is_set_back_and_then_restored_ends_no_window(tmp_path):
    app = Shuffled(tmp_path)
    for hour, ahead in (23, 5), (11, -7), (25, 5), (47, 5):
        app.now, app.ahead = START + hour * HOUR, ahead * HOUR
        app.open().close()
    assert app.counted == [0, 1]


def test_a_jump_of_the_clock_ends_no_window(tmp_path, monkeypatch):
    app = Shuffled(tmp_path)
    monkeypatch.setattr(Clock, "uptime", lambda _: Uptime("boot", app.now - app.ahead))
    app.ahead, app.now = -5 * HOUR, START + 23 * HOUR
    app.open().close()
    app.now += 2 * HOUR  # Its own window has really ended.
    for _ in range(3):
        app.now, app.ahead = app.now + DAY, app.ahead + DAY
        app.open().close()
    assert app.counted == [1]
    app.now += DAY
    app.open().close()
    assert app.counted == [1, 2]


def test_a_clock_that_was_far_ahead_does_not_silence_it(tmp_path):
    app = Shuffled(tmp_path)
    app.now, app.ahead = app.now + 900 * DAY, 900 * DAY
    app.open().close()
    app.now, app.ahead = app.now - 900 * DAY, 0
    app.live(app.open(), 5)
    assert app.counted[-2:] == [3, 4]


@pytest.mark.parametrize("end", ["retried", "expired", "erased", "damaged"])
def test_a_lost_acknowledgement_gives_no_second_report(tmp_path, end):
    app = Shuffled(tmp_path)
    app.ahead, app.now, telemetry = 12 * HOUR, START + 23 * HOUR, app.open()
    if end == "expired":  # Only its last attempt arrives.
        app.reply = lambda: httpx.Response(429)
        telemetry.flush()
        app.now, app.reply = app.now + 7 * DAY - HOUR, app.accept
    app.hears = False
    assert telemetry.flush().waiting == 1
    if end == "erased":
        telemetry.opt_out()
        telemetry.opt_in()
    elif end == "damaged":
        app.path.write_bytes(b"")
        telemetry.flush()
    app.hears = True
    for _ in range(20):
        app.now += 2 * HOUR
        telemetry.flush()
    assert len(set(app.counted)) == len(app.counted) >= 2


def test_a_flood_at_the_shuffler_keeps_the_report(tmp_path):
    app = Shuffled(tmp_path)
    body = {"type": "urn:hushcount:problem:anonymous-limit", "retry": True}
    app.reply = lambda: httpx.Response(429, json=body, headers={"Retry-After": "600"})
    flushed = app.open().flush()
    assert (flushed.waiting, flushed.problem, flushed.retry_in >= 600) == (1, "anonymous-limit", 1)
    refused, app.reply, app.now = app.body, app.accept, app.now + HOUR
    app.live(app.open(), 2)
    assert (app.windows[refused], app.counted) == (0, [0, 1])


def test_a_damaged_embargo_stops_no_report(tmp_path):
    app = Shuffled(tmp_path)
    app.live(app.open(), 1)
    with closing(sqlite3.connect(app.path)) as sql, sql:
        sql.execute("UPDATE series SET embargo = '[1, {}'")
    assert app.open().flush().sent == 1
