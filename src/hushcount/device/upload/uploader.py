"""What a device says to its shuffler. It never touches the state file."""

import contextvars
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ..deadlines import LateError, Runner, halfway, left
from ..errors import OprfError
from ..frozen import replace
from ..http.transport import BATCH_CLOSED, Answer, Link, call
from ..protocol.documents import is_hex_32
from ..state.series import Item, Queued

WRONG_PROOF = "oprf-proof"

_ABOUT_EVALUATION = "invalid-element", "no-oprf", BATCH_CLOSED, "oprf-quota"
_TRIES = 3


class _RefusedError(Exception):
    def __init__(self, answer: Answer) -> None:
        self.answer = answer


def ends_item(answer: Answer) -> bool:
    """Whether the report itself would be refused for good, and not just this evaluation."""
    return answer.is_final and answer.problem not in _ABOUT_EVALUATION


class Uploader:
    """Each method returns by its deadline, a `time.monotonic()`, and only `seal` can raise.

    An `anonymous` one sends no token, and never asks the app or the shuffler for one. `headers` go
    with every request.
    """

    def __init__(
        self,
        link: Link,
        token: str | Callable[[], str] | None,
        runner: Runner,
        anonymous: bool = False,
        headers: dict[str, str] | None = None,
    ) -> None:
        self._link, self._token, self._runner = link, token, runner
        self._anonymous, self._headers = anonymous, headers or {}
        self.url, self.enrols = link.url.rstrip("/"), token is None and not anonymous
        self.closed = False

    def token(self, deadline: float) -> str | None:
        if self._anonymous:
            return ""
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
        """Renew a token, or with none enrol afresh."""
        return self.request(deadline, "POST", "/v1/enrol", token)

    def send(self, queued: Queued, token: str, deadline: float, **headers: str) -> Answer:
        path = f"/v1/tasks/{queued.task_id}/reports"
        return self._post(path, queued.report, token, deadline, **headers)

    def seal(self, item: Item, token: str, deadline: float) -> bytes | Answer:
        """The item's report, made with the shuffler's OPRF, or the answer that stood in its way."""
        from ..protocol import envelope, oprf

        path = f"/v1/tasks/{item.task.id}/oprf"

        def evaluate(message: bytes) -> bytes:
            request = oprf.Request(message)
            for _ in range(_TRIES):
                public = self._oprf_key(path, deadline)
                answer = self._post(f"{path}/{public.hex()}", request.blinded, token, deadline)
                if answer.status == 200:
                    return request.finish(public, answer.body)
                if answer.problem != BATCH_CLOSED:
                    break
            raise _RefusedError(answer)

        try:
            return envelope.seal(item.task, item.padded, evaluate)
        except _RefusedError as refusal:
            return refusal.answer
        except OprfError:
            return Answer(0, failure=WRONG_PROOF)

    def request(self, deadline: float, *line: str, **more: Any) -> Answer:
        """`line` is the method, the path and perhaps a token."""
        more["headers"] = more.get("headers", {}) | self._headers
        work = partial(call, self._link, *line, deadline=deadline, **more)
        try:
            # In an empty context, an app's own transport finds no trace to continue.
            answer = self._runner.run(lambda: contextvars.Context().run(work), deadline, self._off)
        except LateError:
            return Answer(0, failure="deadline")
        except Exception:  # An app's own transport can raise anything.
            return Answer(0)
        return answer if answer.status or left(deadline) else replace(answer, failure="deadline")

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            with suppress(Exception):
                self._link.close()

    def _oprf_key(self, path: str, deadline: float) -> bytes:
        # With no token, the shuffler cannot easily give each client a key of its own.
        started, answer = time.monotonic(), self.request(deadline, "GET", path)
        text = answer.json.get("public_key")
        if not (answer.status == 200 and is_hex_32(text)):
            raise _RefusedError(answer)
        if left(deadline) < time.monotonic() - started:
            # An evaluation whose answer comes too late is spent all the same.
            raise _RefusedError(Answer(0, failure="deadline"))
        from ..protocol.oprf import check_public

        check_public(public := bytes.fromhex(text))
        return public

    def _post(self, path: str, body: bytes, token: str, deadline: float, **more: str) -> Answer:
        headers = {"Content-Type": "application/octet-stream"} | more
        return self.request(deadline, "POST", path, token, content=body, headers=headers)

    def _off(self) -> bool:
        return self.closed
