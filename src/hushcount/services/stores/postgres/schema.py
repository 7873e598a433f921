"""The shuffler's tables on PostgreSQL. A change is a new script at the end of the list.

`services/stores/schema.py` explains those that both stores have.
"""

from pathlib import Path

from hushcount.device.errors import FileError
from hushcount.services.stores.postgres.links import Link

_FIRST = """
    CREATE TABLE hushcount_shuffler (version integer NOT NULL);
    INSERT INTO hushcount_shuffler VALUES (0);
    CREATE TABLE facts (key text PRIMARY KEY, value json);
    CREATE TABLE tasks (
        position bigserial PRIMARY KEY, id text NOT NULL UNIQUE, document text NOT NULL,
        start bigint
    );
    CREATE TABLE outbox (
        id text PRIMARY KEY, task text NOT NULL, records bigint NOT NULL,
        last_window bigint NOT NULL
    );
    CREATE TABLE waiting (
        slot bigserial PRIMARY KEY, task text NOT NULL, "window" bigint NOT NULL,
        pool bigint NOT NULL, reports bigint NOT NULL, clients bigint NOT NULL,
        UNIQUE (task, "window")
    ) WITH (fillfactor = 20);
    -- Here a report is encrypted, and its digest is keyed.
    CREATE TABLE reports (digest bytea PRIMARY KEY, slot bigint NOT NULL, report bytea NOT NULL);
    ALTER TABLE reports ALTER report SET STORAGE EXTERNAL;
    CREATE INDEX reports_by_slot ON reports (slot, digest);
    CREATE TABLE seen (digest bytea PRIMARY KEY, day bigint NOT NULL);
    CREATE TABLE quotas (digest bytea PRIMARY KEY, until bigint NOT NULL, used bigint NOT NULL);
    CREATE TABLE members (digest bytea PRIMARY KEY, masked_slot bigint NOT NULL);
    CREATE TABLE turns (
        digest bytea PRIMARY KEY, name text NOT NULL, "window" bigint NOT NULL,
        every bigint NOT NULL
    );
    CREATE TABLE oprf_keys (
        id bigserial PRIMARY KEY, task text NOT NULL, pool bigint, since bigint NOT NULL,
        public text NOT NULL UNIQUE
    );
    CREATE TABLE evaluations (digest bytea PRIMARY KEY, key bigint NOT NULL, used bigint NOT NULL);
    CREATE TABLE oprf_secrets (
        public text PRIMARY KEY REFERENCES oprf_keys (public) ON DELETE CASCADE
            DEFERRABLE INITIALLY DEFERRED,
        secret bytea NOT NULL
    );
    -- Enrolments, by groups of addresses. They stay out of the log, and so of its archives.
    CREATE UNLOGGED TABLE cells (
        digest bytea PRIMARY KEY, until bigint NOT NULL, used bigint NOT NULL
    );
    -- One attempt at storing a batch. It has the batch's id once it is whole and listed.
    CREATE TABLE files (file bigserial PRIMARY KEY, id text UNIQUE, parts bigint);
    CREATE TABLE parts (file bigint, number bigint, content bytea, PRIMARY KEY (file, number));
    ALTER TABLE parts ALTER content SET STORAGE EXTERNAL;
    CREATE TABLE leases (job text PRIMARY KEY, holder text NOT NULL, until timestamptz NOT NULL);
    -- The planner's statistics are samples of a column's values, and outlive the rows.
    DO $$ DECLARE each record; BEGIN
        FOR each IN SELECT table_name, column_name FROM information_schema.columns
        WHERE table_schema = current_schema()
            AND (data_type = 'bytea' OR column_name = 'masked_slot')
        LOOP
            EXECUTE 'ALTER TABLE ' || quote_ident(each.table_name)
                || ' ALTER ' || quote_ident(each.column_name) || ' SET STATISTICS 0';
        END LOOP;
    END $$
"""

_WINDOWS_ALONE = """
    UPDATE oprf_keys
    SET since = coalesce((SELECT min("window") FROM waiting WHERE pool = oprf_keys.pool), since);
    ALTER TABLE oprf_keys RENAME since TO "window";
    ALTER TABLE oprf_keys DROP pool;
    ALTER TABLE waiting DROP pool, DROP clients;
    DROP TABLE members;
    DELETE FROM facts WHERE key = 'expired';
    -- Whether its parts are encrypted, as those of every file from here on are.
    ALTER TABLE files ADD locked boolean NOT NULL DEFAULT false
"""

_PUBLIC = """
    ALTER TABLE reports ADD release text NOT NULL DEFAULT '';
    -- Here check_ins is encrypted, since the log has each of its states.
    ALTER TABLE waiting ADD named bigint NOT NULL DEFAULT 0, ADD check_ins bytea;
    ALTER TABLE waiting ALTER check_ins SET STORAGE MAIN, ALTER check_ins SET STATISTICS 0;
    CREATE TABLE spilled (
        digest bytea PRIMARY KEY, slot bigint NOT NULL, of_release bigint NOT NULL,
        key text NOT NULL, count bigint NOT NULL
    );
    CREATE TABLE parcels (
        id text PRIMARY KEY, task text NOT NULL, "window" bigint NOT NULL, counts text NOT NULL
    );
    ALTER TABLE reports ALTER release SET STATISTICS 0;
    ALTER TABLE spilled ALTER digest SET STATISTICS 0, ALTER key SET STATISTICS 0;
    ALTER TABLE parcels ALTER counts SET STATISTICS 0
"""

MIGRATIONS = [_FIRST, _WINDOWS_ALONE, _PUBLIC]

COLUMNS = {
    "seen": {"day": "bigint"},
    "quotas": {"until": "bigint", "used": "bigint"},
    "cells": {"until": "bigint", "used": "bigint"},
    "turns": {"name": "text", '"window"': "bigint", "every": "bigint"},
    "evaluations": {"key": "bigint", "used": "bigint"},
    "spilled": {"slot": "bigint", "of_release": "bigint", "key": "text", "count": "bigint"},
}
"""Those after the digest, of the tables that are written many rows at a time."""


def version_of(link: Link, url_file: Path) -> int:
    """0 for an empty database. One that this release cannot use is refused."""
    query = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()"
    if not (tables := link.rows(query)):
        return 0
    if ("hushcount_shuffler",) not in tables:
        raise FileError(
            f"the database in {url_file} has tables that are not a hushcount shuffler's; "
            "name an empty one, or give the user a schema of its own"
        )
    [(version,)] = link.rows("SELECT version FROM hushcount_shuffler")
    return require_known(version, url_file)


def require_known(version: int, url_file: Path) -> int:
    if version > len(MIGRATIONS):
        raise FileError(
            f"the database in {url_file} has schema version {version}; upgrade hushcount to use it"
        )
    return version


def migrate(link: Link, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        link.execute(f"{script}; UPDATE hushcount_shuffler SET version = {number}")
