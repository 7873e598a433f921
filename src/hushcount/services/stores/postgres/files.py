"""Batches and OPRF keys as rows, so that any replica can go on where another stopped."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hushcount.device.errors import FileError
from hushcount.device.protocol.oprf import OprfKey
from hushcount.files.sealed import Batch, Release
from hushcount.services.stores.base import Files, Keys, Sql, Store
from hushcount.services.stores.postgres.cipher import Cipher
from hushcount.services.stores.sqlite import chunks_of, sweep_folder

PARTS_AT_ONCE = 64


class Rows(Files):
    """A file passes through `folder` on its way in or out.

    It is encrypted, since the database's log keeps an attempt that was cut short. What that shares
    with the batch that was sent is its real reports.
    """

    def __init__(self, store: Store, cipher: Cipher, folder: Path) -> None:
        self._store, self._cipher, self._folder = store, cipher, folder

    def clear_folder(self) -> None:
        """Until a shuffler has moved here, the folder holds its unsent batches."""
        sweep_folder(self._folder, [])

    @contextmanager
    def adding(self, files: Iterable[Batch | Release]) -> Iterator[Sql]:
        stored = {}
        for sealed in files:
            with self._passing(sealed.id) as path:
                sealed.save(path)
                stored[sealed.id] = self.upload(chunks_of(path))
        with self._store.transaction() as sql:
            yield sql
            for id, (file, parts) in stored.items():
                self.name(file, parts, id)

    def upload(self, chunks: Iterable[bytes]) -> tuple[int, int]:
        """The number of a new file that has no name yet, and of its parts."""
        file, parts = (
            self._store.value("INSERT INTO files (locked) VALUES (true) RETURNING file"),
            0,
        )
        for parts, chunk in enumerate(chunks, 1):
            locked = self._cipher.lock_part(chunk)
            with self._store.tidying() as sql:
                sql.execute("INSERT INTO parts VALUES (?, ?, ?)", (file, parts, locked))
        return file, parts

    def name(self, file: int, parts: int, id: str) -> None:
        """In a transaction."""
        self._store.rows("DELETE FROM files WHERE id = ?", id)
        naming = "UPDATE files SET id = ?, parts = ? WHERE file = ? RETURNING 1"
        if not self._store.rows(naming, id, parts, file):
            raise FileError("another replica has taken over a batch")

    def chunks(self, id: str) -> Iterator[bytes]:
        listed = self._store.rows("SELECT file, parts, locked FROM files WHERE id = ?", id)
        for file, parts, locked in listed:
            for number in range(1, parts + 1):
                query = "SELECT content FROM parts WHERE file = ? AND number = ?"
                if (chunk := self._store.value(query, file, number)) is None:
                    break
                if locked and not (chunk := self._cipher.unlock_part(chunk)):
                    raise FileError(f"batch {id:.12} is damaged in the database")
                yield chunk
            else:
                return
        raise FileError(f"batch {id:.12} has left the database; another replica has delivered it")

    @contextmanager
    def batch(self, id: str) -> Iterator[Batch]:
        with self._passing(f"{id}.copy") as path:
            with open(path, "wb") as file:
                file.writelines(self.chunks(id))
            yield Batch.load(path)

    def remove(self, id: str) -> None:
        self._drop("id IS NOT NULL AND id NOT IN (SELECT id FROM outbox)")

    def sweep(self) -> None:
        self._drop("id IS NULL OR id NOT IN (SELECT id FROM outbox)")

    def _drop(self, condition: str) -> None:
        # Under the lock, so that no file loses its parts and then gains a name.
        with self._store.transaction() as sql:
            sql.execute(f"DELETE FROM files WHERE {condition}")
        orphans = "SELECT file, number FROM parts WHERE file NOT IN (SELECT file FROM files)"
        erase = f"DELETE FROM parts WHERE (file, number) IN ({orphans} LIMIT {PARTS_AT_ONCE})"
        while self._store.rows(f"{erase} RETURNING 1"):
            continue

    @contextmanager
    def _passing(self, name: str) -> Iterator[Path]:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        try:
            yield self._folder / name
        finally:
            (self._folder / name).unlink(missing_ok=True)


class LockedKeys(Keys):
    def __init__(self, store: Store, cipher: Cipher) -> None:
        self._store, self._cipher = store, cipher

    def save(self, public: str, key: OprfKey) -> None:
        locked = self._cipher.lock(self._name(public), key.seed)
        self._store.rows("INSERT INTO oprf_secrets VALUES (?, ?)", public, locked)

    def load(self, public: str) -> OprfKey | None:
        locked = self._store.value("SELECT secret FROM oprf_secrets WHERE public = ?", public)
        seed = locked and self._cipher.unlock(self._name(public), locked)
        return OprfKey(seed) if seed else None

    def wipe_unlisted(self) -> None:
        """The database deletes a secret with the row that lists it."""

    def _name(self, public: str) -> bytes:
        return self._cipher.name(public.encode())
