"""Exactly once, under lost messages, crashes and reloads, on a fake clock."""

import hashlib
import random
import sys
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress

import httpx
import numpy as np
import pytest
from deployments import Cluster

import hushcount as hc
from hushcount.device import database
from hushcount.device.database import Database
from hushcount.device.protocol import envelope_v2
from hushcount.pipeline.aggregation import load_sketch
from hushcount.services import ROLES
from hushcount.services.service import Stopping

SCHEDULES, GROUPS = 144, 8
METRICS = """
name = "app"
clients = 100
epsilon = 4
window = "150s"
min_batch = 3
every = {every}
[metrics.error]
type = "text"
discover = true
[discovery]
window = "200s"
oprf = false
"""
PLANS = {}


class Crash(Exception):
    pass


class Stormy(Cluster):
    """Drops requests and replies, and kills a role just before or just after a commit.

    In a quarter of the schedules, two versions of a survey with windows of its own join midway.
    """

    def __init__(self, folder, seed):
        discovery = {"protocol": 2, "oprf": True} if seed % 5 == 0 else {}
        super().__init__(folder, min_batch=3, limit=2, buckets=8, rows=2, **discovery)
        self.random, self.rate = random.Random(seed), 0
        self.crashed, self.crashes = set(), 0
        self.evaluations = Counter()
        self.acknowledged, self.releases = {}, defaultdict(set)
        self.versions, self.unsent, self.surveyed = [], defaultdict(list), 0
        self.to_come = [1, 2] if seed // GROUPS % 4 == 1 else []

    def handle_request(self, request):
        role, body = ROLES[request.url.port - self.port], request.read()
        if "/releases/" in request.url.path:
            self.releases[request.url.path].add(hashlib.sha256(body).digest())
        if role in self.crashed or self.random.random() < self.rate:
            raise httpx.ConnectError("the request was lost")
        response = super().handle_request(request)
        if response.status_code == 202 and request.url.path.endswith("/reports"):
            self.acknowledged[body] = request.url.path.split("/")[3]
        if response.status_code == 200 and "/oprf/" in request.url.path:
            self.evaluations[request.url.path, request.headers["authorization"]] += 1
        if role in self.crashed or self.random.random() < self.rate:
            raise httpx.ReadError("the reply was lost")
        return response

    def maybe_crash(self, database):
        role = database.path.parent.parent.name
        if role in self.apps and (role in self.crashed or self.random.random() < self.rate / 2):
            self.crashed.add(role)
            self.crashes += 1
            self[role].stopping.set()
            raise Crash

    def restart(self, role):
        self.crashed.discard(role)
        self.start(role)

    def reload(self, role):
        assert self[role].reload() or role in self.crashed

    def release_version(self):
        if (every := self.to_come.pop()) not in PLANS:
            PLANS[every] = self._plan(METRICS.format(every=every))
        self.versions.append(self.next_version(PLANS[every]))
        for role in self.random.sample(ROLES, 2):  # The third learns of it later.
            self.reload(role)

    def take_turn(self, client, task):
        if task.kind == "survey":
            report = hc.Client(task).report({"error": "disk full"})
        else:
            report = envelope_v2.seal(task, envelope_v2.pad(task, b"disk full"))
        self.unsent[client].append((task, report))
        self.surveyed += 1

    def upload(self):
        """Offer each survey report that has not been acknowledged. Returns how many are left."""
        for client, reports in self.unsent.items():
            for task, report in list(reports):
                with suppress(httpx.TransportError):
                    if self.post(task, client, report).status_code == 202:
                        reports.remove((task, report))
        return sum(map(len, self.unsent.values()))

    def storm(self):
        reporters = [
            self.reporter(task, client)
            for client in range(3)
            for task in (self.frequency, self.discovery)
        ]
        self.rate, queued = self.random.choice([0.1, 0.25, 0.4]), 0
        for step in range(70):
            reporter, role = self.random.choice(reporters), self.random.choice(ROLES)
            if self.to_come and step in (5, 30):
                self.release_version()
            match self.random.randrange(10):
                case 0 | 1 | 2 | 3:
                    queued += reporter.report(f"item {step % 3}") in ("queued", "repeat")
                    reporter.flush()
                case 4 | 5 | 6 | 7:
                    if role in self.crashed:
                        self.restart(role)
                    with suppress(Stopping):
                        self[role].work()
                case 8:
                    self.restart(role)
                case 9 if step % 2:
                    self.reload(role)
            if self.versions and step % 6 == 0:
                family = self.random.choice(self.versions)._family
                self.take_turn(self.random.randrange(5), self.random.choice(family))
                self.upload()
            self.now += self.random.expovariate(1 / 8)
        self.rate = 0
        for role in ROLES:
            self.restart(role)
        # Fresh clients fill the last batches, so that nothing is left waiting.
        for round in range(40):
            waiting = sum(reporter.flush().waiting for reporter in reporters)
            self.send({"filler": 3}, prefix=f"{round}-")
            for task in {task.id: task for x in self.versions for task in x._family}.values():
                for client in range(3):
                    self.take_turn(f"{round}-{client}-{task.id}", task)
            waiting += self.upload()
            self.advance(2 if self.versions else 1)
            if not waiting:
                break
        for reporter in reporters:
            reporter.close()
        assert len(self.acknowledged) == queued + 6 * (round + 1) + self.surveyed

    def check(self):
        analyzer, batches, local = self["analyzer"], 0, 0
        key = hc.PrivateKey.load(self.folder / "analyzer/analyzer.key")
        for task in self.frequency, *self.versions:
            reports = [body for body, id in self.acknowledged.items() if id == task.id]
            expected = hc.aggregate(task, hc.shuffle(task, reports), key=key)
            ids = analyzer.db.rows(
                "SELECT id FROM inbox WHERE task = ? AND state = 'done'", task.id
            )
            counted = hc.merge(*(load_sketch(analyzer.results.folder / id) for (id,) in ids))
            assert counted.reports == len(reports)
            assert np.array_equal(counted.cells, expected.cells)
            batches, local = batches + len(ids), local + len(reports)
        selected = self["selector"].db.rows("SELECT id, valid FROM inbox")
        assert sum(valid for _, valid in selected) == len(self.acknowledged) - local
        assert [len(self.releases[f"/v1/releases/{id}"]) for id, _ in selected] == [1] * len(
            selected
        )
        assert analyzer.db.value("SELECT count(*) FROM ledger") == len(selected) + batches
        assert not [path for role in ROLES for path in self.folder.glob(f"{role}/data/*box/*")]
        assert bool(self.evaluations) == (self.discovery.protocol == 2)
        assert max(self.evaluations.values(), default=0) <= 3 * 2
        assert not list(self.folder.glob("shuffler/data/oprf-keys/*"))


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """A crash here is an exception, so no disk need be synced."""
    monkeypatch.setattr(database, "_SETTINGS", (*database._SETTINGS, "synchronous = OFF"))
    if not sys.modules.get("sniffio"):  # Or httpx searches the disk for it at every request.
        monkeypatch.setitem(sys.modules, "sniffio", None)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.mark.parametrize("group", range(GROUPS))
def test_every_acknowledged_report_counts_once(tmp_path, monkeypatch, caplog, group):
    caplog.set_level("CRITICAL", "hushcount")
    transaction, crashes = Database.transaction, 0

    @contextmanager
    def fragile(database):
        with transaction(database) as sql:
            yield sql
            cluster.maybe_crash(database)
        cluster.maybe_crash(database)

    monkeypatch.setattr(Database, "transaction", fragile)
    for seed in range(group, SCHEDULES, GROUPS):
        cluster = Stormy(tmp_path / str(seed), seed)
        monkeypatch.setattr("hushcount.device.transport._JITTER", cluster.random)
        try:
            cluster.start().storm()
            cluster.check()
        finally:
            cluster.shut_down()
        crashes += cluster.crashes
    assert crashes > SCHEDULES / GROUPS
