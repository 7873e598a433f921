"""The quantiles and the mean of a number metric."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hushcount.device.protocol.metrics import Number
from hushcount.frequency.lookup import Floats
from hushcount.survey.ratios import Label, Pooled, pool
from hushcount.survey.readings import Reading
from hushcount.survey.results import Entry, entries

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)

_LEVELS = np.array(QUANTILES)
_SPREAD = 0.15
"""How far from a bin's middle its mean is expected to lie, as a part of its width."""


def summaries(readings: Sequence[Reading]) -> dict[Label, Entry]:
    """Each group's `mean` and `quantiles`. Quantiles take the first edges that have answers."""
    bounds = [x.metric.bounds for x in readings if isinstance(x.metric, Number)]
    least, most = min(x[0] for x in bounds), max(x[-1] for x in bounds)
    means = pool([reading.mean(least, most) for reading in readings])
    means.estimate[~means.known] = 0.5
    means.std_error *= most - least
    means.estimate, means.low, means.high = (
        least + x * (most - least) for x in (means.estimate, means.low, means.high)
    )
    edges = next((b for b, x in zip(bounds, readings, strict=True) if x.answers), bounds[0])
    alike = [x for b, x in zip(bounds, readings, strict=True) if b == edges]
    below, inside = pool([x.cumulative() for x in alike]), pool([x.upper_halves() for x in alike])
    found: dict[Label, Entry] = {}
    for row, (group, [mean]) in enumerate(
        zip(means.groups, entries(means, "estimate"), strict=True)
    ):
        found[group] = {"mean": mean, "quantiles": []}
        if group in inside.groups:
            at = inside.groups.index(group)
            known = bool(means.known[row, 0] and below.known[at].all())
            found[group]["quantiles"] = _quantiles(np.array(edges), below, inside, at, known)
    return found


def _quantiles(edges: Floats, below: Pooled, inside: Pooled, row: int, known: bool) -> list[Entry]:
    """An interval runs from edge to edge, over every bin that may hold the quantile."""
    bins, levels = len(edges) - 1, _LEVELS[:, None]
    first = np.logical_and.accumulate(below.high[row] < levels, axis=1).sum(axis=1)
    last = bins - np.logical_and.accumulate(below.low[row, ::-1] > levels, axis=1).sum(axis=1)
    shares = np.concatenate([[0], np.clip(below.estimate[row], 0, 1), [1]])
    if not known:
        shares = np.linspace(0, 1, bins + 1)
    shares = (np.maximum.accumulate(shares) + np.minimum.accumulate(shares[::-1])[::-1]) / 2
    at = np.searchsorted(shares, _LEVELS) - 1
    rank = (_LEVELS - shares[at]) / (shares[at + 1] - shares[at])
    # Inside the bin, take the power curve that has the bin's mean, as far as that is known.
    trust = inside.known[row, at] / (1 + (inside.std_error[row, at] / _SPREAD) ** 2)
    mean = np.clip(0.5 + trust * (inside.estimate[row, at] - 0.5), 1e-6, 1 - 1e-6)
    odds = mean / (1 - mean)
    place = np.where(odds < 1, 1 - (1 - rank) ** odds, rank ** (1 / odds))
    low, high = edges[first], edges[last]
    estimate = np.clip(edges[at] + place * (edges[at + 1] - edges[at]), low, high)
    rest: dict[str, Any] = {"reports": int(inside.reports[row, 0])}
    rest |= {} if known else {"known": False}
    columns = zip(QUANTILES, estimate.tolist(), low.tolist(), high.tolist(), strict=True)
    return [{"q": q, "estimate": x, "low": a, "high": b, **rest} for q, x, a, b in columns]
