"""The OPRF's keys: one for the batch that each task is gathering, erased when that is closed.

A key counts while it has both a row and a secret half. Either without the other, as after a
restore, is erased.
"""

import threading
from typing import NamedTuple

from hushcount.device.protocol.oprf import OprfKey, Server
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.service import DAY, Service, log
from hushcount.services.shuffler.erasing import note_removal
from hushcount.services.shuffler.pools import open_pool, short_pools, slots_of
from hushcount.services.shuffler.windows import Windows

_EXPIRY_PERIODS = 3
"""A pool that never fills or empties gets a new key after this many times `expire_days`. By then a
client whose reports keep expiring has used up its evaluations."""


class OpenKey(NamedTuple):
    id: int
    public: str
    server: Server


class OprfKeys:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service, self._store = service, service.store
        self._windows = Windows(service)
        self._lock = threading.Lock()
        self._servers: dict[str, Server] = {}
        self._strays = True
        service.resources.callback(self._servers.clear)
        with self._store.transaction():
            for id, public in self._store.rows("SELECT id, public FROM oprf_keys"):
                self._load(id, public)
        self.erase_closed()

    def __len__(self) -> int:
        return len(self._servers)

    def public(self, task: Task) -> str:
        """The open batch's public key, in hex. Only the first call for a batch writes anything."""
        with self._lock, self._service.admitting():
            window = self._windows.open(task)
            if key := self.find(task, window):
                return key.public
            return self._create(task, window)

    def find(self, task: Task, window: int) -> OpenKey | None:
        """In a transaction: the key of the pool that takes this window's reports, if it has one."""
        wanted = open_pool(slots_of(self._store, task), task, window)
        query = "SELECT id, public, pool FROM oprf_keys WHERE task = ? ORDER BY id"
        for id, public, pool in self._store.rows(query, task.id):
            if pool == wanted and (server := self._servers.get(public) or self._load(id, public)):
                return OpenKey(id, public, server)
        return None

    def erase_closed(self) -> None:
        """Erase the keys that no further report can use."""
        if self._closed():
            with self._lock, self._store.transaction():
                self._strays = True
                for id in self._closed():
                    self._remove(id)
                    self._service.events["oprf_key_erased"] += 1
        if self._strays or self._servers:
            with self._lock:
                self._wipe_strays()

    def _closed(self) -> list[int]:
        rows = self._store.rows("SELECT id, task, pool, since FROM oprf_keys")
        return [id for id, *key in rows if self._is_closed(*key)]

    def _is_closed(self, task_id: str, pool: int | None, since: int) -> bool:
        # The stored window never goes back, as the clock can, so a closed batch stays closed.
        service = self._service
        task = service.catalog.stored(task_id)
        window, slots = task._window_at(self._windows.closed_until), slots_of(self._store, task)
        if pool != open_pool(slots, task, window):
            return True
        periods = (window - 1 - since) * task.window_seconds / (service.config.expire_days * DAY)
        if pool is None:
            return bool(periods >= 1)
        return periods >= _EXPIRY_PERIODS and pool in short_pools(slots, task)

    def _create(self, task: Task, window: int) -> str:
        store = self._store
        self._wipe_strays()  # Or requests could pile up keys while the database is failing.
        self._strays = True
        server = Server(key := OprfKey.generate())
        store.keys.save(public := server.public.hex(), key)
        self._servers[public] = server
        # No report may join an earlier pool once a later one's key is out.
        self._windows.close_until(task._window_start(window))
        row = task.id, open_pool(slots_of(store, task), task, window), window, public
        store.rows("INSERT INTO oprf_keys (task, pool, since, public) VALUES (?, ?, ?, ?)", *row)
        self._service.events["oprf_key_made"] += 1
        return public

    def _load(self, id: int, public: str) -> Server | None:
        if key := self._store.keys.load(public):
            return self._servers.setdefault(public, Server(key))
        log.warning("shuffler: an OPRF key's secret is gone, so its batch gets a new key")
        self._remove(id)
        return None

    def _remove(self, id: int) -> None:
        self._store.rows("DELETE FROM oprf_keys WHERE id = ?", id)
        note_removal(self._store)

    def _wipe_strays(self) -> None:
        """Another replica may have removed a key that is still in this one's memory."""
        held = set(self._servers)
        for public in held - {x for (x,) in self._store.rows("SELECT public FROM oprf_keys")}:
            del self._servers[public]
        if self._strays:
            self._store.keys.wipe_unlisted()
            self._strays = False
