"""The client that an app embeds: a budget, an outbox, and uploads that never raise."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from . import background  # noqa: F401  # Its exit hook keeps a thread that seals from aborting.
from .clock import Clock
from .consent import DECLINED, barred, quiet_because
from .deadlines import TIMEOUT, Runner, deadline_after
from .errors import FileError, TaskError
from .fileio import PathLike
from .http.transport import connect
from .place import Place
from .protocol.task import Task
from .report.allowance import checked_budget
from .report.kinds import for_outbox, kind_of
from .report.limits import allowed
from .results import Flushed
from .state.file import BusyError, OptedOutError, StateFile
from .state.series import Outcome, Queued, State
from .successors import SuccessorDelivery
from .upload.uploader import Uploader

if TYPE_CHECKING:
    import httpx


class Reporter:
    """Reports one task's values to a shuffler.

    `task` is the trusted one that ships with the app. `token` is the client's JWT, or a function
    that fetches one; with none, the client enrols at the shuffler. `state` is a SQLite file, which
    the app's reporters should share: `total_epsilon` limits what all of them ever spend, where a
    discovery report costs 2ε. The other limits are as in `Client`.

    `url` may have a path, but no user, password or query. `ca_file` also holds for an HTTPS proxy.
    If the state file is locked, the constructor, `report`, `opt_out` and `opt_in` wait 3 seconds
    for it. The properties wait a quarter of a second, and then give what was last read. A client
    that was made before a fork works on both sides. After `close`, the properties still answer,
    and `opt_out` still works.
    """

    def __init__(
        self,
        task: Task,
        url: str,
        *,
        token: str | Callable[[], str] | None = None,
        state: PathLike,
        total_epsilon: float,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        truncate: bool = False,
        ca_file: PathLike | None = None,
        transport: "httpx.BaseTransport | None" = None,
        clock: Callable[[], float] = time.time,
        allow_plain_http: bool = False,
    ) -> None:
        task = allowed(task, max_epsilon, max_delta)
        if not kind_of(task).one_value(task):
            raise TaskError(
                "Reporter takes a frequency or discovery task; for a survey, use Telemetry"
            )
        self._budget, self._truncate = checked_budget(total_epsilon), truncate
        self._clock, runner = Clock(clock), Runner()
        link = connect(url, ca_file, transport, allow_plain_http=allow_plain_http)
        uploader = Uploader(link, token, runner)
        self._file = StateFile(Place(state, task.name), task.name, self._clock)
        self._delivery = SuccessorDelivery(
            task, self._file, uploader, runner, self._clock, self._budget
        )
        self._barred = barred(automatic=False)
        if not self._barred:
            with suppress(FileError):  # It shows in `problem`.
                self._delivery.waiting = len(self._file.write(State.waiting))

    @property
    def task(self) -> Task:
        """The task that reports are made for now: the trusted one, or a successor."""
        return self._delivery.current()

    @property
    def spent_epsilon(self) -> float:
        """All that the state file's reporters have spent."""
        return self._file.spent

    @property
    def opted_out(self) -> bool:
        """Whether any reporter on the state file has opted out."""
        return self._file.opted_out

    @property
    def problem(self) -> str | None:
        """None, or one sentence on why the reporter is quiet."""
        if self._barred or self.opted_out:
            return self._barred or DECLINED
        error = self._file.failure or self._delivery.lacks
        return quiet_because(error) if error else None

    def report(self, item: object) -> Outcome:
        """Put one value into the outbox, without touching the network.

        It is sealed at once, unless the task has the OPRF: then it waits in the clear for `flush`.

        Returns "queued", or why nothing was: "window_spent", "budget_spent",
        "collection_stopped", "opted_out", "state_lost", "no_clock", "busy" or "closed". With two
        outcomes a blank is queued and paid for instead, so that no value decides whether there is
        an upload. "repeat" is for a discovery item that could meet itself in a batch. "invalid" is
        for a value that is no item, or is too long for discovery without `truncate`. "opted_out"
        is also for DO_NOT_TRACK.

        A value is text, a number, a boolean, or an Enum member, which counts as its value. In a
        frequency task a blank counts for no item, or for "other" under a domain. Earlier reports
        that still wait can use up a window. "collection_stopped" means that the shuffler's privacy
        cap is spent, "state_lost" that the file lost its record in this window, and "busy" that it
        stayed locked. If the disk refuses, this raises `FileError`.
        """
        if self._file.closed:
            return "closed"
        if self._barred:
            return "opted_out"
        task = self._delivery.known
        kind = kind_of(task)
        value = unique = None
        with suppress(Exception):  # Reading a value can run the app's own code.
            value = kind.prepare(task, item, self._truncate)
        # At a limit of one, the shuffler itself keeps a client's reports in separate batches.
        if kind.unique and self._delivery.task.reports_per_window > 1:
            unique = None if value is None else kind.unique(value)
            if unique is None:  # A blank is marked too, since marks decide what an opt-out costs.
                unique = secrets.token_bytes(32)
        sealed, now, uptime = for_outbox(task, value), self._clock.now(), self._clock.uptime()
        if now is None:
            return "opted_out" if self.opted_out else "no_clock"

        def store(state: State) -> tuple[Task, Outcome, Queued | None]:
            self._delivery.catch_up(state)
            current = self._delivery.known
            report = sealed if current is task else for_outbox(current, value)
            return current, *state.queue(current, report, unique, self._budget, now, uptime)

        try:
            task, outcome, queued = self._file.write(store)
        except FileError as error:
            if isinstance(error, OptedOutError) or self.opted_out:
                self._delivery.forget_values()
                return "opted_out"
            if isinstance(error, BusyError):
                return "busy"
            raise FileError(f"cannot store a report, so none was made: {error}") from error
        if queued and not self._file.closed:
            self._delivery.waiting += 1
            self._delivery.keep(queued, task, None if outcome == "repeat" else value)
        return "invalid" if queued and value is None else outcome

    def flush(self, *, timeout: float = TIMEOUT) -> Flushed:
        """Ask for the current task, then send what is due, within `timeout` seconds.

        It never raises. What is left when the time is up stays in the outbox.

        To keep the deadline, the token function and the transport are called on daemon threads,
        which see the caller's context variables but not its thread-local data. One that hangs is
        left behind and delays no exit, but nothing is sent while about eight are stuck.
        """
        if self._barred:
            return Flushed(problem="opted-out")
        return self._delivery.flush(deadline_after(timeout))

    def opt_out(self) -> None:
        """Stop every reporter on the state file, and erase all but its spending and token.

        It lasts until `opt_in`. If the file is locked, the erasing is left to the next call. A
        discovery task that has just sent a report loses the rest of its window, since it could no
        longer tell a repeat.
        """
        self._delivery.forget_values()
        self._delivery.waiting = 0
        self._file.opt_out()

    def opt_in(self) -> None:
        """Let the state file's reporters report again. Raises `FileError` if it cannot."""
        self._file.opt_in()

    def close(self) -> None:
        """End any flush, and forget the values in memory. What is unsent stays in the outbox."""
        self._delivery.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
