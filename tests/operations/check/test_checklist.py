"""`check` passes a fresh deployment, and finds each planted fault."""

import datetime
import email.utils
import http.server
import ipaddress
import json
import shutil
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from deployments import another, wait_until

import hushcount as hc
from hushcount.operations.check.checklist import check
from hushcount.operations.status import status
from hushcount.services import ROLES
from hushcount.services.http import server
from hushcount.services.roles import open_role

SURVEY = 'name = "app"\nclients = 50_000\nepsilon = 2\n[metrics.dark]\ntype = "boolean"\n'
OTHER_SECRET = "x" * 40


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(folder, *roles):
            for role in roles or ROLES:
                stack.enter_context(server.running(open_role(Path(folder), role)))
            wait_until(lambda: all(status(Path(folder))["running"][x] for x in roles or ROLES))

        yield start


@pytest.fixture
def made(make_live):
    """Written on free ports, and not started."""
    with socket.socket() as silent:  # Bound and not listening, so nothing answers there.
        silent.bind(("127.0.0.1", 0))
        live = make_live(window=3600)
        live.silent_url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        yield live


def errors(folder):
    found = check(folder)[1]
    assert all(finding.fix for finding in found)
    return {(x.role, x.topic) for x in found if x.level == "error"}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def write(made, name, text=OTHER_SECRET):
    (made.folder / name).write_text(text)


def copy(made, source, *targets):
    for target in targets:
        shutil.copy(made.folder / source, made.folder / target)


def with_tls(made, days=90, trusted=True):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - 9 * day, now + days * day
    )
    pem, folder = serialization.Encoding.PEM, made.folder / "analyzer"
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256())
    (folder / "tls.crt").write_bytes(certificate.public_bytes(pem))
    (folder / "tls.key").touch(0o600)
    (folder / "tls.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    made.configure("analyzer", tls_certificate_file="tls.crt", tls_key_file="tls.key")
    for role in "shuffler", "selector":
        url = made.url("analyzer").replace("http", "https")
        made.configure(role, analyzer_url=url, ca_file="../analyzer/tls.crt" if trusted else None)


def another_key(made):
    (path := made.folder / "analyzer/analyzer.key").unlink()
    hc.PrivateKey.generate().save(path)


def another_survey(made, role):
    another(made.survey, "other").save(made.folder / role / "other.json")
    made.configure(role, tasks=["other.json"])


def clock_once_ahead(made):
    with open_role(made.folder, "shuffler").service as shuffler:
        shuffler.remember("closed_until", int(time.time()) + 10**7)


def enrolment_behind_a_proxy(made):
    made.configure("shuffler", open_enrolment=True)
    made.configure("app", shuffler_url=made.silent_url)


def key_set(text):
    def plant(made):
        write(made, "shuffler/keys.json", text)
        made.configure("shuffler", client_secret_file=None, client_jwks_file="keys.json")

    return plant


FAULTS = [
    ("selector config", lambda d: d.configure("selector", prot=1)),
    ("shuffler config", lambda d: d.configure("shuffler", selector_url=None)),
    ("analyzer config", lambda d: (d.folder / "analyzer/read.token").unlink()),
    ("analyzer config", another_key),
    ("analyzer tasks", lambda d: another_survey(d, "analyzer")),
    ("shuffler tasks", lambda d: another_survey(d, "shuffler")),
    ("shuffler token", lambda d: write(d, "analyzer/from-shuffler.token")),
    ("selector token", lambda d: write(d, "selector/to-analyzer.token")),
    ("app token", lambda d: write(d, "app/clients.secret")),
    ("app token", lambda d: d.configure("shuffler", audience="another")),
    ("shuffler secrets", lambda d: copy(d, "app/clients.secret", "shuffler/pseudonyms.secret")),
    ("analyzer secrets", lambda d: copy(d, "selector/from-shuffler.token", "analyzer/read.token")),
    ("shuffler link", lambda d: d.configure("shuffler", analyzer_url=d.url("selector"))),
    ("shuffler link", lambda d: d.configure("shuffler", analyzer_url=d.silent_url)),
    ("shuffler tls", lambda d: with_tls(d, trusted=False)),
    ("analyzer tls", lambda d: with_tls(d, days=-1)),
    ("analyzer tls", lambda d: d.configure("analyzer", tls_key_file="analyzer.key")),
    ("analyzer size", lambda d: d.configure("analyzer", max_upload_mb=0.01)),
    ("shuffler clock", clock_once_ahead),
    ("shuffler space", lambda d: d.configure("shuffler", reserve_mb=1e9)),
    ("analyzer permissions", lambda d: (d.folder / "analyzer/analyzer.key").chmod(0o644)),
    ("shuffler permissions", lambda d: (d.folder / "shuffler/config.toml").chmod(0o666)),
    ("selector port", lambda d: d.configure("selector", port=d.port)),
    ("shuffler key-set", key_set('{"keys": [{"kty": "oct", "k": "AAAA"}]}')),
    ("shuffler key-set", key_set('{"keys": []}')),
    ("shuffler enrolment", enrolment_behind_a_proxy),
]


@pytest.mark.parametrize(("where", "plant"), FAULTS, ids=[where for where, _ in FAULTS])
def test_a_planted_fault_is_found_and_no_secret_shown(made, cli, where, plant):
    plant(made)
    run = cli("check --json", made.folder)
    found = json.loads(run.out)
    assert (run.status, found["ok"], run.err) == (1, False, "")
    wrong = [x for x in found["findings"] if x["level"] == "error"]
    assert where in {f"{x['role']} {x['topic']}" for x in wrong}, found
    assert all(x["fix"] for x in wrong)
    for path in [*made.folder.glob("*/*.token"), *made.folder.glob("*/*.secret")]:
        assert path.read_text().strip() not in run.out


@pytest.mark.parametrize(
    "kind", ["--metrics m.toml --open-enrolment", "--epsilon 4 --clients 1000 --protocol 2"]
)
def test_a_fresh_deployment_passes_stopped_and_running(made, cli, serve, kind):
    Path("m.toml").write_text(SURVEY)
    assert cli(f"init d {kind} --port {made.port}").status == 0
    before, run = contents("d"), cli("check d")
    assert run.status == 0 and "Passed" not in run.out, run.out
    assert (
        "Checked only in part" in run.out and "Not running: shuffler, selector, analyzer" in run.out
    )
    assert "`hushcount serve d`" in run.out and "hushcount serve d " not in run.out
    for said in run.out, cli("status d").out:
        assert "start its service if it has one, or else run `hushcount serve d`" in said
    stopped = cli("check d --json").json
    assert stopped["ok"]
    assert [x["role"] for x in stopped["findings"] if x["topic"] == "running"] == [*ROLES]
    assert contents("d") == before
    serve("d", "analyzer")
    assert "`hushcount serve d shuffler`" in cli("check d").out
    assert "`hushcount serve d shuffler`" in cli("status d").out
    serve("d", "shuffler", "selector")
    said = cli("check d").out
    assert "Passed" in said and f"apps' uploads: http://127.0.0.1:{made.port} " in said
    assert "hushcount serve" not in cli("status d").out
    found = cli("check d --json").json
    assert found["ok"] and {x["topic"] for x in found["findings"]} <= {"enrolment"}
    assert status(Path("d"))["pending"] == 0 and not [*Path("d").glob("*/data/inbox/*")]
    cli("check nowhere").refused("hushcount init")


def test_an_edit_that_a_running_server_has_not_read_is_an_error(made, serve, tmp_path):
    serve(made.folder)
    (tmp_path / "link").symlink_to(made.folder)
    assert not errors(tmp_path / "link")
    made.configure("shuffler", stall_seconds=3)
    assert errors(made.folder) == {("shuffler", "state")}


def test_a_stopped_servers_data_is_left_as_it_was(made):
    for role in ROLES:
        open_role(made.folder, role).service.close()
    before = contents(made.folder)
    assert not errors(made.folder)
    assert contents(made.folder) == before


def test_a_token_in_rotation_passes(made):
    write(
        made,
        "analyzer/from-shuffler.token",
        f"{OTHER_SECRET}\n{made.secret('shuffler/to-analyzer.token')}",
    )
    assert not errors(made.folder)


def test_one_operators_folder_is_tried_against_the_running_others(made, serve, tmp_path):
    with_tls(made)
    serve(made.folder)
    assert not errors(made.folder)
    for role, secret in ("app", "clients.secret"), ("selector", "to-analyzer.token"):
        shutil.copytree(made.folder / role, tmp_path / role / role)
        (own := tmp_path / role / "analyzer-tls.crt").write_bytes(
            (made.folder / "analyzer/tls.crt").read_bytes()
        )
        config = tmp_path / role / role / "config.toml"
        config.write_text(config.read_text().replace("../analyzer/tls.crt", str(own)))
        assert (role, "token") not in errors(tmp_path / role)
        (tmp_path / role / role / secret).write_text(OTHER_SECRET)
        assert (role, "token") in errors(tmp_path / role)


@pytest.mark.parametrize(
    ("limit", "ahead", "topics"), [(2**40, 0, set()), (2**14, 0, {"size"}), (2**40, 900, {"clock"})]
)
def test_a_proxys_limit_and_clock(made, limit, ahead, topics):
    class Proxy(http.server.BaseHTTPRequestHandler):
        def answer(self, code, document):
            self.send_response_only(code)
            self.send_header("Date", email.utils.formatdate(time.time() + ahead, usegmt=True))
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        def do_GET(self):
            self.answer(200, {"role": "analyzer"})

        def do_PUT(self):
            if (size := int(self.headers["Content-Length"])) > limit:
                return self.answer(413, {})
            self.rfile.read(size)
            if "Authorization" not in self.headers:  # As nginx does when the server hangs up.
                return self.answer(502, {})
            return self.answer(400, {"type": "urn:hushcount:problem:damaged"})

    shutil.rmtree(made.folder / "analyzer")
    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        made.configure("shuffler", analyzer_url=f"http://127.0.0.1:{proxy.server_port}")
        found = errors(made.folder)
        proxy.shutdown()
    assert found == {("shuffler", topic) for topic in topics}


def test_another_deployment_on_the_same_ports_is_not_taken_for_this_one(made, serve, cli):
    with_tls(made)
    shutil.copytree(made.folder, "never-run")
    for role in ROLES:
        open_role(made.folder, role).service.close()
    shutil.copytree(made.folder, "copy")
    serve(made.folder)
    Path("data.txt").write_text("item\nx\n")
    for other in "never-run", "copy":
        assert not any(status(Path(other))["running"].values())
        assert errors(Path(other)) == {(role, "port") for role in ROLES}
        cli(f"send {other} data.txt").refused("another deployment")
    assert status(made.folder)["pending"] == 0


def test_failing_background_work_is_shown_until_it_works_again(made):
    def said():
        return [x.problem for x in check(made.folder)[1]], status(made.folder)["notes"]

    def tidy():
        if not mended.is_set():
            raise ValueError("a user's value")

    mended, app = threading.Event(), open_role(made.folder, "analyzer")
    app.service.steps = lambda: [tidy]
    with server.running(app):
        wait_until(lambda: all("tidy is failing: ValueError" in str(x) for x in said()))
        assert "user's value" not in str(said())
        mended.set()
        wait_until(lambda: "failing:" not in str(said()))
