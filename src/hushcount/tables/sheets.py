"""A table of several columns, wherever it is: a file, a data frame, or plain Python."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import chain
from typing import Any, NoReturn, cast

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import FileError, ParameterError
from hushcount.tables.blocks import (
    Block,
    Cells,
    empty_rows,
    factorize,
    file_blocks,
    labelled,
    transpose,
)
from hushcount.tables.cells import is_spacer, to_weight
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
            self.notes, self._spacers = file.notes, file.skipped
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
        options = self._options
        chosen, weight = choose_columns(names, list_names(names), options, self.notes, None)
        used = {x: _sliceable(names[x], columns[x]) for x in [*chosen, weight] if x is not None}
        if len(lengths := set(map(len, used.values()))) > 1:
            raise ReadError("the columns differ in length; give each a cell for every client")
        total, size = max(lengths, default=0), 4 * block_rows(len(used))
        # A column that can be read only once, or is none, is left alone unless it is chosen.
        others = [x for x in range(len(names)) if x not in used and _is_column(columns[x], total)]
        every = used | {x: _sliceable(names[x], columns[x]) for x in others}
        if weight is None:
            order = sorted(every)
            top = zip(*(_cells(every[x][:OPENING_ROWS]).listed() for x in order), strict=True)
            refuse_counts([names[x] for x in order], [*top], [*map(order.index, chosen)], options)
        for first in range(0, total, size):
            span, places = slice(first, first + size), range(1, total + 1)[first : first + size]
            cells = {x: _cells(column[span]) for x, column in used.items()}
            whole = chain(cells.values(), (_cells(every[x][span]) for x in others))
            spacers = empty_rows(whole, len(places)) if len(names) > 1 else []
            labels = options.columns or [names[x] for x in chosen]
            found = labelled(labels, [cells[x] for x in chosen], len(places))
            yield self._block(found, places, spacers, None if weight is None else cells[weight])

    def _block(
        self, columns: dict[str, Cells], places: range, spacers: list[int], weights: Cells | None
    ) -> Block:
        block = Block(columns, places).without(spacers)
        self._spacers += len(spacers)
        if weights is None:
            return block
        kept = Cells(np.delete(weights.codes, spacers), weights.distinct).listed()
        return block._replace(weights=list(map(to_weight, kept, block.places)))

    def _of_rows(self, data: Any) -> Iterator[Block]:
        if isinstance(data, bytes) or not isinstance(data, Iterable):
            raise ReadError(f"a survey's data must be {_SHAPES}, not {type(data).__name__}")
        wanted, weight = self._options.columns or (), self._options.weights
        absent = [x for x in wanted if x not in (self._options.optional, weight)]
        first, seen = 1, set[str]()
        for rows in in_lists(data, block_rows(len(wanted))):
            if not all(issubclass(kind, Mapping) for kind in set(map(type, rows))):
                raise ReadError(f"a survey's data must be {_SHAPES}, with a row for each client")
            if first == 1:
                refuse_keyed_counts(rows[:OPENING_ROWS], self._options)
            keys = dict.fromkeys(chain.from_iterable(rows))
            spelled = {unicodedata.normalize("NFC", str(x)): x for x in keys if x != weight}
            spelled = {x: y for x, y in self._aliases.items() if y in keys} | spelled
            if (absent := [x for x in absent if x not in spelled]) and len(seen) < _MAX_KEYS:
                seen.update(spelled)
            columns = {x: transpose(rows, spelled.get(x, x)) for x in wanted or spelled}
            places = range(first, first := first + len(rows))
            # Nothing pads a list with {}, so a program that gives one means a client.
            empty = empty_rows(columns.values(), len(rows))
            spacers = [at for at in empty if rows[at] and is_spacer(rows[at].values())]
            yield self._block(columns, places, spacers, transpose(rows, weight) if weight else None)
        # A key that no row has is unset, but beside an unused key, that may well be a slip.
        if absent and (unused := seen.difference(wanted, self._aliases.values())):
            self.notes.append(missing(absent, sorted(unused)))


def _sliceable(name: str, column: Any) -> Any:
    if isinstance(column, _NO_COLUMN) or not isinstance(column, Iterable):
        raise ReadError(
            f"column {name!r} must list a cell for each client; "
            "for one client, put its mapping in a list"
        )
    column = cast(Any, column).array if hasattr(column, "iloc") else column
    is_array = hasattr(column, "dtype") or hasattr(column, "to_pylist")
    return column if is_array or isinstance(column, Sequence) else list(column)


def _is_column(column: Any, rows: int) -> bool:
    return isinstance(column, Sized) and not isinstance(column, _NO_COLUMN) and len(column) == rows


def _cells(column: Any) -> Cells:
    if hasattr(column, "to_pylist"):
        from hushcount.bulk.arrow import each_cell

        return factorize(list(each_cell(column)))
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "biufU":
        distinct, codes = np.unique(column, return_inverse=True)
        return Cells(codes, _scalars(distinct))
    # pandas takes True for 1 in a column of objects, and cannot hash a list.
    if hasattr(column, "factorize") and not re.search("object|list|struct", str(column.dtype)):
        codes, distinct = column.factorize()
        return Cells(codes + 1, [None, *_scalars(np.asarray(distinct))])
    return factorize(list(column))


def _scalars(values: Any) -> list[Any]:
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        # Widened as it is, a 32-bit 0.1 would be spelled 0.10000000149011612.
        return list(values.astype(str).astype(float).tolist())
    return list(values if values.dtype.kind in "mM" else values.tolist())
