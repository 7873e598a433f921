"""One result from each partition, added up as a tree."""

import pickle
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame

Summary = TypeVar("Summary")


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
