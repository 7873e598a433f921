"""Testing a deployment before it takes traffic, without changing it."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from hushcount.device.errors import HushcountError
from hushcount.operations import check_agreement, check_host, check_links, check_role, check_tls
from hushcount.operations.check_parts import HOPS, Finding, Part, Parts
from hushcount.operations.holdings import Holding
from hushcount.operations.updating import roles_in

_OF_EACH_ROLE: dict[str, Callable[[Part], Iterable[Finding]]] = {
    "config": check_role.start,
    "key-set": check_role.key_set,
    "state": check_role.state,
    "tls": check_tls.certificate,
    "permissions": check_host.permissions,
    "space": check_host.space,
    "clock": check_host.stored_windows,
}
_AMONG_ROLES: dict[str, Callable[[Part, Parts], Iterable[Finding]]] = {
    "port": check_host.port,
    "secrets": check_agreement.distinct_secrets,
    "enrolment": check_agreement.enrolment,
}


def check(folder: Path) -> tuple[list[str], list[Finding]]:
    """The roles that are there, and what is wrong with them, errors first."""
    roles, parts = roles_in(folder)[::-1], Parts()

    def load(role: str) -> list[Finding]:
        parts[role] = Part(Holding.load(folder, role))
        return []

    found = [x for role in roles for x in _run(role, "config", partial(load, role))]
    for role, part in parts.items():
        for topic, alone in _OF_EACH_ROLE.items():
            found += _run(role, topic, partial(alone, part))
        for topic, together in _AMONG_ROLES.items():
            found += _run(role, topic, partial(together, part, parts))
    for hop in HOPS:
        if sender := parts.get(hop.sender):
            if receiver := parts.get(hop.receiver):
                for compare in check_agreement.tasks, check_agreement.token, check_agreement.size:
                    found += _run(hop.sender, "link", partial(compare, hop, sender, receiver))
            found += _run(hop.sender, "link", partial(check_links.link, hop, sender, parts))
    # One bad file stops several tests, and is named once.
    once = {(x.problem, x.fix): x for x in reversed(found)}
    kept = dict.fromkeys(once[x.problem, x.fix] for x in found)
    return roles, sorted(kept, key=lambda finding: finding.level)


def _run(role: str, topic: str, test: Callable[[], Iterable[Finding]]) -> Iterator[Finding]:
    """What stops a test is a finding too, and holds up no other."""
    try:
        yield from test()
    except HushcountError as error:
        problem, _, fix = str(error).partition("; ")
        yield Finding("error", role, topic, problem, fix or "correct that file or its setting")
    except OSError as error:
        problem = f"cannot read {error.filename}: {error.strerror}"
        yield Finding("error", role, topic, problem, "run this as the account that owns the folder")
