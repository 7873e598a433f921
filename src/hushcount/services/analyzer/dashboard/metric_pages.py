"""A metric's page, and the downloads of one metric or of all."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import Metric, Text
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import cards, downloads, look_ups, rendering, sightings
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.dashboard.plots import MOST_PARTS, Line, Plot, Plotter
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.document import MOST_GROUPS
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY


class MetricPages(Frame):
    """The metric is `_name`. Only a download can be without one."""

    def __init__(self, analyzer: AnalyzerService, query: rendering.Query) -> None:
        super().__init__(analyzer, query)
        self._item, self._group = self._asked_item(), self._asked_group()

    def page(self) -> rendering.Page:
        metric, query = self._of_page(), self._query
        plotter = Plotter(metric, self._task, self._limits, self._values, self._group_names)
        asked = self._asked_lines(metric)
        chosen = [x for x in metric.get("groups") or () if x["group"] == self._group]
        lines = [asked] if asked is not None else plotter.usual()
        drawn = _drawn_groups(metric)
        figure = {"item": self._item, "show": query.get("show"), "kind": query.get("kind")}
        return self._render(
            "metric.html",
            metric,
            {"metric": self._name, **figure, "group": self._group},
            metric=metric,
            here=rendering.linker(**self._place, metric=self._name, **self._range.query),
            figure=figure,
            asked=asked,
            redefined=self._was_redefined(),
            has_group=bool(chosen),
            plots=[plot for x in lines if x for plot in _main_plots(plotter, x, chosen)],
            kind_plots=[plotter.of_lines(x) for x in map(plotter.kinds, ("count", "mean")) if x],
            group_plots=[
                plotter.across(x[0], drawn) for x in lines if len(x) == 1 and _is_grouped(x[0])
            ],
            group_cards=[
                (group, [plotter.of_lines(x, group) for x in lines if x and _is_grouped(x[0])])
                for group in drawn
            ],
            group_names=self._group_names,
            suggestions=look_ups.near_misses(self._item or "", self._values),
            is_known_item=self._item in self._values,
            was_cut=self._item is not None and len(self._item.encode()) < self._typed_bytes,
            discovers=bool(self._metric and self._metric.discover),
            sightings=self._sightings,
        )

    def results_csv(self) -> Download:
        found = self._results()
        metrics = [found] if self._name else found["metrics"]
        whole = downloads.of_metrics(f"{self._survey} {self._name or ''}", found, metrics)
        return self._of_release(whole.within(*self._times), found)

    def trend_csv(self) -> Download:
        """Of every group, unless one is chosen."""
        if self._name is None:
            raise ParameterError("a trend is of one metric; name it, as in metric=os")
        metric = self._results([] if self._group is None else [self._group])
        points = metric["trend"]
        if self._group is None and metric.get("by"):
            points = self._surveys.points(
                self._survey, self._limits, "joint", self._name, self._items, release=self._release
            )
        name = f"{self._survey} {self._name} {self._group or ''} trend"
        whole = downloads.of_trend(name, metric, points)
        return self._of_release(whole.within(*self._times), metric)

    def discovered_csv(self) -> Download:
        name = f"{self._survey} {self._name or ''} discovered"
        found = downloads.of_sightings(name, ("metric", "item"), self._sightings)
        found = found.within(None, self._times[1])
        return found.beside(notes=WHOLE_DISCOVERY) if self._release else found

    @property
    def _times(self) -> tuple[int, int]:
        calendar = self._task.calendar
        return calendar.start_of(self._range.first), calendar.start_of(self._range.last + 1)

    @cached_property
    def _metric(self) -> Metric | None:
        """As the newest version that has it says."""
        return next(iter(self._definitions(self._name)), None)

    @property
    def _items(self) -> list[str]:
        return [self._item] if isinstance(self._metric, Text) and self._item is not None else []

    @property
    def _typed_bytes(self) -> int:
        return len(normalize(self._query.get("item", "")).encode())

    @cached_property
    def _values(self) -> list[str]:
        """All that it has listed or discovered, oldest first, whatever the range."""
        if not isinstance(self._metric, Text):
            return _listed(self._definitions(self._name))
        found = sightings.found_for(self._analyzer, self._survey, None)
        own = [(x["first_seen"], x["item"]) for x in found if x["metric"] == self._name]
        return [item for _, item in sorted(own)]

    @cached_property
    def _group_names(self) -> list[str]:
        by = dict.fromkeys(x.by for x in self._definitions(self._name) if x.by)
        return _listed([metric for name in by for metric in self._definitions(name)])

    def _was_redefined(self) -> bool:
        own = self._definitions(self._name)
        by = [metric for name in {x.by for x in own} for metric in self._definitions(name)]
        return len(set(own)) > 1 or len(set(by)) > 1

    def _asked_item(self) -> str | None:
        """As a user's device would have counted it."""
        if (item := self._query.get("item")) is None:
            return None
        if isinstance(self._metric, Text):
            item = self._metric.read(item)
        if sentence := look_ups.too_long(item):
            self.mistakes["item"] = sentence
            return None
        return item

    def _asked_group(self) -> str | None:
        group = self._query.get("group")
        if group is None or (self._group_names and group in (*self._group_names, "other", "unset")):
            return group
        near = look_ups.near_misses(group, self._group_names)
        hint = f" Did you mean {rendering.quoted(near[0])}?" if near else " All users are shown."
        self.mistakes["group"] = f"This metric has no group of that name.{hint}"
        return None

    def _of_page(self) -> Document:
        if self._group is not None:
            # The versions of this range may not have the group, which the page then says.
            with suppress(ParameterError):
                return self._results([self._group], for_page=True)
        return self._results(for_page=True)

    def _results(self, groups: Sequence[str] = (), *, for_page: bool = False) -> Document:
        found = self._surveys.document(
            self._survey,
            self._limits,
            metric=self._name,
            items=self._items,
            compare=True,
            release=self._release,
            groups=groups,
            shifts=for_page,
            most_groups=MOST_GROUPS if for_page else None,
        )
        for metric in [found] if self._name else found["metrics"]:
            cards.prepare(metric, self._versions, self._analyzer.config.top)
        return found

    def _asked_lines(self, metric: Document) -> list[Line] | None:
        """None if the address asks for no figure, and empty if it asks for one that is not here."""
        show, kind = self._query.get("show", ""), self._query.get("kind")
        if self._item is not None:
            counted = (x["value"] for x in metric["values"] if x.get("asked"))
            lines = [Line("value", next(counted, self._item))]
        elif show in ("kind_count", "kind_mean"):
            lines = [Line(show, kind, listed) for listed in (True, False)]
        elif Line(show).within(metric):
            lines = [Line(show)]
        else:
            return None
        return [line for line in lines if line.within(metric)]


def _main_plots(plotter: Plotter, lines: Sequence[Line], chosen: Sequence[Document]) -> list[Plot]:
    """A lone figure of a group is set beside everyone's."""
    if not (chosen and _is_grouped(lines[0])):
        return [plotter.of_lines(lines)]
    if len(lines) == 1:
        return [plotter.of_groups(lines[0], [*chosen, None])]
    return [plotter.of_lines(lines, group) for group in chosen]


def _is_grouped(line: Line) -> bool:
    """No report gives an event's kind together with its group."""
    return not line.kind.startswith("kind_")


def _drawn_groups(metric: Document) -> list[Document]:
    """Those that have a trend here. Of many, those that shifted and the largest come first."""
    named = set(metric.get("trend_groups") or ())
    groups = [x for x in metric.get("groups") or () if x["group"] in named and not x["maybe_empty"]]
    if len(groups) > MOST_PARTS:
        shifted = {shift["group"] for shift in metric["shifts"]}
        groups.sort(key=lambda x: (x["group"] not in shifted, -x["size"]["share"]))
    return groups


def _listed(metrics: Sequence[Metric]) -> list[str]:
    """The values that any of these versions lists, the oldest version's first."""
    return list(dict.fromkeys(value for metric in reversed(metrics) for value in metric.listed))
