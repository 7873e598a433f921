"""What the values of data frames stand for, beyond the text and numbers that a device takes.

A type with one usual spelling is read as that. The others are refused by name: an item must be
spelled just as devices spell it, and a time has many spellings. Binary is read as text only if it
is UTF-8 in a column of varying length, and a list only as a survey's set.
"""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from hushcount.device.errors import ItemError

_FIXES = {
    "a time span": "convert it to a number, such as seconds",
    "a timestamp": "convert it to a date, or format it as text",
    "a time of day": "format it as text",
    "a period": "convert it to text",
    "an interval": "convert it to text",
    "binary data": "decode it, or write it as hex",
    "a map": "choose one of its keys",
    "dict (a struct)": "choose one of its fields",
    "list": "choose one member, or use a survey's set",
}
_KINDS: list[tuple[Any, str]] = [
    (datetime.timedelta | np.timedelta64, "a time span"),
    (datetime.datetime | np.datetime64, "a timestamp"),
    (datetime.time, "a time of day"),
    (bytes | bytearray, "binary data"),
    (dict, "dict (a struct)"),
    (list | np.ndarray, "list"),
]
_SIMPLE = frozenset([str, int, float, bool, Decimal, type(None)])


@dataclass(frozen=True)
class Foreign:
    """Stands in for a cell of a type that is no item."""

    kind: str

    def __str__(self) -> str:
        return f"{self.kind}; {_FIXES.get(self.kind, 'convert it to text or a number')}"


def plain_value(value: Any) -> object:
    """Text for a UUID, a date, a period or an interval, a `Foreign`, or else the value itself."""
    if type(value) in _SIMPLE:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            return None
        if value.dtype in ("M8[D]", "M8[M]", "M8[Y]"):
            return str(value)
    elif type(value).__name__ == "NaTType":
        return None
    for types, kind in _KINDS:
        if isinstance(value, types):
            return Foreign(kind)
    if isinstance(value, datetime.date):
        return value.isoformat()
    of_pandas = type(value).__module__.startswith("pandas")
    if isinstance(value, UUID) or (of_pandas and type(value).__name__ in ("Period", "Interval")):
        return str(value)
    return value


def item_value(value: object) -> object:
    """What to give `normalize` for a value of a column."""
    if isinstance(value := plain_value(value), Foreign):
        raise ItemError(f"an item must be text or a number, not {value}")
    return value


def is_polars(data: object) -> bool:
    """Told by name, because Polars is no dependency."""
    return any(kind.__module__.startswith("polars.") for kind in type(data).__mro__)


def unwrapped(column: Any) -> Any:
    """The Arrow array inside a Polars or pandas column that has one, or else the column."""
    if is_polars(column) and hasattr(column, "dtype"):
        # Arrow has no 128-bit integers, and would give an object's address for the object.
        python_only = any(name in str(column.dtype) for name in ("Object", "Int128"))
        return column.to_list() if python_only else column.to_arrow()
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        return getattr(column, "array", column).__arrow_array__()
    return column
