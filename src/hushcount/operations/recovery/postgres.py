"""Moving a stopped shuffler from SQLite to PostgreSQL, with all that waits in it."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hushcount.device.errors import FileError, HushcountError
from hushcount.operations.recovery.stores import own_store, shared_store
from hushcount.services.config import ShufflerConfig
from hushcount.services.shuffler.intake.disk_space import BALLAST
from hushcount.services.stores.base import ROWS_AT_ONCE, Row, facts
from hushcount.services.stores.opening import MOVING, REPLICA, pseudonym_path
from hushcount.services.stores.sqlite import SqliteStore

if TYPE_CHECKING:
    from hushcount.services.stores.postgres.store import PostgresStore

_OWN_FACTS = {"instance", "in_effect", "reload_failed", "stopped", "key_set", MOVING, REPLICA}
_MOVED = "moved"
_NUMBERED = {"tasks": "position", "waiting": "slot", "oprf_keys": "id"}
_BY_DIGEST = "quotas", "turns", "evaluations", "spilled"


def move_to_postgres(folder: Path) -> dict[str, Any]:
    """One transaction copies it all. After a crash at any point, running this again finishes it."""
    config = ShufflerConfig.load(folder / "shuffler")
    if not config.database_url_file:
        raise config.needs("database_url_file, to name the database to move to")
    with own_store(config) as own:
        if own.recall(REPLICA) and not own.recall(MOVING):
            raise FileError(f"the shuffler in {folder} is on PostgreSQL already")
        if not pseudonym_path(config).exists():
            raise FileError(f"{pseudonym_path(config)} is missing; put it back first")
        with shared_store(config, own.recall(REPLICA)) as shared:
            # From here on the shuffler does not start on SQLite, where reports would count again.
            mark = own.recall(MOVING) or shared.database_id + secrets.token_hex(16)
            own.remember(MOVING, mark)
            try:
                moved = _copy_once(own, shared, mark)
            except BaseException:
                _call_off(own, shared, mark)
                raise
        _empty(own, shared.database_id)
    return {"reports": moved["reports"], "batches": moved["batches"]}


def _call_off(own: SqliteStore, shared: "PostgresStore", mark: str) -> None:
    """Only the database that a move began with can say that it has no copy."""
    if mark.startswith(shared.database_id) and not own.recall(REPLICA):
        with suppress(HushcountError), shared.transaction():
            if (shared.recall(_MOVED) or {}).get("mark") != mark:
                own.forget(MOVING)


def _copy_once(own: SqliteStore, shared: "PostgresStore", mark: str) -> dict[str, Any]:
    with shared.transaction():
        moved: dict[str, Any] = shared.recall(_MOVED) or {}
        if moved.get("mark") == mark:
            return moved
        if shared.value("SELECT 1 FROM tasks LIMIT 1"):
            raise FileError("a shuffler has used that database already; name an empty one")
        with own.db.transaction() as sql:
            moved = {"mark": mark, **_copy(sql, own, shared)}
        shared.remember(_MOVED, moved)
    return moved


def _copy(sql: sqlite3.Connection, own: SqliteStore, shared: "PostgresStore") -> dict[str, int]:
    for key, value in facts(sql).items():
        if key not in _OWN_FACTS:
            shared.remember(key, value)
    for table in *_NUMBERED, "outbox", "parcels":
        for row in own.rows(f"SELECT * FROM {table}"):
            if table == "waiting":
                row = *row[:-1], row[-1] and shared.conceal(row[-1])
            shared.rows(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", *row)
    for table, column in _NUMBERED.items():
        # Rows that have yet to be erased may name a number that is no longer in its table.
        last = own.value("SELECT seq FROM sqlite_sequence WHERE name = ?", table)
        last = last or own.value(f"SELECT max({column}) FROM {table}") or 1
        shared.rows("SELECT setval(pg_get_serial_sequence(?, ?), ?)", table, column, last)
    for table in _BY_DIGEST:
        for rows in _pages(sql, f"SELECT * FROM {table}"):
            shared.put(table, rows)
    for rows in _pages(sql, "SELECT digest, day FROM seen"):
        shared.put("seen", [(shared.cipher.name(digest), day) for digest, day in rows])
    for rows in _pages(sql, "SELECT slot, digest, report, release FROM reports"):
        for slot in {row[0] for row in rows}:
            shared.add_reports(slot, {row[1]: row[2:] for row in rows if row[0] == slot}, held=0)
    for (public,) in own.rows("SELECT public FROM oprf_keys"):
        if oprf_key := own.keys.load(public):
            shared.keys.save(public, oprf_key)
    batches = own.rows("SELECT id FROM outbox")
    for (id,) in batches:
        shared.files.name(*shared.files.upload(own.files.chunks(id)), id)
    return {"reports": own.value("SELECT sum(reports) FROM waiting") or 0, "batches": len(batches)}


def _pages(sql: sqlite3.Connection, query: str) -> Iterator[list[Row]]:
    with closing(sql.execute(query)) as cursor:
        while rows := cursor.fetchmany(ROWS_AT_ONCE // 5):
            yield rows


def _empty(own: SqliteStore, identity: str) -> None:
    """Nothing would ever erase what stayed behind."""
    own.remember(REPLICA, identity)
    for table in *_NUMBERED, *_BY_DIGEST, "outbox", "parcels", "reports", "seen":
        own.rows(f"DELETE FROM {table}")
    own.files.sweep()
    own.keys.wipe_unlisted()
    (own.db.path.parent / BALLAST).unlink(missing_ok=True)
    with own.transaction() as sql:
        for key in facts(sql).keys() - _OWN_FACTS:
            own.forget(key)
    own.rows("VACUUM")
    if not own.forget_history():
        raise FileError(f"another program is reading {own.db.path}; stop it, and run this again")
    own.forget(MOVING)
