"""The analyzer's work on batches: open, check and add every report once."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar, overload

from hushcount.bulk.blocks import open_block
from hushcount.bulk.parallel import Progress, run_jobs
from hushcount.device.errors import ParameterError, TaskError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol import sealing
from hushcount.device.protocol.keys import PrivateKey, require_key
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import FrequencyTask, Task
from hushcount.files.records import in_jobs
from hushcount.files.sealed import Batch
from hushcount.frequency.sketch import Sketch
from hushcount.frequency.tally import Tally, open_stored
from hushcount.shuffling.batch_id import (
    from_verified_reports,
    require_batch,
    require_valid_reports,
    warn_if_exposed,
)
from hushcount.shuffling.family import member
from hushcount.shuffling.overlap import Sample, Sampler, sample_size
from hushcount.survey.sketch import SurveySketch

Key = TypeVar("Key")

_SKETCHES: dict[str, type[Tally[Any]]] = {"frequency": Sketch, "survey": SurveySketch}
_ADDED_AT_ONCE = 2**16
"""Reports. A survey's questions share them out, and each should get enough to repay NumPy."""


@overload
def aggregate(
    task: FrequencyTask,
    *batches: Batch,
    key: PrivateKey,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Sketch: ...
@overload
def aggregate(
    task: SurveyTask,
    *batches: Batch,
    key: PrivateKey,
    workers: int | None = None,
    progress: Progress | None = None,
) -> SurveySketch: ...
@overload
def aggregate(
    task: Task,
    *batches: Batch,
    key: PrivateKey,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Tally[Any]: ...
def aggregate(
    task: Task,
    *batches: Batch,
    key: PrivateKey,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Tally[Any]:
    """Open batches with the analyzer's key and add their reports into a new sketch.

    A bad or repeated report is skipped and counted in the sketch's `rejected`. A batch that is
    given twice, even if it was shuffled anew, is an error, and so is one with no valid report.
    The sketch's `reports` leaves out its `cover`. `workers` defaults to one process a core.
    """
    sketch = sketch_batches(task, batches, key, workers, progress, sampled=True)
    warn_if_exposed(task, sketch.reports, (batch.cover for batch in batches))
    return sketch


def new_sketch(task: Task) -> Tally[Any]:
    if not isinstance(task, Task) or task.kind not in _SKETCHES:
        raise TaskError("a survey or a frequency task is needed here; discovery goes to `select`")
    return _SKETCHES[task.kind](task)


def load_sketch(path: PathLike) -> Tally[Any]:
    """Read the sketch of any kind of task."""
    stored, task = open_stored(path)
    return new_sketch(task).fill_with_sample(stored)


def sketch_batches(
    task: Task,
    batches: Sequence[Batch],
    key: PrivateKey,
    workers: int | None,
    progress: Progress | None,
    *,
    sampled: bool = False,
) -> Tally[Any]:
    """Only a sketch that is `sampled` can show that it shares reports with another."""
    new_sketch(task)  # A task of the wrong kind is the first mistake to name.
    if not batches:
        raise ParameterError("aggregate takes at least one batch")
    require_key(key, task.analyzer_key, "analyzer")
    for batch in batches:
        if isinstance(batch, Batch) and member(task, batch.task_id) is not task:
            raise TaskError(f"{batch.origin} holds the survey's discovery, which goes to `select`")
        require_batch(task, batch)
    if len(batches) > 1:
        _for_batches(task, batches)  # Refuses a batch that is given twice, before any is read.
        for batch in batches:
            # Once batches are mixed, a wholly bad one would hide among the rest.
            found = probe(task, batch, key)
            require_valid_reports(found.reports, found.rejected, batch.origin)

    def count(
        some: Sequence[Batch], reports: Iterator[bytes], progress: Progress | None
    ) -> Tally[Any]:
        attempt = _for_batches(task, some)
        add_reports(attempt, reports, key, workers, progress)
        return attempt

    def alone(at: int) -> Tally[Any]:
        return from_verified_reports(task, [batches[at]], partial(count, [batches[at]]), None)

    cover = sum(batch.cover or 0 for batch in batches)
    sampler = Sampler(sample_size(sum(x.reports for x in batches), cover)) if sampled else None
    sketch = from_verified_reports(task, batches, partial(count, batches), progress, sampler)
    passed = sketch.reports + sketch.rejected.total()
    stated = {at: Stated(x.origin, x.reports, x.cover) for at, x in enumerate(batches)}
    require_more_than_cover(stated, sketch.rejected.total(), alone)
    set_cover_aside(sketch, cover, batches[0].origin)
    if sampler:
        sketch.sample = sample_of(sketch, sampler, key)
    sketch.rejected += Counter(duplicate=sum(map(len, batches)) - passed)
    return sketch


class Stated(NamedTuple):
    """What a batch says of itself. `reports` leaves out the cover."""

    name: str
    reports: int
    cover: int | None


def require_more_than_cover(
    batches: Mapping[Key, Stated], rejected: int, count_alone: Callable[[Key], Tally[Any]]
) -> None:
    """For batches that were counted together, with so many reports `rejected` among them.

    Cover is valid, so a batch that may hold nothing else shows that only when it is counted alone.
    """
    for key, (name, reports, cover) in batches.items() if len(batches) > 1 else ():
        if cover and reports <= rejected:
            set_cover_aside(count_alone(key), cover, name)


def set_cover_aside(sketch: Tally[Any], cover: int, name: str) -> None:
    """Once all of the batches' reports are in a sketch. Cover alone is nothing to count."""
    require_valid_reports(sketch.reports, sketch.rejected, name)
    sketch.set_cover_aside(cover, name)
    require_valid_reports(sketch.reports, sketch.rejected, name)


def _for_batches(task: Task, batches: Sequence[Batch]) -> Tally[Any]:
    sketch = new_sketch(task)
    for batch in batches:
        sketch.claim_batches(frozenset([batch.id]))
        sketch.note_windows(batch.windows, batch.reports)
    return sketch


def add_reports(
    sketch: Tally[Any],
    blocks: Iterable[bytes],
    key: PrivateKey,
    workers: int | None,
    progress: Progress | None = None,
) -> None:
    """Open blocks of distinct reports into a sketch."""
    task = sketch.task
    work = partial(open_block, key, sealing.context(task.id, "analyzer"), task.report_bytes)
    held, most = bytearray(), min(_ADDED_AT_ONCE * task.plaintext_bytes, 2**23)
    for plaintexts, failed in run_jobs(work, in_jobs(blocks, task.report_bytes), workers):
        held += plaintexts
        if len(held) >= most:
            sketch.add_plaintexts(bytes(held))
            held.clear()
        sketch.rejected += Counter(undecryptable=failed)
        if progress:
            progress(len(plaintexts) // task.plaintext_bytes + failed)
    sketch.add_plaintexts(bytes(held))


def sample_of(sketch: Tally[Any], sampler: Sampler, key: PrivateKey) -> Sample:
    """The sample of a sketch's reports. They are opened again only if some were bad."""
    if not sketch.rejected.total():
        return sampler.sample(len)
    scratch = new_sketch(sketch.task)

    def count_valid(reports: Sequence[bytes]) -> int:
        before = scratch.reports
        add_reports(scratch, [b"".join(reports)], key, workers=0)
        return scratch.reports - before

    return sampler.sample(count_valid)


def probe(task: Task, reports: Iterable[bytes], key: PrivateKey) -> Tally[Any]:
    """A sketch of the reports up to the first valid one."""
    sketch = new_sketch(task)
    for report in reports:
        add_reports(sketch, [report], key, workers=0)
        if sketch.reports:
            break
    return sketch
