"""A table of several columns, wherever it is: a file, a data frame, or plain Python."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import chain
from typing import Any, NoReturn, cast

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import FileError, ParameterError
from hushcount.tables.blocks import Block, Cells, factorize, file_blocks, labelled, transpose
from hushcount.tables.cells import is_empty, is_spacer, to_weight
from hushcount.tables.columns import choose_columns, list_names, missing
from hushcount.tables.frames import as_columns
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.records import OPENING_ROWS, ReadError, block_rows
from hushcount.tables.tallies import refuse_counts, refuse_keyed_counts

_SHAPES = "a path, a data frame, an Arrow table, a mapping of columns or a list of mappings"
_MAX_KEYS = 10_000
_NO_COLUMN = str, bytes, Mapping, set


class Sheet:
    """Iterating streams blocks of the named columns, or of all if none is named.

    `name`, `unit` (what a block's places count) and `notes` are for messages to the user. In a list
    of mappings, a column's key may also be its entry in `aliases`.
    """

    def __init__(
        self,
        data: Any,
        columns: Sequence[str],
        options: ReadOptions | None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._aliases = {x: y for x, y in (aliases or {}).items() if y not in columns}
        self._data = data
        self._options = replace(options or ReadOptions(), columns=tuple(dict.fromkeys(columns)))
        self.name, self.unit, self.is_workbook = "the data", "row", False
        self.notes: list[str] = []
        self._spacers = 0

    def __iter__(self) -> Iterator[Block]:
        data = self._data
        if isinstance(data, str | os.PathLike):
            file = DataFile(os.fspath(data), self._options)
            self.name = file.name
            for block in file_blocks(file, self._options):
                self.unit, self.is_workbook = file.unit, file.is_workbook
                yield block
            self.notes = file.notes
            self._spacers = file.skipped
        else:
            try:
                table = as_columns(data)
                blocks = self._of_rows(data) if table is None else self._of_columns(*table)
                yield from (block for block in blocks if len(block.places))
            except ReadError as error:
                place = "" if error.line is None else f"row {error.line}: "
                raise ParameterError(f"{place}{error}") from None
        if self._spacers:
            self.notes.append(f"empty rows were not counted as clients: {self._spacers:,}")

    def refuse(self, message: str, line: int | None = None) -> NoReturn:
        place = "" if line is None else f", {self.unit} {line}"
        error = FileError if isinstance(self._data, str | os.PathLike) else ParameterError
        raise error(f"{self.name}{place}: {message}")

    def _of_columns(self, names: list[str], columns: list[Any]) -> Iterator[Block]:
        chosen, weight = choose_columns(names, list_names(names), self._options, self.notes, None)
        labels = self._options.columns or [names[at] for at in chosen]
        used = {
            at: _sliceable(names[at], columns[at]) for at in [*chosen, weight] if at is not None
        }
        if len(lengths := set(map(len, used.values()))) > 1:
            raise ReadError("the columns differ in length; give each a cell for every client")
        total, size = max(lengths, default=0), 4 * block_rows(len(used))
        # A column that can be read only once, or is none, is left alone unless it is chosen.
        others = {at: x for at, x in enumerate(columns) if at not in used and _is_column(x, total)}
        others = {at: _sliceable(names[at], x) for at, x in others.items()}
        if weight is None:
            every = dict(sorted((used | others).items()))
            top = zip(*(_listed(x[:OPENING_ROWS]) for x in every.values()), strict=True)
            at = [[*every].index(each) for each in chosen]
            refuse_counts([names[x] for x in every], list(top), at, self._options)
        for first in range(0, total, size):
            places = range(first + 1, min(first + size, total) + 1)
            cells = {at: _cells(column[first : first + size]) for at, column in used.items()}
            found = labelled(labels, [cells[at] for at in chosen], len(places))
            empty = Block(
                dict(zip(map(str, cells), cells.values(), strict=True)), places
            ).empty_rows()
            spacers = empty.tolist() if len(names) > 1 else []
            for column in others.values():
                if spacers:
                    listed = _listed(column[first : first + size])
                    spacers = [row for row in spacers if is_empty(listed[row])]
            yield self._block(found, places, spacers, None if weight is None else cells[weight])

    def _block(
        self, columns: dict[str, Cells], places: range, spacers: list[int], weights: Cells | None
    ) -> Block:
        block = Block(columns, places).without(spacers) if spacers else Block(columns, places)
        self._spacers += len(spacers)
        if weights is None:
            return block
        distinct = [None if is_empty(cell) else cell for cell in weights.distinct]
        rows = zip(np.delete(weights.codes, spacers).tolist(), block.places, strict=True)
        return block._replace(weights=[to_weight(distinct[code], place) for code, place in rows])

    def _of_rows(self, data: Any) -> Iterator[Block]:
        if isinstance(data, bytes) or not isinstance(data, Iterable):
            raise ReadError(f"a survey's data must be {_SHAPES}, not {type(data).__name__}")
        wanted, weight = self._options.columns or (), self._options.weights
        first, seen = 1, set[Any]()
        for rows in in_lists(data, block_rows(len(wanted))):
            if not all(issubclass(kind, Mapping) for kind in set(map(type, rows))):
                raise ReadError(f"a survey's data must be {_SHAPES}, with a row for each client")
            if first == 1:
                refuse_keyed_counts(rows[:OPENING_ROWS], self._options)
            keys = dict.fromkeys(chain.from_iterable(rows))
            seen.update(keys if len(seen) < _MAX_KEYS else keys.keys() & set(wanted))
            spelled = {_nfc(key): key for key in keys if key != weight}
            spelled = {x: y for x, y in self._aliases.items() if y in keys} | spelled
            columns = {x: transpose(rows, spelled.get(x, x)) for x in wanted or spelled}
            places = range(first, first := first + len(rows))
            # Nothing pads a list with {}, so a program that gives one means a client.
            empty = Block(columns, places).empty_rows().tolist()
            spacers = [at for at in empty if rows[at] and is_spacer(rows[at].values())]
            yield self._block(columns, places, spacers, transpose(rows, weight) if weight else None)
        known = set(map(_nfc, seen)) | {*filter(None, [self._options.optional])}
        unused = sorted(known.difference(wanted, self._aliases.values(), [weight]))
        absent = [x for x in wanted if x not in known and self._aliases.get(x) not in known]
        # A key that no row has is unset, but beside an unused key, that may well be a slip.
        if absent and unused:
            self.notes.append(missing(absent, unused))


def _nfc(key: object) -> str:
    return unicodedata.normalize("NFC", str(key))


def _sliceable(name: str, column: Any) -> Any:
    if isinstance(column, _NO_COLUMN) or not isinstance(column, Iterable):
        raise ReadError(
            f"column {name!r} must list a cell for each client; "
            "for one client, put its mapping in a list"
        )
    if hasattr(column, "iloc"):
        return cast(Any, column).array
    return (
        column
        if isinstance(column, Sequence) or hasattr(column, "dtype") or _is_arrow(column)
        else list(column)
    )


def _is_column(column: Any, rows: int) -> bool:
    return isinstance(column, Sized) and not isinstance(column, _NO_COLUMN) and len(column) == rows


def _listed(column: Any) -> list[Any]:
    codes, distinct = _cells(column)
    return [distinct[code] for code in codes.tolist()]


def _is_arrow(column: object) -> bool:
    return hasattr(column, "to_pylist")


def _cells(column: Any) -> Cells:
    if _is_arrow(column):
        from hushcount.bulk.arrow import arrow_cells

        return factorize(
            arrow_cells(column.combine_chunks() if hasattr(column, "chunks") else column)
        )
    dtype = getattr(column, "dtype", None)
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "biufU":
        distinct, codes = np.unique(column, return_inverse=True)
        return Cells(codes, _scalars(distinct))
    # pandas takes True for 1 in a column of objects, and cannot hash a list.
    if hasattr(column, "factorize") and not any(
        x in str(dtype) for x in ("object", "list", "struct")
    ):
        codes, distinct = column.factorize()
        return Cells(codes + 1, [None, *_scalars(np.asarray(distinct))])
    return factorize(list(column))


def _scalars(values: Any) -> list[Any]:
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        # Widened as it is, a 32-bit 0.1 would be spelled 0.10000000149011612.
        return list(values.astype(str).astype(float).tolist())
    return list(values if values.dtype.kind in "mM" else values.tolist())
