"""What each type of metric reads out of one version's cells."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hushcount.device.protocol.metrics import Boolean, Choice, Members, Metric, Number
from hushcount.frequency.lookup import Floats
from hushcount.survey.marginals import Marginal, Noise, Version
from hushcount.survey.ratios import EVERYONE, Label, Ratios

UNSET = Label("unset", "unset")

_ROUNDING = 0.85
"""Random rounding adds the most variance if a bin's values are all equal, and two thirds of that
if they are evenly spread. The cells cannot tell which, and this keeps both near 95%."""


class Reading:
    """One version's answers about a metric that is not hashed: for everyone, or by group."""

    def __init__(self, version: Version, metric: Metric, grouped: bool) -> None:
        self.metric = metric
        self._parts = [
            version.marginal(metric, at, grouped=grouped) for at in range(len(metric.sizes))
        ]
        self._groups = labels_of(version.by(metric)) if grouped else [EVERYONE]
        self._reports = version.reports
        self.answers = sum({k: n for x in self._parts for k, n in x.questions.items()}.values())

    def shares(self) -> Ratios:
        metric, labels = self.metric, labels_of(self.metric)
        if isinstance(metric, Members) and not metric.max:
            return self._flags(labels)
        [part] = self._parts
        top, cells = part.shares, np.ones(len(labels))
        scale: Any = 1
        if isinstance(metric, Number):
            inner = 2 * (len(metric.edges) - 1)
            outside = top[:, inner : inner + 2].sum(axis=1, keepdims=True)
            top = np.hstack([self._halves.sum(axis=0), outside, top[:, inner:]])
            cells[: inner // 2 + 1] = 2
        elif isinstance(metric, Members):
            padding = len(metric.values) + 1
            scale = np.where(np.arange(len(labels)) < padding, metric.max or 1, 1)
            top = np.delete(top, padding, axis=1) * scale
        bottom, width = part.shares.sum(axis=1, keepdims=True), part.shares.shape[1]
        sums = cells * scale, cells * scale**2
        return self._ratios(labels, part, top, bottom, width, sums, scale=scale)

    def _flags(self, labels: list[Label]) -> Ratios:
        """A set with a part for each member. Unset is the last part's last cell."""
        parts = [*self._parts, self._parts[-1]][: len(labels)]
        cells = [1 + (label is UNSET) for label in labels]
        top = np.stack([x.shares[:, at] for x, at in zip(parts, cells, strict=True)], axis=1)
        bottom = np.stack([x.shares.sum(axis=1) for x in parts], axis=1)
        noise = Noise(*np.array([x.noise for x in parts]).T)
        widths = np.array([x.shares.shape[1] for x in parts])
        return self._ratios(labels, Marginal(top, noise, {}), top, bottom, widths, (1, 1))

    def mean(self, least: float, most: float) -> Ratios:
        """Of those who have a value, on the scale where `least` is 0 and `most` is 1."""
        [part], edges = self._parts, (self._edges - least) / (most - least)
        worth = np.concatenate([np.repeat(edges, 2)[1:-1], edges[[0, -1]]])
        valued = part.shares[:, : len(worth)]
        top, bottom = valued @ worth[:, None], valued.sum(axis=1, keepdims=True)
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

    def cumulative(self) -> Ratios:
        """Of those who have a value, the share below each inner edge."""
        [part], inner = self._parts, len(self._edges) - 2
        below, above = part.shares[:, 2 * inner + 2 :].T[:2, :, None]
        running = below + self._halves.sum(axis=0).cumsum(axis=1)
        labels = [Label("edge", "", at) for at in range(inner)]
        cells = 2 * np.arange(inner) + 3
        bottom = running[:, -1:] + above
        return self._ratios(labels, part, running[:, :-1], bottom, 2 * inner + 4, (cells, cells))

    def upper_halves(self) -> Ratios:
        """Where in each bin its mean lies. Values outside the edges count as on them."""
        [part], (lower, upper) = self._parts, self._halves.copy()
        bins = lower.shape[1]
        lower[:, 0] += part.shares[:, 2 * bins]
        upper[:, -1] += part.shares[:, 2 * bins + 1]
        first, last = np.arange(bins) == 0, np.arange(bins) == bins - 1
        labels = [Label("bin", "", at) for at in range(bins)]
        return self._ratios(labels, part, upper, lower + upper, 2 + first + last, (1 + last,) * 2)

    @property
    def _edges(self) -> Floats:
        assert isinstance(self.metric, Number)
        return np.array(self.metric.bounds)

    @property
    def _halves(self) -> Floats:
        """The shares of the bins' lower cells, and those of their upper cells."""
        shares, end = self._parts[0].shares, 2 * (len(self._edges) - 1)
        return np.array([shares[:, 0:end:2], shares[:, 1:end:2]])

    def _ratios(
        self,
        labels: Sequence[Label],
        part: Marginal,
        top: Floats,
        bottom: Floats,
        cells: Any,
        sums: tuple[Any, Any],
        *,
        scale: Any = 1,
        inward: Any = 0,
        rounding: Any = 0,
    ) -> Ratios:
        """`top` weighs the bottom's `cells` by some a, and `sums` are Σ a and Σ a² over them.

        The clients' mean a² is `scale` × top − `inward`.
        """
        noise, (first, second) = part.noise, sums

        def variance(ratio: Floats, top: Floats, bottom: Floats) -> Any:
            return noise.variance(
                total=first - ratio * cells,
                squares=second - 2 * ratio * first + ratio**2 * cells,
                mean=top - ratio * bottom,
                power=(scale - 2 * ratio) * top - inward + ratio**2 * bottom,
                drawn=(scale - 1) * top + rounding,
            )

        doubt = noise.of_share(cells, np.minimum(np.maximum(bottom, 0), 1))
        reports = self._reports * (noise.sampling > 0)
        return Ratios(self._groups, labels, reports, top, bottom, doubt, variance)


def labels_of(metric: Metric) -> list[Label]:
    """A metric's shares. For a boolean or a choice, they are its cells."""
    if isinstance(metric, Number):
        bounds = metric.bounds
        labels = [
            Label("value", f"[{_spelt(a)}, {_spelt(b)}{']' if b == bounds[-1] else ')'}", (a, b))
            for a, b in itertools.pairwise(bounds)
        ]
        least, most = bounds[0], bounds[-1]
        labels += [
            Label("other", "other", (least, most)),
            Label("below", f"< {_spelt(least)}", (None, least)),
            Label("above", f"> {_spelt(most)}", (most, None)),
        ]
    else:
        assert isinstance(metric, Boolean | Choice | Members)
        labels = [Label("value", value) for value in metric.values]
        if not isinstance(metric, Boolean):
            labels.append(Label("other", "other", frozenset(metric.values)))
    return labels + [UNSET] * (metric.default is None)


def _spelt(edge: float) -> str:
    return repr(edge + 0.0).removesuffix(".0")
