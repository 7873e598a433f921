"""`send` takes each client's release from a column, unless that column is a metric's."""

import json
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deployments import Cluster

from hushcount.operations import send

METRICS = 'name = "app"\nclients = 500\nepsilon = 4\nwindow = "100s"\nmin_batch = 3\n'
DARK = 'metrics.dark = {type = "boolean"}\n'
ROWS = [{"dark": "yes", "Release": x} for x in ["v1.10", "1.10", "1.10", "1.9", "my branch", ""]]


def write(name, rows):
    if name.endswith(".csv"):
        Path(name).write_text(
            "".join(",".join(x) + "\n" for x in [rows[0], *map(dict.values, rows)])
        )
    elif name.endswith(".jsonl"):
        Path(name).write_text("".join(json.dumps(row) + "\n" for row in rows))
    else:
        pq.write_table(pa.Table.from_pylist(rows), name)


@pytest.fixture
def sent(cli, make_cluster, monkeypatch):
    """Runs `send` into a cluster, and gives its totals and its batches' sizes by release."""

    def run(metrics, name, rows):
        cluster: Cluster = make_cluster(survey=METRICS + metrics).start()

        def request(line, method, path, body, headers):
            reply = cluster.request(
                "shuffler", method, f"/v1/tasks/{path}", content=body, headers=headers
            )
            return send.Answer(reply.status_code, reply.content, reply.headers)

        monkeypatch.setattr(send._Line, "_try", request)
        monkeypatch.setattr(send, "_CONNECTIONS", 1)
        monkeypatch.setattr(send, "_refuse_stranger", lambda config: None)
        write(name, rows)
        assert cli("send --json --workers 0", cluster.folder, name).json["clients"] == len(rows)
        cluster.advance()
        sizes = dict(cluster["analyzer"].db.rows("SELECT release, valid FROM inbox"))
        totals = Counter()
        for key, count in cluster.check_ins().items():
            totals[key if key.startswith("release") else key.partition(":")[0]] += count
        return totals, sizes

    return run


EVERYONE = {"active": 6, "week": 6, "month": 6}
RELEASES = {"release:1.10": 3, "release:1.9": 1, "release:dev": 1}


@pytest.mark.parametrize("name", ["users.csv", "users.jsonl", "users.parquet"])
def test_the_column_is_read_if_it_is_there(sent, name):
    assert sent(DARK, name, ROWS) == (EVERYONE | RELEASES, {"1.10": 3, None: 3})
    assert sent(DARK, name, [{"dark": "yes"}] * 6) == (EVERYONE, {None: 6})


@pytest.mark.parametrize(
    "metric", ['release = {type = "text"}', 'build = {type = "text", column = "Release"}']
)
def test_a_metrics_column_stays_private(sent, metric):
    assert sent(f"{DARK}metrics.{metric}", "users.csv", ROWS) == (EVERYONE, {None: 6})


def test_a_metric_of_that_name_may_read_another_column(sent):
    metric = 'metrics.release = {type = "boolean", column = "dark"}'
    assert sent(metric, "users.csv", ROWS) == (EVERYONE | RELEASES, {"1.10": 3, None: 3})


def test_a_spreadsheets_spelling_of_a_release_is_that_release(sent):
    rows = [{"dark": "yes", "release": x} for x in ["1,9", "1.90E+00", "\uff11.\uff19", 1.9]]
    gaps = [{"dark": "yes", "release": x} for x in ["NA", "#N/A", "NULL"]]
    assert sent(DARK, "users.jsonl", rows + gaps) == (
        {"active": 7, "week": 7, "month": 7, "release:1.9": 4},
        {"1.9": 4, None: 3},
    )


@pytest.mark.parametrize("versions", [["v1.1", "1.9"], ["1.1", "1.9", "1.10"], ["1.1", "1.8"]])
def test_a_release_that_lost_no_zero_is_kept(sent, versions):
    rows = [{"dark": "yes", "release": x} for x in versions]
    assert sent(DARK, "users.csv", rows)[0]["release:1.1"] == 1


@pytest.mark.parametrize(
    ("name", "last", "cause"),
    [
        ("users.jsonl", [{"release": 1.10}], "release 1.1 may be 1.10"),
        ("users.csv", [{"release": "1.1"}], "release 1.1 may be 1.10"),
        ("users.csv", [{"release": "2026-01-10"}], "made dates of some releases"),
        ("users.csv", [{"release": "01. Okt"}], "made dates of some releases"),
        ("users.csv", [{"dark": "enabled"}] * 500, "cannot be read"),
    ],
)
def test_nothing_is_sent_before_a_refusal_at_the_end(
    cli, make_cluster, monkeypatch, name, last, cause
):
    requests = []
    monkeypatch.setattr(send._Line, "_try", lambda *request: requests.append(request))
    monkeypatch.setattr(send, "_refuse_stranger", lambda config: None)
    usual = {"dark": "yes", "release": "1.11"}
    write(name, [usual] * 3000 + [usual | row for row in last])
    run = cli("send --workers 0", make_cluster(survey=METRICS + DARK).folder, name)
    assert (run.status, requests) == (2, [])
    assert cause in run.err
