"""From a service and its routes to an ASGI app, with health, metrics and typed refusals."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from anyio import to_thread
from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import compile_path
from starlette.types import ASGIApp, Receive, Scope, Send

from hushcount.services.config import ServerConfig, read_secrets
from hushcount.services.core.events import worth_a_line
from hushcount.services.core.instance import own_instance
from hushcount.services.core.problems import PROBLEMS, Refusal, problem_of
from hushcount.services.core.service import Change, Service, describe, log
from hushcount.services.http import schemas
from hushcount.services.http.endpoints import Endpoint, Handler, openapi
from hushcount.services.http.metrics import exposition
from hushcount.services.http.requests import address_of, from_browser, require_token

MAX_REQUESTS_IN_HAND = 2000

Routing = Callable[[Any], tuple[Sequence[Endpoint], Sequence[Middleware]]]
Explaining = Callable[[Refusal, bytes], Response | None]
"""A page that tells a person of a refusal, given the address. None keeps the typed problem."""


class Routes:
    """From a request's method and path to its handler.

    Starlette's own router does the same through several layers, which slow every upload. It
    would also answer 404 and 405 in its own words, and name one route's methods only.
    """

    def __init__(self, endpoints: Iterable[Endpoint]) -> None:
        self._routes = [
            (compile_path(path)[0], ("GET", "HEAD") if method == "GET" else (method,), x.handler)
            for x in endpoints
            for method, path in [x.route.split()]
        ]

    def find(self, scope: Scope) -> Handler | None:
        """The first that fits. The path's parameters go into the scope, as text."""
        for pattern, methods, handler in self._routes:
            if scope["method"] in methods and (match := pattern.match(scope["path"])):
                scope["path_params"] = match.groupdict()
                return handler
        return None

    def allowed(self, path: str) -> list[str]:
        fitting = (methods for pattern, methods, _ in self._routes if pattern.match(path))
        return sorted({method for methods in fitting for method in methods})


class App(Starlette, Collector):
    """`routing` makes a service's endpoints and middleware, and does so again at each reload."""

    def __init__(
        self, service: Service[Any], routing: Routing, explaining: Explaining | None = None
    ) -> None:
        super().__init__()
        self.service, self._routing = service, routing
        self._explaining = explaining
        self.refusals = Counter(dict.fromkeys(PROBLEMS, 0))
        self._in_hand = 0
        self._instance = own_instance(service)
        self.unwelcome: dict[object, Callable[[], None]] = {}
        """Connections for which there is no room, oldest first, and what turns each away."""
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self._route()
        service.on_reload.append(self._prepare)

    def _prepare(self, proposed: Service[Any]) -> Change:
        self._routing(proposed)
        _metrics_tokens(proposed.config)
        return self._route

    def _route(self) -> None:
        """A request in hand ends on the route that it began on."""
        endpoints, middleware = self._routing(self.service)
        self._metrics_tokens = _metrics_tokens(self.service.config)
        text = schemas.TEXT | {"contentMediaType": "text/plain"}
        self._endpoints = [
            *endpoints,
            Endpoint(
                "GET /healthz",
                self._health,
                "Whether it runs.",
                result=schemas.record(role=schemas.TEXT, instance=schemas.TEXT),
            ),
            Endpoint(
                "GET /metrics",
                self._metrics,
                "For Prometheus.",
                "metrics" if self._metrics_tokens else None,
                result=text,
            ),
            Endpoint("GET /openapi.json", self._openapi, "This document.", result=schemas.record()),
        ]
        stack: ASGIApp = partial(self._serve, Routes(self._endpoints))
        for layer, arguments, keywords in reversed(middleware):
            stack = layer(stack, *arguments, **keywords)
        self.middleware_stack = stack

    def collect(self) -> Iterator[Metric]:
        for name, label, text, counts in (
            ("refusals", "problem", "Requests that were refused.", self.refusals),
            ("events", "event", "What has happened since the start.", self.service.events),
        ):
            family = CounterMetricFamily(f"hushcount_{name}", text, labels=[label])
            for key, count in sorted(dict(counts).items()):
                family.add_metric([key], count)
            yield family
        free = {"disk_free_bytes": shutil.disk_usage(self.service.config.data).free}
        for name, value in (self.service.gauges() | self.service.reload_gauges | free).items():
            yield GaugeMetricFamily(f"hushcount_{name}", name.replace("_", " "), value)

    async def _serve(self, routes: Routes, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.router(scope, receive, send)
            return
        if handler := routes.find(scope):
            response = await self._guarded(handler, Request(scope, receive, send))
        else:
            response = self._no_route(Request(scope), routes.allowed(scope["path"]))
        await response(scope, receive, send)

    async def _guarded(self, handler: Handler, request: Request) -> Response:
        self._in_hand += 1
        try:
            if self._in_hand > MAX_REQUESTS_IN_HAND:
                if worth_a_line(self.refusals["busy"] + 1):
                    log.warning("%s: answering 503: too many requests", self.service.role)
                raise Refusal("busy")
            return await handler(request)
        except Refusal as refusal:
            return self._refuse(request, refusal)
        except Exception as error:
            problem = problem_of(error)
            if worth_a_line(self.refusals[problem] + 1):
                log.error("%s: a request failed: %s", self.service.role, describe(error))
            return self._refuse(request, Refusal(problem))
        finally:
            self._in_hand -= 1

    def page_for(self, refusal: Refusal, address: bytes) -> Response | None:
        """For a browser. A role that has no pages has none for this either."""
        if page := self._explaining and self._explaining(refusal, address):
            page.headers.update({k: v for k, v in refusal.headers.items() if k != "Content-Type"})
            return page
        return None

    def _refuse(self, request: Request, refusal: Refusal) -> Response:
        self.refusals[refusal.problem] += 1
        browser = self._explaining and from_browser(request)
        if browser and (page := self.page_for(refusal, address_of(request))):
            return page
        return Response(refusal.body, refusal.kind.status, refusal.headers)

    def _no_route(self, request: Request, allowed: list[str]) -> Response:
        if not allowed:
            return self._refuse(request, Refusal("not-found"))
        response = self._refuse(request, Refusal("method-not-allowed"))
        response.headers["Allow"] = ", ".join(allowed)
        return response

    async def _health(self, request: Request) -> Response:
        self.service.own.recall("health")
        return JSONResponse({"status": "ok", "role": self.service.role, "instance": self._instance})

    async def _metrics(self, request: Request) -> Response:
        if self._metrics_tokens:
            require_token(request, self._metrics_tokens)
        accept = request.headers.get("accept", "")
        return await to_thread.run_sync(exposition, self._registry, accept)

    async def _openapi(self, request: Request) -> Response:
        return JSONResponse(openapi(self.service.role, self._endpoints))


def _metrics_tokens(config: ServerConfig) -> list[str]:
    return read_secrets(config.metrics_token_file) if config.metrics_token_file else []
