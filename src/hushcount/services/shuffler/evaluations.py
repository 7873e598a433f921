"""Who may have the OPRF evaluated: three times for each report that they may put into the batch."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

from hushcount.device.protocol.oprf import Server
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.problems import Refusal
from hushcount.services.service import Service
from hushcount.services.shuffler.intake import Intake
from hushcount.services.shuffler.oprf_keys import OprfKeys

PER_REPORT = 3


class Claim(NamedTuple):
    """A client's request for one evaluation, under the key whose public half it names."""

    task: Task
    client: str
    public: str


class Evaluations:
    """The count goes by key, not by window, since a batch takes one window of a client's reports.

    So waiting earns no more guesses, and a client that has used up its own misses one batch.
    """

    def __init__(self, service: Service[ShufflerConfig], intake: Intake, keys: OprfKeys) -> None:
        self._service, self._intake, self._keys = service, intake, keys

    def charge(self, claims: Sequence[Claim]) -> list[Server | Refusal]:
        """Charge in one durable write. A claim that has been paid for gets the key to use."""
        outcomes: list[Server | Refusal] = []
        with self._service.db.transaction() as sql:
            now = self._intake.windows.now
            for claim in claims:
                try:
                    outcomes.append(self._charge(sql, claim, claim.task._window_at(now)))
                except Refusal as refusal:
                    outcomes.append(refusal)
        return outcomes

    def _charge(self, sql: sqlite3.Connection, claim: Claim, window: int) -> Server:
        intake, (task, client, public) = self._intake, claim
        if intake.budget.refuses(task, window):
            raise Refusal("cap-reached")
        key = self._keys.find(sql, task, window)
        if key is None or key.public != public:
            raise Refusal("batch-closed")
        intake.require_room(sql, task, client, window)
        charge = (
            "INSERT INTO evaluations VALUES (?, ?, 1) "
            "ON CONFLICT (digest) DO UPDATE SET used = used + 1 WHERE used < ?"
        )
        account = intake.pseudonyms.of(f"oprf\0{public}", client)
        if not sql.execute(
            charge, (account, key.id, PER_REPORT * task.reports_per_window)
        ).rowcount:
            raise Refusal("oprf-quota", retry_after=intake.windows.seconds_until(task, window + 1))
        return key.server
