"""The types whose values are known beforehand: a boolean, a choice and a set."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.metrics import (
    Boolean,
    Choice,
    Members,
)
from hushcount.frequency.variance import Floats
from hushcount.survey.clients import Column, Integers
from hushcount.survey.settings import Table, nearest, shown
from hushcount.survey.shares.ratios import OTHER, Label, Ratios
from hushcount.survey.shares.readings import M, Reading
from hushcount.survey.types.base import (
    Figures,
    Held,
    MetricType,
    Riddle,
    Shares,
    adding_up,
    at_most,
)
from hushcount.survey.types.cells import BooleanReader, ChoiceReader, SetReader


class _ListedType(MetricType[M]):
    def figures(self, held: Held[M], alike: Held[M], items: Mapping[str, str]) -> Figures:
        whole = [Reading.of(*each) for each in held]
        grouped = [self._shares(Reading.of(*each, grouped=True)) for each in alike]
        answers = [each for x in whole for each in x.answers]
        return Figures(list(map(self._shares, whole)), grouped, answers)

    def possible(self, shares: Shares, metrics: Sequence[M]) -> Floats:
        return adding_up(shares.values)

    def notes(self, metrics: Sequence[M]) -> Iterator[str]:
        if len({frozenset(x.listed) for x in metrics}) > 1:
            yield (
                "The versions' values differ. A value counts as other for the users whose "
                "version does not list it."
            )

    def _shares(self, reading: Reading[M]) -> Ratios:
        return reading.shares()


class BooleanType(_ListedType[Boolean]):
    on_device = Boolean
    keys = ()
    reader = BooleanReader
    collects = "yes or no"
    riddle = Riddle("the value of {}", 2)
    even_share = 0.5

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        return {}

    @staticmethod
    def default(table: Table) -> bool:
        return table.flag("default")

    def counts_towards(self, value: bool) -> set[str | Label]:
        return {self.metric.listed[bool(value)]}

    def unlike_unset(self) -> bool:
        return not self.metric.fallback


class ChoiceType(_ListedType[Choice]):
    on_device = Choice
    keys = ("values",)
    other_names = "enum", "category", "categorical"
    reader = ChoiceReader

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        return {"values": listed_values(table)}

    @staticmethod
    def default(table: Table) -> str:
        _require_listed(table, [default := table.item("default", table.entries["default"])])
        return default

    @property
    def collects(self) -> str:
        return f"one of {quoted(self.metric.values)}, or that it is none of them"

    @property
    def riddle(self) -> Riddle:
        return Riddle("the value of {}", max(2, len(self.metric.values)))

    @property
    def even_share(self) -> float:
        return 1 / len(self.metric.values)

    def counts_towards(self, value: str) -> set[str | Label]:
        return {value if value in self.metric.positions else OTHER}

    def unlike_unset(self) -> str:
        return next(x for x in _and_another(self.metric.values) if x != self.metric.fallback)


class SetType(_ListedType[Members]):
    on_device = Members
    keys = "values", "max"
    other_names = "list", "array"
    reader = SetReader
    scored_as = "members"

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        values = listed_values(table)
        most = table.whole("max", 1, len(values) + 1) if "max" in table else None
        return {"values": values, "max": most}

    @staticmethod
    def default(table: Table) -> tuple[str, ...]:
        _require_listed(table, members := table.items("default"))
        return tuple(dict.fromkeys(members))

    @property
    def collects(self) -> str:
        return f"which it has of {quoted(self.metric.values)}, and whether it has any other"

    @property
    def riddle(self) -> Riddle:
        parts = [(part,) for part in self.stated_parts]
        return Riddle("whether {} has a given member", 2, parts)

    @property
    def even_share(self) -> float:
        """That of a full set's members."""
        return self.metric.max / len(self.metric.values) if self.metric.max else 0.5

    @property
    def stated_parts(self) -> range:
        """The last of several is "other", which is not one of its values."""
        return range(max(1, len(self.metric.sizes) - 1))

    @property
    def draws(self) -> int:
        return self.metric.max or 1

    def cells(self, part: int, column: Column, rows: Integers, random: RandomStream) -> Integers:
        metric = self.metric
        if not (most := metric.max):
            return super().cells(part, column, rows, random)
        values, places = column.distinct(rows)
        padding, unset = len(metric.values) + 1, len(metric.values) + 2
        sets: list[Any] = [metric.fallback if value is None else value for value in values]
        held = [[unset] * most if x is None else metric.held(x) for x in sets]
        lengths = np.array([len(members) for members in held])
        flat = np.array([*(member for members in held for member in members), padding])
        slots, drawn = np.maximum(lengths, most)[places], np.zeros(len(places), np.int64)
        for size in np.unique(slots).tolist():
            drawn[slots == size] = random.below(size, int(np.count_nonzero(slots == size)))
        starts = (np.cumsum(lengths) - lengths)[places]
        cells: Integers = flat[np.where(drawn < lengths[places], starts + drawn, -1)]
        return cells

    def possible(self, shares: Shares, metrics: Sequence[Members]) -> Floats:
        values, held = shares.values.copy(), shares.kinds != "unset"
        room = 1 - float(np.clip(values[~held].sum(), 0, 1))
        most = max(x.max or len(values) for x in metrics)
        values[held] = at_most(np.minimum(values[held], room), most * room)
        return values

    def notes(self, metrics: Sequence[Members]) -> Iterator[str]:
        most = min((x.max for x in metrics if x.max), default=None)
        if most and any(most <= len(x.values) for x in metrics):
            yield f"A report holds at most {most:,} of these. If users have more, shares run low."
        yield from super().notes(metrics)

    @property
    def definition(self) -> dict[str, Hashable]:
        return super().definition | {"max": self.metric.max}

    def counts_towards(self, value: frozenset[str]) -> set[str | Label]:
        return {member if member in self.metric.positions else OTHER for member in value}

    def unlike_unset(self) -> frozenset[str]:
        usual: Any = self.metric.fallback or ()
        unusual = [x for x in _and_another(self.metric.values) if x not in usual]
        return frozenset(unusual[: self.metric.max])

    def _shares(self, reading: Reading[Members]) -> Ratios:
        return reading.drawn(reading.metric.max) if reading.metric.max else reading.flags()


def quoted(values: Sequence[str]) -> str:
    return ", ".join(f'"{value}"' for value in values)


def listed_values(table: Table) -> tuple[str, ...]:
    if not (values := table.items("values")):
        table.refuse("values is empty; list at least one")
    return values


def _require_listed(table: Table, defaults: Sequence[str]) -> None:
    if unlisted := sorted(set(defaults) - set(values := listed_values(table))):
        first = unlisted[0]
        table.refuse(f"default {shown(first)} is not among values; {nearest(first, values)}")


def _and_another(values: Sequence[str]) -> list[str]:
    return [*values, max(values, key=len) + "?"]
