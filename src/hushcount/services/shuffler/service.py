"""The shuffler's parts, and its dealings with the analyzer."""

from collections.abc import Callable, Sequence

from hushcount.errors import TaskError
from hushcount.protocol.task import FrequencyTask
from hushcount.services.config import ShufflerConfig
from hushcount.services.outbox import Outbox, Peer
from hushcount.services.service import Service, log
from hushcount.services.shuffler.batching import Batcher
from hushcount.services.shuffler.intake import Intake
from hushcount.services.shuffler.tokens import Verifier

_SYNC_SECONDS = 60


class ShufflerService(Service[ShufflerConfig]):
    role = "shuffler"

    def _open(self) -> None:
        config = self.config
        self.verifier = Verifier(config)
        self.intake = Intake(self)
        self._analyzer = Peer(self, "analyzer", config.analyzer_url, config.analyzer_token_file)
        peers = {"frequency": self._analyzer}
        if config.selector_url and config.selector_token_file:
            peers["discovery"] = Peer(
                self, "selector", config.selector_url, config.selector_token_file
            )
        elif any(task.kind == "discovery" for task in self.catalog.configured):
            raise config.needs("selector_url and selector_token_file, for its discovery task")
        self._outbox = Outbox(self, "batches", peers)
        self._batcher = Batcher(self, self._outbox)
        self._next_sync = 0.0

    def steps(self) -> Sequence[Callable[[], object]]:
        return self._batcher.cut_batches, self._outbox.deliver, self._batcher.erase, self.sync

    def gauges(self) -> dict[str, float]:
        return self._outbox.gauges() | {
            "reports_waiting": self.db.value("SELECT total(reports) FROM waiting"),
            "epsilon_spent": self.intake.spent,
            "cap_reached": self.intake.capped,
        }

    def sync(self) -> None:
        """Tell the analyzer how the cap stands, and take the successor tasks that it proposes."""
        if self.clock() < self._next_sync:
            return
        self._next_sync = self.clock() + min(_SYNC_SECONDS, self.catalog.window_seconds / 4)
        cap = {"epsilon_cap": self.config.epsilon_cap, "cap_reached": self.intake.capped}
        answer = self._analyzer.call("POST", "/v1/sync", json=cap, timeout=10)
        if answer.status != 200:
            self.events["sync_failed"] += 1
            return
        for document in answer.json.get("successors", []):
            try:
                task = FrequencyTask.from_json(document)
                if task.id not in self.catalog.known:
                    # Starting with a window keeps its clients together, on one task.
                    self.catalog.add_successor(task, self.intake.window + 1)
                    log.info("shuffler: task %.12s takes over from the next window", task.id)
            except TaskError:
                self.events["successor_refused"] += 1
