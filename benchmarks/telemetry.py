"""## Recording a metric

The mean time of a call of `Telemetry`, with a survey of every type, while its background thread
runs and saves. Each figure is of 200,000 calls, shared among the threads. That the caller does no
I/O is a test, in `tests/device/test_telemetry_values.py`.
"""

import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import httpx
from common import seconds, table, target

import hushcount as hc

CALLS = 200_000
MOST_MICROSECONDS = 20
CASES = [
    ("record", "os", "linux"),
    ("record", "runs", 12.5),
    ("record", "last_error", "Le disque est plein, réessayez"),
    ("record", "commands", ["add", "search"]),
    ("add", "runs", 1),
    ("add", "commands", "search"),
    ("event", "run", "format", 230),
    ("record", "misspelt", 1),
]
METRICS = """
name = "notes"
clients = 10_000
epsilon = 4
metrics.os = { type = "choice", values = ["darwin", "linux", "win32"] }
metrics.commands = { type = "set", values = ["add", "search"], default = [], reset = true }
metrics.runs = { type = "number", edges = [0, 2, 5, 20, 100], default = 0, reset = true }
metrics.last_error = { type = "text", discover = true, reset = true }
metrics.run = { type = "event", values = ["format"], max = 32, edges = [0, 200, 800], by = "os" }
"""


def microseconds(call: Callable[[], None], threads: int) -> float:
    def repeat() -> None:
        for _ in range(CALLS // threads):
            call()

    def together() -> None:
        started = [threading.Thread(target=repeat) for _ in range(threads)]
        for thread in started:
            thread.start()
        for thread in started:
            thread.join()

    return seconds(together) / CALLS * 1e6


def main() -> None:
    keys = {role: hc.PrivateKey.generate().public for role in ("analyzer", "selector")}
    survey, rows = hc.survey_task(hc.MetricsFile.from_toml(METRICS), **keys), []
    wiring = {"token": "t", "transport": httpx.MockTransport(lambda _: httpx.Response(202))}
    with (
        tempfile.TemporaryDirectory() as scratch,
        hc.Telemetry(survey, "http://127.0.0.1", state=Path(scratch, "state"), **wiring) as app,
    ):
        for method, *given in CASES:
            times = [microseconds(partial(getattr(app, method), *given), n) for n in (1, 4)]
            met = target(f"under {MOST_MICROSECONDS} µs", max(times) < MOST_MICROSECONDS)
            rows.append([f"`{method}{tuple(given)!r}`", *(f"{x:.1f} µs" for x in times), met])
    table(["Call", "One thread", "Four threads", "Target"], rows)


if __name__ == "__main__":
    main()
