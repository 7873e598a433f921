"""SQLite as the services and the app's client use it: durable, versioned, one writer."""

import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from .errors import FileError
from .fileio import PathLike

if TYPE_CHECKING:
    from pathlib import Path

_SETTINGS = (
    "synchronous = FULL",
    "fullfsync = ON",
    "secure_delete = ON",
    "temp_store = MEMORY",  # A temporary file would keep copies of rows, which nothing erases.
    # Random keys scatter writes over many pages, which these two keep from being written often.
    "cache_size = -65536",
    "wal_autocheckpoint = 10000",
)


class Database:
    """One connection that threads share, one at a time.

    `migrations` are SQL scripts. A database at version v has had the first v of them, so a
    released one is never edited: a change is a new script at the end. `patience` is the
    seconds for which a statement waits for another connection's lock.
    """

    def __init__(
        self, path: PathLike, kind: str, migrations: Sequence[str], patience: float = 30
    ) -> None:
        self._path, self._patience = path, patience
        self._lock = threading.RLock()
        try:
            os.makedirs(os.path.dirname(path) or ".", 0o700, exist_ok=True)
            with suppress(FileExistsError):
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            self._connection = sqlite3.connect(
                path, timeout=patience, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise FileError(f"cannot open {path}: {error}") from error
        try:
            for pragma in _SETTINGS:
                self._connection.execute(f"PRAGMA {pragma}")
            self._migrate(kind, migrations)
            self._use_wal()
        except (sqlite3.Error, FileError) as error:
            self.close()
            raise FileError(f"cannot open {path}: {error}") from error
        except BaseException:
            self.close()
            raise

    @property
    def path(self) -> "Path":
        from pathlib import Path  # An app's start need not wait for it.

        return Path(self._path)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of the block's writes are on disk when it ends, or none of them."""
        with self._lock:
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield self._connection
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def each(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self._lock:
            self._connection.executemany(statement, rows)

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def forget_history(self) -> bool:
        """Empty the write-ahead log, which keeps deleted rows in the order of their writing.

        Returns False if a reader, such as a backup, was in the way. The caller must try again.
        """
        with self._lock:
            self.rows("PRAGMA busy_timeout = 0")
            try:
                return not self.value("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self.rows(f"PRAGMA busy_timeout = {int(self._patience * 1000)}")

    def rewrite(self, *tables: str) -> None:
        """Move tables to fresh pages.

        A row that once moved between pages may have left a copy in the unused part of one, which
        deleting it does not reach. Only a page that is freed is wiped whole.
        """
        with self.transaction() as sql:
            for table in tables:
                sql.execute(f"CREATE TABLE moving AS SELECT * FROM {table}")
                sql.execute(f"DELETE FROM {table}")
                sql.execute(f"INSERT INTO {table} SELECT * FROM moving")
                sql.execute("DROP TABLE moving")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _use_wal(self) -> None:
        # Unlike other statements, this one does not wait for a second opener's lock.
        until = time.monotonic() + min(2, self._patience)
        while time.monotonic() < until:
            with suppress(sqlite3.OperationalError):
                self.rows("PRAGMA journal_mode = WAL")
                return
            time.sleep(0.02)
        self.rows("PRAGMA journal_mode = WAL")

    def _migrate(self, kind: str, migrations: Sequence[str]) -> None:
        mark = application_id(kind)
        found = self.value("PRAGMA application_id"), self.value("PRAGMA user_version")
        if found == (mark, len(migrations)):
            return  # Without the writer's lock, which a reader need not wait for.
        with self.transaction() as sql:
            version = self.value("PRAGMA user_version")
            in_use = self.value("SELECT count(*) FROM sqlite_master")
            if in_use and self.value("PRAGMA application_id") != mark:
                raise FileError(f"it is not a hushcount {kind}'s database; name another")
            if version > len(migrations):
                raise FileError(f"it has schema version {version}; upgrade hushcount to use it")
            for number, script in enumerate(migrations[version:], version + 1):
                for statement in script.split(";"):
                    sql.execute(statement)
                sql.execute(f"PRAGMA application_id = {mark}")
                sql.execute(f"PRAGMA user_version = {number}")


def application_id(kind: str) -> int:
    """What the header of this kind of database holds."""
    return zlib.crc32(f"hushcount {kind}".encode()) >> 1


@contextmanager
def snapshot(path: "Path") -> Iterator[sqlite3.Connection]:
    """A consistent, read-only view that holds up no writer."""
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", timeout=30, uri=True)
    try:
        connection.execute("BEGIN")
        yield connection
    finally:
        connection.close()
