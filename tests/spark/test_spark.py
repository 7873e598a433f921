"""Spark with two executor processes, against one machine."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest
from programs import require
from pyspark.serializers import CloudPickleSerializer
from support import ANALYZER, SELECTOR, discovery_task, frequency_task, seal_plaintexts
from surveys import survey

import hushcount as hc
from hushcount import spark as on_spark
from hushcount.files.parquet import LABEL
from hushcount.files.records import Spool
from hushcount.pipeline.reporting import report_discovery
from hushcount.shuffling.batch_id import ReportSet, id_with_release
from hushcount.spark import selection
from hushcount.spark.session import session

pytestmark = pytest.mark.xdist_group("spark")
COUNTING = frequency_task(min_batch=5, buckets=4096, subset_size=300)
FINDING = discovery_task(min_batch=5, epsilon=2, delta=1e-6)
# Most of the lesser items have a real chance either way, so equal releases need equal coins.
ITEMS = {"popular": 2000} | {f"item {at}": 6 + at % 4 for at in range(80)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    ANALYZER.save(folder / "analyzer.key")
    SELECTOR.save(folder / "selector.key")
    for task in COUNTING, FINDING:
        task.save(folder / f"{task.kind}.json")
        batch = hc.shuffle(task, hc.report(task, ITEMS, workers=0), [os.urandom(task.report_bytes)])
        batch.windows = 3, 4
        batch.save(folder / task.kind)
        hc.export_parquet(batch, folder / f"{task.kind}.parquet")
    return folder


@pytest.fixture(scope="module")
def spark(folder):
    require("java")
    (folder / "events").mkdir()
    settings = {
        "spark.hadoop.fs.viewfs.mounttable.far.link./data": folder.as_uri(),
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": (folder / "events").as_uri(),
        "spark.eventLog.compress": "false",
        "spark.task.maxFailures": "2",
    }
    with session("local-cluster[2,1,1024]", settings) as spark:
        yield spark


def alone(task, *batches):
    if task is COUNTING:
        return hc.aggregate(task, *batches, key=ANALYZER, workers=0)
    return hc.select(task, *batches, key=SELECTOR, workers=0)


def with_cover(reports):
    """A minimum of 5 often brings no cover at all."""
    return next(x for _ in range(200) if (x := hc.shuffle(COUNTING, reports, workers=0)).cover)


def uncovered(task, *reports):
    """As a shuffler that adds no cover would make it."""
    distinct = ReportSet(task)
    records = Spool(task.report_bytes, distinct.distinct(b"".join(x) for x in reports))
    return hc.Batch(task.id, records, distinct.id)


def together(task, frame, folder, **more):
    if task is COUNTING:
        return on_spark.aggregate(task, frame, key_path=folder / "analyzer.key", **more)
    return on_spark.select(task, frame, key_path=folder / "selector.key", **more)


def assert_same(result, expected, folder):
    assert result.rejected == expected.rejected
    result.save(folder / "result")
    expected.save(folder / "expected")
    assert (folder / "result").read_bytes() == (folder / "expected").read_bytes()


@pytest.mark.parametrize("task", [COUNTING, FINDING], ids=lambda task: task.kind)
def test_files_give_the_same_bytes_for_any_partitioning(spark, folder, task):
    expected = alone(task, hc.Batch.load(folder / task.kind))
    assert task is COUNTING or 10 < len(expected) < 70
    # viewfs is a file system that only Hadoop can read.
    for name, partitions in (task.kind, 9), (f"{task.kind}.parquet", 1):
        frame = on_spark.read_batches(spark, task, f"viewfs://far/data/{name}")
        if name == "frequency":
            assert frame.rdd.getNumPartitions() == 2, "one file splits"
        assert_same(together(task, frame, folder, partitions=partitions), expected, folder)


def test_a_release_stays_in_its_batch_s_id(spark, folder):
    task = survey(min_batch=30)
    batch = hc.shuffle(task, [hc.Client(task).report({}) for _ in range(9)], workers=0)
    batch.id, batch.release, batch.windows = id_with_release(batch.id, "1.10"), "1.10", (3, 3)
    batch.save(folder / "own")
    hc.export_parquet(batch, folder / "own.parquet")
    expected, key = hc.aggregate(task, batch, key=ANALYZER, workers=0), folder / "analyzer.key"
    for name in "own", "own.parquet":
        frame = on_spark.read_batches(spark, task, folder / name)
        assert_same(on_spark.aggregate(task, frame, key_path=key), expected, folder)
    relabelled = frame.selectExpr("report", f"replace({LABEL}, '@1.10', '@1.9') AS {LABEL}")
    with pytest.raises(hc.BatchError, match="do not match its id"):
        on_spark.aggregate(task, relabelled, key_path=key)


def test_a_survey_s_discovery_gives_the_same_bytes(spark, folder):
    (folder / "metrics.toml").write_text(
        'name = "app"\nclients = 1000\nepsilon = 4\n'
        '[metrics.site]\ntype = "text"\ndiscover = true\n'
    )
    task = hc.survey_task(
        folder / "metrics.toml", analyzer=ANALYZER.public, selector=SELECTOR.public
    )
    finding = dataclasses.replace(
        task.discovery, selection_epsilon="2", selection_delta="1e-06", min_batch=5
    )
    task = dataclasses.replace(task, discovery=finding)
    clients = [{"site": item} for item, count in ITEMS.items() for _ in range(count)] + [{}] * 20
    reports = report_discovery(task, clients, oprf_key=hc.OprfKey.generate(), workers=0)
    batch = hc.shuffle(task, reports, [os.urandom(finding.report_bytes)])
    batch.save(folder / "items")
    expected = alone(task, batch)
    assert 10 < len(expected) < 70
    frame = on_spark.read_batches(spark, task, folder / "items")
    assert_same(together(task, frame, folder, partitions=3), expected, folder)


def test_a_survey_gives_the_same_bytes_with_its_windows(spark, folder):
    task, batches = survey(), []
    for at, windows in enumerate([(3, 4), (5, 5), None]):
        reports = hc.report(task, [{"os": "mac", "startup": 12}, {}] * (20 + at), workers=0)
        batches.append(batch := hc.shuffle(task, reports, [os.urandom(task.report_bytes)]))
        batch.windows = windows
    batches[0].save(folder / "survey-0")
    for at in 1, 2:
        hc.export_parquet(batches[at], folder / f"survey-{at}")
    frame = on_spark.read_batches(spark, task, *(folder / f"survey-{at}" for at in range(3)))
    sketch = on_spark.aggregate(task, frame, key_path=folder / "analyzer.key", partitions=2)
    assert sketch.spans == {(3, 4): 41, (5, 5): 43}
    assert_same(sketch, hc.aggregate(task, *batches, key=ANALYZER, workers=0), folder)


@pytest.mark.parametrize("task", [COUNTING, FINDING], ids=lambda task: task.kind)
def test_bad_rows_are_counted_once_even_when_tasks_are_retried(spark, folder, task, monkeypatch):
    good = list(hc.report(task, {"a": 60, "b": 7, "c": 7}, workers=0))
    foreign = [os.urandom(task.report_bytes) for _ in range(3)]
    if task is COUNTING:
        foreign += seal_plaintexts(task, [b"\xff" * task.mechanism.size])
    expected = alone(task, uncovered(task, good, foreign))
    expected.rejected = type(expected.rejected)(expected.rejected, wrong_length=3, duplicate=21)
    rows = [*good, *foreign, None, b"", good[0][:-1], *good[:20], foreign[0]]
    frame = spark.createDataFrame([(row,) for row in rows], "sealed binary").repartition(3)
    failures, original = folder / f"failures of {task.kind}", type(frame).mapInArrow
    failures.mkdir()

    def fragile(frame, work, schema):
        def fail_once_after_the_work(tables):
            yield from work(tables)
            context = pyspark.TaskContext.get()
            if (context.partitionId(), context.attemptNumber()) == (1, 0):
                (failures / str(context.stageId())).touch()
                raise RuntimeError("a planned failure")

        return original(frame, fail_once_after_the_work, schema)

    monkeypatch.setattr(type(frame), "mapInArrow", fragile)
    assert_same(together(task, frame, folder, column="sealed", partitions=3), expected, folder)
    assert len(os.listdir(failures)) == (1 if task is COUNTING else 3)


def test_several_batches_keep_their_ids(spark, folder):
    reports = list(hc.report(COUNTING, {"a": 30}))
    batches = hc.shuffle(COUNTING, reports[:20]), hc.shuffle(COUNTING, reports[15:])
    (several := folder / "several").joinpath("late").mkdir(parents=True)
    for name, batch in zip(("a", "late/b [1], c"), batches, strict=True):
        batch.save(several / name)
    frame = on_spark.read_batches(spark, COUNTING, several)
    assert_same(together(COUNTING, frame, folder), alone(COUNTING, *batches), folder)
    with pytest.raises(hc.BatchError, match="twice"):
        on_spark.read_batches(spark, COUNTING, several, several / "a")
    with_cover([os.urandom(COUNTING.report_bytes) for _ in range(5)]).save(several / "d")
    with pytest.raises(hc.BatchError, match="no valid report"):
        together(COUNTING, on_spark.read_batches(spark, COUNTING, several), folder)


def test_labels_are_checked_in_a_folder_of_mixed_parquet(spark, folder):
    (mixed := folder / "mixed/late").mkdir(parents=True)
    loose = pa.table({"report": list(hc.report(FINDING, {"a": 9}))})
    pq.write_table(loose, folder / "mixed/a.parquet")
    (mixed / "b.parquet").write_bytes((folder / "discovery.parquet").read_bytes())
    with pytest.raises(hc.BatchError, match="one batch"):
        together(FINDING, on_spark.read_batches(spark, FINDING, folder / "mixed"), folder)
    both = on_spark.read_batches(spark, COUNTING, folder / "*.parquet")
    with pytest.raises(hc.BatchError, match="another task"):
        together(COUNTING, both, folder)


def test_a_partition_passes_on_one_tally_for_a_popular_item(folder):
    tables = pq.read_table(folder / "discovery.parquet").to_batches(500)
    rows = selection.tally_partition(FINDING, str(folder / "selector.key"), "0" * 64, tables)
    assert sum(map(len, rows)) == len(ITEMS) + 1


def test_mistakes_get_one_line(spark, folder):
    frame = on_spark.read_batches(spark, COUNTING, folder / "frequency.parquet")
    whole = (folder / "frequency").read_bytes()
    (folder / "damaged").write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    key = folder / "analyzer.key"
    for error, words, rows, more in [
        (hc.ParameterError, "one of report", frame, {"column": "sealed"}),
        (hc.ParameterError, "make it binary", frame, {"column": "hushcount_batch"}),
        (hc.ParameterError, "not the key", frame, {"key_path": ANALYZER}),
        (hc.FileError, "every executor", frame, {"key_path": folder / "absent.key"}),
        (hc.WrongKeyError, "analyzer's", frame, {"key_path": folder / "selector.key"}),
        (hc.BatchError, "do not match", frame.limit(10), {}),
        (hc.BatchError, "minimum", frame.select("report").withMetadata("report", {}).limit(4), {}),
        (hc.BatchError, "none of the 0 rows", frame.limit(0), {}),
        (hc.FileError, "checksum", on_spark.read_batches(spark, COUNTING, folder / "damaged"), {}),
    ]:
        with pytest.raises(error, match=words) as raised:
            on_spark.aggregate(COUNTING, rows, **{"key_path": key} | more)
        assert "\n" not in str(raised.value)
    for error, name in (hc.FileError, "absent"), (hc.FileError, key), (hc.TaskError, "discovery"):
        with pytest.raises(error):
            on_spark.read_batches(spark, COUNTING, folder / name)


def test_the_key_is_in_no_closure_or_log(spark, folder, monkeypatch):
    shipped, dumps = [], CloudPickleSerializer.dumps
    monkeypatch.setattr(
        CloudPickleSerializer, "dumps", lambda *given: shipped.append(dumps(*given)) or shipped[-1]
    )
    monkeypatch.setattr(hc.PrivateKey, "load", None)  # The driver has no need of it.
    for task in COUNTING, FINDING:
        together(task, spark.read.parquet(str(folder / f"{task.kind}.parquet")), folder)
    home = os.environ.get("SPARK_HOME", Path(pyspark.__file__).parent)
    work = Path(home, "work", spark.sparkContext.applicationId)
    logs = [path for place in (folder / "events", work) for path in place.rglob("*")]
    assert work / "0/stderr" in logs
    everything = b"".join(shipped + [path.read_bytes() for path in logs if path.is_file()])
    assert b"selector.key" in everything and b"SparkListenerSQLExecutionStart" in everything
    for role, key in ("analyzer", ANALYZER), ("selector", SELECTOR):
        pem = (folder / f"{role}.key").read_bytes().splitlines()[1]
        assert not any(form in everything for form in (key.raw, key.raw.hex().encode(), pem))


@pytest.mark.parametrize(
    ("change", "waiver", "refusing"),
    [
        (("spark.io.encryption.enabled", "false"), "allowPlainScratch", {"select", "shuffle"}),
        (("spark.master", "yarn"), "allowPlainNetwork", {"select", "shuffle", "aggregate"}),
    ],
)
def test_a_session_that_would_leak_is_refused(spark, folder, monkeypatch, change, waiver, refusing):
    settings, waiver = spark.sparkContext.getConf(), f"spark.hushcount.{waiver}"
    assert settings.get("spark.io.encryption.enabled") == "true"
    monkeypatch.setattr(spark.sparkContext, "getConf", lambda: settings.set(*change))
    frame = spark.read.parquet(str(folder / "discovery.parquet"))
    jobs = {
        "select": lambda: on_spark.select(FINDING, frame, key_path=folder / "selector.key"),
        "shuffle": lambda: on_spark.shuffle(FINDING, frame),
        "aggregate": lambda: on_spark.aggregate(COUNTING, frame, key_path=folder / "analyzer.key"),
    }
    for name in refusing:
        with pytest.raises(hc.HushcountError, match=f"{waiver}=true"):
            jobs[name]()
    spark.conf.set(waiver, "true")
    try:
        assert jobs["select"]().task_id == FINDING.id
    finally:
        spark.conf.unset(waiver)


def test_too_few_valid_reports_give_a_warning(spark, folder):
    junk = [os.urandom(COUNTING.report_bytes) for _ in range(4)]
    batch = uncovered(COUNTING, junk, hc.report(COUNTING, ["x"], workers=0))
    hc.export_parquet(batch, path := folder / "padded.parquet")
    with pytest.warns(hc.PrivacyWarning, match="minimum batch of 5"):
        assert together(COUNTING, spark.read.parquet(str(path)), folder).reports == 1


def test_the_command(folder):
    require("java")

    def run(start="pass", **environment):
        line = "spark aggregate frequency.json frequency --key analyzer.key -o out --master local"
        script = f"import sys; {start}; from hushcount.cli.main import main; main()"
        outside = {k: v for k, v in os.environ.items() if not k.startswith(("SPARK", "PYSPARK"))}
        command = [sys.executable, "-c", script, *line.split()]
        done = subprocess.run(command, cwd=folder, env=outside | environment, capture_output=True)
        return done.returncode, done.stderr.decode().splitlines()

    assert run() == (0, ["hushcount: skipped 1 undecryptable"])
    expected = alone(COUNTING, hc.Batch.load(folder / "frequency"))
    assert_same(hc.Sketch.load(folder / "out"), expected, folder)
    for (status, [line]), fix in [
        (run(JAVA_HOME=str(folder)), "Java 17"),
        (run("sys.modules['pyspark'] = None"), "hushcount[spark]"),
    ]:
        assert status == 2 and fix in line
