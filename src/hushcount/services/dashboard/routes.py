"""Signing in, and serving the page and its downloads."""

import hmac
import io
import time
from collections.abc import Callable
from importlib.resources import files
from urllib.parse import parse_qs

import jwt
from anyio import CapacityLimiter, to_thread
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from hushcount.device.errors import ParameterError
from hushcount.services.analyzer.results import EVER
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.dashboard import page
from hushcount.services.http.endpoints import Endpoint, Handler
from hushcount.services.http.requests import matches, read_body
from hushcount.services.problems import Refusal
from hushcount.tables.display import write_csv

_COOKIE = "hushcount_session"
_SESSION_SECONDS = 12 * 3600
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Dashboard:
    """Links are relative, so it also works under a proxy's path prefix."""

    def __init__(self, analyzer: AnalyzerService, token: str, readers: CapacityLimiter) -> None:
        self._analyzer, self._results = analyzer, analyzer.results
        self._token, self._readers = token, readers
        # The cookie is not the token, and changing the token ends every session.
        self._session_key = hmac.digest(token.encode(), b"hushcount/1/session", "sha256")

    def endpoints(self) -> list[Endpoint]:
        return [
            Endpoint("GET /", self._private(self._page)),
            Endpoint("GET /top.csv", self._private(self._top_csv)),
            Endpoint("GET /trend.csv", self._private(self._trend_csv)),
            Endpoint("GET /discovered.csv", self._private(self._discovered_csv)),
            Endpoint("POST /sign-in", self._sign_in),
            Endpoint("POST /sign-out", self._sign_out),
            Endpoint("GET /style.css", _asset("style.css", "text/css")),
            Endpoint("GET /icon.svg", _asset("icon.svg", "image/svg+xml")),
        ]

    def _private(self, answer: Callable[[Request, str], Response]) -> Handler:
        async def handler(request: Request) -> Response:
            if not self._signed_in(request):
                status = 200 if request.url.path == "/" else 401
                return HTMLResponse(page.sign_in(failed=False), status, _HEADERS)
            asked = request.query_params.get("task")
            try:
                name = self._results.name(asked) if asked or self._has_counts else ""
            except ParameterError as error:
                raise Refusal("bad-request", str(error)) from None
            return await to_thread.run_sync(answer, request, name, limiter=self._readers)

        return handler

    @property
    def _has_counts(self) -> bool:
        return bool(self._analyzer.catalog.names("frequency"))

    def _signed_in(self, request: Request) -> bool:
        if matches(request.headers.get("authorization", ""), f"Bearer {self._token}"):
            return True
        try:
            jwt.decode(request.cookies.get(_COOKIE, ""), self._session_key, ["HS256"])
        except jwt.PyJWTError:
            return False
        return True

    async def _sign_in(self, request: Request) -> Response:
        form = await read_body(request, 16_384, self._analyzer.config.stall_seconds)
        [given, *_] = parse_qs(form.decode(errors="replace")).get("token", [""])
        if not matches(given.strip(), self._token):
            request.app.refusals["invalid-token"] += 1
            return HTMLResponse(page.sign_in(failed=True), 401, _HEADERS)
        session = jwt.encode({"exp": int(time.time()) + _SESSION_SECONDS}, self._session_key)
        secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
        response = RedirectResponse("./", 303, _HEADERS)
        response.set_cookie(_COOKIE, session, httponly=True, samesite="strict", secure=secure)
        return response

    async def _sign_out(self, request: Request) -> Response:
        response = RedirectResponse("./", 303, _HEADERS)
        response.delete_cookie(_COOKIE)
        return response

    def _page(self, request: Request, name: str) -> Response:
        item = request.query_params.get("item") or None
        return HTMLResponse(
            page.dashboard(self._analyzer, name, _window(request), item), headers=_HEADERS
        )

    def _top_csv(self, request: Request, name: str) -> Response:
        top = self._results.top(name, _window(request))
        rows = [row | {"start": top["start"], "reports": top["reports"]} for row in top["items"]]
        return _csv("top", "item estimate std_error low high change start reports", rows)

    def _trend_csv(self, request: Request, name: str) -> Response:
        rows = self._results.trend(name, request.query_params.get("item", ""), 0, _window(request))
        return _csv("trend", "item start reports estimate std_error low high", rows["windows"])

    def _discovered_csv(self, request: Request, name: str) -> Response:
        start = self._results.start_of
        rows = [
            row | {"first_seen": start(row["first_window"]), "last_seen": start(row["last_window"])}
            for row in self._results.discovered(0, EVER, EVER, 0)["items"]
        ]
        return _csv("discovered", "item first_seen last_seen", rows)


def _window(request: Request) -> int:
    text = request.query_params.get("window", "")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 16 else EVER


def _csv(name: str, columns: str, rows: list[dict[str, object]]) -> Response:
    text = io.StringIO()
    write_csv(text, [columns.split(), *([row[key] for key in columns.split()] for row in rows)])
    headers = _HEADERS | {"Content-Disposition": f'attachment; filename="hushcount-{name}.csv"'}
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    return Response(text.getvalue().encode("utf-8-sig"), headers=headers, media_type="text/csv")


def _asset(name: str, media_type: str) -> Handler:
    content = files(__package__).joinpath(name).read_bytes()

    async def handler(request: Request) -> Response:
        return Response(
            content, headers=_HEADERS | {"Cache-Control": "no-cache"}, media_type=media_type
        )

    return handler
