"""Load a workbook's sheets, within the limits of size.

calamine is quick and small, but knows nothing of formulas, and misreads some cells of .ods. Where
the XML may hold those, openpyxl finds the formulas of an .xlsx, and odfdo reads an .ods.
"""

import io
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple
from zipfile import ZipFile

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from hushcount.tables.records import ReadError
from hushcount.tables.source import check_expansion

_PASSWORD = "the workbook is protected by a password; save a copy without one"
_MAX_UNPACKED = 2 << 30
_FREE_CELLS, _MAX_SPREAD, _MAX_CELLS = 4_000_000, 20, 50_000_000
# calamine calls both an unknown format: an encrypted .xlsx, and an .xls that opens with FILEPASS.
_ENCRYPTED = re.compile(
    "EncryptedPackage".encode("utf-16-le")
    + rb"|\x09\x08(\x08\0..\x05\0.{4}|\x10\0..\x05\0.{12})(\x86\0\0\0)?\x2f\0",
    re.DOTALL,
)
_NO_VALUE = rb"<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^>]*/)>(?!<(?:\w+:)?v>[^<])"
# XlsxWriter stores 0 for every formula, and asks that they be computed on opening.
_STALE, _FORMULA = rb"fullCalcOnLoad=.[1t]", rb"</(?:\w+:)?f>"
# Signs of what calamine misreads in an .ods. A false alarm costs only time and memory.
_HARD_ODS = (
    rb"<draw:",
    rb"number-rows-spanned=.(?!1\D)",
    rb"time-value=.(?!PT(?:[01]\d|2[0-3])H\d\dM\d\dS)",  # A span that is no time of day.
    rb"table-cell(?![^>]*office:value-type)[^>]*(?<!/)>\s*<(?:text|office):",  # No type.
    rb"table-cell\s(?![^>]*value=)[^>]*:formula=[^>]*>",
    rb"value=.0\D[^>]*>\s*<text:p>(?:#|Err:)",  # An error, as OpenOffice stores it.
    rb"</text:p>\s+<text:",  # Indented paragraphs.
)
_ODS_ROWS, _ODS_COLUMNS = 1 << 20, 1 << 14  # calamine drops what lies beyond.

Rows = Callable[[], Iterable[list[Any]]]


class Sheet(NamedTuple):
    name: str
    rows: Rows
    merged: dict[tuple[int, int], int]  # From a row and column to the last row that it covers.
    uncomputed: str | None  # The first formula with no stored value, such as B2.


class Book:
    def __init__(self, content: bytes) -> None:
        self._content, self._size, self._parts = content, _unpacked_size(content), list[str]()
        if content.startswith(b"PK"):
            self._archive = ZipFile(io.BytesIO(content))
            self._parts = self._archive.namelist()
            self._check_archive()
        elif _ENCRYPTED.search(content):
            raise ReadError(_PASSWORD)
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [x for x in self._book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        self.visible = [x.name for x in sheets if x.visible == SheetVisibleEnum.Visible]
        self.names = self.visible + [x.name for x in sheets if x.name not in self.visible]

    def load(self, name: str) -> Sheet:
        is_ods = "META-INF/manifest.xml" in self._parts
        cells = self._book.get_sheet_by_name(name, load_merged_cells=not is_ods)
        left, (bottom, right) = (cells.start or (0, 0))[1], cells.end or (-1, -1)
        height, width = bottom + 1, right + 1
        rows: Rows = lambda: cells.iter_rows(preserve_errors=True) if height else ()  # noqa: E731
        merged, uncomputed = {}, None
        if not is_ods:
            # Only downwards: a title that is merged across the table is still one cell.
            merged = {top: last for top, (last, _) in cells.merged_cell_ranges if last > top[0]}
            uncomputed = self._uncomputed(cells, left)
        elif self._is_hard_ods or height >= _ODS_ROWS or width >= _ODS_COLUMNS:
            from hushcount.tables.workbook_ods import read_table

            table, left, merged, uncomputed = read_table(self._archive, name)
            height, width = len(table), max(map(len, table), default=0)
            rows = lambda: ((x + [""] * (width - len(x)))[left:] for x in table)  # noqa: E731
        if (area := height * width) > _FREE_CELLS:
            # A cell that is stored, and not only repeated, takes six bytes or more.
            most = min(_MAX_CELLS, _MAX_SPREAD * self._size // 6)
            if area > most or area > _MAX_SPREAD * sum(len(x) - x.count("") for x in rows()):
                raise ReadError(
                    f"a sheet expands to {height:,} rows of {width:,} cells; "
                    "delete any far-away or repeated cells, or export it as CSV"
                )
        return Sheet(name, rows, {(y, x - left): to for (y, x), to in merged.items()}, uncomputed)

    def _check_archive(self) -> None:
        check_expansion(len(self._content), self._size, "export the sheet as CSV")
        if self._size > _MAX_UNPACKED:
            raise ReadError("the workbook expands to over 2 GiB; export the sheet as CSV")
        if any(x.flag_bits & 1 for x in self._archive.infolist()):
            raise ReadError(_PASSWORD)
        if "xl/workbook.bin" in self._parts:
            raise ReadError("this is a binary workbook (.xlsb); save it as .xlsx")
        if not any(x.lower().startswith(("xl", "meta-inf/manifest.xml")) for x in self._parts):
            raise ReadError("this zip archive is not a spreadsheet; unpack it")
        if self._holds("manifest.xml", rb":encryption-data"):
            raise ReadError(_PASSWORD)
        if self._holds((".xml", ".rels"), rb"<!ENTITY"):
            raise ReadError("the workbook defines XML entities, which can expand; export it as CSV")

    def _holds(self, ending: str | tuple[str, ...], *patterns: bytes) -> bool:
        for name in (x for x in self._parts if x.lower().endswith(ending)):
            text = b""
            with self._archive.open(name) as part:
                while more := part.read(1 << 20):
                    text = text[-(1 << 16) :] + more
                    # A match at the very end may be a tag cut short, and is seen again whole.
                    end = len(text) - 64 * (part.tell() < self._archive.getinfo(name).file_size)
                    if any((m := re.search(x, text)) and m.end() <= end for x in patterns):
                        return True
        return False

    @cached_property
    def _is_hard_ods(self) -> bool:
        return self._holds("content.xml", *_HARD_ODS)

    @cached_property
    def _formulas(self) -> tuple[Any, tuple[int | None, ...]]:
        """The workbook's formulas if any may lack a value, and what is then stored instead."""
        stale = self._holds("workbook.xml", _STALE)
        if not self._holds(".xml", _FORMULA if stale else _NO_VALUE):
            return None, ()
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(self._content), read_only=True, keep_links=False)
        return book, (None, 0) if stale else (None,)

    def _uncomputed(self, cells: CalamineSheet, left: int) -> str | None:
        book, absent = self._formulas
        if book:
            (formulas := book[cells.name]).reset_dimensions()  # Writers get them wrong.
            stored = cells.iter_rows(preserve_errors=True, empty_as_none=True) if cells.end else ()
            for row, values in zip_longest(formulas, stored, fillvalue=()):
                known = dict(enumerate(values, left + 1))
                for cell in row:
                    if cell.data_type == "f" and known.get(cell.column) in absent:
                        return str(cell.coordinate)
        return None


def _unpacked_size(content: bytes) -> int:
    if not content.startswith(b"PK"):
        return len(content)
    return sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist())


def limit_resources(content: bytes) -> None:
    """Whatever the checks miss ends this process, where the system can see to that."""
    if sys.platform != "win32":
        import resource

        size = min(_unpacked_size(content), _MAX_UNPACKED)
        for kind, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_DATA, (512 << 20) + 20 * size),
            (resource.RLIMIT_CPU, 30 + (size >> 19)),
        ):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))
