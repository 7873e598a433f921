"""Real nginx on loopback, running the configs in deploy/."""

import re
import ssl
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
from deployments import wait_until
from ports import spare_ports
from programs import require

from hushcount.services import ROLES
from hushcount.services.http import server
from hushcount.services.http.app import App
from hushcount.services.roles import open_role

DEPLOY = Path(__file__).parents[1] / "deploy"
RELAY, PROXY = "127.0.0.3", "127.0.0.4"
"""Where each connects from. A client that chooses no address has 127.0.0.1."""
ANONYMOUS = """
name = "app"
anonymous = true
clients = 1000
epsilon = 4
window = "1h"
min_batch = 5
metrics.item = { type = "text", discover = true }
discovery = { window = "1h", epsilon = 8 }
"""


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def listening(text, first):
    """The config's servers on ports of their own, from this one on."""
    for port in range(first, first + text.count("listen 443")):
        text = text.replace("listen 443", f"listen 127.0.0.1:{port}", 1)
        text = text.replace("listen [::]:443", f"listen 127.0.0.2:{port}", 1)
    return text


def certificate(folder):
    """The folder's own, for 127.0.0.1 and shuffler.example. It is made when first asked for."""
    if not (path := folder / "fullchain.pem").exists():
        folder.mkdir(exist_ok=True)
        making = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj"
        names = "-addext", "subjectAltName=IP:127.0.0.1,DNS:shuffler.example"
        files = "-keyout", folder / "privkey.pem", "-out", path
        run(require("openssl"), *making.split(), f"/CN={folder.name}", *names, *files)
    return path


@contextmanager
def nginx(folder, text):
    """Runs a config, with every file that it names in this folder."""
    program = require("nginx")
    certificate(folder)
    assert all(
        x.startswith("127.") for x in re.findall(r"^\s*(?:listen|server) ([^{]\S*)", text, re.M)
    )
    text = re.sub(r"/run/|/var/log/nginx/|/etc/ssl/hushcount/", f"{folder}/", text)
    # Started by root, the workers cannot reach these, so a body that is spooled to disk fails.
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    text = text.replace("http {", "http {" + "".join(f"{x}_temp_path {x};" for x in kinds))
    (folder / "nginx.conf").write_text(text)
    with open(folder / "output.log", "w") as output:
        command = [program, "-p", folder, "-c", folder / "nginx.conf", "-g", "daemon off;"]
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        wait_until(lambda: (folder / "nginx.pid").exists() or process.poll() is not None)
        assert process.poll() is None, (folder / "output.log").read_text()
        yield
    finally:
        process.terminate()
        process.wait(30)


def client(folder, address):
    """One that trusts the folder's certificate, and has an address of its own."""
    trust = ssl.create_default_context(cafile=certificate(folder))
    transport = httpx.HTTPTransport(verify=trust, local_address=address)
    return httpx.Client(transport=transport, trust_env=False, timeout=60)


class Relayed(ExitStack):
    """An anonymous deployment in this process, on a clock that stands still, and its proxies."""

    def __init__(self, live, folder):
        super().__init__()
        self.live, self.folder, self.now = live, folder, time.time()
        self.ca_file, self.port = certificate(folder / "relay"), live.port
        self._issuer = certificate(folder / "shuffler")
        live.configure("shuffler", relays=[RELAY], trusted_proxies=[])
        live.configure("app", ca_file=str(self.ca_file))

    def serve(self, *roles, tls=True):
        if tls:
            key = self._issuer.with_name("privkey.pem")
            files = {"tls_certificate_file": str(self._issuer), "tls_key_file": str(key)}
            self.live.configure("shuffler", **files)
        apps = {x: open_role(self.live.folder, x, lambda: self.now) for x in roles or ROLES}
        for app in apps.values():
            self.enter_context(server.running(app))
        self.shuffler = apps["shuffler"].service

    def own_proxy(self, changes=None):
        """deploy/nginx.conf before the shuffler, where a relay will now send."""
        text = _changed((DEPLOY / "nginx.conf").read_text(), changes)
        text = text.replace("127.0.0.1:8700", f"127.0.0.1:{self.live.port}")
        text = re.sub(r"127.0.0.1:870[12]", f"127.0.0.1:{spare_ports()}", text)
        text = text.replace("http {", f"http {{ proxy_bind {PROXY};")
        self.port = spare_ports()
        self.enter_context(nginx(self.folder / "shuffler", listening(text, self.port)))
        return f"https://127.0.0.1:{self.port}"

    @contextmanager
    def relay(self, changes=None, trusting=None):
        """deploy/relay.conf, with each text of `changes` replaced. Yields its URL."""
        text, front = _changed((DEPLOY / "relay.conf").read_text(), changes), spare_ports()
        text = text.replace("shuffler.example:443", f"127.0.0.1:{self.port}")
        text = text.replace("/etc/ssl/certs/ca-certificates.crt", str(trusting or self._issuer))
        text = text.replace("http {", f"http {{ proxy_bind {RELAY};")
        with nginx(self.folder / "relay", listening(text, front)):
            yield f"https://127.0.0.1:{front}"

    def client(self, address):
        return self.enter_context(client(self.folder / "relay", address))


def _changed(text, changes):
    for old, new in (changes or {}).items():
        assert old in text
        text = text.replace(old, new)
    return text


def arrivals(monkeypatch):
    """All that any server here learns of each request for a task, as its ASGI scope."""
    seen, serve = [], App.__call__

    async def noting(app, scope, receive, send):
        if scope["path"].startswith("/v1/tasks"):
            seen.append(scope)
        await serve(app, scope, receive, send)

    monkeypatch.setattr(App, "__call__", noting)
    return seen
