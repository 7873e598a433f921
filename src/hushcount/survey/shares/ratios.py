"""Ratios from 0 to 1, added up over versions, with intervals that are Wilson's and Fieller's.

Every result is one: a share of all clients has the denominator 1, and a mean is rescaled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.frequency.variance import Z_95, Floats

_POINTS = np.array([0, 0.5, 1]).reshape(3, 1, 1)
"""A variance is quadratic in the ratio, so its values here give all of it."""
_TINY = 1e-12


class Label(NamedTuple):
    """What a ratio is of. Versions are added up where their labels are equal."""

    kind: str
    text: str
    detail: Any = None
    """A bin's limits."""


EVERYONE = Label("all", "")
UNSET, OTHER = Label("unset", "unset"), Label("other", "other")


class Ratios(NamedTuple):
    """One version's estimates of top / bottom, with a row a group and a column a label."""

    groups: Sequence[Label]
    labels: Sequence[Label]
    reports: int
    heard: Any
    """For each label, whether the version has an answer about it."""
    top: Floats
    bottom: Any
    bottom_variance: Any
    variance: Callable[[Floats, Floats, Floats], Floats]
    """Of top − ratio·bottom, given the true ratio, top and bottom."""
    slack: tuple[Any, Any] = 0.0, 0.0
    """How far below and above its estimate a ratio may lie, apart from the noise."""

    def without(self, labels: Sequence[Label]) -> "Ratios":
        """The ratios of values that this version does not list, and so never reports."""
        bottom, doubt = (np.atleast_2d(x)[:, :1] for x in (self.bottom, self.bottom_variance))
        top, heard = np.zeros((len(self.groups), len(labels))), np.any(self.heard)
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


def pool(versions: Sequence[Ratios]) -> Pooled:
    """Weigh each version by its reports. Labels come in the order of their first appearance.

    Of a version that is left out, or has no answer, the intervals allow for anything.
    """
    groups = _numbered([x.groups for x in versions])
    labels = _numbered([x.labels for x in versions])
    sums = np.zeros((9, len(groups), len(labels)))
    reports, top, bottom, doubt, mass, held, unheard, down, up = sums
    seen = []
    for version, is_used in zip(versions, in_use(versions), strict=True):
        unlisted = list(labels.keys() - set(version.labels)) if len(versions) > 1 else []
        for x in (version, version.without(unlisted)) if unlisted else (version,):
            place: Any = np.s_[:, :]
            if len(versions) > 1:
                place = np.ix_([groups[at] for at in x.groups], [labels[at] for at in x.labels])
            weight = float(x.reports * is_used) * np.asarray(x.heard)
            size = np.minimum(np.maximum(x.bottom, _TINY), 1)
            own = unit(x.top / np.maximum(x.bottom, _TINY))
            reports[place] += weight
            unheard[place] += x.reports - weight
            top[place] += weight * x.top
            bottom[place] += weight * x.bottom
            doubt[place] += weight**2 * x.bottom_variance
            mass[place] += weight * size
            held[place] += weight * size * own
            down[place] += weight * size * x.slack[0]
            up[place] += weight * size * x.slack[1]
            seen.append((x, place, weight, size, own))
    mass = np.maximum(mass, _TINY)
    centre = held / mass
    curve = np.zeros((3, *centre.shape))
    for x, place, weight, size, own in seen:
        # Each version keeps its distance from the whole, as the ratio under test moves.
        tops = size * (_POINTS + own - centre[place])
        curve[:, place[0], place[1]] += weight**2 * x.variance(_POINTS, tops, size)
    known = bottom > Z_95 * np.sqrt(doubt)
    bottom = np.where(known, bottom, 1)
    error, low, high = _interval(top / bottom, curve / bottom**2)
    low, high = _widened(low, high, down / mass, up / mass)
    rest = unheard / (unheard + mass)
    low, high = _widened(low, high, rest * unit(low), rest * (1 - unit(high)))
    # An estimate far outside what is possible is bad luck, and no proof of just 0 or 1.
    low, high = np.minimum(low, 1 - unit(error)), np.maximum(high, unit(error))
    found = top / bottom, np.hypot(error, rest / (2 * Z_95)), low, high
    blanks = 0.0, 0.5, 0.0, 1.0
    columns = (np.where(known, x, blank) for x, blank in zip(found, blanks, strict=True))
    return Pooled(list(groups), list(labels), reports + unheard * (reports > 0), known, *columns)


def in_use(versions: Sequence[Ratios]) -> list[bool]:
    """False for a version whose noise is more than all that its clients could add.

    The noise is taken at an even ratio, so that the choice does not lean on the answers. The
    clearest version always stays.
    """
    if len(versions) == 1:
        return [True]
    noises = []
    for x in versions:
        half = np.full(x.top.shape, 0.5)
        variance = x.variance(half, half, 2 * half)[np.broadcast_to(x.heard, half.shape)]
        noises.append(float(variance.mean()) if variance.size else np.inf)
    return [noise <= max(1 / Z_95**2, min(noises)) for noise in noises]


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
