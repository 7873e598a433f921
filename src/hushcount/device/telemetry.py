"""All of an app's metrics behind one object, which takes its turns and uploads by itself."""

import math
import numbers
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, Literal, Self

from .background import Background
from .clock import Clock
from .consent import DECLINED, UNDECIDED, UNSAVED, barred, plainly_off, quiet_because
from .deadlines import TIMEOUT, deadline_after
from .errors import FileError, ItemError, NotATaskError, ParameterError, TaskError
from .fileio import PathLike
from .http.transport import connect
from .lazy import loading
from .place import OPTED_OUT, Place
from .protocol import items
from .protocol.metrics import Event, Happened, Metric
from .protocol.releases import DEV, release_of
from .protocol.survey import SurveyTask
from .protocol.task import task_from
from .record import changes
from .record.timer import Timer
from .report.allowance import checked_budget
from .report.limits import allowed
from .results import Flushed, Spending, Spent

if TYPE_CHECKING:
    import httpx

    from .protocol.task import TaskSource
    from .scheduler import Scheduler

_SLIPS = "Telemetry has ignored some calls as mistakes, for {}; strict=True raises with the cause."


class Telemetry:
    """Records a survey's metrics, and reports on the survey's schedule whatever they are.

    `survey` is the task that ships with the app, or its file or contents. `state` defaults to a
    file in the platform's folder for the survey's name. `release` is the app's version, which is
    public. `strict` makes a slip or a broken disk raise, for tests. Without `background`, nothing
    happens but in `flush` and `close`. `total_epsilon` is a lifetime cap, which the schedule makes
    optional. The other arguments are as in `Reporter`.

    The survey may be a path, a resource from `importlib.resources`, bytes, JSON text or a dict. The
    release may be text, a tuple of numbers, or an object that prints as a version.

    If the state file is locked, the constructor and `close` wait about half a second for it, or
    the constructor 3 seconds if only the file can say whether the user has agreed. `opt_out`,
    `opt_in` and `recorded` wait 3 seconds, perhaps after as long for the client's own write.
    `spent`, `sent` and the properties wait half a second, and then give what was last read. Values
    that cannot be written wait in memory, or at an exit in a folder beside the locked file.
    """

    def __init__(
        self,
        survey: "TaskSource",
        url: str,
        *,
        token: str | Callable[[], str] | None = None,
        state: PathLike | None = None,
        strict: bool = False,
        background: bool = True,
        total_epsilon: float = math.inf,
        max_epsilon: float | None = None,
        max_delta: float | None = None,
        ca_file: PathLike | None = None,
        transport: "httpx.BaseTransport | None" = None,
        clock: Callable[[], float] = time.time,
        allow_plain_http: bool = False,
        release: object = None,
    ) -> None:
        self._survey = survey = _survey_within(survey, max_epsilon, max_delta)
        self._strict, self._metrics = strict, survey.by_name
        self._release = _public(release, strict)
        self._slips = dict.fromkeys(["", *self._metrics], 0)
        self._unknown = ""  # The last such name. It is never shown, since it may be a value.
        self._spent = Spent(Spending(), Spending(), survey.period_seconds)
        budget, timepiece, public = checked_budget(total_epsilon), Clock(clock), self._release
        link = connect(url, ca_file, transport, allow_plain_http=allow_plain_http)
        place, bar = Place(state, survey.name), barred(automatic=background and not strict)
        # An app's own transport might keep a connection, and so link two uploads.
        headers = {"Connection": "close"} if survey.anonymous and transport else {}

        def assemble() -> "Scheduler":
            with loading("sqlite3"):
                from .scheduler import Scheduler

            return Scheduler(
                *(survey, place, link, timepiece),
                token=token,
                headers=headers,
                release=public,
                budget=budget,
                barred=bar,
            )

        def dormant() -> str | None:
            return bar or plainly_off(place, survey)

        threaded = background and not bar
        self._place = place
        self._background = Background(self, assemble, dormant, threaded, survey.window_seconds)
        self._background.start(strict)

    @property
    def survey(self) -> SurveyTask:
        """The task that reports are made for."""
        return self._survey

    @property
    def release(self) -> str | None:
        """The app's version as it leaves the device."""
        return self._release

    @property
    def consent(self) -> Literal["undecided", "on", "off"]:
        """Whether the client reports. If it is "undecided", ask the user."""
        reason = self._off()
        return "undecided" if reason == UNDECIDED else "off" if reason else "on"

    @property
    def opted_out(self) -> bool:
        """Whether any client on the state file has opted out, whatever the environment says."""
        reason = self._off()
        if reason in (None, UNDECIDED, DECLINED):
            return reason == DECLINED
        scheduler = self._background.wake(even_if_off=True)
        return bool(scheduler and scheduler.store.opted_out)

    @property
    def problem(self) -> str | None:
        """None, or one sentence on why the client is quiet, or is ignoring some of its calls."""
        reason, background = self._off(), self._background
        if background.scheduler:
            found = background.scheduler.problem
        else:
            found = quiet_because(background.failure) if background.failure else None
        if reason == DECLINED and found and not self._place.has(OPTED_OUT):
            return UNSAVED
        if reason not in (None, UNDECIDED):
            return reason
        # A choice to opt in that could not be stored is worth more than that there is none.
        return found or reason or self._mistakes()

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

        That is in the metric's `unit` if it is one of time, and otherwise in milliseconds. The
        units of time are ns, us, µs, ms, s, min, h and d, and their names spelled out. A slip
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
        """For the app's tests: a metric's latest value or None, or a dict of all that are set.

        An event is given as its `count`, `kind` and `amount`.
        """
        scheduler = self._background.wake()
        values = scheduler.store.recorded(self._strict) if scheduler else {}
        if name is None:
            return values
        metric = self._metric(name)
        return values.get(metric.name) if metric else None

    def spent(self) -> Spent:
        """If the file cannot be read, what it last said."""
        with suppress(FileError):
            if scheduler := self._background.wake(even_if_off=True):
                self._spent = scheduler.spent()
        return self._spent

    def sent(self) -> list[dict[str, Any]]:
        """The last 30 uploads as the servers can read them, oldest first.

        A report is listed once, from when it may have left the device. Each is a dict for JSON:

        summary            One dated sentence for the user, which says if it was not accepted.
        time, kind         The Unix time of its last attempt, and "answer" or "discovery".
        release, check_in  The two headers that went beside an answer, or None.
        question, answer   For an answer, the metrics that were asked, and its randomized cells in
                           words, which need not include the true one. A text shows as its hashes.
        metric, text       For discovery, the metric and the exact text. Both are None in a blank.
        """
        with self._on_disk():
            if scheduler := self._background.wake(even_if_off=True):
                return scheduler.sent()
        return []

    def flush(self, *, timeout: float = TIMEOUT) -> Flushed:
        """Save the values, take any turn that is due, and send, within `timeout` seconds.

        It never raises. What is left when the time is up stays in the outbox.
        """
        deadline = deadline_after(timeout)
        if scheduler := self._background.wake():
            return scheduler.flush(deadline)
        return Flushed(problem="opted-out" if self._background.dormant() else "storage")

    def opt_out(self) -> None:
        """Stop every client on the state file until `opt_in`, and erase the values and uploads."""
        with self._on_disk():
            if scheduler := self._background.wake(even_if_off=True):
                scheduler.store.opt_out()
            else:  # The next run that can open the file does the erasing.
                self._place.note_opted_out()

    def opt_in(self) -> None:
        """Record and report from now on. If the file cannot be written, `consent` is unchanged."""
        with self._on_disk():
            if scheduler := self._background.wake(even_if_off=True):
                scheduler.store.opt_in()

    def close(self) -> None:
        """Save, flush for at most two seconds a window, and stop. An exit does this by itself."""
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
        scheduler = self._background.scheduler
        if scheduler and not (scheduler.store.off or self._background.closing):
            scheduler.store.pending.put(metric.name, change)

    def _metric(self, name: object) -> Metric | None:
        if type(name) is str and (metric := self._metrics.get(name)):
            return metric
        text = ""
        with suppress(Exception):
            text = items.normalize(name[:400] if isinstance(name := items.plain(name), str) else "")
        if metric := self._metrics.get(text):
            return metric
        self._unknown = text
        self._slips[""] += 1
        if self._strict:  # The name is left out, since it may be a value in the wrong place.
            near = self._nearest(text)
            fix = f"did you mean {near}?" if near else "add it to the metrics file"
            raise ParameterError(f"the survey has no metric of this name; {fix}")
        return None

    def _nearest(self, name: str) -> str | None:
        import difflib

        return next(iter(difflib.get_close_matches(name, self._metrics, 1)), None)

    def _mistakes(self) -> str | None:
        slips = self.slips
        named = [f"the metric {name}" for name in slips if name]
        if "" in slips:
            near = self._nearest(self._unknown)
            named.append("a name that is no metric" + (f" (did you mean {near}?)" if near else ""))
        return _SLIPS.format(" and ".join(named)) if named else None

    def _off(self) -> str | None:
        scheduler = self._background.wake()
        if scheduler:
            return scheduler.store.is_off()
        return self._background.dormant() or (DECLINED if self._place.has(OPTED_OUT) else None)

    def _on_disk(self) -> AbstractContextManager[None]:
        return nullcontext() if self._strict else suppress(FileError)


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
    try:
        task = task_from(given)
    except NotATaskError as error:
        fix = "ship the deployment's app/survey.json, which is made from the metrics file"
        raise TaskError(f"{str(error).rpartition('; ')[0]}; {fix}") from None
    except FileError as error:
        if not isinstance(error.__cause__, FileNotFoundError | KeyError):
            raise
        fix = "ship the deployment's app/survey.json with the app, and list it as package data"
        cause = str(error).removesuffix("; ship it with the app")
        raise FileError(f"{cause}; {fix}") from error.__cause__
    survey = allowed(task, max_epsilon, max_delta)
    if not isinstance(survey, SurveyTask):
        raise TaskError(f"Telemetry takes a survey; for a {survey.kind} task, use Reporter")
    if survey.discovery:
        allowed(survey.discovery, max_epsilon, max_delta)
    return survey
