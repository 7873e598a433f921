"""The privacy spent by a client that took part in every window."""

import dataclasses
import itertools
import math
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from hushcount.device.exact import float_above
from hushcount.device.guarantee import Guarantee, total
from hushcount.device.protocol.task import Task
from hushcount.privacy import accounting, caveats
from hushcount.privacy.accountant import Steps, account, batch_steps
from hushcount.privacy.composition import window_cost, window_epsilon
from hushcount.privacy.loss import dearest
from hushcount.privacy.outlook import Outlook, outlook
from hushcount.privacy.shuffle import Blanket
from hushcount.privacy.usage import Usage, combined
from hushcount.services.config import AnalyzerConfig
from hushcount.services.service import Service

_RECENT_BATCHES = 100
_EXACT_SIZES = 32
_SIZE_STEP = 1.02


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


class _Batch(NamedTuple):
    """A batch as the accountant sees it: one client can have `own` reports among the `valid`."""

    task: Task
    first: int
    last: int
    own: int
    valid: int

    @property
    def hidden_among(self) -> int:
        """How many reports each of the client's own is shuffled with, itself included."""
        return max(1, self.valid // self.own)


class Ledger:
    """Totals are worked out afresh from each batch's task and size, so no stored figure ages."""

    def __init__(self, service: Service[AnalyzerConfig]) -> None:
        self._service = service
        self._lock = threading.Lock()
        self._totals: tuple[int, dict[str, Any]] = -1, {}

    def entry(
        self, task: Task, id: str, windows: tuple[int, int], valid: int | None, senders: int | None
    ) -> Entry:
        first, last = windows
        window, delta = window_cost(task), self._service.config.delta
        if Usage.of(task).local(1) is None:
            # The shuffler lets a client into a discovery batch in only one of its windows.
            return Entry(id, task.name, last, last, None, None, window.epsilon, window.delta)
        records = self._service.db.value("SELECT records FROM inbox WHERE id = ?", id)
        batch = _batch(task, first, last, valid, records, senders)
        spent = account(_steps(batch, batch.hidden_among), delta).guarantee.epsilon
        central = min(float_above(Fraction(spent) / (last - first + 1)), window.epsilon)
        return Entry(id, task.name, first, last, valid, window.epsilon, central, delta)

    def summary(self) -> dict[str, Any]:
        """The local ε is also spent on reports that never reach the analyzer. So it is at least
        what the shuffler says, in the windows that it has opened."""
        service = self._service
        with self._lock:
            if (count := service.db.value("SELECT count(*) FROM ledger")) != self._totals[0]:
                self._totals = count, self._add_up()
            totals = self._totals[1]
        return totals | {
            "windows": max(totals["windows"], service.recall("windows") or 0),
            "local": vars(Guarantee(max(totals["local"], service.recall("local") or 0), 0)),
        }

    def _add_up(self) -> dict[str, Any]:
        service, delta = self._service, self._service.config.delta
        by_name: dict[str, list[_Batch]] = defaultdict(list)
        for task_id, *shape in service.db.rows(
            "SELECT task, inbox.first_window, ledger.last_window, reports, records, senders "
            "FROM ledger JOIN inbox USING (id) ORDER BY ledger.last_window"
        ):
            task = service.catalog.known[task_id]
            by_name[task.name].append(_batch(task, *shape))
        tasks: list[dict[str, Any]] = []
        steps, changed = [], False
        for name, batches in by_name.items():
            # A new hash seed or key leaves the loss as it was. Anything else was a choice.
            retuned = len({Usage.of(task).report for task in _tasks(batches)}) > 1
            changed |= retuned
            steps.append(_name_steps(batches))
            central = account(steps[-1], delta, adaptive=retuned).guarantee
            local, kind = _local(batches), batches[0].task.kind
            tasks.append(
                {
                    "name": name,
                    "kind": kind,
                    "local": local and vars(local),
                    "central": vars(central),
                }
            )
        whole = account(combined(steps), delta, adaptive=changed)
        recent = service.db.rows("SELECT * FROM ledger ORDER BY last_window")[-_RECENT_BATCHES:]
        return {
            "relation": Guarantee.relation,
            "windows": sum(n for n, _ in _stretches([*itertools.chain(*by_name.values())])),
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
            "batches": [Entry(*row)._asdict() for row in recent],
        }

    def _ahead(self, latest: list[_Batch], adaptive: bool) -> Outlook:
        """The minimum is the configured tasks'. What to expect follows from the latest batches."""
        catalog, delta = self._service.catalog, self._service.config.delta
        size = min((batch.hidden_among for batch in latest if _local([batch])), default=None)

        def usages(tasks: list[Task]) -> list[Usage]:
            # Tasks of one name share a limit, so those that are alike count once.
            return [usage for _, usage in dict.fromkeys((x.name, Usage.of(x)) for x in tasks)]

        current = usages([catalog.current(task, math.inf) for task in catalog.configured])
        expected = outlook(current, size, delta, adaptive).expected
        return dataclasses.replace(
            outlook(usages(catalog.configured), None, delta), expected=expected
        )


def _batch(
    task: Task, first: int, last: int, valid: int | None, records: int, senders: int | None
) -> _Batch:
    # Each further window that a client has in a batch is a report that adds no sender.
    windows = min(last - first + 1, 1 + records - (senders or 1))
    return _Batch(task, first, last, windows * task.reports_per_window, valid or 1)


def _steps(batch: _Batch, hidden_among: int) -> Steps:
    usage = Usage.of(batch.task)
    if isinstance(usage.report, Blanket):
        return batch_steps(usage.report, hidden_among - 1, 1, batch.own)
    return usage.steps(1, 1)


def _name_steps(batches: list[_Batch]) -> Steps:
    """All the batches of one name. Two that share a window also share the client's limit."""
    many = len({batch.hidden_among for batch in batches}) > _EXACT_SIZES
    steps: Steps = Counter()
    rivals: dict[int, dict[object, Steps]] = defaultdict(dict)
    for batch in sorted(batches, key=lambda batch: batch.hidden_among):
        size = batch.hidden_among
        if many:  # Fewer reports never hide a client better, and few sizes are quick to compose.
            size = min(size, math.ceil(_SIZE_STEP ** int(math.log(size, _SIZE_STEP))))
        if batch.first == batch.last and batch.task.reports_per_window == 1:
            # Of batches with one mechanism, the smallest is the dearest.
            rivals[batch.last].setdefault(Usage.of(batch.task).report, _steps(batch, size))
        else:
            steps.update(_steps(batch, size))
    for by_mechanism in rivals.values():
        # With a limit of one, the client is in just one of these.
        options = [*by_mechanism.values()]
        steps[dearest(tuple(loss for option in options for loss in option))] += options[0].total()
    return steps


def _local(batches: list[_Batch]) -> Guarantee | None:
    if Usage.of(batches[0].task).local(1) is None:
        return None
    windows: Counter[frozenset[str]] = Counter()
    for count, covering in _stretches(batches):
        windows[frozenset(batch.task.id for batch in covering)] += count
    tasks = _tasks(batches)
    spent = sum(
        count * Fraction(window_epsilon(task for task in tasks if task.id in ids))
        for ids, count in windows.items()
    )
    return Guarantee(float_above(Fraction(spent)), 0)


def _tasks(batches: list[_Batch]) -> list[Task]:
    return list({batch.task.id: batch.task for batch in batches}.values())


def _stretches(batches: list[_Batch]) -> Iterator[tuple[int, list[_Batch]]]:
    """Each run of windows that the same batches cover: its length, and those batches."""
    starts = defaultdict(list)
    for batch in batches:
        starts[batch.first].append(batch)
    covering: list[_Batch] = []
    for low, high in itertools.pairwise(sorted({*starts, *(each.last + 1 for each in batches)})):
        if covering := [batch for batch in covering + starts[low] if batch.last >= low]:
            yield high - low, covering
