"""Slow answers hold up nothing else, and are dropped once nobody waits for them."""

import asyncio
import socket
import threading

import httpx
from deployments import problem, wait_until
from ports import spare_ports

from hushcount.services.analyzer.core import readers
from hushcount.services.http.server import running


async def until(condition):
    await asyncio.to_thread(wait_until, condition)


def test_status_health_and_signing_in_wait_for_no_reader(cluster, monkeypatch):
    monkeypatch.setattr(readers, "MOST_WAITING", 50)  # More than the threads that all else shares.
    token, analyzer = cluster.secret("analyzer/read.token"), cluster["analyzer"]
    began, done = [], threading.Event()
    monkeypatch.setattr(
        analyzer.surveys, "document", lambda *_, **__: began.append(1) or done.wait(120)
    )

    async def visit():
        wiring = {"transport": httpx.ASGITransport(cluster.apps["analyzer"])}
        bearer = {"Authorization": f"Bearer {token}"}
        async with httpx.AsyncClient(base_url=cluster.url("analyzer"), **wiring) as http:
            asked = [http.get("/v1/metrics", headers=bearer) for _ in range(52)]
            answers = asyncio.gather(*asked)
            await until(lambda: len(began) == 2 and analyzer.readers._in_hand == 52)
            for path in "/v1/status", "/healthz", "/metrics", "/style.css":
                assert (await http.get(path, headers=bearer)).status_code == 200
            assert (await http.post("/sign-in", data={"token": token})).status_code == 303
            assert problem(await http.get("/v1/metrics", headers=bearer)) == "busy"
            assert len(began) == 2
            done.set()
            assert {answer.status_code for answer in await answers} == {200}

    asyncio.run(visit())


def test_work_for_readers_who_left_is_dropped(make_cluster, monkeypatch):
    cluster = make_cluster(port=spare_ports()).start("analyzer")
    analyzer, began, dropped = cluster["analyzer"], [], []

    def endless(*_, **__):
        began.append(True)
        try:
            wait_until(readers.check_wanted)
        finally:
            dropped.append(True)

    monkeypatch.setattr(analyzer.surveys, "document", endless)
    token = cluster.secret("analyzer/read.token")
    request = f"GET /v1/metrics HTTP/1.1\r\nAuthorization: Bearer {token}\r\n\r\n".encode()
    with running(cluster.apps["analyzer"]):
        links = []
        for count in range(1, 6):
            links.append(socket.create_connection(("127.0.0.1", cluster.port_of("analyzer"))))
            links[-1].sendall(request)
            wait_until(lambda n=count: (analyzer.readers._in_hand, len(began)) == (n, min(n, 2)))
        for link in reversed(links):
            link.close()
        wait_until(lambda: not analyzer.readers._in_hand, 30)
    assert len(began) == len(dropped) == 2
    assert cluster.apps["analyzer"].refusals["internal"] == 0


def test_counting_goes_on_while_the_ledger_is_totalled(make_cluster, monkeypatch):
    cluster = make_cluster(port=spare_ports()).start()
    analyzer, began, done = cluster["analyzer"], threading.Event(), threading.Event()
    monkeypatch.setattr(analyzer.ledger, "_add_up", lambda _: began.set() or done.wait(120))
    with running(cluster.apps["analyzer"]):
        assert began.wait(120)
        cluster.send({"x": 5}, cluster.task)
        cluster.now += 1.5 * cluster.window
        wait_until(lambda: cluster["shuffler"].work() or cluster.read("/v1/status")["counted"], 30)
        done.set()
