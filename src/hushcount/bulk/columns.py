"""Taking items from lists, arrays, data frames' columns and tables of counts alike."""

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from hushcount.bulk.counts import require_one_column
from hushcount.bulk.values import item_value, unwrapped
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
        is_number = isinstance(count, numbers.Real) and not isinstance(count, np.timedelta64)
        if not (is_number and 0 <= count < math.inf and count == int(count)):
            raise ParameterError("a count must be a whole number, zero or more")
        counts[normalize(item_value(item))] += int(count)
    return counts


def in_lists(elements: Iterable[Element], size: int) -> Iterator[list[Element]]:
    elements = iter(elements)
    while chunk := list(itertools.islice(elements, size)):
        yield chunk


def _values(items: Any) -> Iterator[object]:
    require_one_column(items)
    items = unwrapped(items)
    if hasattr(items, "to_pylist"):
        from hushcount.bulk.arrow import each_cell

        items = each_cell(items)
    elif hasattr(items, "to_numpy"):
        # A pandas column widens float32 as it iterates, which would change the number's spelling.
        items = items.to_numpy()
    if isinstance(items, np.ndarray) and items.dtype.kind in "biufU":
        return iter(items)
    return (value if type(value) is str else item_value(value) for value in items)
