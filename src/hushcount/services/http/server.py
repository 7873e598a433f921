"""Running roles: a listening socket, a thread for requests and threads for background work."""

import logging
import signal
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import uvicorn

from hushcount.device.errors import FileError, ParameterError
from hushcount.services.config import ServerConfig
from hushcount.services.core.reloading import hangups
from hushcount.services.core.service import Change, Service, Stopping, log
from hushcount.services.http import open_files
from hushcount.services.http.app import MAX_REQUESTS_IN_HAND, App
from hushcount.services.http.connection import Connection

_ROUND_SECONDS = 0.25
_GRACE_SECONDS = 5
KEEP_ALIVE_SECONDS = 5
"""A proxy must drop an idle connection sooner, or it may send a request as this end closes."""


@contextmanager
def running(app: App) -> Iterator[None]:
    """Serve one role while the block runs, then finish what is in hand and close it."""
    service = app.service
    with service:
        open_files.raise_limit()
        server = uvicorn.Server(_settings(app))
        _warn_of_open_files(service.role)
        if server.config.ssl:
            service.on_reload.append(partial(_renew_certificate, server.config.ssl))
        with listen(service.config) as listener, hangups.reloading(service):
            requests = threading.Thread(target=server.run, args=([listener],), daemon=True)
            workers = [
                threading.Thread(target=_work, args=(service, steps), daemon=True)
                for steps in (service.steps, service.steps_aside)
                if steps()
            ]
            for thread in requests, *workers:
                thread.start()
            log.info("%s: listening at %s", service.role, service.config.url)
            try:
                yield
            finally:
                server.should_exit = True
                service.stopping.set()
                requests.join(2 * _GRACE_SECONDS)
                until = time.monotonic() + _GRACE_SECONDS
                for worker in workers:
                    worker.join(max(0, until - time.monotonic()))
                log.info("%s: stopped", service.role)


@contextmanager
def until_signalled() -> Iterator[threading.Event]:
    """An event that SIGTERM or Ctrl-C sets. Meanwhile SIGHUP reloads the roles that run."""
    signalled = threading.Event()
    numbers = signal.SIGTERM, signal.SIGINT
    before = [signal.signal(number, lambda *_: signalled.set()) for number in numbers]
    try:
        with hangups.handled():
            yield signalled
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def log_to_stderr(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.formatter = logging.Formatter(
        "%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"
    )
    handler.formatter.converter = time.gmtime
    log.addHandler(handler)
    log.setLevel(level)
    # These would log the time of single requests, and asyncio their addresses too.
    for name in "uvicorn.error", "asyncio":
        logging.getLogger(name).setLevel(logging.CRITICAL)


def _warn_of_open_files(role: str) -> None:
    if (room := open_files.room()) < MAX_REQUESTS_IN_HAND:
        log.warning(
            "%s: there is room for under %d connections; %s", role, room, open_files.advice()
        )


def _settings(app: App) -> uvicorn.Config:
    config: ServerConfig = app.service.config
    config.require_tls_pair()
    settings = uvicorn.Config(
        app,
        http=Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        ssl_certfile=config.tls_certificate_file,
        ssl_keyfile=config.tls_key_file,
    )
    with _loading_certificate():
        settings.load()
    return settings


def _renew_certificate(context: ssl.SSLContext, proposed: Service[Any]) -> Change:
    files = proposed.config.tls_certificate_file, proposed.config.tls_key_file
    with _loading_certificate():  # Apart, since half of a bad pair would spoil the one in use.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(*files, password="")
    return lambda: context.load_cert_chain(*files, password="")


@contextmanager
def _loading_certificate() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot load the TLS certificate and its key: {error.strerror}") from None


def listen(config: ServerConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
    try:
        address = config.host, config.port
        return socket.create_server(address, family=family, backlog=2048, dualstack_ipv6=both)
    except OSError as error:
        raise ParameterError(
            f"cannot listen at {config.url}: {str(error.strerror).partition(' (')[0]}; "
            f"change host or port in {config.folder / 'config.toml'}"
        ) from None


def _work(service: Service[Any], steps: Callable[[], Sequence[Callable[[], object]]]) -> None:
    with suppress(Stopping):
        while True:
            service.work_on(steps())
            service.stopping.wait(_ROUND_SECONDS)
