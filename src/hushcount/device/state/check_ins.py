"""What a survey's check-ins have been counted for, as the state file keeps it.

An attempt is in doubt from before it leaves until its answer is stored. That does no harm while the
same report is tried again, since the shuffler counts a report once. But if the report ends in
doubt, it is taken to have been counted, so that the next one cannot count again.
"""

import json
from contextlib import suppress

from ..database import Database
from ..protocol.check_in import CheckIn
from ..report.check_ins import Counted

_MOST_DOUBTS = 8


class StoredCheckIns:
    """For one transaction. It belongs to the survey's name, and outlasts an opt-out."""

    def __init__(self, db: Database, name: str, now: float) -> None:
        self._db, self._name, self._now = db, name, now
        [(older, self._forgot_at)] = db.rows("SELECT older, forgot_at FROM ledger")
        self._counted = Counted(new=not older)
        self._row: int | None = None
        self._doubts: list[float] = []
        """The times of the attempts at the outbox's `_row` that may have arrived."""
        query = "SELECT CAST(counted AS BLOB), forgot_at FROM check_ins WHERE survey = ?"
        [(stored, forgot_at)] = db.rows(query, name) or [(None, None)]
        if stored is not None and not self._load(stored):
            self._counted = self._counted.perhaps_after(now)
        if forgot_at != self._forgot_at:
            self._counted = self._counted.perhaps_after(self._forgot_at or now)

    def attempt(self, row: int, release: str | None) -> CheckIn:
        """The check-in for an attempt that is about to leave."""
        if row != self._row:
            if self._doubts:
                self._counted = self._counted.perhaps_after(max(self._doubts))
            self._row, self._doubts = row, []
        self._doubt()
        self._save()
        return self._counted.check_in(release, self._now)

    def failed(self, row: int, attempted: float, may_have_arrived: bool) -> None:
        if row == self._row:
            with suppress(ValueError):
                self._doubts.remove(attempted)
            if may_have_arrived:
                self._doubt()  # It is dated by its arrival, which can be in the next week.
            self._save()

    def acknowledged(self, row: int) -> None:
        """Any of the attempts may be the one that was counted, so the latest time holds."""
        self._counted = self._counted.after(self._now)
        if row == self._row:
            self._counted = self._counted.after(max([self._now, *self._doubts]))
            self._row, self._doubts = None, []
        self._save()

    def _doubt(self) -> None:
        self._doubts = sorted([*self._doubts, self._now])[-_MOST_DOUBTS:]

    def _load(self, stored: bytes) -> bool:
        try:
            (new, first_week, weeks, months), row, doubts = json.loads(stored)
            first = None if first_week is None else int(first_week)
            counted = Counted(new is True, first, tuple(map(int, weeks)), tuple(map(int, months)))
            self._counted, self._row, self._doubts = counted, row, list(map(float, doubts))
        except (ValueError, TypeError, OverflowError):
            return False
        return True

    def _save(self) -> None:
        stored = json.dumps([self._counted, self._row, self._doubts])
        insert = "INSERT OR REPLACE INTO check_ins VALUES (?, ?, ?)"
        self._db.rows(insert, self._name, stored, self._forgot_at)
