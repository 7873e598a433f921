"""Junk cannot pad a few reports into a result of their own."""

import os
import warnings

import pytest
from support import ANALYZER, frequency_task

import hushcount as hc
from hushcount.operations import status as status_module
from hushcount.operations.status import status
from hushcount.services.analyzer import service
from hushcount.services.service import DAY


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    monkeypatch.setattr(status_module, "_answers", lambda config: False)


def padded(cluster, honest, prefix=""):
    task = cluster.frequency
    for client in range(task.min_batch):
        cluster.post(task, f"junk {client}", os.urandom(task.report_bytes))
    cluster.send({"x": honest}, task, prefix=prefix)
    cluster.advance()


def published(cluster):
    points = cluster.read("/v1/trend", item="x")["windows"]
    assert cluster.read("/v1/estimates", item="x")["reports"] == sum(x["reports"] for x in points)
    return {point["window"]: point["reports"] for point in points}


def test_a_padded_batch_waits_and_is_published_with_the_next(cluster):
    first = cluster["analyzer"].window
    with warnings.catch_warnings():
        warnings.simplefilter("error", hc.PrivacyWarning)
        padded(cluster, 1)
    cluster.start("analyzer").work()
    assert (published(cluster), cluster.read("/v1/top")["reports"]) == ({}, 0)
    health, found = cluster.read("/v1/status"), status(cluster.folder)
    assert (health["counted"], health["reports_withheld"]) == (0, 1)
    assert (found["counted"], found["pending"], found["skipped"]) == (0, 1, 5)
    assert "1 withheld" in found["notes"][0]
    assert "hushcount_reports_withheld 1.0" in cluster.request("analyzer", "GET", "/metrics").text
    assert len(cluster.read("/v1/privacy")["batches"]) == 1

    cluster.send({"x": 6}, cluster.frequency)
    cluster.advance()
    assert published(cluster) == {first + 1: 7}
    assert cluster.read("/v1/estimates", item="x", to=first)["reports"] == 0
    assert cluster.read("/v1/top")["reports"] == 7
    assert (status(cluster.folder)["pending"], status(cluster.folder)["notes"]) == (0, [])


def test_withheld_batches_add_up_and_expire_together(cluster):
    first = cluster["analyzer"].window
    for prefix in "ab":
        padded(cluster, 2, prefix)
    assert published(cluster) == {}
    cluster.advance(50 * DAY // 100)
    padded(cluster, 1, "c")
    assert published(cluster) == (together := {first + 2 + 50 * DAY // 100: 5})
    cluster.advance(50 * DAY // 100)
    assert published(cluster) == together
    cluster.advance(50 * DAY // 100)
    assert published(cluster) == {}


def test_a_late_batch_of_an_earlier_window_joins_the_withheld_one(cluster):
    task, window = cluster.frequency, cluster["analyzer"].window
    padded(cluster, 1)
    batch = hc.shuffle(task, hc.report(task, ["x"] * 5))
    batch.windows = (window - 3,) * 2
    batch.save(path := cluster.folder / "batch")
    cluster["analyzer"].inbox.receive(hc.Batch, batch.id, [path.read_bytes()])
    cluster.work()
    assert published(cluster) == {window: 6}


def test_many_valid_reports_of_few_clients_are_withheld(make_cluster):
    cluster = make_cluster(limit=3).start()
    for _ in range(2):
        cluster.send({"x": 2}, cluster.frequency)
    padded(cluster, 2)
    assert (published(cluster), cluster.read("/v1/status")["reports_withheld"]) == ({}, 6)


def test_withheld_reports_go_only_with_retention(cluster, caplog):
    padded(cluster, 2)
    cluster.advance(89 * DAY // 100)
    assert status(cluster.folder)["pending"] == 2
    cluster.advance(2 * DAY // 100)
    found = status(cluster.folder)
    assert (found["pending"], found["expired"]) == (0, 2)
    assert "2 withheld reports" in caplog.text
    assert not list((cluster.folder / "analyzer/data/sketches").iterdir())


def test_a_task_with_a_withheld_batch_is_not_retuned(cluster, monkeypatch):
    asked = []
    padded(cluster, 1)
    monkeypatch.setattr(service, "retune", lambda task, *_, **__: asked.append(task))
    cluster.start("analyzer").work()
    assert not asked
    padded(cluster, 5)
    assert asked == [cluster.frequency]


def test_aggregate_warns_of_too_few_valid_reports(cli):
    task = frequency_task(min_batch=12)
    junk = [os.urandom(task.report_bytes) for _ in range(11)]
    batch = hc.shuffle(task, junk, hc.report(task, ["x"]))
    with pytest.warns(hc.PrivacyWarning, match="minimum batch of 12"):
        assert hc.aggregate(task, batch, key=ANALYZER, workers=0).reports == 1
    for name, thing in {"task": task, "batch": batch, "key": ANALYZER}.items():
        thing.save(name)
    run = cli("aggregate task batch --key key --workers 0 -o sketch")
    assert run.status == 0 and "minimum batch of 12" in run.err
    with warnings.catch_warnings():
        warnings.simplefilter("error", hc.PrivacyWarning)
        hc.aggregate(task, hc.shuffle(task, junk, hc.report(task, ["x"] * 12)), key=ANALYZER)
