"""The cells of Arrow's columns. Importing this module loads pyarrow, which is slow."""

import base64
import json
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from hushcount.bulk.values import Foreign

_ROWS = 16_384
_EXTENSIONS = {"pandas.period": "a period", "pandas.interval": "an interval"}
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_LISTS = pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType


def each_cell(column: Any, declared: str | None = None) -> Iterator[object]:
    """`arrow_cells` of an array of any length, chunked or not."""
    for chunk in getattr(column, "chunks", [column]):
        for at in range(0, len(chunk), _ROWS):
            yield from arrow_cells(chunk.slice(at, _ROWS), declared)


def declared_kinds(schema: Any) -> dict[str, str]:
    """The columns that are stored as plain numbers, and only their writer's notes say otherwise."""
    kinds = {}
    for field in schema:
        extension = (field.metadata or {}).get(b"ARROW:extension:name", b"")
        if kind := _EXTENSIONS.get(extension.decode(errors="replace")):
            kinds[field.name] = kind
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        kinds |= dict.fromkeys(_spans(json.loads(schema.metadata[_SPARK_SCHEMA])), "a time span")
    return kinds


def stored_kinds(file: Any) -> dict[str, str]:
    """`declared_kinds` of a Parquet file, whose categories come back without their type."""
    kinds = declared_kinds(file.schema_arrow)
    with suppress(pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        written = base64.b64decode(file.metadata.metadata[b"ARROW:schema"])
        schema = pa.ipc.read_schema(pa.py_buffer(written))
        for field in schema:
            if pa.types.is_dictionary(field.type) and pa.types.is_duration(field.type.value_type):
                kinds[field.name] = "a time span"
    return kinds


def _spans(kind: Any, *path: str) -> Iterator[str]:
    """The dotted names of the intervals in one of Spark's types."""
    if isinstance(kind, dict):
        for field in kind.get("fields", ()):
            yield from _spans(field["type"], *path, field["name"])
        yield from _spans(kind.get("elementType", kind.get("valueType")), *path)
    elif str(kind).startswith("interval"):
        yield ".".join(path)


def arrow_cells(column: Any, declared: str | None = None) -> list[object]:
    """An array's Python values. `declared` is its entry in `declared_kinds`."""
    kind, types = column.type, pa.types
    if declared:
        return _foreign(column, declared)
    if isinstance(kind, pa.BaseExtensionType):
        return _extension(column)
    if types.is_dictionary(kind):
        used = column.indices.unique().drop_null()
        entries = column.dictionary
        if types.is_string_view(entries.type):  # Arrow cannot pick from views.
            entries = entries.cast(pa.large_string())
        values = dict(zip(used.to_pylist(), arrow_cells(entries.take(used)), strict=True))
        return list(map(values.get, column.indices.to_pylist()))
    if types.is_map(kind):
        return _foreign(column, "a map")
    if isinstance(kind, _LISTS):
        members = iter(arrow_cells(column.flatten()))
        sizes = pc.list_value_length(column).to_pylist()
        return [None if size is None else list(islice(members, size)) for size in sizes]
    if types.is_float32(kind):
        # Widened to a Python float, a 32-bit 0.1 would be spelled 0.10000000149011612.
        return [text and Decimal(text) for text in column.cast(pa.string()).to_pylist()]
    if types.is_float16(kind):
        return list(map(Decimal, column.to_numpy(zero_copy_only=False).astype(str).tolist()))
    if types.is_duration(kind) or types.is_interval(kind):
        return _foreign(column, "a time span")
    if types.is_fixed_size_binary(kind):
        return _foreign(column, "binary data")
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_binary_view(kind):
        with suppress(pa.ArrowInvalid):  # Old writers store text so.
            return list(column.cast(pa.large_binary()).cast(pa.large_string()).to_pylist())
        return list(map(_decoded, column.to_pylist()))
    if types.is_date(kind):
        return list(column.cast(pa.large_string()).to_pylist())
    if types.is_timestamp(kind) or types.is_time(kind):
        # No item, but `draft` knows them by their type. Python's have no nanoseconds.
        stamp = types.is_timestamp(kind)
        with suppress(ValueError, OverflowError):
            # An offset keeps the instant, and needs no database of zones.
            coarse = pa.timestamp("us", kind.tz and "+00:00") if stamp else pa.time64("us")
            return list(column.cast(coarse, safe=False).to_pylist())
        return _foreign(column, "a timestamp" if stamp else "a time of day")
    return list(column.to_pylist())


def _extension(column: Any) -> list[object]:
    name = column.type.extension_name
    if name == "arrow.uuid":
        return [raw and str(UUID(bytes=raw)) for raw in column.storage.to_pylist()]
    if name in ("arrow.json", "arrow.bool8"):
        return list(column.to_pylist())
    return _foreign(column, _EXTENSIONS.get(name, "one of Arrow's extension types"))


def _foreign(column: Any, kind: str) -> list[object]:
    cell = Foreign(kind)
    return [cell if valid else None for valid in column.is_valid().to_pylist()]


def _decoded(raw: bytes | None) -> object:
    try:
        return None if raw is None else raw.decode()
    except UnicodeDecodeError:
        return Foreign("binary data")
