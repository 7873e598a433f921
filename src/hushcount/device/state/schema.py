"""The tables of a state file. A released script is never edited."""

KIND = "client"
MIGRATIONS = [
    """
    CREATE TABLE series (
        name TEXT PRIMARY KEY, salt BLOB NOT NULL, spent_micro INTEGER NOT NULL DEFAULT 0,
        window_end REAL NOT NULL DEFAULT 0, used INTEGER NOT NULL DEFAULT 0, successor TEXT,
        successor_of TEXT, held INTEGER NOT NULL DEFAULT 0,
        failures INTEGER NOT NULL DEFAULT 0, failed_at REAL NOT NULL DEFAULT 0,
        retry_at REAL NOT NULL DEFAULT 0
    );
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, task TEXT NOT NULL, report BLOB,
        mark BLOB, expires REAL NOT NULL
    )
    """,
    # A report's bytes are in `unoffered` until they are first given out to be sent, and then in
    # `report`. So no process, even one of an older release, can send what may yet be replaced.
    """
    ALTER TABLE outbox ADD COLUMN unoffered BLOB;
    ALTER TABLE series ADD COLUMN stopped_at REAL
    """,
    # The one row of `ledger` says what `series` must hold at least, so that lost rows are noticed.
    # A file with no series and no report to resend was emptied, unless it is being made.
    """
    CREATE TABLE ledger (
        id BLOB NOT NULL, names INTEGER NOT NULL, spent_micro INTEGER NOT NULL,
        losses INTEGER NOT NULL DEFAULT 0, lost_at REAL, opted_out INTEGER NOT NULL DEFAULT 0
    );
    INSERT INTO ledger (id, names, spent_micro) SELECT
        randomblob(16), max(count(*), NOT EXISTS (SELECT 1 FROM outbox WHERE report NOTNULL)),
        total(spent_micro) FROM series;
    ALTER TABLE series ADD COLUMN losses INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE series ADD COLUMN windows TEXT NOT NULL DEFAULT '{}'
    """,
    # An `item` waits in the clear for the OPRF, beside its task's `document`. Nothing sends that
    # column. `unwiped` says that the outbox's pages may still hold a copy of an erased one.
    """
    ALTER TABLE outbox ADD COLUMN item BLOB;
    ALTER TABLE outbox ADD COLUMN document TEXT;
    ALTER TABLE outbox ADD COLUMN paid_micro INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE outbox ADD COLUMN claimed_until REAL NOT NULL DEFAULT 0;
    ALTER TABLE ledger ADD COLUMN unwiped INTEGER NOT NULL DEFAULT 0
    """,
    # A survey's rows go by its name, and `discovery` is 1 in those of its discovery task.
    # `arrived_at` is when the shuffler last took a report, until a schedule has noted it.
    """
    CREATE TABLE recorded (
        survey TEXT NOT NULL, discovery INTEGER NOT NULL, metric TEXT NOT NULL,
        type TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (survey, discovery, metric)
    );
    CREATE TABLE schedules (
        survey TEXT NOT NULL, discovery INTEGER NOT NULL, phase INTEGER NOT NULL, last REAL,
        not_before REAL, losses INTEGER NOT NULL DEFAULT 0, reports INTEGER NOT NULL DEFAULT 0,
        spent_micro INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (survey, discovery)
    );
    CREATE TABLE turns (
        survey TEXT NOT NULL, discovery INTEGER NOT NULL, at REAL NOT NULL, micro INTEGER NOT NULL
    );
    ALTER TABLE series ADD COLUMN arrived_at REAL
    """,
    # `opted_in_at` is when an opt-out last ended, by the system's clock and not the app's.
    """
    CREATE TABLE identities (
        url TEXT PRIMARY KEY, token TEXT NOT NULL, issued_at REAL NOT NULL, renew_at REAL NOT NULL,
        held_at REAL NOT NULL, held_until REAL NOT NULL
    );
    ALTER TABLE ledger ADD COLUMN opted_in_at REAL NOT NULL DEFAULT 0
    """,
    # A row's `value` is the latest, and `draw` is what the next turn takes. An outbox's `release`
    # is the one that its report names. A file that is `older` was in use before it had check-ins,
    # and `forgot_at` is when it was last found to have lost what it knew of them.
    """
    ALTER TABLE recorded ADD COLUMN draw TEXT;
    ALTER TABLE recorded ADD COLUMN grouped_by TEXT;
    CREATE TABLE spans (
        survey TEXT NOT NULL, discovery INTEGER NOT NULL, number INTEGER NOT NULL, release TEXT,
        PRIMARY KEY (survey, discovery)
    );
    ALTER TABLE outbox ADD COLUMN release TEXT;
    CREATE TABLE check_ins (survey TEXT PRIMARY KEY, counted TEXT NOT NULL, forgot_at REAL);
    ALTER TABLE ledger ADD COLUMN forgot_at REAL;
    ALTER TABLE ledger ADD COLUMN older INTEGER NOT NULL DEFAULT 0;
    UPDATE ledger SET older = EXISTS (SELECT 1 FROM series)
    """,
    # `anonymous` is how a series' waiting reports were to be sent, and `embargo` keeps an anonymous
    # one to a report a window. Exits have `waited` so many seconds in the window `waited_in`.
    # A report's `readable` form moves to `sent`, and `merged` names the runs' leftovers now saved.
    """
    ALTER TABLE series ADD COLUMN anonymous INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE series ADD COLUMN embargo TEXT;
    ALTER TABLE series ADD COLUMN waited_in INTEGER;
    ALTER TABLE series ADD COLUMN waited REAL NOT NULL DEFAULT 0;
    ALTER TABLE outbox ADD COLUMN readable TEXT;
    CREATE TABLE sent (
        id INTEGER PRIMARY KEY, survey TEXT NOT NULL, report INTEGER NOT NULL, upload TEXT NOT NULL
    );
    CREATE TABLE merged (survey TEXT NOT NULL, file TEXT NOT NULL)
    """,
]
