"""## A living app

`simulate app` on the logs of an invented tool, which `app_log.py` writes: eight weeks of 20,000
installs, in which release 1.10.0 crashes three times as often and is a quarter slower on Windows.
The metrics are those of `app.toml`. The yardstick for speed is reading the log with
`csv.DictReader` and parsing its times. Users and retention are checked against a count from the
log itself. To make the releases equal, two of three crashes and the slowdown are taken out of
1.10.0's rows.
"""

import argparse
import csv
import datetime
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import command, seconds, table, target

import hushcount as hc
from hushcount.lab.app.log import read_log

INSTALLS, OLD, NEW = 20_000, "1.9.0", "1.10.0"
FIRST_WEEK = {"first": "2026-03-30", "last": "2026-04-05"}
EQUAL_LOGS, EQUAL_RUNS = 6, 20


def write_log(data: Path, folder: Path, seed: int = 1, installs: int = INSTALLS) -> Path:
    path = folder / f"{seed}-{installs}.csv"
    if not path.exists():
        arguments = data / "app_log.py", path, seed, installs
        subprocess.run([sys.executable, *map(str, arguments)], check=True)
    return path


def speed(data: Path, folder: Path) -> None:
    def read(path: Path) -> None:
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                datetime.datetime.fromisoformat(row["time"])

    small, large = (write_log(data, folder, installs=n * INSTALLS) for n in (1, 10))
    reading = seconds(lambda: read(small), 3)
    (took, peak), (longer, higher) = (
        command(f"simulate app {log} --metrics {data / 'app.toml'} --json", folder)
        for log in (small, large)
    )
    rows = [
        ["Reading the log", f"{reading:.1f} s", "", ""],
        [
            "`simulate app`",
            f"{took:.1f} s, {took / reading:.1f} times that",
            f"{peak:,.0f} MB",
            target("under 30 times, and 1 GB", took < 30 * reading and peak < 1000),
        ],
        [
            "Ten times the log",
            f"{longer:.0f} s, {longer / took:.1f} times as long",
            f"{higher:,.0f} MB",
            target("at most 12 times", longer <= 12 * took),
        ],
    ]
    table(["Work", "Time", "Memory", "Target"], rows)


def counted(log: Path) -> dict[str, Any]:
    """Users and retention, with no code of ours."""
    runs = pd.read_csv(log, usecols=["user", "time"], parse_dates=["time"])
    times = runs["time"].dt.tz_localize(None)
    starts = {
        name: times.dt.to_period(length).dt.start_time
        for name, length in (("windows", "D"), ("weeks", "W"), ("months", "M"))
    }
    found = {name: runs["user"].groupby(x).nunique().tolist() for name, x in starts.items()}
    cohorts = starts["weeks"].groupby(runs["user"]).transform("min")
    back = runs["user"].groupby([cohorts, starts["weeks"]]).nunique()
    return found | {"retention": [each.tolist() for _, each in back.groupby(level=0)]}


def accuracy(data: Path, folder: Path) -> None:
    log, metrics = write_log(data, folder), data / "app.toml"
    whole = hc.simulate_app(log, metrics, compare=(OLD, NEW), runs=10, seed=1)
    newest = hc.simulate_app(log, metrics, release=NEW, runs=10, seed=2)
    exact = all([x["active"] for x in whole.users[key]] == its for key, its in counted(log).items())
    marks = {
        (x["metric"], x["group"], x["kind"], x["figure"]): x["changed_runs"]
        for x in whole.differences
    }
    crashes, slower = marks["crashed", None, None, "true"], marks["run", "windows", None, "mean"]
    rows = [
        ["Users and retention", "exact" if exact else "wrong", target("exact", exact)],
        *(
            [name, f"{x.coverage:.1%}", target("93% or more", x.coverage >= 0.93)]
            for name, x in (("Coverage", whole), (f"Coverage for {NEW}", newest))
        ),
        ["The crashes are marked", f"{crashes} of 10 runs", target("all", crashes == 10)],
        ["Windows is marked as slower", f"{slower} of 10 runs", target("7 or more", slower >= 7)],
    ]
    table(["Figure", "Measured", "Target"], rows)
    rows = []
    for result, of in (whole, ""), (newest, f", in {NEW}"):
        named = {metric["name"]: metric for metric in result.to_dict()["metrics"]}
        mean, crashed = named["run"]["mean"], named["crashed"]["values"][1]
        rows += [
            [f"Mean run time{of}", *(f"{mean[x]:.0f} ms" for x in ("logged", "true", "estimate"))],
            [f"Days with a crash{of}", *(f"{crashed[x]:.1%}" for x in ("logged", "true", "share"))],
        ]
    table(["Figure", "The log", "The reported spans", "Estimate"], rows)


def made_equal(log: Path) -> pd.DataFrame:
    runs = pd.read_csv(log, dtype={"release": str, "crashed": str})
    newer = runs["release"] == NEW
    runs["run.amount"] /= np.where(newer & (runs["os"] == "windows"), 1.25, 1)
    runs["run.amount"] = runs["run.amount"].round()
    runs.loc[newer & (np.random.default_rng(0).random(len(runs)) < 2 / 3), "crashed"] = None
    return runs


def false_marks(data: Path, folder: Path) -> None:
    file = hc.MetricsFile.load(data / "app.toml")
    ranges = {"All eight weeks": {}, "The rollout's first week": FIRST_WEEK}
    marked: dict[str, list[int]] = {name: [] for name in ranges}
    for seed in range(1, EQUAL_LOGS + 1):
        log = read_log(file.metrics, made_equal(write_log(data, folder, seed)))
        for name, days in ranges.items():
            how = {"compare": (OLD, NEW), "runs": EQUAL_RUNS, "seed": seed}
            marked[name].append(hc.simulate_app(log, file, **how, **days).changed_runs)
    total = EQUAL_LOGS * EQUAL_RUNS
    rows = [
        [
            name,
            f"{sum(counts)} of {total}",
            ", ".join(map(str, counts)),
            target("about one in twenty, or fewer", sum(counts) <= 0.1 * total),
        ]
        for name, counts in marked.items()
    ]
    table(["Equal releases", "Runs with any mark", "In each log", "Target"], rows)


def main() -> None:
    parts = {each.__name__: each for each in (speed, accuracy, false_marks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data files; see docs/figures.md")
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in [given.only] if given.only else parts:
            parts[name](given.data.resolve(), Path(scratch))


if __name__ == "__main__":
    main()
