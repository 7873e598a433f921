"""What `sent()`, `problem` and the constructor tell a newcomer whose reports do not arrive."""

import httpx
import pytest
from apps import DAY, App, daily

import hushcount as hc
from hushcount.device.report.readable import summary_of


def refusal(status, name, retry):
    return httpx.Response(status, json={"type": f"urn:hushcount:problem:{name}", "retry": retry})


@pytest.mark.parametrize(
    ("reply", "later", "days", "words"),
    [
        (httpx.Response(202), None, 0, "UTC it sent an answer"),
        (refusal(404, "unknown-task", False), None, 0, "but the server refused it;"),
        (httpx.Response(502), None, 0, "but is still waiting to be accepted;"),
        (httpx.Response(502), httpx.Response(202), 0.1, "UTC it sent an answer"),
        (httpx.Response(502), httpx.Response(202), 8, "but was given up with no word"),
    ],
)
def test_a_summary_says_what_became_of_the_report(tmp_path, reply, later, days, words):
    app = App(tmp_path)
    app.reply = lambda: reply
    app.open().flush()
    if later:
        app.reply, app.now = lambda: later, app.now + days * DAY
        app.open().flush()
    upload = app.open().sent()[0]
    assert words in upload["summary"]
    assert set(upload) == {"summary", "time", "kind", "release", "check_in", "question", "answer"}


@pytest.mark.parametrize(
    ("check_in", "words"),
    [
        ("release=2, new=1, month=1, week=1, age=0", "the app is at release 2; this is the inst"),
        ("new=0, month=0, week=0", "this is not the first report of the week or of the month."),
        ("new=0, month=1, week=0", "this is the first report of the month, but not of the week."),
        ("new=0, month=0, week=1, age=1", "but not of the month; the install is 1 week old."),
        ("new=0, month=1, week=1, age=older", "and of the month; the install is over 12 weeks"),
    ],
)
def test_a_summary_puts_ranges_and_headers_in_words(check_in, words):
    answer = ["m: 0 to 5 s, rounded up; n: amount -2 to -1, rounded down"]
    summary = summary_of({"answer": answer, "release": "1", "check_in": check_in}, "accepted")
    assert "0 to 5 s (averages use the higher number); n: amount -2 to -1 (averages use" in summary
    assert "exact facts: the answer is about release 1; " in summary
    assert words in summary


@pytest.mark.parametrize(
    ("reply", "fix"),
    [
        (httpx.Response(400), "use https://"),
        (httpx.Response(301), "give the final URL"),
        (httpx.Response(404), "must be the shuffler's"),
        (httpx.Response(503), "start it"),
        (httpx.Response(418), "hushcount check"),
        (refusal(401, "missing-token", False), "the shuffler refuses the token"),
        (refusal(429, "anonymous-limit", True), "anonymous_per_address"),
    ],
)
def test_a_failed_upload_has_a_fix_in_this_run_and_the_next(tmp_path, reply, fix):
    app = App(tmp_path, daily(anonymous=True))
    app.reply, telemetry = lambda: reply, app.open()
    telemetry.flush()
    assert fix in telemetry.problem
    assert app.open().problem == telemetry.problem


@pytest.mark.parametrize("name", ["missing-evil", "install-evil"])
def test_no_words_of_a_servers_reach_the_problem(tmp_path, name):
    app = App(tmp_path)
    app.reply, telemetry = lambda: refusal(503, name, True), app.open()
    telemetry.flush()
    for problem in telemetry.problem, app.open().problem:
        assert problem.startswith("A report is waiting") and "evil" not in problem
    assert "evil" not in str(telemetry.sent())


def test_a_report_that_is_refused_as_malformed_is_a_problem(tmp_path):
    app = App(tmp_path)
    app.reply, telemetry = lambda: refusal(400, "wrong-length", False), app.open()
    telemetry.flush()
    assert "was dropped, because the shuffler found it malformed" in telemetry.problem


def test_a_wrong_or_missing_survey_names_the_file_to_ship(tmp_path):
    path = tmp_path / "metrics.toml"
    with pytest.raises(hc.FileError, match=r"cannot read .*app/survey\.json.*package data"):
        hc.Telemetry(path, "http://127.0.0.1:1")
    path.write_text('name = "tidy"\n[metrics.os]\n')
    for given in path, path.read_text():
        with pytest.raises(hc.TaskError, match=r"not a task; ship the deployment's app/survey"):
            hc.Telemetry(given, "http://127.0.0.1:1")
