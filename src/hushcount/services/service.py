"""What the three services share: a locked data folder, a database, a clock and a round of work."""

import copy
import dataclasses
import json
import logging
import sqlite3
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import httpx

from hushcount.device.database import Database, snapshot
from hushcount.device.errors import FileError, HushcountError
from hushcount.device.protocol.task import Task
from hushcount.services.catalog import Catalog
from hushcount.services.config import ServerConfig
from hushcount.services.events import EVENTS
from hushcount.services.schema import MIGRATIONS

log = logging.getLogger("hushcount")

DAY = 86_400
PID_FILE = "pid"
_DATABASE = "state.sqlite"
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
        self.config, self.clock, self.transport = config, clock, transport
        self.stopping = threading.Event()
        self.events: Counter[str] = Counter(dict.fromkeys(EVENTS[self.role], 0))
        """What has happened since the start, for /metrics."""
        self._last_failures: dict[str, str] = {}
        self.on_reload: list[Callable[[Any], Change]] = []
        """Each is shown the service as a new config would make it, and may refuse that."""
        self._reloading = threading.Lock()
        self.reload_gauges: dict[str, float] = {"config_refused": 0, "restart_needed": 0}
        with ExitStack() as self.resources:
            tasks = [Task.load(path) for path in config.tasks]
            self.resources.callback(_lock(config.data).close)
            (config.data / PID_FILE).unlink(missing_ok=True)
            self.db = Database(config.data / _DATABASE, self.role, MIGRATIONS[self.role])
            self.resources.callback(self.db.close)
            self.catalog = Catalog(self.db, self.role, tasks)
            self.catalog.configure(tasks)
            self._open()
            self._prepare(config, self.catalog.configured)()
            self._note_config([])
            self.resources = self.resources.pop_all()

    @abstractmethod
    def _open(self) -> None:
        """Build the role's own parts."""

    @abstractmethod
    def _prepare(self, config: ConfigType, tasks: Sequence[Task]) -> Change:
        """Read and check what the role's parts take from a config, at the start or a reload."""

    @abstractmethod
    def steps(self) -> Sequence[Callable[[], object]]:
        """The background work, in order."""

    @abstractmethod
    def gauges(self) -> dict[str, float]:
        """The present state, for /metrics."""

    @property
    def window(self) -> int:
        """The present window of the first configured task."""
        return self.catalog.first._window_at(self.clock())

    def work(self) -> None:
        """One round. A step that fails holds up no other, and is tried again in the next."""
        for step in self.steps():
            self.check_running()
            try:
                step()
                self._last_failures.pop(step.__name__, None)
            except Exception as error:
                self.events["work_failed"] += 1
                if self._last_failures.get(step.__name__) != (cause := describe(error)):
                    self._last_failures[step.__name__] = cause
                    log.error("%s: %s failed: %s", self.role, step.__name__, cause)

    def reload(self) -> bool:
        """Take up the config, its tasks and its secrets afresh. If one is bad, nothing changes."""
        with self._reloading:
            try:
                self._reload()
            except Exception as error:
                self.events["reload_failed"] += 1
                self.reload_gauges["config_refused"] = 1
                log.error("%s: keeping the old config: %s", self.role, describe(error))
                with suppress(sqlite3.Error):
                    self.remember("reload_failed", describe(error))
                return False
            self.events["reloaded"] += 1
            return True

    def _reload(self) -> None:
        config = type(self.config).load(self.config.folder)
        listed = [Task.load(path) for path in config.tasks]
        pending = self._needing_restart(config)
        config = dataclasses.replace(config, **{x: getattr(self.config, x) for x in pending})
        change_parts = self._prepare(config, self.catalog.check(listed))
        proposed = copy.copy(self)
        proposed.config = config
        changes = [prepare(proposed) for prepare in self.on_reload]

        def take_up() -> None:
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
        names = [task.name for task in tasks if not getattr(task, "metrics", None)]
        if len(set(names)) < len(names):
            log.warning("%s: tasks that share a name are counted as one measurement", self.role)
        self.reload_gauges = {"config_refused": 0, "restart_needed": bool(pending)}
        in_effect = {
            "tasks": [task.id for task in tasks],
            "restart": pending,
            "address": [config.host, config.port, bool(config.tls_certificate_file)],
        }
        with self.db.transaction() as sql:
            self.remember("in_effect", json.dumps(in_effect))
            sql.execute("DELETE FROM facts WHERE key = 'reload_failed'")

    def check_running(self, *_: object) -> None:
        if self.stopping.is_set():
            raise Stopping

    def recall(self, key: str) -> Any:
        return self.db.value("SELECT value FROM facts WHERE key = ?", key)

    def remember(self, key: str, value: object) -> None:
        self.db.rows("INSERT OR REPLACE INTO facts VALUES (?, ?)", key, value)

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def reading(config: ServerConfig, role: str) -> Iterator[sqlite3.Connection | None]:
    """A view of a role's database from another process, or None if it has never run."""
    if not (path := config.data / _DATABASE).exists():
        yield None
        return
    try:
        with snapshot(path) as sql:
            [(version,)] = sql.execute("PRAGMA user_version")
            if version > len(MIGRATIONS[role]):
                raise FileError(f"{path} has schema version {version}; upgrade hushcount")
            yield sql if version else None
    except sqlite3.Error as error:
        raise FileError(f"cannot read {path}: {error}") from None


def facts(sql: sqlite3.Connection) -> dict[str, Any]:
    """All that a service has been asked to `remember`."""
    return dict(sql.execute("SELECT key, value FROM facts"))


def describe(error: BaseException) -> str:
    """An error for the log. An unforeseen one could quote its input, so it gives only its place."""
    if isinstance(error, HushcountError | sqlite3.Error | OSError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
    return f"{type(error).__name__} at {places}"


def sweep_folder(folder: Path, wanted: Sequence[str]) -> None:
    """Make a folder, or clear it of files that a crash left unrecorded."""
    folder.mkdir(mode=0o700, exist_ok=True)
    for name in {path.name for path in folder.iterdir()} - set(wanted):
        (folder / name).unlink()


def _lock(data: Path) -> sqlite3.Connection:
    # SQLite's file lock is portable, and dies with its process.
    data.mkdir(mode=0o700, exist_ok=True)
    lock = sqlite3.connect(data / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise FileError(f"cannot lock {data}: {error}") from None
        raise FileError(f"another server is using {data}; stop it first") from None
    return lock
