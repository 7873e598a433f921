"""Adding a survey's next version to the roles in a folder, while their servers run."""

import dataclasses
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from hushcount.device.errors import FileError, ServiceError, TaskError
from hushcount.device.protocol.keys import PublicKey
from hushcount.device.protocol.survey import Budget, Question, SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.operations.role_folder import RoleFolder, own_facts, roles_in
from hushcount.operations.update import plan_record
from hushcount.privacy.allowance import Allowance, windows_touched
from hushcount.privacy.loss import coin
from hushcount.privacy.shuffle import shuffled
from hushcount.services.core.catalog import check_together
from hushcount.services.core.reloading import signal_reload
from hushcount.services.core.service import in_effect_of
from hushcount.services.core.task_routes import served_by
from hushcount.survey.plan.planner import plan_survey, survey_task
from hushcount.survey.plan.summary import blanket_of
from hushcount.survey.spec.metrics_file import MetricsFile

if sys.platform != "win32":
    import fcntl

_RELOAD_SECONDS = 30


class Step(NamedTuple):
    """`server` is "reloaded", "up to date", "not reached", or None for the app."""

    role: str
    file: str
    added: bool
    server: str | None


class Planned(NamedTuple):
    """`overrides` stood in the place of the file's values.

    `held_from` is the ε that was asked for, if the newest version's lower one was kept, and
    `lowered_from` the one that the budget would have needed too much cover for.
    """

    task: SurveyTask
    overrides: dict[str, Any]
    held_from: float | None = None
    lowered_from: float | None = None


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Two updates at once would each plan a next version, and overwrite the other's.

    The lock is on the folder itself. One that needs a file would not do: a dry run writes nothing,
    and an operator may have the right to write in only one role's folder.
    """
    if sys.platform == "win32" or not folder.is_dir():
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileError(f"another update is at work in {folder}; wait for it") from None
        yield
    finally:
        os.close(descriptor)


class Versions:
    """The versions of the survey of this name, in whichever roles have a folder here."""

    def __init__(self, folder: Path, name: str) -> None:
        self._name = name
        self._roles = [RoleFolder.load(folder, role) for role in roles_in(folder)]
        for role in self._roles:
            if role.versions and not self._of(role):
                raise TaskError(
                    f"the survey here is named {role.versions[-1].name!r}, not {name!r}, and "
                    "results and each client's budget go by name; put the name back, or give a "
                    "new survey a deployment of its own with `hushcount init`"
                )

    def before(self, task: SurveyTask) -> SurveyTask | None:
        """The newest version of the role that is furthest behind."""
        if not (behind := self._lacking(task)):
            return task
        return next(reversed(self._of(behind[-1])), None)

    def live_with(self, task: SurveyTask) -> list[Task]:
        """All that clients can report to once this version is added."""
        # The app's folder keeps retired versions too, so a server's list says what is in use.
        role = next((x for x in reversed(self._roles) if x.name != "app"), self._roles[-1])
        return list({each.id: each for each in (*role.files.values(), task)}.values())

    def plan(self, file: MetricsFile, given: dict[str, Any]) -> Planned:
        """The next version, or the newest if the file gives the same. It needs no private key.

        Its ε is above the newest's only if `given` has one, or the file's own was raised.
        """
        newest, folder = self._newest(), self._roles[-1].folder
        found = newest.discovery if newest else None
        analyzer = newest.analyzer_key if newest else self._key("analyzer")
        selector = found.selector_key if found else None
        if file.discovered and not selector:
            selector = self._key("selector")
        used = plan_record.standing(folder, file) | given
        asked, held = used.get("epsilon", file.epsilon), None
        raised = plan_record.stated_in(file) > plan_record.last_stated(folder, newest)
        if not (raised or "epsilon" in given):
            held = plan_record.ceiling(asked, newest)
        stated = file.epsilon_given or "epsilon" in used
        limited = dataclasses.replace(file, epsilon=held or asked, epsilon_given=stated)
        plan = plan_survey(limited, clients=used.get("clients"))
        made = survey_task(plan, analyzer=analyzer, selector=selector, previous=newest)
        task = newest if newest and _as_good(newest, made, file.min_batch) else made
        return Planned(task, used, asked if held and stated else None, plan.lowered_from)

    @contextmanager
    def recording(self, file: MetricsFile, used: dict[str, Any]) -> Iterator[None]:
        """Around an install. The file's ε is noted last, so that a crash does not lose a raise."""
        folder = self._roles[-1].folder
        plan_record.keep(folder, file, used, plan_record.last_stated(folder, self._newest()))
        yield
        plan_record.keep(folder, file, used, plan_record.stated_in(file))

    def check(self, task: SurveyTask) -> str | None:
        """Refuse what cannot be added. Returns why it would break the budget, if it would."""
        if not (behind := self._lacking(task)):
            return None
        earlier = [old for x in self._roles for old in (*x.stored(), *x.files.values())]
        require_addable(earlier, task)
        self._require_key("analyzer", task.analyzer_key)
        if task.discovery:
            self._require_key("selector", task.discovery.selector_key)
        for role in behind:
            role.require_settings(task, app_is_here=self._roles[-1].name == "app")
        # The app's folder keeps retired versions too, so a server's list says what is in use.
        in_use = next((x for x in reversed(behind) if x.name != "app"), behind[-1])
        return budget_break(self._of(in_use), task)

    def install(self, task: SurveyTask) -> Iterator[Step]:
        """Every step is safe to repeat, and none starts before the one downstream has ended."""
        number = 1 + len({x.id for role in self._roles for x in self._of(role)} - {task.id})
        for role in self._roles:
            if role.name == "shuffler" and role.lacks_tokens_for(task):
                role.start_tokens(next((x for x in self._roles if x.name == "app"), None))
            path = role.add(task, number)
            yield Step(role.name, str(path), task not in role.versions, _tell(role, task))

    def _newest(self) -> SurveyTask | None:
        return next((x[-1] for x in map(self._of, self._roles) if x), None)

    def _lacking(self, task: SurveyTask) -> list[RoleFolder]:
        return [role for role in self._roles if task not in role.versions]

    def _of(self, role: RoleFolder) -> list[SurveyTask]:
        return [task for task in role.versions if task.name == self._name]

    def _known_keys(self, owner: str) -> list[PublicKey]:
        """If the key's owner is here, only its own word counts."""
        asked = [x for x in self._roles if x.name == owner] or self._roles
        return [key for role in asked for key in role.public_keys(owner)]

    def _key(self, owner: str) -> PublicKey:
        if keys := self._known_keys(owner):
            return keys[-1]
        raise TaskError(f"the {owner}'s public key is not known here; {self._fetch(owner)}")

    def _require_key(self, owner: str, key: PublicKey) -> None:
        if key in self._known_keys(owner):
            return
        own = next((x.config_file for x in self._roles if x.name == owner), None)
        fix = f"plan it with the right {owner}.pub, or add its key to key_files in {own}"
        raise TaskError(
            f"the task has a key for the {owner} that is not known here; "
            + (fix if own else f"if the key is new, {self._fetch(owner)}")
        )

    def _fetch(self, owner: str) -> str:
        path = self._roles[0].folder / f"{owner}.pub"
        return f"get it from the {owner}'s own operator, and save it as {path}"


def _as_good(newest: SurveyTask, made: SurveyTask, least: int) -> bool:
    """Whether they differ only in their seeds, and in where the planner's searches stopped."""

    def alike(old: Question, new: Question) -> bool:
        near = math.isclose(old.weight, new.weight, rel_tol=1e-4, abs_tol=1)
        same = dataclasses.replace(new, weight=old.weight, p_numerator=old.p_numerator) == old
        return near and same and math.isclose(old.epsilon, new.epsilon, rel_tol=1e-5)

    searched = made.min_batch > least and newest.min_batch >= least
    if not math.isclose(newest.min_batch, made.min_batch, rel_tol=0.01 * searched):
        return False
    if len(newest.questions) != len(made.questions):
        return False
    if not all(map(alike, newest.questions, made.questions)):
        return False
    settings = {x.name for x in dataclasses.fields(made)} - {"hash_seed", "questions", "min_batch"}
    return attrgetter(*settings)(made) == attrgetter(*settings)(newest)


def _tell(role: RoleFolder, task: SurveyTask) -> str | None:
    """Have a running server take the version up, and wait until it has."""
    if not (config := role.server):
        return None
    wanted = {each.id for each in served_by(role.name, [task])}

    def taken() -> bool:
        return wanted <= set(in_effect_of(own_facts(config)).get("tasks", ()))

    if task in role.versions and taken():
        return "up to date"
    earlier_failure = own_facts(config).get("reload_failed")
    if not signal_reload(config):
        return "not reached"
    deadline = time.monotonic() + _RELOAD_SECONDS
    while not taken():
        failure = own_facts(config).get("reload_failed")
        if failure not in (None, earlier_failure) or time.monotonic() > deadline:
            raise ServiceError(
                f"the {role.name} did not take up the new version "
                f"({failure or 'see its log'}); mend that, and run this again"
            )
        time.sleep(0.05)
    return "reloaded"


def require_addable(earlier: Sequence[Task], task: SurveyTask) -> None:
    """Refuse a version whose results could not be added to those of any earlier task."""
    check_together([*earlier, task])
    for old in earlier:
        if isinstance(old, SurveyTask) and old.name == task.name:
            _require_types(old, task)


def budget_break(earlier: Sequence[SurveyTask], task: SurveyTask) -> str | None:
    """Why a period could pass the budget, if it could. `earlier` is in use, the newest last."""
    if task.budget and _used([task], task.budget) > 1 + 1e-9:
        return "this version alone spends more than its budget"
    if not earlier or not (promised := (last := earlier[-1]).budget):
        return None
    if task.budget is None:
        return "the budget is gone"
    if _looser(task.budget, promised):
        return "the budget is looser than the one that clients were promised"
    if task.every != last.every:
        return "with another `every`, a period that spans both versions can hold an extra turn"
    # What was forced through before is not held against this version.
    bound = [old for old in earlier if old.budget == promised]
    if _used([*bound, task], promised) > max(1, _used(bound, promised)) + 1e-9:
        return (
            "the versions share the budget differently between answers and discovery, so a period "
            "that spans both can pass it"
        )
    return None


def _require_types(old: SurveyTask, task: SurveyTask) -> None:
    for metric in task.metrics:
        if (was := old.by_name.get(metric.name, metric)).type != metric.type:
            raise TaskError(
                f"metric {metric.name} is a {was.type} in an earlier version, and results add up "
                f"by name; give the {metric.type} a new name"
            )


def _looser(new: Budget, old: Budget) -> bool:
    return (
        float(new.central_epsilon) > float(old.central_epsilon)
        or float(new.delta) > float(old.delta)
        or new.period_seconds < old.period_seconds
    )


def _used(versions: Sequence[SurveyTask], budget: Budget) -> float:
    """The part of a period's allowance that a client takes if each turn is in the dearest."""
    allowance = Allowance.of_budget(budget)
    answers = discovery = 0.0
    for task in versions:
        turns = math.ceil(windows_touched(budget.period_seconds, task.window_seconds) / task.every)
        loss = shuffled(blanket_of(task.questions), task.min_batch)
        answers = max(answers, allowance.used_by_batches(loss, turns))
        if found := task.discovery:
            turns = windows_touched(budget.period_seconds, found.window_seconds)
            own_delta = found.delta <= allowance.discovery_delta(turns)
            used = allowance.used_by(coin(found.epsilon), 2 * turns) if own_delta else math.inf
            discovery = max(discovery, used)
    return answers + discovery
