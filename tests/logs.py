"""Logs of an invented tool's runs, for the tests of `simulate app`."""

import datetime
import random

MONDAY = datetime.datetime(2026, 3, 23, tzinfo=datetime.UTC)
METRICS = """
name = "tool"
clients = 300
epsilon = 8
min_batch = 20
[metrics.os]
type = "choice"
values = ["linux", "windows"]
[metrics.crashed]
type = "boolean"
default = false
reset = true
[metrics.run]
type = "event"
values = ["format", "check"]
max = 8
edges = [0, 100, 200, 400, 1000]
unit = "ms"
by = "os"
"""


def stamp(day):
    return f"{MONDAY + datetime.timedelta(days=day):%Y-%m-%dT%H:%M:%SZ}"


def run(day, user="a", release="1.9", **cells):
    return {"time": stamp(day), "user": user, "release": release, **cells}


def life(installs=600, days=16, worse=True, seed=0):
    """Users come and go, and move from 1.9 to 1.10, which crashes and is slow on Windows."""
    coins, rows = random.Random(seed), []
    for user in range(installs):
        system, updates = coins.choice(["linux", "windows"]), coins.uniform(5, 10)
        first = coins.choice([0, coins.randrange(days)])
        for day in range(first, min(days, first + 1 + int(coins.expovariate(1 / 20)))):
            for hour in sorted(coins.sample(range(24), coins.choice([0, 1, 1, 3]))):
                newer = day + hour / 24 > updates
                slower = 2 if worse and newer and system == "windows" else 1
                cells = {
                    "os": system,
                    "crashed": coins.random() < (0.3 if worse and newer else 0.02) or None,
                    "run": coins.choice(["format", "check"]),
                    "run.amount": slower * coins.randrange(100, 300),
                }
                rows.append(run(day + hour / 24, f"u{user}", "1.10" if newer else "1.9", **cells))
    return sorted(rows, key=lambda row: row["time"])
