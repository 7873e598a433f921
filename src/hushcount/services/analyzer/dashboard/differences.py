"""How a metric differs between two releases or two ranges, with what matters most first."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.frequency.variance import Z_95
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import cards, figures
from hushcount.survey.estimate.results import each_entry

_REST = {"other": "any other value", "unset": "no value"}


class Difference:
    """One row of a comparison, in words. `metric` is its newest definition."""

    def __init__(self, row: Document, metric: Metric, edges: tuple[float, float]) -> None:
        self._row, self._metric, self._edges = row, metric, edges
        self.group, self.kind, self.changed = row["group"], row["kind"], row["changed"]
        self.subject = row["kind"], row["figure"], row["is_share"]
        """What is the same for this figure in every group."""
        self.rose = row["difference"] > 0
        self._numeric = isinstance(metric, Number | Event)

    @property
    def strength(self) -> float:
        return float(abs(self._row["difference"]) / (self._row["std_error"] or 1e-12))

    @property
    def is_detail(self) -> bool:
        """Whether another figure is likely to say the same more plainly."""
        figure = self._row["figure"]
        repeats = figure == "false" and self._metric.type == "boolean"
        return bool(self._row["is_share"] and (self._numeric or repeats or self._is_rest))

    @property
    def lead(self) -> str:
        """What the figure is. It is followed by `value`, if there is one."""
        figure, of_event = self._row["figure"], isinstance(self._metric, Event)
        if not self._row["is_share"]:
            average = cards.average_name(self._unit) if of_event else "Average"
            return "Events per report" if figure == "count" else average
        if self._is_rest:
            outside = self._numeric and figure == "other"
            return "Users outside what is measured" if outside else f"Users with {_REST[figure]}"
        if self._numeric:
            ends = figure.strip("[]()").replace(", ", " to " + "under " * figure.endswith(")"))
            ends = ends.replace("<", "under").replace(">", "over")
            return f"Users {'with an amount of' if of_event else 'at'} {ends} {self._unit}".strip()
        lacks = self._metric.type == "boolean" and figure == "false"
        return "Users without" if lacks else "Users with"

    @property
    def value(self) -> str | None:
        if not self._row["is_share"] or self._is_rest or self._numeric:
            return None
        return self._metric.name if self._metric.type == "boolean" else str(self._row["figure"])

    @property
    def _is_rest(self) -> bool:
        figure = self._row["figure"]
        return figure in _REST and (self._numeric or figure not in self._metric.listed)

    @property
    def _unit(self) -> str:
        return (self._metric.unit if isinstance(self._metric, Number | Event) else None) or ""

    def side(self, key: str) -> str:
        """The figure of "a" or of "b"."""
        value, margin = self._row[key], Z_95 * self._row["std_error"]
        entry = {"low": value - margin, "high": value + margin}
        if self._row["is_share"]:
            return f"{self._points(key)}%"
        is_count = self._row["figure"] == "count"
        most = self._metric.max if isinstance(self._metric, Event) else 0
        entry |= {"estimate": value, "edges": (0, most) if is_count else self._edges}
        return self._with_unit(figures.figure(entry))

    @property
    def size(self) -> str:
        """It is between the two figures as they are rounded."""
        if not self._row["is_share"]:
            a, b = (float(self._rounded(self._row[key]).replace(",", "")) for key in "ab")
            return self._signed(b - a)
        return self._signed((float(self._points("b")) - float(self._points("a"))) / 100)

    @property
    def interval(self) -> str:
        low, high = self._row["low"], self._row["high"]
        if low is None:
            return "not known" if high is None else f"{self._signed(high)} or less"
        if high is None:
            return f"{self._signed(low)} or more"
        return f"{self._signed(low, unit=False)} to {self._signed(high)}"

    @property
    def is_open(self) -> bool:
        return figures.is_open(self._row)

    def _points(self, key: str) -> str:
        return self._rounded(100 * min(max(self._row[key], 0), 1))

    def _rounded(self, size: float) -> str:
        """The row's noise alone sets the digits, so that its figures are rounded alike."""
        width = 2 * Z_95 * self._row["std_error"] * (100 if self._row["is_share"] else 1)
        entry = {"estimate": size, "low": size, "high": size + width, "edges": (-1e300, 1e300)}
        return figures.figure(entry)

    def _signed(self, value: float, *, unit: bool = True) -> str:
        size = 100 * min(abs(value), 1) if self._row["is_share"] else abs(value)
        if (text := self._rounded(size)).strip("0."):
            text = ("\N{MINUS SIGN}" if value < 0 else "+") + text
        if not unit:
            return text
        return f"{text} pts" if self._row["is_share"] else self._with_unit(text)

    def _with_unit(self, text: str) -> str:
        return f"{text} {self._unit}".strip() if self._row["figure"] == "mean" else text


class MetricDifferences(NamedTuple):
    """`changed` has its plainest figures first. `steady` has the rest, for all users alone.

    `steady_groups` has the groups in which a figure held that changed in another.
    """

    metric: Metric
    changed: list[Difference]
    steady: list[Difference]
    steady_groups: list[Difference]

    def beside(self, shown: Sequence[Difference]) -> list[Difference]:
        """The groups in which the figures of these groups did not clearly change."""
        subjects = {x.subject for x in shown if x.group is not None}
        return [x for x in self.steady_groups if x.subject in subjects]

    @property
    def leading(self) -> list[Difference]:
        """The one change that best tells of all users, and the one that best tells of a group."""
        whole = [x for x in self.changed if x.group is None][:1]
        return whole + [x for x in self.changed if x.group is not None][:1]


def by_metric(
    rows: Sequence[Document], definitions: Callable[[str], list[Metric]]
) -> list[MetricDifferences]:
    """`rows` are those of a comparison. The metric with the surest change comes first."""
    own: dict[str, list[Document]] = defaultdict(list)
    figure_of = itemgetter("metric", "kind", "figure", "is_share")
    in_a_group = {figure_of(x) for x in rows if x["changed"] and x["group"] is not None}
    for row in rows:
        if row["changed"] or row["group"] is None or figure_of(row) in in_a_group:
            own[row["metric"]].append(row)
    found = []
    for name, its in own.items():
        defined = definitions(name)
        edges = cards.outer_edges(defined)
        each = [Difference(row, defined[0], edges) for row in its]
        changed = [x for x in each if x.changed]
        changed.sort(key=lambda x: (x.is_detail, x.group is not None, -x.strength))
        held = sorted((x for x in each if not x.changed), key=lambda x: x.is_detail)
        steady, groups = ([x for x in held if (x.group is None) == y] for y in (True, False))
        found.append(MetricDifferences(defined[0], changed, steady, groups))
    return sorted(found, key=lambda x: -max((each.strength for each in x.changed), default=0))


def marked_rows(metric: Document) -> Iterator[Document]:
    """A metric's marked changes from the range before, as rows of a comparison."""
    for results in metric, *metric.get("groups", ()):
        entries = [(None, *x) for x in each_entry(results | {"kinds": []})]
        for each in results.get("kinds", ()):
            entries += [(each["kind"], key, each[key]) for key in ("count", "mean") if each[key]]
        for kind, key, entry in entries:
            if figures.is_marked(entry) and key != "size":
                change, is_share = entry["change"], "share" in entry
                yield {
                    "metric": metric["name"],
                    "group": results.get("group"),
                    "kind": kind,
                    "figure": entry["value"] if is_share else key,
                    "is_share": is_share,
                    "a": change["before"],
                    "b": change["before"] + change["estimate"],
                    "difference": change["estimate"],
                    **{key: change[key] for key in ("std_error", "low", "high")},
                    "changed": True,
                }
