"""Limits on a request's head, which uvicorn's httptools protocol does not set."""

import asyncio
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from hushcount.services.http.app import App
from hushcount.services.problems import Refusal

MAX_HEAD_BYTES = 65_536


class Connection(HttpToolsProtocol):
    _timer: asyncio.TimerHandle | None = None
    _in_head = False
    _head_bytes = _body_bytes = 0

    @property
    def _app(self) -> App:
        assert isinstance(self.config.app, App)
        return self.config.app

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._body_bytes = 0
        super().data_received(data)
        if self._in_head:
            self._head_bytes += len(data) - self._body_bytes
            if self._head_bytes > MAX_HEAD_BYTES:
                self._refuse("headers-too-large")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_head, self._head_bytes = True, 0

    def on_headers_complete(self) -> None:
        self._in_head = False
        self._stop_waiting()
        super().on_headers_complete()

    def on_chunk_header(self) -> None:
        # What follows the last chunk is headers again, which the parser would gather unbounded.
        self._in_head, self._head_bytes = True, 0

    def on_body(self, body: bytes) -> None:
        self._in_head = False
        self._body_bytes += len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._in_head = False
        super().on_message_complete()

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._await_request()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse("bad-request")

    def _await_request(self) -> None:
        self._stop_waiting()
        self._timer = self.loop.call_later(self._app.service.config.stall_seconds, self._give_up)

    def _stop_waiting(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _give_up(self) -> None:
        if self._in_head:
            self._refuse("stalled")
        self.transport.close()

    def _refuse(self, problem: str) -> None:
        if self.transport.is_closing():
            return
        refusal = Refusal(problem)
        self._app.refusals[problem] += 1
        status = HTTPStatus(refusal.kind.status)
        headers = refusal.headers | {"Connection": "close", "Content-Length": len(refusal.body)}
        lines = [
            f"HTTP/1.1 {status.value} {status.phrase}",
            *(f"{k}: {v}" for k, v in headers.items()),
        ]
        self.transport.write("\r\n".join([*lines, "", ""]).encode() + refusal.body)
        self.transport.close()
