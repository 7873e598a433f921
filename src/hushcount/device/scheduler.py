"""Taking the turns of a survey and of its discovery, and getting their reports out."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from .clock import Clock
from .consent import quiet_because
from .deadlines import (
    SHORT_PATIENCE,
    TIMEOUT,
    LateError,
    Runner,
    deadline_after,
    patience_until,
)
from .errors import FileError, LibraryError
from .http.transport import Link
from .lazy import loading
from .place import Place
from .protocol.survey import SurveyTask
from .results import Flushed, Spent
from .state import schedules, sent
from .state.file import BusyError, OptedOutError, StateFile
from .state.schedules import StoredSchedule
from .state.series import State
from .state.store import Store
from .state.values import StoredValues
from .upload import causes
from .upload.delivery import Delivery, problem_of, retry_in
from .upload.surveys import SurveyDelivery
from .upload.uploader import Uploader

_DELAY = 60
"""Seconds that the app has to record its values, after it starts or a window begins."""
_ANY_TIME = math.inf, math.inf
_NEVER = -math.inf, math.inf
_HELD = "behind", "collection_stopped"
_PROBLEMS = {"no_clock": "clock", "state_lost": "state-lost"}
_LEAST_WAIT = 0.2
"""Less than this is not worth an exit's wait, since nothing could be sent in it."""
_HINDRANCES = {
    "state_lost": "Telemetry is quiet for this window, because its state file was damaged.",
    "no_clock": "Telemetry is quiet, because the clock gives no time.",
    "budget_spent": "Telemetry is quiet, because another report would pass total_epsilon.",
    "collection_stopped": "Telemetry is quiet, because the shuffler has stopped collecting.",
}


class Scheduler:
    """All that a `Telemetry` has once it needs its state file.

    It has a lane for the survey's reports, and then one for discovery's if there is that.
    """

    def __init__(
        self,
        survey: SurveyTask,
        place: Place,
        link: Link,
        clock: Clock,
        *,
        token: str | Callable[[], str] | None,
        headers: dict[str, str],
        release: str | None,
        budget: float,
        barred: str | None,
    ) -> None:
        runner = Runner()
        shared = Uploader(link, token, runner, survey.anonymous, headers), runner, clock, budget
        self._lanes: list[Delivery] = []
        for task in survey.family:
            file = StateFile(place, task.name, clock, survey.anonymous)
            self._lanes.append(SurveyDelivery(task, file, *shared, survey=survey, release=release))
        self.store = Store(survey, self._lanes[0].file, release, barred)
        self._survey, self._clock = survey, clock
        self._outcomes: dict[str, str | None] = {}
        """For each task, what came of the last look for a turn."""
        self._last_failure: str | None = None
        """Why this run's last upload failed, if it did."""
        self._claimed_in = 0
        self._runner = Runner()  # Its own, so that uploads that hang cannot keep values unsaved.
        self._started = clock.now()
        self._looked_at = 0.0
        self._served: dict[str, int] = {}
        """For each task, the window in which the background last looked for a turn."""
        self._rest: tuple[float, float] = _ANY_TIME
        """The times between which there is nothing to try again."""

    @property
    def problem(self) -> str | None:
        """Why a client that is on cannot report, as far as its last try showed."""
        errors = self.store.file.failure, *(lane.lacks for lane in self._lanes)
        hindrance = _HINDRANCES.get(self._outcomes.get(self._survey.name) or "")
        found = next((quiet_because(error) for error in errors if error), hindrance)
        return found or self._why_waiting() or causes.why_dropped(self._last_failure)

    @property
    def has_waiting(self) -> bool:
        return any(lane.waiting for lane in self._lanes)

    def begin(self) -> None:
        """Tell the span of this run, before it has any value. What is only in the way can wait."""
        try:
            self.store.write(self._has_work, SHORT_PATIENCE)
        except (BusyError, OptedOutError):
            self.store.is_off()
        except FileError:
            self.store.is_off()
            raise
        else:
            self._rest = _ANY_TIME if self.has_waiting else _NEVER

    def end(self, most: float) -> float:
        """Save the values, and give the seconds that this exit may spend on turns and uploads.

        All the exits of a window share `most` seconds. What is left of them is claimed here, so
        that runs which end together cannot each wait, and `give_back` returns what was not used.
        """

        def claim(state: State, stored: StoredValues) -> float:
            if not (self._has_work(state, stored) and most):
                return 0
            self._claimed_in = self._survey.calendar.window_at(self._clock.now() or 0)
            return state.claim_wait(self._claimed_in, most)

        self.store.finish_erasing()
        with suppress(FileError):
            seconds = self.store.last_write(claim) or 0
            return seconds if seconds >= _LEAST_WAIT else 0
        return 0

    def give_back(self, seconds: float) -> None:
        with suppress(FileError):
            self.store.file.write(
                lambda x: x.return_wait(self._claimed_in, seconds), SHORT_PATIENCE
            )

    def cut_short(self, deadline: float) -> None:
        for lane in self._lanes:
            if lane.waiting:
                lane.cut_short(deadline)

    def close(self) -> None:
        for lane in self._lanes:
            lane.close()

    def spent(self) -> Spent:
        now = self._clock.now() or 0
        return self.store.file.read(lambda state: schedules.spent(state, self._survey, now))

    def sent(self) -> list[dict[str, Any]]:
        if self.store.opted_out or not self.store.file.place.exists():
            return []
        from .report.readable import summary_of

        uploads = self.store.file.read(lambda state: sent.uploads(state.db, self._survey.name))
        return [upload | {"summary": summary_of(upload, fate)} for upload, fate in uploads]

    def tick(self) -> None:
        """Do what the time alone calls for. Mostly that is nothing, and touches no file."""
        if (now := self._clock.now()) is None:
            return
        if self.store.off:
            self._rest = _ANY_TIME
            return
        if self._started is None or now < self._started:
            self._started = now
        ripe = {}
        for task in self._survey.family:
            window, delay = task.calendar.window_at(now), min(_DELAY, task.window_seconds / 2)
            if now >= max(self._started, task.calendar.start_of(window)) + delay:
                ripe[task.name] = window
        if not (ripe.items() <= self._served.items() and self._rest[0] <= now < self._rest[1]):
            self._served = ripe
            self.flush(deadline_after(TIMEOUT), list(ripe))

    def take(self, deadline: float) -> None:
        """Save the values and take what turns are due, without the network."""
        self._look(self._lanes, None, deadline)

    def flush(self, deadline: float, names: Collection[str] | None = None) -> Flushed:
        """Take the due turns, of the tasks named or of all, and then send what waits."""
        problem, held = self._look(self._lanes, names, deadline)
        results = [self._failure(problem)] if problem else []
        for lane in self._lanes:
            if problem in ("opted-out", "closed") or not (lane.waiting or lane.task.name in held):
                continue
            results.append(lane.flush(deadline))
            if lane.task.name in held and not lane.waiting:  # Its way may be clear.
                self._look([lane], names, deadline)
                if lane.waiting:
                    results.append(lane.flush(deadline))
        flushed = Flushed(
            sum(result.sent for result in results),
            sum(result.dropped for result in results),
            sum(lane.waiting for lane in self._lanes),
            next((result.problem for result in reversed(results) if result.problem), None),
            min((result.retry_in for result in results if result.retry_in), default=0),
        )
        if flushed.sent or flushed.problem not in (None, "backing-off", "busy", "closed"):
            self._last_failure = flushed.problem
        now, again = self._looked_at, flushed.waiting or flushed.retry_in
        self._rest = (now, now + flushed.retry_in) if again else _NEVER
        return flushed

    def _look(
        self, lanes: Collection[Delivery], names: Collection[str] | None, deadline: float
    ) -> tuple[str | None, list[str]]:
        """Any problem, and the tasks whose due turn waits for word from the shuffler."""

        def turns(state: State, stored: StoredValues) -> dict[str, str]:
            outcomes = {}
            for lane in lanes:
                name, own = lane.task.name, self._state_of(lane, state)
                may = names is None or name in names
                outcomes[name] = self._turn(lane, own, stored) if may else "early"
                lane.waiting = len(own.waiting())
            self._outcomes |= {name: x for name, x in outcomes.items() if x != "early"}
            return outcomes

        def look() -> tuple[str | None, list[str]]:
            self._looked_at = self._clock.now() or 0  # In here, the app's clock has a deadline.
            self.store.finish_erasing()
            if self.store.off and self.store.is_off():
                return "opted-out", []
            outcomes = self.store.write(turns, patience_until(deadline))
            problems = [_PROBLEMS.get(x, x) for x in outcomes.values() if _is_problem(x)]
            held = [name for name, outcome in outcomes.items() if outcome in _HELD]
            return problems[-1] if problems else None, held

        if self.store.file.closed:
            return "closed", []
        try:
            return self._runner.run(look, deadline)
        except LateError:
            return "deadline", []
        except FileError as error:
            return problem_of(error), []
        except KeyboardInterrupt:
            raise
        except BaseException:  # Such as a SystemExit from the app's clock.
            return "internal", []

    def _why_waiting(self) -> str | None:
        """If an upload failed, in this run or an earlier one."""

        def why(state: State) -> str | None:
            for own in (state.of(lane.task.name) for lane in self._lanes):
                if (rows := own.waiting()) and own.pause(0)[0]:
                    earlier = sent.failure_of(state.db, rows[0], own.failed_at - TIMEOUT)
                    return causes.why_waiting(self._last_failure or earlier)
            return None

        with suppress(FileError):
            return self.store.file.read(why) if self.has_waiting else None
        return None

    def _has_work(self, state: State, stored: StoredValues) -> bool:
        """Whether a flush would have anything to do now. Nothing is sealed to find that out."""
        now, any_work = self._clock.now(), False
        for lane in self._lanes:
            own = self._state_of(lane, state)
            lane.waiting, obstacle = len(own.waiting()), self._obstacle(lane, own, now)[0]
            self._outcomes[lane.task.name] = obstacle
            if now is not None and (lane.waiting or obstacle in _HELD):
                any_work |= not own.pause(now)[1]
            else:
                any_work |= obstacle is None
        return any_work

    def _state_of(self, lane: Delivery, state: State) -> State:
        own = state.of(lane.task.name)
        own.set_anonymous(self._survey.anonymous, self._clock.now)
        return own

    def _obstacle(
        self, lane: Delivery, state: State, now: float | None
    ) -> tuple[str | None, StoredSchedule]:
        """What keeps a turn from being taken, if anything."""
        task, uptime = lane.task, self._clock.uptime()
        schedule = StoredSchedule(state, self._survey, task)
        if now is None:
            return "no_clock", schedule
        if not schedule.is_due(now, uptime):
            return "state_lost" if state.lost(task, now) else "not_due", schedule
        if state.waiting():
            return "behind", schedule
        state.hold(0)  # The schedule makes room for a backlog itself.
        return state.refusal(task, lane.budget, now, uptime), schedule

    def _turn(self, lane: Delivery, state: State, stored: StoredValues) -> str:
        task, now = lane.task, self._clock.now()
        obstacle, schedule = self._obstacle(lane, state, now)
        if obstacle or now is None:
            return obstacle or "no_clock"
        discovery = task is not self._survey
        gathered = stored.values.gather(discovery)
        try:
            with loading("hashlib"):
                from .report.turn import report_of

            report, readable = report_of(task, gathered)
        except LibraryError as error:  # The other lane may need less.
            lane.lacks = error
            return error.problem
        outcome, queued = state.queue(task, report, None, lane.budget, now, self._clock.uptime())
        if queued:
            schedule.taken(now)
            state.label(queued.id, gathered.release, readable)
            stored.end(self.store.runs, discovery)
        return outcome

    def _failure(self, problem: str) -> Flushed:
        if problem == "opted-out":
            for lane in self._lanes:
                lane.waiting = 0
        return Flushed(problem=problem, retry_in=retry_in(problem))


def _is_problem(outcome: str) -> bool:
    return outcome in _PROBLEMS or outcome.startswith("missing-")
