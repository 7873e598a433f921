"""Making the reports of many clients at once."""

from collections.abc import Iterable, Iterator
from functools import partial

from hushcount.bulk.blocks import seal_block
from hushcount.bulk.columns import Items, each_client, in_lists
from hushcount.bulk.parallel import Progress, run_jobs
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import expect
from hushcount.device.protocol import envelope, sealing
from hushcount.device.protocol.task import DiscoveryTask, FrequencyTask, Task
from hushcount.files.records import Spool, in_jobs
from hushcount.files.sealed import Reports
from hushcount.frequency.randomizer import randomize_items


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
    `truncate` is as in `Client`, and `workers` defaults to one process a core.
    """
    expect("task", task, Task)
    if isinstance(task, DiscoveryTask):
        fitted = (envelope.fit(task, value, truncate) for value in each_client(items))
        blocks = run_jobs(partial(envelope.seal_items, task), in_lists(fitted, 512), workers)
        return _collect(task, blocks, progress)
    assert isinstance(task, FrequencyTask)
    plaintexts = randomize_items(task, each_client(items), RandomStream())
    return seal_frequency(task, plaintexts, workers, progress)


def seal_frequency(
    task: FrequencyTask, plaintexts: Iterable[bytes], workers: int | None, progress: Progress | None
) -> Reports:
    width = task.mechanism.size
    work = partial(seal_block, task.analyzer_key, sealing.context(task.id, "analyzer"), width)
    return _collect(task, run_jobs(work, in_jobs(plaintexts, width), workers), progress)


def _collect(task: Task, blocks: Iterable[bytes], progress: Progress | None) -> Reports:
    def watched() -> Iterator[bytes]:
        for block in blocks:
            if progress:
                progress(len(block) // task.report_bytes)
            yield block

    return Reports(task.id, Spool(task.report_bytes, watched()))
