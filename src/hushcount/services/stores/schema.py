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
    -- state goes from waiting to done, withheld or failed, from withheld to done or dropped, and
    -- from done to expired. A row outlives its file, because it makes a repeated upload harmless.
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

_SENDERS = """
    -- How many different clients sent a batch, if its shuffler has said.
    ALTER TABLE inbox ADD COLUMN senders INTEGER;
"""

_COVER = """
    -- How many of a batch's records are cover. It is NULL for a batch that was cut without any.
    ALTER TABLE inbox ADD COLUMN cover INTEGER;
"""

_CLIENTS = """
    -- Each client of a pool counts once, in the slot of its latest report.
    ALTER TABLE waiting ADD COLUMN clients INTEGER NOT NULL DEFAULT 0;
    UPDATE waiting SET clients = (SELECT count(*) FROM members WHERE members.slot = waiting.slot);
    -- Frequency pools had no members, so only a slot that is enough alone is sure to count.
    -- Such a slot was the last of its pool.
    WITH sure AS (
        SELECT slot, json_extract(document, '$.min_batch') AS minimum,
            (reports - 1) / json_extract(document, '$.reports_per_window') + 1 AS fewest
        FROM waiting JOIN tasks ON id = task WHERE json_extract(document, '$.kind') = 'frequency'
    )
    UPDATE waiting SET clients = (SELECT fewest FROM sure WHERE sure.slot = waiting.slot)
    WHERE slot IN (SELECT slot FROM sure WHERE fewest >= minimum);
    -- Masking takes the key, so the shuffler moves the rows and drops this table as it starts.
    ALTER TABLE members RENAME TO unmasked;
    CREATE TABLE members (digest BLOB PRIMARY KEY, masked_slot INTEGER NOT NULL) WITHOUT ROWID;
    -- The tasks for which the window that was opened last has been charged.
    INSERT INTO facts SELECT 'opened_tasks', json_group_array(id) FROM tasks WHERE start IS NULL;
"""

_OPRF = """
    -- Only public halves. pool is NULL until the batch has a report, and since is a window.
    CREATE TABLE oprf_keys (
        id INTEGER PRIMARY KEY AUTOINCREMENT, task TEXT NOT NULL, pool INTEGER,
        since INTEGER NOT NULL, public TEXT NOT NULL UNIQUE
    );
    CREATE TABLE evaluations (
        digest BLOB PRIMARY KEY, key INTEGER NOT NULL, used INTEGER NOT NULL
    ) WITHOUT ROWID;
"""

_METRIC = """
    -- metric is the survey's text metric that an item belongs to, and '' for a task on its own.
    CREATE TABLE by_metric (
        item TEXT, name TEXT, window INTEGER, metric TEXT NOT NULL DEFAULT '',
        PRIMARY KEY (item, name, window, metric)
    ) WITHOUT ROWID;
    INSERT INTO by_metric SELECT item, name, window, '' FROM discovered;
    DROP TABLE discovered;
    ALTER TABLE by_metric RENAME TO discovered;
    CREATE INDEX discovered_by_window ON discovered (window);
"""

_SCHEDULES = """
    -- Until here all tasks had one window length. What they share goes from windows to seconds.
    CREATE TABLE old AS SELECT json_extract(document, '$.window_seconds') AS seconds
    FROM tasks LIMIT 1;
    INSERT INTO facts SELECT 'closed_until', value * seconds FROM facts, old WHERE key = 'window';
    INSERT INTO facts
    SELECT 'paid ' || seconds || ' 0 1', json_array(opened.value, json(paid.value))
    FROM old, facts AS opened, facts AS paid
    WHERE opened.key = 'opened' AND paid.key = 'opened_tasks';
    UPDATE facts SET value = value * (SELECT seconds FROM old) WHERE key = 'opened';
    DELETE FROM facts WHERE key IN ('window', 'opened_tasks');
    ALTER TABLE quotas RENAME COLUMN window TO until;
    UPDATE quotas SET until = (until + 1) * (SELECT seconds FROM old);
    DROP TABLE old;
    -- A client's latest turns at a survey, each with the every of the version that it answered.
    CREATE TABLE turns (
        digest BLOB PRIMARY KEY, name TEXT NOT NULL, window INTEGER NOT NULL, every INTEGER NOT NULL
    ) WITHOUT ROWID;
"""

_WINDOWS_ALONE = """
    -- From here on a slot is one batch, and an OPRF key serves one window. A key whose pool had
    -- waited goes to the first of its windows, so it is erased before any of those batches leaves.
    -- No number may be used again, since rows that have yet to be erased can name it.
    CREATE TABLE new_waiting (
        slot INTEGER PRIMARY KEY AUTOINCREMENT, task TEXT NOT NULL, window INTEGER NOT NULL,
        reports INTEGER NOT NULL, UNIQUE (task, window)
    );
    CREATE TABLE new_oprf_keys (
        id INTEGER PRIMARY KEY AUTOINCREMENT, task TEXT NOT NULL, window INTEGER NOT NULL,
        public TEXT NOT NULL UNIQUE
    );
    INSERT INTO sqlite_sequence
    SELECT 'new_' || name, seq FROM sqlite_sequence WHERE name IN ('waiting', 'oprf_keys');
    INSERT INTO new_waiting SELECT slot, task, window, reports FROM waiting;
    INSERT INTO new_oprf_keys SELECT id, task,
        coalesce((SELECT min(window) FROM waiting WHERE pool = oprf_keys.pool), since), public
    FROM oprf_keys;
    DROP TABLE waiting;
    DROP TABLE oprf_keys;
    ALTER TABLE new_waiting RENAME TO waiting;
    ALTER TABLE new_oprf_keys RENAME TO oprf_keys;
    DROP TABLE members;
    DROP TABLE IF EXISTS unmasked;
    DELETE FROM facts WHERE key = 'expired';
"""

_PUBLIC = """
    -- The app's release that a report names, or ''. named counts a slot's reports that name one.
    ALTER TABLE reports ADD COLUMN release TEXT NOT NULL DEFAULT '';
    ALTER TABLE waiting ADD COLUMN named INTEGER NOT NULL DEFAULT 0;
    -- The counts of a slot's check-ins, as shuffler/intake/check_ins.py keeps them.
    ALTER TABLE waiting ADD COLUMN check_ins BLOB;
    CREATE TABLE spilled (
        digest BLOB PRIMARY KEY, slot INTEGER NOT NULL, of_release INTEGER NOT NULL,
        key TEXT NOT NULL, count INTEGER NOT NULL
    ) WITHOUT ROWID;
    -- Those of slots that have been cut, until the analyzer has them.
    CREATE TABLE parcels (
        id TEXT PRIMARY KEY, task TEXT NOT NULL, window INTEGER NOT NULL, counts TEXT NOT NULL
    );
"""

_RELEASE = """
    -- The app's release that all of a batch's reports name. NULL for the batch of all the rest.
    ALTER TABLE inbox ADD COLUMN release TEXT;
    -- Into how many batches its task's window was cut, if more than one.
    ALTER TABLE inbox ADD COLUMN parts INTEGER;
"""

_CHECK_INS = """
    -- A survey's totals for each closed window, over its versions. survey/users.py has the keys.
    CREATE TABLE check_ins (
        name TEXT, window INTEGER, key TEXT, count INTEGER NOT NULL, PRIMARY KEY (name, window, key)
    ) WITHOUT ROWID;
    -- The shuffler's parcels of totals that have been added, so that a repeat is harmless.
    CREATE TABLE parcels (id TEXT PRIMARY KEY) WITHOUT ROWID;
"""

_FIRST_FOUND = """
    -- The first window of an item whose oldest rows in discovered have been erased. It goes with
    -- the item's last row there, so no text is kept for longer.
    CREATE TABLE first_found (
        item TEXT, name TEXT, metric TEXT, window INTEGER NOT NULL, PRIMARY KEY (item, name, metric)
    ) WITHOUT ROWID;
"""

_WORKINGS = """
    -- What ledger/workings.py has worked out, by a hash of all that it depends on. Any row may go.
    CREATE TABLE workings (key BLOB PRIMARY KEY, numbers BLOB NOT NULL);
"""

MIGRATIONS = {
    "shuffler": [
        _COMMON + _OUTBOX + _SHUFFLER,
        _CLIENTS,
        _OPRF,
        _SCHEDULES,
        _WINDOWS_ALONE,
        _PUBLIC,
    ],
    "selector": [_COMMON + _INBOX + _OUTBOX, _SENDERS, _COVER, _RELEASE],
    "analyzer": [
        _COMMON + _INBOX + _ANALYZER,
        _SENDERS,
        _METRIC,
        _COVER,
        _RELEASE,
        _CHECK_INS,
        _FIRST_FOUND,
        _WORKINGS,
    ],
}
