"""A route with its description, from which both the app and its OpenAPI document are made."""

import re
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.files.sealed import Batch, Release
from hushcount.services.config import ReceiverConfig
from hushcount.services.core.inbox import Inbox
from hushcount.services.core.problems import PROBLEMS
from hushcount.services.http import schemas
from hushcount.services.http.requests import chunks_for_thread, require_token
from hushcount.services.http.schemas import Schema

Handler = Callable[[Request], Awaitable[Response]]


@dataclass(frozen=True)
class Endpoint:
    """`route` is a method and a path. A page for people has no `summary`, and is not listed."""

    route: str
    handler: Handler
    summary: str = ""
    token: str | None = None
    query: dict[str, Schema] = field(default_factory=dict)
    body: Schema | None = None
    status: int = 200
    result: Schema | None = None
    problems: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    """Those that a request may have, and what each says."""
    token_optional: bool = False


def upload(
    inbox: Inbox,
    config: ReceiverConfig,
    form: type[Batch | Release],
    sender: str,
    tokens: list[str],
) -> Endpoint:
    """The route by which the selector or the analyzer takes files from upstream."""

    async def receive(request: Request) -> Response:
        require_token(request, tokens)
        id = request.path_params["batch_id"]
        chunks = chunks_for_thread(request, int(config.max_upload_mb * 2**20), config.stall_seconds)
        new = await to_thread.run_sync(inbox.receive, form, id, chunks)
        return JSONResponse({"id": id}, 202 if new else 200)

    one, many = ("batch", "batches") if form is Batch else ("release", "releases")
    return Endpoint(
        f"PUT /v1/{many}/{{batch_id}}",
        receive,
        f"Deliver a {one} file. 202 means that it is on disk, and a repeat gets 200.",
        token=sender,
        body=schemas.BINARY,
        status=202,
        result=schemas.RECEIPT,
        problems="damaged unknown-task conflict storage-full",
    )


def openapi(role: str, endpoints: Iterable[Endpoint]) -> dict[str, Any]:
    """A service's OpenAPI document, made from the endpoints that it really serves."""
    paths: dict[str, dict[str, Any]] = defaultdict(dict)
    tokens = {}
    for endpoint in endpoints:
        if endpoint.summary:
            method, path = endpoint.route.replace(":path}", "}").split()
            paths[path][method.lower()] = _operation(path, endpoint)
        if endpoint.token:
            tokens[endpoint.token] = {"type": "http", "scheme": "bearer"}
    return {
        "openapi": "3.1.0",
        "info": {"title": f"hushcount {role}", "version": version("hushcount")},
        "paths": paths,
        "components": {"securitySchemes": tokens, "schemas": {"Problem": schemas.PROBLEM}},
    }


def _operation(path: str, endpoint: Endpoint) -> dict[str, Any]:
    problems = [*endpoint.problems.split(), "internal", "busy"]
    problems += ["missing-token", "invalid-token"] if endpoint.token else []
    problems += ["too-large", "stalled"] if endpoint.body else []
    responses = {str(endpoint.status): {"description": "Success", **_content(endpoint.result)}}
    for status in sorted({PROBLEMS[name].status for name in problems}):
        names = ", ".join(name for name in problems if PROBLEMS[name].status == status)
        content = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
        responses[str(status)] = {"description": names, "content": content}
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": schemas.TEXT}
        for name in re.findall(r"{(\w+)}", path)
    ] + [{"name": name, "in": "query", "schema": kind} for name, kind in endpoint.query.items()]
    parameters += [
        {"name": name, "in": "header", "description": text, "schema": schemas.TEXT}
        for name, text in endpoint.headers.items()
    ]
    security: list[dict[str, list[str]]] = [{endpoint.token: []}] if endpoint.token else []
    return {
        "summary": endpoint.summary,
        "parameters": parameters,
        "security": security + [{}] * endpoint.token_optional,
        **({"requestBody": _content(endpoint.body)} if endpoint.body else {}),
        "responses": responses,
    }


def _content(schema: Schema | None) -> dict[str, Any]:
    if schema is None:
        return {}
    return {"content": {schema.get("contentMediaType", "application/json"): {"schema": schema}}}
