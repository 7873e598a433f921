"""Read CSV and its relatives. A row that does not fit the table is refused, never mended."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from hushcount.tables.columns import choose_columns, list_names, row_maker
from hushcount.tables.layout import Layout, declared_delimiter, find_layout
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record
from hushcount.tables.text import MAX_LINE_CHARS

_SAMPLE_LINES = 200
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_QUOTE_FIX = 'close it, write a quote inside a cell as "", or pass --format lines'


class Table:
    """The records of a delimited file. `delimiter` is settled before the first is yielded."""

    def __init__(
        self, lines: Iterator[str], usual: str, options: ReadOptions, notes: list[str]
    ) -> None:
        self.delimiter = usual
        self._lines = lines
        self._options = options
        self._notes = notes

    def __iter__(self) -> Iterator[Record]:
        options = self._options
        top = next(self._lines, "")
        declared = declared_delimiter(top)
        skip = max(options.skip_rows or 0, 1 if declared else 0)
        numbered = islice(enumerate(chain([top], self._lines), 1), skip, None)
        for start, text in numbered:
            if text.strip(',;|" \t'):
                sample = _sample(text, self._lines)
                known = options.separator or declared
                layout = find_layout(sample, start, known, self.delimiter, options)
                self.delimiter = layout.delimiter
                body = chain(sample[layout.first.line - start :], self._lines)
                yield from self._records(layout, body)
                return
            yield None, None, start

    def _records(self, layout: Layout, lines: Iterable[str]) -> Iterator[Record]:
        width = len(layout.first.cells)
        # A separator at the end of each line makes a last column with nothing in it.
        filled = max(i for row in layout.rows for i, cell in enumerate(row.cells, 1) if cell)
        several = self._options.columns is not None
        names, chosen, weight = self._choose(layout, min(width, filled))
        take = row_maker(names, chosen, self._options)
        least = max(min(width, filled), max(chosen, default=0) + 1, (weight or 0) + 1)
        rows = _strict_rows(lines, layout.first.line, layout.delimiter)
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


def _sample(first: str, lines: Iterator[str]) -> list[str]:
    sample, size = [first], len(first)
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        size += len(line)
        if size > MAX_LINE_CHARS:
            break
    return sample


def _strict_rows(
    lines: Iterable[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    line, size = start, 0

    def feed() -> Iterator[str]:
        # The csv module bounds a cell, but not a row of many cells that each span lines.
        nonlocal size
        for text in lines:
            size += len(text)
            if size > MAX_LINE_CHARS:
                raise ReadError(
                    f"the row is longer than {MAX_LINE_CHARS:,} characters; check its quotes", line
                )
            yield text + "\n"

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield line, cells
            line, size = start + reader.line_num, 0
    except csv.Error as error:
        cause = "a quote is not closed at the end of its cell"
        if "field limit" in str(error):
            cause = f"a cell is over {csv.field_size_limit():,} characters, or a quote is left open"
        raise ReadError(f"{cause}; {_QUOTE_FIX}", line) from None
