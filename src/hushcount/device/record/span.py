"""The rule for runs: what the runs between two turns leave, and what the second turn takes.

A run is the life of one `Telemetry` in one process. Each draws a priority for each span, and a
metric keeps the value of the highest run that recorded it. So every run is as likely to be reported
as any other, and what is kept does not grow with their number.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..protocol.metrics import Below, Event, Metric, Value
from ..protocol.survey import Part, group_givers
from .changes import Change

_PRIORITIES = 2**32


class Draw(NamedTuple):
    """What the next turn would take of a metric."""

    value: Value
    priority: int
    """That of the run which gave it, by which that run knows it again."""
    group: Value | None
    """The value of the metric's `by` that goes with it."""
    summed: bool
    """Whether any run has added to it, which makes it the total of them all."""


class Kept(NamedTuple):
    latest: Value
    draw: Draw | None = None
    """None for a standing value, which no run has recorded in this span."""


class Gathered(NamedTuple):
    """What a turn reports."""

    values: Mapping[str, Value]
    groups: Mapping[str, Value | None] = {}
    """By the name of each metric with a `by` that a run recorded: its own group, None for unset."""
    release: str | None = None

    def asked_of(self, parts: Sequence[Part]) -> dict[str, Value | None]:
        """The values for a question of these parts, which has just one cell for each group."""
        values = {part.metric.name: self.values.get(part.metric.name) for part in parts}
        for by, giver in group_givers(parts).items():
            if giver.name in self.groups:
                values[by] = self.groups[giver.name]
        return values


class Run:
    """What a run remembers for itself. None of it is lost to others if the run is killed."""

    __slots__ = "groups", "priority", "release", "span"

    def __init__(
        self,
        release: str | None = None,
        groups: Mapping[str, Value] | None = None,
        span: int | None = None,
        priority: int = 0,
    ) -> None:
        self.release, self.priority = release, priority
        self.groups = dict(groups or {})
        """Its own last value of each metric that a `by` can name."""
        self.span = span
        """The number of the span that `priority` was drawn for."""


class Span:
    """All that an install keeps for its next turn. `metrics` are by name."""

    __slots__ = "kept", "metrics", "number", "release"

    def __init__(
        self, metrics: Mapping[str, Metric], number: int = 0, release: str | None = None
    ) -> None:
        self.metrics, self.number = metrics, number
        self.kept: dict[str, Kept] = {}
        self.release = release
        """That of the last turn, for as long as every run since has had it too."""

    def join(self, run: Run) -> None:
        """Note a run. Call it only at moments that no value decides, such as the run's start."""
        if not self.admits(run):
            self.release = None

    def admits(self, run: Run) -> bool:
        """Whether the run's values may be saved. If not, they wait until it has joined.

        That is for a run which began before another release took the last turn. Saved at once, its
        values would count against that release, or else show in the name that there were some.
        """
        return self.release is None or self.release == run.release

    def save(self, run: Run, changes: Mapping[str, Change], below: Below) -> None:
        """Take in a run's calls, each metric's folded into one change. It may save many times."""
        metrics, kept = self.metrics, self.kept
        if run.span != self.number:
            run.span, run.priority = self.number, below(_PRIORITIES)
            if run.groups:
                run.groups = {x: v for x, v in run.groups.items() if not metrics[x].reset}
        # Groups first, so that the order of a run's calls does not matter.
        for name, change in changes.items():
            if change.clears:
                self._clear(name, run)
            if metrics[name].can_group and change.value is not None:
                run.groups[name] = change.value
                self._regroup(name, change.value, run.priority)
        for name, change in changes.items():
            if change.value is not None:
                metric, group = metrics[name], None
                # If it is gone, another run has cleared it, and this one must not bring it back.
                if (by := metric.by) is not None:
                    if by in kept:
                        group = run.groups.get(by, kept[by].latest)
                    elif by in changes:
                        group = run.groups.get(by)
                kept[name] = _after(metric, kept.get(name), change, run.priority, group, below)

    def gather(self) -> Gathered:
        """A standing value still holds, so it takes the present group, and has none of its own."""
        values, groups = {}, {}
        for name, (latest, draw) in self.kept.items():
            values[name] = draw.value if draw else latest
            if draw and self.metrics[name].by is not None:
                groups[name] = draw.group
        return Gathered(values, groups, self.release)

    def end(self, run: Run) -> None:
        """The run has taken a turn. Every metric with `reset` is unset, asked or not."""
        metrics = self.metrics
        self.kept = {x: Kept(kept.latest) for x, kept in self.kept.items() if not metrics[x].reset}
        self.number, self.release = self.number + 1, run.release

    def _clear(self, name: str, run: Run) -> None:
        self.kept.pop(name, None)
        run.groups.pop(name, None)
        self._regroup(name, None, None)

    def _regroup(self, by: str, group: Value | None, priority: int | None) -> None:
        """Change the group beside the values of one run, or of all."""
        for name, (latest, draw) in self.kept.items():
            if draw and self.metrics[name].by == by and priority in (None, draw.priority):
                self.kept[name] = Kept(latest, draw._replace(group=group))


def _after(
    metric: Metric,
    kept: Kept | None,
    change: Change,
    priority: int,
    group: Value | None,
    below: Below,
) -> Kept:
    value: Any = change.value
    if kept is None:
        return Kept(value, Draw(value, priority, group, change.sums))
    earlier: Any = kept.latest
    draw = kept.draw
    if type(metric) is Event:
        drawn = below(earlier.count + value.count)
        ours, value = drawn >= earlier.count, metric.merged(earlier, value, lambda _: drawn)
    elif change.adds:
        ours = not (draw and draw.summed and draw.priority > priority)
        value = metric.plus(earlier, value)
    elif draw and not (draw.summed or change.sums) and draw.priority > priority:
        return Kept(value, draw)
    else:
        ours = True
    summed = change.sums or bool(draw and draw.summed)
    if draw and not ours:
        priority, group = draw.priority, draw.group
    return Kept(value, Draw(value, priority, group, summed))
