"""Exports: comments, several tables, rows of totals, and counts read without their weights."""

import csv
import json
import tracemalloc

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hushcount.cli import inputs
from hushcount.device.errors import FileError
from hushcount.tables.blocks import file_blocks
from hushcount.tables.grid import read_rows
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile

BODY = "linux,70\nmacos,20\nbsd,5\n"
WANTED = [("linux", 70), ("macos", 20), ("bsd", 5)]
BLOCK = "# -------\n# Systems, in May\n#\n# -------\n\n"
DAYS = "# By day\nDay,Users\n1,40\n2,55\n"
SYSTEMS = f"# By system, all\nOS,Users\n{BODY}"
CITIES = "# By city\nCity,Country,Users\nOslo,NO,60\nLima,PE,35\n"
EXPORT = f"{BLOCK}{DAYS}\n{SYSTEMS}\n{CITIES}"


@pytest.fixture
def read(tmp_path):
    def read(text, name="data.csv", **options):
        path = tmp_path / name
        if text is not None:
            path.write_text(text, encoding="utf-8")
        options = ReadOptions(**options)
        data = DataFile(path, options)
        if options.columns is None:
            found = [(item, weight) for item, weight, _ in data]
        else:
            found = [
                (*(cells.distinct[cells.codes[i]] for cells in block.columns.values()), weight)
                for block in file_blocks(data, options)
                for i, weight in enumerate(block.weights or [1] * len(block.places))
            ]
        read.notes = "\n".join(data.notes)
        return found

    return read


def padded(text):
    return "".join(line + "," * (3 - line.count(",")) + "\n" for line in text.splitlines())


@pytest.mark.parametrize("choice", [{"column": "os"}, {"columns": ("OS",)}])
@pytest.mark.parametrize(
    "text",
    [
        EXPORT,
        padded(EXPORT),
        EXPORT.replace(",", ";"),
        EXPORT.replace("\n\n", "\n"),
        EXPORT.replace("# By", "By").replace(", all", ""),
        f"Day,Users\n1,40\n\nOS,Users\n{BODY}\nCity,Sessions\nOslo,3\n",
        f"OS,Users\n{BODY}\nCity,Country,Visits\nOslo,NO,3\n",
        f"{CITIES}\n{SYSTEMS}",
        "Day,Users\n" + "1,2\n" * 500 + f"\n{SYSTEMS}",
        "# A note, and more\n" * 150 + SYSTEMS,
        f"{BLOCK}OS,Users\nlinux,70\n# Others\nmacos,20\nbsd,5\n\n# End, at last\n",
        f"{SYSTEMS}Total,95\n\n{DAYS}Total,95\n",
        f"Details,Values\nOS,Users\n{BODY}",
        f"OS,Users\n{BODY}Total,95\nTotal,190\n",
    ],
    ids=range(14),
)
def test_the_named_column_picks_its_table(read, text, choice):
    assert read(text, weights="Users", **choice) == WANTED


@pytest.mark.parametrize("text", [EXPORT, padded(EXPORT)])
def test_a_sheet_is_read_as_its_csv_is(text):
    rows = enumerate(csv.reader(text.splitlines()), 1)
    records = read_rows(rows, ReadOptions(column="OS", weights="Users"), [])
    assert [(item, int(weight)) for item, weight, _ in records if item] == WANTED


def test_an_ambiguous_choice_lists_the_tables_and_its_fix_works(read):
    with pytest.raises(FileError, match=r"3 tables.*7 .*'Day'.*12 .*'OS'.*'City'.*--skip-rows 6"):
        read(EXPORT, weights="Users")
    assert read(EXPORT, weights="Users", skip_rows=11) == WANTED
    with pytest.raises(FileError, match="2 tables"):
        read(f"{SYSTEMS}\n{SYSTEMS}", column="OS")
    with pytest.raises(FileError, match=r"no table has.*'Day'.*'OS'") as caught:
        read(EXPORT, column="Browser")
    assert "linux" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tag,n\n#python,4\n\n#rust,2\n# 1 fan,7\n", ["#python", "#rust", "# 1 fan"]),
        ("tag\n#python\n\n# 1 fan\nx\n", ["#python", "# 1 fan", "x"]),
        ("#,tag\n1,#python\n2,c#\n", ["#python", "c#"]),
        ("# Made today\n# of posts,tag\n1,a\n\n2,b\n", ["a", "b"]),
        ("tag,by\na,x\n\nb,y\nc,z\n", ["a", "b", "c"]),
        ("tag,ms\na,1\n\nb,NA\nc,3\n", ["a", "b", "c"]),
        ("tag,ms\na,1\n\nb,slow\nc,3\n", ["a", "b", "c"]),
        ("tag,level\n\na,x\n\nb,level\n\nc,y\n", ["a", "b", "c"]),
        ("# Tags, today\ntag\na\nb\n", ["a", "b"]),
    ],
)
def test_items_are_not_taken_for_comments_or_headers(read, text, expected):
    assert [item for item, _ in read(text, column="tag")] == expected


@pytest.mark.parametrize("choice", [{"column": "OS"}, {"columns": ("OS",)}])
@pytest.mark.parametrize("where", ["{row}\n{body}", "{body}\n{row}\n\n", "{row}\n{body}{row}\n"])
@pytest.mark.parametrize(
    "row", ["Total,95", " TOTALS: ,95.0", "Grand total,95", "Gesamt,95", ",95", ",95,Grand total"]
)
def test_a_total_is_left_out_aloud(read, row, where, choice):
    assert read("OS,n\n" + where.format(row=row, body=BODY), weights="n", **choice) == WANTED
    assert "left out the total" in read.notes


@pytest.mark.parametrize("label", ["Subtotal", "Total", "Group total"])
def test_subtotals_are_left_out(read, label):
    text = f"OS,n\nlinux,70\nmacos,20\n{label},90\nbsd,5\n{label},5\nGrand total,95\n"
    assert read(text, weights="n") == WANTED
    assert "lines 4, 6, 7" in read.notes


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([("Total", 9), *WANTED], "line 2 was read as an item"),
        ([*WANTED, ("Total", 96)], "line 5 was read as an item"),
        ([("a", 1), ("b", 1), ("total", 2), ("c", 9)], "line 4 was read as an item"),
        ([("Total Commander", 95), *WANTED], "line 2 equals the sum"),
        ([*WANTED, ("All", 95)], "line 5 equals the sum"),
    ],
)
def test_a_row_in_doubt_stays_in_its_place_with_a_note(read, rows, note):
    text = "OS,n\n" + "".join(f"{item},{weight}\n" for item, weight in rows)
    assert read(text, weights="n") == rows
    assert note in read.notes
    total = sum(weight for _, weight in rows)
    assert read(f"{text}Grand total,{total}\n", weights="n") == rows


@pytest.mark.parametrize(
    ("text", "items", "note"),
    [
        ("name,city,\na,Rome,\n\nb,Paris\nc,Kyiv\nd,Bern,\n", "abcd", ""),
        ("name,city\na,Rome\n\nb,Paris,,\nc,Kyiv,,\n", "abc", ""),
        ("name,age\na,3\nb,4\n\nc,users\nd,5\n", "abcd", "line 5 was read as data"),
        ("name,age\na,3\n\nb,\nc,declined\nd,5\n", "abcd", ""),
        ("name,city\na,Rome\n\nb,\nc,city\nd,Bern\n", "abcd", "line 5 was read as data"),
        ("# export\nname\na\nb\n\n# day 2\nc\nd\n", "abcd", "line 7 was read as data"),
        ("# export\nname,city\na,Rome\n\n# day 2\nb,Oslo\nc,Kyiv\n", "abc", "line 6 was read"),
        ("name,n\na,1\n\n# 1 hit,\nb,2\n", ["a", "# 1 hit", "b"], "if it is a comment"),
        ("# export\nname,city\na,Rome\n\n# 1 fan,Bern\n", ["a", "# 1 fan"], "if it is a comment"),
    ],
)
def test_rows_of_data_are_not_taken_for_another_table(read, text, items, note):
    assert [item for item, _ in read(text, column="name")] == list(items)
    assert note in read.notes
    assert "left out" not in read.notes


@pytest.mark.parametrize("rest", ["b,Paris\nc,Kyiv\n", "b,declined\nc,5\n", "# day 2\nb,Paris\n"])
def test_short_rows_below_a_gap_are_refused(read, rest):
    with pytest.raises(FileError, match="cell count is 2"):
        read(f"name,city,note\na,Rome,x\n\n{rest}", column="name")


def test_the_note_says_where_reading_stopped(read):
    read(EXPORT, column="OS")
    assert "reading stopped at line 17, and the rest was not read" in read.notes
    read(DAYS + "3,1\n" * 30 + f"\n{CITIES}", column="City")
    assert "left out 1 more" in read.notes
    assert "stopped" not in read.notes


@pytest.mark.parametrize(
    "text",
    [
        "name,age\na,3\n\n# day 2\nsecret,declined\nc,5\n",
        "name,users\na,3\n\nsecret,users\nc,5\n",
        "# export\nname,city,note\na,Rome,x\n\n# day 2\nsecret,Paris\nc,Kyiv\n",
    ],
)
def test_a_later_table_is_quoted_only_if_it_surely_has_a_header(read, text):
    with pytest.raises(FileError, match=r"'name'.*; one on line \d$") as caught:
        read(text, column="nmae")
    assert "secret" not in str(caught.value)


def test_no_message_names_a_nested_key(read):
    text = '{"os": "a", "visits": {"clinic": 7}}\n{"os": "b", "visits": {"clinic": 4}}\n'
    for choice in ({"column": "oss"}, {"columns": ("visits.clin",)}, {"weights": "n"}):
        with pytest.raises(FileError, match="a dotted name") as caught:
            read(text, "t.jsonl", **choice)
        assert "clinic" not in str(caught.value)
    read(text, "t.jsonl", column="os")
    assert "pass --weights" in read.notes
    assert "clinic" not in read.notes


@pytest.mark.parametrize(
    "rows",
    [
        [("sum", 7), ("avg", 7)],
        [("hola", 2), ("eclipse total", 2)],
        [("hola", 2), ("cart subtotal", 2)],
        [("avg", 3), ("sum", 5), ("max", 2)],
        [("a", 2), ("sum", 2), ("b", 3), ("b total", 3)],
    ],
)
def test_a_weak_label_is_an_item_unless_more_shows_it_a_total(read, rows):
    text = "fn,n\n" + "".join(f"{item},{weight}\n" for item, weight in rows)
    assert read(text, weights="n") == rows
    assert "delete it if" in read.notes
    assert read(f"{text}Total,{sum(n for _, n in rows)}\n", weights="n") == rows


def test_what_each_kind_of_label_takes(read):
    assert read("OS,n\nlinux,7\nTotal,7\n", weights="n") == [("linux", 7)]
    assert read(f"OS,n\n{BODY}Sum,95\n", weights="n") == WANTED
    assert read(f"OS,n\nOverall,95\n{BODY}", weights="n") == WANTED
    survey = {"columns": ("OS",), "weights": "n"}
    assert read("fn,OS,n\navg,a,7\nsum,b,7\n", **survey) == [("a", 7), ("b", 7)]
    assert read("fn,OS,n\navg,a,7\nTotal,b,7\n", **survey) == [("a", 7)]


@pytest.mark.parametrize("above", ["", "# Export\n", "# ---\n# May 1, 2026\n# ---\n"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_with_no_header_full_rows_at_the_top_are_data(read, above, gap):
    text = f"{above}# of things,5\n# other,3\n{gap}{BODY}"
    found = read(text, column="1", weights="2", header=False)
    assert found == [("# of things", 5), ("# other", 3), *WANTED]


def test_clients_with_nothing_set_are_no_total(read):
    assert read("OS,n\nlinux,5\n,5\n", columns=("OS",), weights="n") == [("linux", 5), ("", 5)]
    assert "line 3 equals the sum" in read.notes


def test_a_survey_s_numbers_show_its_total(read):
    text = "user,ms\nu1,1.5\nu2,20\nu3,300\n"
    rows = [("1.5", 1), ("20", 1), ("300", 1)]
    assert read(f"{text}Total,321.5\n", columns=("ms",)) == rows
    assert "left out the total on line 5" in read.notes
    assert read(f"{text}Total,7\n", columns=("ms",)) == [*rows, ("7", 1)]
    assert "line 5 was read as a client" in read.notes
    assert read(f"{text}u4,321.5\n", columns=("ms",)) == [*rows, ("321.5", 1)]
    assert "line 5 equals the sum" in read.notes


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.parquet"])
def test_every_format_has_its_total_and_its_counts_noticed(read, tmp_path, name):
    rows = [{"OS": item, "Active users": n} for item, n in [("Total", 95), *WANTED]]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "t.parquet")
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (tmp_path / "t.csv").write_text(f"OS,Active users\nTotal,95\n{BODY}")
    for choice in ({"column": "OS"}, {"columns": ("OS",)}):
        assert read(None, name, weights="Active users", **choice) == WANTED
        assert "counts" not in read.notes
        assert len(read(None, name, **choice)) == 4
        assert read.notes.count("pass --weights 'Active users'") == 1


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        (f"OS,May\n{BODY}", True),
        ("day,OS,count\n1,a,9\n2,a,7\n", True),
        ("OS,sessions\na,9\na,7\nb,4\n", False),
        ("user_id,OS\n17,a\n52,b\n", False),
        ("row,OS\n1,a\n2,b\n", False),
        ("OS,share\na,0.5\nb,0.25\n", False),
    ],
)
def test_only_what_looks_like_counts_gets_the_warning(read, text, warns):
    read(text, column="OS")
    assert ("--weights" in read.notes) == warns


def test_a_list_of_items_needs_no_weights(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text(f"OS,Users\n{BODY}")
    inputs.listed(str(path), {"column": "OS"})
    assert "--weights" not in capsys.readouterr().err
    inputs.counts(str(path), {"column": "OS"})
    assert "--weights 'Users'" in capsys.readouterr().err


def test_rows_below_a_total_are_streamed(tmp_path):
    (path := tmp_path / "t.csv").write_text("OS,n\nTotal,80000\n" + f"{'x' * 200},1\n" * 80_000)
    tracemalloc.start()
    try:
        assert sum(row[1] for row in DataFile(path, ReadOptions(weights="n"))) == 80_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size
    finally:
        tracemalloc.stop()
