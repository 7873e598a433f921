"""Batch files and Parquet as a DataFrame, from any file system that Spark knows."""

import functools
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from hushcount.bulk.blocks import split
from hushcount.device.errors import BatchError, FileError, ParameterError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.task import Task, require_task
from hushcount.files import container
from hushcount.files.container import PAGE_BYTES, Header
from hushcount.files.parquet import LABEL, REPORT, label_of
from hushcount.files.records import BLOCK_BYTES
from hushcount.files.sealed import windows_of
from hushcount.shuffling.family import member
from hushcount.spark.failures import translated

_LARGEST_SPLIT = 128 * 2**20
# Otherwise Spark passes over subfolders, and over the labels if its first file has none.
_EVERY_FILE = {"recursiveFileLookup": "true", "mergeSchema": "true"}
Piece = tuple[int, bytes]
"""Bytes, with their offset in the file."""


def read_batches(spark: SparkSession, task: Task, *paths: PathLike) -> DataFrame:
    """Read a task's batch files, or Parquet. A path may be a folder or a glob.

    The reports are in the binary column `report`. A large file is split across Spark's tasks.
    """
    if not paths:
        raise ParameterError("read_batches takes at least one path")
    frames = []
    ids: set[str] = set()
    with translated():
        for path in paths:
            if not (headers := _headers(spark, os.fspath(path))):
                frames.append(spark.read.options(**_EVERY_FILE).parquet(os.fspath(path)))
            for header in headers:
                if not ids:  # The first batch says whether a survey or its discovery is meant.
                    task = member(task, header.id("task_id"))
                require_task(task, header.id("task_id"), header.name)
                if (id := header.id("batch_id")) in ids:
                    raise BatchError(f"batch {id[:12]} would be counted twice; give it once")
                ids.add(id)
                frames.append(_batch_frame(spark, header))
        return functools.reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)


def _headers(spark: SparkSession, path: str) -> list[Header]:
    """The headers of the batch files at a path, or none if Parquet is there."""
    context: Any = spark.sparkContext
    pattern = context._jvm.org.apache.hadoop.fs.Path(path)
    system = pattern.getFileSystem(context._jsc.hadoopConfiguration())
    files = _files(system, system.globStatus(pattern) or ())
    if (first := next(files, None)) is None:
        raise FileError(f"cannot read {path}: there is no file, or its name starts with . or _")
    headers: list[Header] = []
    for file in itertools.chain([first], files):
        stream = system.open(file.getPath())
        try:
            start = bytes(stream.readNBytes(2 * PAGE_BYTES))
        finally:
            stream.close()
        if start.startswith(b"PAR1") and not headers:
            break
        name = file.getPath().toString()
        headers.append(container.read_header(io.BytesIO(start), file.getLen(), name, "batch"))
    return headers


def _files(system: Any, entries: Iterable[Any]) -> Iterator[Any]:
    for entry in entries:
        if entry.getPath().getName().startswith((".", "_")):
            continue  # Hadoop keeps such names for checksums and unfinished work.
        if entry.isDirectory():
            yield from _files(system, system.listStatus(entry.getPath()))
        else:
            yield entry


def _batch_frame(spark: SparkSession, header: Header) -> DataFrame:
    # Python on an executor cannot reach Hadoop's file systems. Hadoop's reader of fixed-length
    # records can, so it reads pages, and the pages are then gathered into their blocks.
    size, context = header.file_size, spark.sparkContext
    share = min(max(size // context.defaultParallelism + 1, BLOCK_BYTES), _LARGEST_SPLIT)
    glob = re.sub(r"[][{}*?\\]", r"\\\g<0>", header.name)
    pages: Any = context.newAPIHadoopRDD(
        "org.apache.hadoop.mapreduce.lib.input.FixedLengthInputFormat",
        "org.apache.hadoop.io.LongWritable",
        "org.apache.hadoop.io.BytesWritable",
        conf={
            "mapreduce.input.fileinputformat.inputdir": re.sub(r"[,\\]", r"\\\g<0>", glob),
            "fixedlengthinputformat.record.length": str(size if size % PAGE_BYTES else PAGE_BYTES),
            "mapreduce.input.fileinputformat.split.maxsize": str(share),
        },
        batchSize=16,
    )
    blocks = pages.flatMap(functools.partial(_cut, header)).groupByKey(pages.getNumPartitions())
    rows = blocks.flatMap(functools.partial(_rows, header))
    return spark.createDataFrame(rows, f"{REPORT} binary, {LABEL} string", verifySchema=False)


def _cut(header: Header, page: Piece) -> Iterator[tuple[int, Piece]]:
    """The parts of a page, each under the number of its block."""
    at, data = page
    first = max(0, (at - header.size) // header.span(0)[1]) if header.count else 0
    for index in range(first, header.block_count):
        start, length = header.span(index)
        if start >= at + len(data):
            return
        yield index, (at, bytes(data[max(0, start - at) : start + length - at]))


def _rows(header: Header, block: tuple[int, Iterable[Piece]]) -> Iterator[tuple[bytes, str]]:
    index, pieces = block
    records = header.check_block(index, b"".join(data for _, data in sorted(pieces)))
    label = label_of(header.id("batch_id"), windows_of(header))
    return ((report, label) for report in split(records, header.width))
