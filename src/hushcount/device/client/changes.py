"""What a call of `record` or `add` does to a metric's value, at a bounded cost in time and size."""

import itertools
import math
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from ..errors import ItemError
from ..protocol import items
from ..protocol.metrics import Members, Metric, Number, Text, Value

LONGEST_TEXT = 16_384
SPARE_MEMBERS = 1000
"""How many more members than a set lists may be given at once."""
MOST_UNLISTED = 16
"""All count as one "other". A few are kept for tests, and for an update that lists them."""


class Change(NamedTuple):
    """The value, or None for unset, replaces the earlier one unless it `adds` to it."""

    value: Value | None
    adds: bool = False

    def after(self, earlier: "Change | None", metric: Metric) -> "Change":
        """One change that stands for both."""
        if earlier is None or not self.adds:
            return self
        return Change(_plus(metric, earlier.value, self.value), earlier.adds)


def setting(metric: Metric, value: object) -> Change:
    return Change(None if value is None else read(metric, value))


def adding(metric: Metric, value: object) -> Change:
    if not isinstance(metric, Number | Members):
        raise ItemError("only a number or a set can be added to; use record")
    amount = read(metric, value)
    if isinstance(amount, float) and math.isinf(amount):
        raise ItemError("an amount must be finite")
    return Change(amount, adds=True)


def read(metric: Metric, value: object) -> Value:
    value = items.plain(value)
    if isinstance(metric, Number):
        return metric.read(value)
    if isinstance(metric, Members):
        return _trimmed(metric, metric.read(_members(metric, value)))
    if isinstance(metric, Text) and metric.max_bytes and isinstance(value, str):
        value = value[:LONGEST_TEXT]  # Far more than `max_bytes` keeps, even once it is composed.
    return metric.read(_short(value))


def _members(metric: Members, value: object) -> list[object]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [_short(value)]
    most = len(metric.values) + SPARE_MEMBERS
    if len(members := list(itertools.islice(value, most + 1))) > most:
        raise ItemError(f"this set takes at most {most:,} members at once")
    return list(map(_short, members))


def _short(value: object) -> object:
    """The value, unless spelling it out would take long."""
    if isinstance(value, str):
        length = len(value)
    elif isinstance(value, int):
        length = value.bit_length() // 3
    else:
        length = abs(value.adjusted()) if isinstance(value, Decimal) else 0
    if length > LONGEST_TEXT:
        raise ItemError(f"a value has at most {LONGEST_TEXT:,} characters; cut it first")
    return value


def _plus(metric: Metric, earlier: Any, more: Any) -> Any:
    if earlier is None:
        return more
    if isinstance(metric, Members):
        return earlier if more <= earlier else _trimmed(metric, earlier | more)
    # A sum stays finite, so that no two of them make NaN.
    return max(-sys.float_info.max, min(earlier + more, sys.float_info.max))


def _trimmed(metric: Members, members: frozenset[str]) -> frozenset[str]:
    if len(members) <= MOST_UNLISTED:
        return members
    return members.difference(sorted(members.difference(metric.positions))[MOST_UNLISTED:])
