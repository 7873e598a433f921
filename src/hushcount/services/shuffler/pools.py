"""The reports that will make one batch, and how many different clients sent them."""

import secrets
import sqlite3
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from hushcount.device.protocol.discovery_v2 import DiscoveryTaskV2
from hushcount.device.protocol.task import Task
from hushcount.services.shuffler.pseudonyms import Pseudonyms
from hushcount.services.stores.base import Sql, Store


class Slot(NamedTuple):
    task_id: str
    pool: int
    window: int
    reports: int
    clients: int
    id: int


_SLOTS = 'SELECT task, pool, "window", reports, {clients}, slot FROM waiting'


class Pool:
    """The pool that takes these clients' reports of one window, for the length of a transaction.

    Each client counts in the slot of its latest report. So when the oldest slots expire, the
    counts of the rest still add up to the clients that remain.
    """

    def __init__(
        self,
        store: Store,
        pseudonyms: Pseudonyms,
        task: Task,
        window: int,
        clients: Collection[str],
    ) -> None:
        self._store, self._pseudonyms, self._task, self._window = store, pseudonyms, task, window
        slots = slots_of(store, task)
        self._id = open_pool(slots, task, window) or secrets.randbits(62) + 1
        self._clients = {slot.id: slot.clients for slot in slots if slot.pool == self._id}
        self.slot, self._held = next(
            ((slot.id, slot.reports) for slot in slots if slot.window == window), (0, 0)
        )
        """The slot is 0 until the window has a report."""
        self._changed: set[int] = set()
        self._reports: dict[bytes, bytes] = {}
        self._take_stock()
        self._members = {x: pseudonyms.of(f"{self._id}", x) for x in clients if not self._settled}
        noted = store.find("members", "masked_slot", self._members.values())
        self._latest = {member: pseudonyms.mask(member, slot) for member, (slot,) in noted.items()}
        self._moved: set[bytes] = set()

    def latest_slot(self, client: str) -> int | None:
        """Where the client's latest report waits, if the pool has had to note that."""
        if self._settled:
            return None
        slot = self._latest.get(self._members[client])
        return slot if slot in self._clients else None

    def add(self, client: str, first_of_window: bool, digest: bytes, report: bytes) -> None:
        """Take a report, and count its client unless that is counted here."""
        if not self.slot:
            self._open_slot()
        self._reports[digest] = report
        latest = self.latest_slot(client)
        # A full pool need not have noted all of this window's clients, but their quotas have.
        if latest == self.slot or (latest is None and self._full and not first_of_window):
            return
        if not self._settled:
            self._latest[member := self._members[client]] = self.slot
            self._moved.add(member)
        if latest is not None:
            self._clients[latest] -= 1
            self._changed.add(latest)
        self._clients[self.slot] += 1
        if not self._full:
            self._take_stock()

    def save(self) -> int:
        """Returns how many reports were added."""
        store, added = self._store, len(self._reports)
        if not added:
            return 0
        store.add_reports(self.slot, self._reports, self._held)
        store.put("members", [(x, self._pseudonyms.mask(x, self.slot)) for x in self._moved])
        for slot in self._changed | {self.slot}:
            update = "UPDATE waiting SET reports = reports + ?, clients = ? WHERE slot = ?"
            store.change(
                "waiting", update, added if slot == self.slot else 0, self._clients[slot], slot
            )
        if uses_oprf(self._task):
            # An OPRF key that was given out before the pool had a report is this pool's.
            adopt = "UPDATE oprf_keys SET pool = ? WHERE task = ? AND pool IS NULL"
            store.change("oprf_keys", adopt, self._id, self._task.id)
        return added

    def _take_stock(self) -> None:
        self._full = sum(self._clients.values()) >= self._task.min_batch
        # The batch is then sure to hold this window alone, and needs no more members.
        self._settled = self._full and self._clients.keys() == {self.slot}

    def _open_slot(self) -> None:
        place, columns = (self._task.id, self._window), 'task, "window", pool, reports, clients'
        self._store.rows(
            f"INSERT INTO waiting ({columns}) VALUES (?, ?, ?, 0, 0)", *place, self._id
        )
        query = 'SELECT slot FROM waiting WHERE task = ? AND "window" = ?'
        self.slot = self._store.value(query, *place)
        self._clients[self.slot] = 0


def uses_oprf(task: Task) -> bool:
    return isinstance(task, DiscoveryTaskV2) and task.oprf


def slots_of(store: Store, task: Task) -> list[Slot]:
    """Oldest first."""
    query = f'{_SLOTS.format(clients="clients")} WHERE task = ? ORDER BY "window"'
    return [Slot(*row) for row in store.rows(query, task.id)]


def open_pool(slots: list[Slot], task: Task, window: int) -> int | None:
    """The pool that a report of this window would join: the last one, if that is still short."""
    pools = [slot.pool for slot in slots if slot.window == window] or short_pools(slots, task)
    return pools[-1] if pools else None


def short_pools(slots: list[Slot], task: Task) -> list[int]:
    """The pools that have too few clients for a batch, in the order of their latest reports."""
    clients: Counter[int] = Counter()
    for slot in slots:
        clients[slot.pool] = clients.pop(slot.pool, 0) + slot.clients
    return [pool for pool, count in clients.items() if count < task.min_batch]


def waiting_slots(sql: Sql) -> list[Slot]:
    """What waits for a batch. A database that no shuffler has migrated yet counts no clients."""
    old = isinstance(sql, sqlite3.Connection) and [*sql.execute("PRAGMA user_version")] == [(1,)]
    return [
        Slot(*row) for row in sql.execute(_SLOTS.format(clients="reports" if old else "clients"))
    ]
