"""What the batches of one name can have cost a client that took every turn."""

import itertools
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hushcount.device.exact import float_above
from hushcount.device.protocol.task import Task
from hushcount.privacy.accountant import Steps, batch_steps
from hushcount.privacy.guarantee import Guarantee, total, window_epsilon
from hushcount.privacy.loss import Loss, dearest
from hushcount.privacy.shuffle import Blanket
from hushcount.privacy.usage import Usage
from hushcount.services.analyzer.core.ranges import Runs

_EXACT_SIZES = 32
_SIZE_STEP = 1.02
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

    @property
    def hidden_among(self) -> int:
        """How many reports each of the client's own is shuffled with, itself included."""
        imagined = (self.task.min_batch - 1) * self.covered
        return (max(0, self.valid - self.own) + imagined) // self.own + 1

    def among_fakes(self) -> "Charged":
        """With no credit for the other clients. A batch with no cover has nothing but them."""
        return self._replace(valid=self.own) if self.covered else self

    def steps(self, hidden_among: int) -> Steps:
        if isinstance(self.usage.report, Blanket):
            return batch_steps(self.usage.report, hidden_among - 1, 1, self.own)
        return self.usage.steps(1, 1)


class Record(NamedTuple):
    """All that one name has cost: its batches, and the runs of windows whose batches are `lost`.

    A lost batch is charged at the minimum batch, as the dearest of the name's `versions`.
    """

    batches: list[Charged]
    lost: Runs
    versions: tuple[Usage, ...]

    def since(self, window: int) -> "Record":
        lost = [(max(first, window), last) for first, last in self.lost if last >= window]
        return self._replace(batches=[x for x in self.batches if x.last >= window], lost=lost)

    def steps(self, *, honest: bool) -> Steps:
        """If the other clients are `honest`, or whatever they do."""
        batches = [batch if honest else batch.among_fakes() for batch in self._beside_lost]
        steps = _central_steps(batches) if batches else Counter()
        if self.lost:
            options = [usage.steps(usage.min_batch, 1) for usage in self.versions]
            loss = _dearest(tuple(loss for option in options for loss in option))
            steps[loss] += self._lost_turns * max(option.total() for option in options)
        return steps

    @property
    def local(self) -> Guarantee | None:
        if not (turns := [*filter(None, (usage.local(1) for usage in self.versions))]):
            return None
        lost = float_above(Fraction(max(turn.epsilon for turn in turns)) * self._lost_turns)
        return total([_local_cost(self._beside_lost), Guarantee(lost, 0)])

    @property
    def chosen(self) -> bool:
        """Whether the terms changed. A new hash seed or key leaves the loss as it was."""
        versions = {batch.task.id: batch for batch in self.batches}.values()
        terms = {
            (x.usage.report, x.usage.every, *(inner.cost for inner in x.task.family[1:]))
            for x in versions
        }
        covers = {batch.task.min_batch for batch in self.batches if batch.covered}
        unknown = self.versions if self.lost and self.local else ()
        return max(len(terms), len(covers), len(unknown)) > 1

    @property
    def _beside_lost(self) -> list[Charged]:
        """A survey's window costs its dearest batch, and none with cover is above a lost one."""
        starts = [first for first, _ in self.lost]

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


def _central_steps(batches: list[Charged]) -> Steps:
    """Batches that share a window, or a survey's turn, also share the client's limit."""
    many = len({batch.hidden_among for batch in batches}) > _EXACT_SIZES
    if batches[0].usage.survey:
        # Each way of counting turns is a bound, so the cheaper one holds.
        return min((_one_of_each(turns, many) for turns in _turns(batches)), key=_weight)
    rivals: dict[int, list[Charged]] = defaultdict(list)
    alone = []
    for batch in batches:
        if batch.first == batch.last and batch.task.reports_per_window == 1:
            rivals[batch.last].append(batch)
        else:
            alone.append([batch])
    return _one_of_each([*alone, *rivals.values()], many)


def _local_cost(batches: list[Charged]) -> Guarantee:
    if batches and batches[0].usage.survey:
        spent = min(
            sum(Fraction(max(x.task.epsilon for x in turn)) * turn[0].own for turn in turns)
            for turns in _turns(batches)
        )
        return Guarantee(float_above(Fraction(spent)), 0)
    windows: Counter[frozenset[str]] = Counter()
    for count, covering in stretches(batches):
        windows[frozenset(batch.task.id for batch in covering)] += count
    tasks = {batch.task.id: batch.task for batch in batches}
    spent = sum(
        count * Fraction(window_epsilon(tasks[id] for id in ids)) for ids, count in windows.items()
    )
    return Guarantee(float_above(Fraction(spent)), 0)


def stretches(batches: list[Charged]) -> Iterator[tuple[int, list[Charged]]]:
    """Each run of windows that the same batches cover: its length, and those batches."""
    starts = defaultdict(list)
    for batch in batches:
        starts[batch.first].append(batch)
    covering: list[Charged] = []
    for low, high in itertools.pairwise(sorted({*starts, *(each.last + 1 for each in batches)})):
        if covering := [batch for batch in covering + starts[low] if batch.last >= low]:
            yield high - low, covering


def _one_of_each(groups: list[list[Charged]], rounded: bool) -> Steps:
    """The client is in just one batch of each group."""
    steps: Steps = Counter()
    for group in groups:
        by_mechanism: dict[object, Steps] = {}
        for batch in sorted(group, key=lambda batch: batch.hidden_among):
            # Of batches with one mechanism, the smallest is the dearest.
            if batch.usage.report not in by_mechanism:
                by_mechanism[batch.usage.report] = batch.steps(_size(batch, rounded))
        options = [*by_mechanism.values()]
        steps[_dearest(tuple(loss for option in options for loss in option))] += options[0].total()
    return steps


def _size(batch: Charged, rounded: bool) -> int:
    size = batch.hidden_among
    if not rounded:
        return size
    # Fewer reports never hide a client better, and few sizes are quick to compose.
    step = math.ceil(_SIZE_STEP ** int(math.log(size, _SIZE_STEP)))
    return min(size, max(step, batch.task.min_batch))


@lru_cache(maxsize=4096)
def _dearest(losses: tuple[Loss, ...]) -> Loss:
    return dearest(losses)


def _weight(steps: Steps) -> float:
    return sum(times * float(loss.log_moments(_TYPICAL_TILT)[0]) for loss, times in steps.items())


def _turns(batches: list[Charged]) -> list[list[list[Charged]]]:
    """Ways to group a survey's batches, so that each report of a client has a group to itself.

    After a turn, a client has none until that version's `every` windows have passed.
    """
    repeated = [[batch] for batch in batches if batch.own > 1]
    single = [batch for batch in batches if batch.own == 1]
    ways = [[*_by_batch(single)]]
    # A batch that waited for thousands of windows is cheaper the first way.
    by_time = [*itertools.islice(_by_time(single), 2 * len(single) + 1)]
    if len(by_time) <= 2 * len(single):
        ways.append(by_time)
    return [way + repeated for way in ways]


def _by_batch(batches: list[Charged]) -> Iterator[list[Charged]]:
    """Each batch once, beside those that no client can be in as well."""
    group: list[Charged] = []
    for batch in sorted(batches, key=lambda batch: (batch.last, -batch.first)):
        if any(_may_follow(x, batch) or _may_follow(batch, x) for x in group):
            yield group
            group = []
        group.append(batch)
    if group:
        yield group


def _may_follow(earlier: Charged, later: Charged) -> bool:
    return later.last >= earlier.first + earlier.usage.every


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
