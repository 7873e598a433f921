"""What the windows so far can have cost one client, and the cap on that."""

import json
from collections.abc import Iterable
from fractions import Fraction

from hushcount.device.exact import float_above
from hushcount.privacy.composition import window_epsilon
from hushcount.services.config import ShufflerConfig
from hushcount.services.problems import Refusal
from hushcount.services.routing import ROUTES, kinds_opened_by
from hushcount.services.service import Service

_KINDS = {"spent": list(ROUTES), "local": kinds_opened_by("analyzer")}
"""The facts that hold the two totals, and the tasks that each is for."""


class Budget:
    """A window is paid for in full, with no credit for shuffling, by its first report."""

    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service = service
        self._tasks = frozenset(task.id for task in service.catalog.configured)

    @property
    def spent(self) -> float:
        return float(self._service.recall("spent") or 0)

    @property
    def capped(self) -> bool:
        """Whether another window would pass the cap."""
        return self._passes_cap(frozenset())

    def refuses(self, window: int) -> bool:
        """Whether collection has stopped: the window is not paid for, and cannot be."""
        if self._service.config.epsilon_cap is None:
            return False
        paid = self._paid(window)
        return not paid >= self._tasks and self._passes_cap(paid)

    def open(self, window: int) -> None:
        """Pay for a window, or for the tasks that a restart has added to it, in a transaction."""
        service, paid = self._service, self._paid(window)
        if paid >= self._tasks:
            return
        if self._passes_cap(paid):
            raise Refusal("cap-reached")
        for total in _KINDS:
            service.remember(total, self._after_paying(total, paid))
        if not paid:
            service.remember("windows", (service.recall("windows") or 0) + 1)
        service.remember("opened_tasks", json.dumps(sorted(paid | self._tasks)))
        service.remember("opened", window)
        service.remember("window", window)

    def _paid(self, window: int) -> frozenset[str]:
        recall = self._service.recall
        return frozenset(json.loads(recall("opened_tasks")) if recall("opened") == window else ())

    def _passes_cap(self, paid: frozenset[str]) -> bool:
        cap = self._service.config.epsilon_cap
        # The slack forgives the rounding of sums that are equal on paper.
        return cap is not None and self._after_paying("spent", paid) > cap * (1 + 1e-12)

    def _after_paying(self, total: str, paid: frozenset[str]) -> float:
        def cost(ids: Iterable[str]) -> Fraction:
            tasks = (self._service.catalog.known[id] for id in ids)
            return Fraction(window_epsilon([task for task in tasks if task.kind in _KINDS[total]]))

        before = Fraction(self._service.recall(total) or 0)
        return float_above(before + cost(paid | self._tasks) - cost(paid))
