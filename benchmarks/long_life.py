"""An analyzer's folder after a long life, made from drawn counts with nothing sealed."""

import secrets
import sqlite3
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hushcount as hc
from hushcount.device.protocol.check_in import OLDER, CheckIn, month_at, week_at
from hushcount.device.protocol.survey import Question
from hushcount.frequency.buckets import codes_of, hash_buckets
from hushcount.operations import init
from hushcount.privacy.cover import cover_for
from hushcount.services.roles import open_role
from hushcount.survey.users import keys_of

CLIENTS, ITEMS = 20_000, 200
LIVE_RELEASES, LIVE_VERSIONS = 10, 8
DAYS_A_RELEASE = 730 / 120
"""Every second release has a new version of the survey."""
COUNTS = {"boolean": 30, "choice": 25, "number": 20, "set": 10, "event": 10, "text": 5}


def metrics_file(version: int) -> str:
    """Each version gives one more metric another value or edge. A fifth of them have a `by`."""
    lines = [f'name = "app"\nclients = {CLIENTS}\nepsilon = 4']
    changeable = [
        f"{kind}{at}"
        for at in reversed(range(25))
        for kind in ("choice", "number", "set", "event")
        if at < COUNTS[kind]
    ]
    for kind, count in COUNTS.items():
        for at in range(count):
            changed = f"{kind}{at}" in changeable[:version]
            values = f"values = {list('abcdefg'[: 6 + changed])}"
            edges = f'unit = "ms"\nedges = {[0, 100, 200, 400, 800, 1600, 3200][: 6 + changed]}'
            keys = {
                "boolean": "",
                "choice": values,
                "number": edges,
                "set": f"{values}\nmax = 2",
                "event": f"{values}\n{edges}",
                "text": "discover = true",
            }
            by = '\nby = "choice0"' * (at % 5 == 4)
            lines.append(f'[metrics.{kind}{at}]\ntype = "{kind}"\n{keys[kind]}{by}')
    return "\n".join(lines)


class Batches:
    """Draws one version's sketches. Each bucket of an answer is drawn apart from the others."""

    def __init__(self, task: hc.SurveyTask) -> None:
        self.task, cover = task, cover_for(task)
        assert cover
        weights = np.array([question.weight for question in task.questions])
        self._cover, self._chances = cover, weights / weights.sum()
        self._sizes = np.array([question.subset_size for question in task.questions])
        tables = [self._table(question) for question in task.questions]
        # Question j's cells share out the stretch from j to j + 1.
        self._real = np.concatenate([x / x.sum() for x in tables]).cumsum()
        self._even = np.concatenate([np.full(x.size, 1 / x.size) for x in tables]).cumsum()

    def draw(self, reports: int, random: np.random.Generator) -> hc.SurveySketch:
        sketch = hc.SurveySketch(self.task)
        cover = int(random.binomial(self._cover.trials, float(self._cover.chance)))
        sketch.count_in(reports, cover)
        for count, chances, ends in (
            (reports, self._chances, self._real),
            (cover, self._cover.shares, self._even),
        ):
            buckets = random.multinomial(count, chances) * self._sizes
            places = np.repeat(np.arange(len(buckets)), buckets)
            places = places + random.uniform(1e-8, 1 - 1e-8, len(places))
            np.add.at(sketch.cells, np.searchsorted(ends, places), np.uint32(1))
        return sketch

    def _table(self, question: Question) -> NDArray[np.float64]:
        parts = self.task.parts_in(question)
        metric, truth = parts[0].metric, np.ones(1)
        for part in parts[metric.hashed :]:
            truth = np.outer(truth, _falling(part.cells)).ravel()
        if metric.hashed:
            names = [metric.item(f"item {x}", at) for at in range(len(truth)) for x in range(ITEMS)]
            codes = codes_of(self.task.as_frequency(question), names)
            rows = hash_buckets(codes, np.arange(question.rows)[:, None], question.buckets)
            shares = np.outer(truth, _falling(ITEMS)).ravel()
            truth = np.concatenate([np.bincount(x, shares, question.buckets) for x in rows])
        return question.q + (question.p - question.q) * truth


def _falling(count: int) -> NDArray[np.float64]:
    shares = np.arange(1.0, count + 1) ** -1.5
    return shares / shares.sum()


def build(home: Path, days: int) -> None:
    """Make the deployment `home`/deployment, whose last results are of yesterday."""
    folder, tasks = home / "deployment", []
    for version in range(int((days - 1) / DAYS_A_RELEASE) // 2 + 1):
        (home / "metrics.toml").write_text(metrics_file(version))
        plan = hc.plan_survey(home / "metrics.toml")
        if not tasks:
            init.create(folder, lambda a, s, x=plan: hc.survey_task(x, analyzer=a, selector=s))
        keys = {x: hc.PublicKey.load(folder / x / f"{x}.pub") for x in ("analyzer", "selector")}
        tasks.append(hc.survey_task(plan, previous=tasks[-1] if tasks else None, **keys))
        tasks[-1].save(folder / "analyzer" / f"version-{version}.json")
    config = folder / "analyzer/config.toml"
    lines = [x for x in config.read_text().splitlines() if not x.startswith("tasks =")]
    listed = [f"version-{version}.json" for version in range(len(tasks))]
    config.write_text("\n".join([f"tasks = {listed}", *lines, ""]))
    with open_role(folder, "analyzer").service as analyzer:
        _fill(analyzer, tasks, days)
        settle(analyzer)


def settle(analyzer: Any) -> None:
    """Rounds of the background work on the sums, until none is left."""
    if not any(analyzer.surveys.warm() for _ in range(10_000)):
        raise RuntimeError("the sums are never up to date")


def _fill(analyzer: Any, tasks: list[hc.SurveyTask], days: int) -> None:
    random, drawn = np.random.default_rng(0), dict[int, Batches]()
    with analyzer.db.transaction() as sql:
        for day, window in enumerate(range(analyzer.window - days, analyzer.window)):
            newest = int(day / DAYS_A_RELEASE)
            live = range(newest, max(newest - LIVE_RELEASES, -1), -1)
            shares = 0.7 ** np.arange(len(live))
            users = random.multinomial(CLIENTS, shares / shares.sum()).tolist()
            batches = [(x // 2, f"1.{x}.0", n) for x, n in zip(live, users, strict=True)]
            # Those who have just updated, or who run a release too rare for a batch of its own.
            versions = range(newest // 2, max(newest // 2 - LIVE_VERSIONS, -1), -1)
            batches += [(x, None, 600 >> age) for age, x in enumerate(versions)]
            drawn = {x: drawn.get(x) or Batches(tasks[x]) for x in versions}
            for version, release, reports in batches:
                sketch = drawn[version].draw(reports, random)
                sketch.note_windows((window, window), reports)
                sketch.save(analyzer.sketches / (id := secrets.token_hex(32)))
                _publish(sql, id, sketch, window, release)
            _check_in(sql, tasks[0], window, batches)
        finder = tasks[-1].discovery
        assert finder
        start, end = (finder.calendar.window_at(analyzer.clock() - x * 86_400) for x in (days, 0))
        found = [
            (f"item {at}", finder.name, month, metric)
            for month in range(start, end)
            for metric in finder.metrics
            for at in range(ITEMS)
        ]
        sql.executemany("INSERT INTO discovered VALUES (?, ?, ?, ?)", found)


def _publish(
    sql: sqlite3.Connection, id: str, sketch: hc.SurveySketch, window: int, release: str | None
) -> None:
    task, reports, cover = sketch.task, sketch.reports, sketch.cover
    sql.execute(
        "INSERT INTO inbox (id, task, checksum, records, first_window, last_window, received, "
        "state, valid, senders, cover, release) VALUES (?, ?, '', ?, ?, ?, ?, 'done', ?, ?, ?, ?)",
        (
            *(id, task.id, reports + cover, window, window, task.calendar.start_of(window + 1)),
            *(reports, reports, cover, release),
        ),
    )
    entry = id, task.name, window, window, reports, task.epsilon, task.epsilon, 0
    sql.execute("INSERT INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry)


def _check_in(
    sql: sqlite3.Connection, task: hc.SurveyTask, window: int, batches: list[Any]
) -> None:
    now, before = task.calendar.start_of(window), task.calendar.start_of(window - 1)
    totals, newest = Counter[str](), batches[0][1]

    def add(count: int, *check_in: Any) -> None:
        totals.update(dict.fromkeys(keys_of(CheckIn(*check_in), now), count))

    add(200, newest, True, True, 0)
    for age in range(1, OLDER + 1):
        add(150 // (age + 1) * (5 if week_at(now) != week_at(before) else 1), newest, 0, 0, age)
    for _, release, reports in batches:
        add(reports, release or newest, False, month_at(now) != month_at(before), None)
    rows = [(task.name, window, key, count) for key, count in totals.items() if count]
    sql.executemany("INSERT INTO check_ins VALUES (?, ?, ?, ?)", rows)
