"""A client's one turn in a survey's `every` windows, whichever version it runs."""

import json
import sqlite3

from hushcount.device.protocol.task import Task
from hushcount.services.catalog import Catalog, every
from hushcount.services.shuffler.pseudonyms import Pseudonyms


class Turns:
    """Two turns lie as far apart as the longer `every` of their two versions.

    A client's hash differs for each window, so copies of the table cannot link its turns.
    """

    def __init__(self, catalog: Catalog, pseudonyms: Pseudonyms) -> None:
        self._catalog, self._pseudonyms = catalog, pseudonyms

    def take(self, sql: sqlite3.Connection, task: Task, client: str, window: int) -> int | None:
        """Note a turn, or else give the first window in which the client may take one."""
        reach = max(every(x) for x in self._catalog.known.values() if x.name == task.name)
        digests = [
            self._pseudonyms.of(f"turn\0{window - back}\0{task.name}", client)
            for back in range(reach)
        ]
        query = (
            f"SELECT max(window + max(every, ?)) FROM turns WHERE digest IN ({'?,' * reach} NULL)"
        )
        [(due,)] = sql.execute(query, (every(task), *digests)).fetchall()
        if due is not None and due > window:
            return int(due)
        row = digests[0], task.name, window, every(task)
        sql.execute("INSERT INTO turns VALUES (?, ?, ?, ?)", row)
        return None


def outlived(catalog: Catalog, closed_until: int) -> tuple[str, str]:
    """The SQL condition, and its value, for the turns that can refuse no further report."""
    longest: dict[str, int] = {}
    for task in catalog.configured:
        longest[task.name] = max(every(task), longest.get(task.name, 1))
    names = [
        [name, task._window_at(closed_until), longest.get(name, 1)]
        for name, task in catalog.by_name().items()
    ]
    condition = (
        "EXISTS (SELECT 1 FROM json_each(?) WHERE name = json_extract(value, '$[0]') "
        "AND window + max(every, json_extract(value, '$[2]')) <= json_extract(value, '$[1]'))"
    )
    return condition, json.dumps(names)
