"""An event: how many happened in a report's span, and the kind and amount of one of them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.metrics import MOST_COUNTED, Event, Happened, Metric, Number
from hushcount.frequency.variance import Floats
from hushcount.survey.clients import Column, Integers
from hushcount.survey.settings import Table
from hushcount.survey.shares.bins import NumberReading, Summaries
from hushcount.survey.shares.counts import CountReading, KindReading, kinds_of, mean_counts
from hushcount.survey.shares.ratios import EVERYONE, OTHER, UNSET, Label, pool, unit
from hushcount.survey.shares.readings import answers_of
from hushcount.survey.types.base import Aim, Figures, Held, MetricType, Riddle, Shares, adding_up
from hushcount.survey.types.cells import EventReader
from hushcount.survey.types.listed import listed_values, quoted
from hushcount.survey.types.number import NumberType, number_figures, same_unit

DEFAULT_MAX = 32
_COUNT, _AMOUNT = 0, 1
_WEIGHTS = {(_COUNT, False): 0.5, (_COUNT, True): 0.5, (_AMOUNT, False): 1, (_AMOUNT, True): 4}
"""By part, and by whether it is beside the `by`; a boolean has 1. A group's amount has most, since
a slowdown on one system is in a part of the reports, and is small beside their spread."""
_OFTEN_FULL = 0.05


class EventType(MetricType[Event]):
    on_device = Event
    keys = "values", "max", *NumberType.keys
    other_names = "events", "timer", "counter"
    reader = EventReader

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        if not table.flag("reset", True):
            table.refuse("every report clears an event; leave reset out")
        fields = {"reset": True, "max": table.whole("max", 1, MOST_COUNTED, DEFAULT_MAX)}
        if any(key in table for key in NumberType.keys):
            fields |= NumberType.fields(table, carried)
        return fields | {"values": listed_values(table) if "values" in table else ()}

    @staticmethod
    def default(table: Table) -> object:
        table.refuse("an event takes no default, since a client that has none counts 0; remove it")

    @property
    def collects(self) -> str:
        event = self.metric
        told = [
            f"how many times it happened, rounded to one of {', '.join(map(str, event.levels))}"
        ]
        if event.values:
            kinds = f"one of {quoted(event.values)}, or that it is none of them"
            told.append(f"For one of those times, its kind: {kinds}")
        if self._amount:
            which = "that same time" if event.values else "one of those times"
            told.append(f"For {which}, its amount: {self._amount.collects}")
        return ". ".join(told)

    @property
    def riddle(self) -> Riddle:
        return Riddle("whether the app records any {} event", 2, [range(len(self.metric.sizes))])

    @property
    def even_share(self) -> float:
        return self._amount.even_share if self._amount else 0.5

    @property
    def cells_per_share(self) -> int:
        return self._amount.cells_per_share if self._amount else 1

    @property
    def stated_parts(self) -> range:
        return self.metric.measured[-1:]

    def part_name(self, part: int) -> str:
        role = "kind" if part == self.metric.divider else ("count", "amount")[part]
        return f"{self.metric.name}.{role}"

    def aim(self, part: int, by_group: bool) -> Aim:
        is_amount = part == _AMOUNT and self._amount
        edges = np.array(is_amount.metric.bounds if is_amount else self.metric.levels, np.float64)
        # Edges are set wider apart where values are rarer.
        bins = np.diff(edges) ** -0.5
        if is_amount:
            worth = np.concatenate([np.repeat(edges, 2)[1:-1], edges[[0, -1]]])
            shares = np.concatenate([np.repeat(bins, 2), [0, 0]])
        else:
            worth, shares = edges, np.convolve(bins, [1, 1])
        worth = (worth - edges[0]) / (edges[-1] - edges[0])
        return Aim(worth, shares / shares.sum(), _WEIGHTS[part, by_group])

    def cells(self, part: int, column: Column, rows: Integers, random: RandomStream) -> Integers:
        if part == self.metric.divider:
            return super().cells(part, column, rows, random)
        if part == _AMOUNT and self._amount:
            return self._amount.cells(0, column, rows, random)
        levels = np.array(self.metric.levels)
        counts = np.minimum(column.counts[column.codes[rows]], self.metric.max)
        cells: Integers = np.searchsorted(levels, counts, "right") - 1
        past = counts - levels[cells]
        for at in np.unique(cells[past > 0]).tolist():
            between = np.flatnonzero((counts > levels[at]) & (counts < levels[at + 1]))
            gap = int(levels[at + 1] - levels[at])
            cells[between] += random.below(gap, len(between)) < past[between]
        return cells

    def figures(self, held: Held[Event], alike: Held[Event], items: Mapping[str, str]) -> Figures:
        whole, grouped = _counts(held, False), _counts(alike, True)
        amounts = None
        if self._amount:
            found, amounts = number_figures(_amounts(held, False), _amounts(alike, True))
        else:
            found = Figures([x.none() for x in whole], [x.none() for x in grouped], [])
        summary = {group: dict(its) for group, its in found.summary.items()}
        for group, count in (mean_counts(whole) | (mean_counts(grouped) if alike else {})).items():
            summary.setdefault(group, {})["count"] = count
        kinds = _kinds(held, amounts) if self.metric.values else []
        summary[EVERYONE] |= {"unit": self.metric.unit, "kinds": kinds}
        answers = [
            each for x, own in held for each in answers_of([x.marginal(at) for at in own.measured])
        ]
        notes = []
        if self.metric.max > 1 and pool([x.full() for x in whole]).low[0, 0] > _OFTEN_FULL:
            notes.append(
                f"Many reports are near or over the max of {self.metric.max:,}, and none counts "
                "more than that. A larger max would count all their events."
            )
        return found._replace(answers=answers, summary=summary, notes=notes)

    def possible(self, shares: Shares, metrics: Sequence[Event]) -> Floats:
        if self._amount:
            return self._amount.possible(shares, _numbers(metrics))
        return unit(shares.values)

    def make_possible(self, results: dict[str, Any]) -> None:
        total, kinds = results["count"], [kind["count"] for kind in results.get("kinds", ())]
        whole = max(total["estimate"], 0.0)
        if kinds and total.get("known", True) and all(x.get("known", True) for x in kinds):
            parts = adding_up(np.array([x["estimate"] for x in kinds]) / (whole or 1))
            for entry, part in zip(kinds, parts.tolist(), strict=True):
                entry["estimate"] = whole * part
        for entry in total, *kinds:
            entry["estimate"] = max(entry["estimate"], 0.0)
            entry["low"] = min(max(entry["low"], 0.0), entry["estimate"])
            entry["high"] = max(entry["high"], entry["estimate"])

    def adds_to(self, other: Metric) -> bool:
        return isinstance(other, Event) and same_unit(self.metric.unit, other.unit)

    def notes(self, metrics: Sequence[Event]) -> Iterator[str]:
        if self._amount:
            yield from self._amount.notes(_numbers(metrics))
            if not all(x.edges for x in metrics):
                yield "The amounts are from the versions that have edges."
        if len({x.max for x in metrics}) > 1:
            yield "The versions' max differs, and each report counts up to its own."
        if self.metric.values and not all(x.values for x in metrics):
            yield "The kinds are from the versions that list some."
        if self.metric.values and len({frozenset(x.values) for x in metrics if x.values}) > 1:
            yield (
                "The versions' kinds differ. A kind counts as other for the users whose version "
                "does not list it."
            )

    @property
    def definition(self) -> dict[str, Hashable]:
        edges = self._amount.metric.bounds if self._amount else ()
        return super().definition | {"edges": edges, "max": self.metric.max}

    def counts_towards(self, value: Happened) -> set[str | Label]:
        if not self._amount:
            return set()
        return {UNSET} if value.amount is None else self._amount.counts_towards(value.amount)

    def unlike_unset(self) -> Happened:
        kind = self.metric.values[0] if self.metric.values else None
        amount = self._amount.unlike_unset() if self._amount else None
        return Happened(self.metric.max, kind, amount)

    @cached_property
    def _amount(self) -> NumberType | None:
        return NumberType(self.metric.amount) if self.metric.amount else None


def _numbers(events: Sequence[Event]) -> list[Number]:
    return [event.amount for event in events if event.amount]


def _counts(held: Held[Event], grouped: bool) -> list[CountReading]:
    return [
        CountReading(v, x, [v.marginal(_COUNT, grouped=grouped)], v.groups(grouped))
        for v, x in held
    ]


def _amounts(held: Held[Event], grouped: bool) -> list[NumberReading]:
    return [
        NumberReading(v, x.amount, [v.marginal(_AMOUNT, grouped=grouped)], v.groups(grouped))
        for v, x in held
        if x.amount
    ]


def _kinds(held: Held[Event], whole: Summaries | None) -> list[dict[str, Any]]:
    """Each kind's count and mean, with other last. `whole` are the amounts of all kinds."""
    held = [(stack, event) for stack, event in held if event.values]
    readings = [KindReading(v, x, [v.divided(_COUNT)]) for v, x in held]
    counts, sampled = mean_counts(readings), pool([x.sampled() for x in readings])
    shares = dict(zip(sampled.labels, unit(sampled.estimate[0]).tolist(), strict=True))
    amounts = [
        NumberReading(v, x.amount, [v.divided(_AMOUNT)], kinds_of(x))
        for v, x in held
        if whole and x.amount
    ]
    means = Summaries(amounts, whole.onto, whole).means() if whole and amounts else {}
    return [
        {
            "kind": label.text,
            "listed": label != OTHER,
            "share": shares[label],
            "count": {"value": label.text, **counts[label]},
            "mean": {"value": label.text, **means[label]} if label in means else None,
        }
        for label in sorted(counts, key=lambda label: label == OTHER)
    ]
