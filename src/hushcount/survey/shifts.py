"""When a metric's figures shifted, from its results in each of many periods."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hushcount.device.protocol.metrics import Boolean
from hushcount.device.protocol.releases import release_order
from hushcount.device.protocol.survey import SurveyTask
from hushcount.frequency.variance import Floats
from hushcount.survey.changes import FALSE_MARKS, Alike, Figure, Place, figures_of
from hushcount.survey.estimate.results import Entry
from hushcount.survey.ramps import Ramp, Series, ramps_of

_DAY, _HOUR = 86_400, 3600
_FEWEST_POINTS = 3
_SETTLING = 2 * _DAY
"""How long the installs that were there at the start take to send their first reports."""
_SPREADING = 0.1
"""The share of users that a release must gain during a shift to be named."""


class Period(NamedTuple):
    """A metric's unbiased results over some windows."""

    reports: Mapping[int, int]
    """In each window."""
    tasks: Sequence[SurveyTask]
    """The versions that sent them, newest first."""
    results: Entry


def settled_from(task: SurveyTask, first: int) -> int:
    """The first window to search, of a metric that was first reported in the window `first`.

    Until then most reports are an install's first, which may hold a single run. So counts, sums
    and whatever is reset start low in every deployment.
    """
    return first + task.every + _SETTLING // task.window_seconds


def shifts_of(periods: Sequence[Period], unseen: int = 0, first: int | None = None) -> list[Entry]:
    """The clearest first. `periods` are oldest first, and do not overlap.

    With nothing changed, at most about one call in twenty gives any. `unseen` figures were passed
    over to pick these. `first` is the metric's first window, if that is before the periods.
    The analyzer's OpenAPI document explains the keys.
    """
    if periods:
        first = min(periods[0].reports) if first is None else first
        settled = settled_from(periods[-1].tasks[0], first)
        periods = [x for x in periods if min(x.reports) >= settled]
    if not (tested := dict(_tested(periods))):
        return []
    times = np.array([np.average([*x.reports], weights=[*x.reports.values()]) for x in periods])
    rhythm, chance, shifts = _rhythm(periods), FALSE_MARKS / (len(tested) + unseen), []
    for place, figures in tested.items():
        rows, own = list(figures), [periods[at] for at in figures]
        values = np.array([x.estimate for x in figures.values()])
        lasting = np.array([x.turnover for x in figures.values()])
        noise = _noise(own, list(figures.values())) + lasting / [len(x.reports) for x in own]
        series = Series(times[rows], values, noise, lasting, rhythm[rows])
        shifts += [_shift(place, x, own) for x in ramps_of(series, chance)]
    return sorted(shifts, key=lambda x: -abs(x["after"] - x["before"]) / x["std_error"])


def release_behind(
    shift: Entry, shares: Mapping[int, Mapping[str, float]], began: Mapping[str, int]
) -> Entry:
    """The release that won the most users during a shift, if it won many.

    `shares` has each release's share of the users by window, and `began` its first window.
    """
    first, last = shift["earliest"], shift["latest"]
    was = shares.get(max((x for x in shares if x < first), default=min(shares, default=0)), {})
    gains = defaultdict[str, float](float)
    for window in (x for x in shares if first <= x <= last):
        for release in shares[window].keys() & began.keys():
            gains[release] = max(gains[release], shares[window][release] - was.get(release, 0))
    likely = [release for release, gain in gains.items() if gain >= _SPREADING]
    best = max(likely, key=lambda x: (gains[x], release_order(x)), default=None)
    return {"release": best, "release_began": best is not None and first <= began[best] <= last}


def _tested(periods: Sequence[Period]) -> Iterator[tuple[Place, dict[int, Figure]]]:
    """Each figure by the number of its period, since the versions last changed what it means."""
    if not periods:
        return
    name, is_flag = periods[-1].results["name"], periods[-1].results["type"] == Boolean.type
    found = defaultdict[Place, dict[int, Figure]](dict)
    defining: dict[object, SurveyTask] = {}
    alike, comparable = Alike(name, []), dict[Place, bool]()
    for at, period in reversed(list(enumerate(periods))):
        before = len(defining)
        for task in period.tasks:
            metric = task.by_name[name]
            defining.setdefault((metric, metric.by and task.by_name[metric.by]), task)
        if len(defining) > before:
            alike, comparable = Alike(name, list(defining.values())), {}
        for place, figure in figures_of(_summed_up(period.results)):
            mirrored = is_flag and place.name == "false" and not period.results["unset"]
            # A group's size is for its own metric to tell.
            if mirrored or place.kind == "size" or not figure.entry["std_error"]:
                continue
            if place not in comparable:
                comparable[place] = alike.covers(place)
            if comparable[place]:
                found[place][at] = figure
    for place, figures in found.items():
        if len(figures) >= _FEWEST_POINTS:
            yield place, dict(reversed(figures.items()))


def _summed_up(results: Entry) -> Entry:
    """Without bins and quantiles, for which the mean and the shares past the edges speak."""
    if "quantiles" not in results:
        return results
    groups = [_summed_up(group) for group in results.get("groups", ())]
    return results | {"values": [], "quantiles": [], "other": None, "groups": groups}


def _noise(periods: Sequence[Period], figures: Sequence[Figure]) -> Floats:
    """An error is estimated from the same answers as its figure, so a lucky one is not believed."""
    reports = np.array([sum(x.reports.values()) for x in periods])
    each = np.array([x.entry["std_error"] ** 2 for x in figures]) * reports
    near = np.lib.stride_tricks.sliding_window_view(np.pad(each, 2, "reflect"), 5)
    noise: Floats = np.maximum(each, np.median(near, axis=1)) / reports
    return noise


def _rhythm(periods: Sequence[Period]) -> Floats:
    """The part of each period's reports that is from each day of the week, and hour of the day."""
    parts, calendar = np.zeros((len(periods), 7 + 24)), periods[-1].tasks[0].calendar
    for row, period in zip(parts, periods, strict=True):
        for window, reports in period.reports.items():
            start = calendar.start_of(window)
            row[[start // _DAY % 7, 7 + start // _HOUR % 24]] += reports
        row /= sum(period.reports.values())
    if (seconds := periods[-1].tasks[0].window_seconds) > _DAY:
        return parts[:, :0]
    # A part that hardly varies, as among whole weeks, would only use up points.
    varying: Floats = parts[:, np.ptp(parts, axis=0) > (0.02 if seconds < _DAY else 0.08)]
    return varying


def _shift(place: Place, ramp: Ramp, periods: Sequence[Period]) -> Entry:
    since, until = periods[ramp.since].reports, periods[ramp.until].reports
    # A period of many windows can hold the beginning of a shift, and hardly show it.
    earliest, latest = min(since) + 1, max(until)
    is_share = place.name is not None
    before, after = (min(max(x, 0), 1) if is_share else x for x in (ramp.before, ramp.after))
    if place.kind == "count":
        before, after = max(before, 0), max(after, 0)
    return {
        "group": place.group,
        "group_kind": place.group_kind,
        "kind": place.event_kind,
        "figure": place.kind,
        "value": place.name,
        "is_share": is_share,
        "before": before,
        "after": after,
        "std_error": ramp.std_error,
        "direction": "rising" if ramp.after > ramp.before else "falling",
        "window": min(max(int(ramp.middle + 0.5), earliest), latest),
        "earliest": earliest,
        "latest": latest,
        "gradual": ramp.gradual,
    }
