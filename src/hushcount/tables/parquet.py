"""Read Parquet a batch at a time. Importing this module loads pyarrow, which is slow."""

import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from itertools import count, islice, repeat
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hushcount.bulk.arrow import arrow_cells, stored_kinds
from hushcount.files.records import Scratch
from hushcount.tables.cells import is_empty
from hushcount.tables.columns import choose_columns, fold, list_names, row_maker
from hushcount.tables.folder import Part, list_parts
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import OPENING_ROWS, ReadError, Record, block_rows
from hushcount.tables.tallies import may_be_counts, refuse_keyed_counts

_BATCH_ROWS = 8192
_MAX_PEEKED = 100
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


class _Column(NamedTuple):
    """A column, the places of the fields that lead into its structs, and a key of a map there."""

    top: str
    fields: tuple[int, ...] = ()
    key: str | None = None


def read_parquet(
    source: BinaryIO | str, options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """A record for each row of a file or a folder. Only the chosen columns are decoded."""
    if isinstance(source, str):
        yield from _records(list_parts(source, notes), options, notes)
        return
    with Scratch() as copy:
        if not source.seekable():  # Parquet keeps its index at the end.
            shutil.copyfileobj(source, copy)
            source = cast(BinaryIO, copy)
        yield from _records([Part(source, "this", {})], options, notes)


def _records(parts: list[Part], options: ReadOptions, notes: list[str]) -> Iterator[Record]:
    """The rows of all parts, as of one table. A column that a part lacks is empty there."""
    names = _names(parts, options)
    indexes, weight = choose_columns(names, list_names(names), options, notes, None)
    chosen = [names[index] for index in [*indexes, weight] if index is not None]
    take = row_maker(chosen, range(len(indexes)), options)
    size, row = min(_BATCH_ROWS, block_rows(len(chosen))), 1
    for part in parts:
        with _opened(part) as file:
            every = _columns(file.schema_arrow, options)
            found = [each for each in every if each[0] in chosen]
            if len(stored := dict(found)) < len(found):
                raise ReadError("two columns have the chosen column's name; rename one of them")
            tops = list(dict.fromkeys(column.top for column in stored.values()))
            kinds = stored_kinds(file)
            if row == 1 and may_be_counts(names, options):
                refuse_keyed_counts([x | part.partition for x in _opening(file, every)], options)
            has_spacers = options.columns is not None and len(names) > 1
            has_spacers &= not any(part.partition.values())
            others = dict.fromkeys(_Column(x.top) for _, x in every if x.top not in tops)
            unchosen = [enumerate(_each_cell(file, x, _BATCH_ROWS), row) for x in others]
            for batch in file.iter_batches(size, columns=tops, use_threads=False):
                columns = [
                    _cells(batch, stored[x], kinds.get(x) or kinds.get(stored[x].top))
                    if x in stored
                    else [part.partition.get(x)] * batch.num_rows
                    for x in chosen
                ]
                rows: Iterable[object] = columns[0]
                if options.columns is not None:
                    rows = zip(*columns[: len(indexes)], strict=True)
                    rows = rows if options.columns else map(take, rows)
                if has_spacers and (spacers := _empty_rows(batch, row, columns, unchosen)):
                    rows = [None if at in spacers else x for at, x in enumerate(rows, row)]
                yield from zip(rows, repeat(None) if weight is None else columns[-1], count(row))
                row += batch.num_rows


def _names(parts: list[Part], options: ReadOptions) -> list[str]:
    """The columns of all parts, and then those that their folders name."""
    names: list[str] = []
    for part in parts:
        with _opened(part) as file:
            known = set(names)  # A file's own namesakes stay, so that numbers are its positions.
            names += [x for x, _ in _columns(file.schema_arrow, options) if x not in known]
    return names + [x for x in {x: None for p in parts for x in p.partition} if x not in names]


@contextmanager
def _opened(part: Part) -> Iterator[Any]:
    source, fix = part.source, "export it again, or pass --format"
    if isinstance(source, Path):
        fix = "a folder must hold only Parquet parts, so move it away or export it again"
    with source.open("rb") if isinstance(source, Path) else nullcontext(source) as stream:
        try:
            yield pq.ParquetFile(
                stream, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            )
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            cause = "is not Parquet, is damaged, or holds text that is not UTF-8"
            if "checksum verification failed" in str(error):
                cause, fix = "is damaged: a page does not match its checksum", "copy it again"
            elif "more than 64 bits" in str(error):
                cause, fix = "holds 128-bit integers", "export them again as Int64 or text"
            raise ReadError(f"{part.name} {cause}; {fix}") from None


def _columns(schema: Any, options: ReadOptions) -> list[tuple[str, _Column]]:
    """The top columns in their order, and then what they hold, by dotted names."""

    def within(name: str, column: _Column, kind: Any) -> Iterator[tuple[str, _Column]]:
        if pa.types.is_struct(kind):
            for at, field in enumerate(kind):
                inner = f"{name}.{field.name}", _Column(column.top, (*column.fields, at))
                if not pa.types.is_struct(field.type):
                    yield inner
                yield from within(*inner, field.type)
        elif pa.types.is_map(kind) and "string" in str(kind.key_type):
            for wanted in options.selectors:
                if fold(wanted[: len(name) + 1]) == fold(f"{name}."):
                    yield wanted, column._replace(key=wanted[len(name) + 1 :])

    tops = [field for field in schema if not _PANDAS_INDEX.fullmatch(field.name)]
    inner = dict(each for x in tops for each in within(x.name, _Column(x.name), x.type))
    # Where all columns are read, a struct's fields stand for it.
    plain = [x.name for x in tops if options.columns != () or not pa.types.is_struct(x.type)]
    return [(x, _Column(x)) for x in plain] + [x for x in inner.items() if x[0] not in plain]


def _empty_rows(batch: Any, start: int, chosen: list[Any], unchosen: list[Any]) -> set[int]:
    """The unchosen columns yield each row's number and cell, and are decoded only if need be."""
    if any(not x.null_count and pa.types.is_integer(x.type) for x in batch.columns):
        return set()  # For speed.
    rows = [at for at, x in enumerate(chosen[0], start) if type(x) is not str or not x.strip()]
    for column in chosen:
        rows = [at for at in rows if is_empty(column[at - start])]
    for cells in unchosen:
        rows = [at for at in rows if is_empty(next(x for row, x in cells if row == at))]
    return set(rows)


def _opening(file: Any, columns: list[tuple[str, _Column]]) -> Iterator[dict[str, object]]:
    """The first rows. A column is read at a time, since each holds a whole page in memory."""
    cells = {}
    for name, column in columns[:_MAX_PEEKED]:
        with suppress(pa.ArrowException, ValueError, OverflowError):
            cells[name] = list(islice(_each_cell(file, column, OPENING_ROWS), OPENING_ROWS))
    return (dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True))


def _each_cell(file: Any, column: _Column, size: int) -> Iterator[object]:
    for batch in file.iter_batches(size, columns=[column.top], use_threads=False):
        yield from _cells(batch, column, None)


def _cells(batch: Any, column: _Column, declared: str | None) -> Sequence[object]:
    values = batch.column(column.top)
    if column.fields:
        values = pc.struct_field(values, list(column.fields))
    if column.key is not None:
        values = pc.map_lookup(values, pa.scalar(column.key, values.type.key_type), "first")
    return arrow_cells(values, declared)
