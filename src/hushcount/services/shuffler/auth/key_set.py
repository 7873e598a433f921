"""An identity provider's published keys, followed as they rotate and kept through its outages."""

import asyncio
import json
import math
import sqlite3
import threading
import time
from contextlib import suppress
from typing import Any

from jwt import PyJWK

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text
from hushcount.device.http.transport import call, connect, parse_url
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service, describe, log
from hushcount.services.shuffler.auth.keys import KINDS_OF_KEY, from_jwk

EVENTS = "jwks_fetched", "jwks_failed"
REFRESH_SECONDS = 60
GAP_SECONDS = 5.0
"""Fetches are this far apart on average, whatever tokens arrive."""
_BURST = 4
"""This many fetches may come at once before that gap applies."""
_FETCH_SECONDS = 10
WAIT_SECONDS = 3
"""How long a token with an unknown key waits for a newer set, before its client gets 503."""
_MAX_WAITING = 500
_MAX_DOUBTED = 4096
_MAX_BYTES = 2**20
_MAX_KEYS = 100
_FACT = "key_set"


def source_of(config: ShufflerConfig) -> str | None:
    """Where the config's key set is, if it has one."""
    if not config.client_jwks_url:
        return str(config.client_jwks_file) if config.client_jwks_file else None
    config.refuse_plain_link("client_jwks_url")
    return config.client_jwks_url


def read_key_set(config: ShufflerConfig) -> list[Any]:
    """The usable members of the set as it is now. An empty set withdraws every key."""
    text: str | bytes
    if config.client_jwks_file:
        name = str(config.client_jwks_file)
        text = read_text(config.client_jwks_file, what="a key set", limit=_MAX_BYTES)
    else:
        name, text = "client_jwks_url", _download(config)
    members = None
    with suppress(ValueError, RecursionError, TypeError, KeyError):
        members = json.loads(text)["keys"] if len(text) <= _MAX_BYTES else None
    if not isinstance(members, list) or len(members) > _MAX_KEYS:
        raise FileError(
            f'{name} must give JSON like {{"keys": [...]}}, within {_MAX_KEYS} keys and 1 MiB; '
            "use the provider's jwks_uri"
        )
    usable = [member for member in members if from_jwk(member)]
    if members and not usable:
        raise FileError(f"{name} has no public key for signatures; it needs {KINDS_OF_KEY}")
    return usable


def _download(config: ShufflerConfig) -> bytes:
    address, mark, query = str(config.client_jwks_url).strip().partition("?")
    url, deadline = parse_url(address), time.monotonic() + _FETCH_SECONDS
    root, path = str(url.copy_with(path="/")), url.raw_path.decode() + mark + query
    # ca_file is mostly the deployment's own authority, which has not signed a public provider.
    for authority in dict.fromkeys([config.ca_file, None]):
        with connect(root, authority) as link:
            answer = call(link, "GET", path, deadline=deadline)
        if answer.problem != "tls":
            break
    if answer.status != 200:
        raise FileError(
            f"cannot fetch client_jwks_url ({answer.problem}); check the address, "
            "which must answer with no redirect"
        )
    return answer.body


class KeySet:
    """One fetch runs at a time, in a thread of its own."""

    def __init__(self, service: Service[ShufflerConfig], config: ShufflerConfig) -> None:
        self._service, self._config, self.source = service, config, source_of(config)
        self._stored = service.own.recall(_FACT)
        source, members = json.loads(self._stored or "[null, []]")
        self._use(members if source == self.source else [])
        self._lock, self._fetching = threading.Lock(), threading.Lock()
        self._began = self._good_as_of = self._rested_at = -math.inf
        self._opened = time.monotonic()
        self._wanted, self._waiting, self._failure = False, 0, ""
        self._doubted: dict[int, float] = {}

    def take_up(self, config: ShufflerConfig) -> None:
        """At the start and at each reload, off the event loop."""
        self._config, self._wanted = config, True
        if config.client_jwks_file and self._fetching.acquire(timeout=WAIT_SECONDS):
            self._began, self._wanted = time.monotonic(), False
            self._fetch()
        self.refresh_if_due()

    def gauges(self) -> dict[str, float]:
        age = time.monotonic() - max(self._good_as_of, self._opened)
        return {"jwks_keys": self._size, "jwks_age_seconds": age}

    def refresh_if_due(self) -> None:
        now = time.monotonic()
        if not (self._wanted or now - self._began >= REFRESH_SECONDS):
            return
        with self._lock:
            if now >= self._allowed_at and self._fetching.acquire(blocking=False):
                self._began, self._wanted = now, False
                self._rested_at = max(self._rested_at, now) + GAP_SECONDS
                threading.Thread(target=self._fetch, daemon=True).start()

    async def catch_up(self, token: str) -> bool:
        """For a token that no key fits: wait briefly for a set that is newer than the token.

        Only such a set can show that its key does not exist. Returns whether `keys` is one.
        """
        now = time.monotonic()
        first_seen = self._doubted.setdefault(hash(token), now)
        if len(self._doubted) > _MAX_DOUBTED:
            del self._doubted[next(iter(self._doubted))]
        self._waiting += 1
        try:
            while self._good_as_of < now and time.monotonic() < now + WAIT_SECONDS:
                if self._began < now:
                    self._wanted = True
                    self.refresh_if_due()
                if not self._fetching.locked() or self._waiting > _MAX_WAITING:
                    break
                await asyncio.sleep(0.02)
        finally:
            self._waiting -= 1
        return self._good_as_of >= first_seen

    def later(self) -> Refusal:
        wait = max(0, self._allowed_at - time.monotonic())
        return Refusal("keys-unavailable", retry_after=math.ceil(wait) + 1)

    @property
    def _allowed_at(self) -> float:
        return self._rested_at - (_BURST - 1) * GAP_SECONDS

    def _use(self, members: list[Any]) -> None:
        self.keys: list[PyJWK] = [key for member in members for key in from_jwk(member)]
        self._size = len(members)

    def _fetch(self) -> None:
        try:
            members = read_key_set(self._config)
            self._use(members)
            self._good_as_of, self._failure = self._began, ""
            self._service.events["jwks_fetched"] += 1
            if (stored := json.dumps([self.source, members])) != self._stored:
                with suppress(sqlite3.Error):  # The next fetch tries again.
                    self._service.own.remember(_FACT, stored)
                    self._stored = stored
        except Exception as error:
            self._service.events["jwks_failed"] += 1
            if self._failure != (cause := describe(error)):
                self._failure = cause
                log.error("shuffler: keeping the last %d client keys: %s", self._size, cause)
        finally:
            self._fetching.release()
