"""A number, which is counted in bins, and has a mean and quantiles."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import (
    MAX_CELLS,
    Metric,
    Number,
)
from hushcount.frequency.variance import Floats
from hushcount.survey.clients import Column, Integers
from hushcount.survey.settings import Table, is_number, shown
from hushcount.survey.shares.bins import Bins, NumberReading, Summaries, bin_labels
from hushcount.survey.shares.ratios import EVERYONE, OTHER, Label
from hushcount.survey.types.base import Figures, Held, MetricType, Riddle, Shares, adding_up
from hushcount.survey.types.cells import (
    NumberReader,
)

_MAX_BINS = (MAX_CELLS - 3) // 2
_DEFAULT_BINS = 10


class NumberType(MetricType[Number]):
    on_device = Number
    keys = "edges", "range", "bins", "scale", "unit"
    other_names = "int", "integer", "float", "histogram"
    reader = NumberReader
    cells_per_share = 2

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        unit = table.text("unit") if "unit" in table else None
        return {"edges": tuple(map(_decimal, _edges(table))), "unit": unit}

    @staticmethod
    def default(table: Table) -> str:
        if not is_number(given := table.entries["default"]):
            table.refuse(f"default must be a finite number, not {shown(given)}")
        return _decimal(given)

    @property
    def collects(self) -> str:
        unit = f" in {self.metric.unit}" if self.metric.unit else ""
        marks = ", ".join(self.metric.edges)
        return f"a number{unit}, rounded to one of {marks}, or that it is outside that range"

    @property
    def riddle(self) -> Riddle:
        # With one bin, there is still whether the number lies in it.
        return Riddle("which range {} is in", max(2, len(self.metric.edges) - 1))

    @property
    def even_share(self) -> float:
        return 1 / (len(self.metric.edges) - 1)

    def cells(self, part: int, column: Column, rows: Integers, random: RandomStream) -> Integers:
        values = column.numbers[column.codes[rows]]
        edges, bins = np.array(self.metric.bounds), len(self.metric.edges) - 1
        inside = np.clip(values, edges[0], edges[-1])
        at = np.minimum(np.searchsorted(edges, inside, "right"), bins) - 1
        upper = random.words(len(values)) < (inside - edges[at]) / np.diff(edges)[at] * 2**32
        outside = [values < edges[0], values > edges[-1], np.isnan(values)]
        return np.select(outside, [2 * bins, 2 * bins + 1, 2 * bins + 2], 2 * at + upper)

    def figures(self, held: Held[Number], alike: Held[Number], items: Mapping[str, str]) -> Figures:
        whole = [NumberReading.of(*each) for each in held]
        grouped = [NumberReading.of(*each, grouped=True) for each in alike]
        found, _ = number_figures(whole, grouped)
        found.summary[EVERYONE]["unit"] = self.metric.unit
        return found

    def adds_to(self, other: Metric) -> bool:
        return isinstance(other, Number) and same_unit(self.metric.unit, other.unit)

    def possible(self, shares: Shares, metrics: Sequence[Number]) -> Floats:
        # "Other" is the sum of two shares that are also there.
        values, kinds, other = shares.values.copy(), shares.kinds, shares.kinds == "other"
        values[~other] = adding_up(values[~other])
        values[other] = values[(kinds == "below") | (kinds == "above")].sum()
        return values

    def notes(self, metrics: Sequence[Number]) -> Iterator[str]:
        if len({x.bounds for x in metrics}) > 1:
            yield (
                "The versions' edges differ. Bins and quantiles are on the newest, and their "
                "intervals allow for wherever an older bin's values may lie."
            )

    @property
    def definition(self) -> dict[str, Hashable]:
        return super().definition | {"edges": self.metric.bounds}

    def counts_towards(self, value: float) -> set[str | Label]:
        cell, cells = self.metric.cell(0, value, int), 2 * (len(self.metric.edges) - 1)
        if cell < cells:
            return {self._labels[cell // 2].text}
        side = ("below", "above")[cell - cells]
        return {OTHER, Label(side, side)}

    def unlike_unset(self) -> float:
        # Beyond the edges, a value's cell is left to no chance.
        usual, edges = self.metric.fallback, self.metric.bounds
        if usual is not None and usual > edges[-1]:
            return math.nextafter(edges[0], -math.inf)
        return math.nextafter(edges[-1], math.inf)

    @cached_property
    def _labels(self) -> list[Label]:
        return bin_labels(self.metric.bounds)


def number_figures(
    whole: Sequence[NumberReading], grouped: Sequence[NumberReading]
) -> tuple[Figures, Summaries]:
    """With the summaries of everyone."""
    everyone = Summaries(whole, bins := shown_bins(whole))
    groups = Summaries(grouped, bins, everyone).with_quantiles() if grouped else {}
    figures = Figures(
        [x.binned(bins) for x in whole],
        [x.binned(bins) for x in grouped],
        [each for x in whole for each in x.answers],
        everyone.with_quantiles() | groups,
    )
    return figures, everyone


def shown_bins(whole: Sequence[NumberReading]) -> Bins:
    """Those of the newest version that has an answer."""
    return next((x for x in whole if x.answers), whole[0]).bins()


def same_unit(one: str | None, other: str | None) -> bool:
    """A version may name the unit that an older one left unsaid."""
    return one is None or other is None or one == other


def _edges(table: Table) -> list[float]:
    if "edges" in table:
        for key in "range", "bins", "scale":
            if key in table:
                table.refuse(f"edges and {key} exclude each other; keep one")
        return table.numbers("edges")
    if "range" not in table:
        table.refuse("edges is missing; give edges = [0, 10, 100], or range = [0, 100] and bins")
    ends = table.numbers("range")
    if len(ends) != 2 or ends[0] >= ends[1]:
        table.refuse("range must be two numbers, lowest first")
    if is_number(bins := table.entries.get("bins", 0)) and bins > _MAX_BINS:
        table.refuse(
            f"bins makes too many cells, two for each, and the limit is {MAX_CELLS:,}; "
            f"use at most {_MAX_BINS:,} bins"
        )
    bins = table.whole("bins", 1, _MAX_BINS, _DEFAULT_BINS)
    log = table.word("scale", ("linear", "log"), "linear") == "log"
    if log and ends[0] < 1e-99:
        table.refuse('range must start above 0 when scale is "log"')
    exact = (np.geomspace if log else np.linspace)(ends[0], ends[1], bins + 1)
    if (widths := np.diff(exact)).min() <= 0:
        table.refuse("range is too narrow for this many bins")
    # Rounding keeps an edge short, and the same whichever library worked it out.
    digits = 6 - np.floor(np.log10(widths[1:])).astype(int)
    inner = (round(float(x), int(n)) for x, n in zip(exact[1:-1], digits, strict=True))
    return [ends[0], *inner, ends[1]]


def _decimal(number: float) -> str:
    if abs(number) < 1e-99:
        return "0"
    return normalize(number) if 1e-6 <= abs(number) < 1e21 else repr(float(number))
