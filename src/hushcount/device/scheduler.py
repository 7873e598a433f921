"""Taking the turns of a survey and of its discovery, and getting their reports out."""

import math
from collections.abc import Sequence
from functools import partial

from .clock import Clock
from .errors import FileError
from .protocol.survey import SurveyTask
from .report.turn import report_of
from .state.schedules import StoredSchedule
from .state.series import State
from .state.store import Store
from .state.values import StoredValues
from .upload.deadlines import TIMEOUT, LateError, Runner, deadline_after, patience_until
from .upload.delivery import Delivery, Flushed, problem_of, retry_in

_DELAY = 60
"""Seconds that the app has to record its values, after it starts or a window begins."""
_ANY_TIME = math.inf, math.inf
_NEVER = -math.inf, math.inf


class Scheduler:
    """`lanes` has the survey's delivery, and then discovery's if there is one."""

    def __init__(
        self, survey: SurveyTask, store: Store, lanes: Sequence[Delivery], clock: Clock
    ) -> None:
        self._survey, self._store, self._lanes, self._clock = survey, store, lanes, clock
        self._runner = Runner()  # Its own, so that uploads that hang cannot keep values unsaved.
        self._started = clock.now()
        self._looked_at = 0.0
        self._served: dict[str, int] = {}
        """For each task, the window in which the background last looked for a turn."""
        self._rest: tuple[float, float] = _ANY_TIME
        """The times between which there is nothing to try again."""

    def tick(self) -> None:
        """Do what the time alone calls for. Mostly that is nothing, and touches no file."""
        if (now := self._clock.now()) is None:
            return
        if self._store.off:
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

    def flush(self, deadline: float, names: Sequence[str] | None = None) -> Flushed:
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
        now, again = self._looked_at, flushed.waiting or flushed.retry_in
        self._rest = (now, now + flushed.retry_in) if again else _NEVER
        return flushed

    def _look(
        self, lanes: Sequence[Delivery], names: Sequence[str] | None, deadline: float
    ) -> tuple[str | None, list[str]]:
        """Any problem, and the tasks whose due turn waits for word from the shuffler."""
        held: list[str] = []

        def each() -> str | None:
            self._looked_at = self._clock.now() or 0  # In here, the app's clock has a deadline.
            self._store.finish_erasing()
            if self._store.off and self._store.is_off():
                return "opted-out"
            problem = None
            for lane in lanes:
                work = partial(self._turn, lane, names is None or lane.task.name in names)
                patience = patience_until(deadline)
                outcome, lane.waiting = self._store.write(lane.file, work, patience)
                if outcome in ("behind", "collection_stopped"):
                    held.append(lane.task.name)
                problem = {"no_clock": "clock", "state_lost": "state-lost"}.get(outcome, problem)
            return problem

        if lanes[0].file.closed:
            return "closed", held
        try:
            return self._runner.run(each, deadline), held
        except LateError:
            return "deadline", []
        except FileError as error:
            return problem_of(error), held
        except KeyboardInterrupt:
            raise
        except BaseException:  # Such as a SystemExit from the app's clock.
            return "internal", held

    def _turn(
        self, lane: Delivery, may: bool, state: State, stored: StoredValues
    ) -> tuple[str, int]:
        """What came of it, and how many reports wait."""
        outcome = self._try_turn(lane, state, stored) if may else "early"
        return outcome, len(state.waiting())

    def _try_turn(self, lane: Delivery, state: State, stored: StoredValues) -> str:
        task, now, uptime = lane.task, self._clock.now(), self._clock.uptime()
        if now is None:
            return "no_clock"
        schedule = StoredSchedule(state, self._survey, task)
        if not schedule.is_due(now, uptime):
            return "state_lost" if state.lost(task, now) else "not_due"
        if state.waiting():
            return "behind"
        discovery = task is not self._survey
        gathered = stored.values.gather(discovery)
        report, readable = report_of(task, gathered)
        state.hold(0)  # The schedule makes room for a backlog itself.
        outcome, queued = state.queue(task, report, None, lane.budget, now, uptime)
        if queued:
            schedule.taken(now)
            state.label(queued.id, gathered.release, readable)
            stored.end(self._store.runs, discovery)
        return outcome

    def _failure(self, problem: str) -> Flushed:
        if problem == "opted-out":
            for lane in self._lanes:
                lane.waiting = 0
        return Flushed(problem=problem, retry_in=retry_in(problem))
