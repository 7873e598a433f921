"""`make fuzz`: each target in turn, in a process of its own. The status is 1 after a finding."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from fuzz import TARGETS

FOLDER = Path(".fuzz")
LIMITS = "-timeout=10", "-rss_limit_mb=2048", "-max_len=16384", "-len_control=0"
"""For one input."""


def fuzz(name, seconds):
    """Whether the target came through, and a line that sums up its run."""
    home = FOLDER / name
    for part in "corpus", "findings":
        (home / part).mkdir(parents=True, exist_ok=True)
    engine = [sys.executable, "-m", "fuzz.engine", name]
    flags = f"-max_total_time={seconds}", f"-artifact_prefix={home}/findings/"
    print(f"Fuzzing {name} for {seconds} s; its log is {home}/log", file=sys.stderr)
    before = _cpu_seconds()
    with tempfile.TemporaryDirectory() as scratch, open(home / "log", "wb") as log:
        status = subprocess.call(
            [*engine, home / "corpus", *LIMITS, *flags, "-print_final_stats=1"],
            stdout=log,
            stderr=log,
            env=os.environ | {"TMPDIR": scratch, "OPENBLAS_NUM_THREADS": "1"},
        )
    text = (home / "log").read_text(errors="replace")
    runs, edges = _last(r"executed_units: (\d+)", text), _last(r" cov: (\d+)", text)
    outcome = "no finding"
    if status:
        print(*text.splitlines()[-40:], sep="\n", file=sys.stderr)
        outcome = f"FAILED, see {home}/log"
        if finding := _last(r"Test unit written to (\S+)", text):
            outcome = f"FOUND, repeat with: PYTHONPATH=tests {' '.join(engine)} {finding}"
    spent = _cpu_seconds() - before
    figures = f"{spent:.0f} CPU seconds, {int(runs):,} executions, {int(edges):,} edges covered"
    return not status, f"{name}: {figures}, {outcome}"


def _last(pattern, text):
    return [0, *re.findall(pattern, text)][-1]


def _cpu_seconds():
    times = os.times()
    return times.children_user + times.children_system


def main():
    parser = argparse.ArgumentParser(prog="make fuzz")
    parser.add_argument("seconds", type=int)
    parser.add_argument("targets", nargs="*")
    given = parser.parse_args()
    if given.seconds < 1 or set(given.targets) - set(TARGETS):
        parser.error(f"SECONDS is 1 or more, and TARGETS are among: {' '.join(TARGETS)}")
    passed, lines = zip(*(fuzz(x, given.seconds) for x in given.targets or TARGETS), strict=True)
    print(*lines, sep="\n")
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
