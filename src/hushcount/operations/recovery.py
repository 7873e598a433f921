"""Recovering a shuffler whose clock was once ahead."""

import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hushcount.device.database import Database
from hushcount.device.errors import FileError, ParameterError
from hushcount.services.config import ShufflerConfig
from hushcount.services.schema import MIGRATIONS
from hushcount.services.service import _DATABASE, _lock, facts, reading
from hushcount.services.shuffler import rewinding
from hushcount.services.shuffler.windows import CLOSED_UNTIL

_ROLE = "shuffler"


def recover_clock(folder: Path, dry_run: bool = False, now: float | None = None) -> dict[str, Any]:
    """Say what moves, and unless this is a dry run, move it. That takes a stopped shuffler."""
    config, now = ShufflerConfig.load(folder / _ROLE), time.time() if now is None else now
    with reading(config, _ROLE) as sql:
        if sql is None:
            raise FileError(f"the shuffler in {folder} has never run, so it has nothing to recover")
        if sql.execute("PRAGMA user_version").fetchone()[0] < len(MIGRATIONS[_ROLE]):
            raise FileError("the shuffler's database is from an older release; start it once first")
        if dry_run:
            return _survey(sql, config, now)[1]
    path = config.data / _DATABASE
    with closing(_lock(config.data)), closing(Database(path, _ROLE, MIGRATIONS[_ROLE])) as db:
        try:
            with db.transaction() as sql:
                moves, summary = _survey(sql, config, now)
                if moves:
                    rewinding.rewind(sql, moves, now)
            with db.transaction() as sql:
                rewinding.redate_files(sql, config)
        except sqlite3.Error as error:
            raise FileError(f"cannot write {path}: {error}; mend that and run this again") from None
    return summary


def _survey(
    sql: sqlite3.Connection, config: ShufflerConfig, now: float
) -> tuple[list[rewinding.Move], dict[str, Any]]:
    moves, unfinished = rewinding.plan(sql, config, now), len(rewinding.undated(sql))
    if all(move.new == move.old for move in moves):
        if not unfinished:
            raise ParameterError(
                f"no window is far enough ahead of this machine's clock, {_date(now)}, to be "
                "brought back; if that time is wrong, set the clock first"
            )
        return [], {"clock": _date(now), "names": [], "batches": unfinished}
    start = rewinding.resumes(moves, facts(sql)[CLOSED_UNTIL])
    names = []
    for move in moves:
        begins = move.task._window_start
        names.append(
            {
                "name": move.task.name,
                "stalled_until": _date(begins(move.old + 1)),
                "next_batch": _date(begins(move.new + 1)),
                "takes_reports_from": _date(begins(move.new) if begins(move.new) > start else now),
                "reports": move.reports,
            }
        )
    batches = unfinished + sum(len(move.files) for move in moves)
    return moves, {"clock": _date(now), "names": names, "batches": batches}


def _date(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (OverflowError, ValueError, OSError):
        return "after the year 9999"
