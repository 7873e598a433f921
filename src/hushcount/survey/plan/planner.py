"""From a metrics file to a plan that keeps its budget, and from that to a task."""

import dataclasses
import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from hushcount.device.errors import ParameterError, expect, whole
from hushcount.device.exact import (
    MAX_EPSILON,
    MIN_EPSILON,
    check_epsilon,
    warn_if_delta_is_large,
)
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.keys import PublicKey
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import Budget, Question, SurveyTask
from hushcount.device.protocol.task import MAX_CLIENTS, DiscoveryTask
from hushcount.discovery.planner import DEFAULT_EPSILON
from hushcount.frequency.covering import (
    largest_batch,
    require_little_cover,
    too_few_clients,
    too_much_cover,
)
from hushcount.privacy.allowance import Allowance, windows_touched, yearly_delta
from hushcount.privacy.budget import fewest_clients, largest_epsilon
from hushcount.privacy.loss import coin
from hushcount.privacy.shuffle import shuffled
from hushcount.survey.plan import forecast
from hushcount.survey.plan.questions import Compiler
from hushcount.survey.plan.summary import (
    DiscoveryPlan,
    MetricPlan,
    SurveyPlan,
    blanket_of,
    weighted,
)
from hushcount.survey.spec.metrics_file import MetricsFile

Questions = tuple[Question, ...]

_SPANS = {"day": 86_400, "week": 7 * 86_400, "month": 30 * 86_400}
_NAME_CHARS, _SUFFIX = 100, "/discovery"
_DISCOVERY_PART, _MOST_DISCOVERY_PART = 0.25, 0.95
"""Of a budget's allowance: what discovery takes unless the file gives its ε, and at most."""
_WORTH_A_CHANGE = 1.02
"""Questions that suit the cover must beat the plain ones by this much, so that plans are stable."""


def plan_survey(
    metrics: MetricsFile | PathLike, *, epsilon: float | None = None, clients: int | None = None
) -> SurveyPlan:
    """Compile a metrics file into questions, with no data. The same file gives the same plan.

    `epsilon` and `clients` override the file's. With a budget, the minimum batch is raised until
    the budget holds, and ε is lowered only if that would take a million cover reports a batch. With
    no ε given, it is the largest up to 8 that needs a minimum of at most half a window's reports.
    """
    file = MetricsFile.load(metrics) if isinstance(metrics, str | os.PathLike) else metrics
    expect("metrics", file, MetricsFile)
    given = file.epsilon_given or epsilon is not None
    epsilon = file.epsilon if epsilon is None else epsilon
    check_epsilon(epsilon)
    clients = whole("clients", file.clients if clients is None else clients, 1, MAX_CLIENTS)
    file = dataclasses.replace(file, epsilon=float(epsilon), epsilon_given=given, clients=clients)

    discovery, taken = _discovery(file)
    if file.budget:
        local, questions, least = _within_budget(file, file.budget, 1 - taken)
        warn_if_delta_is_large(float(file.budget.delta), file.batch)
    else:
        local, questions, least = _at_own_batch(file)
    variances = forecast.variances(file.metrics, questions, least, file.batch, file.targets)
    errors = tuple(_metric_plan(file, x, variances[x.name]) for x in file.metrics)
    lowered_from = file.epsilon if given and local < file.epsilon else None
    return SurveyPlan(file, questions, errors, least, discovery, lowered_from)


def survey_task(
    plan: SurveyPlan | MetricsFile | PathLike,
    *,
    analyzer: PublicKey,
    selector: PublicKey | None = None,
    previous: SurveyTask | None = None,
) -> SurveyTask:
    """Make a task, with fresh hash functions. Metrics with `discover` need a `selector`.

    It keeps the discovery task of the `previous` version if its settings, keys and metrics are the
    same, so that the senders of an item add up over the versions of an app.
    """
    plan = plan if isinstance(plan, SurveyPlan) else plan_survey(plan)
    file, terms = plan.file, plan.discovery
    if previous is not None:
        expect("previous", previous, SurveyTask)
    discovery = _discovery_task(file, terms, analyzer, selector) if terms else None
    if discovery and previous and same_discovery(previous.discovery, discovery):
        discovery = previous.discovery
    return SurveyTask(
        name=file.name,
        analyzer_key=analyzer,
        min_batch=plan.min_batch,
        window_seconds=file.window_seconds,
        window_offset=file.window_offset,
        every=file.every,
        clients=file.clients,
        budget=file.budget,
        metrics=file.metrics,
        questions=plan.questions,
        discovery=discovery,
        anonymous=file.anonymous,
        consent=file.consent,
        independent=file.independent,
    )


def same_discovery(one: DiscoveryTask | None, other: DiscoveryTask | None) -> bool:
    """Whether they differ in nothing but the seed that each was given."""
    if one is None or other is None:
        return one is other
    return one == dataclasses.replace(other, hash_seed=one.hash_seed)


def _discovery_task(
    file: MetricsFile, terms: DiscoveryPlan, analyzer: PublicKey, selector: PublicKey | None
) -> DiscoveryTask:
    names, stem = file.discovered, file.name
    if selector is None:
        raise ParameterError(
            f"metric {names[0]}: discover needs the selector's public key; give --selector"
        )
    expect("selector", selector, PublicKey)
    if selector == analyzer:
        raise ParameterError("the selector needs a public key of its own, not the analyzer's")
    if len(stem + _SUFFIX) > _NAME_CHARS:
        # Surveys whose names differ only at the end must not share a name.
        mark = f"~{hashlib.sha256(stem.encode()).hexdigest()[:8]}"
        stem = stem[: _NAME_CHARS - len(mark + _SUFFIX)] + mark
    return DiscoveryTask(
        name=stem + _SUFFIX,
        analyzer_key=analyzer,
        selector_key=selector,
        rule="optimal",
        selection_epsilon=repr(float(terms.epsilon)),
        selection_delta=repr(terms.delta),
        max_item_bytes=file.discovery_max_item_bytes,
        min_batch=terms.min_batch,
        window_seconds=terms.window_seconds,
        window_offset=file.discovery_window_offset,
        oprf=file.discovery_oprf,
        metrics=tuple(names),
    )


def _discovery(file: MetricsFile) -> tuple[DiscoveryPlan | None, float]:
    """Discovery's terms, and the part of the budget's allowance that they take."""
    if not file.discovered:
        return None, 0
    budget, window, epsilon = file.budget, file.discovery_window_seconds, file.discovery_epsilon
    # Its guarantee needs no crowd, so no budget raises its minimum. The figure is in its task's id.
    active = file.clients * min(window, file.window_seconds) // file.window_seconds
    least = max(1, min(file.min_batch, active // 2))
    if budget is None:
        return DiscoveryPlan(window, epsilon or DEFAULT_EPSILON, yearly_delta(window), least), 0
    allowance = Allowance.of_budget(budget)
    turns = windows_touched(budget.period_seconds, window)

    def taken(epsilon: float) -> float:
        return allowance.used_by(coin(epsilon), 2 * turns)

    def largest(part: float) -> float | None:
        found = largest_epsilon(lambda x: taken(x) <= part, MIN_EPSILON, MAX_EPSILON)
        return found and max(MIN_EPSILON, math.floor(found * 1e4) / 1e4)

    epsilon = epsilon or largest(_DISCOVERY_PART) or MIN_EPSILON
    if taken(epsilon) > _MOST_DISCOVERY_PART:
        most = largest(_MOST_DISCOVERY_PART)
        raise ParameterError(
            f"discovery: an epsilon of {epsilon:g} in each of {turns:,} windows leaves nothing of "
            f"the budget; give it {f'an epsilon under {most:g}, or ' if most else ''}a longer "
            "window, or raise central_epsilon"
        )
    delta = allowance.discovery_delta(turns)
    return DiscoveryPlan(window, epsilon, delta, least), taken(epsilon)


def _metric_plan(file: MetricsFile, metric: Metric, variance: float) -> MetricPlan:
    share = forecast.stated_share(metric, file.targets)

    def error(windows: int) -> float:
        return forecast.std_error(variance, share, file.clients, file.every, windows)

    windows = {span: seconds // file.window_seconds for span, seconds in _SPANS.items()}
    changes = {
        span: forecast.smallest_change(error(n), share, file.batch) if n else None
        for span, n in windows.items()
    }
    return MetricPlan(metric.name, metric.type, share, error(1), changes)


class _Sized(NamedTuple):
    """`epsilon` is the one that the questions were compiled at."""

    epsilon: float
    questions: Questions
    min_batch: int


def _at_own_batch(file: MetricsFile) -> _Sized:
    """With no budget, ε and the minimum batch are the file's."""
    compiler, least = Compiler(file), file.min_batch
    plain = compiler.compile(file.epsilon)
    require_little_cover(weighted(plain), least)
    suited = compiler.compile(file.epsilon, least)
    return _best(file, [_Sized(file.epsilon, x, least) for x in (plain, suited)])


def _within_budget(file: MetricsFile, budget: Budget, part: float) -> _Sized:
    """A plan in which a period's turns take at most this part of the allowance."""
    sizer = _Sizer(file, budget, part)
    limit = file.epsilon if file.epsilon_given else sizer.epsilon_among_clients()
    if not (local := largest_epsilon(sizer.within_reach, MIN_EPSILON, limit)):
        raise too_much_cover(float(budget.central_epsilon), sizer.windows)
    options = sizer.options(local)
    if not (allowed := [x for x in options if x.min_batch <= largest_batch(weighted(x.questions))]):
        require_little_cover(weighted(options[0].questions), file.min_batch)
    return _best(file, allowed)


class _Sizer:
    def __init__(self, file: MetricsFile, budget: Budget, part: float) -> None:
        self._file, self._budget, self._part = file, budget, part
        self._allowance = Allowance.of_budget(budget)
        self.windows = windows_touched(budget.period_seconds, file.window_seconds)
        self._compile = cache(Compiler(file).compile)
        self._most = cache(lambda x: max(file.min_batch, largest_batch(weighted(x))))

    def epsilon_among_clients(self) -> float:
        """The largest ε at which half of a window's reports would be crowd enough."""
        file = self._file

        def fits(local: float, clients: int = file.clients) -> bool:
            crowd = max(file.min_batch, clients // (2 * file.every))
            return self._fits(self._compile(local), crowd)

        if local := largest_epsilon(fits, MIN_EPSILON, file.epsilon):
            return local
        raise too_few_clients(float(self._budget.central_epsilon), self.windows, file.clients, fits)

    def within_reach(self, local: float) -> bool:
        """Whether the most cover that a batch may have would meet the budget."""
        return any(self._fits(x, self._most(x)) for x in self._first_tries(local))

    def options(self, local: float) -> list[_Sized]:
        """Those that meet the budget, at the least batch that does. Plain questions come first."""
        found: dict[Questions, int] = {}

        def size(questions: Questions) -> None:
            least, most = self._file.min_batch, self._most(questions)
            if batch := fewest_clients(lambda n: self._fits(questions, n), least, most):
                found[questions] = batch

        for questions in self._first_tries(local):
            if not found:
                size(questions)
        # Questions that suit one batch need another, which two rounds all but settle.
        for _ in range(2):
            size(self._compile(local, [*found.values()][-1]))
        return [_Sized(local, *pair) for pair in found.items()]

    def _first_tries(self, local: float) -> Iterator[Questions]:
        """Joins take more cover, so questions with fewer can fit where the plain ones do not."""
        yield (plain := self._compile(local))
        yield self._compile(local, self._most(plain))

    def _fits(self, questions: Questions, batch: int) -> bool:
        turns = math.ceil(self.windows / self._file.every)
        loss = shuffled(blanket_of(questions), batch)
        return self._allowance.used_by_batches(loss, turns) <= self._part


def _best(file: MetricsFile, options: Sequence[_Sized]) -> _Sized:
    """The first, unless another has a clearly smaller weighted sum of variances."""

    def cost(option: _Sized) -> float:
        _, questions, least = option
        found = forecast.variances(file.metrics, questions, least, file.batch, file.targets)
        return sum(file.weights.get(name, 1) * variance for name, variance in found.items())

    least = min(options, key=cost)
    return least if _WORTH_A_CHANGE * cost(least) < cost(options[0]) else options[0]
