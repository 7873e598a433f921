"""Answers from what the analyzer has stored. A batch belongs to the last of its windows."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from hushcount.bulk.columns import Items, distinct
from hushcount.device.errors import ItemError, ParameterError
from hushcount.files.sealed import Batch, Release
from hushcount.frequency.estimation import Estimate, finish
from hushcount.frequency.sketch import Sketch
from hushcount.services.analyzer.ledger import Ledger
from hushcount.services.config import AnalyzerConfig
from hushcount.services.routing import ROUTES
from hushcount.services.service import Service
from hushcount.tracking.totals import add_up
from hushcount.tracking.tracker import Tracker

EVER = 2**53
MAX_ITEMS = 100_000
TREND_WINDOWS = 30
_POPULAR = 1000
_OF_NAME = "task IN (SELECT id FROM tasks WHERE json_extract(document, '$.name') = ?)"

Document = dict[str, Any]


class Results:
    def __init__(self, service: Service[AnalyzerConfig]) -> None:
        self._service, self._db = service, service.db
        self.folder = service.config.data / "sketches"
        self.ledger = Ledger(service)

    def name(self, asked: str | None) -> str:
        """The name of the frequency task to answer for: the first, unless another is asked."""
        names = self._service.catalog.names("frequency")
        if asked not in (None, *names) or not names:
            raise ParameterError("there is no frequency task of that name")
        return asked or names[0]

    def windows(self, name: str, first: int = 0, last: int = EVER) -> list[int]:
        return sorted({window for _, window in self._batches(name, first, last)})

    def sketches(self, name: str, first: int, last: int) -> Iterator[Sketch]:
        """One at a time, grouped by task."""
        return (Sketch.load(self.folder / id) for id, _ in self._batches(name, first, last))

    def tracker(self, name: str, window: int = EVER) -> tuple[int | None, Tracker]:
        """The tracker as it stood after this window, and the last window that it had seen."""
        config = self._service.config
        query = "SELECT window, state FROM trackers WHERE name = ? AND window <= ?"
        for seen, state in self._db.rows(f"{query} ORDER BY window DESC LIMIT 1", name, window):
            return seen, Tracker.from_json(state, config.top, watch=config.watch)
        return None, Tracker(config.top, watch=config.watch)

    def watched(self, tracker: Tracker) -> list[Estimate]:
        return [*filter(None, map(tracker.latest, distinct(self._service.config.watch)))]

    def estimates(self, name: str, items: Items, first: int, last: int, method: str) -> Document:
        asked = distinct(items)
        if not 1 <= len(asked) <= MAX_ITEMS:
            raise ParameterError(f"give 1 to {MAX_ITEMS:,} items")
        # Joint decoding removes only the collisions of listed items, so the popular ones are added.
        popular = self.tracker(name, last)[1].candidates[:_POPULAR]
        tasks = [task for task in self._service.catalog.known.values() if task.name == name]
        listed = any(getattr(task, "domain", None) for task in tasks)
        names = asked if listed else distinct([*asked, *popular])
        counts, variances, reports = add_up(self.sketches(name, first, last), names, method)
        rows = finish(asked, counts[: len(asked)], variances[: len(asked)], reports, method)
        windows = self.windows(name, first, last)
        return {
            "task": name,
            "first_window": min(windows, default=None),
            "last_window": max(windows, default=None),
            "reports": reports,
            "method": method,
            "items": [row._asdict() for row in rows],
        }

    def top(self, name: str, window: int = EVER) -> Document:
        seen, tracker = self.tracker(name, window)
        return {
            "task": name,
            "window": seen,
            "start": self.start_of(seen),
            "reports": tracker.reports,
            "items": [row._asdict() for row in tracker.top],
            "watched": [row._asdict() for row in self.watched(tracker)],
        }

    def trend(self, name: str, item: str, first: int = 0, last: int = EVER) -> Document:
        [item], points = distinct([item]), []
        for window in self.windows(name, first, last)[-TREND_WINDOWS:]:
            seen, tracker = self.tracker(name, window)
            if seen == window and (known := tracker.latest(item)):
                reports, row = tracker.reports, known._asdict()
            else:
                try:
                    found = self.estimates(name, [item], window, window, "joint")
                except ItemError:  # This window's task has a domain, and the item is not in it.
                    continue
                reports, [row] = found["reports"], found["items"]
            points.append(
                {"window": window, "start": self.start_of(window), "reports": reports, **row}
            )
        return {"task": name, "item": item, "windows": points}

    def discovered(self, first: int, last: int, limit: int, offset: int) -> Document:
        """The items released in a range of windows, those first seen most recently first."""
        rows = self._db.rows(
            "SELECT item, min(window) AS since, max(window) FROM discovered GROUP BY item "
            "HAVING max(window BETWEEN ? AND ?) ORDER BY since DESC, item LIMIT ? OFFSET ?",
            *(first, last, limit + 1, offset),
        )
        keys = "item", "first_window", "last_window"
        items = [dict(zip(keys, row, strict=True)) for row in rows[:limit]]
        return {"items": items, "more": len(rows) > limit}

    def privacy(self) -> Document:
        recall = self._service.recall
        cap = {"epsilon_cap": recall("epsilon_cap"), "cap_reached": bool(recall("cap_reached"))}
        return self.ledger.summary() | cap

    def withheld(self) -> int:
        """The valid reports that wait for others to be published with."""
        return int(self._db.value("SELECT total(valid) FROM inbox WHERE state = 'withheld'"))

    def health(self) -> Document:
        service, states = self._service, Counter[str]()
        rejected: Counter[str] = Counter()
        counted, arrivals = 0, dict.fromkeys((Batch, Release))
        for task_id, state, received, valid, skipped in self._db.rows(
            "SELECT task, state, received, valid, rejected FROM inbox "
            "WHERE state IN ('done', 'withheld') OR file NOTNULL ORDER BY received"
        ):
            route = ROUTES[service.catalog.known[task_id].kind]
            arrivals[route.arrives_as] = _time(received)
            states[state] += 1
            rejected += json.loads(skipped or "{}")
            counted += valid if route.is_local and state == "done" else 0
        contact = service.recall("shuffler_seen")
        return {
            "window": service.window,
            "window_seconds": service.catalog.window_seconds,
            "window_ends": self.start_of(service.window + 1),
            "counted": counted,
            "reports_withheld": self.withheld(),
            "rejected": dict(rejected),
            "batches_waiting": states["waiting"],
            "batches_failed": states["failed"],
            "last_batch": arrivals[Batch],
            "last_release": arrivals[Release],
            "shuffler_seen": _time(contact),
            "shuffler_silent": contact is None or service.clock() - contact > 300,
        }

    def start_of(self, window: int | None) -> str | None:
        return None if window is None else _time(window * self._service.catalog.window_seconds)

    def _batches(self, name: str, first: int, last: int) -> list[tuple[str, int]]:
        return self._db.rows(
            "SELECT id, last_window FROM inbox WHERE state = 'done' "
            f"AND last_window BETWEEN ? AND ? AND {_OF_NAME} ORDER BY task",
            *(first, last, name),
        )


def newest_tracker(sql: sqlite3.Connection) -> Tracker | None:
    found = sql.execute("SELECT state FROM trackers ORDER BY window DESC, name LIMIT 1").fetchone()
    return Tracker.from_json(found[0]) if found else None


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
