"""What a table's cell stands for in a metric. One that cannot be read is counted, never guessed."""

import json
import re
import sys
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.values import Foreign, plain_value
from hushcount.device.errors import ItemError, ParameterError
from hushcount.device.protocol.items import by_fold, folded, normalize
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
from hushcount.tables.numbers import Notation, doubtful_mark, usual_form
from hushcount.tables.sheets import Sheet
from hushcount.tables.units import PERCENT, named_unit, split_unit

TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "1", "1.0", "1,0", "1.00", "1,00"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off", "0", "0.0", "0,0", "0.00", "0,00"], False),
    # What spreadsheets write in German, French, Spanish, Portuguese, Italian and Dutch.
    **dict.fromkeys(["wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], True),
    **dict.fromkeys(["falsch", "faux", "falso", "onwaar"], False),
}
OTHER_SEPARATORS = re.compile("[,|\n]")
"""Besides the semicolon, these part a set's members, as in a form's "a, b"."""

_GAPS = frozenset(["na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"])
"""What programs write for no value. Where a cell may be any text, these are text."""
_FEW_CELLS, _ONE_IN = 2, 10
"""A column may have this many cells that cannot be read, or one in so many, if that is more."""
_ENOUGH_TO_JUDGE = 100
_EITHER_MARK = (
    "a point or a comma before three digits may mark thousands or decimals; "
    "save the column with no mark for thousands, and with two or four decimals if it has any"
)
_STORED_AS_FRACTIONS = (
    "most cells are under 1, and a workbook stores 25% as 0.25 where this metric takes 25; "
    "save the sheet as CSV, or give the metric its unit if that is not percent"
)
_INNER_SPACE = re.compile(r"(?<![0-9]) | (?![0-9])")
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_WIDENED = re.compile(r"(-?[0-9]+)[.,]0")
_WHOLE = re.compile(r"([0-9]{1,30})([.,]0{0,2})?")
_MARK = re.compile(r"(?!(none|nil|never)$)([^\W\d][\w .-]*|[✓✔☑✅])")
_PYTHON_LIST = re.compile(r"\['[^'\\]*'(, ?'[^'\\]*')*\]")
_REMEMBERED, _REMEMBERED_CHARS = 2048, 100
_UNREADABLE: Any = object()
_NO_LISTS = (str, bytes, Mapping, np.ndarray)


class Fault(NamedTuple):
    """Why a column is refused, with the fix, and the first line that shows it. It holds no cell."""

    message: str
    line: int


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
    def fault(self, ended: bool, is_workbook: bool) -> Fault | None:
        """What is wrong with the column so far. Some faults are sure only once it has `ended`."""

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
        self._filled = self._lost = 0.0
        """The clients whose cell is not empty, and those whose cell cannot be read."""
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
        clients = _clients(cells, block)
        self._filled += clients[np.array([value is not None for value in values], bool)].sum()
        if bad.any():
            self._lost += clients[bad].sum()
            rows = np.flatnonzero(bad[cells.codes])
            self.unreadable += len(rows)
            self._first = self._first or block.places[int(rows[0])]
            values = [None if value is _UNREADABLE else value for value in values]
        return Column(self.metric, cells.codes, values)

    def fault(self, ended: bool, is_workbook: bool) -> Fault | None:
        # Until the end only a majority is enough, since the bad cells may all have come first.
        mostly = 2 * self._lost > self._filled and (ended or self._filled >= _ENOUGH_TO_JUDGE)
        if mostly or (ended and self._lost > max(_FEW_CELLS, self._filled / _ONE_IN)):
            return Fault(
                f"the cells of {self._lost:,.0f} of {self._filled:,.0f} clients cannot be read, "
                f"and this is the first; write {self.wanted}, or leave the cell empty",
                self._first,
            )
        return None

    def notes(self, unit: str) -> Iterator[str]:
        if self.unreadable:
            taken = "no value" if self.metric.default is None else "its default"
            cells = "1 cell" if self.unreadable == 1 else f"{self.unreadable:,} cells"
            yield (
                f"{cells} could not be read, first on {unit} {self._first}, and "
                f"counted as {taken}; write {self.wanted}"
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
    def _read(self, cell: object) -> Value | None:
        """A cell that is not empty. For a bad one, raise `ItemError` or give `_UNREADABLE`."""


class BooleanReader(ColumnReader):
    wanted = "true or false"

    def _read(self, cell: object) -> Value | None:
        if isinstance(cell, str):
            return None if (word := _word(cell)) in _GAPS else TRUTH.get(word, _UNREADABLE)
        return self.metric.read(cell)


class TextReader(ColumnReader):
    def _read(self, cell: object) -> Value:
        return self.metric.read(normalize(cell).strip())


class _Doubts:
    """Weighs the cells like 1.234 and 1,234 of a column in which no other cell shows its mark."""

    def __init__(self, top: float | None) -> None:
        self._top = top
        self.first = 0
        self.taken: set[str | None] = set()
        """The decimal marks with which they were read."""
        self._marks: set[str] = set()
        self._doubtful = self._fitting = self._whole = 0

    def add(self, texts: list[Any], cells: Cells, block: Block, decimal_mark: str | None) -> None:
        for at, (text, count) in enumerate(zip(texts, cells.counts(), strict=True)):
            if not (count and isinstance(text, str)):
                continue
            if text.isdigit():
                self._whole += count * (text != "0")
            elif mark := doubtful_mark(text := usual_form(text)):
                self.first = self.first or block.places[int(np.argmax(cells.codes == at))]
                self.taken.add(decimal_mark)
                self._marks.add(mark)
                self._doubtful += count
                size = int(text.lstrip("-−+").replace(mark, ""))
                self._fitting += count * (size <= (self._top or 0))

    def speak_against_point(self) -> bool:
        """Numbers with a mark for thousands stand beside whole ones, or lie within the edges."""
        thousands = 10 * self._whole >= self._doubtful or 2 * self._fitting >= self._doubtful
        if "." in self._marks:
            return thousands or "," in self._marks
        return not thousands and self._top is not None


class NumberReader(ColumnReader):
    """Where `has_edges` is false, the metric's edges say nothing of what its cells mean."""

    wanted = "a number, with no unit but the one that is the metric's unit or ends its name"

    def __init__(self, metric: Number, has_edges: bool = True) -> None:
        super().__init__(metric)
        self._notation: Notation | None = None
        top = max(-metric.bounds[0], metric.bounds[-1]) if has_edges else None
        self._doubts = _Doubts(top)
        named = named_unit(metric.name) or named_unit(metric.column or "")
        self._unit = named if metric.unit is None else split_unit(f"1 {metric.unit}")[1]
        has_no_unit = top is not None and not (named or metric.unit)
        self._is_share = has_no_unit and cast(float, top) <= 1
        if self._is_share or (has_no_unit and top == 100):
            self._unit = PERCENT
        self._fractions = self._larger = self._first_fraction = 0

    def read(self, cells: Cells, block: Block) -> Column:
        notation = self._notation = self._notation or Notation(block.decimal_mark)
        texts = list(map(self._bare, cells.distinct) if self._unit else cells.distinct)
        if notation.learn(texts):
            self._known.clear()
        if not notation.is_shown:
            self._doubts.add(texts, cells, block, notation.mark)
        column = super().read(cells, block)
        if self._unit == PERCENT and not self._is_share:
            sizes = np.abs(np.array(column.values, np.float64))[cells.codes]
            if (small := (sizes > 0) & (sizes < 1)).any():
                self._first_fraction = self._first_fraction or block.places[int(small.argmax())]
            self._fractions += int(small.sum())
            self._larger += int((sizes > 1).sum())
        return column

    def mark_is_in_doubt(self, is_workbook: bool = False) -> bool:
        """Whether cells like 1.234 may have been read a thousand times too small or too large."""
        doubts, notation = self._doubts, self._notation
        if not (doubts.first and notation):
            return False
        if notation.mark is None or doubts.taken != {notation.mark}:
            return True
        is_assumed = notation.mark == "." and not (notation.is_shown or is_workbook)
        return is_assumed and doubts.speak_against_point()

    def fault(self, ended: bool, is_workbook: bool) -> Fault | None:
        if (ended or None in self._doubts.taken) and self.mark_is_in_doubt(is_workbook):
            return Fault(_EITHER_MARK, self._doubts.first)
        if ended and is_workbook and self._fractions > self._larger:
            return Fault(_STORED_AS_FRACTIONS, self._first_fraction)
        return super().fault(ended, is_workbook)

    def _read(self, cell: object) -> Value | None:
        if not (self._notation and isinstance(cell, str)):
            return cell if type(cell) is float else self.metric.read(cell)
        text = self._bare(cell)
        if (number := self._notation.read(text.strip())) is None:
            return None if is_gap(cell) else _UNREADABLE
        return float(Decimal(repr(number)) / 100) if self._is_share and text != cell else number

    def _bare(self, cell: Any) -> Any:
        """Without the metric's own unit. Any other stays, since no number is converted."""
        if not self._unit or not isinstance(cell, str) or (cell[:1] + cell[-1:]).isdigit():
            return cell
        number, unit = split_unit(cell.strip())
        return number if unit == self._unit else cell


class ChoiceReader(ColumnReader):
    wanted = "the value as the metric lists it"

    def __init__(self, metric: Listed) -> None:
        super().__init__(metric)
        self._matched = metric.matched
        self._has_respelt = False
        self._listed = frozenset(metric.listed)
        loose = Counter(map(loosely, self._listed))
        self._loose = {loosely(x): x if loose[loosely(x)] == 1 else None for x in self._listed}
        self._typed = by_fold(self._listed, _as_typed)

    def notes(self, unit: str) -> Iterator[str]:
        yield from super().notes(unit)
        if self._has_respelt:
            yield (
                "cells that differ from a listed value in inner spaces or a last point were read "
                "as that value; an app must record it as listed, or it counts as other"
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
        if widened and widened[1] in self._listed:
            return widened[1]
        if (near := self._loose.get(loosely(item), item)) is None:
            raise ItemError("this may be any of several listed values")
        self._has_respelt |= near != item
        return near


class SetReader(ChoiceReader):
    wanted = "a;b or a JSON list, with each value as the metric lists it"

    def __init__(self, metric: Listed) -> None:
        super().__init__(metric)
        self._most_parts = max(len(OTHER_SEPARATORS.split(x)) for x in metric.listed)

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
            return frozenset(x for member in members for x in self._ticked(member))
        return members

    def _ticked(self, text: str) -> list[str]:
        """The members in "a, b". A listed value may hold a comma, so the longest is taken."""
        cuts = [-1, *(x.start() for x in OTHER_SEPARATORS.finditer(text)), len(text)]
        found, at = [], 0
        while at < len(cuts) - 1:
            for end in range(min(at + self._most_parts, len(cuts) - 1), at, -1):
                if (item := self._item(text[cuts[at] + 1 : cuts[end]])) in self._listed:
                    break
            found.append(item)
            at = end
        return [text] if self._listed.isdisjoint(found) else list(filter(None, found))


class _CountReader(ColumnReader):
    """The column of an event that has no kinds: how many happened, or a word or a tick for one."""

    wanted = "how many happened, as a whole number"

    def _read(self, cell: object) -> Any:
        word = _word(normalize(cell))
        if whole := _WHOLE.fullmatch(word):
            return min(int(whole[1]), MOST_COUNTED)
        if word in _GAPS:
            return None
        return int(TRUTH.get(word, True)) if _MARK.fullmatch(word) else _UNREADABLE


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

    def fault(self, ended: bool, is_workbook: bool) -> Fault | None:
        for end, reader in self._readers.items():
            if found := reader.fault(ended, is_workbook):
                return Fault("in its amounts, " * bool(end) + found.message, found.line)
        return None

    def notes(self, unit: str) -> Iterator[str]:
        for end, reader in self._readers.items():
            yield from (f"in its amounts, {x}" if end else x for x in reader.notes(unit))


def require_readable(readers: Iterable[Reader], sheet: Sheet, ended: bool) -> None:
    """Call it after each block, and once the table has `ended`."""
    for reader in readers:
        if found := reader.fault(ended, sheet.is_workbook):
            sheet.refuse(f"metric {reader.metric.name}: {found.message}", found.line)


def _clients(cells: Cells, block: Block) -> NDArray[Any]:
    """How many clients have each distinct cell."""
    return np.bincount(cells.codes, block.weights, len(cells.distinct))


def is_gap(text: str) -> bool:
    return _word(text) in _GAPS


def _word(text: str) -> str:
    return folded(text).strip().removesuffix(".")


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
    """Without its case, its last point, and its spaces, but for those that part two digits."""
    return _INNER_SPACE.sub("", fold(unicodedata.normalize("NFKC", item))).removesuffix(".") or item


def _as_typed(item: str) -> object:
    return Decimal(item) if _DECIMAL.fullmatch(item) else item.casefold()
