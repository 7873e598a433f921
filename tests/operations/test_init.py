"""What `init` accepts, writes and says."""

import re
from pathlib import Path

import pytest
from deployments import Cluster

import hushcount as hc
from hushcount.services import ROLES
from hushcount.services.config import CONFIGS, ShufflerConfig, read_secret

SINGLE = "--epsilon 4 --clients 1000"
SURVEY = "--metrics m.toml"


@pytest.fixture(autouse=True)
def metrics_file(cli):
    text = 'name = "app"\nclients = 5000\nepsilon = 2\n[metrics.dark]\ntype = "boolean"\n'
    Path("m.toml").write_text(text)


@pytest.mark.parametrize("kind", [SINGLE, SURVEY])
def test_a_fresh_volume_is_empty_enough_and_gets_public_keys(cli, kind):
    for name in "lost+found", ".snapshot", "System Volume Information":
        Path("d", name).mkdir(parents=True)
    assert cli(f"init d {kind}").status == 0
    for role in "analyzer", "selector":
        public = hc.PublicKey.load(f"d/{role}/{role}.pub")
        assert public == hc.PrivateKey.load(f"d/{role}/{role}.key").public
    assert not ShufflerConfig.load(Path("d/shuffler")).open_enrolment
    cli(f"init d {kind}").refused("not empty")
    assert ("`hushcount update d --metrics FILE`" in cli(f"init d {kind}").err) == (kind == SURVEY)


@pytest.mark.parametrize("kind", [SINGLE, SURVEY])
def test_open_enrolment_says_what_rests_on_its_limits(cli, kind):
    said = " ".join(cli(f"init d {kind} --open-enrolment").out.split())
    assert "fake clients" in said and "500 enrolments" in said and "trusted_proxies" in said
    config = ShufflerConfig.load(Path("d/shuffler"))
    assert config.open_enrolment and read_secret(config.enrolment_secret_file)
    run = cli(f"init e {kind} --open-enrolment --json")
    assert run.json and "fake clients" in run.err


@pytest.mark.parametrize("kind", [SINGLE, SURVEY])
def test_each_role_gets_a_metrics_token(cli, kind):
    assert "metrics.token" in cli(f"init d {kind}").out
    configs = [CONFIGS[role].load(Path("d", role)) for role in ROLES]
    assert len({read_secret(config.metrics_token_file) for config in configs}) == 3
    cluster = Cluster.over(Path("d")).start()
    try:
        for role in ROLES:
            tokens = None, cluster.secret(f"{role}/metrics.token")
            answers = [cluster.request(role, "GET", "/metrics", token) for token in tokens]
            assert [answer.status_code for answer in answers] == [401, 200]
    finally:
        cluster.shut_down()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("d.csv", b"a,b\nx,y\nz,w\n"),
        ("d.csv", b"1,2\n3,4\n"),
        ("d.csv", b"a\n"),
        ("d.csv", b'a\n"x\ny\n'),
        ("d.txt", b"caf\xe9\ntea\n"),
        ("d.txt", b"a,b\nx,y\nz,w\n"),
        ("d.jsonl", b"[\n{\n"),
        ("d.parquet", b"not one"),
    ],
)
def test_a_hint_about_a_domain_names_only_options_that_exist(cli, name, content):
    Path(name).write_bytes(content)
    said = cli(f"init d {SINGLE} --discovery-epsilon 1 --domain {name}").err
    offered = re.findall(r"--[a-z-]+", cli("init --help").out)
    assert name in said and set(re.findall(r"--[a-z-]+", said)) <= set(offered), said
