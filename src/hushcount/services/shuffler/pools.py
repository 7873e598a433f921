"""The reports that will make one batch, and how many different clients sent them."""

import secrets
import sqlite3
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.services.shuffler.pseudonyms import Pseudonyms


class Pool:
    """The pool that takes a task's reports of one window, for the length of a transaction.

    Each client counts in the slot of its latest report. So when the oldest slots expire, the
    counts of the rest still add up to the clients that remain.
    """

    def __init__(
        self, sql: sqlite3.Connection, pseudonyms: Pseudonyms, task: Task, window: int
    ) -> None:
        self._sql, self._pseudonyms, self._minimum = sql, pseudonyms, task.min_batch
        self._task_id = task.id
        self.slot, self._id = self._find_slot(task, window)
        query = "SELECT slot, clients FROM waiting WHERE pool = ?"
        self._clients: dict[int, int] = dict(sql.execute(query, (self._id,)))
        self._changed = {self.slot}
        self.added = 0
        self._take_stock()

    def latest_slot(self, client: str) -> int | None:
        """Where the client's latest report waits, if the pool has had to note that."""
        if self._settled:
            return None
        member = self._member(client)
        for (masked,) in self._sql.execute(
            "SELECT masked_slot FROM members WHERE digest = ?", (member,)
        ).fetchall():
            if (slot := self._pseudonyms.mask(member, masked)) in self._clients:
                return slot
        return None

    def add(self, client: str, latest_slot: int | None, first_of_window: bool) -> None:
        """Count a report that has been stored, and its client unless that is counted here."""
        self.added += 1
        # A full pool need not have noted all of this window's clients, but their quotas have.
        if latest_slot == self.slot or (latest_slot is None and self._full and not first_of_window):
            return
        if not self._settled:
            member = self._member(client)
            row = member, self._pseudonyms.mask(member, self.slot)
            self._sql.execute("INSERT OR REPLACE INTO members VALUES (?, ?)", row)
        if latest_slot is not None:
            self._clients[latest_slot] -= 1
            self._changed.add(latest_slot)
        self._clients[self.slot] += 1
        if not self._full:
            self._take_stock()

    def save(self) -> None:
        for slot in self._changed:
            self._sql.execute(
                "UPDATE waiting SET reports = reports + ?, clients = ? WHERE slot = ?",
                (self.added if slot == self.slot else 0, self._clients[slot], slot),
            )
        if self.added:
            # An OPRF key that was given out before the pool had a report is this pool's.
            adopt = "UPDATE oprf_keys SET pool = ? WHERE task = ? AND pool IS NULL"
            self._sql.execute(adopt, (self._id, self._task_id))
        else:
            self._sql.execute("DELETE FROM waiting WHERE slot = ? AND reports = 0", (self.slot,))

    def _take_stock(self) -> None:
        self._full = sum(self._clients.values()) >= self._minimum
        # The batch is then sure to hold this window alone, and needs no more members.
        self._settled = self._full and len(self._clients) == 1

    def _member(self, client: str) -> bytes:
        return self._pseudonyms.of(f"{self._id}", client)

    def _find_slot(self, task: Task, window: int) -> tuple[int, int]:
        """This window's slot and its pool, which is the last one if that is still short."""
        sql, find = self._sql, "SELECT slot, pool FROM waiting WHERE task = ? AND window = ?"
        if not (found := sql.execute(find, (task.id, window)).fetchall()):
            pool = open_pool(sql, task, window) or secrets.randbits(62) + 1
            sql.execute("INSERT INTO waiting VALUES (NULL, ?, ?, ?, 0, 0)", (task.id, window, pool))
            found = sql.execute(find, (task.id, window)).fetchall()
        [(slot, pool)] = found
        return slot, pool


def open_pool(sql: sqlite3.Connection, task: Task, window: int) -> int | None:
    """The pool that a report of this window would join, or None if it would start one."""
    query = "SELECT pool FROM waiting WHERE task = ? AND window = ?"
    pools = [pool for (pool,) in sql.execute(query, (task.id, window))] or short_pools(sql, task)
    return pools[-1] if pools else None


def short_pools(sql: sqlite3.Connection, task: Task) -> list[int]:
    """The pools that have too few clients for a batch, oldest first."""
    query = (
        "SELECT pool FROM waiting WHERE task = ? GROUP BY pool HAVING sum(clients) < ? "
        "ORDER BY max(window)"
    )
    return [pool for (pool,) in sql.execute(query, (task.id, task.min_batch))]


class Slot(NamedTuple):
    task_id: str
    pool: int
    window: int
    reports: int
    clients: int


def waiting_slots(sql: sqlite3.Connection) -> list[Slot]:
    """What waits for a batch. A database that no shuffler has migrated yet counts no clients."""
    [(version,)] = sql.execute("PRAGMA user_version")
    clients = "clients" if version > 1 else "reports"
    query = f"SELECT task, pool, window, reports, {clients} FROM waiting"
    return [Slot(*row) for row in sql.execute(query)]
