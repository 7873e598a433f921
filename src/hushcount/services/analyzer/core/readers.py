"""The few threads that work out answers, and dropping the work of a reader who has left."""

import asyncio
import threading
from collections.abc import Callable
from contextvars import ContextVar

from anyio import CapacityLimiter, to_thread
from starlette.requests import Request
from starlette.responses import Response

from hushcount.services.core.problems import Refusal

_AT_ONCE = 2
"""Each answer may hold a few sketches in memory."""
MOST_WAITING = 200
"""Far fewer than a server takes in all, so that readers cannot crowd out other requests."""
_left: ContextVar[threading.Event | None] = ContextVar("left", default=None)


class ReaderLeft(BaseException):
    """Abandons an answer. It is no failure, so nothing that handles errors may catch it."""


def check_wanted() -> None:
    """For the long loops of an answer. In background work it does nothing."""
    if (left := _left.get()) and left.is_set():
        raise ReaderLeft


class Readers:
    """They have threads of their own, so nothing else that the analyzer serves waits for them."""

    def __init__(self) -> None:
        self._places = CapacityLimiter(_AT_ONCE)
        self._in_hand = 0

    async def answer(self, request: Request, work: Callable[[], Response]) -> Response:
        """The request's body must have been read, if it is needed."""
        if self._in_hand >= _AT_ONCE + MOST_WAITING:
            raise Refusal("busy")
        left = threading.Event()

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            left.set()

        def attempt() -> Response:
            _left.set(left)
            try:
                check_wanted()
                return work()
            except ReaderLeft:
                return Response(status_code=499)  # As nginx logs it. Nobody receives it.

        watching = asyncio.create_task(watch())
        self._in_hand += 1
        try:
            return await to_thread.run_sync(attempt, limiter=self._places)
        finally:
            self._in_hand -= 1
            watching.cancel()
