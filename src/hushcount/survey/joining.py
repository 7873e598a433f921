"""Choosing which parts share a question.

With chances in proportion to the root of each question's weighted variance, the total variance is
the square of the sum of those roots. So a join pays when it lowers that sum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushcount.survey.forecast import Floats, Noise

MAX_JOINED_CELLS = 4096
"""Past this, a join gains little at any ε, and costs the analyzer memory and time."""
_LEAST_GAIN = 0.01
"""What a join must save, as a part of what the cheaper of the two questions costs."""


@dataclass(frozen=True)
class Group:
    """Parts that are asked together, with the weighted terms of those that it is there for.

    `shared` are the parts that other groups may have too, since a `by` names their metric.
    """

    parts: tuple[int, ...]
    shared: frozenset[int]
    terms: Floats

    def __or__(self, other: "Group") -> "Group":
        parts = tuple(sorted({*self.parts, *other.parts}))
        return Group(parts, self.shared | other.shared, self.terms + other.terms)


def best_run(noise: Noise, terms: Floats, beside: int) -> int:
    """How many of a set's two-celled parts to ask at once, beside a `by` of this many cells."""
    counts = np.arange(1, max(2, (MAX_JOINED_CELLS // beside).bit_length()))
    return int(counts[np.argmin(noise.variance(beside * 2**counts, terms) / counts)])


def join(given: Sequence[Group], sizes: Sequence[int], noise: Noise) -> list[Group]:
    """Make the join that pays most, until none pays."""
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

    def joined_cells(at: int) -> Floats:
        product = cells * cells[at]
        for part in groups[at].shared:
            product[holds[part]] //= sizes[part]
        return product  # type: ignore[no-any-return]

    def gains_with(at: int) -> Floats:
        both = joined_cells(at)
        fits = alive & (both <= np.maximum(MAX_JOINED_CELLS, np.maximum(cells, cells[at])))
        fits[at] = False
        after = np.sqrt(noise.variance(np.where(fits, both, cells), terms + terms[at]).clip(0))
        gain = roots + roots[at] - after
        pays = fits & (gain > _LEAST_GAIN * np.minimum(roots, roots[at]))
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
        terms[kept], alive[gone] = groups[kept].terms, False
        roots[kept] = math.sqrt(noise.variance(cells[kept], terms[kept]))
        gains[gone] = gains[:, gone] = 0
        gains[kept] = gains[:, kept] = gains_with(kept)
