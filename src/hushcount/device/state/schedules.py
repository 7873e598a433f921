"""The schedules of a survey and of its discovery as they are stored, and what their turns cost."""

import math

from .. import chance
from ..clock import Uptime
from ..protocol.survey import YEAR_SECONDS, SurveyTask
from ..protocol.task import Task
from ..report.embargo import Embargo
from ..report.schedule import Schedule
from ..results import Spending, Spent
from .series import MICRO, State, cost_micro

_ROW = "survey = ? AND discovery = ?"


class StoredSchedule:
    """For one transaction. It belongs to the survey's name, whichever version `task` is from."""

    def __init__(self, state: State, survey: SurveyTask, task: Task) -> None:
        self._state, self._db, self._task = state, state.db, task
        self._key, self._period = (survey.name, task is not survey), survey.period_seconds
        self._anonymous = survey.anonymous
        self._db.rows(
            "INSERT OR IGNORE INTO schedules (survey, discovery, phase) VALUES (?, ?, ?)",
            *(*self._key, chance.below(2**32)),
        )
        query = f"SELECT phase, last, coalesce(not_before, ?), losses FROM schedules WHERE {_ROW}"
        self._schedule = Schedule(*self._db.rows(query, -math.inf, *self._key)[0])

    def is_due(self, now: float, uptime: Uptime | None) -> bool:
        """First bring the schedule up to date with what has happened to the file and the clock."""
        task, schedule = self._task, self._schedule
        # The shuffler counts from a report's arrival. Ignoring a late one would make all late.
        if (arrived := self._state.take_arrival()) is not None:
            schedule = schedule.after_turn(task, arrived)
        losses, noticed = self._state.losses(now)
        if self._anonymous and losses != schedule.losses:  # An embargo may have been lost too.
            self._state.embargo = Embargo.after(task, noticed, None)
        schedule = schedule.after_losses(task, losses, noticed)
        if moved := schedule.turned_back(task, now):
            schedule = moved
            self._db.rows(f"UPDATE turns SET at = min(at, ?) WHERE {_ROW}", now, *self._key)
            self._state.allowance(task, now, uptime)
        self._save(schedule)
        if self._anonymous and self._state.owes_embargo:  # Its last report went with a token.
            last = schedule.last
            self._state.embargo = None if last is None else Embargo.after(task, last, None)
        if embargo := self._state.embargo:
            self._state.embargo = embargo = embargo.at(now, uptime)
        return not embargo and schedule.is_due(task, now)

    def taken(self, now: float) -> None:
        self._save(self._schedule.after_turn(self._task, now))
        micro, old = cost_micro(self._task), now - max(self._period, YEAR_SECONDS)
        self._set("reports = reports + 1, spent_micro = spent_micro + ?", micro)
        self._db.rows("INSERT INTO turns VALUES (?, ?, ?, ?)", *self._key, now, micro)
        self._db.rows(f"DELETE FROM turns WHERE {_ROW} AND at <= ?", *self._key, old)

    def _save(self, schedule: Schedule) -> None:
        if schedule != self._schedule:
            self._set("phase = ?, last = ?, not_before = ?, losses = ?", *schedule)
            self._schedule = schedule

    def _set(self, assignments: str, *values: object) -> None:
        self._db.rows(f"UPDATE schedules SET {assignments} WHERE {_ROW}", *values, *self._key)


def spent(state: State, survey: SurveyTask, now: float) -> Spent:
    def both(query: str, *more: float) -> list[int]:
        found = (state.db.rows(query, survey.name, kind, *more)[0] for kind in (False, True))
        return [int(number) for row in found for number in row]

    period = survey.period_seconds
    lately = both(f"SELECT count(*), total(micro) FROM turns WHERE {_ROW} AND at > ?", now - period)
    ever = both(f"SELECT total(reports), total(spent_micro) FROM schedules WHERE {_ROW}")
    # What was charged to the name outlasts damage to the file.
    charged = state.db.value("SELECT total(spent_micro) FROM series WHERE name = ?", survey.name)
    ever[1] = max(ever[1], int(charged))
    return Spent(_spending(*lately), _spending(*ever), period)


def _spending(reports: int, micro: int, discovery_reports: int, discovery_micro: int) -> Spending:
    return Spending(reports, micro / MICRO, discovery_reports, discovery_micro / MICRO)
