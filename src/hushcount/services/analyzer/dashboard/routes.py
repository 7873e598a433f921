"""Signing in, and serving the pages and their downloads."""

from collections.abc import Callable
from importlib.resources import files
from urllib.parse import parse_qs, urlencode

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from hushcount.device.errors import ItemError, ParameterError
from hushcount.services.analyzer.dashboard import mistakes, rendering, survey_pages
from hushcount.services.analyzer.dashboard.ahead import Ahead
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.mistakes import HEADERS
from hushcount.services.analyzer.dashboard.sessions import Cookie, Sessions
from hushcount.services.analyzer.dashboard.task_pages import TaskPages
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.problems import Refusal
from hushcount.services.http.endpoints import Endpoint, Handler
from hushcount.services.http.requests import from_browser, matches, read_body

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

    def __init__(self, analyzer: AnalyzerService, tokens: list[str]) -> None:
        self._analyzer, self._tokens = analyzer, tokens
        self._sessions = Sessions(analyzer, tokens)
        analyzer.steps_for_pages = [Ahead(analyzer).draw]
        self._cookie, self._wrong_token = Cookie(analyzer, "session"), Cookie(analyzer, "wrong")

    def endpoints(self) -> list[Endpoint]:
        return [
            *(Endpoint(f"GET /{path}", self._private(path)) for path in PAGES),
            # The form posts to the address that was asked for, so no input says where to go next.
            *(Endpoint(f"POST /{path}", self._sign_in(path)) for path in PAGES),
            *(Endpoint(f"GET /download/{x}", self._download(x)) for x in PAGES if _is_file(x)),
            *(Endpoint(f"GET /{x}/", _without_slash(x)) for x in PAGES if x and not _is_file(x)),
            Endpoint("GET /sign-in", self._sign_in_page),
            Endpoint("POST /sign-in", self._sign_in("")),
            Endpoint("POST /sign-out", self._sign_out),
            Endpoint("GET /style.css", _asset("text/css", "style.css", "metric.css")),
            Endpoint("GET /icon.svg", _asset("image/svg+xml", "icon.svg")),
        ]

    def _private(self, path: str) -> Handler:
        async def handler(request: Request) -> Response:
            if not await to_thread.run_sync(self._signed_in, request):
                return self._form(request, 401 if path else 200)
            return await self._analyzer.readers.answer(request, lambda: self._answer(path, request))

        return handler

    def _signed_in(self, request: Request) -> bool:
        accepted = [f"Bearer {token}" for token in self._tokens]
        bearer = matches(request.headers.get("authorization", ""), accepted)
        return bearer or any(map(self._sessions.holds, self._cookie.values(request)))

    def _form(self, request: Request, status: int, *, failed: bool = False) -> Response:
        noted = bool(self._wrong_token.values(request))
        html = rendering.TEMPLATES.get_template("sign-in.html").render(failed=failed or noted)
        response = HTMLResponse(html, status, HEADERS)
        if noted:
            self._wrong_token.take_back(request, response)
        return response

    async def _sign_in_page(self, request: Request) -> Response:
        if await to_thread.run_sync(self._signed_in, request):
            return _see(request, "")
        return self._form(request, 200)

    def _sign_in(self, path: str) -> Handler:
        async def handler(request: Request) -> Response:
            form = await read_body(request, 16_384, self._analyzer.config.stall_seconds)
            [given, *_] = parse_qs(form.decode(errors="replace")).get("token", [""])
            if not matches(given.strip(), self._tokens):
                return self._turn_down(request, path)
            await self._end_session(request)
            cookie = await to_thread.run_sync(self._sessions.begin, given.strip())
            # A browser would save the file, and go on showing the form.
            by_page = _is_file(path) and from_browser(request)
            response = _see(request, f"download/{path}" if by_page else path)
            self._cookie.give(request, response, cookie)
            return response

        return handler

    def _turn_down(self, request: Request, path: str) -> Response:
        request.app.refusals["invalid-token"] += 1
        if not from_browser(request):
            return self._form(request, 401, failed=True)
        # Going back to a page that answered a POST gives the browser's own error.
        response = _see(request, path)
        self._wrong_token.give(request, response, "token", seconds=30)
        return response

    def _download(self, path: str) -> Handler:
        async def handler(request: Request) -> Response:
            if not await to_thread.run_sync(self._signed_in, request):
                return _see(request, path, "../")
            place = mistakes.place_of(self._analyzer, request.query_params)
            html = rendering.TEMPLATES.get_template("download.html").render(
                root="../",
                file=f"../{path}{_query_of(request)}",
                results=rendering.linker(**place)("../"),
            )
            return HTMLResponse(html, 200, HEADERS)

        return handler

    async def _sign_out(self, request: Request) -> Response:
        await self._end_session(request)
        response = RedirectResponse("./", 303, HEADERS)
        self._cookie.take_back(request, response)
        return response

    async def _end_session(self, request: Request) -> None:
        for cookie in self._cookie.values(request):
            await to_thread.run_sync(self._sessions.end, cookie)

    def _answer(self, path: str, request: Request) -> Response:
        try:
            return self._respond(self._make(path, request.query_params))
        except (ParameterError, ItemError) as error:
            if _is_file(path) and not from_browser(request):
                raise Refusal("bad-request", str(error)) from None
            return mistakes.cannot_show(self._analyzer, path, request.query_params, str(error))

    def _respond(self, made: rendering.Page | Download) -> Response:
        if isinstance(made, rendering.Page):
            return HTMLResponse(made.html, made.status, HEADERS)
        headers = HEADERS | {"Content-Disposition": f'attachment; filename="{made.file_name}"'}
        return Response(made.content(), headers=headers, media_type="text/csv")

    def _make(self, path: str, query: rendering.Query) -> rendering.Page | Download:
        """A page that names neither a survey nor a task is of the first survey, if there is one."""
        of_survey, of_task = path in survey_pages.ADDRESSES, _OF_TASK.get(path)
        names = self._analyzer.catalog.names
        asks_task = "task" in query or (names("frequency") and {"item", "window"} & query.keys())
        by_default = names("survey") and not asks_task and not _is_file(path)
        of_release = bool(query.get("release"))
        asks_survey = {"survey", "metric"} & query.keys() or (of_release and not asks_task)
        if of_survey and (not of_task or asks_survey or by_default):
            return survey_pages.answer(self._analyzer, path, query)
        assert of_task
        if of_release:
            raise ParameterError("only a survey has releases; leave release out")
        return of_task(TaskPages(self._analyzer, query))


def _is_file(path: str) -> bool:
    return path.endswith(".csv")


def _query_of(request: Request) -> str:
    query = urlencode(request.query_params.multi_items())
    return query and f"?{query}"


def _see(request: Request, path: str, root: str = "./") -> Response:
    """Another address of the dashboard, with the same query."""
    return RedirectResponse(f"{root}{path}{_query_of(request)}", 303, HEADERS)


def _without_slash(path: str) -> Handler:
    async def handler(request: Request) -> Response:
        return _see(request, path, "../")

    return handler


def _asset(media_type: str, *names: str) -> Handler:
    content = b"".join(files(__package__).joinpath(name).read_bytes() for name in names)

    async def handler(request: Request) -> Response:
        return Response(
            content, headers=HEADERS | {"Cache-Control": "no-cache"}, media_type=media_type
        )

    return handler
