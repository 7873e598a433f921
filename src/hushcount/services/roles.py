"""Opening a role from its folder, and giving it its routes."""

import time
from pathlib import Path
from typing import Any

import httpx
from starlette.middleware import Middleware

from hushcount.files.sealed import Batch
from hushcount.services.analyzer import api as analyzer_api
from hushcount.services.analyzer.dashboard import mistakes
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.config import CONFIGS, read_secrets
from hushcount.services.core.service import Clock, Service
from hushcount.services.http.app import App
from hushcount.services.http.endpoints import Endpoint, upload
from hushcount.services.selector import SelectorService
from hushcount.services.shuffler import api as shuffler_api
from hushcount.services.shuffler.cors import cors
from hushcount.services.shuffler.replicas.service import ReplicaService
from hushcount.services.shuffler.service import ShufflerService
from hushcount.services.stores.opening import url_file_of

_SERVICES: dict[str, type[Service[Any]]] = {
    "shuffler": ShufflerService,
    "selector": SelectorService,
    "analyzer": AnalyzerService,
}


def open_role(
    folder: Path, role: str, clock: Clock = time.time, transport: httpx.BaseTransport | None = None
) -> App:
    """The role's app. The caller closes its `service`."""
    config = CONFIGS[role].load(folder / role)
    kind: type[Service[Any]] = ReplicaService if url_file_of(config) else _SERVICES[role]
    service = kind(config, clock, transport)
    try:
        return App(service, _routing, mistakes.explain if role == "analyzer" else None)
    except BaseException:
        service.close()
        raise


def _routing(service: Service[Any]) -> tuple[list[Endpoint], list[Middleware]]:
    if isinstance(service, ShufflerService):
        return shuffler_api.endpoints(service), cors(service)
    if isinstance(service, AnalyzerService):
        return analyzer_api.endpoints(service), []
    assert isinstance(service, SelectorService)
    tokens = read_secrets(service.config.shuffler_token_file)
    return [upload(service.inbox, service.config, Batch, "shuffler", tokens)], []
