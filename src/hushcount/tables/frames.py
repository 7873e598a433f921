"""Bringing the frames of Polars, pandas and Arrow to one shape, which a `Sheet` reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hushcount.bulk.values import is_polars, unwrapped
from hushcount.device.errors import ParameterError


def as_columns(data: Any) -> tuple[list[str], list[Any]] | None:
    """The names, and each column in the form that keeps its type. None if it has no columns."""
    if is_polars(data) and hasattr(data, "collect"):
        raise ParameterError("this Polars frame is lazy; pass its .collect()")
    if is_polars(data) and hasattr(data, "get_columns"):
        pairs = [(column.name, column) for column in data.get_columns()]
    elif isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2):
        pairs = list(data.items())
    elif hasattr(data, "column_names") and hasattr(data, "schema"):
        from hushcount.bulk.arrow import declared_kinds, each_cell

        kinds = declared_kinds(data.schema)
        pairs = [
            (name, each_cell(column, kinds[name]) if name in kinds else column)
            for name, column in zip(data.column_names, data.columns, strict=True)
        ]
    elif isinstance(data, np.ndarray) and data.dtype.names:
        pairs = [(name, data[name]) for name in data.dtype.names]
    else:
        return None
    return [str(name) for name, _ in pairs], [unwrapped(column) for _, column in pairs]
