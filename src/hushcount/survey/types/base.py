"""All that the metrics file, the planner, the estimates and the lab ask of a type of metric.

To add a type, write its class for the device in `device/protocol/metrics.py`, write a subclass of
`MetricType` in this folder, and list that in `table.py`. If its cells in a table look like no other
type's, it also needs a reader in `cells.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.metrics import Metric, Value
from hushcount.frequency.variance import Floats
from hushcount.survey.clients import Column, Integers
from hushcount.survey.settings import Table
from hushcount.survey.shares.marginals import Answers
from hushcount.survey.shares.ratios import Label, Ratios
from hushcount.survey.shares.readings import M
from hushcount.survey.shares.stacks import Stack
from hushcount.survey.types.cells import Reader

Held = Sequence[tuple[Stack, M]]
"""Stacks of versions, newest first, each with its definition of one metric. All are of one type."""


class Figures(NamedTuple):
    """A metric's ratios in each stack, for everyone and by group."""

    whole: list[Ratios]
    grouped: list[Ratios]
    answers: list[Answers]
    """Of each version, the answers to each question behind `whole`."""
    summary: Mapping[Label, dict[str, Any]] = {}
    """What else the results of each group have, such as a mean."""
    notes: Sequence[str] = ()


class Shares(NamedTuple):
    """One group's unbiased shares, with the standard error and the label's kind of each."""

    values: Floats
    errors: Floats
    kinds: NDArray[np.str_]
    reports: int


class Aim(NamedTuple):
    """A mean over some of a part's cells: what each is worth, and its likely share of clients."""

    worth: Floats
    shares: Floats
    weight: float


class Riddle(NamedTuple):
    """What someone who has all of a client's reports might guess, as one of some `choices`.

    `what` has {} for the metric's name. Each of `parts` is one such thing to guess, and lists every
    part whose cell can depend on it.
    """

    what: str
    choices: int
    parts: Sequence[Sequence[int]] = ((0,),)


class MetricType(ABC, Generic[M]):
    """A metric, with what its type means above the device."""

    on_device: ClassVar[type[Metric]]
    keys: ClassVar[tuple[str, ...]]
    """Its keys in a metrics file, beside those of every type."""
    other_names: ClassVar[tuple[str, ...]] = ()
    """What a user may write as its `type` by mistake."""
    reader: ClassVar[type[Reader]]
    """Reads its columns of a table."""
    scored_as: ClassVar[str] = "shares"
    """Under which name a simulation gives the coverage of its values."""

    def __init__(self, metric: M) -> None:
        self.metric = metric

    # The metrics file, and `describe`.

    @staticmethod
    @abstractmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        """What its `keys` give the device's class. Discovery can carry items of `carried` bytes."""

    @staticmethod
    @abstractmethod
    def default(table: Table) -> object:
        """The `default` that the table has, as the device's class takes it."""

    @property
    @abstractmethod
    def collects(self) -> str:
        """What a report can say of it, in the words of a privacy notice."""

    @property
    @abstractmethod
    def riddle(self) -> Riddle:
        """What the chance of guessing it is stated for."""

    # Planning.

    @property
    @abstractmethod
    def even_share(self) -> float:
        """The share of each value if all were as common. The planner aims at this, or at a half."""

    @property
    def cells_per_share(self) -> int:
        """How many of a part's cells add up to one share."""
        return 1

    @property
    def stated_parts(self) -> range:
        """The parts whose shares a plan states the error of."""
        return range(1)

    def part_name(self, part: int) -> str:
        """How a plan shows this part in a question."""
        return self.metric.name

    def aim(self, part: int, by_group: bool) -> "Aim | None":
        """The mean that a part is asked for, beside its `by` or not. None stands for its shares."""
        return None

    @property
    def draws(self) -> int:
        """An answer tells of one of this many values, and its estimate is multiplied back."""
        return 1

    # Many clients' answers.

    def cells(self, part: int, column: Column, rows: Integers, random: RandomStream) -> Integers:
        """`Metric.cell` for these clients. A type that leaves a cell to chance needs its own."""
        values, places = column.distinct(rows)
        return np.array([self.metric.cell(part, value, _no_draw) for value in values])[places]

    # Estimates. Here the metric is that of the newest version.

    @abstractmethod
    def figures(self, held: Held[M], alike: Held[M], items: Mapping[str, str]) -> Figures:
        """`alike` are the stacks to break down by their `by`, and `items` are those to look up."""

    @abstractmethod
    def possible(self, shares: Shares, metrics: Sequence[M]) -> Floats:
        """The nearest shares that clients could have, under these versions' definitions."""

    def make_possible(self, results: dict[str, Any]) -> None:
        """Change what `Figures.summary` gave one group to the nearest that clients could have."""
        return

    def adds_to(self, other: Metric) -> bool:
        """Whether another version's metric measures the same thing, and so can be pooled."""
        return other.type == self.metric.type

    @abstractmethod
    def notes(self, metrics: Sequence[M]) -> Iterator[str]:
        """What a reader should know of these versions' definitions."""

    @property
    def definition(self) -> dict[str, Hashable]:
        """Beside its list of values, what two versions must agree in to be compared."""
        return {
            "type": self.metric.type,
            "default": self.metric.fallback,
            "reset": self.metric.reset,
        }

    # The lab.

    @abstractmethod
    def counts_towards(self, value: Any) -> set[str | Label]:
        """The true shares that a value is in: the text of each in `values`, or else its label."""

    @abstractmethod
    def unlike_unset(self) -> Value:
        """For an audit, a value that shares as few cells as can be with a client that has none."""


def adding_up(shares: Floats) -> Floats:
    """The nearest shares that are not negative and add up to 1."""
    from hushcount.frequency.shrinkage import project  # It loads SciPy, which is slow.

    nearest = project(shares, 1)
    return np.asarray(nearest / nearest.sum())


def at_most(shares: Floats, total: float) -> Floats:
    """The nearest shares that are not negative and add up to `total` or less."""
    from hushcount.frequency.shrinkage import project

    if np.maximum(shares, 0).sum() <= total:
        return np.maximum(shares, 0)
    return project(shares, total) if total > 0 else np.zeros(len(shares))


def _no_draw(_: int) -> NoReturn:
    raise AssertionError("this cell is taken once for all the clients that share its value")
