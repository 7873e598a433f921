"""Ratios from 0 to 1, added up over versions, with intervals that are Wilson's and Fieller's.

Every result is one: a share of all clients has the denominator 1, and a mean is rescaled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushcount.frequency.lookup import Floats
from hushcount.frequency.variance import Z_95

_POINTS = np.array([0, 0.5, 1]).reshape(3, 1, 1)
"""A variance is quadratic in the ratio, so its values here give all of it."""
_TINY = 1e-12


class Label(NamedTuple):
    """What a ratio is of. Versions are added up where their labels are equal."""

    kind: str
    text: str
    detail: Any = None
    """A bin's limits, or the list that an "other" is outside of."""


EVERYONE = Label("all", "")


class Ratios(NamedTuple):
    """One version's estimates of top / bottom, with a row a group and a column a label."""

    groups: Sequence[Label]
    labels: Sequence[Label]
    reports: Any
    """The version's reports, or 0 for a label about which it has no answer."""
    top: Floats
    bottom: Any
    bottom_variance: Any
    variance: Callable[[Floats, Floats, Floats], Floats]
    """Of top − ratio·bottom, given the true ratio, top and bottom."""


@dataclass
class Pooled:
    """Where a ratio is not `known`, its interval is 0 to 1 and its estimate a placeholder."""

    groups: list[Label]
    labels: list[Label]
    reports: Floats
    known: NDArray[np.bool_]
    estimate: Floats
    std_error: Floats
    low: Floats
    high: Floats


def pool(versions: Sequence[Ratios]) -> Pooled:
    """Weigh each version by its reports. Labels come in the order of their first appearance."""
    groups = _numbered([x.groups for x in versions])
    labels = _numbered([x.labels for x in versions])
    sums = np.zeros((6, len(groups), len(labels)))
    reports, top, bottom, doubt, mass, held = sums
    seen = []
    for x in versions:
        place: Any = np.s_[:, :]
        if len(versions) > 1:
            place = np.ix_([groups[at] for at in x.groups], [labels[at] for at in x.labels])
        weight = np.asarray(x.reports, np.float64)
        size = np.minimum(np.maximum(x.bottom, _TINY), 1)
        own = _unit(x.top / np.maximum(x.bottom, _TINY))
        reports[place] += weight
        top[place] += weight * x.top
        bottom[place] += weight * x.bottom
        doubt[place] += weight**2 * x.bottom_variance
        mass[place] += weight * size
        held[place] += weight * size * own
        seen.append((place, weight, size, own))
    centre = held / np.maximum(mass, _TINY)
    curve = np.zeros((3, *centre.shape))
    for x, (place, weight, size, own) in zip(versions, seen, strict=True):
        # Each version keeps its distance from the whole, as the ratio under test moves.
        tops = size * (_POINTS + own - centre[place])
        curve[:, place[0], place[1]] += weight**2 * x.variance(_POINTS, tops, size)
    known = bottom > Z_95 * np.sqrt(doubt)
    bottom = np.where(known, bottom, 1)
    found = top / bottom, *_interval(top / bottom, curve / bottom**2)
    blanks = 1 / max(2, len(labels)), 0.5, 0.0, 1.0
    columns = (np.where(known, x, blank) for x, blank in zip(found, blanks, strict=True))
    return Pooled(list(groups), list(labels), reports, known, *columns)


def _interval(ratio: Floats, curve: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard error, and the ratios that lie within 1.96 of their own, or of this one.

    The first kind is honest when a share is rare or its group small. The second keeps one stray
    answer from ruling out zero.
    """
    start, middle, end = curve
    bend = 2 * (start + end) - 4 * middle
    slope = end - start - bend
    near = _unit(ratio)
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


def _unit(values: Floats) -> Floats:
    return np.minimum(np.maximum(values, 0), 1)


def _numbered(lists: Sequence[Sequence[Label]]) -> dict[Label, int]:
    distinct = dict.fromkeys(label for labels in lists for label in labels)
    return {label: at for at, label in enumerate(distinct)}
