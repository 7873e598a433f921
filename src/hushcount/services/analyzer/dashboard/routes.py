"""Signing in, and serving the pages and their downloads."""

from collections.abc import Callable
from importlib.resources import files
from urllib.parse import parse_qs, urlencode

from anyio import CapacityLimiter, to_thread
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from hushcount.device.errors import ItemError, ParameterError
from hushcount.services.analyzer.dashboard import rendering, sessions, survey_pages
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.sessions import Sessions
from hushcount.services.analyzer.dashboard.task_pages import TaskPages
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.problems import Refusal
from hushcount.services.http.endpoints import Endpoint, Handler
from hushcount.services.http.requests import matches, read_body

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

# Each address of a single task. A survey's are in `survey_pages`.
_OF_TASK: dict[str, Callable[[TaskPages], rendering.Page | Download]] = {
    "": TaskPages.page,
    "top.csv": TaskPages.top_csv,
    "watched.csv": TaskPages.watched_csv,
    "trend.csv": TaskPages.trend_csv,
    "discovered.csv": TaskPages.discovered_csv,
}
PAGES = tuple(dict.fromkeys([*survey_pages.ADDRESSES, *_OF_TASK]))


class Dashboard:
    """Links are relative, so it also works under a proxy's path prefix."""

    def __init__(
        self, analyzer: AnalyzerService, tokens: list[str], readers: CapacityLimiter
    ) -> None:
        self._analyzer, self._tokens, self._readers = analyzer, tokens, readers
        self._sessions = Sessions(analyzer, tokens)

    def endpoints(self) -> list[Endpoint]:
        return [
            *(Endpoint(f"GET /{path}", self._private(path)) for path in PAGES),
            # The form posts to the address that was asked for, so no input says where to go next.
            *(Endpoint(f"POST /{path}", self._sign_in(path)) for path in PAGES),
            Endpoint("POST /sign-in", self._sign_in("")),
            Endpoint("POST /sign-out", self._sign_out),
            Endpoint("GET /style.css", _asset("text/css", "style.css", "metric.css")),
            Endpoint("GET /icon.svg", _asset("image/svg+xml", "icon.svg")),
        ]

    def _private(self, path: str) -> Handler:
        async def handler(request: Request) -> Response:
            if not await to_thread.run_sync(self._signed_in, request):
                return HTMLResponse(rendering.sign_in(failed=False), 401 if path else 200, _HEADERS)
            query = request.query_params
            return await to_thread.run_sync(self._answer, path, query, limiter=self._readers)

        return handler

    def _signed_in(self, request: Request) -> bool:
        accepted = [f"Bearer {token}" for token in self._tokens]
        bearer = matches(request.headers.get("authorization", ""), accepted)
        return bearer or any(map(self._sessions.holds, sessions.cookies_of(request)))

    def _sign_in(self, path: str) -> Handler:
        async def handler(request: Request) -> Response:
            form = await read_body(request, 16_384, self._analyzer.config.stall_seconds)
            [given, *_] = parse_qs(form.decode(errors="replace")).get("token", [""])
            if not matches(given.strip(), self._tokens):
                request.app.refusals["invalid-token"] += 1
                return HTMLResponse(rendering.sign_in(failed=True), 401, _HEADERS)
            await self._end_session(request)
            cookie = await to_thread.run_sync(self._sessions.begin, given.strip())
            query = urlencode(request.query_params.multi_items())
            response = RedirectResponse(f"./{path}{query and '?'}{query}", 303, _HEADERS)
            sessions.give_cookie(request, response, cookie)
            return response

        return handler

    async def _sign_out(self, request: Request) -> Response:
        await self._end_session(request)
        response = RedirectResponse("./", 303, _HEADERS)
        sessions.take_cookie_back(request, response)
        return response

    async def _end_session(self, request: Request) -> None:
        for cookie in sessions.cookies_of(request):
            await to_thread.run_sync(self._sessions.end, cookie)

    def _answer(self, path: str, query: rendering.Query) -> Response:
        try:
            made = self._make(path, query)
        except (ParameterError, ItemError) as error:
            if path.endswith(".csv"):
                raise Refusal("bad-request", str(error)) from None
            return HTMLResponse(rendering.problem(self._analyzer, query, str(error)), 400, _HEADERS)
        if isinstance(made, rendering.Page):
            return HTMLResponse(made.html, made.status, _HEADERS)
        headers = _HEADERS | {"Content-Disposition": f'attachment; filename="{made.file_name}"'}
        return Response(made.content(), headers=headers, media_type="text/csv")

    def _make(self, path: str, query: rendering.Query) -> rendering.Page | Download:
        """A page that names neither a survey nor a task is of the first survey, if there is one."""
        of_survey, of_task = path in survey_pages.ADDRESSES, _OF_TASK.get(path)
        names = self._analyzer.catalog.names
        asks_task = "task" in query or (names("frequency") and {"item", "window"} & query.keys())
        by_default = names("survey") and not asks_task and not path.endswith(".csv")
        of_release = bool(query.get("release"))
        asks_survey = {"survey", "metric"} & query.keys() or (of_release and not asks_task)
        if of_survey and (not of_task or asks_survey or by_default):
            return survey_pages.answer(self._analyzer, path, query)
        assert of_task
        if of_release:
            raise ParameterError("only a survey has releases; leave release out")
        return of_task(TaskPages(self._analyzer, query))


def _asset(media_type: str, *names: str) -> Handler:
    content = b"".join(files(__package__).joinpath(name).read_bytes() for name in names)

    async def handler(request: Request) -> Response:
        return Response(
            content, headers=_HEADERS | {"Cache-Control": "no-cache"}, media_type=media_type
        )

    return handler
