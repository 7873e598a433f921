"""How a survey's figures differ between two ranges, and which differences pass the noise."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

from hushcount.device.protocol.survey import SurveyTask
from hushcount.frequency.variance import Z_95
from hushcount.survey.results import Entry, each_entry

FALSE_MARKS = 0.05
"""The chance that a comparison in which nothing has changed has any mark at all."""

_OF_EDGES = {"other", "below", "above", "mean", "quantile"}
_REDEFINED = "The versions define this differently, so some figures are not compared."


class _Figure(NamedTuple):
    entry: Entry
    estimate: float
    turnover: float
    """The variance that comes of other clients being active, which is no change in the app."""


def add_changes(
    shown: Sequence[Entry],
    now: Sequence[Entry],
    before: Sequence[Entry],
    tasks: Sequence[SurveyTask],
    unseen: int = 0,
) -> int:
    """Give `shown` the changes between two lists of unbiased results. Returns how many it tested.

    `tasks` are the versions behind both, and `unseen` figures were passed over to pick these.
    """
    earlier, pairs = {metric["name"]: metric for metric in before}, []
    for target, metric in zip(shown, now, strict=True):
        if not (old := earlier.get(metric["name"])) or old["type"] != metric["type"]:
            continue
        ours, theirs = dict(_figures(metric)), dict(_figures(old))
        targets = ours if target is metric else dict(_figures(target))
        shared = [key for key in ours if key in theirs and key in targets]
        alike = _Alike(metric["name"], tasks)
        kinds = {key for key in {key[:2] for key in shared} if alike.covers(*key)}
        fair = [key for key in shared if key[:2] in kinds]
        target["notes"] += [_REDEFINED] * (len(fair) < len(shared))
        pairs += [(targets[key].entry, ours[key], theirs[key]) for key in fair]
    tested = unseen + sum("q" not in entry for entry, _, _ in pairs)
    bar = NormalDist().inv_cdf(1 - FALSE_MARKS / 2 / max(tested, 1))
    for entry, new, was in pairs:
        entry["change"] = _shift(new, was) if "q" in entry else _change(new, was, bar)
    return tested


def has_mark(metric: Entry) -> bool:
    return any(
        entry.get("change", {}).get("mark")
        for results in (metric, *metric.get("groups", ()))
        for _, entry in each_entry(results)
    )


def _change(now: _Figure, before: _Figure, bar: float) -> Entry:
    gap = now.estimate - before.estimate
    new, old, turnover = now.entry, before.entry, now.turnover + before.turnover
    # A rare share's interval is skewed, so each side has its own error, as in Newcombe's method.
    down = math.hypot(now.estimate - new["low"], old["high"] - before.estimate) / Z_95
    up = math.hypot(new["high"] - now.estimate, before.estimate - old["low"]) / Z_95
    down, up = math.sqrt(down**2 + turnover), math.sqrt(up**2 + turnover)
    variance = new["std_error"] ** 2 + old["std_error"] ** 2 + turnover
    return {
        "before": before.estimate,
        "estimate": gap,
        "std_error": math.sqrt(variance),
        "low": gap - Z_95 * down,
        "high": gap + Z_95 * up,
        "mark": "rising" if gap > bar * down else "falling" if gap < -bar * up else None,
    }


def _shift(now: _Figure, before: _Figure) -> Entry:
    """A quantile's interval runs from edge to edge, and has no error to test by."""
    return {
        "before": before.estimate,
        "estimate": now.estimate - before.estimate,
        "std_error": None,
        "low": now.entry["low"] - before.entry["high"],
        "high": now.entry["high"] - before.entry["low"],
        "mark": None,
    }


def _figures(metric: Entry) -> Iterator[tuple[tuple[str | None, str, object, object], _Figure]]:
    """What is known, by the group's kind, the figure's kind, the group and the figure."""
    for results in metric, *metric.get("groups", ()):
        size = 1 if results is metric else _unit(results["size"]["share"])
        of, group = results.get("kind"), results.get("group")
        for kind, entry in each_entry(results):
            if not (entry["reports"] and entry.get("known", True)):
                continue
            if "share" in entry:
                name, estimate = entry["value"], entry["share"]
                spread = estimate * (1 - estimate) if 0 < estimate < 1 else 0
            else:
                name, estimate = entry.get("q"), entry["estimate"]
                spread = _spread(results, estimate) if kind == "mean" else 0
            clients = max(1, entry["reports"] * (1 if kind == "size" else size))
            yield (of, kind, group, name), _Figure(entry, estimate, spread / clients)


def _spread(results: Entry, mean: float) -> float:
    """The variance of a number among its clients, over the share of all who have one."""
    bins = [((x["from"] + x["to"]) / 2, _unit(x["share"])) for x in results["values"]]
    valued = max(sum(share for _, share in bins), 1e-6)
    return float(sum(share * (x - mean) ** 2 for x, share in bins) / valued**2)


def _unit(share: float) -> float:
    return min(max(share, 0), 1)


class _Alike:
    """Which of a metric's figures mean the same in all versions. A new value shrinks other."""

    def __init__(self, name: str, tasks: Sequence[SurveyTask]) -> None:
        held = [task._by_name for task in tasks if name in task._by_name]
        self._own = _differences(held, name)
        by = {metrics[name].by for metrics in held} - {None}
        self._groups = {"type"} if len(by) > 1 else set()
        for group in by:
            self._groups |= _differences([x for x in held if x[name].by == group], str(group))

    def covers(self, group: str | None, kind: str) -> bool:
        return _unmoved(self._own, kind) and (group is None or _unmoved(self._groups, group))


def _differences(versions: Sequence[Mapping[str, object]], name: str) -> set[str]:
    def trait(metric: object, key: str) -> object:
        value = getattr(metric, key, None)
        return frozenset(value) if isinstance(value, tuple) else value

    keys = "type", "fallback", "max", "max_bytes", "reset", "values", "bounds"
    return {key for key in keys if len({trait(x[name], key) for x in versions}) > 1}


def _unmoved(differences: set[str], kind: str) -> bool:
    harmless = {"values"} if kind != "other" else set()
    return differences <= harmless | ({"bounds"} if kind not in _OF_EDGES else set())
