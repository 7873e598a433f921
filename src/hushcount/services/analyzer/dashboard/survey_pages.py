"""A survey's pages and downloads: the overview, and one metric."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.services.analyzer.core.history import last_expired
from hushcount.services.analyzer.core.ranges import Document, start_of
from hushcount.services.analyzer.dashboard import (
    charts,
    date_ranges,
    downloads,
    figures,
    rendering,
    sightings,
)
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY, WHOLE_LEDGER
from hushcount.services.core.service import DAY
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


class SurveyPages:
    """One request's survey, range and metric."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        self._analyzer, self._surveys, self._query = analyzer, analyzer.surveys, query
        self._survey = self._surveys.name(query.get("survey") or None)
        self._versions = self._surveys.versions(self._survey)
        self._task = self._versions[0]
        self._range = date_ranges.asked_range(analyzer, self._task, query)
        self._release = self._surveys.release(self._survey, query.get("release"))
        several = len(self._surveys.names()) > 1
        self._place = {"survey": self._survey if several else None, "release": self._release}
        self._name, self._item = query.get("metric") or None, query.get("item")

    def page(self) -> str:
        for metric in [self._found] if self._name else self._found["metrics"]:
            defined = self._definitions(metric["name"])
            events = [x for x in defined if isinstance(x, Event)]
            numbers = [x for x in (*defined, *(x.amount for x in events)) if isinstance(x, Number)]
            edges = [edge for number in numbers for edge in number.bounds]
            figures.note_edges(metric, edges, max((x.max for x in events), default=0))
        if self._name is None:
            return self._render("overview.html", {}, shared=_shared_notes(self._found["metrics"]))
        metric, lines = self._found, self._lines()
        series = [list(self._points(line)) for line in lines]
        return self._render(
            "metric.html",
            {"metric": self._name, "item": self._item, "show": self._query.get("show")},
            metric=metric,
            here=rendering.linker(**self._place, metric=self._name, **self._range.query),
            lines=lines,
            chart=charts.trend(series, self._range.first, self._range.last),
            table=[(point, [x.within(point) for x in lines]) for point in metric["trend"]],
            discovers=bool(self._metric and self._metric.discover),
            sightings=self._sightings,
        )

    def results_csv(self) -> Download:
        metrics = [self._found] if self._name else self._found["metrics"]
        whole = downloads.of_metrics(f"{self._survey} {self._name or ''}", self._found, metrics)
        return self._of_release(whole)

    def trend_csv(self) -> Download:
        if self._name is None:
            raise ParameterError("a trend is of one metric; name it, as in metric=os")
        whole = downloads.of_trend(f"{self._survey} {self._name} trend", self._found)
        return self._of_release(whole)

    def discovered_csv(self) -> Download:
        name = f"{self._survey} {self._name or ''} discovered"
        found = Download(name, ("metric", "item", "first_seen", "last_seen"), self._sightings)
        return found.beside(notes=WHOLE_DISCOVERY) if self._release else found

    def privacy_csv(self) -> Download:
        found = downloads.of_budget(f"{self._survey} privacy", self._surveys.budget(self._survey))
        return found.beside(notes=WHOLE_LEDGER) if self._release else found

    def _of_release(self, download: Download) -> Download:
        if self._release is None:
            return download
        named = download._replace(name=f"{download.name} {self._release}")
        return named.beside(release=self._release, covered=self._found["covered"])

    @cached_property
    def _metric(self) -> Metric | None:
        """As the newest version that has it says."""
        return next(iter(self._definitions(self._name)), None)

    def _definitions(self, name: str | None) -> list[Metric]:
        """A metric in each version that has it, newest first."""
        return [x.by_name[name] for x in self._versions if name in x.by_name]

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

    @cached_property
    def _sightings(self) -> list[Document]:
        start, end = map(self._task.calendar.start_of, (self._range.first, self._range.last + 1))
        found = sightings.found_for(self._analyzer, self._survey, end)
        marked = sightings.with_novelty(self._analyzer, found, start, end)
        return [row for row in marked if self._name in (None, row["metric"])]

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

    def _render(self, template: str, place: dict[str, str | None], **values: Any) -> str:
        """`place` is the part of the address that stays when the range changes."""
        task, chosen, analyzer = self._task, self._range, self._analyzer
        fresh: dict[str, set[str]] = defaultdict(set)
        for row in self._sightings:
            if row["new"]:
                fresh[row["metric"]].add(row["item"])
        return rendering.render(
            analyzer,
            template,
            self._survey,
            task=task,
            found=self._found,
            compared=any(x["compared"] for x in self._found.get("metrics", [self._found])),
            chosen=chosen,
            presets=date_ranges.PRESETS,
            place=self._place | place,
            days=date_ranges.dates(task, chosen.first, chosen.last, DAY),
            ends=date_ranges.dates(task, chosen.first, chosen.last),
            span=lambda first, last: date_ranges.span(task, first, last),
            link=rendering.linker(**self._place, **chosen.query),
            range_link=rendering.linker(**self._place, **place),
            all_releases=rendering.linker(**self._place | place | chosen.query)(release=None),
            whole_discovery=WHOLE_DISCOVERY,
            whole_ledger=WHOLE_LEDGER,
            fresh=fresh,
            looks=LOOKS,
            budget=self._surveys.budget(self._survey),
            cap_reached=analyzer.recall("cap_reached"),
            expired=last_expired(analyzer, self._survey),
            retention_days=analyzer.config.retention_days,
            window_ends=start_of(task, task.calendar.window_at(analyzer.clock()) + 1),
            **values,
        )


def _shared_notes(metrics: list[Document]) -> list[str]:
    """What is true of every metric with reports is said once, and not on each card."""
    notes = [metric["notes"] for metric in metrics if metric["reports"]]
    return [note for first in notes[:1] for note in first if all(note in its for its in notes)]


def _line(kind: str, entry: Document) -> Line:
    if kind == "quantile":
        return Line(quantile_name(entry))
    return Line(kind, entry["value"] if kind == "value" or kind.startswith("kind_") else None)
