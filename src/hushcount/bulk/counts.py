"""Telling a table of counts from a column of items, which it would pass for."""

import warnings
from typing import Any

import numpy as np

from hushcount.bulk.values import is_polars
from hushcount.device.errors import ParameterError

_NAMES_OF_COUNTS = None, "count", "size", "proportion"


def require_one_column(items: Any) -> None:
    """Refuse what would quietly iterate as characters, columns or counts."""
    shape = getattr(items, "shape", (0,))
    if is_polars(items) and hasattr(items, "collect"):
        raise ParameterError("this Polars frame is lazy; pass a column of its .collect()")
    if is_polars(items) and shape[1:] == (2,):
        raise ParameterError(
            "items must be one column, not a whole table; "
            "if it holds counts by item, pass dict(frame.iter_rows())"
        )
    if isinstance(items, str | bytes) or len(shape) != 1:
        raise ParameterError("items must be a list or one column, not one string or a whole table")
    if getattr(getattr(items, "type", None), "names", None) == ["values", "counts"]:
        raise ParameterError(
            "this Arrow array holds counts by item; "
            "pass {row['values']: row['counts'] for row in array.to_pylist()}"
        )
    if hasattr(items, "iloc") and (counts := _possible_counts(items)):
        doubt = (
            f"this pandas column may hold {counts}, and its .to_numpy() if its values are the items"
        )
        if not _likelier_items(items):
            raise ParameterError(doubt)
        warnings.warn(f"reading its values as the items, but {doubt}", stacklevel=2)


def _likelier_items(column: Any) -> bool:
    """A frame's own column, under an index of ids or dates, has values that repeat."""
    keyed = column.index.dtype.kind in "iufM" and column.name not in _NAMES_OF_COUNTS
    return bool(keyed and 2 * column.nunique() <= len(column))


def _possible_counts(column: Any) -> str | None:
    """What it may hold and the fix, if value_counts() or groupby() could have made it."""
    index = column.index
    # A filter leaves a column's row numbers, which have no name. Other indexes may be items.
    numbered = index.dtype.kind in "iu" and index.name is None
    named = isinstance(column.name, str) and column.name in ("count", "proportion")
    if numbered and (not named or type(index).__name__ == "RangeIndex"):
        return None
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind not in "iuf" or not index.is_unique:
        return None
    values = column.dropna().to_numpy(float)
    if not len(values) or (values < 0).any():
        return None
    whole = bool((values == np.floor(values)).all())
    if column.name == "proportion" if named else not whole and np.isclose(values.sum(), 1):
        return "shares by item; pass the .to_dict() of counts if so (drop normalize=True)"
    commonest_first = (np.diff(values) <= 0).all() and values[0] > values[-1]
    if not (whole or named) or (numbered and index.is_monotonic_increasing and not commonest_first):
        return None
    if index.nlevels > 1:
        return "counts by several keys; pass its .groupby(level=0).sum().to_dict() if so"
    return "counts by item; pass its .to_dict() if so"
