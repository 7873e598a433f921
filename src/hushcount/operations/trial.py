"""A local deployment with a week of made-up traffic, for looking at the dashboard."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from hushcount.bulk.parallel import Progress
from hushcount.device.errors import ServiceError
from hushcount.device.protocol.oprf import OprfKey
from hushcount.device.protocol.task import Task
from hushcount.discovery.planner import discovery_task
from hushcount.frequency.planner import frequency_task, plan
from hushcount.operations import deployment
from hushcount.pipeline.reporting import report
from hushcount.services import ROLES, server
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.roles import open_role
from hushcount.services.service import DAY
from hushcount.services.shuffler.intake import Submission
from hushcount.services.shuffler.oprf_keys import FOLDER, uses_oprf
from hushcount.services.shuffler.service import ShufflerService

DAYS = 7
_SEARCHES = (
    "weather,news,recipes,football,🎄 gifts,train times,translate,maps,café,cinema,天気,"
    "crossword,pharmacy,الطقس,tide tables,knitting,chess openings,sourdough,ferry,bird song"
)


@contextmanager
def trial(
    folder: Path, port: int | None, clients: int, progress: Progress
) -> Iterator[AnalyzerService]:
    """Run the three services in `folder`, on a clock that starts a week ago and catches up."""
    chosen = plan(epsilon=4, clients=clients)
    finding = round(1000 / clients, 3)  # Enough to find what one client in forty sends.
    tasks = deployment.create(
        folder,
        lambda analyzer, selector: (
            frequency_task(chosen, analyzer=analyzer, min_batch=clients // 2),
            discovery_task(
                analyzer=analyzer,
                selector=selector,
                epsilon=finding,
                delta=1e-11,
                protocol=2,
                oprf=True,
            ),
        ),
        port=free_ports() if port is None else port,
        top=15,
    )
    days_ago = DAYS
    with ExitStack() as stack:
        services = {}
        for role in reversed(ROLES):
            app = open_role(folder, role, lambda: time.time() - days_ago * DAY)
            stack.enter_context(server.running(app))
            services[role] = app.service
        shuffler, analyzer = services["shuffler"], services["analyzer"]
        assert isinstance(shuffler, ShufflerService) and isinstance(analyzer, AnalyzerService)
        for day in range(DAYS):
            searches = _searches(day, clients)
            for trusted in tasks:
                # Handing the reports over directly spares the wait for one request each.
                task = shuffler.catalog.current(trusted, shuffler.window)
                key = _open_key(shuffler, task) if uses_oprf(task) else None
                sealed = enumerate(report(task, searches, oprf_key=key, progress=progress))
                shuffler.intake.accept([Submission(task, str(at), each) for at, each in sealed])
            days_ago -= 1
        _wait_for(lambda: analyzer.db.value("SELECT count(*) FROM ledger") >= 2 * DAYS)
        _wait_for(lambda: analyzer.db.value("SELECT count(*) FROM trackers") >= DAYS)
        yield analyzer


def free_ports(first: int = deployment.DEFAULT_PORT) -> int:
    """The first of three loopback ports in a row that nothing is bound to."""
    for port in range(first, min(first + 300, 65_533), 3):
        try:
            with ExitStack() as stack:
                for each in range(port, port + 3):
                    stack.enter_context(socket.create_server(("127.0.0.1", each)))
        except OSError:
            continue
        return port
    raise ServiceError("found no three free ports in a row; name the first with --port")


def _open_key(shuffler: ShufflerService, task: Task) -> OprfKey:
    public = shuffler.oprf_keys.public(task, shuffler.window)
    return OprfKey.load(shuffler.config.data / FOLDER / public)


def _searches(day: int, clients: int) -> dict[str, int]:
    weights = {term: 1 / rank for rank, term in enumerate(_SEARCHES.split(","), 1)}
    weights["🎄 gifts"] = 0.06 * 1.55**day
    weights["football"] = 0.5 if day < DAYS - 1 else 0.15
    weights["solar eclipse"] = 0.4 if day == DAYS - 1 else 0
    shares = np.array(list(weights.values())) / sum(weights.values())
    return dict(
        zip(weights, np.random.default_rng().multinomial(clients, shares).tolist(), strict=True)
    )


def _wait_for(done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 600
    while not done():
        if time.monotonic() > deadline:
            raise ServiceError(
                "the trial's traffic was not counted in time; the log above says why"
            )
        time.sleep(0.1)
