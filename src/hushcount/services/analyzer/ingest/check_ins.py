"""Adding up the totals of check-ins that the shuffler sends, each parcel once."""

import re
from typing import Any

from hushcount.device.protocol.documents import is_hex_32
from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.core.inbox import REFUSED_AHEAD
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import INTEGER, TEXT, many, record

_TOTALS = {"type": "object", "additionalProperties": INTEGER}
PARCELS = record(parcels=many(record(id=TEXT, task=TEXT, window=INTEGER, totals=_TOTALS)))
TAKEN = record(taken=many(TEXT))
_MOST = 2**40
_KEY = re.compile(r"[a-z]{1,20}|release:[0-9a-z.]{1,14}|(?:week:[0-9]{1,6}|month):[0-9]{1,6}")
_ADD = (
    "INSERT INTO check_ins VALUES (?, ?, ?, ?) "
    "ON CONFLICT (name, window, key) DO UPDATE SET count = count + excluded.count"
)


def take_parcels(analyzer: Service[Any], told: dict[str, Any]) -> list[str]:
    """The ids of those that are now on disk. The shuffler keeps the rest, and offers them again."""
    parcels = told.get("parcels")
    if not isinstance(parcels, list) or not all(map(_is_parcel, parcels)):
        raise Refusal("bad-request", "parcels must each have an id, a task, a window and totals.")
    taken = []
    with analyzer.db.transaction() as sql:
        for parcel in parcels:
            task, window = analyzer.catalog.known.get(parcel["task"]), parcel["window"]
            if not isinstance(task, SurveyTask):
                continue
            if task.calendar.start_of(window) > analyzer.clock() + REFUSED_AHEAD:
                continue
            if sql.execute("INSERT OR IGNORE INTO parcels VALUES (?)", (parcel["id"],)).rowcount:
                sql.executemany(_ADD, ((task.name, window, *x) for x in parcel["totals"].items()))
            taken.append(parcel["id"])
    return taken


def _is_parcel(parcel: Any) -> bool:
    return (
        isinstance(parcel, dict)
        and is_hex_32(parcel.get("id"))
        and is_hex_32(parcel.get("task"))
        and _is_count(parcel.get("window"))
        and isinstance(totals := parcel.get("totals"), dict)
        and all(_KEY.fullmatch(key) and _is_count(count) for key, count in totals.items())
    )


def _is_count(number: object) -> bool:
    return type(number) is int and 0 <= number < _MOST
