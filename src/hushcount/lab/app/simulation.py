"""A survey over an app's whole life, against a log of its runs."""

import copy
import dataclasses
import datetime
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from hushcount.bulk.parallel import Progress
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ParameterError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.keys import PrivateKey
from hushcount.device.protocol.releases import DEV, release_order
from hushcount.device.protocol.survey import SurveyTask
from hushcount.frequency.tally import merge
from hushcount.lab.app.log import Log, read_log
from hushcount.lab.app.logged import UserWindows
from hushcount.lab.app.releases import find_release
from hushcount.lab.app.replay import Replay, replay
from hushcount.lab.app.servers import batches_of, check_in_totals, sketch_of
from hushcount.lab.app.times import time_of
from hushcount.lab.population import each_run, generator
from hushcount.lab.survey.simulation import LOOKED_UP, SurveyDiscovery
from hushcount.lab.survey.truth import Document, Scores, SurveyTruth, held_by
from hushcount.survey.changes import differences
from hushcount.survey.estimate.estimation import estimate_survey
from hushcount.survey.estimate.results import SurveyEstimates, each_entry, frame_of
from hushcount.survey.plan.planner import plan_survey, survey_task
from hushcount.survey.plan.summary import SurveyPlan
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.survey.users import RELEASE_PREFIX, of_release, share_covered, users_of

if TYPE_CHECKING:
    import pandas as pd

Day = str | datetime.date
_TRUTHS = "true", "logged"
_PLACE = "metric", "group", "kind", "figure", "is_share"


@dataclass(frozen=True)
class AppSimulation:
    """The exact `users`, the last run's `estimates` and `differences`, and figures of all runs.

    `compared` are the two releases behind `differences`, or None. `changed_runs` is how many runs
    marked any of them. `mse` and `coverage` are as in `SurveySimulation`, of the entries' `true`.
    """

    plan: SurveyPlan = field(repr=False)
    estimates: SurveyEstimates = field(repr=False)
    users: Document = field(repr=False)
    differences: list[Document] = field(repr=False)
    compared: tuple[str, str] | None
    runs: int
    changed_runs: int
    mse: float | None
    coverage: float | None
    coverage_by_kind: dict[str, float]
    notes: tuple[str, ...]
    _document: Document = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `simulate app --json` prints. Each estimate has `true` and `logged`."""
        names = "users", "differences", "runs", "changed_runs", "mse", "coverage"
        figures = {name: getattr(self, name) for name in (*names, "coverage_by_kind")}
        a, b = self.compared or (None, None)
        more = {"a": a, "b": b, "epsilon": self.plan.epsilon, "notes": list(self.notes)}
        return copy.deepcopy(self._document | figures | more)

    def to_frame(self) -> "pd.DataFrame":
        """The frame of `estimates`, with the columns `true` and `logged`."""
        return frame_of(self._document)


def simulate_app(
    log: Any,
    metrics: MetricsFile | PathLike,
    *,
    release: str | None = None,
    compare: tuple[str, str] | None = None,
    first: Day | None = None,
    last: Day | None = None,
    epsilon: float | None = None,
    clients: int | None = None,
    runs: int = 1,
    seed: int | None = None,
    progress: Progress | None = None,
) -> AppSimulation:
    """Replay a log through the client's rules, the shuffler's batches and the estimator.

    `log` is a path or a table with a row for each run: `user`, `time`, perhaps `release`, and a
    column for each metric. `release` keeps to one release's own batches, and `compare` names two
    to set side by side, which are otherwise the newest with batches of their own. `first` and
    `last` are the days that the results cover. `epsilon` and `clients` override the file.

    The log is replayed once, and each of the `runs` randomizes the same reports afresh. Nothing is
    encrypted. `progress` counts the log's rows once for the replay, and once for each run.
    """
    repeats, random = each_run(runs), generator(seed)
    plan = plan_survey(metrics, epsilon=epsilon, clients=clients)
    keys = PrivateKey.generate(), PrivateKey.generate()
    task = survey_task(plan, analyzer=keys[0].public, selector=keys[1].public)
    limits = _window(task, first, "first"), _window(task, last, "last")
    if not isinstance(log, Log):
        log = read_log(task.metrics, log)
    known = list(filter(None, log.names))
    release = None if release is None else find_release(release, known)
    compare = None if compare is None else _pair(compare, known)
    limits = _range(task, log, *limits)

    life = _Life(task, log, replay(task, log, random.bytes(32), progress), *limits)
    pair = compare or life.newest_pair()
    views = {each: _View(life, each) for each in dict.fromkeys([release, *(pair or ())])}
    shown, scores, marks, changed_runs = views[release], Scores(), Counter[Any](), 0
    items = _commonest(task, list(views.values()))
    for _ in repeats:
        fresh = dataclasses.replace(task, hash_seed=random.bytes(32))
        sketches = life.sketches(fresh, RandomStream(random.bytes(32)))
        if task.discovery:
            items |= life.discovered(SurveyDiscovery(task.discovery, *keys, False, None), random)
        found = {name: view.estimate(fresh, sketches, items) for name, view in views.items()}
        document = shown.with_truth(found[release])
        scores.add(document)
        sides = [views[each].with_truth(found[each]) for each in pair or ()]
        rows = differences(sides[0]["metrics"], sides[1]["metrics"], [task]) if sides else []
        marks.update(_place(row) for row in rows if row["changed"])
        changed_runs += any(row["changed"] for row in rows)
        if progress:
            progress(log.runs.count)

    if sides:
        _add_truths(rows, sides, task)
    for row in rows:
        row["changed_runs"] = marks[_place(row)]
    for results in document["metrics"]:
        results |= scores.of(name := results["name"])
        if task.by_name[name].discover:
            results["missed"] = shown.truths["true"].metrics[name].missed(LOOKED_UP, items[name])
    users = users_of(task, life.totals, *limits)
    document |= shown.heading() | {
        "log": {"runs": log.runs.count, "users": len(np.unique(log.users))},
        "releases": [views[each].heading() for each in pair or ()],
    }
    notes = *_notes(task, users), *(note for view in views.values() for note in view.notes())
    return AppSimulation(
        plan,
        found[release],
        users if release is None else of_release(users, release),
        rows,
        pair,
        runs,
        changed_runs,
        *(scores.mse, scores.coverage, scores.coverage_by_kind),
        notes,
        document,
    )


class _Life:
    """All that the coins do not change, in the windows from `first` to `last`."""

    def __init__(self, task: SurveyTask, log: Log, played: Replay, first: int, last: int) -> None:
        self.task, self.names, self.played = task, log.names, played
        self.windows = range(first, last + 1)
        self.batches = batches_of(task, played, first, last)
        self.totals = check_in_totals(task, played)
        self.user_windows = UserWindows(log, task.calendar)
        self.reported = held_by(played.answers.clients)
        self.logged = {metric.name: self.user_windows.held(metric) for metric in task.metrics}

    def newest_pair(self) -> tuple[str, str] | None:
        own = {batch.release for batch in self.batches if batch.release} - {DEV}
        newest = sorted(own, key=release_order)[-2:]
        return (newest[0], newest[1]) if len(newest) == 2 else None

    def sketches(self, task: SurveyTask, random: RandomStream) -> dict[str | None, SurveySketch]:
        """By release, the sum of its own batches, and under None that of the rest."""
        return {
            release: sketch_of(
                task,
                self.played.answers.clients,
                (batch for batch in self.batches if batch.release == release),
                random,
            )
            for release in dict.fromkeys(batch.release for batch in self.batches)
        }

    def discovered(
        self, discovery: SurveyDiscovery, random: np.random.Generator
    ) -> dict[str, list[str]]:
        """Each metric's items from all of discovery's windows, as the analyzer looks them up."""
        turns = self.played.discovery
        each = [discovery.run(turns.clients.take(x), random) for x in turns.by_window.values()]
        return {x: sorted({y for found in each for y in found[x]}) for x in discovery.task.metrics}


class _View:
    """One release, or all of them for None."""

    def __init__(self, life: _Life, release: str | None) -> None:
        self._life, self._release = life, release
        self._batches = [x for x in life.batches if release in (None, x.release)]
        reported = np.zeros(life.played.answers.clients.count, bool)
        for batch in self._batches:
            reported[batch.turns] = True
        self.reports = int(reported.sum())
        windows = life.user_windows.windows
        logged = (life.windows.start <= windows) & (windows < life.windows.stop)
        if release is not None:
            logged &= life.user_windows.releases == life.names.index(release)
        truths = SurveyTruth(life.reported, reported), SurveyTruth(life.logged, logged)
        self.truths = dict(zip(_TRUTHS, truths, strict=True))

    def estimate(
        self,
        task: SurveyTask,
        sketches: Mapping[str | None, SurveySketch],
        items: Mapping[str, list[str]],
    ) -> SurveyEstimates:
        own = [x for release, x in sketches.items() if self._release in (None, release)]
        return estimate_survey(merge(SurveySketch(task), *own), items=items)

    def with_truth(self, estimates: SurveyEstimates) -> Document:
        document = estimates.to_dict()
        for key, truth in self.truths.items():
            truth.fill(document, key)
        return document

    def heading(self) -> Document:
        """`covered` is the share of the release's users, window by window, in its own batches."""
        covered = None
        if self._release is not None:
            life, key = self._life, RELEASE_PREFIX + self._release
            users = Counter({x: its[key] for x, its in life.totals.items() if x in life.windows})
            held = Counter({batch.window: len(batch.turns) for batch in self._batches})
            covered = share_covered(users, held)
        return {"release": self._release, "reports": self.reports, "covered": covered}

    def notes(self) -> Iterator[str]:
        if self._release is not None and not self.reports:
            yield (
                f"release {self._release} has no figures, since no window here has the "
                f"{self._life.task.min_batch:,} reports that a batch of its own takes (min_batch)"
            )


def _window(task: SurveyTask, day: Day | None, end: str) -> int | None:
    """A date as the `last` day takes in the whole of that day."""
    if day is None:
        return None
    if np.isnan(when := time_of(day)[0]):
        raise ParameterError(f"the {end} day must be a date like 2026-03-02")
    is_date = not isinstance(day, datetime.datetime) and ":" not in str(day)
    return task.calendar.window_at(when + 86_399 * (is_date and end == "last"))


def _range(task: SurveyTask, log: Log, first: int | None, last: int | None) -> tuple[int, int]:
    times = log.times.min(), log.times.max()
    low, high = map(task.calendar.window_at, times)
    low, high = low if first is None else max(low, first), high if last is None else min(high, last)
    if low > high:
        days = (datetime.datetime.fromtimestamp(x, datetime.UTC).date() for x in times)
        raise ParameterError(
            "the log has no runs from the first day to the last; "
            f"choose days from {' to '.join(map(str, days))}, the earlier first"
        )
    return low, high


def _pair(compare: object, known: Sequence[str]) -> tuple[str, str]:
    if not (isinstance(compare, list | tuple) and len(compare) == 2):
        raise ParameterError('compare takes two releases, as in ("1.9.0", "1.10.0")')
    a, b = (find_release(each, known) for each in compare)
    if a == b:
        raise ParameterError(f"both releases to compare are {a}; name two")
    return a, b


def _commonest(task: SurveyTask, views: Sequence[_View]) -> dict[str, list[str]]:
    """What to look up in each text metric. A device's own items are known only here."""
    texts = (x.name for x in task.metrics if x.hashed)
    found = {
        name: [x for view in views for x in view.truths["true"].metrics[name].commonest(LOOKED_UP)]
        for name in texts
    }
    return {name: list(dict.fromkeys(items)) for name, items in found.items() if items}


def _add_truths(rows: list[Document], sides: Sequence[Document], task: SurveyTask) -> None:
    """Give each difference those of the two sides' `true` and `logged`."""
    a, b = sides
    for key in _TRUTHS:
        exact = differences(_as_estimates(a, key), _as_estimates(b, key), [task])
        for row, its in zip(rows, exact, strict=True):
            row[key] = None if math.isnan(its["difference"]) else its["difference"]


def _as_estimates(document: Document, key: str) -> list[Document]:
    """The metrics with the figures under `key` in place of their estimates, and NaN for none."""
    metrics: list[Document] = copy.deepcopy(document["metrics"])
    for metric in metrics:
        for results in metric, *metric.get("groups", ()):
            for _, entry in each_entry(results):
                figure = math.nan if entry[key] is None else entry[key]
                entry["share" if "share" in entry else "estimate"] = figure
    return metrics


def _place(row: Document) -> tuple[Any, ...]:
    return tuple(row[key] for key in _PLACE)


def _notes(task: SurveyTask, users: Document) -> Iterator[str]:
    active = fmean([x["active"] for x in users["windows"]] or [0])
    if not 2 / 3 * task.clients < active < 3 / 2 * task.clients:
        yield (
            f"the plan is for {task.clients:,} clients in a window, and the log has about "
            f"{active:,.0f}; --clients plans for another number"
        )
