"""A table of several columns, wherever it is: a file, a data frame, or plain Python."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, cast

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import ParameterError
from hushcount.tables.blocks import Block, Cells, factorize, file_blocks, labelled, transpose
from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.columns import choose_columns, list_names, missing
from hushcount.tables.frames import as_columns
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.records import ReadError, block_rows

_SHAPES = "a path, a data frame, an Arrow table, a mapping of columns or a list of mappings"
_MAX_KEYS = 10_000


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
        self.name, self.unit = "the data", "row"
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Block]:
        data = self._data
        if isinstance(data, str | os.PathLike):
            file = DataFile(os.fspath(data), self._options)
            self.name = file.name
            yield from file_blocks(file, self._options)
            self.unit, self.notes = file.unit, file.notes
            if file.skipped:
                self.notes.append(f"blank lines were not counted as clients: {file.skipped:,}")
            return
        try:
            table = as_columns(data)
            yield from self._of_rows(data) if table is None else self._of_columns(*table)
        except ReadError as error:
            place = "" if error.line is None else f"row {error.line}: "
            raise ParameterError(f"{place}{error}") from None

    def _of_columns(self, names: list[str], columns: list[Any]) -> Iterator[Block]:
        chosen, weight = choose_columns(names, list_names(names), self._options, self.notes, None)
        labels = self._options.columns or [names[at] for at in chosen]
        used = {
            at: _sliceable(names[at], columns[at]) for at in [*chosen, weight] if at is not None
        }
        if len(lengths := set(map(len, used.values()))) > 1:
            raise ReadError("the columns differ in length; give each a cell for every client")
        total, size = max(lengths, default=0), 4 * block_rows(len(used))
        for first in range(0, total, size):
            places = range(first + 1, min(first + size, total) + 1)
            cells = {at: _cells(column[first : first + size]) for at, column in used.items()}
            found = labelled(labels, [cells[at] for at in chosen], len(places))
            yield Block(found, places, None if weight is None else _weights(cells[weight], places))

    def _of_rows(self, data: Any) -> Iterator[Block]:
        if isinstance(data, bytes) or not isinstance(data, Iterable):
            raise ReadError(f"a survey's data must be {_SHAPES}, not {type(data).__name__}")
        wanted, weight = self._options.columns or (), self._options.weights
        first, seen = 1, set[Any]()
        for rows in in_lists(data, block_rows(len(wanted))):
            if not all(issubclass(kind, Mapping) for kind in set(map(type, rows))):
                raise ReadError(f"a survey's data must be {_SHAPES}, with a row for each client")
            keys = dict.fromkeys(chain.from_iterable(rows))
            seen.update(keys if len(seen) < _MAX_KEYS else keys.keys() & set(wanted))
            spelled = {_nfc(key): key for key in keys if key != weight}
            spelled = {x: y for x, y in self._aliases.items() if y in keys} | spelled
            columns = {x: transpose(rows, spelled.get(x, x)) for x in wanted or spelled}
            places = range(first, first := first + len(rows))
            counts = _weights(transpose(rows, weight), places) if weight else None
            yield Block(columns, places, counts)
        known = set(map(_nfc, seen)) | {*filter(None, [self._options.optional])}
        unused = sorted(known.difference(wanted, self._aliases.values(), [weight]))
        absent = [x for x in wanted if x not in known and self._aliases.get(x) not in known]
        # A key that no row has is unset, but beside an unused key, that may well be a slip.
        if absent and unused:
            self.notes.append(missing(absent, unused))


def _nfc(key: object) -> str:
    return unicodedata.normalize("NFC", str(key))


def _sliceable(name: str, column: Any) -> Any:
    if isinstance(column, str | bytes | Mapping | set) or not isinstance(column, Iterable):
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


def _weights(cells: Cells, places: Sequence[int]) -> list[int]:
    distinct = [None if is_empty(cell) else cell for cell in cells.distinct]
    rows = zip(cells.codes.tolist(), places, strict=True)
    return [to_weight(distinct[code], place) for code, place in rows]
