"""The selector's service: batches in, releases out."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.discovery.selection import select
from hushcount.files.records import Spool
from hushcount.files.sealed import Batch, Release
from hushcount.services.config import SelectorConfig
from hushcount.services.core.inbox import Inbox
from hushcount.services.core.outbox import Outbox, Peer
from hushcount.services.core.service import Change, Service
from hushcount.services.core.task_routes import kinds_opened_by


class SelectorService(Service[SelectorConfig]):
    role = "selector"

    def _open(self) -> None:
        kinds = kinds_opened_by(self.role)
        self.inbox = Inbox(self, dict.fromkeys(kinds, Batch), lambda task: task.selector_key)
        self._outbox = Outbox(self, "releases")

    def _prepare(self, config: SelectorConfig, tasks: Sequence[Task]) -> Change:
        change_inbox = self.inbox.prepare(config, tasks)
        analyzer = Peer(self, config, "analyzer", config.analyzer_url, config.analyzer_token_file)

        def change() -> None:
            change_inbox()
            self._outbox.route(dict.fromkeys(kinds_opened_by(self.role), analyzer))

        return change

    def steps(self) -> Sequence[Callable[[], object]]:
        return self.select_batches, self._outbox.deliver, self.inbox.discard_failed

    def gauges(self) -> dict[str, float]:
        return self.inbox.gauges() | self._outbox.gauges()

    def select_batches(self) -> None:
        self.inbox.process(self._select)

    def _select(self, task: DiscoveryTask, batch: Batch) -> None:
        key, workers = self.inbox.key(task), self.inbox.workers
        # The coins follow from the key and the batch, so every try, here or there, draws the same.
        release = self.inbox.on_spark(task, batch, _read_release)
        if release is None:
            release = select(task, batch, key=key, workers=workers, progress=self.check_running)
        with self._outbox.adding([release]) as sql:
            valid = len(batch) - sum(release.rejected.values())
            self.inbox.finish(sql, batch.id, valid, release.rejected)


def _read_release(path: Path, rejected: dict[str, int]) -> Release:
    stored = Release.load(path)
    records = Spool(stored.records.width, stored.records.blocks())
    release = Release(stored.task_id, records, stored.id, stored.windows)
    release.rejected = rejected
    return release
