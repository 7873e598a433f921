"""The token that a shuffler gave this install, as the state file keeps it."""

import re
from typing import Self

from ..database import Database
from ..frozen import Frozen, field

_TIMES = "issued_at, renew_at, held_at, held_until"


def is_token(text: object) -> bool:
    return isinstance(text, str) and re.fullmatch("[!-~]{1,4096}", text) is not None


def erase_tokens(db: Database) -> None:
    """For every URL, since an app that turns anonymous often moves to a relay's."""
    db.rows("DELETE FROM identities")
    db.rows("UPDATE ledger SET unwiped = 1 WHERE changes()")


class InstallToken(Frozen):
    """Times are the device's own, so its clock need not agree with the shuffler's."""

    url: str
    token: str = field(default="", repr=False)
    issued_at: float = 0
    renew_at: float = 0
    held_at: float = 0
    held_until: float = 0
    """Until then, the install does not enrol afresh."""

    @classmethod
    def load(cls, db: Database, url: str) -> Self:
        query = f"SELECT CAST(token AS BLOB), {_TIMES} FROM identities WHERE url = ?"
        for stored, *times in db.rows(query, url):
            token = (stored or b"").decode("latin-1")
            times = [time if isinstance(time, float) else 0 for time in times]
            return cls(url, token if is_token(token) else "", *times)
        return cls(url)

    def save(self, db: Database) -> None:
        row = (getattr(self, name) for name in self.FIELDS)
        db.rows("INSERT OR REPLACE INTO identities VALUES (?, ?, ?, ?, ?, ?)", *row)

    def is_fresh(self, now: float) -> bool:
        return self.issued_at <= now < self.renew_at

    def wait(self, now: float) -> float:
        """Turning the clock back ends it."""
        return self.held_until - now if self.held_at <= now < self.held_until else 0
