"""Exactly once, under lost messages, crashes and reloads, on a fake clock."""

import os
import random
import threading
from collections import Counter, defaultdict
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from deployments import Cluster, around_commits, report_of

import hushcount as hc
from hushcount.device import database
from hushcount.device.protocol.check_in import CheckIn
from hushcount.pipeline.aggregation import load_sketch
from hushcount.pipeline.release_batches import own_batches
from hushcount.services import ROLES
from hushcount.services.analyzer.ledger.totals import Ledger
from hushcount.services.core.service import Stopping
from hushcount.services.shuffler.batching import batcher, cover_digests
from hushcount.services.shuffler.intake import check_ins
from hushcount.services.shuffler.replicas.agreement import RUNNING
from hushcount.services.stores.postgres.links import Links
from hushcount.services.stores.postgres.store import PostgresStore
from hushcount.survey.users import keys_of

SCHEDULES, GROUPS = 144, 8
REPLICATED_SCHEDULES = int(os.environ.get("HUSHCOUNT_TEST_SCHEDULES", 24))
METRICS = """
name = "app"
clients = 100
epsilon = 1
window = "150s"
min_batch = 12
every = {every}
[metrics.error]
type = "text"
discover = true
[discovery]
window = "200s"
oprf = false
"""
PLANS = {}
RELEASES = "1.9", "1.10", "1.10", "1.10", None
OWN_BATCH = 2


class Crash(Exception):
    pass


class Stormy(Cluster):
    """Drops requests and replies, and kills a role just before or just after a commit.

    Half of the schedules run a survey, which gets a new version midway. The rest run single tasks,
    and in half of those, two versions of a survey with windows of its own join midway.
    """

    RATES = 0.1, 0.25, 0.4

    def __init__(self, folder, seed, **settings):
        discovery = {"oprf": True} if seed % 5 == 0 else {"protocol": 1}
        shape = {"buckets": 8, "rows": 2, "epsilon": 1}  # A batch gets about seven cover reports.
        self.to_come = [[], [1, 2], [1], [1]][part := seed // GROUPS % 4]
        self.single, self.oprf = part < 2, part < 2 and seed % 5 == 0
        if self.single:
            settings |= {"single_tasks": True, "min_batch": 12, "limit": 2, **shape, **discovery}
        super().__init__(
            folder, survey=None if self.single else METRICS.format(every=2), **settings
        )
        self.random, self.rate = random.Random(seed), 0
        self.crashed, self.crashes = set(), 0
        self.evaluations = Counter()
        self.acknowledged, self.delivered = {}, defaultdict(set)
        self.public, self.facts = {}, random.Random(seed)
        self.versions, self.unsent, self.surveyed = [], defaultdict(list), 0
        if not self.single:
            self.versions.append(self.survey)

    def handle_request(self, request):
        role, body = self.name_at(request.url.port), request.read()
        if request.method == "PUT":
            self.delivered[request.url.path].add(body)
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
        role = next((x for x in self.apps if database in (self[x].db, self[x].store)), None)
        if role and (role in self.crashed or self.random.random() < self.rate / 2):
            self.crashed.add(role)
            self.crashes += 1
            self[role].stopping.set()
            raise Crash

    def restart(self, role):
        self.crashed.discard(role)
        self.start(role)

    def work_at(self, role):
        if role in self.crashed:
            self.restart(role)
        with suppress(Stopping):
            self[role].work()

    def reload(self, role):
        assert self[role].reload() or role in self.crashed

    def release_version(self):
        if (every := self.to_come.pop()) not in PLANS:
            PLANS[every] = self._plan(METRICS.format(every=every))
        self.versions.append(self.next_version(PLANS[every]))
        for role in self.random.sample(self.names, 2):  # The rest learn of it later.
            self.reload(role)

    def take_turn(self, client, task):
        self.unsent[client].append((task, report := report_of(task, "disk full")))
        if task.kind == "survey" and self.facts.random() < 0.8:
            release = self.facts.choice(RELEASES)
            check_in = CheckIn(release, False, True, self.facts.choice([None, 3]))
            self.public[report] = {"release": release, "check_in": check_in}
        self.surveyed += 1

    def upload(self):
        """Offer each survey report that has not been acknowledged. Returns how many are left."""
        for client, reports in self.unsent.items():
            for task, report in list(reports):
                if "shuffler" in self.crashed and not self.replicas:
                    break  # The request would be lost, and draw no coin.
                with suppress(httpx.TransportError):
                    if self.post(task, client, report, **self.public.get(report, {})).is_success:
                        reports.remove((task, report))
        return sum(map(len, self.unsent.values()))

    def report(self, item):
        if self.single:
            reporter = self.random.choice(self.reporters)
            self.queued += reporter.report(item) in ("queued", "repeat")
            reporter.flush()
        else:
            self.answer_survey()

    def answer_survey(self):
        family = self.random.choice(self.versions).family
        self.take_turn(self.random.randrange(5), self.random.choice(family))
        self.upload()

    def storm(self):
        reporters = self.reporters = [
            self.reporter(task, client)
            for client in range(3 if self.single else 0)
            for task in (self.task, self.discovery)
        ]
        self.rate, self.queued = self.random.choice(self.RATES), 0
        for step in range(70):
            role = self.random.choice(self.names)
            if self.to_come and step in (5, 30):
                self.release_version()
            match self.random.randrange(10):
                case 0 | 1 | 2 | 3:
                    self.report(f"item {step % 3}")
                case 4 | 5 | 6 | 7:
                    self.work_at(role)
                case 8:
                    self.restart(role)
                case 9 if step % 2:
                    self.reload(role)
            if self.versions and step % 6 == 0:
                self.answer_survey()
            self.now += self.random.expovariate(1 / 8)
        self.rate = 0
        for role in self.names:
            self.restart(role)
        for task in {task.id: task for x in self.versions for task in x.family}.values():
            self.take_turn(f"last {task.id}", task)
        self.send({"last": 1}, prefix="last")
        for _ in range(40):
            waiting = sum(reporter.flush().waiting for reporter in reporters)
            waiting += self.upload()
            self.advance(2 if self.versions else 1)
            if not waiting:
                break
        for reporter in reporters:
            reporter.close()
        assert len(self.acknowledged) == self.queued + 2 + self.surveyed

    def sent_batches(self):
        for path, (body, *_) in self.delivered.items():
            if "/batches/" in path:
                (copy := self.folder / path.rpartition("/")[2]).write_bytes(body)
                yield hc.Batch.load(copy)

    def check_public(self, sent):
        """Each window was split as its own reports say, and each check-in counts once, in it."""
        slots, expected = defaultdict(list), Counter()
        for batch in sent:
            slots[batch.task_id, batch.windows[0]].append(batch)
        surveys = {task.id for task in self.versions}
        for (id, window), batches in slots.items():
            real = [(x, report) for x in batches for report in x if report in self.acknowledged]
            facts = [(x, self.public.get(report, {})) for x, report in real]
            named = Counter(said.get("release") for _, said in facts)
            for batch, said in facts:
                release = said.get("release")
                assert batch.release == (release if named[release] >= OWN_BATCH else None)
                assert (batch.parts or 1) == len(batches)
                keys = keys_of(said.get("check_in"), self.now) if id in surveys else ()
                expected.update((window, key) for key in keys)
        stored = self["analyzer"].db.rows("SELECT window, key, count FROM check_ins")
        assert {(window, key): count for window, key, count in stored} == expected
        self.split = sum(len(batches) > 1 for batches in slots.values())

    def check(self):
        analyzer, batches, local = self["analyzer"], 0, 0
        key = hc.PrivateKey.load(self.folder / "analyzer/analyzer.key")
        sent = list(self.sent_batches())
        records = Counter(record for batch in sent for record in batch)
        assert set(records.values()) == {1} and records.keys() >= self.acknowledged.keys()
        assert all(len({*batch} - self.acknowledged.keys()) == (batch.cover or 0) for batch in sent)
        assert len({(x.task_id, x.windows, x.release) for x in sent}) == len(sent)
        self.check_public(sent)
        self.cover = sum(batch.cover or 0 for batch in sent)
        for task in {self.task, *self.versions}:
            reports = [body for body, id in self.acknowledged.items() if id == task.id]
            expected = hc.aggregate(task, *(x for x in sent if x.task_id == task.id), key=key)
            ids = analyzer.db.rows(
                "SELECT id FROM inbox WHERE task = ? AND state = 'done'", task.id
            )
            counted = hc.merge(*(load_sketch(analyzer.sketches / id) for (id,) in ids))
            assert counted.reports == len(reports)
            assert np.array_equal(counted.cells, expected.cells)
            batches, local = batches + len(ids), local + len(reports)
        selected = self["selector"].db.rows("SELECT id, valid FROM inbox")
        assert sum(valid for _, valid in selected) == len(self.acknowledged) - local
        # Each batch and each release had one form, however often it was sent.
        assert [*map(len, self.delivered.values())] == [1] * (batches + 2 * len(selected))
        assert analyzer.db.value("SELECT count(*) FROM ledger") == len(selected) + batches
        assert not [path for role in self.names for path in self.home(role).glob("data/*box/*")]
        assert bool(self.evaluations) == self.oprf
        assert max(self.evaluations.values(), default=0) <= 3 * 2
        assert not list(self.folder.glob("shuffler/data/oprf-keys/*"))


class Replicated(Stormy):
    """Two or three replicas on PostgreSQL, of which any may get a request.

    Leases keep nobody out. A replica stalls between any two uses of the database, or around a
    delivery, and meanwhile time passes, clients report, and the others do the same work.
    """

    RATES = 0.02, 0.06, 0.2  # A replica commits far more often, and must get to the end of a cut.

    def __init__(self, folder, seed, database):
        super().__init__(folder, seed, database=database)
        for _ in range(1 + seed % 2):
            self.add_replica()
        self.working, self.requests, self.races = [], 0, 0
        self.thread = threading.get_ident()

    @property
    def free(self):
        return [name for name in self.shufflers if name not in self.working]

    def handle_request(self, request):
        if request.url.port == self.port:
            request.url = request.url.copy_with(port=self.port_of(self.random.choice(self.free)))
        request.read()
        self.maybe_stall()
        self.requests += 1
        try:
            return super().handle_request(request)
        finally:
            self.requests -= 1
            self.maybe_stall()

    def work(self):
        for role in *self.random.sample(self.shufflers, len(self.shufflers)), *ROLES[1:]:
            self.work_at(role)

    def work_at(self, role):
        if role in self.crashed:
            self.restart(role)
        self.working.append(role)
        super().work_at(role)
        self.working.pop()

    def maybe_stall(self, chance=0.01):
        if self.requests or threading.get_ident() != self.thread:
            return  # Not while a request is being answered, or a lease renewed.
        if not (self.working and self.working[-1] in self.shufflers and self.free):
            return
        if self.random.random() < chance:
            self.races += 1
            working, self.working = self.working, [*self.working, None]
            if self.rate and self.random.random() < 0.5:
                self.now += self.random.expovariate(1 / 30)
                self.report("meanwhile")
            self.work_at(self.random.choice(self.free))
            self.working = working

    def restart(self, role):
        working, self.working = self.working, [*self.working, None]
        try:
            super().restart(role)
        except hc.FileError as error:
            # Its files list a version that no running replica has taken up.
            assert "differs from the others in tasks;" in str(error)
            other = next(name for name in self.shufflers if name != role)
            rate, crashed, self.rate, self.crashed = self.rate, self.crashed, 0, set()
            self.reload(other)
            self.rate, self.crashed = rate, crashed
            super().restart(role)
        self.working = working

    def check(self):
        self.advance()  # A replica that lost a race leaves its copy until the next sweep.
        super().check()
        for table in "waiting", "reports", "outbox", "files", "parts", "oprf_secrets", "parcels":
            assert not self["shuffler"].store.rows(f"SELECT * FROM {table}"), table


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """A crash here is an exception, so no disk need be synced. Nor does any read the totals."""
    monkeypatch.setattr(Ledger, "summary", lambda ledger: None)
    monkeypatch.setattr(database, "_SETTINGS", (*database._SETTINGS, "synchronous = OFF"))
    monkeypatch.setattr(cover_digests, "time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.fixture(autouse=True)
def with_few_clients(monkeypatch):
    """A handful of reports is enough to split a window, and to spill its counts."""
    monkeypatch.setattr(batcher, "own_batches", lambda sizes, _: own_batches(sizes, OWN_BATCH))
    monkeypatch.setattr(check_ins, "HELD_COUNTS", 2)


@pytest.fixture
def weather(monkeypatch, caplog):
    """Takes a cluster through its schedule. The last of `weather.clusters` is the present one."""
    caplog.set_level("CRITICAL", "hushcount")

    def run(cluster):
        run.clusters.append(cluster)
        monkeypatch.setattr("hushcount.device.http.transport.JITTER", cluster.random)
        try:
            cluster.start().storm()
            cluster.check()
        finally:
            cluster.shut_down()

    run.clusters = []
    around_commits(monkeypatch, lambda database: run.clusters[-1].maybe_crash(database))
    return run


@pytest.mark.parametrize("group", range(GROUPS))
def test_every_acknowledged_report_counts_once(tmp_path, weather, group):
    for seed in range(group, SCHEDULES, GROUPS):
        weather(Stormy(tmp_path / str(seed), seed))
    assert sum(cluster.crashes for cluster in weather.clusters) > SCHEDULES / GROUPS
    assert sum(cluster.cover for cluster in weather.clusters) > SCHEDULES / GROUPS
    assert any(cluster.split for cluster in weather.clusters)


@pytest.mark.parametrize("group", range(min(GROUPS, REPLICATED_SCHEDULES)))
def test_and_so_among_replicas_that_lose_their_leases(
    tmp_path, monkeypatch, postgres, weather, group
):
    borrow, only_here, reports = Links.borrow, PostgresStore.only_here, PostgresStore.reports

    def late(links, *patience):
        weather.clusters[-1].maybe_stall()
        return borrow(links, *patience)

    def slowly(store, *which):
        for page in reports(store, *which):
            yield page
            weather.clusters[-1].maybe_stall(0.3)

    def anywhere(store, job):
        return only_here(store, job) if job.startswith(RUNNING) else nullcontext(True)

    monkeypatch.setattr(Links, "borrow", late)
    monkeypatch.setattr(PostgresStore, "reports", slowly)
    monkeypatch.setattr(PostgresStore, "only_here", anywhere)
    for seed in range(group, REPLICATED_SCHEDULES, GROUPS):
        weather(Replicated(tmp_path / str(seed), seed, postgres.url()))
    assert any(cluster.crashes and cluster.races and cluster.cover for cluster in weather.clusters)
