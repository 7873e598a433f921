"""Following a single task's successors, which only a `Reporter` does.

A report that never left the device moves to the task that is current when it does. Randomizing a
value twice costs nothing more if the first result is never seen. `State` sees to that, since it
replaces only a report that no process has been given to send. That also makes a stale draft
harmless, so there is no lock here for a fork or a signal to find held.
"""

from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

from .errors import FileError, TaskError
from .protocol.task import Task, may_succeed
from .report.kinds import for_outbox
from .state.series import Item, Queued, State, cost_micro
from .upload.delivery import Delivery


class Draft(NamedTuple):
    """The value behind a report, in memory only, until the report is offered."""

    value: object
    """None for a blank."""
    queued: Queued
    paid_micro: int


class SuccessorDelivery(Delivery):
    """`task` stays the trusted one, against which every successor is judged."""

    follows_successors: ClassVar[bool] = True

    def __init__(self, *wiring: Any) -> None:
        super().__init__(*wiring)
        self.drafts: dict[int, Draft] = {}
        self._known: tuple[str | None, Task] = None, self.task

    @property
    def known(self) -> Task:
        """The task that reports were made for when the file was last looked at."""
        return self._known[1]

    def current(self) -> Task:
        """A file that cannot be read changes nothing."""
        with suppress(FileError):
            self.file.read(self._load)
        return self.known

    def keep(self, queued: Queued, task: Task, value: object) -> None:
        if not task.oprf:  # An item that waits for the OPRF is its own draft.
            self.drafts[queued.id] = Draft(value, queued, cost_micro(task))

    def catch_up(self, state: State) -> None:
        """Also forget the values of reports that are gone, or that any process has offered."""
        self._load(state)
        if rows := set(self.drafts.copy()):
            for row in rows.difference(state.unoffered()):
                self.drafts.pop(row, None)

    def consider(self, document: bytes) -> None:
        if (task := self._vetted(document)) and task != self.known:
            self.file.write(lambda state: state.adopt(self.task, task))
            self._known = task.to_json(), task

    def readdress(self, row: int) -> None:
        """A report whose new cost would pass the budget keeps its old bytes."""
        draft, task = self.drafts.get(row), self.known
        if draft is None or draft.queued.task_id == task.id:
            return
        # A blank that stayed with the old task would show the shuffler that it is one.
        new = Queued(row, task.id, for_outbox(task, draft.value))
        extra = max(0, cost_micro(task) - draft.paid_micro)
        moved = self.file.write(lambda state: state.replace(draft.queued, new, extra, self.budget))
        if moved and row in self.drafts:
            self.drafts[row] = Draft(draft.value, new, draft.paid_micro + extra)

    def readdress_item(self, state: State, item: Item) -> None:
        """It moves only to another task of the same line, which takes the same items."""
        old, new = item.task, self.known
        if old != new and (old == self.task or may_succeed(self.task, old)):
            state.move(item, new, self.budget)

    def forget_values(self) -> None:
        self.drafts.clear()

    def _load(self, state: State) -> None:
        (known, task), document = self._known, state.successor(self.task)
        if document and document != known:
            self._known = document, self._vetted(document) or task

    def _vetted(self, document: str | bytes) -> Task | None:
        with suppress(TaskError, TypeError):
            if may_succeed(self.task, task := Task.from_json(document)):
                return task
        return None
