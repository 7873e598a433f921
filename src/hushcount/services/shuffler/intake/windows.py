"""Each task's open window. One that has closed stays closed, whatever the clock does."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.service import Service

CLOSED_UNTIL, RESUMES, REWOUND = "closed_until", "resumes", "rewound"
CUT, _CUT_OF_TASK = "cut ", "batches of "
_RUNS_KEPT = 100


class Rewound(NamedTuple):
    """What `recover-clock` did to a name, in the window `during`.

    It takes no report before the window `first`, nor in the runs of windows that future batches
    have `taken`. Clients' hashes cannot be made again, so they go on `shift` windows ahead.
    """

    first: int = 0
    shift: int = 0
    during: int = 0
    taken: Sequence[Sequence[int]] = ()

    def next_free(self, window: int) -> int:
        window = max(window, self.first)
        for low, high in self.taken:
            if low <= window <= high:
                window = high + 1
        return window


def rewound(stored: str | None) -> dict[str, Rewound]:
    return {name: Rewound(*values) for name, values in json.loads(stored or "{}").items()}


class Windows:
    """One stored time closes the earlier windows of every task.

    It is always the start of some window, so it does not say when a report came.
    """

    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service = service
        self._at_start = service.recall(REWOUND)
        self._rewound = rewound(self._at_start)

    def recovered_since_start(self) -> bool:
        return bool(self._service.recall(REWOUND) != self._at_start)

    def rewound(self, name: str) -> Rewound:
        return self._rewound.get(name) or Rewound()

    @property
    def closed_until(self) -> int:
        return int(self._service.recall(CLOSED_UNTIL) or 0)

    @property
    def now(self) -> float:
        return max(self._service.clock(), self.closed_until)

    def open(self, task: Task) -> int:
        """The window that takes the task's reports."""
        return task.calendar.window_at(self.now)

    def close_until(self, start: int) -> None:
        """In a transaction. Once that commits, no report joins a window that ended by then."""
        if start > self.closed_until:
            self._service.remember(CLOSED_UNTIL, start)

    def note_cut(self, task: Task, window: int) -> None:
        """Keep the latest runs of windows that have a batch, for the name and for the task."""
        for key in CUT + task.name, _CUT_OF_TASK + task.id:
            runs = json.loads(self._service.recall(key) or "[]")
            if runs and runs[-1][0] <= window <= runs[-1][1] + 1:
                runs[-1][1] = max(window, runs[-1][1])
            else:
                runs.append([window, window])
            self._service.remember(key, json.dumps(runs[-_RUNS_KEPT:]))

    def delivered(self) -> dict[str, list[tuple[int, int]]]:
        """The latest runs of windows whose batches the next role has taken.

        They are given for each name, and for each of the latest tasks under its name, a newline
        and its id. One that lies ahead is left out, since `recover-clock` may give its batch
        another date.
        """
        service, found = self._service, {}
        catalog = service.catalog
        latest = [*catalog.known.values()][-_RUNS_KEPT:]
        keys = {name: (task, CUT + name) for name, task in catalog.by_name().items()}
        keys |= {f"{x.name}\n{x.id}": (x, _CUT_OF_TASK + x.id) for x in latest}
        # In this order a window that is cut meanwhile is left out, and never taken for delivered.
        query = f"SELECT key, value FROM facts WHERE key IN ({', '.join('?' * len(keys))})"
        stored = dict(service.store.rows(query, *(key for _, key in keys.values())))
        by_name = defaultdict(list)
        for id, window in service.store.rows("SELECT DISTINCT task, last_window FROM outbox"):
            by_name[catalog.stored(id).name].append(window)
        unsent = {name: sorted(set(windows)) for name, windows in by_name.items()}
        for told, (task, key) in keys.items():
            ended, runs = task.calendar.window_at(service.clock()) - 1, []
            for first, last in json.loads(stored.get(key, "[]")):
                last = min(last, ended)
                within = (x for x in unsent.get(task.name, ()) if first <= x <= last)
                gaps = [first - 1, *within, last + 1]
                runs += [(low + 1, high - 1) for low, high in pairwise(gaps) if high - low > 1]
            found[told] = runs
        return found

    def seconds_until(self, task: Task, window: int) -> int:
        """Until a window begins."""
        return max(1, math.ceil(task.calendar.start_of(window) - self._service.clock()))
