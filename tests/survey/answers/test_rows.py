"""Reading a survey's clients from files, data frames and plain Python."""

import gzip
import io
import itertools
import json
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hushcount as hc
from hushcount.device.protocol.metrics import Boolean, Choice, Event, Members, Number, Text
from hushcount.survey.answers.rows import load_clients, read_clients
from hushcount.tables.options import ReadOptions

DARK = Boolean(name="dark", column="Dark mode")
OS = Choice(name="os", values=("linux", "mac", "7", "1.10"))
MS = Number(name="ms", edges=("0", "10"))
TAGS = Members(name="tags", values=("a", "b"))
METRICS = DARK, OS, MS, TAGS
COLUMNS = {
    "Dark mode": [True, None, False],
    "os": ["mac", None, "bsd"],
    "ms": [1.5, None, 2000.0],
    "tags": [["a", "b"], None, []],
}
ROWS = [{x: cells[at] for x, cells in COLUMNS.items()} for at in range(3)]
EXPECTED = [(True, "mac", 1.5, {"a", "b"}), (False, "bsd", 2000, set())]
CSV = 'id,dark MODE,os,ms,tags\n1,Yes, mac ,1.5,a; b\n,,,,\n\n3,0,bsd,"2,000",[]\n\n'


def values(metrics, data, **how):
    columns = load_clients(metrics, data, **how).columns.values()
    return list(zip(*([x.values[code] for code in x.codes] for x in columns), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(metrics, content, name="data.csv", sample=None, **options):
        (path := tmp_path / name).write_bytes(content.encode() if type(content) is str else content)
        read.notes, read.unreadable = [], {}
        how = {"note": read.notes.append, "unreadable": read.unreadable, "sample": sample}
        return values(metrics, path, options=ReadOptions(**options), **how)

    return read


def test_every_format_gives_the_same_clients(read, monkeypatch):
    pq.write_table(pa.table(COLUMNS), parquet := io.BytesIO())
    semicolons = 'Users;;;\r\nDark mode;os;ms;tags\r\nWAHR;mac;1,5;"a;b"\r\n;;;\r\nno;bsd;2.000;[]'
    files = {
        "a.csv": CSV,
        "b": gzip.compress(CSV.encode("utf-16")),
        "c.csv": semicolons,
        "d.jsonl": "\n".join(map(json.dumps, ROWS)) + "\n\n",
        "e.parquet": parquet.getvalue(),
        "f.csv": pd.DataFrame(COLUMNS).dropna().to_csv(),
    }
    for name, content in files.items():
        assert (read(METRICS, content, name), read.unreadable) == (EXPECTED, {}), name
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CSV.encode())))
    assert values(METRICS, "-", note=print) == EXPECTED


def test_every_table_in_python_gives_the_same_clients():
    frame, table = pd.DataFrame(COLUMNS, index=[7, 7, 2]), pa.table(COLUMNS)
    typed = frame.astype({"Dark mode": "boolean", "os": "category", "ms": "Float32"})
    floats = frame.assign(**{"Dark mode": [1.0, np.nan, 0.0], "os": ["mac", pd.NA, "bsd"]})
    arrow_backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    arrays = COLUMNS | {"ms": np.array([1.5, np.nan, 2000])}
    clients = load_clients(METRICS, ROWS, note=print)
    frames = frame, typed, floats, arrow_backed, table.to_pandas()
    for data in *frames, table, COLUMNS, arrays, iter(ROWS), clients, [clients]:
        notes = []
        assert values(METRICS, data, note=notes.append) == EXPECTED
        assert any("empty rows were not counted as clients: 1" in x for x in notes) == (
            data is not clients and not isinstance(data, list)
        )


def test_a_mapping_may_name_the_metric_as_an_app_does():
    assert values([DARK], [{"dark": True}, {}]) == [(True,), (None,)]


def test_empty_rows_are_pointed_out(read):
    read(METRICS, CSV)
    assert "empty rows were not counted as clients: 3" in read.notes[-1]


def test_a_choice_survives_the_type_that_a_loader_gave_it(read):
    assert values([OS], pd.DataFrame({"os": [7, None, 1.1]})) == [("7",), (None,), ("1.10",)]
    assert read([OS], "os\n7.0\n1.1\n") == [("7",), ("1.1",)]
    mixed = pd.DataFrame({"x": [True, 1, np.float32(0.1)]})
    assert values([Text(name="x")], mixed) == [("true",), ("1",), ("0.1",)]


@pytest.mark.parametrize(
    ("delimiter", "cells", "numbers"),
    [
        (
            ",",
            "1,234.5|1,234|1.234|−7|1 234|1'234.5|.5",
            [1234.5, 1234, 1.234, -7, 1234, 1234.5, 0.5],
        ),
        (",", "1.5|1,23|1_0|1e3", [1.5, None, None, 1000]),
        (",", "(3.5)|3.5-|１２．５|10²|(-1)", [-3.5, -3.5, 12.5, None, None]),
        (",", "1,234|12,5", [1.234, 12.5]),
        (";", "1.234|12,5|1.234,5|1,234|1\u202f234,5", [1234, 12.5, 1234.5, 1.234, 1234.5]),
        (";", "1.234|12.5", [1.234, 12.5]),
        (",", "1.094|2.500|12.345", [1.094, 2.5, 12.345]),
        (",", "1.094|909|0.909", [1.094, 909, 0.909]),
        (",", "1,094|909", [1094, 909]),
    ],
)
def test_numbers_are_read_as_saved_and_never_guessed(read, delimiter, cells, numbers):
    text = f"x{delimiter}ms\n" + "".join(f'x{delimiter}"{x}"\n' for x in cells.split("|"))
    assert read([MS], text) == [(number,) for number in numbers]
    assert read.unreadable.get("ms", 0) == numbers.count(None)


def test_another_column_may_show_the_decimal_comma(read):
    assert read([MS], "x;ms\n1.012,5;1.234\n7;1,234\n") == [(1234,), (1.234,)]
    for other in "1,2", "12.5", "1.2.3", "1,250", "10.100.100.100":
        with pytest.raises(hc.FileError, match=r"line 2: metric ms: .* thousands or decimals"):
            read([MS], f"x;ms\n{other};1.234\n7;1,234\n")


@pytest.mark.parametrize(
    ("name", "column", "cells", "numbers"),
    [
        ("start_ms", "x", "120 ms|7ms|1,200 MS|3\u00a0msec|-4 ms|9", [120, 7, 1200, 3, -4, 9]),
        ("start_ms", "x", "1|2|2 s|ms", [1, 2, None, None]),
        ("start_ms", "x", "1|2|5 ms ms|5k", [1, 2, None, None]),
        ("start_ms", "x", "1.234 ms|12,5 ms", [1234, 12.5]),
        ("start", "Start (s)", "2 s|2 seconds|5 ms", [2, 2, None]),
        ("start_s", "Start (ms)", "2 s|5 ms", [2, None]),
        ("load_percent", "Load %", "5%|7.5|12.5 %", [5, 7.5, 12.5]),
        ("size_mb", "x", "8 MB|8mb|8 Mb", [8, 8, None]),
        ("speed_mbps", "x", "8 Mbps|8 MBps", [8, None]),
        ("priceUsd", "x", "$9|$ 1,200.50|€9", [9, 1200.5, None]),
        ("height_m", "x", "5 m|5M", [5, None]),
        ("items", "x", "5 ms|5%|5|6", [None, None, 5, 6]),
    ],
)
def test_a_number_may_have_the_unit_that_its_metric_names(read, name, column, cells, numbers):
    metric = Number(name=name, column=column, edges=("0", "10"))
    text = f"os,{column}\n" + "".join(f'mac,"{x}"\n' for x in cells.split("|"))
    assert read([metric], text) == [(x,) for x in numbers]
    assert read.unreadable.get(name, 0) == numbers.count(None)


@pytest.mark.parametrize(
    ("delimiter", "top", "cells"),
    [
        (",", "10", ["1.094", "909"]),
        ("\t", "5000", ["1.094", "2.500"]),
        ("\t", "10", ["1,094", "2,500"]),
        (",", "10", ["1.094", "2,500"]),
        (";", "10", ["1.234", "12.5", "12,5"]),
        (",", "10", ["1.094"] * 20_000 + ["12,5"]),
    ],
)
def test_a_mark_that_may_be_for_thousands_or_decimals_is_refused(read, delimiter, top, cells):
    text = f"os{delimiter}ms\n" + "".join(f'mac{delimiter}"{x}"\n' for x in cells)
    with pytest.raises(hc.FileError, match=r"line 2: metric ms: .* thousands or decimals"):
        read([Number(name="ms", edges=("0", top))], text)


@pytest.mark.parametrize(
    ("name", "unit", "top", "numbers"),
    [
        ("load", None, "1", [0.25, 0.141, 0.5]),
        ("load", None, "100", [25, 14.1, 0.5]),
        ("load", "%", "400", [25, 14.1, 0.5]),
        ("load_pct", None, "50", [25, 14.1, 0.5]),
    ],
)
def test_a_percentage_is_on_its_metric_s_scale(name, unit, top, numbers):
    metric = Number(name=name, unit=unit, edges=("0", top))
    assert values([metric], {name: ["25%", "14.1 %", "0.5"]}) == [(x,) for x in numbers]


def test_a_workbook_s_numbers_have_no_mark_in_doubt_but_may_be_percentages(read):
    def book(*cells):
        pd.DataFrame({"ms": cells}).to_excel(file := io.BytesIO(), index=False)
        return file.getvalue()

    assert read([MS], book(1.094, 909), "a.xlsx") == [(1.094,), (909,)]
    percent = Number(name="ms", unit="%", edges=("0", "100"))
    assert read([percent], book(25, 0.5, 80), "a.xlsx") == [(25,), (0.5,), (80,)]
    with pytest.raises(hc.FileError, match=r"row 2: metric ms: .* stores 25% as 0\.25"):
        read([percent], book(0.25, 0.8, 1), "a.xlsx")


def test_a_total_with_units_is_no_client(read):
    metrics = [OS, Number(name="wait_ms", edges=("0", "10"))]
    text = "os,wait_ms\nmac,1 ms\nlinux,2 ms\nTotal,3 ms\n"
    assert read(metrics, text) == [("mac", 1), ("linux", 2)]


def test_a_row_of_units_is_no_client(read):
    clients = [("mac", 1.5), ("linux", 4)]
    for units in ",ms", "-,(ms)", ",[s]", ",%":
        assert read([OS, MS], f"os,ms\n{units}\nmac,1.5\nlinux,4\n") == clients
        assert "skipped line 2" in read.notes[0]
    for first, client in (
        ("mac,ms", ("mac", None)),
        ("s,", ("s", None)),
    ):
        assert read([OS, MS], f"os,ms\n{first}\nmac,1.5\nlinux,4\n") == [client, *clients]
    with pytest.raises(hc.FileError, match=r"line 2: .*--all-rows"):
        read([OS, MS], "os,ms\n,M\nmac,1.5\nlinux,4\n")


def test_unreadable_cells_are_counted_and_not_shown(read):
    text = "Dark mode,tags\nyes,a\nsecret,[secret\nno,b\n"
    assert read([DARK, TAGS], text) == [(True, {"a"}), (None, None), (False, {"b"})]
    assert read.unreadable == {"dark": 1, "tags": 1}
    assert "metric dark: 1 cell could not be read, first on line 3" in read.notes[0]
    assert "secret" not in str(read.notes)
    with pytest.warns(UserWarning, match="metric ms: 1 cell could not be read, first on row 2"):
        assert values([MS], {"ms": [1, True]}) == [(1,), (None,)]


@pytest.mark.parametrize(
    ("metric", "column", "good", "bad"),
    [
        (Boolean(name="x", default=False), "x", "yes", "enabled"),
        (Number(name="x", unit="ms", edges=("0", "10")), "x", "5 ms", "2 s"),
        (Choice(name="x", values=("mb", "MB")), "x", "mb", "Mb"),
        (Members(name="x", values=("a",)), "x", "a", "[secret"),
        (Event(name="x", max=4), "x", "2", "3 times"),
        (Event(name="x", max=4, edges=("0", "10")), "x.amount", "2", "slow"),
    ],
)
def test_more_than_a_few_unreadable_cells_are_refused(read, metric, column, good, bad):
    def table(count):
        return f"{column},os\n" + f"{good},mac\n" * (500 - count) + f"{bad},mac\n" * count

    assert (len(read([metric], table(50))), read.unreadable) == (500, {"x": 50})
    for count in 51, 170, 500:
        with pytest.raises(hc.FileError, match=f"line {502 - count}: metric x: .*write") as error:
            read([metric], table(count))
        assert bad not in str(error.value).partition("metric x")[2]
    with pytest.raises(hc.ParameterError, match="row 1: metric x"):
        next(read_clients([metric], itertools.repeat({column: bad})))


def test_an_unreadable_cell_weighs_as_much_as_its_row(read):
    with pytest.raises(hc.FileError, match="line 4: metric dark: the cells of 70 of 200 clients"):
        read([DARK], "Dark mode,n\nyes,100\nno,30\nenabled,70\n", weights="n")


def test_what_programs_write_for_a_gap_is_no_bad_cell(read):
    rows = "".join(f"{x},{x},{x}\n" for x in ("NA", "#N/A", "NULL", "NaN"))
    found = read([DARK, MS, Event(name="n", max=4)], "Dark mode,ms,n\nＹｅｓ.,1,0\n" + rows)
    assert (found, read.unreadable) == ([(True, 1, None), *[(None,) * 3] * 4], {})


def test_a_respelt_choice_is_its_listed_value(read):
    found = read([OS], "os\nLinux\nM ac\nmac.\nｍａｃ\nbsd.\n")
    assert found == [("linux",), ("mac",), ("mac",), ("mac",), ("bsd.",)]
    assert "an app must record it as listed" in read.notes[-1]
    assert values([Choice(name="x", values=("10",))], {"x": ["1 0"]}) == [("1 0",)]


def test_a_form_s_tick_boxes_are_a_set():
    boxes = Members(name="x", values=("Sync", "Tags", "Import, export"))
    cells = ["Sync, tags", "Tags, Import, export, my own", "Sync|Tags,", "this, that"]
    sets = {"Sync", "Tags"}, {"Tags", "Import, export", "my own"}, {"Sync", "Tags"}, {"this, that"}
    assert values([boxes], {"x": cells}) == [(x,) for x in sets]


def test_a_blank_line_is_a_client_only_inside_one_column_and_when_told(read):
    found = read([OS], 'os\n\nmac\n\n\n""\n\n\n', all_rows=True)
    assert found == [(None,), ("mac",), *[(None,)] * 3]


def test_a_heading_in_words_is_the_column_of_its_metric(read):
    dark = [Boolean(name="dark_mode"), OS]
    assert read(dark, "Report\n\nDark mode,OS\nyes,mac\n") == [(True, "mac")]
    assert read(dark, '{"Dark Mode": true, "os": "mac"}', "a.jsonl") == [(True, "mac")]
    assert values(dark, pd.DataFrame({"Dark mode": [True], "os": ["mac"]})) == [(True, "mac")]
    assert read(dark, "dark mode,DARK_MODE,os\nno,yes,mac\n") == [(True, "mac")]


def test_a_missing_column_is_refused_with_the_nearest(read):
    message = r"no column 'Dark mode' \(the nearest is 'dark_mod'\)"
    for name, text in ("a.csv", "dark_mod,os\n1,mac"), ("a.jsonl", '{"dark_mod":1,"os":7}'):
        with pytest.raises(hc.FileError, match=message):
            read([DARK, OS], text, name)
    with pytest.raises(hc.ParameterError, match=message):
        values([DARK], pd.DataFrame({"dark_mod": [1]}))
    with pytest.warns(UserWarning, match=message):
        values([DARK], [{"dark_mod": 1}])


@pytest.mark.parametrize("data", [3, ["mac"], {"os": "mac", "ms": 1}, {"os": ["mac"], "ms": []}])
def test_what_is_no_table_is_refused(data):
    with pytest.raises(hc.ParameterError):
        values([OS, MS], data)


def test_weights_repeat_rows_and_steer_a_sample(read):
    text = "os,n\nmac,3\nbsd,0\n,1\n,\n"
    assert read([OS], text, weights="n") == [("mac",)] * 3 + [(None,)]
    drawn = read([OS], text, weights="n", sample=4000)
    assert (len(drawn), set(drawn)) == (4000, {("mac",), (None,)})
    assert abs(drawn.count((None,)) - 1000) < 170
    for weight, message in (0, "every weight is 0"), (10**10, "--sample"):
        with pytest.raises(hc.ParameterError, match=message):
            read([OS], f"os,n\nmac,{weight}\n", weights="n")


def test_rows_are_streamed_and_codes_are_shared():
    assert next(read_clients([OS], itertools.repeat({"os": "mac"}))).count < 10**5
    column = load_clients([OS], [{"os": "mac"}] * 20_000 + [{"os": 7}]).columns["os"]
    assert (column.values, column.codes.sum()) == (["mac", "7"], 1)
