"""Which web pages may report, and saying why one failed the check, which its code is never told."""

import re
from collections.abc import Awaitable

from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hushcount.device.http.transport import COLLECTION, WINDOW_LEFT, parse_origin
from hushcount.device.protocol.check_in import CHECK_IN, RELEASE
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.events import worth_a_line
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service, log

_MOST_NAMES = 8


def cors(service: Service[ShufflerConfig]) -> list[Middleware]:
    """Let the configured web pages report, and no others."""
    explain = Middleware(_ExplainPreflights, service=service)
    allow = Middleware(
        CORSMiddleware,
        allow_origins=[parse_origin(origin) for origin in service.config.origins],
        allow_methods=["GET", "POST"],
        allow_headers=["Authorization", "If-None-Match", RELEASE, CHECK_IN],
        expose_headers=["Retry-After", WINDOW_LEFT, COLLECTION],
        max_age=7200,
    )
    return [explain, allow] if service.config.origins else [explain]


class _ExplainPreflights:
    """Goes around the CORS middleware. It rewords a refusal, and never grants anything."""

    def __init__(self, app: ASGIApp, service: Service[ShufflerConfig]) -> None:
        self._app, self._service = app, service

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        asked = Headers(scope=scope) if scope.get("method") == "OPTIONS" else None
        if asked and "origin" in asked and "access-control-request-method" in asked:
            return self._preflight(asked, scope, receive, send)
        return self._app(scope, receive, send)

    async def _preflight(self, asked: Headers, scope: Scope, receive: Receive, send: Send) -> None:
        explained: Response | None = None

        async def reworded(message: Message) -> None:
            nonlocal explained
            if message["type"] == "http.response.start" and message["status"] >= 400:
                explained = self._explain(asked, Headers(raw=message["headers"]))
            if not explained:
                await send(message)

        await self._app(scope, receive, reworded)
        if explained:
            await explained(scope, receive, send)

    def _explain(self, asked: Headers, granted: Headers) -> Response | None:
        allowed = _names(granted.get("access-control-allow-headers", ""))
        extra = _names(asked.get("access-control-request-headers", "")) - allowed
        if "access-control-allow-origin" not in granted:
            event = "cors_origin_refused"
            why = "A web page's origin is not allowed; if it is yours, add it to origins."
        elif extra:
            event = "cors_headers_refused"
            why = (
                f"A web page adds headers that could identify its user ({_shown(extra)}); "
                "exclude the shuffler's URL from the tracing or the fetch wrapper that adds them."
            )
        else:
            return None
        service = self._service
        if worth_a_line(count := service.count(event)):
            log.warning("%s: refused a CORS preflight (%d so far). %s", service.role, count, why)
        refusal = Refusal("bad-request", why)
        kept = {name: value for name, value in granted.items() if not name.startswith("content-")}
        return Response(refusal.body, refusal.kind.status, kept | refusal.headers)


def _names(listed: str) -> set[str]:
    return {name.strip().lower() for name in listed.split(",")} - {""}


def _shown(names: set[str]) -> str:
    safe = sorted({x if re.fullmatch(r"[a-z0-9_-]{1,40}", x) else "?" for x in names})
    return ", ".join(safe[:_MOST_NAMES] + ["..."] * (len(safe) > _MOST_NAMES))
