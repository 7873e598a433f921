"""The database's address, and the TLS that the way there needs."""

import os
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text
from hushcount.device.http.environment import is_loopback

_DEFAULTS = {"connect_timeout": 2, "fallback_application_name": "hushcount"}
_STRAY = re.compile(r"postgres(ql)?://[^@/]*[@/][^?]*@")
"""libpq would take a piece of such a password for the host, and ask a name server for it."""


def settings_in(path: Path) -> dict[str, Any]:
    text = read_text(path, what="a database's URL", limit=8192).strip()
    try:
        settings = conninfo_to_dict(text) if text.isprintable() and not _STRAY.match(text) else {}
        for host in str(settings.get("host", "")).split(","):
            if not host.startswith("/"):
                host.encode("idna")  # As the look-up will, which raises no error of psycopg's.
    except (psycopg.Error, ValueError):
        settings = {}
    if not settings:
        raise FileError(
            f"{path} must hold one line like postgresql://user:password@host/database, "
            "with any punctuation in the password percent-encoded"
        )
    if not (_chooses(text, settings.get("sslmode")) or _stays_here(settings)):
        # libpq's own default trusts any server, and falls back to plain text in silence.
        settings["sslmode"] = "verify-full"
    return {**_DEFAULTS, **settings, "client_encoding": "UTF8"}


def _chooses(text: str, mode: object) -> bool:
    """Whether an `sslmode` key gave this mode. libpq also makes one of `ssl` and `requiressl`.

    To tell them apart, libpq reads the real key under a name that only Unix sockets use.
    """
    renamed = conninfo_to_dict(text.replace("sslmode", "requirepeer"))
    return bool(mode) and renamed.get("requirepeer") == mode


def _stays_here(settings: dict[str, Any]) -> bool:
    """Whether every server that libpq may try is on loopback, or behind a Unix socket.

    One server beyond loopback is enough to need TLS, even if only PGHOST or PGHOSTADDR names it.
    What the URL leaves out comes from a service file, and then from the environment. An address
    overrules the host beside it.
    """
    if "service" in settings or "PGSERVICE" in os.environ:
        return all(map(is_loopback, settings.get("hostaddr", "").split(",")))
    hosts, addresses = (
        settings.get(name, os.environ.get(f"PG{name.upper()}", "")).split(",")
        for name in ("host", "hostaddr")
    )
    return all(
        is_loopback(address) if address else host[:1] in ("", "/", "@") or is_loopback(host)
        for host, address in zip_longest(hosts, addresses, fillvalue="")
    )
