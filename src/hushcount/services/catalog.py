"""The tasks that a service knows: those in its config, and their successors."""

import sqlite3
from collections.abc import Sequence

from hushcount.device.database import Database
from hushcount.device.errors import TaskError
from hushcount.device.protocol.succession import may_succeed
from hushcount.device.protocol.task import Task
from hushcount.services.problems import Refusal


class Catalog:
    """`known` has every task that was ever seen, oldest first. Only `live` ones take new input."""

    def __init__(self, database: Database, configured: Sequence[Task]) -> None:
        self._db, self.configured = database, list(configured)
        self.known: dict[str, Task] = {}
        self._starts: dict[str, int | None] = {}
        for document, start in database.rows("SELECT document, start FROM tasks ORDER BY position"):
            self._remember(Task.from_json(document), start)
        every = [*self.known.values(), *configured]
        if len({task.window_seconds for task in every}) > 1:
            raise TaskError(
                "all tasks of a data folder, past and present, must have one window length; "
                "give the others a deployment of their own"
            )
        if len({task.name for task in every}) < len({(task.name, task.kind) for task in every}):
            raise TaskError("tasks of different kinds share a name; rename one")
        self.window_seconds = configured[0].window_seconds
        for task in configured:
            self._store(task, None)
        self._find_live()

    def require(self, task_id: str) -> Task:
        if task_id not in self.live:
            raise Refusal("unknown-task")
        return self.live[task_id]

    def add_successor(self, task: Task, start: int) -> None:
        """Make a task the current one from the window `start` on."""
        if not self._follows_config(task):
            raise TaskError("a successor must have the same keys, and privacy no weaker")
        self._store(task, start)
        self._find_live()

    def current(self, trusted: Task, window: float) -> Task:
        """The newest task that a client which trusts this one would accept."""
        for task in reversed(self.live.values()):
            if (self._starts[task.id] or 0) <= window and may_succeed(trusted, task):
                return task
        return trusted

    def names(self, kind: str) -> list[str]:
        tasks = [*self.configured, *self.known.values()]
        return list(dict.fromkeys(task.name for task in tasks if task.kind == kind))

    def _store(self, task: Task, start: int | None) -> None:
        if task.id not in self.known:
            with self._db.transaction() as sql:
                insert = "INSERT OR IGNORE INTO tasks (id, document, start) VALUES (?, ?, ?)"
                sql.execute(insert, (task.id, task.to_json(), start))
            self._remember(task, start)

    def _remember(self, task: Task, start: int | None) -> None:
        # Request handlers read these in other threads, so they are replaced and never changed.
        self._starts = self._starts | {task.id: start}
        self.known = self.known | {task.id: task}

    def _find_live(self) -> None:
        self.live = {
            task.id: task
            for task in self.known.values()
            if task in self.configured
            or (self._starts[task.id] is not None and self._follows_config(task))
        }

    def _follows_config(self, task: Task) -> bool:
        return any(may_succeed(trusted, task) for trusted in self.configured)


def stored_tasks(sql: sqlite3.Connection) -> dict[str, Task]:
    """Every task that a service has seen, oldest first."""
    rows = sql.execute("SELECT id, document FROM tasks ORDER BY position")
    return {id: Task.from_json(document) for id, document in rows}
