"""One `[metrics.NAME]` table of a metrics file."""

from typing import Any

import numpy as np

from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import MAX_CELLS, TYPES, Metric
from hushcount.device.protocol.task import MAX_ITEM_BYTES
from hushcount.survey.settings import Table, is_number, nearest, shown

_COMMON = "type", "description", "default", "by", "weight", "reset", "column"
_OWN = {
    "boolean": (),
    "choice": ("values",),
    "number": ("edges", "range", "bins", "scale"),
    "set": ("values", "max"),
    "text": ("discover", "max_bytes", "target"),
}
_OTHER_NAMES = {
    **dict.fromkeys(("string", "str"), "text"),
    **dict.fromkeys(("int", "integer", "float", "histogram"), "number"),
    **dict.fromkeys(("enum", "category", "categorical"), "choice"),
    **dict.fromkeys(("list", "array"), "set"),
}
_MAX_BINS = (MAX_CELLS - 3) // 2
_DEFAULT_BINS = 10


def read_metric(name: str, table: Table, max_item_bytes: int) -> Metric:
    """`max_item_bytes` is the longest item that discovery can carry."""
    kind = _checked_type(table)
    fields: dict[str, Any] = {key: table.text(key) for key in ("by", "column") if key in table}
    if "values" in _OWN[kind]:
        fields["values"] = table.items("values")
        if not fields["values"]:
            table.refuse("values is empty; list at least one")
    if "max" in table:
        fields["max"] = table.whole("max", 1, len(fields["values"]) + 1)
    if kind == "number":
        fields["edges"] = tuple(map(_decimal, _edges(table)))
    if kind == "text":
        fields["discover"] = table.flag("discover")
        fields["max_bytes"] = _max_bytes(table, max_item_bytes if fields["discover"] else None)
    if "default" in table:
        fields["default"] = _default(table, kind, fields.get("values", ()))
    description = table.text("description", "")
    return TYPES[kind](name=name, description=description, reset=table.flag("reset"), **fields)


def read_target(table: Table) -> tuple[float, float]:
    given = table.entries["target"]
    ends = given if isinstance(given, list) else [given]
    if not (0 < len(ends) <= 2 and all(map(is_number, ends)) and 0 <= ends[0] <= ends[-1] <= 1):
        table.refuse(
            "target must be a share from 0 to 1, or a range of them such as [0.01, 0.1], "
            f"not {shown(given)}"
        )
    return float(ends[0]), float(ends[-1])


def _checked_type(table: Table) -> str:
    """The metric's type, once all of its keys are known to belong to it."""
    if "type" not in table:
        table.allow([*_COMMON, *(key for keys in _OWN.values() for key in keys)])
    if meant := _OTHER_NAMES.get(str(given := table.entries.get("type")).lower()):
        table.refuse(f"unknown type {shown(given)}; did you mean {meant!r}?")
    kind = table.word("type", list(TYPES))
    for key in table.entries:
        if (owners := [x for x, keys in _OWN.items() if key in keys]) and kind not in owners:
            table.refuse(
                f"{key} is a key of a {' or a '.join(owners)}, and this is a {kind}, which takes "
                f"{', '.join((*_OWN[kind], *_COMMON[1:]))}"
            )
    table.allow([*_OWN[kind], *_COMMON])
    return kind


def _max_bytes(table: Table, carried: int | None) -> int | None:
    if "max_bytes" not in table:
        return carried
    given = table.whole("max_bytes", 1, MAX_ITEM_BYTES)
    if carried and given > carried:
        table.refuse(
            f"max_bytes is {given:,}, but discovery carries {carried:,}; lower it, or raise "
            "max_item_bytes under [discovery]"
        )
    return given


def _default(table: Table, kind: str, values: tuple[str, ...]) -> object:
    given = table.entries["default"]
    if kind == "boolean":
        return table.flag("default")
    if kind == "number":
        if not is_number(given):
            table.refuse(f"default must be a finite number, not {shown(given)}")
        return _decimal(given)
    members = table.items("default") if kind == "set" else (table.item("default", given),)
    if kind != "text" and (unlisted := sorted(set(members) - set(values))):
        first = unlisted[0]
        table.refuse(f"default {shown(first)} is not among values; {nearest(first, values)}")
    return tuple(dict.fromkeys(members)) if kind == "set" else members[0]


def _edges(table: Table) -> list[float]:
    if "edges" in table:
        for key in "range", "bins", "scale":
            if key in table:
                table.refuse(f"edges and {key} exclude each other; keep one")
        return table.numbers("edges")
    if "range" not in table:
        table.refuse("edges is missing; give edges = [0, 10, 100], or range = [0, 100] and bins")
    ends = table.numbers("range")
    if len(ends) != 2 or ends[0] >= ends[1]:
        table.refuse("range must be two numbers, lowest first")
    if is_number(bins := table.entries.get("bins", 0)) and bins > _MAX_BINS:
        table.refuse(
            f"bins makes too many cells, two for each, and the limit is {MAX_CELLS:,}; "
            f"use at most {_MAX_BINS:,} bins"
        )
    bins = table.whole("bins", 1, _MAX_BINS, _DEFAULT_BINS)
    log = table.word("scale", ("linear", "log"), "linear") == "log"
    if log and ends[0] < 1e-99:
        table.refuse('range must start above 0 when scale is "log"')
    exact = (np.geomspace if log else np.linspace)(ends[0], ends[1], bins + 1)
    if (widths := np.diff(exact)).min() <= 0:
        table.refuse("range is too narrow for this many bins")
    # Rounding keeps an edge short, and the same whichever library worked it out.
    digits = 6 - np.floor(np.log10(widths[1:])).astype(int)
    inner = (round(float(x), int(n)) for x, n in zip(exact[1:-1], digits, strict=True))
    return [ends[0], *inner, ends[1]]


def _decimal(number: float) -> str:
    if abs(number) < 1e-99:
        return "0"
    return normalize(number) if 1e-6 <= abs(number) < 1e21 else repr(float(number))
