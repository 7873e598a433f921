"""Erasing results once they are older than `retention_days`."""

import json
from pathlib import Path

from hushcount.services.analyzer.core import discoveries
from hushcount.services.analyzer.core.steady_time import note_time, steady_time
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import DAY, Service, log


class Retention:
    def __init__(self, service: Service[AnalyzerConfig], sketches: Path) -> None:
        self._service, self._sketches = service, sketches
        self._in_log, self._next_rewrite = False, 0.0
        self.done_for: int | None = None
        """When the window began in which it last looked. Nothing more expires until the next."""

    def forget(self) -> None:
        """Delete results past their retention, if one is set. The ledger and receipts stay."""
        service = self._service
        note_time(service)
        days, now = service.config.retention_days, steady_time(service)
        if days is not None and self.done_for != (start := service.catalog.latest_start(now)):
            retention = days * DAY
            for name, task in service.catalog.by_name().items():
                oldest = task.calendar.window_at(now) - 1 - retention / task.window_seconds
                self._delete_before(name, oldest)
            self._in_log = True
            if now >= self._next_rewrite:  # Too much work for every short window.
                service.db.rewrite("discovered", "first_found")
                self._next_rewrite = now + retention / 100
            self.done_for = start
        if self._in_log:
            self._in_log = not service.db.forget_history()

    def _delete_before(self, name: str, oldest: float) -> None:
        service = self._service
        ids = json.dumps([id for id, task in service.catalog.known.items() if task.name == name])
        with service.db.transaction() as sql:
            old = (
                "WHERE state IN ('done', 'withheld') AND last_window < ? "
                "AND task IN (SELECT value FROM json_each(?))"
            )
            expired = service.db.rows(f"SELECT id, state, valid FROM inbox {old}", oldest, ids)
            state = "CASE state WHEN 'done' THEN 'expired' ELSE 'dropped' END"
            sql.execute(f"UPDATE inbox SET state = {state} {old}", (oldest, ids))
            discoveries.erase_before(sql, name, oldest)
            for table in "trackers", "check_ins":
                sql.execute(f"DELETE FROM {table} WHERE name = ? AND window < ?", (name, oldest))
        for id, state, valid in expired:
            if state == "withheld":
                service.events["report_expired"] += valid
                log.warning("analyzer: %d withheld reports of batch %.12s expired", valid, id)
            (self._sketches / id).unlink(missing_ok=True)
