"""Turn rows of text cells into records, whether they come from a CSV file or from a sheet."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from hushcount.tables.columns import choose_columns, list_names, row_maker
from hushcount.tables.layout import Layout, Numbered, layout_of_rows
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record

_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


def read_rows(rows: Iterable[Numbered], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """The records of a grid, given as (line number from 1, text cells), with its blank rows.

    This applies --skip-rows and all the logic of titles, comments, headers and several tables, so
    that a workbook's sheet is read just as the same sheet saved as CSV. Give the rows one width.
    """
    rest = (row for row in rows if row[0] > (options.skip_rows or 0))
    for line, cells in rest:
        if "".join(cells).strip():
            sample = [(line, cells), *islice(rest, 200)]
            layout = layout_of_rows(sample, options)
            body = (row for row in sample if row[0] >= layout.first.line)
            yield from Grid(options, notes).records(layout, chain(body, rest))
            return
        yield None, None, line


class Grid:
    def __init__(self, options: ReadOptions, notes: list[str]) -> None:
        self._options = options
        self._notes = notes

    def records(self, layout: Layout, rows: Iterator[Numbered]) -> Iterator[Record]:
        width = len(layout.first.cells)
        # A separator at the end of each line makes a last column with nothing in it.
        filled = max(i for row in layout.rows for i, cell in enumerate(row.cells, 1) if cell)
        several = self._options.columns is not None
        names, chosen, weight = self._choose(layout, min(width, filled))
        take = row_maker(names, chosen, self._options)
        least = max(min(width, filled), max(chosen, default=0) + 1, (weight or 0) + 1)
        header = next(rows)[1] if self._options.header else None
        repeatable = header if (layout.named or several) and filled > 1 else None
        noted_repeat = noted_break = False
        last, last_line = "", 0
        what, item = ("a cell", 0) if several else ("the item", chosen[0])
        for line, cells in _blanks_as_cells(rows) if several and width == 1 else rows:
            if len(cells) != width:
                if not "".join(cells).strip():
                    is_row = several and len(cells) >= max(least, 2)
                    yield take(cells) if is_row else None, None, line
                    continue
                if len(cells) < least or "".join(cells[width:]).strip():
                    raise ReadError(
                        f"the row's cell count is {len(cells)}, but that of line "
                        f"{layout.first.line} is {width}; delete it if it is a note, quote cells "
                        f"that hold {layout.delimiter!r}, or pass --delimiter"
                        + (" or --skip-rows" if several else ", --skip-rows or --format lines"),
                        line,
                    )
            if cells == repeatable:
                if not noted_repeat:
                    self._notes.append(f"skipped repeats of the header, first on line {line}")
                noted_repeat = True
                continue
            if "\n" in ("".join(cells) if several else cells[item]) and not noted_break:
                # Two stray quotes make valid CSV that swallows the rows between them.
                self._notes.append(f"{what} on line {line} spans lines; check its quotes")
                noted_break = True
            last, last_line = cells[item], line
            yield take(cells), None if weight is None else cells[weight], line
        if _TOTAL.fullmatch(last.strip()):
            what = "a client" if several else "an item"
            self._notes.append(f"line {last_line} was read as {what}; delete it if it is a sum")

    def _choose(self, layout: Layout, filled: int) -> tuple[list[str], list[int], int | None]:
        options, line = self._options, layout.first.line
        names = layout.first.cells[: filled if options.column is None else None]
        if layout.titles:
            self._notes.append(f"skipped the title above line {line}; --skip-rows overrides that")
        evident = layout.named or (options.columns is not None and layout.has_plausible_header)
        if options.header and not evident:
            self._notes.append(f"line {line} was read as the header; pass --no-header if it is not")
        numbers = f"the columns are numbered 1 to {len(names)}"
        # Right below a lone cell, the row may be an item that happens to hold a delimiter.
        set_apart = not layout.titles or layout.first.after_gap or len(layout.titles[-1].cells) > 1
        if not options.header:
            names = ["" if options.columns is None else str(i + 1) for i in range(len(names))]
            listing = f"with --no-header {numbers}"
        elif layout.named or (layout.has_plausible_header and set_apart):
            listing = f"{list_names(names)} (if not, see --no-header and --skip-rows)"
        else:
            listing = (
                f"{numbers} (the line may be data, not names: see --no-header, --skip-rows "
                "and --delimiter)"
            )
        return names, *choose_columns(names, listing, options, self._notes, line)


def _blanks_as_cells(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """In a table of one column, a blank line is an empty cell, unless no row follows it."""
    blanks = range(0)
    for line, cells in rows:
        if cells:
            yield from ((blank, [""]) for blank in blanks)
            yield line, cells
            blanks = range(0)
        else:
            blanks = range(blanks.start if blanks else line, line + 1)
    yield from ((blank, []) for blank in blanks)
