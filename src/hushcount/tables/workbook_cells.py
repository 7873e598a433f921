"""Choose a workbook's sheet, and spell its cells as text. `workbook.py` runs this as a process."""

import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import islice
from typing import NamedTuple
from zipfile import ZipFile

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from hushcount.device.protocol.items import normalize
from hushcount.tables.columns import fold, is_number, list_names, matching
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, printable
from hushcount.tables.source import check_expansion
from hushcount.tables.workbook_scan import (
    PASSWORD,
    Findings,
    cell_name,
    check_extent,
    scan_ods,
    scan_xlsx,
)

_DAMAGED = (
    "this is not a spreadsheet in Excel's or OpenDocument's form, or is damaged; "
    "save it again, or export the data as CSV"
)
_MAX_UNPACKED = 2 << 30
_OPENING_ROWS = 200
# calamine calls both an unknown format: an encrypted .xlsx, and an .xls that opens with FILEPASS.
_ENCRYPTED = re.compile(
    "EncryptedPackage".encode("utf-16-le")
    + rb"|\x09\x08(\x08\0..\x05\0.{4}|\x10\0..\x05\0.{12})(\x86\0\0\0)?\x2f\0",
    re.DOTALL,
)


class _Loaded(NamedTuple):
    cells: CalamineSheet
    found: Findings


def sheet_rows(content: bytes, options: ReadOptions, notes: list[str]) -> Iterator[list[str]]:
    """Every row from the first, without the empty columns at the left."""
    sheet = _choose(_Book(content), options, notes)
    found = sheet.found
    if found.uncomputed:
        row, column = found.uncomputed
        raise ReadError(
            f"the formula in {cell_name(row + 1, column + 1)} has no stored value; open the "
            "workbook in a spreadsheet program, recalculate it and save it"
        )
    if found.errors:
        row, column = min(found.errors)
        notes.append(
            f"error cells such as #N/A are read as their text: {len(found.errors):,}, "
            f"first in {cell_name(row + 1, column + 1)}"
        )
    if found.hidden_rows:
        notes.append(f"hidden or filtered rows were read too: {found.hidden_rows:,}")
    return _rows(sheet, options.weights)


class _Book:
    def __init__(self, content: bytes) -> None:
        self._archive = ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        self._ods = None
        if archive := self._archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise ReadError(PASSWORD)
            size = _unpacked_size(content)
            check_expansion(len(content), size, "export the sheet as CSV")
            if size > _MAX_UNPACKED:
                raise ReadError("the workbook expands to over 2 GiB; export the sheet as CSV")
            names = archive.namelist()
            if "xl/workbook.bin" in names:
                raise ReadError("this is a binary workbook (.xlsb); save it as .xlsx")
            if "META-INF/manifest.xml" in names:
                self._ods = scan_ods(archive)
            elif not any(name.lower().startswith("xl") for name in names):
                raise ReadError("this zip archive is not a spreadsheet; unpack it")
        elif _ENCRYPTED.search(content):
            raise ReadError(PASSWORD)
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [x for x in self._book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        self.visible = [x.name for x in sheets if x.visible == SheetVisibleEnum.Visible]
        self.names = self.visible + [x.name for x in sheets if x.name not in self.visible]

    def load(self, name: str) -> _Loaded:
        if self._ods is not None:
            return _Loaded(self._book.get_sheet_by_name(name), self._ods[name])
        if self._archive:
            found = scan_xlsx(self._archive, name)
            return _Loaded(self._book.get_sheet_by_name(name), found)
        cells = self._book.get_sheet_by_name(name)
        return _Loaded(cells, Findings(merged=cells.merged_cell_ranges or []))


def _choose(book: _Book, options: ReadOptions, notes: list[str]) -> _Loaded:
    names, wanted = book.names, options.sheet
    listing = list_names(names).replace("columns", "sheets", 1)
    if wanted is not None:
        # Unlike a column, a sheet is often named by a number, and the name goes first.
        if places := matching(names, wanted):
            return book.load(names[places[0]])
        if is_number(wanted) and 1 <= int(wanted) <= len(names):
            return book.load(names[int(wanted) - 1])
        raise ReadError(f"--sheet '{printable(wanted)}' matches no sheet; {listing}")
    sheets = [x for x in map(book.load, book.visible) if x.cells.start or x.found.stored]
    if len(sheets) > 1:
        columns = {fold(name) for name in options.selectors if not is_number(name)}
        sheets = [x for x in sheets if columns <= _opening_cells(x)]
        if len(sheets) != 1:
            raise ReadError(f"choose a sheet with --sheet; {listing}")
        name = printable(sheets[0].cells.name)
        notes.append(f"read the sheet '{name}', which has those columns; --sheet overrides that")
    if not sheets:
        raise ReadError(f"no visible sheet has any cells; --sheet reads a hidden one; {listing}")
    return sheets[0]


def _opening_cells(sheet: _Loaded) -> set[str]:
    return {fold(cell) for row in islice(_rows(sheet, None), _OPENING_ROWS) for cell in row}


def _rows(sheet: _Loaded, weights: str | None) -> Iterator[list[str]]:
    cells, found = sheet
    if cells.start is None or cells.end is None:
        return
    left, height = cells.start[1], cells.end[0] + 1
    if not found.stored:  # The old format has no XML to scan.
        stored = sum(len(row) - row.count("") for row in cells.iter_rows())
        check_extent(height, cells.end[1] + 1, stored)
    # Only downwards: a title that is merged across the table is still one cell.
    merged = {first: last[0] for first, last in found.merged if last[0] > first[0]}
    above: dict[int, tuple[int, str]] = {}
    counts = {left + int(weights) - 1} if weights and is_number(weights) else set()
    for at, values in enumerate(cells.iter_rows()):
        row = [cell if type(cell) is str else _spell(cell) for cell in values]
        for column in range(left, left + len(row)) if merged or found.errors else ():
            text = found.errors.get((at, column), row[column - left])
            if weights and fold(text) == fold(weights):
                counts.add(column)
            # A merged weight is one count, and must not be counted for each of its rows.
            if (at, column) in merged and column not in counts:
                above[column] = merged[at, column], text
            elif column in above and at <= above[column][0]:
                text = above[column][1]
            row[column - left] = text
        yield row


def _spell(cell: object) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        cell = float(f"{cell:.15g}")  # A spreadsheet shows no more, so 0.1 + 0.2 is 0.3.
    if isinstance(cell, int | float):
        return normalize(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell), timedelta(minutes=1))
        sign = "-" if cell < timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{str(seconds)[5:]}"
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def _unpacked_size(content: bytes) -> int:
    if not content.startswith(b"PK"):
        return len(content)
    return sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist())


def _limit_resources(size: int) -> None:
    """Whatever the checks miss ends this process, where the system can see to that."""
    if sys.platform != "win32":
        import resource

        size = min(size, _MAX_UNPACKED)
        for kind, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_DATA, (512 << 20) + 20 * size),
            (resource.RLIMIT_CPU, 30 + (size >> 19)),
        ):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))


def main() -> None:
    """Take a line of options and a workbook. Give JSON Lines: lists of rows, then an object."""
    options = ReadOptions(**json.loads(sys.stdin.buffer.readline()))
    content = sys.stdin.buffer.read()
    notes: list[str] = []
    try:
        _limit_resources(_unpacked_size(content))
        rows = sheet_rows(content, options, notes)
        while some := list(islice(rows, 64)):
            print(json.dumps(some))
        print(json.dumps({"notes": notes}))
    except MemoryError:
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        print(json.dumps({"error": str(error) if isinstance(error, ReadError) else _DAMAGED}))


if __name__ == "__main__":
    main()
