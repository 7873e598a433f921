"""Putting together one answer about a survey: its metrics, and how they changed."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from hushcount.services.analyzer.core.history import TIME, History
from hushcount.services.analyzer.core.ranges import Document, times
from hushcount.services.analyzer.surveys.estimator import (
    Groups,
    Listing,
    asking,
    check_asked,
)
from hushcount.services.analyzer.surveys.schemas import metric_schema
from hushcount.services.analyzer.surveys.selection import HEADING, OF_RELEASE, RANGE, Selection
from hushcount.services.analyzer.surveys.trend import SHIFTS, TREND, Trend
from hushcount.services.http.schemas import (
    INTEGER,
    TEXT,
    explained_fields,
    many,
    record,
    sometimes,
)
from hushcount.survey.changes import add_changes, has_mark
from hushcount.survey.estimate.results import require_metric

MOST_GROUPS = 50
"""How many of a metric's groups a page works out, unless it is asked for another."""

_HEADING = HEADING | {"method": TEXT}
_BEFORE = record(**RANGE, start=TIME, end=TIME, reports=INTEGER)
_COMPARED = explained_fields(
    {"before": _BEFORE, "comparisons": INTEGER},
    before="With compare=true, the range of equal length before this one.",
    comparisons="How many figures were tested for a change.",
)
OVERVIEW = sometimes(record(**_HEADING, metrics=many(metric_schema())), **_COMPARED, **OF_RELEASE)
METRIC = sometimes(
    metric_schema(**_HEADING, **TREND),
    **_COMPARED,
    **OF_RELEASE,
    **SHIFTS,
)


class Answer:
    """The metrics of a selection, or one of them. Each has at most `most_groups` groups unasked."""

    def __init__(self, selection: Selection, method: str, most_groups: int | None = None) -> None:
        self._selection, self._method, self._most_groups = selection, method, most_groups
        self._service, self._tasks = selection.service, selection.tasks
        self._history, self._now, self._range = selection.history, selection.now, selection.range

    def document(
        self,
        name: str | None = None,
        items: Sequence[str] = (),
        *,
        compare: bool = False,
        groups: Sequence[str] = (),
        shifts: bool = False,
    ) -> Document:
        document, metrics, listings = self._metrics(name, items, compare, groups)
        if name is None:
            return document | {"metrics": metrics}
        [metric] = metrics
        course = self._trend(metric, listings).document(groups, shifts=shifts)
        return document | metric | course | {"notes": document["notes"] + metric["notes"]}

    def points(self, name: str, items: Sequence[str] = ()) -> Iterator[Document]:
        """A metric's trend with all its groups, a point at a time."""
        _, [metric], listings = self._metrics(name, items, False)
        return self._trend(metric, listings).every_point()

    def _trend(self, metric: Document, listings: dict[str, Listing]) -> Trend:
        shown = {name: listing.of(metric) for name, listing in listings.items()}
        return Trend(self._selection, metric, shown, self._method == "shrunk")

    @cached_property
    def _names(self) -> list[str]:
        """The metrics of the overview."""
        tasks = self._tasks[0], *self._now.tasks
        return list(dict.fromkeys(x for task in tasks for x in task.by_name))

    def _metrics(
        self, name: str | None, items: Sequence[str], compare: bool, asked: Sequence[str] = ()
    ) -> tuple[Document, list[Document], dict[str, Listing]]:
        now, shrunk = self._now, self._method == "shrunk"
        if name is None:
            names = self._names
        else:
            require_metric(name, dict.fromkeys(x for task in self._tasks for x in task.by_name))
            check_asked(now.metric(name), items)
            names = [name]
        listings = {
            each: Listing(self._service, self._tasks, text, items)
            for each in names
            if (text := now.metric(each)).hashed
        }
        lookups = {each: listing.items for each, listing in listings.items()}
        document = self._selection.heading() | {"method": self._method}
        groups = {
            each: {*largest, *asked}
            for each in names
            if self._most_groups and (largest := now.largest_groups(each, self._most_groups))
        }
        metrics = now.results(names, lookups, shrunk, groups)
        if compare:
            document |= self._compare(metrics, listings, groups)
        for metric in metrics:
            if shown := groups.get(metric["name"]):
                metric["groups_left_out"] = len({*now.group_names(metric["name"])} - shown)
            if listing := listings.get(metric["name"]):
                listing.trim(metric)
            if compare:
                metric["changed"] = has_mark(metric)
        return document, metrics, listings

    def _compare(
        self, metrics: list[Document], listings: dict[str, Listing], groups: Groups
    ) -> Document:
        first = last = None
        history, tested = History([]), 0
        if self._range and (start := self._range[0]):
            first, last = max(0, 2 * start - self._range[1] - 1), start - 1
            history = self._history.within(first, last)
        for metric in metrics:
            metric["compared"] = False
        if history.batches:
            assert self._range and first is not None and last is not None
            tested = self._add_changes(
                metrics, listings, groups, history, self._range, (first, last)
            )
        before = {"from": first, "to": last, **times(self._tasks[0], first, last)}
        before |= {"windows": history.windows, "reports": history.reports}
        return {"before": before, "comparisons": tested}

    def _add_changes(
        self,
        metrics: list[Document],
        listings: dict[str, Listing],
        groups: Groups,
        history: History,
        limits: tuple[int, int],
        limits_before: tuple[int, int],
    ) -> int:
        """Compare the metrics that both ranges have enough of. Returns the figures tested."""
        names, unbiased = [metric["name"] for metric in metrics], metrics
        same = {x["name"]: its.of(x) for x in metrics if (its := listings.get(x["name"]))}
        if self._method != "joint":
            unbiased = self._now.results(names, same, False, groups)
        # Earlier leaders are looked up too, or their collisions would widen every interval.
        both = {
            x: its.items._replace(certain=same[x].certain, wanted=False)
            for x, its in listings.items()
        }
        before, earlier = self._selection.estimator(history), []
        # Most metrics are in the same versions, whose windows are then counted once.
        covered: dict[tuple[str, ...], tuple[int, int]] = {}
        for metric, old in zip(metrics, before.results(names, both, False, groups), strict=True):
            if not metric["reports"] or metric.get("too_few"):
                continue
            tasks = asking(self._tasks, metric)
            if (ids := tuple(task.id for task in tasks)) not in covered:
                covered[ids] = (
                    self._now.history.of_tasks(tasks).covered(*limits),
                    history.of_tasks(tasks).covered(*limits_before),
                )
            if reason := _why_not(old, *covered[ids]):
                metric["notes"].append(f"Not compared with the range before: {reason}.")
                continue
            metric["compared"] = True
            earlier.append(old)
        # The leaders include the lucky ones, so each candidate counts as a comparison.
        watched = len(self._service.config.watch)
        listed = {name: len(its.items.candidates) + watched for name, its in listings.items()}
        versions = [*self._now.tasks, *before.tasks]
        return add_changes(metrics, unbiased, earlier, versions, len(self._names), listed)


def _why_not(old: Document, windows: int, windows_before: int) -> str | None:
    """A few windows do not stand for a range: they may be a weekend, or the app's first day."""
    if not windows_before:
        return "it has no results for this metric"
    if 2 * min(windows, windows_before) < max(windows, windows_before):
        unit = "window" if windows_before == 1 else "windows"
        return f"it has results in {windows_before:,} {unit}, and this one in {windows:,}"
    return "it has too few reports" if old.get("too_few") else None
