"""Batches and releases from upstream: stored first, acknowledged, and then worked on once."""

import hashlib
import json
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import loky

from hushcount.device.errors import BatchError, FileError, WrongKeyError
from hushcount.device.fileio import atomic_write
from hushcount.device.protocol.keys import PrivateKey, PublicKey
from hushcount.device.protocol.task import Task
from hushcount.files.sealed import Batch, Release
from hushcount.services.config import ReceiverConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.retries import Retries
from hushcount.services.core.service import DAY, Change, Service, describe, log
from hushcount.services.core.spark_jobs import Offload, Pending, Reader, Result
from hushcount.services.stores.base import Sql
from hushcount.services.stores.sqlite import sweep_folder

Upload = Batch | Release

REFUSED_AHEAD = 366 * DAY
"""No upload is taken whose last window starts further ahead."""

_LONGEST_BACK_OFF = 600
_FAILED_DAYS = 90


class Inbox:
    """`forms` says what each kind of task arrives as, and `key_of` which key opens it."""

    def __init__(
        self,
        service: Service[Any],
        forms: Mapping[str, type[Upload]],
        key_of: Callable[[Any], PublicKey],
    ) -> None:
        config: ReceiverConfig = service.config
        self._service, self._db, self._forms, self._key_of = service, service.db, forms, key_of
        self._keys: dict[PublicKey, PrivateKey] = {}
        self._key_files: dict[PublicKey, Path] = {}
        self.workers = 0
        self._offload = Offload(service)
        self._folder = config.data / "inbox"
        self._retries = Retries(service.clock, _LONGEST_BACK_OFF)
        files = self._db.rows("SELECT file FROM inbox WHERE file NOTNULL")
        sweep_folder(self._folder, [name for (name,) in files])

    def prepare(self, config: ReceiverConfig, tasks: Sequence[Task]) -> Change:
        """Read a config's keys. It may not drop one that a waiting upload needs."""
        loaded = {path: PrivateKey.load(path) for path in config.key_files}
        keys = {key.public: key for key in loaded.values()}
        self._offload.check(config)
        rows = self._db.rows("SELECT DISTINCT task FROM inbox WHERE state = 'waiting'")
        waiting = (self._service.catalog.known[id] for (id,) in rows)
        for task in [*tasks, *(x for x in waiting if self._key_of(x) in self._keys)]:
            self._key_among(keys, task)

        def change() -> None:
            self._keys = keys
            self._key_files |= {key.public: path for path, key in loaded.items()}
            # The new config may mend what failed.
            self._retries = Retries(self._service.clock, _LONGEST_BACK_OFF)
            self.workers = loky.cpu_count() if config.workers is None else config.workers

        return change

    def key(self, task: Task) -> PrivateKey:
        return self._key_among(self._keys, task)

    def on_spark(self, task: Task, batch: Batch, read: Reader[Result]) -> Result | None:
        """For a handler: what Spark made of a large batch, or None if it is to work alone."""
        file = self._folder / self._db.value("SELECT file FROM inbox WHERE id = ?", batch.id)
        key_file = self._key_files[self.key(task).public]
        return self._offload.result(task, batch, file, key_file, read)

    def _key_among(self, keys: Mapping[PublicKey, PrivateKey], task: Task) -> PrivateKey:
        if self._key_of(task) not in keys:
            raise WrongKeyError(f"no key in key_files belongs to task {task.id[:12]}; add its key")
        return keys[self._key_of(task)]

    def receive(self, form: type[Upload], id: str, chunks: Iterable[bytes]) -> bool:
        """Store an upload durably. Returns False if the same one was received before."""
        path, hashed = self._folder / secrets.token_hex(16), hashlib.sha256()
        with atomic_write(path, mode=0o600) as file:
            for chunk in chunks:
                hashed.update(chunk)
                file.write(chunk)
        checksum, earlier = hashed.hexdigest(), "SELECT checksum FROM inbox WHERE id = ?"
        try:
            if not self._db.value(earlier, id):
                task, upload = self._checked(form, id, path)
                first, last = (
                    upload.windows or (task.calendar.window_at(self._service.clock()),) * 2
                )
                with self._db.transaction() as sql:
                    if sql.execute(
                        "INSERT OR IGNORE INTO inbox VALUES "
                        "(?, ?, ?, ?, ?, ?, ?, ?, 'waiting', NULL, NULL, NULL, ?, ?, ?, ?)",
                        (
                            id,
                            upload.task_id,
                            checksum,
                            path.name,
                            len(upload),
                            first,
                            last,
                            self._service.clock(),
                            *_stated(upload),
                        ),
                    ).rowcount:
                        return True
            if self._db.value(earlier, id) != checksum:
                raise Refusal("conflict")
            return False
        finally:
            if not self._db.value("SELECT 1 FROM inbox WHERE id = ? AND file = ?", id, path.name):
                path.unlink()

    def process(self, handle: Callable[[Any, Any], None]) -> None:
        """Hand each waiting upload, with its task, to `handle`, which must call `finish`."""
        service = self._service
        for id, task_id, name, first, last in self._db.rows(
            "SELECT id, task, file, first_window, last_window FROM inbox "
            "WHERE state = 'waiting' ORDER BY last_window"
        ):
            if self._retries.waits(id):
                continue
            task = service.catalog.known[task_id]
            try:
                upload = self._forms[task.kind].load(self._folder / name)
                upload.windows, upload.origin = (first, last), f"batch {id[:12]}"
                handle(task, upload)
            except Pending:
                continue
            except Exception as error:
                self._fail(id, error)
            else:
                (self._folder / name).unlink()
                self._retries.succeed(id)
                service.events["processed"] += 1

    def finish(
        self,
        sql: Sql,
        id: str,
        valid: int,
        rejected: Mapping[str, int],
        state: str = "done",
    ) -> None:
        """Mark an upload as dealt with, in the transaction that records its result."""
        sql.execute(
            "UPDATE inbox SET state = ?, file = NULL, valid = ?, rejected = ? WHERE id = ?",
            (state, valid, json.dumps(rejected), id),
        )
        self._service.events["reports_skipped"] += sum(rejected.values())

    def discard_failed(self) -> None:
        """A failed upload's file is kept for an operator to look at, but never for good."""
        days = self._service.config.retention_days or _FAILED_DAYS
        cutoff = self._service.clock() - days * DAY
        query = (
            "SELECT id, file FROM inbox WHERE state = 'failed' AND file NOTNULL AND received < ?"
        )
        for id, name in self._db.rows(query, cutoff):
            self._db.rows("UPDATE inbox SET file = NULL WHERE id = ?", id)
            (self._folder / name).unlink(missing_ok=True)

    def gauges(self) -> dict[str, float]:
        query = "SELECT count(*) FROM inbox WHERE state = ? AND file NOTNULL"
        files = {f"inbox_{state}": self._db.value(query, state) for state in ("waiting", "failed")}
        return files | self._offload.gauges()

    def _checked(self, form: type[Upload], id: str, path: Path) -> tuple[Task, Upload]:
        with _as_damage(path):
            upload = form.load(path)
            for _ in upload.records.blocks():
                self._service.check_running()
        # A task that has left the config may still have reports on their way.
        task = self._service.catalog.known.get(upload.task_id)
        if task is None or self._key_of(task) not in self._keys:
            raise Refusal("unknown-task")
        if upload.id != id or self._forms.get(task.kind) is not form:
            raise Refusal("damaged", "The file has another id, or belongs to another kind of task.")
        if (
            upload.windows
            and task.calendar.start_of(upload.windows[1]) > self._service.clock() + REFUSED_AHEAD
        ):
            raise Refusal("damaged", "The file's window lies over a year ahead.")
        return task, upload

    def _fail(self, id: str, error: Exception) -> None:
        service = self._service
        self._offload.drop(id)
        service.events["processing_failed"] += 1
        log.error("%s: cannot process %.12s: %s", service.role, id, describe(error))
        # Only a fault in the content is final. A full disk or a lost worker passes.
        if isinstance(error, BatchError | FileError) and not isinstance(error.__cause__, OSError):
            self._db.rows(
                "UPDATE inbox SET state = 'failed', error = ? WHERE id = ?", str(error), id
            )
        else:
            self._retries.fail(id)


class Receipt(NamedTuple):
    id: str
    task_id: str
    first_window: int
    last_window: int
    state: str
    reports: int
    """Without the cover."""
    valid: int | None


def receipts(sql: Sql) -> list[Receipt]:
    """Every upload that was ever received. The database need not have been migrated."""
    covered = any(name == "cover" for _, name, *_ in sql.execute("PRAGMA table_info(inbox)"))
    reports = "records - coalesce(cover, 0)" if covered else "records"
    columns = f"id, task, first_window, last_window, state, {reports}, valid"
    return [Receipt(*row) for row in sql.execute(f"SELECT {columns} FROM inbox")]


def _stated(upload: Upload) -> tuple[object, ...]:
    if isinstance(upload, Batch):
        return upload.senders, upload.cover, upload.release, upload.parts
    return None, None, None, None


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        if isinstance(error.__cause__, OSError):
            raise
        raise Refusal("damaged", str(error).replace(str(path), "The upload") + ".") from None
