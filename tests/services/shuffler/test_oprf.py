"""The shuffler's OPRF: its routes, its refusals and each client's quota."""

import dataclasses
import shutil
from pathlib import Path

import pytest
from deployments import Cluster, problem, single_tasks
from postgres import on_both_stores

import hushcount as hc
from hushcount.services.shuffler.oprf.evaluations import Claim

pytestmark = single_tasks


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(protocol=2, oprf=True).start()


def outcomes(cluster, client, times):
    answers = [cluster.evaluate(cluster.discovery, client) for _ in range(times)]
    return ["ok" if answer.status_code == 200 else problem(answer) for answer in answers]


def found(cluster):
    return {row["item"] for row in cluster.read("/v1/discovered")["items"]}


def add_task(cluster, task, roles=("shuffler", "selector", "analyzer")):
    for role in roles:
        task.save(cluster.folder / role / "new.json")
        others = [] if role == "selector" else ["frequency.json"]
        cluster.configure(role, tasks=[*others, "discovery.json", "new.json"])


@pytest.mark.parametrize("limit", [1, 2])
@on_both_stores
def test_waiting_and_restarting_earn_no_more_guesses(make_cluster, limit):
    cluster = make_cluster(protocol=2, oprf=True, limit=limit).start()
    cluster.send({"x": 2}, cluster.discovery)
    assert outcomes(cluster, "eve", 3 * limit + 1) == ["ok"] * 3 * limit + ["oprf-quota"]
    cluster.advance(0.5)
    assert outcomes(cluster.start(), "eve", 1) == ["oprf-quota"]
    cluster.send({"x": 7}, cluster.discovery, prefix="late")
    cluster.advance()
    assert found(cluster) == {"x"}
    assert cluster["shuffler"].store.value("SELECT count(*) FROM evaluations") == 0
    assert outcomes(cluster, "eve", 1) == ["ok"]


@on_both_stores
def test_claims_of_one_write_share_the_quota(cluster):
    claim = Claim(cluster.discovery, "eve", cluster.oprf_key(cluster.discovery))
    charged = cluster["shuffler"].evaluations.charge([claim] * 5)
    assert [getattr(each, "problem", "ok") for each in charged] == ["ok"] * 3 + ["oprf-quota"] * 2


@on_both_stores
def test_refusals_spend_nothing(cluster):
    task = cluster.discovery
    for blinded in b"", bytes(32), b"\xff" * 32, b"\1" * 33:
        assert problem(cluster.evaluate(task, 1, blinded=blinded)) == "invalid-element"
    for public in "0" * 64, "not-hex":
        assert problem(cluster.evaluate(task, 1, public)) == "batch-closed"
    path = f"/v1/tasks/{task.id}/oprf/{cluster.oprf_key(task)}"
    assert problem(cluster.request("shuffler", "POST", path)) == "missing-token"
    assert problem(cluster.request("shuffler", "POST", path, "forged")) == "invalid-token"
    assert problem(cluster.evaluate(cluster.frequency, 1, "0" * 64)) == "no-oprf"
    for id, name in (cluster.frequency.id, "no-oprf"), ("other", "unknown-task"):
        assert problem(cluster.request("shuffler", "GET", f"/v1/tasks/{id}/oprf")) == name
    assert outcomes(cluster, 1, 4) == ["ok"] * 3 + ["oprf-quota"]
    assert 'event="oprf_evaluated"} 3.0' in cluster.request("shuffler", "GET", "/metrics").text


@on_both_stores
def test_a_client_whose_report_would_be_refused_gets_no_evaluation(cluster):
    cluster.send({"x": 1}, cluster.discovery)
    assert outcomes(cluster, 0, 1) == ["over-limit"]
    assert cluster["shuffler"].store.rows("SELECT used FROM evaluations") == [(1,)]
    assert cluster["shuffler"].store.value("SELECT count(*) FROM waiting") == 1


@on_both_stores
def test_the_cap_stops_evaluations(cluster):
    cluster.configure("shuffler", epsilon_cap=20)
    cluster.start().send({"x": 1}, cluster.discovery)
    assert outcomes(cluster, "next", 1) == ["ok"]
    cluster.advance()
    assert outcomes(cluster, "next", 1) == ["cap-reached"]


def test_pages_may_evaluate_and_openapi_says_how(cluster):
    cluster.configure("shuffler", origins=["https://app.example"])
    path = f"/v1/tasks/{cluster.discovery.id}/oprf"
    asks = {
        "Origin": "https://app.example",
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization,content-type",
    }
    assert cluster.start().request("shuffler", "OPTIONS", f"{path}/00", headers=asks).is_success
    assert cluster.request("shuffler", "GET", path).headers["cache-control"] == "no-store"
    paths = cluster.request("shuffler", "GET", "/openapi.json").json()["paths"]
    refusals = paths["/v1/tasks/{task_id}/oprf/{public_key}"]["post"]["responses"]
    assert refusals["429"]["description"] == "oprf-quota, over-limit, anonymous-limit"


def test_a_stored_deployment_serves_both_protocols_under_one_name(tmp_path):
    stored = Path(__file__).parents[2] / "product/stored/v1/deployment"
    cluster = Cluster.over(shutil.copytree(stored, tmp_path / "copy"))
    old = cluster.discovery
    same = "epsilon", "delta", "name", "window_seconds", "min_batch", "reports_per_window"
    keys = {"analyzer": old.analyzer_key, "selector": old.selector_key}
    new = hc.discovery_task(**keys, **{x: getattr(old, x) for x in same}, protocol=2, oprf=True)
    add_task(cluster, new)
    cluster.now += 400
    try:
        cluster.start().work()
        before = cluster.read("/v1/privacy")
        cluster.send({"first": 12}, old, prefix="old")
        cluster.send({"second": 12}, new, prefix="new")
        assert problem(cluster.evaluate(new, "old0")) == "over-limit"
        assert problem(cluster.post(old, "new0", hc.Client(old).report("x"))) == "over-limit"
        cluster.advance()
        assert found(cluster) >= {"first", "second", "café"}
        after = cluster.read("/v1/privacy")
        assert len(after["batches"]) == len(before["batches"]) + 2
        # Two batches of one window cost what one does, since no client is in both.
        spent = [next(x for x in at["tasks"] if x["name"] == old.name) for at in (before, after)]
        added = spent[1]["central"]["epsilon"] - spent[0]["central"]["epsilon"]
        assert added == pytest.approx(2 * old.epsilon, rel=0.01)
        assert "plants" in after["protects"]["discovery"]
    finally:
        cluster.shut_down()


def test_the_caveats_are_those_of_the_protocol(cluster):
    cluster.send({"x": 9})
    cluster.advance()
    assert "does not hold" not in cluster.read("/v1/privacy")["protects"]["discovery"]


@pytest.mark.parametrize("role", ["shuffler", "selector", "analyzer"])
@on_both_stores
def test_a_name_cannot_change_its_offset_at_any_role(cluster, role):
    add_task(cluster, dataclasses.replace(cluster.discovery, window_offset=1), [role])
    with pytest.raises(hc.TaskError, match="at an offset of 1 s"):
        cluster.start(role)
