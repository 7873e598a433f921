"""What each type of metric is on a device: its values, and the cell of an answer that each is in.

A metric has one or more *parts*, and a part has cells, of which a client is in exactly one.

A new type needs a class here, listed in `TYPES`, and another in `hushcount.survey.types`, which
says how it is planned and estimated. The JavaScript client needs its own too.
"""

import bisect
import itertools
import math
import numbers
import re
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from ..errors import ItemError, TaskError
from ..frozen import field
from . import items
from .documents import Tagged
from .task import MAX_ITEM_BYTES, NAME, is_item

MAX_CELLS = 16_384
"""The most cells of one question, unless it is hashed."""
MAX_DESCRIPTION = 2000
LONGEST_TEXT = 16_384
SPARE_MEMBERS = 1000
"""How many more members than a set lists may be recorded at once."""
MOST_UNLISTED = 16
"""All count as one "other". A few are kept for tests, and for an update that lists them."""
MAX_UNIT = 20
AMOUNT = ".amount"
"""After an event's name, this names its amount in a table or a mapping."""
MOST_COUNTED = 2**30
"""The largest `max` of an event, and where a device stops counting."""


class Happened(NamedTuple):
    """How many events there were, and the kind and amount of one of them, drawn at random."""

    count: int  # type: ignore[assignment]
    kind: str | None = None
    amount: float | None = None


Value = bool | str | float | frozenset[str] | Happened
Below = Callable[[int], int]
"""Draws a uniform integer under its argument, which is at most 2³²."""

_NUMBER = re.compile(r"-?[0-9]{1,24}(\.[0-9]{1,24})?(e[+-]?[0-9]{1,2})?")
_MOST_MEMBERS = 2**17
"""An endless iterator must not hold up a report."""
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class Metric(Tagged, kw_only=True):
    """Without a `default`, a metric's last part has one more cell, its last, for "unset"."""

    type: ClassVar[str]
    hashed: ClassVar[bool] = False
    """Whether an answer holds the hash of its `item`, in place of a cell."""
    has_other: ClassVar[bool] = False
    """Whether a value that it does not list counts as "other"."""
    can_group: ClassVar[bool] = False
    """Whether another metric's `by` may name it."""
    can_add: ClassVar[bool] = False
    """Whether it has a `plus`."""

    name: str
    description: str = ""
    column: str | None = None
    by: str | None = None
    reset: bool = False
    default: Any = None
    # With no annotation this is no field, so only a type that makes it one has it in its document.
    discover = False

    def __post_init__(self) -> None:
        if not is_item(self.name) or not NAME.fullmatch(self.name):
            raise TaskError("a metric's name must be 1 to 100 characters, and no control character")
        self.require(
            is_item(self.description) and len(self.description) <= MAX_DESCRIPTION,
            f"description must be text of at most {MAX_DESCRIPTION:,} characters, in NFC",
        )
        for key in "column", "by":
            text = getattr(self, key)
            self.require(text is None or is_item(text), f"{key} must be text")
        self.require(isinstance(self.reset, bool), "reset must be true or false")
        self._check()

    @property
    def tags(self) -> dict[str, object]:
        return {"type": self.type}

    @property
    def listed(self) -> tuple[str, ...]:
        """The values that it names, if any."""
        return ()

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of cells in each part."""
        *others, last = self._sizes()
        return (*others, last + (self.default is None))

    @property
    def measured(self) -> range:
        """The parts that are asked beside its `by`, and beside its `divider`."""
        return range(len(self.sizes) if self.divider is None else self.divider)

    @property
    def divider(self) -> int | None:
        """Its last part, if that is there only to break the others down."""
        return None

    @cached_property
    def fallback(self) -> Value | None:
        """The value of a client that has none."""
        return None if self.default is None else self.read(self.default)

    @abstractmethod
    def read(self, value: object) -> Value:
        """What an app's value stands for. One of another type is an `ItemError`."""

    def read_from(self, values: Any) -> Value:
        """`read` from one client's mapping of names to values."""
        return self.read(values.get(self.name))

    def recorded(self, value: object) -> Value:
        """`read` for a call of `record` or `add`, at a bounded cost in time and size."""
        return self.read(_short(items.plain(value)))

    def plus(self, earlier: Any, more: Any) -> Value:
        """The sum of two values that have been read."""
        raise NotImplementedError(f"a {self.type} cannot be added to")

    def item(self, value: Value | None, group: int = 0) -> str:
        """What is hashed for a value, or for None, in this cell of the `by` metric."""
        value = self.fallback if value is None else value
        return f"{group}" if value is None else f"{group}:{value}"

    def cell(self, part: int, value: Value | None, below: Below) -> int:
        """The cell of a value that has been read, or of None for a client that has none."""
        if (value := self.fallback if value is None else value) is not None:
            return self._cell(part, value, below)
        return self.sizes[part] - 1 if part == len(self.sizes) - 1 else 0

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def _sizes(self) -> list[int]: ...

    @abstractmethod
    def _cell(self, part: int, value: Any, below: Below) -> int: ...

    def require(self, holds: object, rule: str) -> None:
        if not holds:
            raise TaskError(f"metric {self.name}: {rule}")


class Boolean(Metric, kw_only=True):
    """Cells: false, true."""

    type: ClassVar[str] = "boolean"
    can_group: ClassVar[bool] = True

    @property
    def listed(self) -> tuple[str, ...]:
        return "false", "true"

    def read(self, value: object) -> bool:
        if (truth := _TRUTH.get(items.folded(items.normalize(value)))) is None:
            raise ItemError("a boolean must be true or false")
        return truth

    def _check(self) -> None:
        self.require(isinstance(self.default, bool | None), "default must be true or false")

    def _sizes(self) -> list[int]:
        return [2]

    def _cell(self, part: int, value: bool, below: Below) -> int:
        return int(value)


class Listed(Metric, kw_only=True):
    """A metric whose file lists its values."""

    has_other: ClassVar[bool] = True

    values: tuple[str, ...]

    @property
    def listed(self) -> tuple[str, ...]:
        return self.values

    @cached_property
    def positions(self) -> dict[str, int]:
        return {value: at for at, value in enumerate(self.values)}

    def matched(self, value: object) -> str:
        """The value's item, or the one listed value that it equals once both are `folded`."""
        item = items.normalize(value)
        # A listed value takes no short cut, so that the time of a run does not show it.
        return self._by_fold.get(items.folded(item), item)

    @cached_property
    def _by_fold(self) -> dict[object, str]:
        return items.by_fold(self.values)

    def _check(self) -> None:
        self.require(_are_items(self.values) and self.values, "values must list text, in NFC")
        for at, value in enumerate(self.values):
            self.require(self.positions[value] == at, f"values lists {value[:40]!r} twice")


class Choice(Listed, kw_only=True):
    """Cells: each value, other."""

    type: ClassVar[str] = "choice"
    can_group: ClassVar[bool] = True

    def read(self, value: object) -> str:
        return self.matched(value)

    def _check(self) -> None:
        super()._check()
        self.require(self.default in (None, *self.values), "default must be one of values")

    def _sizes(self) -> list[int]:
        return [len(self.values) + 1]

    def _cell(self, part: int, value: str, below: Below) -> int:
        return self.positions.get(value, len(self.values))


class Number(Metric, kw_only=True):
    """Cells: the lower and the upper of each bin, below, above.

    `edges` and `default` are decimal text, and stand for the nearest double.
    """

    type: ClassVar[str] = "number"
    can_add: ClassVar[bool] = True

    edges: tuple[str, ...]
    unit: str | None = field(default=None, optional=True)

    @cached_property
    def bounds(self) -> tuple[float, ...]:
        return tuple(map(float, self.edges))

    @cached_property
    def fallback(self) -> float | None:
        return None if self.default is None else float(self.default)

    def read(self, value: object) -> float:
        return _number(value)

    def recorded(self, value: object) -> float:
        return self.read(value)

    def plus(self, earlier: float, more: float) -> float:
        # A sum stays finite, so that no two of them make NaN.
        return _finite(earlier + more)

    def _check(self) -> None:
        listed = isinstance(self.edges, tuple) and all(map(_is_number, self.edges))
        self.require(listed and len(self.edges) > 1, "edges must list two or more finite numbers")
        for at, (low, high) in enumerate(itertools.pairwise(self.bounds)):
            self.require(
                low < high, f"edges must ascend, but {self.edges[at + 1]} follows {self.edges[at]}"
            )
        self.require(self.default is None or _is_number(self.default), "default must be a number")
        self.require(
            self.unit is None
            or (is_item(self.unit) and NAME.fullmatch(self.unit) and len(self.unit) <= MAX_UNIT),
            f"unit must be 1 to {MAX_UNIT} characters, and no control character",
        )

    def _sizes(self) -> list[int]:
        return [2 * len(self.edges)]

    def _cell(self, part: int, value: float, below: Below) -> int:
        edges, bins = self.bounds, len(self.edges) - 1
        if not edges[0] <= value <= edges[-1]:
            return 2 * bins + (value > edges[-1])
        at = min(bisect.bisect_right(edges, value), bins) - 1
        # Valued at the bin's edges, the two cells then give an unbiased mean.
        return 2 * at + (below(2**32) < (value - edges[at]) / (edges[at + 1] - edges[at]) * 2**32)


class Members(Listed, kw_only=True):
    """With `max`, the cells of one member drawn from the padded set: each value, other, padding.

    Without it, each value is a part with the cells absent and present, and so is "other".
    """

    type: ClassVar[str] = "set"
    can_add: ClassVar[bool] = True

    max: int | None = None

    def read(self, value: object) -> frozenset[str]:
        value = items.plain(value)
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            return frozenset(map(self.matched, itertools.islice(value, _MOST_MEMBERS)))
        return frozenset([self.matched(value)])

    def recorded(self, value: object) -> frozenset[str]:
        value = items.plain(value)
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            return self.read([_short(value)])
        most = len(self.values) + SPARE_MEMBERS
        if len(members := list(itertools.islice(value, most + 1))) > most:
            raise ItemError(f"this set takes at most {most:,} members at once")
        return self._trimmed(self.read(list(map(_short, members))))

    def plus(self, earlier: frozenset[str], more: frozenset[str]) -> frozenset[str]:
        return earlier if more <= earlier else self._trimmed(earlier | more)

    def held(self, value: frozenset[str]) -> list[int]:
        """The positions of a set's members. All the unlisted ones are one member, the last."""
        return sorted({self.positions.get(member, len(self.values)) for member in value})

    def _trimmed(self, members: frozenset[str]) -> frozenset[str]:
        if len(members) <= MOST_UNLISTED:
            return members
        return members.difference(sorted(members.difference(self.positions))[MOST_UNLISTED:])

    def _check(self) -> None:
        super()._check()
        most = len(self.values) + 1
        self.require(
            self.max is None or (type(self.max) is int and 1 <= self.max <= most),
            f"max must be a whole number from 1 to {most:,}",
        )
        self.require(
            self.default is None
            or (_are_items(self.default) and self.positions.keys() >= set(self.default)),
            "default must be a list of some of values",
        )

    def _sizes(self) -> list[int]:
        return [len(self.values) + 2] if self.max else [2] * (len(self.values) + 1)

    def _cell(self, part: int, value: frozenset[str], below: Below) -> int:
        held = self.held(value)
        if not self.max:
            return int(part in held)
        drawn = below(max(len(held), self.max))
        return held[drawn] if drawn < len(held) else len(self.values) + 1


class Text(Metric, kw_only=True):
    """One part, which is hashed and so has no cells of its own."""

    type: ClassVar[str] = "text"
    hashed: ClassVar[bool] = True

    discover: bool = False
    max_bytes: int | None = None
    """Longer values are cut, so that what is discovered is also what was counted."""

    def read(self, value: object) -> str:
        item = items.normalize(value)
        return items.truncate(item, self.max_bytes) if self.max_bytes else item

    def recorded(self, value: object) -> str:
        value = items.plain(value)
        if self.max_bytes and isinstance(value, str):
            value = value[:LONGEST_TEXT]  # Far more than `max_bytes` keeps, even once composed.
        return self.read(_short(value))

    def _check(self) -> None:
        self.require(isinstance(self.discover, bool), "discover must be true or false")
        self.require(
            self.max_bytes is None
            or (type(self.max_bytes) is int and 1 <= self.max_bytes <= MAX_ITEM_BYTES),
            f"max_bytes must be a whole number from 1 to {MAX_ITEM_BYTES:,}",
        )
        self.require(self.default is None or is_item(self.default), "default must be text")

    def _sizes(self) -> list[int]:
        return [1]

    def _cell(self, part: int, value: str, below: Below) -> int:
        return 0


class Event(Listed, kw_only=True):
    """Its parts: the count; with `edges`, the amount; and with `values`, the kind.

    The count's cells are its `levels`. The amount's are a number's, with unset for a client that
    has no event, or whose sample has no amount. The kind's are each value, and other for all else.
    """

    type: ClassVar[str] = "event"

    values: tuple[str, ...] = ()
    max: int
    edges: tuple[str, ...] = ()
    unit: str | None = field(default=None, optional=True)
    reset: bool = True

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """0, the powers of two under `max`, and `max`."""
        return (0, *(2**power for power in range((self.max - 1).bit_length())), self.max)

    @cached_property
    def amount(self) -> Number | None:
        """The number whose cells its amount has."""
        if self.edges == ():
            return None
        return Number(name=self.name, by=self.by, reset=True, edges=self.edges, unit=self.unit)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self._sizes())

    @property
    def divider(self) -> int | None:
        return len(self.sizes) - 1 if self.values else None

    def happened(self, kind: object = None, amount: object = None) -> Happened:
        """One event, from an app's call."""
        if kind is not None:
            kind = items.plain(kind)
            if self.edges and not self.values and not isinstance(kind, str):
                raise ItemError("this event has no kinds; give its amount by name")
            kind = self.matched(_short(kind))
        return Happened(1, kind, None if amount is None else _finite(_number(amount)))

    @staticmethod
    def merged(a: Happened, b: Happened, below: Below) -> Happened:
        """Each of the events behind the two is as likely as any other to be the sample."""
        total = a.count + b.count
        kept = a if below(total) < a.count else b
        return Happened(min(total, MOST_COUNTED), kept.kind, kept.amount)

    def read(self, value: object) -> Happened:
        """A count, a kind and an amount. Or else one event's kind or, if it has none, a count."""
        if value is None or isinstance(value, list | tuple):
            return self.recorded(value)
        if not (self.values or self.edges) and isinstance(value, numbers.Integral):
            return self.recorded((int(value), None, None))
        return self.happened(value)

    def read_from(self, values: Any) -> Happened:
        value, amount = values.get(self.name), values.get(self.name + AMOUNT)
        return self.read(value) if amount is None else self.happened(value, amount)

    def recorded(self, value: object) -> Happened:
        if not (isinstance(value, list | tuple) and len(value) == len(Happened._fields)):
            raise ItemError("an event's value is its count, kind and amount; use event or timer")
        count, kind, amount = value
        if not isinstance(count, numbers.Integral) or isinstance(count, bool) or count < 1:
            raise ItemError("an event's count must be a whole number from 1")
        return self.happened(kind, amount)._replace(count=min(int(count), MOST_COUNTED))

    def cell(self, part: int, value: Value | None, below: Below) -> int:
        return self._cell(part, value or Happened(0), below)

    def _check(self) -> None:
        if self.values != ():
            super()._check()
        self.require(
            type(self.max) is int and 1 <= self.max <= MOST_COUNTED,
            f"max must be a whole number from 1 to {MOST_COUNTED:,}",
        )
        self.require(self.reset and self.default is None, "an event has reset, and no default")
        self.require(self.amount or self.unit is None, "unit needs edges")

    def _sizes(self) -> list[int]:
        amounts = self.amount.sizes if self.amount else ()
        return [len(self.levels), *amounts, *[len(self.values) + 1] * bool(self.values)]

    def _cell(self, part: int, value: Any, below: Below) -> int:
        if part == self.divider:
            return self.positions.get(value.kind, len(self.values))
        if part and self.amount:
            return self.amount.cell(0, value.amount, below)
        levels, count = self.levels, min(value.count, self.max)
        if levels[at := bisect.bisect_right(levels, count) - 1] == count:
            return at
        return at + (below(levels[at + 1] - levels[at]) < count - levels[at])


TYPES: dict[str, type[Metric]] = {
    x.type: x for x in (Boolean, Choice, Number, Members, Text, Event)
}


def _number(value: object) -> float:
    value = items.plain(value)
    items.refuse_time_span(value)
    if not isinstance(value, bool) and (
        isinstance(value, (float, int, numbers.Real)) or items.is_decimal(value)
    ):
        try:
            if not math.isnan(number := float(value)):
                return number
        except OverflowError:
            return -math.inf if value < 0 else math.inf
        except ValueError:  # A signalling NaN.
            pass
    raise ItemError("a number must be an int or a float, and not NaN")


def _finite(number: float) -> float:
    return max(-sys.float_info.max, min(number, sys.float_info.max))


def _short(value: object) -> object:
    """The value, unless spelling it out would take long."""
    if isinstance(value, str):
        length = len(value)
    elif isinstance(value, int):
        length = value.bit_length() // 3
    else:
        length = abs(value.adjusted()) if items.is_decimal(value) else 0
    if length > LONGEST_TEXT:
        raise ItemError(f"a value has at most {LONGEST_TEXT:,} characters; cut it first")
    return value


def _are_items(values: object) -> bool:
    return isinstance(values, tuple) and all(map(is_item, values))


def _is_number(text: object) -> bool:
    return isinstance(text, str) and _NUMBER.fullmatch(text) is not None
