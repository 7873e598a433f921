"""Compiling metrics into questions at one local ε, for the least weighted sum of variances."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from hushcount.device.errors import ParameterError
from hushcount.device.exact import exp_below
from hushcount.device.protocol.mechanism import P_DENOMINATOR, Layout, largest_p_numerator
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import MAX_QUESTIONS, Question, parts_of, tables_of
from hushcount.frequency.planner import Search
from hushcount.frequency.variance import Floats
from hushcount.survey.groups import lent_parts
from hushcount.survey.plan.forecast import (
    TEXT_TARGET,
    Noise,
    hashed_variance,
    terms_of,
    terms_of_mean,
)
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.survey.types.table import type_of

_TEXT_CELLS, _ALL_TEXT_CELLS = 2**22, 2**24
_TEXT_BYTES = 32
"""The longest answer sets every report's length, and a longer one would be no more accurate."""
_TOTAL_WEIGHT = 10**7
_LEAST_GAIN = 1.05
"""How much more than the others a question that could be left out must give for its answers."""
MAX_JOINED_CELLS = 4096
"""Past this, a join gains little at any ε, and costs the analyzer memory and time."""
_LEAST_SAVING = 0.01
"""What a join must save, as a part of what the cheaper of the two questions costs."""
_ANY = -1


@dataclass(frozen=True)
class Group:
    """Parts that are asked together, with the weighted terms of those that it is there for.

    `shared` are the parts that other groups may have too, since a `by` names their metric or an
    event has them in two tables. `claims` has, for each `by` metric's part, the part of the metric
    with `reset` whose group fills its cell, or else `_ANY`. Only groups that agree can be joined.
    """

    parts: tuple[int, ...]
    shared: frozenset[int]
    terms: Floats
    claims: Mapping[int, int] = field(default_factory=dict)

    def __or__(self, other: "Group") -> "Group":
        parts = tuple(sorted({*self.parts, *other.parts}))
        claims = {**self.claims, **other.claims}
        return Group(parts, self.shared | other.shared, self.terms + other.terms, claims)


@dataclass(frozen=True)
class _Draft:
    """A question with no chance yet, and one answer's variance for each thing that it tells of.

    Those are numbered: first the parts, and then the tables that are asked for a mean.
    """

    parts: tuple[int, ...]
    layout: Layout
    variances: dict[int, float]


class Compiler:
    """What does not depend on ε is worked out once, since a budget tries many."""

    def __init__(self, file: MetricsFile) -> None:
        self._file = file
        self._parts = parts_of(file.metrics)
        self._sizes = [part.cells for part in self._parts]
        self._first = {x.metric.name: at for at, x in enumerate(self._parts) if x.number == 0}
        self._terms = np.array([terms_of(part) for part in self._parts])
        self._weights = np.array(
            [file.weights.get(x.name, 1) / max(1, len(x.sizes) - 1) for x, _ in self._parts]
        )
        self._texts = [metric for metric in file.metrics if metric.hashed]
        self._plain = [metric for metric in file.metrics if not metric.hashed]
        # A hashed answer says nothing usable of its `by`, and nor does one with a lent cell.
        grouped = [(self._first[x.name], self._first[x.by]) for x in self._plain if x.by]
        self._carried = frozenset(x[1] for x in grouped if x[1] not in lent_parts(self._parts, x))
        self._contested = {self._first[x.by] for x in self._plain if x.by and x.reset}
        self._means: dict[tuple[int, ...], int] = {}
        """The tables that are asked for a mean, each with its number."""
        for table in tables_of(file.metrics):
            self._add_mean(table)
        self._in_means = {at for table in self._means for at in table} - {x[1] for x in grouped}
        self._shared = frozenset(self._in_means | {x[1] for x in grouped})

    def _add_mean(self, table: tuple[int, ...]) -> None:
        (metric, number), *beside = (self._parts[at] for at in table)
        by_group = any(part.metric is not metric for part in beside)
        if aim := type_of(metric).aim(number, by_group):
            groups, rows = (len(beside[0].metric.listed), beside[0].cells) if beside else (1, 1)
            terms = terms_of_mean(aim, metric.sizes[number], groups, rows)
            weight = aim.weight * self._file.weights.get(metric.name, 1)
            self._means[table] = len(self._terms)
            self._terms = np.vstack([self._terms, terms])
            self._weights = np.append(self._weights, weight)

    def compile(self, epsilon: float, min_batch: int = 1) -> tuple[Question, ...]:
        """The questions that suit the cover of this minimum batch. That of 1 has none.

        Larger subsets get less cover. Under a budget they would need a larger batch, which undoes
        the gain, so there the subsets stay as they are.
        """
        cover, resized = (min_batch - 1) / self._file.batch, not self._file.budget
        noise, odds = Noise.at(epsilon, cover, resized=resized), exp_below(Fraction(epsilon))
        drafts = [self._draft(group.parts, noise) for group in self._groups(noise)]
        drafts += [self._hashed(x, epsilon, odds, cover, resized) for x in self._texts]
        chances = self._chances(drafts)
        if own := list(self._own_questions(drafts, chances, noise)):
            drafts += own
            chances = self._chances(drafts)
        if len(drafts) > MAX_QUESTIONS:
            largest = max(self._plain, key=lambda metric: len(metric.sizes))
            raise ParameterError(
                f"metric {largest.name}: the sets need {len(drafts):,} questions, and the limit "
                f"is {MAX_QUESTIONS:,}; give them a max, or fewer values"
            )
        weights = np.maximum(1, np.rint(chances * _TOTAL_WEIGHT))
        questions = [
            _question(draft, odds, int(weight))
            for draft, weight in zip(drafts, weights, strict=True)
        ]
        return tuple(sorted(questions, key=lambda x: x.parts))

    def _groups(self, noise: Noise) -> list[Group]:
        full, small = [], []
        for metric in self._plain:
            first, beside = self._first[metric.name], self._beside(metric)
            if first in self._in_means or (first in self._carried and not beside):
                continue
            # A set's parts are alike, so only what is left of them needs to look for company.
            end, run = first + len(metric.sizes), 1
            if len(metric.sizes) > 1:
                run = best_run(noise, self._terms[first], self._cells(beside))
            runs = [
                self._group(range(at, min(at + run, end - 1)), beside)
                for at in range(first, end - 1, run)
            ]
            full += runs[:-1]
            small += [*runs[-1:], self._group(range(end - 1, end), beside)]
        for table, at in self._means.items():
            terms = self._weights[at] * self._terms[at]
            small.append(Group(table, frozenset(table), terms, self._claims(table)))
        return full + join(small, self._sizes, noise)

    def _group(self, own: range, beside: tuple[int, ...]) -> Group:
        parts, span = (*own, *beside), slice(own.start, own.stop)
        terms = self._weights[span] @ self._terms[span]
        return Group(parts, self._shared & set(parts), terms, self._claims(parts))

    def _claims(self, parts: tuple[int, ...]) -> dict[int, int]:
        claims = dict.fromkeys(parts, _ANY)
        for metric, _ in (self._parts[at] for at in reversed(parts)):
            if metric.by is not None:
                claims[self._first[metric.by]] = self._first[metric.name] if metric.reset else _ANY
        return {at: giver for at, giver in claims.items() if at in self._contested}

    def _beside(self, metric: Metric) -> tuple[int, ...]:
        return () if metric.by is None else (self._first[metric.by],)

    def _cells(self, parts: tuple[int, ...]) -> int:
        return math.prod(self._sizes[at] for at in parts)

    def _draft(self, parts: tuple[int, ...], noise: Noise) -> _Draft:
        cells = self._cells(parts)
        left_out = self._in_means | lent_parts(self._parts, parts)
        told = [at for at in parts if at not in left_out]
        if self._in_means.intersection(parts):
            told += [at for table, at in self._means.items() if set(table).issubset(parts)]
        variances = noise.variance(cells, self._terms[told]).tolist()
        layout = Layout(cells, 1, int(noise.subset_sizes[cells]))
        return _Draft(parts, layout, dict(zip(told, variances, strict=True)))

    def _hashed(
        self, metric: Metric, epsilon: float, odds: Fraction, cover: float, resized: bool
    ) -> _Draft:
        file, first, beside = self._file, self._first[metric.name], self._beside(metric)
        # With a `by`, an item is hashed apart in each group, and its share is the sum of those.
        groups, target = self._cells(beside), file.targets.get(metric.name, TEXT_TARGET)
        low, high = (_coarse(x / groups) for x in target)
        answers = max(1, file.clients // (file.every * len(file.metrics)))
        cells = min(_TEXT_CELLS, _ALL_TEXT_CELLS // len(self._texts))
        limits = None, None, None, _TEXT_BYTES, cells
        imagined = round(cover * answers) if resized else 0
        layout = _best(Search(epsilon, answers, (low, high), True, *limits, imagined))
        m, s = layout.buckets, layout.subset_size
        p = largest_p_numerator(odds, m, s) / P_DENOMINATOR
        variance = hashed_variance(m, s, p, groups, target[1], cover)
        return _Draft((first, *beside), layout, {first: variance})

    def _chances(self, drafts: list[_Draft]) -> Floats:
        """In proportion to the root of each weighted variance.

        A part in several questions splits its weight among them by what each tells of it. That
        depends on the chances, so the rule is repeated.
        """
        asked, parts, precisions = _entries(drafts)
        chances = np.full(len(drafts), 1 / len(drafts))
        for _ in range(100 if self._carried or self._means else 1):
            known = np.bincount(parts, chances[asked] * precisions)
            gains = np.bincount(asked, self._weights[parts] * precisions / known[parts] ** 2)
            chances = chances * np.sqrt(gains)
            chances /= chances.sum()
        return chances

    def _precisions(self, drafts: list[_Draft], chances: Floats) -> Floats:
        asked, parts, precisions = _entries(drafts)
        return np.bincount(parts, chances[asked] * precisions).astype(np.float64)

    def _own_questions(
        self, drafts: list[_Draft], chances: Floats, noise: Noise
    ) -> Iterator[_Draft]:
        """For `by` metrics, where an answer to one would lower the total more than any other."""
        known = self._precisions(drafts, chances)
        total = (self._weights[: len(known)][known > 0] / known[known > 0]).sum()
        for at in sorted(self._carried):
            parts = at, *self._beside(self._parts[at].metric)
            if len(parts) == 1:
                own = self._draft(parts, noise)
                if self._weights[at] / own.variances[at] / known[at] ** 2 > _LEAST_GAIN * total:
                    yield own


def best_run(noise: Noise, terms: Floats, beside: int) -> int:
    """How many of a set's two-celled parts to ask at once, beside a `by` of this many cells."""
    counts = np.arange(1, max(2, (MAX_JOINED_CELLS // beside).bit_length()))
    return int(counts[np.argmin(noise.variance(beside * 2**counts, terms) / counts)])


def join(given: Sequence[Group], sizes: Sequence[int], noise: Noise) -> list[Group]:
    """Make the join that pays most, until none pays.

    With chances in proportion to the root of each question's weighted variance, the total variance
    is the square of the sum of those roots. So a join pays when it lowers that sum.
    """
    groups, count = dict(enumerate(given)), len(given)
    if count < 2:
        return list(given)
    cells = np.array([math.prod(sizes[at] for at in x.parts) for x in given])
    terms = np.array([x.terms for x in given])
    roots = np.sqrt(noise.variance(cells, terms))
    alive = np.ones(count, bool)
    holds = {
        part: np.array([part in x.shared for x in given])
        for part in frozenset().union(*(x.shared for x in given))
    }

    claims = {
        part: np.array([x.claims.get(part, np.nan) for x in given])
        for part in {part for x in given for part in x.claims}
    }

    def joined_cells(at: int) -> Floats:
        product = cells * cells[at]
        for part in groups[at].shared:
            product[holds[part]] //= sizes[part]
        return product  # type: ignore[no-any-return]

    def gains_with(at: int) -> Floats:
        both = joined_cells(at)
        fits = alive & (both <= np.maximum(MAX_JOINED_CELLS, np.maximum(cells, cells[at])))
        fits[at] = False
        for part, giver in groups[at].claims.items():
            fits &= np.isnan(claims[part]) | (claims[part] == giver)
        after = np.sqrt(noise.variance(np.where(fits, both, cells), terms + terms[at]).clip(0))
        gain = roots + roots[at] - after
        pays = fits & (gain > _LEAST_SAVING * np.minimum(roots, roots[at]))
        # Single precision lets near ties fall the same way on every machine.
        return np.where(pays, gain, 0).astype(np.float32)

    gains = np.array([gains_with(at) for at in range(count)])
    while True:
        kept, gone = divmod(int(gains.argmax()), count)
        if gains[kept, gone] <= 0:
            return list(groups.values())
        cells[kept] = joined_cells(kept)[gone]
        groups[kept] |= groups.pop(gone)
        for part in groups[kept].shared:
            holds[part][kept] = True
        for part, giver in groups[kept].claims.items():
            claims[part][kept] = giver
        terms[kept], alive[gone] = groups[kept].terms, False
        roots[kept] = math.sqrt(noise.variance(cells[kept], terms[kept]))
        gains[gone] = gains[:, gone] = 0
        gains[kept] = gains[:, kept] = gains_with(kept)


def _entries(drafts: list[_Draft]) -> tuple[np.ndarray, np.ndarray, Floats]:
    rows = [(at, part, 1 / v) for at, x in enumerate(drafts) for part, v in x.variances.items()]
    asked, parts, precisions = map(np.array, zip(*rows, strict=True))
    return asked, parts, precisions


def _question(draft: _Draft, odds: Fraction, weight: int) -> Question:
    m, k, s = draft.layout.buckets, draft.layout.rows, draft.layout.subset_size
    return Question(m, k, s, _p_numerator(odds, m, s), draft.parts, weight)


def _coarse(share: float) -> float:
    """The nearest power of two, of the odds. It costs little, and metrics then share searches."""
    if not 1e-9 < share < 1 - 1e-9:
        return round(share)
    return 1 / (1 + 2.0 ** round(math.log2(1 / share - 1)))


_p_numerator = functools.lru_cache(maxsize=1024)(largest_p_numerator)
_best = functools.lru_cache(maxsize=1024)(Search.best)
