"""From a service and its routes to an ASGI app, with health, metrics and typed refusals."""

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from anyio import to_thread
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from hushcount.services.config import read_secret
from hushcount.services.http import schemas
from hushcount.services.http.endpoints import Endpoint, Handler
from hushcount.services.http.openapi import openapi
from hushcount.services.http.requests import require_token
from hushcount.services.problems import PROBLEMS, Refusal, is_storage_failure
from hushcount.services.service import Service, describe, log

MAX_REQUESTS_IN_HAND = 2000


class App(Starlette, Collector):
    def __init__(
        self,
        service: Service[Any],
        endpoints: Sequence[Endpoint],
        middleware: Sequence[Middleware] = (),
    ) -> None:
        self.service = service
        self.refusals = Counter(dict.fromkeys(PROBLEMS, 0))
        self._in_hand = 0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        token_file = service.config.metrics_token_file
        self._metrics_token = read_secret(token_file) if token_file else None
        text = schemas.TEXT | {"contentMediaType": "text/plain"}
        self._endpoints = [
            *endpoints,
            Endpoint(
                "GET /healthz",
                self._health,
                "Whether it runs.",
                result=schemas.record(role=schemas.TEXT),
            ),
            Endpoint(
                "GET /metrics",
                self._metrics,
                "For Prometheus.",
                "metrics" if token_file else None,
                result=text,
            ),
            Endpoint("GET /openapi.json", self._openapi, "This document.", result=schemas.record()),
        ]
        routes = [
            Route(path, self._guarded(endpoint.handler), methods=[method])
            for endpoint in self._endpoints
            for method, path in [endpoint.route.split()]
        ]
        handlers = {HTTPException: self._no_route}
        super().__init__(routes=routes, middleware=middleware, exception_handlers=handlers)
        self.router.redirect_slashes = False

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
        for name, value in (self.service.gauges() | free).items():
            yield GaugeMetricFamily(f"hushcount_{name}", name.replace("_", " "), value)

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: Request) -> Response:
            self._in_hand += 1
            try:
                if self._in_hand > MAX_REQUESTS_IN_HAND:
                    raise Refusal("busy")
                return await handler(request)
            except Refusal as refusal:
                return self._refuse(refusal)
            except Exception as error:
                problem = "storage-full" if is_storage_failure(error) else "internal"
                # A line for every request would record when each one arrived.
                if self.refusals[problem].bit_count() <= 1:
                    log.error("%s: a request failed: %s", self.service.role, describe(error))
                return self._refuse(Refusal(problem))
            finally:
                self._in_hand -= 1

        return guarded

    def _refuse(self, refusal: Refusal) -> Response:
        self.refusals[refusal.problem] += 1
        return Response(refusal.body, refusal.kind.status, refusal.headers)

    async def _no_route(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        problem = "method-not-allowed" if error.status_code == 405 else "not-found"
        response = self._refuse(Refusal(problem))
        response.headers.update(error.headers or {})
        return response

    async def _health(self, request: Request) -> Response:
        self.service.recall("health")
        return JSONResponse({"status": "ok", "role": self.service.role})

    async def _metrics(self, request: Request) -> Response:
        if self._metrics_token:
            require_token(request, self._metrics_token)
        text = await to_thread.run_sync(generate_latest, self._registry)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    async def _openapi(self, request: Request) -> Response:
        return JSONResponse(openapi(self.service.role, self._endpoints))
