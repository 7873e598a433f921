"""A slot is one task's reports of one window. It is cut into batches when that window ends."""

from collections.abc import Mapping
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.services.shuffler.intake import check_ins
from hushcount.services.stores.base import Sql, Store


class Slot(NamedTuple):
    id: int
    task_id: str
    window: int
    reports: int


def waiting_slots(sql: Sql) -> list[Slot]:
    """Each task's oldest first."""
    query = 'SELECT slot, task, "window", reports FROM waiting ORDER BY "window", slot'
    return [Slot(*row) for row in sql.execute(query)]


def add_reports(
    store: Store,
    task: Task,
    window: int,
    reports: Mapping[bytes, tuple[bytes, str]],
    counts: Mapping[str, int],
) -> None:
    """In a transaction: store new reports, as `Store.add_reports`, and their check-ins' counts.

    A window's first report opens its slot.
    """
    if not reports:
        return
    query = 'SELECT slot, reports, check_ins FROM waiting WHERE task = ? AND "window" = ?'
    if not (found := store.rows(query, task.id, window)):
        opening = 'INSERT INTO waiting (task, "window", reports) VALUES (?, ?, 0)'
        store.rows(opening, task.id, window)
        found = store.rows(query, task.id, window)
    [(slot, held, stored)] = found
    stored = check_ins.added(store, slot, stored, counts)
    store.add_reports(slot, reports, held)
    named = sum(1 for _, release in reports.values() if release)
    update = (
        "UPDATE waiting SET reports = reports + ?, named = named + ?, check_ins = ? WHERE slot = ?"
    )
    store.change("waiting", update, len(reports), named, stored, slot)
