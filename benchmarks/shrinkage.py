"""## Shrinkage

Mean squared errors of the same joint estimates, raw, projected onto the simplex, and shrunk: 10
runs of 100,000 clients drawn from Words, and 200 runs of Adult. Coverage is that of `shrunk`'s
intervals. Times are for the whole `estimate` command on 100,000 items, with 1,024 buckets and
1,024 rows.
"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
from common import command, data_folder, load, table, target

import hushcount as hc
from hushcount.frequency.shrinkage import project
from hushcount.lab.frequency import collect
from hushcount.lab.population import Population

KEY = hc.PrivateKey.generate().public


def errors(population: Population, epsilon: float, runs: int) -> list[float]:
    random, results = np.random.default_rng(0), []
    template = hc.frequency_task(hc.plan(epsilon=epsilon, clients=population.clients), analyzer=KEY)
    for _ in range(runs):
        true = population.draw(random)
        task = dataclasses.replace(template, hash_seed=random.bytes(32))
        sketch = collect(task, population.named(true), random)
        (joint, *_), (shrunk, _, low, high) = (
            np.array([row[1:] for row in hc.estimate(sketch, population.names, method=m).items]).T
            for m in ("joint", "shrunk")
        )
        squares = (np.array([joint, project(joint, sketch.reports), shrunk]) - true) ** 2
        results.append([*squares.mean(axis=1), np.mean((low <= true) & (true <= high))])
    return np.mean(results, axis=0).tolist()


def timing(words: Population) -> None:
    random = np.random.default_rng(0)
    plan = hc.plan(epsilon=4, clients=words.clients, buckets=1024, rows=1024)
    sketch = collect(hc.frequency_task(plan, analyzer=KEY), words.named(words.draw(random)), random)
    absent = [f"absent {at}" for at in range(100_000 - len(words.names))]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        sketch.save(Path(folder, "sketch"))
        Path(folder, "items.txt").write_text("\n".join(words.names + absent))
        for method in "plain", "joint", "shrunk":
            elapsed, peak = command(f"estimate sketch items.txt --csv --method {method}", folder)
            if method == "plain":
                plain = elapsed
            verdict = target("5×, 1,000 MB", elapsed <= 5 * plain and peak < 1000)
            figures = f"{elapsed:.1f} s", f"{elapsed / plain:.1f}×", f"{peak:.0f} MB"
            rows.append([f"`{method}`", *figures, verdict])
    table(["Method", "Time", "Ratio", "Peak", "Limits"], rows)


def main(folder: Path) -> None:
    words, adult = load(folder, "Words"), Population(load(folder, "Adult"))
    rows = []
    for name, epsilon in ("Words", 2), ("Adult", 2), ("Adult", 3.75):
        population, runs = (adult, 200) if name == "Adult" else (Population(words, 100_000), 10)
        joint, projected, shrunk, coverage = errors(population, epsilon, runs)
        if name == "Words":
            verdict = target("35× and 1.4×", joint >= 35 * shrunk and projected >= 1.4 * shrunk)
        else:
            verdict = target("at most 10% worse than `joint`", shrunk <= 1.1 * joint)
        mses = (f"{mse:,.0f}" for mse in (joint, projected, shrunk))
        gains = f"{joint / shrunk:.3g}× and {projected / shrunk:.3g}×"
        rows.append([name, epsilon, *mses, gains, f"{coverage:.1%}", verdict])
    table(["Data", "ε", "`joint`", "Projected", "`shrunk`", "Gains", "Coverage", "Target"], rows)
    timing(Population(words, 1_000_000))


if __name__ == "__main__":
    main(data_folder(__doc__))
