"""A metric's page, and the downloads of one metric or of all."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import (
    charts,
    date_ranges,
    downloads,
    figures,
    rendering,
)
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY
from hushcount.survey.estimate.results import each_entry, quantile_name

_LINES = 5
"""The most that one chart draws. The style sheet has a colour for each."""


class Line(NamedTuple):
    """What a trend follows: an entry's kind, and its value if it is one."""

    kind: str
    value: str | None = None

    def within(self, results: Document) -> Document | None:
        return next((x for kind, x in each_entry(results) if _line(kind, x) == self), None)


class Look(NamedTuple):
    """How the pages show a type of metric. `summary` names its drawing in shares.html."""

    heading: str = "Values"
    summary: str = "shares"
    line: Line | None = None
    """What its trend follows at first, if not its largest values."""
    note: str = ""
    looks_up: bool = False


LOOKS = {
    "boolean": Look(summary="boolean", line=Line("value", "true")),
    "choice": Look(),
    "event": Look("Amounts", summary="event", line=Line("count")),
    "number": Look("Bins", summary="number", line=Line("mean")),
    "set": Look(
        "Members", note="A client can hold several members, so the shares need not add up."
    ),
    "text": Look("Top items", looks_up=True),
}


def prepare(metric: Document, defined: Sequence[Metric]) -> None:
    """Add what its card and its page need from a metric's definitions."""
    events = [x for x in defined if isinstance(x, Event)]
    numbers = [x for x in (*defined, *(x.amount for x in events)) if isinstance(x, Number)]
    edges = [edge for number in numbers for edge in number.bounds]
    figures.note_edges(metric, edges, max((x.max for x in events), default=0))


class MetricPages(Frame):
    """The metric is `_name`. Only a download can be without one."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        super().__init__(analyzer, query)
        self._item = query.get("item")

    def page(self) -> rendering.Page:
        prepare(self._found, self._definitions(self._name))
        metric, lines = self._found, self._lines()
        series = [charts.Series(list(self._points(x)), at) for at, x in enumerate(lines)]
        return self._render(
            "metric.html",
            metric,
            {"metric": self._name, "item": self._item, "show": self._query.get("show")},
            metric=metric,
            looks=LOOKS,
            here=rendering.linker(**self._place, metric=self._name, **self._range.query),
            lines=lines,
            chart=charts.trend(series, charts.Axis(self._task.calendar, *self._limits)),
            table=[(point, [x.within(point) for x in lines]) for point in metric["trend"]],
            discovers=bool(self._metric and self._metric.discover),
            sightings=self._sightings,
        )

    def results_csv(self) -> Download:
        metrics = [self._found] if self._name else self._found["metrics"]
        whole = downloads.of_metrics(f"{self._survey} {self._name or ''}", self._found, metrics)
        return self._of_release(whole, self._found)

    def trend_csv(self) -> Download:
        if self._name is None:
            raise ParameterError("a trend is of one metric; name it, as in metric=os")
        whole = downloads.of_trend(f"{self._survey} {self._name} trend", self._found)
        return self._of_release(whole, self._found)

    def discovered_csv(self) -> Download:
        name = f"{self._survey} {self._name or ''} discovered"
        found = Download(name, ("metric", "item", "first_seen", "last_seen"), self._sightings)
        return found.beside(notes=WHOLE_DISCOVERY) if self._release else found

    @cached_property
    def _metric(self) -> Metric | None:
        """As the newest version that has it says."""
        return next(iter(self._definitions(self._name)), None)

    @cached_property
    def _found(self) -> Document:
        hashed, limits = self._metric and self._metric.hashed, (self._range.first, self._range.last)
        items = [self._item] if hashed and self._item is not None else []
        return self._surveys.document(
            self._survey,
            limits,
            metric=self._name,
            items=items,
            compare=True,
            release=self._release,
        )

    def _lines(self) -> list[Line]:
        """What was asked for, or else what best sums up a metric of its type."""
        metric = self._found
        if self._item is not None:
            # A long item is counted by its beginning.
            cut = (entry["value"] for entry in metric["values"] if entry.get("asked"))
            return [Line("value", next(cut, self._item))]
        if (shown := Line(self._query.get("show", ""))).within(metric):
            return [shown]
        if line := LOOKS[metric["type"]].line:
            return [line]
        largest = sorted(metric["values"], key=lambda entry: -entry["share"])[:_LINES]
        return [Line("value", entry["value"]) for entry in largest]

    def _points(self, line: Line) -> Iterator[charts.Point]:
        joined = False
        for point in self._found["trend"]:
            first, last = point["window"], point["last_window"]
            if entry := line.within(point):
                label = date_ranges.span(self._task, first, last)
                joined &= not point["gap_before"]
                yield charts.Point((first + last) / 2, entry, joined, label)
            joined = entry is not None


def _line(kind: str, entry: Document) -> Line:
    if kind == "quantile":
        return Line(quantile_name(entry))
    return Line(kind, entry["value"] if kind == "value" or kind.startswith("kind_") else None)
