import asyncio
import os
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from contextvars import ContextVar

import httpx
import pytest
from support import frequency_task

import hushcount as hc

TASK = frequency_task(reports_per_window=50)
PRELUDE = """
import os, signal, sys, threading, time, httpx, hushcount as hc
def make(token="t", budget=15):
    return hc.Reporter(hc.Task.from_json(sys.argv[1]), "http://127.0.0.1", token=token,
        state=sys.argv[2], total_epsilon=budget, clock=lambda: 1000,
        transport=httpx.MockTransport(lambda request: httpx.Response(202)))
"""
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")


@pytest.fixture
def now():
    """A time that stays as it was for the threads of a flush that has been given up on.

    Or one that is slow to note its failure would make the next flush back off.
    """
    return ContextVar("now", default=1000)


def run(device, script):
    command = [sys.executable, "-c", PRELUDE + script, TASK.to_json(), device.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    return done.stdout.split()


@forks
def test_a_child_keeps_its_charges_after_its_parent_has_gone(device):
    script = """
reporter, (gone, alive) = make(), os.pipe()
reporter.report("x")
if os.fork():
    reporter.close()
    sys.exit()
os.close(alive)
os.read(gone, 1)
other = make()
print(*[each.report("x") for each in [reporter, other] * 4], flush=True)
os._exit(0)
"""
    assert run(device, script) == ["queued"] * 4 + ["budget_spent"] * 4
    assert device.open().spent_epsilon == 15


@forks
def test_a_fork_during_a_flush_and_reports_leaves_the_child_working(device):
    script = """
parent, inside = os.getpid(), threading.Event()
def token():
    if os.getpid() == parent:
        inside.set()
        time.sleep(50)
    return "t"
reporter = make(token)
reporter.report("x")
threading.Thread(target=reporter.flush, daemon=True).start()
inside.wait(20)
threading.Thread(target=lambda: [reporter.report("x") for _ in range(500)], daemon=True).start()
for _ in range(3):
    if not os.fork():
        print(reporter.flush().problem, flush=True)
        os._exit(0)
    os.wait()
"""
    assert run(device, script) == ["None"] * 3, "and the hung token delays no exit"


@forks
def test_a_signal_handler_can_flush_and_close_during_a_flush(device):
    script = """
def handle(*_):
    print(reporter.flush().problem, reporter.report("x"))
    reporter.close()
signal.signal(signal.SIGUSR1, handle)
reporter = make(lambda: (os.kill(os.getpid(), signal.SIGUSR1), time.sleep(50)))
reporter.report("x")
print(reporter.flush(timeout=40).problem)
"""
    assert run(device, script) == ["busy", "queued", "closed"]


@forks
def test_processes_that_start_together_share_one_new_file(device):
    script = """
for _ in range(6):
    if not os.fork():
        reporter = make(budget=60)
        os.write(1, "".join(f"{reporter.report('x')} " for _ in range(10)).encode())
        os._exit(0)
"""
    outcomes = run(device, script)
    assert (len(outcomes), outcomes.count("queued")) == (60, 20)
    assert set(outcomes) <= {"queued", "budget_spent", "busy"}


def test_a_flush_at_exit_sends(device):
    script = (
        "import atexit; r = make(); r.report('x'); atexit.register(lambda: print(r.flush().sent))"
    )
    assert run(device, script) == ["1"]


def test_every_method_answers_after_close(device):
    reporter = device.open(token=lambda: reporter.close() or "t")
    reporter.report("x")
    assert reporter.flush() == reporter.flush() == hc.Flushed(waiting=1, problem="closed")
    reporter.close()
    assert (reporter.report("x"), reporter.spent_epsilon, reporter.task) == ("closed", 3, TASK)
    device.path.unlink()
    assert (reporter.spent_epsilon, reporter.opted_out, device.path.exists()) == (3, False, False)


def test_a_flush_inside_a_flush_returns(device):
    inner = []
    reporter = device.open(token=lambda: inner.append(reporter.flush(timeout=1000)) or "t")
    reporter.report("x")
    assert (reporter.flush().sent, inner[0].problem) == (1, "busy")


@pytest.mark.parametrize("part", ["token", "transport", "clock"])
def test_what_hangs_is_left_behind(device, now, part):
    hanging, release = threading.Event(), threading.Event()

    def stalling(function):
        return lambda *given: (hanging.is_set() and release.wait(60), function(*given))[1]

    parts = {
        "token": stalling(lambda: "t"),
        "clock": stalling(now.get),
        "transport": httpx.MockTransport(stalling(device.handle)),
    }
    reporter = device.open(**{"clock": now.get, part: parts[part]})
    reporter.report("x")
    hanging.set()
    flushed = reporter.flush(timeout=0.5)
    assert (flushed.waiting, flushed.problem in ("deadline", "no-token")) == (1, True)
    assert flushed.retry_in > 0
    hanging.clear()
    now.set(1005)
    assert reporter.flush().sent == 1
    release.set()


def test_a_server_that_drips_meets_the_deadline(device, serve):
    def drip(peer):
        peer.sendall(b"HTTP/1.1 202 Accepted\r\nX-Pad: ")
        for _ in range(600):
            time.sleep(0.05)
            peer.sendall(b"a")

    reporter = device.open(url=f"http://127.0.0.1:{serve(drip)}", transport=None)
    reporter.report("x")
    flushed = reporter.flush(timeout=0.5)
    assert (flushed.waiting, flushed.problem) == (1, "deadline")


def test_a_long_outbox_is_sent_over_several_flushes(device, now):
    reporter = device.open(token=lambda: time.sleep(0.05) or "t", clock=now.get)
    for _ in range(12):
        reporter.report("x")
    assert reporter.flush(timeout=0.4).waiting > 0
    now.set(1005)
    assert reporter.flush(timeout=60).waiting == 0
    assert len(set(device.bodies)) == 12


@pytest.mark.parametrize("error", [RuntimeError, SystemExit, asyncio.CancelledError])
def test_nothing_that_a_transport_raises_leaves_flush(device, error):
    def fail(request):
        raise error

    reporter = device.open(transport=httpx.MockTransport(fail))
    reporter.report("x")
    flushed = reporter.flush()
    assert (flushed.waiting, bool(flushed.problem), flushed.retry_in > 0) == (1, True, True)


def test_a_locked_file_lets_nothing_out_and_can_still_be_read(device):
    reporter = device.open()
    reporter.report("x")
    with closing(sqlite3.connect(device.path)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        late = device.open()
        assert (late.report("x"), late.spent_epsilon, late.task) == ("busy", 3, TASK)
        assert late.flush(timeout=0.5).problem in ("busy", "deadline")
    assert (list(device.bodies), late.flush().sent) == ([], 1)


@pytest.mark.parametrize("timeout", [None, "5", 10**400, float("inf")])
def test_no_timeout_makes_flush_raise(device, timeout):
    reporter = device.open()
    reporter.report("x")
    assert reporter.flush(timeout=timeout).sent == 1


def test_no_thread_is_sealing_as_the_interpreter_ends(device):
    """Python would end it by unwinding through Rust, which aborts the process."""
    script = """
from hushcount.device import native
from hushcount.device.protocol import sealing
native._PATIENCE, inside, real = 50, threading.Event(), sealing._suite
def slow():
    inside.set()
    for _ in range(5000):
        if native._LAST_THREAD:
            break
        time.sleep(0.01)
    os.write(1, b"finished ")
    return real()
reporter, sealing._suite = make(), slow
threading.Thread(target=lambda: [reporter.report("x") for _ in range(3)], daemon=True).start()
inside.wait(20)
"""
    assert run(device, script) == ["finished"]
