"""The privacy spent by a client that took part in every window."""

import dataclasses
import math
import threading
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from hushcount.device.exact import float_above
from hushcount.device.guarantee import Guarantee, total
from hushcount.device.protocol.survey import Budget, SurveyTask, period_of
from hushcount.device.protocol.task import Task
from hushcount.privacy import accounting, caveats
from hushcount.privacy.accountant import Steps, account
from hushcount.privacy.allowance import Allowance
from hushcount.privacy.composition import window_cost
from hushcount.privacy.outlook import Outlook, outlook
from hushcount.privacy.usage import Usage, combined
from hushcount.services.analyzer import costs
from hushcount.services.analyzer.costs import Charged
from hushcount.services.analyzer.history import versions
from hushcount.services.catalog import schedule
from hushcount.services.config import AnalyzerConfig
from hushcount.services.service import Service

_RECENT_BATCHES = 100
_outlook = lru_cache(maxsize=64)(outlook)


class Entry(NamedTuple):
    """One batch. `local` and `central` are the ε of each of its windows, and `delta` is for all."""

    id: str
    name: str
    first_window: int
    last_window: int
    reports: int | None
    local: float | None
    central: float
    delta: float


class Ledger:
    """Totals are worked out afresh from each batch's task and size, so no stored figure ages."""

    def __init__(self, service: Service[AnalyzerConfig]) -> None:
        self._service = service
        self._lock = threading.Lock()
        self._totals: tuple[object, dict[str, Any]] = None, {}
        self._periods: dict[str, tuple[object, dict[str, Any]]] = {}
        self._usages: dict[str, Usage] = {}

    def entry(
        self, task: Task, id: str, windows: tuple[int, int], valid: int | None, senders: int | None
    ) -> Entry:
        first, last = windows
        window, delta = window_cost(task), self._service.config.delta
        if (usage := self._usage(task)).local(1) is None:
            # The shuffler lets a client into a discovery batch in only one of its windows.
            return Entry(id, task.name, last, last, None, None, window.epsilon, window.delta)
        records = self._service.db.value("SELECT records FROM inbox WHERE id = ?", id)
        batch = costs.charged(task, usage, first, last, valid, records, senders)
        spent = account(batch.steps(batch.hidden_among), delta).guarantee.epsilon
        if usage.survey and batch.own == 1:  # One turn, however long the batch waited.
            first = last
        central = min(float_above(Fraction(spent) / (last - first + 1)), window.epsilon)
        return Entry(id, task.name, first, last, valid, window.epsilon, central, delta)

    def summary(self) -> dict[str, Any]:
        """The local ε is also spent on reports that never reach the analyzer. So it is at least
        what the shuffler says, in the windows that it has opened."""
        service = self._service
        with self._lock:
            if (state := self._state()) != self._totals[0]:
                self._totals = state, self._add_up()
            totals = self._totals[1]
        return totals | {
            "windows": max(totals["windows"], service.recall("windows") or 0),
            "local": vars(Guarantee(max(totals["local"], service.recall("local") or 0), 0)),
        }

    def period(self, name: str) -> dict[str, Any]:
        """What a survey and its discovery have cost in the stretch that ends now.

        The stretch is as long as the newest version's budget says, or else a year. It has
        `period_seconds`, `start` and `end` (Unix seconds), `spent` (the central epsilon and delta),
        `local_epsilon`, and with a budget `used` (the part of it, which adds up) and `kept`.
        """
        tasks, now = versions(self._service, name), self._service.clock()
        newest = tasks[-1]
        assert isinstance(newest, SurveyTask)
        seconds = period_of(newest)
        firsts = {x.name: x._window_at(now - seconds) for each in tasks for x in each._family}
        with self._lock:
            if (state := (self._state(), firsts)) != self._periods.get(name, (None,))[0]:
                self._periods[name] = state, self._spent_since(firsts, newest.budget)
            spent = self._periods[name][1]
        return {"period_seconds": seconds, "start": now - seconds, "end": now, **spent}

    def _spent_since(self, firsts: dict[str, int], budget: Budget | None) -> dict[str, Any]:
        stored = self._batches()
        parts = [
            batches
            for name, first in firsts.items()
            if (batches := [x for x in stored.get(name, ()) if x.last >= first])
        ]
        steps = combined([*map(costs.central_steps, parts)])
        delta = float(budget.delta) if budget else self._service.config.delta
        spent = account(steps, delta, adaptive=any(map(costs.were_chosen, parts))).guarantee
        used = kept = None
        if budget:
            goal = float(budget.central_epsilon)
            used = _part_used(steps, Allowance.of_budget(budget))
            if used <= 1 and spent.epsilon > goal:
                # The allowance holds for any sequence of versions, and can be the tighter bound.
                spent = Guarantee(goal, delta)
            kept = spent.epsilon <= goal and spent.delta <= delta
        return {
            "spent": {"epsilon": spent.epsilon, "delta": spent.delta},
            "local_epsilon": total(filter(None, map(costs.local_cost, parts))).epsilon,
            "used": used if used is not None and math.isfinite(used) else None,
            "kept": kept,
        }

    def _state(self) -> object:
        """All that the totals depend on."""
        service = self._service
        tasks = [task.id for task in service.catalog.configured]
        return service.db.value("SELECT count(*) FROM ledger"), tasks, service.config.delta

    def _usage(self, task: Task) -> Usage:
        if task.id not in self._usages:
            self._usages[task.id] = Usage.of(task)
        return self._usages[task.id]

    def _batches(self) -> dict[str, list[Charged]]:
        by_name: dict[str, list[Charged]] = defaultdict(list)
        for task_id, *shape in self._service.db.rows(
            "SELECT task, inbox.first_window, ledger.last_window, reports, records, senders "
            "FROM ledger JOIN inbox USING (id) ORDER BY ledger.last_window"
        ):
            task = self._service.catalog.known[task_id]
            by_name[task.name].append(costs.charged(task, self._usage(task), *shape))
        return by_name

    def _add_up(self) -> dict[str, Any]:
        service, delta, by_name = self._service, self._service.config.delta, self._batches()
        tasks: list[dict[str, Any]] = []
        steps, changed = [], False
        for name, batches in by_name.items():
            retuned = costs.were_chosen(batches)
            changed |= retuned
            steps.append(costs.central_steps(batches))
            central = account(steps[-1], delta, adaptive=retuned).guarantee
            local, kind = costs.local_cost(batches), batches[0].task.kind
            tasks.append(
                {
                    "name": name,
                    "kind": kind,
                    "local": local and vars(local),
                    "central": vars(central),
                }
            )
        whole = account(combined(steps), delta, adaptive=changed)
        named, own = service.catalog.by_name(), schedule(service.catalog.first)
        entries = [Entry(*row) for row in service.db.rows("SELECT * FROM ledger")]
        entries.sort(key=lambda entry: named[entry.name]._window_start(entry.last_window + 1))
        alike = [x for its in by_name.values() for x in its if schedule(x.task) == own]
        return {
            "relation": Guarantee.relation,
            "windows": sum(n for n, _ in costs.stretches(alike)),
            "local": total(Guarantee(**task["local"]) for task in tasks if task["local"]).epsilon,
            "central": vars(whole.guarantee),
            "method": whole.method,
            "notes": list(whole.notes),
            "protects": {
                "local": accounting.LOCAL_PROTECTS,
                "central": accounting.CENTRAL_PROTECTS,
                "discovery": caveats.warning(caveats.discoveries(service.catalog.known.values())),
            },
            "spending": dataclasses.asdict(
                self._ahead([its[-1] for its in by_name.values()], changed)
            ),
            "tasks": tasks,
            "batches": [entry._asdict() for entry in entries[-_RECENT_BATCHES:]],
        }

    def _ahead(self, latest: list[Charged], adaptive: bool) -> Outlook:
        """The minimum is the configured tasks'. What to expect follows from the latest batches."""
        catalog, delta = self._service.catalog, self._service.config.delta
        size = min((batch.hidden_among for batch in latest if batch.usage.local(1)), default=None)

        def usages(tasks: list[Task]) -> tuple[Usage, ...]:
            # Tasks of one name share a limit, so those that are alike count once. A survey's
            # versions share one turn, so the dearest stands for them all.
            found: dict[object, list[Usage]] = defaultdict(list)
            for task in tasks:
                usage = self._usage(task)
                found[task.name, None if getattr(task, "metrics", ()) else usage].append(usage)
            return tuple(_dearest_version(each, delta) for each in found.values())

        current = usages([catalog.current(task, math.inf) for task in catalog.configured])
        expected = _outlook(current, size, delta, adaptive).expected
        return dataclasses.replace(
            _outlook(usages(catalog.configured), None, delta), expected=expected
        )


def _dearest_version(usages: list[Usage], delta: float) -> Usage:
    if len(set(usages)) == 1:
        return usages[0]
    return max(usages, key=lambda usage: _year_at_minimum(usage, delta))


@lru_cache(maxsize=1024)
def _year_at_minimum(usage: Usage, delta: float) -> float:
    return usage.central_epsilon(usage.min_batch, usage.year, delta)


def _part_used(steps: Steps, allowance: Allowance) -> float:
    """Discovery's coins are the losses with a δ of their own, and they may have half of it."""
    coins = {loss: times for loss, times in steps.items() if loss.delta}
    if sum(loss.delta * times for loss, times in coins.items()) > allowance.delta / 2:
        return math.inf
    turns = steps.total() - sum(coins.values())
    return sum(
        allowance.used_by(loss, times)
        if loss in coins
        else allowance.used_by_batches(loss, turns) * times / turns
        for loss, times in steps.items()
    )
