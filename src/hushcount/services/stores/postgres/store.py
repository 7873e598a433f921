"""The shuffler's store on PostgreSQL.

Writers queue for one lock, as on SQLite, and each writes a whole group of requests. So the
rules for limits and batches are the same code on both, with no races of their own here.
"""

import json
import secrets
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hushcount.device.errors import FileError
from hushcount.services.stores.base import (
    LARGEST_RELEASES,
    ROWS_AT_ONCE,
    Row,
    Sql,
    Store,
    UnavailableError,
)
from hushcount.services.stores.postgres import links, schema
from hushcount.services.stores.postgres.cipher import Cipher
from hushcount.services.stores.postgres.files import LockedKeys, Rows
from hushcount.services.stores.postgres.leases import LEASE_SECONDS, Leases
from hushcount.services.stores.postgres.links import Link, Links

COMPANY = 16
"""About the fewest reports that one transaction writes, where their slot has as many."""
SKEW_SECONDS = 300
Secret = Callable[[bool], tuple[bytes, Path]]
_SECRET = "secret"
_BYTES_AT_ONCE = 2**22

_LOCK = "SELECT pg_advisory_xact_lock(1752527720, hashtext(current_schema()));"
_USABLE = "SELECT version, date_part('epoch', clock_timestamp()) FROM hushcount_shuffler"
_STATE = f"SELECT *, (SELECT json_object_agg(key, value) FROM facts) FROM ({_USABLE}) usable"
_KNOWN = """
    WITH asked AS (SELECT %b::bytea[] AS names)
    SELECT digest FROM reports WHERE digest = ANY((SELECT names FROM asked)::bytea[])
    UNION ALL SELECT digest FROM seen WHERE digest = ANY((SELECT names FROM asked)::bytea[])
"""
_NEW = """
    SELECT digest, {slot}, report, coalesce(release, '')
    FROM unnest(%b::bytea[], %b::bytea[], string_to_array(?, ' ')) new (digest, report, release)
"""
_AT_RANDOM = """
    AND digest = ANY(ARRAY(
        SELECT (
            SELECT digest FROM reports WHERE (slot, digest) >= (?, probe)
            ORDER BY slot, digest OFFSET get_byte(probe, 15) & 7 LIMIT 1
        ) FROM unnest(%b::bytea[]) probe
    ))
"""
# A page is chosen before it is filtered, so that it takes one short walk of the index whatever the
# planner guesses. Its last row always comes, to say where the next page begins.
_PAGE = """
    WITH page AS (
        SELECT digest, report, (release = ANY(string_to_array(?, ' '))) = ? AS wanted FROM reports
        WHERE (slot, digest) > (?, ?) AND slot <= ? ORDER BY slot, digest LIMIT ?
    )
    SELECT digest, report, wanted FROM page
    WHERE wanted OR digest = (SELECT digest FROM page ORDER BY digest DESC LIMIT 1) ORDER BY digest
"""


class _InHand(threading.local):
    link: Link | None = None
    facts: dict[str, Any] | None = None
    """As they were when this thread took the lock, with its own changes."""


class PostgresStore(Store):
    """`secret` is told whether the database is new, and only then may it make one.

    `database_id` is that of the database which the caller has used before, if any.
    """

    shared = True
    files: Rows

    def __init__(
        self, url_file: Path, data: Path, holder: str, secret: Secret, database_id: str | None
    ) -> None:
        self._url_file, self._in_hand = url_file, _InHand()
        self.patience = links.PROMPT_SECONDS
        with ExitStack() as self._resources:
            self.links = Links(url_file)
            self._resources.callback(self.links.close)
            self.cipher = self._set_up(secret, database_id, data)
            self.files = Rows(self, self.cipher, data / "outbox")
            self.keys = LockedKeys(self, self.cipher)
            self.rows("DELETE FROM leases WHERE holder = ?", holder)
            self.holder, self._leases = holder, Leases(self.links, holder)
            self._resources.callback(self._leases.close)
            self._resources = self._resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    def reconnect(self, url_file: Path) -> None:
        """Take up a new address or password, unless it leads to another database."""
        if self.links.uses(url_file):
            return
        with viewing(url_file) as link:
            query = "SELECT value FROM facts WHERE key = 'database'"
            if not link or link.rows(query) != [(self.database_id,)]:
                raise FileError(f"{url_file} names another database; put it back, or restart")
        self.links.use(url_file)

    @contextmanager
    def transaction(self) -> Iterator[Sql]:
        with self._open("READ COMMITTED", self.patience, _LOCK + _STATE) as (link, state):
            if state:
                [(version, now, known)] = state
                self._require_usable(version, now)
                self._in_hand.facts = known or {}
            yield link

    @contextmanager
    def tidying(self) -> Iterator[Sql]:
        with self._open("REPEATABLE READ", links.PATIENT_SECONDS, _USABLE) as (link, state):
            if state:  # By a clock that is ahead, it would erase digests that retries still need.
                self._require_usable(*state[0])
            yield link

    def only_here(self, job: str) -> AbstractContextManager[bool]:
        return self._leases.holding(job)

    def others(self, job: str) -> int:
        """How many others are doing a job whose name begins so."""
        live = "starts_with(job, ?) AND holder <> ? AND until > clock_timestamp()"
        return int(self.value(f"SELECT count(*) FROM leases WHERE {live}", job, self.holder))

    def wait_for_lapsed(self, job: str) -> None:
        """After an outage, those who still run need a moment to say so."""
        lapsed = "starts_with(job, ?) AND holder <> ? AND until <= clock_timestamp()"
        if self.rows(f"SELECT 1 FROM leases WHERE {lapsed}", job, self.holder):
            time.sleep(LEASE_SECONDS)

    def rows(self, query: str, *values: object) -> list[Any]:
        if link := self._in_hand.link:
            return link.rows(query, *values)
        return self.links.rows(query, *values, patience=self.patience)

    def change(self, table: str, statement: str, *values: object) -> None:
        if link := self._in_hand.link:
            link.defer(f"to_{table}", statement, values)
        else:
            self.rows(statement, *values)

    def recall(self, key: str) -> Any:
        known = self._in_hand.facts
        return super().recall(key) if known is None else known.get(key)

    def remember(self, key: str, value: object) -> None:
        upsert = "ON CONFLICT (key) DO UPDATE SET value = excluded.value"
        self.rows(f"INSERT INTO facts VALUES (?, ?) {upsert}", key, json.dumps(value))
        if self._in_hand.facts is not None:
            self._in_hand.facts[key] = value

    def forget(self, key: str) -> None:
        super().forget(key)
        (self._in_hand.facts or {}).pop(key, None)

    def find(self, table: str, columns: str, digests: Collection[bytes]) -> dict[bytes, Row]:
        query = f"SELECT digest, {columns} FROM {table} WHERE digest = ANY(%b::bytea[])"
        return {row[0]: row[1:] for row in self.rows(query, list(digests))} if digests else {}

    def put(self, table: str, rows: Collection[Row]) -> None:
        if rows:
            columns = schema.COLUMNS[table]
            lists = ", ".join(f"%b::{kind}[]" for kind in ("bytea", *columns.values()))
            changes = ", ".join(f"{name} = excluded.{name}" for name in columns)
            self.change(
                table,
                f"INSERT INTO {table} SELECT * FROM unnest({lists}) "
                f"ON CONFLICT (digest) DO UPDATE SET {changes}",
                *map(list, zip(*sorted(rows), strict=True)),
            )

    def known(self, digests: Collection[bytes]) -> set[bytes]:
        by_name = {self.cipher.name(digest): digest for digest in digests}
        return {by_name[name] for (name,) in self.rows(_KNOWN, list(by_name))}

    def stored_name(self, digest: bytes) -> bytes:
        return self.cipher.name(digest)

    def add_reports(self, slot: int, reports: Mapping[bytes, tuple[bytes, str]], held: int) -> None:
        """Rows that are written together share an xmin, which pairs them with clients' rows.

        So a small group takes other reports of its slot along, and all go in by their digests.
        """
        names = list(map(self.cipher.name, reports))
        contents, releases = zip(*reports.values(), strict=True)
        values = [names, list(map(self.cipher.lock, names, contents)), " ".join(releases)]
        rows = _NEW.format(slot=int(slot))
        with self.transaction():
            if held and (short := COMPANY - len(reports)) > 0:
                old = f"DELETE FROM reports WHERE slot = {int(slot)}"
                if held > 2 * COMPANY:
                    probes = [secrets.token_bytes(16) for _ in range(short)]
                    self.change("company", f"{old} {_AT_RANDOM} RETURNING *", slot, probes)
                else:
                    self.change("company", f"{old} RETURNING *")
                rows = f"TABLE to_company UNION ALL {rows}"
            self.change("reports", f"INSERT INTO reports {rows} ORDER BY digest", *values)

    def releases(self, slot: int) -> dict[str, int]:
        with self.tidying():
            return dict(self.rows(LARGEST_RELEASES, slot, ROWS_AT_ONCE))

    def reports(self, slot: int, releases: Collection[str], among: bool) -> Iterator[list[bytes]]:
        after, count = b"", 100
        while True:
            with self.tidying():
                rows = self.rows(_PAGE, " ".join(releases), among, slot, after, slot, count)
            if not rows:
                return
            yield [self.cipher.unlock_report(name, x) for name, x, wanted in rows if wanted]
            after, widest = rows[-1][0], max(len(report) for _, report, _ in rows)
            count = min(ROWS_AT_ONCE, _BYTES_AT_ONCE // (widest + 1))

    def conceal(self, value: bytes) -> bytes:
        return self.cipher.lock_part(value)

    def reveal(self, stored: bytes) -> bytes | None:
        return self.cipher.unlock_part(stored)

    def forget_history(self) -> bool:
        tables = "reports, quotas, turns, evaluations, cells, oprf_secrets, parts"
        tables += ", waiting, spilled, parcels"
        with self.links.borrow(links.PATIENT_SECONDS) as link:
            # Truncating would stop every upload while it lasts.
            link.execute(f"VACUUM (SKIP_LOCKED, TRUNCATE false) {tables}")
        return True

    @contextmanager
    def _open(self, isolation: str, patience: float, first: str) -> Iterator[tuple[Link, Any]]:
        """Gives the rows of `first`, or None inside a transaction that is open already."""
        if link := self._in_hand.link:
            yield link, None
            return
        with self.links.borrow(patience) as link:
            idle = min(patience, max(self.patience, LEASE_SECONDS))
            rows = link.begin(isolation, idle, first)
            self._in_hand.link = link
            try:
                yield link, rows
            finally:
                self._in_hand.link = self._in_hand.facts = None
            link.commit()

    def _set_up(self, secret: Secret, database_id: str | None, data: Path) -> Cipher:
        with self._open("READ COMMITTED", 60, _LOCK) as (link, _):
            version = schema.version_of(link, self._url_file)
            if database_id and not (version and self.recall("database") == database_id):
                # A second shuffler would count retries again, and give every client a new limit.
                raise FileError(
                    f"this shuffler's state is in another database than {self._url_file} names; "
                    f"name that one, or remove {data} to leave it behind"
                )
            key, path = secret(not version)
            schema.migrate(link, version)
            cipher = Cipher(key)
            if not version:
                self.remember(_SECRET, cipher.fingerprint)
                self.remember("database", secrets.token_hex(16))
            elif self.recall(_SECRET) != cipher.fingerprint:
                raise FileError(
                    f"pseudonym_secret_file differs from the other replicas'; copy theirs to {path}"
                )
            self.database_id: str = self.recall("database")
        return cipher

    def _require_usable(self, version: int, now: float) -> None:
        try:
            schema.require_known(version, self._url_file)
        except FileError as error:  # A newer replica has migrated it.
            raise UnavailableError(str(error)) from None
        # One that ran ahead would close the windows of all, and one behind would misdate digests.
        if abs(skew := time.time() - now) > SKEW_SECONDS:
            way = "ahead of" if skew > 0 else "behind"
            raise UnavailableError(
                f"this machine's clock is minutes {way} the database's; set both right"
            )


@contextmanager
def viewing(url_file: Path) -> Iterator[Link | None]:
    """A consistent view that holds up no writer, or None if no shuffler has used the database."""
    with ExitStack() as stack:
        stack.callback((own := Links(url_file)).close)
        link = stack.enter_context(own.borrow())
        link.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        link.execute(f"SET LOCAL statement_timeout = {int(1000 * link.patience)}")
        yield link if schema.version_of(link, url_file) else None
