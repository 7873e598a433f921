"""What uvicorn's httptools protocol lacks: limits on heads and files, and declining upgrades.

No setting of uvicorn's does as much. Its limit on a head's size is for h11 alone, it waits without
end for a first head or the rest of one, and `limit_concurrency` gives no typed, counted refusal.
An offer to upgrade, such as the `h2c` that Java's client sends, is answered in HTTP/1.1.
"""

import asyncio
from http import HTTPStatus
from itertools import chain

import httptools
from starlette.responses import Response
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from hushcount.services.core.events import worth_a_line
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import log
from hushcount.services.http import open_files
from hushcount.services.http.app import App
from hushcount.services.http.requests import ARRIVED

MAX_HEAD_BYTES = 65_536
_LINGER_SECONDS = 2


class Connection(HttpToolsProtocol):
    _timer: asyncio.TimerHandle | None = None
    """One for the connection's life, since setting and cancelling two a request is slow."""
    _waiting_since: float | None = None
    _idle = False
    """Whether nothing has come since the last answer."""
    _in_head = False
    _head_bytes = _body_bytes = 0
    _refused = False
    _plain_head = b""
    """The head of a request that offers an upgrade, without that offer."""

    @property
    def _app(self) -> App:
        assert isinstance(self.config.app, App)
        return self.config.app

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._waiting_since = self.loop.time()
        self._watch()
        if transport.get_extra_info("socket").fileno() >= open_files.room():
            # It is answered once it has asked, or the close would reset it. Few can wait for that.
            waiting = self._app.unwelcome
            waiting[self] = self._turn_away
            if len(waiting) > open_files.spare() // 8:
                next(iter(waiting.values()))()

    def connection_lost(self, exc: Exception | None) -> None:
        self._app.unwelcome.pop(self, None)
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        if self in self._app.unwelcome:
            self._turn_away()
            return
        self._body_bytes, self._idle = 0, False
        self._parse(data)
        if self._in_head:
            self._head_bytes += len(data) - self._body_bytes
            if self._head_bytes > MAX_HEAD_BYTES:
                self._refuse("headers-too-large")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_head, self._head_bytes = True, 0

    def on_headers_complete(self) -> None:
        self._require_small_head()
        if self.parser.should_upgrade() and b"upgrade" in dict(self.headers):
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            lines = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            first = b"%s %s HTTP/%s" % (method, self.url, version)
            self._plain_head = b"\r\n".join([first, *lines, b"", b""])
            return
        self._in_head, self._waiting_since = False, None
        super().on_headers_complete()

    def on_chunk_header(self) -> None:
        # What follows the last chunk is headers again, which the parser would gather unbounded.
        self._in_head, self._head_bytes = True, 0

    def on_body(self, body: bytes) -> None:
        self._in_head = False
        self._body_bytes += len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._plain_head:
            if self._in_head:  # It had trailers.
                self._require_small_head()
            self._in_head = False
            self.scope[ARRIVED] = True  # type: ignore[literal-required]
            super().on_message_complete()

    def on_response_complete(self) -> None:
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
        else:
            self._waiting_since, self._idle = self.loop.time(), True
            self.flow.resume_reading()

    def _require_small_head(self) -> None:
        """For one that is whole. `data_received` stops one that never ends."""
        size = len(self.url) + sum(map(len, chain(*self.headers))) + 4 * len(self.headers)
        if size > MAX_HEAD_BYTES:
            self._refuse("headers-too-large")
            raise httptools.HttpParserError  # It stops the parser, so no route sees the request.

    def _parse(self, data: bytes) -> None:
        """The parser skips the body after an offer to upgrade, so it is given the request anew."""
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if not self._plain_head:  # CONNECT
                    break
                data, self._plain_head = self._plain_head + data[upgrade.args[0] :], b""
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn's.
            except httptools.HttpParserError:
                break
        self._refuse("bad-request")

    def _turn_away(self) -> None:
        service = self._app.service
        del self._app.unwelcome[self]
        if worth_a_line(count := service.count("connection_refused")):
            advice = open_files.advice()
            log.warning("%s: answering 503 (%d so far); %s", service.role, count, advice)
        self._refuse("busy")

    def _watch(self) -> None:
        """Close a connection whose next request is late, or look again before it can be."""
        stall = self._app.service.config.stall_seconds
        wait = shortest = min(stall, self.timeout_keep_alive)
        if self._waiting_since is not None:
            wait = self._waiting_since + (shortest if self._idle else stall) - self.loop.time()
        if wait > 0:
            self._timer = self.loop.call_later(min(wait, shortest), self._watch)
            return
        if self._in_head:
            self._refuse("stalled")
        self.transport.close()

    def _refuse(self, problem: str) -> None:
        if self._refused or self.transport.is_closing():
            return
        self._refused = True
        refusal = Refusal(problem)
        self._app.refusals[problem] += 1
        status = HTTPStatus(refusal.kind.status)
        page = self._app.page_for(refusal, self.url) if self._may_be_browser() else None
        answer = page or Response(refusal.body, status, refusal.headers)
        answer.headers["Connection"] = "close"
        first = f"HTTP/1.1 {status.value} {status.phrase}".encode()
        lines = [first, *(b"%s: %s" % header for header in answer.raw_headers)]
        self.transport.write(b"\r\n".join([*lines, b"", answer.body]))
        if page:
            # A browser that is still sending its address would be reset, and show its own error.
            self.loop.call_later(_LINGER_SECONDS, self.transport.close)
        else:
            self.transport.close()

    def _may_be_browser(self) -> bool:
        """An address that is too long by itself ends the request before any header says."""
        if not self._in_head:
            return False
        accept = dict(self.headers).get(b"accept")
        return b"text/html" in accept if accept else len(self.url) > MAX_HEAD_BYTES // 2
