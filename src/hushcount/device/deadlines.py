"""Waiting for a bounded time on what cannot be interrupted: a look-up, a disk, the app's code."""

import _thread
import contextvars
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

Result = TypeVar("Result")

TIMEOUT = 10
PATIENCE = 2.0
"""The longest wait for a file that somebody else holds, in seconds."""
SHORT_PATIENCE = 0.25
"""The same where the app would feel it, and there is another way."""

_MAX_THREADS = 8
_POLL = 0.05

IN_WORKER = contextvars.ContextVar("in_worker", default=False)


class LateError(Exception):
    """The deadline passed, or the wait was called off."""


def caller() -> tuple[int, int]:
    """Tells threads apart, and greenlets too, even if gevent was patched in only just now."""
    return os.getpid(), _thread.get_ident()


class Worker:
    """A thread that delays no exit and prints nothing. It raises RuntimeError if none can start.

    A `threading.Thread` prints a traceback as it ends if gevent was patched in while it ran.
    """

    def __init__(self, work: Callable[[], object]) -> None:
        self._pid, self._ended = os.getpid(), False
        self._running = _thread.allocate_lock()
        self._running.acquire()
        self._ident = _thread.start_new_thread(contextvars.copy_context().run, (self._run, work))

    def is_alive(self) -> bool:
        return self._pid == os.getpid() and not self._ended

    def join(self, seconds: float) -> None:
        waits = self.is_alive() and self._ident != _thread.get_ident()
        if waits and self._running.acquire(timeout=seconds):
            self._running.release()

    def _run(self, work: Callable[[], object]) -> None:
        IN_WORKER.set(True)
        with suppress(BaseException):
            work()
        self._ended = True
        self._running.release()


class Runner:
    """One flush at a time, and the threads that it waits on. None of them delays an exit."""

    def __init__(self) -> None:
        self._inside: set[tuple[int, int]] = set()
        self._locks: dict[int, _thread.LockType] = {}
        self._threads: list[Worker] = []

    @contextmanager
    def alone(self, deadline: float) -> Iterator[bool]:
        """Whether other flushes ended in time. They never do for a call from inside one."""
        if (this := caller()) in self._inside:
            yield False
            return
        # A child has a lock of its own, since the thread that held its parent's is gone.
        lock, held = self._locks.setdefault(os.getpid(), _thread.allocate_lock()), False
        try:
            self._inside.add(this)
            held = lock.acquire(timeout=min(left(deadline), _thread.TIMEOUT_MAX))
            yield held
        finally:
            if held:
                lock.release()
            self._inside.discard(this)

    def run(
        self,
        work: Callable[[], Result],
        deadline: float,
        called_off: Callable[[], bool] = lambda: False,
    ) -> Result:
        """Give the result of `work` or raise its error. If it is late, it is left to itself."""
        results: list[Result] = []
        errors: list[BaseException] = []

        def attempt() -> None:
            self._inside.add(this := caller())
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)
            self._inside.discard(this)

        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= _MAX_THREADS:  # What always hangs must not pile threads up.
            raise LateError
        try:
            thread = Worker(attempt)
        except RuntimeError:  # The interpreter is exiting, or has no thread to spare.
            return work()
        self._threads.append(thread)
        while thread.is_alive() and left(deadline):
            thread.join(min(_POLL, left(deadline)))
            if called_off():
                break
        if not results:
            raise errors.pop() if errors else LateError
        return results[0]


def deadline_after(timeout: float) -> float:
    """A timeout that is no number counts as the usual one, since a flush never raises."""
    try:
        timeout = float(timeout) if timeout > 0 else 0
    except (TypeError, ArithmeticError):
        timeout = TIMEOUT
    return time.monotonic() + timeout


def patience_until(deadline: float) -> float:
    """How long to wait for the state file. Even at the deadline, a write has a moment."""
    return min(PATIENCE, left(deadline) + 0.05)


def halfway(deadline: float) -> float:
    """For a request that the reports can go without, which keeps half the time for them."""
    return time.monotonic() + left(deadline) / 2


def left(deadline: float) -> float:
    """The seconds until a `time.monotonic()`."""
    return max(0.0, deadline - time.monotonic())
