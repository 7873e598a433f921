"""Measurements of pure-ldp. This runs in an environment of its own, which has no hushcount."""

import json
import random
import sys
import time
from collections.abc import Callable
from typing import Any

from pure_ldp import frequency_oracles as oracles


def _best_rate(count: int, work: Callable[[], object]) -> float:
    timings = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return count / min(timings)


def speed(items: list[str], queries: list[str], epsilon: float, m: int, k: int) -> dict[str, float]:
    server = oracles.CMSServer(epsilon, k, m)
    client = oracles.CMSClient(epsilon, server.get_hash_funcs(), m)
    reports = [client.privatise(item) for item in items]

    def randomize() -> None:
        for item in items:
            client.privatise(item)

    return {
        "randomize": _best_rate(len(items), randomize),
        "aggregate": _best_rate(len(items), lambda: server.aggregate_all(reports)),
        "look up": _best_rate(
            len(queries), lambda: server.estimate_all(queries, suppress_warnings=True)
        ),
    }


def errors(counts: list[int], epsilon: float, m: int, k: int, runs: int) -> dict[str, list[float]]:
    """Each run's mean squared error. Its items are the numbers from 1."""
    d = len(counts)

    def cms() -> tuple[Any, Any]:
        server = oracles.CMSServer(epsilon, k, m)
        return oracles.CMSClient(epsilon, server.get_hash_funcs(), m), server

    makers = {
        "Apple CMS": cms,
        "symmetric unary encoding": lambda: (
            oracles.UEClient(epsilon, d),
            oracles.UEServer(epsilon, d),
        ),
        "optimised unary encoding": lambda: (
            oracles.UEClient(epsilon, d, use_oue=True),
            oracles.UEServer(epsilon, d, use_oue=True),
        ),
        "optimised local hashing": lambda: (
            oracles.LHClient(epsilon, d, use_olh=True),
            oracles.LHServer(epsilon, d, use_olh=True),
        ),
    }

    def run(client: Any, server: Any) -> float:
        # pure-ldp's hash functions are fixed, so fresh names stand in for fresh hashes.
        offset = random.randrange(10**9) if isinstance(server, oracles.CMSServer) else 0
        items = range(offset + 1, offset + d + 1)
        for item, count in zip(items, counts, strict=True):
            server.aggregate_all([client.privatise(item) for _ in range(count)])
        found = server.estimate_all(items, suppress_warnings=True)
        return sum(float(x - count) ** 2 for x, count in zip(found, counts, strict=True)) / d

    return {name: [run(*make()) for _ in range(runs)] for name, make in makers.items()}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.load(sys.stdin))))
