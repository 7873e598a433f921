"""A survey's last uploads as the servers can read them, which are kept for the user to see."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..database import Database
from ..protocol.check_in import CHECK_IN, RELEASE

KEPT = 30


def note_upload(
    db: Database,
    survey: str,
    row: int,
    when: float,
    headers: Mapping[str, str],
    failure: str | None,
    final: bool,
) -> None:
    """The outbox's row has left the device. A report that is sent again is listed once.

    `failure` names what came in place of an acknowledgement, and `final` says that it ends the row.
    """
    query = "SELECT CAST(readable AS BLOB) FROM outbox WHERE id = ?"
    if not (readable := _parsed(db.value(query, row))):
        return
    public = {"time": when, "release": headers.get(RELEASE), "check_in": headers.get(CHECK_IN)}
    if failure:
        readable |= {"failure": failure, "final": final}
    db.rows("DELETE FROM sent WHERE report = ?", row)
    insert = "INSERT INTO sent (survey, report, upload) VALUES (?, ?, ?)"
    db.rows(insert, survey, row, json.dumps(public | readable))
    latest = f"SELECT id FROM sent WHERE survey = ? ORDER BY id DESC LIMIT {KEPT}"
    db.rows(f"DELETE FROM sent WHERE survey = ? AND id NOT IN ({latest})", survey, survey)


def uploads(db: Database, survey: str) -> list[tuple[dict[str, Any], str]]:
    """Each with its fate: "accepted", "refused", "waiting" or "given up"."""
    waits = "SELECT 1 FROM outbox WHERE outbox.id = sent.report AND outbox.report NOTNULL"
    query = f"SELECT CAST(upload AS BLOB), EXISTS ({waits}) FROM sent WHERE survey = ? ORDER BY id"
    found = []
    for stored, waiting in db.rows(query, survey):
        if upload := _parsed(stored):
            failure, final = upload.pop("failure", None), upload.pop("final", False)
            ended = "given up" if failure else "accepted"
            found.append((upload, "refused" if final else "waiting" if waiting else ended))
    return found


def failure_of(db: Database, row: int, since: float) -> str | None:
    """What came of the row's last upload, unless that was before `since`."""
    upload = _parsed(db.value("SELECT CAST(upload AS BLOB) FROM sent WHERE report = ?", row))
    return str(upload.get("failure", "")) if upload and upload.get("time", 0) >= since else None


def _parsed(stored: bytes | None) -> dict[str, Any] | None:
    """A damaged entry holds up no report."""
    with suppress(ValueError):
        if isinstance(found := json.loads(stored or b""), dict):
            return found
    return None
