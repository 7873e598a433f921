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
