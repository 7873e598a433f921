"""Delimited files: their layout, columns and weights."""

import pytest

from hushcount.device.errors import FileError
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile


@pytest.fixture
def load(tmp_path):
    def load(text, name="data.csv", **options):
        (tmp_path / name).write_bytes(text.encode())
        return DataFile(tmp_path / name, ReadOptions(**options))

    return load


def items(data):
    return [item for item, _, _ in data]


@pytest.mark.parametrize("column", ["word", "1", None])
@pytest.mark.parametrize(
    "text",
    [
        "word,count\na,1\nb,2\n",
        "word;count\r\na;1\r\nb;2",
        "word\tcount\na\t1\nb\t2\n",
        "word|count\na|1\nb|2\n",
        "sep=:\nword:count\na:1\nb:2\n",
        ' WORD , Count\n"a", "1"\n b , 2\n',
        "word,count,\na,1,\nb,2\n",
        "\n,\nword,count\n\na,1\n,\nb,2\n\n",
        "Words, by count\nword;count\na;1\nb;2\n",
        "Word,\n,\nword,count\na,1\nb,2\n",
        "Report\nMade on, May 3\n\nword,count\na,1\nb,2\n",
    ],
)
def test_ordinary_tables_read_alike(load, text, column):
    data = load(text, column=column, weights="count")
    assert [(item, weight) for item, weight, _ in data] == [("a", 1), ("b", 2)]


def test_a_table_without_header_or_known_suffix(load):
    text = "39, State-gov, Bachelors\n50, ?, 11th\n\n"
    data = load(text, "adult.data", header=False, column="2")
    assert list(data) == [("State-gov", 1, 1), ("?", 1, 2)]
    assert (data.skipped, data.notes) == (1, [])


def test_quoted_cells_keep_separators_and_lines_are_counted(load):
    data = load('v,n\r\n"a,\r\n""b""",1\r\n,2\r\nc,3\r\n', column="v", no_weights=True)
    assert list(data) == [('a,\n"b"', 1, 2), ("c", 1, 5)]
    assert data.skipped == 1
    assert data.notes == ["a cell on line 2 spans lines; check its quotes"]


def test_one_column_has_a_header_unless_told_otherwise(load):
    data = load("a\nb;c\nd\n")
    assert items(data) == ["b;c", "d"]
    assert "--no-header" in data.notes[0]
    assert items(load("a\nb\n", header=False)) == ["a", "b"]
    assert items(load("tags\na|b\nc|d\n", column="tags")) == ["a|b", "c|d"]


def test_titles_and_repeated_headers_are_skipped_aloud(load):
    data = load("Report\nv,n\na,1\nv,n\nb,2\n", column="v")
    assert items(data) == ["a", "b"]
    assert ["title" in data.notes[0], "line 4" in data.notes[1]] == [True, True]
    assert items(load("Report\nv,n\na,1\n", column="1")) == ["a"]


def test_a_number_is_a_position_before_it_is_a_name(load):
    data = load("0,1\na,b\n", column="1", skip_rows=0)
    assert items(data) == ["a"]
    assert "position" in data.notes[-1]
    assert items(load("v,2024\na,b\n", column="2024")) == ["b"]


@pytest.mark.parametrize(
    ("text", "options", "fix", "expected"),
    [
        ("a,b;c\nd,e;f\n", {"column": "1"}, {"delimiter": ";"}, ["d,e"]),
        ("My words\n\nword\na\n", {}, {"skip_rows": 2}, ["a"]),
        ("# Made today\n# By us\nword\na\n", {}, {"skip_rows": 2}, ["a"]),
        ("x\na,1\nb,2\n", {"column": "1", "header": False}, {"skip_rows": 1}, ["a", "b"]),
        ("a\nb\na\n", {}, {"header": False}, ["a", "b", "a"]),
        ("v\n1,5\n2\n3\n", {}, {"delimiter": "tab"}, ["1,5", "2", "3"]),
    ],
)
def test_doubt_names_the_option_that_settles_it(load, text, options, fix, expected):
    with pytest.raises(FileError, match="--(no-)?" + next(iter(fix)).replace("_", "-")):
        list(load(text, **options))
    assert items(load(text, **options, **fix)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("v,n\x1b\nsecret,1\n", {}, r"--column; the columns are 'v', 'n\\x1b'"),
        ("v,n\nsecret,1\nword,2\n", {"column": "word"}, "matches no column.*'v', 'n'"),
        ("v,v\nsecret,1\n", {"column": "v"}, "columns 1 and 2"),
        ("v,n\nsecret,1\n", {"column": "n", "weights": "2"}, "column of their own"),
        ("secret,1\nb,2\n", {}, "--no-header"),
        ("secret,a\nb,a\n", {"column": "v"}, "--no-header"),
        ("secret,a\nb,c\n", {"header": False}, "numbered 1 to 2"),
        ("v\nsecret,a\nb,c\n", {}, "--delimiter"),
        ("v,n\na,1\nsecret,b,2\n", {"column": "v"}, "line 3: .*count is 3"),
        ("v,n\na,1\nsecret\n", {"column": "v"}, "line 3: .*count is 1"),
        ('v,n\na,1\n"secret,2\nb,3\n', {"column": "v"}, "line 3: a quote is not closed"),
        ('v\n"secret\n"b"\n', {}, "line 2: a quote is not closed"),
        ("v,n\n", {"column": "v"}, "no items"),
        pytest.param("v\n" + "secret" * 30_000, {}, "line 2: a cell is over", id="cell"),
        pytest.param("v\n" + '"secret\n",' * 200_000, {"column": "v"}, "row is longer", id="row"),
    ],
)
def test_refusals_quote_no_item(load, text, options, message):
    with pytest.raises(FileError, match=message) as caught:
        list(load(text, **options))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("cell", "weight"),
    [
        ("0", 0),
        ("1,234", 1234),
        ("1 234", 1234),
        ("1\u202f234,00", 1234),
        ("1'234", 1234),
        ("1,234.0", 1234),
        ("1.234.567", 1_234_567),
        ("12,34,567", 1_234_567),
        ("12.0", 12),
        ("12,0", 12),
        ("1e+05", 100_000),
    ],
)
def test_weights(load, cell, weight):
    assert list(load(f'v,n\na,"{cell}"\n', weights="n")) == [("a", weight, 2)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("-3", "negative"),
        ("2.5", "fraction"),
        ("1.000", "thousands or decimals"),
        ("1,234", "thousands or decimals"),
        ("", "missing"),
        ("nan", "not a number"),
        ("1 2", "not a number"),
        ("1e99", "above"),
    ],
)
def test_bad_weights_name_their_line(load, cell, message):
    with pytest.raises(FileError, match=f"line 3: .*{message}"):
        list(load(f"v;n\na;1\nb;{cell}\n", weights="n"))


def test_weights_follow_the_table_s_decimal_commas_and_may_be_wide(load):
    text = "v;n;share\na;1.500;1.097,5\nb;３８;2,5\n"
    assert [row[:2] for row in load(text, column="v", weights="n")] == [("a", 1500), ("b", 38)]
    with pytest.raises(FileError, match="thousands or decimals"):
        list(load(text.replace("1.500", "1,000"), column="v", weights="n"))
