"""Pick a file's format, and turn its records into items."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, count, islice, repeat
from pathlib import Path
from typing import BinaryIO, TypeVar

from hushcount.device.errors import FileError
from hushcount.tables.cells import to_item, to_weight
from hushcount.tables.delimited import Table
from hushcount.tables.grid import read_rows
from hushcount.tables.json_records import read_json
from hushcount.tables.json_values import array_values, line_values
from hushcount.tables.layout import DELIMITERS
from hushcount.tables.options import ReadOptions, check_options
from hushcount.tables.records import ReadError, Record, printable
from hushcount.tables.source import WORKBOOK_MAGIC, open_bytes
from hushcount.tables.text import read_text, split_lines
from hushcount.tables.totals import without_totals
from hushcount.tables.workbook import read_sheet

Read = TypeVar("Read")

_DETECT = ReadOptions()
_PARQUET_MAGIC = b"PAR1\x15"  # With the first byte of a header, since an item may begin "PAR1".
_JSON_OBJECTS = re.compile(r'\s*(\[\s*)?\{\s*"')
_SUFFIXES = {
    ".csv": "csv",
    ".tsv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".parquet": "parquet",
}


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
        self._shape = "keyed"  # Or "grid" or "lines".

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        return self.read(self._items)

    def place(self, line: int | None) -> str:
        """The start of a message about a line, or about a row where the file has no lines."""
        return self.name if line is None else f"{self.name}, {self.unit} {line}"

    def read(self, convert: Callable[[Iterable[Record]], Iterator[Read]]) -> Iterator[Read]:
        """One pass, which gives what `convert` makes of the records."""
        self.skipped, self.notes = 0, []
        try:
            check_options(self._options)
            with self._records() as records:
                yield from convert(self._without_totals(records))
            return
        except ReadError as error:
            message = f"{self.place(error.line)}: {error}"
        # Raised out here so that it chains no decoder's error, which would hold the user's text.
        raise FileError(message)

    def _without_totals(self, records: Iterable[Record]) -> Iterable[Record]:
        if self._shape == "lines":
            return records
        rest = iter(records)
        # A CSV file's decimal mark is known only when its blank lines at the top are past.
        blanks, first = 0, list(islice(rest, 1))
        while isinstance(records, Table) and first and first[0][0] is None:
            blanks, first = blanks + 1, list(islice(rest, 1))
        self.skipped += blanks
        self.decimal_mark = records.decimal_mark if isinstance(records, Table) else "."
        rest = chain(first, rest)
        if self._options.all_rows:
            return rest
        return without_totals(rest, self._options, self.notes, self.unit, self.decimal_mark)

    @contextmanager
    def _records(self) -> Iterator[Iterable[Record]]:
        options, notes = self._options, self.notes
        if self._path != "-" and os.path.isdir(self._path):
            from hushcount.tables.parquet import read_folder

            if options.sheet is not None or options.format not in (None, "parquet"):
                raise ReadError("a folder is read as Parquet parts; drop --format and --sheet")
            self.unit = "row"
            yield islice(read_folder(self._path, options, notes), options.skip_rows, None)
            return
        with open_bytes(self._path) as (head, stream):
            suffix = Path(self._path.lower().removesuffix(".gz")).suffix
            by_content = "parquet" if head.startswith(_PARQUET_MAGIC) else None
            kind = options.format or by_content or _SUFFIXES.get(suffix)
            if head.startswith(WORKBOOK_MAGIC):
                self.unit, self._shape, self.is_workbook = "row", "grid", True
                with closing(read_sheet(stream, options, notes)) as rows:
                    yield read_rows(enumerate(rows, 1), options, notes)
            elif options.sheet is not None:
                raise ReadError("this is not a workbook, so it has no sheets; drop --sheet")
            elif kind == "parquet":
                from hushcount.tables.parquet import read_parquet

                self.unit = "row"
                yield islice(read_parquet(stream, options, notes), options.skip_rows, None)
            else:
                yield self._text_records(stream, kind, suffix)

    def _text_records(self, stream: BinaryIO, kind: str | None, suffix: str) -> Iterable[Record]:
        options = self._options
        pieces = read_text(stream, options.encoding)
        pieces = chain([head := next(pieces, "")], pieces)
        skip = options.skip_rows or 0
        top = "".join(head.split("\n", skip)[skip:]).lstrip("\ufeff \t\n")
        if kind is None and suffix in (".xls", ".xlsx", ".ods") and top.startswith("<"):
            raise ReadError("this is HTML or XML under a workbook's name; save it as .xlsx")
        objects = self._wants_columns() and _JSON_OBJECTS.match(top) is not None
        if kind in ("json", "jsonl") or (kind is None and objects):
            is_array = top.startswith("[") and (suffix == ".json" or _JSON_OBJECTS.match(top))
            if kind == "json" or (is_array and options.format is None):
                return read_json(array_values(pieces, skip), options, self.notes)
        blocks = split_lines(pieces)
        opening = next(blocks, [])
        lines = chain(opening, chain.from_iterable(blocks))
        kind = kind or self._guess_format(opening[skip : skip + 20])
        if kind == "csv":
            self._shape = "grid"
            return Table(lines, "\t" if suffix == ".tsv" else ",", options, self.notes)
        if kind == "jsonl":
            return read_json(line_values(islice(lines, skip, None), skip + 1), options, self.notes)
        self._shape = "lines"
        return zip(islice(lines, skip, None), repeat(None), count(skip + 1))

    def _wants_columns(self) -> bool:
        options = self._options
        return bool(options.selectors or options.delimiter or options.columns == ())

    def _guess_format(self, opening: list[str]) -> str:
        is_json = _JSON_OBJECTS.match("".join(opening)) is not None
        if self._wants_columns():
            return "jsonl" if is_json else "csv"
        counts = [{line.count(mark) for line in opening if line} for mark in DELIMITERS]
        is_table = len(opening) > 2 and any(len(each) == 1 and 0 not in each for each in counts)
        if is_json or is_table:
            raise ReadError(
                "the lines seem to have columns; pass --column to choose one, or --format lines "
                "if each whole line is an item"
            )
        return "lines"

    def _items(self, records: Iterable[Record]) -> Iterator[tuple[str, int, int]]:
        weighted = self._options.weights is not None
        table = self._shape == "grid"
        found = False
        for cell, weight, line in records:
            # ASCII is already normalized, and skipping the calls doubles the speed.
            item = cell.strip() if type(cell) is str and cell.isascii() else to_item(cell, line)
            if not item:
                self.skipped += 1
                continue
            found = True
            if weighted:
                yield item, to_weight(weight, line, self.decimal_mark), line
            else:
                yield item, 1, line
        if not found:
            hint = "--column, --no-header and --skip-rows" if table else "that it is the right file"
            raise ReadError(f"there are no items; check {hint}")
