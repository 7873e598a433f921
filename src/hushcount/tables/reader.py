"""Pick a file's format, and turn its records into items."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, count, islice, repeat
from pathlib import Path
from typing import TypeVar

from hushcount.device.errors import FileError
from hushcount.tables.cells import to_item, to_weight
from hushcount.tables.delimited import DELIMITERS, delimited_rows
from hushcount.tables.grid import read_rows, read_tables
from hushcount.tables.json_records import read_json
from hushcount.tables.json_values import array_values, line_values
from hushcount.tables.numbers import table_mark
from hushcount.tables.options import ReadOptions, check_options
from hushcount.tables.records import ReadError, Record, printable
from hushcount.tables.source import WORKBOOK_MAGIC, open_bytes, reading_errors
from hushcount.tables.text import read_text, split_lines
from hushcount.tables.totals import without_totals
from hushcount.tables.workbook import read_sheet

Read = TypeVar("Read")

_DETECT = ReadOptions()
_PARQUET_MAGIC = b"PAR1\x15"  # With the first byte of a header, since an item may begin "PAR1".
_JSON_OBJECTS = re.compile(r'\s*(\[\s*)?\{\s*"')
_SUFFIXES = {".csv": "csv", ".tsv": "csv", ".parquet": "parquet"}
_SUFFIXES |= dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl")


class DataFile:
    """A user's data file, or standard input for "-". Iterating streams (item, weight, line).

    Items are trimmed and normalized. A weight may be 0, and is 1 without `options.weights`. Each
    pass starts `skipped` (the number of empty cells and lines) and `notes` (one-line remarks for
    the user, without the file's name) afresh. A FileError may come after some items have, so
    publish nothing until the pass ends.
    """

    def __init__(self, path: str | Path, options: ReadOptions = _DETECT) -> None:
        self._path = str(path)
        self._options = options
        self.name = "standard input" if self._path == "-" else printable(self._path)
        self.skipped = 0
        self.notes: list[str] = []
        self.unit, self.is_workbook = "line", False
        self.decimal_mark: str | None = "."  # Settled by a pass's first record.
        self._kind: str | None = None

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        return self.read(self._items)

    def place(self, line: int | None) -> str:
        """The start of a message about a line, or about a row where the file has no lines."""
        return self.name if line is None else f"{self.name}, {self.unit} {line}"

    def read(self, convert: Callable[[Iterable[Record]], Iterator[Read]]) -> Iterator[Read]:
        """One pass, which gives what `convert` makes of the records."""
        self.skipped, self.notes = 0, []
        options = self._options
        try:
            check_options(options)
            with reading_errors(), ExitStack() as stack:
                records = self._records(stack)
                if not (options.all_rows or self._kind == "lines"):
                    mark = self.decimal_mark
                    records = without_totals(records, options, self.notes, self.unit, mark)
                yield from convert(records)
            return
        except ReadError as error:
            message = f"{self.place(error.line)}: {error}"
        # Raised out here so that it chains no decoder's error, which would hold the user's text.
        raise FileError(message)

    def _records(self, stack: ExitStack) -> Iterable[Record]:
        options, notes, path = self._options, self.notes, self._path
        suffix = Path(path.lower().removesuffix(".gz")).suffix
        is_folder = path != "-" and os.path.isdir(path)
        head, stream = (_PARQUET_MAGIC, None) if is_folder else open_bytes(path, stack)
        by_content = "parquet" if head.startswith(_PARQUET_MAGIC) else None
        self._kind = options.format or by_content or _SUFFIXES.get(suffix)
        if stream and head.startswith(WORKBOOK_MAGIC):
            self.unit, self._kind, self.is_workbook = "row", "csv", True
            rows = stack.enter_context(closing(read_sheet(stream, options, notes)))
            return read_rows(enumerate(rows, 1), options, notes)
        if options.sheet is not None:
            raise ReadError("this is not a workbook, so it has no sheets; drop --sheet")
        if self._kind == "parquet":
            from hushcount.tables.parquet import read_parquet

            self.unit = "row"
            return islice(read_parquet(stream or path, options, notes), options.skip_rows, None)
        if stream is None:
            raise ReadError("a folder is read as Parquet parts; drop --format")
        return self._text_records(read_text(stream, options.encoding), suffix)

    def _text_records(self, pieces: Iterator[str], suffix: str) -> Iterable[Record]:
        options, skip = self._options, self._options.skip_rows or 0
        pieces = chain([head := next(pieces, "")], pieces)
        top = "".join(head.split("\n", skip)[skip:]).lstrip("\ufeff \t\n")
        if self._kind is None and suffix in (".xls", ".xlsx", ".ods") and top.startswith("<"):
            raise ReadError("this is HTML or XML under a workbook's name; save it as .xlsx")
        kind = self._kind = self._kind or _guess_format(top, options)
        is_array = top.startswith("[") and (suffix == ".json" or _JSON_OBJECTS.match(top))
        if kind == "json" or (kind == "jsonl" and is_array and options.format is None):
            return read_json(array_values(pieces, skip), options, self.notes)
        lines = chain.from_iterable(split_lines(pieces))
        if kind == "csv":
            layout, rows = delimited_rows(lines, "\t" if suffix == ".tsv" else ",", options)
            cells = (cell for row in layout.rows for cell in row.cells)
            self.decimal_mark = table_mark(layout.delimiter, cells)
            return read_tables(layout, rows, options, self.notes)
        if kind == "jsonl":
            return read_json(line_values(islice(lines, skip, None), skip + 1), options, self.notes)
        return zip(islice(lines, skip, None), repeat(None), count(skip + 1))

    def _items(self, records: Iterable[Record]) -> Iterator[tuple[str, int, int]]:
        weighted = self._options.weights is not None
        table = self._kind == "csv"
        found = False
        for cell, weight, line in records:
            # ASCII is already normalized, and skipping the calls doubles the speed.
            item = cell.strip() if type(cell) is str and cell.isascii() else to_item(cell, line)
            if not item:
                self.skipped += 1
                continue
            found = True
            yield item, to_weight(weight, line, self.decimal_mark) if weighted else 1, line
        if not found:
            hint = "--column, --no-header and --skip-rows" if table else "that it is the right file"
            raise ReadError(f"there are no items; check {hint}")


def _guess_format(top: str, options: ReadOptions) -> str:
    is_json = _JSON_OBJECTS.match(top) is not None
    if options.selectors or options.delimiter or options.columns == ():
        return "jsonl" if is_json else "csv"
    lines = [*filter(None, top.split("\n", 20)[:20])]
    counts = [{line.count(mark) for line in lines} for mark in DELIMITERS]
    if is_json or (len(lines) > 2 and any(len(each) == 1 and 0 not in each for each in counts)):
        fix = "pass --column to choose one, or --format lines if each whole line is an item"
        raise ReadError(f"the lines seem to have columns; {fix}")
    return "lines"
