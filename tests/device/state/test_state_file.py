import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from support import discovery_task
from surveys import survey

import hushcount as hc
from hushcount.device.state import file


def execute(path, statement):
    with closing(sqlite3.connect(path)) as sql, sql:
        return sql.execute(statement).fetchall()


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "garbage": lambda path: path.write_bytes(b"garbage" * 999),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "pages": lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(20_480, b"\xff")),
    "rows": lambda path: execute(path, "DELETE FROM series"),
    "ledger": lambda path: execute(path, "DELETE FROM ledger"),
    "table": lambda path: execute(path, "DROP TABLE series"),
    "zeroed": lambda path: execute(path, "UPDATE series SET spent_micro = 0, used = 0"),
}


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_lost_record_costs_the_window(device, damage, restart):
    reporter = device.open()
    reporter.report("x")
    DAMAGE[damage](device.path)
    reporter = device.open() if restart else reporter
    assert (reporter.report("x"), reporter.flush().problem) == ("state_lost", "state-lost")
    assert device.open().report("x") == "state_lost"
    device.now += 100
    assert (reporter.report("x"), reporter.flush().problem) == ("queued", None)
    assert reporter.spent_epsilon == 6


@pytest.mark.parametrize("note", [b"", b"999000000 1", b"\xff" * 99])
def test_a_damaged_note_of_the_total_costs_nothing(device, note):
    device.open().report("x")
    device.path.with_name("state.sqlite-spent").write_bytes(note)
    device.now += 100
    assert (device.open().report("x"), device.open().spent_epsilon) == ("queued", 6)


def test_deleting_the_file_starts_afresh(device):
    device.open().report("x")
    device.path.unlink()
    assert (device.open().report("x"), device.open().spent_epsilon) == ("queued", 3)


def test_the_file_is_opened_once_for_each_thing_that_must_be_stored(device, monkeypatch):
    reporter, opened, real = device.open(), [], file.open_database
    monkeypatch.setattr(file, "open_database", lambda path: opened.append(path) or real(path))
    assert (reporter.report("x"), len(opened)) == ("queued", 1)
    assert (reporter.flush().sent, len(opened)) == (1, 4)


@pytest.mark.parametrize("change", ["deleted", "restored", "replaced"])
def test_a_running_reporter_notices_another_file(device, tmp_path, change):
    reporter, other = device.open(), tmp_path / "other"
    shutil.copy(device.path, other) if change == "restored" else device.open(state=other)
    reporter.report("x")
    device.path.unlink() if change == "deleted" else other.replace(device.path)
    assert (reporter.report("x"), reporter.spent_epsilon) == ("state_lost", 3)


def test_a_crash_while_the_file_is_made_loses_nothing(device, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(file, "open_database", lambda path: (Path(path).touch(), sys.exit()))
        device.open()
    assert (device.path.read_bytes(), device.open().report("x")) == (b"", "queued")


@pytest.mark.parametrize("cut", [None, 5000])
@pytest.mark.parametrize("newer", [False, True])
def test_a_database_that_is_not_ours_is_left_alone(device, newer, cut):
    if newer:
        device.open()
    execute(device.path, "PRAGMA user_version = 99" if newer else "CREATE TABLE notes (text)")
    device.path.write_bytes(before := device.path.read_bytes()[:cut])
    reporter = device.open()
    assert str(device.path) in reporter.problem
    with pytest.raises(hc.FileError):
        reporter.report("x")
    assert device.path.read_bytes() == before


def test_a_survey_is_refused_before_a_file_is_made(device):
    with pytest.raises(hc.TaskError, match="Reporter takes a frequency or discovery task"):
        device.open(survey())
    assert not device.path.exists()


def test_an_unknown_file_is_kept_aside(device):
    device.path.write_text(text := "somebody's notes\n" * 50)
    device.open()
    assert device.path.with_name("state.sqlite-damaged").read_text() == text


def test_paths_are_fixed_when_the_reporter_is_made(device, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    reporters = device.open(state="~/a"), device.open(state="b")
    monkeypatch.chdir(tmp_path / "home")
    assert [each.report("x") for each in reporters] == ["queued"] * 2
    assert {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")} == {
        "home",
        *("home/a", "home/a-spent"),
        *("b", "b-spent"),
    }


def test_opting_out_erases_all_but_what_was_spent(device):
    task, device.reply = discovery_task(reports_per_window=3), httpx.ConnectError("down")
    reporter, other = device.open(task), device.open()
    reporter.report("x"), reporter.report("y"), reporter.flush(), other.report("x")
    rows = execute(device.path, "SELECT report, unoffered, mark FROM outbox")
    secrets, asked = [cell for row in rows for cell in row if cell], device.asked
    assert len(secrets) == 5
    reporter.opt_out()
    assert not any(secret in device.stored() for secret in secrets)
    assert not reporter._delivery.drafts
    for each in reporter, other, device.open():
        assert (each.opted_out, each.report("x"), each.spent_epsilon) == (True, "opted_out", 19)
        assert (each.flush(), device.asked) == (hc.Flushed(problem="opted-out"), asked)
    other.opt_in()
    assert (reporter.opted_out, other.report("x")) == (False, "window_spent")
    assert reporter.report("x") == "window_spent", "x may have arrived, and its mark is gone"
    device.now += 100
    assert reporter.report("x") == "queued"


def test_opting_out_outlasts_a_lock_and_damage(device):
    reporter = device.open()
    reporter.report("x")
    with closing(sqlite3.connect(device.path)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        reporter.opt_out()
    assert (device.open().flush(), device.bodies) == (hc.Flushed(problem="opted-out"), [])
    DAMAGE["garbage"](device.path)
    assert device.open().report("x") == "opted_out"
