"""Report files, batch files and Parquet as a DataFrame, from any file system that Spark knows."""

import functools
import io
import os
import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql.types import BinaryType, StructType

from hushcount.bulk.blocks import split
from hushcount.device.errors import BatchError, FileError, ParameterError
from hushcount.device.fileio import PathLike
from hushcount.device.protocol.task import Task, require_task
from hushcount.files import container
from hushcount.files.container import PAGE_BYTES, Header, read_header
from hushcount.files.parquet import COVERED, LABEL, REPORT, Labelled
from hushcount.files.records import BLOCK_BYTES
from hushcount.files.sealed import cover_of, release_in, windows_of
from hushcount.shuffling.family import member
from hushcount.spark.failures import translated
from hushcount.spark.listing import File, Listing, escaped, no_file
from hushcount.spark.partitions import binary_column, refuse_cover
from hushcount.spark.settings import STRICT_OPTIONS, changed

TASK_ID = "hushcount_task"
"""In a column's metadata: whose reports the files said they hold."""
_CUT = "it is cut short, or still being written"
SMALL_BYTES = 16 * 2**20
_SPARK_S_PART = re.compile(r"/part-[^/]*\.parquet$")
_LARGEST_SPLIT = 128 * 2**20
Piece = tuple[int, bytes]
"""Bytes, with their offset in the file."""


def read_batches(spark: SparkSession, task: Task, *paths: PathLike) -> DataFrame:
    """Read a task's batch files, or Parquet. A path may be a folder or a glob.

    The reports are in the binary column `report`. A large file is split across Spark's tasks.
    """
    if not paths:
        raise ParameterError("read_batches takes at least one path")
    frames, parquet, covered = [], set(), False
    ids: set[str] = set()
    with translated():
        for name, header, _ in _inputs(spark, task, paths, "batch"):
            if header is None:
                parquet.add(name)
                continue
            if (id := header.id("batch_id")) in ids:
                raise BatchError(f"batch {id[:12]} would be counted twice; give it once")
            ids.add(id)
            label = Labelled(id, windows_of(header), cover_of(header), release_in(header))
            covered |= bool(label.cover)
            frames.append(_split_file(spark, header, str(label)))
        if parquet:
            # Otherwise Spark passes over the labels if its first file has none.
            frames.append(_parquet(spark.read.option("mergeSchema", "true"), parquet))
        return _union(frames).withMetadata(REPORT, {COVERED: True}) if covered else _union(frames)


def read_reports(
    spark: SparkSession, task: Task, *paths: PathLike, column: str = REPORT
) -> DataFrame:
    """Read a task's report files, or one `column` of Parquet, for `shuffle`.

    Paths are as in `read_batches`. The frame's only column is `report`.
    """
    if not paths:
        raise ParameterError("read_reports takes at least one path")
    parquet, small, large, metadata = set(), set(), {}, {}
    with translated():
        for name, header, meant in _inputs(spark, task, paths, "reports"):
            if header is None:
                parquet.add(name)
                continue
            metadata[TASK_ID] = meant.id
            if header.file_size <= SMALL_BYTES:
                small.add(name)
            else:
                large[name] = header
        frames = [_split_file(spark, header, None).select(REPORT) for header in large.values()]
        if small:
            frames.append(_whole_files(spark, meant, sorted(small)))
        if parquet:
            binary_column(_parquet(spark.read, [min(parquet)]), column)
            refuse_cover(_parquet(spark.read.schema(f"{LABEL} string"), parquet))
            # The other columns are never read, so they may differ from file to file.
            only = spark.read.schema(StructType().add(column, BinaryType()))
            frames.append(_parquet(only, parquet).toDF(REPORT))
        return _union(frames).withMetadata(REPORT, metadata)


def read_table(spark: SparkSession, name: str) -> DataFrame:
    """A table or a view of the session's catalog."""
    with translated():
        if not spark.catalog.tableExists(name):
            raise ParameterError(
                f"Spark's catalog has no table {name!r}; check the name, and choose the catalog "
                "with --conf, such as spark.sql.catalogImplementation=hive"
            )
        return spark.table(name)


def _inputs(
    spark: SparkSession, task: Task, paths: Iterable[PathLike], kind: str
) -> Iterator[tuple[str, Header | None, Task]]:
    """Each file's name, its header unless it is Parquet, and the task that the files are of."""
    listing, known = Listing(spark), False
    names = [os.fspath(path) for path in paths]
    if not (files := [file for name in names for file in listing.files(name)]):
        raise no_file(names[0])
    for file in files:
        if header := _header(listing, file, kind):
            if not known:  # The first file says whether a survey or its discovery is meant.
                task, known = member(task, header.id("task_id")), True
            require_task(task, header.id("task_id"), file.name)
        yield file.name, header, task


def _header(listing: Listing, file: File, kind: str) -> Header | None:
    if not file.size:  # Spark would pass over it.
        raise FileError(f"{file.name} is empty; wait until it is written, or remove it")
    if _SPARK_S_PART.search(file.name):  # There may be very many, and Spark checks them.
        return None
    if (start := listing.read(file, 0, 2 * PAGE_BYTES)).startswith(b"PAR1"):
        if listing.read(file, file.size - 4, 4) != b"PAR1":
            raise container.damaged(file.name, _CUT)
        return None
    return container.read_header(io.BytesIO(start), file.size, file.name, kind)


def _parquet(reader: DataFrameReader, names: Collection[str]) -> DataFrame:
    # The recursive lookup keeps Spark from making columns of folders' names.
    reader = reader.options(**STRICT_OPTIONS, recursiveFileLookup="true")
    reader = reader.option("parquet.page.verify-checksum.enabled", "true")
    try:
        return reader.parquet(*map(escaped, sorted(names)))
    except Py4JJavaError as error:
        text = unquote(str(error))
        if "FILE_FOOTER" in text and (bad := [name for name in names if name in text]):
            raise container.damaged(max(bad, key=len), _CUT) from error
        raise


def _union(frames: list[DataFrame]) -> DataFrame:
    return functools.reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)


def _whole_files(spark: SparkSession, task: Task, names: list[str]) -> DataFrame:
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


def _split_file(spark: SparkSession, header: Header, label: str | None) -> DataFrame:
    """One file, shared among Spark's tasks."""
    # Python on an executor cannot reach Hadoop's file systems. Hadoop's reader of fixed-length
    # records can, so it reads pages, and the pages are then gathered into their blocks.
    size, context = header.file_size, spark.sparkContext
    page = size if size % PAGE_BYTES and header.block_count <= 1 else PAGE_BYTES
    if rest := size % page:
        # That reader takes a last, short page for damage. So it is told to stop there quietly,
        # and the driver reads that page. `_rows` misses no other that is left out.
        live = context._jsc.sc().conf()  # noqa: SLF001 - `getConf` gives only a copy.
        with changed(live, {"spark.files.ignoreCorruptFiles": "true"}):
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
