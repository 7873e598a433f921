"""Bytes, encodings and files of one item a line."""

import bz2
import gzip
import io
import os
import subprocess
import sys
import tracemalloc

import pytest

from hushcount.device.errors import FileError
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile

ITEMS = ["café", "007", "1.0", "NA", "null", "?", 'a,"b', "👩‍👩‍👧", "x\u2028y"]


@pytest.fixture
def load(tmp_path):
    def load(content, name="data.txt", **options):
        (tmp_path / name).write_bytes(content)
        return DataFile(tmp_path / name, ReadOptions(**options))

    return load


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_items(load, end, mark, encoding, pack):
    stated = None if mark or encoding == "utf-8" else encoding
    data = load(pack((mark + end.join(ITEMS)).encode(encoding)), encoding=stated)
    assert list(data) == [(item, 1, line) for line, item in enumerate(ITEMS, 1)]


def test_items_are_trimmed_and_composed_and_each_pass_counts_afresh(load):
    data = load(" cafe\u0301\u00a0\n\n \t\n\ufeffb\n\x1a".encode())
    for _ in range(2):
        assert list(data) == [("café", 1, 1), ("b", 1, 4)]
        assert (data.skipped, data.notes) == (2, [])


def test_characters_and_line_ends_survive_chunk_boundaries(load):
    assert [item for item, _, _ in load("éa\r\n".encode() * 70_000)] == ["éa"] * 70_000


def test_a_code_page_is_asked_for_and_not_guessed(load):
    content = b"a\r" * 40_000 + b"caf\xe9"
    with pytest.raises(FileError, match=r"data\.txt, line 40001: .*--encoding") as caught:
        list(load(content))
    assert caught.value.__context__ is None
    assert list(load(content, encoding="cp1252"))[-1] == ("café", 1, 40_001)


def test_a_byte_order_mark_outranks_the_option(load):
    data = load("é".encode("utf-8-sig"), encoding="cp1252")
    assert list(data) == [("é", 1, 1)]


@pytest.mark.parametrize(
    ("encoding", "item"),
    [
        ("cp1252", "5€"),
        ("latin-1", "a\x80é"),
        ("cp437", "é"),
        ("mac_roman", "é"),
        ("shift_jis", "日本〜"),
        ("utf_16_le", "é"),
        ("utf-16", "é"),
        ("utf-8-sig", "é"),
        ("utf-32-le", "é"),
    ],
)
def test_the_option_takes_python_s_names_with_their_meanings(load, encoding, item):
    assert list(load(item.encode(encoding), encoding=encoding)) == [(item, 1, 1)]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("text", ["os\nlinux\n", "café\n", "日本\n"])
@pytest.mark.parametrize("order", ["le", "be"])
def test_wide_text_that_is_not_detected_is_refused(load, mark, text, order):
    for content in (mark + text).encode(f"utf-32-{order}"), text.encode(f"utf-16-{order}"):
        with pytest.raises(FileError, match=r"UTF-32, or UTF-16 with no .*--encoding utf-16-le"):
            list(load(content))


def test_a_table_is_read_as_lines_only_when_told(load):
    text = b"title\na,b\nc,d\ne,f\n"
    with pytest.raises(FileError, match=r"--column.*--format lines"):
        list(load(text, skip_rows=1))
    data = load(text, skip_rows=1, format="lines")
    assert list(data) == [("a,b", 1, 2), ("c,d", 1, 3), ("e,f", 1, 4)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_may_be_a_pipe(monkeypatch, pack):
    read_end, write_end = os.pipe()
    os.write(write_end, pack(b"a\nPAR1\n"))
    os.close(write_end)
    with open(read_end, "rb") as pipe:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
        assert list(DataFile("-")) == [("a", 1, 1), ("PAR1", 1, 2)]
        assert not pipe.closed


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "no items"),
        (b"\n \n", {}, "no items"),
        (b"PK\x03\x04..[Content_Types].xml", {}, "spreadsheet"),
        (b"\xd0\xcf\x11\xe0", {}, "Excel"),
        (b"%PDF-1.7", {}, "PDF"),
        (b"{\\rtf1\\ansi a}", {}, "rich text"),
        (bz2.compress(b"a"), {}, "unpack it"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "binary"),
        (b"SQLite format 3\0", {}, "binary"),
        ("a\nb\n".encode("utf-16") + b"\0\xdc", {}, "line 3: .*not valid utf-16"),
        (b"abc\nde\0fgh", {}, "line 2: .*binary"),
        (gzip.compress(b"a\n" * 99, mtime=0)[:-5], {}, "cut short"),
        (b"a", {"encoding": "hex"}, "--encoding"),
        (b"a", {"delimiter": "ab"}, "--delimiter"),
        (b"a", {"format": "xml"}, "--format"),
        (b"a", {"format": "lines", "column": "1"}, "no columns"),
        (b"a", {"skip_rows": -1}, "--skip-rows"),
    ],
)
def test_refusals(load, content, options, message):
    with pytest.raises(FileError, match=message):
        list(load(content, **options))


def test_a_missing_file_is_named_on_one_line(tmp_path):
    with pytest.raises(FileError, match=r"a\\nb: cannot be read"):
        list(DataFile(tmp_path / "a\nb"))


def test_an_endless_line_is_refused_in_bounded_memory(load):
    data = load(gzip.compress(b"a" * 30_000_000, 1))
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match="longer than 1,000,000"):
            list(data)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_pyarrow_is_not_loaded_until_it_is_needed():
    code = "import sys, hushcount.tables.reader; sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
