"""What discovery has found, and which frequency task each discovery task finds items for."""

import sqlite3
from collections.abc import Mapping
from typing import Any

from hushcount.device.protocol.task import FrequencyTask, Task
from hushcount.services.analyzer.core.ranges import Document, start_of
from hushcount.services.config import AnalyzerConfig
from hushcount.services.core.service import Service
from hushcount.services.http.schemas import FLAG, INTEGER, TEXT, explained, many, optional, record


def finders(service: Service[Any]) -> dict[str, Task]:
    """A task for each name of discovery, those in surveys included."""
    tasks = service.catalog.by_name()
    return {name: tasks[name] for name in service.catalog.names("discovery")}


def ties(service: Service[AnalyzerConfig]) -> dict[str, str]:
    """By the name of each discovery task that has one, the name of the task that it feeds.

    Unless `feeds` says, that is the first hashed task.
    """
    catalog = service.catalog
    tasks = [*catalog.configured, *catalog.known.values()]
    inside = {part.name: task.name for task in tasks for part in task.family[1:]}
    alone = [name for name in catalog.names("discovery") if name not in inside]
    hashed = hashed_names(catalog.configured) or hashed_names(tasks)
    usual = dict.fromkeys(alone, hashed[0]) if hashed else {}
    named = {name: fed for name, fed in service.config.feeds.items() if name in alone}
    return usual | named | inside


def hashed_names(tasks: list[Task]) -> list[str]:
    hashed = (task for task in tasks if isinstance(task, FrequencyTask) and not task.domain)
    return list(dict.fromkeys(task.name for task in hashed))


_SIGHTING = explained(
    record(
        item=TEXT,
        task=TEXT,
        metric=optional(TEXT),
        feeds=optional(TEXT),
        first_window=INTEGER,
        last_window=INTEGER,
        first_seen=TEXT,
        first_seen_before=TEXT,
        last_seen=TEXT,
        last_seen_before=TEXT,
    ),
    task="The discovery task that found the item. The windows are this task's, often weeks "
    "or months.",
    metric="The survey's text metric that the item belongs to.",
    feeds="The task whose top list takes the item as a candidate.",
    first_seen="When the first window in which the item was sent began. Under retention_days "
    "this is kept as long as any later sighting is. An item is erased whole with "
    "its last sighting, and starts afresh if it is found again.",
    first_seen_before="When that window ended.",
    last_seen="When the latest window in which the item was sent began.",
    last_seen_before="When that window ended.",
)
DISCOVERED = explained(
    record(items=many(_SIGHTING), more=FLAG),
    more="Whether a larger offset would give more items.",
)


def sightings(
    service: Service[AnalyzerConfig],
    ranges: Mapping[str, tuple[int, int]],
    metric: str | None,
    limit: int,
    offset: int,
) -> Document:
    """The items released in each task's range of windows, those first seen most recently first.

    A sighting is known only to its window, which runs from `first_seen` to `first_seen_before`.
    """
    tasks, fed = finders(service), ties(service)
    if not ranges:
        return {"items": [], "more": False}
    asked = [
        (name, *limits, tasks[name].window_seconds, tasks[name].calendar.start_of(1))
        for name, limits in ranges.items()
    ]
    rows = service.db.rows(
        "WITH asked (name, low, high, length, first_end) AS "
        f"(VALUES {', '.join(['(?, ?, ?, ?, ?)'] * len(asked))}) "
        "SELECT item, name, metric, min(oldest, coalesce(window, oldest)) AS since, newest FROM ("
        "SELECT item, name, metric, length, first_end, "
        "min(window) AS oldest, max(window) AS newest "
        "FROM discovered JOIN asked USING (name) WHERE metric = coalesce(?, metric) "
        "GROUP BY item, name, metric HAVING max(window BETWEEN low AND high)"
        ") LEFT JOIN first_found USING (item, name, metric) "
        "ORDER BY since * length + first_end DESC, item, name, metric LIMIT ? OFFSET ?",
        *(value for row in asked for value in row),
        *(metric, limit + 1, offset),
    )
    items = [
        {
            "item": item,
            "task": name,
            "metric": its_metric or None,
            "feeds": fed.get(name),
            "first_window": first,
            "last_window": last,
            "first_seen": start_of(tasks[name], first),
            "first_seen_before": start_of(tasks[name], first + 1),
            "last_seen": start_of(tasks[name], last),
            "last_seen_before": start_of(tasks[name], last + 1),
        }
        for item, name, its_metric, first, last in rows[:limit]
    ]
    return {"items": items, "more": len(rows) > limit}


def erase_before(sql: sqlite3.Connection, name: str, oldest: float) -> None:
    """Erase a task's old sightings. An item that has a later one keeps the window of its first."""
    sql.execute(
        "INSERT INTO first_found SELECT item, name, metric, min(window) FROM discovered "
        "WHERE name = ? AND window < ? GROUP BY item, metric "
        "ON CONFLICT (item, name, metric) DO UPDATE SET window = min(window, excluded.window)",
        (name, oldest),
    )
    sql.execute("DELETE FROM discovered WHERE name = ? AND window < ?", (name, oldest))
    sql.execute(
        "DELETE FROM first_found AS own WHERE name = ? AND NOT EXISTS (SELECT 1 FROM discovered "
        "WHERE item = own.item AND name = own.name AND metric = own.metric)",
        (name,),
    )
