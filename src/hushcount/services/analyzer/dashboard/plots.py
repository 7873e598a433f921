"""A metric's trends: which figures each chart follows, in which groups, and in which colours."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import charts, date_ranges
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.survey.estimate.results import each_entry, quantile_name

_MOST_VALUES = 5
MOST_PARTS = 8
"""The kinds or groups that one chart can tell apart."""
_SMALLEST_PART = 10


class Line(NamedTuple):
    """What a trend follows: an entry's kind, and its value or its kind of event if it has one."""

    kind: str
    value: str | None = None
    listed: bool = True
    """False for the kind of event that stands for all those that are not listed."""

    @classmethod
    def of_shift(cls, shift: Document, metric: Document) -> "Line":
        if (kind := shift["kind"]) is not None:
            listed = any(x["listed"] for x in metric["kinds"] if x["kind"] == kind)
            return cls(f"kind_{shift['figure']}", kind, listed)
        return cls(shift["figure"], shift["value"] if shift["figure"] == "value" else None)

    @property
    def query(self) -> dict[str, str | None]:
        """The parameters that ask for it."""
        if self.kind == "value":
            return {"item": self.value}
        return {"show": self.kind, "kind": self.value}

    def within(self, results: Document) -> Document | None:
        if self.kind.startswith("kind_"):
            kinds = {(x["kind"], x["listed"]): x for x in results.get("kinds", ())}
            own = kinds.get((self.value, self.listed))
            return own and own[self.kind.removeprefix("kind_")]
        if self.kind == "value":
            return next((x for x in results["values"] if x["value"] == self.value), None)
        named = ((quantile_name(x) if "q" in x else kind, x) for kind, x in each_entry(results))
        return next((entry for name, entry in named if name == self.kind), None)


class Trace(NamedTuple):
    """A line of one of the metric's groups, or of everyone."""

    line: Line
    group: Document | None = None

    def within(self, results: Document) -> Document | None:
        """Its entry in the metric, or in a point of its trend."""
        if self.group is None:
            return self.line.within(results)
        alike = (x for x in results.get("groups") or () if _key(x) == _key(self.group))
        return next(map(self.line.within, alike), None)


class Plot(NamedTuple):
    """`chart` is None if no point has a figure. `of_groups` says that the lines are groups."""

    traces: Sequence[Trace]
    chart: charts.Chart | None
    of_groups: bool


class Plotter:
    """`values` and `groups` are all that the metric and its `by` ever had, in a lasting order."""

    def __init__(
        self,
        metric: Document,
        task: SurveyTask,
        limits: tuple[int, int],
        values: Sequence[str],
        groups: Sequence[str],
    ) -> None:
        self._metric, self._values, self._groups = metric, values, groups
        began = [(x["window"], x["release"]) for x in metric["releases_began"]]
        self._axis = Axis(task.calendar, *limits, began)
        self._dates = [
            date_ranges.span(task, x["window"], x["last_window"]) for x in metric["trend"]
        ]

    def usual(self) -> list[list[Line]]:
        """The lines of each chart that sums the metric up."""
        metric = self._metric
        if summaries := [[Line(kind)] for kind in ("count", "mean") if kind in metric]:
            return summaries
        if metric["type"] == "boolean":
            return [[Line("value", "true")]]
        ranked = [x for x in metric["values"] if "unranked" not in x]
        largest = sorted(ranked, key=lambda entry: -entry["share"])[:_MOST_VALUES]
        return [[Line("value", entry["value"]) for entry in largest]] if largest else []

    def kinds(self, figure: str) -> list[Line]:
        """The count or the mean of an event's commonest kinds."""
        kinds = [x for x in self._metric.get("kinds", ()) if x[figure]]
        # The unlisted kinds are mostly none at all, whose noise would flatten the others' lines.
        kinds = [x for x in kinds if x["listed"] or x["count"]["low"] > 0]
        most = sorted(kinds, key=lambda x: -x["count"]["estimate"])[:MOST_PARTS]
        return [Line(f"kind_{figure}", x["kind"], x["listed"]) for x in kinds if x in most]

    def of_lines(self, lines: Sequence[Line], group: Document | None = None) -> Plot:
        return self._plot([Trace(line, group) for line in lines], of_groups=False)

    def of_groups(self, line: Line, groups: Sequence[Document | None]) -> Plot:
        """One figure in each of these groups. None stands for everyone."""
        return self._plot([Trace(line, group) for group in groups], of_groups=True)

    def across(self, line: Line, groups: Sequence[Document]) -> Plot:
        """One figure in the first few groups, but for those so small as to be all noise."""
        least = max((x["size"]["share"] for x in groups), default=0) / _SMALLEST_PART
        return self.of_groups(line, [x for x in groups if x["size"]["share"] >= least][:MOST_PARTS])

    def _plot(self, traces: Sequence[Trace], *, of_groups: bool) -> Plot:
        series = [
            charts.Series(list(self._points(x)), self._colour(x, of_groups=of_groups))
            for x in traces
        ]
        drawn = {(x.line, x.group and _key(x.group)) for x in traces}
        shifts = [x["window"] for x in self._metric["shifts"] if _place(x) in drawn]
        return Plot(traces, charts.trend(series, self._axis._replace(shifts=shifts)), of_groups)

    def _colour(self, trace: Trace, *, of_groups: bool) -> int:
        line, group = trace
        if of_groups and group and group["kind"] == "value":
            return charts.colour_of(group["group"], self._groups)
        if of_groups or line.kind in ("other", "unset") or not line.listed:
            return charts.GREY
        is_bin = line.kind == "value" and "mean" in self._metric
        return 0 if line.value is None or is_bin else charts.colour_of(line.value, self._values)

    def _points(self, trace: Trace) -> Iterator[charts.Point]:
        joined = False
        for point, label in zip(self._metric["trend"], self._dates, strict=True):
            if entry := trace.within(point):
                joined &= not point["gap_before"]
                yield charts.Point(
                    (point["window"] + point["last_window"]) / 2, entry, joined, label
                )
            joined = entry is not None


def _key(group: Document) -> tuple[str, str]:
    return group["kind"], group["group"]


def _place(shift: Document) -> tuple[Line, tuple[str, str] | None]:
    group = None if shift["group"] is None else (shift["group_kind"], shift["group"])
    return shift["line"], group
