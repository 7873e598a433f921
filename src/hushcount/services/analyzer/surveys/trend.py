"""A metric over time: its points, and where its figures shifted."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from hushcount.device.errors import ParameterError
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.ranges import Document, start_of, times
from hushcount.services.analyzer.core.readers import check_wanted
from hushcount.services.analyzer.surveys.estimator import Items, asking
from hushcount.services.analyzer.surveys.releases import BEGAN, began_in, beginnings, shares_of
from hushcount.services.analyzer.surveys.schemas import GROUPS, NOTES, results_schema
from hushcount.services.analyzer.surveys.selection import Selection
from hushcount.services.analyzer.surveys.sums import steps_of
from hushcount.services.core.service import DAY
from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    explained,
    explained_fields,
    many,
    optional,
    record,
    sometimes,
)
from hushcount.survey.estimate.results import each_entry
from hushcount.survey.shifts import Period, release_behind, settled_from, shifts_of

MAX_POINTS, MAX_DIVIDED_POINTS = 100, 56
"""A metric with groups or kinds has fewer: each costs many figures, and holds few of a group."""
MAX_ESTIMATES, _FEW_POINTS = 300, 35
"""A point costs an estimate for each version in it. That limits all but a few points."""
LARGEST_GROUPS, MAX_GROUPS = 20, 50
"""How many groups have a trend unasked, and how many can be asked for."""
MAX_FIGURES = 500_000
"""In the points of all groups together."""

_EARLIER = 6
"""Points before the range in which to look for shifts, of its own length and each up to a week."""
_FOR_RHYTHM = 28
"""A range with fewer points than this, each under a week, is filled up from before it."""
_FINER = 21
"""The most points that are worked out to date the shifts more closely, for each shorter length."""
_OF_A_POINT = (
    *("reports", "answers", "too_few", "notes", "values", "other", "unset", "below", "above"),
    *("mean", "quantiles", "count", "kinds", "groups"),
)

_POINT = explained(
    sometimes(
        results_schema(
            window=INTEGER,
            last_window=INTEGER,
            start=TEXT,
            end=TEXT,
            windows=INTEGER,
            answers=INTEGER,
            gap_before=FLAG,
            notes=NOTES,
        ),
        groups=GROUPS,
    ),
    window="The point's first window.",
    windows="How many of the point's windows had a batch.",
    gap_before="Whether a step or more with no batch lies between this point and the one before.",
)
_SHIFT = explained(
    record(
        **dict.fromkeys(("group", "group_kind", "kind", "value", "release"), optional(TEXT)),
        **dict.fromkeys(("before", "after", "std_error"), NUMBER),
        **dict.fromkeys(("window", "earliest", "latest"), INTEGER),
        **dict.fromkeys(("figure", "start", "earliest_start", "latest_start"), TEXT),
        **dict.fromkeys(("is_share", "gradual", "before_range", "release_began"), FLAG),
        direction={"enum": ["rising", "falling"]},
    ),
    group="The group in which the figure shifted, or null for all users. The 20 largest "
    "groups are searched, and any that are named.",
    group_kind="Whether the group is a value, other or unset.",
    kind="One of an event's kinds, or null.",
    figure="mean, count, value, other, unset, below or above. Bins and quantiles are not "
    "searched, and a boolean that is never unset is told by true alone.",
    value="What a share is of.",
    before="The level before the shift.",
    after="The level after it.",
    std_error="The error of the difference between the levels.",
    window="About when the shift was half done.",
    earliest="With at least about 95% confidence, the shift was half done between this "
    "window and latest.",
    gradual="Whether it clearly took a while, as in a rollout. Then earliest and latest also "
    "hold its likeliest beginning and end.",
    before_range="Whether earliest and latest both lie before the range.",
    release="The release that won the most users between earliest and latest, if it won at "
    "least a tenth of them. It is null with a filter by release.",
    release_began="Whether that release began then.",
)
TREND = explained_fields(
    {
        "step": INTEGER,
        "trend": many(_POINT),
        "gaps": many(many(INTEGER)),
        "trend_groups": many(TEXT),
        "releases_began": BEGAN,
    },
    step="The windows in a point. It is above 1 past 100 points, or 56 for a metric with "
    "groups or kinds, or as few as 35 where many survey versions are in use at once.",
    trend="The metric's figures in each step that has a batch.",
    gaps="The first and last window of each run that no batch covers.",
    trend_groups="The groups that the points have: the 20 largest, or up to 50 that are "
    "named with group.",
    releases_began="The releases that began in the range.",
)
SHIFTS = explained_fields(
    {"shifts": many(_SHIFT)},
    shifts="With shifts=true, where a figure moved to another level, the clearest first. A "
    "fault that was mended is two shifts. The search reads nothing after the range, "
    "and at least six points before it. With daily points it reads at least four "
    "weeks by day, and six weeks before those. It leaves out a metric's first two "
    "days and every windows, and all before the survey last changed what the figure "
    "means.",
)

_Run = tuple[int, int]
"""A first and a last window."""


class Trend:
    """`metric` has the results of the whole range, and `shown` its items if it is a text."""

    def __init__(
        self, selection: Selection, metric: Document, shown: dict[str, Items], shrunk: bool
    ) -> None:
        self._selection, self._metric, self._shown, self._shrunk = selection, metric, shown, shrunk
        self._task = selection.tasks[0]
        self._history = selection.history.of_tasks(asking(selection.tasks, metric))
        self._steps, self._origin = steps_of(self._task)
        self._limits = selection.range or (0, -1)
        inside = self._history.within(*self._limits)
        self._step = next((x for x in self._steps if self._fits(inside, x)), self._steps[-1])
        self._parts = self._cut(inside, self._limits, self._step)

    def document(self, groups: Sequence[str] = (), *, shifts: bool = False) -> Document:
        """A point for each window whose batch asked the metric, or each week or so of many."""
        shown = self._asked(groups) or self._largest
        read = {*shown, *self._largest} if shifts else {*shown}
        found = {run: self._period(part, read, self._shrunk) for run, part in self._parts.items()}
        document = {
            "step": self._step,
            "trend": [*self._points(_of_groups(x.results, shown) for x in found.values())],
            "gaps": self._gaps,
            "trend_groups": shown,
            "releases_began": began_in(self._task, self._began, self._limits),
        }
        if shifts:
            document["shifts"] = self._shifts({} if self._shrunk else found, read)
        return document

    def every_point(self) -> Iterator[Document]:
        """The points with all their groups, each worked out when it is wanted."""
        own = sum(1 for _ in each_entry(self._metric))
        if (figures := own * (1 + len(self._sizes)) * len(self._parts)) > MAX_FIGURES:
            raise ParameterError(
                f"the trends of all {len(self._sizes):,} groups come to {figures:,} figures, and "
                f"the most is {MAX_FIGURES:,}; choose a shorter range, or one group"
            )
        parts = self._parts.values()
        return self._points(self._period(x, None, self._shrunk).results for x in parts)

    @cached_property
    def _gaps(self) -> list[_Run]:
        return self._history.gaps(*self._limits) if self._selection.range else []

    @cached_property
    def _began(self) -> dict[str, int]:
        return beginnings(self._selection.service, self._task.name)

    @cached_property
    def _sizes(self) -> list[tuple[str, float]]:
        return [(x["group"], x["size"]["share"]) for x in self._metric.get("groups", ())]

    @cached_property
    def _largest(self) -> list[str]:
        """In the metric's own order."""
        kept = dict(sorted(self._sizes, key=lambda x: -x[1])[:LARGEST_GROUPS])
        return [*dict.fromkeys(group for group, _ in self._sizes if group in kept)]

    def _asked(self, groups: Sequence[str]) -> list[str]:
        name, known = self._metric["name"], dict(self._sizes)
        if len(asked := [*dict.fromkeys(groups)]) > MAX_GROUPS:
            raise ParameterError(f"ask for at most {MAX_GROUPS} groups at a time")
        if asked and "by" not in self._metric:
            raise ParameterError(f"{name} is not broken down into groups; leave the group out")
        for group in asked:
            if group not in known:
                listed = ", ".join(self._largest[:8]) + ", …" * (len(known) > 8)
                raise ParameterError(f"{name} has no group {group[:100]!r}; choose from {listed}")
        return asked

    def _fits(self, history: History, step: int) -> bool:
        """Whether points of this length are few enough."""
        is_divided = "by" in self._metric or self._metric.get("kinds")
        if (points := len({(x - self._origin) // step for x in history.windows})) <= _FEW_POINTS:
            return True
        return points <= (MAX_DIVIDED_POINTS if is_divided else MAX_POINTS) and (
            len({((x.window - self._origin) // step, x.task) for x in history.batches})
            <= MAX_ESTIMATES
        )

    def _cut(self, history: History, limits: _Run, step: int) -> dict[_Run, History]:
        parts = history.within(*limits).grouped(step, self._origin)
        return {(max(x, limits[0]), min(x + step - 1, limits[1])): parts[x] for x in parts}

    def _period(self, part: History, groups: Collection[str] | None, shrunk: bool) -> Period:
        check_wanted()
        estimator, reports = self._selection.estimator(part), Counter[int]()
        name = self._metric["name"]
        [found] = estimator.results([name], self._shown, shrunk, {name: groups})
        for batch in part.batches:
            reports[batch.window] += batch.reports
        return Period(reports, estimator.tasks, found)

    def _points(self, results: Iterator[Document]) -> Iterator[Document]:
        long_gaps = {last + 1 for first, last in self._gaps if last - first + 1 >= self._step}
        until = None
        for ((first, last), part), found in zip(self._parts.items(), results, strict=True):
            since = part.since
            apart = until is not None and (until + 1 < min(first, since) or since in long_gaps)
            until = last
            yield {
                "window": first,
                "last_window": last,
                **times(self._task, first, last),
                "windows": len(part.windows),
                "gap_before": apart,
                **{key: found[key] for key in _OF_A_POINT if key in found},
            }

    def _shifts(self, known: dict[_Run, Period], groups: Collection[str]) -> list[Document]:
        """`known` are unbiased. Long points around a shift are then cut up, to date it closely."""
        if not self._parts:
            return []
        known, since = dict(known), self._history.windows[0]
        settled = settled_from(self._task, since)

        def find(parts: dict[_Run, History]) -> list[Document]:
            for run in parts.keys() - known.keys():
                known[run] = self._period(parts[run], groups, False)
            return shifts_of([known[run] for run in sorted(parts)], self._unseen, since)

        # A long point keeps what it has after the metric's first days.
        parts = {
            (max(first, settled), last): later
            for (first, last), part in (self._earlier() | self._parts).items()
            if (later := part.within(settled)).batches
        }
        shifts = find(parts)
        for step in reversed(self._steps):
            if (finer := self._finer(parts, shifts, step)) and (closer := find(finer)):
                parts, shifts = finer, closer
        return self._told(shifts)

    @property
    def _unseen(self) -> int:
        """A text's leaders include the lucky ones, so each item that was found counts."""
        return max(self._metric.get("discovered", 0) - len(self._metric["values"]), 0)

    def _earlier(self) -> dict[_Run, History]:
        week = 7 * DAY / self._task.window_seconds
        parts, end = dict[_Run, History](), self._limits[0]
        for step in [self._step, *(x for x in self._steps if self._step < x <= week)][:4]:
            lacking = _FOR_RHYTHM - len(self._parts) if step == self._step < week else 0
            start = end - step * max(_EARLIER, lacking)
            start -= (start - self._origin) % step
            parts, end = parts | self._cut(self._history, (start, end - 1), step), start
        return parts

    def _finer(
        self, parts: dict[_Run, History], shifts: Sequence[Document], step: int
    ) -> dict[_Run, History] | None:
        """With those around the clearest quick shifts cut to `step`. None if there are none."""
        finer = dict(parts)
        for shift in (x for x in shifts if not x["gradual"]):
            near = [
                (first, last)
                for first, last in finer
                if first <= shift["latest"] and last >= shift["earliest"] and last - first >= step
            ]
            pieces = [self._cut(finer[run], run, step) for run in near]
            if len(finer) + sum(map(len, pieces)) - len(near) <= len(parts) + _FINER:
                for run, its in zip(near, pieces, strict=True):
                    del finer[run]
                    finer |= its
        return finer if len(finer) > len(parts) else None

    def _told(self, shifts: list[Document]) -> list[Document]:
        """With dates, and with a release unless the figures are of just one."""
        if not shifts:
            return []
        task, began = self._task, {} if self._selection.release else self._began
        span = min(x["earliest"] for x in shifts) - 1, max(x["latest"] for x in shifts)
        shares = shares_of(self._selection.service, task.name, span)
        return [
            shift
            | release_behind(shift, shares, began)
            | {
                "start": start_of(task, shift["window"]),
                "earliest_start": start_of(task, shift["earliest"]),
                "latest_start": start_of(task, shift["latest"]),
                "before_range": shift["latest"] < self._limits[0],
            }
            for shift in shifts
        ]


def _of_groups(results: Document, groups: Collection[str]) -> Document:
    if "groups" not in results:
        return results
    return results | {"groups": [x for x in results["groups"] if x["group"] in groups]}
