"""What happens when a window ends: batches are cut, and all that is no longer needed is erased."""

import time
from collections.abc import Iterator

from hushcount.device.database import snapshot
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.outbox import Outbox
from hushcount.services.retries import Retries
from hushcount.services.service import DAY, Service, log
from hushcount.services.shuffler.oprf_keys import OprfKeys
from hushcount.services.shuffler.pseudonyms import DIGEST_BYTES
from hushcount.services.shuffler.room import ROWS_AT_ONCE, Room
from hushcount.services.shuffler.turns import outlived
from hushcount.services.shuffler.windows import RESUMES, Windows
from hushcount.shuffling.shuffler import shuffle

REMEMBER_DAYS = 30
"""How long a report's digest is kept. Clients stop retrying after seven."""
_LONGEST_BACK_OFF = 600
_CUTTING = "cutting"


class Batcher:
    def __init__(self, service: Service[ShufflerConfig], outbox: Outbox, keys: OprfKeys) -> None:
        self._service, self._db, self._outbox = service, service.db, outbox
        self._keys, self._keys_erased = keys, 0
        self._untidy = self._in_log = True
        self._windows, self._room = Windows(service), Room(service)
        self._start = self._day = -1
        self._retries = Retries(service.clock, _LONGEST_BACK_OFF)

    def cut_batches(self) -> None:
        service = self._service
        self._room.unblock()
        retry_is_due = _CUTTING in self._retries and not self._retries.waits(_CUTTING)
        start = service.catalog.latest_start(service.clock())
        if start == self._start and not retry_is_due:
            return
        with self._db.transaction():
            self._windows.close_until(start)
            closed_until = self._windows.closed_until
        window = service.catalog.first._window_at(closed_until)
        if window > service.window + 1 and closed_until != service.recall(RESUMES):
            log.error(
                "shuffler: the clock is behind; no batch is cut before window %d. If it is right, "
                "and was ahead before, stop the shuffler and run `hushcount recover-clock`",
                window + 1,
            )
        failure = None
        self._untidy |= any(
            self._db.value(f"SELECT 1 FROM {table} LIMIT 1")
            for table in ("waiting", "quotas", "turns")
        )
        for task_id, pool, first, last, clients in self._db.rows(
            "SELECT task, pool, min(window), max(window), sum(clients) FROM waiting "
            "GROUP BY task, pool ORDER BY max(window)"
        ):
            task = service.catalog.known[task_id]
            window = task._window_at(closed_until)
            try:
                if clients < task.min_batch:
                    self._expire(task, pool, window)
                elif last < window:
                    self._cut(task, pool, first, last, clients)
            except Exception as error:  # A batch too large for the disk must hold up no other.
                failure = error
        self._start = start
        if failure:
            self._retries.fail(_CUTTING)
            raise failure
        self._retries.succeed(_CUTTING)

    def erase(self) -> None:
        """Reduce reports that have left to their digests, and drop what is known of clients."""
        day = int(self._service.clock() // DAY)
        if self._untidy or self._keys.erased != self._keys_erased:
            self._untidy, self._keys_erased = True, self._keys.erased
            self._sweep("evaluations", "key NOT IN (SELECT id FROM oprf_keys)")
            closed_until = self._windows.closed_until
            self._sweep("quotas", "until <= ?", closed_until)
            self._sweep_turns(closed_until)
            self._sweep("members", "mask(digest, masked_slot) NOT IN (SELECT slot FROM waiting)")
            keep = f"INSERT OR IGNORE INTO seen SELECT digest, {day}"
            self._sweep("reports", "slot NOT IN (SELECT slot FROM waiting)", before=keep)
            self._untidy, self._in_log = False, True
        if day != self._day:
            self._sweep("seen", f"day < {day - REMEMBER_DAYS}")
            self._day, self._in_log = day, True
        if self._in_log:
            self._in_log = not self._db.forget_history()
        self._room.tend()

    def _sweep_turns(self, closed_until: int) -> None:
        catalog = self._service.catalog
        for name, task in catalog.by_name().items():
            if task.kind == "survey":
                ahead = self._windows.rewound(name).shift * task.window_seconds
                condition, value = outlived(catalog, closed_until + ahead)
                self._sweep("turns", f"name = ? AND {condition}", name, value)

    def _cut(self, task: Task, pool: int, first: int, last: int, clients: int) -> None:
        self._room.make_way()
        batch = shuffle(task, self._reports(pool))
        batch.windows, batch._senders = (first, last), clients
        with self._outbox.adding(batch) as sql:
            sql.execute("DELETE FROM waiting WHERE pool = ?", (pool,))
            self._windows.note_cut(task, last)
        self._service.events["batch_cut"] += 1
        log.info("shuffler: cut batch %.12s of %d %s reports", batch.id, len(batch), task.kind)

    def _reports(self, pool: int) -> Iterator[bytes]:
        query = "SELECT report FROM reports WHERE slot IN (SELECT slot FROM waiting WHERE pool = ?)"
        with snapshot(self._db.path) as sql:
            cursor = sql.execute(query, (pool,))
            while rows := cursor.fetchmany(ROWS_AT_ONCE):
                self._service.check_running()
                yield from (report for (report,) in rows)

    def _expire(self, task: Task, pool: int, window: int) -> None:
        oldest = window - 1 - self._service.config.expire_days * DAY / task.window_seconds
        with self._db.transaction() as sql:
            rows = self._db.rows(
                "SELECT window, reports, clients FROM waiting WHERE pool = ?", pool
            )
            count = sum(reports for since, reports, _ in rows if since <= oldest)
            # The pool is counted again here, since it may have filled a moment ago.
            if count and sum(clients for *_, clients in rows) < task.min_batch:
                sql.execute("DELETE FROM waiting WHERE pool = ? AND window <= ?", (pool, oldest))
                self._service.remember("expired", (self._service.recall("expired") or 0) + count)
                self._service.events["report_expired"] += count
                log.warning("shuffler: %d %s reports expired without a batch", count, task.kind)

    def _sweep(self, table: str, condition: str, *values: object, before: str = "") -> None:
        """Delete rows a slice at a time, so that new reports never wait long for the writer."""
        low, end = b"", b"\xff" * (DIGEST_BYTES + 1)
        while True:
            edge = f"SELECT digest FROM {table} WHERE digest >= ? ORDER BY digest LIMIT 1 OFFSET ?"
            high = self._db.value(edge, low, ROWS_AT_ONCE) or end
            rows = f"FROM {table} WHERE digest >= ? AND digest < ? AND {condition}"
            self._room.make_way()
            with self._db.transaction() as sql:
                for verb in filter(None, (before, "DELETE")):
                    sql.execute(f"{verb} {rows}", (low, high, *values))
            if (low := high) == end:
                return
            self._service.check_running()
            time.sleep(0.002)
