"""All of an app's metrics behind one object, which takes its turns and uploads by itself."""

import difflib
import math
import numbers
import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, Self

import httpx

from .background import Background
from .clock import Clock
from .errors import FileError, ItemError, ParameterError, TaskError
from .fileio import PathLike
from .http.transport import connect
from .protocol import items
from .protocol.metrics import Event, Happened, Metric
from .protocol.releases import DEV, release_of
from .protocol.survey import SurveyTask
from .protocol.task import Task
from .record import changes
from .record.timer import Timer
from .report.client import allowed
from .scheduler import Scheduler
from .state import schedules
from .state.file import BusyError, OptedOutError, StateFile
from .state.schedules import Spending, Spent
from .state.store import Store
from .upload.deadlines import TIMEOUT, Runner, deadline_after
from .upload.delivery import Flushed, checked_budget
from .upload.surveys import SurveyDelivery
from .upload.uploader import Uploader


class Telemetry:
    """Records a survey's metrics, and reports on the survey's schedule whatever they are.

    `survey` is the task that ships with the app, or its path. `release` is the app's version, which
    is public. `strict` makes a slip raise, for tests. Without `background`, nothing happens but in
    `flush` and `close`. `total_epsilon` is a lifetime cap, which the schedule makes optional. The
    other arguments are as in `Reporter`.
    """

    def __init__(
        self,
        survey: SurveyTask | PathLike,
        url: str,
        *,
        token: str | Callable[[], str] | None = None,
        state: PathLike,
        strict: bool = False,
        background: bool = True,
        total_epsilon: float = math.inf,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        ca_file: PathLike | None = None,
        transport: httpx.BaseTransport | None = None,
        clock: Callable[[], float] = time.time,
        allow_plain_http: bool = False,
        release: object = None,
    ) -> None:
        self._survey = survey = _survey_within(survey, max_epsilon, max_delta)
        self._strict, self._metrics = strict, survey.by_name
        self._release = _public(release, strict)
        self._slips = dict.fromkeys(["", *self._metrics], 0)
        self._spent = Spent(Spending(), Spending(), survey.period_seconds)
        self._clock, runner, budget = Clock(clock), Runner(), checked_budget(total_epsilon)
        link = connect(url, ca_file, transport, allow_plain_http=allow_plain_http)
        # An app's own transport might keep a connection, and so link two uploads.
        apart = {"Connection": "close"} if survey.anonymous and transport else {}
        uploader = Uploader(link, token, runner, survey.anonymous, apart)
        shared = uploader, runner, self._clock, budget
        self._file = StateFile(state, survey.name, self._clock)
        files = [self._file, *(StateFile(state, x.name, self._clock) for x in survey.family[1:])]
        lanes = [
            SurveyDelivery(task, file, *shared, survey=survey, release=self._release)
            for task, file in zip(survey.family, files, strict=True)
        ]
        self._store = Store(survey, self._file, self._release)
        try:  # The span learns of this run before it has any value.
            self._store.write(self._file, lambda state, values: None)
        except (BusyError, OptedOutError):  # Any other failure is the app's to mend.
            self._store.is_off()
        self._scheduler = Scheduler(survey, self._store, lanes, self._clock)
        self._background = Background(self._store, self._scheduler, lanes, background)

    @property
    def survey(self) -> SurveyTask:
        """The task that reports are made for."""
        return self._survey

    @property
    def release(self) -> str | None:
        """The app's version as it leaves the device."""
        return self._release

    @property
    def opted_out(self) -> bool:
        """Whether any client on the state file has opted out."""
        return self._store.is_off()

    @property
    def slips(self) -> dict[str, int]:
        """How many calls were ignored as mistakes, by metric. Unknown names count under ""."""
        return {name: count for name, count in self._slips.items() if count}

    def record(self, name: str, value: object) -> None:
        """Set a metric, or unset it with None. It does no I/O, and raises only if strict."""
        self._change(changes.setting, name, value)

    def add(self, name: str, value: object = 1) -> None:
        """Add an amount to a number, or one or more members to a set. Otherwise as `record`."""
        self._change(changes.adding, name, value)

    def event(self, name: str, kind: object = None, amount: object = None) -> None:
        """Count one event, perhaps with its kind and amount. Otherwise as `record`."""
        self._change(changes.happening, name, kind, amount)

    def timer(self, name: str, kind: object = None) -> AbstractContextManager[None]:
        """Count one event as a `with` block ends, even by an exception, with the time that it took.

        That is in the metric's `unit` if it is one of time, and otherwise in milliseconds. A slip
        is found here, before the block, so that nothing can take the place of the app's exception.
        """
        metric = self._metric(name)
        change = metric and self._read(changes.happening, metric, kind)
        if not (isinstance(metric, Event) and change and isinstance(change.value, Happened)):
            return nullcontext()
        happened = change.value

        def done(took: float) -> None:
            self._put(metric, change._replace(value=happened._replace(amount=took)))

        return Timer(metric.unit, done)

    def recorded(self, name: str | None = None) -> Any:
        """For the app's tests: a metric's latest value or None, or a dict of all that are set."""
        values = self._store.recorded(self._strict)
        if name is None:
            return values
        metric = self._metric(name)
        return values.get(metric.name) if metric else None

    def spent(self) -> Spent:
        """If the file cannot be read, what it last said."""
        now = self._clock.now() or 0
        with suppress(FileError):
            self._spent = self._file.read(lambda state: schedules.spent(state, self._survey, now))
        return self._spent

    def flush(self, *, timeout: float = TIMEOUT) -> Flushed:
        """Save the values, take any turn that is due, and send, within `timeout` seconds.

        It never raises. What is left when the time is up stays in the outbox.
        """
        return self._scheduler.flush(deadline_after(timeout))

    def opt_out(self) -> None:
        """Stop every client on the state file until `opt_in`, and erase the values and outbox."""
        self._on_disk(self._store.opt_out)

    def opt_in(self) -> None:
        """Record and report again. If the file cannot be written, `opted_out` stays true."""
        self._on_disk(self._store.opt_in)

    def close(self) -> None:
        """Flush for at most two seconds, and stop. The app's exit does this by itself."""
        self._background.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _change(self, read: Callable[..., changes.Change], name: str, *given: object) -> None:
        if (metric := self._metric(name)) and (change := self._read(read, metric, *given)):
            self._put(metric, change)

    def _read(
        self, read: Callable[..., changes.Change], metric: Metric, *given: object
    ) -> changes.Change | None:
        try:
            return read(metric, *given)
        except Exception as error:  # Reading a value can run the app's own code.
            reason = str(error) if type(error) is ItemError else "the value could not be read"
        self._slips[metric.name] += 1
        if self._strict:  # Out here, it chains no error that may hold the value.
            raise ItemError(f"metric {metric.name}: {reason}")
        return None

    def _put(self, metric: Metric, change: changes.Change) -> None:
        if not (self._store.off or self._background.closing):
            self._store.pending.put(metric.name, change)

    def _metric(self, name: object) -> Metric | None:
        if type(name) is str and (metric := self._metrics.get(name)):
            return metric
        text = ""
        with suppress(Exception):
            text = items.normalize(name[:400] if isinstance(name := items.plain(name), str) else "")
        if metric := self._metrics.get(text):
            return metric
        self._slips[""] += 1
        if self._strict:  # The name is left out, since it may be a value in the wrong place.
            near = difflib.get_close_matches(text, self._metrics, 1)
            fix = f"did you mean {near[0]}?" if near else "add it to the metrics file"
            raise ParameterError(f"the survey has no metric of this name; {fix}")
        return None

    def _on_disk(self, work: Callable[[], None]) -> None:
        try:
            work()
        except FileError:
            if self._strict:
                raise


def _public(version: object, strict: bool) -> str | None:
    """What is no version is "dev". So is a float, since 1.10 and 1.1 are the same one."""
    if version is None:
        return None
    version = items.plain(version)
    if isinstance(version, numbers.Real) and not isinstance(version, numbers.Integral):
        if strict:
            raise ParameterError('release must be text such as "1.10", which a float reads as 1.1')
        return DEV
    try:
        parts = version if isinstance(version, tuple) else [version]
        return release_of(".".join(map(str, parts)))
    except Exception:  # Spelling it can run the app's own code.
        return DEV


def _survey_within(given: Any, max_epsilon: float | None, max_delta: float | None) -> SurveyTask:
    if isinstance(given, str | os.PathLike):
        given = Task.load(os.path.expanduser(given))
    survey = allowed(given, max_epsilon, max_delta)
    if not isinstance(survey, SurveyTask):
        raise TaskError(f"Telemetry takes a survey; for a {survey.kind} task, use Reporter")
    if survey.discovery:
        allowed(survey.discovery, max_epsilon, max_delta)
    return survey
