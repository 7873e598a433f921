"""The outbox's rows that hold a padded item in the clear, until the OPRF lets it be sealed."""

import time
from dataclasses import dataclass, field

from ..database import Database
from ..protocol.task import Task

LONGEST_CLAIM = 30
"""Seconds for which a process that died can keep the others from an item."""


@dataclass(frozen=True)
class Item:
    row: int
    task: Task
    """Stored whole, since an update of the app may bring another before the item is sealed."""
    padded: bytes = field(repr=False)
    paid_micro: int
    claimed: bool


class Items:
    """A part of `State`, for the same transaction."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, row: int, now: float) -> Item | None:
        """None unless the row holds an item that is still due."""
        found = self._db.rows(
            "SELECT document, item, paid_micro, claimed_until FROM outbox "
            "WHERE id = ? AND length(item) AND expires > ?",
            *(row, now),
        )
        if not found:
            return None
        document, padded, paid, until = found[0]
        claimed = 0 < until - time.time() <= LONGEST_CLAIM
        return Item(row, Task.from_json(document), padded, paid, claimed)

    def address(self, row: int, task: Task, paid_micro: int) -> None:
        update = "UPDATE outbox SET task = ?, document = ?, paid_micro = ? WHERE id = ?"
        self._db.rows(update, task.id, task.to_json(), paid_micro, row)

    def claim(self, row: int, seconds: float) -> None:
        """Keep other processes from spending an evaluation on the row. No safety rests on this."""
        until = time.time() + min(seconds, LONGEST_CLAIM)  # The app's clock may stand still.
        self._db.rows("UPDATE outbox SET claimed_until = ? WHERE id = ?", until, row)

    def release(self, row: int) -> None:
        self._db.rows("UPDATE outbox SET claimed_until = 0 WHERE id = ?", row)

    def seal(self, item: Item, report: bytes) -> None:
        """Put the report in the item's place, unless another process's is there already."""
        self._db.rows(
            "UPDATE outbox SET report = ?, task = ?, item = NULL, document = NULL "
            "WHERE id = ? AND item = ?",
            *(report, item.task.id, item.row, item.padded),
        )

    def drop(self, item: Item) -> int:
        """Forget an item with its mark, since it never left. Says how many rows went."""
        self._db.rows("DELETE FROM outbox WHERE id = ? AND item = ?", item.row, item.padded)
        return int(self._db.value("SELECT changes()"))

    def erase_old(self, now: float) -> None:
        """Under every name, as the app may have given one up. Its next flush counts the rows."""
        self._db.rows("UPDATE outbox SET item = x'' WHERE length(item) AND expires <= ?", now)

    def count(self) -> int:
        return int(self._db.value("SELECT count(*) FROM outbox WHERE length(item)"))
