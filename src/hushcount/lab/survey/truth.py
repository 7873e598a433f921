"""What a survey's figures would be with every client's exact values, and how near its runs come."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.metrics import Event
from hushcount.frequency.variance import Floats
from hushcount.survey.clients import Clients, Column, Integers
from hushcount.survey.estimate.results import each_entry, limits_of
from hushcount.survey.shares.ratios import UNSET, Label
from hushcount.survey.types.table import TYPES, type_of

Document = dict[str, Any]

_KINDS = (
    *dict.fromkeys(x.scored_as for x in TYPES.values()),
    "means",
    "quantiles",
    "counts",
    "groups",
)
_KIND_OF = {
    "mean": "means",
    "kind_mean": "means",
    "quantile": "quantiles",
    "count": "counts",
    "kind_count": "counts",
}


@dataclass(frozen=True, eq=False)
class Held:
    """One metric's true values, each with the `group` that came with it if the metric has `by`.

    Each is a client's, unless `owners` says whose they are and `weights` how much of its client
    each stands for. An event's `counts` are then those of the owners.
    """

    column: Column
    group: Column | None = None
    owners: Integers | None = None
    weights: Floats | None = None
    counts: Integers | None = None

    @cached_property
    def towards(self) -> tuple[Integers, list[frozenset[Any]]]:
        """For each of the column's values, its place in a list of the shares that one can be in."""
        metric, known = self.column.metric, dict[frozenset[Any], int]()
        kind = type_of(metric)
        values = (metric.fallback if x is None else x for x in self.column.values)
        keys = (frozenset({UNSET} if x is None else kind.counts_towards(x)) for x in values)
        return np.array([known.setdefault(x, len(known)) for x in keys], np.int64), list(known)

    @cached_property
    def kinds(self) -> Integers:
        """The place of each sample's kind among an event's."""
        return _cells(self.column, self.column.metric.divider or 0)

    @cached_property
    def groups(self) -> Integers:
        assert self.group
        return _cells(self.group, 0)


def _cells(column: Column, part: int) -> Integers:
    cells = [column.metric.cell(part, value, int) for value in column.values]
    return np.array(cells, np.int64)[column.codes]


class Truth:
    """One metric among the values that are `chosen`. A figure of nobody is None."""

    def __init__(self, held: Held, chosen: NDArray[np.bool_], whole: float = 0) -> None:
        self._of, self._chosen = held, chosen
        self._column, self._metric = held.column, held.column.metric
        self._weights = np.ones(chosen.sum()) if held.weights is None else held.weights[chosen]
        codes = self._column.codes[chosen]
        self._counts = np.bincount(codes, self._weights, len(self._column.values))
        self._total, self._whole = float(self._counts.sum()), whole
        self._parts: dict[tuple[str, int], Truth] = {}

    def commonest(self, most: int) -> list[str]:
        # Ties go by name, so that the order of the rows does not matter.
        counted = [(-count, key) for key, count in self._held.items() if isinstance(key, str)]
        return [key for _, key in sorted(counted)[:most]]

    def missed(self, most: int, found: list[str]) -> list[Document]:
        """Those of the commonest items that were not found. A default needs no finding."""
        top = [x for x in self.commonest(most + 1) if x != self._metric.fallback][:most]
        return [{"value": x, "true": self._share(self._held[x])} for x in top if x not in found]

    def fill(self, results: Document, key: str) -> None:
        """Add the truth under `key` to each entry of a metric's results, and of its groups'."""
        for kind, entry in each_entry({**results, "kinds": ()}):
            entry[key] = self._figure(kind, entry)
        for at, kind in enumerate(results.get("kinds") or ()):
            own = self._part("kinds", at)
            kind["count"][key] = self._share(own.events)
            if kind["mean"]:
                kind["mean"][key] = own.mean
        for at, group in enumerate(results.get("groups") or ()):
            self._part("groups", at).fill(group, key)

    @cached_property
    def events(self) -> float:
        """How many happened in all. No report counts more than `max`, so nor does this."""
        assert isinstance(self._metric, Event)
        held = self._of
        counts = self._column.counts[self._column.codes] if held.counts is None else held.counts
        return float(np.minimum(counts[self._chosen], self._metric.max) @ self._weights)

    @cached_property
    def mean(self) -> float | None:
        values, counts = self._numbers
        with np.errstate(invalid="ignore"):
            return _finite(values @ (counts / counts.sum())) if len(values) else None

    def _figure(self, kind: str, entry: Document) -> float | None:
        if kind == "mean":
            return self.mean
        if kind == "quantile":
            return self._quantile(entry["q"])
        if kind == "size":
            return self._total / self._whole if self._whole else None
        if kind == "count":
            return self._share(self.events)
        return self._share(self._held[entry["value"] if kind == "value" else Label(kind, kind)])

    def _part(self, by: str, cell: int) -> "Truth":
        if (by, cell) not in self._parts:
            cells = self._of.kinds if by == "kinds" else self._of.groups
            self._parts[by, cell] = Truth(self._of, self._chosen & (cells == cell), self._total)
        return self._parts[by, cell]

    @cached_property
    def _held(self) -> Counter[Any]:
        held: Counter[Any] = Counter()
        places, shares = self._of.towards
        counts = np.bincount(places, self._counts, len(shares))
        for at in np.flatnonzero(counts).tolist():
            held.update(dict.fromkeys(shares[at], float(counts[at])))
        return held

    @cached_property
    def _numbers(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The values in order, and how many clients have each."""
        numbers = self._column.numbers
        codes = np.flatnonzero((self._counts > 0) & ~np.isnan(numbers))
        codes = codes[np.argsort(numbers[codes])]
        return numbers[codes], self._counts[codes]

    def _quantile(self, q: float) -> float | None:
        values, counts = self._numbers
        if not len(values):
            return None
        ends = np.cumsum(counts)
        return _finite(values[np.searchsorted(ends, q * ends[-1])])

    def _share(self, count: float) -> float | None:
        return count / self._total if self._total else None


class SurveyTruth:
    """Every metric of the clients that are `chosen`, or of all, whole and by group."""

    def __init__(
        self, clients: Clients | Mapping[str, Held], chosen: NDArray[np.bool_] | None = None
    ) -> None:
        held = held_by(clients) if isinstance(clients, Clients) else clients
        self.metrics = {name: Truth(each, _rows(each, chosen)) for name, each in held.items()}

    def fill(self, document: Document, key: str = "true") -> None:
        """Add the truth under `key` to each entry of the document of `estimate`."""
        for results in document["metrics"]:
            self.metrics[results["name"]].fill(results, key)


def held_by(clients: Clients) -> dict[str, Held]:
    return {
        name: Held(column, clients.group_of(column.metric) if column.metric.by else None)
        for name, column in clients.columns.items()
    }


def _rows(held: Held, chosen: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
    if chosen is None:
        return np.ones(len(held.column.codes), bool)
    return chosen if held.owners is None else chosen[held.owners]


def _finite(figure: float) -> float | None:
    """A client's value may be infinite, and JSON has no word for that."""
    return float(figure) if np.isfinite(figure) else None


class Scores:
    """A figure with no truth, or with no estimate, is left out."""

    def __init__(self) -> None:
        self._errors: defaultdict[str, list[float]] = defaultdict(list)
        self._intervals: Counter[tuple[str, str, bool]] = Counter()

    def add(self, document: Document) -> None:
        """Score one run's document, whose entries have `true`."""
        for metric in document["metrics"]:
            name, own = metric["name"], TYPES[metric["type"]].scored_as
            known = [x for x in metric["values"] if x.get("known", True) and x["true"] is not None]
            if known:
                self._errors[name].append(fmean((x["share"] - x["true"]) ** 2 for x in known))
            for key, entry in each_entry(metric):
                kind = own if key == "value" else _KIND_OF.get(key, "shares")
                self._interval(name, kind, entry)
            for group in metric.get("groups") or ():
                for key, entry in each_entry(group):
                    self._interval(name, "quantiles" if key == "quantile" else "groups", entry)

    @property
    def mse(self) -> float | None:
        return fmean(map(fmean, self._errors.values())) if self._errors else None

    @property
    def coverage(self) -> float | None:
        return self._coverage(lambda *_: True)

    @property
    def coverage_by_kind(self) -> dict[str, float]:
        found = {kind: self._of_kind(kind) for kind in _KINDS}
        return {kind: share for kind, share in found.items() if share is not None}

    def of(self, name: str) -> dict[str, float | None]:
        errors = self._errors.get(name)
        return {
            "mse": fmean(errors) if errors else None,
            "coverage": self._coverage(lambda metric, _: metric == name),
        }

    def _interval(self, name: str, kind: str, entry: Document) -> None:
        true, (low, high) = entry["true"], limits_of(entry)
        if true is not None and entry.get("known", True):
            # An interval that ends on the truth may miss it by a rounding.
            held = low <= true <= high or any(math.isclose(true, end) for end in (low, high))
            self._intervals[name, kind, held] += 1

    def _of_kind(self, wanted: str) -> float | None:
        return self._coverage(lambda _, kind: kind == wanted)

    def _coverage(self, counts: Callable[[str, str], bool]) -> float | None:
        found = [
            (held, n) for (name, kind, held), n in self._intervals.items() if counts(name, kind)
        ]
        return sum(held * n for held, n in found) / sum(n for _, n in found) if found else None
