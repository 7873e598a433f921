"""A survey's values, wherever they are: on their way from memory to the state file, or erased."""

import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..errors import FileError
from ..protocol.metrics import Value
from ..protocol.survey import SurveyTask
from ..record.changes import Pending
from ..record.span import Run, Span
from ..record.values import Runs, copied
from .file import PATIENCE, BusyError, OptedOutError, Result, StateFile
from .series import State
from .values import StoredValues

_SHORT_PATIENCE = 0.25


class Store:
    """One run's way to its values.

    `off` says that the user was last known to have opted out, so that `record` need not ask.
    """

    def __init__(self, survey: SurveyTask, file: StateFile, release: str | None) -> None:
        self._survey, self._file, self._copied = survey, file, copied(survey)
        self.off = self._owes_erasing = False
        self.runs = Runs(Run(release))
        self._opted_in_at: float | None = None
        self.after_fork()

    def after_fork(self) -> None:
        """The child is a run of its own.

        What is unsaved stays the parent's to save, or its adds would count twice.
        """
        self.pending, self._lock = Pending(self._survey.by_name), threading.Lock()
        self.runs = self.runs.forked()

    def write(
        self,
        file: StateFile,
        work: Callable[[State, StoredValues], Result],
        patience: float = PATIENCE,
    ) -> Result:
        """Note this run in the span, save what is pending and do `work`, as one transaction.

        No value may decide whether this is called, since the span's release would then show it.
        """
        return self._write(file, work, patience, joins=True)

    def save(self, patience: float = PATIENCE) -> None:
        """What cannot be saved stays in memory for the next try."""
        if self.pending:
            with suppress(FileError):
                self._write(self._file, lambda state, values: None, patience, joins=False)

    def recorded(self, strict: bool) -> dict[str, Value]:
        """The latest values. Unless `strict`, what cannot be read is left out."""
        span = Span(self._survey.by_name)
        failures = () if strict else (FileError,)
        if self.is_off():
            return {}
        with suppress(*failures), self._alone(PATIENCE) as pending:
            pending.take()
            with suppress(*failures):
                span = self._file.read(lambda state: self._values(state, pending).values.own)
            span.save(Run(), pending.taken, secrets.randbelow)
        return {name: span.kept[name].latest for name in span.metrics if name in span.kept}

    def is_off(self) -> bool:
        """Take up the choice that any process has made."""
        with suppress(BusyError), self._alone(_SHORT_PATIENCE):
            if self._owes_erasing or self._file.opted_out:
                self._turn_off()
            elif self.off:
                self._turn_on()
        return self.off

    def finish_erasing(self) -> None:
        with suppress(FileError), self._alone(0):
            if self._owes_erasing:
                self._owes_erasing = not self._file.opt_out(_SHORT_PATIENCE)

    def opt_out(self) -> None:
        """It holds in this process even if it raises."""
        self._owes_erasing = True
        self._turn_off()
        self._owes_erasing = not self._file.opt_out()

    def opt_in(self) -> None:
        with self._alone(PATIENCE):
            if self._owes_erasing:
                self._file.opt_out()
            was_off = self.off or self._file.opted_out
            self._file.opt_in()
            self._owes_erasing = False
            if was_off:
                self._turn_on()

    def _write(
        self,
        file: StateFile,
        work: Callable[[State, StoredValues], Result],
        patience: float,
        joins: bool,
    ) -> Result:
        def both(state: State) -> tuple[bool, Result]:
            if self.off:
                raise OptedOutError("the user has opted out")
            stored = self._values(state, pending)
            stored.drop_outdated()
            if joins:
                stored.join(self.runs)
            admitted = stored.admits(self.runs)
            if pending is self.pending:
                stored.save(self.runs, pending.taken if admitted else pending.clearings())
            return admitted, work(state, stored)

        with self._alone(patience) as pending:
            pending.take()
            try:
                admitted, result = file.write(both, patience)
            except OptedOutError:
                self._turn_off()
                raise
            pending.saved(admitted)
            return result

    def _values(self, state: State, pending: Pending) -> StoredValues:
        # A whole opt-out may have come and gone, unseen, since this process last looked.
        opted_in_at = state.db.value("SELECT total(opted_in_at) FROM ledger")
        pending.drop_if_before(opted_in_at)
        if self._opted_in_at not in (None, opted_in_at):
            self.runs.own.groups.clear()
        self._opted_in_at = opted_in_at
        return StoredValues(state.db, self._survey.name, self._survey.by_name, self._copied)

    def _turn_off(self) -> None:
        self.off, self.pending = True, Pending(self._survey.by_name)
        self.runs = Runs(Run(self.runs.own.release))

    def _turn_on(self) -> None:
        # A call of `record` may have been under way when it was turned off.
        self.pending, self.off = Pending(self._survey.by_name), False

    @contextmanager
    def _alone(self, patience: float) -> Iterator[Pending]:
        """Keep changes, and the user's choices, in their order. Gives what is pending."""
        lock = self._lock
        if not lock.acquire(timeout=patience):
            raise BusyError("the state file is in use; try again")
        try:
            yield self.pending
        finally:
            lock.release()
