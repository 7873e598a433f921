"""## The dashboard's speed

An analyzer holds two years of a daily survey of 100 metrics, in 60 versions that overlap and
dwindle. Five metrics are text with 200 discovered items each, and a fifth have a `by`. Each day has
21,000 reports, from 10 live releases. Requests go through the real routes, in a process that has
just started. The first comes before any background work, and the others after it has settled.

The analyzer keeps the estimates that it has worked out. Of each page's two times, the first is with
all of those dropped, so that nobody has asked for any part of it, and the second is for asking
again. The overview's longer ranges are the exception: they follow its default one, whose comparison
of the newest two releases they share. A reader meets the first time only for other dates or for one
release, since the analyzer works out the overview's presets in the background. Those are timed too.
"""

import asyncio
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import httpx
from common import PeakMemory, table, target
from long_life import COUNTS, build, settle

from hushcount.services.analyzer.dashboard.date_ranges import PRESETS
from hushcount.services.roles import open_role

DAYS = 730
RANGES = "Default", "90 days", "A year", "All"


class Timings(NamedTuple):
    start: float
    first: float
    presets: float
    pages: dict[str, list[tuple[float, float]]]
    megabytes: float


def pages(release: str) -> dict[str, str]:
    """The metrics that end in 4 have a `by`."""
    return {
        "The overview": "/?",
        "The overview of one release": f"/?release={release}&",
        **{f"One {kind}, by group": f"/?metric={kind}4&" for kind in COUNTS},
        "One event of one release": f"/?metric=event4&release={release}&",
        "Releases side by side": "/releases?",
        "Retention": "/retention?",
        "Privacy": "/privacy?",
    }


def measure(home: Path, clock: Callable[[], float] = time.perf_counter) -> Timings:
    with PeakMemory(os.getpid()) as peak:
        began = clock()
        app: Any = open_role(home / "deployment", "analyzer")
        start = clock() - began
        with app.service:
            token = (home / "deployment/analyzer/read.token").read_text().strip()
            first, presets, found = asyncio.run(ask(app, token, clock))
        time.sleep(0.3)  # For one more look at the memory.
    return Timings(start, first, presets, found, peak.megabytes)


async def ask(app: Any, token: str, clock: Callable[[], float]) -> tuple[float, float, Any]:
    analyzer, headers = app.service, {"Authorization": f"Bearer {token}"}
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), headers=headers) as client:

        async def timed(path: str) -> float:
            began = clock()
            (await client.get(f"http://analyzer{path}")).raise_for_status()
            return clock() - began

        first, found = await timed("/"), dict[str, Any]()
        settle(analyzer)
        analyzer.surveys.sums.kept.clear()
        for _ in PRESETS:
            analyzer.work()
        presets = max([await timed(f"/?days={days}") for days in PRESETS])
        release = analyzer.db.value(
            "SELECT release FROM inbox WHERE release NOTNULL ORDER BY -rowid"
        )
        for name, path in pages(release).items():
            found[name] = []
            for query in "", "days=90", f"from={analyzer.window - 365}", "days=all":
                if not (query and name.startswith("The overview")):
                    analyzer.surveys.sums.kept.clear()
                found[name].append((await timed(path + query), await timed(path + query)))
    return first, presets, found


def main(home: Path) -> None:
    timings = []
    for days in DAYS // 10, DAYS:
        (folder := home / str(days)).mkdir()
        build(folder, days)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as restarted:
            timings.append(restarted.submit(measure, folder).result())
    report(*timings)


def report(short: Timings, long: Timings) -> None:
    rows = [
        [name, *(f"{x:.2f} s, {again:.2f} s" for x, again in its), target("1 s", max(its)[0] < 1)]
        for name, its in long.pages.items()
    ]
    table(["Page", *RANGES, "Target"], rows)
    ratios = {name: its[-1][0] / short.pages[name][-1][0] for name, its in long.pages.items()}
    page, growth = max(ratios.items(), key=lambda each: each[1])
    rows = [
        ["Opening the analyzer", f"{long.start:.2f} s", ""],
        ["The first overview after that", f"{long.first:.2f} s", target("3 s", long.first < 3)],
        [
            "The slowest of its presets, asked for first after the background work",
            f"{long.presets:.2f} s",
            target("1 s", long.presets < 1),
        ],
        ["Peak memory", f"{long.megabytes:.0f} MB", target("400 MB", long.megabytes < 400)],
        [
            f"All results, against a tenth of the history, on the worst page ({page})",
            f"{growth:.1f} times",
            target("12 times", growth <= 12),
        ],
    ]
    table(["Measure", "Result", "Target"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        main(Path(scratch))
