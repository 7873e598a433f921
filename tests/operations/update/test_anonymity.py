"""Deploying an anonymous survey, and moving a deployment to one and back while it runs."""

import shutil
from pathlib import Path

import pytest
from deployments import Cluster

import hushcount as hc
from hushcount.operations.role_folder import RoleFolder
from hushcount.services import ROLES
from hushcount.services.config import AppConfig, ShufflerConfig, read_secret

TOKENS = 'name = "app"\nclients = 500\nepsilon = 4\nmin_batch = 1\nmetrics.dark.type = "boolean"\n'
ANONYMOUS = TOKENS + 'anonymous = true\nconsent = "opt-in"\n'


@pytest.fixture
def run(cli):
    def run(command, text, flags=""):
        Path("m.toml").write_text(text)
        return cli(f"{command} --metrics m.toml {flags}")

    return run


def test_init_hands_out_no_secret_for_an_anonymous_survey(run):
    said = run("init d", ANONYMOUS).out
    assert "opt_in()" in said and "token=" not in said and "--notice" in said
    assert not list(Path("d").rglob("clients.secret"))
    assert ShufflerConfig.load(Path("d/shuffler")).trusted_proxies == ["127.0.0.1"]
    said = run("init e", TOKENS).out
    assert "opt_in()" not in said and "token=get_token" in said
    assert "token=" not in run("init f", TOKENS, "--open-enrolment").out
    run("init g", ANONYMOUS, "--open-enrolment").refused("never enrol")
    assert not Path("g").exists()


@pytest.mark.parametrize(
    ("first", "second", "told"),
    [
        (TOKENS, ANONYMOUS, ["send no token", "until the app calls opt_in()"]),
        (ANONYMOUS, TOKENS, ["send a token", "begin to report"]),
    ],
)
def test_old_and_new_apps_are_counted_after_a_move(run, first, second, told):
    run("init d", first)
    cluster = Cluster.over(Path("d"))
    for role in ROLES:
        cluster.configure(role, workers=0)
    cluster.start()
    try:
        old = cluster.survey
        assert cluster.read("/v1/privacy")["operator"]["anonymous"] == old.anonymous
        said = " ".join(run("update d", second, "--dry-run").out.split())
        assert all(phrase in said for phrase in told)
        cluster.stop()
        done = run("update d", second, "--json").json
        cluster.start()
        new = hc.Task.load("d/app/survey.json")
        assert new.anonymous != old.anonymous and new.consent != old.consent
        for task in old, new:
            token = None if task.anonymous else cluster.token("a user")
            state, wiring = f"{task.id}.state", {"transport": cluster, "clock": lambda: cluster.now}
            url = cluster.url("shuffler")
            with hc.Telemetry(
                task, url, token=token, state=state, background=False, **wiring
            ) as app:
                app.opt_in()
                app.record("dark", True)
        cluster.advance()
        assert cluster.counted() == 2
        ledger = cluster.read("/v1/privacy")
        assert ledger["operator"] == done["operator"] and not ledger["operator"]["anonymous"]
        assert any("Anyone can send" in note for note in ledger["notes"])
    finally:
        cluster.shut_down()


def test_a_crash_on_the_way_back_to_tokens_leaves_one_secret(run, monkeypatch):
    run("init d", ANONYMOUS)
    editing = RoleFolder.editing

    def crashing(role):
        if role.name == "shuffler":
            raise hc.FileError("the disk is full")
        return editing(role)

    with monkeypatch.context() as patch:
        patch.setattr(RoleFolder, "editing", crashing)
        run("update d", TOKENS, "--json").refused("disk is full")
    made = read_secret(Path("d/app/clients.secret"))
    assert run("update d", TOKENS).status == 0
    for config in AppConfig.load(Path("d/app")), ShufflerConfig.load(Path("d/shuffler")):
        assert read_secret(config.client_secret_file) == made
        assert config.client_secret_file.stat().st_mode & 0o777 == 0o600


def test_a_shuffler_on_its_own_must_be_given_a_way_to_check_tokens(run, cli):
    run("init d", ANONYMOUS)
    shutil.move("d/app", "makers/app")
    assert run("update makers", TOKENS).status == 0
    cli("update d --task makers/app/survey.json").refused("client_secret_file", "not anonymous")
    assert len(RoleFolder.load(Path("d"), "analyzer").versions) == 1
