"""Each task's open window. One that has closed stays closed, whatever the clock does."""

import math

from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.service import Service

_FACT = "closed_until"


class Windows:
    """One stored time closes the earlier windows of every task.

    It is always the start of some window, so it does not say when a report came.
    """

    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service = service

    @property
    def closed_until(self) -> int:
        return int(self._service.recall(_FACT) or 0)

    @property
    def now(self) -> float:
        return max(self._service.clock(), self.closed_until)

    def open(self, task: Task) -> int:
        """The window that takes the task's reports."""
        return task._window_at(self.now)

    def close_until(self, start: int) -> None:
        """In a transaction. Once that commits, no report joins a window that ended by then."""
        if start > self.closed_until:
            self._service.remember(_FACT, start)

    def seconds_until(self, task: Task, window: int) -> int:
        """Until a window begins."""
        return max(1, math.ceil(task._window_start(window) - self._service.clock()))
