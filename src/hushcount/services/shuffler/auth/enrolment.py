"""The limits on new installs: for each network address, and for each window in all."""

import json
import math
from collections import Counter
from collections.abc import Sequence

from hushcount.services.config import ShufflerConfig
from hushcount.services.core.problems import Refusal
from hushcount.services.core.service import Service, log
from hushcount.services.shuffler.auth.addresses import Address, AddressCounts, Sender, holder
from hushcount.services.shuffler.auth.pseudonyms import Pseudonyms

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
_FEWEST_CELLS = 2**16
_REPLICAS_APART = 600
"""The seconds by which two clocks can differ, while the database takes both."""


def limits(config: ShufflerConfig) -> dict[str, int]:
    """Those in effect. One address never has more than half of a window's."""
    total = config.enrolments_per_window
    per_address = min(config.enrolments_per_address, math.ceil(total / 2))
    return {"per_address": per_address, "per_window": total}


class Enrolment:
    """Windows are the first task's. The total is on disk, and the addresses only in memory.

    Replicas also count together, in cells so coarse that each stands for many addresses.
    """

    def __init__(self, service: Service[ShufflerConfig], pseudonyms: Pseudonyms) -> None:
        self._service, self._pseudonyms = service, pseudonyms
        self._addresses: AddressCounts | None = None
        self._counted_until = 0

    @property
    def total(self) -> int:
        """The installs of the present window."""
        return self._open_window()[1]

    def address_of(self, sender: Sender) -> Address | None:
        """A relay is one address here, since it is for installs that never enrol."""
        if sender.ignored and not (sender.proxied or sender.is_relay):
            self._note("enrolment_forwarding_ignored")
        elif sender.proxied and not (sender.named or sender.ignored):
            self._note("enrolment_forwarding_missing")
        return sender.address

    def admit(self, addresses: Sequence[Address | None]) -> list[Refusal | None]:
        """Charge new installs in one durable write. One that is refused costs nothing."""
        service, allowed = self._service, limits(self._service.config)
        store, group = service.store, Counter[bytes]()
        outcomes: list[Refusal | None] = []
        with service.admitting():
            until, total = self._open_window()
            counts, wait = self._counts(until), max(1, math.ceil(until - service.clock()))
            cells = [self._cell(address, until, allowed) for address in addresses]
            found = store.find("cells", "used", cells) if store.shared else {}
            for address, cell in zip(addresses, cells, strict=True):
                before = max(counts.count(holder(address)), found.get(cell, (0,))[0])
                crowded = before + group[cell] >= allowed["per_address"]
                if crowded or total >= allowed["per_window"]:
                    self._note(f"enrolment_refused_{'address' if crowded else 'window'}")
                    outcomes.append(Refusal("enrolment-limit", retry_after=wait))
                else:
                    group[cell] += 1
                    total += 1
                    outcomes.append(None)
            if (state := json.dumps([until, total])) != service.recall(_FACT):
                service.remember(_FACT, state)
            if store.shared:
                rows = [(cell, until, found.get(cell, (0,))[0] + n) for cell, n in group.items()]
                store.put("cells", rows)
        for address, refusal in zip(addresses, outcomes, strict=True):
            if not refusal:
                counts.add(holder(address))
                service.events["enrolled"] += 1
        return outcomes

    def _open_window(self) -> tuple[int, int]:
        """When the present window ends, and its installs so far."""
        task, now = self._service.catalog.first, self._service.clock()
        until, total = json.loads(self._service.recall(_FACT) or "[0, 0]")
        end = task.calendar.start_of(task.calendar.window_at(now) + 1)
        if now >= until:
            return end, 0
        # A clock that was far ahead must not close enrolment until then.
        slack = task.window_seconds + _REPLICAS_APART * self._service.store.shared
        return end if until > end + slack else until, total

    def _counts(self, until: int) -> AddressCounts:
        if not self._addresses or until > self._counted_until:
            self._addresses = AddressCounts()
        self._counted_until = until
        return self._addresses

    def _cell(self, address: Address | None, until: int, allowed: dict[str, int]) -> bytes:
        """What an address counts under. With so many cells, chance fills an eighth of one."""
        if not self._service.store.shared:
            return holder(address)
        cells = max(_FEWEST_CELLS, 8 * allowed["per_window"] // allowed["per_address"])
        hash = self._pseudonyms.of(f"cell\0{until}", holder(address).hex())
        return self._pseudonyms.of(f"cell number\0{until}", str(int.from_bytes(hash) % cells))

    def _note(self, event: str) -> None:
        if self._service.count(event) == 1:
            log.warning("shuffler: %s", _WARNINGS[event])
