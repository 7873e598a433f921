"""The pipeline as the analyzer sees it: what has arrived, and what has become of it."""

import json
from collections import Counter
from typing import Any

from hushcount.files.sealed import Batch, Release
from hushcount.services.analyzer.core.ranges import Document, stamp, start_of
from hushcount.services.core.service import Service
from hushcount.services.core.task_routes import ROUTES
from hushcount.services.http.schemas import FLAG, INTEGER, OBJECT, TEXT, optional, record

HEALTH = record(
    **dict.fromkeys(("window", "window_seconds", "counted"), INTEGER),
    **dict.fromkeys(("batches_waiting", "batches_failed"), INTEGER),
    **dict.fromkeys(("window_ends", "last_batch", "last_release", "shuffler_seen"), optional(TEXT)),
    rejected=OBJECT,
    shuffler_silent=FLAG,
)


def health(service: Service[Any]) -> Document:
    states, rejected = Counter[str](), Counter[str]()
    counted, arrivals = 0, dict.fromkeys((Batch, Release))
    kept = "FROM inbox WHERE (state = 'done' OR file NOTNULL)"
    for task_id, state, uploads, received, valid in service.db.rows(
        f"SELECT task, state, count(*), max(received), sum(valid) {kept} GROUP BY 1, 2 ORDER BY 4"
    ):
        route = ROUTES[service.catalog.known[task_id].kind]
        arrivals[route.arrives_as] = stamp(received)
        states[state] += uploads
        counted += valid if route.is_local and state == "done" else 0
    for (skipped,) in service.db.rows(f"SELECT rejected {kept} AND rejected != '{{}}'"):
        rejected += json.loads(skipped)
    contact = service.recall("shuffler_seen")
    return {
        "window": service.window,
        "window_seconds": service.catalog.window_seconds,
        "window_ends": start_of(service.catalog.first, service.window + 1),
        "counted": counted,
        "rejected": dict(rejected),
        "batches_waiting": states["waiting"],
        "batches_failed": states["failed"],
        "last_batch": arrivals[Batch],
        "last_release": arrivals[Release],
        "shuffler_seen": stamp(contact),
        "shuffler_silent": contact is None or service.clock() - contact > 300,
    }
