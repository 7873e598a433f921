"""The limits on requests with no token: for each network address, and for each window in all.

They go by a task's name, so versions share them. The totals are in the store. Addresses are counted
only in each replica's memory: a row for one, however coarse, would be written along with its
sender's report, and a database's files show which rows were written together.
"""

import json
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service, log
from hushcount.services.shuffler.auth.addresses import AddressCounts, Sender, holder
from hushcount.services.shuffler.intake.windows import Windows

TURNED_AWAY = "turned away"
_WARNINGS = {
    "anonymous_refused_address": "an address has sent all that it may in a window without a token; "
    "list it in relays if it is one, or raise anonymous_per_address for a large office",
    "anonymous_refused_window": "a window's anonymous requests are used up; if the installs are "
    "real, raise anonymous_per_window",
    "anonymous_forwarding_ignored": "ignoring X-Forwarded-For; if it is from your proxy, list "
    "that in trusted_proxies, or all its anonymous clients share one limit",
    "relay_forwarded_address": "a relay sends X-Forwarded-For, which is ignored but may name its "
    "clients; `hushcount check --relay` tests it",
}
_SITE_PREFIX = 48
"""One subscriber can hold every IPv6 address of such a prefix."""
_LONGEST_WAIT = 3600
"""So that clients come back soon after a limit is raised."""


class Kind(NamedTuple):
    """What is asked for, and how many of those one report may take."""

    name: str
    per_report: int


REPORTS, EVALUATIONS = Kind("reports", 1), Kind("evaluations", 3)


class Allowed(NamedTuple):
    """A name's reports in one window."""

    per_window: int
    per_address: int
    per_loopback: int
    """`send` plays a whole population from there."""


def allowed(config: ShufflerConfig, clients: int, replicas: int = 1) -> Allowed:
    """At each replica. One address never gets more than half of the total from them all."""
    total = config.anonymous_per_window or max(20 * clients, 100_000)
    most = max(1, total // (2 * replicas))
    if stated := config.anonymous_per_address:
        return Allowed(total, min(stated, most), min(stated, most))
    # A small app's users may all sit in one office, and many of a large one's behind a carrier.
    usual = max(1000, min(2 * clients, 10_000), clients // 100)
    return Allowed(total, min(usual, most), most)


class Flood(NamedTuple):
    """How many requests each limit refused, in the window that ends at `until`."""

    until: int
    address: int = 0
    window: int = 0


def floods(stored: str | None) -> dict[str, Flood]:
    """Each name's latest, until the window after it has ended too."""
    return {name: Flood(*values) for name, values in json.loads(stored or "{}").items()}


class AnonymousLimits:
    def __init__(self, service: Service[ShufflerConfig], windows: Windows) -> None:
        self.service, self.windows = service, windows
        self.replicas: Callable[[], int] = lambda: 1
        self._lock = threading.Lock()
        self._addresses: dict[tuple[Kind, str, int], AddressCounts] = {}
        self._refused = Counter[tuple[str, int, str]]()
        """By name, the window's end and the limit, until the store has them."""
        self._watched: int | None = None
        service.events.update(dict.fromkeys(_WARNINGS, 0))

    @contextmanager
    def counting(self, kind: Kind) -> Iterator["Tally"]:
        """Around a transaction, so that one which fails costs no address anything."""
        yield (tally := Tally(self, kind))
        for account in tally.accounts.values():
            for address, count in account.charged.items():
                account.addresses.add(address, count)

    def addresses(self, kind: Kind, name: str, until: int) -> AddressCounts:
        with self._lock:
            if (key := (kind, name, until)) not in self._addresses:
                self._addresses[key] = AddressCounts()
            return self._addresses[key]

    def used(self, kind: Kind, name: str, window: int) -> int:
        counted, used = json.loads(self.service.recall(_fact(kind, name)) or "[null, 0]")
        return int(used) if counted == window else 0

    def refuse(self, task: Task, window: int, limit: str) -> Refusal:
        self._note(f"anonymous_refused_{limit}")
        with self._lock:
            self._refused[task.name, task.calendar.start_of(window + 1), limit] += 1
        wait = min(self.windows.seconds_until(task, window + 1), _LONGEST_WAIT)
        return Refusal("anonymous-limit", retry_after=wait)

    def notice(self, sender: Sender) -> None:
        """Say once what the operator has to mend."""
        if sender.ignored and sender.is_relay:
            self._note("relay_forwarded_address")
        elif sender.ignored and not sender.proxied:
            self._note("anonymous_forwarding_ignored")

    def watch_floods(self) -> None:
        """Forget the addresses of ended windows, and store the refusals' counts for `status`."""
        service = self.service
        start = service.catalog.latest_start(service.clock())
        with self._lock:
            self._addresses = {key: x for key, x in self._addresses.items() if key[2] > start}
            refused = self._refused.copy()
        if refused or (start != self._watched and service.recall(TURNED_AWAY)):
            with service.store.transaction():
                self._store_floods(refused)
            with self._lock:
                self._refused -= refused
        self._watched = start

    def gauges(self) -> dict[str, float]:
        """The fullest of the open windows' totals, as a share of its limit."""
        catalog, shares = self.service.catalog, [0.0]
        for id, clients in catalog.anonymous.items():
            task, limit = catalog.known[id], allowed(self.service.config, clients).per_window
            window = self.windows.open(task)
            for kind in REPORTS, EVALUATIONS:
                shares.append(self.used(kind, task.name, window) / (kind.per_report * limit))
        return {"anonymous_limit_used": max(shares)}

    def _store_floods(self, refused: Counter[tuple[str, int, str]]) -> None:
        service = self.service
        known = floods(service.recall(TURNED_AWAY))
        for (name, until, limit), count in sorted(refused.items()):
            flood = known.get(name)
            if not flood or flood.until < until:
                flood = Flood(until)
            if flood.until == until:
                known[name] = flood._replace(**{limit: getattr(flood, limit) + count})
        for name, flood in list(known.items()):
            task = service.catalog.by_name()[name]
            # It lies ahead only if the clock did.
            if not 0 <= self.windows.open(task) - task.calendar.window_at(flood.until - 1) <= 1:
                del known[name]
        if known:
            service.remember(TURNED_AWAY, json.dumps(known))
        else:
            service.store.forget(TURNED_AWAY)

    def _note(self, event: str) -> None:
        if self.service.count(event) == 1:
            log.warning("shuffler: %s", _WARNINGS[event])


@dataclass
class _Account:
    """One name's, in its open window."""

    window: int
    allowed: Allowed
    before: int
    addresses: AddressCounts
    wait: int
    """The seconds for which it takes nothing, or 0."""
    taken: int = 0
    charged: Counter[bytes] = field(default_factory=Counter)


class Tally:
    """What one transaction takes with no token."""

    def __init__(self, limits: AnonymousLimits, kind: Kind) -> None:
        self._limits, self._service, self._kind = limits, limits.service, kind
        self.accounts: dict[str, _Account] = {}

    def charge(self, task: Task, window: int, sender: Sender) -> Refusal | None:
        """One that is refused costs nothing."""
        if not (clients := self._service.catalog.anonymous.get(task.id)):
            return Refusal("unknown-task")  # A reload has just taken its version out.
        if not (account := self.accounts.get(task.name)):
            account = self.accounts[task.name] = self._account(task, window, clients)
        if account.wait:
            return Refusal("over-limit", retry_after=account.wait)
        limits, times = account.allowed, self._kind.per_report
        address = holder(sender.address, _SITE_PREFIX)
        if not sender.is_relay:
            local = sender.address is not None and sender.address.is_loopback
            used = account.addresses.count(address) + account.charged[address]
            if used >= times * (limits.per_loopback if local else limits.per_address):
                return self._limits.refuse(task, window, "address")
        if account.before + account.taken >= times * limits.per_window:
            return self._limits.refuse(task, window, "window")
        account.taken += 1
        if not sender.is_relay:
            account.charged[address] += 1
        return None

    def save(self) -> None:
        for name, account in self.accounts.items():
            if account.taken:
                state = account.window, account.before + account.taken
                self._service.remember(_fact(self._kind, name), json.dumps(state))

    def _account(self, task: Task, window: int, clients: int) -> _Account:
        limits, kind = self._limits, self._kind
        return _Account(
            window,
            allowed(self._service.config, clients, limits.replicas()),
            limits.used(kind, task.name, window),
            limits.addresses(kind, task.name, task.calendar.start_of(window + 1)),
            self._wait(task, window),
        )

    def _wait(self, task: Task, window: int) -> int:
        """A device keeps its turns apart by the time that it was told its window had left.

        That is untrue of a window that a wrong clock opened early, and of one into which
        `recover-clock` has moved reports. So those take nothing that has no token.
        """
        service, windows = self._service, self._limits.windows
        first = window if task.calendar.window_at(service.clock()) < window else None
        if moved := windows.rewound(task.name).first:
            reach = max(x.every for x in service.catalog.known.values() if x.name == task.name)
            first = moved + reach if window < moved + reach else first
        return 0 if first is None else min(windows.seconds_until(task, first), _LONGEST_WAIT)


def _fact(kind: Kind, name: str) -> str:
    return f"anonymous {kind.name} {name}"
