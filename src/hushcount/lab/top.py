"""Discovery and counting together: finding and ranking the top items, with no dictionary."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from hushcount.bulk.columns import Items, tally
from hushcount.bulk.parallel import Progress
from hushcount.device.errors import whole
from hushcount.device.exact import DEFAULT_DELTA
from hushcount.device.protocol.keys import PrivateKey
from hushcount.device.protocol.task import DEFAULT_MAX_ITEM_BYTES, FrequencyTask
from hushcount.discovery.planner import DEFAULT_EPSILON
from hushcount.frequency.planner import frequency_task, plan
from hushcount.lab.discovery import DiscoveryTrial, f_score
from hushcount.lab.frequency import as_listed, collect
from hushcount.lab.population import Population, each_run, generator
from hushcount.privacy.accounting import PrivacySpent, privacy_spent
from hushcount.tracking.retuning import retune
from hushcount.tracking.totals import estimate_total
from hushcount.tracking.tracker import DEFAULT_TOP, Ranked, Tracker


@dataclass(frozen=True)
class TopSimulation:
    """The last window's `items` and `true` counts, and the mean `f_score` of all runs.

    `privacy` is what one client spends on both tasks over all the windows of a run.
    """

    items: list[Ranked]
    true: dict[str, int]
    reports: int
    f_score: float
    privacy: PrivacySpent


def simulate_top(
    items: Items,
    *,
    epsilon: float,
    top: int = DEFAULT_TOP,
    windows: int = 1,
    discovery_epsilon: float | None = None,
    delta: float = DEFAULT_DELTA,
    max_item_bytes: int = DEFAULT_MAX_ITEM_BYTES,
    truncate: bool = False,
    sample: int | None = None,
    method: str = "joint",
    runs: int = 1,
    seed: int | None = None,
    encryption: bool = True,
    progress: Progress | None = None,
    protocol: int | None = None,
    oprf: bool = False,
    **planning: Any,
) -> TopSimulation:
    """Run the analyzer's tracker on known data, retuning between windows as the service does.

    Each client sends a report of each kind in each window. The F-score is against the true top
    items of the last one. `discovery_epsilon` (0.05 unless given), `protocol` and `oprf` go to
    `discovery_task`. The other arguments are as in the other simulations.
    """
    trial = DiscoveryTrial(
        encryption,
        progress,
        epsilon=DEFAULT_EPSILON if discovery_epsilon is None else discovery_epsilon,
        delta=delta,
        max_item_bytes=max_item_bytes,
        protocol=protocol,
        oprf=oprf,
    )
    population = Population(counts := trial.fit(tally(items), truncate), sample)
    key, random, scores = PrivateKey.generate(), generator(seed), []
    chosen = plan(**{"epsilon": epsilon, "clients": population.clients, "delta": delta, **planning})
    trusted = frequency_task(chosen, analyzer=key.public)
    if chosen.domain:
        population = Population(as_listed(trusted, counts), sample)
    used: dict[object, FrequencyTask] = {}
    for _ in each_run(runs):
        tracker, task = Tracker(top), trusted
        for _ in range(whole("windows", windows, 1, 10_000)):
            task = retune(task, tracker.top, tracker.reports, trusted=trusted) or task
            task = used[task.mechanism] = dataclasses.replace(task, hash_seed=random.bytes(32))
            true = population.named(population.draw(random))
            sketch = collect(task, true, random, key if encryption else None, progress)
            rows = tracker.update(trial.run(true, random), sketch)
        if method != "joint":
            changes = {row.item: row.change for row in rows}
            others = estimate_total([sketch], tracker.candidates, method=method).items
            best = sorted(others, key=lambda row: -row.estimate)[:top]
            rows = [
                Ranked(*row, changes.get(row.item, "new" if windows == 1 else "steady"))
                for row in best
            ]
        leaders = sorted((item for item in true if true[item]), key=lambda item: -true[item])[:top]
        scores.append(f_score([row.item for row in rows], leaders))
    # Retuning keeps the local ε but can raise the central one, so the dearest task stands for all.
    usage: dict[str, Any] = {"clients": population.clients, "windows": windows, "delta": delta}
    usage["retuned"] = used.keys() != {trusted.mechanism}
    costs = [privacy_spent(each, trial.task, **usage) for each in used.values()]
    privacy = max(costs, key=lambda cost: cost.central.epsilon)
    return TopSimulation(rows, true, tracker.reports, float(np.mean(scores)), privacy)
