"""One durable write for many requests."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

Asked = TypeVar("Asked")
Outcome = TypeVar("Outcome")


class GroupCommit(Generic[Asked, Outcome]):
    """Lets the requests of one moment share a write to disk.

    The write blocks the event loop on purpose: the next group gathers in the sockets meanwhile,
    and a writer thread would spend longer waiting for the interpreter's lock than for the disk.
    """

    def __init__(self, accept: Callable[[list[Asked]], list[Outcome]]) -> None:
        self._accept = accept
        self._group: list[tuple[Asked, asyncio.Future[Outcome]]] = []

    def store(self, submission: Asked) -> asyncio.Future[Outcome]:
        loop = asyncio.get_running_loop()
        if not self._group:
            loop.call_later(0.001, self._write)
        self._group.append((submission, future := loop.create_future()))
        return future

    def _write(self) -> None:
        group, self._group = self._group, []
        try:
            outcomes = self._accept([submission for submission, _ in group])
        except Exception as error:
            for _, future in group:
                if not future.done():
                    future.set_exception(error)
        else:
            for (_, future), outcome in zip(group, outcomes, strict=True):
                if not future.done():
                    future.set_result(outcome)
