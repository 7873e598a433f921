"""Several columns of a file, many rows at a time, with each distinct cell given once."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.columns import in_lists
from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.records import ReadError, Record, block_rows


class Cells(NamedTuple):
    """Row i holds `distinct[codes[i]]`."""

    codes: NDArray[Any]
    distinct: Sequence[Any]

    def counts(self) -> list[int]:
        return list(np.bincount(self.codes, minlength=len(self.distinct)).tolist())


class Block(NamedTuple):
    """Some rows. `places` has the line or row that each starts on."""

    columns: Mapping[str, Cells]
    places: Sequence[int]
    weights: Sequence[int] | None = None
    decimal_mark: str | None = "."

    def empty_rows(self) -> NDArray[Any]:
        """The indexes of the rows with nothing in these columns."""
        rows = np.arange(len(self.places))
        for codes, distinct in self.columns.values():
            if len(rows):
                rows = rows[np.array(list(map(is_empty, distinct)))[codes[rows]]]
        return rows

    def without(self, rows: Sequence[int] | NDArray[Any]) -> "Block":
        kept = np.delete(np.arange(len(self.places)), rows).tolist()
        columns = {name: x._replace(codes=x.codes[kept]) for name, x in self.columns.items()}
        return self._replace(columns=columns, places=[self.places[at] for at in kept])


def factorize(cells: Sequence[Any]) -> Cells:
    kinds = set(map(type, cells)) - {type(None)}
    # True, 1 and 1.0 are equal, and are not the same item.
    alike = len(kinds) < 2 and kinds <= {str, int, float, bool}
    keys = cells if alike else list(map(_key, cells))
    distinct = dict.fromkeys(keys) if alike else dict(zip(keys, cells, strict=True))
    code = dict(zip(distinct, count()))
    codes = np.fromiter(map(code.__getitem__, keys), np.int32, len(keys))
    return Cells(codes, list(distinct if alike else distinct.values()))


def transpose(rows: Sequence[Mapping[Any, Any]], key: object) -> Cells:
    return factorize([row.get(key) for row in rows])


def labelled(names: Sequence[str], found: list[Cells], rows: int) -> dict[str, Cells]:
    """An optional last column that was not found is empty."""
    if len(found) < len(names):
        found = [*found, factorize([None] * rows)]
    return dict(zip(names, found, strict=True))


def file_blocks(file: DataFile, options: ReadOptions) -> Iterator[Block]:
    """The `options.columns` of a file that was opened with those options."""

    def blocks(records: Iterable[Record]) -> Iterator[Block]:
        rows = _rows(file, records, options.weights is not None)
        if (first := next(rows, None)) is None:
            raise ReadError("there are no rows of data; check that it is the right file")
        size, mark = block_rows(len(first[0])), file.decimal_mark
        for chunk in in_lists(chain([first], rows), size):
            cells, weights, lines = zip(*chunk, strict=True)
            if options.columns:
                each = [*map(factorize, zip(*cells, strict=True))]
                columns = labelled(options.columns, each, len(chunk))
            else:
                keys = dict.fromkeys(chain.from_iterable(cells))
                columns = {key: transpose(cells, key) for key in keys}
            yield Block(columns, lines, None if options.weights is None else weights, mark)

    return file.read(blocks)


def _rows(
    file: DataFile, records: Iterable[Record], weighted: bool
) -> Iterator[tuple[Any, Any, int]]:
    row: Any
    for row, weight, line in records:
        if row is None:
            file.skipped += 1
        elif not weighted:
            yield row, 1, line
        elif is_empty(weight) and all(map(is_empty, row.values() if type(row) is dict else row)):
            file.skipped += 1
        else:
            yield row, to_weight(weight, line, file.decimal_mark), line


def _key(cell: object) -> Hashable:
    if type(cell) is list and all(type(member) is str for member in cell):
        return list, tuple(cell)
    if isinstance(cell, tuple | frozenset):  # Their members may be equal and unlike.
        return id(cell)
    try:
        hash(cell)
    except TypeError:
        return id(cell)
    return type(cell), cell
