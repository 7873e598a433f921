"""Real processes on loopback."""

import datetime
import ipaddress
import os
import random
import signal
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import httpx
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from deployments import single_tasks, wait_until

import hushcount as hc
from hushcount.device.protocol.check_in import CheckIn
from hushcount.services import ROLES

KILLS = int(os.environ.get("HUSHCOUNT_TEST_KILLS", 3))
SURVEY = """name = "app"
clients = 1000
epsilon = 8
window = "1s"
min_batch = 1
[metrics.os]
type = "choice"
values = ["linux", "macos"]
"""


@single_tasks
def test_send_status_and_a_clean_stop(make_live, cli):
    live = make_live(min_batch=1, epsilon=8, subset_size=1)
    live.configure("analyzer", workers=1)
    live.start()
    Path("data.txt").write_text("😂\n" * 300 + "secret value\n")
    assert cli("send", live.folder, "data.txt", "--json").json["clients"] == 301
    live.settle()
    wait_until(lambda: live.read("/v1/discovered")["items"] and live.status()["top"])
    shown = cli("status", live.folder, "--json").json
    assert (shown["counted"], shown["pending"], shown["discovery"]["counted"]) == (301, 0, 301)
    assert all(shown["running"].values())
    assert live.read("/v1/estimates", item="😂")["items"][0]["estimate"] == pytest.approx(
        300, abs=45
    )
    cli("serve", live.folder, "shuffler").refused("another server")
    assert live.stop() == [0, 0, 0]
    for role in ROLES:
        log = (live.folder / f"{role}.log").read_text()
        assert log.endswith("stopped\n")
        assert not any(word in log for word in ("Traceback", "secret value", "😂", "Bearer"))
    cli("send", live.folder, "data.txt", "--patience", 0).refused("hushcount serve")


def test_stalled_and_endless_requests_are_cut_off(make_live):
    live = make_live()
    live.configure("shuffler", stall_seconds=0.5)
    live.configure("analyzer", stall_seconds=0.5)
    live.start("shuffler", "analyzer")
    head = "{} HTTP/1.1\r\nAuthorization: Bearer {}\r\n"
    post = head.format(f"POST /v1/tasks/{live.task.id}/reports", live.token(1))
    put = head.format("PUT /v1/batches/x", live.secret("shuffler/to-analyzer.token"))
    chunked = "Transfer-Encoding: chunked\r\n\r\n"
    for offset, text, expected in [
        (0, post + "Content-Length: 60\r\n\r\nhalf", "stalled"),
        (0, post, "stalled"),
        (2, put + "Content-Length: 6000\r\n\r\nhalf", "stalled"),
        (0, post + "Content-Length: 99999999999\r\n\r\n", "too-large"),
        (0, post + chunked + "11000\r\n" + "a" * 0x11000, "too-large"),
        (0, post + "X: " + "a" * 66_000, "headers-too-large"),
        (0, post + chunked + "0\r\nX: " + "a" * 66_000, "headers-too-large"),
        (0, post + "X: " + "a" * 66_000 + "\r\n\r\n", "headers-too-large"),
        (0, post + ("X: " + "a" * 995 + "\r\n") * 66 + "\r\n", "headers-too-large"),
        (0, f"GET /{'a' * 40_000} HTTP/1.1\r\nX: {'a' * 26_000}\r\n\r\n", "headers-too-large"),
        (0, post + chunked + "0\r\nX: " + "a" * 66_000 + "\r\n\r\n", "headers-too-large"),
        (0, "\x00 nonsense\r\n\r\n", "bad-request"),
    ]:
        with socket.create_connection(("127.0.0.1", live.port + offset), timeout=30) as connection:
            connection.sendall(text.encode())
            reply = b""
            with suppress(ConnectionResetError):
                while more := connection.recv(9999):
                    reply += more
            assert f"problem:{expected}".encode() in reply
    assert not list((live.folder / "analyzer/data/inbox").iterdir())


@single_tasks
def test_tls(make_live):
    live, key = make_live(min_batch=1), ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=test"), datetime.datetime.now(datetime.UTC)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate, pem = (
        builder.add_extension(address, False).sign(key, hashes.SHA256()),
        serialization.Encoding.PEM,
    )
    (authority := live.folder / "tls.crt").write_bytes(certificate.public_bytes(pem))
    (live.folder / "tls.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    plain = live.url
    live.url = lambda role: plain(role).replace("http", "https")
    live.http = httpx.Client(verify=ssl.create_default_context(cafile=authority), trust_env=False)
    for role in "shuffler", "analyzer":
        live.configure(role, tls_certificate_file="../tls.crt", tls_key_file="../tls.key")
    live.configure("shuffler", analyzer_url=live.url("analyzer"), ca_file="../tls.crt")
    live.start("shuffler", "analyzer")
    for client, (ca_file, sent) in enumerate([(None, 0), (authority, 1)]):
        settings = {
            "token": live.token(client),
            "state": live.folder / f"{client}.sqlite",
            "total_epsilon": 9,
        }
        with hc.Reporter(live.task, live.url("shuffler"), ca_file=ca_file, **settings) as reporter:
            reporter.report("x")
            assert reporter.flush().sent == sent
    assert live.settle()["counted"] == 1


def test_a_survey_is_updated_under_traffic(make_live, cli):
    finding = '[discovery]\nwindow = "1s"\nepsilon = 4\n'
    live = make_live(survey=SURVEY + finding).start()
    rows = ["linux,true,full"] * 300 + ["macos,false,"] * 200 + ["bsd,,full"] * 98
    rows += ["bsd,perhaps,full"] * 2
    Path("users.csv").write_text("\n".join(["os,dark,error", *rows]))

    def results(reports):
        wait_until(lambda: live.status()["counted"] >= reports)
        assert live.settle()["counted"] == reports
        found = live.read("/v1/metrics", **{"from": 0})
        assert found["reports"] == reports
        return {metric["name"]: metric for metric in found["metrics"]}

    def agree(metric, **shares):
        entries = {x["value"]: x for x in metric["values"]} | {"other": metric["other"]}
        for value, share in shares.items():
            entry = entries[value]
            assert entry["low"] <= entry["share"] <= entry["high"] and entry["std_error"] < 0.1
            assert abs(entry["share"] - share) <= 6 * entry["std_error"] + 0.01

    assert cli("send", live.folder, "users.csv", "--json", "--workers", 0).json["reports"] == 600
    agree(results(600)["os"], linux=1 / 2, macos=1 / 3, other=1 / 6)

    finished, answered = threading.Event(), []

    def keep_answering():
        """With no retry, so that one dropped request fails the test."""
        for client, system in zip(range(10**5), cycle(["linux"] * 3 + ["macos"] * 2 + ["bsd"])):
            live.answer([{"os": system}], prefix=f"{client}-")
            answered.append(client)
            if finished.wait(0.005):
                return

    added = '[metrics.dark]\ntype = "boolean"\n[metrics.error]\ntype = "text"\ndiscover = true\n'
    Path("next.toml").write_text(SURVEY.replace('"macos"', '"macos", "bsd"') + added + finding)
    with ThreadPoolExecutor(1) as thread:
        traffic = thread.submit(keep_answering)
        try:
            done = cli("update", live.folder, "--metrics", "next.toml", "--json").json
        finally:
            finished.set()
        traffic.result()
    assert [step["server"] for step in done["roles"]] == [*["reloaded"] * 3, None]
    sent = cli("send", live.folder, "users.csv", "--json", "--workers", 0).json
    assert (sent["clients"], sent["reports"], sent["unreadable"]) == (600, 1200, {"dark": 2})
    older = live.folder / "app/versions/survey-1.json"
    assert cli("send", live.folder, "users.csv", "--task", older, "--workers", 0).status == 0
    metrics = results(1800 + len(answered))
    bsd = 100 / (1800 + len(answered))  # The first version's clients count as other.
    agree(metrics["os"], linux=1 / 2, macos=1 / 3, bsd=bsd, other=1 / 6 - bsd)
    agree(metrics["dark"], true=1 / 2, false=1 / 3)
    assert live.status()["discovery"] == {"counted": 600, "pending": 0, "skipped": 0}
    found = wait_until(lambda: live.read("/v1/metrics/error", **{"from": 0})["values"])
    assert [entry["value"] for entry in found] == ["full"]

    # A server that refuses its config stops the update before the app has the version.
    live.configure("shuffler", client_secret_file="missing")
    Path("next.toml").write_text(SURVEY)
    cli("update", live.folder, "--metrics", "next.toml", "--json").refused("shuffler", "missing")
    assert hc.Task.load(live.folder / "app/survey.json").id == done["task_id"]
    live.configure("shuffler", client_secret_file="clients.secret")
    done = cli("update", live.folder, "--metrics", "next.toml", "--json").json
    assert [step["server"] for step in done["roles"]][2:] == ["reloaded", None]
    assert live.stop() == [0, 0, 0]


@single_tasks
def test_kill_9_loses_and_doubles_nothing(make_live, cli):
    """Set HUSHCOUNT_TEST_KILLS for the long form."""
    live, finished = make_live(window=1, min_batch=200), threading.Event()
    for role in "selector", "analyzer":
        live.configure(role, workers=1)
    live.configure("analyzer", retune=False)
    live.start()
    acknowledged, threads = {}, []

    def keep_reporting(task):
        client = hc.Client(task)
        for number in range(10**6):
            item = f"item {number % 5}"
            report = client.report({"os": item} if task.kind == "survey" else item)

            def taken(number=number, report=report):
                release = "1.10" if number % 20 else "1.9"
                public = {"release": release, "check_in": CheckIn(release, False, True, None)}
                with suppress(httpx.TransportError):
                    return live.post(task, f"{task.id} {number}", report, **public).is_success

            wait_until(taken)
            acknowledged[task].append(report)
            if finished.wait(0.002 * len(threads)):
                return

    def begin(task):
        acknowledged[task] = []
        threads.append(threading.Thread(target=keep_reporting, args=(task,)))
        threads[-1].start()

    def add_a_version(number):
        covered = SURVEY.replace("min_batch = 1", "min_batch = 200").replace("= 8", "= 2")
        Path("metrics.toml").write_text(covered.replace("macos", f"item {number}"))
        assert cli("update", live.folder, "--metrics", "metrics.toml").status == 0
        begin(hc.Task.load(live.folder / "app/survey.json"))

    workers = []
    try:
        begin(live.task)
        begin(live.discovery)
        for kill in range(KILLS):
            role = ROLES[kill % 3]
            if kill < 3:
                add_a_version(kill)
            # A file in its box shows that the role is in the middle of a batch.
            box = live.folder / role / "data" / ("outbox" if role == "shuffler" else "inbox")
            workers += psutil.Process(live.processes[role].pid).children(recursive=True)
            deadline = time.monotonic() + 60
            while not os.listdir(box):
                assert time.monotonic() < deadline
                time.sleep(0.001)
            live.processes[role].send_signal(signal.SIGHUP)  # It may die in a reload, too.
            time.sleep(random.uniform(0, 0.01))
            assert live.stop(role, kill=True) == [-9]
            live.start(role)
    finally:
        finished.set()
        for thread in threads:
            thread.join()
    status = live.settle()
    assert status["discovery"]["counted"] == len(acknowledged.pop(live.discovery)) > 0
    assert status["counted"] == sum(map(len, acknowledged.values()))
    for task, reports in acknowledged.items():
        live.assert_counted(task, reports)
    answers = [len(reports) for task, reports in acknowledged.items() if task.kind == "survey"]
    totals = live.check_ins(sum(answers))
    assert totals["release:1.9"] == sum(-(-count // 20) for count in answers)
    assert totals["active"] == totals["release:1.9"] + totals["release:1.10"] == sum(answers)
    assert not any("conflict" in (live.folder / f"{role}.log").read_text() for role in ROLES)
    live.stop()
    wait_until(
        lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    )
