"""Testing a deployment before it takes traffic, without changing it."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hushcount.device.errors import HushcountError
from hushcount.device.http.transport import parse_url
from hushcount.operations.check import agreement, host, links, relay, startup
from hushcount.operations.check import links as certificates
from hushcount.operations.check.findings import Finding
from hushcount.operations.check.roles import HOPS, CheckedRole, Role, Roles
from hushcount.operations.role_folder import roles_in
from hushcount.services.config import ServerConfig, ShufflerConfig

# Each topic has a test, which is for the roles whose config is of this class.
_OF_EACH_ROLE: dict[str, tuple[type, Callable[[Any], Iterable[Finding]]]] = {
    "config": (object, startup.start),
    "key-set": (ShufflerConfig, startup.key_set),
    "database": (ShufflerConfig, startup.database),
    "state": (ServerConfig, startup.state),
    "deliveries": (ServerConfig, startup.deliveries),
    "tls": (ServerConfig, certificates.certificate),
    "permissions": (object, host.permissions),
    "space": (ServerConfig, host.space),
    "clock": (ServerConfig, host.stored_windows),
}
_AMONG_ROLES: dict[str, tuple[type, Callable[[Any, Roles], Iterable[Finding]]]] = {
    "port": (ServerConfig, host.port),
    "secrets": (object, agreement.distinct_secrets),
    "enrolment": (ShufflerConfig, agreement.enrolment),
    "relay": (ShufflerConfig, relay.listed),
}


def check(folder: Path, relays: Sequence[str] = ()) -> tuple[list[str], list[Finding]]:
    """The roles that are there, and what is wrong with them or the relays, errors first."""
    for url in relays:
        parse_url(url)
    roles = roles_in(folder)[::-1]
    # One bad file stops several tests, and is named once. Each stopped server is named.
    once: dict[tuple[str, str, str], Finding] = {}
    with _leaving_no_log(folder):
        for finding in _findings(folder, roles, relays):
            own = finding.role if finding.topic == "running" else ""
            once.setdefault((finding.problem, finding.fix, own), finding)
    return roles, sorted(once.values(), key=lambda finding: finding.level)


def upload_url(folder: Path) -> str | None:
    """Where apps' uploads are tried, if the folder has an app whose config can be read."""
    with suppress(HushcountError, OSError):
        if "app" in roles_in(folder):
            app: Role = CheckedRole.load(folder, "app")
            url: str = app.settings.get("shuffler_url") or ""
            parse_url(url)  # One that is refused may hold a password.
            return url
    return None


def _findings(folder: Path, names: list[str], relays: Sequence[str]) -> Iterator[Finding]:
    roles = Roles()

    def load(name: str) -> list[Finding]:
        roles[name] = CheckedRole.load(folder, name)
        return []

    for name in names:
        yield from _run(name, "config", load, name)
    for name, role in roles.items():
        for topic, (kind, alone) in _OF_EACH_ROLE.items():
            if isinstance(role.config, kind):
                yield from _run(name, topic, alone, role)
        for topic, (kind, together) in _AMONG_ROLES.items():
            if isinstance(role.config, kind):
                yield from _run(name, topic, together, role, roles)
    for hop in HOPS:
        if sender := roles.get(hop.sender):
            if receiver := roles.get(hop.receiver):
                for compare in agreement.tasks, agreement.token, agreement.size:
                    yield from _run(hop.sender, "link", compare, hop, sender, receiver)
            yield from _run(hop.sender, "link", links.link, hop, sender, roles)
    for url in relays:
        yield from _run("relay", "relay", relay.given, url, roles)


@contextmanager
def _leaving_no_log(folder: Path) -> Iterator[None]:
    """A reader makes a stopped database's log files, and only a writer's close removes them."""
    closed = [x for x in folder.glob("*/data/*.sqlite") if not Path(f"{x}-wal").exists()]
    try:
        yield
    finally:
        for path in closed:
            uri = f"{path.absolute().as_uri()}?mode=rw"
            with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as sql:
                sql.execute("PRAGMA user_version").fetchall()


def _run(
    role: str, topic: str, test: Callable[..., Iterable[Finding]], *on: Any
) -> Iterator[Finding]:
    """What stops a test is a finding too, and holds up no other."""
    try:
        for each in test(*on):
            yield each._replace(role=each.role or role, topic=each.topic or topic)
    except HushcountError as error:
        problem, _, fix = str(error).partition("; ")
        yield Finding("error", role, topic, problem, fix or "correct that file or its setting")
    except OSError as error:
        problem = f"cannot read {error.filename}: {error.strerror}"
        yield Finding("error", role, topic, problem, "run this as the account that owns the folder")
