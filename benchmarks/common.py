"""What the benchmarks share: their data, timing, and a table that is checked against targets."""

import argparse
import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import psutil

import hushcount as hc
from hushcount.device.protocol import sealing
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile

HERE = Path(__file__).parent
HUSHCOUNT = [sys.executable, "-m", "hushcount"]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
PURE_LDP = ["pure-ldp==1.2.0", "numpy==2.2.6", "xxhash==3.8.2", "scikit-learn", "statsmodels"]
MULTI_FREQ = ["multi-freq-ldpy==0.2.5"]
DATA_SETS = {
    "Adult": ("adult.csv", ReadOptions(column="education")),
    "Words": ("english-words.csv", ReadOptions(column="word", weights="count")),
    "URLs": ("url-prefixes.txt", ReadOptions()),
}


def data_folder(description: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data files; see docs/figures.md")
    return parser.parse_args().data


def load(folder: Path, name: str) -> Counter[str]:
    file, options = DATA_SETS[name]
    counts: Counter[str] = Counter()
    for item, weight, _ in DataFile(folder / file, options):
        counts[item] += weight
    return counts


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The best of several timings."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def bare_open_rate(plaintext_bytes: int) -> float:
    """Reports a second that one core opens with HPKE, doing nothing else."""
    key = hc.PrivateKey.generate()
    sealed = sealing.seal(key.public, b"", [bytes(plaintext_bytes)] * 10_000)
    return len(sealed) / seconds(lambda: sealing.unseal(key, b"", sealed), 3)


class PeakMemory:
    """Watches processes and their children. `megabytes` is the most that any one of them held."""

    def __init__(self, *pids: int, children: bool = True) -> None:
        self.megabytes = 0.0
        self._roots, self._children = [psutil.Process(pid) for pid in pids], children
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> "PeakMemory":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(0.2):
            for root in self._roots:
                try:
                    for process in [root, *(root.children(True) if self._children else [])]:
                        self.megabytes = max(self.megabytes, _high_water(process) / 2**20)
                except (psutil.Error, OSError):
                    continue


def _high_water(process: psutil.Process) -> int:
    # Linux keeps the true peak, which sampling the current size could miss.
    status = Path(f"/proc/{process.pid}/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return process.memory_info().rss


def command(line: str, folder: Path | str, children: bool = True) -> tuple[float, float]:
    """Run hushcount. Returns its seconds, and the peak megabytes of any of its processes."""
    start = time.perf_counter()
    process = subprocess.Popen([*HUSHCOUNT, *line.split()], cwd=folder, stdout=subprocess.DEVNULL)
    with PeakMemory(process.pid, children=children) as peak:
        if process.wait():
            sys.exit(f"failed: hushcount {line}")
        elapsed = time.perf_counter() - start
    return elapsed, peak.megabytes


def pure_ldp(job: str, **arguments: object) -> Any:
    return _outside("pure-ldp", PURE_LDP, "pure_ldp_jobs.py", job, arguments)


def multi_freq(job: str, **arguments: object) -> Any:
    return _outside("multi-freq-ldpy", MULTI_FREQ, "multi_freq_jobs.py", job, arguments)


def _outside(name: str, packages: list[str], jobs: str, job: str, arguments: object) -> Any:
    """Run a job in another library's own environment, which is made on first use."""
    home = HERE.parent / ".venv" / name
    python = home / "bin" / "python"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "-q", "install", *packages], check=True, stdout=2)
        (home / "ready").touch()
    script = [python, HERE / jobs, job]
    return json.loads(subprocess.check_output(script, input=json.dumps(arguments).encode()))


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown."""
    for row in [columns, ["---"] * len(columns), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def target(text: str, met: bool) -> str:
    return text if met else f"{text}: **missed**"
