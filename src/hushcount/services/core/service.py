"""What the three services share: a locked data folder, a database, a clock and a round of work."""

import copy
import dataclasses
import json
import logging
import os
import sqlite3
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import httpx

from hushcount.device.database import Database
from hushcount.device.errors import HushcountError
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.services.config import ServerConfig
from hushcount.services.core.catalog import Catalog
from hushcount.services.core.events import EVENTS
from hushcount.services.stores.base import Sql, Store
from hushcount.services.stores.opening import DATABASE, lock_folder, url_file_of
from hushcount.services.stores.schema import MIGRATIONS
from hushcount.services.stores.sqlite import SqliteStore

log = logging.getLogger("hushcount")

DAY = 86_400
PID_FILE = "pid"
FAILING = "note work"
"""The fact that names the steps of the background work that failed in the last round."""
PUT_OFF = object()
"""What a step returns while it waits to try again, so that its last failure stands."""
_TLS = "tls_certificate_file", "tls_key_file"
Change = Callable[[], None]
"""Puts into effect what has been read and checked already."""
Clock = Callable[[], float]
ConfigType = TypeVar("ConfigType", bound=ServerConfig)


class Stopping(BaseException):
    """Abandons a long step. Every step is safe to start again, as it must be after a crash."""


class Service(ABC, Generic[ConfigType]):
    """One role. A test passes its own `clock` and `transport`, and calls `work` itself."""

    role: ClassVar[str]

    def __init__(
        self,
        config: ConfigType,
        clock: Clock = time.time,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        config.refuse_exposure()
        self.config, self.clock, self.transport = config, clock, transport
        self._as_read = config.fingerprint
        self.stopping = threading.Event()
        self.events: Counter[str] = Counter(dict.fromkeys(EVENTS[self.role], 0))
        """What has happened since the start, for /metrics."""
        self._last_failures: dict[str, str] = {}
        self._noted_failures: str | None = None
        self._noting = threading.Lock()
        self.on_reload: list[Callable[[Any], Change]] = []
        """Each is shown the service as a new config would make it, and may refuse that."""
        self._reloading = threading.Lock()
        self.reload_gauges: dict[str, float] = {"config_refused": 0, "restart_needed": 0}
        with ExitStack() as self.resources:
            tasks = [Task.load(path) for path in config.tasks]
            self.resources.callback(lock_folder(config.data).close)
            (config.data / PID_FILE).unlink(missing_ok=True)
            self.db = Database(config.data / DATABASE, self.role, MIGRATIONS[self.role])
            self.resources.callback(self.db.close)
            self.own = SqliteStore(self.db)
            """For what concerns this process alone. Unless replicas share one, it is the store."""
            self.store = self._open_store(tasks)
            self.catalog = Catalog(self.store, self.role, tasks)
            self.catalog.configure(tasks)
            self._open()
            self._prepare(config, self.catalog.configured)()
            self._join(tasks)
            self._note_config([])
            self.resources = self.resources.pop_all()

    def _open_store(self, listed: Sequence[Task]) -> Store:
        return self.own

    def _join(self, listed: Sequence[Task]) -> None:
        """The last step of starting, for a role that has replicas."""

    def admitting(self) -> AbstractContextManager[Sql]:
        """A transaction in which to decide on what clients ask."""
        return self.store.transaction()

    @abstractmethod
    def _open(self) -> None:
        """Build the role's own parts."""

    @abstractmethod
    def _prepare(self, config: ConfigType, tasks: Sequence[Task]) -> Change:
        """Read and check what the role's parts take from a config, at the start or a reload."""

    @abstractmethod
    def steps(self) -> Sequence[Callable[[], object]]:
        """The background work, in order."""

    def steps_aside(self) -> Sequence[Callable[[], object]]:
        """Work that only spares a reader the wait. A server gives it a thread of its own."""
        return ()

    @abstractmethod
    def gauges(self) -> dict[str, float]:
        """The present state, for /metrics."""

    @property
    def window(self) -> int:
        """The present window of the first configured task."""
        return self.catalog.first.calendar.window_at(self.clock())

    def work(self) -> None:
        """One round of everything."""
        self.work_on([*self.steps(), *self.steps_aside()])

    def work_on(self, steps: Sequence[Callable[[], object]]) -> None:
        """A step that fails holds up no other, and is tried again in the next round."""
        for step in steps:
            self.check_running()
            try:
                if step() is not PUT_OFF:
                    self._last_failures.pop(step.__name__, None)
            except Exception as error:
                self.events["work_failed"] += 1
                if self._last_failures.get(step.__name__) != (cause := describe(error)):
                    self._last_failures[step.__name__] = cause
                    log.error("%s: %s failed: %s", self.role, step.__name__, cause)
        with self._noting:
            self._note_failures()

    def _note_failures(self) -> None:
        """For `status` and `check`. If the database is what fails, the next round tries again."""
        failures = self._last_failures.copy()
        note = "; ".join(f"{step} is failing: {cause}" for step, cause in failures.items())
        if note != self._noted_failures:
            with suppress(sqlite3.Error):
                if note:
                    self.own.remember(FAILING, note)
                else:
                    self.own.forget(FAILING)
                self._noted_failures = note

    def reload(self) -> bool:
        """Take up the config, its tasks and its secrets afresh. If one is bad, nothing changes."""
        with self._reloading:
            try:
                self._reload()
            except Exception as error:
                self._refuse_config(describe(error))
                return False
            self.events["reloaded"] += 1
            return True

    def _refuse_config(self, cause: str) -> None:
        self.events["reload_failed"] += 1
        self.reload_gauges["config_refused"] = 1
        log.error("%s: keeping the old config: %s", self.role, cause)
        with suppress(sqlite3.Error):
            self.own.remember("reload_failed", cause)

    def _reload(self) -> None:
        self._take_up(*self._read_config())

    def _read_config(self) -> tuple[ConfigType, list[Task]]:
        config = type(self.config).load(self.config.folder)
        self._as_read = config.fingerprint
        return config, [Task.load(path) for path in config.tasks]

    def _take_up(self, config: ConfigType, listed: list[Task], first: Change | None = None) -> None:
        """`first` is the last thing that may refuse."""
        config.refuse_exposure()
        pending = self._needing_restart(config)
        config = dataclasses.replace(config, **{x: getattr(self.config, x) for x in pending})
        config.refuse_exposure()  # Until a restart, it listens as it did.
        change_parts = self._prepare(config, self.catalog.check(listed))
        proposed = copy.copy(self)
        proposed.config = config
        changes = [prepare(proposed) for prepare in self.on_reload]

        def take_up() -> None:
            if first:
                first()
            self.config = config
            change_parts()

        self.catalog.configure(listed, before=take_up)
        for change in changes:
            change()
        log.info("%s: reloaded its config and %d tasks", self.role, len(self.catalog.configured))
        self._note_config(pending)

    def _needing_restart(self, config: ConfigType) -> list[str]:
        """The settings that differ, and that a running server cannot change."""
        names = ["host", "port"]
        if any(bool(getattr(config, x)) != bool(getattr(self.config, x)) for x in _TLS):
            names += _TLS
        return [name for name in names if getattr(config, name) != getattr(self.config, name)]

    def _note_config(self, pending: list[str]) -> None:
        """Say what is in effect, which the config's file need not show."""
        config, tasks = self.config, self.catalog.configured
        if pending:
            log.warning("%s: restart to change %s", self.role, ", ".join(pending))
        # A survey's versions are meant to share a name.
        names = [
            task.name
            for task in tasks
            if not (isinstance(task, SurveyTask | DiscoveryTask) and task.metrics)
        ]
        if len(set(names)) < len(names):
            log.warning("%s: tasks that share a name are counted as one measurement", self.role)
        self.reload_gauges = {"config_refused": 0, "restart_needed": bool(pending)}
        in_effect: dict[str, object] = {
            "tasks": [task.id for task in tasks],
            "restart": pending,
            "settings": self._as_read,
            "address": [config.host, config.port, bool(config.tls_certificate_file)],
        }
        if url_file := url_file_of(config):
            in_effect["database_url_file"] = os.path.relpath(url_file, config.folder)
        with self.own.transaction():
            self.own.remember("in_effect", json.dumps(in_effect))
            self.own.forget("reload_failed")

    def count(self, event: str) -> int:
        """Count an event, and say how often it has now happened."""
        self.events[event] += 1
        return self.events[event]

    def check_running(self, *_: object) -> None:
        if self.stopping.is_set():
            raise Stopping

    def recall(self, key: str) -> Any:
        return self.store.recall(key)

    def remember(self, key: str, value: object) -> None:
        self.store.remember(key, value)

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def in_effect_of(known: Mapping[str, Any]) -> dict[str, Any]:
    """What a server noted of the config that it last took up, given its facts."""
    return dict(json.loads(known.get("in_effect", "{}")))


def describe(error: BaseException) -> str:
    """An error for the log. An unforeseen one could quote its input, so it gives only its place."""
    if isinstance(error, HushcountError | sqlite3.Error | OSError):
        # It may quote a path that is not UTF-8, which no database or log file would take.
        return str(error).encode(errors="backslashreplace").decode()
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
    return f"{type(error).__name__} at {places}"
