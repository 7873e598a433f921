"""Which items are worth estimating, which lead, and which have moved."""

import json
import math
from statistics import NormalDist
from typing import NamedTuple, Self

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import ParameterError, whole
from hushcount.frequency.estimation import Estimate, with_interval
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.variance import Z_95
from hushcount.tracking.totals import add_up

DEFAULT_TOP = 20
PATIENCE = 3
"""A candidate goes after this many windows in which it was neither above zero nor discovered."""
MAX_CANDIDATES = 20_000
_VERSION = 1


class Ranked(NamedTuple):
    """An estimate, and its `change` since the last window: new, rising, falling or steady."""

    item: str
    estimate: float
    std_error: float
    low: float
    high: float
    change: str


class _Candidate(NamedTuple):
    estimate: float
    variance: float
    idle: int


class Tracker:
    """Follows the `top` commonest items from window to window.

    Items on the `watch` list are estimated whether or not they are ever discovered. After an
    update, `top` holds the leaders, best first, and `reports` is the size of that window.
    """

    def __init__(self, top: int = DEFAULT_TOP, *, watch: Items = ()) -> None:
        self._size, self._watch = whole("top", top, 1, MAX_CANDIDATES), distinct(watch)
        self._candidates: dict[str, _Candidate] = {}
        self.top: list[Ranked] = []
        self.reports = 0

    @property
    def candidates(self) -> list[str]:
        """The items that it follows, largest first."""
        return list(self._candidates)

    def update(self, discovered: Items, *sketches: Sketch) -> list[Ranked]:
        """Take in one window: the items discovered in it, and its sketches. Returns `top`."""
        if not sketches:
            raise ParameterError("a window needs at least one sketch")
        fresh = dict.fromkeys([*self._watch, *distinct(discovered)])
        names = list({**self._candidates, **fresh})
        if domains := [set(sketch.task.domain) for sketch in sketches if sketch.task.domain]:
            names = sorted(set.intersection(*domains))
        counts, variances, reports = add_up(sorted(sketches, key=lambda each: each.task.id), names)
        now = {}
        for name, count, variance in zip(names, counts.tolist(), variances.tolist(), strict=True):
            alive = domains or name in fresh or count > Z_95 * math.sqrt(variance)
            idle = 0 if alive else self._candidates[name].idle + 1
            if idle < PATIENCE:
                now[name] = _Candidate(count, variance, idle)
        order = sorted(now, key=lambda name: (-now[name].estimate, name))
        self.top = [
            Ranked(*_row(name, now[name]), self._change(name, now[name], reports))
            for name in order[: self._size]
        ]
        kept = {*order[:MAX_CANDIDATES], *self._watch}
        self._candidates = {name: now[name] for name in order if name in kept}
        self.reports = reports
        return self.top

    def latest(self, item: str) -> Estimate | None:
        """A candidate's estimate in the last window."""
        return _row(item, self._candidates[item]) if item in self._candidates else None

    def to_json(self) -> str:
        """All that it remembers, for `from_json`."""
        top = {row.item: row.change for row in self.top}
        state = {"reports": self.reports, "candidates": self._candidates, "top": top}
        return json.dumps({"version": _VERSION, **state})

    @classmethod
    def from_json(cls, text: str, top: int = DEFAULT_TOP, *, watch: Items = ()) -> Self:
        """Carry on from a saved state. `top` and `watch` apply from the next update."""
        tracker = cls(top, watch=watch)
        try:
            state = json.loads(text)
            if state["version"] != _VERSION:
                raise ValueError
            known = {name: _Candidate(*values) for name, values in state["candidates"].items()}
            tracker.top = [Ranked(*_row(x, known[x]), change) for x, change in state["top"].items()]
            tracker._candidates, tracker.reports = known, state["reports"]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ParameterError(
                "this is not a tracker's state, or is from a newer hushcount"
            ) from None
        return tracker

    def _change(self, name: str, now: _Candidate, reports: int) -> str:
        if name not in self._candidates or not (self.reports and reports):
            return "new"
        # Shares are compared, as windows differ in size. The noise includes that of meeting other
        # clients, and the bar is set so that one window in twenty has any false mark at all.
        gap = spread = 0.0
        for sign, each, n in (1, now, reports), (-1, self._candidates[name], self.reports):
            share = min(max(each.estimate / n, 0), 1)
            gap += sign * each.estimate / n
            spread += each.variance / n**2 + share * (1 - share) / n
        bar = NormalDist().inv_cdf(1 - 0.025 / self._size) * math.sqrt(spread)
        return "rising" if gap > bar else "falling" if gap < -bar else "steady"


def _row(name: str, candidate: _Candidate) -> Estimate:
    return Estimate(name, *with_interval(candidate.estimate, math.sqrt(candidate.variance)))
