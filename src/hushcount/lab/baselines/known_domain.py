"""Mechanisms whose clients must know the list of items."""

import math
from dataclasses import dataclass

import numpy as np

from hushcount.frequency.variance import best_p_odds
from hushcount.lab.baselines.base import Counts, Pure, bits_for


def randomized_response(epsilon: float, items: int) -> Pure:
    q = 1 / (math.exp(epsilon) + items - 1)
    return _Response("randomized response", bits_for(items), q * math.exp(epsilon), q)


def symmetric_unary(epsilon: float, items: int) -> Pure:
    return _unary("symmetric unary encoding", epsilon, items, math.exp(epsilon / 2))


def optimised_unary(epsilon: float, items: int) -> Pure:
    return _unary("optimised unary encoding", epsilon, items, 1)


def tuned_unary(epsilon: float, items: int, share: float) -> Pure:
    """The paper's remark: aiming p at a target share improves unary encoding too."""
    return _unary("tuned unary encoding", epsilon, items, best_odds(epsilon, share))


def best_odds(epsilon: float, share: float) -> float:
    """p / (1 − p) at the least variance for an item with this share of the clients."""
    return best_p_odds(math.exp(epsilon), share)


def subset_selection(epsilon: float, items: int) -> Pure:
    """With the better of the two whole sizes next to d / (e^ε + 1)."""
    e = math.exp(epsilon)

    def of_size(size: int) -> _Subsets:
        p = size * e / (size * e + items - size)
        bits = min(items, size * bits_for(items))
        return _Subsets("subset selection", bits, p, (size - p) / (items - 1), size)

    below = max(1, int(items / (e + 1)))
    options = of_size(below), of_size(min(below + 1, items - 1))
    return min(options, key=lambda option: option.variance(np.ones(1), items)[0])


def _unary(name: str, epsilon: float, items: int, odds: float) -> Pure:
    return Pure(name, items, odds / (1 + odds), odds / (odds + math.exp(epsilon)))


class _Response(Pure):
    def support(self, counts: Counts, random: np.random.Generator) -> Counts:
        # A client tells the truth with probability p − q, and otherwise names any item at all.
        truthful = random.binomial(counts, self.p - self.q)
        even = np.full(len(counts), 1 / len(counts))
        return truthful + random.multinomial(counts.sum() - truthful.sum(), even)


@dataclass(frozen=True)
class _Subsets(Pure):
    size: int

    def support(self, counts: Counts, random: np.random.Generator) -> Counts:
        """Walk the items once. A client with r false items still to pick, of R, picks at r/R.

        Clients in the same state are interchangeable, so only their number is kept: by r, and by
        whether their own item is ahead and left out (0), ahead and included (1), or behind (2).
        """
        clients = np.zeros((3, self.size + 1), np.int64)
        clients[1, -2] = random.binomial(counts.sum(), self.p)
        clients[0, -1] = counts.sum() - clients[1, -2]
        support = np.zeros(len(counts), np.int64)
        low, high = self.size - 1, self.size + 1  # Only this range of r has any clients.
        for item, count in enumerate(counts):
            live = clients[:, low:high]
            owners = random.multivariate_hypergeometric(live[:2].ravel(), count).reshape(2, -1)
            live[:2] -= owners
            left = len(counts) - item
            choices = np.maximum([[left - 1], [left - 1], [left]], 1)
            pickers = random.binomial(live, np.minimum(np.arange(low, high) / choices, 1))
            support[item] = pickers.sum() + owners[1].sum()
            live -= pickers
            live[2] += owners.sum(axis=0)
            clients[:, max(low - 1, 0) : high - 1] += pickers[:, 0 if low else 1 :]
            low -= bool(low and clients[:, low - 1].any())
            high -= not clients[:, high - 1].any()
        return support
