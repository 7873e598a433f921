"""The dates along a chart, and its marks where releases began. Positions are in percent."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from hushcount.device.protocol.check_in import start_of_week
from hushcount.device.protocol.task import Calendar
from hushcount.services.analyzer.dashboard.figures import LAST_TIME
from hushcount.services.core.service import DAY

_MOST_DATES = 8
_HOUR = 3600
_STEPS = (
    *(1, 2, 5, 10, 30, 60, 120, 300, 600, 1800),
    *(_HOUR * hours for hours in (1, 2, 3, 6, 12)),
    *(DAY * days for days in (1, 2, 7, 14)),
)
_MONDAY = start_of_week(1)
_LONGEST_NAME = 16
_NARROW, _WIDE = 36, 80
"""About how many letters fit across a chart on a phone, and across a wide one."""


class Label(NamedTuple):
    """`spare` is shown only where the chart is wide."""

    x: float
    text: str
    spare: bool


class Mark(NamedTuple):
    """Where releases began. `label` is None if their neighbours leave it no room."""

    x: float
    names: list[str]
    label: Label | None


class Axis(NamedTuple):
    """The windows from `first` to `last` fill the width.

    `releases` has the window in which each began and its name, and `shifts` the first window
    after each shift. Those outside the range are passed over.
    """

    calendar: Calendar
    first: int
    last: int
    releases: Sequence[tuple[int, str]] = ()
    shifts: Sequence[int] = ()

    def across(self, window: float) -> float:
        """Where a window's middle lies."""
        return round(100 * (window - self.first + 0.5) / (self.last - self.first + 1), 2)

    def dates(self) -> list[Label]:
        """At round times. A day's date is under its middle, if it is one window."""
        seconds, offset = self.calendar
        start, end = (self.calendar.start_of(x) for x in (self.first, self.last + 1))
        times = _round_times(max(start, 0), min(end, LAST_TIME), seconds)
        place = self.calendar.window_at if seconds >= DAY else lambda x: (x - offset) / seconds
        found = [(x, text) for time, text in times if (x := self.across(place(time))) <= 100]
        return [Label(*x, len(found) > 4 and at % 2 == 1) for at, x in enumerate(found)]

    def marks(self) -> list[Mark]:
        """Where names would overlap, the newer release keeps its own."""
        inside = [x for x in self.releases if self.first <= x[0] <= self.last]
        marks, free = [], {_NARROW: 200.0, _WIDE: 200.0}
        for window, begun in itertools.groupby(_latest_first(inside), lambda x: x[0]):
            x, names = self.across(window), [name for _, name in begun]
            text = names[0] if len(names[0]) <= _LONGEST_NAME else f"{names[0][:_LONGEST_NAME]}…"
            text += f" +{len(names) - 1}" * (len(names) > 1)
            half = {letters: 50 * (len(text) + 1) / letters for letters in free}
            middle = min(x, 104 - half[_NARROW])
            fits = [letters for letters in free if middle + half[letters] <= free[letters]]
            if _WIDE in fits:
                free |= {letters: middle - half[letters] for letters in fits}
            label = Label(round(middle, 2), text, _NARROW not in fits) if _WIDE in fits else None
            marks.append(Mark(x, names, label))
        return marks[::-1]

    def steps(self) -> list[float]:
        return sorted({self.across(x - 0.5) for x in self.shifts if self.first < x <= self.last})


def _latest_first(releases: Sequence[tuple[int, str]]) -> list[tuple[int, str]]:
    return sorted(releases, key=lambda x: x[0])[::-1]


def _round_times(start: int, end: int, window: int) -> list[tuple[int, str]]:
    """A few times from `start` to before `end`, with their names. None is finer than a window."""
    if start >= end:
        return []
    if window > DAY and end - start <= _MOST_DATES * window:
        return [(time, _name(time, DAY)) for time in range(start, end, window)]
    for step in _STEPS:
        times = range(start + (_MONDAY - start) % step, end, step)
        if step >= min(window, DAY) and len(times) <= _MOST_DATES:
            named = [(time, _name(time, step)) for time in times or [start]]
            if step < DAY and all(time % DAY for time, _ in named):
                time, hour = named[0]
                named[0] = time, f"{_name(time, DAY)} {hour}"
            return named
    months = list(_months(start, end))
    steps = (size * 10**power for power in range(5) for size in (12, 24, 60))
    step = next(x for x in (1, 2, 3, 6, *steps) if len(months) <= _MOST_DATES * x)
    form = "%b %Y" if step < 12 else "%Y"
    return [(int(x.timestamp()), f"{x:{form}}") for at, x in months if at % step == 0]


def _months(start: int, end: int) -> Iterator[tuple[int, datetime]]:
    first, last = (datetime.fromtimestamp(x, UTC) for x in (start, end - 1))
    for at in range(12 * first.year + first.month - 1, 12 * last.year + last.month):
        if (month := datetime(at // 12, at % 12 + 1, 1, tzinfo=UTC)) >= first:
            yield at, month


def _name(time: int, step: int) -> str:
    moment = datetime.fromtimestamp(time, UTC)
    if step >= DAY or time % DAY == 0:
        return f"{moment.day} {moment:%b}"
    return f"{moment:%H:%M}" if step >= 60 else f"{moment:%H:%M:%S}"
