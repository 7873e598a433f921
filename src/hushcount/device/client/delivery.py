"""One task's way out: its part of the state file, and flushes that keep a deadline."""

import time
from contextlib import suppress
from dataclasses import dataclass, field

from ..errors import FileError, ParameterError
from ..protocol.task import Task
from .deadlines import LateError, Runner, left
from .flushed import Flushed
from .flushing import Flush, postpone
from .resealing import Drafts
from .state import State
from .statefile import StateFile
from .successors import Successors
from .uploading import Uploader
from .windows import Clock

TIMEOUT = 10


@dataclass
class Delivery:
    """`budget` limits all that the file's tasks spend."""

    task: Task
    file: StateFile
    uploader: Uploader
    runner: Runner
    clock: Clock
    budget: float
    waiting: int = 0
    """The reports in the outbox, when it was last looked at."""
    successors: Successors = field(init=False)
    drafts: Drafts = field(init=False)

    def __post_init__(self) -> None:
        self.successors, self.drafts = Successors(self.task, self.file), Drafts(self.file)

    def flush(self, deadline: float) -> Flushed:
        parts = self.file, self.successors, self.drafts, self.uploader, self.clock
        # The pass stops a little early, to have time to record how it went.
        flush = Flush(*parts, self.budget, deadline - min(left(deadline) / 5, 1), self.waiting)
        if self.file.closed:
            return flush.result("closed")
        with self.runner.turn(deadline) as mine:
            if not mine:
                return flush.result("busy")
            try:
                return self.runner.run(flush.run, deadline)
            except LateError:
                return flush.result("deadline")
            finally:
                flush.deadline, self.waiting = 0, flush.waiting

    def cut_short(self, deadline: float) -> None:
        """Back off for a flush that the exit will end, or every short run would wait as long."""

        def record(state: State) -> None:
            now = self.clock.now()
            if now is not None and state.waiting() and not state.pause(now)[1]:
                postpone(state, now)

        with suppress(FileError):
            self.file.write(record, left(deadline))

    def close(self) -> None:
        self.file.closed = True
        self.uploader.close()
        self.drafts.clear()


def deadline_after(timeout: float) -> float:
    """A timeout that is no number counts as the usual one, since a flush never raises."""
    try:
        timeout = float(timeout) if timeout > 0 else 0
    except (TypeError, ArithmeticError):
        timeout = TIMEOUT
    return time.monotonic() + timeout


def checked_budget(total_epsilon: float) -> float:
    if not total_epsilon > 0:
        raise ParameterError("total_epsilon must be above 0; math.inf sets no limit")
    return total_epsilon
