"""How an anonymous device keeps to one report a window, with no shuffler to refuse a second."""

from typing import NamedTuple, Self

from ..clock import Uptime
from ..protocol.task import Task


class Embargo(NamedTuple):
    """No turn is due for `seconds` from `since`. Only lengths of time count, and never the date."""

    since: float
    lowest: float
    """The clock's lowest reading since then."""
    seconds: float
    boot: str | None = None
    uptime: float = 0

    @classmethod
    def after(cls, task: Task, now: float, uptime: Uptime | None, left: int | None = None) -> Self:
        """For a report that arrived with `left` seconds to go in the shuffler's window.

        If the shuffler has not said, the window may only just have begun.
        """
        window = task.window_seconds
        seconds = min(left or window, 2 * window) + (task.every - 1) * window
        return cls(now, now, seconds, *(uptime or ()))

    def at(self, now: float, uptime: Uptime | None) -> Self | None:
        """What is left of it.

        If the clock has gone back it starts again, so that it does end. Setting the clock right
        again gains nothing.
        """
        if uptime and uptime.boot == self.boot:
            return self if uptime.seconds < self.uptime + self.seconds else None
        if now < self.lowest:
            return self._replace(lowest=now)
        holds = any(start <= now < start + self.seconds for start in (self.since, self.lowest))
        return self if holds else None
