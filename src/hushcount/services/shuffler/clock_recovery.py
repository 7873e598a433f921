"""Bringing a shuffler's windows back from the future, where a wrong clock left them.

The jump erased the record of who had reported, so no window up to the present can open again. The
future windows become the first ones in which every client has a turn, in the same order.
"""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.files.sealed import Batch
from hushcount.services.core.catalog import stored_tasks
from hushcount.services.core.inbox import REFUSED_AHEAD
from hushcount.services.core.service import DAY
from hushcount.services.shuffler.intake.windows import (
    CLOSED_UNTIL,
    CUT,
    RESUMES,
    REWOUND,
    Rewound,
    rewound,
)
from hushcount.services.stores.base import Sql, Store, facts

OpenBatch = Callable[[str], AbstractContextManager[Batch]]
_REDATE = "redate "


class Move(NamedTuple):
    """One name's future windows, each with the one that it becomes. The last is the open one."""

    task: Task
    ids: list[str]
    windows: dict[int, int]
    reports: int
    files: dict[str, tuple[int, int]]
    parcels: dict[str, int]
    taken: list[tuple[int, int]]

    @property
    def old(self) -> int:
        return max(self.windows)

    @property
    def new(self) -> int:
        return self.windows[self.old]


def plan(sql: Sql, opening: OpenBatch, now: float) -> list[Move]:
    """A move for each name whose open window is not the present one."""
    stored, tasks, moves = facts(sql), stored_tasks(sql).values(), []
    earlier = rewound(stored.get(REWOUND))
    for name in dict.fromkeys(task.name for task in tasks):
        versions = [task for task in tasks if task.name == name]
        closed = versions[-1].calendar.window_at(stored.get(CLOSED_UNTIL, 0))
        opened = max(closed, earlier.get(name, Rewound()).first)
        if opened > versions[-1].calendar.window_at(now):
            moves.append(_move(sql, opening, versions, opened, now))
    return moves


def resumes(moves: list[Move], closed_until: int) -> int:
    """The stored time after the moves."""
    return min(closed_until, *(move.task.calendar.start_of(move.new) for move in moves))


def rewind(store: Store, sql: Sql, moves: list[Move], now: float) -> None:
    """In a transaction, after which `redate_files` must run. What was spent stays as it is."""
    stored = facts(sql)
    names = rewound(stored.get(REWOUND))
    ends: dict[int, int] = {}
    changed: dict[str, object] = {}
    for move in moves:
        task = move.task
        shift = names.get(task.name, Rewound()).shift + move.old - move.new
        names[task.name] = Rewound(move.new, shift, task.calendar.window_at(now), move.taken)
        old_end, new_end = (
            task.calendar.start_of(move.old + 1),
            task.calendar.start_of(move.new + 1),
        )
        ends[old_end] = max(new_end, ends.get(old_end, 0))
        _move_rows(sql, move)
        for id, (first, last) in move.files.items():
            changed[_REDATE + id] = json.dumps([move.windows.get(first, first), move.windows[last]])
            sql.execute("UPDATE outbox SET last_window = ? WHERE id = ?", (move.windows[last], id))
    for task in stored_tasks(sql).values():
        # A quota has no name, so those that end with a window that is still open must all stay.
        ends.pop(task.calendar.start_of(task.calendar.window_at(now) + 1), None)
    for old_end, new_end in sorted(ends.items()):
        sql.execute("UPDATE quotas SET until = ? WHERE until = ?", (new_end, old_end))
    sql.execute("UPDATE seen SET day = ? WHERE day > ?", (int(now // DAY),) * 2)
    for key, value in stored.items():
        if key.startswith("paid "):
            # The open window is paid for again, since its names may no longer move together.
            seconds, offset, _ = map(int, key.split()[1:])
            if json.loads(value)[0] * seconds + offset > now:
                store.forget(key)
    start = resumes(moves, stored[CLOSED_UNTIL])
    if stored.get("opened", 0) >= start:
        changed["opened"] = start - 1
    changed |= {CLOSED_UNTIL: start, RESUMES: start, REWOUND: json.dumps(names)}
    for key, value in changed.items():
        store.remember(key, value)


def undated(sql: Sql) -> dict[str, tuple[int, int]]:
    """The batches whose files have yet to get their new windows."""
    notes = ((key, value) for key, value in facts(sql).items() if key.startswith(_REDATE))
    return {key.removeprefix(_REDATE): tuple(json.loads(value)) for key, value in notes}


def redate_files(store: Store) -> None:
    """A batch keeps its id, so it counts once. This is safe to do again after a crash."""
    with store.transaction() as sql:
        pending = undated(sql)
    for id, windows in pending.items():
        if store.value("SELECT 1 FROM outbox WHERE id = ?", id):
            with store.files.batch(id) as batch:
                batch.windows = windows
                with store.files.adding([batch]):
                    pass
        store.forget(_REDATE + id)


def _move(sql: Sql, opening: OpenBatch, versions: list[Task], opened: int, now: float) -> Move:
    task, ids = versions[-1], [version.id for version in versions]
    present, own = task.calendar.window_at(now), f"task IN ({', '.join('?' * len(ids))})"
    query = f'SELECT "window", reports FROM waiting WHERE {own} AND "window" > ?'
    slots = sql.execute(query, (*ids, present)).fetchall()
    used, files = {opened, *(window for window, _ in slots)}, {}
    for id, last in sql.execute(f"SELECT id, last_window FROM outbox WHERE {own}", ids).fetchall():
        # Its receiver may have a nearer one already, and would refuse a copy that differs.
        if task.calendar.start_of(last) > now + REFUSED_AHEAD:
            with opening(id) as batch:
                first, _ = files[id] = batch.windows or (last, last)
            # A batch from before cover can span windows. The ledger charges by those, so it keeps
            # all that can count.
            further = min(last - first, batch.reports - (batch.senders or 1))
            used |= {first, *range(last - further, last + 1)}
    parcels = sql.execute(f'SELECT id, "window" FROM parcels WHERE {own}', ids).fetchall()
    far = {id: x for id, x in parcels if task.calendar.start_of(x) > now + REFUSED_AHEAD}
    used |= {*far.values()}
    stored, reach = facts(sql), max(version.every for version in versions)
    earlier = rewound(stored.get(REWOUND)).get(task.name, Rewound())
    runs = json.loads(stored.get(CUT + task.name, "[]"))
    near = {(low - reach + 1, high + reach - 1) for low, high in runs}
    taken = sorted(x for x in near | {(a, b) for a, b in earlier.taken} if x[1] > present)
    # What an earlier recovery has placed stays, unless that one ran under a wrong clock too.
    before = at = max(present, earlier.first) if earlier.during <= present else present
    windows = {window: window for window in used if present < window <= before}
    for window in sorted(x for x in used if x > before):
        free = Rewound(taken=taken).next_free(at + min(window - before, reach))
        at = windows[window] = min(window, free)
        before = window
    return Move(task, ids, windows, sum(reports for _, reports in slots), files, far, taken)


def _move_rows(sql: Sql, move: Move) -> None:
    for id, old in move.parcels.items():
        sql.execute('UPDATE parcels SET "window" = ? WHERE id = ?', (move.windows[old], id))
    for id in move.ids:
        for old, new in move.windows.items():
            sql.execute(
                'UPDATE waiting SET "window" = ? WHERE task = ? AND "window" = ?', (new, id, old)
            )
        # Only the open window's key is still of use, and no other may come to serve it.
        sql.execute('DELETE FROM oprf_keys WHERE task = ? AND "window" < ?', (id, move.old))
        sql.execute('UPDATE oprf_keys SET "window" = ? WHERE task = ?', (move.new, id))
        tasks = "UPDATE tasks SET start = ? WHERE id = ? AND start > ?"
        sql.execute(tasks, (move.new + 1, id, move.new + 1))
