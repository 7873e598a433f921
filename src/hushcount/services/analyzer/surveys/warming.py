"""The background work that keeps a survey's sums up to date."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from hushcount.device.protocol.survey import SurveyTask
from hushcount.services.analyzer.core.history import History, Published, Shelf
from hushcount.services.analyzer.surveys.sums import Sums, Total, UnreadableError, name_of, steps_of
from hushcount.services.core.service import Service

_SUMS_A_ROUND, _CHECKS_A_ROUND = 64, 256
_CHECKED = 4096
"""How many files are checked before any reader needs them: the longer sums, then the newest."""

_Part = tuple[SurveyTask, Sequence[Published]]


class Warming:
    """A new batch costs work only in its own version and in its own longest sum's windows."""

    def __init__(self, service: Service[Any], sums: Sums) -> None:
        self._service, self._sums = service, sums
        self._seen: tuple[object, int] | None = None
        self._added = 0
        self._names: dict[tuple[str, int], set[str]] = {}
        """The sums that there should be, by their version and the start of the longest."""
        self._missing: dict[str, _Part] = {}
        self._unchecked: dict[str, _Part] = {}

    def work(self) -> bool:
        """One round. True once nothing is left to do."""
        self._plan()
        # A lost sketch changes the plan, in the next round.
        with suppress(UnreadableError):
            for name, part in list(islice(self._missing.items(), _SUMS_A_ROUND)):
                self._service.check_running()
                self._sums.make(*part)
                del self._missing[name]
            if not self._missing:
                for name in list(islice(self._unchecked, _CHECKS_A_ROUND)):
                    self._service.check_running()
                    Total(self._sums, *self._unchecked.pop(name)).read()
            return not (self._missing or self._unchecked)
        return False

    def _plan(self) -> None:
        shelf, known = Shelf.of(self._service), self._service.catalog.known
        afresh = self._seen != (seen := (shelf.origin, self._sums.mishaps))
        if afresh:
            self._names, self._missing, self._unchecked, self._seen = {}, {}, {}, None
        changed = shelf.history if afresh else History(shelf.added[self._added :])
        read: list[_Part] = []
        for id, batches in changed.by_task().items():
            if isinstance(task := known.get(id), SurveyTask):
                steps, origin = steps_of(task)
                for start in {x.window - (x.window - origin) % steps[-1] for x in batches}:
                    own = shelf.history.within(start, start + steps[-1] - 1).of_tasks([task])
                    read += self._plan_for(task, start, self._sums.readable(own))
        if afresh:
            self._sums.keep(set[str]().union(*self._names.values()), shelf.history.batches)
        else:
            new = set(changed.batches)
            read = [part for part in read if not new.isdisjoint(part[1])]
        read.sort(key=lambda part: (part[1][0].window == part[1][-1].window, -part[1][-1].window))
        self._unchecked |= {name_of(part[1]): part for part in read[:_CHECKED]}
        self._seen, self._added = seen, len(shelf.added)

    def _plan_for(self, task: SurveyTask, start: int, history: History) -> list[_Part]:
        """Returns the parts that answers about all releases read."""
        whole = list(_parts(task, history))
        own = (x for each in history.releases for x in _parts(task, history.of_release(each)))
        needed = {name_of(part[1]): part for part in (*whole, *own) if len(part[1]) > 1}
        before = self._names.get((task.id, start), set())
        self._sums.erase(outdated := before - needed.keys())
        for name in outdated:
            self._missing.pop(name, None)
            self._unchecked.pop(name, None)
        self._names[task.id, start] = set(needed)
        self._missing |= {
            name: part
            for name, part in needed.items()
            if name not in before and not self._sums.has(name)
        }
        return whole


def _parts(task: SurveyTask, history: History) -> Iterator[_Part]:
    """The shortest first, since the longer ones are made of them."""
    steps, origin = steps_of(task)
    for step in steps:
        yield from ((task, part.batches) for part in history.grouped(step, origin).values())
