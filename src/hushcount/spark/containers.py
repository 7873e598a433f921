"""The records of our own files as a DataFrame, with every block checked."""

import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from hushcount.bulk.blocks import split
from hushcount.device.errors import FileError
from hushcount.device.protocol.task import Task, require_task
from hushcount.files.container import PAGE_BYTES, Header, read_header
from hushcount.files.parquet import LABEL, REPORT
from hushcount.files.records import BLOCK_BYTES
from hushcount.spark.listing import File, Listing, escaped
from hushcount.spark.settings import STRICT_OPTIONS, changed

_LARGEST_SPLIT = 128 * 2**20
Piece = tuple[int, bytes]
"""Bytes, with their offset in the file."""


def whole_files(spark: SparkSession, task: Task, names: list[str]) -> DataFrame:
    """Small report files, however many, in one scan."""
    reader = spark.read.format("binaryFile").options(**STRICT_OPTIONS, recursiveFileLookup="true")
    files = reader.load([escaped(name) for name in names]).select("path", "content")
    return files.mapInArrow(partial(_unpack, task), f"{REPORT} binary")


def _unpack(task: Task, tables: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in tables:
        for name, content in zip(table["path"].to_pylist(), table["content"], strict=True):
            file = io.BytesIO(data := content.as_py())
            header = read_header(file, len(data), name, "reports")
            require_task(task, header.id("task_id"), name)
            for index in range(header.block_count):
                block = header.check_block(index, file.read(header.span(index)[1]))
                yield pa.record_batch({REPORT: pa.array(split(block, header.width), pa.binary())})


def split_file(spark: SparkSession, header: Header, label: str | None) -> DataFrame:
    """One file, shared among Spark's tasks."""
    # Python on an executor cannot reach Hadoop's file systems. Hadoop's reader of fixed-length
    # records can, so it reads pages, and the pages are then gathered into their blocks.
    size, context = header.file_size, spark.sparkContext
    page = size if size % PAGE_BYTES and header.block_count <= 1 else PAGE_BYTES
    if rest := size % page:
        # That reader takes a last, short page for damage. So it is told to stop there quietly,
        # and the driver reads that page. `_rows` misses no other that is left out.
        with changed(context._jsc.sc().conf(), {"spark.files.ignoreCorruptFiles": "true"}):
            pages = _pages(spark, header, page)
        last = Listing(spark).read(File(header.name, size), size - rest, rest)
        pages = pages.union(context.parallelize([(size - rest, last)], 1))
    else:
        pages = _pages(spark, header, page)
    shares = max(1, pages.getNumPartitions())
    blocks = pages.flatMap(partial(_cut, header)).groupByKey(shares, partitionFunc=int)
    rows = blocks.mapPartitionsWithIndex(partial(_rows, header, label, shares))
    return spark.createDataFrame(rows, f"{REPORT} binary, {LABEL} string", verifySchema=False)


def _pages(spark: SparkSession, header: Header, page: int) -> Any:
    context = spark.sparkContext
    share = header.file_size // context.defaultParallelism + 1
    share = min(max(share, BLOCK_BYTES), _LARGEST_SPLIT)
    listed = re.sub(r"[,\\]", r"\\\g<0>", escaped(header.name))
    return context.newAPIHadoopRDD(
        "org.apache.hadoop.mapreduce.lib.input.FixedLengthInputFormat",
        "org.apache.hadoop.io.LongWritable",
        "org.apache.hadoop.io.BytesWritable",
        conf={
            "mapreduce.input.fileinputformat.inputdir": listed,
            "fixedlengthinputformat.record.length": str(page),
            "mapreduce.input.fileinputformat.split.maxsize": str(share),
        },
        batchSize=16,
    )


def _cut(header: Header, page: Piece) -> Iterator[tuple[int, Piece]]:
    """The parts of a page, each under the number of its block."""
    at, data = page
    first = max(0, (at - header.size) // header.span(0)[1]) if header.count else 0
    for index in range(first, header.block_count):
        start, length = header.span(index)
        if start >= at + len(data):
            return
        yield index, (at, bytes(data[max(0, start - at) : start + length - at]))


def _rows(
    header: Header,
    label: str | None,
    shares: int,
    share: int,
    blocks: Iterable[tuple[int, Iterable[Piece]]],
) -> Iterator[tuple[bytes, str | None]]:
    """A partition knows which blocks are its own, so no setting can make one vanish."""
    missing = set(range(share, header.block_count, shares))
    for index, pieces in blocks:
        stored = b"".join(data for _, data in sorted(pieces))
        if len(stored) == header.span(index)[1]:
            missing.remove(index)
            for report in split(header.check_block(index, stored), header.width):
                yield report, label
    if missing:
        raise FileError(
            f"cannot read all of {header.name}: it was cut, changed or removed, or its store "
            "failed; check it, and run the job again"
        )
