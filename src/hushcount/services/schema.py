"""The services' databases. Each role has a list of migrations, to which changes are appended."""

_COMMON = """
    CREATE TABLE facts (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
    -- start is NULL for a task from the config, and a successor's first window otherwise.
    CREATE TABLE tasks (
        position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, document TEXT NOT NULL, start INTEGER
    );
"""

_OUTBOX = """
    CREATE TABLE outbox (
        id TEXT PRIMARY KEY, task TEXT NOT NULL, records INTEGER NOT NULL,
        last_window INTEGER NOT NULL
    );
"""

_INBOX = """
    -- state goes from waiting to done or failed, and from done to expired. A row outlives its
    -- file, because it is what makes a repeated upload harmless.
    CREATE TABLE inbox (
        id TEXT PRIMARY KEY, task TEXT NOT NULL, checksum TEXT NOT NULL, file TEXT,
        records INTEGER NOT NULL, first_window INTEGER NOT NULL, last_window INTEGER NOT NULL,
        received REAL NOT NULL, state TEXT NOT NULL, valid INTEGER, rejected TEXT, error TEXT
    );
    CREATE INDEX inbox_by_state ON inbox (state, last_window);
"""

# No client's or report's row has a row id or a time of arrival by which they could be paired.
# Clients appear only as hashes, under a key that is kept elsewhere.
_SHUFFLER = """
    -- A slot is one task's reports of one window, and a pool is the slots that will make one batch.
    -- A report is waiting only while its slot is here.
    CREATE TABLE waiting (
        slot INTEGER PRIMARY KEY AUTOINCREMENT, task TEXT NOT NULL, window INTEGER NOT NULL,
        pool INTEGER NOT NULL, reports INTEGER NOT NULL, UNIQUE (task, window)
    );
    CREATE TABLE reports (
        digest BLOB PRIMARY KEY, slot INTEGER NOT NULL, report BLOB NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE seen (digest BLOB PRIMARY KEY, day INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE quotas (
        digest BLOB PRIMARY KEY, window INTEGER NOT NULL, used INTEGER NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE members (digest BLOB PRIMARY KEY, slot INTEGER NOT NULL) WITHOUT ROWID;
"""

_ANALYZER = """
    -- One row a batch. local and central are the ε of one of its windows.
    CREATE TABLE ledger (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, first_window INTEGER NOT NULL,
        last_window INTEGER NOT NULL, reports INTEGER, local REAL, central REAL NOT NULL,
        delta REAL NOT NULL
    );
    CREATE TABLE discovered (
        item TEXT, name TEXT, window INTEGER, PRIMARY KEY (item, name, window)
    ) WITHOUT ROWID;
    CREATE INDEX discovered_by_window ON discovered (window);
    CREATE TABLE trackers (
        name TEXT, window INTEGER, state TEXT NOT NULL, PRIMARY KEY (name, window)
    );
"""

MIGRATIONS = {
    "shuffler": [_COMMON + _OUTBOX + _SHUFFLER],
    "selector": [_COMMON + _INBOX + _OUTBOX],
    "analyzer": [_COMMON + _INBOX + _ANALYZER],
}
