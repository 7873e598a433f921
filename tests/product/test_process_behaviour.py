"""The product as a process: workers, start-up, Ctrl-C and closed pipes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from deployments import wait_until
from support import frequency_task

HUSHCOUNT = [sys.executable, "-m", "hushcount"]
SKETCH = Path(__file__).parent / "stored/v1/files/frequency.sketch"
UNGUARDED = """
import multiprocessing
multiprocessing.set_start_method("spawn")
import hushcount as hc
print("started")
key = hc.PrivateKey.generate()
task = hc.frequency_task(hc.plan(epsilon=4, clients=3000), analyzer=key.public)
batch = hc.shuffle(task, hc.report(task, {"x": 3000}, workers=2))
print(hc.aggregate(task, batch, key=key, workers=2).reports)
"""


@pytest.mark.parametrize(
    "source", ["script.py", "-"], ids=["a script", "no file, as in a notebook"]
)
def test_workers_need_no_main_guard(tmp_path, source):
    (tmp_path / "script.py").write_text(UNGUARDED)
    command = [sys.executable, source]
    done = subprocess.run(command, cwd=tmp_path, input=UNGUARDED, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\n3000\n", "")


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hushcount", "--help"]
    loaded = {
        line.split()[-1] for line in subprocess.getoutput(" ".join(command)).splitlines() if line
    }
    assert "click" in loaded
    assert not loaded & {"numpy", "cryptography", "httpx", "rich", "starlette", "pyspark"}


def test_ctrl_c_leaves_no_traceback_file_or_worker(tmp_path):
    frequency_task().save(tmp_path / "task.json")
    (tmp_path / "data.csv").write_text("item,n\nx,50000000\n")
    line = "report task.json data.csv --weights n --workers 2 -o out"
    process = psutil.Popen(
        [*HUSHCOUNT, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell's background job would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: sum("LokyProcess" in str(x.cmdline()) for x in process.children()) == 2)
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does, and while the workers start.
        errors = process.communicate(timeout=60)[1]  # Workers hold the pipe until they end.
    finally:
        if process.poll() is None:
            process.kill()
    assert (process.returncode, errors.strip()) == (130, b"")
    assert sorted(os.listdir(tmp_path)) == ["data.csv", "task.json"]


def test_a_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "items.txt").write_text("".join(f"{at}\n" for at in range(20_000)))
    command = [*HUSHCOUNT, "estimate", SKETCH, tmp_path / "items.txt", "--method", "plain"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"item")
        process.stdout.close()
        assert process.stderr.read() == b""


def test_csv_is_utf_8_in_any_locale():
    command = [*HUSHCOUNT, "estimate", SKETCH, "-", "--csv"]
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert '"日本",' in subprocess.check_output(command, input="日本".encode(), env=narrow).decode()
