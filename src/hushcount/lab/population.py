"""The clients of an experiment, and its randomness."""

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.columns import Items, tally
from hushcount.device.errors import ParameterError, whole

MAX_SIMULATED_CLIENTS = 10**9


class Population:
    """Every distinct item of a data set, commonest first, and how to draw clients from it."""

    def __init__(self, items: Items, sample: int | None = None) -> None:
        counts = tally(items)
        if not counts.total():
            raise ParameterError("there are no clients to simulate; give at least one item")
        self.names = [name for name, _ in counts.most_common()]
        self._weights = np.array([counts[name] for name in self.names], np.float64)
        self._sampled = sample is not None
        if sample is None and counts.total() > MAX_SIMULATED_CLIENTS:
            raise ParameterError(
                f"the weights add up to {counts.total():,} clients, too many to simulate; "
                "draw fewer with --sample N"
            )
        size = counts.total() if sample is None else sample
        self.clients = whole("the sample", size, 1, MAX_SIMULATED_CLIENTS)

    def draw(self, random: np.random.Generator) -> NDArray[np.int64]:
        """The true count of each item in one run."""
        if self._sampled:
            return random.multinomial(self.clients, self._weights / self._weights.sum())
        return self._weights.astype(np.int64)

    def named(self, counts: NDArray[np.int64]) -> dict[str, int]:
        return dict(zip(self.names, counts.tolist(), strict=True))


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0, 2**64 - 1))


def each_run(runs: int) -> range:
    return range(whole("runs", runs, 1, 10**6))
