"""A survey's values, wherever they are: on their way from memory to the state file, or erased."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from .. import chance
from ..consent import DECLINED, UNDECIDED
from ..deadlines import PATIENCE, SHORT_PATIENCE, Result
from ..errors import FileError
from ..place import OPTED_OUT
from ..protocol.metrics import Value
from ..protocol.survey import OPT_IN, SurveyTask
from ..record.changes import Pending
from ..record.span import Run, Span
from ..record.values import Runs, copied
from .file import BusyError, OptedOutError, StateFile
from .series import State
from .unsaved import Leftover, Unsaved
from .values import StoredValues


class Store:
    """One run's way to its values.

    `off` is why the client was off when it last looked, so that `record` need not ask. `barred` is
    the environment's reason, which holds whatever the file says.
    """

    def __init__(
        self, survey: SurveyTask, file: StateFile, release: str | None, barred: str | None
    ) -> None:
        self._survey, self.file, self._copied = survey, file, copied(survey)
        self._unsaved, self._barred = Unsaved(file.place, survey), barred
        self._asks = survey.consent == OPT_IN
        self._owes_erasing = False
        self.runs = Runs(Run(release))
        self._opted_in_at: float | None = None
        self.after_fork()
        # An opt-out is found by the first write, which also does any erasing that is left.
        undecided = self._asks and not (barred or file.agreed or file.opted_out)
        self.off = UNDECIDED if undecided else barred

    def after_fork(self) -> None:
        """The child is a run of its own.

        What is unsaved stays the parent's to save, or its adds would count twice.
        """
        self.pending, self._lock = Pending(self._survey.by_name), threading.Lock()
        self.runs = self.runs.forked()

    def write(
        self, work: Callable[[State, StoredValues], Result], patience: float = PATIENCE
    ) -> Result:
        """Note this run in the span, save what is pending and do `work`, as one transaction.

        No value may decide whether this is called, since the span's release would then show it.
        """
        return self._write(work, patience, joins=True)

    def last_write(self, work: Callable[[State, StoredValues], Result]) -> Result | None:
        """`write` for a run that is ending. If the file is locked, the values wait beside it."""
        try:
            self.file.hurried = True
            with suppress(BusyError):
                return self.write(work)
            # Even with no values, since it also tells the span of this run's release.
            with self._alone(PATIENCE) as pending:
                pending.take()
                since = min(pending.taken_since, time.time())
                if not self.off and self._unsaved.leave(Leftover(self.runs, pending.taken, since)):
                    pending.saved(True)
                if self.file.place.has(OPTED_OUT):
                    self.file.erase_unsaved()
            return None
        finally:
            self.file.hurried = False

    def save(self, patience: float = PATIENCE) -> None:
        """What cannot be saved stays in memory for the next try."""
        if self.pending:
            with suppress(FileError):
                self._write(lambda state, values: None, patience, joins=False)

    def recorded(self, strict: bool) -> dict[str, Value]:
        """The latest values. Unless `strict`, what cannot be read is left out."""
        span = Span(self._survey.by_name)
        failures = () if strict else (FileError,)
        if self.is_off():
            return {}
        with suppress(*failures), self._alone(PATIENCE) as pending:
            pending.take()
            with suppress(*failures):
                span = self.file.read(lambda state: self._values(state, pending).values.own)
            span.save(Run(), pending.taken, chance.below)
        return {name: span.kept[name].latest for name in span.metrics if name in span.kept}

    @property
    def opted_out(self) -> bool:
        if self._barred:
            return self._owes_erasing or self.file.opted_out
        return self.is_off() == DECLINED

    def is_off(self) -> str | None:
        """Take up the choice that any process has made."""
        with suppress(BusyError), self._alone(SHORT_PATIENCE):
            if reason := self._reason():
                self._turn_off(reason)
            elif self.off:
                self._turn_on()
        return self.off

    def finish_erasing(self) -> None:
        with suppress(FileError), self._alone(0):
            if self._owes_erasing:
                self._owes_erasing = not self.file.opt_out(SHORT_PATIENCE)

    def opt_out(self) -> None:
        """It holds in this process even if it raises."""
        self._owes_erasing = True
        self._turn_off(DECLINED)
        self._owes_erasing = not self.file.opt_out()

    def opt_in(self) -> None:
        with self._alone(PATIENCE):
            if self._owes_erasing:
                self.file.opt_out()
            was_off = self.off or self.file.opted_out
            self.file.opt_in()
            self._owes_erasing = False
            if self._asks:
                self.file.note_agreed()
            if was_off and not self._barred:
                self._turn_on()

    def _reason(self) -> str | None:
        if self._barred:
            return self._barred
        if self._owes_erasing or self.file.opted_out:
            return DECLINED
        return UNDECIDED if self._asks and not self.file.agreed else None

    def _write(
        self, work: Callable[[State, StoredValues], Result], patience: float, joins: bool
    ) -> Result:
        def both(state: State) -> tuple[bool, set[str], Result]:
            if self.off:
                raise OptedOutError("the user has opted out")
            stored = self._values(state, pending)
            stored.drop_outdated()
            for runs, changes, since in self._unsaved.take(state.db):
                stored.join(runs)
                if not since < (self._opted_in_at or 0) <= time.time():
                    stored.save(runs, changes)
            if joins:
                stored.join(self.runs)
            admitted = stored.admits(self.runs)
            if pending is self.pending:
                stored.save(self.runs, pending.taken if admitted else pending.clearings())
            return admitted, self._unsaved.merged(state.db), work(state, stored)

        with self._alone(patience) as pending:
            if self.off:  # Not even the file may be made.
                raise OptedOutError("the client is off")
            pending.take()
            try:
                admitted, merged, result = self.file.write(both, patience)
            except OptedOutError:
                self._turn_off(DECLINED)
                raise
            pending.saved(admitted)
            self._unsaved.delete(merged)
            return result

    def _values(self, state: State, pending: Pending) -> StoredValues:
        # A whole opt-out may have come and gone, unseen, since this process last looked.
        opted_in_at = state.db.value("SELECT total(opted_in_at) FROM ledger")
        pending.drop_if_before(opted_in_at)
        if self._opted_in_at not in (None, opted_in_at):
            self.runs.own.groups.clear()
        self._opted_in_at = opted_in_at
        return StoredValues(state.db, self._survey.name, self._survey.by_name, self._copied)

    def _turn_off(self, reason: str) -> None:
        self.off, self.pending = self._barred or reason, Pending(self._survey.by_name)
        self.runs = Runs(Run(self.runs.own.release))

    def _turn_on(self) -> None:
        # A call of `record` may have been under way when it was turned off.
        self.pending, self.off = Pending(self._survey.by_name), None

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
