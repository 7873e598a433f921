"""Moving reports that never left the device to the task that is current when they do."""

from typing import NamedTuple

from ..protocol.task import Task
from .kinds import kind_of
from .state import Queued, State, cost_micro
from .statefile import StateFile


class _Draft(NamedTuple):
    value: object
    """None for a blank."""
    queued: Queued
    paid_micro: int


class Drafts:
    """The values behind one reporter's reports, in memory only, until each report is offered.

    Randomizing a value twice costs nothing more if the first result is never seen. `State` sees
    to that, since it replaces only a report that no process has been given to send. That also
    makes a stale draft harmless, so there is no lock here for a fork or a signal to find held.
    """

    def __init__(self, file: StateFile) -> None:
        self._file = file
        self._drafts: dict[int, _Draft] = {}

    def keep(self, queued: Queued, task: Task, value: object) -> None:
        if not kind_of(task).waits(task):  # An item that waits for the OPRF is its own draft.
            self._drafts[queued.id] = _Draft(value, queued, cost_micro(task))

    def prune(self, state: State) -> None:
        """Forget the values of reports that are gone, or that any process has offered."""
        if rows := set(self._drafts.copy()):
            for row in rows.difference(state.unoffered()):
                self._drafts.pop(row, None)

    def clear(self) -> None:
        self._drafts.clear()

    def reseal(self, row: int, task: Task, budget: float) -> None:
        """A report whose new cost would pass the budget keeps its old bytes."""
        draft, kind = self._drafts.get(row), kind_of(task)
        if draft is None or draft.queued.task_id == task.id:
            return
        # A blank that stayed with the old task would show the shuffler that it is one.
        report = kind.stored(task, draft.value)
        new, extra = Queued(row, task.id, report), max(0, cost_micro(task) - draft.paid_micro)
        moved = self._file.write(lambda state: state.replace(draft.queued, new, extra, budget))
        if moved and row in self._drafts:
            self._drafts[row] = _Draft(draft.value, new, draft.paid_micro + extra)
