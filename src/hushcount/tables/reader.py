"""Pick a file's format, and turn its records into items."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice, repeat
from pathlib import Path
from typing import BinaryIO, TypeVar

from hushcount.device.errors import FileError
from hushcount.tables.cells import to_item, to_weight
from hushcount.tables.delimited import Table
from hushcount.tables.json_lines import read_json_lines, read_json_rows
from hushcount.tables.options import ReadOptions, check_options
from hushcount.tables.records import ReadError, Record, printable
from hushcount.tables.source import open_bytes
from hushcount.tables.text import choose_encoding, read_lines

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
        self.unit = "line"

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        return self.read(self._items)

    def read(self, convert: Callable[[Iterable[Record]], Iterator[Read]]) -> Iterator[Read]:
        """One pass, which gives what `convert` makes of the records."""
        self.skipped, self.notes = 0, []
        try:
            check_options(self._options)
            with open_bytes(self._path) as (head, stream):
                suffix = Path(self._path.lower().removesuffix(".gz")).suffix
                by_content = "parquet" if head.startswith(_PARQUET_MAGIC) else None
                kind = self._options.format or by_content or _SUFFIXES.get(suffix)
                if kind == "parquet":
                    from hushcount.tables.parquet import read_parquet

                    self.unit = "row"
                    records = read_parquet(stream, self._options, self.notes)
                    yield from convert(islice(records, self._options.skip_rows, None))
                else:
                    yield from convert(self._text_records(head, stream, kind, suffix))
            return
        except ReadError as error:
            place = "" if error.line is None else f", {self.unit} {error.line}"
            message = f"{self.name}{place}: {error}"
        # Raised out here so that it chains no decoder's error, which would hold the user's text.
        raise FileError(message)

    def _text_records(
        self, head: bytes, stream: BinaryIO, kind: str | None, suffix: str
    ) -> Iterable[Record]:
        options = self._options
        blocks = read_lines(stream, choose_encoding(head, options.encoding, self.notes))
        opening = next(blocks, [])
        lines = chain(opening, chain.from_iterable(blocks))
        skip = options.skip_rows or 0
        kind = kind or self._guess_format(opening[skip : skip + 20])
        if kind == "csv":
            return Table(lines, "\t" if suffix == ".tsv" else ",", options, self.notes)
        if kind == "jsonl":
            read = read_json_lines if options.columns is None else read_json_rows
            return read(islice(lines, skip, None), skip + 1, options, self.notes)
        return zip(islice(lines, skip, None), repeat(None), count(skip + 1))

    def _guess_format(self, opening: list[str]) -> str:
        is_json = _JSON_OBJECTS.match("".join(opening)) is not None
        if self._options.selectors or self._options.delimiter or self._options.columns == ():
            return "jsonl" if is_json else "csv"
        counts = [{line.count(mark) for line in opening if line} for mark in ",;\t|"]
        is_table = len(opening) > 2 and any(len(each) == 1 and 0 not in each for each in counts)
        if is_json or is_table:
            self.notes.append(
                "each whole line was read as an item, though the lines seem to have columns; "
                "pass --column to choose one, or --format lines to confirm"
            )
        return "lines"

    def _items(self, records: Iterable[Record]) -> Iterator[tuple[str, int, int]]:
        weighted = self._options.weights is not None
        table = records if isinstance(records, Table) else None
        found = False
        for cell, weight, line in records:
            # ASCII is already normalized, and skipping the calls doubles the speed.
            item = cell.strip() if type(cell) is str and cell.isascii() else to_item(cell, line)
            if not item:
                self.skipped += 1
                continue
            found = True
            if weighted:
                yield item, to_weight(weight, line, has_decimal_comma(records)), line
            else:
                yield item, 1, line
        if not found:
            hint = "--column, --no-header and --skip-rows" if table else "that it is the right file"
            raise ReadError(f"there are no items; check {hint}")


def has_decimal_comma(records: Iterable[Record]) -> bool:
    """Spreadsheets use semicolons just where the comma is the decimal mark."""
    return isinstance(records, Table) and records.delimiter == ";"
