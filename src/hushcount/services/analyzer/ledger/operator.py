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
    explained,
    many,
    optional,
    record,
)
from hushcount.survey.plan.exposure import SPANS
from hushcount.survey.plan.summary import exposure_of

_GUESS = explained(
    record(
        metric=TEXT,
        what=TEXT,
        choices=INTEGER,
        blind=NUMBER,
        after=record(**dict.fromkeys(SPANS, NUMBER)),
    ),
    metric="The metric that one report tells most about.",
    what="What is guessed of it.",
    choices="How many answers there are to guess among.",
    blind="The chance of a right guess with no reports.",
    after="The highest chance with the linked reports of a day, a month and a year.",
)
OPERATOR = explained(
    record(
        sentence=TEXT,
        independent=FLAG,
        anonymous=FLAG,
        local_epsilon=optional(NUMBER),
        guess=optional(_GUESS),
        central=optional(GUARANTEE),
        exact_text=many(TEXT),
        if_pooled=TEXT,
    ),
    sentence="What holds, in plain words, for the worst of the survey versions that still "
    "take reports. It has metrics' names in it, so escape it as you would those.",
    independent="Whether every version declares that its servers have independent operators.",
    anonymous="Whether every version takes anonymous uploads.",
    local_epsilon="That of one report, which holds whoever colludes. It is null if there is "
    "only discovery.",
    central="If independent, the guarantee for a year, whatever other clients do. Otherwise "
    "it is null.",
    exact_text="The metrics whose text one operator of all the servers can read.",
    if_pooled="The sentence for servers that share what they see. Unless independent, it is "
    "the same sentence.",
)
_exposure = lru_cache(maxsize=4)(exposure_of)


def against_operator(analyzer: Service[Any]) -> dict[str, Any]:
    return asdict(_exposure(tuple(analyzer.catalog.live.values())))
