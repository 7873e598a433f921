"""Taking reports: each stored once and charged once, within the client's limit and the cap."""

import hashlib
import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.privacy.promise import binds
from hushcount.services.config import ShufflerConfig
from hushcount.services.problems import Refusal
from hushcount.services.service import Service
from hushcount.services.shuffler.budget import Budget
from hushcount.services.shuffler.pools import Pool
from hushcount.services.shuffler.pseudonyms import DIGEST_BYTES, Pseudonyms
from hushcount.services.shuffler.room import Room
from hushcount.services.shuffler.turns import Turns
from hushcount.services.shuffler.windows import Windows

_KNOWN = "SELECT 1 FROM reports WHERE digest = ? UNION ALL SELECT 1 FROM seen WHERE digest = ?"
_RETRY_WHEN_FULL = 60


class Submission(NamedTuple):
    task: Task
    client: str
    report: bytes


def digest_of(task: Task, report: bytes) -> bytes:
    return hashlib.sha256(task.id.encode() + report).digest()[:DIGEST_BYTES]


class Intake:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service, self._db = service, service.db
        self.budget = Budget(service)
        self.pseudonyms = Pseudonyms(service)
        self.windows = Windows(service)
        self.room = Room(service)
        self._turns = Turns(service.catalog, self.pseudonyms)
        self._binds: dict[str, bool] = {}
        self._last_write = 0.0

    def seconds_left(self, task: Task) -> int:
        """Until the end of the task's window that took the latest reports."""
        return self.windows.seconds_until(task, task._window_at(self._last_write) + 1)

    def stopped(self, task: Task) -> bool:
        """Whether the cap now refuses every new report of a task."""
        return self.budget.refuses(task, self.windows.open(task))

    def accept(self, submissions: Sequence[Submission]) -> list[Refusal | None]:
        """Store reports in one durable write. None acknowledges one, whether new or a retry."""
        for task, _, _ in submissions:
            self._binding(task)  # Too slow to work out while holding the database.
        outcomes: list[Refusal | None] = []
        pools: dict[str, Pool] = {}
        with self._db.transaction() as sql:
            now = self._last_write = self.windows.now
            full = self.room.spare(len(submissions)) < 0
            for task, client, report in submissions:
                digest, window = digest_of(task, report), task._window_at(now)
                try:
                    if not sql.execute(_KNOWN, (digest, digest)).fetchall():
                        if task.id not in pools:
                            self._require_open(task, window, full)
                            self.budget.open(task, window)
                            self.windows.close_until(task._window_start(window))
                            pools[task.id] = Pool(sql, self.pseudonyms, task, window)
                        self._admit(sql, task, client, window, pool := pools[task.id])
                        row = digest, pool.slot, report
                        sql.execute("INSERT INTO reports VALUES (?, ?, ?)", row)
                    outcomes.append(None)
                except Refusal as refusal:
                    outcomes.append(refusal)
            for pool in pools.values():
                pool.save()
        stored = sum(pool.added for pool in pools.values())
        self._service.events["report_stored"] += stored
        self._service.events["report_repeated"] += outcomes.count(None) - stored
        return outcomes

    def require_room(self, sql: sqlite3.Connection, task: Task, client: str, window: int) -> None:
        """Refuse a client whose next report would be over its limit, and charge nothing."""
        self._require_open(task, window, self.room.spare() < 0)
        pool = Pool(sql, self.pseudonyms, task, window)
        try:
            self._latest_slot(task, client, window, pool)
        finally:
            pool.save()
        spent = "SELECT 1 FROM quotas WHERE digest = ? AND used >= ?"
        if self._db.value(spent, self._account(task, client, window), task.reports_per_window):
            raise self._over_limit(task, window + 1)

    def _require_open(self, task: Task, window: int, full: bool) -> None:
        if window < (first := self.windows.rewound(task.name).next_free(window)):
            raise self._over_limit(task, first)
        if full:
            raise Refusal("storage-full", retry_after=_RETRY_WHEN_FULL)

    def _binding(self, task: Task) -> bool:
        if task.id not in self._binds:
            self._binds[task.id] = binds(task)
        return self._binds[task.id]

    def _over_limit(self, task: Task, due: int) -> Refusal:
        return Refusal("over-limit", retry_after=self.windows.seconds_until(task, due))

    def _latest_slot(self, task: Task, client: str, window: int, pool: Pool) -> int | None:
        latest = pool.latest_slot(client)
        if self._binding(task) and latest not in (None, pool.slot):
            # What the task promises of a batch holds for one window of a client's reports. So the
            # client waits until the batch that has its earlier ones is cut.
            raise self._over_limit(task, window + 1)
        return latest

    def _account(self, task: Task, client: str, window: int) -> bytes:
        # The limit goes by name, so that a task and its successor share it.
        shift = self.windows.rewound(task.name).shift
        return self.pseudonyms.of(f"{window + shift}\0{task.name}", client)

    def _admit(
        self, sql: sqlite3.Connection, task: Task, client: str, window: int, pool: Pool
    ) -> None:
        latest = self._latest_slot(task, client, window, pool)
        if isinstance(task, SurveyTask):
            shift = self.windows.rewound(task.name).shift
            if (due := self._turns.take(sql, task, client, window + shift)) is not None:
                raise self._over_limit(task, due - shift)
            pool.add(client, latest, first_of_window=True)
            return
        account, end = self._account(task, client, window), task._window_start(window + 1)
        opening = "INSERT OR IGNORE INTO quotas VALUES (?, ?, 1)"
        first = bool(sql.execute(opening, (account, end)).rowcount)
        another = "UPDATE quotas SET used = used + 1 WHERE digest = ? AND used < ?"
        if not (first or sql.execute(another, (account, task.reports_per_window)).rowcount):
            raise self._over_limit(task, window + 1)
        pool.add(client, latest, first)
