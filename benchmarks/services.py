"""## The services

Requests are single authenticated reports from distinct clients, over 64 connections from another
process. The bare handler is Starlette on the same server, with the same group commit. It has no
token, limit or check for repeats, and does not tune the garbage collector as `serve` does. On
SQLite it writes one row a request. On PostgreSQL it is measured twice: with the replica's durable
write, which is a report's row and a client's in the replica's own tables, and with one row in one
statement. Each is tried with a writer thread and without. Each side's best of three alternating
rounds counts. PostgreSQL has its default settings, and shares the two cores with the server and the
load.

A survey's uploads are measured with and without a release and a check-in, by the median of four
rounds each on one server.

The large batches are loaded through the shuffler's own intake, in groups of 2,000 and with no HTTP.
On PostgreSQL that rate is the most that all replicas together could take from this database. The
real processes then cut, deliver and count them, while a new client uploads twenty times a second.
"""

import asyncio
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import httpx
import psycopg
import uvicorn
import uvloop
from common import HERE, HUSHCOUNT, PeakMemory, command, table, target
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

import hushcount as hc
from hushcount.bulk.columns import in_lists
from hushcount.device.database import Database
from hushcount.device.protocol.check_in import CHECK_IN, OLDER, RELEASE, CheckIn
from hushcount.operations.status import status
from hushcount.operations.trial import free_ports
from hushcount.services import ROLES
from hushcount.services.roles import open_role
from hushcount.services.shuffler.intake.group_commit import GroupCommit
from hushcount.services.shuffler.intake.reports import Submission
from hushcount.services.shuffler.tokens import issue
from hushcount.services.stores.postgres.schema import MIGRATIONS

REQUESTS, CONNECTIONS, LARGE = 30_000, 64, 1_000_000
RELEASES = "1.8.2", "1.9.0", "1.9.1", "1.10.0"
METRICS = f'name = "app"\nclients = {LARGE}\nepsilon = 4\nmetrics.dark = {{type = "boolean"}}'
Write = Callable[[list[bytes]], object]


def one_row_on_sqlite(path: str) -> Write:
    schema = "CREATE TABLE reports (report BLOB PRIMARY KEY) WITHOUT ROWID"
    database = Database(path, "bare", [schema])

    def write(reports: list[bytes]) -> None:
        with database.transaction() as sql:
            sql.executemany("INSERT INTO reports VALUES (?)", zip(reports))

    return write


def one_row_on_postgres(url: str) -> Write:
    connection = psycopg.connect(url, autocommit=True)
    connection.execute("CREATE TABLE reports (report bytea PRIMARY KEY)")
    return lambda reports: connection.execute("INSERT INTO reports SELECT unnest(%b)", [reports])


def same_write_on_postgres(url: str) -> Write:
    connection = psycopg.connect(url, autocommit=True)
    for script in MIGRATIONS:
        connection.execute(script)

    def write(reports: list[bytes]) -> None:
        keys = [report[:16] for report in reports]
        with connection.transaction():
            connection.execute(
                "INSERT INTO reports SELECT unnest(%b), 1, unnest(%b)", [keys, reports]
            )
            connection.execute("INSERT INTO quotas SELECT unnest(%b), 1, 1", [keys])

    return write


BARE = {
    "SQLite": {"One row": one_row_on_sqlite},
    "PostgreSQL": {"The same write": same_write_on_postgres, "One row": one_row_on_postgres},
}
TARGETS = {("SQLite", "One row"): 0.65, ("PostgreSQL", "The same write"): 0.6}


def serve_bare(store: str, kind: str, place: str, threaded: str, port: str) -> None:
    write = BARE[store][kind](place)
    writer = GroupCommit(lambda reports: [write(reports)] * len(reports), bool(threaded))

    async def submit(request: Request) -> Response:
        await writer.store(await request.body())
        return Response(status_code=202)

    app = Starlette(routes=[Route("/v1/tasks/{id}/reports", submit, methods=["POST"])])
    uvicorn.run(
        app,
        port=int(port),
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )


@contextmanager
def serving(arguments: list[object], port: int) -> Iterator[int]:
    process = subprocess.Popen(list(map(str, arguments)), stderr=subprocess.DEVNULL)
    try:
        transport = httpx.HTTPTransport(retries=8)
        httpx.Client(transport=transport, trust_env=False).get(f"http://127.0.0.1:{port}/healthz")
        yield process.pid
    finally:
        process.terminate()
        process.wait()


def public_headers() -> str:
    """As on a Monday of a rollout, when check-ins differ most."""
    release, age = random.choice(RELEASES), random.randrange(1, OLDER + 1)
    check_in = CheckIn(release, False, random.random() < 0.2, age)
    return f"{RELEASE}: {release}\r\n{CHECK_IN}: {check_in.to_header()}\r\n"


def rate(port: int, task: hc.Task, secret: str, more: Callable[[], str] = str) -> float:
    head = (
        f"POST /v1/tasks/{task.id}/reports HTTP/1.1\r\nHost: localhost\r\n"
        f"Content-Length: {task.report_bytes}\r\nAuthorization: Bearer {{}}\r\n{{}}\r\n"
    )
    tokens = (issue(secret, os.urandom(8).hex(), "hushcount") for _ in range(REQUESTS))
    requests = [head.format(x, more()).encode() + os.urandom(task.report_bytes) for x in tokens]

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while requests:
            writer.write(requests.pop())
            assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 202")
        writer.close()

    async def load() -> None:
        await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))

    start = time.perf_counter()
    uvloop.run(load())
    return REQUESTS / (time.perf_counter() - start)


def deployment(made: Path, postgres: Any) -> Path:
    """A fresh copy of what `init` made."""
    folder = Path(tempfile.mkdtemp(dir=made.parent), "deployment")
    shutil.copytree(made, folder)
    if postgres:
        (folder / "shuffler/database.url").write_text(postgres.url(database=True))
        with open(folder / "shuffler/config.toml", "a") as config:
            config.write('database_url_file = "database.url"\n')
    return folder


def accepting(made: Path, port: int, store: str, postgres: Any) -> Iterator[list[str]]:
    folder, task = deployment(made, postgres), hc.Task.load(made / "app/frequency.json")
    secret = (folder / "app/clients.secret").read_text().strip()
    bare = [(kind, way) for kind in BARE[store] for way in (["", "threaded"] if postgres else [""])]
    with ExitStack() as stack:
        stack.enter_context(serving([*HUSHCOUNT, "serve", folder, "shuffler"], port))
        ports = range(port, port + 1 + len(bare))
        for at, (kind, way) in zip(ports[1:], bare, strict=True):
            place = postgres.url() if postgres else folder / "bare.sqlite"
            stack.enter_context(
                serving([sys.executable, __file__, store, kind, place, way, at], at)
            )
        rounds = [[rate(at, task, secret) for at in ports] for _ in range(3)]
    ours, *others = map(max, zip(*rounds, strict=True))
    for kind in BARE[store]:
        best = max(speed for (of, _), speed in zip(bare, others, strict=True) if of == kind)
        least = TARGETS.get((store, kind))
        met = target(f"{least:.0%}", ours >= least * best) if least else ""
        yield [store, f"{ours:,.0f}", kind, f"{best:,.0f}", f"{ours / best:.0%}", met]


def checking_in(made: Path, port: int, store: str, postgres: Any) -> list[str]:
    folder, task = deployment(made, postgres), hc.Task.load(made / "app/survey.json")
    secret = (folder / "app/clients.secret").read_text().strip()
    with serving([*HUSHCOUNT, "serve", folder, "shuffler"], port):
        # Each goes first as often, since a store slows as it fills.
        rates: dict[object, list[float]] = {str: [], public_headers: []}
        for more in (str, public_headers, public_headers, str) * 2:
            rates[more].append(rate(port, task, secret, more))
    plain, public = map(statistics.median, rates.values())
    met = target("90%", public >= 0.9 * plain)
    return [store, f"{plain:,.0f}", f"{public:,.0f}", f"{public / plain:.0%}", met]


def load(folder: Path, reports: dict[hc.Task, hc.Reports]) -> float:
    """Reports a second, into yesterday's window."""
    start = time.perf_counter()
    with open_role(folder, "shuffler", lambda: time.time() - 86_400).service as shuffler:
        for task, made in reports.items():
            for chunk in in_lists(enumerate(made), 2000):
                shuffler.intake.accept([Submission(task, str(at), each) for at, each in chunk])
    return LARGE * len(reports) / (time.perf_counter() - start)


def large_batches(
    made: Path, port: int, postgres: Any, reports: dict[hc.Task, hc.Reports]
) -> dict[str, str]:
    folder, task = deployment(made, postgres), hc.Task.load(made / "app/frequency.json")
    secret, loading = (folder / "app/clients.secret").read_text().strip(), load(folder, reports)
    stored = (folder / "shuffler/data/state.sqlite").stat().st_size
    peaks, uploads, start = {}, [], time.perf_counter()
    with ExitStack() as stack, httpx.Client(trust_env=False, timeout=60) as http:
        if postgres:
            url = (folder / "shuffler/database.url").read_text()
            [(stored,)] = postgres.execute("SELECT pg_database_size(current_database())", url=url)
            peaks["PostgreSQL"] = stack.enter_context(PeakMemory(postgres.process.pid))
        for at, role in reversed(list(enumerate(ROLES))):
            pid = stack.enter_context(serving([*HUSHCOUNT, "serve", folder, role], port + at))
            peaks[role] = stack.enter_context(PeakMemory(pid))
        while (now := status(folder))["counted"] + now["discovery"]["counted"] < 2 * LARGE:
            assert time.perf_counter() - start < 1800
            for _ in range(20):
                token = issue(secret, os.urandom(8).hex(), "hushcount")
                answer = http.post(
                    f"http://127.0.0.1:{port}/v1/tasks/{task.id}/reports",
                    content=os.urandom(task.report_bytes),
                    headers={"Authorization": f"Bearer {token}"},
                )
                uploads.append((answer.elapsed.total_seconds(), answer.status_code == 202))
                time.sleep(0.05)
        elapsed = time.perf_counter() - start
    assert now["counted"] == now["discovery"]["counted"] == LARGE
    taken, sizes = sum(ok for _, ok in uploads), " and ".join(str(x.report_bytes) for x in reports)
    return {
        "Loaded, a second": f"{loading:,.0f}",
        f"Bytes stored for a report, of {sizes}": f"{stored / (2 * LARGE):.0f}",
        "From the start to the results": f"{elapsed:.0f} s",
        "Uploads taken meanwhile": target(f"{taken:,} of {len(uploads):,}", taken == len(uploads)),
        "The slowest of them": f"{max(uploads)[0]:.2f} s",
    } | {
        f"Largest process of {name}, against 300 MB": target(f"{size:.0f} MB", size < 300)
        for name, peak in peaks.items()
        for size in [peak.megabytes]
    }


def main() -> None:
    sys.path.append(str(HERE.parent / "tests"))
    from postgres import Postgres

    with tempfile.TemporaryDirectory() as folder, Postgres.running() as postgres:
        made, port = Path(folder, "made"), free_ports(18_700)
        command(f"init made --epsilon 4 --clients {LARGE} --port {port} --no-oprf", folder)
        stores = {"SQLite": None, "PostgreSQL": postgres}
        table(
            ["Store", "Shuffler, a second", "Bare handler", "Its rate", "Share", "Target"],
            [row for name, store in stores.items() for row in accepting(made, port, name, store)],
        )
        Path(folder, "metrics.toml").write_text(METRICS)
        command(f"init survey --metrics metrics.toml --port {port}", folder)
        table(
            ["Store", "A survey's uploads, a second", "With both headers", "Share", "Target"],
            [checking_in(Path(folder, "survey"), port, *each) for each in stores.items()],
        )
        tasks = (hc.Task.load(made / f"app/{kind}.json") for kind in ("frequency", "discovery"))
        reports = {x: hc.report(x, (f"item {at % 5000}" for at in range(LARGE))) for x in tasks}
        sqlite, shared = (large_batches(made, port, store, reports) for store in stores.values())
        table(
            [f"{LARGE:,} reports of each of two kinds", *stores],
            [[row, sqlite.get(row, ""), cell] for row, cell in shared.items()],
        )


if __name__ == "__main__":
    serve_bare(*sys.argv[1:]) if sys.argv[1:] else main()
