"""What a device says to its shuffler. It knows nothing of the state file."""

import contextvars
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ..transport import Answer, Link, call
from .deadlines import LateError, Runner, halfway, left
from .state import Queued


class Uploader:
    """Each method returns by its deadline, a `time.monotonic()`, and raises no `Exception`."""

    def __init__(self, link: Link, token: str | Callable[[], str] | None, runner: Runner) -> None:
        self._link, self._token, self._runner = link, token, runner
        self.url, self.enrols = str(link.base).rstrip("/"), token is None
        self.closed = False

    def token(self, deadline: float) -> str | None:
        source = "" if self._token is None else self._token
        try:
            given = self._runner.run(source, deadline, self._off) if callable(source) else source
            return given.strip() if re.fullmatch("[!-~]+", given.strip()) else None
        except KeyboardInterrupt:
            raise
        except BaseException:  # The app's own fetch can fail, hang, or be cancelled.
            return None

    def current(self, task_id: str, deadline: float) -> Answer:
        return self.request(halfway(deadline), "GET", f"/v1/tasks/{task_id}/current")

    def enrol(self, token: str, deadline: float) -> Answer:
        """Renew a token, or with none ask for a new identity."""
        return self.request(deadline, "POST", "/v1/enrol", token)

    def send(self, queued: Queued, token: str, deadline: float) -> Answer:
        path = f"/v1/tasks/{queued.task_id}/reports"
        return self._post(path, queued.report, token, deadline)

    def oprf_key(self, task_id: str, deadline: float) -> Answer:
        # With no token, the shuffler cannot easily give each client a key of its own.
        return self.request(deadline, "GET", f"/v1/tasks/{task_id}/oprf")

    def evaluate(
        self, task_id: str, public: bytes, blinded: bytes, token: str, deadline: float
    ) -> Answer:
        return self._post(f"/v1/tasks/{task_id}/oprf/{public.hex()}", blinded, token, deadline)

    def request(self, deadline: float, *line: str, **more: Any) -> Answer:
        """`line` is the method, the path and perhaps a token."""
        work = partial(call, self._link, *line, deadline=deadline, **more)
        try:
            # In an empty context, an app's own transport finds no trace to continue.
            answer = self._runner.run(lambda: contextvars.Context().run(work), deadline, self._off)
        except LateError:
            return Answer(0, failure="deadline")
        except Exception:  # An app's own transport can raise anything.
            return Answer(0)
        return answer if answer.status or left(deadline) else Answer(0, failure="deadline")

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            with suppress(Exception):
                self._link.close()

    def _post(self, path: str, body: bytes, token: str, deadline: float) -> Answer:
        headers = {"Content-Type": "application/octet-stream"}
        return self.request(deadline, "POST", path, token, content=body, headers=headers)

    def _off(self) -> bool:
        return self.closed
