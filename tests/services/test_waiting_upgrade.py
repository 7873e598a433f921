"""Shufflers that stopped, in the release before cover, with reports waiting for a full batch.

That release made the stored folders, so they must never be made again. A survey and its
discovery each have 4, 3 and 2 reports in one pool, from three windows of which the last is open.
"""

import shutil
from pathlib import Path

import pytest
from deployments import Cluster, problem

import hushcount as hc
from hushcount.operations import status as status_module
from hushcount.operations.recovery.postgres import move_to_postgres
from hushcount.operations.status import status

STORED = Path(__file__).parents[1] / "product/stored/waiting"
FIRST = 17_000_000


@pytest.fixture(params=["sqlite", "postgres", "moved"])
def cluster(request, tmp_path, monkeypatch):
    monkeypatch.setattr(status_module, "holder", lambda config: "nobody")
    source = STORED / ("postgres" if request.param == "postgres" else "sqlite")
    cluster = Cluster.over(shutil.copytree(source, tmp_path / "copy"))
    cluster.now += 300
    if request.param != "sqlite":
        postgres = request.getfixturevalue("postgres")
        cluster.use_database(url := postgres.url(database=True))
        if request.param == "postgres":
            postgres.execute((STORED / "postgres.sql").read_text("utf-8"), url=url)
        else:
            move_to_postgres(cluster.folder)
    yield cluster
    cluster.shut_down()


def batches(cluster, role, task):
    columns = f"first_window - {FIRST}, last_window - {FIRST}, valid"
    query = f"SELECT {columns} FROM inbox WHERE task = ? AND state = 'done' ORDER BY 1"
    return cluster[role].db.rows(query, task.id)


def test_waiting_reports_are_cut_by_their_window_of_arrival(cluster):
    before = status(cluster.folder)
    assert (before["pending"], before["discovery"]["pending"]) == (9, 9)
    survey, client = cluster.survey, hc.Client(cluster.survey)
    cluster.start().work()
    assert batches(cluster, "analyzer", survey) == [(0, 0, 4), (2, 2, 3)]
    assert problem(cluster.post(survey, "3-0", client.report({}))) == "over-limit"
    assert cluster.post(survey, "0-0", client.report({})).status_code == 202
    cluster.advance()
    assert batches(cluster, "analyzer", survey) == [(0, 0, 4), (2, 2, 3), (3, 3, 3)]
    assert batches(cluster, "selector", cluster.discovery) == [(0, 0, 4), (2, 2, 3), (3, 3, 2)]
    query = "SELECT count(cover) FROM inbox WHERE task = ?"
    assert cluster["analyzer"].db.value(query, survey.id) == 3
    assert cluster.check_ins() == {"active": 10, "unchecked": 10}
    after = status(cluster.folder)
    assert (after["counted"], after["pending"], after["skipped"]) == (10, 0, 0)


def test_the_key_of_a_pool_is_erased_before_any_of_its_batches_leaves(cluster):
    store = cluster.start("shuffler")["shuffler"].store
    assert store.value("SELECT count(*) FROM oprf_keys") == 0
    assert not list(cluster.folder.glob("shuffler/data/oprf-keys/*"))
    assert cluster.evaluate(cluster.discovery, "0-0").status_code == 200
    assert store.value("SELECT id FROM oprf_keys") == 2, "no number is used again"


@pytest.mark.parametrize("senders", [-1, 6, 2.5, True, "3"])
def test_an_earlier_batch_with_an_impossible_number_of_senders_is_damaged(tmp_path, senders):
    task = hc.Task.load(STORED / "sqlite/app/survey.json").discovery
    batch = hc.shuffle(task, [bytes([at]) * task.report_bytes for at in range(5)])
    batch.senders = senders
    batch.save(path := tmp_path / "batch")
    what = "a count in its header" if senders in (-1, 2.5) else "senders"
    with pytest.raises(hc.FileError, match=f"{what} is not valid"):
        hc.Batch.load(path)
