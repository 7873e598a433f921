"""The metrics file: what a team wants to measure, and at what cost."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from hushcount.device.errors import TaskError, expect
from hushcount.device.exact import DEFAULT_DELTA, MAX_EPSILON, MIN_EPSILON
from hushcount.device.fileio import PathLike
from hushcount.device.protocol import documents
from hushcount.device.protocol.metrics import MAX_CELLS, Metric
from hushcount.device.protocol.survey import (
    CONSENTS,
    MAX_EVERY,
    MAX_PERIOD_DAYS,
    OPT_OUT,
    Budget,
    check_metrics,
)
from hushcount.device.protocol.task import (
    DEFAULT_MIN_BATCH,
    DEFAULT_WINDOW_SECONDS,
    MAX_CLIENTS,
    MAX_ITEM_BYTES,
    MAX_METRICS,
    MAX_TASK_BYTES,
    MAX_WINDOW_DAYS,
    NAME,
    check_name,
)
from hushcount.survey.settings import UNITS, Table, as_written, is_number, nearest, parse, shown
from hushcount.survey.types.base import MetricType
from hushcount.survey.types.table import TYPES

MAX_FILE_BYTES = 2 * 2**20
MAX_BINS_IN_ALL = MAX_TASK_BYTES // 13
"""No more fit in a task, where an edge takes a line of 13 bytes or more."""

_TERMS = "anonymous", "consent", "independent"
_KEYS = "name", "clients", "epsilon", "window", "start", "every", "min_batch", *_TERMS
_TABLES = "budget", "discovery", "metrics"
_COMMON = "type", "description", "default", "by", "weight", "reset", "column"
"""The keys of every type of metric."""
_EPSILON_UNDER_A_BUDGET = 8
_DEFAULT_ITEM_BYTES = 128
_FIRST_MONDAY, _WEEK = 4 * UNITS["d"], 7 * UNITS["d"]


@dataclass(frozen=True, kw_only=True)
class MetricsFile:
    """A checked metrics file. `weights` and `targets` are by metric, where it gives them.

    `epsilon_given` is false where a budget is left to choose ε, and `epsilon` is then its limit.
    """

    name: str
    clients: int
    epsilon: float
    metrics: tuple[Metric, ...] = field(repr=False)
    weights: Mapping[str, float] = field(default_factory=dict, repr=False)
    targets: Mapping[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    window_seconds: int = DEFAULT_WINDOW_SECONDS
    window_offset: int = 0
    every: int = 1
    min_batch: int = DEFAULT_MIN_BATCH
    budget: Budget | None = None
    discovery_window_seconds: int = 30 * UNITS["d"]
    discovery_window_offset: int = 0
    discovery_epsilon: float | None = None
    discovery_max_item_bytes: int = _DEFAULT_ITEM_BYTES
    discovery_oprf: bool = True
    epsilon_given: bool = True
    anonymous: bool = False
    consent: str = OPT_OUT
    independent: bool = False

    @property
    def batch(self) -> int:
        """The reports to expect in a window."""
        return max(1, self.clients // self.every)

    @property
    def discovered(self) -> list[str]:
        """The names of the metrics with `discover`."""
        return [x.name for x in self.metrics if x.discover]

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a metrics file."""
        return documents.load(path, cls.from_toml, what="a metrics file", limit=MAX_FILE_BYTES)

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Parse and check the text of a metrics file."""
        expect("a metrics file's text", text, str)
        if len(text) > MAX_FILE_BYTES:
            raise TaskError(f"a metrics file is at most {MAX_FILE_BYTES:,} bytes")
        if text.lstrip().startswith("{"):
            raise TaskError("this is JSON, such as a task; a metrics file is TOML")
        top = Table("", parse(text))
        top.allow(_KEYS + _TABLES)
        tables = _metric_tables(top)
        discovery = top.table("discovery", "discovery")
        _allow_under_heading(discovery, ("window", "epsilon", "max_item_bytes", "oprf"))
        carried = discovery.whole("max_item_bytes", 1, MAX_ITEM_BYTES, _DEFAULT_ITEM_BYTES)
        _check_spellings(tables, as_written(text).get("metrics", {}))
        metrics = tuple(_metric(name, table, carried) for name, table in tables.items())
        _check_groups(metrics, tables)
        check_metrics(metrics)
        check_name(name := top.text("name"))
        budget = _budget(top.table("budget", "budget")) if "budget" in top else None
        window = top.seconds("window", MAX_WINDOW_DAYS, "1d")
        discovery_window = discovery.seconds("window", MAX_WINDOW_DAYS, "30d")
        return cls(
            name=name,
            clients=top.whole("clients", 1, MAX_CLIENTS),
            epsilon=_epsilon(top, _EPSILON_UNDER_A_BUDGET if budget else None),
            epsilon_given="epsilon" in top,
            metrics=metrics,
            weights={
                x: t.number("weight", 0.001, 1000) for x, t in tables.items() if "weight" in t
            },
            targets={x: _target(table) for x, table in tables.items() if "target" in table},
            window_seconds=window,
            window_offset=_offset(top, window),
            every=top.whole("every", 1, MAX_EVERY, 1),
            min_batch=top.whole("min_batch", 1, MAX_CLIENTS, DEFAULT_MIN_BATCH),
            budget=budget,
            discovery_window_seconds=discovery_window,
            discovery_window_offset=_discovery_offset(top, window, discovery_window),
            discovery_max_item_bytes=carried,
            discovery_oprf=discovery.flag("oprf", True),
            discovery_epsilon=_epsilon(discovery) if "epsilon" in discovery else None,
            anonymous=top.flag("anonymous"),
            consent=_consent(top),
            independent=top.flag("independent"),
        )


def _consent(top: Table) -> str:
    # The two words are so alike that the nearer one is no safe guess at what was meant.
    if (given := top.entries.get("consent", OPT_OUT)) not in CONSENTS:
        top.refuse(
            'consent must be "opt-in" (nothing is sent until the user agrees) or "opt-out" '
            f"(reports are sent until the user says no), not {shown(given)}"
        )
    return str(given)


def _allow_under_heading(table: Table, keys: tuple[str, ...]) -> None:
    """A line that is added at the end of a file falls under its last heading."""
    for key in table.entries:
        if key in _KEYS and key not in keys:
            table.refuse(f"{key} is for the whole survey; move it above the first heading")
    table.allow(keys)


def _metric_tables(top: Table) -> dict[str, Table]:
    listed, tables = top.table("metrics", "metrics"), {}
    if not 0 < len(listed.entries) <= MAX_METRICS:
        top.refuse(f"a survey has 1 to {MAX_METRICS:,} metrics, each under [metrics.NAME]")
    for key in listed.entries:
        if not NAME.fullmatch(name := listed.item("a name", key)):
            top.refuse(f"metric {shown(key)}: a name is 1 to 100 characters, and no control ones")
        table = listed.table(key, f"metric {name}")
        if name in tables:
            table.refuse("another metric has this name")
        for inner, value in table.entries.items():
            if inner in _KEYS and inner != "name":
                table.refuse(f"{inner} is for the whole survey; move it above the first heading")
            if isinstance(value, dict) and "type" in value:
                table.refuse(f'a name with a dot takes quotes: [metrics."{name}.{inner[:100]}"]')
        tables[name] = table
    # A table with too many of its own is refused by name, later.
    bins = (table.entries.get("bins", 0) for table in tables.values())
    if sum(x for x in bins if is_number(x) and 0 < x <= MAX_CELLS) > MAX_BINS_IN_ALL:
        top.refuse(f"the metrics have over {MAX_BINS_IN_ALL:,} bins in all; use fewer")
    return tables


def _check_spellings(tables: Mapping[str, Table], written: Mapping[str, Any]) -> None:
    """Without quotes, 3.10 is the number 3.1. The app may record either, so the file must say."""
    for table, spelled in zip(tables.values(), written.values(), strict=False):
        for key in () if table.entries.get("type") == "number" else ("values", "default"):
            given, texts = table.entries.get(key), spelled.get(key)
            pairs = zip(given, texts, strict=True) if isinstance(given, list) else [(given, texts)]
            for value, text in pairs:
                if is_number(value) and (item := table.item(key, value)) != text:
                    table.refuse(
                        f"in {key}, {text[:40]} without quotes is the number {item[:40]}; write "
                        f'"{text[:40]}" if the app records that text, or else {item[:40]}'
                    )


def _metric(name: str, table: Table, carried: int) -> Metric:
    kind = _checked_type(table)
    fields: dict[str, Any] = {key: table.text(key) for key in ("by", "column") if key in table}
    fields |= {"reset": table.flag("reset")} | kind.fields(table, carried)
    if "default" in table:
        fields["default"] = kind.default(table)
    description = table.text("description", "")
    return kind.on_device(name=name, description=description, **fields)


def _checked_type(table: Table) -> type[MetricType[Metric]]:
    """The metric's type, once all of its keys are known to belong to it."""
    if "type" not in table:
        table.allow([*_COMMON, *(key for kind in TYPES.values() for key in kind.keys)])
    given = table.entries.get("type")
    for name, kind in TYPES.items():
        if str(given).lower() in kind.other_names:
            table.refuse(f"unknown type {shown(given)}; did you mean {name!r}?")
    kind = TYPES[name := table.word("type", list(TYPES))]
    for key in table.entries:
        if (owners := [x for x in TYPES if key in TYPES[x].keys]) and name not in owners:
            table.refuse(
                f"{key} is a key of {' or '.join(map(_one, owners))}, and this is {_one(name)}, "
                f"which takes {', '.join((*kind.keys, *_COMMON[1:]))}"
            )
    table.allow([*kind.keys, *_COMMON])
    return kind


def _one(name: str) -> str:
    return f"{'an' if name[0] in 'aeiou' else 'a'} {name}"


def _target(table: Table) -> tuple[float, float]:
    given = table.entries["target"]
    ends = given if isinstance(given, list) else [given]
    if not (0 < len(ends) <= 2 and all(map(is_number, ends)) and 0 <= ends[0] <= ends[-1] <= 1):
        table.refuse(
            "target must be a share from 0 to 1, or a range of them such as [0.01, 0.1], "
            f"not {shown(given)}"
        )
    return float(ends[0]), float(ends[-1])


def _check_groups(metrics: tuple[Metric, ...], tables: Mapping[str, Table]) -> None:
    groups = [metric.name for metric in metrics if metric.can_group]
    for metric in metrics:
        if metric.by is not None and metric.by not in tables:
            others = [name for name in groups if name != metric.name]
            fix = nearest(metric.by, others) if others else "it takes a boolean or a choice"
            tables[metric.name].refuse(f"by names no metric: {shown(metric.by)}; {fix}")


def _epsilon(table: Table, default: float | None = None) -> float:
    return table.number("epsilon", MIN_EPSILON, MAX_EPSILON, default)


def _budget(table: Table) -> Budget:
    _allow_under_heading(table, ("central_epsilon", "period", "delta"))
    return Budget(
        central_epsilon=repr(table.number("central_epsilon", MIN_EPSILON, 10**6)),
        period_seconds=table.seconds("period", MAX_PERIOD_DAYS),
        delta=repr(table.number("delta", 1e-18, 0.01, DEFAULT_DELTA)),
    )


def _discovery_offset(top: Table, window: int, own: int) -> int:
    """A window that is a multiple of the survey's begins when one of those does."""
    offset = _offset(top, own)
    return offset if own % window else offset - offset % window + _offset(top, window)


def _offset(top: Table, window: int) -> int:
    if "start" not in top:
        return 0 if window % _WEEK else _FIRST_MONDAY
    start = top.entries["start"]
    if type(start) is datetime.date:
        start = datetime.datetime.combine(start, datetime.time(), datetime.UTC)
    if not isinstance(start, datetime.datetime) or start.tzinfo is None or start.microsecond:
        top.refuse(
            "start must be a date, or a time with its zone such as 2026-01-05T00:00:00Z, "
            "without quotes"
        )
    return int(start.timestamp()) % window
