"""Counts over several sketches, which need not share a task."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hushcount.bulk.columns import Items, distinct
from hushcount.frequency.estimation import (
    Estimate,
    Estimates,
    decode,
    decode_other,
    finish,
    require_sketch,
)
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import Tally
from hushcount.frequency.variance import Floats


class Totals(NamedTuple):
    counts: Floats
    variances: Floats
    reports: int


def estimate_total(sketches: Iterable[Sketch], items: Items, *, method: str = "joint") -> Estimates:
    """Like `estimate`, over sketches of any tasks, such as a task and its successors."""
    given: Any = [sketches] if isinstance(sketches, Tally) else sketches
    names, sketches = distinct(items), list(given)
    for sketch in sketches:
        require_sketch(sketch)
    if len({sketch.task.domain for sketch in sketches}) == 1:
        names = list(dict.fromkeys(map(sketches[0].task.matched, names)))
    totals = add_up(sorted(sketches, key=lambda sketch: sketch.task.id), names, method)
    return Estimates(totals.reports, method, finish(names, *totals, method))


def add_up(sketches: Iterable[Sketch], names: list[str], method: str = "joint") -> Totals:
    """Unbiased totals, from sketches that come grouped by task.

    One task's sketches share their collisions, so they are merged before decoding. Different
    tasks' cells mean different things, and their errors are independent: there, estimates and
    variances add.
    """
    counts, variances, reports = np.zeros(len(names)), np.zeros(len(names)), 0
    for merged in by_task(sketches):
        more, spread = decode(merged, names, method)
        counts, variances, reports = counts + more, variances + spread, reports + merged.reports
    return Totals(counts, variances, reports)


class Coverage:
    """Like `add_up`, but an item is estimated from just the tasks that can count it.

    `covered` has each item's reports, and `reports` all of them.
    """

    def __init__(self, sketches: Iterable[Sketch], names: list[str], method: str = "joint") -> None:
        self.counts, self.variances = np.zeros((2, len(names)))
        self.covered = np.zeros(len(names), np.int64)
        self.reports = self.with_domain = 0
        self._other = np.zeros((2, 1))
        for merged in by_task(sketches):
            listed = set(merged.task.domain or names)
            places = [at for at, name in enumerate(names) if name in listed]
            more, spread = decode(merged, [names[at] for at in places], method)
            self.counts[places] += more
            self.variances[places] += spread
            self.covered[places] += merged.reports
            self.reports += merged.reports
            if merged.task.domain:
                self._other += decode_other(merged)
                self.with_domain += merged.reports

    @property
    def other(self) -> Estimate | None:
        """The clients outside their own task's domain, among the reports `with_domain`."""
        counts, variances = self._other
        return finish(["other"], counts, variances, 0, "plain")[0] if self.with_domain else None


def by_task(sketches: Iterable[Sketch]) -> Iterator[Sketch]:
    for task, group in itertools.groupby(sketches, lambda sketch: sketch.task):
        merged = Sketch(task)
        for sketch in group:
            merged.add_sketch(sketch)
        yield merged
