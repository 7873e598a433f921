"""Whether a shuffler could join the replicas on its database. Nothing is written there."""

import json
from collections.abc import Iterator
from functools import partial

from hushcount.device.errors import FileError
from hushcount.operations.check_parts import Finding, Part
from hushcount.services.config import ShufflerConfig
from hushcount.services.shuffler.pseudonyms import Pseudonyms
from hushcount.services.shuffler.terms import RUNNING, TERMS, differences, terms_of, unlike
from hushcount.services.stores import opening
from hushcount.services.stores.base import Sql, facts

_SETTINGS = {
    "fsync": ("off", "error", "a power cut would lose acknowledged reports", "turn it on"),
    "default_transaction_read_only": ("on", "error", "it takes no report", "turn it off"),
    "in_hot_standby": ("on", "error", "it takes no report", "name the primary"),
    "track_commit_timestamp": ("on", "warning", "it keeps each report's time", "turn it off"),
    "log_statement": ("all mod", "warning", "it logs each report's time", "set it to none or ddl"),
}


def database(part: Part) -> Iterator[Finding]:
    if not isinstance(config := part.config, ShufflerConfig):
        return
    with opening.reading(config, part.role) as own:
        identity = facts(own).get(opening.REPLICA) if own else None
        if own:
            opening.require_right_store(config, own.execute)
    if not config.database_url_file:
        return
    found = partial(Finding, role=part.role, topic="database")
    with opening.reading_store(config, part.role) as sql:
        if identity and identity != (sql and facts(sql)["database"]):
            raise FileError(
                f"this shuffler's state is not in the database of {config.database_url_file}; "
                "name the one that it has used"
            )
        if not sql:
            problem = "no replica has used the database yet"
            yield found("warning", problem=problem, fix="start one, and check again")
            return
        for name, value in sql.execute("SELECT name, setting FROM pg_settings"):
            if name in _SETTINGS and value in _SETTINGS[name][0].split():
                _, level, effect, fix = _SETTINGS[name]
                problem = f"the database has {name} = {value}, so {effect}"
                yield found(level, problem=problem, fix=fix)
        _require_alike(part, config, sql)


def _require_alike(part: Part, config: ShufflerConfig, sql: Sql) -> None:
    from hushcount.services.stores.postgres.cipher import Cipher

    known, path = facts(sql), opening.pseudonym_path(config)
    if not path.exists() or Cipher(opening.pseudonym_key(config)).fingerprint != known["secret"]:
        raise FileError(f"pseudonym_secret_file is not the database's; copy a replica's to {path}")
    live = "SELECT 1 FROM leases WHERE starts_with(job, ?) AND until > clock_timestamp()"
    if sql.execute(live, (RUNNING,)).fetchall():
        _, agreed = json.loads(known.get(TERMS, "[0, {}]"))
        if names := differences(terms_of(config, part.listed, Pseudonyms(config)), agreed):
            raise FileError(f"{unlike(names)}, or reload the one whose files have changed")
