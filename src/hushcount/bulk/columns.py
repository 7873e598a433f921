"""Taking items from lists, NumPy arrays, pandas columns and tables of counts alike."""

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.items import normalize

Items = Iterable[Any]
"""One value a client, or a mapping from each value to its number of clients."""

Element = TypeVar("Element")


def each_client(items: Items) -> Iterator[object]:
    """The value of each client, not yet normalized."""
    if isinstance(items, Mapping):
        repeats = (itertools.repeat(item, count) for item, count in tally(items).items())
        return itertools.chain.from_iterable(repeats)
    return _values(items)


def distinct(items: Items) -> list[str]:
    """Each item once, normalized, in order of first appearance."""
    return list(dict.fromkeys(map(normalize, _values(items))))


def tally(items: Items) -> Counter[str]:
    """The number of clients of each normalized item."""
    if not isinstance(items, Mapping):
        return Counter(map(normalize, _values(items)))
    counts: Counter[str] = Counter()
    for item, count in items.items():
        is_number = isinstance(count, numbers.Real)
        if not (is_number and 0 <= count < math.inf and count == int(count)):
            raise ParameterError("a count must be a whole number, zero or more")
        counts[normalize(item)] += int(count)
    return counts


def in_lists(elements: Iterable[Element], size: int) -> Iterator[list[Element]]:
    elements = iter(elements)
    while chunk := list(itertools.islice(elements, size)):
        yield chunk


def _values(items: Items) -> Iterator[object]:
    # Iterating either of these would quietly give characters or column names.
    if isinstance(items, str | bytes) or getattr(items, "ndim", 1) != 1:
        raise ParameterError("items must be a list or one column, not one string or a whole table")
    if _may_be_counts(items):
        raise ParameterError(
            "this pandas column may hold counts by item; "
            "pass its .to_dict() if so, and its .to_numpy() if its values are the items"
        )
    # A pandas column widens float32 as it iterates, which would change the number's spelling.
    return iter(items.to_numpy() if hasattr(items, "to_numpy") else items)


def _may_be_counts(column: Any) -> bool:
    """Whether it looks like the result of value_counts() or groupby().size()."""
    if not (hasattr(column, "value_counts") and hasattr(column, "iloc")):
        return False
    labelled = column.index.dtype.kind in "Ob" or (column.name == "count" and column.index.name)
    return column.dtype.kind in "iu" and bool(labelled)
