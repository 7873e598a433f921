"""Replicas stay alike: reloads reach all, and what differs is refused by name."""

import dataclasses
import importlib.util
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from replicas import A, B, outcome, pair, sealed, upload

import hushcount as hc
from hushcount.operations import status as status_module
from hushcount.operations import updating
from hushcount.operations.status import status
from hushcount.services.service import DAY
from hushcount.services.shuffler.tokens import issue
from hushcount.services.stores.postgres import store

SURVEY = """name = "app"
clients = 1000
epsilon = 4
metrics.dark = { type = "boolean" }
"""


@pytest.fixture(autouse=True)
def no_probe(monkeypatch):
    monkeypatch.setattr(status_module, "_answers", lambda config: False)


@pytest.fixture
def cluster(make_cluster, postgres):
    return pair(make_cluster, postgres.url(), {"epsilon_cap": 100})


def caps(cluster):
    cluster.work()
    return [cluster[name].config.epsilon_cap for name in (A, B)]


def notes(cluster, name):
    return " ".join(status(cluster.home(name).parent)["notes"])


def test_a_reload_reaches_all_and_stale_files_take_nothing_back(cluster):
    task = dataclasses.replace(cluster.frequency, name="added")
    task.save(cluster.home(A) / "added.json")
    cluster.configure(A, tasks=["frequency.json", "added.json"], epsilon_cap=200)
    assert cluster[A].reload()
    assert upload(cluster, B, 0, task) == "ok"
    assert upload(cluster, B, 0, cluster.discovery) == "unknown-task"
    assert cluster[B].reload()
    assert caps(cluster) == [200, 200]
    assert upload(cluster, A, 1, task) == "ok"
    assert "differs from the others in tasks, epsilon_cap" in notes(cluster, B)
    assert "differs" not in notes(cluster, A)

    cluster.configure(B, epsilon_cap=150)
    assert not cluster[B].reload()
    assert "epsilon_cap; give it their files before" in notes(cluster, B)
    task.save(cluster.home(B) / "added.json")
    cluster.configure(B, tasks=["frequency.json", "added.json"], epsilon_cap=200)
    assert cluster[B].reload()
    assert "differs" not in notes(cluster, B)


def test_an_edit_still_counts_after_another_replica_has_reloaded(cluster):
    cluster.configure(B, epsilon_cap=50)
    assert cluster[A].reload()
    assert caps(cluster) == [100, 100]
    assert cluster[B].reload()
    assert caps(cluster) == [50, 50]


def test_a_broken_config_does_not_keep_a_replica_from_following(cluster):
    (cluster.home(B) / "config.toml").write_text("[")
    cluster.configure(A, epsilon_cap=1)
    assert cluster[A].reload()
    assert upload(cluster, B, 0) == "cap-reached"
    assert "a reload failed" in notes(cluster, B)


@pytest.mark.parametrize("keeps_the_old", [True, False])
def test_a_replica_that_lacks_a_new_secret_calls_no_token_invalid(cluster, keeps_the_old):
    new, old = "5e" * 32, cluster.secret("shuffler/clients.secret")
    path = f"/v1/tasks/{cluster.frequency.id}/reports"
    [report] = sealed(cluster, 1)

    def post(to, secret):
        token = issue(secret, "client", "hushcount")
        return outcome(cluster.request(to, "POST", path, token, content=report))

    for name, expected in (A, "database-unavailable"), (B, "ok"):
        (cluster.home(name) / "clients.secret").write_text(f"{new}\n{old * keeps_the_old}")
        assert cluster[name].reload()
        assert (post(A, new), post(B, new)) == ("ok", expected)
    assert post(B, "00" * 32) == "invalid-token"


def test_update_and_status(make_cluster, postgres, cli, monkeypatch):
    cluster = pair(make_cluster, postgres.url(), survey=SURVEY)
    monkeypatch.setattr(updating, "signal_reload", lambda x: cluster[x.folder.name].reload())
    Path("next.toml").write_text(SURVEY + 'metrics.sync = { type = "boolean" }\n')
    done = cli("update", cluster.folder, "--metrics", "next.toml", "--json").json
    assert {x["role"]: x["server"] for x in done["roles"]}[A] == "reloaded"
    task = hc.Task.load(cluster.folder / "app/survey.json")
    assert [upload(cluster, to, to, task) for to in (B, A)] == ["ok"] * 2
    for name in A, B:
        shown = cli("status", cluster.home(name).parent, "--json").json
        assert (shown["pending"], shown["tasks"][A]) == (2, [cluster.survey.id, task.id])


def test_a_replica_that_differs_cannot_join(cluster):
    cluster.stop(B)
    home = cluster.home(B)

    def refused(name):
        with pytest.raises(hc.HushcountError, match=name):
            cluster.start(B)

    config = (home / "config.toml").read_text()
    dataclasses.replace(cluster.frequency, name="other").save(home / "other.json")
    for name, value in {
        "tasks": ["other.json"],
        "epsilon_cap": 7,
        "expire_days": 1,
        "audience": "other",
        "open_enrolment": True,
        "enrolments_per_window": 3,
    }.items():
        cluster.configure(B, **{name: value})
        refused(f"differs from the others in .*{name}")
        (home / "config.toml").write_text(config)
    for file, name in {
        "clients.secret": "client_secret_file",
        "to-analyzer.token": "analyzer_token_file",
        "pseudonyms.secret": "pseudonym_secret_file differs",
    }.items():
        secret = (home / file).read_text()
        (home / file).write_text("5e" * 32)
        refused(name)
        (home / file).write_text(secret)
    (home / "pseudonyms.secret").rename(home / "aside")
    refused("pseudonym_secret_file is missing")
    assert not (home / "pseudonyms.secret").exists()
    (home / "aside").rename(home / "pseudonyms.secret")
    assert cluster[A].store.value("SELECT count(*) FROM tasks") == 2
    assert upload(cluster.start(B), B, 0) == "ok"

    cluster.stop(A, B)
    cluster.configure(B, epsilon_cap=7)
    assert cluster.start(B)[B].config.epsilon_cap == 7, "alone, its own terms hold"


def test_a_newer_schema_is_refused_and_left_alone(cluster, caplog):
    assert upload(cluster, A, 0) == "ok"
    cluster[A].store.rows("UPDATE hushcount_shuffler SET version = 99")
    cluster[A].store.rows("UPDATE quotas SET until = 0")
    assert upload(cluster, A, 1) == "database-unavailable"
    assert "schema version 99; upgrade hushcount" in caplog.text
    cluster.advance()
    assert cluster[A].store.value("SELECT count(*) FROM quotas") == 1
    for use in lambda: cluster.start(B), lambda: status(cluster.folder):
        with pytest.raises(hc.HushcountError, match="schema version 99"):
            use()


def test_a_clock_that_is_ahead_closes_and_erases_nothing(cluster, monkeypatch, caplog):
    cluster.send({"x": 5}, cluster.frequency)
    cluster.advance()
    closed = cluster[A].recall("closed_until")
    monkeypatch.setattr(store, "time", SimpleNamespace(time=lambda: time.time() + 40 * DAY))
    cluster.now += 40 * DAY
    assert upload(cluster, B, 0) == "database-unavailable"
    assert "clock is minutes ahead" in caplog.text
    cluster[B].work()
    with pytest.raises(hc.HushcountError, match="clock is minutes ahead"):
        cluster.start(B)
    assert cluster[A].recall("closed_until") == closed
    assert cluster[A].store.value("SELECT count(*) FROM seen") == 5


def test_a_reload_cannot_change_the_database(cluster, postgres):
    cluster.use_database(postgres.url())
    assert not cluster[A].reload()
    assert "names another database" in cluster[A].own.recall("reload_failed")
    assert [upload(cluster, to, 0) for to in (A, B)] == ["ok", "over-limit"]


def test_a_foreign_database_and_a_missing_driver(make_cluster, postgres, cli, monkeypatch):
    cluster = make_cluster(database=postgres.url())
    postgres.execute("CREATE TABLE orders ()", url=cluster.database)
    with pytest.raises(hc.HushcountError, match="tables that are not a hushcount shuffler's"):
        cluster.start(A)
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda x: x != "psycopg" and find(x))
    with pytest.raises(hc.HushcountError, match=r"install hushcount\[postgres\]"):
        cluster.start(A)
    cli("status", cluster.folder).refused("install hushcount[postgres]")
