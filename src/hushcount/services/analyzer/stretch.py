"""Estimating a survey's metrics over some batches, from just the cells that each one needs."""

from collections.abc import Mapping, Sequence

from hushcount.device.protocol.metrics import Text
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.history import History
from hushcount.services.analyzer.sums import Sums
from hushcount.survey.cohorts import cohort_errors
from hushcount.survey.marginals import Version
from hushcount.survey.metric_results import metric_results
from hushcount.survey.results import Entry
from hushcount.survey.sketch import SurveySketch

Lookups = Mapping[str, Mapping[str, str]]
"""By text metric, the items to look up, each under what is left of it once it is cut."""


class Stretch:
    """`known` are all the survey's versions, and `tasks` those with a batch here: newest first."""

    def __init__(self, sums: Sums, known: Sequence[SurveyTask], history: History) -> None:
        self._sums, self._known, self.history = sums, known, history
        self._batches = {
            task.id: its
            for task in known
            if (its := [batch for batch in history.batches if batch.task == task.id])
        }
        self.tasks = [task for task in known if task.id in self._batches]

    def results(self, names: Sequence[str], items: Lookups, shrunk: bool) -> list[Entry]:
        """Each text metric is read apart, since its table alone can take megabytes."""
        texts = [name for name in names if isinstance(self.defining(name)._by_name[name], Text)]
        found = {}
        for some in [name for name in names if name not in texts], *([name] for name in texts):
            versions = self._versions(some) if some else []
            for name in some:
                held = any(name in version.task._by_name for version in versions)
                sources = versions if held else [Version(SurveySketch(self.defining(name)), 0)]
                found[name] = metric_results(name, sources, items.get(name, {}), shrunk)
        return [found[name] for name in names]

    def defining(self, name: str) -> SurveyTask:
        """The version that says what a metric is here."""
        return next(task for task in (*self.tasks, *self._known) if name in task._by_name)

    def _versions(self, names: Sequence[str]) -> list[Version]:
        sketches = [
            self._sums.total(task, self._batches[task.id], _cells_of(task, names))
            for task in self.tasks
        ]
        return list(map(Version, sketches, cohort_errors(sketches)))


def _cells_of(task: SurveyTask, names: Sequence[str]) -> list[tuple[int, int]]:
    """Where the questions about these metrics, and about their `by`, lie in a sketch."""
    asked = {name for name in names if name in task._by_name}
    needed = asked | {task._by_name[name].by for name in asked}
    stretches: list[tuple[int, int]] = []
    end = 0
    for question in task.questions:
        start, end = end, end + question.rows * question.buckets
        metrics = [part.metric for part in task._parts_in(question)]
        if isinstance(metrics[0], Text):
            wanted = metrics[0].name in asked
        else:
            wanted = any(metric.name in needed for metric in metrics)
        if wanted and stretches and stretches[-1][1] == start:
            stretches[-1] = stretches[-1][0], end
        elif wanted:
            stretches.append((start, end))
    return stretches
