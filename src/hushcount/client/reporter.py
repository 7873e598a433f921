"""The client that an app embeds: a budget, an outbox, and uploads that never raise."""

import json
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

from hushcount.client.client import Client
from hushcount.client.state import KEEP_SECONDS, Outcome, Queued, State
from hushcount.errors import FileError, ParameterError, TaskError
from hushcount.fileio import PathLike
from hushcount.protocol import envelope
from hushcount.protocol.succession import may_succeed
from hushcount.protocol.task import DiscoveryTask, Task
from hushcount.transport import PROBLEM_PREFIX, WINDOW_LEFT, Answer, back_off, call, connect

_LONGEST_BACK_OFF = 3600


@dataclass(frozen=True)
class Flushed:
    """What one `flush` did. `dropped` reports were refused for good, or grew too old.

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
        self._task = self._vetted(self._state.successor(task) or "") or task
        self._checked_window = -math.inf
        self._flushing = threading.Lock()

    @property
    def task(self) -> Task:
        """The task that reports are made for now: the trusted one, or a successor."""
        return self._task

    @property
    def spent_epsilon(self) -> float:
        """All that the state file's reporters have spent."""
        return self._state.spent

    def report(self, item: object) -> Outcome:
        """Seal one value into the outbox, without touching the network.

        Returns "queued", or why nothing was: "window_spent" or "budget_spent". "repeat" is for a
        discovery item that could meet itself in a batch; a blank is queued and paid for instead.
        """
        task, fitted = self._task, None
        # At a limit of one, the shuffler itself keeps a client's reports in separate batches.
        if isinstance(task, DiscoveryTask) and self._trusted.reports_per_window > 1:
            fitted = envelope.fit(task, item, self._truncate)
        sealed = Client(task, truncate=self._truncate).report(item)
        try:
            return self._state.queue(task, sealed, fitted, self._budget, self._clock())
        except sqlite3.Error as error:
            raise FileError(f"cannot store a report, so none was made: {error}") from error

    def flush(self) -> Flushed:
        """Send what is due, and look for a successor task. It blocks, and never raises."""
        with self._flushing:
            try:
                return self._flush()
            except sqlite3.Error:
                return Flushed(problem="storage")

    def close(self) -> None:
        """Release the file and the connection. What is unsent stays in the outbox."""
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
        for queued in state.waiting():
            answer = self._send(queued)
            now = self._clock()
            problem = problem if answer.status == 202 else answer.problem
            if answer.status != 202 and not answer.is_final:
                asked = min(answer.wait(now), KEEP_SECONDS / 7)
                pause = back_off(state.pause(now)[0] + 1, _LONGEST_BACK_OFF, asked)
                state.fail(now, pause)
                if problem == "over-limit":
                    state.hold(len(state.waiting()))
                break
            state.settle(queued, now, now + (answer.seconds(WINDOW_LEFT) or window))
            sent, dropped = (sent + 1, dropped) if answer.status == 202 else (sent, dropped + 1)
        if not pause or problem == "over-limit":
            self._refresh()
        return Flushed(sent, dropped, len(state.waiting()), problem, pause)

    def _send(self, queued: Queued) -> Answer:
        try:
            token = self._token() if callable(self._token) else self._token
            usable = re.fullmatch("[!-~]+", token := token.strip())
        except Exception:  # The app's own fetch of a token can meet a network failure too.
            usable = None
        if not usable:
            return Answer(401, json.dumps({"type": f"{PROBLEM_PREFIX}no-token"}).encode())
        path, headers = (
            f"/v1/tasks/{queued.task_id}/reports",
            {"Content-Type": "application/octet-stream"},
        )
        return call(self._http, "POST", path, token, content=queued.report, headers=headers)

    def _refresh(self) -> None:
        # The shuffler changes tasks only between windows.
        window = self._clock() // self._trusted.window_seconds
        if window == self._checked_window:
            return
        answer = call(self._http, "GET", f"/v1/tasks/{self._trusted.id}/current")
        if answer.status == 200:
            self._checked_window = window
            if (task := self._vetted(answer.body)) and task != self._task:
                self._state.adopt(self._trusted, task)
                self._task = task

    def _vetted(self, document: str | bytes) -> Task | None:
        with suppress(TaskError):
            if may_succeed(self._trusted, task := Task.from_json(document)):
                return task
        return None
