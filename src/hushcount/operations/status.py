"""Where every report is, read from the databases of whichever roles are on this machine."""

import socket
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx

from hushcount.device.database import snapshot
from hushcount.device.errors import FileError
from hushcount.device.protocol.task import Task
from hushcount.device.transport import call, connect
from hushcount.services import ROLES
from hushcount.services.config import CONFIGS, ServerConfig
from hushcount.services.schema import MIGRATIONS
from hushcount.tracking.tracker import Tracker

_KIND = "(SELECT json_extract(document, '$.kind') FROM tasks WHERE tasks.id = task)"
_CAPPED = "shuffler: collection has stopped at its epsilon_cap; raise that and restart to go on"


def status(folder: Path) -> dict[str, Any]:
    present = [role for role in ROLES if (folder / role).is_dir()]
    configs = {role: CONFIGS[role].load(folder / role) for role in present or ROLES}
    # Reading upstream first, a report that moves on meanwhile is seen twice and never missed.
    # Its later sighting then replaces the earlier.
    waiting, expired, top, notes = [], 0, [], []
    batches: dict[str, tuple[Any, ...]] = {}
    capped: bool | None = None
    with _reading(configs.get("shuffler"), "shuffler") as sql:
        if sql:
            notes += [*_why_waiting(sql), *_why_undelivered(sql, "shuffler")]
            waiting = sql.execute(f"SELECT task, window, {_KIND}, reports FROM waiting").fetchall()
            for id, kind, records in sql.execute(f"SELECT id, {_KIND}, records FROM outbox"):
                batches[id] = kind, "waiting", records, None
            expired, capped = _fact(sql, "expired"), bool(_fact(sql, "stopped"))
    for role, kind in ("selector", "discovery"), ("analyzer", "frequency"):
        with _reading(configs.get(role), role) as sql:
            if not sql:
                continue
            notes += _why_undelivered(sql, role)
            columns = "id, task, first_window, last_window, state, records, valid"
            for id, task, first, last, *outcome in sql.execute(
                f"SELECT {columns} FROM inbox WHERE {_KIND} = ?", (kind,)
            ):
                batches[id] = kind, *outcome
                waiting = [
                    row for row in waiting if not (row[0] == task and first <= row[1] <= last)
                ]
            if role == "analyzer":
                notes += _why_withheld(sql)
                capped = bool(_fact(sql, "cap_reached")) if capped is None else capped
                newest = sql.execute(
                    "SELECT state FROM trackers ORDER BY window DESC, name LIMIT 1"
                )
                top = [row._asdict() for (state,) in newest for row in Tracker.from_json(state).top]
    totals = {kind: Counter(counted=0, pending=0, skipped=0) for kind in ("frequency", "discovery")}
    for *_, kind, count in waiting:
        totals[kind]["pending"] += count
    for kind, state, records, valid in batches.values():
        totals[kind]["pending" if state == "waiting" else "skipped"] += records - (valid or 0)
        totals[kind]["counted"] += valid if state == "done" else 0
        totals[kind]["pending"] += valid if state == "withheld" else 0
        expired += valid if state == "dropped" else 0
    if capped:
        notes.insert(0, _CAPPED)
    return {
        **totals["frequency"],
        "discovery": dict(totals["discovery"]),
        "expired": int(expired),
        "cap_reached": bool(capped),
        "top": top,
        "notes": notes,
        "running": {role: _answers(config) for role, config in configs.items()},
    }


def _fact(sql: sqlite3.Connection, key: str) -> int:
    return int(sql.execute("SELECT total(value) FROM facts WHERE key = ?", (key,)).fetchone()[0])


def _why_waiting(sql: sqlite3.Connection) -> Iterator[str]:
    [(version,)] = sql.execute("PRAGMA user_version")
    counted = "clients" if version > 1 else "reports"
    for document, last, count, clients in sql.execute(
        f"SELECT document, max(window), sum(reports), sum({counted}) FROM waiting "
        "JOIN tasks ON id = task GROUP BY task, pool ORDER BY position"
    ):
        task = Task.from_json(document)
        waiting = f"{task.name}: {count:,} waiting"
        if clients != count:
            waiting += f" from {clients:,} {'client' if clients == 1 else 'clients'}"
        if clients < task.min_batch:
            yield f"{waiting}, of the {task.min_batch:,} that a batch needs"
        else:
            end = datetime.fromtimestamp((last + 1) * task.window_seconds, UTC)
            yield f"{waiting} for the window to end, at {end:%F %T} UTC"


def _why_withheld(sql: sqlite3.Connection) -> Iterator[str]:
    for document, count in sql.execute(
        "SELECT document, sum(valid) FROM inbox JOIN tasks ON tasks.id = task "
        "WHERE state = 'withheld' GROUP BY task ORDER BY position"
    ):
        task = Task.from_json(document)
        yield (
            f"{task.name}: {count:,} withheld by the analyzer, until valid reports of "
            f"{task.min_batch:,} clients can be published together"
        )


def _why_undelivered(sql: sqlite3.Connection, role: str) -> Iterator[str]:
    query = "SELECT value, count(*) FROM facts WHERE key LIKE 'undelivered %' GROUP BY value"
    for cause, count in sql.execute(query):
        yield f"{role}: {count:,} of its files could not be delivered to the {cause}"


@contextmanager
def _reading(config: ServerConfig | None, role: str) -> Iterator[sqlite3.Connection | None]:
    if config is None or not (path := config.data / "state.sqlite").exists():
        yield None
        return
    try:
        with snapshot(path) as sql:
            [(version,)] = sql.execute("PRAGMA user_version")
            if version > len(MIGRATIONS[role]):
                raise FileError(f"{path} has schema version {version}; upgrade hushcount")
            yield sql if version else None
    except sqlite3.Error as error:
        raise FileError(f"cannot read {path}: {error}") from None


def _answers(config: ServerConfig) -> bool:
    if config.tls_certificate_file:
        # The certificate names the public host, which need not be how this machine reaches it.
        try:
            address = httpx.URL(config.url)
            socket.create_connection((address.host, config.port), timeout=2).close()
        except OSError:
            return False
        return True
    with connect(config.url, timeout=2) as http:
        return call(http, "GET", "/healthz").status == 200
