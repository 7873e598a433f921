"""What every HTTP caller here shares: connecting, reading answers, and when to try again."""

import email.utils
import json
import random
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import httpx

from .errors import FileError, ParameterError
from .fileio import PathLike
from .protocol.task import MAX_TASK_BYTES

PROBLEM_PREFIX = "urn:hushcount:problem:"
WINDOW_LEFT = "Hushcount-Window-Left"
"""The header of an acknowledgement that gives the seconds left in the shuffler's window."""
COLLECTION = "Hushcount-Collection"
"""The header of the current task: `open`, or `stopped` once the shuffler's cap is spent."""
CAP_REACHED = "cap-reached"

_JITTER = random.SystemRandom()


def is_loopback(host: str | None) -> bool:
    return re.fullmatch(r"localhost|::1|127(\.[0-9]{1,3}){3}", host or "") is not None


def connect(
    url: str,
    ca_file: PathLike | None = None,
    transport: httpx.BaseTransport | None = None,
    timeout: float = 10,
) -> httpx.Client:
    base = parse_url(url)
    return httpx.Client(
        base_url=base,
        # Loading the system's certificates is slow, and plain HTTP has no use for them.
        verify=trusting(ca_file)
        if base.scheme == "https"
        else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        transport=transport,
        timeout=timeout,
        headers={"User-Agent": "hushcount", "Accept-Encoding": "identity"},
        trust_env=not (transport or is_loopback(base.host)),
    )


def parse_url(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65_536:
            return url
    raise ParameterError("a server's URL must look like https://host or http://host:port")


def parse_origin(text: str) -> str:
    """A web page's origin, as a browser spells it."""
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text)
        if url.scheme and url.host and url.raw_path == b"/" and "*" not in text:
            return f"{url.scheme}://{url.netloc.decode()}"
    raise ParameterError("an origin must look like https://app.example, with no path or *")


def trusting(ca_file: PathLike | None) -> ssl.SSLContext:
    """TLS that trusts these certificates, or else the system's."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise FileError(f"cannot read the certificates in {ca_file}: {error.strerror}") from None


@dataclass(frozen=True)
class Answer:
    """A server's reply. A `status` of 0 means that none came."""

    status: int
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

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
        return named[1] if named else f"http-{self.status}" if self.status else "unreachable"

    @property
    def is_final(self) -> bool:
        """Whether hushcount itself, and no proxy, said that this body will never be taken."""
        ours = str(self.json.get("type")).startswith(PROBLEM_PREFIX)
        about_body = self.problem not in ("not-found", "method-not-allowed", "headers-too-large")
        return ours and about_body and self.json.get("retry") is False and self.status != 401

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
            return max(0, date.timestamp() - now)
        except (ValueError, OverflowError):
            return 0


def call(client: httpx.Client, method: str, path: str, token: str = "", **request: Any) -> Answer:
    """Make one request. Failing to is an answer too, and an endless reply is cut off."""
    headers = request.pop("headers", {}) | ({"Authorization": f"Bearer {token}"} if token else {})
    try:
        with client.stream(method, path, headers=headers, **request) as response:
            body = bytearray()
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > 2 * MAX_TASK_BYTES:
                    return Answer(0)
            return Answer(response.status_code, bytes(body), response.headers)
    except (httpx.HTTPError, OSError, UnicodeError):
        return Answer(0)
    finally:
        client.cookies.clear()  # A cookie would let a server link requests.


def back_off(failures: int, longest: float, at_least: float = 0) -> float:
    """Seconds to wait. They are jittered, so that callers who failed together return apart."""
    usual = min(longest, 2.0 ** min(failures - 1, 30)) * _JITTER.uniform(0.5, 1)
    return max(usual, at_least + _JITTER.uniform(0, min(at_least / 10, 60)))
