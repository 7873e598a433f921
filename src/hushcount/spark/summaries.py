"""One result from each partition, added up as a tree."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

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
        # Pickled as Spark's own closures are. It is never stored.
        yield pa.record_batch({"summary": [pickle.dumps(work(tables))]})

    rows = frame.mapInArrow(one_row, "summary binary").rdd
    summaries = rows.map(lambda row: pickle.loads(row.summary))
    if summaries.getNumPartitions() == 0:  # Spark drops a shuffle that has no rows.
        return work([])
    total: Summary = summaries.treeReduce(add, depth=3)
    return total
