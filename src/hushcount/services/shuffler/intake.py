"""Taking reports: each stored once and charged once, within the client's limit and the cap."""

import hashlib
import math
import secrets
import sqlite3
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hushcount.privacy.composition import Guarantee, total, window_cost
from hushcount.protocol.task import Task
from hushcount.services.config import ShufflerConfig, read_secret, write_private
from hushcount.services.problems import Refusal
from hushcount.services.service import Service

DIGEST_BYTES = 16
_KNOWN = "SELECT 1 FROM reports WHERE digest = ? UNION ALL SELECT 1 FROM seen WHERE digest = ?"


class Submission(NamedTuple):
    task: Task
    client: str
    report: bytes


def digest_of(task: Task, report: bytes) -> bytes:
    return hashlib.sha256(task.id.encode() + report).digest()[:DIGEST_BYTES]


class Intake:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service, self._db = service, service.db
        # The database's files show which rows were written together. With this kept out of
        # them, they still cannot say whose a row is.
        path = service.config.pseudonym_secret_file or service.config.folder / "pseudonyms.secret"
        if not path.exists():
            write_private(path, secrets.token_hex(32))
        self._secret = hashlib.sha256(read_secret(path).encode()).digest()
        self._last_window = 0

    @property
    def window(self) -> int:
        """The window that takes reports now. A closed one stays closed, whatever the clock."""
        return max(self._service.window, int(self._service.recall("window") or 0))

    @property
    def seconds_left(self) -> int:
        """Until the end of the window that took the latest reports."""
        service = self._service
        end = (self._last_window + 1) * service.catalog.window_seconds
        return max(1, math.ceil(end - service.clock()))

    @property
    def spent(self) -> float:
        """What all the windows so far can have cost one client, with no credit for shuffling."""
        return float(self._service.recall("spent") or 0)

    @property
    def capped(self) -> bool:
        """Whether another window would pass the cap."""
        cap = self._service.config.epsilon_cap
        # The slack forgives the rounding of sums that are equal on paper.
        return cap is not None and self._after_another_window(self.spent) > cap * (1 + 1e-12)

    def accept(self, submissions: Sequence[Submission]) -> list[Refusal | None]:
        """Store reports in one durable write. None acknowledges one, whether new or a retry."""
        outcomes: list[Refusal | None] = []
        stored: Counter[int] = Counter()
        slots: dict[str, tuple[int, int]] = {}
        with self._db.transaction() as sql:
            window = self._last_window = self.window
            for task, client, report in submissions:
                digest = digest_of(task, report)
                try:
                    if not sql.execute(_KNOWN, (digest, digest)).fetchall():
                        if task.id not in slots:
                            self._open_window(window)
                            slots[task.id] = self._slot(sql, task, window)
                        slot, pool = slots[task.id]
                        self._charge(sql, task, client, window, slot, pool)
                        sql.execute("INSERT INTO reports VALUES (?, ?, ?)", (digest, slot, report))
                        stored[slot] += 1
                    outcomes.append(None)
                except Refusal as refusal:
                    outcomes.append(refusal)
            for slot, _ in slots.values():
                update = "UPDATE waiting SET reports = reports + ? WHERE slot = ?"
                sql.execute(update, (stored[slot], slot))
                if not stored[slot]:
                    sql.execute("DELETE FROM waiting WHERE slot = ? AND reports = 0", (slot,))
        self._service.events["report_stored"] += stored.total()
        self._service.events["report_repeated"] += outcomes.count(None) - stored.total()
        return outcomes

    def _open_window(self, window: int) -> None:
        service = self._service
        if service.recall("opened") != window:
            if self.capped:
                raise Refusal("cap-reached")
            service.remember("spent", self._after_another_window(self.spent))
            local = self._after_another_window(service.recall("local") or 0, ["frequency"])
            service.remember("local", local)
            service.remember("windows", (service.recall("windows") or 0) + 1)
            service.remember("opened", window)
            service.remember("window", window)

    def _after_another_window(
        self, spent: float, kinds: Sequence[str] = ("frequency", "discovery")
    ) -> float:
        costs: dict[str, float] = {}
        for task in self._service.catalog.configured:
            if task.kind in kinds:
                costs[task.name] = max(window_cost(task).epsilon, costs.get(task.name, 0))
        return total(Guarantee(cost, 0) for cost in [spent, *costs.values()]).epsilon

    def _slot(self, sql: sqlite3.Connection, task: Task, window: int) -> tuple[int, int]:
        """This window's slot and its pool, which is the last one if that is still short."""
        find = "SELECT slot, pool FROM waiting WHERE task = ? AND window = ?"
        if not (found := sql.execute(find, (task.id, window)).fetchall()):
            short = "SELECT pool FROM waiting WHERE task = ? GROUP BY pool HAVING sum(reports) < ?"
            pool = self._db.value(short, task.id, task.min_batch) or secrets.randbits(62) + 1
            sql.execute("INSERT INTO waiting VALUES (NULL, ?, ?, ?, 0)", (task.id, window, pool))
            found = sql.execute(find, (task.id, window)).fetchall()
        [(slot, pool)] = found
        return slot, pool

    def _charge(
        self, sql: sqlite3.Connection, task: Task, client: str, window: int, slot: int, pool: int
    ) -> None:
        # The limit goes by name, so that a task and its successor share it.
        account = self._pseudonym(f"{window}\0{task.name}", client)
        if task.kind == "discovery":
            # A client may repeat an item from one window to the next, and must not do so within
            # a batch. So it waits until the batch that has its earlier reports is cut.
            member = self._pseudonym(f"{pool}", client)
            joined = sql.execute("SELECT 1 FROM members WHERE digest = ?", (member,)).fetchall()
            if (
                joined
                and not sql.execute("SELECT 1 FROM quotas WHERE digest = ?", (account,)).fetchall()
            ):
                raise Refusal("over-limit", retry_after=self.seconds_left)
        if not sql.execute(
            "INSERT INTO quotas VALUES (?, ?, 1) "
            "ON CONFLICT (digest) DO UPDATE SET used = used + 1 WHERE used < ?",
            (account, window, task.reports_per_window),
        ).rowcount:
            raise Refusal("over-limit", retry_after=self.seconds_left)
        if task.kind == "discovery" and not joined:
            sql.execute("INSERT INTO members VALUES (?, ?)", (member, slot))

    def _pseudonym(self, scope: str, client: str) -> bytes:
        text = f"{scope}\0{client}".encode(errors="surrogatepass")
        return hashlib.blake2b(text, key=self._secret, digest_size=DIGEST_BYTES).digest()
