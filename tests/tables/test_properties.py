"""What holds for every file."""

import csv
import io
import unicodedata
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from hushcount.device.errors import FileError
from hushcount.tables.options import FORMATS, ReadOptions
from hushcount.tables.reader import DataFile

# A byte-order mark at the start of a line is dropped, and a CR in a cell becomes an LF.
CELLS = st.text(
    st.sampled_from(',;|\t"\n a') | st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"),
    max_size=8,
)
PIECES = [*',;|\t"\r\n {}[]:-.01av', "\n", "sep=", '"v"', "\ufeff", "é", "PAR1\x15"]
OPTIONS = st.builds(
    ReadOptions,
    column=st.sampled_from([None, "v", "1", "2", ""]),
    header=st.booleans(),
    weights=st.sampled_from([None, None, "a", "2"]),
    encoding=st.sampled_from([None, None, None, "cp1252", "utf-16"]),
    delimiter=st.sampled_from([None, None, ";", " "]),
    format=st.sampled_from([None, "csv", *FORMATS]),
    skip_rows=st.sampled_from([None, None, 0, 2]),
)


def read(content, options):
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(content))):
        return list(DataFile("-", options))


@settings(deadline=None)
@given(
    rows=st.lists(st.tuples(CELLS, CELLS, st.integers(0, 2**53)), max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_csv_writer_writes_is_read_back(rows, delimiter, quoting, encoding):
    rows = [*rows, ("", "last", 1)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("x", "item", "n"), *rows])
    found = read(text.getvalue().encode(encoding), ReadOptions(column="item", weights="n"))
    assert [(item, weight) for item, weight, _ in found] == [
        (unicodedata.normalize("NFC", cell.strip()), n) for _, cell, n in rows if cell.strip()
    ]


@settings(deadline=None, max_examples=400)
@given(
    st.binary() | st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode),
    OPTIONS,
)
def test_any_bytes_give_items_or_a_one_line_error(content, options):
    try:
        found = read(content, options)
    except FileError as error:
        assert str(error).startswith("standard input")
        assert str(error).isprintable()
    else:
        assert found
        assert all(item and item == item.strip() and weight >= 0 for item, weight, _ in found)
