"""The read API: what analysts ask, behind the read token.

A route is one function under `@route`, and its docstring is its summary in the OpenAPI document.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.device.errors import ItemError, ParameterError
from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.services.analyzer.core.discoveries import DISCOVERED, finders, sightings, ties
from hushcount.services.analyzer.core.ranges import EVER, Document, parse_range
from hushcount.services.analyzer.ingest.health import HEALTH, health
from hushcount.services.analyzer.ledger.operator import OPERATOR, against_operator
from hushcount.services.analyzer.ledger.totals import SUMMARY
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.comparison import COMPARISON
from hushcount.services.analyzer.surveys.document import METRIC, OVERVIEW
from hushcount.services.analyzer.surveys.releases import WHOLE_DISCOVERY, WHOLE_LEDGER
from hushcount.services.analyzer.surveys.users import USERS
from hushcount.services.analyzer.tasks.results import ESTIMATES, TOP, TREND
from hushcount.services.core.problems import Refusal
from hushcount.services.http.endpoints import Endpoint
from hushcount.services.http.requests import read_json, require_token
from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    OBJECT,
    TEXT,
    Schema,
    many,
    record,
    sometimes,
)
from hushcount.survey.changes import without_sides
from hushcount.survey.estimate.results import require_metric

Query = dict[str, Any]
Reading = Callable[[AnalyzerService, Query], Document]

_MAX_PAGE = 10_000
_LIMIT: Schema = {
    "type": ["integer", "string"],
    "description": "A window's number, or an ISO date or time. Both ends are included.",
}
_RANGE = {"from": _LIMIT, "to": _LIMIT}
_BUDGETS = many(OBJECT) | {
    "description": "For each survey, its budget and what it has cost in the budget's last period, "
    "or else in the last year. spent holds whatever other clients do, and spent_if_honest if they "
    "are real. used is the part of the budget that is gone, and kept says whether spent is "
    "within it."
}
_OF_SURVEY = {**_RANGE, "method": TEXT, "survey": TEXT, "compare": FLAG, "release": TEXT}
_OF_TASK = {**_RANGE, "method": TEXT, "task": TEXT}


class Route(NamedTuple):
    path: str
    reading: Reading
    result: Schema
    query: dict[str, Schema]
    body: Schema | None


_ROUTES: list[Route] = []


def route(
    path: str, result: Schema, body: Schema | None = None, /, **query: Schema
) -> Callable[[Reading], Reading]:
    def add(reading: Reading) -> Reading:
        _ROUTES.append(Route(path, reading, result, query, body))
        return reading

    return add


@route("GET /v1/metrics", OVERVIEW, **_OF_SURVEY)
def metrics(analyzer: AnalyzerService, query: Query) -> Document:
    """Every metric of a survey, over a range of windows."""
    name, limits = _survey_range(analyzer, query)
    asked = query.get("method", "joint"), query.get("name"), query.get("item", [])
    return analyzer.surveys.document(
        name,
        limits,
        *asked,
        compare=_flag(query, "compare"),
        release=query.get("release"),
        groups=query.get("group", []),
        shifts=_flag(query, "shifts"),
    )


@route(
    "GET /v1/metrics/{name:path}",
    METRIC,
    **_OF_SURVEY,
    item=many(TEXT),
    group=many(TEXT),
    shifts=FLAG,
)
def metric(analyzer: AnalyzerService, query: Query) -> Document:
    """One metric, its trend and its shifts. A text metric's items can be looked up."""
    return metrics(analyzer, query)


@route("GET /v1/users", USERS, **_RANGE, survey=TEXT, release=TEXT)
def users(analyzer: AnalyzerService, query: Query) -> Document:
    """A survey's users by window, week, month and release, and how many come back."""
    return analyzer.surveys.users(*_survey_range(analyzer, query), query.get("release"))


@route("GET /v1/compare", COMPARISON, a=TEXT, b=TEXT, **_RANGE, survey=TEXT)
def compare(analyzer: AnalyzerService, query: Query) -> Document:
    """How release b differs from release a. Unless named, they are the newest two."""
    releases = query.get("a"), query.get("b")
    found = analyzer.surveys.comparison(*_survey_range(analyzer, query), *releases)
    return found | {"differences": without_sides(found["differences"])}


@route("GET /v1/estimates", ESTIMATES, item=many(TEXT), **_OF_TASK)
def estimates(analyzer: AnalyzerService, query: Query) -> Document:
    """Counts of items over a range of windows."""
    name, items = analyzer.tasks.name(query.get("task")), query.get("items", query.get("item"))
    limits = _limits(analyzer, analyzer.tasks.task(name), query)
    if not isinstance(items, list):
        raise ParameterError("name the items to look up")
    return analyzer.tasks.estimates(name, items, *limits, str(query.get("method", "joint")))


@route("POST /v1/estimates", ESTIMATES, sometimes(record(items=many(TEXT)), **_OF_TASK))
def many_estimates(analyzer: AnalyzerService, query: Query) -> Document:
    """The same, for a long list."""
    return estimates(analyzer, query)


@route("GET /v1/top", TOP, window=INTEGER, task=TEXT)
def top(analyzer: AnalyzerService, query: Query) -> Document:
    """The top items of the latest window, or of an earlier one."""
    name = analyzer.tasks.name(query.get("task"))
    return analyzer.tasks.top(name, _number(query, "window", EVER))


@route("GET /v1/trend", TREND, item=TEXT, other=FLAG, **_RANGE, task=TEXT)
def trend(analyzer: AnalyzerService, query: Query) -> Document:
    """One item in each of the last 30 windows of a range."""
    name = analyzer.tasks.name(query.get("task"))
    limits = _limits(analyzer, analyzer.tasks.task(name), query)
    items = query.get("item", []) + [None] * _flag(query, "other")
    if len(items) != 1:
        raise ParameterError("name one item, or set other=true")
    return analyzer.tasks.trend(name, items[0], *limits)


@route(
    "GET /v1/discovered",
    sometimes(DISCOVERED, notes=many(TEXT)),
    **_RANGE,
    task=TEXT,
    metric=TEXT,
    limit=INTEGER,
    offset=INTEGER,
    release=TEXT,
)
def discovered(analyzer: AnalyzerService, query: Query) -> Document:
    """The items discovered in a range of windows, newest first."""
    page = min(_number(query, "limit", _MAX_PAGE), _MAX_PAGE), _number(query, "offset", 0)
    found = sightings(analyzer, _discovery_ranges(analyzer, query), _metric(analyzer, query), *page)
    return found | ({"notes": [WHOLE_DISCOVERY]} if _names_release(analyzer, query) else {})


@route(
    "GET /v1/privacy",
    record(operator=OPERATOR, **SUMMARY["properties"], budgets=_BUDGETS),
    release=TEXT,
)
def privacy(analyzer: AnalyzerService, query: Query) -> Document:
    """What holds against the operator, and what a client in every window has spent."""
    surveys, summary = analyzer.surveys, analyzer.ledger.summary()
    notes = [*summary["notes"], *[WHOLE_LEDGER] * _names_release(analyzer, query)]
    budgets = [*map(surveys.budget, surveys.names())]
    return {"operator": against_operator(analyzer)} | summary | {"notes": notes, "budgets": budgets}


@route("GET /v1/status", HEALTH)
def status(analyzer: AnalyzerService, query: Query) -> Document:
    """The pipeline, as the analyzer sees it."""
    return health(analyzer)


def read_api(analyzer: AnalyzerService, tokens: list[str]) -> list[Endpoint]:
    async def answer(reading: Reading, allowed: set[str], request: Request) -> Response:
        require_token(request, tokens)
        query: Query = dict(request.query_params)
        for repeated in query.keys() & {"item", "group"}:
            query[repeated] = request.query_params.getlist(repeated)
        if request.method == "POST":
            query |= await read_json(request, analyzer.config.stall_seconds)
        # Ignoring a misspelt range would answer another question than the one asked.
        if query.keys() - allowed:
            names = ", ".join(sorted(allowed)) or "none"
            raise Refusal("bad-request", f"the parameters here are: {names}")
        query |= request.path_params
        work = partial(respond, reading, query)
        if reading is status:  # It is quick, and is asked most when the readers are slow.
            return await to_thread.run_sync(work)
        return await analyzer.readers.answer(request, work)

    def respond(reading: Reading, query: Query) -> Response:
        try:
            document = reading(analyzer, query)
        except (ParameterError, ItemError) as error:
            raise Refusal("bad-request", str(error)) from None
        headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        return JSONResponse(document, headers=headers)

    return [
        Endpoint(
            x.path,
            partial(answer, x.reading, {*(x.body["properties"] if x.body else x.query)}),
            x.reading.__doc__ or "",
            token="read",
            query=x.query,
            body=x.body,
            result=x.result,
            problems="bad-request",
        )
        for x in _ROUTES
    ]


def _limits(analyzer: AnalyzerService, task: Task, query: Query) -> tuple[int, int]:
    return parse_range(task, analyzer.clock(), query.get("from"), query.get("to"))


def _survey_range(analyzer: AnalyzerService, query: Query) -> tuple[str, tuple[int, int]]:
    name = analyzer.surveys.name(query.get("survey"))
    return name, _limits(analyzer, analyzer.surveys.versions(name)[0], query)


def _names_release(analyzer: AnalyzerService, query: Query) -> bool:
    """For a route that spans the surveys, and so takes a release that any of them has."""
    if not query.get("release"):
        return False
    refusals = []
    for name in analyzer.surveys.names():
        try:
            return analyzer.surveys.release(name, query["release"]) is not None
        except ParameterError as error:
            refusals.append(error)
    raise refusals[0] if refusals else ParameterError("only a survey has releases; leave it out")


def _discovery_ranges(analyzer: AnalyzerService, query: Query) -> dict[str, tuple[int, int]]:
    """The range in the windows of each discovery task. A number may suit only some of them."""
    tasks, fed = finders(analyzer), ties(analyzer)
    if asked := query.get("task"):
        if asked not in (names := analyzer.catalog.by_name()):
            raise ParameterError(f"there is no task of that name; choose from {', '.join(names)}")
        tasks = {name: task for name, task in tasks.items() if asked in (name, fed.get(name))}
    ranges, refusals = {}, []
    for task in tasks.values() or [analyzer.catalog.first]:
        try:
            ranges[task.name] = _limits(analyzer, task, query)
        except ParameterError as error:
            refusals.append(error)
    if not ranges:
        raise refusals[0]
    return {name: ranges[name] for name in tasks if name in ranges}


def _metric(analyzer: AnalyzerService, query: Query) -> str | None:
    if (metric := query.get("metric")) is None:
        return None
    tasks = [task for task in analyzer.catalog.known.values() if isinstance(task, DiscoveryTask)]
    if not (names := [name for task in tasks for name in task.metrics]):
        raise ParameterError("no survey here has a metric with discover; leave metric out")
    require_metric(metric, dict.fromkeys(names))
    return str(metric)


def _flag(query: Query, name: str) -> bool:
    if (text := query.get(name, "false").lower()) not in ("true", "1", "false", "0"):
        raise ParameterError(f"{name} must be true or false")
    return text in ("true", "1")


def _number(query: Query, name: str, default: int) -> int:
    if not re.fullmatch(r"[0-9]{1,16}", text := str(query.get(name, default))):
        raise ParameterError(f"{name} must be a whole number, zero or more")
    return int(text)
