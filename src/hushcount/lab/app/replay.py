"""Playing a log's runs through the client's own rules, to learn what each turn would report.

A run records its cells and then closes, which takes a turn if one is due. Every upload succeeds.
"""

import itertools
import random
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from hushcount.bulk.parallel import Progress
from hushcount.device.errors import ItemError
from hushcount.device.protocol.check_in import CheckIn
from hushcount.device.protocol.metrics import Event, Metric, Value
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.record.changes import Change, adding, happening, setting
from hushcount.device.record.span import Gathered, Run, Span
from hushcount.device.record.values import Runs, Values, copied
from hushcount.device.report.check_ins import Counted
from hushcount.device.report.schedule import Schedule
from hushcount.lab.app.log import Log
from hushcount.survey.clients import Clients, Column, Integers

_CHUNK = 2**15

_Run = tuple[int, float, str | None, dict[str, Change]]
"""Its user, its time, its release and its calls."""


class Upload(NamedTuple):
    """What the shuffler sees of an answer."""

    time: float
    release: str | None
    check_in: CheckIn


@dataclass(frozen=True)
class Turns:
    """Turn i was taken in `windows[i]`, and gathered row i of `clients`."""

    windows: Integers
    clients: Clients

    @cached_property
    def by_window(self) -> dict[int, Integers]:
        """The turns of each window that has any, earliest window first."""
        order = np.argsort(self.windows, kind="stable")
        windows, starts = np.unique(self.windows[order], return_index=True)
        return dict(zip(windows.tolist(), np.split(order, starts)[1:], strict=True))


class Replay(NamedTuple):
    """Each of the `answers` has its place in `uploads`."""

    answers: Turns
    uploads: list[Upload]
    discovery: Turns


def replay(task: SurveyTask, log: Log, seed: bytes, progress: Progress | None = None) -> Replay:
    """`seed` decides what the devices draw: their phases, and which run or event is reported."""
    below = random.Random(seed).randrange
    texts, discovery = copied(task), task.discovery
    answers, found = _Gathering(task.by_name), _Gathering(texts)
    uploads: list[Upload] = []
    check_ins: dict[CheckIn, CheckIn] = {}  # There are few, and each is kept once.
    for _, its_runs in itertools.groupby(_runs(log, progress), itemgetter(0)):
        values, counted = Values(Span(task.by_name), Span(texts)), Counted()
        answering, finding = Schedule(below(task.every)), Schedule(0)
        for _, now, release, changes in its_runs:
            runs = Runs(Run(release))
            values.own.join(runs.own)
            values.save(runs, changes, below)
            if answering.is_due(task, now):
                gathered, check_in = values.gather(False), counted.check_in(release, now)
                values.end(runs, False)
                answering, counted = answering.after_turn(task, now), counted.after(now)
                answers.add(task.calendar.window_at(now), gathered)
                check_in = check_ins.setdefault(check_in, check_in)
                uploads.append(Upload(now, gathered.release, check_in))
            if discovery and finding.is_due(discovery, now):
                found.add(discovery.calendar.window_at(now), values.gather(True))
                values.end(runs, True)
                finding = finding.after_turn(discovery, now)
    return Replay(answers.turns(), uploads, found.turns())


class _Gathering:
    """Turns as they are taken, kept as columns."""

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self._metrics, self._windows = metrics, array("q")
        self._values = {name: _Coded() for name in metrics}
        self._groups = {name: (x.by, _Coded()) for name, x in metrics.items() if x.by}

    def add(self, window: int, gathered: Gathered) -> None:
        values, groups, _ = gathered
        self._windows.append(window)
        for name, coded in self._values.items():
            coded.add(values.get(name))
        for name, (by, coded) in self._groups.items():
            coded.add(groups.get(name, values.get(by)))

    def turns(self) -> Turns:
        metrics = self._metrics
        columns = {name: coded.column(metrics[name]) for name, coded in self._values.items()}
        groups = {name: coded.column(metrics[by]) for name, (by, coded) in self._groups.items()}
        return Turns(np.array(self._windows), Clients(len(self._windows), columns, groups))


class _Coded:
    def __init__(self) -> None:
        self._codes, self._known = array("i"), dict[Value | None, int]()

    def add(self, value: Value | None) -> None:
        self._codes.append(self._known.setdefault(value, len(self._known)))

    def column(self, metric: Metric) -> Column:
        return Column(metric, np.array(self._codes), list(self._known))


def _runs(log: Log, progress: Progress | None) -> Iterator[_Run]:
    names = list(log.runs.columns)
    for first in range(0, log.runs.count, _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, log.runs.count))
        calls = [_calls(x, rows, name in log.added) for name, x in log.runs.columns.items()]
        yield from zip(
            log.users[rows].tolist(),
            log.times[rows].tolist(),
            map(log.names.__getitem__, log.releases[rows].tolist()),
            (
                {name: call for name, call in zip(names, row, strict=True) if call}
                for row in zip(*calls, strict=True)
            ),
            strict=True,
        )
        if progress:
            progress(len(rows))


def _calls(column: Column, rows: Integers, adds: bool) -> Iterable[Change | None]:
    """What each of these runs did to a metric. An empty cell is no call."""
    values, places = column.distinct(rows)
    calls = [None if value is None else _call(column.metric, value, adds) for value in values]
    return map(calls.__getitem__, places.tolist())


def _call(metric: Metric, value: Any, adds: bool) -> Change | None:
    """A call that a device would refuse changes nothing."""
    try:
        if isinstance(metric, Event):
            # A cell can stand for several events that are alike.
            return happening(metric)._replace(value=value)
        return (adding if adds else setting)(metric, value)
    except ItemError:
        return None
