"""The product as a process: workers, start-up and closed pipes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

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
NESTED = """
import multiprocessing, signal
from hushcount.bulk.parallel import run_jobs

def job(workers):
    print(list(run_jobs(abs, [-1, -2, -3], workers)), flush=True)

def in_a_child():
    child = fork.Process(target=job, args=[1])
    child.start()
    child.join()

fork = multiprocessing.get_context("fork")
with fork.Pool(1) as pool:
    pool.map(job, [None, 2])
in_a_child()
signal.signal = None  # The app's signals are its own.
job(1)
assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])
in_a_child()  # This one inherits a pool.
"""


@pytest.mark.parametrize(
    "source", ["script.py", "-"], ids=["a script", "no file, as in a notebook"]
)
def test_workers_need_no_main_guard(tmp_path, source):
    (tmp_path / "script.py").write_text(UNGUARDED)
    command = [sys.executable, source]
    done = subprocess.run(command, cwd=tmp_path, input=UNGUARDED, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\n3000\n", "")


def test_workers_inside_other_workers_and_forks(tmp_path):
    (tmp_path / "script.py").write_text(NESTED)
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[1, 2, 3]\n" * 5, "")


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hushcount", "--help"]
    loaded = {
        line.split()[-1] for line in subprocess.getoutput(" ".join(command)).splitlines() if line
    }
    assert "click" in loaded
    assert not loaded & {"numpy", "cryptography", "httpx", "rich", "starlette", "pyspark"}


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
