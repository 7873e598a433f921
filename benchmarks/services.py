"""## The services

Requests are single authenticated reports from distinct clients, over 64 connections from another
process. The bare handler is Starlette on the same server, with the same group commit into one
SQLite table. It has no token, limit or check for repeats, and does not tune the garbage collector
as `serve` does. Each side's best of three alternating rounds counts. The large batch is loaded into
the shuffler's database, and then the real processes cut, deliver and count it. "Slowest" is the
longest answer to `/healthz` meanwhile.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx
import uvicorn
import uvloop
from common import HUSHCOUNT, PeakMemory, command, table, target
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

import hushcount as hc
from hushcount.bulk.columns import in_lists
from hushcount.device.database import Database
from hushcount.operations.status import status
from hushcount.operations.trial import free_ports
from hushcount.services import ROLES
from hushcount.services.roles import open_role
from hushcount.services.shuffler.group_commit import GroupCommit
from hushcount.services.shuffler.intake import Submission, digest_of
from hushcount.services.shuffler.tokens import issue

REQUESTS, CONNECTIONS, LARGE = 30_000, 64, 1_000_000


def serve_bare(path: str, port: int) -> None:
    database = Database(
        path, "bare", ["CREATE TABLE reports (report BLOB PRIMARY KEY) WITHOUT ROWID"]
    )

    def write(reports: list[bytes]) -> list[None]:
        with database.transaction() as sql:
            sql.executemany("INSERT INTO reports VALUES (?)", zip(reports))
        return [None] * len(reports)

    writer = GroupCommit(write)

    async def submit(request: Request) -> Response:
        await writer.store(await request.body())
        return Response(status_code=202)

    app = Starlette(routes=[Route("/v1/tasks/{id}/reports", submit, methods=["POST"])])
    uvicorn.run(
        app,
        port=port,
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


def rate(port: int, task: hc.Task, secret: str) -> float:
    head = (
        f"POST /v1/tasks/{task.id}/reports HTTP/1.1\r\nHost: localhost\r\n"
        f"Content-Length: {task.report_bytes}\r\nAuthorization: Bearer {{}}\r\n\r\n"
    )
    tokens = (issue(secret, os.urandom(8).hex(), "hushcount") for _ in range(REQUESTS))
    requests = [head.format(token).encode() + os.urandom(task.report_bytes) for token in tokens]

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


def accepting(folder: Path, port: int) -> None:
    task = hc.Task.load(folder / "app/frequency.json")
    secret = (folder / "app/clients.secret").read_text().strip()
    with (
        serving([*HUSHCOUNT, "serve", folder, "shuffler"], port),
        serving([sys.executable, __file__, folder / "bare.sqlite", port + 1], port + 1),
    ):
        rounds = [(rate(port, task, secret), rate(port + 1, task, secret)) for _ in range(3)]
    ours, bare = map(max, zip(*rounds, strict=True))
    table(
        ["Shuffler, a second", "Bare handler", "Share", "Target"],
        [[f"{ours:,.0f}", f"{bare:,.0f}", f"{ours / bare:.0%}", target("50%", ours >= bare / 2)]],
    )


def large_batch(folder: Path, port: int) -> None:
    with open_role(folder, "shuffler", lambda: time.time() - 86_400).service as shuffler:
        for task in shuffler.catalog.configured:
            made = hc.report(task, (f"item {at % 5000}" for at in range(LARGE)))
            # In the table's own order, loading writes each page once.
            reports = enumerate(sorted(made, key=partial(digest_of, task)))
            for chunk in in_lists(reports, 500_000):
                shuffler.intake.accept([Submission(task, str(at), each) for at, each in chunk])
    stored = (folder / "shuffler/data/state.sqlite").stat().st_size
    peaks, slowest, start = {}, dict.fromkeys(ROLES, 0.0), time.perf_counter()
    with ExitStack() as stack, httpx.Client(trust_env=False, timeout=60) as http:
        for at, role in reversed(list(enumerate(ROLES))):
            pid = stack.enter_context(serving([*HUSHCOUNT, "serve", folder, role], port + at))
            peaks[role] = stack.enter_context(PeakMemory(pid))
        while (now := status(folder))["pending"] + now["discovery"]["pending"] or not now["top"]:
            assert time.perf_counter() - start < 1800
            for at, role in enumerate(ROLES):
                answer = http.get(f"http://127.0.0.1:{port + at}/healthz")
                slowest[role] = max(slowest[role], answer.elapsed.total_seconds())
            time.sleep(1)
        elapsed = time.perf_counter() - start
    assert now["counted"] == now["discovery"]["counted"] == LARGE
    print(f"{LARGE:,} reports of each kind take {stored / 2**20:,.0f} MB at the shuffler, and pass")
    print(f"through in {elapsed:.0f} s.\n")
    table(
        ["Role", "Largest process", "Slowest", "Limit"],
        [
            [role, f"{peak:.0f} MB", f"{slowest[role]:.2f} s", target("500 MB", peak < 500)]
            for role in ROLES
            for peak in [peaks[role].megabytes]
        ],
    )


def main() -> None:
    for measure in accepting, large_batch:
        with tempfile.TemporaryDirectory() as folder:
            port = free_ports(18_700)
            command(f"init . --epsilon 4 --clients {LARGE} --port {port} --protocol 2", folder)
            measure(Path(folder), port)


if __name__ == "__main__":
    serve_bare(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
