"""Which task a device reports for: the one that it shipped with, or a successor."""

from contextlib import suppress

from ..errors import FileError, TaskError
from ..protocol.succession import may_succeed
from ..protocol.task import Task
from .state import State
from .statefile import StateFile


class Successors:
    def __init__(self, trusted: Task, file: StateFile) -> None:
        self.trusted, self._file = trusted, file
        self._known: tuple[str | None, Task] = None, trusted
        self.checked_window: float | None = None
        """The window in which the shuffler was last asked. It changes tasks only between them."""

    @property
    def known(self) -> Task:
        """The task when the file was last looked at."""
        return self._known[1]

    def current(self) -> Task:
        """A file that cannot be read changes nothing."""
        with suppress(FileError):
            self._file.read(self.load)
        return self.known

    def load(self, state: State) -> Task:
        """Take up what any process has stored."""
        (known, task), document = self._known, state.successor(self.trusted)
        if document and document != known:
            self._known = document, self._vetted(document) or task
        return self.known

    def replaces(self, task: Task) -> bool:
        """Whether the known task is another of the same line, which takes the same items."""
        return task != self.known and (task == self.trusted or may_succeed(self.trusted, task))

    def consider(self, document: bytes) -> None:
        if (task := self._vetted(document)) and task != self.known:
            self._file.write(lambda state: state.adopt(self.trusted, task))
            self._known = task.to_json(), task

    def _vetted(self, document: str | bytes) -> Task | None:
        with suppress(TaskError, TypeError):
            if may_succeed(self.trusted, task := Task.from_json(document)):
                return task
        return None
