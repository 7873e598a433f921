"""What a device remembers: the privacy that it has spent, and the reports that it still owes."""

import hmac
import math
import secrets
from typing import Literal, NamedTuple

from hushcount.database import Database
from hushcount.fileio import PathLike
from hushcount.privacy.composition import report_cost
from hushcount.protocol import envelope
from hushcount.protocol.task import DiscoveryTask, Task

Outcome = Literal["queued", "repeat", "window_spent", "budget_spent"]

KEEP_SECONDS = 7 * 86_400
"""How long a report is offered. The shuffler remembers the ones that it took for longer."""
MICRO = 10**6

_MIGRATIONS = [
    """
    CREATE TABLE series (
        name TEXT PRIMARY KEY, salt BLOB NOT NULL, spent_micro INTEGER NOT NULL DEFAULT 0,
        window_end REAL NOT NULL DEFAULT 0, used INTEGER NOT NULL DEFAULT 0, successor TEXT,
        successor_of TEXT, held INTEGER NOT NULL DEFAULT 0,
        failures INTEGER NOT NULL DEFAULT 0, failed_at REAL NOT NULL DEFAULT 0,
        retry_at REAL NOT NULL DEFAULT 0
    );
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, task TEXT NOT NULL, report BLOB,
        mark BLOB, expires REAL NOT NULL
    )
    """
]


class Queued(NamedTuple):
    id: int
    task_id: str
    report: bytes


class State:
    """One task name's part of a state file, which processes and other names may share."""

    def __init__(self, path: PathLike, name: str) -> None:
        self._name = name
        self._db = Database(path, "client", _MIGRATIONS)
        with self._db.transaction() as sql:
            insert = "INSERT OR IGNORE INTO series (name, salt) VALUES (?, ?)"
            sql.execute(insert, (name, secrets.token_bytes(32)))

    @property
    def spent(self) -> float:
        return self._spent_micro() / MICRO

    def successor(self, trusted: Task) -> str | None:
        """None after an update of the app has brought another trusted task."""
        query = "SELECT successor FROM series WHERE name = ? AND successor_of = ?"
        document: str | None = self._db.value(query, self._name, trusted.id)
        return document

    def adopt(self, trusted: Task, successor: Task) -> None:
        self._set("successor = ?, successor_of = ?", successor.to_json(), trusted.id)

    def queue(
        self, task: Task, report: bytes, item: str | None, budget: float, now: float
    ) -> Outcome:
        """Charge for a report and store it, as one step. `item` is given if it must not repeat."""
        cost = math.ceil(report_cost(task).epsilon * MICRO - 1e-6)  # 1.1 × 10⁶ is not quite whole.
        with self._db.transaction() as sql:
            self._tidy(now)
            [(salt, window_end, used, held)] = self._db.rows(
                "SELECT salt, window_end, used, held FROM series WHERE name = ?", self._name
            )
            # Turning the clock back opens no new window, and a clock that was once far ahead
            # costs two windows at most.
            window_end = min(window_end, _window_end(task, now) + task.window_seconds)
            if now >= window_end:
                window_end, used = _window_end(task, now), min(held, task.reports_per_window)
                held -= used
            self._set("window_end = ?, used = ?, held = ?", window_end, used, held)
            if used >= task.reports_per_window:
                return "window_spent"
            if self._spent_micro() + cost > budget * MICRO + 0.5:
                return "budget_spent"
            self._set("spent_micro = spent_micro + ?, used = used + 1", cost)
            mark = None if item is None else hmac.digest(salt, item.encode(), "sha256")
            if repeat := self._db.value("SELECT 1 FROM outbox WHERE mark = ?", mark):
                # Sending nothing would show the shuffler that the value had not changed.
                assert isinstance(task, DiscoveryTask)
                report, mark = envelope.seal_blank(task), None
            sql.execute(
                "INSERT INTO outbox (name, task, report, mark, expires) VALUES (?, ?, ?, ?, ?)",
                (self._name, task.id, report, mark, now + KEEP_SECONDS),
            )
        return "repeat" if repeat else "queued"

    def waiting(self) -> list[Queued]:
        query = "SELECT id, task, report FROM outbox WHERE name = ? AND report NOTNULL ORDER BY id"
        return [Queued(*row) for row in self._db.rows(query, self._name)]

    def expire(self, now: float, marks_until: float) -> int:
        """Give up on old reports, and say how many. One may have arrived, so its mark stays."""
        with self._db.transaction() as sql:
            self._tidy(now)
            query = "UPDATE outbox SET report = NULL, expires = ? WHERE name = ? AND expires <= ?"
            return sql.execute(query, (marks_until, self._name, now)).rowcount

    def settle(self, queued: Queued, now: float, mark_until: float) -> None:
        """Forget a report. Its item's mark stays until the window in which it arrived is over."""
        with self._db.transaction() as sql:
            update = "UPDATE outbox SET report = NULL, expires = ? WHERE id = ?"
            sql.execute(update, (mark_until, queued.id))
            self._set("failures = 0, retry_at = 0, held = max(0, held - (? < window_end))", now)

    def hold(self, reports: int) -> None:
        """Let reports that are over the shuffler's limit use up the next windows' allowance.

        Otherwise one missed day would make every later report a day late.
        """
        self._set("held = ?", reports)

    def pause(self, now: float) -> tuple[int, float]:
        """The failures in a row, and the seconds left to wait after the last of them."""
        query = "SELECT failures, failed_at, retry_at FROM series WHERE name = ?"
        [(failures, failed_at, retry_at)] = self._db.rows(query, self._name)
        return failures, (retry_at - now if failed_at <= now < retry_at else 0)

    def fail(self, now: float, wait: float) -> None:
        self._set("failures = failures + 1, failed_at = ?, retry_at = ?", now, now + wait)

    def close(self) -> None:
        self._db.close()

    def _spent_micro(self) -> float:
        return float(self._db.value("SELECT total(spent_micro) FROM series"))

    def _tidy(self, now: float) -> None:
        self._db.rows("DELETE FROM outbox WHERE report ISNULL AND expires <= ?", now)

    def _set(self, assignments: str, *values: object) -> None:
        self._db.rows(f"UPDATE series SET {assignments} WHERE name = ?", *values, self._name)


def _window_end(task: Task, now: float) -> float:
    return (now // task.window_seconds + 1) * task.window_seconds
