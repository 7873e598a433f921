"""How a metric differs between two releases or two ranges, with what matters most first."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.device.record.timer import seconds_in
from hushcount.frequency.variance import Z_95
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import cards, figures
from hushcount.survey.estimate.results import each_entry

_REST = {"other": "any other value", "unset": "no value"}
_SIGN_OF_USE = 3
"""The errors by which a figure that is usually zero must pass zero to get a row with no mark."""
_MOST_SHOWN = 12


class Difference:
    """One row of a comparison, in words. `metric` is its newest definition."""

    def __init__(self, row: Document, metric: Metric, edges: tuple[float, float]) -> None:
        self._row, self._metric, self._edges = row, metric, edges
        self.group, self.kind, self.changed = row["group"], row["kind"], row["changed"]
        self.subject = row["kind"], row["figure"], row["is_share"]
        """What is the same for this figure in every group."""
        self.rose = row["difference"] > 0
        self._numeric = isinstance(metric, Number | Event)
        self.is_mean = not row["is_share"] and row["figure"] == "mean"
        self.is_bin = bool(row["is_share"] and self._numeric and row["figure"] not in _REST)

    @property
    def strength(self) -> float:
        return float(abs(self._row["difference"]) / (self._row["std_error"] or 1e-12))

    @property
    def ends(self) -> tuple[float, float]:
        """A bin's, from its name."""
        name = self._row["figure"]
        given = [float(x) for x in name.strip("[]()<> ").split(", ")]
        return -math.inf if name[0] == "<" else given[0], math.inf if name[0] == ">" else given[-1]

    @property
    def is_other_kind(self) -> bool:
        return self.kind is not None and self.kind not in self._metric.listed

    @property
    def says_nothing(self) -> bool:
        """Whether it has no mark, and only sums two other rows or is of what nobody seems to do."""
        row = self._row
        if self.changed:
            return False
        if self._numeric and row["is_share"] and row["figure"] == "other":
            return True
        is_negative = self.is_bin and self.ends == (-math.inf, 0)
        unusual = is_negative or (self.is_other_kind and not self.is_mean)
        return unusual and max(row["a"], row["b"]) <= _SIGN_OF_USE * row["std_error"]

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
        amount = cards.amount_name(self._unit)
        if self._is_rest and self._numeric and figure == "other":
            edges = cards.outer_edges([self._metric])
            return f"Users outside {cards.range_name(*edges, self._unit)}"
        if self._is_rest and of_event:
            return "Users with no event" + f", or no {amount}" * (self._edges[0] < self._edges[1])
        if self._is_rest:
            return f"Users with {_REST[figure]}"
        if self._numeric:
            band = cards.bin_name(*self.ends, figure.endswith("]"), self._unit)
            having = f"with {'a' if amount == 'time' else 'an'} {amount} of" if of_event else "at"
            return f"Users {having} {band[0].lower()}{band[1:]}"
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
        if self._row["is_share"]:
            return f"{self._points(key)}%"
        return self._with_unit(self._amount(key)) + " (clipped)" * self._is_clipped(key)

    def side_interval(self, key: str) -> str:
        """The likely range of "a" or of "b", which only a comparison of releases gives."""
        entry = self._row["sides"][key]
        if self._row["is_share"]:
            return figures.interval(entry | {"share": self._row[key]})
        unit = self._unit if self.is_mean else None
        return figures.interval(
            entry | {"estimate": self._row[key], "edges": self._bounds, "unit": unit}
        )

    @property
    def is_clipped(self) -> bool:
        return self._is_clipped("a") or self._is_clipped("b")

    def _is_clipped(self, key: str) -> bool:
        """Whether a mean was held at an edge. Its sum with a change can miss that by a last bit."""
        least, most = self._edges
        sliver = 1e-9 * (most - least)
        return self.is_mean and not least + sliver < self._row[key] < most - sliver

    @property
    def _bounds(self) -> tuple[float, float]:
        """Those of a mean or a count."""
        return (
            (0, self._metric.max)
            if isinstance(self._metric, Event) and not self.is_mean
            else self._edges
        )

    def _amount(self, key: str) -> str:
        """The nearest that is possible, even if rounding would pass an edge."""
        least, most = self._bounds
        text = self._rounded(min(max(self._row[key], least), most))
        rounded = float(text.replace(",", ""))
        return text if least <= rounded <= most else figures.plain(min(max(rounded, least), most))

    @property
    def size(self) -> str:
        """It is between the two figures as they are shown."""
        if not self._row["is_share"]:
            a, b = (float(self._amount(key).replace(",", "")) for key in "ab")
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
        if not self._row["is_share"]:
            width = min(width, self._bounds[1] - self._bounds[0])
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

    `steady_groups` has the groups in which a figure held that changed in another, and the means
    of the groups in which a bin changed.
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
        """The changes that best tell of all users and of a group, and of a time if those do not."""
        whole = [x for x in self.changed if x.group is None][:1]
        best = whole + [x for x in self.changed if x.group is not None][:1]
        return best if any(map(self.pace, best)) else best + [*filter(self.pace, self.changed)][:1]

    @property
    def shown(self) -> list[Difference]:
        """The plainest changes. Where bins changed, their mean is there even with no mark."""
        plain = ([x for x in self.changed if not x.is_detail] or self.changed)[:_MOST_SHOWN]
        bins = [x for x in self.changed if x.is_bin]
        means = [x for group in dict.fromkeys(x.group for x in bins) if (x := self._mean(group))]
        return list(dict.fromkeys(plain + means[:_MOST_SHOWN] + self.beside(plain)[:_MOST_SHOWN]))

    @property
    def folded(self) -> list[Difference]:
        shown = self.shown
        return [x for x in self.changed + self.steady if x not in shown]

    def pace(self, row: Difference) -> str | None:
        """Which way a time went, in a word, if this marked mean or bin bears that out.

        Bins do if users left some for others that all lie on one side, and the mean went that way.
        A bin that only gained may just have more users. Minutes and more are seldom a wait.
        """
        seconds = seconds_in(getattr(self.metric, "unit", None))
        if not (seconds and row.changed and (row.is_mean or row.is_bin)):
            return None
        rose = row.rose
        if row.is_bin:
            bins = [x for x in self.changed if x.is_bin and x.group == row.group]
            gained, lost = ([x.ends for x in bins if x.rose == way] for way in (True, False))
            if not (gained and lost) or not (min(gained) > max(lost) or max(gained) < min(lost)):
                return None
            rose, mean = min(gained) > max(lost), self._mean(row.group)
            if mean and mean.rose != rose:
                return None
        down, up = ("Faster", "Slower") if seconds <= 1 else ("Shorter", "Longer")
        return up if rose else down

    def _mean(self, group: str | None) -> Difference | None:
        rows = *self.changed, *self.steady, *self.steady_groups
        return next((x for x in rows if x.is_mean and (x.group, x.kind) == (group, None)), None)


def by_metric(
    rows: Sequence[Document], definitions: Callable[[str], list[Metric]]
) -> list[MetricDifferences]:
    """`rows` are those of a comparison. The metric with the surest change comes first."""
    own: dict[str, list[Document]] = defaultdict(list)
    figure_of = itemgetter("metric", "kind", "figure", "is_share")
    in_a_group = {figure_of(x) for x in rows if x["changed"] and x["group"] is not None}
    moved = {(x["metric"], x["group"]) for x in rows if x["changed"] and x["is_share"]}
    for row in rows:
        sums_up = (
            figure_of(row)[1:] == (None, "mean", False) and (row["metric"], row["group"]) in moved
        )
        if row["changed"] or row["group"] is None or figure_of(row) in in_a_group or sums_up:
            own[row["metric"]].append(row)
    found = []
    for name, its in own.items():
        defined = definitions(name)
        edges = cards.outer_edges(defined)
        each = [Difference(row, defined[0], edges) for row in its]
        changed = [x for x in each if x.changed]
        changed.sort(key=lambda x: (x.is_detail, x.group is not None, -x.strength))
        unused = {x.kind for x in each if x.says_nothing} - {None}
        held = [x for x in each if not (x.changed or x.says_nothing or x.kind in unused)]
        held.sort(key=lambda x: x.is_detail)
        steady, groups = ([x for x in held if (x.group is None) == y] for y in (True, False))
        found.append(MetricDifferences(defined[0], changed, steady, groups))
    return sorted(found, key=lambda x: -max((each.strength for each in x.changed), default=0))


def marked_rows(metric: Document) -> Iterator[Document]:
    """A metric's marked changes from the range before, as rows of a comparison.

    A mean comes too where a share beside it has a mark, to tell which way a number went.
    """
    for results in metric, *metric.get("groups", ()):
        entries = [(None, *x) for x in each_entry(results | {"kinds": []})]
        for each in results.get("kinds", ()):
            entries += [(each["kind"], key, each[key]) for key in ("count", "mean") if each[key]]
        moved = any(figures.is_marked(x) and "share" in x for _, key, x in entries if key != "size")
        for kind, key, entry in entries:
            sums_up = moved and (kind, key) == (None, "mean") and "change" in entry
            if sums_up or (figures.is_marked(entry) and key != "size"):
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
                    "changed": figures.is_marked(entry),
                }
