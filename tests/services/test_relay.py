"""deploy/relay.conf under real nginx, and what `check` and `send` make of an anonymous survey."""

import os
import re
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest
from deployments import problem, public_headers, report_of
from proxies import ANONYMOUS, PROXY, RELAY, Relayed, arrivals, certificate, client

from hushcount.device.errors import ServiceError
from hushcount.operations.check.checklist import check
from hushcount.operations.send import Respondent, send
from hushcount.services.config import AppConfig

CLIENT, OTHER = "127.0.0.77", "127.0.0.78"
HOST = "proxy_set_header Host shuffler.example;"
PASS_ALL = {"proxy_pass_request_headers off;": ""}


@pytest.fixture
def site(make_live, tmp_path):
    with Relayed(make_live(survey=ANONYMOUS), tmp_path) as site:
        yield site


def upload(site, url, sender, **more):
    task = site.live.task
    return sender.post(f"{url}/v1/tasks/{task.id}/reports", content=report_of(task), **more)


def adding(header):
    return {HOST: f"{HOST} proxy_set_header {header};"}


def faults(site, *relays):
    """What `check` finds on the way to the shuffler."""
    found = check(site.live.folder, relays)[1]
    return [f"{x.level}: {x.problem}" for x in found if x.topic in ("relay", "anonymous")]


def test_the_shuffler_learns_nothing_of_a_client_but_what_the_protocol_says(site, monkeypatch):
    seen = arrivals(monkeypatch)
    site.serve("shuffler")
    public = public_headers("1.10", "release=1.10, new=0, month=0, week=0")
    names = "X-Forwarded-For Forwarded Cookie User-Agent Authorization If-None-Match Content-Type"
    telling = dict.fromkeys(names.split(), CLIENT) | {"Origin": "moz-extension://1234"}
    with site.relay() as url:
        sender = site.client(CLIENT)
        for _ in range(3):
            answer = upload(site, url, sender, headers=public | telling, params={"id": CLIENT})
            assert answer.status_code == 202 and answer.headers["Hushcount-Window-Left"]
        task = f"{url}/v1/tasks/{site.live.task.id}"
        assert "etag" not in sender.get(f"{task}/current").headers
        for path in "/healthz", "/metrics", "/v1/enrol", "/v1/tasks", "/openapi.json":
            assert sender.get(url + path).status_code == sender.post(url + path).status_code == 404
        assert sender.post(f"{task}/reports%0A").status_code == 404
        assert sender.put(f"{task}/reports").status_code == 405
        assert sender.post(f"{task}/current").status_code == 405
        assert sender.post(f"{task}/reports", content=bytes(200_000)).status_code == 413
    assert len(seen) == 4 and len({scope["client"] for scope in seen}) > 1
    for scope in seen[:3]:
        assert (scope["client"][0], scope["query_string"]) == (RELAY, b"")
        assert {name.decode(): value.decode() for name, value in scope["headers"]} == {
            "host": "shuffler.example",
            "connection": "close",
            "content-length": str(site.live.task.report_bytes),
            **{name.lower(): value for name, value in public.items()},
        }
    logs = [*site.folder.glob("relay/*.log")]
    assert logs and not [log for log in logs if re.search(f"{CLIENT}|client: ", log.read_text())]


def test_no_tls_session_is_resumed_and_no_answer_marks_a_browser(site):
    marks = "Set-Cookie", "ETag", "Location", "Alt-Svc", "NEL", "Report-To", "Link", "Refresh"
    head = "".join(f"{name}: /x\r\n" for name in (*marks, "X-Accel-Redirect"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*(site.folder / f"shuffler/{x}.pem" for x in ("fullchain", "privkey")))
    with (
        socket.create_server(("127.0.0.1", site.port)) as shuffler,
        site.relay({"worker_processes auto": "worker_processes 1"}) as url,
        ThreadPoolExecutor(1) as pool,
    ):
        shuffler.settimeout(60)
        sender = site.client(CLIENT)
        for _ in range(2):
            asking = pool.submit(upload, site, url, sender)
            with context.wrap_socket(shuffler.accept()[0], server_side=True) as line:
                assert line.recv(9999) and not line.session_reused
                line.sendall(f"HTTP/1.1 202 Accepted\r\n{head}Content-Length: 0\r\n\r\n".encode())
                answer = asking.result()
            assert answer.status_code == 202 and not any(x in answer.headers for x in marks)

        trust, session = ssl.create_default_context(cafile=site.ca_file), None
        for _ in range(2):
            plain = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))
            with trust.wrap_socket(plain, server_hostname="127.0.0.1", session=session) as line:
                line.sendall(b"GET / HTTP/1.0\r\n\r\n")
                assert line.recv(9999) and not line.session_reused
                session = line.session


def test_the_relay_sends_nothing_to_a_shuffler_that_it_cannot_verify(site):
    site.serve("shuffler")
    wrong_name = {"proxy_ssl_name shuffler.example": "proxy_ssl_name other.example"}
    for settings in {"trusting": certificate(site.folder / "other")}, {"changes": wrong_name}:
        with site.relay(**settings) as url:
            assert upload(site, url, site.client(CLIENT)).status_code == 502
    assert not site.shuffler.gauges()["reports_waiting"]


def test_the_relay_limits_each_address_and_the_shuffler_does_not_limit_the_relay(site):
    site.live.configure("shuffler", anonymous_per_address=1)
    site.serve("shuffler")
    # Loopback has one IPv6 address, so here a header stands for the others.
    changes = {"burst=3000": "burst=1", "rate=3r/m": "rate=1r/m"}
    changes["server_tokens off;"] = "set_real_ip_from 127.0.0.1;"
    with site.relay(changes) as url:
        sender = site.client(CLIENT)
        *taken, refused = (upload(site, url, sender) for _ in range(3))
        assert [x.status_code for x in taken] == [202, 202]
        assert problem(refused) == "anonymous-limit"
        assert refused.headers["Access-Control-Allow-Origin"] == "*"
        assert refused.headers["Access-Control-Expose-Headers"] == "Retry-After"
        assert sender.get(f"{url}/v1/tasks/{site.live.task.id}/current").status_code == 200
        assert upload(site, url, site.client(OTHER)).status_code == 202
        sixes = "2001:db8:a:1::1", "2001:db8:a:2::1", "2001:db8:a:a0a::a", "2001:db8:b::1"
        sender = site.client("127.0.0.1")
        answers = [upload(site, url, sender, headers={"X-Real-IP": x}) for x in sixes]
        assert [x.status_code for x in answers] == [202, 202, 429, 202]


def test_check_fails_each_relay_that_lets_something_through(site, cli):
    site.serve("shuffler")
    with site.relay() as url:
        site.live.configure("app", shuffler_url=url)
        assert cli("check", site.live.folder, "--relay", url).status == 0
        assert not faults(site, url)
    oprf = "proxy_pass https://shuffler$uri;\n        }\n\n        location / {"
    for changes, named in [
        (adding("X-Forwarded-For $remote_addr"), "x-forwarded-for"),
        (adding("Forwarded for=_$connection"), "forwarded"),
        (adding("X-Real-IP $remote_addr"), "x-real-ip"),
        (adding("X-Peer [$remote_addr]:$remote_port"), "x-peer"),
        (adding("User-Agent $http_user_agent"), "user-agent"),
        (adding("X-Session $http_cookie"), "x-session"),
        (PASS_ALL, "cookie"),
        ({"$http_hushcount_release": "$connection"}, "hushcount-release"),
        ({oprf: oprf.replace("$uri", "$uri?$remote_addr")}, "a query"),
        ({"$http_hushcount_check_in": '""'}, "drops headers that clients need: hushcount-check-in"),
        ({HOST: f"{HOST} add_header Set-Cookie id=$connection;"}, "sets a cookie"),
        ({"(current|oprf)": "(current)"}, "GET /v1/tasks/…/oprf got http-404"),
    ]:
        with site.relay(changes) as url:
            [fault] = faults(site, url)
            assert fault.startswith("error") and named in fault
    with site.relay(PASS_ALL) as url:
        failed = cli("check", site.live.folder, "--relay", url)
        assert failed.status == 1 and "user-agent, via, x-client-ip" in failed.out
        site.live.configure("app", shuffler_url=url)  # It needs no option to find this one.
        assert "lets through" in faults(site)[0]
    assert not site.shuffler.gauges()["reports_waiting"]


def test_check_tells_a_relays_own_headers_from_a_clients(site):
    site.serve("shuffler")
    with site.relay(adding("User-Agent relay/1.0; proxy_set_header X-Country fr")) as url:
        assert faults(site, url) == [f"warning: requests through {url} gain headers: x-country"]


def test_check_fails_a_relay_that_is_down_or_not_listed(site, cli):
    site.live.configure("shuffler", relays=[])
    site.serve("shuffler")
    with site.relay() as url:
        site.live.configure("app", shuffler_url=url)
        for relays in [url], []:
            [fault] = faults(site, *relays)
            assert "do not reach the shuffler from one of its relays" in fault
    assert "got unreachable" in faults(site, url)[0]
    cli("check", site.live.folder, "--relay", "relay.example").refused("https://host")
    site.live.configure("shuffler", relays=["10.0.0.0/8"], trusted_proxies=["10.0.0.1"])
    assert "warning: an address is in both" in faults(site)[0]


def test_a_relay_may_stand_before_the_operators_own_proxy(site):
    site.live.configure("shuffler", trusted_proxies=[PROXY], anonymous_per_address=2)
    site.serve("shuffler", tls=False)
    own = site.own_proxy()
    with client(site.folder / "shuffler", CLIENT) as direct, site.relay() as url:
        forged = {"X-Forwarded-For": RELAY}
        answers = [upload(site, own, direct, headers=forged) for _ in range(3)]
        answers += [upload(site, url, site.client(CLIENT)) for _ in range(3)]
        assert [x.status_code for x in answers] == [202, 202, 429, 202, 202, 202]
        assert not faults(site, url)
    # The shuffler itself would never see these, but its operator would.
    for header in "X-Forwarded-For $remote_addr", "X-Real-IP $remote_addr":
        with site.relay(adding(header)) as url:
            [fault] = faults(site, url)
            assert fault.endswith(f"identify a client: {header.split()[0].lower()}")


@pytest.mark.parametrize(
    ("proxies", "changes", "wrong"),
    [
        ([PROXY], {}, False),
        ([], {}, True),
        ([PROXY], {"(ec40)": "(none)", "For $tokenless_address": 'For ""'}, True),
    ],
)
def test_check_wants_the_operators_proxy_to_name_each_client(site, proxies, changes, wrong):
    site.live.configure("shuffler", trusted_proxies=proxies)
    site.serve("shuffler", tls=False)
    ca_file = str(certificate(site.folder / "shuffler"))
    site.live.configure("app", shuffler_url=site.own_proxy(changes), ca_file=ca_file)
    shared = "error: the shuffler counts every anonymous client as the proxy's one address"
    assert faults(site) == [shared] * wrong


@pytest.mark.parametrize("anonymous", ["true", "false"])
@pytest.mark.parametrize("drops", [False, True])
def test_check_wants_the_operators_proxy_to_pass_check_ins(make_live, tmp_path, anonymous, drops):
    survey = ANONYMOUS.replace("anonymous = true", f"anonymous = {anonymous}")
    changes = {"(ec40)": "(none)", "$http_hushcount_check_in": '""'} if drops else {}
    with Relayed(make_live(survey=survey), tmp_path) as site:
        site.live.configure("shuffler", trusted_proxies=[PROXY])
        site.serve("shuffler", tls=False)
        ca_file = str(certificate(site.folder / "shuffler"))
        site.live.configure("app", shuffler_url=site.own_proxy(changes), ca_file=ca_file)
        found = [x for x in check(site.live.folder)[1] if "drops headers" in x.problem]
    assert [(x.level, x.problem.split()[-1]) for x in found] == [
        ("error", "Hushcount-Check-In")
    ] * drops


def test_check_says_when_the_operators_proxy_hides_what_a_relay_sent(site):
    site.live.configure("shuffler", trusted_proxies=[PROXY])
    site.serve("shuffler", tls=False)
    site.own_proxy({"(ec40)": "(none)"})
    with site.relay(adding("X-Real-IP $remote_addr")) as url:
        [fault] = faults(site, url)
    assert fault.startswith("warning: your own proxy may see more")


def test_send_and_check_need_no_token(site, cli, monkeypatch):
    live, seen = site.live, arrivals(monkeypatch)
    live.configure("shuffler", anonymous_per_address=25)
    site.serve(tls=False)
    assert not os.path.exists(live.folder / "app/clients.secret")
    assert cli("check --json", live.folder).json["findings"] == []
    (site.folder / "rows.csv").write_text("item\n" + "x\n" * 20)
    assert cli("send --workers 0 --json", live.folder, "rows.csv").json["clients"] == 20
    assert site.shuffler.gauges()["reports_waiting"] == 40
    assert not any(b"authorization" in dict(scope["headers"]) for scope in seen)
    more = [Respondent({"item": "x"}, b"")] * 6
    with pytest.raises(ServiceError, match="raise anonymous_per_address"):
        send(AppConfig.load(live.folder / "app"), [live.task], more, 0, 0, lambda _: None)
