"""A service's OpenAPI document, made from the endpoints that it really serves."""

import re
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from hushcount.services.http import schemas
from hushcount.services.http.endpoints import Endpoint
from hushcount.services.http.schemas import Schema
from hushcount.services.problems import PROBLEMS


def openapi(role: str, endpoints: Iterable[Endpoint]) -> dict[str, Any]:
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
    return {
        "summary": endpoint.summary,
        "parameters": parameters,
        "security": [{endpoint.token: []}] if endpoint.token else [],
        **({"requestBody": _content(endpoint.body)} if endpoint.body else {}),
        "responses": responses,
    }


def _content(schema: Schema | None) -> dict[str, Any]:
    if schema is None:
        return {}
    return {"content": {schema.get("contentMediaType", "application/json"): {"schema": schema}}}
