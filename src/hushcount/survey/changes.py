"""How a survey's figures differ between two ranges, and which differences pass the noise."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

from hushcount.device.protocol.metrics import Event, Metric
from hushcount.device.protocol.survey import SurveyTask
from hushcount.frequency.variance import Z_95
from hushcount.survey.estimate.results import Entry, each_entry
from hushcount.survey.shares.stacks import labels_of
from hushcount.survey.types.number import same_unit
from hushcount.survey.types.table import type_of

FALSE_MARKS = 0.05
"""The chance that a comparison in which nothing has changed has any mark at all."""

_OF_EDGES = {"other", "below", "above", "mean", "quantile"}
_REDEFINED = "This metric's definition changed, so some figures are not compared."


class Place(NamedTuple):
    """Where a figure is in a metric's results."""

    group_kind: str | None
    group: str | None
    kind: str
    name: object
    """A share's value, or a quantile's level."""
    event_kind: str | None = None
    listed: bool = True
    """False for the kind that stands for all those that an event does not list."""


class Figure(NamedTuple):
    entry: Entry
    estimate: float
    turnover: float
    """The variance that comes of other clients being active, which is no change in the app."""


class _Pair(NamedTuple):
    metric: str
    place: Place
    now: Figure
    before: Figure


def add_changes(
    shown: Sequence[Entry],
    now: Sequence[Entry],
    before: Sequence[Entry],
    tasks: Sequence[SurveyTask],
    among: int | None = None,
    items: Mapping[str, int] | None = None,
) -> int:
    """Give `shown` the changes between two lists of unbiased results. Returns how many it tested.

    `tasks` are the versions behind both. Marks are corrected for `among` metrics, or else for those
    of `now`. `items` says how many items each text metric's were picked from. A mark thus does not
    depend on which other metrics, groups or items were worked out.
    """
    targets = {metric["name"]: dict(_entries(metric)) for metric in shown}
    pairs, unlike = _pairs(now, before, tasks)
    pairs = [pair for pair in pairs if pair.place in targets[pair.metric]]
    for metric in shown:
        metric["notes"] += [_REDEFINED] * (metric["name"] in unlike)
    tested = [pair for pair in pairs if pair.place.kind != "quantile"]
    items = items or {}
    bars = _own_bars(tested, tasks, among or len(now), items)
    for pair, bar in zip(tested, bars, strict=True):
        targets[pair.metric][pair.place]["change"] = _change(pair.now, pair.before, bar)
    for name, place, new, was in pairs:
        if place.kind == "quantile":
            targets[name][place]["change"] = _shift(new, was)
    shown_items = Counter(x.metric for x in tested if x.place[:3] == (None, None, "value"))
    return len(tested) + sum(
        max(items[name] - count, 0) for name, count in shown_items.items() if name in items
    )


def differences(
    a: Sequence[Entry], b: Sequence[Entry], tasks: Sequence[SurveyTask], unseen: int = 0
) -> list[Entry]:
    """Each share, mean and count that two lists of unbiased results know, and `b` less `a`.

    `tasks` are the versions behind both, and `unseen` figures were passed over to pick these. A
    group's size is left to its own metric.
    """
    return without_sides(compared(a, b, tasks, unseen)[0])


def without_sides(rows: Sequence[Entry]) -> list[Entry]:
    """The rows of `compared` in their documented form."""
    return [{key: value for key, value in row.items() if key != "sides"} for row in rows]


def compared(
    a: Sequence[Entry], b: Sequence[Entry], tasks: Sequence[SurveyTask], unseen: int = 0
) -> tuple[list[Entry], list[str]]:
    """The `differences`, and the metrics with figures left out as they do not mean the same.

    Each row also has `sides`, with the noise of `a` and of `b` alone.
    """
    pairs, unlike = _pairs(b, a, tasks)
    pairs = [x for x in pairs if x.place.kind not in ("quantile", "size")]
    rows = []
    for (name, place, new, was), bar in zip(pairs, _bars(pairs, unseen), strict=True):
        change = _change(new, was, bar)
        rows.append(
            {
                "metric": name,
                "group": place.group,
                "kind": place.event_kind,
                "figure": place.kind if place.name is None else place.name,
                "is_share": place.name is not None,
                "a": was.estimate,
                "b": new.estimate,
                "difference": change["estimate"],
                **{key: change[key] for key in ("std_error", "low", "high")},
                "changed": change["mark"] is not None,
                "sides": {
                    side: {key: its.entry[key] for key in ("std_error", "low", "high")}
                    for side, its in (("a", was), ("b", new))
                },
            }
        )
    return rows, sorted(unlike)


def _pairs(
    now: Sequence[Entry], before: Sequence[Entry], tasks: Sequence[SurveyTask]
) -> tuple[list[_Pair], set[str]]:
    """The figures that mean the same on both sides, and the metrics that have others too."""
    earlier, pairs, unlike = {metric["name"]: metric for metric in before}, [], set()
    for metric in now:
        if not (old := earlier.get(name := metric["name"])):
            continue
        if old["type"] != metric["type"] or not same_unit(old.get("unit"), metric.get("unit")):
            unlike.add(name)
            continue
        theirs, alike = dict(figures_of(old)), Alike(name, tasks)
        for place, figure in figures_of(metric):
            if place in theirs and alike.covers(place):
                pairs.append(_Pair(name, place, figure, theirs[place]))
            elif place in theirs:
                unlike.add(name)
    return pairs, unlike


def _bars(pairs: Sequence[_Pair], unseen: int) -> list[float]:
    """How many of its errors each difference must pass, by Bonferroni's bound with weights.

    Every figure has an equal part of `FALSE_MARKS`, but the bins of one histogram share one.
    Otherwise they would use up most of it, and hide a change in the mean that sums them up.
    """
    tests = [*map(_test_of, pairs)]
    sizes = Counter(tests)
    each = FALSE_MARKS / 2 / max(len(sizes) + unseen, 1)
    bars = {size: -NormalDist().inv_cdf(each / size) for size in {*sizes.values()}}
    return [bars[sizes[test]] for test in tests]


def _own_bars(
    pairs: Sequence[_Pair], tasks: Sequence[SurveyTask], among: int, items: Mapping[str, int]
) -> list[float]:
    """Like `_bars`, but each metric has an equal part, and one with a `by` gives its groups half.

    All the groups that it defines share that half, whether they are worked out or not.
    """

    @cache
    def groups_in(name: str) -> int:
        own = ((task, task.by_name[name].by) for task in tasks if name in task.by_name)
        by = {task.by_name[by] for task, by in own if by}
        return max((len(labels_of(metric)) for metric in by), default=0)

    tests, wholes = [*map(_test_of, pairs)], [(x.metric, *x.place[:2]) for x in pairs]
    sizes, bars = Counter(tests), []
    counted = {
        test: whole
        for test, whole, pair in zip(tests, wholes, pairs, strict=True)
        if not (pair.metric in items and pair.place.kind == "value")
    }
    counts = Counter(counted.values())
    for test, whole, (name, place, _, _) in zip(tests, wholes, pairs, strict=True):
        parts = among * (counts[whole] + (max(items[name], 1) if name in items else 0))
        if groups := groups_in(name):
            parts *= 2 if place.group_kind is None else 2 * groups
        bars.append(-NormalDist().inv_cdf(FALSE_MARKS / 2 / parts / sizes[test]))
    return bars


def _test_of(pair: _Pair) -> object:
    is_bin = "from" in pair.now.entry
    return pair.metric, (pair.place.group_kind, pair.place.group) if is_bin else pair.place


def has_mark(metric: Entry) -> bool:
    return any(
        entry.get("change", {}).get("mark")
        for results in (metric, *metric.get("groups", ()))
        for _, entry in each_entry(results)
    )


def _change(now: Figure, before: Figure, bar: float) -> Entry:
    gap = now.estimate - before.estimate
    turnover = now.turnover + before.turnover
    # A rare share's interval is skewed, so each side has its own error, as in Newcombe's method.
    down = math.sqrt(_error(now, "low") ** 2 + _error(before, "high") ** 2 + turnover)
    up = math.sqrt(_error(now, "high") ** 2 + _error(before, "low") ** 2 + turnover)
    new, old = now.entry, before.entry
    return {
        "before": before.estimate,
        "estimate": gap,
        "std_error": math.sqrt(new["std_error"] ** 2 + old["std_error"] ** 2 + turnover),
        "low": None if None in (new["low"], old["high"]) else gap - Z_95 * down,
        "high": None if None in (new["high"], old["low"]) else gap + Z_95 * up,
        "mark": "rising" if gap > bar * down else "falling" if gap < -bar * up else None,
    }


def _error(figure: Figure, side: str) -> float:
    """An open mean is tested as it stands within the edges, where a change is still a change."""
    sides = (side,) if figure.entry[side] is not None else ("low", "high")
    limits = (figure.entry[x] for x in sides if figure.entry[x] is not None)
    far = max((abs(limit - figure.estimate) for limit in limits), default=0)
    return float(max(far / Z_95, figure.entry["std_error"]))


def _shift(now: Figure, before: Figure) -> Entry:
    """A quantile's interval runs from edge to edge, and has no error to test by."""
    new, old = now.entry, before.entry
    return {
        "before": before.estimate,
        "estimate": now.estimate - before.estimate,
        "std_error": None,
        "low": None if None in (new["low"], old["high"]) else new["low"] - old["high"],
        "high": None if None in (new["high"], old["low"]) else new["high"] - old["low"],
        "mark": None,
    }


def _entries(metric: Entry) -> Iterator[tuple[Place, Entry]]:
    return ((place, entry) for place, entry, _ in _known(metric))


def _known(metric: Entry) -> Iterator[tuple[Place, Entry, float]]:
    """Each entry that is known, with the share of all clients that it is an average over."""
    for results in metric, *metric.get("groups", ()):
        of, group = results.get("kind"), results.get("group")
        size = 1 if results is metric else _unit(results["size"]["share"])
        found = []
        for kind, entry in each_entry(results | {"kinds": []}):
            name = entry["value"] if "share" in entry else entry.get("q")
            part = 1 if kind == "size" else size * _valued(results) if kind == "mean" else size
            found.append((Place(of, group, kind, name), entry, part))
        for each in results.get("kinds", ()):
            place = Place(of, group, "count", None, each["kind"], each["listed"])
            found.append((place, each["count"], size))
            found.append((place._replace(kind="mean"), each["mean"], size * each["share"]))
        yield from (x for x in found if x[1] and x[1]["reports"] and x[1].get("known", True))


def figures_of(metric: Entry) -> Iterator[tuple[Place, Figure]]:
    # The same people answer on many days, so more days do not average out who they are.
    worth = metric["clients"] / max(metric["reports"], 1)
    for place, entry, part in _known(metric):
        if "share" in entry:
            estimate = entry["share"]
            spread = estimate * (1 - estimate) if 0 < estimate < 1 else 0
        else:
            estimate, spread = entry["estimate"], entry.get("std_dev", 0) ** 2
        yield place, Figure(entry, estimate, spread / max(1, worth * entry["reports"] * part))


def _valued(results: Entry) -> float:
    """The share of the clients that have a number."""
    return 1 - _unit(results["unset"]["share"]) if results["unset"] else 1


def _unit(share: float) -> float:
    return min(max(share, 0), 1)


class Alike:
    """Which of a metric's figures mean the same in all versions.

    A value that only some list counts as other in the rest, so a rollout alone moves them both.
    """

    def __init__(self, name: str, tasks: Sequence[SurveyTask]) -> None:
        held = [task.by_name for task in tasks if name in task.by_name]
        self._own = _Definitions([metrics[name] for metrics in held])
        by = {metrics[name].by for metrics in held} - {None}
        self._one_by = len(by) < 2
        self._groups = _Definitions([x[group] for x in held if (group := x[name].by)])

    def covers(self, place: Place) -> bool:
        if place.group_kind is None:
            return self._own.agree(place)
        if place.kind == "size":
            return self._one_by and self._groups.list_alike(place.group_kind, place.group)
        grouped_alike = self._one_by and self._groups.list_alike(place.group_kind, None)
        return grouped_alike and self._own.agree(place)


class _Definitions:
    """What the versions of one metric differ in."""

    def __init__(self, metrics: Sequence[Metric]) -> None:
        terms = [type_of(metric).definition for metric in metrics]
        self._differ = {key for x in terms for key in x if x[key] != terms[0].get(key)}
        lists = [set(x.listed) for x in metrics] or [set()]
        self._partly_listed = set.union(*lists) - set.intersection(*lists)
        self._of_event = all(isinstance(metric, Event) for metric in metrics)

    def agree(self, place: Place) -> bool:
        harmless = set() if place.kind in _OF_EDGES else {"edges"}
        if not self._of_event:
            return self._differ <= harmless and not self._moved(place.kind, place.name)
        # An event lists its kinds, and its max clips nothing but counts.
        harmless |= set() if place.kind == "count" else {"max"}
        moved = self._moved("value" if place.listed else "other", place.event_kind)
        return self._differ <= harmless and not moved

    def list_alike(self, kind: str, value: object) -> bool:
        """For the groups of a `by`."""
        return not (self._differ or self._moved(kind, value))

    def _moved(self, kind: str, value: object) -> bool:
        return bool(self._partly_listed) and (kind == "other" or value in self._partly_listed)
