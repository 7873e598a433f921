"""The way of an anonymous upload, on which a relay must hide an address and a proxy must name it.

The shuffler says what arrived of each request, so this tests the relay as it runs. It cannot show
what the relay logs, or does to other requests.
"""

import re
from collections.abc import Iterator
from typing import Any

from hushcount.device.http.environment import is_loopback
from hushcount.device.http.transport import Answer, Link, call, connect
from hushcount.device.protocol.check_in import CHECK_IN, RELEASE
from hushcount.operations.check.findings import Finding, found
from hushcount.operations.check.roles import Roles, Shuffler
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.catalog import anonymous_tasks
from hushcount.services.shuffler.auth.addresses import Hops, is_among
from hushcount.services.shuffler.probe import MARK, PROBE_ID, PROTOCOL, UNFILTERED

_SECONDS = 10
_TASK = f"/v1/tasks/{PROBE_ID}"
_UPLOAD = "POST", f"{_TASK}/reports"
_ROUTES = (
    _UPLOAD,
    ("POST", f"{_TASK}/oprf/{PROBE_ID}"),
    ("GET", f"{_TASK}/oprf"),
    ("GET", f"{_TASK}/current"),
)
_NEEDED = dict(
    zip(
        PROTOCOL,
        ("https://check.example", "1.2.3", "release=1.2.3, new=0, month=0, week=0"),
        strict=True,
    )
)
_DOCUMENTATION_ADDRESS = "192.0.2.77"
_OF_ADDRESSES = (
    "x-forwarded-for",
    "x-real-ip",
    "x-client-ip",
    "true-client-ip",
    "x-original-forwarded-for",
)
_OF_CLIENTS = (
    "user-agent",
    "cookie",
    "referer",
    "accept-language",
    "if-none-match",
    "sec-ch-ua",
    "sec-ch-ua-platform",
    "traceparent",
    "baggage",
    "via",
    "x-request-id",
    "x-unheard-of",  # Only a list of what may pass keeps this one out.
)
_TELLING = {
    **dict.fromkeys(_OF_ADDRESSES, _DOCUMENTATION_ADDRESS),
    **dict.fromkeys(_OF_CLIENTS, f"{MARK}=1"),
    "forwarded": f"for={_DOCUMENTATION_ADDRESS}",
    "accept": f"*/*, application/{MARK}",
}
_NEVER = {*_OF_ADDRESSES, "forwarded", "cookie", "referer"}
"""Even in disguise, as a hash of the address would be."""
_HARMLESS = {
    *PROTOCOL,
    UNFILTERED,
    *("host", "connection", "content-length", "content-type", "transfer-encoding"),
    *("accept", "accept-encoding", "user-agent", "via"),
    *(f"x-forwarded-{x}" for x in ("proto", "host", "port", "prefix", "server")),
}
"""Unless they carry the mark or an address, the relay has written these itself."""
_AS_IN_THE_EXAMPLE = "as deploy/relay.conf does"


def greet(line: Link) -> Answer:
    """In place of /healthz, which a relay does not pass."""
    return call(line, "GET", f"{_TASK}/current")


def given(url: str, roles: Roles) -> Iterator[Finding]:
    """A relay that is named on the command line."""
    configs = [role.config for name in ("app", "shuffler") if (role := roles.get(name))]
    ca_file = next((x.ca_file for x in configs if x and x.ca_file), None)
    plain = any(x.allow_plain_http for x in configs if x)
    with connect(url, ca_file, timeout=_SECONDS, allow_plain_http=plain) as line:
        findings = list(_hides_clients(line, url))
        yield from findings
        near = roles.get("app") or roles.get("shuffler")
        if near and not any(finding.level == "error" for finding in findings):
            tasks = anonymous_tasks([task for each in near.listed for task in each.family])
            if not tasks:
                problem = "no survey here is anonymous, and a token would name each client"
                yield found("error", problem, "update it with anonymous = true in the metrics file")
            for id in tasks:
                if call(line, "GET", f"/v1/tasks/{id}/current").status != 200:
                    problem = f"the shuffler behind {url} does not serve the task {id[:12]}"
                    yield found("error", problem, "point the relay at this deployment's shuffler")


def on_the_way(line: Link, url: str, shuffler: ShufflerConfig | None) -> Iterator[Finding]:
    """Whatever lies between the app's URL and the shuffler, if that is not known to be nothing."""
    seen = _arrival(line, *_UPLOAD, {}).json
    # A relay passes no /healthz, which shows one that the shuffler does not list.
    if seen.get("relay") or call(line, "GET", "/healthz").status == 404:
        for finding in _hides_clients(line, url):
            yield finding._replace(role="relay", topic="relay")
        return
    yield from passes_check_ins(line, url)
    if seen and not seen.get("named"):
        shared = "the shuffler counts every anonymous client as the proxy's one address"
        if seen.get("proxied"):
            fix = "have it set X-Forwarded-For on a POST with no token, as in deploy/nginx.conf"
            yield found("error", shared, fix, topic="anonymous", role="shuffler")
        elif "x-forwarded-for" in _names(seen, "headers") or (shuffler and _hidden(shuffler)):
            file = shuffler.folder / "config.toml" if shuffler else "its config"
            fix = f'name the proxy in {file}, as in trusted_proxies = ["127.0.0.1"], or in relays'
            yield found("error", shared, fix, topic="anonymous", role="shuffler")


def passes_check_ins(line: Link, url: str) -> Iterator[Finding]:
    """A report still counts without these headers, so nothing else would show their loss."""
    headers = {name: _NEEDED[name.lower()] for name in (RELEASE, CHECK_IN)}
    if (seen := _arrival(line, *_UPLOAD, headers).json).get("role") != "shuffler":
        return
    if lost := [name for name in headers if not _protocol(seen)[name.lower()]]:
        problem = f"{url} drops headers by which releases and users are counted: {', '.join(lost)}"
        yield found("error", problem, "have the proxy pass them, as deploy/nginx.conf does")


def _hidden(shuffler: ShufflerConfig) -> bool:
    """Then only a proxy can have brought a request that did not go straight to its port."""
    return is_loopback(shuffler.host)


def listed(role: Shuffler, roles: Roles) -> Iterator[Finding]:
    hops = Hops(role.config)
    if any(is_among(network.network_address, hops.relays) for network in hops.proxies):
        problem = "an address is in both relays and trusted_proxies, and counts as a relay"
        fix = f"take it out of one in {role.config_file}; a relay has no limit for each address"
        yield found("warning", problem, fix)


def _arrival(line: Link, method: str, path: str, headers: dict[str, str]) -> Answer:
    return call(
        line, method, path, headers=headers, content=bytes(32) if method == "POST" else None
    )


def _hides_clients(line: Link, url: str) -> Iterator[Finding]:
    # `call` sends its own of the usual spellings, which these must replace.
    headers = {name.title(): value for name, value in (_TELLING | _NEEDED).items()}
    leaks, unknown, arrivals = set[str](), set[str](), []
    for method, path in _ROUTES:
        answer = _arrival(line, method, path, headers)
        if answer.status != 200 or (seen := answer.json).get("role") != "shuffler":
            route = path.replace(PROBE_ID, "…")
            problem = f"{method} {route} got {answer.problem} from {url}, so it is not tested"
            fix = (
                "start the relay and the shuffler, have the relay pass that route for any task, "
                "and name a private issuer of its certificate as ca_file in the app's config"
            )
            yield found("error", problem, fix)
            return
        arrivals.append(seen)
        names = _names(seen, "headers")
        leaks |= _names(seen, "marked") | (_names(seen, "addressed") - {"host"})
        # An operator's proxy of another make may have named the relay in such a header.
        leaks |= names & ({"x-forwarded-for", "cookie"} if _is_filtered(seen) else _NEVER)
        leaks |= {"a query"} if seen.get("query") else set()
        passed = _protocol(seen)
        leaks |= {name for name, value in passed.items() if value and value != _NEEDED[name]}
        unknown |= names - _HARMLESS
        if "set-cookie" in answer.headers:
            problem = f"{url} sets a cookie, which would mark a client"
            yield found("error", problem, "turn that off, as with a load balancer's stickiness")
    if leaks:
        problem = f"{url} lets through what can identify a client: {', '.join(sorted(leaks))}"
        fix = f"have it pass only the protocol's headers, and add none, {_AS_IN_THE_EXAMPLE}"
        yield found("error", problem, fix)
    if unknown := unknown - leaks:
        problem = f"requests through {url} gain headers: {', '.join(sorted(unknown))}"
        yield found("warning", problem, "take away any whose value depends on the client")
    if lost := [name for name, value in _protocol(arrivals[0]).items() if not value]:
        problem = f"{url} drops headers that clients need: {', '.join(lost)}"
        yield found("error", problem, f"have it pass them, {_AS_IN_THE_EXAMPLE}")
    if not all(seen.get("relay") for seen in arrivals[:2]):  # A proxy may name no sender of a GET.
        problem = f"requests through {url} do not reach the shuffler from one of its relays"
        fix = (
            "list the address that the relay connects from in the shuffler's relays, and any "
            "proxy of your own in trusted_proxies, and send it SIGHUP"
        )
        yield found("error", problem, fix)
    if any(map(_is_filtered, arrivals)):
        problem = f"your own proxy may see more of a request from {url} than it passes on"
        yield found("warning", problem, "give it the location for `check` in deploy/nginx.conf")


def _is_filtered(seen: dict[str, Any]) -> bool:
    return bool(seen.get("proxied")) and UNFILTERED not in _names(seen, "headers")


def _names(seen: dict[str, Any], key: str) -> set[str]:
    """They come from the network, and are printed."""
    given = seen.get(key)
    names = map(str, given) if isinstance(given, list) else ()
    return {name if re.fullmatch(r"[a-z0-9_-]{1,60}", name) else "?" for name in names}


def _protocol(seen: dict[str, Any]) -> dict[str, Any]:
    given = seen.get("protocol")
    return {name: given.get(name) if isinstance(given, dict) else None for name in PROTOCOL}
