"""The pipeline as the analyzer sees it: what has arrived, and what has become of it."""

import json
from collections import Counter
from typing import Any

from hushcount.files.sealed import Batch, Release
from hushcount.services.analyzer.core.ranges import Document, stamp, start_of
from hushcount.services.core.service import Service
from hushcount.services.core.task_routes import ROUTES
from hushcount.services.http.schemas import FLAG, INTEGER, OBJECT, TEXT, explained, optional, record

HEALTH = explained(
    record(
        **dict.fromkeys(("window", "window_seconds", "counted"), INTEGER),
        **dict.fromkeys(("batches_waiting", "batches_failed"), INTEGER),
        **dict.fromkeys(
            ("window_ends", "last_batch", "last_release", "shuffler_seen"), optional(TEXT)
        ),
        rejected=OBJECT,
        shuffler_silent=FLAG,
    ),
    window="The present window.",
    counted="The valid reports in the batches that are kept.",
    rejected="The reports that were skipped, by reason.",
    batches_waiting="Deliveries that are still to be counted.",
    batches_failed="Deliveries that could not be read. The analyzer's log says why.",
    last_batch="When the latest batch arrived.",
    last_release="When the selector last delivered discovered items. This is not a release "
    "of the app.",
    shuffler_seen="When the shuffler was last in touch.",
    shuffler_silent="Whether that was over five minutes ago, or never.",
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
