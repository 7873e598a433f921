"""What a device remembers: the privacy that it has spent, and the reports that it still owes."""

import hmac
import math
import secrets
import sqlite3
from contextlib import suppress
from typing import Literal, NamedTuple

from ..database import Database
from ..fileio import PathLike
from ..guarantee import report_cost
from ..protocol import envelope
from ..protocol.task import DiscoveryTask, Task

Outcome = Literal["queued", "repeat", "window_spent", "budget_spent", "collection_stopped"]

KEEP_SECONDS = 7 * 86_400
"""How long a report is offered. The shuffler remembers the ones that it took for longer."""
STOP_SECONDS = 7 * 86_400
"""How long word that collection has stopped is believed, if the shuffler says no more."""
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
    """,
    # A report's bytes are in `unoffered` until they are first given out to be sent, and then in
    # `report`. So no process, even one of an older release, can send what may yet be replaced.
    """
    ALTER TABLE outbox ADD COLUMN unoffered BLOB;
    ALTER TABLE series ADD COLUMN stopped_at REAL
    """,
]
_WAITING = "coalesce(report, unoffered) NOTNULL"


class Queued(NamedTuple):
    id: int
    task_id: str
    report: bytes


class State:
    """One task name's part of a state file, which processes and other names may share."""

    def __init__(self, path: PathLike, name: str) -> None:
        self._name = name
        self._db = Database(path, "client", _MIGRATIONS)
        self._erased = True  # An earlier process may have ended before it could scrub.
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
    ) -> tuple[Outcome, int | None]:
        """Charge for a report and store it, as one step. `item` is given if it must not repeat.

        The report's row comes with the outcome, if one was stored.
        """
        with self._db.transaction() as sql:
            self._tidy(now)
            if self.stopped(now):
                return "collection_stopped", None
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
                return "window_spent", None
            if not self._charge(cost_micro(task), budget):
                return "budget_spent", None
            self._set("used = used + 1")
            mark = None if item is None else hmac.digest(salt, item.encode(), "sha256")
            if repeat := self._db.value("SELECT 1 FROM outbox WHERE mark = ?", mark):
                # Sending nothing would show the shuffler that the value had not changed.
                assert isinstance(task, DiscoveryTask)
                report, mark = envelope.seal_blank(task), None
            row = sql.execute(
                "INSERT INTO outbox (name, task, unoffered, mark, expires) VALUES (?, ?, ?, ?, ?)",
                (self._name, task.id, report, mark, now + KEEP_SECONDS),
            ).lastrowid
        return "repeat" if repeat else "queued", row

    def waiting(self) -> list[int]:
        return self._rows(_WAITING)

    def unoffered(self) -> list[int]:
        return self._rows("unoffered NOTNULL")

    def replace(self, row: int, task: Task, report: bytes, extra_micro: int, budget: float) -> bool:
        """Swap a report that was never offered for another, if the budget allows the extra cost."""
        with self._db.transaction() as sql:
            if not self._db.value("SELECT unoffered NOTNULL FROM outbox WHERE id = ?", row):
                return False
            if extra_micro and not self._charge(extra_micro, budget):
                return False
            update = "UPDATE outbox SET task = ?, unoffered = ? WHERE id = ?"
            sql.execute(update, (task.id, report, row))
            self._erased = True
        return True

    def offer(self, row: int) -> Queued | None:
        """The bytes to send, which are final from now on. None if the report is gone."""
        with self._db.transaction() as sql:
            sql.execute(
                "UPDATE outbox SET report = unoffered, unoffered = NULL "
                "WHERE id = ? AND unoffered NOTNULL",
                (row,),
            )
            query = "SELECT id, task, report FROM outbox WHERE id = ? AND report NOTNULL"
            found = self._db.rows(query, row)
        return Queued(*found[0]) if found else None

    def expire(self, now: float, marks_until: float) -> int:
        """Give up on old reports, and say how many. One may have arrived, so its mark stays."""
        with self._db.transaction():
            self._tidy(now)
            return self._give_up(now, marks_until)

    def abandon(self, marks_until: float) -> int:
        """The same for all reports."""
        with self._db.transaction():
            return self._give_up(math.inf, marks_until)

    def settle(self, queued: Queued, now: float, mark_until: float) -> None:
        """Forget a report. Its item's mark stays until the window in which it arrived is over."""
        with self._db.transaction() as sql:
            update = "UPDATE outbox SET report = NULL, expires = ? WHERE id = ?"
            sql.execute(update, (mark_until, queued.id))
            self._erased = True
            self._set("failures = 0, retry_at = 0, held = max(0, held - (? < window_end))", now)

    def stop(self, now: float) -> None:
        self._set("stopped_at = ?, failures = 0, retry_at = 0, held = 0", now)

    def resume(self) -> None:
        self._set("stopped_at = NULL")

    def stopped(self, now: float) -> bool:
        """A clock that was far ahead must not silence the device, so turning it back ends this."""
        since = self._db.value("SELECT stopped_at FROM series WHERE name = ?", self._name)
        return since is not None and bool(since <= now < since + STOP_SECONDS)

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

    def scrub(self) -> None:
        """Rid the files of what was erased. If a reader is in the way, the next call does it."""
        if self._erased:
            self._erased, done = False, False  # Cleared first, since another thread may set it.
            with suppress(sqlite3.Error):
                done = self._db.forget_history()
            if not done:
                self._erased = True

    def close(self) -> None:
        self.scrub()
        self._db.close()

    def _spent_micro(self) -> float:
        return float(self._db.value("SELECT total(spent_micro) FROM series"))

    def _charge(self, micro: int, budget: float) -> bool:
        if self._spent_micro() + micro > budget * MICRO + 0.5:
            return False
        self._set("spent_micro = spent_micro + ?", micro)
        return True

    def _rows(self, condition: str) -> list[int]:
        query = f"SELECT id FROM outbox WHERE name = ? AND {condition} ORDER BY id"
        return [row for (row,) in self._db.rows(query, self._name)]

    def _give_up(self, expiring_by: float, marks_until: float) -> int:
        return self._erase(
            "UPDATE outbox SET report = NULL, unoffered = NULL, expires = ? "
            f"WHERE name = ? AND {_WAITING} AND expires <= ?",
            marks_until,
            self._name,
            expiring_by,
        )

    def _tidy(self, now: float) -> None:
        self._erase(f"DELETE FROM outbox WHERE NOT ({_WAITING}) AND expires <= ?", now)

    def _erase(self, statement: str, *values: object) -> int:
        self._db.rows(statement, *values)
        if count := int(self._db.value("SELECT changes()")):
            self._erased = True
        return count

    def _set(self, assignments: str, *values: object) -> None:
        self._db.rows(f"UPDATE series SET {assignments} WHERE name = ?", *values, self._name)


def cost_micro(task: Task) -> int:
    return math.ceil(report_cost(task).epsilon * MICRO - 1e-6)  # 1.1 × 10⁶ is not quite whole.


def _window_end(task: Task, now: float) -> float:
    return (now // task.window_seconds + 1) * task.window_seconds
