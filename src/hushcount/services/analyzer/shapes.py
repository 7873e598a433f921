"""JSON Schemas of the read API's answers."""

from hushcount.services.http.schemas import (
    ESTIMATE,
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    Schema,
    many,
    optional,
    record,
)


def _with(schema: Schema, **sometimes: Schema) -> Schema:
    return schema | {"properties": schema["properties"] | sometimes}


LIMIT: Schema = {
    "type": ["integer", "string"],
    "description": "A window's number, or an ISO date or time. Both ends are included.",
}
_WINDOW, _TIME = optional(INTEGER), optional(TEXT)
_KEPT = {"oldest_window": _WINDOW, "newest_window": _WINDOW, "expired": FLAG}
_EXTENT = {"first_window": _WINDOW, "last_window": _WINDOW, "start": _TIME, "end": _TIME}
_LINK = {"gap_before": FLAG, "waited_from": _WINDOW}

_COUNT = record(**ESTIMATE, reports=INTEGER)
ESTIMATES = record(reports=INTEGER, items=many(_COUNT), other=optional(_COUNT), **_EXTENT, **_KEPT)
TOP = record(
    window=_WINDOW,
    reports=INTEGER,
    items=many(record(**ESTIMATE, reports=INTEGER, change=TEXT)),
    watched=many(_COUNT),
    other=optional(_COUNT),
    waited_from=_WINDOW,
    **_KEPT,
)
TREND = record(
    windows=many(record(window=INTEGER, start=TEXT, reports=INTEGER, **ESTIMATE, **_LINK)), **_KEPT
)
_SIGHTING = record(
    item=TEXT,
    task=TEXT,
    metric=optional(TEXT),
    feeds=optional(TEXT),
    first_window=INTEGER,
    last_window=INTEGER,
    first_seen=TEXT,
    last_seen=TEXT,
)
DISCOVERED = record(items=many(_SIGHTING), more=FLAG)

_INTERVAL = {"low": NUMBER, "high": NUMBER}
_CHANGE = record(
    before=NUMBER,
    estimate=NUMBER,
    std_error=optional(NUMBER),
    **_INTERVAL,
    mark={"enum": ["rising", "falling", None]},
)


def _figure(**fields: Schema) -> Schema:
    return _with(record(**fields, **_INTERVAL, reports=INTEGER), known=FLAG, change=_CHANGE)


_SHARE = _figure(value=TEXT, share=NUMBER, std_error=NUMBER)


def _results(**fields: Schema) -> Schema:
    shares = {"values": many(_SHARE), "other": optional(_SHARE), "unset": optional(_SHARE)}
    return _with(
        record(**fields, reports=INTEGER, **shares),
        mean=_figure(estimate=NUMBER, std_error=NUMBER),
        quantiles=many(_figure(q=NUMBER, estimate=NUMBER)),
    )


def _metric(**fields: Schema) -> Schema:
    own = {"name": TEXT, "type": TEXT, "description": TEXT, "answers": INTEGER, "notes": many(TEXT)}
    groups = many(_results(group=TEXT, size=_SHARE))
    return _with(_results(**own | fields), groups=groups, discovered=INTEGER, changed=FLAG)


_RANGE = {"from": _WINDOW, "to": _WINDOW, "windows": many(INTEGER)}
_HEADING = {
    "survey": TEXT,
    "method": TEXT,
    "basis": TEXT,
    "window_seconds": INTEGER,
    "waited": many(record(first_window=INTEGER, last_window=INTEGER, reports=INTEGER)),
    "notes": many(TEXT),
    **_RANGE | _EXTENT | _KEPT,
}
_COMPARED = {"before": record(**_RANGE, reports=INTEGER), "comparisons": INTEGER}
_POINT = _results(
    window=INTEGER, last_window=INTEGER, start=TEXT, end=TEXT, windows=INTEGER, **_LINK
)
OVERVIEW = _with(record(**_HEADING, reports=INTEGER, metrics=many(_metric())), **_COMPARED)
METRIC = _with(
    _metric(**_HEADING, step=INTEGER, trend=many(_POINT), gaps=many(many(INTEGER))), **_COMPARED
)
