"""Taking reports: each stored once and charged once, within the client's limit and the cap."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from hushcount.device.protocol.check_in import CheckIn
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service
from hushcount.services.shuffler.auth.addresses import Sender
from hushcount.services.shuffler.auth.pseudonyms import DIGEST_BYTES, Pseudonyms
from hushcount.services.shuffler.intake.anonymous import REPORTS, AnonymousLimits
from hushcount.services.shuffler.intake.budget import Budget
from hushcount.services.shuffler.intake.check_ins import counts_of, point_in_window
from hushcount.services.shuffler.intake.disk_space import DiskSpace, RemoteDisk
from hushcount.services.shuffler.intake.limits import Limits, Quotas, Turns
from hushcount.services.shuffler.intake.slots import add_reports
from hushcount.services.shuffler.intake.windows import Windows

_RETRY_WHEN_FULL = 60


class Submission(NamedTuple):
    task: Task
    client: str | Sender
    """The name in its token, or with no token where it came from."""
    report: bytes
    release: str | None = None
    check_in: CheckIn | None = None
    """Only a survey's answer has these two. A retry's are passed over."""


def digest_of(task: Task, report: bytes) -> bytes:
    return hashlib.sha256(task.id.encode() + report).digest()[:DIGEST_BYTES]


class Intake:
    """A group's rows are read together and written together, in a few statements."""

    def __init__(self, service: Service[ShufflerConfig], pseudonyms: Pseudonyms) -> None:
        self._service, self._store, self.pseudonyms = service, service.store, pseudonyms
        self.budget = Budget(service)
        self.windows = Windows(service)
        self.disk = RemoteDisk() if self._store.shared else DiskSpace(service, self.windows)
        self.anonymous = AnonymousLimits(service, self.windows)
        self._last_write = 0.0

    def seconds_left(self, task: Task) -> int:
        """Until the end of the task's window that took the latest reports."""
        return self.windows.seconds_until(task, task.calendar.window_at(self._last_write) + 1)

    def stopped(self, task: Task) -> bool:
        """Whether the cap now refuses every new report of a task."""
        capped = self._service.config.epsilon_cap is not None
        return capped and self.budget.refuses(task, self.windows.open(task))

    def accept(self, submissions: Sequence[Submission]) -> list[Refusal | None]:
        """Store reports in one durable write. None acknowledges one, whether new or a retry."""
        digests = [digest_of(x.task, x.report) for x in submissions]
        outcomes: list[Refusal | None] = [None] * len(submissions)
        stored = 0
        with self.anonymous.counting(REPORTS) as tally, self._service.admitting():
            now = self._last_write = self.windows.now
            known, new = self._store.known(digests), defaultdict(list)
            for at, digest in enumerate(digests):
                if digest not in known:
                    new[submissions[at].task.id].append(at)
            for places in new.values():
                task = submissions[places[0]].task
                clients = {x for at in places if isinstance(x := submissions[at].client, str)}
                window = task.calendar.window_at(now)
                closed = self.closed(task, window, len(submissions))
                if refusal := closed or self.budget.open(task, window):
                    for at in places:
                        outcomes[at] = refusal.again()
                    continue
                self.windows.close_until(task.calendar.start_of(window))
                limits, taken = self._limits(task, window, clients), {}
                for at in places:
                    client, digest = submissions[at].client, digests[at]
                    if digest in known:
                        continue
                    if not isinstance(client, str):
                        refusal = tally.charge(task, window, client)
                    elif not (refusal := self._refusal(task, client, limits)):
                        limits.charge(client)
                    if refusal:
                        outcomes[at] = refusal
                    else:
                        taken[digest] = submissions[at]
                        known.add(digest)
                limits.save()
                self._add(task, window, now, taken)
                stored += len(taken)
            tally.save()
        self._service.events["report_stored"] += stored
        self._service.events["report_repeated"] += outcomes.count(None) - stored
        return outcomes

    def refusals(self, task: Task, window: int, clients: Collection[str]) -> dict[str, Refusal]:
        """In a transaction: the clients who are at their own limits. It charges nothing."""
        limits = self._limits(task, window, clients)
        return {x: no for x in clients if (no := self._refusal(task, x, limits))}

    def _add(self, task: Task, window: int, now: float, taken: dict[bytes, Submission]) -> None:
        public = isinstance(task, SurveyTask)
        rows = {digest: (x.report, (public and x.release) or "") for digest, x in taken.items()}
        checked = [x.check_in for x in taken.values() if x.check_in] if public else []
        counts = counts_of(checked, point_in_window(task, window, now)) if checked else {}
        add_reports(self._store, task, window, rows, counts)

    def closed(self, task: Task, window: int, arriving: int) -> Refusal | None:
        """In a transaction: why the window takes no new report from anyone."""
        if window < (first := self.windows.rewound(task.name).next_free(window)):
            return self._over_limit(task, first)
        full = self.disk.spare(arriving, (task, window)) < 0
        return Refusal("storage-full", retry_after=_RETRY_WHEN_FULL) if full else None

    def _limits(self, task: Task, window: int, clients: Collection[str]) -> Limits:
        place = self._store, self.pseudonyms, task, window, self.windows.rewound(task.name).shift
        if isinstance(task, SurveyTask):
            return Turns(*place, clients, self._service.catalog)
        return Quotas(*place, clients)

    def _refusal(self, task: Task, client: str, limits: Limits) -> Refusal | None:
        return None if (due := limits.due(client)) is None else self._over_limit(task, due)

    def _over_limit(self, task: Task, due: int) -> Refusal:
        return Refusal("over-limit", retry_after=self.windows.seconds_until(task, due))
