"""The database's address, and its failures in our own words.

None quotes libpq: a password with a stray @ or / in it turns up as the name of a host or a port.
"""

import re
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text

_DEFAULTS = {"connect_timeout": 2, "fallback_application_name": "hushcount"}
_FULL = "has too many connections; raise max_connections, or put PgBouncer in front of it"
_BY_STATE = {
    "25006": "is read-only; name the primary, or make it writable",
    "53100": "is out of disk space; make room there",
    "53300": _FULL,
    "42501": "denies access; let the user own the database",
    "3F000": "has no schema that the user may create tables in; let the user own the database",
    "57014": "is too slow to answer; see what else it is doing",
    "57P": "is shutting down or starting; wait for it",
}
_BY_WORDS = {
    "password": "refuses the user or the password; correct them",
    "authentication failed": "refuses the user or the password; correct them",
    "pg_hba.conf": "refuses this host; list it in pg_hba.conf",
    "does not exist": "has no such user or database; create them",
    "no such database": "has no such user or database; create them",
    "too many": _FULL,
    "connection slots": _FULL,
    "read-only": _BY_STATE["25006"],
    "certificate": "fails the TLS check; see sslmode and sslrootcert",
    "support ssl": "offers no TLS; turn it on there, or change sslmode",
    "resolve host": "has an unknown host; correct it, and percent-encode the password",
    "invalid": "has a setting that is not valid; correct it, and percent-encode the password",
}
_AWAY = "cannot be reached, or does not answer; see that it runs, and check its host and port"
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
    return {**_DEFAULTS, **settings, "client_encoding": "UTF8"}


def explain(error: psycopg.Error, path: Path) -> str:
    if state := error.sqlstate:
        other = f"failed with {type(error).__name__} ({state}); see its log"
        cause = _BY_STATE.get(state) or _BY_STATE.get(state[:3], other)
    else:
        text = str(error).lower()
        cause = next((cause for words, cause in _BY_WORDS.items() if words in text), _AWAY)
    return f"the database in {path} {cause}"
