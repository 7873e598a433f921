"""What a device remembers of a series, which is all the tasks of one name.

That is the privacy that it has spent, and the reports that it still owes, in its outbox.
"""

import json
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ..clock import Uptime
from ..database import Database
from ..frozen import Frozen, field
from ..protocol.releases import is_release
from ..protocol.task import DiscoveryTask, Task
from ..report.allowance import SET, Allowance, window_end
from ..report.embargo import Embargo

Outcome = Literal[
    "queued",
    "repeat",
    "invalid",
    "window_spent",
    "budget_spent",
    "collection_stopped",
    "opted_out",
    "state_lost",
    "no_clock",
    "busy",
    "closed",
]

KEEP_SECONDS = 7 * 86_400
"""How long a report is offered. The shuffler remembers the ones that it took for longer."""
STOP_SECONDS = 7 * 86_400
"""How long word that collection has stopped is believed, if the shuffler says no more."""
LONGEST_WAIT = 86_400
"""The most of a Retry-After that is heeded."""
LONGEST_CLAIM = 30
"""Seconds for which a process that died can keep the others from an item."""
MICRO = 10**6

_CLOCK_ERROR = 365 * 86_400
"""A row that seems this far from its time is taken to have met a wrong clock."""
_WAITING = "coalesce(report, unoffered, item) NOTNULL"


class Queued(NamedTuple):
    id: int
    task_id: str
    report: bytes


class Item(Frozen):
    """An outbox's row that holds a padded item in the clear, until the OPRF can seal it."""

    row: int
    task: DiscoveryTask
    """Stored whole, since an update of the app may bring another before the item is sealed."""
    padded: bytes = field(repr=False)
    paid_micro: int
    claimed: bool


class Items:
    """The part of `State` that keeps each `Item`, for the same transaction."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, row: int, now: float) -> Item | None:
        """None unless the row holds an item that is still due."""
        found = self._db.rows(
            "SELECT document, item, paid_micro, claimed_until FROM outbox "
            "WHERE id = ? AND length(item) AND expires > ?",
            *(row, now),
        )
        if not found:
            return None
        document, padded, paid, until = found[0]
        claimed = 0 < until - time.time() <= LONGEST_CLAIM
        return Item(row, DiscoveryTask.from_json(document), padded, paid, claimed)

    def address(self, row: int, task: Task, paid_micro: int) -> None:
        update = "UPDATE outbox SET task = ?, document = ?, paid_micro = ? WHERE id = ?"
        self._db.rows(update, task.id, task.to_json(), paid_micro, row)

    def claim(self, row: int, seconds: float) -> None:
        """Keep other processes from spending an evaluation on the row. No safety rests on this."""
        until = time.time() + min(seconds, LONGEST_CLAIM)  # The app's clock may stand still.
        self._db.rows("UPDATE outbox SET claimed_until = ? WHERE id = ?", until, row)

    def release(self, row: int) -> None:
        self._db.rows("UPDATE outbox SET claimed_until = 0 WHERE id = ?", row)

    def seal(self, item: Item, report: bytes) -> None:
        """Put the report in the item's place, unless another process's is there already."""
        self._db.rows(
            "UPDATE outbox SET report = ?, task = ?, item = NULL, document = NULL "
            "WHERE id = ? AND item = ?",
            *(report, item.task.id, item.row, item.padded),
        )

    def drop(self, item: Item) -> int:
        """Forget an item with its mark, since it never left. Says how many rows went."""
        self._db.rows("DELETE FROM outbox WHERE id = ? AND item = ?", item.row, item.padded)
        return int(self._db.value("SELECT changes()"))

    def erase_old(self, now: float) -> None:
        """Under every name, as the app may have given one up. Its next flush counts the rows."""
        self._db.rows("UPDATE outbox SET item = x'' WHERE length(item) AND expires <= ?", now)
        self._db.rows("UPDATE outbox SET readable = NULL WHERE expires <= ?", now)

    def count(self) -> int:
        """How many things the outbox holds in the clear."""
        query = "SELECT total(length(item) > 0) + count(readable) FROM outbox"
        return int(self._db.value(query))


class State:
    """One series' part of a state file, during one transaction of a `StateFile`."""

    def __init__(self, db: Database, name: str) -> None:
        self.db, self._name = db, name
        self.items = Items(db)

    def of(self, name: str) -> "State":
        """Another series, in the same transaction."""
        add_series(self.db, name)
        return State(self.db, name)

    def successor(self, trusted: Task) -> str | None:
        """None after an update of the app has brought another trusted task."""
        query = "SELECT successor FROM series WHERE name = ? AND successor_of = ?"
        document: str | None = self.db.value(query, self._name, trusted.id)
        return document

    def adopt(self, trusted: Task, successor: Task) -> None:
        self._set("successor = ?, successor_of = ?", successor.to_json(), trusted.id)

    def queue(
        self,
        task: Task,
        report: bytes,
        unique: bytes | None,
        budget: float,
        now: float,
        uptime: Uptime | None,
    ) -> tuple[Outcome, Queued | None]:
        """Charge for what `for_outbox` gave, and store it. A `unique` value must not repeat."""
        import hmac

        from ..report.kinds import for_outbox

        if refusal := self.refusal(task, budget, now, uptime):
            return refusal, None
        self._charge(cost_micro(task), budget)
        self._set("used = used + 1")
        mark = None if unique is None else hmac.digest(self._get("salt")[0], unique, "sha256")
        if repeat := self.db.value("SELECT 1 FROM outbox WHERE mark = ?", mark):
            # Sending nothing would show the shuffler that the value had not changed.
            report, mark = for_outbox(task, None), os.urandom(32)
        column = "item" if task.oprf else "unoffered"
        insert = f"INSERT INTO outbox (name, task, {column}, mark, expires) VALUES (?, ?, ?, ?, ?)"
        self.db.rows(insert, self._name, task.id, report, mark, now + KEEP_SECONDS)
        row = self.db.value("SELECT last_insert_rowid()")
        if task.oprf:
            self.items.address(row, task, cost_micro(task))
        return "repeat" if repeat else "queued", Queued(row, task.id, report)

    def refusal(
        self, task: Task, budget: float, now: float, uptime: Uptime | None
    ) -> Outcome | None:
        """Why `queue` would store nothing."""
        self._tidy(now, now + task.window_seconds)
        if self.stopped(now):
            return "collection_stopped"
        if self.allowance(task, now, uptime).used >= task.reports_per_window:
            return "state_lost" if self.lost(task, now) else "window_spent"
        return None if self._affords(cost_micro(task), budget) else "budget_spent"

    def label(self, row: int, release: str | None, readable: object) -> None:
        """Note the release that a report names, and what the servers can read of it."""
        update = "UPDATE outbox SET release = ?, readable = ? WHERE id = ?"
        self.db.rows(update, release, json.dumps(readable), row)

    def set_anonymous(self, anonymous: bool, clock: Callable[[], float | None]) -> bool:
        """Whether that is a change. If so, the reports that wait are given up.

        They were made for a task that takes a token, or else under the promise that none is sent.
        """
        if changed := bool(self._get("anonymous")[0]) != anonymous:
            if self.abandon(0) and (now := clock()) is not None:
                self.arrive(now)  # For all that anyone will ever know.
            self._set("anonymous = ?, failures = 0, retry_at = 0", anonymous)
            if anonymous:  # The other way it stands, since the shuffler counted no token.
                self._set("embargo = NULL")
        return changed

    @property
    def owes_embargo(self) -> bool:
        """Whether none was ever stored, not even that there is none."""
        return self._get("embargo")[0] is None

    @property
    def embargo(self) -> Embargo | None:
        with suppress(ValueError, TypeError):
            since, lowest, seconds, boot, uptime = json.loads(self._get("embargo")[0])
            return Embargo(float(since), float(lowest), float(seconds), boot, float(uptime))
        return None

    @embargo.setter
    def embargo(self, embargo: Embargo | None) -> None:
        self._set("embargo = ?", json.dumps(embargo))

    def claim_wait(self, window: int, most: float) -> float:
        """Take what is left of the `most` seconds that all of a window's exits may wait."""
        waited_in, waited = self._get("waited_in, waited")
        self._set("waited_in = ?, waited = ?", window, most)
        return max(0.0, most - float(waited)) if waited_in == window else most

    def return_wait(self, window: int, unused: float) -> None:
        if self._get("waited_in")[0] == window:
            self._set("waited = max(0, waited - ?)", unused)

    def release_of(self, row: int) -> str | None:
        """The release that a report names."""
        release = self.db.value("SELECT release FROM outbox WHERE id = ?", row)
        return release if is_release(release) else None

    def lost(self, task: Task, now: float) -> bool:
        """Whether the file was found to have lost its record in this window."""
        self.db.rows("UPDATE ledger SET lost_at = ? WHERE losses AND lost_at ISNULL", now)
        since = self.db.value("SELECT lost_at FROM ledger")
        return since is not None and window_end(task, since) == window_end(task, now)

    def losses(self, now: float) -> tuple[int, float]:
        """How often the file has lost its record, and when that was last noticed."""
        [(count, when)] = self.db.rows("SELECT losses, coalesce(lost_at, ?) FROM ledger", now)
        return count, when

    def arrive(self, now: float) -> None:
        self._set("arrived_at = ?", now)

    def take_arrival(self) -> float | None:
        """When the shuffler last took a report. It is told only once."""
        arrived: float | None = self._get("arrived_at")[0]
        if arrived is not None:
            self._set("arrived_at = NULL")
        return arrived

    def waiting(self) -> list[int]:
        return self._rows(_WAITING)

    def has_stop(self) -> bool:
        """Whether word of a stop is stored, believed or not."""
        return self._get("stopped_at")[0] is not None

    def unoffered(self) -> list[int]:
        return self._rows("unoffered NOTNULL")

    def replace(self, old: Queued, new: Queued, extra_micro: int, budget: float) -> bool:
        """Swap a report that was never offered for another, if the budget allows the extra cost.

        The old bytes must match, since a fork's other side may have swapped it already.
        """
        query = "SELECT 1 FROM outbox WHERE id = ? AND unoffered = ?"
        if not self.db.value(query, old.id, old.report):
            return False
        if extra_micro and not self._charge(extra_micro, budget):
            return False
        update = "UPDATE outbox SET task = ?, unoffered = ? WHERE id = ?"
        self.db.rows(update, new.task_id, new.report, old.id)
        return True

    def move(self, item: Item, task: Task, budget: float) -> None:
        """Address a waiting item to another task, if the budget allows the extra cost."""
        extra = max(0, cost_micro(task) - item.paid_micro)
        if not extra or self._charge(extra, budget):
            self.items.address(item.row, task, item.paid_micro + extra)

    def offer(self, row: int, now: float) -> Queued | None:
        """The bytes to send, which are final from now on. None if they are gone or not due."""
        due = "SELECT 1 FROM outbox WHERE id = ? AND name = ? AND expires > ?"
        if self.stopped(now) or not self.db.value(due, row, self._name, now):
            return None
        self.db.rows(
            "UPDATE outbox SET report = unoffered, unoffered = NULL "
            "WHERE id = ? AND unoffered NOTNULL",
            row,
        )
        query = "SELECT id, task, report FROM outbox WHERE id = ? AND report NOTNULL"
        found = self.db.rows(query, row)
        return Queued(*found[0]) if found else None

    def expire(self, now: float, marks_until: float) -> int:
        """Give up on old reports, and say how many. One may have arrived, so its mark stays."""
        self._tidy(now, marks_until)
        return self._give_up(now, marks_until)

    def abandon(self, marks_until: float) -> int:
        """The same for all reports."""
        return self._give_up(math.inf, marks_until)

    def settle(self, queued: Queued, now: float, mark_until: float) -> None:
        """Forget a report. Its item's mark stays until the window in which it arrived is over."""
        self.db.rows(
            "UPDATE outbox SET report = NULL, readable = NULL, expires = ? "
            "WHERE id = ? AND report = ?",
            *(mark_until, queued.id, queued.report),
        )
        self._set("failures = 0, retry_at = 0, held = max(0, held - (? < window_end))", now)

    def stop(self, now: float) -> None:
        self._set("stopped_at = ?, failures = 0, retry_at = 0, held = 0", now)

    def resume(self) -> None:
        self._set("stopped_at = NULL")

    def stopped(self, now: float) -> bool:
        """A clock that was far ahead must not silence the device, so turning it back ends this."""
        [since] = self._get("stopped_at")
        return since is not None and bool(since <= now < since + STOP_SECONDS)

    def hold(self, reports: int) -> None:
        """Let reports that are over the shuffler's limit use up the next windows' allowance.

        Otherwise one missed day would make every later report a day late.
        """
        self._set("held = ?", reports)

    def pause(self, now: float) -> tuple[int, float]:
        """The failures in a row, and the seconds left to wait after the last of them."""
        failures, failed_at, retry_at = self._get("failures, failed_at, retry_at")
        return failures, (retry_at - now if failed_at <= now < retry_at else 0)

    @property
    def failed_at(self) -> float:
        return float(self._get("failed_at")[0])

    def fail(self, now: float, wait: float) -> None:
        self._set("failures = failures + 1, failed_at = ?, retry_at = ?", now, now + wait)

    def allowance(self, task: Task, now: float, uptime: Uptime | None) -> Allowance:
        """Bring the window's count up to date."""
        end, used, held, memory, losses = self._get("window_end, used, held, windows, losses")
        allowance = Allowance(end, used, held, **json.loads(memory))
        all_losses, lost_at = self.losses(now)
        if losses != all_losses:
            allowance.use_up(task, lost_at)
        allowance.advance(task, now, uptime)
        self._set(
            "window_end = ?, used = ?, held = ?, windows = ?, losses = ?",
            *(allowance.end, allowance.used, allowance.held, allowance.memory(), all_losses),
        )
        return allowance

    def _affords(self, micro: int, budget: float) -> bool:
        return spent_micro(self.db) + micro <= budget * MICRO + 0.5

    def _charge(self, micro: int, budget: float) -> bool:
        if not self._affords(micro, budget):
            return False
        self._set("spent_micro = spent_micro + ?", micro)
        return True

    def _rows(self, condition: str) -> list[int]:
        query = f"SELECT id FROM outbox WHERE name = ? AND {condition} ORDER BY id"
        return [row for (row,) in self.db.rows(query, self._name)]

    def _give_up(self, expiring_by: float, marks_until: float) -> int:
        self.db.rows(
            "UPDATE outbox SET report = NULL, unoffered = NULL, item = NULL, document = NULL, "
            "readable = NULL, expires = ? "
            f"WHERE name = ? AND {_WAITING} AND (expires <= ? OR item = x'')",
            marks_until,
            self._name,
            expiring_by,
        )
        return int(self.db.value("SELECT changes()"))

    def _tidy(self, now: float, marks_until: float) -> None:
        self.db.rows(
            "UPDATE outbox SET "
            "expires = CASE WHEN coalesce(unoffered, item) NOTNULL THEN ? ELSE ? END "
            "WHERE report ISNULL AND abs(expires - ?) > ?",
            *(now + KEEP_SECONDS, marks_until, now, _CLOCK_ERROR + marks_until - now),
        )
        self.items.erase_old(now)
        if now >= SET:
            # An offered report of unknown age may have arrived, and been forgotten by the shuffler,
            # so it ends. But under a clock that was never set, no certificate was valid.
            offered = "UPDATE outbox SET expires = ? WHERE report NOTNULL AND "
            self.db.rows(offered + "expires < ?", now + KEEP_SECONDS, SET)
            self.db.rows(offered + "expires > ?", now, now + 2 * KEEP_SECONDS)
        self.db.rows(f"DELETE FROM outbox WHERE NOT ({_WAITING}) AND expires <= ?", now)

    def _get(self, columns: str) -> Any:
        return self.db.rows(f"SELECT {columns} FROM series WHERE name = ?", self._name)[0]

    def _set(self, assignments: str, *values: object) -> None:
        self.db.rows(f"UPDATE series SET {assignments} WHERE name = ?", *values, self._name)


def add_series(db: Database, name: str) -> None:
    insert = "INSERT OR IGNORE INTO series (name, salt) VALUES (?, ?)"
    db.rows(insert, name, os.urandom(32))


def cost_micro(task: Task) -> int:
    return math.ceil(task.cost[0] * MICRO - 1e-6)  # 1.1 × 10⁶ is not quite whole.


def spent_micro(db: Database) -> int:
    return int(db.value("SELECT total(spent_micro) FROM series"))
