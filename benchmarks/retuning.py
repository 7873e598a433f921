"""## Retuning

The task starts out aimed at rare items, with 1,024 buckets and 128 rows. After one window the
tracker's top K gives a successor, as in the analyzer. The variance is that of `joint` at the first
and the K-th item, measured over 500 runs with fresh hashes, so to about 6%. The prediction is the
planner's, without collisions. The data is Adult.
"""

import dataclasses
from pathlib import Path

import numpy as np
from common import data_folder, load, table

import hushcount as hc
from hushcount.lab.frequency import collect

RUNS = 500


def variances(task: hc.FrequencyTask, counts: dict[str, int], targets: list[str]) -> list[str]:
    random, clients = np.random.default_rng(0), sum(counts.values())
    errors = []
    for _ in range(RUNS):
        fresh = dataclasses.replace(task, hash_seed=random.bytes(32))
        found = hc.estimate(collect(fresh, counts, random, None, None), counts).items
        errors.append({row.item: row.estimate - counts[row.item] for row in found})
    plan = hc.Plan(task.mechanism, clients, (0, 0), 1e-8, None)
    return [
        f"{np.mean([run[item] ** 2 for run in errors]):,.0f} "
        f"({plan.variance(counts[item] / clients):,.0f})"
        for item in targets
    ]


def main(folder: Path) -> None:
    counts, rows = load(folder, "Adult"), []
    for epsilon, top in (4, 3), (6, 3):
        plan = hc.plan(epsilon=epsilon, clients=counts.total(), buckets=1024, rows=128)
        task = hc.frequency_task(plan, analyzer=hc.PrivateKey.generate().public)
        tracker = hc.Tracker(top)
        tracker.update(counts, collect(task, counts, np.random.default_rng(1), None, None))
        successor = hc.retune(task, tracker.top, tracker.reports)
        targets = [tracker.top[0].item, tracker.top[-1].item]
        for stage, each in ("before", task), ("after", successor or task):
            shape = each.subset_size, f"{each.mechanism.p:.2f}", each.report_bytes
            central = hc.privacy_spent(each, clients=counts.total()).central.epsilon
            rows.append(
                [epsilon, top, stage, *shape, f"{central:.3f}", *variances(each, counts, targets)]
            )
    columns = "ε", "K", "", "s", "p", "Report, bytes", "Central ε"
    table([*columns, "First item: measured (predicted)", "K-th item"], rows)


if __name__ == "__main__":
    main(data_folder(__doc__))
