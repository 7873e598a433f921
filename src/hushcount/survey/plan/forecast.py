"""The error to expect of a share, before there is any data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.metrics import MAX_CELLS, Metric
from hushcount.device.protocol.survey import Part, Question, parts_of
from hushcount.frequency.covering import cover_noise
from hushcount.frequency.variance import Floats, largest_p, noise_variance
from hushcount.privacy.cover import Cover
from hushcount.survey.groups import lent_parts
from hushcount.survey.types.base import Aim
from hushcount.survey.types.table import type_of

TEXT_TARGET = 0.0, 1 / 16
"""From a long tail to 16 even items. The search takes the least of the worse ratio."""
_CHANGE = (1.959964 + 0.841621) * math.sqrt(2)
"""In standard errors: a test at 95% sees this difference between two periods 4 times in 5."""


class Noise(NamedTuple):
    """By a question's number of cells: its best subset size, and what its answers cost.

    One answer estimates a share λ that spans a part f of the cells with the variance
    `spread`·f(1 − f) + `slope`·(1 − 2f)(λ − f) + λ(1 − λ). The last term is that of sampling.
    `spread` takes in the noise of the cover that comes with an answer.
    """

    subset_sizes: NDArray[np.int64]
    spread: Floats
    slope: Floats

    @classmethod
    def at(cls, epsilon: float, cover: float = 0, *, resized: bool = False) -> "Noise":
        """`cover` is the imagined clients for each real one. `resized` fits the subsets to it."""
        m, odds = np.maximum(np.arange(MAX_CELLS + 1), 2), math.exp(epsilon)
        aim = cover if resized else 0
        # The best ratio of the buckets outside a subset to those in it.
        ratio = odds * math.sqrt((1 + aim / odds) / (1 + aim))
        sizes = np.clip(np.floor(m / (ratio + 1)) + np.array([[0], [1]]), 1, m - 1)
        spreads, _ = _factors(m, sizes, largest_p(m, sizes, odds), aim)
        s = sizes[spreads.argmin(axis=0), np.arange(len(m))]
        return cls(s.astype(np.int64), *_factors(m, s, largest_p(m, s, odds), cover))

    def variance(self, cells: Any, terms: Floats) -> Any:
        """`terms` ends in an axis of `terms_of` a part, or of a weighted sum of them."""
        return (
            self.spread[cells] * terms[..., 0] + self.slope[cells] * terms[..., 1] + terms[..., 2]
        )


def _factors(m: Any, s: Any, p: Any, cover: float) -> tuple[Any, Any]:
    """`spread` and `slope`. Of the imagined clients, a part m(1 − p)/(m − s) sends a report."""
    q = (s - p) / (m - 1)
    uniform = s * (m - s) / (m - 1) / (p - q) ** 2
    slope = (1 - p - q) / (p - q) * m / np.maximum(m - 2, 1)
    return uniform - 1 + uniform * cover * m * (1 - p) / (m - s), slope


def stated_share(metric: Metric, targets: Mapping[str, tuple[float, float]]) -> float:
    """The share that a metric's error is stated for.

    For a text it is the top of its target. Otherwise it is an even share of the metric's values or
    bins, times a set's `max`, and at most a half. A set with no `max` takes a half.
    """
    if metric.hashed:
        return targets.get(metric.name, TEXT_TARGET)[1]
    return _assumed_share(metric)


def _assumed_share(metric: Metric) -> float:
    return min(0.5, type_of(metric).even_share)


def terms_of(part: Part) -> Floats:
    """The three factors in `Noise`'s variance that a part brings to any question."""
    draws, share, f = _drawn(part)
    terms = [f * (1 - f), (1 - 2 * f) * (share - f), share * (1 - share)]
    return np.array([draws**2 * term for term in terms])


def terms_of_mean(aim: Aim, cells: int, groups: int, rows: int) -> Floats:
    """The same for a mean in one of `groups` even groups, in a table of `rows` times `cells`.

    They are scaled to a boolean's, so that the mean's unit does not decide its weight.
    """
    # A client of the group adds its distance from the mean, and any other client nothing.
    away = (aim.worth - aim.shares @ aim.worth) * math.sqrt(groups)
    true = aim.shares @ away**2 / groups
    centre = away.sum() / (cells * rows)
    even = away @ away / (cells * rows) - centre**2
    return np.array([even, true + centre**2 - even, true]) / max(4 * true, even)


def _drawn(part: Part) -> tuple[int, float, float]:
    """What an estimate is multiplied by, the share λ before that, and its part f of the cells."""
    kind = type_of(part.metric)
    return kind.draws, _assumed_share(part.metric) / kind.draws, kind.cells_per_share / part.cells


def hashed_variance(m: int, s: int, p: float, groups: int, share: float, cover: float) -> float:
    """Of one answer about a text. An item is hashed apart in each group, and those are added."""
    noise = noise_variance(m, s, p, 1, share / groups) + cover_noise(m, s, p, cover)
    return float(groups * noise + share * (1 - share))


def variances(
    metrics: tuple[Metric, ...],
    questions: Sequence[Question],
    min_batch: int,
    batch: int,
    targets: Mapping[str, tuple[float, float]],
) -> dict[str, float]:
    """By metric, the variance of a share estimated from one of a window's `batch` reports."""
    parts, total = parts_of(metrics), sum(x.weight for x in questions)
    cover = Cover.over([(x, x.weight) for x in questions], min_batch)
    precisions, imagined, added = np.zeros(len(parts)), (min_batch - 1) / batch, cover.expected
    lent = np.zeros(len(parts))
    for question, covered in zip(questions, cover.shares, strict=True):
        shape, chance = (
            (question.buckets, question.subset_size, question.p),
            question.weight / total,
        )
        # The number of its real answers is estimated from both the reports and the cover.
        drawn, random = batch * chance * (1 - chance), added * covered * (1 - covered)
        miscount = (1 - chance) * random / (drawn + random) if random else 0
        first, *beside = (parts[at] for at in question.parts)
        if first.metric.hashed:
            groups, share = beside[0].cells if beside else 1, stated_share(first.metric, targets)
            variance = hashed_variance(*shape, groups, share, imagined) + miscount * share**2
            precisions[question.parts[0]] += chance / variance
            continue
        factors = np.array([*_factors(*shape, imagined), 1])
        taken = lent_parts(parts, question.parts)
        for at in question.parts:
            draws, share, f = _drawn(parts[at])
            variance = factors @ terms_of(parts[at]) + miscount * (draws * (share - f)) ** 2
            (lent if at in taken else precisions)[at] += chance / variance
    # As the estimates do, fall back on a lent cell only where no question has the value itself.
    precisions, found, at = np.where(precisions > 0, precisions, lent), {}, 0
    for metric in metrics:
        found[metric.name] = float(np.mean(1 / precisions[at:][type_of(metric).stated_parts]))
        at += len(metric.sizes)
    return found


def std_error(variance: float, share: float, clients: int, every: int, windows: int = 1) -> float:
    """Over several windows, given the variance of the estimate from one report.

    Each window's batch brings its own cover, so that noise averages out as the rest does.
    """
    batch = max(1, clients / every)
    # Each cohort comes round again with the same clients, so only the others add to the sample.
    rounds, extra = divmod(windows, every)
    repeats = (extra * (rounds + 1) ** 2 + (every - extra) * rounds**2) / windows**2
    cohorts = max(0, repeats / batch - 1 / clients)
    spread = share * (1 - share)
    return math.sqrt(max(0, variance - spread) / (batch * windows) + spread * cohorts)


def smallest_change(error: float, share: float, batch: int) -> float:
    """Between two periods that each have this error.

    The same people answer on many days, so who they are does not average out over a period.
    """
    return _CHANGE * math.sqrt(error**2 + share * (1 - share) / batch)
