"""Counts over several sketches, which need not share a task."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hushcount.bulk.columns import Items, distinct
from hushcount.frequency.estimation import Estimates, decode, finish, require_sketch
from hushcount.frequency.lookup import Floats
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import Tally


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
    totals = add_up(sorted(sketches, key=lambda sketch: sketch.task.id), names, method)
    return Estimates(totals.reports, method, finish(names, *totals, method))


def add_up(sketches: Iterable[Sketch], names: list[str], method: str = "joint") -> Totals:
    """Unbiased totals, from sketches that come grouped by task.

    One task's sketches share their collisions, so they are merged before decoding. Different
    tasks' cells mean different things, and their errors are independent: there, estimates and
    variances add.
    """
    counts, variances, reports = np.zeros(len(names)), np.zeros(len(names)), 0
    for task, group in itertools.groupby(sketches, lambda sketch: sketch.task):
        merged = Sketch(task)
        for sketch in group:
            merged._add_sketch(sketch)
        more, spread = decode(merged, names, method)
        counts, variances, reports = counts + more, variances + spread, reports + merged.reports
    return Totals(counts, variances, reports)
