import dataclasses
import email.utils
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from support import SELECTOR, discovery_task, frequency_task

import hushcount as hc
from hushcount.protocol import sealing
from hushcount.protocol.succession import may_succeed

TASK = frequency_task(min_batch=10, reports_per_window=2)


class Device:
    """A reporter against a scripted shuffler."""

    def __init__(self, path):
        self.path, self.now, self.bodies = path, 1000.0, []
        self.reply, self.offer = httpx.Response(202), TASK

    def open(self, task=TASK, **settings):
        wiring = {
            "token": "t",
            "transport": httpx.MockTransport(self.handle),
            "clock": lambda: self.now,
        }
        return hc.Reporter(
            task,
            "http://127.0.0.1:1",
            state=self.path,
            **{"total_epsilon": 100} | wiring | settings,
        )

    def handle(self, request):
        assert "cookie" not in request.headers
        if request.method == "GET":
            assert "authorization" not in request.headers
            return httpx.Response(200, text=self.offer.to_json(), headers={"Set-Cookie": "id=1"})
        self.bodies.append(request.content)
        if isinstance(self.reply, Exception):
            raise self.reply
        return self.reply


@pytest.fixture
def device(tmp_path):
    return Device(tmp_path / "state.sqlite")


def test_budgets_survive_restarts_and_a_clock_turned_back(device):
    def report():
        with device.open(total_epsilon=9) as reporter:
            return reporter.report("x")

    assert [report() for _ in range(3)] == ["queued", "queued", "window_spent"]
    device.now -= 50
    assert report() == "window_spent"
    device.now += 50
    assert report() == "window_spent"
    device.now += 100
    assert [report(), report()] == ["queued", "budget_spent"]
    assert device.open().spent_epsilon == 9
    assert device.open(discovery_task(epsilon=1), total_epsilon=10.5).report("x") == "budget_spent"


def test_reporters_that_share_a_file_cannot_overspend(device):
    with ThreadPoolExecutor(8) as threads:
        outcomes = list(threads.map(lambda _: device.open().report("x"), range(16)))
    assert outcomes.count("queued") == 2


@pytest.mark.parametrize(
    "failure",
    [
        httpx.ConnectError("down"),
        httpx.ReadTimeout("slow"),
        httpx.Response(200, text="a captive portal"),
        httpx.Response(404, text="a proxy"),
        httpx.Response(401, json={"type": "urn:hushcount:problem:expired-token", "retry": False}),
    ],
)
def test_the_same_bytes_are_sent_until_they_are_taken(device, failure):
    device.reply = failure
    device.open().report("private value")
    assert b"private value" not in device.path.read_bytes()
    result = device.open().flush()
    assert (result.sent, result.dropped, result.waiting, bool(result.problem)) == (0, 0, 1, True)
    device.reply = httpx.Response(202)
    assert device.open().flush().sent == 0, "it backs off"
    device.now += 1
    assert device.open().flush() == hc.Flushed(sent=1)
    assert device.bodies == [device.bodies[0]] * 2


@pytest.mark.parametrize("header", ["600", email.utils.formatdate(1600, usegmt=True)])
def test_retry_after_is_honoured(device, header):
    reporter, device.reply = device.open(), httpx.Response(429, headers={"Retry-After": header})
    reporter.report("x")
    assert 600 <= reporter.flush().retry_in <= 660
    device.now += 599
    reporter.flush()
    assert len(device.bodies) == 1


def test_final_refusals_and_old_reports_are_dropped(device):
    reporter = device.open()
    device.reply = httpx.Response(
        404, json={"type": "urn:hushcount:problem:unknown-task", "retry": False}
    )
    reporter.report("x")
    assert reporter.flush() == hc.Flushed(dropped=1, problem="unknown-task")
    reporter.report("x")
    device.now += 7 * 86_400
    assert reporter.flush() == hc.Flushed(dropped=1)


def test_a_failing_token_source_does_not_raise(device):
    reporter = device.open(token=lambda: 1 / 0)
    reporter.report("x")
    flushed = reporter.flush()
    assert (flushed.waiting, flushed.problem) == (1, "no-token")


def test_a_discovery_item_is_sent_once_a_window(device):
    reporter = device.open(discovery_task(reports_per_window=3))
    assert [reporter.report(item) for item in ("é", "e\u0301", "b")] == [
        "queued",
        "repeat",
        "queued",
    ]
    device.now += 100
    assert reporter.report("é") == "repeat", "it is still in the outbox"
    device.reply = httpx.Response(202, headers={"Hushcount-Window-Left": "103"})
    assert reporter.flush().sent == 4
    device.now += 101
    assert reporter.report("é") == "repeat", "the shuffler's window has not ended"
    device.now += 2
    assert reporter.report("é") == "queued"
    assert reporter.spent_epsilon == 6 * 8, "neither cost nor traffic depends on the values"
    opened = sealing.unseal(SELECTOR, sealing.context(reporter.task.id, "selector"), device.bodies)
    assert len({plaintext[:32] for plaintext in opened}) == 4


def test_a_clock_that_was_far_ahead_costs_two_windows(device):
    reporter = device.open(frequency_task())
    device.now += 10**8
    reporter.report("x")
    device.now -= 10**8
    assert reporter.report("x") == "window_spent"
    device.now += 200
    assert reporter.report("x") == "queued"


@pytest.mark.parametrize("flush_first", [False, True])
def test_a_client_that_was_offline_catches_up(cluster, flush_first):
    outcomes = []
    with cluster.reporter(cluster.frequency) as reporter:
        for window in range(12):
            if flush_first and window > 1:
                reporter.flush()
            outcomes.append(reporter.report("x"))
            if window > 1:
                last = reporter.flush()
            cluster.advance(1.11)
    assert (last.sent, last.waiting) == (1, 0)
    assert outcomes.count("queued") == cluster["shuffler"].events["report_stored"] == 10


@pytest.mark.parametrize(
    "change",
    [
        {"p_numerator": TASK.p_numerator + 1},
        {"subset_size": TASK.subset_size - 1},
        {"analyzer_key": SELECTOR.public},
        {"min_batch": 9},
        {"window_seconds": 99},
        {"reports_per_window": 3},
        {"name": "other"},
    ],
)
def test_a_weaker_successor_is_ignored(device, change):
    device.offer, reporter = dataclasses.replace(TASK, **change), device.open()
    reporter.flush()
    assert reporter.task == TASK


def test_a_successor_is_kept_and_shares_the_budget(device):
    device.offer, reporter = (
        dataclasses.replace(TASK, subset_size=TASK.subset_size + 1),
        device.open(),
    )
    reporter.report("x")
    reporter.flush()
    reporter = device.open()
    assert reporter.task == device.offer
    assert [reporter.report("x"), reporter.report("x")] == ["queued", "window_spent"]
    stricter = dataclasses.replace(TASK, min_batch=50)
    assert device.open(stricter).task == stricter


def test_discovery_successors():
    trusted = discovery_task()
    assert may_succeed(trusted, discovery_task(epsilon=3, rule="laplace"))
    other = hc.PrivateKey.generate().public
    for change in {"epsilon": 4.01}, {"delta": 2e-12}, {"selector": other}, {"max_item_bytes": 65}:
        assert not may_succeed(trusted, discovery_task(**change))
    assert not may_succeed(trusted, dataclasses.replace(TASK, name=trusted.name))


def test_it_imports_no_numpy():
    script = "import sys, hushcount; hushcount.Reporter; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_an_updated_app_starts_from_its_own_task(device):
    device.offer = dataclasses.replace(TASK, hash_seed=bytes(32))
    device.open().flush()
    updated = dataclasses.replace(TASK, hash_seed=b"1" * 32)
    assert (device.open().task, device.open(updated).task) == (device.offer, updated)
