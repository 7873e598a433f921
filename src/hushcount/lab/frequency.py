"""The frequency protocol from end to end, against known counts."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from hushcount.bulk.columns import Items, each_client, tally
from hushcount.bulk.parallel import Progress
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ParameterError
from hushcount.device.protocol.keys import PrivateKey
from hushcount.device.protocol.task import FrequencyTask, Task
from hushcount.frequency.estimation import Estimates, estimate
from hushcount.frequency.planner import Plan, frequency_task, plan
from hushcount.frequency.randomizer import randomize_items
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import Tally
from hushcount.lab.population import Population, each_run, generator
from hushcount.pipeline.aggregation import aggregate, new_sketch
from hushcount.pipeline.cover import cover_plaintexts, draw_cover
from hushcount.pipeline.reporting import seal_plaintexts
from hushcount.pipeline.shuffling import make_batch


@dataclass(frozen=True)
class FrequencySimulation:
    """The last run's `estimates` and `true` counts, and `mse` and `coverage` over all runs."""

    plan: Plan
    estimates: Estimates
    true: dict[str, int]
    mse: float
    coverage: float


def simulate_frequency(
    items: Items,
    *,
    sample: int | None = None,
    method: str = "joint",
    runs: int = 1,
    seed: int | None = None,
    encryption: bool = True,
    progress: Progress | None = None,
    **planning: Any,
) -> FrequencySimulation:
    """Run clients, shuffler and analyzer on known data, with fresh hashes each run.

    `planning` goes to `plan`, so give at least `epsilon`. `sample` draws that many clients by
    weight for each run. With a seed, the result is the same with encryption on or off.
    """
    population = Population(counts := tally(items), sample)
    chosen = plan(**{"clients": population.clients, **planning})
    key, random = PrivateKey.generate(), generator(seed)
    template = frequency_task(chosen, analyzer=key.public)
    if chosen.domain:
        population = Population(as_listed(template, counts), sample)
    domain = set(chosen.domain or population.names)
    names = [name for name in population.names if name in domain]
    if not names:
        raise ParameterError("none of the data's items is in the domain; check the domain's file")
    errors, covered = [], []
    for _ in each_run(runs):
        true = population.named(population.draw(random))
        task = dataclasses.replace(template, hash_seed=random.bytes(32))
        sketch = collect(task, true, random, key if encryption else None, progress)
        estimates = estimate(sketch, names, method=method)
        errors.append(np.mean([(row.estimate - true[row.item]) ** 2 for row in estimates.items]))
        covered.append(np.mean([row.low <= true[row.item] <= row.high for row in estimates.items]))
    return FrequencySimulation(
        chosen, estimates, true, float(np.mean(errors)), float(np.mean(covered))
    )


def as_listed(task: FrequencyTask, counts: Mapping[str, int]) -> Counter[str]:
    """The counts, with each item under the spelling that the task counts it by."""
    merged: Counter[str] = Counter()
    for item, count in counts.items():
        merged[task.matched(item)] += count
    return merged


def collect(
    task: FrequencyTask,
    counts: Mapping[str, int],
    random: np.random.Generator,
    key: PrivateKey | None = None,
    progress: Progress | None = None,
) -> Sketch:
    """One window's sketch. With a key, reports are sealed, shuffled and opened on the way."""
    stream = RandomStream(random.bytes(32))
    plaintexts = randomize_items(task, each_client(counts), stream)
    return cast(Sketch, deliver(task, plaintexts, stream, key, progress))


def deliver(
    task: Task,
    plaintexts: Iterable[bytes],
    random: RandomStream,
    key: PrivateKey | None,
    progress: Progress | None,
) -> Tally[Any]:
    """From randomized clients to the sketch, by way of the shuffler if there is a key.

    The cover is drawn from `random` after the last client, and so is the same either way.
    """
    if key:
        reports = seal_plaintexts(task, plaintexts, None, progress)
        batch = make_batch(task, [reports], random, None, progress)
        return aggregate(task, batch, key=key, progress=progress)
    sketch = new_sketch(task)

    def add(blocks: Iterable[bytes]) -> None:
        for block in blocks:
            sketch.add_plaintexts(block)
            if progress:
                progress(len(block) // task.plaintext_bytes)

    add(plaintexts)
    cover = draw_cover(task, random) or 0
    add(cover_plaintexts(task, cover, random))
    sketch.set_cover_aside(cover, "the batch")
    return sketch
