"""Making the reports of many clients at once."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from hushcount.bulk.blocks import seal_block
from hushcount.bulk.columns import Items, each_client, in_lists
from hushcount.bulk.parallel import Progress, run_jobs
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import expect
from hushcount.device.protocol import envelope, sealing
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, FrequencyTask, Task
from hushcount.files.records import Spool, in_jobs
from hushcount.files.sealed import Reports
from hushcount.frequency.randomizer import randomize_items
from hushcount.survey.data import read_clients
from hushcount.survey.randomizer import randomize_clients


def report(
    task: Task,
    items: Items,
    *,
    truncate: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Reports:
    """Make one sealed report for each client, in order, just as `Client.report` would.

    `items` is a list, array or column with one value a client, or a mapping of values to counts.
    For a survey it is a data frame, or a list of mappings, with a row for each client.
    `truncate` is as in `Client`, and `workers` defaults to one process a core.
    """
    expect("task", task, Task)
    return _collect(task, _SEALERS[task.kind](task, items, truncate, workers), progress)


def seal_plaintexts(
    task: Task, plaintexts: Iterable[bytes], workers: int | None, progress: Progress | None
) -> Reports:
    """The reports of clients that have been randomized already."""
    return _collect(task, _to_analyzer(task, plaintexts, workers), progress)


def _frequency(task: FrequencyTask, items: Items, _: bool, workers: int | None) -> Iterator[bytes]:
    return _to_analyzer(task, randomize_items(task, each_client(items), RandomStream()), workers)


def _discovery(
    task: DiscoveryTask, items: Items, truncate: bool, workers: int | None
) -> Iterator[bytes]:
    fitted = (envelope.fit(task, value, truncate) for value in each_client(items))
    return run_jobs(partial(envelope.seal_items, task), in_lists(fitted, 512), workers)


def _survey(task: SurveyTask, data: object, _: bool, workers: int | None) -> Iterator[bytes]:
    clients = read_clients(task.metrics, data)
    return _to_analyzer(task, randomize_clients(task, clients, RandomStream()), workers)


_SEALERS: dict[str, Callable[[Any, Any, bool, int | None], Iterator[bytes]]] = {
    "frequency": _frequency,
    "discovery": _discovery,
    "survey": _survey,
}


def _to_analyzer(task: Task, plaintexts: Iterable[bytes], workers: int | None) -> Iterator[bytes]:
    width = task._plaintext_bytes
    work = partial(seal_block, task.analyzer_key, sealing.context(task.id, "analyzer"), width)
    return run_jobs(work, in_jobs(plaintexts, width), workers)


def _collect(task: Task, blocks: Iterable[bytes], progress: Progress | None) -> Reports:
    def watched() -> Iterator[bytes]:
        for block in blocks:
            if progress:
                progress(len(block) // task.report_bytes)
            yield block

    return Reports(task.id, Spool(task.report_bytes, watched()))
