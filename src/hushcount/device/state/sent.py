"""A survey's last uploads as the servers can read them, which are kept for the user to see."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..database import Database
from ..protocol.check_in import CHECK_IN, RELEASE

KEPT = 30


def note_upload(
    db: Database, survey: str, row: int, when: float, headers: Mapping[str, str]
) -> None:
    """The outbox's row has left the device. A report that is sent again is listed once."""
    query = "SELECT CAST(readable AS BLOB) FROM outbox WHERE id = ?"
    if not (readable := _parsed(db.value(query, row))):
        return
    public = {"time": when, "release": headers.get(RELEASE), "check_in": headers.get(CHECK_IN)}
    db.rows("DELETE FROM sent WHERE report = ?", row)
    insert = "INSERT INTO sent (survey, report, upload) VALUES (?, ?, ?)"
    db.rows(insert, survey, row, json.dumps(public | readable))
    latest = f"SELECT id FROM sent WHERE survey = ? ORDER BY id DESC LIMIT {KEPT}"
    db.rows(f"DELETE FROM sent WHERE survey = ? AND id NOT IN ({latest})", survey, survey)


def uploads(db: Database, survey: str) -> list[dict[str, Any]]:
    rows = db.rows("SELECT CAST(upload AS BLOB) FROM sent WHERE survey = ? ORDER BY id", survey)
    return [upload for (stored,) in rows if (upload := _parsed(stored))]


def _parsed(stored: bytes | None) -> dict[str, Any] | None:
    """A damaged entry holds up no report."""
    with suppress(ValueError):
        if isinstance(found := json.loads(stored or b""), dict):
            return found
    return None
