"""What a client's methods return. An install that is off gives these with little else loaded."""

from .frozen import Frozen


class Flushed(Frozen):
    """What one `flush` did. `dropped` reports were refused for good, grew too old, or met the cap.

    `problem` names the last failure, and `retry_in` is the seconds until another try is due.
    Beside the shuffler's own names for its refusals, which docs/protocol.md lists, it can be:

    backing-off      An earlier flush failed, so this one tried nothing. Ask again after `retry_in`.
    unreachable      No answer came.
    tls              The certificate or the handshake failed, or the trusted certificates are bad.
    http-STATUS      The answer was not hushcount's. A redirect is never followed.
    no-token         The app's token function failed or hung.
    no-enrolment     There is no `token`, and the shuffler gives none. The reports are kept.
    enrolment-limit  The shuffler has given too many tokens. The reports are kept.
    bad-enrolment    The shuffler's answer to an enrolment was malformed. The reports are kept.
    oprf-proof       The shuffler's evaluation did not match its key. The item is kept.
    deadline         The time ran out. The rest is still in the outbox.
    busy             Another flush is running, or the state file is locked.
    storage          The disk refused.
    opted-out        The client is off for any reason, or its user is undecided.
    state-lost       The state file lost its record in this window.
    clock            The `clock` function raised, or gave no finite time.
    closed           `close` was called.
    missing-LIBRARY  That library is not installed, or was left out of a packaged app.
    internal         Something else was raised, such as SystemExit by the app's transport.
    """

    sent: int = 0
    dropped: int = 0
    waiting: int = 0
    problem: str | None = None
    retry_in: float = 0


class Spending(Frozen):
    """Reports made, and their local ε. Discovery's are apart, and each costs twice its task's ε."""

    reports: int = 0
    epsilon: float = 0
    discovery_reports: int = 0
    discovery_epsilon: float = 0


class Spent(Frozen):
    """What a survey has cost this device, in the last `period_seconds` and in all.

    The period is the budget's, or else 365 days. After damage to the state file, all the ε that it
    had held counts under `total.epsilon`, and the other figures start again.
    """

    period: Spending
    total: Spending
    period_seconds: int
