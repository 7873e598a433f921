"""The analyzer's parts, and the order of their background work."""

import gc
from collections.abc import Callable, Sequence

from hushcount.device.protocol.task import Task
from hushcount.services.analyzer.core.ranges import EVER
from hushcount.services.analyzer.core.readers import Readers
from hushcount.services.analyzer.ingest.counting import Counting
from hushcount.services.analyzer.ingest.retention import Retention
from hushcount.services.analyzer.ledger.totals import Ledger
from hushcount.services.analyzer.surveys.results import SurveyResults
from hushcount.services.analyzer.tasks.results import TaskResults
from hushcount.services.analyzer.tasks.tracking import Tracking, check_feeds
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.inbox import Inbox
from hushcount.services.core.service import Change, Service
from hushcount.services.core.task_routes import ROUTES


class AnalyzerService(Service[AnalyzerConfig]):
    role = "analyzer"

    def _open(self) -> None:
        # An answer makes many small objects, and each full collection costs it a tenth of a second.
        gc.set_threshold(*gc.get_threshold()[:2], 200)
        forms = {kind: route.arrives_as for kind, route in ROUTES.items()}
        self.inbox = Inbox(self, forms, lambda task: task.analyzer_key)
        self.sketches = self.config.data / "sketches"
        """The folder with a sketch for each batch that is kept."""
        self.readers = Readers()
        self.ledger = Ledger(self)
        self.surveys = SurveyResults(self, self.sketches, self.ledger)
        self.tasks = TaskResults(self, self.sketches)
        self.steps_for_pages: Sequence[Callable[[], object]] = ()
        """The dashboard's own work aside, which it sets."""
        self._tracking = Tracking(self, self.tasks)
        self._retention = Retention(self, self.sketches)
        self._counting = Counting(
            self, self.inbox, self.sketches, self.ledger, self._tracking.restart
        )

    def _prepare(self, config: AnalyzerConfig, tasks: Sequence[Task]) -> Change:
        kinds = {task.kind for task in (*tasks, *self.catalog.known.values())}
        if "discovery" in kinds and not config.selector_token_file:
            raise config.needs("selector_token_file, for its discovery task")
        check_feeds(config, tasks)
        change_inbox = self.inbox.prepare(config, tasks)

        def change() -> None:
            change_inbox()
            self._tracking.behind, self._retention.done_for = True, None

        return change

    def steps(self) -> Sequence[Callable[[], object]]:
        return (
            self._counting.count_uploads,
            self._tracking.track,
            self._retention.forget,
            self.inbox.discard_failed,
        )

    def steps_aside(self) -> Sequence[Callable[[], object]]:
        return self.surveys.warm, self.ledger.summary, *self.steps_for_pages

    def gauges(self) -> dict[str, float]:
        newest = self.db.value("SELECT max(received) FROM inbox")
        return self.inbox.gauges() | {"last_upload_timestamp_seconds": newest or 0}

    def successors(self) -> list[Task]:
        """The retuned tasks that the shuffler should publish."""
        newest = {self.catalog.current(task, EVER) for task in self.catalog.configured}
        return [
            task for task in newest if self.config.retune and task not in self.catalog.configured
        ]
