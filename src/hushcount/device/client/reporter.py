"""The client that an app embeds: a budget, an outbox, and uploads that never raise."""

import math
import re
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import httpx

from ..errors import FileError, ParameterError, TaskError
from ..fileio import PathLike
from ..protocol import envelope, items
from ..protocol.succession import may_succeed
from ..protocol.task import DiscoveryTask, Task
from ..transport import CAP_REACHED, WINDOW_LEFT, Answer, back_off, call, connect
from .client import Client
from .resealing import Drafts
from .state import KEEP_SECONDS, Outcome, Queued, State

_LONGEST_BACK_OFF = 3600


@dataclass(frozen=True)
class Flushed:
    """What one `flush` did. `dropped` reports were refused for good, grew too old, or met the cap.

    `problem` names the last failure, and `retry_in` is the seconds until another try is due.
    """

    sent: int = 0
    dropped: int = 0
    waiting: int = 0
    problem: str | None = None
    retry_in: float = 0


class Reporter:
    """Reports one task's values to a shuffler.

    `task` is the trusted one that ships with the app. `token` is the client's JWT, or a function
    that fetches one. `state` is a SQLite file, which the app's reporters should share:
    `total_epsilon` limits what all of them ever spend, where a discovery report costs 2ε.
    The other limits are as in `Client`.
    """

    def __init__(
        self,
        task: Task,
        url: str,
        *,
        token: str | Callable[[], str],
        state: PathLike,
        total_epsilon: float,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        truncate: bool = False,
        ca_file: PathLike | None = None,
        transport: httpx.BaseTransport | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        Client(task, max_epsilon=max_epsilon, max_delta=max_delta)
        if not total_epsilon > 0:
            raise ParameterError("total_epsilon must be above 0; math.inf sets no limit")
        self._trusted, self._token, self._clock = task, token, clock
        self._budget, self._truncate = total_epsilon, truncate
        self._http = connect(url, ca_file, transport)
        self._state = State(state, task.name)
        self._drafts = Drafts(self._state)
        self._current: tuple[str | None, Task] = None, task
        self._load_successor()
        self._checked_window = -math.inf
        self._flushing = threading.Lock()

    @property
    def task(self) -> Task:
        """The task that reports are made for now: the trusted one, or a successor."""
        self._load_successor()
        return self._current[1]

    @property
    def spent_epsilon(self) -> float:
        """All that the state file's reporters have spent."""
        return self._state.spent

    def report(self, item: object) -> Outcome:
        """Seal one value into the outbox, without touching the network.

        Returns "queued", or why nothing was: "window_spent", "budget_spent" or
        "collection_stopped". "repeat" is for a discovery item that could meet itself in a batch;
        a blank is queued and paid for instead.
        """
        task, unique = self.task, None
        if isinstance(task, DiscoveryTask):
            text = envelope.fit(task, item, self._truncate)
            # At a limit of one, the shuffler itself keeps a client's reports in separate batches.
            unique = text if self._trusted.reports_per_window > 1 else None
        else:
            text = items.normalize(item)
        sealed = Client(task).report(text)
        try:
            outcome, row = self._state.queue(task, sealed, unique, self._budget, self._clock())
        except sqlite3.Error as error:
            raise FileError(f"cannot store a report, so none was made: {error}") from error
        if row is not None:
            self._drafts.keep(row, task, None if outcome == "repeat" else text)
        self._tidy()
        return outcome

    def flush(self) -> Flushed:
        """Ask for the current task, then send what is due. It blocks, and never raises."""
        with self._flushing:
            try:
                return self._flush()
            except sqlite3.Error:
                return Flushed(problem="storage")
            finally:
                self._tidy()

    def close(self) -> None:
        """Release the file and the connection. What is unsent stays in the outbox."""
        self._drafts.clear()
        self._http.close()
        self._state.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _flush(self) -> Flushed:
        state, now, window = self._state, self._clock(), self._trusted.window_seconds
        sent, dropped, problem = 0, state.expire(now, now + window), None
        if pause := state.pause(now)[1]:
            return Flushed(0, dropped, len(state.waiting()), None, pause)
        self._refresh()
        if not state.stopped(self._clock()):
            self._drafts.reseal(self.task, self._budget)
        for row in state.waiting():
            if state.stopped(self._clock()):
                break
            if not (token := self._fetch_token()):
                problem, pause = "no-token", self._postpone(0)
                break
            queued = state.offer(row)
            self._drafts.forget(row)
            if queued is None:
                continue
            answer = self._send(queued, token)
            now = self._clock()
            problem = problem if answer.status == 202 else answer.problem
            if answer.status != 202 and not answer.is_final:
                pause = self._postpone(answer.wait(now))
                if problem == "over-limit":
                    state.hold(len(state.waiting()))
                break
            if answer.stopped:
                state.stop(now)
            state.settle(queued, now, now + (answer.seconds(WINDOW_LEFT) or window))
            sent, dropped = (sent + 1, dropped) if answer.status == 202 else (sent, dropped + 1)
        if state.stopped(now := self._clock()):
            dropped, problem = dropped + state.abandon(now + window), CAP_REACHED
        return Flushed(sent, dropped, len(state.waiting()), problem, pause)

    def _fetch_token(self) -> str | None:
        try:
            token = (self._token() if callable(self._token) else self._token).strip()
            return token if re.fullmatch("[!-~]+", token) else None
        except Exception:  # The app's own fetch of a token can meet a network failure too.
            return None

    def _send(self, queued: Queued, token: str) -> Answer:
        path, headers = (
            f"/v1/tasks/{queued.task_id}/reports",
            {"Content-Type": "application/octet-stream"},
        )
        return call(self._http, "POST", path, token, content=queued.report, headers=headers)

    def _postpone(self, asked: float) -> float:
        now = self._clock()
        failures = self._state.pause(now)[0] + 1
        pause = back_off(failures, _LONGEST_BACK_OFF, min(asked, KEEP_SECONDS / 7))
        self._state.fail(now, pause)
        return pause

    def _refresh(self) -> None:
        # The shuffler changes tasks only between windows.
        window = self._clock() // self._trusted.window_seconds
        if window == self._checked_window:
            return
        answer = call(self._http, "GET", f"/v1/tasks/{self._trusted.id}/current")
        if answer.status != 200:
            return
        if answer.stopped:
            self._state.stop(self._clock())
        elif answer.stopped is not None:
            self._state.resume()
        if (task := self._vetted(answer.body)) and task != self.task:
            self._state.adopt(self._trusted, task)
            self._current = task.to_json(), task
        self._checked_window = window

    def _load_successor(self) -> None:
        """Take up what any process has stored. A file that cannot be read changes nothing."""
        with suppress(sqlite3.Error):
            known, task = self._current
            if (document := self._state.successor(self._trusted)) and document != known:
                self._current = document, self._vetted(document) or task

    def _tidy(self) -> None:
        with suppress(sqlite3.Error):  # The caller's work is done, and the next call tidies too.
            self._drafts.prune()
        self._state.scrub()

    def _vetted(self, document: str | bytes) -> Task | None:
        with suppress(TaskError):
            if may_succeed(self._trusted, task := Task.from_json(document)):
                return task
        return None
