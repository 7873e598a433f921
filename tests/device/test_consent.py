"""When a client is off, what it tells the user, and where it keeps its state."""

import os
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace

import httpx
import pytest
from apps import DAY, METRICS, App, daily, discovering, opened
from deployments import wait_until
from support import ANALYZER
from surveys import survey

import hushcount as hc
from hushcount.device import background, lazy
from hushcount.device.protocol.metrics import Boolean, Choice, Event, Members, Number
from hushcount.device.state import file

ASKING = discovering(consent="opt-in")


def use(app, **settings):
    """Three days of an app's life."""
    with app.open(**settings) as telemetry:
        for _ in range(3):
            telemetry.record("note", "private")
            telemetry.record("error", "private")
            telemetry.add("runs")
            assert telemetry.flush() == hc.Flushed(problem="opted-out")
            app.now += DAY
        assert (telemetry.recorded(), telemetry.sent()) == ({}, [])
        telemetry.spent()
    return telemetry


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize(
    ("why", "consent", "words"),
    [
        ("undecided", "undecided", "until the user opts in"),
        ("opted out", "off", "opted out"),
        ("DO_NOT_TRACK", "off", "DO_NOT_TRACK"),
    ],
)
def test_an_install_that_is_off_asks_and_stores_nothing(
    tmp_path, monkeypatch, threaded, why, consent, words
):
    app = App(tmp_path / "folder", ASKING if why == "undecided" else discovering())
    if why == "opted out":
        app.open().opt_out()
    elif why == "DO_NOT_TRACK":
        monkeypatch.setenv(why, "1")
    telemetry = use(app, background=threaded, token=None)
    assert (telemetry.consent, telemetry.opted_out) == (consent, why == "opted out")
    assert words in telemetry.problem
    assert not app.requests
    assert b"private" not in app.stored()
    assert app.path.parent.exists() == (why == "opted out")


def test_opting_in_starts_from_nothing_and_lasts(tmp_path):
    app = App(tmp_path, ASKING)
    telemetry, other = app.open(), app.open()
    telemetry.add("runs", 5)
    telemetry.opt_in()
    telemetry.add("runs")
    assert (telemetry.flush().sent, telemetry.recorded(), telemetry.problem) == (
        2,
        {"runs": 1},
        None,
    )
    assert [each.consent for each in (telemetry, other, app.open())] == ["on"] * 3
    other.opt_out()
    assert [each.consent for each in (telemetry, other, app.open())] == ["off"] * 3
    app.open().opt_in()
    assert telemetry.consent == "on"


def test_a_running_app_hears_of_a_choice_made_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "_SAVE_SECONDS", 0)
    app = App(tmp_path, daily(consent="opt-in", window_seconds=1))
    with app.open(background=True) as running:
        app.open().opt_in()
        wait_until(lambda: running.record("os", "mac") or app.open().recorded("os"), 30)


@pytest.mark.parametrize("choice", ["on", "off"])
def test_an_install_keeps_its_ways_when_the_survey_starts_to_ask(tmp_path, choice):
    app = App(tmp_path)
    with app.open() as telemetry:
        if choice == "off":
            telemetry.opt_out()
    app.task, app.now = daily(consent="opt-in"), app.now + DAY
    with app.open() as telemetry:
        assert (telemetry.consent, telemetry.opted_out) == (choice, choice == "off")
    assert app.days == ([0, 1] if choice == "on" else [])


def test_another_surveys_file_is_no_consent(tmp_path):
    app = App(tmp_path, daily(name="other"))
    app.open().opt_in()
    app.task = ASKING
    assert (use(app).consent, app.open().consent, app.requests) == ("undecided", "undecided", [])
    assert b"private" not in app.stored()


def test_nor_is_another_surveys_change_of_mind(tmp_path):
    app = App(tmp_path, daily(name="other"))
    other = app.open()
    other.opt_out()
    app.task = ASKING
    assert use(app).consent == "off"
    other.opt_in()
    assert app.open().consent == "undecided"


@pytest.mark.parametrize("declines", [False, True])
def test_nor_is_having_opened_the_file_while_it_was_opted_out(tmp_path, declines):
    asking = daily(consent="opt-in", anonymous=True)
    app = App(tmp_path, daily(name="other"))
    other = app.open()
    other.opt_out()
    app.task = asking
    with app.open() as telemetry:
        if declines:
            telemetry.opt_out()
    other.opt_in()
    assert (use(app).consent, app.requests) == ("undecided", [])


def test_an_opt_out_is_stored_by_a_python_that_lacks_sqlite(tmp_path, monkeypatch):
    app = App(tmp_path, daily())
    with app.open() as telemetry:
        telemetry.record("note", "private")
    with monkeypatch.context() as patch:
        patch.setattr(lazy, "_loaded", set())
        patch.setitem(sys.modules, "hushcount.device.scheduler", None)
        telemetry = app.open()
        telemetry.opt_out()
        assert (telemetry.consent, telemetry.opted_out) == ("off", True)
    assert app.open().consent == "off"
    assert b"private" not in app.stored()


def test_consent_outlasts_damage_and_damage_is_no_consent(tmp_path):
    app = App(tmp_path, ASKING)
    app.path.write_bytes(b"garbage" * 99)
    assert use(app).consent == "undecided"
    app.open().opt_in()
    app.path.write_bytes(b"garbage" * 99)
    assert app.open().consent == "on"


@pytest.mark.parametrize(
    ("variable", "value", "settings", "consent"),
    [
        ("DO_NOT_TRACK", "true", {"strict": True}, "off"),
        ("DO_NOT_TRACK", "0", {}, "on"),
        ("DO_NOT_TRACK", "", {}, "on"),
        ("CI", "true", {"background": True}, "off"),
        ("CI", "False", {"background": True}, "on"),
        ("CI", "true", {"background": True, "strict": True}, "on"),
        ("CI", "true", {}, "on"),
    ],
)
def test_the_environment_is_heeded_and_not_stored(
    tmp_path, monkeypatch, variable, value, settings, consent
):
    app = App(tmp_path, daily(consent="opt-in"))
    monkeypatch.setenv(variable, value)
    with app.open(**settings) as telemetry:
        telemetry.opt_in()
        telemetry.add("runs")
        assert (telemetry.consent, telemetry.opted_out) == (consent, False)
    assert bool(app.requests) == (consent == "on")
    monkeypatch.delenv(variable)
    assert (app.open().consent, app.open().recorded("runs")) == ("on", 1 if app.requests else None)


def test_under_do_not_track_a_user_can_still_look_and_erase(tmp_path, monkeypatch):
    app = App(tmp_path)
    with app.open() as telemetry:
        telemetry.record("note", "private")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    telemetry = app.open()
    assert (len(telemetry.sent()), telemetry.spent().total.reports) == (1, 1)
    telemetry.opt_out()
    assert (app.open().opted_out, b"private" in app.stored()) == (True, False)


def test_a_reporter_heeds_do_not_track(device, monkeypatch):
    device.open().report("x")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    for path in device.path, device.path.with_name("new"):
        reporter = device.open(state=path)
        assert (reporter.report("x"), reporter.flush().problem) == ("opted_out", "opted-out")
        assert (reporter.opted_out, "DO_NOT_TRACK" in reporter.problem) == (False, True)
    assert (device.bodies, device.asked, path.exists()) == ([], 0, False)
    with pytest.raises(hc.TaskError, match="use Telemetry"):
        device.open(daily())
    monkeypatch.delenv("DO_NOT_TRACK")
    assert device.open().flush().sent == 1


def test_sent_lists_the_last_thirty_uploads_until_an_opt_out(tmp_path):
    app = App(tmp_path, discovering(days=33, oprf=True))
    telemetry = app.open(release="1.2")
    app.live(telemetry, 1)
    blank = telemetry.sent()[1]
    assert blank.pop("summary").endswith(" UTC it sent a blank, in place of a text.")
    assert blank == {
        "time": app.now - DAY,
        "kind": "discovery",
        "release": None,
        "check_in": None,
        "metric": None,
        "text": None,
    }
    telemetry.record("error", "disk full")
    app.live(telemetry, 35)
    sent = app.open().sent()
    posted = [when for when, _, path, _ in app.requests if path.endswith("/reports")]
    assert [upload["time"] for upload in sent] == posted[-30:]
    assert [(x["metric"], x["text"]) for x in sent if "text" in x] == [("error", "disk full")]
    assert any(x["summary"].endswith("the exact text of error: 'disk full'.") for x in sent)
    assert f"may be false: {sent[-1]['answer'][0]!r}" in sent[-1]["summary"]
    assert (sent[-1]["kind"], sent[-1]["release"]) == ("answer", "1.2")
    assert sent[-1]["check_in"].startswith("release=1.2, new=0")
    telemetry.opt_out()
    telemetry.opt_in()
    assert (telemetry.sent(), b"disk full" in app.stored()) == ([], False)


def test_sent_lists_what_left_the_device_and_each_report_once(tmp_path):
    app, counts = App(tmp_path), []
    telemetry = app.open()
    for outcome in httpx.ConnectError("down"), httpx.ReadError("lost"), httpx.Response(202):

        def reply(outcome=outcome):
            if isinstance(outcome, Exception):
                raise outcome
            return outcome

        app.reply, app.now = reply, app.now + 60
        telemetry.flush()
        counts.append(len(telemetry.sent()))
    assert counts == [0, 1, 1]


def test_problem_tells_a_later_run_of_a_failed_upload_and_of_slips(tmp_path):
    app = App(tmp_path)
    app.reply = lambda: httpx.Response(503)
    app.open().close()
    telemetry = app.open()
    assert "its last upload failed" in telemetry.problem
    app.reply, app.now = lambda: httpx.Response(202), app.now + 3600
    assert (telemetry.flush().sent, telemetry.problem) == (1, None)
    telemetry.record("no such metric", 1)
    assert "ignored some calls as mistakes, for a name that is no metric;" in telemetry.problem


def test_problem_names_the_cause_of_this_runs_failed_or_refused_upload(tmp_path):
    app = App(tmp_path)
    telemetry = app.open()
    unknown = {"type": "urn:hushcount:problem:unknown-task", "retry": False}
    for reply, words in [
        (httpx.Response(502), "its last upload failed (http-502): the shuffler is stopped"),
        (httpx.Response(404, json=unknown), "ship the survey.json of the deployment at that URL"),
    ]:
        app.reply, app.now = lambda reply=reply: reply, app.now + 3600
        for _ in range(2):  # The second tries nothing.
            telemetry.flush()
            assert words in telemetry.problem
    app.reply, app.now = lambda: httpx.Response(202), app.now + 2 * 86_400
    assert (telemetry.flush().sent, telemetry.problem) == (1, None)


def test_sent_shows_the_randomized_answer_that_the_analyzer_reads(tmp_path):
    app = App(tmp_path, daily(METRICS[1:2], epsilon=0.1))
    telemetry = app.open()
    telemetry.record("os", "mac")
    app.live(telemetry, 30)
    cells = "linux", "mac", "other", "unset"
    for upload, (*_, report) in zip(telemetry.sent(), app.reports, strict=True):
        packed = opened(ANALYZER, app.task, "analyzer", report)[2]
        assert upload["question"] == ["os"]
        assert upload["answer"] == [f"os: {cells[packed & 3]}", f"os: {cells[packed >> 2]}"]


SYNC = Event(name="m", values=("push",), max=4, edges=("0", "10"), unit="ms")


@pytest.mark.parametrize(
    ("metric", "group", "value", "words"),
    [
        (Boolean(name="m"), (0,), True, "m: true"),
        (Choice(name="m", values=("a",)), (0,), "b", "m: other"),
        (Choice(name="m", values=("a",)), (0,), None, "m: unset"),
        (Number(name="m", edges=("0", "5"), unit="s"), (0,), 5, "m: 0 to 5 s, rounded up"),
        (Number(name="m", edges=("0", "5"), default="0"), (0,), 9, "m: over 5"),
        (Number(name="m", edges=("0", "5")), (0,), -1, "m: under 0"),
        (Members(name="m", values=("a", "b"), max=1), (0,), "b", "m: has b"),
        (Members(name="m", values=("a",), max=1), (0,), [], "m: no member drawn"),
        (Members(name="m", values=("a",)), (0, 1), "z", "m: lacks a; m: has an unlisted member"),
        (SYNC, (0, 1, 2), 0, "m: count about 1; m: amount 0 to 10 ms, rounded down; m: kind push"),
    ],
)
def test_each_type_of_cell_is_put_in_words(tmp_path, metric, group, value, words):
    app = App(tmp_path, survey((metric,), [group], epsilon=20))
    telemetry = app.open(strict=True)
    telemetry.event("m", "push", value) if metric is SYNC else telemetry.record("m", value)
    telemetry.flush()
    assert telemetry.sent()[0]["answer"] == [words]


def test_a_text_is_shown_only_as_its_randomized_hashes(tmp_path):
    app = App(tmp_path, daily(METRICS[-1:], hashed=(8, 2, 3)))
    with app.open() as telemetry:
        telemetry.record("note", "private")
    row, bitmap = opened(ANALYZER, app.task, "analyzer", app.reports[0][2])[2:]
    expected = [f"note: hash number {row} is {at}" for at in range(8) if bitmap >> at & 1]
    assert telemetry.sent()[0]["answer"] == expected


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in "XDG_STATE_HOME", "LOCALAPPDATA":
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "home"


@pytest.mark.parametrize(
    ("platform", "variables", "folder"),
    [
        ("linux", {}, ".local/state"),
        ("linux", {"XDG_STATE_HOME": "{}/xdg"}, "xdg"),
        ("linux", {"XDG_STATE_HOME": "relative"}, ".local/state"),
        ("darwin", {"XDG_STATE_HOME": "{}/xdg"}, "Library/Application Support"),
        ("win32", {"LOCALAPPDATA": "{}/Local"}, "Local"),
    ],
)
def test_the_state_goes_in_the_platforms_folder(home, monkeypatch, platform, variables, folder):
    app = App(home)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        for name, value in variables.items():
            patch.setenv(name, value.format(home))
        app.open(state=None)
    assert list(home.parent.rglob("telemetry")) == [
        home / folder / "hushcount/app-c96e70cf/telemetry"
    ]


def test_any_name_has_a_folder_of_its_own(home):
    names = [
        "../../up",
        "/",
        "..",
        "a/b",
        "a\\b",
        "A:B",
        "NUL",
        "日本語",
        "~",
        "é" * 100,
        "x" * 100,
    ]
    for name in names:
        assert App(home, replace(daily(), name=name)).open(state=None).problem is None
    found = list(home.parent.rglob("telemetry"))
    assert {path.parent.parent for path in found} == {home / ".local/state/hushcount"}
    assert len({path.parent.name.lower() for path in found}) == len(names)


def break_state(fault, app, monkeypatch):
    """The settings with which the state cannot be used."""
    if fault == "folder":
        app.path.mkdir()
    elif fault == "file above":
        app.path.touch()
        return {"state": app.path / "state"}
    elif fault in ("newer", "foreign"):
        if fault == "newer":
            app.open()
        with closing(sqlite3.connect(app.path)) as sql:
            sql.execute("PRAGMA user_version = 99" if fault == "newer" else "CREATE TABLE t (x)")
    elif fault in ("full", "read-only"):
        app.open()
        pragma, real = "query_only = ON", file.open_database
        if fault == "full":
            pragma = "max_page_count = 1"
            app.path.with_name("state-new").touch()
            app.path.write_bytes(b"")
            connect = sqlite3.connect
            monkeypatch.setattr(
                sqlite3,
                "connect",
                lambda *x, **y: connect(*x, **y).execute(f"PRAGMA {pragma}").connection,
            )
        else:
            monkeypatch.setattr(
                file, "open_database", lambda x: [db := real(x), db.rows(f"PRAGMA {pragma}")][0]
            )
    elif fault == "no home":
        monkeypatch.setattr(os.path, "expanduser", os.fspath)
        return {"state": None}
    elif fault == "no current folder":
        app.path.mkdir()
        monkeypatch.chdir(app.path)
        app.path.rmdir()
        return {"state": "state"}
    return {}


FAULTS = {
    "folder": "name a file",
    "file above": "cannot use",
    "newer": "upgrade hushcount",
    "foreign": "name another",
    "full": "full",
    "read-only": "readonly",
    "no home": "no home folder",
    "no current folder": "folder is gone",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_state_that_cannot_be_used_only_makes_it_quiet(home, monkeypatch, fault):
    app = App(home.parent)
    settings = break_state(fault, app, monkeypatch)
    with pytest.raises(hc.FileError, match=FAULTS[fault]):
        app.open(strict=True, **settings)
    with app.open(background=True, **settings) as telemetry:
        telemetry.add("runs")
        assert (telemetry.flush().problem, telemetry.consent) == ("storage", "on")
        assert FAULTS[fault] in telemetry.problem
        assert (telemetry.sent(), telemetry.spent().total.reports) == ([], 0)
        telemetry.opt_out()
        assert telemetry.consent == "off"
        is_saved = app.open(**settings).consent == "off"
        assert ("could not be saved" in telemetry.problem) != is_saved
    assert not app.requests
    assert not (home.parent / "~").exists()


def test_a_quiet_client_recovers_with_its_values(tmp_path):
    app = App(tmp_path)
    app.path.mkdir()
    telemetry = app.open()
    telemetry.add("runs")
    app.path.rmdir()
    assert (telemetry.flush().sent, telemetry.problem, app.open().recorded("runs")) == (1, None, 1)


def test_a_corrupt_file_is_quiet_for_a_window(tmp_path):
    app = App(tmp_path)
    app.path.write_bytes(b"garbage" * 99)
    telemetry = app.open()
    assert "damaged" in telemetry.problem
    app.live(telemetry, 2)
    assert (app.days, telemetry.problem) == ([1], None)


def test_a_choice_that_cannot_be_stored_says_why(tmp_path):
    app = App(tmp_path, ASKING)
    app.path.mkdir()
    telemetry = app.open()
    telemetry.opt_in()
    assert (telemetry.consent, "name a file" in telemetry.problem) == ("undecided", True)


@pytest.mark.parametrize("state", [5, b"bytes", "a\0b"])
def test_a_programmers_mistake_raises_even_when_off(tmp_path, monkeypatch, state):
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    with pytest.raises(hc.ParameterError, match="state must be"):
        App(tmp_path).open(state=state)
