"""What holds against the operator, for all the tasks and versions that still take reports."""

from dataclasses import asdict
from functools import lru_cache
from typing import Any

from hushcount.services.core.service import Service
from hushcount.services.http.schemas import (
    FLAG,
    GUARANTEE,
    INTEGER,
    NUMBER,
    TEXT,
    many,
    optional,
    record,
)
from hushcount.survey.plan.exposure import SPANS
from hushcount.survey.plan.summary import exposure_of

_GUESS = record(
    metric=TEXT,
    what=TEXT,
    choices=INTEGER,
    blind=NUMBER,
    after=record(**dict.fromkeys(SPANS, NUMBER)),
)
OPERATOR = record(
    sentence=TEXT,
    independent=FLAG,
    anonymous=FLAG,
    local_epsilon=optional(NUMBER),
    guess=optional(_GUESS),
    central=optional(GUARANTEE),
    exact_text=many(TEXT),
    if_pooled=TEXT,
)
_exposure = lru_cache(maxsize=4)(exposure_of)


def against_operator(analyzer: Service[Any]) -> dict[str, Any]:
    return asdict(_exposure(tuple(analyzer.catalog.live.values())))
