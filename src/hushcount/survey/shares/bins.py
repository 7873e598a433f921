"""A number's bins, mean and quantiles, on edges that may be another version's.

Edges make ranges: below, each bin, and above. Range u lies between the *places* u and u + 1.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hushcount.device.protocol.metrics import Number
from hushcount.frequency.variance import Floats
from hushcount.survey.shares.ratios import OTHER, UNSET, Label, Pooled, Ratios, pool, unit
from hushcount.survey.shares.readings import Reading, std_devs

_SLIVER = 1e-9
_ROUNDING = 0.85
"""Random rounding adds the most variance if a bin's values are all equal, and two thirds of that
if they are evenly spread. The cells cannot tell which, and this keeps both near 95%."""


class Bins(NamedTuple):
    """The edges that results are given on."""

    edges: Sequence[float]
    shape: Floats
    """A positive weight for each range, by which a wider one is shared out among them."""


class Spans(NamedTuple):
    """Sums of ranges, each from one place to another, or else all that lies `outside` those."""

    start: Floats
    end: Floats
    outside: Any = False

    def total(self, held: Floats) -> Floats:
        """`held` has a column for each range. One that is cut counts in part."""
        inside = _up_to(held, self.end) - _up_to(held, self.start)
        return np.where(self.outside, held.sum(axis=-1, keepdims=True) - inside, inside)

    def cut(self, held: Floats) -> Floats:
        """Σ held·a(1 − a), where a is the part of a range that counts."""
        middle = np.minimum(np.ceil(self.start), self.end)
        first, last = middle - self.start, self.end - np.maximum(np.floor(self.end), middle)
        ends = (_of(held, self.start), first), (_of(held, self.end), last)
        return np.asarray(sum(size * part * (1 - part) for size, part in ends))

    def slack(self, held: Floats) -> tuple[Floats, Floats]:
        """How much less and more the totals are, if the cut ranges lie all on one side."""
        inner = Spans(np.ceil(self.start), np.maximum(np.floor(self.end), np.ceil(self.start)))
        outer = Spans(np.floor(self.start), np.ceil(self.end))
        likely = Spans(self.start, self.end).total(held)
        less, more = likely - inner.total(held), outer.total(held) - likely
        return np.where(self.outside, more, less), np.where(self.outside, less, more)


class NumberReading(Reading[Number]):
    """A stack's answers about a number."""

    def binned(self, onto: Bins) -> Ratios:
        """A number's shares, on edges that may be another version's."""
        at, end = _places_of(onto, self.bounds), len(self.bounds) + 1
        unset = self.metric.default is None
        labels = bin_labels(onto.edges) + [UNSET] * unset
        starts = [*at[:-1], at[0], 0, at[-1], end][: len(labels)]
        ends = [*at[1:], at[-1], at[0], end, end][: len(labels)]
        spans = Spans(np.array(starts), np.array(ends), np.array([x is OTHER for x in labels]))
        return self._summed(labels, spans, unset)

    def cumulative(self, onto: Bins) -> Ratios:
        """Of those who have a value, the share below each edge. The last takes in its own."""
        at = _places_of(onto, self.bounds)
        return self._summed([Label("edge", "", x) for x in onto.edges], Spans(0 * at, at))

    def outside(self, onto: Bins | None = None) -> Ratios:
        """Of those who have a value, the shares below and above these edges, or else its own."""
        end = len(self.bounds) + 1
        at = _places_of(onto, self.bounds) if onto else np.arange(1.0, end)
        spans = Spans(np.array([0, at[-1]]), np.array([at[0], end]))
        return self._summed([Label("below", ""), Label("above", "")], spans)

    def bins(self) -> Bins:
        """Its edges, shaped as in the newest version that has an answer. Noise evens that out."""
        [part] = self._parts
        at = next((at for at, questions in enumerate(part.questions) if questions), 0)
        floor = np.sqrt(part.noise.of_share(2, 0.0)[at, 0]) + 1e-9
        return Bins(self.bounds, np.maximum(self._ranges[at].sum(axis=0), 0) + floor)

    def _summed(self, labels: Sequence[Label], spans: Spans, unset: bool = False) -> Ratios:
        """With `unset`, that is the last label, whose span is empty, and a part of the bottom."""
        [part], held = self._parts, self._ranges
        cells = np.array([1.0, *[2] * (held.shape[-1] - 2), 1])

        def total(values: Floats, of_unset: Any) -> Floats:
            found = spans.total(values)
            if unset:
                found[..., -1] = of_unset
            return found

        whole = not (np.concatenate(spans[:2]) % 1).any()
        counted, present = total(cells, 1), np.maximum(held, 0)
        bottom = (part.shares if unset else held).sum(axis=-1, keepdims=True)
        found = self._ratios(
            labels,
            part,
            total(held, part.shares[..., -1]),
            bottom,
            cells.sum() + unset,
            (counted, counted if whole else counted - spans.cut(cells)),
            inward=0 if whole else spans.cut(present),
        )
        if whole:
            return found
        down, up = (unit(x / np.maximum(bottom, 1e-12)) for x in spans.slack(present))
        return found._replace(slack=(found.slack[0] + down, found.slack[1] + up))

    def mean(self, least: float, most: float) -> Ratios:
        """Of those who have a value, on the scale where `least` is 0 and `most` is 1."""
        [part], edges = self._parts, (np.array(self.bounds) - least) / (most - least)
        worth = np.concatenate([np.repeat(edges, 2)[1:-1], edges[[0, -1]]])
        valued = part.shares[..., : len(worth)]
        top, bottom = valued @ worth[:, None], valued.sum(axis=-1, keepdims=True)
        size = np.clip(bottom, 1e-12, 1)
        centre = np.clip(top / size, 0, 1)
        inward = valued @ (worth * (1 - worth))[:, None]
        inward = np.clip(inward, 0, size * centre * (1 - centre))
        lower, upper = np.maximum(self._halves, 0)
        rounding = (lower * upper / np.maximum(lower + upper, 1e-12)) @ np.diff(edges)[:, None] ** 2
        return self._ratios(
            [Label("mean", "mean")],
            part,
            top,
            bottom,
            len(worth),
            (worth.sum(), worth @ worth),
            # A few answers that agree do not show that all clients do: imagine two at the ends.
            inward=inward * size / (size + 2 * part.noise.sampling),
            rounding=_ROUNDING * np.minimum(rounding, size / 4),
        )

    def upper_halves(self) -> Ratios:
        """Where in each bin its mean lies."""
        [part], (lower, upper) = self._parts, self._halves
        labels = [Label("bin", "", at) for at in range(lower.shape[-1])]
        return self._ratios(labels, part, upper, lower + upper, 2, (1, 1))

    def moments(self, least: float, most: float) -> dict[Label, Floats]:
        """For `std_devs`, on the scale of `mean`, and without what random rounding adds."""
        edges = (np.array(self.bounds) - least) / (most - least)
        lower, upper = np.maximum(self._halves, 0)
        place = (upper + _SLIVER) / (lower + upper + 2 * _SLIVER)
        # Inside a bin, take the power curve that has the bin's mean, as the quantiles do.
        near = np.minimum(place, 1 - place)
        within = np.diff(edges) ** 2 * place * (1 - place) * near / (1 + near)
        means = edges[:-1] + place * np.diff(edges)
        inside, outside = lower + upper, np.maximum(self._ranges[..., [0, -1]], 0)
        sums = [
            (inside * x).sum(axis=-1) + outside @ edges[[0, -1]] ** power
            for power, x in enumerate([1, means, means**2 + within])
        ]
        return self._moments(self._groups, sums)

    @cached_property
    def _ranges(self) -> Floats:
        """The shares of below, of each bin, and of above."""
        shares, end = self._parts[0].shares, 2 * (len(self.bounds) - 1)
        ranges = shares[..., [end]], self._halves.sum(axis=0), shares[..., [end + 1]]
        return np.concatenate(ranges, axis=-1)

    @property
    def bounds(self) -> tuple[float, ...]:
        return self.metric.bounds

    @cached_property
    def _halves(self) -> Floats:
        """The shares of the bins' lower cells, and those of their upper cells."""
        shares, end = self._parts[0].shares, 2 * (len(self.bounds) - 1)
        return np.array([shares[..., 0:end:2], shares[..., 1:end:2]])


def bin_labels(edges: Sequence[float]) -> list[Label]:
    least, most = edges[0], edges[-1]
    bins = [
        Label("value", f"[{_spelt(a)}, {_spelt(b)}{']' if b == most else ')'}", (a, b))
        for a, b in itertools.pairwise(edges)
    ]
    below = Label("below", f"< {_spelt(least)}", (None, least))
    return [*bins, OTHER, below, Label("above", f"> {_spelt(most)}", (most, None))]


def _spelt(edge: float) -> str:
    return repr(edge + 0.0).removesuffix(".0")


def _places_of(onto: Bins, edges: Sequence[float]) -> Floats:
    """Where each edge of `onto` likely lies among the ranges of these edges."""
    if edges == onto.edges:
        return np.arange(1.0, len(edges) + 1)
    old, new = _limits(edges), _limits(onto.edges)
    cuts = np.union1d(old, new)
    in_old, in_new = (np.searchsorted(x, [-np.inf, *cuts], "right") for x in (old, new))
    # Past the new edges there is no width to go by, so each piece there counts alike.
    widths = np.array([0, *np.diff(cuts), 0]) / np.array([np.inf, *np.diff(new), np.inf])[in_new]
    weights = onto.shape[in_new] * np.where(widths > 0, widths, 1)
    likely = np.cumsum(weights / np.bincount(in_old, weights)[in_old])[np.searchsorted(cuts, new)]
    at = np.searchsorted(old, new, "right")
    return np.where(np.isin(new, old), at, np.clip(likely, at + _SLIVER, at + 1 - _SLIVER))


def _limits(edges: Sequence[float]) -> Floats:
    """Where each range after the first starts. The last bin holds its upper edge."""
    return np.array([*edges[:-1], np.nextafter(edges[-1], np.inf)])


def _of(held: Floats, places: Floats) -> Floats:
    return held.take(places.astype(np.intp), axis=-1, mode="clip")


def _up_to(held: Floats, places: Floats) -> Floats:
    past = np.maximum(np.ceil(places) - 1, 0).astype(np.intp)
    upto, own = (x.take(past, axis=-1, mode="clip") for x in (held.cumsum(axis=-1), held))
    return np.asarray(upto - (past + 1 - places) * own)


QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)

_LEVELS = np.array(QUANTILES)
_SPREAD = 0.15
"""How far from a bin's middle its mean is expected to lie, as a part of its width."""
_STANDS_OUT, _NEGATIVE_STANDS_OUT = 3.0, 4.0
"""In standard errors. A page has many means, and few should be open by chance. Most numbers that
start at 0 cannot be less, so it takes more to believe that some are."""


class Outside:
    """Who lies below and above the edges, and where that stands out from nobody."""

    def __init__(
        self, readings: Sequence[NumberReading], onto: Bins | None, whole: Self | None
    ) -> None:
        self.found = found = pool([x.outside(onto) for x in readings])
        starts = [onto.edges[0]] if onto else [x.bounds[0] for x in readings]
        bars = np.array([_STANDS_OUT if any(starts) else _NEGATIVE_STANDS_OUT, _STANDS_OUT])
        self.sides: NDArray[np.bool_] = found.known & (found.estimate > bars * found.std_error)
        """For each group, whether it is open below and above."""
        if whole:
            # A group too small to show its own is open unless it shows that it has fewer.
            self.sides |= whole.sides[0] & (found.high >= whole.found.low[0])


class Summaries:
    """Each group's mean and quantiles. For groups, `whole` has those of everyone.

    A limit is None on a side where values lie past the edges, which say nothing of how far.
    """

    def __init__(
        self, readings: Sequence[NumberReading], onto: Bins, whole: Self | None = None
    ) -> None:
        self._readings, self.onto, self._whole = readings, onto, whole
        self._alike = [x for x in readings if x.bounds == onto.edges]

    @cached_property
    def own(self) -> Outside:
        """Past each version's own edges."""
        return Outside(self._readings, None, self._whole.own if self._whole else None)

    @cached_property
    def carried(self) -> Outside:
        """Past the edges that are shown."""
        return Outside(self._readings, self.onto, self._whole.carried if self._whole else None)

    def means(self) -> dict[Label, dict[str, Any]]:
        bounds = [reading.bounds for reading in self._readings]
        least, most = min(x[0] for x in bounds), max(x[-1] for x in bounds)
        means = pool([reading.mean(least, most) for reading in self._readings])
        means.estimate[~means.known] = 0.5
        means.std_error *= most - least
        limits = least + np.array([means.estimate, means.low, means.high]) * (most - least)
        means.estimate, means.low, means.high = limits.clip(least, most)
        spreads = std_devs([x.moments(least, most) for x in self._readings])
        rows = zip(means.groups, means.entries("estimate"), self.own.sides.tolist(), strict=True)
        return {
            group: mean
            | {key: None for key, is_open in zip(("low", "high"), sides, strict=True) if is_open}
            | {"std_dev": spreads[group] * (most - least)}
            for group, [mean], sides in rows
        }

    def with_quantiles(self) -> dict[Label, dict[str, Any]]:
        means, below = self.means(), pool([x.cumulative(self.onto) for x in self._readings])
        inside, even = _mean_places(self._alike), np.full(len(self.onto.edges) - 1, 0.5)
        places = np.array([inside.get(group, even) for group in means])
        known = np.array([mean.get("known", True) for mean in means.values()])
        known &= below.known.all(axis=1)
        sides = self.own.sides
        if len(self._alike) < len(self._readings):
            sides = sides | self.carried.sides
        found = _quantiles(np.array(self.onto.edges), below, places, sides & known[:, None], known)
        return {
            group: {"mean": mean, "quantiles": quantiles}
            for (group, mean), quantiles in zip(means.items(), found, strict=True)
        }


def _mean_places(readings: Sequence[NumberReading]) -> dict[Label, Floats]:
    """Where in each bin its mean lies, as far as that is known."""
    if not readings:
        return {}
    inside = pool([x.upper_halves() for x in readings])
    trust = inside.known / (1 + (inside.std_error / _SPREAD) ** 2)
    places = np.clip(0.5 + trust * (inside.estimate - 0.5), 1e-6, 1 - 1e-6)
    return dict(zip(inside.groups, places, strict=True))


def _quantiles(
    edges: Floats, below: Pooled, means: Floats, sides: NDArray[np.bool_], known: NDArray[np.bool_]
) -> list[list[dict[str, Any]]]:
    """By group. An interval runs from edge to edge, over every bin that may hold the quantile."""
    bins, levels, rows = len(edges) - 1, _LEVELS[:, None], np.arange(len(known))[:, None]
    shares, lows, highs = all_three = unit(np.array([below.estimate, below.low, below.high]))
    shares[~known] = np.arange(bins + 1) / bins
    all_three[:, ~sides[:, 0], 0], all_three[:, ~sides[:, 1], -1] = 0, 1
    first = np.logical_and.accumulate(highs[:, None] < levels, axis=2).sum(axis=2)
    last = bins + 1 - np.logical_and.accumulate(lows[:, None, ::-1] > levels, axis=2).sum(axis=2)
    falling = np.minimum.accumulate(shares[:, ::-1], axis=1)[:, ::-1]
    shares = (np.maximum.accumulate(shares, axis=1) + falling) / 2
    at = np.minimum(np.maximum((shares[:, None] < levels).sum(axis=2) - 1, 0), bins - 1)
    start = shares[rows, at]
    rank = unit((_LEVELS - start) / np.maximum(shares[rows, at + 1] - start, 1e-12))
    # Inside the bin, take the power curve that has the bin's mean.
    odds = means[rows, at] / (1 - means[rows, at])
    place = np.where(odds < 1, 1 - (1 - rank) ** odds, rank ** (1 / odds))
    limits = np.array([-np.inf, *edges, np.inf])
    low, high = limits[first], limits[last + 1]
    estimate = np.minimum(np.maximum(edges[at] + place * (edges[at + 1] - edges[at]), low), high)
    columns = estimate, low, high, below.reports[:, 0], known
    return [
        [
            {"q": q, "estimate": x, "low": _finite(a), "high": _finite(b), "reports": int(reports)}
            | ({} if is_known else {"known": False})
            for q, x, a, b in zip(QUANTILES, *figures, strict=True)
        ]
        for *figures, reports, is_known in zip(*(x.tolist() for x in columns), strict=True)
    ]


def _finite(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None
