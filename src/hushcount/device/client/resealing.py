"""Moving reports that never left the device to the task that is current when they do."""

import threading
from typing import NamedTuple

from ..protocol import envelope
from ..protocol.task import DiscoveryTask, Task
from .client import Client
from .state import State, cost_micro


class _Draft(NamedTuple):
    item: str | None
    """None for a blank."""
    task_id: str
    paid_micro: int


class Drafts:
    """The values behind one reporter's reports, in memory only, until each report is offered.

    Randomizing a value twice costs nothing more if the first result is never seen. `State` sees
    to that, since it replaces only a report that no process has been given to send.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._drafts: dict[int, _Draft] = {}
        self._lock = threading.Lock()

    def keep(self, row: int, task: Task, item: str | None) -> None:
        with self._lock:
            self._drafts[row] = _Draft(item, task.id, cost_micro(task))

    def forget(self, row: int) -> None:
        with self._lock:
            self._drafts.pop(row, None)

    def prune(self) -> None:
        """Forget the values of reports that are gone, or that any process has offered."""
        with self._lock:
            for row in self._drafts.keys() - self._state.unoffered():
                del self._drafts[row]

    def clear(self) -> None:
        with self._lock:
            self._drafts.clear()

    def reseal(self, task: Task, budget: float) -> None:
        """A report whose new cost would pass the budget keeps its old bytes."""
        with self._lock:
            for row, draft in list(self._drafts.items()):
                if draft.task_id == task.id:
                    continue
                extra = max(0, cost_micro(task) - draft.paid_micro)
                if self._state.replace(row, task, _seal(task, draft.item), extra, budget):
                    self._drafts[row] = _Draft(draft.item, task.id, draft.paid_micro + extra)


def _seal(task: Task, item: str | None) -> bytes:
    if item is not None:
        return Client(task).report(item)
    # A blank that stayed with the old task would show the shuffler that it is one.
    assert isinstance(task, DiscoveryTask)
    return envelope.seal_blank(task)
