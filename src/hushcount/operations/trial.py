"""A local deployment with a month of an invented app's life, for looking at the dashboard."""

import datetime
import logging
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import tomlkit

from hushcount.bulk.parallel import Progress
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import ServiceError
from hushcount.device.protocol.oprf import OprfKey
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.files.sealed import Reports
from hushcount.lab.app import example
from hushcount.lab.app.log import read_log
from hushcount.lab.app.replay import Replay, Turns, Upload, replay
from hushcount.lab.app.servers import batches_of
from hushcount.lab.survey.example import METRICS
from hushcount.operations import init
from hushcount.pipeline.reporting import draw_items, report, seal_drawn
from hushcount.services import ROLES
from hushcount.services.analyzer.core.steady_time import note_time
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.service import DAY, log
from hushcount.services.http import server
from hushcount.services.roles import open_role
from hushcount.services.shuffler.intake.reports import Submission
from hushcount.services.shuffler.service import ShufflerService
from hushcount.survey.plan.planner import survey_task
from hushcount.survey.spec.metrics_file import MetricsFile

DAYS = 30
BUDGET = 30
"""The central ε of 30 days. A tighter one would need a crowd that no release here has."""
_WEEK = 7
_DISCOVERY_DAYS = range(_WEEK - 1, DAYS, _WEEK)
"""A week's reports for discovery are sent together, on its last day."""


@contextmanager
def trial(
    folder: Path, port: int | None, clients: int, progress: Progress
) -> Iterator[AnalyzerService]:
    """Run the three services in `folder`, on a clock that starts a month ago and catches up.

    About `clients` people use the app on a day. `progress` counts the days.
    """
    start = (time.time() // DAY - DAYS) * DAY
    text = metrics_file(clients, datetime.datetime.fromtimestamp(start, datetime.UTC).date())
    file = MetricsFile.from_toml(text)
    task = init.create(
        folder,
        lambda analyzer, selector: survey_task(file, analyzer=analyzer, selector=selector),
        port=free_ports() if port is None else port,
    )
    (folder / "metrics.toml").write_text(text, "utf-8")
    day = 0

    def clock() -> float:
        return start + (day + 0.5) * DAY if day < DAYS else time.time()

    with ExitStack() as stack:
        log.addFilter(_is_not_of_the_clock)
        stack.callback(log.removeFilter, _is_not_of_the_clock)
        services = {}
        for role in reversed(ROLES):
            app = open_role(folder, role, clock)
            stack.enter_context(server.running(app))
            services[role] = app.service
        shuffler, analyzer = services["shuffler"], services["analyzer"]
        assert isinstance(shuffler, ShufflerService) and isinstance(analyzer, AnalyzerService)
        played = replay(task, read_log(task.metrics, example.log(clients, start, DAYS)), bytes(32))
        while day < DAYS:
            _answer(shuffler, task, played, clock())
            if task.discovery and day in _DISCOVERY_DAYS:
                _discover(shuffler, task.discovery, played.discovery, clock())
            day += 1
            progress(1)
        first = task.calendar.window_at(start)
        batches = len(batches_of(task, played, first, first + DAYS - 1)) + len(_DISCOVERY_DAYS)
        done = "SELECT count(*) FROM inbox WHERE state = 'done'"
        _wait_for(lambda: analyzer.db.value(done) >= batches)
        _wait_for(lambda: analyzer.db.value("SELECT count(*) FROM ledger") >= batches)
        yield analyzer


def _is_not_of_the_clock(record: logging.LogRecord) -> bool:
    """The analyzer warns of a clock that leaps, as this one is meant to."""
    return record.funcName != note_time.__name__


def metrics_file(clients: int, start: datetime.date) -> str:
    """The example's file, for this many clients, with a budget and a weekly discovery."""
    document = tomlkit.parse(METRICS.read_text("utf-8"))
    document.update(clients=clients, start=start)
    document["budget"] = {"central_epsilon": BUDGET, "period": f"{DAYS}d"}
    # Enough to find what one client in twenty sends.
    document["discovery"] = {"window": f"{_WEEK}d", "epsilon": round(400 / clients, 4)}
    return tomlkit.dumps(document)


def _answer(shuffler: ShufflerService, task: SurveyTask, played: Replay, now: float) -> None:
    turns = played.answers.by_window[task.calendar.window_at(now)]
    reports = report(task, [played.answers.clients.take(turns)])
    _hand_over(shuffler, task, reports, [played.uploads[turn] for turn in turns])


def _discover(shuffler: ShufflerService, task: DiscoveryTask, turns: Turns, now: float) -> None:
    clients = turns.clients.take(turns.by_window[task.calendar.window_at(now)])
    drawn = draw_items(task, [clients], RandomStream())
    _hand_over(shuffler, task, seal_drawn(task, drawn, _open_key(shuffler, task), None, None))


def _hand_over(
    shuffler: ShufflerService, task: Task, reports: Reports, uploads: Sequence[Upload] = ()
) -> None:
    """Straight to the shuffler's intake, which spares the wait for one request each."""
    beside = ((upload.release, upload.check_in) for upload in uploads)
    submissions = [
        Submission(task, str(at), each, *next(beside, (None, None)))
        for at, each in enumerate(reports)
    ]
    if refusal := next(filter(None, shuffler.intake.accept(submissions)), None):
        raise ServiceError(f"the trial's shuffler refused a report: {refusal}")


def free_ports(first: int = init.DEFAULT_PORT) -> int:
    """The first of three loopback ports in a row that nothing is bound to."""
    for port in range(first, min(first + 300, init.LAST_PORT), 3):
        try:
            with ExitStack() as stack:
                for each in range(port, port + 3):
                    stack.enter_context(socket.create_server(("127.0.0.1", each)))
        except OSError:
            continue
        return port
    raise ServiceError("found no three free ports in a row; name the first with --port")


def _open_key(shuffler: ShufflerService, task: Task) -> OprfKey:
    public = shuffler.oprf_keys.public(task)
    key = shuffler.store.keys.load(public)
    assert key
    return key


def _wait_for(done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 600
    while not done():
        if time.monotonic() > deadline:
            raise ServiceError(
                "the trial's traffic was not counted in time; the log above says why"
            )
        time.sleep(0.02)
