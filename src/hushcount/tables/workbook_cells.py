"""Choose a workbook's sheet, and spell its cells as text. `workbook.py` runs this as a process."""

import pickle
import sys
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice

from python_calamine import CellError

from hushcount.device.protocol.items import normalize
from hushcount.tables.columns import fold, is_number, list_names, matching
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import OPENING_ROWS, ReadError, printable
from hushcount.tables.workbook_formats import Book, Sheet, limit_resources

_DAMAGED = (
    "this is not a spreadsheet in Excel's or OpenDocument's form, or is damaged; "
    "save it again, or export the data as CSV"
)


def sheet_rows(content: bytes, options: ReadOptions, notes: list[str]) -> Iterator[list[str]]:
    """Every row from the first, without the empty columns at the left."""
    sheet = _choose(Book(content), options, notes)
    if sheet.uncomputed:
        raise ReadError(
            f"the formula in {sheet.uncomputed} has no stored value; open the workbook in a "
            "spreadsheet program, recalculate it and save it"
        )
    return _rows(sheet, options.weights, notes)


def _choose(book: Book, options: ReadOptions, notes: list[str]) -> Sheet:
    names, wanted = book.names, options.sheet
    listing = list_names(names).replace("columns", "sheets", 1)
    if wanted is not None:
        # Unlike a column, a sheet is often named by a number, and the name goes first.
        if places := matching(names, wanted):
            return book.load(names[places[0]])
        if is_number(wanted) and 1 <= int(wanted) <= len(names):
            return book.load(names[int(wanted) - 1])
        raise ReadError(f"--sheet '{printable(wanted)}' matches no sheet; {listing}")
    sheets = [x for x in map(book.load, book.visible) if x.uncomputed or any(x.rows())]
    if len(sheets) > 1:
        columns = {fold(name) for name in options.selectors if not is_number(name)}
        sheets = [x for x in sheets if columns <= _opening_cells(x)]
        if len(sheets) != 1:
            raise ReadError(f"choose a sheet with --sheet; {listing}")
        name = printable(sheets[0].name)
        notes.append(f"read the sheet '{name}', which has those columns; --sheet overrides that")
    if not sheets:
        raise ReadError(f"no visible sheet has any cells; --sheet reads a hidden one; {listing}")
    return sheets[0]


def _opening_cells(sheet: Sheet) -> set[str]:
    return {fold(cell) for row in islice(_rows(sheet, None, []), OPENING_ROWS) for cell in row}


def _rows(sheet: Sheet, weights: str | None, notes: list[str]) -> Iterator[list[str]]:
    above: dict[int, tuple[int, str]] = {}
    counts = {int(weights) - 1} if weights and is_number(weights) else set()
    errors = first = 0
    for at, values in enumerate(sheet.rows()):
        row = [cell if type(cell) is str else _spell(cell) for cell in values]
        if found := list(map(type, values)).count(CellError):
            errors, first = errors + found, first or at + 1
        for column, text in enumerate(row) if sheet.merged else ():
            if weights and fold(text) == fold(weights):
                counts.add(column)
            # A merged weight is one count, and must not be counted for each of its rows.
            if (at, column) in sheet.merged and column not in counts:
                above[column] = sheet.merged[at, column], text
            elif column in above and at <= above[column][0]:
                row[column] = above[column][1]
        yield row
    if errors:
        notes.append(f"error cells such as #N/A are read as text: {errors:,}, first in row {first}")


def _spell(cell: object) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        cell = float(f"{cell:.15g}")  # A spreadsheet shows no more, so 0.1 + 0.2 is 0.3.
    if isinstance(cell, int | float):
        return normalize(cell)
    if isinstance(cell, CellError):
        return cell.value
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell), timedelta(minutes=1))
        sign = "-" if cell < timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{str(seconds)[5:]}"
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def main() -> None:
    """Take a workbook and options. Give lists of rows, then a tuple of notes or an error's text."""
    content, options = pickle.load(sys.stdin.buffer)
    notes: list[str] = []
    try:
        limit_resources(content)
        rows = sheet_rows(content, options, notes)
        while some := list(islice(rows, 64)):
            pickle.dump(some, sys.stdout.buffer)
        pickle.dump(tuple(notes), sys.stdout.buffer)
    except BaseException as error:  # A panic in Rust is not an Exception.
        if isinstance(error, MemoryError) or str(error).startswith("Cell limit exceeded"):
            raise  # To end with no answer is to say that the workbook expands too far.
        pickle.dump(str(error) if isinstance(error, ReadError) else _DAMAGED, sys.stdout.buffer)


if __name__ == "__main__":
    main()
