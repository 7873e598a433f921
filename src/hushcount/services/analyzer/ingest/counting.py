"""Counting each batch and reading each release, and publishing them with their ledger entry."""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.discovery.revealing import reveal
from hushcount.files.sealed import Batch, Release
from hushcount.pipeline.aggregation import load_sketch, sketch_batches
from hushcount.services.analyzer.ledger.totals import Entry, Ledger
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.inbox import Inbox
from hushcount.services.core.service import Service, log
from hushcount.services.stores.sqlite import sweep_folder
from hushcount.shuffling.overlap import Sample


class Counting:
    """`published` is told of each upload's task and window, in the transaction that adds it."""

    def __init__(
        self,
        service: Service[AnalyzerConfig],
        inbox: Inbox,
        sketches: Path,
        ledger: Ledger,
        published: Callable[[sqlite3.Connection, Task, int], None],
    ) -> None:
        self._service, self._inbox, self._sketches = service, inbox, sketches
        self._ledger, self._published = ledger, published
        counted = service.db.rows("SELECT id FROM inbox WHERE state IN ('done', 'withheld')")
        sweep_folder(sketches, [id for (id,) in counted])

    def count_uploads(self) -> None:
        handlers: dict[type, Callable[[Any, Any], None]] = {
            Batch: self._count,
            Release: self._reveal,
        }
        self._inbox.process(lambda task, upload: handlers[type(upload)](task, upload))

    def _count(self, task: Task, batch: Batch) -> None:
        key, workers = self._inbox.key(task), self._inbox.workers
        sketch = self._inbox.on_spark(task, batch, lambda path, _: load_sketch(path))
        if sketch is None:
            sketch = sketch_batches(task, [batch], key, workers, self._service.check_running)
        sketch.sample = Sample()  # It would say which reports were valid, and nothing reads it.
        sketch.save(self._sketches / batch.id)
        entry = self._ledger.entry(task, batch, sketch.reports)
        with self._service.db.transaction() as sql:
            self._inbox.finish(sql, batch.id, sketch.reports, sketch.rejected)
            self._record(sql, task, entry, window := _publish(sql, task, batch, sketch.reports))
        if window is None:
            log.warning(
                "analyzer: batch %.12s has no cover and only %d valid reports, so it will be "
                "published with its task's next batch",
                *(batch.id, sketch.reports),
            )
        else:
            log.info("analyzer: counted %d reports of batch %.12s", sketch.reports, batch.id)

    def _reveal(self, task: DiscoveryTask, release: Release) -> None:
        found = reveal(task, release, key=self._inbox.key(task), workers=self._inbox.workers)
        entry = self._ledger.entry(task, release, None)
        with self._service.db.transaction() as sql:
            for metric, items in (found.by_metric or {"": found.items}).items():
                rows = ((item, task.name, entry.last_window, metric) for item in items)
                sql.executemany("INSERT OR IGNORE INTO discovered VALUES (?, ?, ?, ?)", rows)
            self._inbox.finish(sql, release.id, len(found.items), found.rejected)
            self._record(sql, task, entry, entry.last_window)

    def _record(
        self, sql: sqlite3.Connection, task: Task, entry: Entry, window: int | None
    ) -> None:
        sql.execute("INSERT INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry)
        if window is not None:
            self._published(sql, task, window)


def _publish(sql: sqlite3.Connection, task: Task, batch: Batch, valid: int) -> int | None:
    """Once a batch is counted: the window that it is published under, or None if it is exposed.

    A batch from before there was cover may have been padded to the minimum with junk. Its few valid
    reports hide among nothing, so it is withheld, and published only inside another batch's window.
    A data folder can hold such batches, and a shuffler's outbox can still bring one.

    A batch takes the task's withheld batches with it. They all get one window, so that every answer
    has all of them or none, and they expire together. A release's batch takes none, since it can be
    read alone, and what is left of the window would then be theirs.
    """
    if batch.cover is None and _sure_clients(task, batch, valid) < task.min_batch:
        sql.execute("UPDATE inbox SET state = 'withheld' WHERE id = ?", (batch.id,))
        return None
    together = "WHERE id = ? OR (state = 'withheld' AND task = ?)"
    names = batch.id, None if batch.release else task.id
    window: int = sql.execute(f"SELECT max(last_window) FROM inbox {together}", names).fetchone()[0]
    sql.execute(f"UPDATE inbox SET state = 'done', last_window = ? {together}", (window, *names))
    return window


def _sure_clients(task: Task, batch: Batch, valid: int) -> int:
    """The fewest clients that can have sent a batch's valid reports."""
    assert batch.windows
    first, last = batch.windows
    unspoilt = (batch.senders or len(batch)) - (len(batch) - valid)
    return max(unspoilt, -(-valid // ((last - first + 1) * task.reports_per_window)))
