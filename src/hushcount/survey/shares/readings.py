"""Reading a metric's shares out of the cells of a stack of versions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hushcount.device.protocol.metrics import Metric
from hushcount.frequency.variance import Floats
from hushcount.survey.shares.marginals import Answers, Excess, Marginal, Noise
from hushcount.survey.shares.ratios import EVERYONE, UNSET, Label, Ratios
from hushcount.survey.shares.stacks import Stack, labels_of

M = TypeVar("M", bound=Metric)


class Reading(Generic[M]):
    """A stack's answers about a metric that is not hashed: for everyone, or by group."""

    def __init__(
        self,
        stack: Stack,
        metric: M,
        parts: Sequence[Marginal],
        groups: Sequence[Label] = (EVERYONE,),
    ) -> None:
        """Each of the `parts` has a row for each of the `groups`."""
        self.metric, self._parts, self._groups = metric, parts, groups
        self._reports = stack.reports

    @classmethod
    def of(cls, stack: Stack, metric: M, grouped: bool = False) -> Self:
        parts = [stack.marginal(at, grouped=grouped) for at in range(len(metric.sizes))]
        return cls(stack, metric, parts, stack.groups(grouped))

    @property
    def answers(self) -> list[Answers]:
        return answers_of(self._parts)

    def shares(self) -> Ratios:
        """Of a metric with a cell for each of its labels."""
        [part] = self._parts
        return self._scaled(part.shares, np.ones(len(labels_of(self.metric))))

    def drawn(self, most: int) -> Ratios:
        """Of a set that is padded to `most` members, and answers with one of them."""
        [part], padding = self._parts, len(self.metric.listed) + 1
        scale = np.ones(len(labels_of(self.metric)))
        scale[:padding] = most
        return self._scaled(np.delete(part.shares, padding, axis=-1) * scale, scale)

    def flags(self) -> Ratios:
        """Of a set with a part for each member. Unset is the last part's last cell."""
        labels = labels_of(self.metric)
        parts = [*self._parts, self._parts[-1]][: len(labels)]
        cells = [1 + (label is UNSET) for label in labels]
        top = np.stack([x.shares[..., at] for x, at in zip(parts, cells, strict=True)], axis=-1)
        bottom = np.stack([x.shares.sum(axis=-1) for x in parts], axis=-1)
        noise = Noise(*np.concatenate([x.noise for x in parts], axis=-1))
        widths = np.array([x.shares.shape[-1] for x in parts])
        slack = np.zeros((2, *top.shape))
        for at, x in enumerate(parts):
            if x.excess:
                slack[..., at] = sway(x.excess, top[..., at], bottom[..., at], widths[at], 1, 1)
        found = self._ratios(labels, Marginal(top, noise, (), {}), top, bottom, widths, (1, 1))
        return found._replace(slack=(slack[0], slack[1]))

    def _moments(self, labels: Sequence[Label], sums: Sequence[Floats]) -> dict[Label, Floats]:
        """For `std_devs`, from each version's means of 1, x and x²."""
        totals = (self._reports * np.stack(sums, axis=-1)).sum(axis=0)
        return dict(zip(labels, totals, strict=True))

    def _scaled(self, top: Floats, scale: Floats) -> Ratios:
        [part], labels = self._parts, labels_of(self.metric)
        bottom, width = part.shares.sum(axis=-1, keepdims=True), part.shares.shape[-1]
        return self._ratios(labels, part, top, bottom, width, (scale, scale**2), scale=scale)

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
            total, mean = first - ratio * cells, top - ratio * bottom
            return noise.variance(
                total=total,
                squares=second - ratio * (first + total),
                mean=mean,
                power=scale * top - ratio * (top + mean) - inward,
                drawn=(scale - 1) * top + rounding,
            )

        doubt = noise.of_share(cells, np.minimum(np.maximum(bottom, 0), 1))
        slack = sway(part.excess, top, bottom, cells, first / scale, scale)
        heard = noise.sampling > 0
        return Ratios(
            self._groups, labels, self._reports, heard, top, bottom, doubt, variance, slack
        )


def answers_of(parts: Sequence[Marginal]) -> list[Answers]:
    """Of each version, those to each question that any of these tables draws on."""
    if len(parts) == 1:
        return [x for questions in parts[0].questions for x in questions.values()]
    versions = zip(*(part.questions for part in parts), strict=True)
    return [x for its in versions for x in {k: x for one in its for k, x in one.items()}.values()]


def sway(
    excess: Mapping[int, Sequence[Excess]],
    top: Floats,
    bottom: Floats,
    cells: Any,
    counted: Any,
    scale: Any,
) -> tuple[Any, Any]:
    """How far below and above top / bottom the ratio lies without the excess, at the most.

    The top weighs `counted` of the bottom's `cells` by `scale`.
    """
    if not excess:
        return 0.0, 0.0
    found = np.zeros((2, *top.shape))
    for at, own in excess.items():
        found[:, at] = _sway(own, top[at], bottom[at], cells, counted, scale)
    return found[0], found[1]


def _sway(
    excess: Sequence[Excess], top: Floats, bottom: Floats, cells: Any, counted: Any, scale: Any
) -> tuple[Floats, Floats]:
    raw = top / np.maximum(bottom, 1e-12)
    ratio, rest = np.clip(raw, 0, scale), cells - counted
    left = np.maximum(bottom - sum(x.reach(cells) for x in excess), 1e-12)
    down = sum((scale - ratio) * x.reach(counted) + ratio * x.drain(rest) for x in excess)
    up = sum(ratio * x.reach(rest) + (scale - ratio) * x.drain(counted) for x in excess)
    # An estimate outside what is possible was moved at least that far.
    return (
        np.minimum(down / left, 1) + np.maximum(raw - 1, 0),
        np.minimum(up / left, 1) + np.maximum(-raw, 0),
    )


def std_devs(versions: Sequence[Mapping[Label, Floats]]) -> dict[Label, float]:
    """Roughly how much reports differ, from each stack's Σ 1, Σ x and Σ x² over its reports."""
    found = {}
    for label in {label for sums in versions for label in sums}:
        size, first, second = sum((x[label] for x in versions if label in x), np.zeros(3)).tolist()
        found[label] = math.sqrt(max(second / size - (first / size) ** 2, 0)) if size > 0 else 0.0
    return found
