"""When a window's allowance is renewed, on a device whose clock may be wrong."""

import json
from collections.abc import Sequence

from ..clock import Uptime
from ..errors import ParameterError
from ..protocol.task import Task

SET = 10**9
"""A clock that reads less, which is before September 2001, has not been set."""
_REMEMBERED = 64


class Allowance:
    """The reports `used` in the window that lasts until `end`, and those `held` for later ones."""

    def __init__(
        self,
        end: float,
        used: int,
        held: int,
        seen: Sequence[float] = (),
        fell: bool = False,
        fell_by: float = 0,
        read_at: float = 0,
        boot: str = "",
        due: float = 0,
    ) -> None:
        self.end, self.used, self.held = end, used, held
        self.seen = list(seen)
        """The ends of the last windows that the clock was in. None of them is renewed again."""
        self.fell = fell
        """Whether the clock went back by more than a window, and has not moved on since."""
        self.fell_by = fell_by
        """How far it went back, until it leaps as far forward."""
        self.read_at, self.boot = read_at, boot
        self.due = due
        """The uptime, in that boot, at which the window really ends, or the last before a turn."""

    def memory(self) -> str:
        names = "seen", "fell", "fell_by", "read_at", "boot", "due"
        return json.dumps({name: getattr(self, name) for name in names})

    def use_up(self, task: Task, when: float) -> None:
        self._enter(window_end(task, when))
        self.used = task.reports_per_window

    def advance(self, task: Task, now: float, uptime: Uptime | None) -> None:
        length, end = task.window_seconds, window_end(task, now)
        span = length * task.every
        if uptime and uptime.boot == self.boot and uptime.seconds < self.due - length / 100:
            return
        if end + length < self.end:
            # Turning the clock back opens no new window, and a clock that was once far ahead
            # costs two windows at most. One that lost its setting casts no doubt on the next.
            if not now < SET <= self.end:
                self.fell, self.fell_by = True, max(self.read_at, self.end - 2 * length) - now
            self._enter(self.end)
            self._enter(end)
            self.end = end + length
        elif now >= self.end:
            # The same leap again would show one real window under a second name.
            returned = 0 < self.fell_by <= now - self.read_at
            if self._is_new(end, span) and (self.fell or not returned):
                self.used = min(self.held, task.reports_per_window)
                self.held -= self.used
            self._enter(end)
            self.fell, self.fell_by = False, 0 if returned else self.fell_by
            if uptime:
                self.boot, self.due = uptime.boot, uptime.seconds + end - now + span - length
        self.read_at = now

    def _is_new(self, end: float, span: int) -> bool:
        """Whether time has passed, as opposed to the clock being set or flipping."""
        known = [self.end, *self.seen]
        if end in self.seen or max(known) < SET <= end:
            return False
        return not self.fell or any(0 < end - each <= 2 * span for each in known)

    def _enter(self, end: float) -> None:
        self.end = end
        self.seen = [*(each for each in self.seen if each != end), end][-_REMEMBERED:]


def checked_budget(total_epsilon: float) -> float:
    if not total_epsilon > 0:
        raise ParameterError("total_epsilon must be above 0; math.inf sets no limit")
    return total_epsilon


def window_end(task: Task, now: float) -> float:
    return task.calendar.start_of(task.calendar.window_at(now) + 1)
