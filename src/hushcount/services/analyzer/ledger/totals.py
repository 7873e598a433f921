"""The privacy spent by a client that took part in every window."""

import dataclasses
import math
import threading
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from hushcount.device.exact import float_above
from hushcount.device.protocol.survey import Budget, SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, Task
from hushcount.files.sealed import Batch, Release
from hushcount.privacy import accounting, caveats
from hushcount.privacy.accountant import Steps, Total, account
from hushcount.privacy.accounting import Outlook, outlook
from hushcount.privacy.allowance import Allowance
from hushcount.privacy.guarantee import Guarantee, total, window_cost
from hushcount.privacy.shuffle import shuffled
from hushcount.privacy.usage import Usage, combined
from hushcount.services.analyzer.core.history import versions
from hushcount.services.analyzer.core.ranges import merged
from hushcount.services.analyzer.core.steady_time import steady_time
from hushcount.services.analyzer.ledger import costs, statements
from hushcount.services.analyzer.ledger.costs import Charged, Record
from hushcount.services.analyzer.ledger.rounding import Pile
from hushcount.services.analyzer.ledger.workings import Workings
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.services.http import schemas
from hushcount.services.http.schemas import (
    FLAG,
    GUARANTEE,
    INTEGER,
    NUMBER,
    OBJECT,
    TEXT,
    explained,
    many,
    optional,
)

_RECENT_BATCHES = 100
_NO_COVER = (
    "Batches that were cut without cover ({:,} here) are charged by their valid reports, so for "
    "those both central figures take the other clients to be honest."
)
_LOST = (
    "The shuffler has handed on batches that the analyzer does not have, for {:,} windows. They "
    "are charged as minimum batches."
)
_ANONYMOUS = (
    "Anyone can send reports to an anonymous survey, so do not rely on the figure for honest "
    "clients. The others hold for each install, whose own client keeps to the schedule. "
    "A device's clock that is moved forward can send a second report into a window, which the "
    "ledger does not charge."
)
_outlook = lru_cache(maxsize=64)(outlook)
_epsilon = attrgetter("epsilon")
SUMMARY = explained(
    schemas.record(
        **dict.fromkeys(("local", "central", "central_if_honest"), GUARANTEE),
        **dict.fromkeys(("relation", "method"), TEXT),
        **dict.fromkeys(("protects", "spending"), OBJECT),
        **dict.fromkeys(("tasks", "batches"), many(OBJECT)),
        windows=INTEGER,
        notes=many(TEXT),
        epsilon_cap=optional(NUMBER),
        cap_reached=FLAG,
        open_enrolment=optional(OBJECT),
    ),
    local="The total against the servers. It covers every window that the shuffler opened, "
    "even if no batch came of it.",
    central="The total against a reader of the results, whatever other clients do. A stored "
    "batch without cover is charged by its valid reports, and the notes then say so.",
    central_if_honest="The same if a batch's other valid reports come from real clients. It "
    "is never the larger.",
    method="How the total was composed. It is adaptive, which is about 1.3 times as large, "
    "once a task's mechanism has changed. A task of a new name counts as fixed in "
    "advance.",
    protects="Whom each figure holds against.",
    spending="What a window and a year cost, at the minimum batch and at the expected one.",
    tasks="The totals for each task's name.",
    batches="The latest 100 batches, with what each cost.",
    epsilon_cap="The shuffler's limit on the total, with no credit for shuffling.",
    cap_reached="Whether that limit has stopped collection.",
    open_enrolment="The limits on new installs, if anyone can enrol or once could.",
)


class Entry(NamedTuple):
    """One batch. `local` and `central` are the ε of each of its windows, and `delta` is for all.

    `reports` leaves out the cover, and `central` is the figure whatever the other clients do.
    """

    id: str
    name: str
    first_window: int
    last_window: int
    reports: int | None
    local: float | None
    central: float
    delta: float


class Ledger:
    """Totals are worked out from each batch's task and size, and none is stored. So a restore, an
    upgrade or another δ leaves none out of date, and an answer covers every batch counted so far.
    """

    def __init__(self, service: Service[AnalyzerConfig]) -> None:
        self._service = service
        self._lock = threading.Lock()
        self._workings = Workings(service.db)
        self._totals: tuple[object, dict[str, Any]] = None, {}
        self._periods: dict[str, tuple[object, dict[str, Any]]] = {}
        self._usages: dict[str, Usage] = {}
        self._batches: dict[str, list[Charged]] = {}
        self._rows = self._last_row = 0
        self._recorded: tuple[object, dict[str, Record]] = None, {}

    def entry(self, task: Task, upload: Batch | Release, valid: int | None) -> Entry:
        assert upload.windows
        id, (first, last) = upload.id, upload.windows
        window, delta = window_cost(task), self._service.config.delta
        if (usage := self._usage(task)).local(1) is None:
            # The shuffler lets a client into a discovery batch in only one of its windows.
            return Entry(id, task.name, last, last, None, None, window.epsilon, window.delta)
        [shape] = self._service.db.rows(
            "SELECT records, senders, cover FROM inbox WHERE id = ?", id
        )
        batch = costs.charged(task, usage, first, last, valid, *shape)
        spent = _batch_epsilon(batch.pile(honest=False), delta)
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
                self._totals = state, self._add_up(self._records(state))
            totals = self._totals[1]
        return totals | {
            "windows": max(totals["windows"], service.recall("windows") or 0),
            "local": vars(Guarantee(max(totals["local"], service.recall("local") or 0), 0)),
            "epsilon_cap": service.recall("epsilon_cap"),
            "cap_reached": bool(service.recall("cap_reached")),
            "open_enrolment": statements.enrolment(service),
        }

    def period(self, name: str) -> dict[str, Any]:
        """What a survey and its discovery have cost in the stretch that ends now.

        The stretch is as long as the newest version's budget says, or else a year. It has
        `period_seconds`, `start` and `end` (Unix seconds), `spent` (the central epsilon and delta,
        whatever other clients do), `spent_if_honest`, `local_epsilon`, and with a budget `used`
        (the part of it, which adds up) and `kept`.
        """
        tasks, now = versions(self._service, name), self._service.clock()
        newest = tasks[-1]
        assert isinstance(newest, SurveyTask)
        seconds = newest.period_seconds
        start = steady_time(self._service) - seconds
        firsts = {x.name: x.calendar.window_at(start) for each in tasks for x in each.family}
        with self._lock:
            if (key := (state := self._state(), firsts)) != self._periods.get(name, (None,))[0]:
                records = self._records(state)
                parts = [records[x].since(first) for x, first in firsts.items() if x in records]
                self._periods[name] = key, self._spent(parts, newest.budget)
            spent = self._periods[name][1]
        return {"period_seconds": seconds, "start": start, "end": now, **spent}

    def _spent(self, parts: list[Record], budget: Budget | None) -> dict[str, Any]:
        delta = float(budget.delta) if budget else self._service.config.delta
        whatever, honest = _central(parts, delta)
        spent, steps = whatever.guarantee, combined([x.steps for x in parts])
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
            "spent_if_honest": vars(min(spent, honest, key=_epsilon)),
            "local_epsilon": total(filter(None, (part.local for part in parts))).epsilon,
            "used": used if used is not None and math.isfinite(used) else None,
            "kept": kept,
        }

    def _state(self) -> object:
        """All that the totals depend on."""
        service = self._service
        tasks = [task.id for task in service.catalog.configured]
        counts = service.db.rows("SELECT (SELECT count(*) FROM ledger), count(*) FROM inbox")
        delivered, known = service.recall(statements.DELIVERED), len(service.catalog.known)
        return counts, delivered, tasks, known, service.config.delta

    def _usage(self, task: Task) -> Usage:
        if task.id not in self._usages:
            self._usages[task.id] = Usage.of(task)
        return self._usages[task.id]

    def _records(self, state: object) -> dict[str, Record]:
        """For each name that has cost anything. They are at least as new as `state`."""
        if state != self._recorded[0]:
            self._recorded = state, self._read_records()
        return self._recorded[1]

    def _read_new_batches(self) -> None:
        db = self._service.db
        if db.value("SELECT count(*) FROM ledger WHERE rowid <= ?", self._last_row) != self._rows:
            self._batches, self._rows, self._last_row = {}, 0, 0
        rows = db.rows(
            "SELECT ledger.rowid, task, inbox.first_window, ledger.last_window, reports, records, "
            "senders, cover FROM ledger JOIN inbox USING (id) WHERE ledger.rowid > ? ORDER BY 1",
            self._last_row,
        )
        known = self._service.catalog.known
        for row, task_id, *shape in rows:
            batch = costs.charged(task := known[task_id], self._usage(task), *shape)
            self._batches.setdefault(task.name, []).append(batch)
            self._rows, self._last_row = self._rows + 1, row

    def _read_records(self) -> dict[str, Record]:
        service = self._service
        delivered, received = statements.delivered(service), defaultdict(list)
        # A batch with no cover may be published under a later window than its own.
        # A window that was cut into several is here only if they all are.
        for task_id, first, last in service.db.rows(
            "SELECT task, inbox.first_window, coalesce(ledger.last_window, inbox.last_window) "
            "FROM inbox LEFT JOIN ledger USING (id) "
            "GROUP BY 1, 2, 3 HAVING count(*) >= coalesce(max(parts), 1)"
        ):
            for key in (name := service.catalog.known[task_id].name), f"{name}\n{task_id}":
                received[key].append((first, last))
        self._read_new_batches()
        batches = defaultdict(list, {name: [*each] for name, each in self._batches.items()})
        records = {}
        for name in dict.fromkeys([*batches, *service.catalog.by_name()]):
            lost = statements.missing(delivered, received, name)
            if batches[name] or lost:
                usages = dict.fromkeys(map(self._usage, versions(service, name)))
                records[name] = Record(batches[name], lost, tuple(usages), self._workings)
        return records

    def _add_up(self, records: dict[str, Record]) -> dict[str, Any]:
        service, delta = self._service, self._service.config.delta
        named, own = service.catalog.by_name(), service.catalog.first.calendar
        tasks: list[dict[str, Any]] = []
        for name, record in records.items():
            whatever, honest = _central([record], delta)
            local = record.local
            tasks.append(
                {
                    "name": name,
                    "kind": named[name].kind,
                    "local": local and vars(local),
                    "central": vars(whatever.guarantee),
                    "central_if_honest": vars(honest),
                }
            )
        whole, honest = _central([*records.values()], delta)
        batches = [batch for record in records.values() for batch in record.batches]
        alike = {
            (batch.first, batch.last)
            for name, record in records.items()
            if named[name].calendar == own
            for batch in record.batches
        }
        bare = sum(not x.covered and x.task.kind != "discovery" for x in batches)
        # A discovery batch may still be at the selector, and costs the same once it is here.
        counting = [record for record in records.values() if record.local]
        lost = sum(last - first + 1 for record in counting for first, last in record.lost)
        notes = [text.format(count) for text, count in ((_NO_COVER, bare), (_LOST, lost)) if count]
        notes += [_ANONYMOUS] * any(
            isinstance(x.task, SurveyTask) and x.task.anonymous for x in batches
        )
        return {
            "relation": Guarantee.relation,
            "windows": sum(last - first + 1 for first, last in merged(alike)),
            "local": total(Guarantee(**task["local"]) for task in tasks if task["local"]).epsilon,
            "central": vars(whole.guarantee),
            "central_if_honest": vars(honest),
            "method": whole.method,
            "notes": [*whole.notes, *notes],
            "protects": {
                "local": accounting.LOCAL_PROTECTS,
                "central": accounting.CENTRAL_PROTECTS,
                "central_if_honest": accounting.IF_HONEST_PROTECTS,
                "discovery": caveats.warning([*service.catalog.known.values()]),
            },
            "spending": dataclasses.asdict(self._ahead([*records.values()])),
            "tasks": tasks,
            "batches": [entry._asdict() for entry in self._recent(records)],
        }

    def _recent(self, records: dict[str, Record]) -> list[Entry]:
        """The batches whose windows ended last, oldest first."""
        service, named = self._service, self._service.catalog.by_name()
        query = "SELECT rowid, * FROM ledger WHERE name = ? ORDER BY 5 DESC, 1 DESC LIMIT ?"
        found = [
            (named[name].calendar.start_of((entry := Entry(*row)).last_window + 1), order, entry)
            for name in records
            for order, *row in service.db.rows(query, name, _RECENT_BATCHES)
        ]
        return [entry for *_, entry in sorted(found)[-_RECENT_BATCHES:]]

    def _ahead(self, records: list[Record]) -> Outlook:
        """The minimum is the configured tasks'. What to expect follows from the latest batches."""
        catalog, delta = self._service.catalog, self._service.config.delta
        latest = (_telling(record.batches) for record in records if record.batches and record.local)
        size = min((max(1, batch.valid // batch.own) for batch in latest), default=None)
        adaptive = any(record.chosen for record in records)

        def usages(tasks: list[Task]) -> tuple[Usage, ...]:
            # Tasks of one name share a limit, so those that are alike count once. A survey's
            # versions share one turn, so the dearest stands for them all.
            found: dict[object, list[Usage]] = defaultdict(list)
            for task in tasks:
                usage = self._usage(task)
                of_survey = isinstance(task, SurveyTask | DiscoveryTask) and task.metrics
                found[task.name, None if of_survey else usage].append(usage)
            return tuple(self._dearest_version(each, delta) for each in found.values())

        current = usages([catalog.current(task, math.inf) for task in catalog.configured])
        expected = _outlook(current, size, delta, adaptive).expected
        return dataclasses.replace(
            _outlook(usages(catalog.configured), None, delta), expected=expected
        )

    def _dearest_version(self, usages: list[Usage], delta: float) -> Usage:
        if len(usages := costs.undominated([*dict.fromkeys(usages)])) == 1:
            return usages[0]
        return max(usages, key=lambda usage: self._workings.year_at_minimum(usage, delta))


def _telling(batches: list[Charged]) -> Charged:
    """Of the newest window's largest task, the smallest batch, which is what that window costs."""
    top = max(batches, key=lambda batch: (batch.last, batch.valid))
    alike = (
        x for x in batches if (x.task.id, x.first, x.last) == (top.task.id, top.first, top.last)
    )
    return min(alike, key=lambda batch: batch.valid)


def _central(records: list[Record], delta: float) -> tuple[Total, Guarantee]:
    """The total whatever other clients do, and the one if they are honest."""
    adaptive = any(record.chosen for record in records)
    alone, among = (
        combined([x.steps for x in records]),
        combined([x.steps_if_honest for x in records]),
    )
    whatever = account(alone, delta, adaptive=adaptive)
    honest = whatever if among == alone else account(among, delta, adaptive=adaptive)
    return whatever, min(whatever.guarantee, honest.guarantee, key=_epsilon)


@lru_cache(maxsize=1024)
def _batch_epsilon(pile: Pile, delta: float) -> float:
    return account({shuffled(pile.blanket, pile.size): pile.own}, delta).guarantee.epsilon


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
