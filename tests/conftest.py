import importlib.util
import json
import logging
import os
import random
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest
from deployments import Cluster, Live
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from postgres import Postgres

from hushcount.cli.main import main

settings.register_profile(
    "quick",
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever of our modules a worker has imported so far.
# That makes its examples differ between runs, and no setting turns it off.
providers._get_local_constants = lambda: providers._local_constants
if not importlib.util.find_spec("sniffio"):  # Or httpx searches the disk for it at every request.
    sys.modules["sniffio"] = None
# Hundreds of Pythons start, and without cached bytecode each would compile NumPy and SciPy anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Every core has a worker already, and each new Python would start threads that spin for a while.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Either would turn off the clients under test, here and in every child process.
os.environ.pop("DO_NOT_TRACK", None)
if os.environ.pop("CI", None):
    os.environ["HUSHCOUNT_TESTS_IN_CI"] = "1"
# Spark's jobs are tiny here, so a JVM's start is most of their time.
os.environ.setdefault(
    "JAVA_TOOL_OPTIONS",
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC -XX:MetaspaceSize=256m"
    " -XX:-UsePerfData -XX:-PrintWarnings -XX:+UnlockDiagnosticVMOptions"
    " -XX:-BytecodeVerificationRemote -Djava.net.preferIPv4Stack=true",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "single_tasks: its deployments run these, and no survey")


@pytest.fixture(scope="session", autouse=True)
def spare_data_folder(tmp_path_factory):
    """A client with no `state` keeps its file here, and never in the real home folder."""
    folder = str(tmp_path_factory.mktemp("user-data"))
    with pytest.MonkeyPatch.context() as patch:
        for name in "XDG_STATE_HOME", "LOCALAPPDATA":
            patch.setenv(name, folder)
        if sys.platform == "darwin":  # Its folder for apps' data is always under the home.
            patch.setenv("HOME", folder)
        yield


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        assert self.status == 2
        assert self.out == ""
        assert self.err.count("\n") == 1, self.err
        for word in words:
            assert word in self.err


@contextmanager
def _logging_restored():
    """`serve` sets up logging for its process, on a stream that is closed when the test ends."""
    loggers = map(logging.getLogger, ("hushcount", "uvicorn.error", "asyncio"))
    before = [(logger, logger.level, logger.handlers[:]) for logger in loggers]
    try:
        yield
    finally:
        for logger, level, handlers in before:
            logger.setLevel(level)
            logger.handlers = handlers


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["hushcount", *line.split(), *map(str, more)])
        try:
            with _logging_restored():
                main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def seeded(monkeypatch):
    """The clients' coins are the same in every run."""
    coins = random.Random(0)
    for source in "os.urandom", "secrets.token_bytes":
        monkeypatch.setattr(source, coins.randbytes)
    return coins


@pytest.fixture(scope="session")
def postgres():
    """A server that tests share, so none may stop it."""
    with Postgres.running(fsync="off", full_page_writes="off", autovacuum="off") as server:
        yield server


@pytest.fixture
def make_postgres():
    """Starts a server for this test alone, with the settings given."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Postgres.running(**settings))


@pytest.fixture
def new_database(request):
    """Gives each deployment's `database`: None, unless the test is marked `on_postgres`."""
    if getattr(request, "param", "sqlite") == "sqlite":
        return lambda: None
    return request.getfixturevalue("postgres").url


def _maker(kind, request, tmp_path, new_database):
    made, single = [], bool(request.node.get_closest_marker("single_tasks"))

    def make(**settings):
        settings = {"database": new_database(), "single_tasks": single} | settings
        made.append(kind(tmp_path / f"deployment-{len(made)}", **settings))
        return made[-1]

    yield make
    for each in made:
        each.shut_down()


@pytest.fixture
def make_cluster(request, tmp_path, new_database):
    yield from _maker(Cluster, request, tmp_path, new_database)


@pytest.fixture
def make_live(request, tmp_path, new_database):
    yield from _maker(Live, request, tmp_path, new_database)


@pytest.fixture
def cluster(make_cluster):
    return make_cluster().start()
