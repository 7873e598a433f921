"""Ratios from 0 to 1, added up over versions, with intervals that are Wilson's and Fieller's.

Every result is one: a share of all clients has the denominator 1, and a mean is rescaled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.frequency.variance import Z_95, Floats

_POINTS = np.array([0, 0.5, 1]).reshape(3, 1, 1, 1)
"""A variance is quadratic in the ratio, so its values here give all of it."""
_TINY = 1e-12
_BLANKS = np.array([0, 0.5, 0, 1]).reshape(4, 1, 1)
"""The estimate, error and limits of a ratio that is not known."""


class Label(NamedTuple):
    """What a ratio is of. Versions are added up where their labels are equal."""

    kind: str
    text: str
    detail: Any = None
    """A bin's limits."""


EVERYONE = Label("all", "")
UNSET, OTHER = Label("unset", "unset"), Label("other", "other")


class Ratios(NamedTuple):
    """A stack's estimates of top / bottom, by version, group and label."""

    groups: Sequence[Label]
    labels: Sequence[Label]
    reports: Floats
    heard: Any
    """For each label, whether each version has an answer about it."""
    top: Floats
    bottom: Any
    bottom_variance: Any
    variance: Callable[[Floats, Floats, Floats], Floats]
    """Of top − ratio·bottom, given the true ratio, top and bottom."""
    slack: tuple[Any, Any] = 0.0, 0.0
    """How far below and above its estimate a ratio may lie, apart from the noise."""

    def without(self, labels: Sequence[Label]) -> "Ratios":
        """The ratios of values that these versions do not list, and so never report."""
        bottom, doubt = (np.atleast_3d(x)[..., :1] for x in (self.bottom, self.bottom_variance))
        top = np.zeros((*self.top.shape[:2], len(labels)))
        heard = self.heard.any(axis=-1, keepdims=True)
        return Ratios(
            self.groups, labels, self.reports, heard, top, bottom, doubt, lambda x, *_: x**2 * doubt
        )


@dataclass
class Pooled:
    """Where a ratio is not `known`, its interval is 0 to 1 and its estimate is 0."""

    groups: list[Label]
    labels: list[Label]
    reports: Floats
    known: NDArray[np.bool_]
    estimate: Floats
    std_error: Floats
    low: Floats
    high: Floats

    def of(self, places: list[int]) -> "Pooled":
        """With just the labels at these places."""
        columns = self.reports, self.known, self.estimate, self.std_error, self.low, self.high
        kept: list[Any] = [column[:, places] for column in columns]
        return Pooled(self.groups, [self.labels[at] for at in places], *kept)

    def entries(self, name: str) -> list[list[dict[str, Any]]]:
        """Each group's entries, with the estimate under this name."""
        columns = self.estimate, self.std_error, self.low, self.high, self.reports, self.known
        return [
            [
                {name: x, "std_error": error, "low": low, "high": high, "reports": int(reports)}
                | ({} if known else {"known": False})
                for x, error, low, high, reports, known in zip(*row, strict=True)
            ]
            for row in zip(*(column.tolist() for column in columns), strict=True)
        ]


def pool(stacks: Sequence[Ratios]) -> Pooled:
    """Weigh each version by its reports. Labels come in the order of their first appearance.

    Of a version that is left out, or has no answer, the intervals allow for anything.
    """
    groups = _numbered([x.groups for x in stacks])
    labels = _numbered([x.labels for x in stacks])
    sums = np.zeros((9, len(groups), len(labels)))
    reports, unheard, top, bottom, doubt, mass, held, down, up = sums
    seen = []
    for stack, is_used in zip(stacks, in_use(stacks), strict=True):
        unlisted = list(labels.keys() - set(stack.labels)) if len(stacks) > 1 else []
        for x in (stack, stack.without(unlisted)) if unlisted else (stack,):
            place: Any = np.s_[:, :, :]
            if len(stacks) > 1 and (x.groups != [*groups] or x.labels != [*labels]):
                rows = np.array([groups[at] for at in x.groups], np.intp)[:, None]
                place = np.s_[:, rows, np.array([labels[at] for at in x.labels], np.intp)]
            weight, floored = x.reports * (is_used & x.heard), np.maximum(x.bottom, _TINY)
            size, own = np.minimum(floored, 1), unit(x.top / floored)
            terms = np.empty((9, *x.top.shape))
            terms[0], terms[1], terms[2], terms[3] = 1, 0, x.top, x.bottom
            terms[4], terms[5], terms[6] = weight * x.bottom_variance, size, size * own
            terms[7], terms[8] = size * x.slack[0], size * x.slack[1]
            terms *= weight
            terms[1] = x.reports - weight
            sums[place] += terms.sum(axis=1)
            seen.append((x, place, weight, size, own))
    mass = np.maximum(mass, _TINY)
    centre = held / mass
    curve = np.zeros((3, *centre.shape))
    for x, place, weight, size, own in seen:
        # Each version keeps its distance from the whole, as the ratio under test moves.
        tops = size * (_POINTS + own - centre[place[1:]])
        curve[place] += (weight**2 * x.variance(_POINTS, tops, size)).sum(axis=1)
    known = bottom > Z_95 * np.sqrt(doubt)
    bottom = np.where(known, bottom, 1)
    error, low, high = _interval(top / bottom, curve / bottom**2)
    if sums[7:].any():
        low, high = _widened(low, high, down / mass, up / mass)
    rest = unheard / (unheard + mass)
    if rest.any():
        low, high = _widened(low, high, rest * unit(low), rest * (1 - unit(high)))
    # An estimate far outside what is possible is bad luck, and no proof of just 0 or 1.
    least = np.minimum(error, 1)
    low, high = np.minimum(low, 1 - least), np.maximum(high, least)
    found = top / bottom, np.hypot(error, rest / (2 * Z_95)), low, high
    columns = np.where(known, found, _BLANKS)
    return Pooled(list(groups), list(labels), reports + unheard * (reports > 0), known, *columns)


def in_use(stacks: Sequence[Ratios]) -> list[NDArray[np.bool_]]:
    """False for a version whose noise is more than all that its clients could add.

    The noise is taken at an even ratio, so that the choice does not lean on the answers. The
    clearest version always stays.
    """
    if len(stacks) == len(stacks[0].reports) == 1:
        return [np.ones((1, 1, 1), bool)]
    noises = []
    for x in stacks:
        half = np.full((1, *x.top.shape[1:]), 0.5)
        variance = x.variance(half, half, 2 * half) * x.heard
        total = variance.sum(axis=(1, 2), keepdims=True)
        part = x.heard if x.heard.shape[-1] == 1 else x.heard.mean(axis=-1, keepdims=True)
        count = part * half.size
        noises.append(np.divide(total, count, out=np.full(total.shape, np.inf), where=count > 0))
    bar = max(1 / Z_95**2, min(noise.min() for noise in noises))
    return [noise <= bar for noise in noises]


def _widened(low: Floats, high: Floats, down: Floats, up: Floats) -> tuple[Floats, Floats]:
    return np.maximum(low - down, np.minimum(low, 0)), np.minimum(high + up, np.maximum(high, 1))


def _interval(ratio: Floats, curve: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard error, and the ratios that lie within 1.96 of their own, or of this one.

    The first kind is honest when a share is rare or its group small. The second keeps one stray
    answer from ruling out zero.
    """
    start, middle, end = curve
    bend = 2 * (start + end) - 4 * middle
    slope = end - start - bend
    near = unit(ratio)
    error = np.sqrt(np.maximum(start + (slope + bend * near) * near, 0))
    low, high = ratio - Z_95 * error, ratio + Z_95 * error
    # With d = the ratio under test − the estimate, solve d² = z²·variance.
    a, b = 1 - Z_95**2 * bend, Z_95**2 * (slope / 2 + bend * ratio)
    c = Z_95**2 * (start + (slope + bend * ratio) * ratio)
    root, bounded = np.sqrt(np.maximum(b**2 + a * c, 0)), a > _TINY
    a = np.where(bounded, a, 1)
    least = np.where(bounded, np.maximum(ratio + (b - root) / a, 0), 0)
    most = np.where(bounded, np.minimum(ratio + (b + root) / a, 1), 1)
    return error, np.minimum(low, least), np.maximum(high, most)


def unit(values: Floats) -> Floats:
    return np.minimum(np.maximum(values, 0), 1)


def _numbered(lists: Sequence[Sequence[Label]]) -> dict[Label, int]:
    distinct = dict.fromkeys(label for labels in lists for label in labels)
    return {label: at for at, label in enumerate(distinct)}
