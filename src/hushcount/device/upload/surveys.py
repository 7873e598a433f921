"""What a survey adds to an upload: public facts beside it, a note for the user, and an embargo."""

from typing import Any

from ..http.transport import WINDOW_LEFT, Answer
from ..protocol.check_in import CHECK_IN, RELEASE
from ..protocol.survey import SurveyTask
from ..report.embargo import Embargo
from ..state.check_ins import StoredCheckIns
from ..state.sent import note_upload
from ..state.series import State
from .delivery import Attempt, Delivery


class SurveyDelivery(Delivery):
    """For the survey's answers, which check in, or for its discovery.

    `release` is this run's. The one that a report names was fixed when its turn was taken.
    """

    notes_failures = True

    def __init__(self, *wiring: Any, survey: SurveyTask, release: str | None) -> None:
        super().__init__(*wiring)
        self.survey, self.release = survey, release
        self._embargoes: tuple[Embargo | None, Embargo | None] = None, None
        """The one before the attempt that is under way, and the one that it set."""

    def headers(self, state: State, row: int, now: float) -> dict[str, str]:
        if self.survey.anonymous:  # The report may arrive, and this process never hear of it.
            self._embargoes = state.embargo, Embargo.after(self.task, now, self.clock.uptime())
            state.embargo = self._embargoes[1]
        if self.task is not self.survey:
            return {}
        check_in = StoredCheckIns(state.db, self.task.name, now).attempt(row, self.release)
        named = state.release_of(row)
        return {CHECK_IN: check_in.to_header()} | ({RELEASE: named} if named else {})

    def answered(self, state: State, attempt: Attempt, answer: Answer, now: float) -> None:
        row, sent, headers = attempt
        if answer.connected:
            failure = None if answer.status == 202 else answer.problem
            note_upload(state.db, self.survey.name, row, sent, headers, failure, answer.is_final)
        if self.survey.anonymous:
            self._set_embargo(state, answer, now)
        if self.task is self.survey:
            stored = StoredCheckIns(state.db, self.task.name, now)
            if answer.status == 202:
                stored.acknowledged(row)
            else:
                stored.failed(row, sent, answer.may_be_taken)

    def _set_embargo(self, state: State, answer: Answer, now: float) -> None:
        before, ours = self._embargoes
        if answer.may_be_taken:
            left = answer.seconds(WINDOW_LEFT) if answer.status == 202 else None
            state.embargo = Embargo.after(self.task, now, self.clock.uptime(), left)
        elif state.embargo == ours:
            state.embargo = before
