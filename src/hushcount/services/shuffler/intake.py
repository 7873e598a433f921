"""Taking reports: each stored once and charged once, within the client's limit and the cap."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.privacy.promise import binds
from hushcount.services.config import ShufflerConfig
from hushcount.services.problems import Refusal
from hushcount.services.service import Service
from hushcount.services.shuffler.budget import Budget
from hushcount.services.shuffler.limits import Limits, Quotas, Turns
from hushcount.services.shuffler.pools import Pool
from hushcount.services.shuffler.pseudonyms import DIGEST_BYTES, Pseudonyms
from hushcount.services.shuffler.room import room_of
from hushcount.services.shuffler.windows import Windows

_RETRY_WHEN_FULL = 60


class Submission(NamedTuple):
    task: Task
    client: str
    report: bytes


def digest_of(task: Task, report: bytes) -> bytes:
    return hashlib.sha256(task.id.encode() + report).digest()[:DIGEST_BYTES]


class Intake:
    """A group's rows are read together and written together, in a few statements."""

    def __init__(self, service: Service[ShufflerConfig], pseudonyms: Pseudonyms) -> None:
        self._service, self._store, self.pseudonyms = service, service.store, pseudonyms
        self.budget = Budget(service)
        self.windows = Windows(service)
        self.room = room_of(service)
        self._binds: dict[str, bool] = {}
        self._last_write = 0.0

    def seconds_left(self, task: Task) -> int:
        """Until the end of the task's window that took the latest reports."""
        return self.windows.seconds_until(task, task._window_at(self._last_write) + 1)

    def stopped(self, task: Task) -> bool:
        """Whether the cap now refuses every new report of a task."""
        capped = self._service.config.epsilon_cap is not None
        return capped and self.budget.refuses(task, self.windows.open(task))

    def accept(self, submissions: Sequence[Submission]) -> list[Refusal | None]:
        """Store reports in one durable write. None acknowledges one, whether new or a retry."""
        digests = [digest_of(task, report) for task, _, report in submissions]
        for task in {task.id: task for task, _, _ in submissions}.values():
            self._binding(task)  # Too slow to work out while holding the database.
        outcomes: list[Refusal | None] = [None] * len(submissions)
        stored = 0
        with self._service.admitting():
            now = self._last_write = self.windows.now
            full = self.room.spare(len(submissions)) < 0
            known, new = self._store.known(digests), defaultdict(list)
            for at, digest in enumerate(digests):
                if digest not in known:
                    new[submissions[at].task.id].append(at)
            for places in new.values():
                task, clients = submissions[places[0]].task, {submissions[x].client for x in places}
                window = task._window_at(now)
                if refusal := self._closed(task, window, full) or self.budget.open(task, window):
                    for at in places:
                        outcomes[at] = refusal.again()
                    continue
                self.windows.close_until(task._window_start(window))
                pool, limits = self._look_up(task, window, clients)
                for at in places:
                    (_, client, report), digest = submissions[at], digests[at]
                    if digest not in known:
                        outcomes[at] = self._refusal(task, client, window, pool, limits)
                        if not outcomes[at]:
                            pool.add(client, limits.charge(client), digest, report)
                            known.add(digest)
                limits.save()
                stored += pool.save()
        self._service.events["report_stored"] += stored
        self._service.events["report_repeated"] += outcomes.count(None) - stored
        return outcomes

    def refusals(self, task: Task, window: int, clients: Collection[str]) -> dict[str, Refusal]:
        """In a transaction: the clients whose next report would be refused. It charges nothing."""
        if refusal := self._closed(task, window, self.room.spare() < 0):
            return dict.fromkeys(clients, refusal)
        pool, limits = self._look_up(task, window, clients)
        return {x: no for x in clients if (no := self._refusal(task, x, window, pool, limits))}

    def _closed(self, task: Task, window: int, full: bool) -> Refusal | None:
        if window < (first := self.windows.rewound(task.name).next_free(window)):
            return self._over_limit(task, first)
        return Refusal("storage-full", retry_after=_RETRY_WHEN_FULL) if full else None

    def _look_up(self, task: Task, window: int, clients: Collection[str]) -> tuple[Pool, Limits]:
        place = self._store, self.pseudonyms, task, window
        pool, shift = Pool(*place, clients), self.windows.rewound(task.name).shift
        if isinstance(task, SurveyTask):
            return pool, Turns(*place, shift, clients, self._service.catalog)
        return pool, Quotas(*place, shift, clients)

    def _refusal(
        self, task: Task, client: str, window: int, pool: Pool, limits: Limits
    ) -> Refusal | None:
        if pool.latest_slot(client) not in (None, pool.slot) and self._binding(task):
            # What the task promises of a batch holds for one window of a client's reports. So the
            # client waits until the batch that has its earlier ones is cut.
            return self._over_limit(task, window + 1)
        return None if (due := limits.due(client)) is None else self._over_limit(task, due)

    def _binding(self, task: Task) -> bool:
        if task.id not in self._binds:
            self._binds[task.id] = binds(task)
        return self._binds[task.id]

    def _over_limit(self, task: Task, due: int) -> Refusal:
        return Refusal("over-limit", retry_after=self.windows.seconds_until(task, due))
