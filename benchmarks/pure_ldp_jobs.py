"""Measurements of pure-ldp. This runs in an environment of its own, which has no hushcount."""

import json
import sys
import time
from collections.abc import Callable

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


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.load(sys.stdin))))
