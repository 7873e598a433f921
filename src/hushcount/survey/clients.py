"""Many clients' values, a column for each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.metrics import Happened, Metric, Value

Integers = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Column:
    """Client i has `values[codes[i]]`: what `Metric.read` gave, or None if it has no value."""

    metric: Metric
    codes: Integers
    values: Sequence[Value | None]

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """A number's `values` with the default filled in, or an event's amounts. Unset is NaN."""
        held = (x.amount if isinstance(x, Happened) else x for x in self.values)
        fallback = self.metric.fallback
        return np.array([fallback if x is None else x for x in held], np.float64)

    @cached_property
    def counts(self) -> Integers:
        """How many events each of an event's `values` stands for."""
        return np.array([x.count if isinstance(x, Happened) else 0 for x in self.values], np.int64)

    def take(self, rows: Integers) -> "Column":
        return Column(self.metric, self.codes[rows], self.values)

    def distinct(self, rows: Integers) -> tuple[list[Any], Integers]:
        """The values that these clients have, and each client's place among them."""
        codes, places = np.unique(self.codes[rows], return_inverse=True)
        return [self.values[code] for code in codes.tolist()], places


@dataclass(frozen=True)
class Clients:
    """`count` clients. `columns` has every metric, by name.

    `groups` has, by the name of a metric with `by`, the group that came with each client's value:
    a column of the `by` metric. One that is not there is grouped by that metric's own column.
    """

    count: int
    columns: Mapping[str, Column]
    groups: Mapping[str, Column] = field(default_factory=dict)

    def group_of(self, metric: Metric) -> Column:
        return self.groups.get(metric.name) or self.columns[str(metric.by)]

    def take(self, rows: Integers) -> "Clients":
        columns, groups = (
            {name: column.take(rows) for name, column in held.items()}
            for held in (self.columns, self.groups)
        )
        return Clients(len(rows), columns, groups)
