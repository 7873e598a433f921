"""The OPRF's keys: one for the batch that each task is gathering, erased when that is closed.

A key counts while it has both a row and a file. The file is written before the row and removed
after it, so no crash leaves a row alone. Either without the other, as after a restore, is erased.
"""

import os
import sqlite3
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hushcount.device.errors import FileError
from hushcount.device.fileio import _sync_folder
from hushcount.device.protocol.discovery_v2 import DiscoveryTaskV2
from hushcount.device.protocol.oprf import OprfKey, Server
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.service import DAY, Service, log
from hushcount.services.shuffler.pools import open_pool, short_pools
from hushcount.services.shuffler.windows import Windows

FOLDER = "oprf-keys"
_EXPIRY_PERIODS = 3
"""A pool that never fills or empties gets a new key after this many times `expire_days`. By then a
client whose reports keep expiring has used up its evaluations."""


class OpenKey(NamedTuple):
    id: int
    public: str
    server: Server


def uses_oprf(task: Task) -> bool:
    return isinstance(task, DiscoveryTaskV2) and task.oprf


class OprfKeys:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service, self._db = service, service.db
        self._folder = service.config.data / FOLDER
        self._windows = Windows(service)
        self._lock = threading.Lock()
        self._servers: dict[str, Server] = {}
        self._strays = True
        self.erased = 0
        """How many keys have been erased since the start."""
        service.resources.callback(self._servers.clear)
        self.make_folder(service.catalog.configured)
        for (public,) in self._db.rows("SELECT public FROM oprf_keys"):
            self._load(public)
        self.erase_closed()

    def __len__(self) -> int:
        return len(self._servers)

    def make_folder(self, tasks: Iterable[Task]) -> None:
        if any(map(uses_oprf, tasks)):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            _sync_folder(self._folder.parent)

    def public(self, task: Task) -> str:
        """The open batch's public key, in hex. Only the first call for a batch writes anything."""
        with self._lock, self._db.transaction() as sql:
            window = self._windows.open(task)
            if key := self.find(sql, task, window):
                return key.public
            return self._create(sql, task, window)

    def find(self, sql: sqlite3.Connection, task: Task, window: int) -> OpenKey | None:
        """The key of the pool that takes this window's reports, if it has one."""
        query = "SELECT id, public FROM oprf_keys WHERE task = ? AND pool IS ?"
        for id, public in sql.execute(query, (task.id, open_pool(sql, task, window))).fetchall():
            return OpenKey(id, public, self._servers[public])
        return None

    def erase_closed(self) -> None:
        """Erase the keys that no further report can use."""
        with self._lock:
            if self._servers:
                with self._db.transaction() as sql:
                    rows = sql.execute("SELECT id, task, pool, since FROM oprf_keys").fetchall()
                    closed = [(id,) for id, *key in rows if self._is_closed(sql, *key)]
                    self._strays |= bool(closed)
                    sql.executemany("DELETE FROM oprf_keys WHERE id = ?", closed)
                self._service.events["oprf_key_erased"] += len(closed)
            self._wipe_strays()

    def _is_closed(
        self, sql: sqlite3.Connection, task_id: str, pool: int | None, since: int
    ) -> bool:
        # The stored window never goes back, as the clock can, so a closed batch stays closed.
        service = self._service
        task = service.catalog.known[task_id]
        window = task._window_at(self._windows.closed_until)
        if pool != open_pool(sql, task, window):
            return True
        periods = (window - 1 - since) * task.window_seconds / (service.config.expire_days * DAY)
        if pool is None:
            return bool(periods >= 1)
        return periods >= _EXPIRY_PERIODS and pool in short_pools(sql, task)

    def _create(self, sql: sqlite3.Connection, task: Task, window: int) -> str:
        self._wipe_strays()  # Or requests could pile up keys while the database is failing.
        self._strays = True
        server = Server(key := OprfKey.generate())
        public = server.public.hex()
        key.save(self._folder / public)
        self._servers[public] = server
        # No report may join an earlier pool once a later one's key is out.
        self._windows.close_until(task._window_start(window))
        row = task.id, open_pool(sql, task, window), window, public
        sql.execute("INSERT INTO oprf_keys VALUES (NULL, ?, ?, ?, ?)", row)
        self._service.events["oprf_key_made"] += 1
        return public

    def _load(self, public: str) -> None:
        if not (path := self._folder / public).exists():
            log.warning("shuffler: an OPRF key's file is gone, so its batch gets a new key")
            self._db.rows("DELETE FROM oprf_keys WHERE public = ?", public)
            return
        advice = "mend that, or delete the file to give its batch a new key"
        try:
            server = Server(OprfKey.load(path))
        except FileError:
            raise FileError(f"{path} is damaged or cannot be read; {advice}") from None
        if server.public.hex() != public:
            raise FileError(f"{path} holds another key than its name says; {advice}")
        self._servers[public] = server

    def _wipe_strays(self) -> None:
        if not self._strays:
            return
        kept = {public for (public,) in self._db.rows("SELECT public FROM oprf_keys")}
        for public in self._servers.keys() - kept:
            del self._servers[public]
            self.erased += 1
        for path in self._folder.glob("*"):
            if path.name not in kept and path.is_file():
                _wipe(path)
        self._strays = False


def _wipe(path: Path) -> None:
    # A power cut can leave a key's temporary name behind, as a second link to a key in use.
    if path.suffix != ".partial" or path.stat().st_nlink == 1:
        with open(path, "r+b") as file:
            file.write(bytes(path.stat().st_size))
            file.flush()
            os.fsync(file.fileno())
    path.unlink()
