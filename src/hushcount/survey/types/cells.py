"""What a table's cell stands for in a metric. One that cannot be read is counted, never guessed."""

import json
import re
import sys
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, ClassVar, cast

import numpy as np

from hushcount.bulk.values import Foreign, plain_value
from hushcount.device.errors import ItemError, ParameterError
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import (
    AMOUNT,
    MOST_COUNTED,
    Event,
    Happened,
    Listed,
    Metric,
    Number,
    Value,
)
from hushcount.survey.clients import Column
from hushcount.tables.blocks import Block, Cells
from hushcount.tables.cells import is_empty
from hushcount.tables.columns import fold
from hushcount.tables.numbers import Notation, is_numeral
from hushcount.tables.units import named_unit, split_unit

TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "1", "1.0", "1,0", "1.00", "1,00"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off", "0", "0.0", "0,0", "0.00", "0,00"], False),
    # What spreadsheets write in German, French, Spanish, Portuguese, Italian and Dutch.
    **dict.fromkeys(["wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], True),
    **dict.fromkeys(["falsch", "faux", "falso", "onwaar"], False),
}
OTHER_SEPARATORS = re.compile("[,|\n]")
"""Inside a set's member, these may well part several."""

POINT_ASSUMED = (
    "a point was read as the decimal mark, though three digits follow each one; "
    "if it marks thousands, save the numbers without it"
)

_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_WIDENED = re.compile(r"(-?[0-9]+)[.,]0")
_WHOLE = re.compile(r"([0-9]{1,30})([.,]0)?")
_PYTHON_LIST = re.compile(r"\['[^'\\]*'(, ?'[^'\\]*')*\]")
_REMEMBERED, _REMEMBERED_CHARS = 2048, 100
_UNREADABLE: Any = object()
_NO_LISTS = (str, bytes, Mapping, np.ndarray)


class Reader(ABC):
    """Reads one metric from a table, a block at a time, and keeps count of its troubles."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    @property
    def suffixes(self) -> list[str]:
        """What follows the metric's `column`, or else its name, in each column that it needs."""
        return [""]

    @property
    def names(self) -> list[str]:
        stem = self.metric.name if self.metric.column is None else self.metric.column
        return [stem + end for end in self.suffixes]

    @property
    @abstractmethod
    def unreadable_cells(self) -> int: ...

    @abstractmethod
    def column(self, block: Block) -> Column:
        """The values in a block that has its `names`."""

    @abstractmethod
    def notes(self, unit: str) -> Iterator[str]:
        """What the user should know of this metric. It holds no cell."""


class ColumnReader(Reader):
    """Of a metric that has one column."""

    wanted: ClassVar[str] = "text or a number"
    """What a user should write in a cell that could not be read."""

    def __init__(self, metric: Metric) -> None:
        super().__init__(metric)
        self.unreadable = self._first = 0
        self._started = False
        self._known: dict[str, Any] = {}

    @property
    def unreadable_cells(self) -> int:
        return self.unreadable

    def column(self, block: Block) -> Column:
        return self.read(self.plain(block.columns[self.names[0]]), block)

    def plain(self, cells: Cells) -> Cells:
        """With cells of other types than text and numbers as text, where they have one.

        A stray cell that has none is unreadable. A column of nothing else is refused.
        """
        distinct = list(map(self._plain, cells.distinct))
        if not self._started and (filled := [x for x in distinct if not is_empty(x)]):
            self._started = True
            if all(isinstance(cell, Foreign) for cell in filled):
                raise ParameterError(f"metric {self.metric.name}: its column holds {filled[0]}")
        return Cells(cells.codes, distinct)

    def read(self, cells: Cells, block: Block) -> Column:
        values = list(map(self._value, cells.distinct))
        bad = np.array([value is _UNREADABLE for value in values])
        if bad.any():
            rows = np.flatnonzero(bad[cells.codes])
            self.unreadable += len(rows)
            self._first = self._first or block.places[int(rows[0])]
            values = [None if value is _UNREADABLE else value for value in values]
        return Column(self.metric, cells.codes, values)

    def notes(self, unit: str) -> Iterator[str]:
        if self.unreadable:
            cells = "1 cell" if self.unreadable == 1 else f"{self.unreadable:,} cells"
            yield (
                f"{cells} could not be read, first on {unit} {self._first}, and "
                f"counted as no value; write {self.wanted}"
            )

    _plain = staticmethod(plain_value)

    def _value(self, cell: object) -> Any:
        if type(cell) is str and cell in self._known:
            return self._known[cell]
        try:
            value = None if is_empty(cell) else self._read(cell)
        except ItemError:
            value = _UNREADABLE
        if type(cell) is str and len(self._known) < _REMEMBERED and len(cell) < _REMEMBERED_CHARS:
            self._known[cell] = value
        return value

    @abstractmethod
    def _read(self, cell: object) -> Value:
        """A cell that is not empty. For a bad one, raise `ItemError` or give `_UNREADABLE`."""


class BooleanReader(ColumnReader):
    wanted = "true or false"

    def _read(self, cell: object) -> Value:
        if isinstance(cell, str):
            return TRUTH.get(cell.strip().casefold(), _UNREADABLE)
        return self.metric.read(cell)


class TextReader(ColumnReader):
    def _read(self, cell: object) -> Value:
        return self.metric.read(normalize(cell).strip())


class NumberReader(ColumnReader):
    wanted = (
        "a number, with no mark that could be thousands or decimals, "
        "and no unit but a common one that is the metric's unit or ends its name"
    )

    def __init__(self, metric: Number) -> None:
        super().__init__(metric)
        self._notation: Notation | None = None
        named = named_unit(metric.name) or named_unit(metric.column or "")
        self._unit = named if metric.unit is None else split_unit(f"1 {metric.unit}")[1]

    def read(self, cells: Cells, block: Block) -> Column:
        self._notation = self._notation or Notation(block.decimal_mark)
        if self._notation.learn(map(self._bare, cells.distinct) if self._unit else cells.distinct):
            self._known.clear()
        return super().read(cells, block)

    @property
    def point_is_assumed(self) -> bool:
        return self._notation is not None and self._notation.point_is_assumed

    def notes(self, unit: str) -> Iterator[str]:
        yield from super().notes(unit)
        if self.point_is_assumed:
            yield POINT_ASSUMED

    def _read(self, cell: object) -> Value:
        if self._notation and isinstance(cell, str):
            number = self._notation.read(self._bare(cell).strip())
            return _UNREADABLE if number is None else number
        return cell if type(cell) is float else self.metric.read(cell)

    def _bare(self, cell: Any) -> Any:
        """Without the metric's own unit. Any other stays, since no number is converted."""
        if not self._unit or not isinstance(cell, str) or (cell[:1] + cell[-1:]).isdigit():
            return cell
        number, unit = split_unit(cell.strip())
        return number if unit == self._unit else cell


class ChoiceReader(ColumnReader):
    def __init__(self, metric: Listed) -> None:
        super().__init__(metric)
        self._matched = metric.matched
        self._filled = self._misspelt = 0
        self._listed = frozenset(metric.listed)
        self._loose = set(map(loosely, self._listed))
        typed = Counter(map(_as_typed, self._listed))
        self._typed = {_as_typed(x): x for x in self._listed if typed[_as_typed(x)] == 1}

    def read(self, cells: Cells, block: Block) -> Column:
        column = super().read(cells, block)
        for value, count in zip(column.values, cells.counts(), strict=True):
            if value is not None:
                self._filled += count
                self._misspelt += count * self._is_misspelt(value)
        return column

    def notes(self, unit: str) -> Iterator[str]:
        yield from super().notes(unit)
        if self._misspelt:
            yield (
                f"{self._misspelt:,} of {self._filled:,} cells count as other, but differ from a "
                "listed value only in spaces or a last point, or fit several; spell them alike"
            )

    def _read(self, cell: object) -> Value:
        return self._item(cell)

    def _item(self, cell: object) -> str:
        if (item := normalize(cell)) in self._listed or (item := item.strip()) in self._listed:
            return item
        if (match := self._matched(item)) in self._listed:
            return match
        if not isinstance(cell, str):
            # Whatever loaded the table took the listed 1.10 or TRUE for a number or a boolean.
            return self._typed.get(_as_typed(item), item)
        widened = _WIDENED.fullmatch(item)  # As pandas saves whole numbers that have gaps.
        return widened[1] if widened and widened[1] in self._listed else item

    def _is_misspelt(self, value: Any) -> bool:
        items = value if isinstance(value, frozenset) else [value]
        return any(x not in self._listed and loosely(x) in self._loose for x in items)


class SetReader(ChoiceReader):
    wanted = "a;b or a JSON list"

    @staticmethod
    def _plain(value: Any) -> object:
        if type(value) is str or isinstance(value, bytearray) or not is_list(value):
            return plain_value(value)
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
            return value
        members = list(map(plain_value, value))
        return next((member for member in members if isinstance(member, Foreign)), members)

    def _read(self, cell: object) -> Value:
        if isinstance(cell, str) and (whole := self._item(cell)) in self._listed:
            return frozenset([whole])
        members = frozenset(map(self._item, split_members(cell)))
        if isinstance(cell, str) and not cell.lstrip().startswith("["):
            for member in members.difference(self._listed):
                if any(
                    self._matched(x) in self._listed
                    for x in map(str.strip, OTHER_SEPARATORS.split(member))
                ):
                    raise ItemError("this may be one member or several")
        return members


class _CountReader(ColumnReader):
    """The column of an event that has no kinds: how many happened, or any mark for one."""

    wanted = "how many happened, as a whole number"

    def _read(self, cell: object) -> Any:
        text = normalize(cell).strip()
        if not is_numeral(text):
            return int(TRUTH.get(text.casefold(), True))
        whole = _WHOLE.fullmatch(text)
        return min(int(whole[1]), MOST_COUNTED) if whole else _UNREADABLE


class EventReader(Reader):
    """A row is one event if it has a kind, under NAME, or an amount, under NAME.amount.

    An event that lists no kinds needs no NAME if it has amounts. If it has neither, NAME holds
    how many happened.
    """

    def __init__(self, metric: Event) -> None:
        super().__init__(metric)
        self._readers: dict[str, ColumnReader] = {}
        if metric.values or not metric.amount:
            self._readers[""] = (ChoiceReader if metric.values else _CountReader)(metric)
        if metric.amount:
            self._readers[AMOUNT] = NumberReader(replace(metric.amount, column=metric.column))

    @property
    def suffixes(self) -> list[str]:
        return list(self._readers)

    @property
    def unreadable_cells(self) -> int:
        return sum(reader.unreadable for reader in self._readers.values())

    def column(self, block: Block) -> Column:
        read = {
            end: reader.read(reader.plain(block.columns[name]), block)
            for name, (end, reader) in zip(self.names, self._readers.items(), strict=True)
        }
        absent = Column(self.metric, np.zeros(len(block.places), np.int32), [None])
        marks, amounts = read.get("", absent), read.get(AMOUNT, absent)
        width = len(amounts.values)
        pairs, codes = np.unique(
            marks.codes.astype(np.int64) * width + amounts.codes, return_inverse=True
        )
        largest = sys.float_info.max
        sizes = [x and max(-largest, min(cast(float, x), largest)) for x in amounts.values]
        values = [_event(marks.values[x // width], sizes[x % width]) for x in pairs.tolist()]
        return Column(self.metric, codes, values)

    def notes(self, unit: str) -> Iterator[str]:
        for end, reader in self._readers.items():
            yield from (f"in its amounts, {x}" if end else x for x in reader.notes(unit))


def _event(mark: Any, amount: Any) -> Happened | None:
    if isinstance(mark, int):
        return Happened(mark) if mark else None
    return None if mark is None and amount is None else Happened(1, mark, amount)


def split_members(cell: Any) -> list[object]:
    """The members of a list, of its JSON, or of text like a;b. Any other value is one member."""
    if isinstance(cell, str):
        text = cell.strip()
        cell = _parse_list(text) if text.startswith("[") else text.split(";")
    elif not is_list(cell):
        cell = [cell]
    return [member for member in cell if not is_empty(member)]


def is_list(cell: object) -> bool:
    is_array = isinstance(cell, np.ndarray) and cell.ndim == 1
    return is_array or (isinstance(cell, Collection) and not isinstance(cell, _NO_LISTS))


def _parse_list(text: str) -> list[object]:
    if _PYTHON_LIST.fullmatch(text):  # As pandas saves a list.
        return list(text.split("'")[1::2])
    with suppress(ValueError, RecursionError):
        return list(json.loads(text))
    raise ItemError("this is not a JSON list")


def loosely(item: str) -> str:
    return fold(unicodedata.normalize("NFKC", item)).replace(" ", "").rstrip(".")


def _as_typed(item: str) -> object:
    return Decimal(item) if _DECIMAL.fullmatch(item) else item.casefold()
