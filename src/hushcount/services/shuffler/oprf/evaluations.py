"""Who may have the OPRF evaluated: three times for each report that they may put into the batch."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hushcount.device.protocol.oprf import Server
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service
from hushcount.services.shuffler.auth.addresses import Sender
from hushcount.services.shuffler.intake.anonymous import EVALUATIONS, Tally
from hushcount.services.shuffler.intake.reports import Intake
from hushcount.services.shuffler.oprf.keys import OprfKeys

PER_REPORT = EVALUATIONS.per_report


class Claim(NamedTuple):
    """A client's request for one evaluation, under the key whose public half it names."""

    task: Task
    client: str | Sender
    public: str


class Evaluations:
    """The count goes by key, so a client that has used up its own misses one window."""

    def __init__(self, service: Service[ShufflerConfig], intake: Intake, keys: OprfKeys) -> None:
        self._service, self._intake, self._keys = service, intake, keys

    def charge(self, claims: Sequence[Claim]) -> list[Server | Refusal]:
        """Charge in one durable write. A claim that has been paid for gets the key to use."""
        outcomes: dict[int, Server | Refusal] = {}
        by_task: dict[str, dict[int, Claim]] = defaultdict(dict)
        for at, claim in enumerate(claims):
            by_task[claim.task.id][at] = claim
        with self._intake.anonymous.counting(EVALUATIONS) as tally, self._service.admitting():
            now = self._intake.windows.now
            for group in by_task.values():
                outcomes |= zip(group, self._charge([*group.values()], now, tally), strict=True)
            tally.save()
        return [outcomes[at] for at in range(len(claims))]

    def _charge(self, claims: list[Claim], now: float, tally: Tally) -> list[Server | Refusal]:
        intake, store, task = self._intake, self._service.store, claims[0].task
        if intake.budget.refuses(task, window := task.calendar.window_at(now)):
            return [Refusal("cap-reached") for _ in claims]
        if not (key := self._keys.find(task, window)):
            return [Refusal("batch-closed") for _ in claims]
        scope = f"oprf\0{key.public}"
        named = (claim.client for claim in claims if isinstance(claim.client, str))
        accounts = {client: intake.pseudonyms.of(scope, client) for client in named}
        closed = intake.closed(task, window, 1)
        refused = {} if closed else intake.refusals(task, window, accounts)
        before = store.find("evaluations", "used", accounts.values())
        charged: dict[bytes, int] = {}

        def outcome(claim: Claim) -> Server | Refusal:
            if claim.public != key.public:
                return Refusal("batch-closed")
            if closed:
                return closed.again()
            if not isinstance(claim.client, str):
                return tally.charge(task, window, claim.client) or key.server
            if refusal := refused.get(claim.client):
                return refusal.again()
            account = accounts[claim.client]
            used = charged.get(account) or before.get(account, (0,))[0]
            if used >= PER_REPORT * task.reports_per_window:
                wait = intake.windows.seconds_until(task, window + 1)
                return Refusal("oprf-quota", retry_after=wait)
            charged[account] = used + 1
            return key.server

        outcomes = list(map(outcome, claims))
        store.put("evaluations", [(account, key.id, used) for account, used in charged.items()])
        return outcomes
