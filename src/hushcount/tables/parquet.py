"""Read Parquet a batch at a time. Importing this module loads pyarrow, which is slow."""

import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from itertools import count, repeat
from typing import Any, BinaryIO, cast

import pyarrow as pa
import pyarrow.parquet as pq

from hushcount.files.scratch import Scratch
from hushcount.tables.columns import choose_columns, list_names, row_maker
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, Record, block_rows

_BATCH_ROWS = 8192
_BUFFER_BYTES = 1 << 20
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(stream: BinaryIO, options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """Yield a record for each row, numbered from 1. Only the chosen columns are decoded."""
    with ExitStack() as stack:
        if not stream.seekable():  # Parquet keeps its index at the end.
            copy = stack.enter_context(Scratch())
            shutil.copyfileobj(stream, copy)
            stream = cast(BinaryIO, copy)
        try:
            file = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            yield from _records(file, options, notes)
        except (pa.ArrowException, OSError, ValueError, OverflowError):
            raise ReadError(
                "this is not Parquet, is damaged, or holds text that is not UTF-8; "
                "export it again, or pass --format"
            ) from None


def _records(file: Any, options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    names = [name for name in file.schema_arrow.names if not _PANDAS_INDEX.fullmatch(name)]
    indexes, weight = choose_columns(names, list_names(names), options, notes, None)
    chosen = [names[index] for index in [*indexes, weight] if index is not None]
    if any(names.count(name) > 1 for name in chosen):
        raise ReadError("two columns have the chosen column's name; rename one of them")
    row = 1
    take = row_maker(chosen, range(len(indexes)), options)
    size = min(_BATCH_ROWS, block_rows(len(chosen)))
    for batch in file.iter_batches(size, columns=list(dict.fromkeys(chosen)), use_threads=False):
        columns = [arrow_cells(batch.column(name)) for name in chosen]
        rows = columns[0] if options.columns is None else map(take, zip(*columns, strict=True))
        yield from zip(rows, repeat(None) if weight is None else columns[-1], count(row))
        row += batch.num_rows


def arrow_cells(column: Any) -> list[object]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_float32(kind):
        # Widened to a Python float, a 32-bit 0.1 would be spelled 0.10000000149011612.
        return [text and Decimal(text) for text in column.cast(pa.string()).to_pylist()]
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_date(kind):
        column = column.cast(pa.large_string())
    return list(column.to_pylist())
