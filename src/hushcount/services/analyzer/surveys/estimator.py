"""Estimating a survey's metrics over some batches, from just the cells that each one needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hushcount.bulk.columns import distinct
from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.screening import fewest, screen_metric, too_few
from hushcount.services.analyzer.surveys.sums import Sums, Total
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.survey.estimate.cohorts import cohort_errors
from hushcount.survey.estimate.estimation import metric_results, require_text
from hushcount.survey.estimate.results import Entry
from hushcount.survey.shares.lookups import leaders
from hushcount.survey.shares.marginals import Version
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.types.number import same_unit
from hushcount.tracking.tracker import MAX_CANDIDATES


class Items(NamedTuple):
    """What to look up in a text metric, each item under what is left of it once it is cut."""

    certain: Mapping[str, str]
    candidates: Mapping[str, str] = {}
    """Of these, only the `most` commonest are estimated in full."""
    most: int = 0


class Estimator:
    """`known` are all the survey's versions, and `tasks` those with a batch here: newest first."""

    def __init__(self, sums: Sums, known: Sequence[SurveyTask], history: History) -> None:
        self._known, self.history = known, history
        own = history.by_task()
        self._totals = [Total(sums, task, own[task.id]) for task in known if task.id in own]
        self.tasks = [total.task for total in self._totals]

    def results(
        self, names: Sequence[str], items: Mapping[str, Items], shrunk: bool
    ) -> list[Entry]:
        """Each text metric is read apart, since its table alone can take megabytes."""
        texts = [name for name in names if self.metric(name).hashed]
        found = {}
        for some in [name for name in names if name not in texts], *([name] for name in texts):
            versions = self._versions(some) if some else []
            for name in some:
                found[name] = self._shown(name, versions, items.get(name, Items({})), shrunk)
        return [found[name] for name in names]

    def metric(self, name: str) -> Metric:
        return self._defining(name).by_name[name]

    def _defining(self, name: str) -> SurveyTask:
        """The version that says what a metric is here."""
        return next(task for task in (*self.tasks, *self._known) if name in task.by_name)

    def _shown(self, name: str, versions: Sequence[Version], items: Items, shrunk: bool) -> Entry:
        """Too few reports give the figures of an empty sketch, whose order says nothing either."""

        def estimate(sources: Sequence[Version]) -> Entry:
            listed = {**leaders(sources, name, items.candidates, items.most), **items.certain}
            return metric_results(name, sources, listed, shrunk)

        def blank() -> Entry:
            return estimate([Version(SurveySketch(self._defining(name)), 0)])

        if not any(name in version.task.by_name for version in versions):
            return blank()
        found = estimate(versions)
        least = fewest(asking(self.tasks, found))
        if notes := too_few(found["reports"], least):
            counts = {key: found[key] for key in ("reports", "answers")}
            return blank() | counts | {"too_few": True, "notes": notes}
        screen_metric(found, self.metric(name), least)
        return found

    def _versions(self, names: Sequence[str]) -> list[Version]:
        sketches = [total.read(_cells_of(total.task, names)) for total in self._totals]
        return list(map(Version, sketches, cohort_errors(sketches)))


def asking(tasks: Sequence[SurveyTask], metric: Entry) -> list[SurveyTask]:
    """The versions that have a metric of this name and type, and in no other unit."""

    def is_alike(own: Metric) -> bool:
        unit = own.unit if isinstance(own, Number | Event) else None
        return own.type == metric["type"] and same_unit(metric.get("unit"), unit)

    name = metric["name"]
    return [x for x in tasks if name in x.by_name and is_alike(x.by_name[name])]


def _cells_of(task: SurveyTask, names: Sequence[str]) -> list[tuple[int, int]]:
    """Where the questions about these metrics, and about their `by`, lie in a sketch."""
    asked = {name for name in names if name in task.by_name}
    needed = asked | {task.by_name[name].by for name in asked}
    spans: list[tuple[int, int]] = []
    end = 0
    for question in task.questions:
        start, end = end, end + question.rows * question.buckets
        metrics = [part.metric for part in task.parts_in(question)]
        if metrics[0].hashed:
            wanted = metrics[0].name in asked
        else:
            wanted = any(metric.name in needed for metric in metrics)
        if wanted and spans and spans[-1][1] == start:
            spans[-1] = spans[-1][0], end
        elif wanted:
            spans.append((start, end))
    return spans


MAX_ASKED = 100
_RUNNERS_UP = 20
"""Items past the top that are estimated too, since removing collisions can change the order."""


class Listing:
    """One text metric's items: those discovered for it, the watched ones, and those asked for."""

    def __init__(
        self,
        service: Service[AnalyzerConfig],
        versions: Sequence[SurveyTask],
        metric: Metric,
        asked: Sequence[str],
    ) -> None:
        def cut(items: Sequence[str]) -> dict[str, str]:
            return {str(metric.read(item)): item for item in distinct(items)}

        finders = sorted({task.discovery.name for task in versions if task.discovery})
        # Discovery's windows are long, so what it finds later is worth looking up earlier too.
        rows = service.db.rows(
            f"SELECT item FROM discovered WHERE name IN ({', '.join('?' * len(finders))}) "
            "AND metric = ? GROUP BY item ORDER BY max(window) DESC, count(*) DESC, item LIMIT ?",
            *(*finders, metric.name, MAX_CANDIDATES),
        )
        self._top, self._found = service.config.top, cut([item for (item,) in rows])
        self._marked = {"watched": cut(service.config.watch), "asked": cut(asked)}
        certain = self._marked["watched"] | self._marked["asked"]
        self.items = Items(certain, self._found, self._top + _RUNNERS_UP)

    def trim(self, results: Entry) -> None:
        """Keep the leaders and then the marked items, in the metric and in each of its groups."""
        ranked = sorted(results["values"], key=lambda entry: -entry["share"])
        leaders = [x["value"] for x in ranked if x["value"] in self._found][: self._top]
        shown = dict.fromkeys([*leaders, *self._marked["watched"], *self._marked["asked"]])
        results["discovered"] = len(self._found)
        for each in results, *results.get("groups", ()):
            entries = {entry["value"]: entry for entry in each["values"]}
            each["values"] = [
                entries[item] | {key: True for key, its in self._marked.items() if item in its}
                for item in shown
            ]

    def of(self, results: Entry) -> Items:
        """Just the items that these results have."""
        known = {**self._found, **self.items.certain}
        return Items({entry["value"]: known[entry["value"]] for entry in results["values"]})


def check_asked(metric: Metric, items: Sequence[str]) -> None:
    if items:
        require_text(metric)
    if len(items) > MAX_ASKED:
        raise ParameterError(f"look up at most {MAX_ASKED} items at a time")
