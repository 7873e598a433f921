"""The analyzer's routes: uploads from upstream, and the read API."""

import re
from collections.abc import Callable
from typing import Any

from anyio import CapacityLimiter, to_thread
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.device.errors import ItemError, ParameterError
from hushcount.files.sealed import Batch, Release
from hushcount.services.analyzer.results import EVER, Document
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.config import read_secret
from hushcount.services.dashboard.routes import Dashboard
from hushcount.services.http.endpoints import Endpoint, Handler, upload
from hushcount.services.http.requests import read_json, require_token
from hushcount.services.http.schemas import (
    ESTIMATE,
    FLAG,
    GUARANTEE,
    INTEGER,
    NUMBER,
    TEXT,
    many,
    optional,
    record,
)
from hushcount.services.problems import Refusal

Query = dict[str, Any]

_MAX_PAGE = 10_000
_RANGE = {"from": INTEGER, "to": INTEGER}
_ESTIMATES = record(reports=INTEGER, items=many(record(**ESTIMATE)))


def endpoints(analyzer: AnalyzerService) -> list[Endpoint]:
    config = analyzer.config
    shuffler = read_secret(config.shuffler_token_file)
    selector = read_secret(config.selector_token_file) if config.selector_token_file else None
    reader = read_secret(config.read_token_file)
    if len({shuffler, selector, reader}) < 3:
        raise config.needs("a different token in each token file")

    async def sync(request: Request) -> Response:
        require_token(request, shuffler)
        told = await read_json(request, config.stall_seconds)
        cap, reached = told.get("epsilon_cap"), told.get("cap_reached")
        if not (cap is None or (isinstance(cap, int | float) and 0 < cap < 1e12)):
            raise Refusal("bad-request", "epsilon_cap must be a positive number or null.")
        windows, local = told.get("windows", 0), told.get("local_epsilon", 0)
        if not all(isinstance(x, int | float) and 0 <= x < 1e15 for x in (windows, local)):
            raise Refusal("bad-request", "windows and local_epsilon must be numbers, 0 or more.")
        with analyzer.db.transaction():
            analyzer.remember("windows", int(windows))
            analyzer.remember("local", local)
            analyzer.remember("epsilon_cap", cap)
            analyzer.remember("cap_reached", reached is True)
            analyzer.remember("shuffler_seen", analyzer.clock())
        return JSONResponse({"successors": [task.to_json() for task in analyzer.successors()]})

    # Each answer may hold a few sketches in memory.
    readers = CapacityLimiter(2)
    return [
        upload(analyzer.inbox, config, Batch, "shuffler", shuffler),
        upload(analyzer.inbox, config, Release, "selector", selector),
        Endpoint(
            "POST /v1/sync",
            sync,
            "The shuffler says what has been spent, and is offered successor tasks.",
            token="shuffler",
            body=record(
                epsilon_cap=optional(NUMBER),
                cap_reached=FLAG,
                windows=INTEGER,
                local_epsilon=NUMBER,
            ),
            result=record(successors=many(TEXT)),
            problems="bad-request",
        ),
        *_read_api(analyzer, reader, readers),
        *Dashboard(analyzer, reader, readers).endpoints(),
    ]


def _read_api(analyzer: AnalyzerService, token: str, readers: CapacityLimiter) -> list[Endpoint]:
    results = analyzer.results

    def read(
        route: str, answer: Callable[[Query], Document], summary: str, **shape: Any
    ) -> Endpoint:
        allowed = shape.get("query") or shape.get("body", {}).get("properties", {})
        handler = _reading(answer, set(allowed), token, readers, analyzer.config.stall_seconds)
        return Endpoint(route, handler, summary, token="read", problems="bad-request", **shape)

    def estimates(query: Query) -> Document:
        items = query.get("items", query.get("item"))
        if not isinstance(items, list):
            raise ParameterError("name the items to look up")
        method = str(query.get("method", "joint"))
        return results.estimates(
            results.name(query.get("task")), items, *_range(query, analyzer.window), method
        )

    def trend(query: Query) -> Document:
        if len(query.get("item", [])) != 1:
            raise ParameterError("name one item")
        return results.trend(
            results.name(query.get("task")), query["item"][0], *_range(query, analyzer.window)
        )

    def top(query: Query) -> Document:
        return results.top(results.name(query.get("task")), _number(query, "window", EVER))

    def discovered(query: Query) -> Document:
        limit = min(_number(query, "limit", _MAX_PAGE), _MAX_PAGE)
        return results.discovered(
            *_range(query, analyzer.window), limit, _number(query, "offset", 0)
        )

    options = {**_RANGE, "method": TEXT, "task": TEXT}
    point = record(window=INTEGER, start=TEXT, reports=INTEGER, **ESTIMATE)
    sighting = record(item=TEXT, first_window=INTEGER, last_window=INTEGER)
    return [
        read(
            "GET /v1/estimates",
            estimates,
            "Counts of items over a range of windows.",
            query={"item": many(TEXT), **options},
            result=_ESTIMATES,
        ),
        read(
            "POST /v1/estimates",
            estimates,
            "The same, for a long list.",
            body=record(items=many(TEXT), **options) | {"required": ["items"]},
            result=_ESTIMATES,
        ),
        read(
            "GET /v1/top",
            top,
            "The top items of the latest window, or of an earlier one.",
            query={"window": INTEGER, "task": TEXT},
            result=record(
                window=optional(INTEGER),
                reports=INTEGER,
                items=many(record(**ESTIMATE, change=TEXT)),
            ),
        ),
        read(
            "GET /v1/trend",
            trend,
            "One item in each of the last 30 windows of a range.",
            query={"item": TEXT, **_RANGE, "task": TEXT},
            result=record(windows=many(point)),
        ),
        read(
            "GET /v1/discovered",
            discovered,
            "The items discovered in a range of windows, newest first.",
            query={**_RANGE, "limit": INTEGER, "offset": INTEGER},
            result=record(items=many(sighting), more=FLAG),
        ),
        read(
            "GET /v1/privacy",
            lambda query: results.privacy(),
            "What a client that took part in every window has spent.",
            result=record(windows=INTEGER, local=GUARANTEE, central=GUARANTEE, cap_reached=FLAG),
        ),
        read(
            "GET /v1/status",
            lambda query: results.health(),
            "The pipeline, as the analyzer sees it.",
            result=record(
                window=INTEGER,
                counted=INTEGER,
                reports_withheld=INTEGER,
                batches_waiting=INTEGER,
                batches_failed=INTEGER,
            ),
        ),
    ]


def _reading(
    answer: Callable[[Query], Document],
    allowed: set[str],
    token: str,
    readers: CapacityLimiter,
    stall: float,
) -> Handler:
    async def handler(request: Request) -> Response:
        require_token(request, token)
        query: Query = dict(request.query_params)
        if "item" in query:
            query["item"] = request.query_params.getlist("item")
        if request.method == "POST":
            query |= await read_json(request, stall)
        try:
            # Ignoring a misspelt range would answer another question than the one asked.
            if query.keys() - allowed:
                raise ParameterError(
                    f"the parameters here are: {', '.join(sorted(allowed)) or 'none'}"
                )
            document = await to_thread.run_sync(answer, query, limiter=readers)
        except (ParameterError, ItemError) as error:
            raise Refusal("bad-request", str(error)) from None
        headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        return JSONResponse(document, headers=headers)

    return handler


def _range(query: Query, now: int) -> tuple[int, int]:
    numbered = f"from and to are window numbers, and the present one is {now}"
    try:
        first, last = _number(query, "from", 0), _number(query, "to", EVER)
    except ParameterError:
        raise ParameterError(numbered) from None
    if first > min(last, now + 1):
        raise ParameterError(f"from is after to, or in the future; {numbered}")
    return first, last


def _number(query: Query, name: str, default: int) -> int:
    if not re.fullmatch(r"[0-9]{1,16}", text := str(query.get(name, default))):
        raise ParameterError(f"{name} must be a whole number, zero or more")
    return int(text)
