"""A survey from end to end, against a table of known clients."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from hushcount.bulk.parallel import Progress
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ParameterError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.keys import PrivateKey
from hushcount.device.protocol.oprf import OprfKey
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask
from hushcount.discovery.revealing import reveal
from hushcount.discovery.selection import run_selector
from hushcount.frequency.advice import better_target
from hushcount.lab.discovery import KnowingSelector
from hushcount.lab.frequency import deliver
from hushcount.lab.population import each_run, generator
from hushcount.lab.survey.truth import Document, Scores, SurveyTruth
from hushcount.pipeline.reporting import draw_items, padded_item, seal_drawn
from hushcount.pipeline.shuffling import shuffle
from hushcount.privacy.cover import random_chance
from hushcount.survey.answers.randomizer import randomize_clients
from hushcount.survey.answers.rows import load_clients, read_clients
from hushcount.survey.clients import Clients
from hushcount.survey.estimate.estimation import estimate_survey
from hushcount.survey.estimate.results import SurveyEstimates, frame_of
from hushcount.survey.plan.planner import plan_survey, survey_task
from hushcount.survey.plan.summary import SurveyPlan
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.tables.options import weighted_by

if TYPE_CHECKING:
    import pandas as pd

MAX_CLIENTS = 10**7
LOOKED_UP = 10


@dataclass(frozen=True)
class SurveySimulation:
    """The last run's `estimates`, and `mse` and `coverage` over all runs.

    `mse` is the mean over metrics of the mean squared error of their `values`. `coverage` is the
    share of the 95% intervals that hold the truth. Either is None if nothing was estimated.
    `notes` says where the simulation differs from what would ship, and if a target would do better.
    """

    plan: SurveyPlan = field(repr=False)
    estimates: SurveyEstimates = field(repr=False)
    clients: int
    runs: int
    mse: float | None
    coverage: float | None
    coverage_by_kind: dict[str, float]
    notes: tuple[str, ...]
    _document: Document = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The document of `estimate`, with `true` in each entry and the figures of all runs."""
        names = "clients", "runs", "mse", "coverage", "coverage_by_kind"
        figures = {name: getattr(self, name) for name in names}
        more = {"epsilon": self.plan.epsilon, "notes": list(self.notes)}
        return copy.deepcopy(self._document | figures | more)

    def to_frame(self) -> "pd.DataFrame":
        """The frame of `estimates`, with a column `true`."""
        return frame_of(self._document)


def simulate_survey(
    data: Any,
    metrics: MetricsFile | PathLike,
    *,
    epsilon: float | None = None,
    clients: int | None = None,
    sample: int | None = None,
    method: str = "joint",
    runs: int = 1,
    seed: int | None = None,
    encryption: bool = True,
    progress: Progress | None = None,
    weights: str | Literal[False] | None = None,
) -> SurveySimulation:
    """Run clients, shuffler and analyzer on known data, with fresh hashes each run.

    Each row of `data` is a client, unless `sample` draws that many of them with replacement.
    `weights` is as in `report`.
    `epsilon` and `clients` override the file, and so change the plan alone. With `every`, one
    cohort reports, and the truth is that of all the clients. A text metric's commonest items are
    looked up, unless it has `discover`: then it has those that one window of discovery found, and
    the commonest of the rest as `missed`. With a seed, encryption does not change the result.
    """
    repeats, random, key = each_run(runs), generator(seed), PrivateKey.generate()
    plan = plan_survey(metrics, epsilon=epsilon, clients=clients)
    selector = PrivateKey.generate()
    shipped = survey_task(plan, analyzer=key.public, selector=selector.public)
    chunks = read_clients(
        shipped.metrics, data, options=weighted_by(weights), sample=sample, random=sampler(seed)
    )
    everyone = load_clients(shipped.metrics, _bounded(chunks))
    truth, scores = SurveyTruth(everyone), Scores()
    texts = (metric.name for metric in shipped.metrics if metric.hashed)
    items = {name: found for name in texts if (found := truth.metrics[name].commonest(LOOKED_UP))}
    for _ in repeats:
        task = dataclasses.replace(shipped, hash_seed=random.bytes(32))
        cohort = _cohort(everyone, task.every, random)
        stream = RandomStream(random.bytes(32))
        plaintexts = randomize_clients(task, [cohort], stream)
        sketch = cast(
            SurveySketch, deliver(task, plaintexts, stream, key if encryption else None, progress)
        )
        if task.discovery:
            discovery = SurveyDiscovery(task.discovery, key, selector, encryption, progress)
            items |= discovery.run(everyone, random)
        estimates = estimate_survey(sketch, method=method, items=items)
        document = estimates.to_dict()
        truth.fill(document)
        scores.add(document)
    for results in document["metrics"]:
        results |= scores.of(name := results["name"])
        if shipped.discovery and name in shipped.discovery.metrics:
            results["missed"] = truth.metrics[name].missed(LOOKED_UP, items[name])
    notes = (*_notes(shipped, everyone.count), *_advice(shipped, document, everyone.count))
    figures = scores.mse, scores.coverage, scores.coverage_by_kind
    return SurveySimulation(plan, estimates, everyone.count, runs, *figures, notes, document)


def sampler(seed: int | None) -> np.random.Generator:
    """What draws a sample of the rows, apart from the runs' own randomness."""
    return generator(seed).spawn(1)[0]


def _bounded(chunks: Iterable[Clients]) -> Iterator[Clients]:
    total = 0
    for chunk in chunks:
        if (total := total + chunk.count) > MAX_CLIENTS:
            raise ParameterError(
                f"a simulated survey has at most {MAX_CLIENTS:,} clients; "
                "draw fewer with --sample N"
            )
        yield chunk
    if not total:
        raise ParameterError("there are no clients to simulate; give at least one row")


def _cohort(everyone: Clients, every: int, random: np.random.Generator) -> Clients:
    """Those whose turn it is in a window that has a report. Each device draws its own phase."""
    if every == 1:
        return everyone
    phases = random.integers(every, size=everyone.count)
    return everyone.take(np.flatnonzero(phases == phases[random.integers(everyone.count)]))


def _notes(task: SurveyTask, count: int) -> Iterator[str]:
    if not 2 / 3 < (ratio := task.clients / count) < 3 / 2:
        change = (
            f"{ratio**0.5:,.1f} times smaller" if ratio > 1 else f"{ratio**-0.5:,.1f} times larger"
        )
        advice = f"; --sample {task.clients} simulates that many" * (task.clients <= MAX_CLIENTS)
        yield (
            f"the plan is for {task.clients:,} clients, whose errors would be about {change} "
            f"than those of the {count:,} simulated{advice}"
        )
    if task.every > 1:
        yield f"one client in {task.every:,} reports in a window, and the truth is of all"


def _advice(task: SurveyTask, document: Document, count: int) -> Iterator[str]:
    named = {results["name"]: results for results in document["metrics"]}
    for question in task.questions:
        if (metric := task.parts_in(question)[0].metric).hashed:
            results = named[metric.name]
            # Each group is hashed apart, so its items' shares of all the clients are what counts.
            parts = [(x["size"]["true"], x) for x in results.get("groups", ())] or [(1, results)]
            shares = [size * x["true"] for size, part in parts if size for x in part["values"]]
            answered = results["answers"] / count
            cover = (task.min_batch - 1) * task.every * float(random_chance(question)) / count
            if advice := better_target(
                question, shares, metric=metric.name, answered=answered, cover=cover
            ):
                yield advice


@dataclasses.dataclass(frozen=True)
class SurveyDiscovery:
    """A survey's discovery task with both of its keys in one hand."""

    task: DiscoveryTask
    analyzer: PrivateKey
    selector: PrivateKey
    encryption: bool
    progress: Progress | None

    def run(self, clients: Clients, random: np.random.Generator) -> dict[str, list[str]]:
        """Each metric's items. Every client reports, since `every` is for the questions alone."""
        task = dataclasses.replace(self.task, min_batch=1, hash_seed=random.bytes(32))
        drawn = draw_items(task, [clients], RandomStream(random.bytes(32)))
        selector = KnowingSelector(task, self.selector, random.bytes(32), self.analyzer)
        if self.encryption:
            oprf_key = OprfKey.generate() if task.oprf else None
            batch = shuffle(task, seal_drawn(task, drawn, oprf_key, None, self.progress))
            release = run_selector(selector, batch, None, self.progress)
            return reveal(task, release, key=self.analyzer).by_metric
        found: dict[str, list[str]] = {name: [] for name in task.metrics}
        for (item, number), count in sorted(Counter(filter(None, drawn)).items()):
            if selector.releases(padded_item(task, (item, number)), count):
                found[task.metrics[number]].append(item)
        return found
