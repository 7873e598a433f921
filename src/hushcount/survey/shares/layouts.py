"""Where a survey's sketch holds each table. This depends on the task alone, so it is kept."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import SurveyTask
from hushcount.frequency.sketch import Sketch
from hushcount.privacy.cover import cover_for
from hushcount.survey.groups import lent_parts

_ONLY_WORDS = "description", "column"
_KEPT = 256
_NEAR = 2048
"""Reading this many cells that are not needed costs less than skipping them."""


class Table(NamedTuple):
    """Some parts, each as its metric's name and its number there. The last gives the columns."""

    parts: tuple[tuple[str, int], ...]
    given_by: str | None = None
    """A metric with `reset`, if the table is of the groups that came with its values."""


class Source(NamedTuple):
    """A question that holds a table."""

    number: int
    shape: tuple[tuple[int, ...], tuple[int, ...]]
    """The cells of each of the question's parts, and which of those parts are the table's."""


class Layout:
    def __init__(self, task: SurveyTask) -> None:
        self._task = task
        self._first = {x.metric.name: at for at, x in enumerate(task.parts) if not x.number}
        self._holders = defaultdict(list)
        for number, question in enumerate(task.questions):
            for part in question.parts:
                self._holders[part].append(number)
        sizes = [question.rows * question.buckets for question in task.questions]
        firsts = (task.parts[question.parts[0]].metric for question in task.questions)
        self.hashed = {number for number, metric in enumerate(firsts) if metric.hashed}
        self.plain_cells = sum(sizes) - sum(sizes[number] for number in self.hashed)
        self.largest = max(sizes)
        self.starts = list(itertools.accumulate(sizes, initial=0))
        """Where each question's cells begin, and then where the last one's end."""
        weights = sum(question.weight for question in task.questions)
        self.chances = [question.weight / weights for question in task.questions]
        self.mechanisms = [(x.subset_size, x.p, x.q) for x in task.questions]
        self._sources: dict[Table, list[Source]] = {}
        self._forms: dict[str, Hashable] = {}
        self._needs: dict[str, set[int]] = {}
        self._lent: dict[str, bool] = {}
        self._blanks: dict[int, Sketch] = {}

    @cached_property
    def cover_shares(self) -> list[float]:
        cover = cover_for(self._task)
        assert cover
        return cover.shares

    def form(self, name: str) -> Hashable:
        """Equal in two versions if they define a metric, and its `by`, alike."""
        if name not in self._forms:
            metric = self._task.by_name[name]
            by = _terms(self._task.by_name[metric.by]) if metric.by else None
            self._forms[name] = _terms(metric), by
        return self._forms[name]

    def questions(self, name: str) -> list[int]:
        """The numbers of the questions that hold a metric's first part."""
        return self._holders[self._first[name]]

    def spans(self, names: Iterable[str]) -> list[tuple[int, int]]:
        """The starts and ends of the cells that these metrics need, but for hashed questions."""
        numbers = set[int]().union(*(self._needed(x) for x in names if x in self._first))
        spans: list[tuple[int, int]] = []
        for number in sorted(numbers):
            start, end = self.starts[number : number + 2]
            if spans and start - spans[-1][1] <= _NEAR:
                start = spans.pop()[0]
            spans.append((start, end))
        return spans

    def blank(self, number: int) -> Sketch:
        """A question's sketch with no cells, to be copied."""
        if number not in self._blanks:
            sketch = Sketch(self._task.as_frequency(self._task.questions[number]))
            sketch.cells = np.zeros(0)
            self._blanks[number] = sketch
        return self._blanks[number]

    def is_lent(self, name: str) -> bool:
        """Whether a metric is asked only as the group of one with `reset`."""
        if name not in self._lent:
            hashed = self._task.by_name[name].hashed
            self._lent[name] = not hashed and not self._own_questions([self._first[name]])
        return self._lent[name]

    def sources(self, table: Table) -> list[Source]:
        if table not in self._sources:
            parts = [self._first[name] + at for name, at in table.parts]
            if table.given_by is None:
                numbers = self._own_questions(parts) or self._holders[parts[-1]]
            else:
                first, giver = self._first[table.given_by], self._task.by_name[table.given_by]
                numbers = sorted({x for at in giver.measured for x in self._holders[first + at]})
            self._sources[table] = [self._source(x, parts) for x in self._holding(numbers, parts)]
        return self._sources[table]

    def _needed(self, name: str) -> set[int]:
        if name not in self._needs:
            metric, first = self._task.by_name[name], self._first[name]
            numbers = {x for at in range(len(metric.sizes)) for x in self._holders[first + at]}
            numbers.update(self.questions(metric.by) if metric.by else ())
            self._needs[name] = numbers - self.hashed
        return self._needs[name]

    def _source(self, number: int, parts: list[int]) -> Source:
        held = self._task.questions[number].parts
        cells = tuple(self._task.parts[at].cells for at in held)
        return Source(number, (cells, tuple(map(held.index, parts))))

    def _own_questions(self, parts: list[int]) -> list[int]:
        """Those that hold these parts, the last of them with its metric's own value."""
        task = self._task
        return [
            number
            for number in self._holding(self._holders[parts[-1]], parts)
            if len(held := task.questions[number].parts) == 1
            or parts[-1] not in lent_parts(task.parts, held)
        ]

    def _holding(self, numbers: Iterable[int], parts: list[int]) -> list[int]:
        questions = self._task.questions
        return [x for x in numbers if parts[0] in questions[x].parts and x not in self.hashed]


_layouts: dict[str, Layout] = {}


def layout_of(task: SurveyTask) -> Layout:
    if not (layout := _layouts.get(task.id)):
        if len(_layouts) >= _KEPT:
            _layouts.clear()
        layout = _layouts[task.id] = Layout(task)
    return layout


def _terms(metric: Metric) -> Hashable:
    return metric.type, *(getattr(metric, key) for key in metric.FIELDS if key not in _ONLY_WORDS)
