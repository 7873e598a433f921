"""A planned survey: its questions, each metric's error, and what it costs a client."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from hushcount.device.exact import DEFAULT_DELTA
from hushcount.device.protocol.mechanism import CELL_BYTES
from hushcount.device.protocol.survey import (
    YEAR_SECONDS,
    Question,
    SurveyTask,
    parts_of,
    report_bytes_of,
)
from hushcount.device.protocol.task import FrequencyTask, Task
from hushcount.privacy import selection
from hushcount.privacy.accountant import account, selection_steps
from hushcount.privacy.accounting import Period
from hushcount.privacy.allowance import windows_touched
from hushcount.privacy.cover import Cover
from hushcount.privacy.guarantee import Guarantee
from hushcount.privacy.shuffle import Blanket
from hushcount.privacy.usage import Schedule, Usage
from hushcount.survey.plan.exposure import Exposure, Secret, Terms, exposure, secrets_of
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.survey.types.table import type_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class MetricPlan:
    """`std_error` is in one window, for a value that this `share` of the clients have.

    `smallest_change` has "day", "week" and "month": the difference in that share between two such
    periods that a test at 95% sees four times in five. It is None if a window is longer. Both take
    in the cover's noise, and the change also allows for other clients being active.
    """

    name: str
    type: str
    share: float
    std_error: float
    smallest_change: dict[str, float | None]


@dataclass(frozen=True)
class DiscoveryPlan:
    """`epsilon` and `delta` are for adding or removing one report, as in a discovery task."""

    window_seconds: int
    epsilon: float
    delta: float
    min_batch: int

    def senders_needed(self, probability: float = 0.5) -> int:
        """How many clients in one batch must send an item for it to be found this often."""
        table = selection.release_table("optimal", self.epsilon, self.delta)
        return selection.clients_needed(table, probability)


@dataclass(frozen=True)
class SurveyPlan:
    """What `plan_survey` chose. `file` has any ε and number of clients that overrode its own."""

    file: MetricsFile
    questions: tuple[Question, ...] = field(repr=False)
    metrics: tuple[MetricPlan, ...] = field(repr=False)
    min_batch: int
    discovery: DiscoveryPlan | None
    lowered_from: float | None = None
    """The ε that was asked for, if the budget would have needed too much cover to keep it."""

    @classmethod
    def of_task(cls, task: SurveyTask) -> Self:
        """The plan that a task keeps to, without its metrics' errors."""
        found = task.discovery
        file = MetricsFile(
            name=task.name,
            clients=task.clients,
            epsilon=task.epsilon,
            metrics=task.metrics,
            window_seconds=task.window_seconds,
            window_offset=task.window_offset,
            every=task.every,
            budget=task.budget,
            discovery_window_offset=found.window_offset if found else 0,
            anonymous=task.anonymous,
            consent=task.consent,
            independent=task.independent,
        )
        finding = None
        if found:
            terms = found.window_seconds, found.epsilon, found.delta, found.min_batch
            finding = DiscoveryPlan(*terms)
        return cls(file, task.questions, (), task.min_batch, finding)

    @cached_property
    def operator(self) -> Exposure:
        """What holds against whoever runs the servers."""
        return exposure([_terms_of_plan(self)])

    @cached_property
    def epsilon(self) -> float:
        """The true local ε of a report, which never passes the one asked for."""
        return blanket_of(self.questions).epsilon

    @property
    def batch(self) -> int:
        """The reports to expect in a window."""
        return self.file.batch

    @property
    def release_share(self) -> float | None:
        """The share of the clients that a release needs for a batch, and results, of its own.

        It is None if all of them would be too few, as is common under a budget.
        """
        return self.min_batch / self.batch if self.min_batch <= self.batch else None

    @property
    def cover(self) -> float:
        """The cover reports that a batch gets on average, whatever its size."""
        return Cover.over(weighted(self.questions), self.min_batch).expected

    @property
    def delta(self) -> float:
        """The δ of the central figures."""
        return float(self.file.budget.delta) if self.file.budget else DEFAULT_DELTA

    @property
    def report_bytes(self) -> int:
        """The length of a sealed report."""
        return report_bytes_of(self.questions)

    @property
    def sketch_bytes(self) -> int:
        """The memory that the sketch takes."""
        return sum(x.buckets * x.rows for x in self.questions) * CELL_BYTES

    @cached_property
    def central_epsilon(self) -> float:
        """One report's ε against the analyzer, among the expected honest clients and cover."""
        return self._usage.central_epsilon(self._usage.crowd(self.batch), 1, self.delta)

    @cached_property
    def period(self) -> Period:
        """The budget's period, or a year, at the minimum batch. Its central ε covers discovery."""
        file = self.file
        windows = self._windows(file.window_seconds)
        steps = self._usage.steps(self.min_batch, windows)
        if found := self.discovery:
            own = Schedule(found.window_seconds, file.discovery_window_offset - file.window_offset)
            turns = own.touched_by(windows, file.window_seconds)
            turns = self._windows(found.window_seconds) if file.budget else turns
            steps += selection_steps(found.epsilon, found.delta, turns)
        central, local = account(steps, self.delta).guarantee, self._usage.local(windows)
        return Period(windows, local.epsilon if local else None, central.epsilon, central.delta)

    def to_dict(self) -> dict[str, Any]:
        """What `plan --metrics --json` prints."""
        file, parts = self.file, parts_of(self.file.metrics)
        total = sum(question.weight for question in self.questions)
        names = [type_of(metric).part_name(number) for metric, number in parts]
        settings = "name", "clients", "every", "window_seconds", "window_offset"
        figures = "epsilon", "report_bytes", "sketch_bytes", "min_batch", "batch", "central_epsilon"
        return {
            "operator": asdict(self.operator),
            **{name: getattr(file, name) for name in settings},
            **{name: getattr(file, name) for name in ("anonymous", "consent", "independent")},
            **{name: getattr(self, name) for name in (*figures, "delta", "cover", "lowered_from")},
            "release_share": self.release_share,
            "questions": [
                {
                    "metrics": list(dict.fromkeys(parts[at].metric.name for at in x.parts)),
                    "asks": list(dict.fromkeys(names[at] for at in x.parts)),
                    "weight": x.weight / total,
                    **{name: getattr(x, name) for name in ("buckets", "rows", "subset_size", "p")},
                }
                for x in self.questions
            ],
            "metrics": [asdict(metric) for metric in self.metrics],
            "period": asdict(self.period) | {"turns": self._usage.turns(self.period.windows)},
            "budget": file.budget and file.budget.terms,
            "discovery": self._discovery_document(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each metric, with its error and the smallest changes that it shows."""
        import pandas as pd

        rows = [asdict(metric) for metric in self.metrics]
        for row in rows:
            row |= {f"change_in_a_{span}": x for span, x in row.pop("smallest_change").items()}
        return pd.DataFrame(rows)

    @cached_property
    def _usage(self) -> Usage:
        schedule = self.min_batch, self.file.window_seconds, self.file.every
        return Usage(blanket_of(self.questions), 1, *schedule, survey=True)

    def _windows(self, seconds: int) -> int:
        if self.file.budget:
            return windows_touched(self.file.budget.period_seconds, seconds)
        return -(-YEAR_SECONDS // seconds)

    def _discovery_document(self) -> dict[str, Any] | None:
        if not self.discovery:
            return None
        needed = {chance: self.discovery.senders_needed(chance) for chance in (0.5, 0.95)}
        return asdict(self.discovery) | {
            "metrics": self.file.discovered,
            "senders_needed": needed,
            "max_item_bytes": self.file.discovery_max_item_bytes,
            "oprf": self.file.discovery_oprf,
        }


def exposure_of(tasks: Sequence[Task]) -> Exposure:
    """What holds against the operator of a deployment in which these tasks or versions are live."""
    inside = {member.id for task in tasks for member in task.family[1:]}
    return exposure([_terms_of_task(task) for task in tasks if task.id not in inside])


def _terms_of_plan(plan: SurveyPlan) -> Terms:
    file, central = plan.file, None
    if file.independent:
        year = replace(plan, file=replace(file, budget=None)).period
        central = Guarantee(year.central_epsilon, year.delta)
    return Terms(
        name=file.name,
        local_epsilon=plan.epsilon,
        secrets=list(secrets_of(file.metrics, plan.questions)),
        discovered=file.discovered,
        turn_seconds=file.window_seconds * file.every,
        min_batch=plan.min_batch,
        anonymous=file.anonymous,
        central=central,
    )


def _terms_of_task(task: Task) -> Terms:
    if isinstance(task, SurveyTask):
        return _terms_of_plan(SurveyPlan.of_task(task))
    secrets = []
    if isinstance(task, FrequencyTask):
        what = "the value of" if task.domain else "which of two given texts is sent to"
        choices, asked = max(2, len(task.domain or ())), ((task.mechanism, 1.0),)
        secrets.append(Secret(task.name, f'{what} "{task.name}"', choices, asked))
    return Terms(
        name=task.name,
        local_epsilon=task.epsilon if secrets else None,
        secrets=secrets,
        discovered=[] if secrets else [task.name],
        turn_seconds=task.window_seconds,
        reports_per_turn=task.reports_per_window,
    )


def weighted(questions: tuple[Question, ...]) -> list[tuple[Question, int]]:
    return [(question, question.weight) for question in questions]


def blanket_of(questions: tuple[Question, ...]) -> Blanket:
    return Blanket.mixing(weighted(questions))
