"""A batch that junk has padded to the minimum is kept back, until others can hide it."""

import sqlite3

from hushcount.device.protocol.task import Task


def sure_clients(task: Task, records: int, valid: int, senders: int | None, windows: int) -> int:
    """The fewest clients that can have sent a batch's valid reports."""
    unspoilt = (senders or records) - (records - valid)
    return max(unspoilt, -(-valid // (windows * task.reports_per_window)))


def publish_if_enough(sql: sqlite3.Connection, task: Task) -> int | None:
    """Publish all of a task's withheld batches, or none. Returns the window that they went under.

    They get one window, so that every answer has all or none of them, and they expire together.
    """
    held = "WHERE state = 'withheld' AND task = ?"
    rows = sql.execute(
        f"SELECT records, valid, senders, first_window, last_window FROM inbox {held}", (task.id,)
    ).fetchall()
    clients = sum(
        sure_clients(task, records, valid, senders, last - first + 1)
        for records, valid, senders, first, last in rows
    )
    if clients < task.min_batch:
        return None
    window: int = max(last for *_, last in rows)
    sql.execute(f"UPDATE inbox SET state = 'done', last_window = ? {held}", (window, task.id))
    return window
