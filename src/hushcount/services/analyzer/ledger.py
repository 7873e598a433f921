"""The privacy spent by a client that took part in every window."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from hushcount.database import Database
from hushcount.privacy import accounting, shuffle
from hushcount.privacy.composition import Guarantee, total, window_cost
from hushcount.privacy.exact import float_above
from hushcount.protocol.task import FrequencyTask, Task

_RECENT_BATCHES = 100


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


def entry(task: Task, id: str, windows: tuple[int, int], valid: int | None, delta: float) -> Entry:
    first, last = windows
    window = window_cost(task)
    if not isinstance(task, FrequencyTask):
        # The shuffler lets a client into a discovery batch in only one of its windows.
        return Entry(id, task.name, last, last, None, None, window.epsilon, window.delta)
    # A batch that waited holds a client's reports from several windows. They hide among the
    # others as a group, and each window bears an equal part of that.
    span = last - first + 1
    batch = shuffle.central_epsilon(
        task.mechanism, valid or 1, delta, span * task.reports_per_window
    )
    central = min(float_above(Fraction(batch) / span), window.epsilon)
    return Entry(id, task.name, first, last, valid, window.epsilon, central, delta)


def summary(database: Database, opened: int, sent: float) -> dict[str, Any]:
    """Totals by basic composition, which holds although each task is chosen from past results.

    The local ε is also spent on reports that never reach the analyzer. So it is at least what the
    shuffler reports as `sent`, in the windows that it has `opened`.
    """
    entries = [Entry(*row) for row in database.rows("SELECT * FROM ledger ORDER BY last_window")]
    by_name = defaultdict(list)
    for each in entries:
        by_name[each.name].append(each)
    tasks = [_task_total(name, its) for name, its in by_name.items()]
    local = total(Guarantee(**task["local"]) for task in tasks if task["local"])
    return {
        "relation": Guarantee.relation,
        "windows": max(opened, int(_over_windows((each, 1) for each in entries))),
        "local": vars(Guarantee(max(local.epsilon, sent), 0)),
        "central": vars(total(Guarantee(**task["central"]) for task in tasks)),
        "protects": {
            "local": accounting.LOCAL_PROTECTS,
            "central": accounting.CENTRAL_PROTECTS,
            "discovery": accounting.DISCOVERY_WARNING,
        },
        "tasks": tasks,
        "batches": [each._asdict() for each in entries[-_RECENT_BATCHES:]],
    }


def _task_total(name: str, entries: list[Entry]) -> dict[str, Any]:
    central = total(Guarantee(each.central, each.delta) for each in entries)
    if entries[0].local is None:
        return {"name": name, "kind": "discovery", "local": None, "central": vars(central)}
    local = Guarantee(_over_windows((each, each.local or 0) for each in entries), 0)
    central = Guarantee(_over_windows((each, each.central) for each in entries), central.delta)
    return {"name": name, "kind": "frequency", "local": vars(local), "central": vars(central)}


def _over_windows(costs: Iterable[tuple[Entry, float]]) -> float:
    """Add up, over all windows, the cost of the dearest batch that covers each.

    Two batches share a window when a task changes. They also share the client's limit.
    """
    starts = defaultdict(list)
    edges = set()
    for each, cost in costs:
        starts[each.first_window].append((each.last_window, cost))
        edges |= {each.first_window, each.last_window + 1}
    spent = Fraction()
    covering: list[tuple[int, float]] = []
    for low, high in itertools.pairwise(sorted(edges)):
        covering = [(last, cost) for last, cost in covering + starts[low] if last >= low]
        spent += (high - low) * Fraction(max((cost for _, cost in covering), default=0))
    return float_above(spent)
