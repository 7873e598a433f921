"""What a call of `record`, `add` or `event` does to a value, and the calls not yet saved."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import chance
from ..errors import ItemError
from ..protocol.metrics import Below, Event, Happened, Metric, Value

_FOLD_AT = 64
_PATIENCE = 0.1


class Change(NamedTuple):
    """One or more calls for a metric. The value replaces the earlier one unless it `adds` to it."""

    value: Value | None
    adds: bool = False
    clears: bool = False
    """Whether every run's value is unset first. With no `value`, that is all that it does."""
    sums: bool = False
    """Whether any of the calls was an add, so that it does not matter how they were folded."""

    def after(self, earlier: "Change | None", metric: Metric, below: Below) -> "Change":
        """One change that stands for both."""
        if earlier is None or self.clears:
            return self
        value: Any = self.value
        before: Any = earlier.value
        if self.adds and before is not None:
            is_event = type(value) is Happened
            value = Event.merged(before, value, below) if is_event else metric.plus(before, value)
        return Change(value, self.adds and earlier.adds, earlier.clears, self.sums or earlier.sums)


def setting(metric: Metric, value: object) -> Change:
    if value is None:
        return Change(None, clears=True)
    if type(metric) is Event:  # Far quicker than `isinstance`, which asks an abstract class.
        raise ItemError("an event is counted, and not set; use event or timer")
    return Change(metric.recorded(value))


def adding(metric: Metric, value: object) -> Change:
    if not metric.can_add:
        fix = "event" if isinstance(metric, Event) else "record"
        raise ItemError(f"only a number or a set can be added to; use {fix}")
    amount = metric.recorded(value)
    if isinstance(amount, float) and math.isinf(amount):
        raise ItemError("an amount must be finite")
    return Change(amount, True, False, True)


def happening(metric: Metric, kind: object = None, amount: object = None) -> Change:
    if not isinstance(metric, Event):
        raise ItemError(f"it is a {metric.type}, and not an event; use record")
    return Change(metric.happened(kind, amount), True, False, True)


class Pending:
    """Calls are queued, which needs no lock, and now and then folded into one change a metric.

    The lock is held only for folding. A signal handler that interrupts a fold just queues.
    """

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self._metrics = metrics
        self._queue: deque[tuple[str, Change]] = deque()
        self._folded: dict[str, Change] = {}
        self._lock, self._folding = threading.RLock(), False
        self.taken: dict[str, Change] = {}
        """What is being saved. It stays here until a write succeeds."""
        self._since = self.taken_since = math.inf

    def __bool__(self) -> bool:
        return bool(self._queue or self._folded or self.taken)

    def put(self, name: str, change: Change) -> None:
        self._queue.append((name, change))
        if self._since == math.inf:
            self._since = time.time()
        if len(self._queue) >= _FOLD_AT:
            with self._lock:
                self._fold()

    def take(self) -> None:
        """Move all that has been put to `taken`. One thread at a time may call this."""
        # The holder may be a thread whose signal handler is waiting for this very call.
        if not self._lock.acquire(timeout=_PATIENCE):
            return
        try:
            since, self._since = self._since, math.inf
            self.taken_since = min(since, self.taken_since) if self.taken else since
            if self._fold():
                folded, self._folded = self._folded, {}
                for name, change in folded.items():
                    self._merge(self.taken, name, change)
        finally:
            self._lock.release()

    def saved(self, all_of_it: bool) -> None:
        """Forget what was taken, or only its `clearings`."""
        left = {} if all_of_it else self.taken
        self.taken = {x: c._replace(clears=False) for x, c in left.items() if c.value is not None}

    def clearings(self) -> dict[str, Change]:
        """The part of what was taken that only unsets, and so never has to wait."""
        return {x: Change(None, clears=True) for x, change in self.taken.items() if change.clears}

    def drop_if_before(self, when: float) -> None:
        """Forget what was taken, if any of it is older. A time still to come is a wrong clock's."""
        if self.taken_since < when <= time.time():
            self.taken.clear()

    def _fold(self) -> bool:
        if self._folding:
            return False
        try:
            self._folding = True
            for _ in range(len(self._queue)):
                self._merge(self._folded, *self._queue.popleft())
        finally:
            self._folding = False
        return True

    def _merge(self, changes: dict[str, Change], name: str, change: Change) -> None:
        changes[name] = change.after(changes.get(name), self._metrics[name], chance.below)
