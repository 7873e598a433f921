"""Making the reports of many clients at once."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

from hushcount.bulk.blocks import seal_block
from hushcount.bulk.columns import Items, each_client, in_lists
from hushcount.bulk.parallel import Progress, run_jobs
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ParameterError, TaskError, expect
from hushcount.device.protocol import discovery_v1, envelope, sealing
from hushcount.device.protocol.discovery_v1 import DiscoveryTaskV1
from hushcount.device.protocol.oprf import OprfKey
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, FrequencyTask, Task
from hushcount.discovery.sealing import require_oprf_key, seal_padded
from hushcount.files.records import Spool, in_jobs
from hushcount.files.sealed import Reports
from hushcount.frequency.randomizer import randomize_items
from hushcount.survey.answers.randomizer import randomize_clients
from hushcount.survey.answers.rows import read_clients
from hushcount.survey.clients import Clients
from hushcount.tables.options import ReadOptions, weighted_by

Drawn = tuple[str, int] | None
"""An item and its metric's number, or None for a blank."""


class _How(NamedTuple):
    truncate: bool
    oprf_key: OprfKey | None
    workers: int | None
    reading: ReadOptions


def report(
    task: Task,
    items: Items,
    *,
    truncate: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    oprf_key: OprfKey | None = None,
    weights: str | Literal[False] | None = None,
) -> Reports:
    """Make one sealed report for each client, in order, just as `Client.report` would.

    `items` is a list, array or column with one value a client, or a mapping of values to counts.
    For a survey it is a data frame, or a list of mappings, with a row for each client. If a row
    stands for several, `weights` names the column that says how many. A table that looks like
    counts is refused without it, unless `weights=False` says that each row is one client.
    `truncate` is as in `Client`, and `workers` defaults to one process a core. A task with the
    OPRF needs `oprf_key`, in the shuffler's place: use one key for one batch, then erase it.
    """
    expect("task", task, Task)
    require_oprf_key(task, oprf_key)
    if weights and not isinstance(task, SurveyTask):
        raise ParameterError("weights is for a survey's table; pass a mapping of items to counts")
    seal, how = (
        _SEALERS[task.kind, task.protocol],
        _How(truncate, oprf_key, workers, weighted_by(weights)),
    )
    return collect_reports(task, seal(task, items, how), progress)


def seal_plaintexts(
    task: Task, plaintexts: Iterable[bytes], workers: int | None, progress: Progress | None
) -> Reports:
    """The reports of clients that have been randomized already."""
    return collect_reports(task, to_analyzer(task, plaintexts, workers), progress)


def _frequency(task: FrequencyTask, items: Items, how: _How) -> Iterator[bytes]:
    plaintexts = randomize_items(task, each_client(items), RandomStream())
    return to_analyzer(task, plaintexts, how.workers)


def _discovery_v1(task: DiscoveryTaskV1, items: Items, how: _How) -> Iterator[bytes]:
    fitted = (envelope.fit(task, value, how.truncate) for value in each_client(items))
    return run_jobs(partial(discovery_v1.seal_items, task), in_lists(fitted, 512), how.workers)


def _discovery(task: DiscoveryTask, items: Items, how: _How) -> Iterator[bytes]:
    if task.metrics:
        raise TaskError(
            "this task is a survey's; report with the survey and --discovery-output "
            "(report_discovery)"
        )
    fitted = (envelope.fit(task, value, how.truncate) for value in each_client(items))
    padded = (envelope.pad(task, item.encode()) for item in fitted)
    return seal_padded(task, padded, how.oprf_key, how.workers)


def _survey(task: SurveyTask, data: object, how: _How) -> Iterator[bytes]:
    clients = read_clients(task.metrics, data, options=how.reading)
    return to_analyzer(task, randomize_clients(task, clients, RandomStream()), how.workers)


_SEALERS: dict[tuple[str, int], Callable[[Any, Any, _How], Iterator[bytes]]] = {
    ("frequency", 1): _frequency,
    ("discovery", 1): _discovery_v1,
    ("discovery", 2): _discovery,
    ("survey", 2): _survey,
}


def to_analyzer(task: Task, plaintexts: Iterable[bytes], workers: int | None) -> Iterator[bytes]:
    """Seal joined plaintexts, on every core."""
    width = task.plaintext_bytes
    work = partial(seal_block, task.analyzer_key, sealing.context(task.id, "analyzer"), width)
    return run_jobs(work, in_jobs(plaintexts, width), workers)


def collect_reports(task: Task, blocks: Iterable[bytes], progress: Progress | None) -> Reports:
    def watched() -> Iterator[bytes]:
        for block in blocks:
            if progress:
                progress(len(block) // task.report_bytes)
            yield block

    return Reports(task.id, Spool(task.report_bytes, watched()))


def report_discovery(
    task: SurveyTask,
    data: Any,
    *,
    oprf_key: OprfKey | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    weights: str | Literal[False] | None = None,
) -> Reports:
    """Make one report to `task.discovery` for each client, in order.

    It holds the client's value of one metric with `discover`, drawn evenly. If the client has
    none, it is a blank: a default is not sent. The other arguments are as in `report`.
    """
    expect("task", task, SurveyTask)
    if task.discovery is None:
        raise TaskError("this survey has no discovery; give a text metric `discover = true`")
    clients = read_clients(task.metrics, data, options=weighted_by(weights))
    drawn = draw_items(task.discovery, clients, RandomStream())
    return seal_drawn(task.discovery, drawn, oprf_key, workers, progress)


def draw_items(
    task: DiscoveryTask, chunks: Iterable[Clients], random: RandomStream
) -> Iterator[Drawn]:
    """The metric is drawn apart from the values, so that no value changes another's chance."""
    for clients in chunks:
        columns = [clients.columns[name] for name in task.metrics]
        for row, number in enumerate(random.below(len(columns), clients.count).tolist()):
            column = columns[number]
            value = column.values[column.codes[row]]
            yield None if value is None else (str(value), number)


def seal_drawn(
    task: DiscoveryTask,
    drawn: Iterable[Drawn],
    oprf_key: OprfKey | None,
    workers: int | None,
    progress: Progress | None,
) -> Reports:
    padded = (padded_item(task, each) for each in drawn)
    return collect_reports(task, seal_padded(task, padded, oprf_key, workers), progress)


def padded_item(task: DiscoveryTask, drawn: Drawn) -> bytes:
    if drawn is None:
        return envelope.pad(task, None)
    return envelope.pad(task, drawn[0].encode(), drawn[1])
