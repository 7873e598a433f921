"""The tasks that a service knows: those in its config, and their successors."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from hushcount.device.errors import TaskError
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import FrequencyTask, Task, may_succeed
from hushcount.privacy.cover import require_possible_cover
from hushcount.services.core.problems import Refusal
from hushcount.services.core.task_routes import served_by
from hushcount.services.stores.base import Sql, Store


class Catalog:
    """`known` has every task that was ever seen, oldest first. Only `live` ones take new input."""

    def __init__(self, store: Store, role: str, listed: Sequence[Task]) -> None:
        self._store, self._role, self._lock = store, role, threading.Lock()
        self.known: dict[str, Task] = {}
        self._starts: dict[str, int | None] = {}
        self.configured: list[Task] = []
        self.refresh()
        self.check(listed)

    def refresh(self) -> None:
        """Learn of the tasks that other replicas have stored."""
        if self._store.value("SELECT count(*) FROM tasks") != len(self.known):
            with self._lock:
                self._load()
                self._find_live()

    def stored(self, task_id: str) -> Task:
        """The task that a row in the store names."""
        if task_id not in self.known:
            self.refresh()
        return self.known[task_id]

    def check(self, listed: Sequence[Task]) -> list[Task]:
        """The tasks that a config with these files would run, unless they cannot join the rest."""
        tasks = served_by(self._role, listed)
        for task in tasks:
            require_possible_cover(task)
        check_together([*self.known.values(), *tasks])
        return tasks

    def configure(self, listed: Sequence[Task], before: Callable[[], None] | None = None) -> None:
        """Run these tasks. `before` is called once they are stored, and before they take input."""
        with self._lock:
            tasks = self.check(listed)
            for task in tasks:
                self._add(task, None)
            if before:
                before()
            self.configured, self.first = tasks, (tasks or listed)[0]
            self._find_live()

    @property
    def window_seconds(self) -> int:
        """Of the first configured task. Each name has windows of its own: see `by_name`."""
        return self.first.window_seconds

    def latest_start(self, seconds: float) -> int:
        """When a window of any task last began."""
        tasks = self.by_name().values()
        return max(
            (task.calendar.start_of(task.calendar.window_at(seconds)) for task in tasks), default=0
        )

    def by_name(self) -> dict[str, Task]:
        """The newest task of each name. All tasks of a name have the same windows."""
        return {task.name: task for task in self.known.values()}

    def require(self, task_id: str) -> Task:
        if task_id not in self.live:
            raise Refusal("unknown-task")
        return self.live[task_id]

    def require_anonymous(self, task_id: str) -> Task:
        """The task of a request that has no token."""
        task = self.require(task_id)
        if task_id not in self.anonymous:
            # Discovery can outlast the anonymous version, whose apps will never have a token.
            retired = task_id in anonymous_tasks(self.known.values())
            raise Refusal("unknown-task" if retired else "missing-token")
        return task

    def add_successor(self, task: Task, start: int) -> None:
        """Make a task the current one from the window `start` on."""
        with self._lock:
            if not self._follows_config(task):
                raise TaskError("a successor must have the same keys, and privacy no weaker")
            require_possible_cover(task)
            self._add(task, start)
            self._find_live()

    def current(self, trusted: Task, window: float) -> Task:
        """The newest task that a client which trusts this one would accept, at no more cost."""
        for task in reversed(self.live.values()):
            start = self._starts[task.id]
            # One with a start was checked when it was proposed.
            if (
                (start or 0) <= window
                and may_succeed(trusted, task)
                and (start or _no_dearer(trusted, task))
            ):
                return task
        return trusted

    def names(self, kind: str) -> list[str]:
        tasks = [*self.configured, *self.known.values()]
        return list(dict.fromkeys(task.name for task in tasks if task.kind == kind))

    def _add(self, task: Task, start: int | None) -> None:
        if task.id not in self.known:
            with self._store.transaction() as sql:
                insert = "INSERT INTO tasks (id, document, start) VALUES (?, ?, ?)"
                sql.execute(f"{insert} ON CONFLICT DO NOTHING", (task.id, task.to_json(), start))
            self._load(task)

    def _load(self, *at_hand: Task) -> None:
        rows = self._store.rows("SELECT id, document, start FROM tasks ORDER BY position")
        parsed = self.known | {task.id: task for task in at_hand}
        tasks = [
            (parsed.get(id) or Task.from_json(document), start) for id, document, start in rows
        ]
        # Request handlers read these in other threads, so they are replaced and never changed.
        self._starts = {task.id: start for task, start in tasks}
        self.known = {task.id: task for task, _ in tasks}

    def _find_live(self) -> None:
        configured = {task.id for task in self.configured}
        self.anonymous = anonymous_tasks(self.configured)
        self.live = {
            task.id: task
            for task in self.known.values()
            if task.id in configured
            or (self._starts[task.id] is not None and self._follows_config(task))
        }

    def _follows_config(self, task: Task) -> bool:
        return any(may_succeed(trusted, task) for trusted in self.configured)


def anonymous_tasks(tasks: Iterable[Task]) -> dict[str, int]:
    """The ids of those that take requests with no token, each with the clients to expect.

    They are the anonymous versions of surveys, and their discovery, whoever else shares it.
    """
    surveys = [task for task in tasks if isinstance(task, SurveyTask) and task.anonymous]
    clients: dict[str, int] = {}
    for survey in surveys:
        for task in survey.family:
            clients[task.name] = max(survey.clients, clients.get(task.name, 0))
    return {task.id: clients[task.name] for survey in surveys for task in survey.family}


def need_tokens(tasks: Sequence[Task]) -> bool:
    """Whether the clients of any of these tasks send a token."""
    anonymous = anonymous_tasks(tasks)
    return any(task.id not in anonymous for task in tasks)


@lru_cache(maxsize=1024)
def _no_dearer(trusted: Task, task: Task) -> bool:
    """Clients check the local ε. The central one rests on the shuffler anyway."""
    if task == trusted or not (
        isinstance(trusted, FrequencyTask) and isinstance(task, FrequencyTask)
    ):
        return True
    from hushcount.privacy.usage import keeps

    return keeps(trusted, task)


def check_together(tasks: Iterable[Task]) -> None:
    """Refuse tasks, oldest first, that one deployment cannot run.

    Limits, results and the ledger go by name and window number, so a name keeps its windows.
    """
    firsts: dict[str, Task] = {}
    for task in (member for each in tasks for member in each.family):
        first = firsts.setdefault(task.name, task)
        if task.kind != first.kind:
            raise TaskError("tasks of different kinds share a name; rename one")
        if task.calendar != first.calendar:
            raise TaskError(
                f"{task.name!r} has {_windows(first)}, and a new version cannot have "
                f"{_windows(task)}, since a name keeps one window length and start; "
                "put them back, or give the survey or task a new name"
            )


def _windows(task: Task) -> str:
    seconds, offset = task.calendar
    return f"windows of {seconds:,} s" + (f" at an offset of {offset:,} s" if offset else "")


def stored_tasks(sql: Sql) -> dict[str, Task]:
    """Every task that a service has seen, oldest first."""
    rows = sql.execute("SELECT id, document FROM tasks ORDER BY position")
    return {id: Task.from_json(document) for id, document in rows}
