"""Sharing reports out among partitions, and adding up what each makes of its own.

They are shared so that each partition can drop repeats, and help name the batch, alone.
"""

import itertools
import operator
import os
import pickle
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.types import BinaryType

from hushcount.device.errors import BatchError, FileError, ParameterError, whole
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.keys import PrivateKey
from hushcount.device.protocol.task import Task
from hushcount.files.parquet import COVERED, LABEL, REPORT, parse_label
from hushcount.pipeline.shuffling import HAS_COVER
from hushcount.shuffling.batch_id import (
    GROUPS,
    ReportSet,
    batch_id,
    id_with_release,
    require_crowd,
    require_possible_release,
)

Label = str | None
"""What a row says of its batch. The rows that say nothing make one batch together."""


ROWS_CHANGED = "the rows changed while they were read; write them to Parquet first"
Summary = TypeVar("Summary")


def share_out(task: Task, frame: DataFrame, column: str, partitions: int | None) -> DataFrame:
    """Put each group of digests in one partition, with each batch's rows together.

    A row of the wrong length becomes null, and stays so that it is counted with the results.
    Spark's accumulators would count it again in a retried task.
    """
    value = binary_column(frame, column)
    if partitions is None:
        cores = frame.sparkSession.sparkContext.defaultParallelism
        partitions = min(max(cores, frame.rdd.getNumPartitions()), GROUPS)
    if LABEL not in frame.columns and COVERED in frame.schema[column].metadata:
        raise BatchError(
            f"these rows have cover, and only the column {LABEL} says how much; keep that column"
        )
    label = frame[LABEL] if LABEL in frame.columns else sql.lit(None)
    rows = frame.select(
        sql.when(sql.length(value) == task.report_bytes, value).alias(REPORT),
        label.cast("string").alias(LABEL),
    )
    group = sql.substring(sql.sha2(REPORT, 256), 1, 3)
    shared = rows.repartition(whole("partitions", partitions, 1, GROUPS), group)
    return shared.sortWithinPartitions(LABEL)


def refuse_cover(frame: DataFrame) -> None:
    """For the shuffler, whose input must not be a batch already."""
    if any(COVERED in field.metadata for field in frame.schema) or (
        LABEL in frame.columns and not frame.where(frame[LABEL].rlike(r"\+[1-9][0-9]*$")).isEmpty()
    ):
        raise BatchError(HAS_COVER.format("the input"))


def binary_column(frame: DataFrame, column: str) -> Column:
    """The column of this very name, which must be there and be binary."""
    if column not in frame.columns:
        raise ParameterError(
            f"there is no column {column!r}; name one of {', '.join(frame.columns)} with --column"
        )
    if not isinstance(kind := frame.schema[column].dataType, BinaryType):
        raise ParameterError(f"column {column!r} is {kind.simpleString()}; make it binary")
    return frame[f"`{column.replace('`', '``')}`"]


def key_location(path: PathLike) -> str:
    """Only this text goes into Spark's closures."""
    if not isinstance(path, str | os.PathLike) or "-----" in str(path):
        raise ParameterError("key_path takes the key file's path on the executors, not the key")
    return os.fspath(path)


def load_key(path: str) -> PrivateKey:
    try:
        return PrivateKey.load(path)
    except FileError as error:
        problem = str(error)
    # Raised out here, it carries no frame that held the file's text.
    raise FileError(f"on an executor, {problem}; put the key at that path on every executor")


@dataclass
class Census:
    """What some partitions held. Those of different partitions add up."""

    rows: int = 0
    wrong_length: int = 0
    counts: Counter[Label] = field(default_factory=Counter)
    hashes: dict[Label, dict[int, bytes]] = field(default_factory=dict)

    def batches(
        self, task: Task, tables: Iterable[pa.RecordBatch]
    ) -> Iterator[tuple[Label, Iterator[bytes]]]:
        """Each batch's distinct reports in one partition, to be read to the end in turn."""
        for label, group in itertools.groupby(self._blocks(tables), operator.itemgetter(0)):
            reports = ReportSet(task)
            yield label, reports.distinct(block for _, block in group)
            self.counts[label], self.hashes[label] = reports.count, reports.group_hashes

    def add(self, other: Self) -> Self:
        self.rows += other.rows
        self.wrong_length += other.wrong_length
        self.counts += other.counts
        for label, hashes in other.hashes.items():
            self.hashes.setdefault(label, {}).update(hashes)
        return self

    def require_reports(self, task: Task) -> None:
        if not self.counts:
            raise BatchError(
                f"none of the {self.rows:,} rows has the task's {task.report_bytes} bytes; "
                "check the column and the task"
            )

    def batch_ids(self, task: Task) -> dict[Label, str]:
        """Name and check the batches, once every partition has been added."""
        self.require_reports(task)
        ids = {}
        for label, hashes in self.hashes.items():
            said = parse_label(label)
            id = ids[label] = id_with_release(batch_id(task, hashes), said.release)
            if label is not None and said.id != id:
                # A part of a batch has an unknown part of its cover.
                way = f"drop the column {LABEL} to take them as they are"
                raise BatchError(
                    f"the rows of batch {label[:12]} do not match its id, so they are filtered, "
                    f"added to or of another task; {'give it whole' if said.cover else way}"
                )
            if (said.cover or 0) > self.counts[label]:
                raise BatchError(
                    f"batch {id[:12]} states more cover than it holds; export it again"
                )
            require_possible_release(task, said.release, said.cover, f"batch {id[:12]}")
            require_crowd(task, self.counts[label], said.cover)
        return ids

    def rejected(self, valid: int, faults: Counter[str]) -> Counter[str]:
        """Every row that was not valid, by reason, given the faults of those that were opened."""
        repeats = self.rows - self.wrong_length - valid - faults.total()
        return faults + Counter(wrong_length=self.wrong_length, duplicate=repeats)

    def _blocks(self, tables: Iterable[pa.RecordBatch]) -> Iterator[tuple[Label, bytes]]:
        for table in tables:
            self.rows += len(table)
            self.wrong_length += table[REPORT].null_count
            for label in table[LABEL].unique().drop_null().to_pylist():
                self.hashes.setdefault(label, {})  # So that it is checked even if no row fits.
            table = table.filter(table[REPORT].is_valid())
            at = 0
            for run in table[LABEL].value_counts().to_pylist():  # In order of first appearance.
                yield run["values"], b"".join(table[REPORT].slice(at, run["counts"]).to_pylist())
                at += run["counts"]


def summarize(
    frame: DataFrame,
    work: Callable[[Iterable[pa.RecordBatch]], Summary],
    add: Callable[[Summary, Summary], Summary],
) -> Summary:
    """Spark takes each partition's result from exactly one attempt, so retries change nothing."""

    def one_row(tables: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch({"summary": [pack(work(tables))]})

    packed = frame.mapInArrow(one_row, "summary binary").rdd.map(lambda row: row.summary)
    if packed.getNumPartitions() == 0:  # Spark drops a shuffle that has no rows.
        return work([])
    total: Summary = unpack(packed.treeReduce(lambda a, b: pack(add(unpack(a), unpack(b))), 3))
    return total


def pack(summary: object) -> bytes:
    """Pickled as Spark's own closures are, and never stored. Compression spares the JVM's heap."""
    return zlib.compress(pickle.dumps(summary, protocol=5), 1)


def unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))
