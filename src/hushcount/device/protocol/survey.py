"""The survey task of protocol 2: many metrics, and the questions of which a client answers one."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

from .. import exact
from ..errors import HushcountError, TaskError
from ..frozen import Frozen, field
from . import mechanism as limits
from . import sealing
from .documents import build, each
from .mechanism import Mechanism, require_integer
from .metrics import MAX_CELLS, TYPES, Metric, Text
from .task import (
    MAX_CLIENTS,
    MAX_METRICS,
    MAX_TASK_BYTES,
    Calendar,
    DiscoveryTask,
    FrequencyTask,
    Task,
)

NUMBER_BYTES = 2
"""A plaintext starts with its question's number."""
MAX_QUESTIONS = 10_000
MAX_TOTAL_WEIGHT = 2**31
MAX_EVERY = 1000
MAX_PERIOD_DAYS = 36_600
YEAR_SECONDS = 365 * 86_400
OPT_OUT, OPT_IN = CONSENTS = "opt-out", "opt-in"

_FIGURE = r"[0-9]{1,7}(\.[0-9]{1,24})?(e-[0-9]{1,2})?"


class Part(NamedTuple):
    """One of a metric's parts. Questions name them by their place in `parts_of`."""

    metric: Metric
    number: int

    @property
    def cells(self) -> int:
        return self.metric.sizes[self.number]


class Question(Mechanism):
    """A randomizer for some parts, drawn with a chance in proportion to `weight`.

    A text metric's part comes first, is followed only by that of its `by`, and is hashed.
    Otherwise each combination of the parts' cells has a bucket, and the first part varies slowest.
    """

    parts: tuple[int, ...]
    weight: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("a question's weight", self.weight, 1, MAX_TOTAL_WEIGHT)
        listed = isinstance(self.parts, tuple) and all(type(x) is int for x in self.parts)
        if not (listed and 0 < len(self.parts) == len(set(self.parts))):
            raise TaskError("a question must list the numbers of its parts, each once")


class Budget(Frozen, kw_only=True):
    """The (ε, δ) that a survey was planned to keep in any stretch of this length, as text."""

    central_epsilon: str
    delta: str
    period_seconds: int

    def __post_init__(self) -> None:
        require_integer("period_seconds", self.period_seconds, 1, MAX_PERIOD_DAYS * 86_400)
        figures = self.central_epsilon, self.delta
        if not all(isinstance(x, str) and re.fullmatch(_FIGURE, x) for x in figures):
            raise TaskError('central_epsilon and delta must be text like "1e-08"')
        try:
            exact.check_delta(float(self.delta))
        except HushcountError as error:
            raise TaskError(str(error)) from None

    @property
    def terms(self) -> dict[str, float]:
        """As plans and results show it."""
        return {
            "central_epsilon": float(self.central_epsilon),
            "delta": float(self.delta),
            "period_seconds": self.period_seconds,
        }


class SurveyTask(Task, kw_only=True):
    """A task that measures many metrics. Each report answers one question, drawn on the device.

    A client takes a turn in one window of `every`. Windows begin `window_offset` seconds after
    a multiple of their length. `clients` and `budget` say what it was planned for; no client
    relies on them. `discovery` is the task that the metrics with `discover` share.

    An `anonymous` survey's uploads carry no token, and neither do its discovery's. With `consent`
    of "opt-in", an install is silent until its user agrees. `independent` states that other
    organisations run the shuffler and the selector.
    """

    kind: ClassVar[str] = "survey"
    _version: ClassVar[int] = 2

    metrics: tuple[Metric, ...] = field(repr=False)
    questions: tuple[Question, ...] = field(repr=False)
    clients: int
    every: int = 1
    window_offset: int = 0
    budget: Budget | None = None
    discovery: DiscoveryTask | None = field(default=None, repr=False)
    anonymous: bool = field(default=False, optional=True)
    consent: str = field(default=OPT_OUT, optional=True)
    independent: bool = field(default=False, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("a survey's reports_per_window", self.reports_per_window, 1, 1)
        require_integer("clients", self.clients, 1, MAX_CLIENTS)
        require_integer("every", self.every, 1, MAX_EVERY)
        require_integer("window_offset", self.window_offset, 0, self.window_seconds - 1)
        if not isinstance(self.budget, Budget | None):
            raise TaskError("budget must be an object or null")
        for key in "anonymous", "independent":
            if not isinstance(getattr(self, key), bool):
                raise TaskError(f"{key} must be true or false")
        if self.consent not in CONSENTS:
            raise TaskError('consent must be "opt-in" or "opt-out"')
        check_metrics(self.metrics)
        self._check_questions()
        self._check_discovery()
        if not self._fits_a_file:
            raise TaskError(f"the metrics make the task pass {MAX_TASK_BYTES:,} bytes")

    @cached_property
    def epsilon(self) -> float:
        """The largest of the questions'. Which one is drawn depends on no value."""
        return exact.log_above(max(question.odds for question in self.questions))

    @cached_property
    def report_bytes(self) -> int:
        return report_bytes_of(self.questions)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.window_seconds, self.window_offset)

    @property
    def family(self) -> tuple[Task, ...]:
        return (self, self.discovery) if self.discovery else (self,)

    @property
    def period_seconds(self) -> int:
        """The time over which its cost is told."""
        return self.budget.period_seconds if self.budget else YEAR_SECONDS

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.metrics)

    @cached_property
    def by_name(self) -> dict[str, Metric]:
        return {metric.name: metric for metric in self.metrics}

    def parts_in(self, question: Question) -> list[Part]:
        return [self.parts[at] for at in question.parts]

    def as_frequency(self, question: Question) -> FrequencyTask:
        """A task with a question's mechanism and hashes, for the code that counts and decodes."""
        return FrequencyTask(
            name=self.name,
            analyzer_key=self.analyzer_key,
            hash_seed=self.hash_seed,
            buckets=question.buckets,
            rows=question.rows,
            subset_size=question.subset_size,
            p_numerator=question.p_numerator,
        )

    def keeps_terms_of(self, trusted: Self) -> bool:
        # No server may change the questions.
        return self.id == trusted.id

    @classmethod
    def read_field(cls, name: str, value: Any) -> Any:
        if name == "metrics":
            return tuple(map(_metric, each(name, value, MAX_METRICS)))
        if name == "questions":
            listed = each(name, value, MAX_QUESTIONS)
            return tuple(build(Question, "a question", x) for x in listed)
        if name == "budget" and value is not None:
            return build(Budget, "the budget", value)
        if name == "discovery" and value is not None:
            return DiscoveryTask.from_document(value)
        return super().read_field(name, value)

    def _check_discovery(self) -> None:
        found = self.discovery
        texts = [x for x in self.metrics if isinstance(x, Text) and x.discover]
        if found is None and not texts:
            return
        if not (
            isinstance(found, DiscoveryTask)
            and texts
            and found.metrics == tuple(text.name for text in texts)
            and found.name != self.name
            and (found.analyzer_key, found.reports_per_window) == (self.analyzer_key, 1)
        ):
            raise TaskError(
                "discovery must be a task of its own, for just the metrics with discover"
            )
        for text in texts:
            fits = text.max_bytes and text.max_bytes <= found.max_item_bytes
            text.require(fits, f"with discover, max_bytes must be at most {found.max_item_bytes:,}")

    def _check_questions(self) -> None:
        questions = self.questions
        if not _is_tuple_of(questions, Question, MAX_QUESTIONS):
            raise TaskError(f"a survey has 1 to {MAX_QUESTIONS:,} questions")
        if sum(question.weight for question in questions) > MAX_TOTAL_WEIGHT:
            raise TaskError(f"the questions' weights must add up to at most {MAX_TOTAL_WEIGHT:,}")
        if sum(question.buckets * question.rows for question in questions) > limits.MAX_CELLS:
            raise TaskError(f"the questions' sketches would pass {limits.MAX_CELLS:,} cells")
        holders: list[set[int]] = [set() for _ in self.parts]
        for number, question in enumerate(questions):
            if not all(0 <= at < len(self.parts) for at in question.parts):
                raise TaskError("a question names a part that no metric has")
            parts = self.parts_in(question)
            _check_shape(question, parts)
            # Hashed together with a text, the cells of its by cannot be told.
            for at in question.parts[:1] if parts[0].metric.hashed else question.parts:
                holders[at].add(number)
        for at, *beside in tables_of(self.metrics):
            if not any(set(beside).issubset(questions[number].parts) for number in holders[at]):
                metric = self.parts[at].metric
                kind = "" if metric.divider is None else " and beside its kind"
                raise TaskError(f"no question asks all of {metric.name}, beside its by{kind}")


def parts_of(metrics: Sequence[Metric]) -> list[Part]:
    return [Part(metric, at) for metric in metrics for at in range(len(metric.sizes))]


def tables_of(metrics: Sequence[Metric]) -> list[tuple[int, ...]]:
    """What some question must hold: each measured part, and then a part that breaks it down."""
    starts = itertools.accumulate((len(metric.sizes) for metric in metrics), initial=0)
    first = {metric.name: at for metric, at in zip(metrics, starts, strict=False)}
    tables: list[tuple[int, ...]] = []
    for metric in metrics:
        start = first[metric.name]
        besides: list[tuple[int, ...]] = [] if metric.by is None else [(first[metric.by],)]
        besides += [] if metric.divider is None else [(start + metric.divider,)]
        tables += [(start + at, *x) for at in metric.measured for x in besides or [()]]
    return tables


def group_givers(parts: Sequence[Part]) -> dict[str, Metric]:
    """By the name of a `by`, the metric of a question whose own group fills that one's cell.

    It is the first with `reset` that has this `by`, or else the first that has it.
    """
    givers: dict[str, Metric] = {}
    for metric, _ in sorted(parts, key=lambda part: not part.metric.reset):
        if metric.by is not None:
            givers.setdefault(metric.by, metric)
    return givers


def report_bytes_of(questions: Sequence[Question]) -> int:
    return NUMBER_BYTES + max(question.size for question in questions) + sealing.OVERHEAD


def check_metrics(metrics: tuple[Metric, ...]) -> None:
    """The rules that concern several metrics."""
    if not _is_tuple_of(metrics, Metric, MAX_METRICS):
        raise TaskError(f"a survey has 1 to {MAX_METRICS:,} metrics")
    named = {metric.name: metric for metric in metrics}
    for metric in metrics:
        metric.require(named[metric.name] is metric, "another metric has this name")
        beside = 1 if metric.divider is None else metric.sizes[metric.divider]
        if metric.by is not None:
            group = named.get(metric.by)
            if group is None or not group.can_group or group is metric:
                raise TaskError(f"metric {metric.name}: by must name another boolean or choice")
            beside = max(beside, group.sizes[0])
        cells = beside * max(metric.sizes[at] for at in metric.measured)
        metric.require(
            cells <= MAX_CELLS,
            f"it has {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            "use fewer values or edges, a smaller by, or the type text",
        )


def _check_shape(question: Question, parts: list[Part]) -> None:
    first, *others = (part.metric for part in parts)
    if first.hashed:
        if [metric.name for metric in others] != ([first.by] if first.by else []):
            raise TaskError("a text metric shares its question with its by alone")
    elif any(metric.hashed for metric in others):
        raise TaskError("a text metric comes first in its question")
    elif question.rows != 1 or not (
        len(parts) < MAX_CELLS.bit_length()  # Each has two cells or more.
        and MAX_CELLS >= question.buckets == math.prod(part.cells for part in parts)
    ):
        raise TaskError(
            f"a question takes one row, and a bucket for each of up to {MAX_CELLS:,} cells"
        )


def _metric(document: Any) -> Metric:
    named = document.get("type") if isinstance(document, dict) else None
    if not isinstance(named, str) or named not in TYPES:
        raise TaskError(f"a metric's type must be one of {', '.join(TYPES)}")
    return build(TYPES[named], "a metric", {k: v for k, v in document.items() if k != "type"})


def _is_tuple_of(things: object, kind: type, most: int) -> bool:
    listed = isinstance(things, tuple) and 0 < len(things) <= most
    return listed and all(isinstance(thing, kind) for thing in things)  # type: ignore[attr-defined]
