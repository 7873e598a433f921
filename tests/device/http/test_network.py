import gzip
import itertools
import logging
import os
import select
import socket
import ssl
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from functools import partial

import httpcore
import httpx
import pytest
import truststore
from apps import App
from programs import require

import hushcount as hc
from hushcount.device.http.environment import proxy_for, trusting
from hushcount.device.http.transport import Answer, call, connect

ACCEPTED = b"HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n"


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in "http_proxy", "https_proxy", "all_proxy", "no_proxy":
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """A certificate for shuffler.test, and a server's context."""
    require("openssl")
    folder = tmp_path_factory.mktemp("tls")
    line = (
        "openssl req -x509 -newkey ed25519 -nodes -keyout key -out ca -subj /CN=shuffler.test "
        "-addext subjectAltName=DNS:shuffler.test,IP:127.0.0.1"
    )
    subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "ca", folder / "key")
    return folder / "ca", context


def accept(peer, heard):
    with peer.makefile("rb") as file:
        lines = [line.strip().decode() for line in itertools.takewhile(bytes.strip, file)]
        file.read(sum(int(line[15:]) for line in lines if line.startswith("Content-Length")))
    heard.append(lines)
    peer.sendall(ACCEPTED)


def accept_tls(peer, context, heard):
    with context.wrap_socket(peer, server_side=True) as secured:
        accept(secured, heard)


def test_no_hook_or_log_of_the_app_meets_an_upload(device, serve, monkeypatch, caplog):
    hooked, heard = [], []
    monkeypatch.setattr(httpx.Client, "send", hooked.append)
    for layer in httpx.HTTPTransport, httpcore.ConnectionPool, httpcore.HTTP11Connection:
        monkeypatch.setattr(layer, "handle_request", hooked.append)
    caplog.set_level(logging.DEBUG)
    port = serve(lambda peer: accept(peer, heard))
    reporter = device.open(url=f"http://127.0.0.1:{port}", transport=None)
    reporter.report("x")
    assert (reporter.flush().sent, hooked, caplog.records) == (1, [], [])
    assert " ".join(sorted(line.split(":")[0] for line in heard[-1][1:])) == (
        "Accept Accept-Encoding Authorization Connection Content-Length Content-Type Host "
        "User-Agent"
    )


def test_tls_is_checked_named_and_kept_from_the_environment(device, serve, tls, monkeypatch):
    for name in "SSL_CERT_FILE", "SSL_CERT_DIR", "SSLKEYLOGFILE", "NETRC":
        monkeypatch.setenv(name, str(device.path.parent / "missing" / name))
    monkeypatch.setenv("HOME", str(tls[0].parent))
    url = f"https://127.0.0.1:{serve(lambda peer: accept_tls(peer, tls[1], []))}"
    reporter = device.open(url=url, transport=None)
    reporter.report("x")
    assert reporter.flush().problem == "tls"
    device.now += 5
    assert device.open(url=url, transport=None, ca_file="~/ca").flush().sent == 1


@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_a_proxy_is_honoured(serve, tls, monkeypatch, scheme):
    heard = []

    def proxy(peer):
        if scheme == "http":
            accept(peer, heard)
        else:
            for reply in b"\5\2", b"\1\0", b"\5\0\0\1" + bytes(6):
                heard.append(peer.recv(999))
                for byte in reply:
                    peer.sendall(bytes([byte]))
        accept_tls(peer, tls[1], heard)

    monkeypatch.setenv("ALL_PROXY", f"{scheme}://me:word@127.0.0.1:{serve(proxy)}")
    assert call(connect("https://shuffler.test", tls[0]), "GET", "/x").status == 202
    assert "shuffler.test" in str(heard[-2])
    assert heard[-1][0] == "GET /x HTTP/1.1"
    assert "Authorization" not in str(heard[-1])


@pytest.mark.parametrize(
    ("replies", "problem"),
    [
        (b"\5\0" + b"\5\0\0\3\1a\0\0", "tls"),
        (b"\5\0" + b"\5\0\0\4" + bytes(18), "tls"),
        (b"\5\0" + b"\5\2\0\1" + bytes(6), "unreachable"),
        (b"\5\2", "unreachable"),
        (b"no", "unreachable"),
    ],
)
def test_each_reply_of_a_socks_proxy(serve, monkeypatch, replies, problem):
    def proxy(peer):
        peer.sendall(replies + ACCEPTED)
        with suppress(OSError):
            peer.makefile("rb").read()

    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{serve(proxy)}")
    assert call(connect("https://a.invalid"), "GET", "/").problem == problem


def test_the_systems_own_store_decides_unless_the_environment_names_one(serve, tls, monkeypatch):
    url = f"https://127.0.0.1:{serve(lambda peer: accept_tls(peer, tls[1], []))}"
    for name in "SSL_CERT_FILE", "SSL_CERT_DIR":
        monkeypatch.delenv(name, raising=False)
    assert call(connect(url), "GET", "/").problem == "tls"
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(truststore, "SSLContext", lambda _: trusting(tls[0]))
    assert call(connect(url), "GET", "/").status == 202
    monkeypatch.setenv("SSL_CERT_FILE", str(tls[0].with_name("missing")))
    assert call(connect(url), "GET", "/").problem == "tls"
    monkeypatch.setenv("SSL_CERT_FILE", str(tls[0]))
    assert call(connect(url), "GET", "/").status == 202


@pytest.mark.parametrize(("platform", "made"), [("linux", [1, 1, 2, 2]), ("darwin", [1, 2, 3, 4])])
def test_a_process_loads_a_bundle_once_and_resumes_no_session(
    serve, tls, monkeypatch, platform, made
):
    contexts, resumed = [], []

    def talk(peer):
        with tls[1].wrap_socket(peer, server_side=True) as secured:
            resumed.append(secured.session_reused)
            accept(secured, [])

    def counted(ca_file):
        contexts.append(context := trusting(ca_file))
        context.load_verify_locations(tls[0])
        return context

    for name in "SSL_CERT_FILE", "SSL_CERT_DIR":
        monkeypatch.delenv(name, raising=False)
    paths = ssl.get_default_verify_paths()._replace(cafile=str(tls[0]))
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: paths)
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr("hushcount.device.http.wire.trusting", counted)
    link = connect(f"https://127.0.0.1:{serve(talk)}")
    for process, count in zip([1, 1, 2, 2], made, strict=True):
        with monkeypatch.context() as patch:
            patch.setattr(os, "getpid", partial(int, process))
            assert (call(link, "GET", "/").status, len(contexts)) == (202, count)
    assert resumed == [False] * 4


def test_the_systems_proxy_comes_with_its_bypass_list(monkeypatch):
    monkeypatch.setattr(urllib.request, "getproxies", lambda: {"all": "http://proxy.invalid:1"})
    monkeypatch.setattr(urllib.request, "proxy_bypass", lambda host: host.endswith(".corp.invalid"))
    assert proxy_for(httpx.URL("https://a.invalid")).host == "proxy.invalid"
    for url in "https://a.corp.invalid", "https://localhost", "https://127.0.0.2", "https://[::1]":
        assert proxy_for(httpx.URL(url)) is None


@pytest.mark.parametrize("host", ["a.invalid/secret", "localhost.invalid", "127.0.0.1.invalid"])
def test_plain_http_beyond_loopback_needs_allowing(device, tmp_path, host):
    url, app = f"HTTP://{host}", App(tmp_path)
    telemetry = partial(hc.Telemetry, app.task, state=tmp_path / "state", background=False)
    for make in device.open, telemetry:
        with pytest.raises(hc.ParameterError, match="allow_plain_http=True") as caught:
            make(url=url)
        assert "secret" not in str(caught.value)
        with pytest.raises(hc.ParameterError, match="True or False"):
            make(url=url, allow_plain_http="false")
    taking = httpx.MockTransport(lambda _: httpx.Response(202))
    reporter = device.open(url=url, allow_plain_http=True, transport=taking)
    reporter.report("x")
    assert reporter.flush().sent == 1
    with telemetry(url=url, allow_plain_http=True, token="t", transport=taking) as allowed:
        assert allowed.flush().problem is None


@pytest.mark.parametrize("trusted", [False, True])
def test_an_https_proxy_carries_tls_inside_tls(serve, tls, monkeypatch, trusted):
    heard = []
    port = serve(lambda peer: accept_tls(peer, tls[1], heard))

    def proxy(peer):
        with tls[1].wrap_socket(peer, server_side=True) as near:
            accept(near, heard)
            with socket.create_connection(("127.0.0.1", port)) as far:
                while ready := select.select([near, far], [], [], 5)[0]:
                    if not (data := ready[0].recv(65_536)):
                        break
                    (far if ready[0] is near else near).sendall(data)

    monkeypatch.setenv("HTTPS_PROXY", f"https://me:word@127.0.0.1:{serve(proxy)}")
    link = connect("https://shuffler.test", tls[0] if trusted else None)
    answer = call(link, "POST", "/x", "secret", content=b"report")
    if not trusted:
        assert (answer.problem, heard) == ("tls", [])
        return
    assert (answer.status, heard[0][0]) == (202, "CONNECT shuffler.test:443 HTTP/1.1")
    assert ["secret" in str(lines) for lines in heard] == [False, True]
    assert ["Proxy-Authorization" in str(lines) for lines in heard] == [True, False]


def test_no_proxy_carries_plain_http(monkeypatch):
    for name in "HTTP_PROXY", "ALL_PROXY":
        monkeypatch.setenv(name, "proxy.test:3128")
    assert proxy_for(httpx.URL("https://shuffler.test")).host == "proxy.test"
    assert proxy_for(httpx.URL("http://shuffler.test")) is None


@pytest.mark.parametrize("entry", ["fd00::1", "[fd00::1]", "[fd00::1]:443", "[fd00::2]"])
def test_no_proxy_takes_ipv6(monkeypatch, entry):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", entry)
    assert (proxy_for(httpx.URL("https://[fd00::1]")) is None) == ("::1" in entry)


@pytest.mark.parametrize("value", ["::", "http://[", "ftp://x", "http://x:port", "a b", "x:99999"])
def test_a_senseless_proxy_is_passed_over(monkeypatch, value):
    for name in "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY":
        monkeypatch.setenv(name, value)
    assert proxy_for(httpx.URL("https://shuffler.test")) is None


@pytest.mark.parametrize(
    ("entry", "exempt"), [("*", True), ("[,.test", True), ("a.test:443", True), ("st", False)]
)
def test_no_proxy(monkeypatch, entry, exempt):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", entry)
    assert (proxy_for(httpx.URL("https://a.test")) is None) == exempt


@pytest.mark.parametrize(
    ("url", "asked"),
    [
        ("HTTPS://A.Test/Pre", "https://a.test/Pre/x"),
        ("https://a.test/pre/#part", "https://a.test/pre/x"),
        ("https://bücher.test", "https://xn--bcher-kva.test/x"),
        ("http://[::1]:81/", "http://[::1]:81/x"),
    ],
)
def test_urls(url, asked):
    echo = httpx.MockTransport(lambda request: httpx.Response(200, text=str(request.url)))
    assert call(connect(url, transport=echo), "GET", "/x").body.decode() == asked


@pytest.mark.parametrize(
    "url", ["http://a:secret@a.test", "http://a.test?secret", "http://a:secret"]
)
def test_a_url_with_a_secret_is_refused_unquoted(url):
    with pytest.raises(hc.ParameterError) as caught:
        connect(url)
    assert "secret" not in f"{caught.value} {caught.value.__context__}"


@pytest.mark.parametrize("target", ["about:blank", "http://[", "/elsewhere"])
def test_a_redirect_is_not_followed(device, target):
    reporter, device.reply = device.open(), httpx.Response(307, headers={"Location": target})
    reporter.report("x")
    flushed = reporter.flush()
    assert (flushed.problem, flushed.waiting, len(device.bodies)) == ("http-307", 1, 1)


@pytest.mark.parametrize("date", ["Sun Sep  9 01:56:40 2001", "Sunday, 09-Sep-01 01:56:40 GMT"])
def test_old_dates_are_in_utc(monkeypatch, date):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        waited = Answer(503, headers={"Retry-After": date}).wait(10**9)
    time.tzset()
    assert waited == 600


def test_bodies_are_bounded():
    def answer(chunks, **headers):
        reply = httpx.Response(200, content=chunks, headers=headers)
        return call(
            connect("https://a.test", None, httpx.MockTransport(lambda _: reply)), "GET", "/"
        )

    assert answer(itertools.repeat(bytes(2**20), 99)).status == 0
    bomb = iter([gzip.compress(bytes(2**25), 1)])
    assert len(answer(bomb, **{"Content-Encoding": "gzip"}).body) == 2**24


def test_the_certificates_need_not_outlive_the_constructor(serve, tls, tmp_path):
    (unpacked := tmp_path / "ca").write_bytes("# Főtanúsítvány\n".encode() + tls[0].read_bytes())
    link = connect(
        f"https://127.0.0.1:{serve(lambda peer: accept_tls(peer, tls[1], []))}", unpacked
    )
    unpacked.unlink()
    assert call(link, "GET", "/").status == 202
