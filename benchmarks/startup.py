"""## What a run of an app costs

The CPU time of a whole process that imports the client, loads its survey, records a value and
exits. The yardstick is a script that reads the same survey's JSON and writes one row of SQLite.
The cases take turns for 21 rounds, and each time and each ratio is the median of the rounds' own.
pip installs both distributions into an empty environment, with only the client's dependencies. An
install is off by `DO_NOT_TRACK`, or because its user has opted out. A turn seals a report and
uploads it to a stand-in for the shuffler on loopback.
"""

import os
import resource
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from operator import truediv
from pathlib import Path
from statistics import median

from common import table, target
from environments import CLIENT, OUTSIDE, ROOT, Environment

import hushcount as hc

ROUNDS, MOST_RATIO, DAY = 21, 2.5, 86_400
KINDS = [
    'type = "choice", values = ["darwin", "linux", "win32", "freebsd"]',
    'type = "boolean", default = false',
    'type = "set", values = ["add", "search", "list", "edit"], default = [], reset = true',
    'type = "number", edges = [0, 2, 5, 20, 100], default = 0, reset = true',
    'type = "event", values = ["format", "lint"], max = 32, edges = [0, 200, 800]',
]
MINIMAL = """
import json, sqlite3, sys
with open(sys.argv[1]) as file:
    survey = json.load(file)
database = sqlite3.connect(sys.argv[2])
with database:
    database.execute("CREATE TABLE IF NOT EXISTS runs (name)")
    database.execute("INSERT INTO runs VALUES (?)", [survey["name"]])
"""
APP = """
import sys, time
from {package} import Telemetry
survey, state, url, ahead = sys.argv[1:]
telemetry = Telemetry(survey, url, state=state, clock=lambda: time.time() + int(ahead))
telemetry.record("m0", "linux")
"""


class Shuffler(BaseHTTPRequestHandler):
    uploads = 0

    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        Shuffler.uploads += 1
        self.send_response(202)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def survey_of(metrics: int, path: Path) -> Path:
    lines = ['name = "notes"', "clients = 100_000", "epsilon = 4", "anonymous = true"]
    lines += [
        f'metrics.m{at} = {{ {KINDS[at % len(KINDS)]}, description = "What metric {at} is for" }}'
        for at in range(metrics)
    ]
    file = hc.MetricsFile.from_toml("\n".join(lines))
    hc.survey_task(file, analyzer=hc.PrivateKey.generate().public).save(path)
    return path


def milliseconds(python: Path, code: str, *arguments: object, **variables: str) -> float:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return 1000 * (usage.ru_utime + usage.ru_stime)

    usual = {name: x for name, x in OUTSIDE.items() if name not in ("CI", "DO_NOT_TRACK")}
    command, before = [python, "-I", "-c", code, *map(str, arguments)], used()
    subprocess.run(command, env=usual | variables, check=True, timeout=60)
    return used() - before


def measure(
    python: Path, package: str, survey: Path, url: str, folder: Path
) -> dict[str, list[float]]:
    app, timings = APP.format(package=package), dict[str, list[float]]()

    def run(case: str, code: str = app, days: int = 0, **variables: str) -> int:
        """How many uploads the run made."""
        before, arguments = Shuffler.uploads, (survey, folder / case, url, days * DAY)
        timings.setdefault(case, []).append(milliseconds(python, code, *arguments, **variables))
        return Shuffler.uploads - before

    run("Opted out", app + "telemetry.opt_out()")
    run("No turn due", app + "telemetry.flush()")
    run("A turn due", app + "telemetry.flush()")
    timings.clear()
    for day in range(1, ROUNDS + 1):
        quiet = run("Minimal script", MINIMAL) + run("No turn due")
        quiet += run("DO_NOT_TRACK", DO_NOT_TRACK="1") + run("Opted out")
        if quiet or not run("A turn due", days=day):
            raise SystemExit("the runs did not upload as planned; was it midnight in UTC?")
    return timings


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch, HTTPServer(("127.0.0.1", 0), Shuffler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, app = f"http://127.0.0.1:{server.server_port}", Environment(Path(scratch, "app"))
        app.pip("install", CLIENT)
        app.pip("install", "--no-deps", ROOT)
        for metrics in 5, 100:
            survey = survey_of(metrics, Path(scratch, f"{metrics}.json"))
            for package in "hushcount_client", "hushcount":
                os.mkdir(folder := Path(scratch, f"{package}-{metrics}"))
                cases = measure(app.bin / "python", package, survey, url, folder)
                minimal = cases.pop("Minimal script")
                row = {"Package": f"`{package}`", "Metrics": metrics}
                row["Minimal script"] = f"{median(minimal):.0f} ms"
                ratios = {case: median(map(truediv, x, minimal)) for case, x in cases.items()}
                row |= {x: f"{median(cases[x]):.0f} ms, {ratios[x]:.2f}×" for x in cases}
                met = ratios["No turn due"] <= MOST_RATIO
                rows.append(row | {"Target with no turn due": target(f"{MOST_RATIO}×", met)})
        server.shutdown()
    table(list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
