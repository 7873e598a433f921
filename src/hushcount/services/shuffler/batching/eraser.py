"""Reducing reports that have left to their digests, and dropping what is known of clients."""

import json
import time
from collections.abc import Callable, Iterator

from hushcount.services.config import ShufflerConfig
from hushcount.services.core.service import DAY, Service
from hushcount.services.shuffler.auth.pseudonyms import DIGEST_BYTES
from hushcount.services.shuffler.intake.limits import outlived
from hushcount.services.shuffler.intake.reports import Intake
from hushcount.services.stores.base import ROWS_AT_ONCE, Store

REMEMBER_DAYS = 30
"""How long a report's digest is kept. Clients stop retrying after seven."""
ERASING = "erase"
_REMOVALS, _ERASED, _ERASED_DAY = "removals", "erased", "erased_day"
_SLICE = "digest >= ? AND digest < ?"


def note_removal(store: Store) -> None:
    """In the transaction that removes a slot or a key, so that some replica erases its rows."""
    store.remember(_REMOVALS, (store.recall(_REMOVALS) or 0) + 1)


class Eraser:
    """Rows go a slice at a time, so that new reports never wait long for the writer."""

    def __init__(self, service: Service[ShufflerConfig], intake: Intake) -> None:
        self._service, self._store = service, service.store
        self._windows, self._disk = intake.windows, intake.disk
        self._in_log = not self._store.shared

    def erase(self) -> None:
        if self._due():
            with self._store.only_here(ERASING) as here:
                for fact, mark, erase in self._due() if here else ():
                    erase()
                    self._store.remember(fact, mark)
                    self._in_log = True
        if self._in_log:
            self._in_log = not self._store.forget_history()
        self._disk.tend()

    def _due(self) -> list[tuple[str, object, Callable[[], None]]]:
        """Each sweep whose mark has moved since it was last finished."""
        store = self._store
        state = json.dumps([self._windows.closed_until, store.recall(_REMOVALS)])
        sweeps = (_ERASED, state, self._erase_departed), (_ERASED_DAY, self._day, self._erase_old)
        return [sweep for sweep in sweeps if store.recall(sweep[0]) != sweep[1]]

    @property
    def _day(self) -> int:
        return int(self._service.clock() // DAY)

    def _erase_departed(self) -> None:
        catalog, closed_until = self._service.catalog, self._windows.closed_until
        self._sweep("evaluations", "key NOT IN (SELECT id FROM oprf_keys)")
        self._sweep("quotas", "until <= ?", closed_until)
        if self._store.shared:
            self._sweep("cells", "until <= ?", closed_until)
        for name, task in catalog.by_name().items():
            if task.kind == "survey":
                window = task.calendar.window_at(closed_until) + self._windows.rewound(name).shift
                self._sweep("turns", *outlived(catalog, name, window))
        self._sweep("spilled", "slot NOT IN (SELECT slot FROM waiting)")
        keep = f"INSERT INTO seen SELECT digest, {self._day} {{}} ORDER BY 1 ON CONFLICT DO NOTHING"
        self._sweep("reports", "slot NOT IN (SELECT slot FROM waiting)", before=keep)

    def _erase_old(self) -> None:
        self._sweep("seen", "day < ?", self._day - REMEMBER_DAYS)

    def _sweep(self, table: str, condition: str, *values: object, before: str = "") -> None:
        rows = f"FROM {table} WHERE {_SLICE} AND {condition}"
        for edges in self._slices(table):
            with self._store.tidying() as sql:
                for statement in filter(None, (before, "DELETE {}")):
                    sql.execute(statement.format(rows), (*edges, *values))

    def _slices(self, table: str) -> Iterator[tuple[bytes, bytes]]:
        low, end = b"", b"\xff" * (DIGEST_BYTES + 1)
        edge = f"SELECT digest FROM {table} WHERE digest >= ? ORDER BY digest LIMIT 1 OFFSET ?"
        while True:
            with self._store.tidying():
                if not self._store.value(edge, low, 0):
                    return
                high = self._store.value(edge, low, ROWS_AT_ONCE) or end
            self._disk.make_way()
            yield low, high
            if (low := high) == end:
                return
            self._service.check_running()
            time.sleep(0.002)
