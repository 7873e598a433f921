"""HTTP/1.1 written straight to a socket.

Tracing libraries patch httpx, httpcore's connections and http.client to add headers, and those
layers log each request. Here a request is bytes before any of them sees it. Each one has a
connection of its own, so a fork shares none, and neither does a server see two reports on one.
"""

import base64
import math
import os
import ssl
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

import h11
import httpcore
import httpx
from socksio import SOCKSError, socks5

from .environment import address, proxy_for, trusting

_Headers = list[tuple[bytes, bytes]]


class Wire(httpx.BaseTransport):
    """A request's `deadline` extension is the `time.monotonic()` at which it gives up."""

    def __init__(self, base: httpx.URL, trust: ssl.SSLContext | None) -> None:
        self._proxy = proxy_for(base)
        self._trust = trust
        self._system_trust: dict[int, ssl.SSLContext] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        url, proxy, given = request.url, self._proxy, request.extensions
        line = _Line(address(proxy or url), given["timeout"]["read"], given.get("deadline"))
        try:
            headers = [*request.headers.raw, (b"Connection", b"close")]
            if proxy and proxy.scheme == "https":
                line.secure(self._tls(), proxy)
            if proxy and proxy.scheme.startswith("socks"):
                _socks(line, proxy, url)
            elif proxy:
                _tunnel(line, proxy, url)
            if url.scheme == "https":
                line.secure(self._tls(), url)
            assert isinstance(request.stream, Iterable)
            head = line.ask(request.method, url.raw_path, headers, request.stream)
            return httpx.Response(head.status_code, headers=list(head.headers), stream=line)
        except BaseException:
            line.close()
            raise

    def _tls(self) -> ssl.SSLContext:
        """Made once in each process. Python resumes no session unless it is handed one."""
        context = self._trust or self._system_trust.get(os.getpid()) or trusting(None)
        # truststore locks a context for a whole handshake, so no thread or fork may share one.
        if type(context).__module__ == "ssl":
            self._system_trust = {os.getpid(): context}
        return context


class _Line(httpx.SyncByteStream):
    """One connection. Iterating it gives the body of the last answer."""

    def __init__(self, peer: tuple[str, int], patience: float, deadline: float | None) -> None:
        self._patience, self._deadline = patience, deadline or math.inf
        self._stream = httpcore.SyncBackend().connect_tcp(*peer, self._timeout())

    def secure(self, context: ssl.SSLContext, url: httpx.URL) -> None:
        self._stream = self._stream.start_tls(context, address(url)[0], self._timeout())

    def write(self, data: bytes) -> None:
        self._stream.write(data, self._timeout())

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (more := self._stream.read(count - len(data), self._timeout())):
                raise httpx.ReadError("the connection was closed")
            data += more
        return data

    def ask(
        self, method: str, target: bytes, headers: _Headers, body: Iterable[bytes] = ()
    ) -> h11.Response:
        self._http = http = h11.Connection(h11.CLIENT)
        with suppress(httpcore.WriteError):  # A server may refuse before it has read everything.
            self.write(http.send(h11.Request(method=method, target=target, headers=headers)))
            for chunk in body:
                self.write(http.send(h11.Data(chunk)))
            self.write(http.send(h11.EndOfMessage()))
        while isinstance(event := self._event(), h11.InformationalResponse):
            pass
        if not isinstance(event, h11.Response):
            raise httpx.ReadError("no answer came")
        return event

    def __iter__(self) -> Iterator[bytes]:
        while isinstance(event := self._event(), h11.Data):
            yield bytes(event.data)

    def close(self) -> None:
        self._stream.close()

    def _event(self) -> object:
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._http.receive_data(self._stream.read(65_536, self._timeout()))
        return event

    def _timeout(self) -> float:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise httpx.ReadTimeout("the deadline has passed")
        return min(self._patience, left)


def _login(proxy: httpx.URL) -> _Headers:
    secret = base64.b64encode(f"{proxy.username}:{proxy.password}".encode())
    return [(b"Proxy-Authorization", b"Basic " + secret)] if proxy.userinfo else []


def _tunnel(line: _Line, proxy: httpx.URL, url: httpx.URL) -> None:
    target = url.netloc if url.port else url.netloc + b":443"
    if line.ask("CONNECT", target, [(b"Host", target), *_login(proxy)]).status_code // 100 != 2:
        raise httpx.ProxyError("the proxy refused")


def _socks(line: _Line, proxy: httpx.URL, url: httpx.URL) -> None:
    """The proxy looks the name up. socksio takes each reply whole, however TCP has cut it."""
    talk, methods, states = socks5.SOCKS5Connection(), socks5.SOCKS5AuthMethod, socks5.SOCKS5State

    def exchange(request: object, size: int, wanted: socks5.SOCKS5State) -> None:
        talk.send(request)
        line.write(talk.data_to_send())
        reply = line.read(size)
        if wanted is states.TUNNEL_READY:  # The rest of an address, and a port.
            reply += line.read({1: 3, 4: 15}.get(reply[3], reply[4]) + 2)
        with suppress(SOCKSError):
            talk.receive_data(reply)
        if talk.state is not wanted:
            raise httpx.ProxyError("the proxy refused")

    if proxy.userinfo:
        offer = socks5.SOCKS5AuthMethodsRequest([methods.USERNAME_PASSWORD])
        exchange(offer, 2, states.CLIENT_WAITING_FOR_USERNAME_PASSWORD)
        login = proxy.username.encode(), proxy.password.encode()
        exchange(socks5.SOCKS5UsernamePasswordRequest(*login), 2, states.CLIENT_AUTHENTICATED)
    else:
        offer = socks5.SOCKS5AuthMethodsRequest([methods.NO_AUTH_REQUIRED])
        exchange(offer, 2, states.CLIENT_AUTHENTICATED)
    command = socks5.SOCKS5CommandRequest.from_address(socks5.SOCKS5Command.CONNECT, address(url))
    exchange(command, 5, states.TUNNEL_READY)
