"""The release and the check-in beside a `Telemetry`'s uploads."""

import random
import shutil
from decimal import Decimal
from pathlib import Path

import httpx
import pytest
from apps import DAY, METRICS, START, App, daily, discovering
from packaging.version import Version

import hushcount as hc
from hushcount.device.database import Database
from hushcount.device.protocol.check_in import CHECK_IN, RELEASE
from hushcount.device.report import turn
from hushcount.device.state.schema import KIND, MIGRATIONS

RELEASED = Path(__file__).parents[1] / "product/stored/v2/deployment"
MONDAY = START + 3 * DAY + 3600  # 7 October 2024.
NEW, AGAIN = "new=1, month=1, week=1, age=0", "new=0, month=0, week=0"
REFUSED = {"type": "urn:hushcount:problem:unknown-task", "retry": False}


class Install(App):
    def __init__(self, folder, task=None):
        super().__init__(folder, task)
        self.now, self.headers = MONDAY, []

    def handle(self, request):
        self.headers.append(dict(request.headers))
        return super().handle(request)

    def said(self, header):
        return [headers.get(header.lower()) for headers in self.headers]

    def run(self, day, release=None):
        self.now = MONDAY + day * DAY
        self.open(release=release).close()

    def failing(self, failure):
        def reply():
            if isinstance(failure, BaseException):
                raise failure
            return failure

        self.reply = reply

    def mended(self):
        self.reply = lambda: httpx.Response(202)


@pytest.fixture
def app(tmp_path):
    return Install(tmp_path)


def save(telemetry):
    """What the background thread does with new values, every few seconds."""
    telemetry._background.scheduler.store.save()


class Unspellable:
    def __str__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    ("given", "public"),
    [
        *[(x, "1.10.0") for x in ("v1.10.0.7", Version("1.10.0"), (1, 10, 0))],
        *[(x, "dev") for x in ("alice's build", "1.2+g1f", "", 1.10, b"1", True, Unspellable())],
        (Decimal("1.10"), "1.10"),
        (7, "7"),
    ],
)
def test_only_a_version_leaves_the_device(app, given, public):
    app.run(0, given)
    app.run(1, given)
    assert app.said(RELEASE) == [None, public]
    assert app.said(CHECK_IN) == [f"release={public}, {x}" for x in (NEW, AGAIN)]


def test_a_float_is_refused_when_strict(app):
    with pytest.raises(hc.ParameterError, match="must be text"):
        app.open(release=1.10, strict=True)


def test_discovery_has_neither(tmp_path):
    app = Install(tmp_path, discovering(days=1))
    app.run(0, "1")
    app.run(1, "1")
    assert app.said(RELEASE) == [None, None, "1", None]
    assert [bool(x) for x in app.said(CHECK_IN)] == [True, False] * 2


@pytest.mark.parametrize("other", ["1", None])
def test_a_run_of_another_release_unnames_the_span_even_if_it_is_killed_at_once(app, other):
    app.run(0, "2")
    app.run(1, "2")
    app.open(release=other)
    app.run(2, "2")
    app.run(3, "2")
    assert app.said(RELEASE) == [None, "2", None, "2"]


def test_a_report_keeps_its_release_and_the_check_in_has_the_uploaders(app):
    app.run(0, "1")
    app.failing(httpx.ConnectError("down"))
    app.run(1, "1")
    app.mended()
    app.run(7, "2")
    assert app.said(RELEASE) == [None, "1", "1"]
    assert app.said(CHECK_IN)[2] == "release=2, new=0, month=0, week=1, age=1"


def test_an_old_run_that_lives_on_neither_taints_a_named_span_nor_shows_in_its_name(
    app, monkeypatch
):
    taken, report_of = [], turn.report_of
    monkeypatch.setattr(turn, "report_of", lambda *x: taken.append(x[1]) or report_of(*x))
    old = app.open(release="1")
    old.record("note", "a-secret")
    save(old)
    app.run(0, "2")
    old.add("searches", 5)
    old.record("note", None)
    save(old)
    assert b"a-secret" not in app.stored()
    assert old.recorded() == {"searches": 5}
    app.run(1, "2")
    old.close()
    app.run(2, "2")
    assert [(x.values, x.release) for x in taken[1:]] == [({}, "2"), ({"searches": 5}, None)]


def test_the_same_runs_make_the_same_requests_whatever_they_record(tmp_path):
    survey = discovering(days=1)

    def requests(values):
        app, draw = Install(tmp_path / str(len(values)), survey), random.Random(1)
        alive, fates = [], set()
        for step in range(30):
            app.now += draw.choice([60, DAY / 2, DAY, 3 * DAY])
            release = draw.choice([str(step // 15)] * 9 + [None])
            alive.append(app.open(release=release))
            for telemetry in alive:
                for name, value in values.items():
                    telemetry.record(name, value)
                save(telemetry)
            fate = draw.choice(["closed"] * 5 + ["killed", "lives"])
            fates.add(fate)
            if fate != "lives":
                ended = alive.pop()
                if fate == "closed":
                    ended.close()
            if alive and draw.random() < 0.2:
                alive.pop(0).flush()
        return app.requests, app.headers, app.said(RELEASE), fates

    empty = requests({})
    assert requests({"os": "mac"}) == requests({"searches": 9, "error": "disk"}) == empty
    assert set(empty[2]) == {None, "0", "1"} and len(empty[3]) == 3


def test_a_retry_works_its_check_in_out_again(app):
    app.run(0)
    app.failing(httpx.ReadTimeout("lost"))
    app.run(6)
    app.mended()
    app.run(7)
    app.run(8)
    assert app.said(CHECK_IN) == [NEW, AGAIN, "new=0, month=0, week=1, age=1", AGAIN]


@pytest.mark.parametrize("end", ["expiry", "refusal", "opt-out"])
@pytest.mark.parametrize(
    ("failure", "counted"),
    [
        (httpx.ReadTimeout("lost"), True),
        (httpx.Response(504), True),
        (SystemExit(), True),
        (httpx.ConnectError("offline"), False),
        (httpx.Response(429), False),
    ],
)
def test_a_report_that_ends_unacknowledged_is_new_again_only_if_it_cannot_have_arrived(
    app, failure, counted, end
):
    app.failing(failure)
    app.run(0)
    if end == "refusal":
        app.reply = lambda: httpx.Response(404, json=REFUSED)
        app.run(0.5)
    elif end == "opt-out":
        with app.open() as telemetry:
            telemetry.opt_out()
            telemetry.opt_in()
    app.mended()
    app.run(8 if end == "expiry" else 1)
    later = "new=0, month=0, week=1, age=older" if end == "expiry" else AGAIN
    assert (len(app.reports), app.said(CHECK_IN)[-1]) == (1, later if counted else NEW)


def test_an_upload_that_crosses_midnight_uses_up_the_week_in_which_it_may_arrive(app):
    def slowly():
        app.now += 7200
        return httpx.Response(202)

    app.run(-1)
    app.reply = slowly
    app.run(6.9)
    app.mended()
    app.run(9)
    assert app.said(CHECK_IN)[1:] == ["new=0, month=0, week=1, age=1", AGAIN]


def test_two_runs_that_send_one_report_agree(app):
    def meanwhile():
        app.mended()
        other.flush()
        return httpx.Response(504)

    other, app.reply = app.open(), meanwhile
    app.run(0)
    app.run(7)
    assert app.said(CHECK_IN) == [NEW, NEW, "new=0, month=0, week=1, age=1"]
    assert app.reports[0][2] != app.reports[1][2]


def test_opting_out_and_in_or_a_new_survey_version_counts_nothing_again(app):
    app.run(0, "1")
    with app.open(release="1") as telemetry:
        telemetry.opt_out()
        telemetry.opt_in()
    app.run(1, "1")
    app.task = daily(METRICS[:2])
    app.run(2, "1")
    assert app.said(CHECK_IN) == [f"release=1, {x}" for x in (NEW, AGAIN, AGAIN)]
    assert app.said(RELEASE) == [None, None, "1"]


@pytest.mark.parametrize("lose", [Path.unlink, lambda path: path.write_bytes(b"junk" * 99)])
def test_a_lost_file_is_an_older_install_that_has_been_counted_this_week(app, lose):
    app.run(0, "1")
    lose(app.path)
    for day in 1, 2, 7:
        app.run(day, "1")
    said = [x.removeprefix("release=1, ") for x in app.said(CHECK_IN)]
    assert (set(said[1:-1]), said[-1]) == ({AGAIN}, "new=0, month=0, week=1, age=older")
    assert app.said(RELEASE)[1] is None


def test_a_released_file_is_an_older_install_with_its_values(tmp_path):
    app = Install(tmp_path, hc.Task.load(RELEASED / "app/survey.json"))
    shutil.copyfile(RELEASED / "telemetry.sqlite", app.path)
    with app.open(release="2") as telemetry:
        values = {"dark": True, "os": "日本", "startup": 12, "plugins": {"git"}, "error": "c"}
        assert telemetry.recorded() == values
    app.run(1, "2")
    app.run(2, "2")
    said = [x for x in app.said(CHECK_IN) if x]
    assert said[:2] == ["release=2, new=0, month=1, week=1, age=older", f"release=2, {AGAIN}"]
    assert [x for x in app.said(RELEASE) if x] == ["2"] * (len(said) - 1)


def test_a_client_from_before_releases_can_put_nothing_into_a_span(app):
    app.run(0, "2")
    with pytest.raises(hc.FileError, match="upgrade hushcount"):
        Database(app.path, KIND, MIGRATIONS[:6])
