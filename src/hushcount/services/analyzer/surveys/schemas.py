"""The JSON schemas of a metric's figures."""

from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    Schema,
    many,
    optional,
    record,
    sometimes,
)

NOTES = many(TEXT)
_END = optional(NUMBER) | {"description": "Null where values past the edges leave this side open."}
_OPEN = {"low": _END, "high": _END}
_CHANGE = record(
    before=NUMBER,
    estimate=NUMBER,
    std_error=optional(NUMBER),
    **_OPEN,
    mark={"enum": ["rising", "falling", None]},
)


def _figure(**fields: Schema) -> Schema:
    return sometimes(record(**fields, reports=INTEGER), known=FLAG, change=_CHANGE)


SHARE = sometimes(
    _figure(value=TEXT, share=NUMBER, std_error=NUMBER, low=NUMBER, high=NUMBER),
    **{"from": optional(NUMBER), "to": optional(NUMBER), "watched": FLAG, "asked": FLAG},
)


MEAN = sometimes(_figure(estimate=NUMBER, std_error=NUMBER, **_OPEN), std_dev=NUMBER, value=TEXT)
_KIND = record(kind=TEXT, listed=FLAG, share=NUMBER, count=MEAN, mean=optional(MEAN))


def results_schema(**fields: Schema) -> Schema:
    shares = {"values": many(SHARE), "other": optional(SHARE), "unset": optional(SHARE)}
    return sometimes(
        record(**fields | {"reports": INTEGER}, **shares),
        mean=MEAN,
        count=MEAN,
        kinds=many(_KIND),
        quantiles=many(_figure(q=NUMBER, estimate=NUMBER, **_OPEN)),
        below=SHARE,
        above=SHARE,
        too_few=FLAG,
    )


def metric_schema(**fields: Schema) -> Schema:
    own = {"name": TEXT, "type": TEXT, "description": TEXT, "answers": INTEGER, "notes": NOTES}
    groups = many(results_schema(group=TEXT, kind=TEXT, size=SHARE, maybe_empty=FLAG, notes=NOTES))
    return sometimes(
        results_schema(**own | fields, clients=INTEGER),
        unit=optional(TEXT),
        by=TEXT,
        groups=groups,
        groups_left_out=INTEGER,
        discovered=INTEGER,
        compared=FLAG,
        changed=FLAG,
    )
