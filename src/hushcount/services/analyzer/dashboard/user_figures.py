"""The users that the overview opens on: their totals, their charts and their download."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from hushcount.device.protocol.releases import is_release
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import charts, date_ranges
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.figures import stamp
from hushcount.services.core.service import DAY

COLUMNS = "period", "start", "end", "release", "users", "share", "new_installs", "complete", "exact"
_MOST_RELEASES, _NEWEST = 8, 3


class Stretch(NamedTuple):
    """A calendar week or month. One that is not `complete` has its users so far."""

    label: str
    users: int
    complete: bool
    running: bool


class Step(NamedTuple):
    """One point of the charts, with the means of its windows. `shares` go by release."""

    first: int
    last: int
    joined: bool
    users: float
    new: float | None
    shares: dict[str, float]


class UserFigures:
    """`found` is what `surveys.users` gives for the axis's range, or for one that begins earlier.

    `releases` are all that are known, oldest first, and `release` is the filter.
    """

    def __init__(
        self,
        task: SurveyTask,
        found: Document,
        axis: Axis,
        releases: Sequence[str],
        release: str | None,
        now: float,
    ) -> None:
        self._task, self._found, self._axis, self._release = task, found, axis, release
        self._releases, self._now = releases, now
        self.windows = [self._own(x) for x in found["windows"] if x["window"] >= axis.first]
        self.step = _step(axis.last - axis.first + 1, task.window_seconds)
        self.steps = list(self._steps())
        self.mean = sum(x["active"] for x in self.windows) / max(len(self.windows), 1)
        self.estimated = not all(x["exact"] for x in self.windows)
        self.unchecked, self.uploads = (
            sum(x[key] for x in self.windows) for key in ("unchecked", "uploads")
        )
        new = [x["new"] for x in self.windows]
        self.new = None if None in new else sum(new)
        self.weeks, self.months = (
            [self._stretch(key, x) for x in found[key] if not release]
            for key in ("weeks", "months")
        )

    def _own(self, window: Document) -> Document:
        if self._release is None:
            # With no check-in at all, none is known to be new and none is known not to be.
            unknown = window["unchecked"] == window["uploads"] > 0
            return window | {"new": None} if unknown else window
        own = [x for x in window["releases"] if x["release"] == self._release]
        return window | {"active": sum(x["active"] for x in own), "new": None, "releases": own}

    def _stretch(self, key: str, period: Document) -> Stretch:
        start, end = (datetime.fromisoformat(period[x]).timestamp() for x in ("start", "end"))
        first, last = (datetime.fromtimestamp(x, UTC) for x in (start, end - 1))
        week = f"{first.day} {first:%b} to {last.day} {last:%b %Y}"
        label = week if key == "weeks" else f"{first:%B %Y}"
        return Stretch(label, period["active"], period["complete"], end > self._now)

    def _steps(self) -> Iterator[Step]:
        """They are counted back from the range's end, so that the newest is whole."""
        axis, before = self._axis, None
        for back, group in itertools.groupby(
            self.windows, lambda x: (axis.last - x["window"]) // self.step
        ):
            windows, users = list(group), Counter[str]()
            for window in windows:
                users.update(
                    {x["release"]: x["share"] * window["uploads"] for x in window["releases"]}
                )
            uploads, new = sum(x["uploads"] for x in windows) or 1, [x["new"] for x in windows]
            last = axis.last - back * self.step
            yield Step(
                max(axis.first, last - self.step + 1),
                last,
                before == back + 1,
                sum(x["active"] for x in windows) / len(windows),
                None if None in new else sum(new) / len(new),
                {release: count / uploads for release, count in users.items()},
            )
            before = back

    def _point(self, step: Step, entry: Document, joined: bool) -> charts.Point:
        label = date_ranges.span(self._task, step.first, step.last)
        return charts.Point((step.first + step.last) / 2, entry, joined, label)

    def chart(self) -> charts.Chart | None:
        """The users, and then the new installs if any are known."""
        users = [self._point(x, charts.exact(round(x.users)), x.joined) for x in self.steps]
        new = [
            self._point(x, charts.exact(round(x.new)), x.joined and before.new is not None)
            for before, x in itertools.pairwise([*self.steps[:1], *self.steps])
            if x.new is not None
        ]
        series = [charts.Series(points, at) for at, points in enumerate([users, new]) if points]
        return charts.trend(series, self._axis)

    def shown_releases(self) -> tuple[list[str], int]:
        """The newest and the most used of the range, newest first, and how many others it has."""
        use = Counter[str]()
        for step in self.steps:
            use.update(
                {name: x * step.users for name, x in step.shares.items() if is_release(name)}
            )
        present = [x for x in reversed(self._releases) if x in use]
        picked = dict.fromkeys([*present[:_NEWEST], *(name for name, _ in use.most_common())])
        shown = [x for x in present if x in list(picked)[:_MOST_RELEASES]]
        return shown, len(present) - len(shown)

    def release_chart(self, shown: Sequence[str]) -> charts.Chart | None:
        """A release's line runs from the step before its first users to the one after its last."""
        series = []
        for name in shown:
            held = [at for at, step in enumerate(self.steps) if name in step.shares]
            points = [
                self._point(x, charts.exact(x.shares.get(name, 0), share=True), x.joined)
                for x in self.steps[max(held[0] - 1, 0) : held[-1] + 2]
            ]
            series.append(charts.Series(points, charts.colour_of(name, self._releases)))
        return charts.trend(series, self._axis)

    def rows(self, period: str) -> Iterator[Document]:
        """The download's. A whole day is named as the page names it, and not by the day after."""
        blank = dict.fromkeys(COLUMNS)
        for window in self.windows:
            start, end = date_ranges.dates(self._task, window["window"], window["window"])
            row = blank | {"period": period, "start": start, "end": end}
            row |= {"complete": True, "exact": window["exact"]}
            if self._release is None:
                yield row | {"users": window["active"], "new_installs": window["new"]}
            none = [{"release": self._release, "active": 0, "share": 0}] * bool(self._release)
            for each in window["releases"] or none:
                yield row | {
                    "release": each["release"],
                    "users": each["active"],
                    "share": each["share"],
                }
        for name in () if self._release else ("week", "month"):
            for each in self._found[f"{name}s"]:
                last = stamp(datetime.fromisoformat(each["end"]).timestamp() - 1, DAY)
                row = blank | {"period": name, "start": each["start"][:10], "end": last}
                row |= {"users": each["active"], "complete": each["complete"]}
                yield row | {"exact": not each["unchecked"]}


def _step(windows: int, seconds: int) -> int:
    """How many windows a point takes in. Whole days or weeks, where it can, hide their rhythm."""
    least = math.ceil(windows / date_ranges.MOST_POINTS)
    if least == 1:
        return 1
    rhythm = next((x for x in (DAY, 7 * DAY) if least * seconds <= x), 7 * DAY)
    unit = rhythm // seconds if rhythm % seconds == 0 and 8 * rhythm <= windows * seconds else 1
    return math.ceil(least / unit) * unit
