"""Exports: comments, several tables, rows of totals, and counts read without their weights."""

import csv
import json
import tracemalloc
from contextlib import nullcontext

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hushcount as hc
from hushcount.cli import inputs
from hushcount.device.errors import FileError, HushcountError
from hushcount.tables.blocks import file_blocks
from hushcount.tables.grid import read_rows
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.sheets import Sheet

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
        f"{BLOCK}{DAYS}\n# By source\nSource,Sessions\n\n{SYSTEMS}",
        f"OS,Users\n{BODY},95,Grand total\n",
        padded(f"Report\nAuthor,Bob\nOS,Users,Share\n{BODY}"),
        f"Details,Values\nOS,Users\n{BODY}",
        f"OS,Users\n{BODY}Total,95\nTotal,190\n",
    ],
    ids=range(17),
)
def test_the_named_column_picks_its_table(read, text, choice):
    assert read(text, weights="Users", **choice) == WANTED


@pytest.mark.parametrize("text", [EXPORT, padded(EXPORT)])
def test_a_sheet_is_read_as_its_csv_is(text):
    rows = enumerate(csv.reader(text.splitlines()), 1)
    records = read_rows(rows, ReadOptions(column="OS", weights="Users"), [])
    assert [(item, int(weight)) for item, weight, _ in records if item] == WANTED


def test_an_ambiguous_choice_lists_the_tables_and_its_fix_works(read):
    with pytest.raises(FileError, match=r"lines 7 and 12 both fit.*--skip-rows 6 .*--skip-rows 11"):
        read(EXPORT, weights="Users")
    assert read(EXPORT, weights="Users", skip_rows=11) == WANTED
    with pytest.raises(FileError, match="both fit"):
        read(f"{SYSTEMS}\n{SYSTEMS}", weights="Users")
    with pytest.raises(FileError, match=r"'Day'.*no later table fits") as caught:
        read(EXPORT, column="Browser")
    assert "linux" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tag,ms\n#python,4\n\n#rust,2\n# 1 fan,7\n", ["#python", "#rust", "# 1 fan"]),
        ("tag\n#python\n\n#rust\ntotal\n", ["#python", "#rust", "total"]),
        ("#,tag\n1,#python\n2,c#\n", ["#python", "c#"]),
        ("# Made today\n# of posts,tag\n1,a\n\n2,b\n", ["a", "b"]),
        ("tag,city\na,Rome\n\n# day 2,\nb,Oslo\n", ["a", "b"]),
        ("tag,dark,by\na,x,y\n,,\nb,dark,z\n", ["a", "b"]),
        ("tag,age\n\na,18-24\n\nb,Under 18\n\nc,65+\n", ["a", "b", "c"]),
        ("id,tag\n1,a\n2,b\n3,all\n", ["a", "b", "all"]),
        ("tag,id\nall,1\nb,2\nc,3\nall,5\n", ["all", "b", "c", "all"]),
        ("tag,by\na,x\n\nb,y\nc,z\n", ["a", "b", "c"]),
        ("tag,ms\na,1\n\nb,NA\nc,3\n", ["a", "b", "c"]),
        ("tag,level\n\na,x\n\nb,N\n\nc,y\n", ["a", "b", "c"]),
        ("tag,ms\na,slow\nb,1\na,2\nc,3\n", ["a", "b", "a", "c"]),
        ("tag,city,\na,Rome,\n\nb,Paris\nc,Kyiv\nd,Bern,\n", ["a", "b", "c", "d"]),
        ("tag,city\na,Rome\n\nb,Paris,,\nc,Kyiv,,\n", ["a", "b", "c"]),
        ("# export\ntag\na\n\n# day 2\nb\n", ["a", "b"]),
        ("tag,ms\na,8\ntotal,9\nb,1\ntotal,5\n", ["a", "total", "b", "total"]),
        ("# Tags, today\ntag\na\nb\n", ["a", "b"]),
    ],
)
def test_items_are_not_taken_for_comments_or_headers(read, text, expected):
    assert [item for item, _ in read(text, column="tag")] == expected


@pytest.mark.parametrize("choice", [{"column": "OS"}, {"columns": ("OS",)}])
@pytest.mark.parametrize("where", ["{row}\n{body}", "{body}\n{row}\n\n", "{row}\n{body}{row}\n"])
@pytest.mark.parametrize(
    "row",
    [
        "Total,95",
        " TOTALS: ,95.0",
        "Grand total,95",
        "Gesamt,95",
        "Total général,95",
        "Overall,95",
        ",95",
        ",95,Grand total",
    ],
)
def test_a_total_is_left_out_aloud(read, row, where, choice):
    assert read("OS,n\n" + where.format(row=row, body=BODY), weights="n", **choice) == WANTED
    assert "left out the total" in read.notes


@pytest.mark.parametrize("label", ["Subtotal", "Total", "Group total"])
def test_subtotals_are_left_out(read, label):
    text = f"OS,n\nlinux,70\nmacos,20\n{label},90\nbsd,5\n{label},5\nGrand total,95\n"
    assert read(text, weights="n") == WANTED
    assert "line 4, and 2 more" in read.notes


def counts(rows):
    return "OS,n\n" + "".join(f"{item},{weight}\n" for item, weight in rows)


@pytest.mark.parametrize(
    "rows", [[("linux", 703), *WANTED[1:]], [("bsd", 51), ("linux", 703), ("macos", 20)]]
)
def test_a_total_in_any_language_is_known_by_its_sum(read, rows):
    assert read(counts([*rows, ("Yhteensä", sum(n for _, n in rows))]), weights="n") == rows


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([*WANTED, ("Total", 96)], 5),
        ([*WANTED, ("Total Result", 90)], 5),
        ([*WANTED, ("Gesamt", 90)], 5),
        ([*WANTED, ("Total (all systems)", 99)], 5),
        ([("a", 3), ("b", 2), ("all", 5), ("c", 9), ("Total", 19)], 4),
        ([("Total", 90), *WANTED], 2),
        ([*WANTED, ("Total", 95), ("Average", 32)], 5),
        ([*WANTED, ("Yhteensä", 95)], 5),
        ([("a", 1), ("b", 1), ("total", 2), ("c", 9)], 4),
        ([("a", 16), ("b", 16), ("c", 32), ("d", 64), ("e", 128)], 6),
        ([("a", 5), ("b", 15), ("c", 30), ("secret", 50)], 5),
        ([("a", 703), ("b", 20), ("Yhteensä", 723)], 4),
        ([("a", 7), ("b", 2), ("Subtotal", 9), ("c", 5)], 4),
        ([("A", 90), ("a", 70), ("b", 20), ("B", 5), ("c", 5), ("Grand Total", 95)], 7),
        ([("a", 701), ("b", 20), ("Väli", 721), ("c", 5), ("Väli", 5), ("Yhteensä", 726)], 7),
    ],
)
def test_a_total_in_doubt_is_refused_until_said_to_be_data(read, rows, line):
    with pytest.raises(FileError, match=f"line {line}: this may be a total.*--all-rows") as caught:
        read(counts(rows), weights="n")
    assert "secret" not in str(caught.value)
    assert read(counts(rows), weights="n", all_rows=True) == rows


@pytest.mark.parametrize(
    ("text", "line", "items"),
    [
        ("name,ms\na,3\nb,4\n\nc,declined\nd,5\n", 5, "abcd"),
        ("name,city\na,Rome\n\nb,\nc,city\nd,Bern\n", 5, "abcd"),
        ("name,city\na,Rome\n\n# 1 fan,Bern\n", 4, ["a", "# 1 fan"]),
        ("name\na\n# 1 fan\nb\n", 3, ["a", "# 1 fan", "b"]),
        ("name,ms\na,slow\nb,2\nc,3\nd,4\n", 2, "abcd"),
        ("name,age,tabs\na,declined,lots\nb,2,7\nc,3,8\nd,4,1\n", 2, "abcd"),
        ("name,row\na,1\nb,2\nall,3\n", 4, ["a", "b", "all"]),
        ("name,ms\na,3\nb,4\nx Total,7\nc,5\nTotal,12\n", 4, ["a", "b", "x Total", "c", "Total"]),
        ("name,city\na,Rome\n,\nMade by us,\n", 4, ["a", "Made by us"]),
    ],
)
def test_a_row_in_doubt_is_refused_until_said_to_be_data(read, text, line, items):
    with pytest.raises(FileError, match=f"line {line}: this may be .*--all-rows"):
        read(text, column="name")
    assert [item for item, _ in read(text, column="name", all_rows=True)] == list(items)


@pytest.mark.parametrize(
    "rows",
    [
        ",Response,Response",
        ",Open-Ended Response,",
        ",-,ms",
        "number,text,(ms)",
        'Response ID,Do you sync?,1. How fast?\n{id},{QID1},{"ImportId":"QID2"}',
    ],
)
def test_a_header_s_further_rows_are_no_clients(read, rows):
    body = "".join(f"{7000 + n},{'yes' if n % 2 else 'no'},{n}\n" for n in range(6))
    found = read(f"id,sync,ms\n{rows}\n{body}", columns=("ms",))
    assert found == [(str(n), 1) for n in range(6)]
    assert "skipped line 2" in read.notes


@pytest.mark.parametrize(
    "rows",
    [
        "Response,Response,Open-Ended Response",
        "\n,Response,Response\n",
        ",Sync,Other (please specify)",
        'Response ID,Sync?,Why?\n{"ImportId":"id"},{"ImportId":"QID1"},{"ImportId":"QID2"}',
    ],
)
def test_a_form_with_no_numbers_has_its_header_too(read, rows):
    text = f"id,sync,why\n{rows}\nann,yes,a\nbo,no,b\ncy,no,c\ndi,no,d\n"
    assert [x for x, _ in read(text, columns=("sync",))] == ["yes", "no", "no", "no"]


@pytest.mark.parametrize("column", ["OS", "city"])
def test_a_pivot_s_group_may_have_one_row(read, column):
    text = "OS,city,n\na,x,70\na Total,,70\nb,y,1\nb Total,,1\nGrand Total,,71\n"
    assert [n for _, n in read(text, column=column, weights="n")] == [70, 1]


def test_a_blank_total_of_distinct_users_is_no_client(read):
    with pytest.raises(FileError, match="line 5: this may be a total"):
        read(f"OS,n\n{BODY},90\n", columns=("OS",), weights="n")
    assert read(f"OS,n\n{BODY},90\n", weights="n") == WANTED


@pytest.mark.parametrize("name", ["Total", "Responses"])
def test_a_survey_s_counts_have_many_names(read, name):
    with pytest.raises(FileError, match=f"--weights '{name}'"):
        read(f"OS,{name}\n{BODY}", columns=("OS",))


@pytest.mark.parametrize("rest", ["b,Paris\nc,Kyiv\n", "b,declined\nc,5\n", "# day 2\nb,Paris\n"])
def test_short_rows_below_a_gap_are_refused(read, rest):
    with pytest.raises(FileError, match="cell count is 2"):
        read(f"name,city,note\na,Rome,x\n\n{rest}", column="name")


def test_the_note_says_which_table_was_read(read):
    assert read(DAYS + "3,1\n" * 30 + f"\n{CITIES}", column="City", weights="Users")
    assert "read the table on line 37, and left out the others" in read.notes


@pytest.mark.parametrize(
    "text",
    [
        "name,age\na,3\n\n# day 2\nsecret,declined\nc,5\n",
        "name,users\na,3\n\nsecret,users\nc,5\n",
        "# export\nname,city\na,Rome\n\n# day 2\nsecret,Paris,x\nc,Kyiv,y\n",
    ],
)
def test_a_later_table_is_never_quoted(read, text):
    with pytest.raises(FileError, match=r"'name'.*no later table fits") as caught:
        read(text, column="nmae")
    assert "secret" not in str(caught.value)


def test_no_message_names_a_nested_key(read):
    text = '{"os": "a", "visits": {"clinic": 7}}\n{"os": "b", "visits": {"clinic": 4}}\n'
    for choice in ({"column": "oss"}, {"columns": ("visits.clin",)}, {"weights": "n"}):
        with pytest.raises(FileError, match="a dotted name") as caught:
            read(text, "t.jsonl", **choice)
        assert "clinic" not in str(caught.value)
    with pytest.raises(FileError, match="pass --weights") as caught:
        read(text.replace("clinic", "clinic users"), "t.jsonl", column="os")
    assert "clinic" not in str(caught.value)


@pytest.mark.parametrize(
    "rows",
    [
        [("sum", 7), ("avg", 7)],
        [("hola", 2), ("eclipse total", 2)],
        [("hola", 2), ("cart subtotal", 2)],
        [("avg", 3), ("sum", 5), ("max", 2)],
        [("a", 2), ("sum", 2), ("b", 3), ("b total", 3)],
        [("Total Commander", 94), *WANTED],
        [("Total", 9), *WANTED],
        [("a", 30), ("b", 20), ("c", 50)],
        [("a", 5), ("b", 3), ("c", 2)],
        [("a", 2500), ("b", 1500), ("c", 990), ("d", 10)],
    ],
)
def test_a_label_or_a_sum_by_chance_is_an_item(read, rows):
    assert sorted(read(counts(rows), weights="n")) == sorted(rows)
    total = "Total", sum(n for _, n in rows)
    assert sorted(read(counts([*rows, total]), weights="n")) == sorted(rows)


def test_what_each_kind_of_label_takes(read):
    assert read("OS,n\nlinux,7\nTotal,7\n", weights="n") == [("linux", 7)]
    assert read(f"OS,n\n{BODY}Sum,95\n", weights="n") == WANTED
    survey = {"columns": ("OS",), "weights": "n"}
    assert read("fn,OS,n\navg,a,7\nsum,b,7\n", **survey) == [("a", 7), ("b", 7)]
    assert read("fn,OS,n\nx,a,7\nx,b,2\nx total,,9\ny,a,4\ny total,,4\nAll,,13\n", **survey) == [
        ("a", 7),
        ("b", 2),
        ("a", 4),
    ]


@pytest.mark.parametrize("gap", ["", "\n"])
def test_with_no_header_a_comment_that_could_be_data_is_refused(read, gap):
    text, options = f"# of things,5\n{gap}{BODY}", {"weights": "2", "header": False}
    with pytest.raises(FileError, match="--skip-rows 0"):
        read(text, **options)
    assert read(text, skip_rows=0, **options) == [("# of things", 5), *WANTED]
    assert read(f"{BLOCK}{BODY}", **options) == WANTED


def test_clients_with_nothing_set_are_no_total(read):
    assert read("OS,n\nlinux,5\n,5\n", columns=("OS",), weights="n") == [("linux", 5), ("", 5)]


def test_a_survey_s_numbers_show_its_total(read):
    text = "user,ms\nu1,1.5\nu2,20\nu3,300\n"
    rows = [("1.5", 1), ("20", 1), ("300", 1)]
    assert read(f"{text}Total,321.5\n", columns=("ms",)) == rows
    assert "left out the total on line 5" in read.notes
    for last in "Total,7", "u4,321.5":
        with pytest.raises(FileError, match="line 5: this may be a total"):
            read(f"{text}{last}\n", columns=("ms",))
    assert read(f"{text},321.5\n", columns=("ms",)) == rows
    long = "user,ms\n" + "".join(f"u{n},{n}\n" for n in range(1000))
    assert len(read(f"{long}Total,499500\n", columns=("ms",))) == 1000
    assert len(read(f"{long}u1000,499500\n", columns=("ms",))) == 1001


def test_what_may_be_a_preamble_or_a_footer_is_refused(read):
    table = "id,os,ms\nu1,a,4\nu2,b,6\n"
    with pytest.raises(FileError, match="--skip-rows 2"):
        read(f"Author,Bob,\nDate,2026-01-01,\n{table}", columns=())
    for footer in "Total,,10\nAverage,,5\n", "Total,,\n", "Total,,10\nMin,,4\nMax,,6\n":
        with pytest.raises(FileError, match="line 4: this may be a total"):
            read(table + footer, columns=("os",))


def save(folder, rows):
    pq.write_table(pa.Table.from_pylist(rows), folder / "t.parquet")
    (folder / "t.jsonl").write_text("\n".join(map(json.dumps, rows)))
    pd.DataFrame(rows).to_csv(folder / "t.csv", index=False)


def clients(data, *columns, **options):
    return sum(
        sum(block.weights or [len(block.places)])
        for block in Sheet(data, columns, ReadOptions(**options))
    )


def every_form(folder, rows):
    save(folder, rows)
    table = pa.Table.from_pylist(rows)
    return [*folder.iterdir(), rows, table, table.to_pandas(), table.to_pydict()]


@pytest.mark.parametrize("columns", [("os",), ("id", "os"), ()])
def test_an_empty_row_is_no_client_but_one_with_an_id_is(tmp_path, columns):
    rows = [{"id": "a", "os": "x"}, {"id": None, "os": " "}, {"id": "b", "os": None}] * 6000
    for data in every_form(tmp_path, rows):
        assert clients(data, *columns) == 12_000


def test_one_column_s_empty_cell_is_a_client_and_its_blank_line_is_in_doubt(tmp_path):
    for data in every_form(tmp_path, [{"os": "a"}, {"os": None}, {"os": "b"}]):
        assert clients(data, "os") == 3
    (path := tmp_path / "t.csv").write_text("os\n\na\n\nb\n\n")
    with pytest.raises(FileError, match=r"line 2: .*--all-rows"):
        clients(path, "os")
    assert clients(path, "os", all_rows=True) == 4


def test_an_empty_object_is_a_client_only_in_python(tmp_path):
    (path := tmp_path / "t.jsonl").write_text('{"os": "a"}\n{}\n')
    assert (clients(path, "os"), clients([{"os": "a"}, {}], "os")) == (1, 2)


@pytest.mark.parametrize("columns", [("OS",), ()])
def test_counts_are_refused_in_every_form_until_told(tmp_path, columns):
    for data in every_form(tmp_path, [{"OS": item, "Users": n} for item, n in WANTED]):
        with pytest.raises(HushcountError, match=r"--weights 'Users'.*--no-weights"):
            clients(data, *columns)
        assert clients(data, *columns, weights="Users") == 95
        assert clients(data, *columns, no_weights=True) == 3


def test_python_takes_weights(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        'name = "app"\nclients = 5000\nepsilon = 4\nmetrics.os = {type = "text"}'
    )
    task = hc.survey_task(path, analyzer=hc.PrivateKey.generate().public)
    rows = [{"os": item, "users": n} for item, n in WANTED]
    with pytest.raises(HushcountError, match="weights=False"):
        hc.report(task, rows, workers=0)
    assert [len(hc.report(task, rows, workers=0, weights=x)) for x in ("users", False)] == [95, 3]


def test_too_many_columns_are_refused_from_the_header(tmp_path):
    (path := tmp_path / "t.csv").write_text(",".join(f"c{n}" for n in range(1001)) + "\n1,2\n")
    with pytest.raises(FileError, match="line 1: there are over 1,000 columns"):
        hc.draft(path)


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.parquet"])
def test_every_format_has_its_total_and_its_counts_noticed(read, tmp_path, name):
    rows = [{"OS": item, "Active users": n} for item, n in [("Total", 95), *WANTED]]
    save(tmp_path, rows)
    for choice in ({"column": "OS"}, {"columns": ("OS",)}):
        assert read(None, name, weights="Active users", **choice) == WANTED
        with pytest.raises(FileError, match="pass --weights 'Active users'"):
            read(None, name, **choice)


@pytest.mark.parametrize(
    ("text", "refused"),
    [
        (f"OS,May\n{BODY}", True),
        ("day,OS,count\n1,a,9\n2,a,7\n", True),
        ("OS,sessions\na,9\na,7\nb,4\n", False),
        ("user_id,OS\n17,a\n52,b\n", False),
        ("user_id,OS,count\nu1,a,9\nu2,b,7\n", False),
        ("OS,ms,count\na,120,9\na,340,7\nb,95,2\n", False),
        ("row,OS\n1,a\n2,b\n", False),
        ("OS,share\na,0.5\nb,0.25\n", False),
    ],
)
def test_only_what_looks_like_counts_is_refused(read, text, refused):
    with pytest.raises(FileError, match="--weights") if refused else nullcontext():
        read(text, column="OS")


def test_a_list_of_items_needs_no_weights(tmp_path):
    (path := tmp_path / "t.csv").write_text(f"OS,Users\n{BODY}")
    assert inputs.listed(str(path), {"column": "OS"}) == ["linux", "macos", "bsd"]
    with pytest.raises(FileError, match="--weights 'Users'"):
        inputs.counts(str(path), {"column": "OS"})


def test_a_respelt_item_is_the_one_of_its_domain(tmp_path):
    (path := tmp_path / "t.txt").write_text("Paris.\nnew  york\nparis\nMb\nrome.\n")
    found = inputs.counts(str(path), {}, domain=["paris", "New York", "mb", "MB"])
    assert found == {"paris": 2, "New York": 1, "Mb": 1, "rome.": 1}


def test_rows_below_a_total_are_streamed(tmp_path):
    (path := tmp_path / "t.csv").write_text("OS,n\nTotal,80000\n" + f"{'x' * 200},1\n" * 80_000)
    tracemalloc.start()
    try:
        assert sum(row[1] for row in DataFile(path, ReadOptions(weights="n"))) == 80_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size
    finally:
        tracemalloc.stop()
