"""The analyzer's work on a DataFrame."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from hushcount.bulk.blocks import split
from hushcount.device.errors import BatchError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.keys import require_key
from hushcount.device.protocol.task import Task
from hushcount.files.parquet import LABEL, REPORT, parse_label
from hushcount.frequency.tally import Tally
from hushcount.pipeline.aggregation import (
    Stated,
    add_reports,
    new_sketch,
    probe,
    require_more_than_cover,
    sample_of,
    set_cover_aside,
)
from hushcount.privacy.cover import cover_for
from hushcount.shuffling.batch_id import (
    ReportSet,
    refuse_twins,
    require_valid_reports,
    warn_if_exposed,
)
from hushcount.shuffling.overlap import SAMPLE, Sample, Sampler, sample_size
from hushcount.spark.failures import translated
from hushcount.spark.partitions import Census, Label, key_location, load_key, share_out, summarize
from hushcount.spark.settings import require_closed_network, settings_of

_SAMPLED_UNSEEN = 8 * SAMPLE
"""A sample that may need more than this is worth a pass over the rows to find its size."""


class _Part(NamedTuple):
    census: Census
    sketch: Tally[Any]
    sample: Sample
    with_valid_report: set[Label]


def aggregate(
    task: Task,
    frame: DataFrame,
    *,
    key_path: PathLike,
    column: str = REPORT,
    partitions: int | None = None,
) -> Any:
    """Like `hushcount.aggregate`, for the sealed reports in a binary column.

    Each executor reads the analyzer's key from its own `key_path`. `partitions` defaults to the
    frame's number, and at least one a core.
    """
    new_sketch(task)  # A task of the wrong kind is refused before any job starts.
    path = key_location(key_path)
    with translated():
        require_closed_network(settings_of(frame))
        rows = share_out(task, frame, column, partitions)
        size = _sample_size(task, rows)
        work, add = partial(_open, task, path, size), partial(_add, size)
        census, sketch, sample, sound = summarize(rows, work, add)
        ids = census.batch_ids(task)
        said = {label: parse_label(label) for label in ids}
        real = {label: census.counts[label] - (said[label].cover or 0) for label in ids}
        if census.counts.total() - sketch.reports - sketch.rejected.total() >= min(real.values()):
            refuse_twins(((ids[x], real[x]), shared) for x, shared in _shared(rows).items())
        require_more_than_cover(
            {x: Stated(f"batch {id[:12]}", real[x], said[x].cover) for x, id in ids.items()},
            sketch.rejected.total(),
            lambda label: summarize(rows.where(rows[LABEL] == label), work, add).sketch,
        )
    require_valid_reports(sketch.reports, sketch.rejected, "the input")
    for label, id in ids.items():
        if label not in sound:
            raise BatchError(f"batch {id[:12]} has no valid report; leave it out")
        sketch.claim_batches(frozenset([id]))
        sketch.note_windows(said[label].windows, real[label])
    rejected = census.rejected(sketch.reports, sketch.rejected)
    cover = census.counts.total() - sum(real.values())
    set_cover_aside(sketch, cover, "the input")
    sketch.rejected, sketch.sample = rejected, sample.first(sample_size(sum(real.values()), cover))
    warn_if_exposed(task, sketch.reports, (each.cover for each in said.values()))
    return sketch


def _sample_size(task: Task, rows: DataFrame) -> int:
    """At least what one machine would keep of these rows."""
    cover = cover_for(task)
    if (most := sample_size(1, cover.most if cover else 0)) <= _SAMPLED_UNSEEN:
        return most
    counts = rows.groupBy(LABEL).agg(sql.count(REPORT)).collect()
    stated = sum(parse_label(label).cover or 0 for label, _ in counts)
    return sample_size(sum(count for _, count in counts) - stated, stated)


def _shared(rows: DataFrame) -> dict[Label, tuple[int, int]]:
    """For each batch, how many of its reports another has too, and a checksum of those."""
    holders = rows.dropna().groupBy(REPORT).agg(sql.collect_set(LABEL).alias("all"))
    each = holders.where(sql.size("all") > 1).select(REPORT, sql.explode("all").alias(LABEL))
    sums = each.groupBy(LABEL).agg(sql.count(REPORT), sql.bit_xor(sql.xxhash64(REPORT)))
    return {label: (count, checksum) for label, count, checksum in sums.collect()}


def _open(task: Task, key_path: str, size: int, tables: Iterable[pa.RecordBatch]) -> _Part:
    part = _Part(Census(), new_sketch(task), Sample(), set())
    key = load_key(key_path)
    require_key(key, task.analyzer_key, "analyzer")

    def blocks() -> Iterator[bytes]:
        for label, reports in part.census.batches(task, tables):
            for block in reports:
                if (
                    label not in part.with_valid_report
                    and probe(task, split(block, task.report_bytes), key).reports
                ):
                    part.with_valid_report.add(label)
                yield block

    sampler = Sampler(size)
    add_reports(part.sketch, ReportSet(task).distinct(blocks(), sampler), key, workers=0)
    return part._replace(sample=sample_of(part.sketch, sampler, key))


def _add(size: int, total: _Part, other: _Part) -> _Part:
    total.census.add(other.census)
    total.sketch.add_sketch(other.sketch)
    total.with_valid_report.update(other.with_valid_report)
    return total._replace(sample=total.sample.joined(other.sample, size).first(size))
