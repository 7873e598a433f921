"""The thread behind a `Telemetry`, and what becomes of it at a fork, at exit and once dropped."""

import atexit
import os
import queue
import sys
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from . import native
from .deadlines import TIMEOUT, Worker, deadline_after, left
from .errors import HushcountError

if TYPE_CHECKING:
    from .scheduler import Scheduler

EXIT_SECONDS = 2
"""What all the exits of one window may wait, together."""
_LAST_WRITE = 0.1
_TICK = 1.0
_SAVE_SECONDS = 5
_FORK_PATIENCE = 0.25
_LAST_TRIES = 30

_OPEN: "weakref.WeakValueDictionary[int, Background]" = weakref.WeakValueDictionary()
_KEPT: "set[Background]" = set()
"""Those that the exit must find, even if the app has dropped them and they have no thread."""


class Background:
    """Unless `threaded`, it does nothing by itself but keep a fork from losing or doubling adds.

    There is no scheduler, and none of its code is loaded, for as long as `dormant` gives a reason
    why the client is off. Neither function may refer to the `owner`, or it could never be dropped.
    """

    def __init__(
        self,
        owner: object,
        assemble: Callable[[], "Scheduler"],
        dormant: Callable[[], str | None],
        threaded: bool,
        window_seconds: int,
    ) -> None:
        self._owner, self._assemble, self.dormant = weakref.ref(owner), assemble, dormant
        self.threaded, self._tick = threaded, min(_TICK, window_seconds / 4)
        self.scheduler: Scheduler | None = None
        self._made: list[Scheduler] = []
        self.failure: HushcountError | None = None
        """Why there can be no scheduler."""
        self._thread: Worker | None = None
        self._last_call: queue.SimpleQueue[float | None] = queue.SimpleQueue()
        self._deadline: float | None = None
        self.closing = self.exited = self._busy = False

    def start(self, strict: bool) -> None:
        self.wake(strict=strict)
        _OPEN[id(self)] = self
        self._start(0 if self.scheduler and self.scheduler.has_waiting else self._tick)

    def wake(self, even_if_off: bool = False, strict: bool = False) -> "Scheduler | None":
        """The scheduler, made now if it is needed. Only if `strict` does a failure raise."""
        if not self.scheduler and (even_if_off or not self.dormant()):
            try:
                # Of two threads that get here the first wins, with no lock for a fork to find held.
                self._made.append(self._assemble())
                self.scheduler = self._made[0]
                self.scheduler.close() if self.closing else self.scheduler.begin()
            except HushcountError as error:
                self.failure = error
                if strict:
                    raise
        return self.scheduler

    def close(self) -> None:
        """Save, take what turns are due, and send what the window's time for exits allows."""
        if self.closing:
            return
        self.closing = True
        try:
            self.save_last()
            self.call_last()
            self.wait()
        finally:
            self._release()

    def save_last(self) -> None:
        """On the caller's thread and with no deadline, so a slow machine loses no value."""
        started = time.monotonic()
        seconds = self.scheduler.end(EXIT_SECONDS) if self.scheduler else 0
        self._deadline = started + seconds if seconds else None

    def call_last(self) -> None:
        """Hand the rest to the thread: an exiting interpreter may start no other."""
        deadline = self._deadline
        if self.scheduler and deadline and (self._busy or not self._is_running()):
            self.scheduler.take(deadline)  # The thread may be stuck in an upload.
        self._last_call.put(deadline and deadline - _LAST_WRITE)

    def wait(self) -> None:
        scheduler, deadline = self.scheduler, self._deadline
        if not scheduler:
            return
        if deadline and self._thread and self._is_running():
            self._thread.join(left(deadline - _LAST_WRITE))
        elif deadline:
            scheduler.flush(deadline)
        if self._is_running() and (deadline or self._busy):
            scheduler.cut_short(deadline_after(_LAST_WRITE))
        elif deadline and left(deadline):
            scheduler.give_back(left(deadline))

    def before_fork(self) -> None:
        # A parent that makes a daemon leaves by os._exit, and saves nothing afterwards.
        if self.scheduler:
            self.scheduler.store.save(_FORK_PATIENCE)

    def in_child(self) -> None:
        if self.scheduler:
            self.scheduler.store.after_fork()
        if not self.closing:
            # At once, and not at the first `record`: no value may decide whether a turn is taken.
            self._last_call, self._busy, self.exited = queue.SimpleQueue(), False, False
            self._start(self._tick)

    def _is_running(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def _release(self) -> None:
        _OPEN.pop(id(self), None)
        _KEPT.discard(self)
        self._last_call.put(None)
        if self.scheduler:
            self.scheduler.close()

    def _start(self, first_wait: float) -> None:
        if self.threaded:
            _KEPT.add(self)
            with suppress(
                RuntimeError
            ):  # With no thread to spare, flushes and the exit still work.
                self._thread = Worker(lambda: self._run(first_wait))
            _follow_multiprocessing(self)

    def _run(self, wait: float) -> None:
        looked = time.monotonic()
        while not self._obeys(wait):
            wait, self._busy = self._tick, True
            if self._owner() is None:
                self._retire()
                return
            with suppress(BaseException):  # The app's clock can raise anything.
                if time.monotonic() >= looked + _SAVE_SECONDS:
                    looked = time.monotonic()
                    self._keep_up()
                if self.scheduler:
                    self.scheduler.tick()
            self._busy = False

    def _obeys(self, wait: float) -> bool:
        """Whether the last call came within `wait` seconds. If so, it has been carried out."""
        with suppress(queue.Empty):
            if (deadline := self._last_call.get(timeout=wait)) and self.scheduler:
                self.scheduler.flush(deadline)
            return True
        return False

    def _keep_up(self) -> None:
        if scheduler := self.wake():
            if scheduler.store.off:
                scheduler.store.finish_erasing()
                scheduler.store.is_off()
            scheduler.store.save()

    def _retire(self) -> None:
        """The app has dropped the client, which ends its run. An exit meanwhile still finds it.

        Nobody waits for this, so it outlasts a crowd at the file, such as other dropped clients.
        """
        try:
            if self.scheduler:
                self.scheduler.end(0)
                for _ in range(_LAST_TRIES):
                    flushed = self.scheduler.flush(deadline_after(TIMEOUT))
                    if flushed.problem not in ("busy", "deadline") or self._obeys(self._tick):
                        break
        finally:
            self._release()


def _open() -> list[Background]:
    return [found for reference in _OPEN.valuerefs() if (found := reference())]


def _at_exit() -> None:
    """The clients stay open, since the app's own exit handlers may be still to run."""
    ending = [x for x in _open() if x.threaded and not (x.exited or x.closing)]
    interrupted = False
    for step in Background.save_last, Background.call_last, Background.wait:
        for background in ending:
            background.exited = True
            try:
                step(background)
            except BaseException as error:  # Python would print it.
                interrupted |= not isinstance(error, Exception)
            if interrupted and step is not Background.save_last:
                return


class _AfterHandlers:
    """Saves what the exit handlers record that run after ours, having been registered before it.

    Python lets go of the handlers once it has run them all, and that calls `__del__`.
    """

    called = False

    def __call__(self) -> None:
        self.called = True
        _at_exit()

    def __del__(self) -> None:
        with suppress(BaseException):
            # One that is registered during the exit is never called. One may also be let go of
            # long before it, as in a child of `multiprocessing`, but then some code is the caller.
            if self.called or not sys._getframe().f_back:  # noqa: SLF001
                _at_exit()
                for background in _open():
                    if background.exited and (x := background.scheduler) and x.store.pending:
                        x.end(0)
        with suppress(BaseException):
            if not sys._getframe().f_back:  # noqa: SLF001
                native.shut()


def _follow_multiprocessing(owner: Background) -> None:
    """Its children leave by os._exit, which runs its finalizers and not `atexit`."""
    if not (util := sys.modules.get("multiprocessing.util")):
        return

    def finalize(_: object) -> None:
        util.Finalize(None, _at_exit, exitpriority=-100)

    with suppress(AttributeError):  # Another thread may be importing it.
        util.register_after_fork(owner, finalize)  # A child that is starting clears the others.
        if util.process.parent_process():
            finalize(owner)


def _before_fork() -> None:
    for background in _open():
        with suppress(BaseException):  # Python would only print it.
            background.before_fork()


def _in_child() -> None:
    for background in _open():
        background.in_child()


atexit.register(_AfterHandlers())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
