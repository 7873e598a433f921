"""Several columns of a file, many rows at a time, with each distinct cell given once."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import FileError
from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.records import block_rows


class Cells(NamedTuple):
    """Row i holds `distinct[codes[i]]`."""

    codes: NDArray[Any]
    distinct: Sequence[Any]

    def counts(self) -> list[int]:
        return list(np.bincount(self.codes, minlength=len(self.distinct)).tolist())

    def listed(self) -> list[Any]:
        return [self.distinct[code] for code in self.codes.tolist()]


class Block(NamedTuple):
    """Some rows. `places` has the line or row that each starts on."""

    columns: Mapping[str, Cells]
    places: Sequence[int]
    weights: Sequence[int] | None = None
    decimal_mark: str | None = "."

    def without(self, rows: Sequence[int]) -> "Block":
        if not rows:
            return self
        kept = np.delete(np.arange(len(self.places)), rows).tolist()
        columns = {name: x._replace(codes=x.codes[kept]) for name, x in self.columns.items()}
        return self._replace(columns=columns, places=[self.places[at] for at in kept])


def empty_rows(columns: Iterable[Cells], size: int) -> list[int]:
    """The indexes of the rows with nothing in any column. It takes no more columns than it must."""
    rows = np.arange(size)
    for codes, distinct in columns:
        rows = rows[np.array(list(map(is_empty, distinct)))[codes[rows]]]
        if not len(rows):
            break
    return list(rows.tolist())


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


def labelled(names: Sequence[str], found: Iterable[Cells], rows: int) -> dict[str, Cells]:
    """An optional last column that was not found is empty."""
    empty = Cells(np.zeros(rows, np.int32), [None])
    return dict(zip(names, chain(found, [empty]), strict=False))


def file_blocks(file: DataFile, options: ReadOptions) -> Iterator[Block]:
    """The `options.columns` of a file that was opened with those options."""
    weighted = options.weights is not None

    def clients(records: Iterable[Any]) -> Iterator[tuple[Any, int, int]]:
        for row, weight, line in records:
            if row is None or (weighted and is_empty(weight) and _holds_nothing(row)):
                file.skipped += 1
            else:
                yield row, to_weight(weight, line, file.decimal_mark) if weighted else 1, line

    rows = file.read(clients)
    if (first := next(rows, None)) is None:
        raise FileError(f"{file.name}: there are no rows of data; check that it is the right file")
    for chunk in in_lists(chain([first], rows), block_rows(len(first[0]))):
        cells, weights, lines = zip(*chunk, strict=True)
        if options.columns:
            each = map(factorize, zip(*cells, strict=True))
            columns = labelled(options.columns, each, len(chunk))
        else:
            columns = {x: transpose(cells, x) for x in dict.fromkeys(chain.from_iterable(cells))}
        yield Block(columns, lines, weights if weighted else None, file.decimal_mark)


def _holds_nothing(row: Any) -> bool:
    return all(map(is_empty, row.values() if type(row) is dict else row))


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
