"""However a command or its workers are stopped, it says one line and leaves nothing behind."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

import psutil
import pytest
from deployments import wait_until
from support import frequency_task

REPORT = "report task.json data.csv --weights n --workers 2 -o out"
# As on a system where every file has a name.
NAMED = "import os; vars(os).pop('O_TMPFILE', 0); from hushcount.cli.main import main; main()"
HALF_SENT = """
import gc, os
from concurrent.futures import BrokenExecutor
from loky.backend.queues import SimpleQueue
from hushcount.bulk.parallel import run_jobs

def die(_):
    [results] = [x for x in gc.get_objects() if type(x) is SimpleQueue]
    os.write(results._writer.fileno(), (1000).to_bytes(4) + b"the start")
    os.kill(os.getpid(), 9)

try:
    list(run_jobs(die, [0], 1))
except BrokenExecutor:
    print(list(run_jobs(abs, [-1], 1)))
"""


@pytest.fixture
def start(tmp_path):
    """Gives a long command and its two workers, as soon as they exist."""
    frequency_task().save(tmp_path / "task.json")
    (tmp_path / "data.csv").write_text("item,n\nx,50000000\n")
    (tmp_path / "out").write_text("the old file")
    started = []

    def run(*program, ignoring=()):
        def dispositions():  # A shell's background job would pass on an ignored SIGINT.
            for number in SIGINT, SIGTERM, SIGHUP:
                signal.signal(number, signal.SIG_IGN if number in ignoring else signal.SIG_DFL)

        process = psutil.Popen(
            [sys.executable, *program, *REPORT.split()],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path)},
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=dispositions,
        )
        started.append(process)

        def workers():
            assert process.poll() is None, process.stderr.read()
            found = [x for x in process.children() if "LokyProcess" in str(x.cmdline())]
            return len(found) == 2 and found

        return process, wait_until(workers)

    yield run
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert sorted(os.listdir(tmp_path)) == ["data.csv", "out", "task.json"]
    assert (tmp_path / "out").read_text() == "the old file"


def ending(process):
    errors = process.communicate(timeout=60)[1]  # Workers hold the pipe until they end.
    return process.returncode, errors


def wait_for_results(process):
    before = process.io_counters().write_chars
    wait_until(lambda: process.io_counters().write_chars > before + 300_000)


@pytest.mark.parametrize(
    ("number", "cause"), [(SIGINT, "Ctrl-C"), (SIGTERM, "SIGTERM"), (SIGHUP, "SIGHUP")]
)
def test_a_signal_to_all_while_the_workers_start(start, number, cause):
    process, _ = start("-c", NAMED)
    process.send_signal(number)
    os.killpg(process.pid, number)  # Twice, as `timeout` does.
    assert ending(process) == (128 + number, f"hushcount: stopped by {cause}\n")


def test_nohup_is_respected(start):
    process, _ = start("-c", NAMED, ignoring=[SIGHUP])
    os.killpg(process.pid, SIGHUP)
    process.terminate()
    assert ending(process) == (143, "hushcount: stopped by SIGTERM\n")


def test_a_killed_worker(start):
    process, workers = start("-c", NAMED)
    workers[0].kill()
    status, errors = ending(process)
    assert (status, errors.count("\n")) == (2, 1), errors
    assert "worker process was killed" in errors


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files with no name")
def test_a_killed_command(start):
    process, _ = start("-m", "hushcount")
    wait_for_results(process)
    process.kill()
    assert ending(process) == (-SIGKILL, "")


def test_a_worker_that_dies_in_the_middle_of_a_result():
    command = [sys.executable, "-c", HALF_SENT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("[1]\n", "")


def test_a_command_gives_the_signals_back(cli):
    before = [*map(signal.getsignal, (SIGINT, SIGTERM, SIGHUP))]
    assert cli("keygen a").status == 0
    assert [*map(signal.getsignal, (SIGINT, SIGTERM, SIGHUP))] == before
