"""Measurements of multi-freq-ldpy. This runs in an environment of its own, without hushcount."""

import json
import sys

import numpy as np
from multi_freq_ldpy.mdim_freq_est import SMP_solution as sampling


def errors(
    rows: list[list[int]], sizes: list[int], mechanism: str, epsilon: float, runs: int
) -> list[float]:
    """Each run's mean over columns of the mean squared error of their shares."""
    client = getattr(sampling, f"{mechanism}_Client")
    aggregator = getattr(sampling, f"{mechanism}_Aggregator_MI")
    columns = zip(np.transpose(rows), sizes, strict=True)
    true = [np.bincount(column, minlength=size) / len(rows) for column, size in columns]

    def run() -> float:
        reports = [client(row, sizes, len(sizes), epsilon) for row in rows]
        found = aggregator(reports, sizes, len(sizes), epsilon)
        return float(np.mean([np.mean((x - y) ** 2) for x, y in zip(found, true, strict=True)]))

    return [run() for _ in range(runs)]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.load(sys.stdin))))
