"""What the three services share: a locked data folder, a database, a clock and a round of work."""

import logging
import sqlite3
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import httpx

from hushcount.device.database import Database, snapshot
from hushcount.device.errors import FileError, HushcountError
from hushcount.device.protocol.task import Task
from hushcount.services.catalog import Catalog
from hushcount.services.config import ServerConfig
from hushcount.services.schema import MIGRATIONS

log = logging.getLogger("hushcount")

DAY = 86_400
_DATABASE = "state.sqlite"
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
        self.events: Counter[str] = Counter()
        """What has happened since the start, for /metrics."""
        self._last_failures: dict[str, str] = {}
        with ExitStack() as self.resources:
            tasks = [Task.load(path) for path in config.tasks]
            self.resources.callback(_lock(config.data).close)
            self.db = Database(config.data / _DATABASE, self.role, MIGRATIONS[self.role])
            self.resources.callback(self.db.close)
            self.catalog = Catalog(self.db, self.role, tasks)
            self.catalog.configure(tasks)
            self._open()
            if len({task.name for task in tasks}) < len(tasks):
                log.warning("%s: tasks that share a name are counted as one measurement", self.role)
            self.resources = self.resources.pop_all()

    @abstractmethod
    def _open(self) -> None:
        """Build the role's own parts."""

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
