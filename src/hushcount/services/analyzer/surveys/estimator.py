"""Estimating a survey's metrics over some batches, from just the cells that each one needs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from hushcount.bulk.columns import distinct
from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Event, Metric, Number
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import History
from hushcount.services.analyzer.core.readers import check_wanted
from hushcount.services.analyzer.core.screening import fewest, screen_metric, too_few
from hushcount.services.analyzer.surveys.kept import key_of
from hushcount.services.analyzer.surveys.sums import Sums, Total
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.survey.estimate.cohorts import cohort_errors, steady_clients
from hushcount.survey.estimate.estimation import groups_by_size, metric_results, require_text
from hushcount.survey.estimate.results import Entry
from hushcount.survey.shares.layouts import layout_of
from hushcount.survey.shares.lookups import collides, leaders
from hushcount.survey.shares.marginals import Version
from hushcount.survey.shares.stacks import labels_of
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.types.number import same_unit
from hushcount.tracking.tracker import MAX_CANDIDATES

Groups = Mapping[str, Collection[str] | None]
"""By metric, the names of the only groups to work out. Any other metric has all of its own."""

_ALL: Groups = {}
_WITH_UNITS = Number, Event
_PLAIN_CELLS, _HASHED_CELLS = 2**21, 2**22
"""About the most that are in memory at once, over all versions."""


class Items(NamedTuple):
    """What to look up in a text metric, each item under what is left of it once it is cut."""

    certain: Mapping[str, str]
    candidates: Mapping[str, str] = {}
    """Of these, only the `most` commonest are estimated in full."""
    most: int = 0
    wanted: bool = True
    """False if the candidates are there only to have their collisions taken out."""


class Estimator:
    """`known` are all the survey's versions, and `tasks` those with a batch here: newest first."""

    def __init__(self, sums: Sums, known: Sequence[SurveyTask], history: History) -> None:
        self._known, self.history, self._kept = known, history, sums.kept
        own = history.by_task()
        self._totals = [Total(sums, task, own[task.id]) for task in known if task.id in own]
        self.tasks = [total.task for total in self._totals]
        self._errors: list[float] = []
        self._by_size: dict[object, list[str]] = {}
        self._steady: dict[tuple[tuple[str, int], ...], int] = {}

    def results(
        self, names: Sequence[str], items: Mapping[str, Items], shrunk: bool, groups: Groups = _ALL
    ) -> list[Entry]:
        def terms(name: str) -> tuple[Items, bool, list[str] | None]:
            own = groups.get(name)
            return items.get(name, Items({})), shrunk, None if own is None else sorted(own)

        sources = key_of([x.id for x in self._known], [x.sources() for x in self._totals])
        keys = {name: key_of(sources, name, terms(name)) for name in names}
        found = {name: kept for name in names if (kept := self._kept.get(keys[name]))}
        for some in self._in_lots([name for name in names if name not in found]):
            versions = self._versions(some) if some else []
            for name in some:
                check_wanted()
                found[name] = self._shown(name, versions, *terms(name))
                self._kept.put(keys[name], found[name])
        return [found[name] for name in names]

    def largest_groups(self, name: str, count: int) -> list[str] | None:
        """Largest first. None if the metric has no more groups than that."""
        if len(self.group_names(name)) <= count:
            return None
        if not any(name in task.by_name for task in self.tasks):
            return self.group_names(name)[:count]
        # Metrics with one `by` share its sizes, but with `reset` each has its own.
        held = [(task.id, task.by_name[name]) for task in self.tasks if name in task.by_name]
        key = tuple((id, x.by, x.reset and name, x.type, _unit(x)) for id, x in held)
        if key not in self._by_size:
            least = fewest(task for task in self.tasks if name in task.by_name)
            self._by_size[key] = groups_by_size(name, self._versions([name]), least)
        return self._by_size[key][:count]

    def group_names(self, name: str) -> list[str]:
        if not (by := self.metric(name).by):
            return []
        tasks = [x for x in self.tasks if name in x.by_name] or [self._defining(name)]
        lists = {layout_of(x).form(name): x.by_name[by] for x in tasks if x.by_name[name].by == by}
        return list(dict.fromkeys(x.text for each in lists.values() for x in labels_of(each)))

    def metric(self, name: str) -> Metric:
        return self._defining(name).by_name[name]

    def _defining(self, name: str) -> SurveyTask:
        """The version that says what a metric is here."""
        return next(task for task in (*self.tasks, *self._known) if name in task.by_name)

    def _shown(
        self,
        name: str,
        versions: Sequence[Version],
        items: Items,
        shrunk: bool,
        groups: Collection[str] | None,
    ) -> Entry:
        """Too few reports give the figures of an empty sketch, whose order says nothing either."""

        def estimate(sources: Sequence[Version]) -> Entry:
            searched = items.wanted or collides(sources, name)
            found = leaders(sources, name, items.candidates, items.most) if searched else {}
            listed = {**found, **items.certain}
            return metric_results(name, sources, listed, shrunk, groups, self._clients)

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

    def _clients(self, sketches: tuple[SurveySketch, ...]) -> int:
        """Most metrics are in the same versions, whose windows are then gone through once."""
        if (key := tuple((x.task.id, x.reports) for x in sketches)) not in self._steady:
            self._steady[key] = steady_clients(sketches)
        return self._steady[key]

    def _in_lots(self, names: Sequence[str]) -> Iterator[Sequence[str]]:
        layouts, start, cells = list(map(layout_of, self.tasks)), 0, 0
        if sum(layout.plain_cells for layout in layouts) > _PLAIN_CELLS:
            for at, name in enumerate(names):
                cells += sum(b - a for layout in layouts for a, b in layout.spans([name]))
                if cells > _PLAIN_CELLS:
                    yield names[start : at + 1]
                    start, cells = at + 1, 0
        yield names[start:]

    def _versions(self, names: Sequence[str]) -> list[Version]:
        """A text's table is read when it is wanted, since it alone can take megabytes."""
        sketches = [total.read(layout_of(total.task).spans(names)) for total in self._totals]
        self._errors = self._errors or cohort_errors(sketches)
        largest = max((layout_of(task).largest for task in self.tasks), default=1)
        read = lru_cache(max(1, _HASHED_CELLS // largest))(_table)
        return list(map(Version, sketches, self._errors, (partial(read, x) for x in self._totals)))


def _table(total: Total, number: int) -> Any:
    check_wanted()
    return total.cells(*layout_of(total.task).starts[number : number + 2])


def _unit(metric: Metric) -> str | None:
    return metric.unit if isinstance(metric, _WITH_UNITS) else None


def asking(tasks: Sequence[SurveyTask], metric: Entry) -> list[SurveyTask]:
    """The versions that have a metric of this name and type, and in no other unit."""

    def is_alike(own: Metric) -> bool:
        return own.type == metric["type"] and same_unit(metric.get("unit"), _unit(own))

    name = metric["name"]
    return [x for x in tasks if (own := x.by_name.get(name)) and is_alike(own)]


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
