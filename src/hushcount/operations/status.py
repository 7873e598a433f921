"""Where every report is, read from the databases of whichever roles are on this machine."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hushcount.device.errors import HushcountError
from hushcount.device.protocol.task import Task
from hushcount.operations.ports import holder
from hushcount.operations.role_folder import own_facts
from hushcount.services import ROLES
from hushcount.services.analyzer.tasks.results import newest_tracker
from hushcount.services.config import CONFIGS, ServerConfig
from hushcount.services.core.catalog import stored_tasks
from hushcount.services.core.inbox import Receipt, receipts
from hushcount.services.core.outbox import undelivered, unsent
from hushcount.services.core.service import in_effect_of
from hushcount.services.core.task_routes import ROUTES
from hushcount.services.shuffler.intake.anonymous import TURNED_AWAY, Flood, floods
from hushcount.services.shuffler.intake.slots import Slot, waiting_slots
from hushcount.services.stores.base import Sql, facts
from hushcount.services.stores.opening import reading, reading_store
from hushcount.survey.plan.summary import exposure_of

_CAPPED = "shuffler: collection has stopped at its epsilon_cap; raise that and reload to go on"


def status(folder: Path) -> dict[str, Any]:
    present = [role for role in ROLES if (folder / role).is_dir()]
    configs = {role: _config(folder / role, role) for role in present or ROLES}
    seen = _Sightings()
    for role, config in configs.items():
        with reading(config, role) as own, reading_store(config, role) as sql:
            if own:
                seen.read_process(role, facts(own))
            if sql:
                seen.read(role, sql)
    totals = seen.totals()
    live = seen.live(path for config in configs.values() for path in config.tasks)
    return {
        "operator": asdict(exposure_of(live)) if live else None,
        "survey": {task.kind for task in live} - {"discovery"} == {"survey"},
        **totals["analyzer"],
        "discovery": dict(totals["selector"]),
        "cap_reached": bool(seen.capped),
        "top": seen.top,
        "notes": [_CAPPED] * bool(seen.capped) + seen.notes,
        "tasks": {role: each["tasks"] for role, each in seen.in_effect.items()},
        "reload_failed": seen.reload_failed,
        "running": {role: holder(config) == "own" for role, config in configs.items()},
    }


def _turned_away(name: str, flood: Flood) -> list[str]:
    end = datetime.fromtimestamp(flood.until, UTC)
    causes = (
        (flood.address, "one address", "a large office or an unlisted proxy", "address"),
        (flood.window, "all", "real installs", "window"),
    )
    return [
        f"{name}: {count:,} anonymous requests got 429 at the limit for {whom}, in the window "
        f"to {end:%F %T} UTC; unless that is a flood, it is {honest}, so see anonymous_per_{limit}"
        for count, whom, honest, limit in causes
        if count
    ]


@dataclass(frozen=True, kw_only=True)
class _AsItRuns(ServerConfig):
    database_url_file: Path | None


def _config(folder: Path, role: str) -> ServerConfig:
    """Where a role is. One that has not taken up its config's file is where it was before."""
    known = own_facts(ServerConfig(folder=folder, tasks=[], port=0))
    in_effect = in_effect_of(known)
    if not ("reload_failed" in known or in_effect.get("restart")):
        return CONFIGS[role].load(folder)
    host, port, tls = in_effect["address"]
    certificate = folder if tls else None  # Only whether there is one matters here.
    url_file = folder / name if (name := in_effect.get("database_url_file")) else None
    return _AsItRuns(
        folder=folder,
        tasks=[],
        host=host,
        port=port,
        tls_certificate_file=certificate,
        database_url_file=url_file,
    )


class _Sightings:
    """Read upstream first, a report that moves on meanwhile is seen twice and never missed.

    Its later sighting then replaces the earlier.
    """

    def __init__(self) -> None:
        self._tasks: dict[str, Task] = {}
        self._slots: list[Slot] = []
        self._batches: dict[str, Receipt] = {}
        self.capped: bool | None = None
        self.top: list[dict[str, Any]] = []
        self.notes: list[str] = []
        self.in_effect: dict[str, dict[str, Any]] = {}
        self.reload_failed: dict[str, str] = {}

    def read(self, role: str, sql: Sql) -> None:
        self._tasks |= stored_tasks(sql)
        if role == "shuffler":
            self._read_shuffler(sql)
        else:
            self._read_inbox(role, sql)
        if role == "analyzer":
            self.capped = facts(sql).get("cap_reached") if self.capped is None else self.capped
            if tracker := newest_tracker(sql):
                self.top = [row._asdict() for row in tracker.top]
        self.notes += [f"{role}: {note}" for note in undelivered(facts(sql))]

    def live(self, listed: Iterable[Path]) -> list[Task]:
        """The tasks that the servers run, and those that their configs list."""
        ids = {id for each in self.in_effect.values() for id in each["tasks"]}
        tasks = {id: task for id, task in self._tasks.items() if id in ids}
        for path in listed:
            with suppress(HushcountError):  # `check` says what is wrong with it.
                task = Task.load(path)
                tasks[task.id] = task
        return list(tasks.values())

    def totals(self) -> dict[str, Counter[str]]:
        """The clients' reports, by the role that opens them. Cover is in none of the counts."""
        totals = {role: Counter(counted=0, pending=0, skipped=0) for role in ROLES}
        for slot in self._slots:
            totals[self._opener(slot.task_id)]["pending"] += slot.reports
        for batch in self._batches.values():
            total, valid = totals[self._opener(batch.task_id)], batch.valid or 0
            total["pending" if batch.state == "waiting" else "skipped"] += batch.reports - valid
            total["counted"] += valid if batch.state == "done" else 0
            # An earlier release can have left these two states.
            total["pending"] += valid if batch.state == "withheld" else 0
            total["skipped"] += valid if batch.state == "dropped" else 0
        return totals

    def _opener(self, task_id: str) -> str:
        return ROUTES[self._tasks[task_id].kind].opener

    def read_process(self, role: str, known: dict[str, Any]) -> None:
        """What concerns the folder's own server, and no other replica."""
        if role == "shuffler":
            self.capped = bool(known.get("stopped"))
        notes = (text for key, text in known.items() if key.startswith("note ") and text)
        self.notes += [f"{role}: {text.removeprefix(f'{role}: ')}" for text in notes]
        if in_effect := in_effect_of(known):
            self.in_effect[role] = in_effect
            if settings := in_effect["restart"]:
                self.notes.append(f"{role}: restart it to change {', '.join(settings)}")
        if cause := known.get("reload_failed"):
            self.reload_failed[role] = cause
            self.notes.append(f"{role}: a reload failed, and it keeps its old config: {cause}")

    def _read_shuffler(self, sql: Sql) -> None:
        self._slots = waiting_slots(sql)
        self.notes += map(self._why_waiting, self._slots)
        for name, flood in floods(facts(sql).get(TURNED_AWAY)).items():
            self.notes += _turned_away(name, flood)
        for id, task_id, reports in unsent(sql):
            self._batches[id] = Receipt(id, task_id, 0, 0, "waiting", reports, None)

    def _read_inbox(self, role: str, sql: Sql) -> None:
        for batch in receipts(sql):
            if self._opener(batch.task_id) == role:
                self._batches[batch.id] = batch
                windows = range(batch.first_window, batch.last_window + 1)
                # The slot's other batches may still be on their way.
                self._slots = [
                    slot._replace(reports=max(0, slot.reports - batch.reports))
                    if slot.task_id == batch.task_id and slot.window in windows
                    else slot
                    for slot in self._slots
                ]

    def _why_waiting(self, slot: Slot) -> str:
        task = self._tasks[slot.task_id]
        end = datetime.fromtimestamp(task.calendar.start_of(slot.window + 1), UTC)
        waiting = f"{self._label(task)}: {slot.reports:,} waiting"
        return f"{waiting} for the window to end, at {end:%F %T} UTC"

    def _label(self, task: Task) -> str:
        versions = [id for id, each in self._tasks.items() if each.name == task.name]
        if task.kind != "survey" or len(versions) == 1:
            return task.name
        return f"{task.name}, version {versions.index(task.id) + 1} ({task.id[:12]})"
