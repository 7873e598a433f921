"""Which task a device reports for: the one that it shipped with, or a successor."""

from contextlib import suppress

from ..errors import FileError, TaskError
from ..protocol.succession import may_succeed
from ..protocol.task import Task
from .statefile import StateFile


class Successors:
    def __init__(self, trusted: Task, file: StateFile) -> None:
        self.trusted, self._file = trusted, file
        self._known: tuple[str | None, Task] = None, trusted
        self.checked_window: float | None = None
        """The window in which the shuffler was last asked. It changes tasks only between them."""

    def current(self) -> Task:
        """Take up what any process has stored. A file that cannot be read changes nothing."""
        with suppress(FileError):
            known, task = self._known
            document = self._file.read(lambda state: state.successor(self.trusted))
            if document and document != known:
                self._known = document, self._vetted(document) or task
        return self._known[1]

    def consider(self, document: bytes) -> None:
        if (task := self._vetted(document)) and task != self.current():
            self._file.write(lambda state: state.adopt(self.trusted, task))
            self._known = task.to_json(), task

    def _vetted(self, document: str | bytes) -> Task | None:
        with suppress(TaskError, TypeError):
            if may_succeed(self.trusted, task := Task.from_json(document)):
                return task
        return None
