"""What every HTTP caller here shares: connecting, reading answers, and when to try again."""

import email.utils
import json
import random
import re
import ssl
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from functools import cached_property
from typing import Any, Self

import h11
import httpcore
import httpx

from ..errors import ParameterError
from ..fileio import PathLike
from ..protocol.task import MAX_TASK_BYTES
from .environment import is_loopback
from .wire import Wire

PROBLEM_PREFIX = "urn:hushcount:problem:"
WINDOW_LEFT = "Hushcount-Window-Left"
"""The header of an acknowledgement that gives the seconds left in the shuffler's window."""
COLLECTION = "Hushcount-Collection"
"""The header of the current task: `open`, or `stopped` once the shuffler's cap is spent."""
CAP_REACHED = "cap-reached"
BATCH_CLOSED = "batch-closed"

JITTER = random.SystemRandom()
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


@dataclass(frozen=True)
class Link:
    """The way to one server. Unlike httpx's client it has no cookies, redirects, hooks or log."""

    base: httpx.URL
    transport: httpx.BaseTransport
    timeout: float

    def close(self) -> None:
        self.transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(
    url: str,
    ca_file: PathLike | None = None,
    transport: httpx.BaseTransport | None = None,
    timeout: float = 10,
    *,
    allow_plain_http: bool = False,
) -> Link:
    base = parse_url(url)
    if not isinstance(allow_plain_http, bool):  # The text "false" would allow it.
        raise ParameterError("allow_plain_http must be True or False")
    if is_exposed(base) and not allow_plain_http:
        raise ParameterError(
            "the URL is plain HTTP beyond loopback, so tokens would travel in the clear; "
            "use https, or pass allow_plain_http=True on a private network"
        )
    return Link(base, transport or Wire(base, ca_file), timeout)


def is_exposed(url: httpx.URL) -> bool:
    """Whether what is sent there crosses a network in the clear."""
    return url.scheme == "http" and not is_loopback(url.host)


def parse_url(text: str) -> httpx.URL:
    """A server's address, perhaps with a path before its routes. No error quotes it."""
    url = None
    with suppress(httpx.InvalidURL, UnicodeError, TypeError):
        url = httpx.URL(text.strip() if isinstance(text, str) else text)
        url = url.copy_with(fragment=None) if url.host else None
    if not (
        url
        and url.scheme in ("http", "https")
        and re.fullmatch(rb"[\w.-]+|[\w.%]*:[\w.:%]+", url.raw_host)
        and (url.port is None or 0 < url.port < 65_536)
    ):
        raise ParameterError("a server's URL must look like https://host or http://host:port")
    if url.userinfo or url.query:
        raise ParameterError("a server's URL takes no user, password or query; take them out")
    return url.copy_with(query=None)


def parse_origin(text: str) -> str:
    """A web page's origin, as a browser spells it."""
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text)
        if url.scheme and url.host and url.raw_path == b"/" and "*" not in text:
            return f"{url.scheme}://{url.netloc.decode()}"
    raise ParameterError("an origin must look like https://app.example, with no path or *")


@dataclass(frozen=True)
class Answer:
    """A server's reply. A `status` of 0 means that none came, and `failure` says why."""

    status: int
    body: bytes = field(default=b"", repr=False)  # It may hold a token.
    headers: Mapping[str, str] = field(default_factory=dict)
    failure: str = "unreachable"
    connected: bool = True
    """False only if it is certain that the request never left."""

    @cached_property
    def json(self) -> dict[str, Any]:
        try:
            document = json.loads(self.body)
        except (ValueError, RecursionError):
            return {}
        return document if isinstance(document, dict) else {}

    @property
    def problem(self) -> str:
        """A short name for what went wrong, which is safe to log."""
        named = re.fullmatch(f"{PROBLEM_PREFIX}([a-z-]{{1,40}})", str(self.json.get("type")))
        return named[1] if named else f"http-{self.status}" if self.status else self.failure

    @property
    def is_final(self) -> bool:
        """Whether hushcount itself, and no proxy, said that this body will never be taken."""
        ours = str(self.json.get("type")).startswith(PROBLEM_PREFIX)
        about_body = self.problem not in ("not-found", "method-not-allowed", "headers-too-large")
        refused = self.status >= 400 and self.status != 401
        return ours and about_body and refused and self.json.get("retry") is False

    @property
    def may_be_taken(self) -> bool:
        """Whether the server may have acted on the request, whatever came back."""
        return self.connected and not 300 <= self.status < 500

    @property
    def stopped(self) -> bool | None:
        """Whether the shuffler's cap has ended collection, or None if this answer does not say."""
        if self.problem == CAP_REACHED:
            return True
        return {"stopped": True, "open": False}.get(self.headers.get(COLLECTION, ""))

    def seconds(self, header: str) -> int | None:
        text = self.headers.get(header, "")
        return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else None

    def wait(self, now: float) -> float:
        """The seconds that Retry-After asks for."""
        if (seconds := self.seconds("Retry-After")) is not None:
            return seconds
        try:
            date = email.utils.parsedate_to_datetime(self.headers.get("Retry-After", ""))
            # HTTP's dates are in UTC, though the asctime form does not say so.
            return max(0, date.replace(tzinfo=date.tzinfo or UTC).timestamp() - now)
        except (ValueError, OverflowError):
            return 0


def call(
    link: Link,
    method: str,
    path: str,
    token: str = "",
    *,
    timeout: float | None = None,
    deadline: float | None = None,
    **request: Any,
) -> Answer:
    """Make one request. Failing to is an answer too, and an endless reply is cut off.

    `timeout` is for each read or write, and `deadline`, a `time.monotonic()`, for them all.
    """
    headers = {"Accept": "*/*", "Accept-Encoding": "identity", "User-Agent": "hushcount"}
    headers |= request.pop("headers", {}) | ({"Authorization": f"Bearer {token}"} if token else {})
    url = link.base.copy_with(raw_path=link.base.raw_path.rstrip(b"/") + path.encode())
    limits = {"timeout": httpx.Timeout(timeout or link.timeout).as_dict(), "deadline": deadline}
    try:
        asked = httpx.Request(method, url, headers=headers, extensions=limits, **request)
        response = link.transport.handle_request(asked)
        try:
            return Answer(response.status_code, _body(response), response.headers)
        finally:
            response.close()
    except _FAILURES as error:
        failure = "tls" if _is_tls(error) else "unreachable"
        return Answer(0, failure=failure, connected=not isinstance(error, _BEFORE_SENDING))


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


def back_off(failures: int, longest: float, at_least: float = 0) -> float:
    """Seconds to wait. They are jittered, so that callers who failed together return apart."""
    usual = min(longest, 2.0 ** min(failures - 1, 30)) * JITTER.uniform(0.5, 1)
    return max(usual, at_least + JITTER.uniform(0, min(at_least / 10, 60)))
