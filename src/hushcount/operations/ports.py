"""Who is at a role's port: its own server, something else, or nobody."""

import socket
from collections.abc import Collection
from pathlib import Path
from typing import Literal

import httpx

from hushcount.device.http.environment import address, is_loopback
from hushcount.device.http.transport import Answer, call, connect, parse_url
from hushcount.services import ROLES
from hushcount.services.config import ServerConfig
from hushcount.services.core.instance import stored_instance

EVERY_ADDRESS = "0.0.0.0", "::"
_SECONDS = 5


def holder(config: ServerConfig) -> Literal["own", "other", "nobody"]:
    try:
        socket.create_connection(address(parse_url(config.url)), _SECONDS).close()
    except OSError:
        return "nobody"
    return "own" if is_own(config, health(config)) else "other"


def health(config: ServerConfig) -> Answer:
    # The certificate names the public host, which need not be how this machine reaches it.
    # Nothing secret is sent, and the answer itself shows whose server this is.
    unverified = httpx.HTTPTransport(verify=False)
    with connect(config.url, None, unverified, _SECONDS, allow_plain_http=True) as link:
        return call(link, "GET", "/healthz")


def is_own(config: ServerConfig, health: Answer) -> bool:
    """Whether this answer to /healthz came from the server of this role's folder."""
    role = config.folder.name
    said = health.json.get("role"), health.json.get("instance", "")
    return health.status == 200 and said == (role, stored_instance(config, role))


def leads_straight_to(url: str, config: ServerConfig) -> bool:
    """Whether a URL names the role's own socket, with no proxy between."""
    host, port = address(parse_url(url))
    local = is_loopback(host) and config.host in EVERY_ADDRESS
    by_name = "localhost" in (host, config.host) and is_loopback(host) and is_loopback(config.host)
    return port == config.port and (host == config.host or local or by_name)


def how_to_start(folder: Path, role: str, stopped: Collection[str]) -> str:
    """One process for all the roles cannot start beside one that is running."""
    which = "" if all(name in stopped for name in ROLES) else f" {role}"
    return f"start its service if it has one, or else run `hushcount serve {folder}{which}`"
