"""Three replicas and PostgreSQL as real processes, which die under traffic.

HUSHCOUNT_TEST_REPLICAS=full gives the long form.
"""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
from deployments import another, problem, report_of, reports_of, wait_until

from hushcount.device.protocol.check_in import CheckIn
from hushcount.services.core.service import DAY

FULL = os.environ.get("HUSHCOUNT_TEST_REPLICAS") == "full"
REPORTS, KILLS = (50_000, 20) if FULL else (1000, 3)
GREEDY_EVERY = 50
PUBLIC = {"release": "1.10", "check_in": CheckIn("1.10", False, False, None)}


class Clients:
    """A report goes to one replica after another, until one takes it or calls it over the limit."""

    def __init__(self, live):
        self._live, self.stopping = live, threading.Event()
        self.acknowledged, self.retries = [], []

    def send(self, task, client, report, first):
        for attempt in range(2000):
            assert not self.stopping.is_set()
            with suppress(httpx.TransportError):
                to = self._live.shufflers[(first + attempt) % 3]
                answer = self._live.post(task, client, report, to=to, **PUBLIC)
                if answer.status_code == 202:
                    return True
                if problem(answer) == "over-limit":
                    return False
                assert problem(answer) == "database-unavailable"
            self.retries.append(client)
            time.sleep(0.05 * (attempt >= 2))
        raise AssertionError("no replica recovered")

    def honest(self, number, report):
        task = self._live.task
        assert self.send(task, number, report, number)
        if number % 10 == 0:  # As if the answer had been lost.
            assert self.send(task, number, report, number + 1)
        self.acknowledged.append(report)

    def greedy(self, task, client):
        """The reports that were taken, of one sent to each replica at the same moment."""
        reports, start = [report_of(task, "greedy") for _ in range(3)], time.time()
        with ThreadPoolExecutor(3) as threads:
            taken = list(threads.map(self.send, [task] * 3, [client] * 3, reports, range(3)))
        assert (
            1
            <= sum(taken)
            <= task.calendar.window_at(time.time()) - task.calendar.window_at(start) + 1
        )
        return [report for report, yes in zip(reports, taken, strict=True) if yes]


def test_every_acknowledged_report_counts_once(make_postgres, make_live):
    server = make_postgres(fsync="on")
    live = make_live(database=server.address(), window=1, min_batch=200)
    task = live.task
    # No window of this one ends, so no outage excuses a second report.
    yearly = another(task, "yearly", window_seconds=366 * DAY)
    live.add_task(yearly)
    for _ in range(2):
        live.add_replica()
    live.start(*live.shufflers, "analyzer")
    reports = reports_of(task, [f"item {x % 7}" for x in range(REPORTS)])
    faults = [live.shufflers[kill % 3] for kill in range(KILLS)]
    faults.insert(2 * KILLS // 3, "fast")
    faults.insert(KILLS // 3, "immediate")
    clients, greedy = Clients(live), {task: [], yearly: []}

    with ThreadPoolExecutor(24) as threads:
        try:
            for turn, fault in enumerate(faults):
                share = range(REPORTS * turn // len(faults), REPORTS * (turn + 1) // len(faults))
                sending = []
                for number in share:
                    sending.append(threads.submit(clients.honest, number, reports[number]))
                    for each in greedy if number % GREEDY_EVERY == 0 else ():
                        greedy[each].append(threads.submit(clients.greedy, each, f"g{number}"))
                sending[random.randrange(len(share) // 2)].result()
                if fault in live.shufflers:
                    assert live.stop(fault, kill=True) == [-9]
                    live.start(fault)
                else:
                    server.stop(fault)
                    server.start()
                for each in sending:
                    each.result()
            taken = {x: [report for y in greedy[x] for report in y.result()] for x in greedy}
        finally:
            clients.stopping.set()

    assert len(clients.acknowledged) == REPORTS and clients.retries
    expected = clients.acknowledged + taken[task]
    wait_until(lambda: live.status()["counted"] >= len(expected))
    status = live.status()
    assert status["counted"] + status["pending"] == len(expected) + len(taken[yearly])
    assert status["skipped"] == 0
    assert len(live.assert_counted(task, expected).batch_ids) > 2
    assert live.check_ins(len(expected)) == dict.fromkeys(("active", "release:1.10"), len(expected))
    assert "automatic recovery in progress" in server.log.read_text()
    for name in live.processes:
        log = (live.folder / f"{name}.log").read_text()
        assert not any(word in log for word in ("Traceback", "conflict", "p@ss", "p%40ss")), log
    assert live.stop() == [0] * 4
