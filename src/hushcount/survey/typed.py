"""A survey's cells of other types than text and numbers: read as text, or refused by name."""

from typing import Any

import numpy as np

from hushcount.bulk.values import Foreign, plain_value
from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Members, Metric
from hushcount.survey.cells import is_list
from hushcount.tables.blocks import Cells
from hushcount.tables.cells import is_empty


class TypedColumn:
    """A stray cell of the wrong type is unreadable. A column of nothing else is refused."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._started = False

    def plain(self, cells: Cells) -> Cells:
        each = _plain_set if isinstance(self._metric, Members) else plain_value
        distinct = list(map(each, cells.distinct))
        if not self._started and (filled := [x for x in distinct if not is_empty(x)]):
            self._started = True
            if all(isinstance(cell, Foreign) for cell in filled):
                raise ParameterError(f"metric {self._metric.name}: its column holds {filled[0]}")
        return Cells(cells.codes, distinct)


def _plain_set(cell: Any) -> object:
    if type(cell) is str or isinstance(cell, bytearray) or not is_list(cell):
        return plain_value(cell)
    if isinstance(cell, np.ndarray) and cell.dtype.kind in "biufU":
        return cell
    members = list(map(plain_value, cell))
    return next((member for member in members if isinstance(member, Foreign)), members)
