"""Reading a log of runs."""

import datetime
import json

import pandas as pd
import pytest
from logs import MONDAY, run

import hushcount as hc
from hushcount.lab.app.log import read_log
from hushcount.lab.app.releases import find_release

METRICS = hc.MetricsFile.from_toml(
    'name = "t"\nclients = 100\nepsilon = 4\n[metrics.n]\ntype = "number"\nedges = [0, 10]'
).metrics
NOON = MONDAY.timestamp() + 12 * 3600


@pytest.fixture
def read(tmp_path):
    def read(data, name="log.csv"):
        if isinstance(data, str):
            (tmp_path / name).write_text(data)
            data = tmp_path / name
        notes = []
        return read_log(METRICS, data, note=notes.append), notes

    return read


def releases(log):
    return [log.names[code] for code in log.releases]


def test_runs_are_sorted_by_user_and_time_and_ties_keep_their_order(read):
    log, notes = read([run(2, "b", n=4), run(1, "b", n=2), run(1, "b", n=3), run(5, "a", n=1)])
    column = log.runs.columns["n"]
    assert [column.values[code] for code in column.codes] == [1, 2, 3, 4] and not notes


@pytest.mark.parametrize(
    ("time", "zoned"),
    [
        ("2026-03-23T12:00:00Z", True),
        ("2026-03-23t12:00:00.000z", True),
        ("2026-03-24T01:00+13:00", True),
        ("2026-03-23 12:00:00 UTC", True),
        ("20260323T120000Z", True),
        ("2026-03-23 12:00", False),
        (datetime.datetime(2026, 3, 23, 12), False),
        (pd.Timestamp("2026-03-23 13:00", tz="Europe/Paris"), True),
    ],
)
def test_a_time_is_read_in_its_zone_or_else_in_utc(read, time, zoned):
    log, notes = read([{"user": 1, "time": time, "n": 1}])
    assert log.times.tolist() == [NOON]
    assert ["read as UTC" in note for note in notes] == [True] * (not zoned)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("form", ["pandas", "parquet"])
def test_a_frames_timestamps_are_times(read, tmp_path, zone, form):
    times = pd.to_datetime([NOON], unit="s", utc=True).tz_convert(zone)
    data = pd.DataFrame({"User": [7], "Time": times, "n": [1]})
    if form == "parquet":
        data.to_parquet(data := tmp_path / "log.parquet")
    assert read(data)[0].times.tolist() == [NOON]


@pytest.mark.parametrize(
    "time", ["", "23/03/2026", "2026-02-30T00:00Z", "1701011200000", "0001-01-01", "secret"]
)
def test_a_bad_time_gets_its_line_and_the_fix(read, time):
    with pytest.raises(hc.FileError, match=r"log.csv, line 4: the time .* ISO 8601") as caught:
        read(f"user,time,n\na,2026-03-23T12:00Z,1\n\nb,{time},1\n")
    assert not time or time not in str(caught.value)


def test_a_run_with_no_user_gets_its_line_and_the_fix(read):
    with pytest.raises(hc.FileError, match=r"line 3: the user is empty .*1 more.*its install"):
        read("user,time,n\na,2026-03-23,1\n ,2026-03-23,1\n,2026-03-23,1\n")
    with pytest.raises(hc.FileError, match=r"line 2: .*no column 'user'; rename 'user_id'"):
        read("user_id,time,n\na,2026-03-23,1\n")
    with pytest.raises(hc.ParameterError, match="row 2: the user is empty"):
        read(pd.DataFrame([run(0, n=1), run(0, None, n=1)]))


def test_a_log_with_no_header_is_not_quoted(read):
    with pytest.raises(hc.FileError, match=r"may be data.*add a header") as caught:
        read("user7,2026-03-23,1\nuser8,2026-03-23,2\n")
    assert "user7" not in str(caught.value)


def test_a_metric_needs_its_column_and_only_one(read):
    with pytest.raises(hc.FileError, match="there is no column 'n'"):
        read("user,time,other\na,2026-03-23,1\n")
    with pytest.raises(hc.FileError, match=r"both 'n' and 'n\.add'"):
        read("user,time,n,n.add\na,2026-03-23,1,1\n")
    with pytest.raises(hc.ParameterError, match="there are no runs"):
        read([])


def test_empty_rows_are_no_runs_and_a_bad_cell_is_noted(read):
    log, [_, note] = read("user;time;n\na;2026-03-23T00:00Z;1\n;;\nb;2026-03-23T00:00Z;many\n")
    assert log.runs.count == 2 and "metric n: 1 cell could not be read, first on line 4" in note
    assert releases(log) == [None, None]


def test_json_lines_may_leave_keys_out(read):
    lines = [run(0), {"user": "a", "time": "2026-03-24T00:00Z", "n": 3}]
    log, notes = read("\n".join(map(json.dumps, lines)), "log.jsonl")
    assert releases(log) == ["1.9", None] and not notes


@pytest.mark.parametrize("given", [(1.8, 1.9, 1.10), ("1,8", "1,9", "1,1"), ("1.8", "1.9", "1.1")])
def test_a_release_that_lost_its_zero_gets_it_back(read, given):
    log, [note] = read(pd.DataFrame([run(day, release=x, n=1) for day, x in enumerate(given)]))
    assert releases(log) == ["1.8", "1.9", "1.10"] and "read as 1.10" in note


@pytest.mark.parametrize("given", [["1.1", "1.9"], ["1.9", "1.1", "1.10"], ["1.9", "1.1", "2.0.1"]])
def test_a_true_old_release_is_left_alone(read, given):
    log, notes = read([run(day, release=x, n=1) for day, x in enumerate(given)])
    assert releases(log) == given and not notes


def test_a_number_that_stands_for_two_releases_is_refused(read):
    with pytest.raises(hc.ParameterError, match=r"stand for 1\.10 too.*as text"):
        read([run(day, release=x, n=1) for day, x in enumerate([1.1, 1.5, 1.9, 1.10])])


def test_a_release_is_named_as_on_a_device(read):
    given = "v1.2.3.4", "nightly", "1.2rc1", "dev"
    log, [note] = read([run(day, release=x, n=1) for day, x in enumerate(given)])
    assert releases(log) == ["1.2.3", "dev", "dev", "dev"]
    assert note.endswith("device: 2") and "nightly" not in note
    with pytest.raises(hc.ParameterError, match="made dates of some releases"):
        read([run(0, release=datetime.date(2000, 10, 1), n=1)])


def test_finding_a_release():
    assert find_release("v2.0", ["1.9", "2"]) == "2"
    for asked, known, words in (
        ("1.10", ["1.9", "1.1"], r"choose from 1\.1, 1\.9\. .*as text"),
        ("beta", ["dev"], "choose from dev"),
        (1.10, ["1.1"], "as text"),
        ("1", [], "names no release"),
    ):
        with pytest.raises(hc.ParameterError, match=words):
            find_release(asked, known)
