"""One request and its reply, in httpx's terms. `transport` loads this with the first request."""

import ssl
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import h11
import httpcore
import httpx

from ..errors import NoReplyError
from ..protocol.task import MAX_TASK_BYTES

_MAX_BODY = 2 * MAX_TASK_BYTES
_FAILURES = (
    httpx.HTTPError,
    httpcore.NetworkError,
    httpcore.TimeoutException,
    h11.ProtocolError,
    OSError,
    OverflowError,
    UnicodeError,
)
_BEFORE_SENDING = (
    httpx.ConnectError,
    httpx.ConnectTimeout,
    httpx.ProxyError,
    httpcore.ConnectError,
    httpcore.ConnectTimeout,
)


def exchange(
    transport: httpx.BaseTransport,
    method: str,
    url: httpx.URL,
    timeout: float,
    deadline: float | None,
    **request: Any,
) -> tuple[int, bytes, Mapping[str, str]]:
    """The reply's status, body and headers."""
    limits = {"timeout": httpx.Timeout(timeout).as_dict(), "deadline": deadline}
    try:
        asked = httpx.Request(method, url, extensions=limits, **request)
        response = transport.handle_request(asked)
        try:
            return response.status_code, _body(response), response.headers
        finally:
            response.close()
    except _FAILURES as error:
        failure = "tls" if _is_tls(error) else "unreachable"
        raise NoReplyError(failure, not isinstance(error, _BEFORE_SENDING)) from None


def _body(response: httpx.Response) -> bytes:
    if response.is_stream_consumed:
        return response.content
    assert isinstance(response.stream, Iterable)
    body = bytearray()
    for chunk in response.stream:
        body += chunk
        if len(body) > _MAX_BODY:
            raise httpx.ReadError("the answer is too long")
    if response.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate"):
        with suppress(zlib.error):
            return zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(body, _MAX_BODY)
    return bytes(body)


def _is_tls(error: BaseException | None) -> bool:
    """Whether TLS itself failed, and not the connection under it."""
    for _ in range(8):
        if isinstance(error, ssl.SSLError):
            return not isinstance(error, ssl.SSLEOFError | ssl.SSLSyscallError)
        error = error and (error.__cause__ or error.__context__)
    return False
