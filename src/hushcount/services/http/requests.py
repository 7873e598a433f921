"""Reading requests within limits of size and time."""

import asyncio
import hmac
import json
from collections.abc import Iterator
from typing import Any

from anyio import from_thread
from starlette.requests import ClientDisconnect, Request

from hushcount.device.protocol.documents import MAX_DEPTH, too_deep
from hushcount.services.core.problems import Refusal

MAX_JSON_BYTES = 8 * 2**20
ARRIVED = "hushcount.arrived"
"""The key that a connection sets in a request's scope once it holds the whole body."""


def bearer(request: Request) -> str:
    if (token := bearer_if_any(request)) is None:
        raise Refusal("missing-token")
    return token


def bearer_if_any(request: Request) -> str | None:
    """None only with no Authorization at all, since a proxy names the sender of no other."""
    for name, value in request.scope["headers"]:
        if name == b"authorization":
            scheme, _, token = str(value, "latin-1").partition(" ")
            if scheme.lower() != "bearer" or not token:
                raise Refusal("missing-token")
            return token.strip()
    return None


def from_browser(request: Request) -> bool:
    """Whether a person will see the answer as a page."""
    return "text/html" in _header(request, b"accept")


def address_of(request: Request) -> bytes:
    """The path and query as they were sent."""
    path, query = request.scope["raw_path"], request.scope["query_string"]
    return bytes(path + b"?" + query if query else path)


def matches(given: str, secrets: list[str]) -> bool:
    """Whether it is any of a file's secrets, of which there are several during a rotation."""
    assert not isinstance(secrets, str)  # Each of its letters would pass for a secret.
    return any(hmac.compare_digest(given.encode(errors="replace"), x.encode()) for x in secrets)


def require_token(request: Request, secrets: list[str]) -> None:
    if not matches(bearer(request), secrets):
        raise Refusal("invalid-token")


async def read_body(request: Request, limit: int, seconds: float) -> bytes:
    """A small body, all of which must come in time."""
    _check_stated_size(request, limit)
    if ARRIVED in request.scope:
        return await _gather(request, limit)
    try:
        async with asyncio.timeout(seconds):
            return await _gather(request, limit)
    except TimeoutError:
        raise Refusal("stalled") from None


async def read_json(request: Request, seconds: float) -> dict[str, Any]:
    try:
        document = json.loads(await read_body(request, MAX_JSON_BYTES, seconds))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or too_deep(document):
        raise Refusal("bad-request", f"The body must be a JSON object, at most {MAX_DEPTH} deep.")
    return document


def chunks_for_thread(request: Request, limit: int, seconds: float) -> Iterator[bytes]:
    """A large body, for a worker thread to pull. Each chunk must come in time."""
    _check_stated_size(request, limit)
    stream, size = request.stream(), 0

    async def next_chunk() -> bytes:
        try:
            async with asyncio.timeout(seconds):
                return await anext(stream, b"")
        except (TimeoutError, ClientDisconnect):
            raise Refusal("stalled") from None

    while chunk := from_thread.run(next_chunk):
        _check_size(size := size + len(chunk), limit)
        yield chunk


async def _gather(request: Request, limit: int) -> bytes:
    body = bytearray()
    while (message := await request.receive())["type"] == "http.request":
        body += message.get("body", b"")
        _check_size(len(body), limit)
        if not message.get("more_body"):
            return bytes(body)
    raise Refusal("stalled")


def _header(request: Request, name: bytes) -> str:
    """As `request.headers.get`, which would first copy them all."""
    for key, value in request.scope["headers"]:
        if key == name:
            return str(value, "latin-1")
    return ""


def _check_stated_size(request: Request, limit: int) -> None:
    _check_size(int(_header(request, b"content-length") or 0), limit)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Refusal("too-large", f"The limit is {limit:,} bytes.")
