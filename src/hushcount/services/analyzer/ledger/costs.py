"""What the batches of one name can have cost a client that took every turn."""

import itertools
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushcount.device.exact import float_above
from hushcount.device.protocol.task import Task
from hushcount.privacy.accountant import Steps
from hushcount.privacy.guarantee import Guarantee, total, window_epsilon
from hushcount.privacy.loss import dearest
from hushcount.privacy.shuffle import Blanket
from hushcount.privacy.usage import Usage
from hushcount.services.analyzer.core.ranges import Runs
from hushcount.services.analyzer.ledger.rounding import Pile, few, uncovered
from hushcount.services.analyzer.ledger.workings import Workings

_TYPICAL_TILT = np.array([4.0])


class Charged(NamedTuple):
    """A batch as the accountant sees it: one client can have `own` reports among the `valid`.

    If it is `covered`, the random answers of `min_batch` − 1 imagined clients are there as well.
    """

    task: Task
    usage: Usage
    first: int
    last: int
    own: int
    valid: int
    covered: bool = False

    def hidden_among(self, honest: bool) -> int:
        """How many reports each of the client's own is shuffled with, itself included.

        Unless the other clients are `honest` they count for nothing. A batch with no cover has
        nothing but them.
        """
        real = max(0, self.valid - self.own) if honest or not self.covered else 0
        return (real + (self.usage.min_batch - 1) * self.covered) // self.own + 1

    def pile(self, honest: bool) -> Pile:
        usage = self.usage
        assert isinstance(usage.report, Blanket)
        return Pile(self.hidden_among(honest), usage.report, self.own, usage.min_batch)


@dataclass(frozen=True)
class Record:
    """All that one name has cost: its batches, and the runs of windows whose batches are `lost`.

    A lost batch is charged at the minimum batch, as the dearest of the name's `versions`.
    If a restored analyzer has only some of a window's batches, that window is charged as lost.
    """

    batches: list[Charged]
    lost: Runs
    versions: tuple[Usage, ...]
    workings: Workings

    def since(self, window: int) -> "Record":
        lost = [(max(first, window), last) for first, last in self.lost if last >= window]
        batches = [batch for batch in self.batches if batch.last >= window]
        return replace(self, batches=batches, lost=lost)

    @cached_property
    def steps(self) -> Steps:
        """Whatever the other clients do."""
        return self._steps(honest=False)

    @cached_property
    def steps_if_honest(self) -> Steps:
        return self._steps(honest=True)

    def _steps(self, *, honest: bool) -> Steps:
        # Each way of counting turns is a bound, so the cheaper one holds.
        ways = [self._one_of_each(groups, honest) for groups in self._ways]
        steps = min(ways, key=_weight) if len(ways) > 1 else ways[0]
        if self.lost:
            options = [*map(self._at_minimum, undominated(self.versions))]
            _add_dearest(steps, options, self._lost_turns)
        return steps

    def _one_of_each(self, groups: list[list[Charged]], honest: bool) -> Steps:
        """The client is in just one batch of each group."""
        steps: Steps = Counter()
        if isinstance(self.versions[0].report, Blanket):
            choices = Counter(frozenset([x.pile(honest) for x in group]) for group in groups)
            for piles, times in few(choices).items():
                _add_dearest(steps, [*map(self._of_pile, piles)], times)
        else:
            for usages, times in Counter(frozenset(x.usage for x in g) for g in groups).items():
                _add_dearest(steps, [*map(self._at_minimum, usages)], times)
        return steps

    def _of_pile(self, pile: Pile) -> Steps:
        return Counter({self.workings.loss(pile.blanket, pile.size): pile.own})

    def _at_minimum(self, usage: Usage) -> Steps:
        if not isinstance(usage.report, Blanket):
            return usage.steps(1, 1)
        own = usage.reports_per_window
        return self._of_pile(Pile((usage.min_batch - 1) // own + 1, usage.report, own, 0))

    @cached_property
    def _ways(self) -> list[list[list[Charged]]]:
        batches = self._beside_lost
        return _turns(batches) if self.versions[0].survey else [_rivals(batches)]

    @cached_property
    def local(self) -> Guarantee | None:
        if not (turns := [*filter(None, (usage.local(1) for usage in self.versions))]):
            return None
        lost = float_above(Fraction(max(turn.epsilon for turn in turns)) * self._lost_turns)
        if self.versions[0].survey:
            spent = min(map(_turns_cost, self._ways))
        else:
            spent = _windows_cost(self._beside_lost)
        return total([Guarantee(spent, 0), Guarantee(lost, 0)])

    @cached_property
    def chosen(self) -> bool:
        """Whether the terms changed. A new hash seed or key leaves the loss as it was."""
        versions = {batch.task.id: batch for batch in self.batches}.values()
        terms = {
            (x.usage.report, x.usage.every, *(inner.cost for inner in x.task.family[1:]))
            for x in versions
        }
        covers = {batch.usage.min_batch for batch in self.batches if batch.covered}
        unknown = self.versions if self.lost and self.local else ()
        return max(len(terms), len(covers), len(unknown)) > 1

    @cached_property
    def _beside_lost(self) -> list[Charged]:
        """A survey's window costs its dearest batch, and none with cover is above a lost one."""
        if not (starts := [first for first, _ in self.lost]):
            return self.batches

        def paid_for(batch: Charged) -> bool:
            at = bisect_right(starts, batch.first)
            within = at > 0 and batch.last <= self.lost[at - 1][1]
            return within and batch.usage.survey and batch.covered and batch.own == 1

        return [batch for batch in self.batches if not paid_for(batch)]

    @property
    def _lost_turns(self) -> int:
        return sum(
            max(usage.turns(last - first + 1) for usage in self.versions)
            for first, last in self.lost
        )


def charged(
    task: Task,
    usage: Usage,
    first: int,
    last: int,
    valid: int | None,
    records: int,
    senders: int | None,
    cover: int | None,
) -> Charged:
    if not isinstance(usage.report, Blanket):
        # A release's records are the items found, which say nothing of its reports. The shuffler
        # lets a client into a discovery batch in only one of its windows.
        return Charged(task, usage, first, last, task.reports_per_window, 1)
    # Each further window that a client has in a batch is a report that adds no sender.
    windows = min(last - first + 1, max(1, 1 + records - (cover or 0) - (senders or 1)))
    if usage.survey and not senders:
        windows = min(windows, usage.turns(last - first + 1))
    own = windows * task.reports_per_window
    return Charged(task, usage, first, last, own, valid or 1, cover is not None)


def _rivals(batches: list[Charged]) -> list[list[Charged]]:
    """A single task's batches that share a window also share the client's limit."""
    rivals: dict[int, list[Charged]] = defaultdict(list)
    alone = []
    for batch in batches:
        if batch.first == batch.last and batch.task.reports_per_window == 1:
            rivals[batch.last].append(batch)
        else:
            alone.append([batch])
    return [*alone, *rivals.values()]


def _turns_cost(turns: list[list[Charged]]) -> float:
    costs = Counter((max([x.task.epsilon for x in turn]), turn[0].own) for turn in turns)
    return float_above(sum((Fraction(e) * own * n for (e, own), n in costs.items()), Fraction()))


def _windows_cost(batches: list[Charged]) -> float:
    windows: Counter[frozenset[str]] = Counter()
    for count, covering in stretches(batches):
        windows[frozenset(batch.task.id for batch in covering)] += count
    tasks = {batch.task.id: batch.task for batch in batches}
    spent = sum(
        count * Fraction(window_epsilon(tasks[id] for id in ids)) for ids, count in windows.items()
    )
    return float_above(Fraction(spent))


def undominated(usages: Sequence[Usage]) -> list[Usage]:
    """Without the versions that another, on the same schedule, is sure to cost as much as."""
    if not all(isinstance(usage.report, Blanket) for usage in usages):
        return [*usages]
    schedules: dict[object, dict[Pile, Usage]] = defaultdict(dict)
    for x in usages:
        assert isinstance(x.report, Blanket)
        schedules[x.every][Pile(x.min_batch, x.report, x.reports_per_window, x.min_batch)] = x
    return [alike[pile] for alike in schedules.values() for pile in uncovered(alike)]


def stretches(batches: list[Charged]) -> Iterator[tuple[int, list[Charged]]]:
    """Each run of windows that the same batches cover: its length, and those batches."""
    starts = defaultdict(list)
    for batch in batches:
        starts[batch.first].append(batch)
    covering: list[Charged] = []
    for low, high in itertools.pairwise(sorted({*starts, *(each.last + 1 for each in batches)})):
        if covering := [batch for batch in covering + starts[low] if batch.last >= low]:
            yield high - low, covering


def _add_dearest(steps: Steps, options: list[Steps], times: int) -> None:
    loss = dearest(tuple(sorted((loss for option in options for loss in option), key=id)))
    steps[loss] += times * max(option.total() for option in options)


def _weight(steps: Steps) -> float:
    return sum(times * float(loss.log_moments(_TYPICAL_TILT)[0]) for loss, times in steps.items())


def _turns(batches: list[Charged]) -> list[list[list[Charged]]]:
    """Ways to group a survey's batches, so that each report of a client has a group to itself.

    After a turn, a client has none until that version's `every` windows have passed.
    """
    repeated = [[batch] for batch in batches if batch.own > 1]
    single = [batch for batch in batches if batch.own == 1]
    ways = [[*_by_batch(single)]]
    # Where every window is a turn and every batch has one window, the two ways are the same.
    if any(batch.usage.every > 1 or batch.first < batch.last for batch in single):
        # A batch that waited for thousands of windows is cheaper the first way.
        by_time = [*itertools.islice(_by_time(single), 2 * len(single) + 1)]
        if len(by_time) <= 2 * len(single):
            ways.append(by_time)
    return [way + repeated for way in ways]


def _by_batch(batches: list[Charged]) -> Iterator[list[Charged]]:
    """Each batch once, beside those that no client can be in as well."""
    group: list[Charged] = []
    due, latest = math.inf, -math.inf  # The group's earliest next turn, and its last window.
    for batch in sorted(batches, key=lambda batch: (batch.last, -batch.first)):
        after = batch.first + batch.usage.every
        if batch.last >= due or latest >= after:
            yield group
            group, due = [], math.inf
        group.append(batch)
        due, latest = min(due, after), batch.last
    if group:
        yield group


def _by_time(batches: list[Charged]) -> Iterator[list[Charged]]:
    """The batches that touch each run of windows which has room for one turn."""
    ahead = sorted(batches, key=lambda batch: batch.first, reverse=True)
    group: list[Charged] = []
    start = 0
    while group or ahead:
        if not group:
            group = [ahead.pop()]
            start = group[0].first
        end = start + min(batch.usage.every for batch in group)
        while ahead and ahead[-1].first < end:
            group.append(batch := ahead.pop())
            end = min(end, batch.first + batch.usage.every)
        yield group
        group, start = [batch for batch in group if batch.last >= end], end
