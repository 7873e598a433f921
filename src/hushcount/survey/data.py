"""Taking clients' values from rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.device.protocol.metrics import Metric
from hushcount.survey.clients import Clients, Column


def read_clients(metrics: Sequence[Metric], data: Any) -> Iterator[Clients]:
    """The clients of `data` in order, as many at a time as fit a few megabytes."""
    for rows in in_lists(data, 8192):
        columns = {}
        for metric in metrics:
            cells = [row.get(metric.name) for row in rows]
            values = [None if cell is None else metric.read(cell) for cell in cells]
            columns[metric.name] = Column(metric, np.arange(len(rows)), values)
        yield Clients(len(rows), columns)
