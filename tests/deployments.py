"""Deployments for tests: one in this process on a fake clock, and one of real processes."""

import asyncio
import json
import shutil
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest import mock

import httpx
import pytest
from ports import spare_ports

import hushcount as hc
from hushcount.device.database import Database, snapshot
from hushcount.device.protocol import envelope
from hushcount.device.protocol.check_in import CHECK_IN, RELEASE, CheckIn
from hushcount.device.protocol.oprf import Request
from hushcount.operations import init
from hushcount.operations.status import status
from hushcount.pipeline import shuffling
from hushcount.pipeline.aggregation import load_sketch
from hushcount.services import ROLES
from hushcount.services.config import AppConfig, ShufflerConfig, write_private
from hushcount.services.http.server import KEEP_ALIVE_SECONDS
from hushcount.services.roles import open_role
from hushcount.services.shuffler.oprf.keys import uses_oprf
from hushcount.services.shuffler.tokens import issue
from hushcount.services.stores.opening import pseudonym_key
from hushcount.services.stores.postgres.store import PostgresStore

SURVEY = """
name = "app"
clients = 1000
epsilon = {epsilon}
window = "{window}s"
min_batch = {min_batch}
metrics.item = {{ type = "text", discover = true }}
discovery = {{ window = "{window}s", epsilon = 8, oprf = {oprf} }}
"""

single_tasks = pytest.mark.single_tasks
"""For a test, or as a file's `pytestmark`: its fixtures run single tasks, and no survey."""


def reports_of(task, items):
    """A report of each item, for any kind of task that needs no OPRF."""
    if task.kind == "survey":
        client, name = hc.Client(task), task.metrics[0].name
        return [client.report({name: item}) for item in items]
    if task.kind == "discovery" and task.metrics:
        return [envelope.seal(task, envelope.pad(task, item.encode())) for item in items]
    return list(hc.report(task, items, workers=0))


def report_of(task, item="x"):
    return reports_of(task, [item])[0]


def public_headers(release=None, check_in=None):
    text = check_in.to_header() if isinstance(check_in, CheckIn) else check_in
    return {name: x for name, x in ((RELEASE, release), (CHECK_IN, text)) if x is not None}


def another(survey, name, **changes):
    """A survey like this one under another name, with no discovery."""
    metrics = tuple(replace(metric, discover=False) for metric in survey.metrics)
    return replace(survey, name=name, metrics=metrics, discovery=None, **changes)


class Deployment:
    """It runs `SURVEY`, or the `survey` given as a metrics file's path or text.

    With `single_tasks`, it runs a `frequency` and a `discovery` task instead. Either way `task` is
    the one whose reports the analyzer counts.

    With `database`, a URL, its shuffler is on PostgreSQL. A replica's name serves as a role's.
    Its `/metrics` are open, so that a test can read them without a token.
    """

    def __init__(
        self, folder, database=None, port=8700, top=20, survey=None, single_tasks=False, **settings
    ):
        self.folder, self.port, self.replicas, self.database = folder, port, {}, None
        if single_tasks and survey is None:
            self._create_single_tasks(top, **settings)
        else:
            self._create_survey(top, survey, **settings)
        self.window = self.task.window_seconds
        for role in ROLES:
            self.configure(role, workers=0, metrics_token_file=None)
        if database:
            self.use_database(database)

    def _create_single_tasks(
        self, top, window=100, min_batch=5, limit=1, protocol=2, oprf=False, **planning
    ):
        shape = {} if "domain" in planning else {"buckets": 256, "rows": 16}
        plan = hc.plan(**{"epsilon": 4, "clients": 1000, **shape, **planning})
        shared = {"window_seconds": window, "min_batch": min_batch, "reports_per_window": limit}
        self.frequency, self.discovery = init.create(
            self.folder,
            lambda a, s: (
                hc.frequency_task(plan, analyzer=a, **shared),
                hc.discovery_task(
                    analyzer=a,
                    selector=s,
                    epsilon=8,
                    delta=1e-9,
                    protocol=protocol,
                    oprf=oprf,
                    **shared,
                ),
            ),
            port=self.port,
            top=top,
        )
        self.task = self.frequency

    def _create_survey(self, top, metrics, window=100, min_batch=5, epsilon=4, oprf=False):
        terms = {"window": window, "min_batch": min_batch, "epsilon": epsilon}
        plan = self._plan(metrics or SURVEY.format(**terms, oprf=json.dumps(oprf)))

        def make(analyzer, selector):
            self.survey = hc.survey_task(plan, analyzer=analyzer, selector=selector)
            return self.survey

        init.create(self.folder, make, port=self.port, top=top)
        self.task, self.discovery = self.survey, self.survey.discovery

    def _plan(self, metrics):
        if isinstance(metrics, str):
            path = self.folder.with_name(f"{self.folder.name}-metrics.toml")
            path.write_text(metrics)
            return hc.plan_survey(path)
        return metrics if isinstance(metrics, hc.SurveyPlan) else hc.plan_survey(metrics)

    def use_database(self, url):
        self.database = url
        (path := self.home("shuffler") / "database.url").unlink(missing_ok=True)
        write_private(path, url)
        self.configure("shuffler", database_url_file=path.name)

    def add_replica(self):
        """Copy the shuffler's folder, and start nothing. Returns "shuffler-2", and so on."""
        name, first = f"shuffler-{len(self.replicas) + 2}", self.home("shuffler")
        pseudonym_key(ShufflerConfig.load(first))
        self.replicas[name] = self._spare_port()
        shutil.copytree(first, self.home(name), ignore=shutil.ignore_patterns("data"))
        self.configure(name, port=self.replicas[name])
        return name

    def _spare_port(self):
        return self.port + len(self.names)

    @property
    def shufflers(self):
        return ["shuffler", *self.replicas]

    @property
    def names(self):
        return [*self.shufflers, *ROLES[1:]]

    def home(self, role):
        """The folder that holds its config."""
        return self.folder / role / "shuffler" if role in self.replicas else self.folder / role

    def port_of(self, role):
        return self.replicas.get(role) or self.port + ROLES.index(role)

    def name_at(self, port):
        return next(name for name in self.names if self.port_of(name) == port)

    def next_version(self, metrics):
        """List another version of the survey in every server's config, and reload none."""
        keys = {x: hc.PublicKey.load(self.folder / x / f"{x}.pub") for x in ROLES[1:]}
        previous = getattr(self, "survey", None)
        self.survey = hc.survey_task(self._plan(metrics), previous=previous, **keys)
        return self.add_task(self.survey)

    def add_task(self, task):
        for role in (*self.shufflers, "analyzer") if task.kind == "frequency" else self.names:
            task.save(self.home(role) / f"{task.id}.json")
            listed = tomllib.loads((self.home(role) / "config.toml").read_text())["tasks"]
            self.configure(role, tasks=[*listed, f"{task.id}.json"])
        return task

    def answer(self, rows, survey=None, prefix="", **public):
        """One client for each row of values, who answers the survey but not its discovery.

        `public` is the `release` and the `check_in` of each upload.
        """
        survey = survey or self.survey
        for client, row in enumerate(rows):
            report = hc.Client(survey).report(row)
            response = self.post(survey, f"{prefix}{client}", report, **public)
            assert response.status_code == 202, response.text

    def configure(self, role, **changes):
        path = self.home(role) / "config.toml"
        settings = tomllib.loads(path.read_text()) | changes
        lines = [f"{k} = {json.dumps(v)}\n" for k, v in settings.items() if v is not None]
        path.write_text("".join(lines))

    def secret(self, name):
        return (self.folder / name).read_text().strip()

    def accept_tokens(self):
        """For an anonymous deployment, which is made with no secret for them."""
        for role in "app", *self.shufflers:
            write_private(self.home(role) / "clients.secret", "5e" * 32)
            self.configure(role, client_secret_file="clients.secret")

    def token(self, client):
        """A client that is None has none."""
        if client is None:
            return None
        return issue(self.secret("app/clients.secret"), str(client), "hushcount")

    def url(self, role):
        return f"http://127.0.0.1:{self.port_of(role)}"

    def request(self, role, method, path, token=None, **more):
        headers = more.pop("headers", {}) | ({"Authorization": f"Bearer {token}"} if token else {})
        return self.http.request(method, self.url(role) + path, headers=headers, **more)

    def post(self, task, client, report, to="shuffler", release=None, check_in=None):
        """`check_in` is a `CheckIn`, or a header's text."""
        path = f"/v1/tasks/{task.id}/reports"
        headers = public_headers(release, check_in)
        return self.request(to, "POST", path, self.token(client), content=report, headers=headers)

    def send(self, counts, *tasks, prefix=""):
        """One client for each count, who reports to every task."""
        values = [item for item, count in counts.items() for _ in range(count)]
        for task in tasks or (self.task, self.discovery):
            clients = [f"{prefix}{client}" for client in range(len(values))]
            if uses_oprf(task):
                reports = map(partial(self.seal, task), clients, values)
            else:
                reports = reports_of(task, values)
            for client, report in zip(clients, reports, strict=True):
                assert self.post(task, client, report).status_code == 202

    def oprf_key(self, task):
        return self.request("shuffler", "GET", f"/v1/tasks/{task.id}/oprf").json()["public_key"]

    def evaluate(self, task, client, public=None, blinded=None):
        path = f"/v1/tasks/{task.id}/oprf/{public or self.oprf_key(task)}"
        content = Request(b"a guess").blinded if blinded is None else blinded
        return self.request("shuffler", "POST", path, self.token(client), content=content)

    def seal(self, task, client, item, metric=0):
        """A report made through the shuffler's OPRF."""

        def output(message):
            request, public = Request(message), self.oprf_key(task)
            answer = self.evaluate(task, client, public, request.blinded)
            return request.finish(bytes.fromhex(public), answer.content)

        return envelope.seal(task, envelope.pad(task, item.encode(), metric), output)

    def assert_counted(self, task, reports):
        """The analyzer's sketches of a task, merged. They must hold these reports and cover."""
        key = hc.PrivateKey.load(self.folder / "analyzer/analyzer.key")
        with mock.patch.object(shuffling, "draw_cover", return_value=0):
            real = hc.aggregate(task, hc.shuffle(task, reports), key=key, workers=0)
        sketches = map(load_sketch, self.folder.glob("analyzer/data/sketches/*"))
        counted = hc.merge(*(sketch for sketch in sketches if sketch.task == task))
        assert counted.reports == real.reports == len(reports)
        assert counted.cover and not counted.rejected and (counted.cells >= real.cells).all()
        return counted

    def check_ins(self, at_least=0):
        """The analyzer's totals over all windows, once they are of so many reports."""

        def totals():
            with snapshot(self.folder / "analyzer/data/state.sqlite") as sql:
                return dict(sql.execute("SELECT key, sum(count) FROM check_ins GROUP BY key"))

        wait_until(lambda: totals().get("active", 0) >= at_least)
        return totals()

    def counted(self):
        """How many reports of `task` a reader is shown."""
        if self.task.kind == "survey":
            return self.read("/v1/metrics")["reports"]
        return self.read("/v1/estimates", item="x")["reports"]

    def read(self, path, **query):
        token = self.secret("analyzer/read.token")
        response = self.request("analyzer", "GET", path, token, params=query)
        assert response.status_code == 200, response.text
        return response.json()


class Cluster(Deployment, httpx.BaseTransport):
    """The real apps, reached without sockets. Nothing happens in the background."""

    def __init__(self, folder, **settings):
        super().__init__(folder, **settings)
        self._wire()

    @classmethod
    def over(cls, folder):
        """A cluster on the folder of a deployment that is not running."""
        cluster = cls.__new__(cls)
        tasks = [*map(hc.Task.load, AppConfig.load(folder / "app").tasks)]
        for task in (member for each in tasks for member in each.family):
            setattr(cluster, task.kind, task)
        cluster.folder, cluster.task, cluster.window = folder, tasks[0], tasks[0].window_seconds
        cluster.port = ShufflerConfig.load(folder / "shuffler").port
        cluster.replicas, cluster.database = {}, None
        cluster._wire()
        return cluster

    def _wire(self):
        self.now = 1_700_000_000.0
        self.apps = {}
        self.http = httpx.Client(transport=self)
        self._loop = asyncio.new_event_loop()

    def __getitem__(self, role):
        return self.apps[role].service

    def start(self, *roles):
        for role in roles or self.names:
            self.stop(role)
            home = self.home(role)
            self.apps[role] = open_role(home.parent, home.name, lambda: self.now, self)
        return self

    def stop(self, *roles):
        for role in roles or self.names:
            if role in self.apps:
                self.apps.pop(role).service.close()

    def work(self):
        for role in self.names:
            if role in self.apps:
                self[role].work()

    def advance(self, windows=1):
        self.now += windows * self.window
        self.work()

    def reporter(self, task, client=0, **settings):
        wiring = {"token": self.token(client), "transport": self, "clock": lambda: self.now}
        budget = {"state": self.folder / f"client-{client}.sqlite", "total_epsilon": 1000}
        return hc.Reporter(task, self.url("shuffler"), **wiring | budget | settings)

    def handle_request(self, request):
        app = self.apps.get(self.name_at(request.url.port))
        if app is None:
            raise httpx.ConnectError("it is down")

        async def forward():
            response = await httpx.ASGITransport(app).handle_async_request(request)
            return httpx.Response(
                response.status_code, headers=response.headers, content=await response.aread()
            )

        request.read()
        return self._loop.run_until_complete(forward())

    def shut_down(self):
        self.stop()
        self._loop.close()


class Live(Deployment):
    """One process for each role, on loopback."""

    def __init__(self, folder, window=2, **settings):
        super().__init__(folder, window=window, port=self._spare_port(), **settings)
        self.processes = {}
        # A connection must not be used again just as the server closes it for being idle.
        limits = httpx.Limits(keepalive_expiry=KEEP_ALIVE_SECONDS / 5)
        self.http = httpx.Client(trust_env=False, timeout=30, limits=limits)

    def _spare_port(self):
        return spare_ports()

    def start(self, *roles):
        for role in roles or self.names:
            home = self.home(role)
            with open(self.folder / f"{role}.log", "ab") as log:
                command = [sys.executable, "-m", "hushcount", "serve", home.parent, home.name]
                self.processes[role] = subprocess.Popen(command, stdout=log, stderr=log)
        for role in roles or self.names:
            wait_until(lambda role=role: self._answers(role))
        return self

    def stop(self, *roles, kill=False):
        """Returns the exit statuses."""
        ending = [self.processes.pop(role) for role in roles or list(self.processes)]
        for process in ending:
            process.kill() if kill else process.terminate()
        return [process.wait(30) for process in ending]

    def status(self):
        return status(self.folder)

    def settle(self):
        """Wait until no report is pending."""

        def settled():
            now = self.status()
            return not now["pending"] and not now["discovery"]["pending"]

        wait_until(settled)
        return self.status()

    def shut_down(self):
        self.stop(kill=True)
        self.http.close()

    def _answers(self, role):
        assert self.processes[role].poll() is None, (self.folder / f"{role}.log").read_text()
        try:
            return self.request(role, "GET", "/healthz").status_code == 200
        except httpx.TransportError:
            return False


def around_commits(monkeypatch, step):
    """Call `step` with the database just before each commit of any, and just after it."""

    def fragile(transaction):
        @contextmanager
        def opened(database):
            with transaction(database) as sql:
                yield sql
                step(database)
            step(database)

        return opened

    for kind, names in {
        Database: ["transaction"],
        PostgresStore: ["transaction", "tidying"],
    }.items():
        for name in names:
            monkeypatch.setattr(kind, name, fragile(getattr(kind, name)))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == response.status_code
    assert body["retry"] == ("retry-after" in response.headers)
    return body["type"].rpartition(":")[2]
