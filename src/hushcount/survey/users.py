"""Users, releases and retention, from the totals of the check-ins in each window."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from hushcount.device.protocol.check_in import OLDER, CheckIn, month_at, start_of_week, week_at
from hushcount.device.protocol.releases import is_release, release_order
from hushcount.device.protocol.survey import SurveyTask

Totals = Mapping[str, int]
"""How many of a window's reports added to each key."""
Entry = dict[str, Any]

ACTIVE, UNCHECKED, NEW = "active", "unchecked", "new"
RELEASE_PREFIX = "release:"
OTHER_RELEASES = f"{RELEASE_PREFIX}other"
"""Stands for the rarest releases of a window that has too many."""

_DAY = 86_400
_SAMPLED = (
    "Only some of the users report at a time, so their number is an estimate. Where that is so, "
    "new installs, weeks, months and retention cannot be counted."
)
_LONG = "Users report less often than daily, so weeks, months and retention cannot be counted."
_SHORT = (
    "Users report more often than daily, and count each time, so these figures do not add up to "
    "a day's users."
)
_UNCHECKED = (
    "{:,} of {:,} reports came from an older app, which does not say if its user is new. They "
    "count as active users, but not in new installs, releases, weeks, months or retention."
)
_ONE_RELEASE = (
    "New installs, weeks, months and retention are not counted by release, since users move "
    "between releases. Leave the release out to see them."
)
_ERASED = "Weeks, months and cohorts are left out if their beginning has been erased for its age."


def keys_of(check_in: CheckIn | None, arrived: float) -> tuple[str, ...]:
    """The totals that one stored report adds 1 to. A window may straddle two weeks or months."""
    if check_in is None:
        return ACTIVE, UNCHECKED
    keys = [ACTIVE]
    if check_in.new:
        keys.append(NEW)
    if check_in.release:
        keys.append(RELEASE_PREFIX + check_in.release)
    if check_in.first_in_week:
        keys.append(f"week:{week_at(arrived)}:{check_in.age}")
    if check_in.first_in_month:
        keys.append(f"month:{month_at(arrived)}")
    return tuple(keys)


def users_of(
    task: SurveyTask,
    totals: Mapping[int, Totals],
    first: int,
    last: int,
    *,
    every: Mapping[int, float] | None = None,
    erased: int | None = None,
) -> Entry:
    """The users of the windows from `first` to `last`, as `GET /v1/users` gives them.

    `totals` has every window that is kept, since a week or month that the range touches is given
    whole, and a cohort is followed to the present. `every` replaces the task's own in some
    windows. `erased` is the last window whose totals are gone.
    """
    scales = {window: (every or {}).get(window, task.every) for window in totals}
    inside = sorted(window for window in totals if first <= window <= last)
    windows = [_window(task, x, totals[x], scales[x]) for x in inside]
    uploads, unchecked = (sum(x[key] for x in windows) for key in ("uploads", UNCHECKED))
    notes = [_UNCHECKED.format(unchecked, uploads)] * bool(unchecked)
    notes += [_SHORT] * (task.window_seconds < _DAY) + [_LONG] * (task.window_seconds > _DAY)
    weeks, months, retention = list[Entry](), list[Entry](), list[Entry]()
    sampled = not all(x["exact"] for x in windows)
    if totals and task.window_seconds <= _DAY:
        periods = _Periods(task, totals, scales, erased)
        low, high = max(first, min(totals)), min(last, max(totals))
        if low <= high:
            start, end = task.calendar.start_of(low), task.calendar.start_of(high + 1) - 1
            numbers = range(week_at(start), week_at(end) + 1)
            weeks, retention = [*periods.weeks(numbers)], [*periods.cohorts(numbers)]
            months = [*periods.months(range(month_at(start), month_at(end) + 1))]
        notes += [_ERASED] * periods.met_erased
        sampled |= periods.met_sampled
    return {
        "windows": windows,
        "weeks": weeks,
        "months": months,
        "releases": windows[-1]["releases"] if windows else [],
        "retention": retention,
        "uploads": uploads,
        UNCHECKED: unchecked,
        "notes": notes + [_SAMPLED] * sampled,
    }


def of_release(users: Entry, release: str) -> Entry:
    """What `users_of` gave, for one release. Only a window's users are counted by release."""
    windows = []
    for window in users["windows"]:
        own = [x for x in window["releases"] if x["release"] == release]
        active, share = (own[0]["active"], own[0]["share"]) if own else (0, 0)
        counts = {"active": active, "new": None, "uploads": round(share * window["uploads"])}
        windows.append(window | counts | {UNCHECKED: 0, "releases": own})
    return {
        "windows": windows,
        **{key: [] for key in ("weeks", "months", "retention")},
        "releases": windows[-1]["releases"] if windows else [],
        "uploads": sum(window["uploads"] for window in windows),
        UNCHECKED: 0,
        "notes": [_ONE_RELEASE, *(x for x in users["notes"] if x in (_SHORT, _SAMPLED))],
    }


def share_covered(users: Counter[int], held: Counter[int]) -> float | None:
    """The share of a release's `users` whose reports are `held` in its own batches, by window."""
    # A report can be uploaded by a later release than the one that it names.
    total = (users | held).total()
    return held.total() / total if total else None


def _window(task: SurveyTask, window: int, totals: Totals, every: float) -> Entry:
    uploads = totals.get(ACTIVE, 0)
    counts = {
        key.removeprefix(RELEASE_PREFIX): count
        for key, count in totals.items()
        if key.startswith(RELEASE_PREFIX)
    }
    newest_first = sorted(filter(is_release, counts), key=release_order, reverse=True)
    return {
        "window": window,
        "start": _stamp(task.calendar.start_of(window)),
        "end": _stamp(task.calendar.start_of(window + 1)),
        "active": round(uploads * every),
        "exact": every == 1,
        # Those who leave before their first turn are never heard of, so this cannot be scaled.
        "new": totals.get(NEW, 0) if every == 1 else None,
        "uploads": uploads,
        UNCHECKED: totals.get(UNCHECKED, 0),
        "releases": [
            {"release": x, "active": round(counts[x] * every), "share": counts[x] / max(uploads, 1)}
            for x in (*newest_first, *sorted(counts.keys() - {*newest_first}))
        ],
    }


class _Periods:
    """Calendar weeks and months. Only those whose every window so far can be counted are given."""

    def __init__(
        self,
        task: SurveyTask,
        totals: Mapping[int, Totals],
        scales: Mapping[int, float],
        erased: int | None,
    ) -> None:
        start_of = task.calendar.start_of
        self._sums = Counter[str]()
        self._unchecked = Counter[tuple[str, int]]()
        for window, each in totals.items():
            self._sums.update(each)
            if count := each.get(UNCHECKED):
                self._unchecked["week", week_at(start_of(window))] += count
                self._unchecked["month", month_at(start_of(window))] += count
        self._kept_from = None if erased is None else start_of(erased + 1)
        self._until = start_of(max(totals) + 1)
        sampled = [window for window, every in scales.items() if every != 1]
        moments = [start_of(x + after) - after for x in sampled for after in (0, 1)]
        self._sampled_weeks = {*map(week_at, moments)}
        self._sampled_months = {*map(month_at, moments)}
        self.met_erased = self.met_sampled = False
        """Whether a period has been left out for this reason."""

    def weeks(self, numbers: range) -> Iterator[Entry]:
        for week in filter(self._has_week, numbers):
            active = sum(self._sums[f"week:{week}:{age}"] for age in range(OLDER + 1))
            limits = start_of_week(week), start_of_week(week + 1)
            yield from self._period(*limits, active, self._unchecked["week", week])

    def months(self, numbers: range) -> Iterator[Entry]:
        for month in numbers:
            if self._can_count(start := _start_of_month(month), month in self._sampled_months):
                counts = self._sums[f"month:{month}"], self._unchecked["month", month]
                yield from self._period(start, _start_of_month(month + 1), *counts)

    def cohorts(self, numbers: range) -> Iterator[Entry]:
        for week in filter(self._has_week, numbers):
            active: list[int] = []
            for later in range(week, week + OLDER):
                if start_of_week(later) >= self._until or not self._has_week(later):
                    break
                active.append(self._sums[f"week:{later}:{later - week}"])
            if active[0]:
                running = start_of_week(week + len(active)) > self._until
                yield {
                    "cohort": _stamp(start_of_week(week)),
                    "installs": active[0],
                    "active": active,
                    "complete_weeks": len(active) - running,
                }

    def _has_week(self, week: int) -> bool:
        return self._can_count(start_of_week(week), week in self._sampled_weeks)

    def _can_count(self, start: int, sampled: bool) -> bool:
        erased = self._kept_from is not None and start < self._kept_from
        self.met_erased |= erased
        self.met_sampled |= sampled
        return not (erased or sampled)

    def _period(self, start: int, end: int, active: int, unchecked: int) -> Iterator[Entry]:
        """Nothing if none of its users checked in, for then their number is not known."""
        if active or not unchecked:
            counts = {"active": active, "complete": end <= self._until, UNCHECKED: unchecked}
            yield {"start": _stamp(start), "end": _stamp(end), **counts}


def _start_of_month(month: int) -> int:
    return int(datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC).timestamp())


def _stamp(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
