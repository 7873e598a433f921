"""Profiling a column of test data in one pass and bounded memory, and choosing a metric for it."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hushcount.device.errors import ItemError
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import Boolean, Number
from hushcount.survey.types.cells import (
    OTHER_SEPARATORS,
    BooleanReader,
    Fault,
    NumberReader,
    is_gap,
    is_list,
    loosely,
    split_members,
)
from hushcount.survey.types.event import DEFAULT_MAX
from hushcount.tables.blocks import Block, Cells
from hushcount.tables.cells import is_empty
from hushcount.tables.numbers import is_numeral
from hushcount.tables.units import PERCENT, named_unit, split_unit

_MOST_VALUES = 50
_FEW_VALUES = 12
_BINS = 8
_LARGEST, _SMALLEST = 1e15, 1e-9
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)? ?([AP]M)? ?(Z|UTC|[-+][0-9:]{2,5})?"
_DATE = (
    r"[12][0-9]{3}([-/])[0-9]{1,2}\2[0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.](19|20)[0-9]{2}"
    r"|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}|[0-9]{1,2}[- ][a-z]{3,9}[- ][0-9]{2,4}"
    r"|[a-z]{3,9} [0-9]{1,2}, [12][0-9]{3}"
)
_TIME = re.compile(rf"({_DATE})([T ]{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_EPOCH = re.compile(r"[12][0-9]{9}([0-9]{3}){0,3}(\.[0-9]+)?")
_SERIAL = re.compile(r"[345][0-9]{4}(\.[0-9]+)?|20[0-9]{2}[01][0-9][0-3][0-9]")
_DAY_NAME = re.compile(r"(.*_)?(date|datetime|timestamp)|day")
_TIME_NAME = re.compile(r"(^|_)(at|ts|time|timestamp|date|datetime|epoch|created|updated)(_|$)")
_IDENTIFIER = re.compile(
    r"\{?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\}?|[0-9a-f]{32,}|[^@\s]+@[^@\s]+\.[a-z]{2,}",
    re.IGNORECASE,
)
_PERSON = "user|client|customer|account|device|session|install|visitor|person"
_PERSONAL_NAME = re.compile(
    rf"({_PERSON})_?(id|name)|(first|last|full)_?name|e_?mail(_address)?|ip(_address)?"
    r"|phone(_number)?|password|token|id|uuid|guid"
)
_KEY_NAME = re.compile(rf".*_(id|uuid|guid|key)|{_PERSON}|name|index|row|unnamed_[0-9]+")
_LABEL_NAME = re.compile(
    r"(.*_)?(version(_name|_number)?|ver|code|zip|postcode|id)|([^_]+_)?release"
)
_VERSION = re.compile(r"[0-9]{1,4}\.(0|[1-9][0-9]?)")
_DECADE = re.compile(r"(1[89]|20)[0-9]0s")
_PADDED = re.compile(r"0[0-9]+")
_KEPT, _KEPT_CHARS = 5000, 200
_TIMES = (datetime.date, datetime.time, np.datetime64)


class Frequencies:
    """How often each of the first few thousand short texts occurs. `lost` counts all others."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.lost = 0

    def add(self, texts: Iterable[str], count: int) -> None:
        for text in texts:
            if text in self.counts or (len(self.counts) < _KEPT and len(text) <= _KEPT_CHARS):
                self.counts[text] += count
            else:
                self.lost += count

    def share(self, pattern: re.Pattern[str]) -> float:
        matches = sum(n for text, n in self.counts.items() if pattern.fullmatch(text))
        return matches / max(self.counts.total(), 1)


class Profile:
    """Each `not_` figure counts the cells that a metric of that type could not read."""

    def __init__(self) -> None:
        self.filled = self.times = self.lists = self.not_items = self.not_sets = 0
        self.with_units = 0
        self.items, self.members = Frequencies(), Frequencies()
        self.first_parts, self.later_parts = Frequencies(), Frequencies()
        """What comes before a cell's first comma, and what comes after each."""
        self.numbers: Counter[float] = Counter()
        """A sample of the finite numbers, which has the least and the greatest."""
        self.units: set[str] = set()
        """Those written beside numbers. The numbers are taken without them."""
        self._boolean = BooleanReader(Boolean(name="column"))
        self._number = NumberReader(Number(name="column", edges=("0", "1")), has_edges=False)

    @property
    def not_booleans(self) -> int:
        return self._boolean.unreadable

    @property
    def not_numbers(self) -> int:
        return self._number.unreadable

    def doubt(self, name: str, is_workbook: bool) -> Fault | None:
        """Why a column of numbers could be read in two ways, if it could."""
        if _LABEL_NAME.fullmatch(name) or not self._number.mark_is_in_doubt(is_workbook):
            return None
        is_numbers = not self.not_numbers or self.numerals > 0.5
        return self._number.fault(True, is_workbook) if is_numbers else None

    @property
    def numerals(self) -> float:
        """The share of cells that are written as numbers, whether or not they can be read."""
        counts = self.items.counts
        written = sum(n for text, n in counts.items() if is_numeral(split_unit(text)[0]))
        return written / max(counts.total(), 1)

    def add(self, cells: Cells, block: Block) -> None:
        counts = cells.counts()
        if not self.not_booleans:
            self._boolean.read(cells, block)
        values = self._number.read(self._without_units(cells, counts), block).values
        pairs = zip(values, counts, strict=True)
        finite = [(x, n) for x, n in pairs if isinstance(x, float) and math.isfinite(x)]
        # Every block has its say, since the table may be sorted.
        step = 1 + len(finite) * len(self.numbers) // _KEPT**2
        for value, count in finite[::step]:
            self.numbers[value] += count * step
        for value, _ in (min(finite), max(finite)) if finite else ():
            self.numbers.setdefault(value, 1)
        for cell, count in zip(cells.distinct, counts, strict=True):
            if count and not is_empty(cell):
                self._add_cell(cell, count)

    def _without_units(self, cells: Cells, counts: list[int]) -> Cells:
        bare = []
        for cell, count in zip(cells.distinct, counts, strict=True):
            number, unit = split_unit(cell.strip()) if isinstance(cell, str) else (cell, None)
            if unit and count:
                self.units.add(unit)
                self.with_units += count
            bare.append(number)
        return Cells(cells.codes, bare)

    def _add_cell(self, cell: object, count: int) -> None:
        self.filled += count
        self.times += count * isinstance(cell, _TIMES)
        try:
            self.items.add([normalize(cell).strip()], count)
        except ItemError:
            self.not_items += count
        try:
            members = {normalize(member).strip() for member in split_members(cell)}
        except ItemError:
            self.not_sets += count
            return
        marked = isinstance(cell, str) and (";" in cell or cell.lstrip().startswith("["))
        self.lists += count * (marked or is_list(cell))
        self.members.add(members, count)
        if isinstance(cell, str):
            first, *later = map(str.strip, OTHER_SEPARATORS.split(normalize(cell)))
            self.first_parts.add([first], count)
            self.later_parts.add(filter(None, later), count)


class Guess(NamedTuple):
    """A metric's keys, or None if the column is left out, and what to tell the reader."""

    keys: dict[str, Any] | None
    remark: str = ""


def guess(name: str, column: Profile) -> Guess:
    """The metric reads every cell that was seen. `name` is in lower case, with underscores."""
    if reason := _reason_to_leave_out(name, column):
        return Guess(None, reason)
    if not column.not_booleans:
        return Guess({"type": "boolean"})
    if _is_quantity(name, column) and (edges := round_edges(column.numbers)):
        unit = min(column.units, default=named_unit(name))
        return Guess({"type": "number", "edges": _with_room(edges, unit)})
    # A set gets no max: its shares would run low if real users held more members than these.
    if members := column.members if _is_set(column) else _tick_boxes(column):
        return Guess({"type": "set", "values": _spellings(dict(_commonest(members)))})
    if column.not_items:
        return Guess(None, "some of its cells are not text, numbers or lists of those")
    remark = ""
    if (
        (odd := _not_numbers(name, column))
        and column.numerals > 0.5
        and not _LABEL_NAME.fullmatch(name)
    ):
        remark = (
            f"Mostly numbers, but {odd:,} of the cells could not be read as one. "
            "For a mean, write those as plain numbers in one unit, or empty them, and draft again."
        )
    counts = column.items.counts
    if _is_choice(column):
        return Guess({"type": "choice", "values": _spellings(counts)}, remark)
    return Guess({"type": "text"}, remark)


def guess_event(name: str, kinds: Profile, amounts: Profile) -> Guess | None:
    """From the columns NAME and NAME.amount, or None if the amounts are no quantity."""
    unit = min(amounts.units, default=named_unit(name))
    if _not_numbers(name, amounts) or not (amounts.numbers or amounts.filled == 0):
        return None
    keys: dict[str, Any] = {"type": "event"}
    if kinds.not_booleans and not _reason_to_leave_out(name, kinds) and _is_choice(kinds):
        keys["values"] = _spellings(kinds.items.counts)
    remark = f"A report counts up to {DEFAULT_MAX} of these; set max if a client often has more."
    # With 0 and 1, amounts that are all the same still have a range.
    if amounts.numbers and (
        edges := round_edges(amounts.numbers) or round_edges(amounts.numbers + Counter([0.0, 1.0]))
    ):
        keys |= {"edges": _with_room(edges, unit)} | ({"unit": unit} if unit else {})
    return Guess(keys, remark) if len(keys) > 1 else None


def _is_choice(column: Profile) -> bool:
    items = column.items
    few = len(items.counts) <= min(_MOST_VALUES, _repeating(items))
    return few and not (items.lost or column.not_items)


def _spellings(counts: Mapping[str, int]) -> list[str]:
    """Of the values that differ only in case or spaces, the commonest. The others then match it."""
    ranked = sorted(counts, key=lambda value: (counts[value], value))
    return sorted({loosely(value): value for value in ranked}.values())


def _tick_boxes(column: Profile) -> Frequencies | None:
    """The parts of cells like "a, b", if what follows a comma also comes first in other cells."""
    first, later = column.first_parts, column.later_parts
    if column.not_items or column.not_sets or column.lists or column.numerals > 0.5:
        return None
    shared = sum(count for part, count in later.counts.items() if part in first.counts)
    if shared < max(column.filled / 50, (later.counts.total() + later.lost) / 2):
        return None
    parts = Frequencies()
    parts.counts = first.counts + later.counts
    del parts.counts[""]
    return parts if len(parts.counts) <= _repeating(parts) else None


def _with_room(edges: list[float], unit: str | None) -> list[float]:
    """With a wide bin at each end, since a mean takes a number beyond the edges for the edge."""
    low, high = edges[0], edges[-1]
    full = 100 if unit == PERCENT else 1
    if low >= 0 and high <= full and unit in (None, PERCENT):
        return sorted({0, *edges, full})
    return sorted({min(0, 2 * low), *edges, max(0, 2 * high)})


def round_edges(numbers: Counter[float]) -> list[float] | None:
    """Round edges that cover the numbers: in even steps, or like 1, 2, 5 for a long tail."""
    values = sorted(numbers)
    low, high = values[0], values[-1]
    if max(-low, high) > _LARGEST or high - low < _SMALLEST * max(-low, high, 1):
        return None
    are_whole = all(value.is_integer() for value in values)
    if are_whole and high - low < _FEW_VALUES:
        return list(range(int(low), int(high) + 2))  # Each value has a bin of its own.
    shares = np.cumsum([numbers[value] for value in values]) / numbers.total()
    tenth, median = (values[at] for at in np.searchsorted(shares, [0.1, 0.5]))
    if low >= 0 and high - low > 12 * (median - low) and high > 20 * tenth:
        least = max(tenth or min(value for value in values if value > 0), high / 1e7)
        for digits in (1, 2, 5), (1, 3), (1,):
            ladder = _ladder(least, high, digits)
            if len(ladder) <= 1.5 * _BINS:
                break
        return [0, *ladder]
    step = max(_ladder((high - low) / (_BINS + 2), 0, (1, 2, 5))[-1], are_whole)
    steps = range(math.floor(low / step) - 1, math.ceil(high / step) + 2)
    return _covering([float(f"{at * step:.13g}") for at in steps], low, high)


def _ladder(low: float, high: float, digits: tuple[int, ...]) -> list[float]:
    high = max(low, high)
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    return _covering([float(f"{x}e{power}") for power in powers for x in digits], low, high)


def _covering(edges: list[float], low: float, high: float) -> list[float]:
    first, last = max(x for x in edges if x <= low), min(x for x in edges if x >= high)
    return [edge for edge in edges if first <= edge <= last]


def _reason_to_leave_out(name: str, column: Profile) -> str | None:
    items = column.items
    if sum(n for text, n in items.counts.items() if is_gap(text)) == column.filled:
        return "it is empty"
    is_epoch = _TIME_NAME.search(name) and items.share(_EPOCH) > 0.9
    is_serial = _DAY_NAME.fullmatch(name) and items.share(_SERIAL) > 0.9
    if column.times or is_epoch or is_serial or items.share(_TIME) > 0.9:
        return "it holds dates or times; measure a duration or an age instead"
    if not column.not_booleans or column.lists > column.filled / 2:
        return None
    unique = len(items.counts) / max(items.counts.total(), 1)
    numbers = column.numbers
    if column.not_numbers:
        is_key = (
            unique > 0.98 and len(items.counts) >= 30 and not any(" " in x for x in items.counts)
        )
        is_key &= column.numerals < 0.5
    else:
        in_order = bool(numbers) and max(numbers) - min(numbers) + 1 == column.filled
        is_key = unique == 1 and column.filled >= 30 and in_order and min(numbers) in (0, 1)
    named = _PERSONAL_NAME.fullmatch(name) or (_KEY_NAME.fullmatch(name) and unique > 0.5)
    if is_key or named or items.share(_IDENTIFIER) > 0.5:
        return "it seems to identify a client"
    return None


def _not_numbers(name: str, column: Profile) -> int:
    """Cells with a unit count too, unless it is surely that of the whole column."""
    if unit := named_unit(name):
        agree = column.units <= {unit}
    else:
        agree = len(column.units) == 1 and column.with_units == column.filled
    return column.not_numbers + (0 if agree else column.with_units)


def _is_quantity(name: str, column: Profile) -> bool:
    if _not_numbers(name, column) or len(column.numbers) < 2 or column.items.share(_DECADE) == 1:
        return False
    if column.units - {named_unit(name), PERCENT} and len(column.numbers) <= _FEW_VALUES:
        return False  # Such as 4 GB, 8 GB and 16 GB, which are a choice.
    items = column.items
    return not (_LABEL_NAME.fullmatch(name) or items.share(_PADDED) or _are_versions(items))


def _are_versions(items: Frequencies) -> bool:
    """Whether the part after the point counts on past 9, as in 3.9, 3.10 and 3.11."""
    if items.share(_VERSION) < 1 or len(items.counts) > _MOST_VALUES:
        return False
    minors = {int(text.partition(".")[2]) for text in items.counts}
    # Decimals are written all to one length, or else with no last zero.
    if min(minors) < 10 and any(minor and not minor % 10 for minor in minors):
        return True
    return 10 <= max(minors) <= 20 and len(items.counts) <= items.counts.total() / 2


def _is_set(column: Profile) -> bool:
    members = column.members
    if column.not_sets or not members.counts or column.lists < column.filled / 50:
        return False
    if not column.not_items and _are_sentences(column.items):
        return False
    complete = not members.lost and len(members.counts) <= _MOST_VALUES
    # Beside listed members, an unlisted a,b could be one member or two, and would not be read.
    doubtful = members.lost or any(map(OTHER_SEPARATORS.search, members.counts))
    if doubtful and not complete and column.not_items < column.filled:
        return False
    return bool(column.not_items) or len(members.counts) <= _repeating(members)


def _are_sentences(cells: Frequencies) -> bool:
    """Whether the semicolons are punctuation: the parts have spaces, and none is in two cells."""
    if any(cell.startswith("[") for cell in cells.counts):
        return False
    parts = Counter(part.strip() for cell in cells.counts for part in set(cell.split(";")))
    spaced = any(" " in part.strip() for x in cells.counts if ";" in x for part in x.split(";"))
    return spaced and max(parts.values()) == 1


def _repeating(texts: Frequencies) -> float:
    """The most distinct values that still look like a fixed list."""
    return max(_FEW_VALUES, texts.counts.total() / 2)


def _commonest(texts: Frequencies) -> list[tuple[str, int]]:
    return sorted(texts.counts.items(), key=lambda pair: (-pair[1], pair[0]))[:_MOST_VALUES]
