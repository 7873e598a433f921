"""Putting together one answer about a survey: its schema, range, changes and trend."""

from collections.abc import Sequence
from functools import cache

from hushcount.services.analyzer.core.history import TIME, History
from hushcount.services.analyzer.core.ranges import Document, times
from hushcount.services.analyzer.surveys.estimator import (
    Items,
    Listing,
    asking,
    check_asked,
)
from hushcount.services.analyzer.surveys.selection import HEADING, OF_RELEASE, RANGE, Selection
from hushcount.services.analyzer.surveys.sums import steps_of
from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    Schema,
    many,
    optional,
    record,
    sometimes,
)
from hushcount.survey.changes import add_changes, has_mark
from hushcount.survey.estimate.results import require_metric

MAX_POINTS = 100
_OF_A_POINT = (
    *("reports", "answers", "too_few", "notes"),
    *("values", "other", "unset", "mean", "quantiles", "count", "kinds"),
)

_NOTES = many(TEXT)
_END = optional(NUMBER) | {"description": "Null where values past the edges leave this side open."}
_OPEN = {"low": _END, "high": _END}
_CHANGE = record(
    before=NUMBER,
    estimate=NUMBER,
    std_error=optional(NUMBER),
    **_OPEN,
    mark={"enum": ["rising", "falling", None]},
)


def _figure(**fields: Schema) -> Schema:
    return sometimes(record(**fields, reports=INTEGER), known=FLAG, change=_CHANGE)


_SHARE = sometimes(
    _figure(value=TEXT, share=NUMBER, std_error=NUMBER, low=NUMBER, high=NUMBER),
    **{"from": optional(NUMBER), "to": optional(NUMBER), "watched": FLAG, "asked": FLAG},
)


_MEAN = sometimes(_figure(estimate=NUMBER, std_error=NUMBER, **_OPEN), std_dev=NUMBER, value=TEXT)
_KIND = record(kind=TEXT, listed=FLAG, share=NUMBER, count=_MEAN, mean=optional(_MEAN))


def _results(**fields: Schema) -> Schema:
    shares = {"values": many(_SHARE), "other": optional(_SHARE), "unset": optional(_SHARE)}
    return sometimes(
        record(**fields | {"reports": INTEGER}, **shares),
        mean=_MEAN,
        count=_MEAN,
        kinds=many(_KIND),
        quantiles=many(_figure(q=NUMBER, estimate=NUMBER, **_OPEN)),
        below=_SHARE,
        above=_SHARE,
        too_few=FLAG,
    )


def _metric(**fields: Schema) -> Schema:
    own = {"name": TEXT, "type": TEXT, "description": TEXT, "answers": INTEGER, "notes": _NOTES}
    groups = many(_results(group=TEXT, kind=TEXT, size=_SHARE, maybe_empty=FLAG, notes=_NOTES))
    return sometimes(
        _results(**own | fields, clients=INTEGER),
        unit=optional(TEXT),
        by=TEXT,
        groups=groups,
        discovered=INTEGER,
        compared=FLAG,
        changed=FLAG,
    )


_HEADING = HEADING | {"method": TEXT}
_BEFORE = record(**RANGE, start=TIME, end=TIME, reports=INTEGER)
_COMPARED = {"before": _BEFORE, "comparisons": INTEGER}
_POINT = _results(
    window=INTEGER,
    last_window=INTEGER,
    start=TEXT,
    end=TEXT,
    windows=INTEGER,
    answers=INTEGER,
    gap_before=FLAG,
    notes=_NOTES,
)
OVERVIEW = sometimes(record(**_HEADING, metrics=many(_metric())), **_COMPARED, **OF_RELEASE)
METRIC = sometimes(
    _metric(**_HEADING, step=INTEGER, trend=many(_POINT), gaps=many(many(INTEGER))),
    **_COMPARED,
    **OF_RELEASE,
)


class Answer:
    """The metrics of a selection, or one of them."""

    def __init__(self, selection: Selection, method: str) -> None:
        self._selection, self._method = selection, method
        self._service, self._tasks = selection.service, selection.tasks
        self._history, self._now, self._range = selection.history, selection.now, selection.range

    def document(
        self, name: str | None = None, items: Sequence[str] = (), *, compare: bool = False
    ) -> Document:
        now, shrunk = self._now, self._method == "shrunk"
        if name is None:
            tasks = self._tasks[0], *now.tasks
            names = list(dict.fromkeys(x for task in tasks for x in task.by_name))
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
        metrics = now.results(names, lookups, shrunk)
        if compare:
            document |= self._compare(metrics, listings)
        for metric in metrics:
            if listing := listings.get(metric["name"]):
                listing.trim(metric)
            if compare:
                metric["changed"] = has_mark(metric)
        if name is None:
            return document | {"metrics": metrics}
        [metric] = metrics
        shown = {name: listings[name].of(metric)} if listings else {}
        course = self._trend(metric, shown)
        return document | metric | course | {"notes": document["notes"] + metric["notes"]}

    def _trend(self, metric: Document, shown: dict[str, Items]) -> Document:
        """A point for each window whose batch asked the metric, or each week or so of many."""
        if (limits := self._range) is None:
            return {"step": 1, "trend": [], "gaps": []}
        task, shrunk = self._tasks[0], self._method == "shrunk"
        history = self._history.of_tasks(asking(self._tasks, metric))
        steps, origin = steps_of(task)
        inside = history.within(*limits)
        step = next((x for x in steps if len(inside.grouped(x, origin)) <= MAX_POINTS), steps[-1])
        gaps, points = history.gaps(*limits), list[Document]()
        long_gaps = {last + 1 for first, last in gaps if last - first + 1 >= step}
        for start, part in inside.grouped(step, origin).items():
            first, last = max(start, limits[0]), min(start + step - 1, limits[1])
            [found] = self._selection.estimator(part).results([metric["name"]], shown, shrunk)
            apart = bool(points) and (
                points[-1]["last_window"] + 1 < min(first, part.since) or part.since in long_gaps
            )
            points.append(
                {
                    "window": first,
                    "last_window": last,
                    **times(task, first, last),
                    "windows": len(part.windows),
                    "gap_before": apart,
                    **{key: found[key] for key in _OF_A_POINT if key in found},
                }
            )
        return {"step": step, "trend": points, "gaps": gaps}

    def _compare(self, metrics: list[Document], listings: dict[str, Listing]) -> Document:
        first = last = None
        history, tested = History([]), 0
        if self._range and (start := self._range[0]):
            first, last = max(0, 2 * start - self._range[1] - 1), start - 1
            history = self._history.within(first, last)
        for metric in metrics:
            metric["compared"] = False
        if history.batches:
            assert self._range and first is not None and last is not None
            tested = self._add_changes(metrics, listings, history, self._range, (first, last))
        before = {"from": first, "to": last, **times(self._tasks[0], first, last)}
        before |= {"windows": history.windows, "reports": history.reports}
        return {"before": before, "comparisons": tested}

    def _add_changes(
        self,
        metrics: list[Document],
        listings: dict[str, Listing],
        history: History,
        limits: tuple[int, int],
        limits_before: tuple[int, int],
    ) -> int:
        """Compare the metrics that both ranges have enough of. Returns the figures tested."""
        names, unbiased = [metric["name"] for metric in metrics], metrics
        same = {x["name"]: its.of(x) for x in metrics if (its := listings.get(x["name"]))}
        if self._method != "joint":
            unbiased = self._now.results(names, same, False)
        # Earlier leaders are looked up too, or their collisions would widen every interval.
        both = {x: its.items._replace(certain=same[x].certain) for x, its in listings.items()}
        before, earlier, unseen = self._selection.estimator(history), [], 0
        # Most metrics are in the same versions, whose windows are then counted once.
        covered = cache(lambda its, tasks, limits: its.of_tasks(tasks).covered(*limits))
        for metric, old in zip(metrics, before.results(names, both, False), strict=True):
            if not metric["reports"] or metric.get("too_few"):
                continue
            tasks = tuple(asking(self._tasks, metric))
            windows = covered(self._now.history, tasks, limits)
            if reason := _why_not(old, windows, covered(history, tasks, limits_before)):
                metric["notes"].append(f"Not compared with the range before: {reason}.")
                continue
            metric["compared"] = True
            earlier.append(old)
            # The leaders include the lucky ones, so each candidate counts as a comparison.
            if items := both.get(metric["name"]):
                unseen += len(items.candidates.keys() - items.certain.keys())
        return add_changes(metrics, unbiased, earlier, [*self._now.tasks, *before.tasks], unseen)


def _why_not(old: Document, windows: int, windows_before: int) -> str | None:
    """A few windows do not stand for a range: they may be a weekend, or the app's first day."""
    if not windows_before:
        return "it has no results for this metric"
    if 2 * min(windows, windows_before) < max(windows, windows_before):
        unit = "window" if windows_before == 1 else "windows"
        return f"it has results in {windows_before:,} {unit}, and this one in {windows:,}"
    return "it has too few reports" if old.get("too_few") else None
