"""Few losses that stand for very many batches, and never cost less than they do.

Working out the loss of one mechanism at one size is the slow part of the ledger. So past `EXACT`
pairs of the two, sizes are rounded down and the dearest of similar versions stands for them all,
in the finest steps, from 2% up, that leave `MOST` pairs. A minimum batch is never rounded, so with
cover a survey's `central` and `spent` are not affected.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hushcount.privacy.shuffle import Blanket

EXACT = 32
"""Up to this many piles beside the minimum batches, nothing is rounded."""
MOST = 48
_FINEST = 1.02


class Pile(NamedTuple):
    """A report among `size`, itself included. A client has `own` of them in the batch."""

    size: int
    blanket: Blanket
    own: int
    min_batch: int


Choices = Counter[frozenset[Pile]]
"""How often a client is in just one of some piles."""


def few(choices: Choices) -> Choices:
    """On the finest grid that leaves at most `MOST` piles beside those of minimum batches."""
    exact = _dearest_of_each(choices.items())
    if _count(exact) <= EXACT:
        return exact
    piles, doublings = {pile for group in exact for pile in group}, 0
    while True:
        blankets = _stand_ins(frozenset(pile.blanket for pile in piles), doublings)
        onto = {pile: _rounded(pile, blankets[pile.blanket], doublings) for pile in piles}
        rounded = _dearest_of_each((map(onto.__getitem__, x), n) for x, n in exact.items())
        # By the tenth doubling a step of the grid spans all the sizes that there are.
        if _count(rounded) <= MOST or doublings == 10:
            return rounded
        doublings += 1


def _count(choices: Choices) -> int:
    return len({pile for group in choices for pile in group if pile.size != pile.min_batch})


def _dearest_of_each(groups: Iterable[tuple[Iterable[Pile], int]]) -> Choices:
    choices: Choices = Counter()
    for group, times in groups:
        choices[frozenset(uncovered(group))] += times
    return choices


def uncovered(piles: Iterable[Pile]) -> list[Pile]:
    """Without those that another is sure to cost as much as. Fewer reports never hide better."""
    kept: list[Pile] = []
    for pile in sorted(piles, key=lambda x: (-x.size, x.blanket.spread), reverse=True):
        if not any(x.own == pile.own and x.blanket.covers(pile.blanket) for x in kept):
            kept.append(pile)
    return kept


def _rounded(pile: Pile, stand_in: Blanket, doublings: int) -> Pile:
    """Each grid is a part of the finer ones, so their losses are worked out once."""
    step = 2**doublings
    size = min(pile.size, math.ceil(_FINEST ** (int(math.log(pile.size, _FINEST)) // step * step)))
    # Near the minimum a stand-in could cost more than the task has promised.
    if pile.size >= pile.min_batch and size <= pile.min_batch * _FINEST**step:
        return pile._replace(size=pile.min_batch)
    return Pile(size, stand_in, pile.own, 0)


@lru_cache(maxsize=64)
def _stand_ins(blankets: Collection[Blanket], doublings: int) -> dict[Blanket, Blanket]:
    """For each, the dearest that covers it among those within a step of the grid."""
    ratio, alike = _FINEST**2**doublings, defaultdict(list)
    for blanket in blankets:
        cell = (math.log(x, ratio) // 1 for x in (float(blanket.odds), blanket.spread[0]))
        alike[tuple(cell)].append(blanket)
    found = {}
    for members in alike.values():
        # A mechanism with smaller odds can be made from the same one with the largest.
        odds = max(blanket.odds for blanket in members)
        raised = {blanket: replace(blanket, odds=odds) for blanket in members}
        ranked = sorted(raised.values(), key=lambda x: (x.spread, x.shapes), reverse=True)
        for blanket, own in raised.items():
            found[blanket] = next(other for other in ranked if other.covers(own))
    return found
