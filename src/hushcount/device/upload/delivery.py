"""Flushing a task's outbox: what is sent, what became of it, and when to try again."""

from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple

from ..clock import Clock
from ..deadlines import LateError, Result, Runner, left, patience_until
from ..errors import FileError, LibraryError
from ..http.transport import CAP_REACHED, WINDOW_LEFT, Answer, back_off
from ..protocol.task import Task
from ..report.allowance import window_end
from ..results import Flushed
from ..state.file import BusyError, OptedOutError, StateFile
from ..state.series import LONGEST_WAIT, Item, Queued, State
from .enrolment import Enrolment
from .uploader import WRONG_PROOF, Uploader, ends_item

_RETRY_IN = {"deadline": 1, "busy": 1, "storage": 60, "clock": 60, "internal": 60}
_LONGEST_BACK_OFF = 3600
_MISSING = "missing-"
_AFTER_WRONG_PROOF = 60
"""The least seconds to wait after `oprf-proof`, since a report gets only three evaluations."""


class Attempt(NamedTuple):
    """One try at sending the outbox's `row`."""

    row: int
    time: float
    headers: dict[str, str]


def problem_of(error: FileError) -> str:
    if isinstance(error, OptedOutError):
        return "opted-out"
    return "busy" if isinstance(error, BusyError) else "storage"


def retry_in(problem: str | None) -> float:
    """The pause after a problem on the device itself."""
    if problem and problem.startswith(_MISSING):
        return _LONGEST_BACK_OFF
    return _RETRY_IN.get(problem or "", 0)


class Delivery:
    """The way out for the task that the app shipped with. `budget` limits all that its file spends.

    Subclasses fill in the empty methods: one for a survey's tasks, and one for a single task, which
    can have successors.
    """

    follows_successors: ClassVar[bool] = False
    notes_failures: ClassVar[bool] = False

    def __init__(
        self,
        task: Task,
        file: StateFile,
        uploader: Uploader,
        runner: Runner,
        clock: Clock,
        budget: float,
    ) -> None:
        self.task, self.file, self.uploader = task, file, uploader
        self.runner, self.clock, self.budget = runner, clock, budget
        self.waiting = 0
        """The reports in the outbox, when it was last looked at."""
        self.asked_in: float | None = None
        """The window in which the shuffler last gave its current task."""
        self.lacks: LibraryError | None = None
        """What a report needed, and could not be imported."""

    def flush(self, deadline: float) -> Flushed:
        # The pass stops a little early, to have time to record how it went.
        flush = _Flush(self, deadline - min(left(deadline) / 5, 1))
        if self.file.closed:
            return flush.result("closed")
        with self.runner.alone(deadline) as in_time:
            if not in_time:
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
                _postpone(state, now)

        with suppress(FileError):
            self.file.write(record, left(deadline))

    def close(self) -> None:
        self.file.close()
        self.uploader.close()
        self.forget_values()

    def catch_up(self, state: State) -> None:
        """Take up what any process has stored. A flush calls this in each of its transactions."""

    def consider(self, document: bytes) -> None:
        """Weigh the task that the shuffler says is current."""

    def readdress(self, row: int) -> None:
        """A last chance to replace a report, before a flush offers it."""

    def readdress_item(self, state: State, item: Item) -> None:
        """The same for an item, before the OPRF seals it."""

    def headers(self, state: State, row: int, now: float) -> dict[str, str]:
        """What goes beside a report, in the transaction that offers it for one attempt."""
        return {}

    def answered(self, state: State, attempt: Attempt, answer: Answer, now: float) -> None:
        """Note how that attempt ended."""

    def forget_values(self) -> None:
        """Drop any values that are kept in memory."""


def _postpone(state: State, now: float, asked: float = 0) -> float:
    """Count a failure, and give the seconds until the next try."""
    pause = back_off(state.pause(now)[0] + 1, _LONGEST_BACK_OFF, min(asked, LONGEST_WAIT))
    state.fail(now, pause)
    return pause


class _StopError(Exception):
    """Ends a pass, with the name of the problem."""


class _Flush:
    """One pass over the outbox. It counts as it goes, so `result` can be given at any moment."""

    def __init__(self, delivery: Delivery, deadline: float) -> None:
        self.delivery, self.file, self.uploader = delivery, delivery.file, delivery.uploader
        self.deadline, self.waiting = deadline, delivery.waiting
        self.sent = self.dropped = 0
        self.problem: str | None = None
        self.pause = 0.0
        self.rows: list[int] = []
        """The reports that waited at the last write. Opening the file to ask would be slow."""
        self.stopped = self.has_stop = False

    def result(self, problem: str | None = None) -> Flushed:
        problem = problem or self.problem
        pause = self.pause or retry_in(problem)
        return Flushed(self.sent, self.dropped, self.waiting, problem, pause)

    def run(self) -> Flushed:
        try:
            self._deliver()
            return self.result()
        except _StopError as stop:
            self.problem = str(stop)
        except FileError as error:
            self.problem = problem_of(error)
            if isinstance(error, OptedOutError):
                self.delivery.forget_values()
        except LibraryError as error:
            with suppress(FileError, _StopError):
                self._stop_for_now(Answer(0, failure=error.problem), 0)
        except KeyboardInterrupt:
            raise
        except BaseException:  # Such as a SystemExit from the app's clock or transport.
            self.problem = "internal"
        with suppress(FileError):
            self.file.read(self._look)
        return self.result()

    def _deliver(self) -> None:
        task, now = self.delivery.task, self._now()
        window = task.window_seconds
        self.dropped, lost, self.pause = self._write(
            lambda state: (
                state.expire(now, now + window),
                state.lost(task, now),
                state.pause(now)[1],
            )
        )
        self.problem = "state-lost" if lost else None
        if self.pause:
            if self.waiting and not lost:
                self.problem = "backing-off"
            return
        # A survey learns of a stop from a refusal. It asks only to learn that the stop has ended.
        if self.delivery.follows_successors or self.has_stop:
            self._ask_for_current(window_end(task, now))
        if not self.stopped:
            rows = self.rows
            for row in rows:
                self._check()
                self.delivery.readdress(row)
            enrolment = Enrolment(self.uploader, self._write, self._now)
            for row in rows:
                if not self._send(row, enrolment):
                    break
        if self.stopped:
            until = self._now() + window
            self.dropped += self._write(lambda state: state.abandon(until))
            self.problem = CAP_REACHED

    def _ask_for_current(self, window: float) -> None:
        if window == self.delivery.asked_in:  # The shuffler changes tasks only between windows.
            return
        self._check()
        answer = self.uploader.current(self.delivery.task.id, self.deadline)
        if answer.status != 200:
            return
        if answer.stopped or (answer.stopped is False and self.has_stop):
            now = self._now()
            self._write(lambda state: state.stop(now) if answer.stopped else state.resume())
        self.delivery.consider(answer.body)
        self.delivery.asked_in = window

    def _send(self, row: int, enrolment: Enrolment) -> bool:
        """Whether to go on to the next report."""
        self._check()
        if self.stopped:
            return False
        token = (enrolment if self.uploader.enrols else self.uploader).token(self.deadline)
        if not isinstance(token, str):
            if self.sent:
                self._check()  # The time went on other reports, so the token is not at fault.
            why = token or Answer(0, failure="no-token")
            return self._stop_for_now(why, why.wait(self._now()))
        self._check()
        sent = self._now()
        (queued, headers), item = self._write(
            lambda state: (self._offer(state, row, sent), self._claim(state, row, sent))
        )
        if item:
            if refusal := self._seal(item, token):
                mended = enrolment.mends(refusal)
                return self._send(row, enrolment) if mended else self._refused(item, refusal)
            self._check()
            queued, headers = self._write(lambda state: self._offer(state, row, sent))
        if queued is None:
            return True
        answer, now = self.uploader.send(queued, token, self.deadline, **headers), self._now()
        attempt = Attempt(row, sent, headers)
        if answer.status != 202 and self.delivery.notes_failures:
            with suppress(BusyError):  # Then it stays in doubt, which is safe.
                self._write(lambda state: self.delivery.answered(state, attempt, answer, now))
        if enrolment.mends(answer):
            return self._send(row, enrolment)
        if answer.status != 202 and not answer.is_final:
            return self._stop_for_now(answer, answer.wait(now))
        until = now + (answer.seconds(WINDOW_LEFT) or self.delivery.task.window_seconds)

        def settle(state: State) -> None:
            if answer.stopped:
                state.stop(now)
            if answer.status == 202:
                state.arrive(now)
                self.delivery.answered(state, attempt, answer, now)
            state.settle(queued, now, until)

        if answer.status == 202:
            self.sent, self.delivery.lacks = self.sent + 1, None
        else:
            self.dropped, self.problem = self.dropped + 1, answer.problem
        self._write(settle)
        return True

    def _offer(self, state: State, row: int, now: float) -> tuple[Queued | None, dict[str, str]]:
        queued = state.offer(row, now)
        return queued, self.delivery.headers(state, row, now) if queued else {}

    def _claim(self, state: State, row: int, now: float) -> Item | None:
        """The row's item, if it has one, addressed to the current task where that is possible."""
        item = state.items.get(row, now)
        if item is None or state.stopped(now):
            return None
        if item.claimed:
            raise _StopError("busy")
        self.delivery.readdress_item(state, item)
        state.items.claim(row, left(self.deadline))
        return state.items.get(row, now)

    def _seal(self, item: Item, token: str) -> Answer | None:
        """Put a report in the item's place, or give the answer that stood in the way."""
        try:
            made = self.uploader.seal(item, token, self.deadline)
            if isinstance(made, bytes):
                # Even past the deadline, or the evaluation would be wasted.
                self.file.write(lambda state: state.items.seal(item, made))
                return None
        except BaseException:
            self._release(item)
            raise
        self._release(item)
        return made

    def _release(self, item: Item) -> None:
        with suppress(FileError):  # A claim also ends by itself.
            self.file.write(lambda state: state.items.release(item.row), left(self.deadline) + 0.05)

    def _refused(self, item: Item, answer: Answer) -> bool:
        now = self._now()
        if not ends_item(answer):
            wrong = answer.problem == WRONG_PROOF
            return self._stop_for_now(answer, _AFTER_WRONG_PROOF if wrong else answer.wait(now))

        def drop(state: State) -> int:
            if answer.stopped:
                state.stop(now)
            return state.items.drop(item)

        self.problem = answer.problem
        self.dropped += self._write(drop)
        return True

    def _stop_for_now(self, answer: Answer, asked: float) -> bool:
        if self.uploader.closed:
            raise _StopError("closed")
        self.problem = problem = answer.problem
        now = self._now()
        if not answer.status and problem.startswith(_MISSING):  # No server may say what to install.
            self.delivery.lacks = LibraryError(problem.removeprefix(_MISSING))

        def record(state: State) -> float:
            if problem == "over-limit":
                state.hold(len(state.waiting()))
            return _postpone(state, now, asked)

        self.pause = self._write(record)
        return False

    def _check(self) -> None:
        if self.uploader.closed or not left(self.deadline):
            raise _StopError("closed" if self.uploader.closed else "deadline")

    def _look(self, state: State) -> None:
        self.rows = state.waiting()
        self.waiting = len(self.rows)
        self.delivery.catch_up(state)

    def _now(self) -> float:
        if (now := self.delivery.clock.now()) is None:
            raise _StopError("clock")
        return now

    def _write(self, work: Callable[[State], Result]) -> Result:
        now = self._now()

        def and_look(state: State) -> Result:
            result = work(state)
            self.stopped, self.has_stop = state.stopped(now), state.has_stop()
            self._look(state)
            return result

        return self.file.write(and_look, patience_until(self.deadline))
