"""Read CSV and its relatives. A row that does not fit the table is refused, never mended."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from hushcount.tables.grid import read_tables
from hushcount.tables.layout import find_layout, is_comment
from hushcount.tables.numbers import table_mark
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import OPENING_ROWS, ReadError, Record
from hushcount.tables.text import MAX_LINE_CHARS

_SEP_LINE = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)  # As Excel writes it.
_QUOTE_FIX = 'close it, write a quote inside a cell as "", or pass --format lines'


class Table:
    """The records of a delimited file. `decimal_mark` is settled before the first is yielded."""

    def __init__(
        self, lines: Iterator[str], usual: str, options: ReadOptions, notes: list[str]
    ) -> None:
        self.decimal_mark: str | None = "."
        self._usual = usual
        self._lines = lines
        self._options = options
        self._notes = notes

    def __iter__(self) -> Iterator[Record]:
        options = self._options
        top = next(self._lines, "")
        declared = match[1] if (match := _SEP_LINE.fullmatch(top)) else None
        skip = max(options.skip_rows or 0, 1 if declared else 0)
        numbered = islice(enumerate(chain([top], self._lines), 1), skip, None)
        for start, text in numbered:
            if text.strip(',;|" \t'):
                sample = _sample(text, self._lines)
                known = options.separator or declared
                layout = find_layout(sample, start, known, self._usual, options)
                cells = (cell for row in layout.rows for cell in row.cells)
                self.decimal_mark = table_mark(layout.delimiter, cells)
                body = chain(sample[layout.first.line - start :], self._lines)
                rows = _strict_rows(body, layout.first.line, layout.delimiter)
                yield from read_tables(layout, rows, options, self._notes)
                return
            yield None, None, start


def _sample(first: str, lines: Iterator[str]) -> list[str]:
    sample, size, left = [first], len(first), OPENING_ROWS
    for line in lines:
        sample.append(line)
        size += len(line)
        left -= not is_comment([line])
        if size > MAX_LINE_CHARS or not left:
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
