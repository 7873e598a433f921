"""The shuffler: its parts, the way of an upload, and its dealings with the analyzer."""

from collections.abc import Awaitable, Callable, Sequence

from hushcount.device.errors import TaskError
from hushcount.device.protocol.check_in import CheckIn
from hushcount.device.protocol.task import FrequencyTask, Task, may_succeed
from hushcount.privacy.usage import keeps
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.catalog import need_tokens
from hushcount.services.core.outbox import Outbox, Peer
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Change, Service, log
from hushcount.services.core.task_routes import ROUTES, kinds_opened_by
from hushcount.services.shuffler.auth import enrolment, key_set
from hushcount.services.shuffler.auth.addresses import Hops, Sender
from hushcount.services.shuffler.auth.keys import require_source
from hushcount.services.shuffler.auth.pseudonyms import Pseudonyms
from hushcount.services.shuffler.auth.verifier import TOKEN_EVENTS, Verifier
from hushcount.services.shuffler.batching.batcher import Batcher
from hushcount.services.shuffler.batching.cover_digests import CoverDigests
from hushcount.services.shuffler.batching.eraser import Eraser
from hushcount.services.shuffler.batching.totals import Totals
from hushcount.services.shuffler.intake.group_commit import GroupCommit
from hushcount.services.shuffler.intake.reports import Intake, Submission
from hushcount.services.shuffler.oprf.evaluations import Evaluations
from hushcount.services.shuffler.oprf.keys import OprfKeys
from hushcount.services.stores import opening
from hushcount.services.stores.base import Store

ReadBody = Callable[[], Awaitable[bytes]]
_SYNC_SECONDS = 60


class ShufflerService(Service[ShufflerConfig]):
    role = "shuffler"

    def _open_store(self, listed: Sequence[Task]) -> Store:
        opening.require_right_store(self.config, self.own.rows)
        return self.own

    def _open(self) -> None:
        self._pseudonyms = Pseudonyms(self.config)
        self.intake = Intake(self, self._pseudonyms)
        self._uploads = GroupCommit(self.intake.accept, self.store.shared)
        self.oprf_keys = OprfKeys(self, self.intake.windows)
        self.evaluations = Evaluations(self, self.intake, self.oprf_keys)
        self._outbox = Outbox(self, "batches")
        self._batcher = Batcher(self, self.intake, self._outbox)
        self._totals = Totals(self)
        self._cover, self._eraser = CoverDigests(self, self.intake), Eraser(self, self.intake)
        self._stopped: bool | None = None
        self.enrolment = enrolment.Enrolment(self, self._pseudonyms)
        self._key_set: key_set.KeySet | None = None
        self.events.update(dict.fromkeys(TOKEN_EVENTS + key_set.EVENTS + enrolment.EVENTS, 0))

    def _prepare(self, config: ShufflerConfig, tasks: Sequence[Task]) -> Change:
        hops = Hops(config)
        if need_tokens(tasks):
            require_source(config)
        verifier = Verifier(self, config, self._key_set)
        analyzer = Peer(self, config, "analyzer", config.analyzer_url, config.analyzer_token_file)
        peers = {"analyzer": analyzer}
        if config.selector_url and config.selector_token_file:
            peers["selector"] = Peer(
                self, config, "selector", config.selector_url, config.selector_token_file
            )
        elif any(ROUTES[task.kind].opener == "selector" for task in [*tasks, *self._unsent()]):
            raise config.needs("selector_url and selector_token_file, for its discovery task")

        def change() -> None:
            self.hops, self._key_set = hops, verifier.key_set
            if self._key_set:
                self._key_set.take_up(config)
            self.verifier, self._analyzer, self._next_sync = verifier, analyzer, 0.0
            self._totals.route(analyzer)
            self._outbox.route({kind: peers[x] for x in peers for kind in kinds_opened_by(x)})

        return change

    def _unsent(self) -> list[Task]:
        """The tasks whose reports are here, and have somewhere to go that they must not lose."""
        rows = self.store.rows("SELECT task FROM waiting UNION SELECT task FROM outbox")
        tasks = (self.catalog.stored(id) for (id,) in rows)
        return [task for task in tasks if task.kind in self._outbox.peers]

    def _needing_restart(self, config: ShufflerConfig) -> list[str]:
        # Under another key every client would look new, and get a second turn.
        names = ["pseudonym_secret_file"] * self._pseudonyms.differ_under(config)
        names += ["database_url_file"] * (bool(config.database_url_file) != self.store.shared)
        return super()._needing_restart(config) + names

    async def upload(
        self,
        task_id: str,
        token: str | Sender,
        report: bytes | ReadBody,
        release: str | None = None,
        check_in: CheckIn | None = None,
    ) -> int:
        """Store a client's report, or raise `Refusal`. Returns the seconds left in its window.

        A request with no token gives its sender instead.
        A report that is still on its way is not waited for until the token and the task hold.
        """
        client: str | Sender
        if isinstance(token, str):
            client, task = await self.verified(Verifier.client, token), await self.task(task_id)
        else:
            client, task = token, await self.anonymous_task(task_id)
        if not isinstance(report, bytes):
            report = await report()
        if len(report) != task.report_bytes:
            raise Refusal("wrong-length", f"A report of this task has {task.report_bytes} bytes.")
        if refusal := await self._uploads.store(
            Submission(task, client, report, release, check_in)
        ):
            raise refusal
        left = self.intake.seconds_left(task)
        # After a clock was ahead, a retry must not silence its device until that far window.
        return left if isinstance(token, str) else min(left, task.window_seconds)

    async def task(self, task_id: str) -> Task:
        return self.catalog.require(task_id)

    async def anonymous_task(self, task_id: str) -> Task:
        return self.catalog.require_anonymous(task_id)

    def verified(
        self, check: Callable[[Verifier, str], Awaitable[str]], token: str
    ) -> Awaitable[str]:
        """What one of the verifier's methods makes of a token."""
        return check(self.verifier, token)

    def steps(self) -> Sequence[Callable[[], object]]:
        return (
            self.refresh_keys,
            self.watch_cap,
            self.intake.anonymous.watch_floods,
            self._batcher.cut_batches,
            self.oprf_keys.erase_closed,  # Before the selector has the batch.
            self._cover.remember_cover,
            self._totals.hand_on_totals,
            self._outbox.deliver,
            self._eraser.erase,
            self.sync,
        )

    def gauges(self) -> dict[str, float]:
        keys = self._key_set.gauges() if self._key_set else {}
        return self._outbox.gauges() | {
            **keys,
            **self.intake.disk.gauges(),
            **self.intake.anonymous.gauges(),
            "enrolled_in_window": self.enrolment.total,
            "reports_waiting": self.store.value("SELECT sum(reports) FROM waiting") or 0,
            "check_in_totals_waiting": self._totals.waiting,
            "oprf_keys": len(self.oprf_keys),
            "epsilon_spent": self.intake.budget.spent,
            "cap_reached": self.intake.budget.capped,
            "clock_behind_windows": self.intake.windows.open(self.catalog.first) - self.window,
        }

    def refresh_keys(self) -> None:
        if keys := self._key_set:
            keys.refresh_if_due()

    def watch_cap(self) -> None:
        """Say when collection stops: once in the log, and in the database for `status`."""
        if (stopped := any(map(self.intake.stopped, self.catalog.configured))) == self._stopped:
            return
        self.own.remember("stopped", stopped)
        self._stopped = stopped
        if stopped:
            log.warning(
                "shuffler: collection has stopped, since ε %.6g is spent and more would pass "
                "epsilon_cap, %g; raise it and reload to go on",
                *(self.intake.budget.spent, self.config.epsilon_cap),
            )

    def sync(self) -> None:
        """Tell the analyzer what has been spent, and take the successor tasks that it proposes."""
        if self.clock() < self._next_sync:
            return
        shortest = min(task.window_seconds for task in self.catalog.configured)
        self._next_sync = self.clock() + min(_SYNC_SECONDS, shortest / 4)
        spending = {
            "epsilon_cap": self.config.epsilon_cap,
            "cap_reached": self.intake.budget.capped,
            "windows": self.recall("windows") or 0,
            "local_epsilon": self.recall("local") or 0,
            "spent": self.recall("spent") or 0,
            "delivered": self.intake.windows.delivered(),
            "open_enrolment": enrolment.limits(self.config) if self.verifier.enrols else None,
        }
        answer = self._analyzer.call("POST", "/v1/sync", json=spending, timeout=10)
        if answer.status != 200:
            self.events["sync_failed"] += 1
            return
        self.intake.budget.make_up(answer.json.get("spent_and_lost"))
        for document in answer.json.get("successors", []):
            try:
                task = FrequencyTask.from_json(document)
                if task.id not in self.catalog.known:
                    self._check_shuffling(task)
                    # Starting with a window keeps its clients together, on one task.
                    self.catalog.add_successor(task, self.intake.windows.open(task) + 1)
                    log.info("shuffler: task %.12s takes over from the next window", task.id)
            except TaskError:
                self.events["successor_refused"] += 1

    def _check_shuffling(self, task: FrequencyTask) -> None:
        # Clients check the local ε. The central one rests on the shuffler anyway.
        for trusted in self.catalog.configured:
            if may_succeed(trusted, task):
                assert isinstance(trusted, FrequencyTask)
                if not keeps(trusted, task):
                    raise TaskError("a successor must gain no less from shuffling")
