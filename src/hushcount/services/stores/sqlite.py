"""The store of one process: a SQLite database, and two folders beside it."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from hushcount.bulk.columns import in_lists
from hushcount.device.database import Database, snapshot
from hushcount.device.errors import FileError
from hushcount.device.fileio import sync_folder
from hushcount.device.protocol.oprf import OprfKey, Server
from hushcount.files.records import BLOCK_BYTES
from hushcount.files.sealed import Batch, Release
from hushcount.services.stores.base import (
    LARGEST_RELEASES,
    ROWS_AT_ONCE,
    Files,
    Keys,
    Row,
    Sql,
    Store,
)

_OUTBOX = "outbox"
_VALUES_AT_ONCE = 512
"""Older builds of SQLite take 999 in a statement."""


class SqliteStore(Store):
    shared = False

    def __init__(self, db: Database) -> None:
        self.db = db
        self.files = _Files(db, db.path.parent / _OUTBOX)
        self.keys = _Keys(db, db.path.parent / "oprf-keys")

    def transaction(self) -> AbstractContextManager[Sql]:
        return self.db.transaction()

    def tidying(self) -> AbstractContextManager[Sql]:
        return self.db.transaction()

    def only_here(self, job: str) -> AbstractContextManager[bool]:
        return nullcontext(True)

    def rows(self, query: str, *values: object) -> list[Any]:
        return self.db.rows(query, *values)

    def remember(self, key: str, value: object) -> None:
        self.rows("INSERT OR REPLACE INTO facts VALUES (?, ?)", key, value)

    def find(self, table: str, columns: str, digests: Collection[bytes]) -> dict[bytes, Row]:
        found = self._among(f"SELECT digest, {columns} FROM {table}", digests)
        return {row[0]: row[1:] for row in found}

    def put(self, table: str, rows: Collection[Row]) -> None:
        if ordered := sorted(rows):
            insert = f"INSERT OR REPLACE INTO {table} VALUES ({_marks(ordered[0])})"
            self.db.each(insert, ordered)

    def known(self, digests: Collection[bytes]) -> set[bytes]:
        queries = "SELECT digest FROM reports", "SELECT digest FROM seen"
        return {digest for query in queries for (digest,) in self._among(query, digests)}

    def stored_name(self, digest: bytes) -> bytes:
        return digest

    def add_reports(self, slot: int, reports: Mapping[bytes, tuple[bytes, str]], held: int) -> None:
        self.put("reports", [(digest, slot, *row) for digest, row in reports.items()])

    def releases(self, slot: int) -> dict[str, int]:
        with snapshot(self.db.path) as sql:
            return dict(sql.execute(LARGEST_RELEASES, (slot, ROWS_AT_ONCE)))

    def reports(self, slot: int, releases: Collection[str], among: bool) -> Iterator[list[bytes]]:
        query = f"SELECT report FROM reports WHERE slot = ? AND release IN ({_marks(releases)}) = ?"
        with snapshot(self.db.path) as sql:
            cursor = sql.execute(query, (slot, *releases, among))
            while rows := cursor.fetchmany(ROWS_AT_ONCE):
                yield [report for (report,) in rows]

    def conceal(self, value: bytes) -> bytes:
        return value  # Nothing archives this log, and `forget_history` empties it.

    def reveal(self, stored: bytes) -> bytes | None:
        return stored

    def forget_history(self) -> bool:
        return self.db.forget_history()

    def _among(self, statement: str, digests: Collection[bytes]) -> list[Row]:
        rows = []
        for some in in_lists(digests, _VALUES_AT_ONCE):
            some += some[:1] * (-len(some) % 16)  # Few lengths, so that statements are reused.
            rows += self.rows(f"{statement} WHERE digest IN ({_marks(some)})", *some)
        return rows


class _Files(Files):
    def __init__(self, db: Database, folder: Path) -> None:
        self._db, self._folder = db, folder

    @contextmanager
    def adding(self, files: Iterable[Batch | Release]) -> Iterator[Sql]:
        for sealed in files:
            sealed.save(self._folder / sealed.id)
        with self._db.transaction() as sql:
            yield sql

    def chunks(self, id: str) -> Iterator[bytes]:
        return chunks_of(self._folder / id)

    def batch(self, id: str) -> AbstractContextManager[Batch]:
        return batch_in(self._folder.parent, id)

    def remove(self, id: str) -> None:
        (self._folder / id).unlink(missing_ok=True)

    def sweep(self) -> None:
        sweep_folder(self._folder, [id for (id,) in self._db.rows("SELECT id FROM outbox")])


class _Keys(Keys):
    """A file each, since a database keeps no promise to overwrite what it deletes.

    The file is written before its row and removed after it, so no crash leaves a row alone.
    """

    def __init__(self, db: Database, folder: Path) -> None:
        self._db, self._folder = db, folder

    def save(self, public: str, key: OprfKey) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        sync_folder(self._folder.parent)
        key.save(self._folder / public)

    def load(self, public: str) -> OprfKey | None:
        if not (path := self._folder / public).exists():
            return None
        advice = "mend that, or delete the file to give its batch a new key"
        try:
            key = OprfKey.load(path)
        except FileError:
            raise FileError(f"{path} is damaged or cannot be read; {advice}") from None
        if Server(key).public.hex() != public:
            raise FileError(f"{path} holds another key than its name says; {advice}")
        return key

    def wipe_unlisted(self) -> None:
        kept = {public for (public,) in self._db.rows("SELECT public FROM oprf_keys")}
        for path in self._folder.glob("*"):
            if path.name not in kept and path.is_file():
                _wipe(path)


def batch_in(data: Path, id: str) -> AbstractContextManager[Batch]:
    return nullcontext(Batch.load(data / _OUTBOX / id))


def chunks_of(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while chunk := file.read(BLOCK_BYTES):
            yield chunk


def sweep_folder(folder: Path, wanted: Iterable[str]) -> None:
    """Make a folder, or clear it of files that a crash left unrecorded."""
    folder.mkdir(mode=0o700, exist_ok=True)
    for name in {path.name for path in folder.iterdir()} - set(wanted):
        (folder / name).unlink()


def _marks(values: Collection[object]) -> str:
    return ",".join("?" * len(values))


def _wipe(path: Path) -> None:
    # A power cut can leave a key's temporary name behind, as a second link to a key in use.
    if path.suffix != ".partial" or path.stat().st_nlink == 1:
        with open(path, "r+b") as file:
            file.write(bytes(path.stat().st_size))
            file.flush()
            os.fsync(file.fileno())
    path.unlink()
