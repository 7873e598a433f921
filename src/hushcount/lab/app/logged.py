"""What the log itself says of each metric, over all the windows in which a user had a run.

No device can report this, since a turn is taken at a window's first run and the runs after a
user's last turn are never heard of. Set beside the truth, it shows what those rules cost.

Each user-window counts once, and the runs that recorded a metric share it equally. A release's
user-windows are those in which every run had that release.
"""

from typing import Any

import numpy as np

from hushcount.device.protocol.metrics import Event, Metric, Value
from hushcount.device.protocol.task import Calendar
from hushcount.lab.app.log import Log
from hushcount.lab.survey.truth import Held
from hushcount.survey.clients import Column, Integers

MIXED = -1
"""In place of a release's code, for a user-window whose runs had several."""


class UserWindows:
    """Each has one of `windows` and of `releases`, and weighs 1 in every metric's `held`."""

    def __init__(self, log: Log, calendar: Calendar) -> None:
        self._log = log
        windows = ((log.times - calendar.offset) // calendar.seconds).astype(np.int64)
        self._opens_user = np.diff(log.users, prepend=-1) != 0
        self._opens_window = self._opens_user | (np.diff(windows, prepend=0) != 0)
        self._owners = np.cumsum(self._opens_window) - 1
        firsts = np.flatnonzero(self._opens_window)
        self._lasts = np.append(firsts[1:], len(windows)) - 1
        self.windows: Integers = windows[firsts]
        low, high = (x.reduceat(log.releases, firsts) for x in (np.minimum, np.maximum))
        self.releases: Integers = np.where(low == high, low, MIXED)

    def held(self, metric: Metric) -> Held:
        """The runs that recorded it share their window's weight, and a sum is taken whole."""
        column = self._log.runs.columns[metric.name]
        latest = self._latest(column)
        if metric.name in self._log.added:
            column, rows = self._sums(column), np.zeros(0, np.int64)
        else:
            rows = np.flatnonzero(_is_set(column))
        owners = self._owners[rows]
        sizes = column.counts[column.codes[rows]] if isinstance(metric, Event) else 1
        totals = np.bincount(owners, np.broadcast_to(sizes, len(rows)), len(self.windows))
        # The other windows have the value that stands at their end, or none.
        rest = np.flatnonzero(totals == 0)
        ends = self._lasts[rest]
        moments = np.concatenate([rows, ends])
        rows = np.concatenate([rows, np.where(latest[ends] < 0, ends, latest[ends])])
        weights = np.concatenate([sizes / totals[owners], np.ones(len(rest))])
        owners = np.concatenate([owners, rest])
        group = None
        if metric.by:
            by = self._log.runs.columns[metric.by]
            stood = self._latest(by)[moments]
            group = by.take(np.where(stood < 0, moments, stood))
        counts = totals[owners] if isinstance(metric, Event) else None
        return Held(column.take(rows), group, owners, weights, counts)

    def _opens(self, metric: Metric) -> Any:
        """Whether each run finds the metric unset."""
        return self._opens_window if metric.reset else self._opens_user

    def _latest(self, column: Column) -> Integers:
        """For each run, the last up to it whose value still stands, or −1."""
        rows = np.arange(len(column.codes))
        latest = np.maximum.accumulate(np.where(_is_set(column), rows, -1))
        since = np.maximum.accumulate(np.where(self._opens(column.metric), rows, 0))
        return np.where(latest >= since, latest, -1)

    def _sums(self, column: Column) -> Column:
        """What has been added so far, at each run."""
        known: dict[Value | None, int] = {}
        codes, metric, total = [], column.metric, None
        for code, opens in zip(column.codes.tolist(), self._opens(metric).tolist(), strict=True):
            more = column.values[code]
            if opens or total is None:
                total = more
            elif more is not None:
                total = metric.plus(total, more)
            codes.append(known.setdefault(total, len(known)))
        return Column(metric, np.array(codes), list(known))


def _is_set(column: Column) -> Any:
    return np.array([value is not None for value in column.values])[column.codes]
