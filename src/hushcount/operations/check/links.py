"""Trying each link and certificate, with requests that the far end refuses and so never stores."""

import email.utils
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from hushcount.device.errors import FileError
from hushcount.device.http.environment import is_loopback, trusting
from hushcount.device.http.transport import Answer, Link, call, connect, parse_url
from hushcount.device.protocol.task import Task
from hushcount.operations.check import relay
from hushcount.operations.check.findings import Finding, found, megabytes
from hushcount.operations.check.host import SKEW_SECONDS
from hushcount.operations.check.roles import Hop, Role, Roles, Server
from hushcount.operations.ports import is_own, leads_straight_to
from hushcount.services.config import AppConfig, ServerConfig, ShufflerConfig, read_secret
from hushcount.services.core.catalog import anonymous_tasks
from hushcount.services.shuffler.tokens import issue

_SECONDS, _PROBE_SECONDS = 10, 60
_LEAST_PROBE, _LARGEST_PROBE = 16 * 2**20, 2**30
_BLOCK = bytes(2**16)
_NO_ID = "0" * 64
_NO_SERVER = 0, 502, 503, 504


def link(hop: Hop, sender: Role, roles: Roles) -> Iterator[Finding]:
    has_token = sender.name == "app" or sender.settings[hop.sends]  # An app may need none.
    if sender.config and (url := sender.settings[hop.url]) and has_token:
        sender.config.refuse_plain_link(hop.url)
        ca_file, plain = sender.config.ca_file, sender.config.allow_plain_http
        with connect(url, ca_file, timeout=_SECONDS, allow_plain_http=plain) as line:
            yield from LinkTest(hop, sender, roles, url, line).run()


@dataclass(frozen=True)
class LinkTest:
    hop: Hop
    sender: Role
    roles: Roles
    url: str
    line: Link

    @property
    def _receiver(self) -> Role | None:
        return self.roles.get(self.hop.receiver)

    @property
    def _correct(self) -> str:
        return f"correct {self.hop.url} in {self.sender.config_file}"

    def _leads_to(self, role: Role | None) -> bool:
        return bool(role and role.server and leads_straight_to(self.url, role.server))

    def run(self) -> Iterator[Finding]:
        direct = self._leads_to(self._receiver)
        if fault := self._misdirected():
            yield fault
            return
        if direct and self._receiver and self._receiver.holder != "own":
            return  # The test of its port says why.
        health = call(self.line, "GET", "/healthz")
        if health.status == 404 and self.hop.receiver == "shuffler":
            # A relay passes only the clients' routes.
            health = probed if (probed := relay.greet(self.line)).status == 200 else health
        if fault := self._not_reached(health):
            yield fault  # And the token goes to no stranger.
            return
        yield from self._clock(health)
        if isinstance(self.sender.config, AppConfig):
            yield from self._as_client(self.sender.config)
            return
        yield from self._token()
        if not direct:
            yield from self._size()

    def _misdirected(self) -> Finding | None:
        """What the files alone show."""
        receiver, base = self._receiver, self.line.base
        if not (receiver and receiver.server and self._leads_to(receiver)):
            for other in filter(self._leads_to, self.roles.values()):
                return found("error", f"{self.hop.url} leads to the {other.name}", self._correct)
            return None
        if base.scheme != parse_url(receiver.server.url).scheme or base.path != "/":
            problem = f"{self.hop.url} is {self.url}, but the server is at {receiver.server.url}"
            return found("error", problem, self._correct)
        ca_file = self.sender.config.ca_file if self.sender.config else None
        if base.scheme == "https" and (cause := distrust(receiver.server, base.host, ca_file)):
            return self._untrusted(f" ({cause})")
        return None

    def _untrusted(self, cause: str = "") -> Finding:
        fix = (
            "give it a current certificate for that host name, "
            f"and name a private issuer's as ca_file in {self.sender.config_file}, and reload"
        )
        return found("error", f"TLS with {self.url} fails{cause}", fix, topic="tls")

    def _not_reached(self, health: Answer) -> Finding | None:
        role, receiver = self.hop.receiver, self._receiver
        local = is_loopback(self.line.base.host)
        running = bool(receiver and receiver.holder == "own")
        if not health.status and health.failure == "tls":
            return self._untrusted()
        if health.status in _NO_SERVER:
            problem = f"the {role} does not answer at {self.url} ({health.problem})"
            # Unless it only has yet to be started, something is wrong.
            astray = receiver and local and not health.status
            stranded = not receiver and self.sender.holder == "own"
            level = "error" if running or astray or stranded else "warning"
            return found(level, problem, f"start it and any proxy, or {self._correct}")
        if health.status != 200 or health.json.get("role") != role:
            problem = f"what answers at {self.url}/healthz is no {role} (status {health.status})"
            return found("error", problem, f"{self._correct}, or have its proxy pass that path")
        if (
            receiver
            and receiver.server
            and (local or running)
            and not is_own(receiver.server, health)
        ):
            return found("error", f"{self.url} leads to another deployment's {role}", self._correct)
        return None

    def _clock(self, health: Answer) -> Iterator[Finding]:
        with suppress(ValueError, OverflowError):
            theirs = email.utils.parsedate_to_datetime(health.headers.get("Date", "")).timestamp()
            if abs(ahead := theirs - time.time()) > SKEW_SECONDS:
                way = "ahead of" if ahead > 0 else "behind"
                problem = f"the clock at {self.url} is {abs(ahead):,.0f} s {way} this machine's"
                yield found("error", problem, "set both by NTP", topic="clock")

    def _as_client(self, config: AppConfig) -> Iterator[Finding]:
        known = []
        for task in self.sender.sent_to("shuffler"):
            if call(self.line, "GET", f"/v1/tasks/{task.id}/current").status == 200:
                known.append(task)
            else:
                problem = f"the shuffler at {self.url} does not serve the task {task.id[:12]}"
                fix = "add it to its tasks, and send it SIGHUP"
                yield found("error", problem, fix, topic="tasks")
        receiver = self._receiver.config if self._receiver else None
        shuffler = receiver if isinstance(receiver, ShufflerConfig) else None
        anonymous = anonymous_tasks(known)
        if tokenless := [task for task in known if task.id in anonymous]:
            yield from self._without_token(tokenless[0], shuffler)
        elif not self._leads_to(self._receiver):
            yield from relay.passes_check_ins(self.line, self.url)
        if not config.client_secret_file or (shuffler and not shuffler.client_secret_file):
            return  # Any tokens come from elsewhere.
        if signed := [task for task in known if task.id not in anonymous]:
            token = issue(read_secret(config.client_secret_file), "check", config.audience)
            answer = self._empty_report(signed[0], token)
            # Only `send` signs without an issuer, and an app's backend may well name one.
            level = "warning" if shuffler and shuffler.issuer else "error"
            yield from self._judge(answer, "wrong-length", level)

    def _without_token(self, task: Task, shuffler: ShufflerConfig | None) -> Iterator[Finding]:
        if (answer := self._empty_report(task)).problem != "wrong-length":
            problem = f"an anonymous upload got {answer.problem} from {self.url}"
            fix = "have any proxy pass /v1/ and add no Authorization, and see the shuffler's log"
            yield found("error", problem, fix)
        elif not self._leads_to(self._receiver):
            yield from relay.on_the_way(self.line, self.url, shuffler)

    def _empty_report(self, task: Task, token: str = "") -> Answer:
        return call(self.line, "POST", f"/v1/tasks/{task.id}/reports", token, content=b"")

    def _token(self) -> Iterator[Finding]:
        token = read_secret(self.sender.settings[self.hop.sends])
        yield from self._judge(call(self.line, "PUT", self._path, token, content=b""), "damaged")

    @property
    def _path(self) -> str:
        return f"/v1/{self.hop.collection}/{_NO_ID}"

    def _judge(self, answer: Answer, expected: str, level: str = "error") -> Iterator[Finding]:
        """An empty body is refused as `expected` only once its token has been accepted."""
        role, file = self.hop.receiver, self.sender.settings[self.hop.sends]
        if answer.problem in ("invalid-token", "expired-token"):
            terms = ", match its audience and issuer" * (role == "shuffler")
            fix = f"put the same secret in its {self.hop.accepts}{terms}, and send it SIGHUP"
            yield found(level, f"the {role} refuses the token from {file}", fix, topic="token")
        elif answer.problem != expected:
            problem = f"a request with a token got {answer.problem} from {self.url}"
            fix = f"have any proxy pass /v1/ and the Authorization header, and see the {role}'s log"
            yield found("error", problem, fix)

    def _size(self) -> Iterator[Finding]:
        if not (batch := self.sender.batch_bytes(self.hop.receiver)):
            return
        # A release is a small part of its batch, and traffic may well outgrow the plan.
        sizes = {max(2 * batch, _LEAST_PROBE): "warning"}
        if self.hop.collection == "batches":
            sizes = {batch: "error"} | sizes
        for size, level in sizes.items():
            size = min(size, _LARGEST_PROBE)
            answer = self._probe(size)
            # The server hangs up on a body that it has refused, which a proxy may call 502.
            if answer.problem in ("missing-token", "http-502"):
                continue
            problem = (
                f"{megabytes(size)} did not get through {self.url} ({answer.problem}), "
                f"and a batch may have {megabytes(batch)}"
            )
            fix = "raise the proxy's limit on a body: in nginx, client_max_body_size 0"
            yield found(level if answer.status == 413 else "warning", problem, fix, topic="size")
            return

    def _probe(self, size: int) -> Answer:
        """With no token, so a proxy sees the size and the server keeps none of it."""
        blocks = (_BLOCK[: size - at] for at in range(0, size, len(_BLOCK)))
        return call(
            self.line,
            "PUT",
            self._path,
            deadline=time.monotonic() + _PROBE_SECONDS,
            headers={"Content-Length": str(size)},
            content=blocks,
        )


_NOTICE = timedelta(days=14)
_HANDSHAKE_ROUNDS = 4


def certificate(role: Server) -> Iterator[Finding]:
    config = role.config
    config.require_tls_pair()
    config.refuse_plain_listener()
    if not (path := config.tls_certificate_file):
        return
    _serving(config)
    end = x509.load_pem_x509_certificates(path.read_bytes())[0].not_valid_after_utc
    if (left := end - datetime.now(UTC)) < _NOTICE:
        level, verb = ("warning", "expires") if left > timedelta() else ("error", "expired")
        yield found(level, f"{path} {verb} on {end:%F}", "renew it, and send the server SIGHUP")


def distrust(config: ServerConfig, host: str, ca_file: Path | None) -> str | None:
    """Why a sender would refuse this role's certificate, from a handshake in memory."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = trusting(ca_file).wrap_bio(down, up, server_hostname=host)
    server = _serving(config).wrap_bio(up, down, server_side=True)
    try:
        for end in (client, server) * _HANDSHAKE_ROUNDS:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLCertVerificationError as error:
        return error.verify_message
    except ssl.SSLError as error:
        return str(error.reason)
    return None


def _serving(config: ServerConfig) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(str(config.tls_certificate_file), config.tls_key_file, password="")
    except OSError as error:
        raise FileError(
            f"cannot load {config.tls_certificate_file} and its key: {error.strerror}; "
            "name a PEM certificate, and the key that belongs to it, with no password"
        ) from None
    return context
