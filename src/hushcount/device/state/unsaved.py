"""The values of a run that ended while the state file was locked, which the next write takes in.

So an exit neither waits for its turn at the file nor loses anything. Each run leaves a file of its
own. The transaction that merges one notes its name, and it is deleted only after that.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from ..database import Database
from ..errors import FileError
from ..fileio import atomic_write
from ..place import UNSAVED, Place
from ..protocol.releases import is_release
from ..protocol.survey import SurveyTask
from ..record.changes import Change
from ..record.span import Run
from ..record.values import Runs

_MOST_FILES = 2000
"""A file that stays locked must not fill the disk."""
_DAMAGE = ValueError, TypeError, LookupError, AttributeError


class Leftover(NamedTuple):
    runs: Runs
    changes: Mapping[str, Change]
    since: float
    """When the first of them was recorded, by the system's clock."""


class Unsaved:
    def __init__(self, place: Place, survey: SurveyTask) -> None:
        self._place, self._survey = place, survey

    def leave(self, leftover: Leftover) -> bool:
        """Whether it is on disk."""
        runs, changes, since = leftover
        metrics = self._survey.by_name
        document = {
            "since": since,
            "release": runs.own.release,
            "groups": {name: [metrics[name].type, x] for name, x in runs.own.groups.items()},
            "draws": [[run.span, run.priority] for run in (runs.own, runs.copy)],
            "changes": {name: [metrics[name].type, *x] for name, x in changes.items()},
        }
        name = f"{self._place.tag}-{time.time_ns():020d}-{os.urandom(8).hex()}"
        with suppress(OSError, FileError):
            os.makedirs(self._place.beside(UNSAVED), 0o700, exist_ok=True)
            if len(self._names()) < _MOST_FILES:
                with atomic_write(self._path(name), mode=0o600) as file:
                    file.write(json.dumps(document, default=sorted).encode())
                return True
        return False

    def take(self, db: Database) -> Iterator[Leftover]:
        """In a transaction: those that have not been merged yet, oldest first."""
        survey, names = self._survey.name, self._names()
        merged = self.merged(db)
        db.each(
            "DELETE FROM merged WHERE survey = ? AND file = ?",
            [(survey, name) for name in merged.difference(names)],
        )
        for name in names:
            if name not in merged:
                leftover = None
                try:
                    with suppress(*_DAMAGE), open(self._path(name), "rb") as file:
                        leftover = self._parsed(file.read())
                except OSError:
                    continue
                db.rows("INSERT INTO merged VALUES (?, ?)", survey, name)
                if leftover:
                    yield leftover

    def delete(self, names: set[str]) -> None:
        for name in names:
            with suppress(OSError):
                os.unlink(self._path(name))

    def merged(self, db: Database) -> set[str]:
        """What to `delete` once this transaction has ended well."""
        query = "SELECT file FROM merged WHERE survey = ?"
        return {name for (name,) in db.rows(query, self._survey.name)}

    def _names(self) -> list[str]:
        try:
            listed = os.listdir(self._place.beside(UNSAVED))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(name for name in listed if name.startswith(self._place.tag))

    def _path(self, name: str) -> str:
        return os.path.join(self._place.beside(UNSAVED), os.path.basename(name))

    def _parsed(self, stored: bytes) -> Leftover:
        """Another version of the survey may have left it, with metrics that this one lacks."""
        document, metrics = json.loads(stored), self._survey.by_name
        groups = {
            name: metrics[name].recorded(value)
            for name, (kind, value) in document["groups"].items()
            if name in metrics and metrics[name].type == kind
        }
        changes = {
            name: Change(None if value is None else metrics[name].recorded(value), *flags)
            for name, (kind, value, *flags) in document["changes"].items()
            if name in metrics and metrics[name].type == kind
        }
        release = document["release"] if is_release(document["release"]) else None
        own, copy = ((span, int(priority)) for span, priority in document["draws"])
        runs = Runs(Run(release, groups, *own), Run(None, None, *copy))
        return Leftover(runs, changes, float(document["since"]))
