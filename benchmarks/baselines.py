"""## The baselines against pure-ldp's

The lab's baselines beside pure-ldp 1.2.0, which makes every report, over 60 runs at ε = 2. The
clients are a twentieth of Adult, and the sketch has 128 buckets and 64 rows.
"""

from pathlib import Path

import numpy as np
from common import data_folder, load, pure_ldp, table, target
from scipy.stats import sem

from hushcount.lab.baselines import known_domain, open_domain

EPSILON, BUCKETS, ROWS, RUNS = 2, 128, 64, 60


def main(folder: Path) -> None:
    counts = np.array(list(load(folder, "Adult").values())) // 20
    theirs = pure_ldp(
        "errors", counts=counts.tolist(), epsilon=EPSILON, m=BUCKETS, k=ROWS, runs=RUNS
    )
    random, rows = np.random.default_rng(0), []
    for baseline in (
        open_domain.apple_cms(EPSILON, ROWS, BUCKETS),
        known_domain.symmetric_unary(EPSILON, len(counts)),
        known_domain.optimised_unary(EPSILON, len(counts)),
        open_domain.local_hashing(EPSILON),
    ):
        ours = [np.mean((baseline.estimate(counts, random) - counts) ** 2) for _ in range(RUNS)]
        both = ours, theirs[baseline.name]
        agree = abs(np.mean(both[0]) - np.mean(both[1])) < 3 * np.hypot(*map(sem, both))
        formula = f"{baseline.variance(counts, counts.sum()).mean():,.0f}"
        measured = [f"{np.mean(each):,.0f} ± {sem(each):,.0f}" for each in both]
        rows.append([baseline.name, formula, *measured, target("within noise", agree)])
    table(["Mechanism", "Formula", "Our MSE", "pure-ldp's", "Target"], rows)


if __name__ == "__main__":
    main(data_folder(__doc__))
