"""The slow parts of the ledger's sums, kept in the database so that a restart need not redo them.

Each is a function of its key and of the accountant's code, and says nothing of which batches there
are. So a restore, a new batch or another δ leaves none wrong, and an upgrade uses none of them.
"""

import hashlib
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files

import numpy as np

from hushcount.device.database import Database
from hushcount.privacy.loss import Floats, Loss
from hushcount.privacy.shuffle import Blanket, shuffled
from hushcount.privacy.usage import Usage

_SOURCES = "accountant", "guarantee", "loss", "shuffle", "usage"
CODE = hashlib.sha256(
    b"".join(files("hushcount.privacy").joinpath(f"{name}.py").read_bytes() for name in _SOURCES)
    + files(__package__).joinpath("workings.py").read_bytes()
).hexdigest()
_MOST_KEPT = 4096


class Workings:
    def __init__(self, db: Database) -> None:
        self._db = db
        self.loss = lru_cache(_MOST_KEPT)(self._loss)
        """As `shuffled`."""
        self.year_at_minimum = lru_cache(_MOST_KEPT)(self._year_at_minimum)
        """The central ε of a year of a task's minimum batches."""

    def _loss(self, blanket: Blanket, reports: int) -> Loss:
        def work() -> Floats:
            loss = shuffled(blanket, reports)
            return np.concatenate(([loss.exposed], loss.sizes, loss.weights))

        numbers = self._kept(("loss", blanket, reports), work)
        sizes, weights = np.split(numbers[1:], 2)
        return Loss(sizes, weights, float(numbers[0]), blanket.epsilon)

    def _year_at_minimum(self, usage: Usage, delta: float) -> float:
        def work() -> Floats:
            return np.array([usage.central_epsilon(usage.min_batch, usage.year, delta)])

        return float(self._kept(("year", usage, delta), work)[0])

    def _kept(self, inputs: object, work: Callable[[], Floats]) -> Floats:
        key = hashlib.sha256(f"{CODE} {inputs!r}".encode()).digest()
        if stored := self._db.value("SELECT numbers FROM workings WHERE key = ?", key):
            return np.frombuffer(stored, "<f8")
        numbers = work()
        # On a full disk the figures are still given.
        with suppress(sqlite3.Error), self._db.transaction() as sql:
            row = key, numbers.astype("<f8").tobytes()
            newest = sql.execute("INSERT INTO workings VALUES (?, ?)", row).lastrowid
            sql.execute("DELETE FROM workings WHERE rowid <= ? - ?", (newest, _MOST_KEPT))
        return numbers
