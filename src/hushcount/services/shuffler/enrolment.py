"""The limits on new installs: for each network address, and for each window in all."""

import json
import math
from collections import Counter
from collections.abc import Sequence

from hushcount.services.config import ShufflerConfig
from hushcount.services.problems import Refusal
from hushcount.services.service import Service, log
from hushcount.services.shuffler.addresses import (
    Address,
    AddressCounts,
    Network,
    holder,
    is_among,
    parse_address,
    sender,
)

_WARNINGS = {
    "enrolment_refused_address": "an address has had all its enrolments for a window; if it is "
    "a large office, raise enrolments_per_address",
    "enrolment_refused_window": "a window's enrolments are used up; if the installs are real, "
    "raise enrolments_per_window",
    "enrolment_forwarding_ignored": "ignoring X-Forwarded-For; if it is from your proxy, list "
    "that in trusted_proxies, or all its clients share one limit",
    "enrolment_forwarding_missing": "a trusted proxy named no client; have it set "
    "X-Forwarded-For on /v1/enrol, or all its clients share one limit",
}
EVENTS = "enrolled", "enrolment_renewed", *_WARNINGS
_FACT = "enrolled"


def limits(config: ShufflerConfig) -> dict[str, int]:
    """Those in effect. One address never has more than half of a window's."""
    total = config.enrolments_per_window
    per_address = min(config.enrolments_per_address, math.ceil(total / 2))
    return {"per_address": per_address, "per_window": total}


class Enrolment:
    """Windows are the first task's. The total is on disk, and the addresses only in memory."""

    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service = service
        self.proxies: Sequence[Network] = ()
        self._until, self._total = json.loads(service.recall(_FACT) or "[0, 0]")
        self._addresses: AddressCounts | None = None

    @property
    def total(self) -> int:
        """The installs of the present window."""
        return int(self._total) if self._service.clock() < self._until else 0

    def address_of(self, peer: str, forwarded: Sequence[str]) -> Address | None:
        nearest = parse_address(peer)
        address = sender(nearest, forwarded, self.proxies)
        if forwarded and not is_among(nearest, self.proxies):
            self._note("enrolment_forwarding_ignored")
        elif not forwarded and is_among(nearest, self.proxies):
            self._note("enrolment_forwarding_missing")
        return address

    def admit(self, addresses: Sequence[Address | None]) -> list[Refusal | None]:
        """Charge new installs in one durable write. One that is refused costs nothing."""
        service, allowed = self._service, limits(self._service.config)
        counts, wait = self._open_window()
        group: Counter[bytes] = Counter()
        outcomes: list[Refusal | None] = []
        total = self._total
        for address in addresses:
            crowded = counts.count(address) + group[holder(address)] >= allowed["per_address"]
            if crowded or total >= allowed["per_window"]:
                self._note(f"enrolment_refused_{'address' if crowded else 'window'}")
                outcomes.append(Refusal("enrolment-limit", retry_after=wait))
            else:
                group[holder(address)] += 1
                total += 1
                outcomes.append(None)
        if group:
            service.remember(_FACT, json.dumps([self._until, total]))
        self._total = total
        for address, refusal in zip(addresses, outcomes, strict=True):
            if not refusal:
                counts.add(address)
                service.events["enrolled"] += 1
        return outcomes

    def _open_window(self) -> tuple[AddressCounts, int]:
        """The present window's counts, and the seconds until it ends."""
        task, now = self._service.catalog.first, self._service.clock()
        end = task._window_start(task._window_at(now) + 1)
        if now >= self._until:
            self._until, self._total, self._addresses = end, 0, None
        elif self._until > end + task.window_seconds:
            self._until = end  # A clock that was far ahead must not close enrolment until then.
        self._addresses = self._addresses or AddressCounts()
        return self._addresses, max(1, math.ceil(self._until - now))

    def _note(self, event: str) -> None:
        self._service.events[event] += 1
        if self._service.events[event] == 1:
            log.warning("shuffler: %s", _WARNINGS[event])
