"""What every HTTP caller here shares: connecting, reading answers, and when to try again.

No HTTP or TLS library is loaded until the first request, which most runs of an app never make.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from ..chance import SYSTEM
from ..errors import FileError, LibraryError, NoReplyError, ParameterError
from ..fileio import PathLike
from ..frozen import Frozen, field
from ..lazy import loading
from .environment import PORTS, is_ipv4, is_loopback, trusting

if TYPE_CHECKING:
    import httpx

PROBLEM_PREFIX = "urn:hushcount:problem:"
WINDOW_LEFT = "Hushcount-Window-Left"
"""The header of an acknowledgement that gives the seconds left in the shuffler's window."""
COLLECTION = "Hushcount-Collection"
"""The header of the current task: `open`, or `stopped` once the shuffler's cap is spent."""
CAP_REACHED = "cap-reached"
BATCH_CLOSED = "batch-closed"

JITTER = SYSTEM
_PLAIN_URL = re.compile(
    r"(https?)://([A-Za-z0-9.-]+)(?::([0-9]{1,5}))?((?:/[\w~-][\w.~-]*)*/?)", re.ASCII
)
_MAX_CA_BYTES = 2**22


class Link:
    """The way to one server. Unlike httpx's client it has no cookies, redirects, hooks or log."""

    def __init__(
        self,
        url: str,
        ca_file: PathLike | None,
        transport: "httpx.BaseTransport | None",
        timeout: float,
    ) -> None:
        self.url, self.timeout, self._transport = url, timeout, transport
        self._ca_file = ca_file if url.startswith("https:") and not transport else None
        # Read now, since the app may change its folder, or have unpacked the file for a moment.
        self._pem = _plain_pem(self._ca_file) if self._ca_file else None
        if self._ca_file and not self._pem:
            self.prepare()  # OpenSSL takes the file, or says what is wrong.

    @cached_property
    def base(self) -> "httpx.URL":
        return parse_url(self.url)

    @cached_property
    def transport(self) -> "httpx.BaseTransport":
        _load_http()
        from .wire import Wire

        trust = trusting(self._ca_file, self._pem) if self._ca_file else None
        return self._transport or Wire(self.base, trust)

    def prepare(self) -> None:
        """Load now what the first request would, so that a fault of `ca_file` raises here."""
        self._transport = self.transport

    def close(self) -> None:
        if self._transport:  # Our own holds nothing open between requests.
            self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(
    url: str,
    ca_file: PathLike | None = None,
    transport: "httpx.BaseTransport | None" = None,
    timeout: float = 10,
    *,
    allow_plain_http: bool = False,
) -> Link:
    """Check the arguments. Nothing is sent."""
    spelt, exposed = _plain_url(url) or (str(base := parse_url(url)), is_exposed(base))
    if not isinstance(allow_plain_http, bool):  # The text "false" would allow it.
        raise ParameterError("allow_plain_http must be True or False")
    if exposed and not allow_plain_http:
        raise ParameterError(
            "the URL is plain HTTP beyond loopback, so tokens would travel in the clear; "
            "use https, or pass allow_plain_http=True on a private network"
        )
    return Link(spelt, ca_file, transport, timeout)


def _plain_url(text: object) -> tuple[str, bool] | None:
    """What `parse_url` and `is_exposed` would say of an everyday URL, or None to ask them."""
    if not (
        found := isinstance(text, str) and len(text) < 1000 and _PLAIN_URL.fullmatch(text.strip())
    ):
        return None
    scheme, host, port, path = found[1], found[2].lower(), found[3], found[4]
    numeric = host.replace(".", "").isdigit()
    if (numeric and not is_ipv4(host)) or "xn--" in host:
        return None
    number = PORTS[scheme] if port is None else int(port)
    if not 0 < number < 65_536:
        return None
    place = host if number == PORTS[scheme] else f"{host}:{number}"
    return f"{scheme}://{place}{path}", scheme == "http" and not is_loopback(host)


def _plain_pem(path: PathLike) -> str | None:
    """A file's text, if it is nothing but whole certificates in PEM, and comments."""
    with suppress(OSError, ValueError), open(os.path.expanduser(path), "rb") as file:
        text = file.read(_MAX_CA_BYTES).decode("ascii", "ignore")
        whole = r"^-----BEGIN CERTIFICATE-----\s+M[\w+/=\s]+-----END CERTIFICATE-----"
        if not file.read(1) and 0 < len(re.findall(whole, text, re.M)) == text.count("-----BEGIN"):
            return text
    return None


def _load_http() -> None:
    # httpx needs logging's lock, which logging takes before a fork. So it must load first.
    with loading("logging"):
        import logging  # noqa: F401
    with loading("httpx"):
        from . import exchange, wire  # noqa: F401


def is_exposed(url: "httpx.URL") -> bool:
    """Whether what is sent there crosses a network in the clear."""
    return url.scheme == "http" and not is_loopback(url.host)


def parse_url(text: str) -> "httpx.URL":
    """A server's address, perhaps with a path before its routes. No error quotes it."""
    _load_http()
    import httpx

    url = None
    with suppress(httpx.InvalidURL, UnicodeError, TypeError):
        parsed = httpx.URL(text.strip() if isinstance(text, str) else text)
        url = parsed.copy_with(fragment=None) if parsed.host else None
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
    import httpx

    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text)
        if url.scheme and url.host and url.raw_path == b"/" and "*" not in text:
            return f"{url.scheme}://{url.netloc.decode()}"
    raise ParameterError("an origin must look like https://app.example, with no path or *")


class Answer(Frozen):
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
        if "Retry-After" not in self.headers:
            return 0
        import email.utils
        from datetime import UTC

        try:
            date = email.utils.parsedate_to_datetime(self.headers["Retry-After"])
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
    try:
        _load_http()
        from .exchange import exchange

        url = link.base.copy_with(raw_path=link.base.raw_path.rstrip(b"/") + path.encode())
        limits = timeout or link.timeout, deadline
        return Answer(*exchange(link.transport, method, url, *limits, headers=headers, **request))
    except NoReplyError as error:
        return Answer(0, failure=error.failure, connected=error.connected)
    except LibraryError as error:
        return Answer(0, failure=error.problem, connected=False)
    except FileError:  # The certificates looked right, and are not.
        return Answer(0, failure="tls", connected=False)


def back_off(failures: int, longest: float, at_least: float = 0) -> float:
    """Seconds to wait. They are jittered, so that callers who failed together return apart."""
    usual = min(longest, 2.0 ** min(failures - 1, 30)) * JITTER.uniform(0.5, 1)
    return max(usual, at_least + JITTER.uniform(0, min(at_least / 10, 60)))
