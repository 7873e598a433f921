import asyncio
import errno
import time
from collections import Counter
from functools import partial
from ipaddress import ip_address
from types import SimpleNamespace

import httpx
import jwt
import pytest
from dashboards import get
from deployments import problem, report_of, single_tasks
from postgres import on_both_stores, on_postgres

import hushcount as hc
from hushcount.services.core.service import DAY
from hushcount.services.shuffler.auth import addresses

SECRET = "shuffler/enrolment.secret"
SURVEY = """
name = "app"
clients = 300
epsilon = 4
min_batch = 5
[metrics.dark]
type = "boolean"
"""


@pytest.fixture
def opened(make_cluster):
    def make(**settings):
        cluster = make_cluster()
        cluster.configure("shuffler", open_enrolment=True, **settings)
        return cluster.start("shuffler")

    return make


def enrol(cluster, token=None, **more):
    return cluster.request("shuffler", "POST", "/v1/enrol", token, **more)


def ask(cluster, askers, replica="shuffler"):
    """Each asker is a peer and its X-Forwarded-For headers. A hundred ask at a time."""

    async def one(peer, *forwarded):
        transport = httpx.ASGITransport(cluster.apps[replica], client=(peer, 40_000))
        headers = [("X-Forwarded-For", value) for value in forwarded]
        request = httpx.Request("POST", "http://shuffler/v1/enrol", headers=headers)
        return (await transport.handle_async_request(request)).status_code

    async def every():
        statuses = Counter()
        for start in range(0, len(askers), 100):
            statuses.update(await asyncio.gather(*(one(*x) for x in askers[start : start + 100])))
        return statuses

    return asyncio.run(every())


def report(cluster, token):
    task = cluster.task
    path = f"/v1/tasks/{task.id}/reports"
    return cluster.request("shuffler", "POST", path, token, content=report_of(task))


def subject(token):
    return jwt.decode(token, options={"verify_signature": False})["sub"]


def assert_in_no_file(folder, *hidden):
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert any(path.name == "state.sqlite" for path in files)
    for path in files:
        content = path.read_bytes()
        for address in hidden:
            assert address.encode() not in content and ip_address(address).packed not in content


def test_without_the_option_there_is_no_token(cluster):
    assert problem(enrol(cluster)) == problem(enrol(cluster, cluster.token(1))) == "no-enrolment"
    assert not (cluster.folder / SECRET).exists()


@on_both_stores
def test_an_install_keeps_its_identity_through_renewals_that_no_limit_counts(opened):
    cluster = opened(client_secret_file=None, enrolments_per_address=1, issuer="https://other")
    first = enrol(cluster)
    token = first.json()["token"]
    assert (first.json()["expires_in"], first.headers["cache-control"]) == (30 * DAY, "no-store")
    assert (cluster.folder / SECRET).stat().st_mode & 0o077 == 0
    assert report(cluster, token).status_code == 202
    refused = enrol(cluster)
    assert (problem(refused), refused.headers["retry-after"]) == ("enrolment-limit", "100")
    assert problem(report(cluster, enrol(cluster, token).json()["token"])) == "over-limit"
    assert problem(report(cluster, cluster.token("a"))) == "invalid-token"
    cluster.now += 400 * DAY
    cluster.start("shuffler")
    assert problem(report(cluster, token)) == "expired-token"
    renewed = enrol(cluster, token).json()["token"]
    assert subject(renewed) == subject(token) != subject(enrol(cluster).json()["token"])
    assert report(cluster, renewed).status_code == 202


def test_installs_and_accounts_cannot_pose_as_each_other(opened):
    cluster = opened()
    token = enrol(cluster).json()["token"]
    for name in subject(token), f"\0install {subject(token)}":
        assert report(cluster, cluster.token(name)).status_code == 202
    assert report(cluster, token).status_code == 202
    claims = {"sub": "a", "aud": "hushcount", "exp": time.time() + 99}
    backend, header = cluster.secret("app/clients.secret"), jwt.get_unverified_header(token)
    posing = jwt.encode(claims, backend, headers=header)
    for bad in posing, jwt.encode(claims, cluster.secret(SECRET)):
        assert problem(report(cluster, bad)) == "invalid-token"
    for bad in posing, cluster.token("a"), "junk":
        assert problem(enrol(cluster, bad)) == "invalid-token"


@on_both_stores
def test_the_secret_rotates_and_closing_ends_every_install(opened):
    cluster = opened()
    old = enrol(cluster).json()["token"]
    (cluster.folder / SECRET).write_text(f"{'n' * 32}\n{cluster.secret(SECRET)}\n")
    assert cluster["shuffler"].reload()
    assert report(cluster, old).status_code == 202
    new = enrol(cluster, old).json()["token"]
    (cluster.folder / SECRET).write_text("n" * 32)
    assert cluster["shuffler"].reload()
    assert problem(enrol(cluster, old)) == "invalid-token"
    assert problem(report(cluster, new)) == "over-limit"
    cluster.configure("shuffler", open_enrolment=False)
    assert cluster["shuffler"].reload()
    assert problem(report(cluster, new)) == "invalid-token"


def test_one_address_gets_its_limit_whatever_it_forges(opened, caplog):
    cluster, peer = opened(trusted_proxies=["10.0.0.0/8"]), "203.0.113.77"
    forged = [f"198.18.{n // 250}.{n % 250}" for n in range(5000)]
    direct = [(peer, address) for address in forged[:2500]]
    proxied = [("10.1.2.3", f"{address}, {peer}") for address in forged[2500:]]
    assert ask(cluster, direct + proxied) == {200: 500, 429: 4500}
    assert ask(cluster, [("10.1.2.3", "203.0.113.78")]) == {200: 1}
    assert_in_no_file(cluster.folder, peer, "203.0.113.78", forged[77])
    assert "trusted_proxies" in caplog.text and peer not in caplog.text
    cluster.now += cluster.window
    assert ask(cluster, [(peer,)]) == {200: 1}


@on_postgres
def test_an_address_has_one_limit_at_all_replicas_and_is_in_no_table(opened, postgres):
    cluster, peer = opened(enrolments_per_address=3), "203.0.113.77"
    cluster.start(other := cluster.add_replica())
    assert ask(cluster, [(peer,)] * 2) == {200: 2}
    assert ask(cluster, [(peer,)] * 2, other) == {200: 1, 429: 1}
    assert ask(cluster.start("shuffler"), [(peer,), ("203.0.113.78",)]) == {200: 1, 429: 1}
    stored = postgres.contents(cluster.database)
    assert peer.encode() not in stored and ip_address(peer).packed not in stored
    cluster.advance()
    assert not cluster[other].store.rows("SELECT * FROM cells")
    assert ask(cluster, [(peer,)], other) == {200: 1}


def test_a_real_server_counts_its_peer_and_logs_no_address(make_live):
    live = make_live(window=366 * DAY)
    live.configure("shuffler", open_enrolment=True, enrolments_per_address=2)
    for proxies, expected in ([], [200, 200, 429]), (["127.0.0.1"], [200] * 3):
        live.configure("shuffler", trusted_proxies=proxies)
        live.start("shuffler")
        hops = [f"203.0.113.{n}" for n in range(71, 74)]
        assert [enrol(live, headers={"X-Forwarded-For": x}).status_code for x in hops] == expected
        live.stop()
    assert_in_no_file(live.folder, *hops)


@pytest.mark.parametrize(
    ("peer", "forwarded", "expected"),
    [
        ("192.0.2.1", ["198.51.100.1"], "192.0.2.1"),
        ("::ffff:10.0.0.1", ["198.51.100.1, 192.0.2.1"], "192.0.2.1"),
        ("10.0.0.1", ["198.51.100.1", "192.0.2.1:4711 , 10.0.0.2"], "192.0.2.1"),
        ("10.0.0.1", ["junk, [2001:db8::1]:443"], "2001:db8::1"),
        ("10.0.0.1", ["[::ffff:192.0.2.1]"], "192.0.2.1"),
        ("10.0.0.1", ["198.51.100.1, unknown"], "10.0.0.1"),
        ("10.0.0.1", ["198.51.100.1,"], "10.0.0.1"),
        ("10.0.0.1", [], "10.0.0.1"),
    ],
)
def test_the_sender_is_the_nearest_hop_that_is_not_ours(peer, forwarded, expected):
    hops = addresses.Hops(SimpleNamespace(trusted_proxies=["10.0.0.0/8"], relays=[]))
    found = hops.sender(peer, forwarded).address
    assert found == ip_address(expected)


@on_both_stores
def test_what_counts_as_one_address(opened):
    cluster = opened(enrolments_per_address=1, trusted_proxies=["::ffff:10.0.0.1"])
    for same in (
        [("2001:db8:0:1::1",), ("2001:db8:0:1:ffff::2",)],
        [("2001:db8:0:2::1",), ("10.0.0.1", "[2001:DB8:0:2::9]:80")],
        [("192.0.2.1",), ("::ffff:192.0.2.1",), ("2002:c000:201:7::1",)],
        [("::ffff:192.0.2.2",), ("192.0.2.2",)],
    ):
        assert ask(cluster, same) == {200: 1, 429: len(same) - 1}


@on_both_stores
def test_a_crowded_table_lets_nobody_past_the_limit(opened, monkeypatch):
    monkeypatch.setattr(addresses, "CELLS", 16)
    cluster = opened(enrolments_per_address=2)
    assert ask(cluster, [("192.0.2.1",)] * 3) == {200: 2, 429: 1}
    ask(cluster, [(f"198.51.100.{n}",) for n in range(200)])
    assert ask(cluster, [("192.0.2.1",)]) == {429: 1}


@on_both_stores
def test_the_total_outlives_a_restart_and_one_address_gets_half_at_most(opened):
    cluster = opened(enrolments_per_window=10)
    assert ask(cluster, [("192.0.2.1",)] * 30) == {200: 5, 429: 25}
    assert cluster["shuffler"].reload()
    assert ask(cluster, [("192.0.2.1",), ("192.0.2.2",)]) == {200: 1, 429: 1}
    cluster.start("shuffler")
    crowd = [(f"198.51.100.{n}",) for n in range(20)]
    assert ask(cluster, crowd) == {200: 4, 429: 16}
    cluster.now -= 1
    assert ask(cluster, crowd) == {429: 20}
    cluster.now += 1000 * DAY
    assert ask(cluster, crowd) == {200: 10, 429: 10}
    cluster.now -= 1000 * DAY
    assert int(enrol(cluster).headers["retry-after"]) <= cluster.window


@on_both_stores
def test_an_enrolment_that_cannot_be_written_is_not_charged(opened, monkeypatch):
    cluster = opened(enrolments_per_window=1)

    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(cluster["shuffler"], "remember", full)
        assert problem(enrol(cluster)) == "storage-full"
    assert enrol(cluster).status_code == 200


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"trusted_proxies": ["proxy.example"]}, "addresses or networks"),
        ({"trusted_proxies": ["0.0.0.0/0"]}, "the proxies alone"),
        ({"enrolment_secret_file": "clients.secret"}, "different secrets"),
    ],
)
def test_bad_settings(opened, settings, hint):
    with pytest.raises(hc.HushcountError, match=hint):
        opened(**settings)


@single_tasks
@pytest.mark.parametrize("survey", [None, SURVEY], ids=["task", "survey"])
def test_readers_are_told_what_rests_on_the_limits_also_after_it_closes(make_cluster, survey):
    cluster = make_cluster(survey=survey).start()
    page = partial(get, cluster)
    if survey:
        cluster.answer([{"dark": True}] * 5)
    cluster.advance()
    assert cluster.read("/v1/privacy")["open_enrolment"] is None
    assert 'id="privacy"' in page() and "fake users" not in page()
    for now_open in True, False:
        cluster.configure("shuffler", open_enrolment=now_open)
        assert cluster["shuffler"].reload()
        cluster.work()
        told = cluster.read("/v1/privacy")["open_enrolment"]
        assert (told["open"], told["per_address"], told["per_window"]) == (now_open, 500, 100_000)
        assert "gain from shuffling" in told["note"] and "fake users" in page()
