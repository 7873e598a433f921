"""The selector and the analyzer with a Spark standalone cluster, against the same alone."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil
import pyspark
import pytest
from deployments import Cluster, single_tasks, wait_until
from ports import spare_ports
from programs import require

import hushcount as hc
from hushcount.files.records import Spool
from hushcount.services.config import read_secret
from hushcount.services.core import spark_jobs

pytestmark = single_tasks

RECEIVERS = "selector", "analyzer"
METRICS = """
name = "app"
clients = 100
epsilon = 4
window = "100s"
min_batch = 5
[metrics.dark]
type = "boolean"
[metrics.error]
type = "text"
discover = true
[discovery]
window = "100s"
epsilon = 8
"""
QUICK_SPARK = {
    "spark.locality.wait": "0",
    "spark.shuffle.io.maxRetries": "0",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
}
# Each case starts JVMs, so most are left to the long form.
LONG = bool(os.environ.get("HUSHCOUNT_TEST_SPARK"))


@pytest.fixture(autouse=True)
def java():
    require("java")


class Standalone:
    """A master and its workers, as processes on loopback."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        folder.mkdir()
        self.port = spare_ports()
        self.url = f"spark://127.0.0.1:{self.port}"
        self._start("master.Master", "--port", self.port, "--webui-port", self.port + 1)
        wait_until(self.state)

    def add_worker(self):
        work = self.folder / f"work-{len(self.processes)}"
        sizes = "--cores", 1, "--memory", "1g"
        return self._start("worker.Worker", "--webui-port", 0, "--work-dir", work, *sizes, self.url)

    def state(self):
        with suppress(httpx.TransportError, ValueError):
            return httpx.get(f"http://127.0.0.1:{self.port + 1}/json/", trust_env=False).json()

    def close(self):
        for process in self.processes:
            kill(process)

    def _start(self, name, *arguments):
        home = Path(pyspark.__file__).parent
        env = os.environ | dict.fromkeys(("SPARK_LOCAL_IP", "SPARK_LOCAL_HOSTNAME"), "127.0.0.1")
        env |= {"SPARK_HOME": str(home), "SPARK_LOCAL_DIRS": str(self.folder)}
        env |= {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
        command = home / "bin/spark-class", f"org.apache.spark.deploy.{name}", "--host", "127.0.0.1"
        with open(self.folder / f"{len(self.processes)}.log", "w") as log:
            line = [*map(str, (*command, *arguments))]
            process = subprocess.Popen(
                line, env=env, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
            )
        self.processes.append(process)
        return process


def kill(process):
    """A daemon with its executors, as when its machine is lost."""
    if process.returncode is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def standalone(tmp_path):
    with closing(Standalone(tmp_path / "standalone")) as standalone:
        yield standalone


@pytest.fixture
def stuck(make_cluster):
    """An analyzer whose master never answers, and whose job for a batch of 20 has begun."""
    cluster = make_cluster()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        master = f"spark://127.0.0.1:{silent.getsockname()[1]}"
        cluster.configure("analyzer", spark_master=master, spark_above_reports=10)
        cluster.start().send({"x": 20}, cluster.frequency)
        cluster.advance()
        assert jobs_of(cluster["analyzer"]) == (1, 0, 0)
        yield cluster


def jobs_of(service):
    return tuple(service.events[f"spark_job_{x}"] for x in ("started", "done", "failed"))


def job_process(service):
    return psutil.Process(service.inbox._offload._job._process.pid)


def jvm_of(process):
    def find():
        with suppress(psutil.NoSuchProcess):
            return [
                x
                for x in process.children()
                if "pyspark-shell" in x.cmdline() and x.name() == "java"
            ]

    return wait_until(find)[0]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def work_until(cluster, condition):
    wait_until(lambda: cluster.work() or condition(), 400)


def is_idle(cluster):
    return not any(cluster[role].gauges()["inbox_waiting"] for role in RECEIVERS)


def finish(cluster):
    """Spark's own retries must do. The clock stands still, so the service's would never come."""
    before = [jobs_of(cluster[role])[2] for role in RECEIVERS]

    def done():
        failed = [jobs_of(cluster[role])[2] for role in RECEIVERS]
        assert failed == before, [cluster[role].recall("note spark") for role in RECEIVERS]
        return is_idle(cluster)

    work_until(cluster, done)


def counted(cluster):
    return cluster.read("/v1/status")["counted"]


def configure_spark(cluster, role, conf, **settings):
    cluster.configure(role, spark_above_reports=0, **settings)
    with open(cluster.folder / role / "config.toml", "a") as file:
        file.writelines(f'spark_conf."{k}" = {json.dumps(v)}\n' for k, v in conf.items())


def receive(cluster):
    """Take the shuffler's batches in, and return a copy of the deployment that has no Spark."""
    cluster.now += cluster.window
    cluster["shuffler"].work()
    cluster.stop()
    shutil.copytree(cluster.folder, cluster.folder.with_name(f"{cluster.folder.name}-alone"))
    alone = Cluster.over(cluster.folder.with_name(f"{cluster.folder.name}-alone"))
    alone.now = cluster.now
    return alone


def results(cluster):
    """The release's checksum is in the analyzer's inbox."""
    query = "SELECT id, checksum, state, valid, cover, last_window, rejected FROM inbox ORDER BY 1"
    rows = [
        [(*x[:-1], json.loads(x[-1] or "{}")) for x in cluster[r].db.rows(query)] for r in RECEIVERS
    ]
    sketches = {x.name: x.read_bytes() for x in cluster["analyzer"].sketches.iterdir()}
    token = cluster.secret("analyzer/read.token")
    page = cluster.request("analyzer", "GET", "/", token)
    assert page.status_code == 200
    privacy = cluster.read("/v1/privacy")
    for listed in "batches", "tasks":  # They are in the order that they were finished.
        privacy[listed].sort(key=str)
    return rows, sketches, privacy, page.text


def assert_same(cluster, alone):
    try:
        alone.start().work()
        assert jobs_of(alone["analyzer"]) == jobs_of(alone["selector"]) == (0, 0, 0)
        for found, expected in zip(results(cluster), results(alone), strict=True):
            assert found == expected
    finally:
        alone.shut_down()


@pytest.mark.xdist_group("spark")
def test_from_the_shuffler_to_the_dashboard_with_a_worker_killed(
    make_cluster, standalone, tmp_path
):
    victim, _ = standalone.add_worker(), standalone.add_worker()
    cluster = make_cluster(survey=METRICS).start()
    # The lesser items have a real chance either way, so equal releases need equal coins.
    items = {"popular-value": 60} | {f"rare-value-{at}": 1 + at % 6 for at in range(18)}
    cluster.answer([{"dark": at % 3 == 0} for at in range(100)], release="1.10")
    for client, item in enumerate(x for x, count in items.items() for _ in range(count)):
        report = cluster.seal(cluster.discovery, client, item)
        assert cluster.post(cluster.discovery, client, report).status_code == 202
    for task in cluster.survey, cluster.discovery:
        junk = os.urandom(task.report_bytes)
        assert cluster.post(task, "junk", junk, release="1.10").status_code == 202
    alone = receive(cluster)

    staging, keys = tmp_path / "staging [1]", tmp_path / "keys"
    keys.mkdir()
    secret = shutil.copy(cluster.folder / "selector/selector.key", keys)
    conf = QUICK_SPARK | {"spark.executor.memory": "512m", "spark.default.parallelism": "2"}
    configure_spark(cluster, "analyzer", conf, spark_master=standalone.url)
    far = {"spark_staging": str(staging), "spark_key_folder": str(keys)}
    configure_spark(cluster, "selector", conf, spark_master=standalone.url, **far)
    wait_until(lambda: standalone.state()["aliveworkers"] == 2)
    cluster.start()

    def victim_has_a_task():
        logs = standalone.folder.glob("work-1/*/*/stderr")
        return any("Running task" in log.read_text() for log in logs)

    work_until(cluster, victim_has_a_task)
    kill(victim)
    assert counted(cluster) == 0
    finish(cluster)

    assert [jobs_of(cluster[role])[1] for role in RECEIVERS] == [1, 1]
    assert standalone.state()["aliveworkers"] == 1
    assert counted(cluster) == 100
    assert cluster["analyzer"].db.value("SELECT valid FROM inbox WHERE release = '1.10'") == 100
    assert "popular-value" in {row["item"] for row in cluster.read("/v1/discovered")["items"]}
    assert_same(cluster, alone)
    assert not [*staging.iterdir(), *cluster.folder.glob("*/data/spark/*")]
    private = [b"popular-value", b"rare-value"]
    for path in Path(secret), cluster.folder / "analyzer/analyzer.key":
        private += hc.PrivateKey.load(path).raw, path.read_bytes().splitlines()[1]
    for path in standalone.folder.rglob("*"):
        with suppress(FileNotFoundError, IsADirectoryError):
            left = path.read_bytes()
            assert not any(each in left for each in private), path


@pytest.mark.parametrize("case", ["frequency", *(["protocol 1", "protocol 2"] if LONG else [])])
def test_a_cluster_s_fault_is_not_blamed_on_the_batch(make_cluster, tmp_path, case):
    cluster = make_cluster(protocol=2 if case == "protocol 2" else 1).start()
    role, task = "selector", cluster.discovery
    if case == "frequency":
        role, task = "analyzer", cluster.frequency
        cluster.send({"x": 2}, task)
    else:
        cluster.send({"x": 30} | {f"item {at}": 1 + at % 6 for at in range(18)}, task)
    for client in range(5):
        cluster.post(task, f"junk {client}", os.urandom(task.report_bytes))
    alone = receive(cluster)
    conf = QUICK_SPARK | {"spark.hadoop.store.password": "not-for-ps"}
    configure_spark(cluster, role, conf, spark_master="local[1]", spark_key_folder=str(tmp_path))
    cluster.start().work()
    service = cluster[role]
    command = " ".join(jvm_of(job_process(service)).cmdline())
    assert "spark.locality.wait" not in command and "not-for-ps" not in command
    assert "not-for-ps" not in str(jvm_of(job_process(service)).environ())
    work_until(cluster, lambda: jobs_of(service)[2])
    assert "put the key at that path on every executor" in service.recall("note spark")
    assert service.gauges().items() >= {"inbox_waiting": 1, "inbox_failed": 0}.items()

    shutil.copy(cluster.folder / role / f"{role}.key", tmp_path)
    cluster.now = alone.now = cluster.now + 2
    finish(cluster)
    assert jobs_of(service) == (2, 1, 1) and service.recall("note spark") is None
    assert counted(cluster) == (2 if role == "analyzer" else 0)
    assert_same(cluster, alone)


if LONG:

    def test_no_worker_a_dead_jvm_and_a_dead_master(make_cluster, standalone, monkeypatch):
        monkeypatch.setattr(spark_jobs, "_PATIENCE_SECONDS", 3)
        cluster = make_cluster()
        configure_spark(cluster, "analyzer", {}, spark_master=standalone.url)
        cluster.start().send({"x": 20}, cluster.frequency)
        analyzer = cluster["analyzer"]

        def fails(times, words):
            work_until(cluster, lambda: jobs_of(analyzer)[2] == times)
            assert words in analyzer.recall("note spark")
            assert analyzer.gauges()["inbox_waiting"] == 1

        cluster.advance()
        fails(1, "no executor")
        cluster.advance()
        wait_until(lambda: len(standalone.state()["completedapps"]) == 1)
        wait_until(lambda: standalone.state()["activeapps"])
        jvm_of(job_process(analyzer)).kill()
        fails(2, "JVM died")
        standalone.close()
        cluster.advance()
        fails(3, "its master")

    def test_a_batch_of_junk_fails_and_repeats_are_noted_as_alone(make_cluster):
        cluster = make_cluster(survey=METRICS).start()
        task, token = cluster.survey, read_secret(cluster["analyzer"].config.shuffler_token_file)
        good = [hc.Client(task).report({"dark": True}) for _ in range(9)]
        for reports in good, [os.urandom(task.report_bytes) for _ in range(9)]:
            records = Spool(task.report_bytes, [*reports, reports[0]])
            batch = hc.Batch(task.id, records, hc.shuffle(task, reports).id)
            batch.save(file := cluster.folder / "batch")
            path, content = f"/v1/batches/{batch.id}", file.read_bytes()
            assert cluster.request("analyzer", "PUT", path, token, content=content).is_success
        alone = receive(cluster)
        configure_spark(cluster, "analyzer", QUICK_SPARK, spark_master="local[1]")
        finish(cluster.start())
        assert (counted(cluster), jobs_of(cluster["analyzer"])) == (9, (2, 1, 0))
        assert "no valid" in cluster["analyzer"].db.value("SELECT max(error) FROM inbox")
        assert_same(cluster, alone)


def test_small_batches_pass_a_stuck_job_and_a_reload_takes_it_back(stuck):
    analyzer, job = stuck["analyzer"], job_process(stuck["analyzer"])
    stuck.send({"x": 11}, stuck.frequency)
    stuck.advance()
    stuck.send({"x": 6}, stuck.frequency)  # With at most four of cover.
    stuck.advance()
    assert (counted(stuck), jobs_of(analyzer)) == (6, (1, 0, 0))
    assert "hushcount_spark_jobs_running 1.0" in stuck.request("analyzer", "GET", "/metrics").text

    stuck.configure("analyzer", spark_timeout_seconds=150)
    assert analyzer.reload()
    stuck.work()
    assert has_ended(job) and jobs_of(analyzer) == (2, 0, 1), "the next batch has its turn"
    assert "raise spark_timeout_seconds" in analyzer.recall("note spark")
    assert analyzer.gauges().items() >= {"spark_batches_failing": 1, "inbox_failed": 0}.items()

    job = job_process(analyzer)
    stuck.configure("analyzer", spark_master=None)
    assert analyzer.reload()
    stuck.work()
    assert has_ended(job) and counted(stuck) == 37
    assert analyzer.recall("note spark") is None
    assert not any(analyzer.gauges()[x] for x in ("spark_jobs_running", "spark_batches_failing"))


def test_a_killed_job_is_tried_again_and_none_outlives_its_service(stuck):
    analyzer = stuck["analyzer"]
    job_process(analyzer).kill()
    work_until(stuck, lambda: jobs_of(analyzer) == (1, 0, 1))
    assert "died" in analyzer.recall("note spark")
    stuck.advance()
    job = job_process(analyzer)
    stuck.stop("analyzer")
    assert has_ended(job) and not [*stuck.folder.glob("analyzer/data/spark/*")]

    stuck.start("analyzer").work()
    jvm = jvm_of(job := job_process(stuck["analyzer"]))
    stuck["analyzer"].inbox._offload._job._lifeline.close()  # As the kernel does after kill -9.
    wait_until(lambda: has_ended(job) and has_ended(jvm), 30)
    assert stuck["analyzer"].gauges()["inbox_waiting"] == 1


def test_a_damaged_batch_still_fails_for_good(stuck):
    stuck.stop("analyzer")
    [file] = stuck.folder.glob("analyzer/data/inbox/*")
    whole = file.read_bytes()
    file.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    stuck.start("analyzer")
    work_until(stuck, lambda: is_idle(stuck))
    assert stuck["analyzer"].gauges()["inbox_failed"] == 1
    assert "checksum" in stuck["analyzer"].db.value("SELECT error FROM inbox")


def test_sigterm_ends_a_job_and_keeps_its_batch(make_live):
    live = make_live(window=1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        master = f"spark://127.0.0.1:{silent.getsockname()[1]}"
        live.configure("analyzer", spark_master=master, spark_above_reports=0)
        live.start("shuffler", "analyzer").send({"x": 5}, live.frequency)
        [job] = wait_until(psutil.Process(live.processes["analyzer"].pid).children)
        jvm = jvm_of(job)
        assert live.stop("analyzer") == [0]
    wait_until(lambda: has_ended(job) and has_ended(jvm), 30)
    live.configure("analyzer", spark_master=None)
    live.start("analyzer")
    wait_until(lambda: counted(live) == 5)


@pytest.mark.parametrize("role", RECEIVERS)
def test_what_spark_needs_is_asked_for_at_the_start(make_cluster, cli, monkeypatch, role):
    cluster = make_cluster()

    def refused(words):
        with pytest.raises(hc.HushcountError, match=words):
            cluster.start(role)
        checked = cli("check", cluster.folder)
        assert checked.status and words in " ".join(checked.out.split())

    cluster.configure(role, spark_master="127.0.0.1:7077")
    refused("a master's URL")
    cluster.configure(role, spark_master="spark://spark.test:7077")
    refused("spark.hushcount.allowPlainNetwork")
    cluster.configure(role, spark_master="local[1]")
    monkeypatch.setenv("JAVA_HOME", str(cluster.folder))
    refused("Java 17")
    (old := cluster.folder / "bin/java").parent.mkdir()
    old.write_text("#!/bin/sh\necho 'openjdk version \"11.0.2\"' >&2\n")
    old.chmod(0o700)
    refused("Java 17")
    for name in "hushcount.spark", "hushcount.spark.session":
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "pyspark", None)
    refused("PySpark is not installed")
