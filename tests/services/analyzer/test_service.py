import dataclasses
import errno
import os
import sqlite3

import jsonschema
import pytest
from answers import assert_described
from deployments import problem, report_of, reports_of, single_tasks
from histories import pass_days
from openapi_spec_validator import validate
from support import frequency_task

import hushcount as hc
from hushcount.privacy.accountant import account, batch_steps
from hushcount.privacy.shuffle import Blanket
from hushcount.services import ROLES
from hushcount.services.roles import open_role


def batch_file(cluster, task, reports):
    batch = hc.shuffle(task, reports)
    batch.save(cluster.folder / "batch")
    return batch.id, (cluster.folder / "batch").read_bytes()


def put(cluster, id, content, role="analyzer", token=None, collection="batches"):
    token = token or cluster.secret(f"shuffler/to-{role}.token")
    return cluster.request(role, "PUT", f"/v1/{collection}/{id}", token, content=content)


@pytest.mark.parametrize("role", ["analyzer", "selector"])
def test_uploads_are_authenticated_checked_and_idempotent(cluster, role):
    task = cluster.discovery if role == "selector" else cluster.task
    reports = reports_of(task, ["x"] * 9)
    id, content = batch_file(cluster, task, reports)
    for name in "analyzer/read.token", "selector/to-analyzer.token", "app/clients.secret":
        assert problem(put(cluster, id, content, role, cluster.secret(name))) == "invalid-token"
    for broken in content[:-1], content[:-1] + bytes([content[-1] ^ 1]), b"":
        assert problem(put(cluster, id, broken, role)) == "damaged"
    assert problem(put(cluster, "0" * 64, content, role)) == "damaged"
    stranger = frequency_task()
    foreign = batch_file(cluster, stranger, hc.report(stranger, ["x"]))
    assert problem(put(cluster, *foreign, role)) == "unknown-task"

    assert [put(cluster, id, content, role).status_code for _ in range(2)] == [202, 200]
    cluster.work()
    assert put(cluster, id, content, role).status_code == 200
    (cluster.folder / "batch").write_bytes(content)
    redated = hc.Batch.load(cluster.folder / "batch")
    redated.windows = 1, 1
    redated.save(other := cluster.folder / "other")
    assert problem(put(cluster, id, other.read_bytes(), role)) == "conflict"
    cluster.work()
    assert cluster[role].db.rows("SELECT state, valid FROM inbox") == [("done", 9)]
    assert not list((cluster.folder / role / "data/inbox").iterdir())


def test_the_analyzer_takes_no_discovery_batch_and_no_release_from_the_shuffler(cluster):
    upload = batch_file(cluster, cluster.discovery, reports_of(cluster.discovery, ["x"] * 5))
    assert problem(put(cluster, *upload)) == "damaged"
    assert problem(put(cluster, *upload, collection="releases")) == "invalid-token"


def test_limits_of_size_and_disk(cluster, monkeypatch):
    upload = batch_file(cluster, cluster.task, reports_of(cluster.task, ["x"] * 50))

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert problem(put(cluster, *upload)) == "storage-full"
    assert put(cluster, *upload).status_code == 202
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        cluster.work()
    assert cluster.read("/v1/status")["batches_waiting"] == 1
    cluster.advance()
    assert cluster.read("/v1/status")["counted"] == 50
    cluster.configure("analyzer", max_upload_mb=0.001)
    cluster.start("analyzer")
    assert problem(put(cluster, upload[0], iter([upload[1]]))) == "too-large"


@single_tasks
def test_a_bad_batch_blocks_no_other_and_privacy_counts_only_valid_reports(cluster):
    task = cluster.task
    for good in 0, 300:
        for client in range(40):
            cluster.post(task, f"junk {client}", os.urandom(task.report_bytes))
        cluster.send({"x": good}, task)
        cluster.advance()
    health, [entry] = cluster.read("/v1/status"), cluster.read("/v1/privacy")["batches"]
    assert (health["batches_failed"], health["counted"]) == (1, 300)
    assert health["rejected"] == {"undecryptable": 40}
    among_the_valid = account(batch_steps(Blanket.of(task.mechanism), 299 + 4), 1e-8)
    honest = cluster.read("/v1/privacy")["central_if_honest"]
    assert honest == vars(among_the_valid.guarantee) and honest["epsilon"] < entry["central"]


def test_a_refused_batch_is_kept_and_blocks_no_other(make_cluster):
    cluster = make_cluster()
    analyzer = cluster.folder / "analyzer"
    dataclasses.replace(cluster.task, hash_seed=bytes(32)).save(analyzer / "other.json")
    config = (analyzer / "config.toml").read_text()
    cluster.configure("analyzer", tasks=["other.json"])
    cluster.start().send({"x": 9})
    cluster.advance()
    assert cluster["shuffler"].gauges()["outbox_refused"] == 1
    assert cluster.read("/v1/discovered")["items"][0]["item"] == "x"
    (analyzer / "config.toml").write_text(config)
    cluster.start("analyzer").advance(50)
    assert cluster.read("/v1/status")["counted"] == 9


@single_tasks
def test_the_read_api(make_cluster, seeded):
    cluster = make_cluster(epsilon=8, subset_size=1).start()
    first = cluster["analyzer"].window
    for counts in {"é": 150, "b": 50}, {"é": 20, "c": 100, "lone": 1}:
        cluster.send(counts)
        cluster.advance()

    def estimates(**query):
        found = cluster.read("/v1/estimates", item=["e\u0301", "c", "absent"], **query)
        return found["reports"], [row["estimate"] for row in found["items"]]

    assert estimates() == (321, pytest.approx([170, 100, 0], abs=40))
    assert estimates(to=first, method="plain") == (200, pytest.approx([150, 0, 0], abs=40))
    assert estimates(**{"from": first + 2}, method="shrunk") == (0, [0, 0, 0])
    found = cluster.read("/v1/discovered", **{"from": first + 1})["items"]
    assert [(row["item"], row["first_window"]) for row in found] == [("c", first + 1), ("é", first)]
    assert cluster.read("/v1/discovered", limit=2)["more"]
    trend = cluster.read("/v1/trend", item="c")["windows"]
    assert [point["estimate"] for point in trend] == pytest.approx([0, 100], abs=40)
    spent = cluster.read("/v1/privacy")
    assert spent["local"]["epsilon"] == pytest.approx(16)
    assert 32 < spent["central"]["epsilon"] <= 48

    token = cluster.secret("analyzer/read.token")
    posted = cluster.request("analyzer", "POST", "/v1/estimates", token, json={"items": ["c", 7]})
    assert [row["item"] for row in posted.json()["items"]] == ["c", "7"]
    for query in (
        "",
        "item=a&from=x",
        "item=a&form=1",
        "item=a&method=best",
        "item=a&task=x",
        "item=a&from=2&to=1",
    ):
        assert (
            problem(cluster.request("analyzer", "GET", f"/v1/estimates?{query}", token))
            == "bad-request"
        )
    for body in b"[", b'{"items": [null]}', b'{"items": ["\\ud800"]}', b'{"items": "abc"}':
        assert (
            problem(cluster.request("analyzer", "POST", "/v1/estimates", token, content=body))
            == "bad-request"
        )
    upstream = cluster.secret("shuffler/to-analyzer.token")
    assert problem(cluster.request("analyzer", "GET", "/v1/top", upstream)) == "invalid-token"


@single_tasks
def test_results_stay_until_a_retention_is_set_and_the_ledger_for_good(cluster):
    cluster.send({"x": 9})
    pass_days(cluster, 100)
    assert cluster.read("/v1/top")["items"]
    cluster.configure("analyzer", retention_days=101)
    cluster.start("analyzer").work()
    assert cluster.read("/v1/top")["items"]
    pass_days(cluster, 2)
    assert not cluster.read("/v1/top")["items"] + cluster.read("/v1/discovered")["items"]
    assert not list((cluster.folder / "analyzer/data/sketches").iterdir())
    assert cluster.read("/v1/privacy")["windows"] == 1


@single_tasks
def test_changing_keys_keeps_old_clients_counted(cluster):
    key = hc.PrivateKey.generate()
    new = dataclasses.replace(cluster.task, analyzer_key=key.public)
    for role in "shuffler", "analyzer":
        new.save(cluster.folder / role / "new.json")
        cluster.configure(role, tasks=["frequency.json", "discovery.json", "new.json"])
    with pytest.raises(hc.WrongKeyError):
        cluster.start("analyzer")
    key.save(cluster.folder / "analyzer/new.key")
    cluster.configure("analyzer", key_files=["analyzer.key", "new.key"])
    cluster.start()
    cluster.send({"x": 6}, cluster.task)
    cluster.send({"x": 7}, new, prefix="updated")
    assert problem(cluster.post(new, 0, report_of(new))) == "over-limit"
    cluster.advance()
    assert cluster.read("/v1/estimates", item="x")["reports"] == 13
    assert cluster.read("/v1/privacy")["local"]["epsilon"] == pytest.approx(4)


@single_tasks
def test_the_openapi_documents_are_valid_and_true(cluster):
    cluster.send({"x": 9})
    cluster.advance()
    token, checked = cluster.secret("analyzer/read.token"), 0
    for role in ROLES:
        document = cluster.request(role, "GET", "/openapi.json").json()
        validate(document)
        for path, methods in document["paths"].items():
            content = methods.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
            # This deployment has no survey and no OPRF. surveys/ checks a survey's routes.
            absent = any(x in path for x in ("/v1/metrics", "/v1/users", "/v1/compare", "/oprf"))
            if "application/json" in content and not absent:
                query = "?item=x" if path.endswith(("estimates", "trend")) else ""
                answer = cluster.request(
                    role, "GET", path.format(task_id=cluster.task.id) + query, token
                )
                check = (
                    assert_described
                    if role == "analyzer" and "/v1" in path
                    else jsonschema.validate
                )
                check(answer.json(), content["application/json"]["schema"])
                checked += 1
    assert checked == 14


def test_a_data_folder_has_one_server_of_one_role_and_a_known_schema(cluster):
    with pytest.raises(hc.FileError, match="another server"):
        open_role(cluster.folder, "analyzer")
    cluster.stop()
    state = "data/state.sqlite"
    (cluster.folder / "selector" / state).write_bytes(
        (cluster.folder / "shuffler" / state).read_bytes()
    )
    with pytest.raises(hc.FileError, match="not a hushcount selector"):
        cluster.start("selector")
    sqlite3.connect(cluster.folder / "analyzer" / state).execute(
        "PRAGMA user_version = 99"
    ).connection.close()
    with pytest.raises(hc.FileError, match="upgrade"):
        cluster.start("analyzer")
