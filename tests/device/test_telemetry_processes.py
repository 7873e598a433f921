"""`Telemetry` in real processes, and against the real services."""

import os
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from apps import DAY, App, daily
from deployments import wait_until

import hushcount as hc

EXAMPLES = Path(__file__).parents[2] / "examples"
OPENING = """
import _thread, multiprocessing, os, signal, sys, threading, time
from hushcount import Telemetry
survey, url, state, now = sys.argv[1:]
def start(token="t"):
    return Telemetry(survey, url, token=token, state=state, clock=lambda: float(now))
"""
# On a busy machine, the saving and sending at a fork or an exit can overrun their usual time.
PATIENT = """
from hushcount.device import background
background.EXIT_SECONDS = background._FORK_PATIENCE = 40
"""
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")


@pytest.fixture
def shuffler():
    """A loopback server that takes every report, with its `url` and the `paths` posted to."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            server.paths.append(self.path)
            self.send_response(202)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.paths = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def app(tmp_path, shuffler):
    app = App(tmp_path)
    app.task.save(tmp_path / "survey.json")

    def run(code, patient=True, opening=OPENING):
        arguments = tmp_path / "survey.json", shuffler.url, app.path, str(app.now)
        script = opening + PATIENT * patient + code
        command = [sys.executable, "-W", "ignore", "-c", script, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    app.run = run
    return app


def test_a_short_process_reports_at_exit_and_its_values_add_up(app, shuffler):
    for _ in range(2):
        app.run("start().add('runs')")
    assert shuffler.paths == [f"/v1/tasks/{app.task.id}/reports"]
    assert app.open().recorded() == {"runs": 2}


def test_an_exit_with_no_new_threads_outlives_no_hung_upload(app):
    code = """
start(token=lambda: time.sleep(600)).add("runs")
def refuse(*_):
    raise RuntimeError("can't create new thread at interpreter shutdown")
_thread.start_new_thread = refuse
"""
    app.run(code, patient=False)
    telemetry = app.open()
    assert (telemetry.recorded(), telemetry.spent().total.reports) == ({"runs": 1}, 1)
    assert telemetry.flush().retry_in > 0
    app.now += 10
    assert (telemetry.flush().sent, telemetry.spent().total.reports) == (1, 1)


@pytest.mark.parametrize(
    "code",
    [
        "atexit.register(goodbye); load(); telemetry = start()",
        "load(); telemetry = start(); atexit.register(goodbye)",
        "atexit.register(lambda: start().add('runs')); load()",
        "atexit.register(lambda: (load(), start().add('runs')))",
        "atexit.register(lambda: (refuse_threads(), load(), start().add('runs')))",
    ],
    ids=["registered first", "registered last", "made in it", "imported in it", "no thread"],
)
def test_what_an_exit_handler_records_is_kept(app, shuffler, code):
    opening = "import atexit, sys" + OPENING.partition("import Telemetry")[2]
    loading = "from hushcount import Telemetry" + PATIENT
    helpers = f"""
def load():
    exec({loading!r}, globals())
def refuse_threads():
    def refuse(*_):
        raise RuntimeError("can't create new thread at interpreter shutdown")
    sys.modules["_thread"].start_new_thread = refuse
def goodbye():
    telemetry.add("runs")
"""
    app.run(helpers + code, patient=False, opening=opening)
    assert (app.open().recorded("runs"), len(shuffler.paths)) == (1, 1)


def test_a_turn_loads_its_libraries_at_exit_with_no_new_thread(app, shuffler):
    printed = app.run("""
telemetry, main = start(), _thread.get_ident()
def watch(event, given):
    if event == "import" and given[0] in ("httpx", "cryptography"):
        print(given[0], _thread.get_ident() == main)
def refuse(*_):
    raise RuntimeError("can't create new thread at interpreter shutdown")
sys.addaudithook(watch)
_thread.start_new_thread = refuse
""")
    assert set(printed.splitlines()) == {"cryptography False", "httpx False"}
    assert len(shuffler.paths) == 1


@forks
def test_an_interrupt_at_exit_prints_nothing_and_loses_nothing(app):
    app.run("""
signal.signal(signal.SIGINT, signal.default_int_handler)
main = _thread.get_ident()
telemetry = start(token=lambda: (signal.pthread_kill(main, signal.SIGINT), time.sleep(600)))
telemetry.add("runs")
""")
    assert app.open().recorded("runs") == 1


@forks
def test_processes_that_close_together_lose_no_add(app):
    app.open().close()
    app.run(
        """
ready, go = os.pipe()
start().close()
for _ in range(40):
    if not os.fork():
        os.close(go)
        with start() as telemetry:
            telemetry.add("runs")
            os.read(ready, 1)
        os._exit(0)
os.close(go)
for _ in range(40):
    os.wait()
""",
        patient=False,
    )
    assert app.open().recorded("runs") == 40


@forks
def test_threads_that_get_other_names_midway_end_quietly(app, shuffler):
    """As when gevent is patched in after a fork, and a running thread becomes a greenlet."""
    app.run("""
telemetry, real = start(), _thread.get_ident
main = real()
if not os.fork():
    _thread.get_ident = threading.get_ident = lambda: real() + (real() != main)
    telemetry.add("runs")
    telemetry.close()
    time.sleep(0.1)
    sys.exit()
os.wait()
""")
    assert (app.open().recorded("runs"), len(shuffler.paths)) == (1, 1)


@forks
def test_forks_neither_lose_nor_double_adds(app):
    app.run("""
telemetry = start()
for _ in range(2):
    telemetry.add("runs", 1)
    if not os.fork():
        telemetry.add("runs", 10)
        sys.exit()
    os.wait()
child = multiprocessing.get_context("fork").Process(target=telemetry.add, args=["runs", 100])
child.start()
child.join()
telemetry.add("runs", 1000)
if os.fork():
    os._exit(0)
telemetry.add("runs", 10000)
""")
    telemetry = app.open()
    assert (telemetry.recorded("runs"), telemetry.spent().total.reports) == (11122, 1)


@forks
def test_one_made_in_a_multiprocessing_child_reports_at_its_exit(app, shuffler):
    app.run(
        "multiprocessing.get_context('fork').Process(target=lambda: start().add('runs')).start()"
    )
    assert (app.open().recorded("runs"), len(shuffler.paths)) == (1, 1)


@forks
def test_signal_handlers_lose_no_add(app):
    calls = app.run("""
telemetry, signals = start(), []
def handle(*_):
    signals.append(telemetry.add("runs"))
signal.signal(signal.SIGALRM, handle)
signal.setitimer(signal.ITIMER_REAL, 0.0005, 0.0005)
for _ in range(50_000):
    telemetry.add("runs")
signal.setitimer(signal.ITIMER_REAL, 0)
print(50_000 + len(signals))
""")
    assert app.open().recorded("runs") == int(calls) > 50_000


def test_the_thread_saves_and_reports_by_itself(tmp_path):
    app = App(tmp_path, daily(window_seconds=1))
    with app.open(background=True) as telemetry:
        telemetry.add("runs")
        wait_until(lambda: app.open().recorded("runs"), 30)
        time.sleep(0.3)
        assert not app.requests
        app.now += 0.5
        wait_until(lambda: app.reports, 30)
    assert len(app.reports) == 1
    wait_until(lambda: not telemetry._background._thread.is_alive(), 30)


def test_the_example_app_runs(tmp_path, shuffler):
    keys = {role: hc.PrivateKey.generate().public for role in ("analyzer", "selector")}
    survey = hc.survey_task(hc.plan_survey(EXAMPLES / "notes_app.toml"), **keys)
    survey.save(tmp_path / "survey.json")
    settings = {"SURVEY": "survey.json", "SHUFFLER": shuffler.url}
    home = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    env = os.environ | home | {f"NOTES_{name}": value for name, value in settings.items()}

    def notes(*words):
        script = PATIENT + "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
        command = [sys.executable, "-c", script, EXAMPLES / "notes_app.py", *words]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True, timeout=60)

    notes("add", "Buy milk")
    assert not shuffler.paths
    assert notes("telemetry", "on").startswith("Telemetry is on.")
    assert notes("search", "milk") == "Buy milk\n"
    assert f"/v1/tasks/{survey.id}/reports" in shuffler.paths
    assert notes("telemetry", "off").startswith("Telemetry is off.")


def test_the_services_count_each_turn_once_and_discover_a_text(make_cluster):
    cluster = make_cluster(
        survey="""
        name = "app"
        clients = 12
        epsilon = 12
        min_batch = 12
        [discovery]
        window = "1d"
        epsilon = 8
        [metrics.error]
        type = "text"
        discover = true
        reset = true
        """
    ).start()
    wiring = {"transport": cluster, "clock": lambda: cluster.now, "background": False}
    apps = [
        hc.Telemetry(
            cluster.survey,
            cluster.url("shuffler"),
            token=cluster.token(client),
            state=cluster.folder / f"client-{client}",
            **wiring,
        )
        for client in range(12)
    ]
    assert cluster.window == DAY
    for _ in range(2):
        for telemetry in apps:
            telemetry.record("error", "disk full")
            assert (telemetry.flush(), telemetry.flush()) == (hc.Flushed(sent=2), hc.Flushed())
        cluster.advance()
    assert cluster.read("/v1/metrics", **{"from": "2023-01-01"})["reports"] == 24
    assert "disk full" in str(cluster.read("/v1/metrics/error"))
