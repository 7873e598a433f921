"""Keeping the replicas of one database alike, with no leader among them.

The database holds the settings that they have agreed on. A replica that differs from them cannot
join others that run. A reload of any replica changes the settings, and has all the others reload.
"""

import dataclasses
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text
from hushcount.device.protocol.task import Task
from hushcount.services.config import ShufflerConfig, read_secrets
from hushcount.services.shuffler.auth.pseudonyms import Pseudonyms
from hushcount.services.shuffler.auth.verifier import enrolment_secret_path

if TYPE_CHECKING:
    from hushcount.services.stores.postgres.store import PostgresStore

AGREED, RUNNING = "terms", "replica "
Settings = dict[str, Any]
_TAKEN_OVER = (
    "epsilon_cap",
    "enrolments_per_address",
    "enrolments_per_window",
    "anonymous_per_address",
    "anonymous_per_window",
)
"""With the tasks, what a replica takes from the agreement when its own config lags behind."""
_EQUAL = "audience", "issuer", "open_enrolment"
_FOR_CLIENTS = "client_secret_file", "client_public_key_file", "enrolment_secret_file"
_FOR_PEERS = "analyzer_token_file", "selector_token_file"


def settings_of(config: ShufflerConfig, listed: Sequence[Task], pseudonyms: Pseudonyms) -> Settings:
    """A file stands for its secrets' fingerprints, of which a rotation gives it several."""

    def fingerprints(name: str, path: Path | None) -> list[str]:
        if not (path and path.exists()):
            return []
        if name == "client_public_key_file":
            blocks = read_text(path, what="a key", limit=16_384).split("-----BEGIN")[1:]
            values = ["".join(block.partition("-----END")[0].split()) for block in blocks]
        else:
            values = read_secrets(path)
        return sorted(pseudonyms.of("fingerprint", value).hex() for value in values)

    files = {name: getattr(config, name) for name in _FOR_CLIENTS + _FOR_PEERS}
    files["enrolment_secret_file"] = config.open_enrolment and enrolment_secret_path(config)
    key_set = config.client_jwks_url or bool(config.client_jwks_file)
    return {
        "tasks": [task.id for task in listed],
        **{name: getattr(config, name) for name in _TAKEN_OVER + _EQUAL},
        **{name: fingerprints(name, path) for name, path in files.items()},
        "client_jwks_url": pseudonyms.of("fingerprint", str(key_set)).hex(),
    }


def differences(own: Settings, agreed: Settings) -> list[str]:
    def alike(name: str) -> bool:
        overlap = name in _FOR_CLIENTS + _FOR_PEERS and set(own[name]) & set(agreed[name])
        return bool(overlap or own[name] == agreed[name])

    return [name for name in own if name in agreed and not alike(name)]


def unlike(names: Sequence[str]) -> str:
    return f"this replica differs from the others in {', '.join(names)}; give it their files"


class Agreement:
    """One replica's own settings, and those that it runs on."""

    def __init__(self, store: "PostgresStore", pseudonyms: Pseudonyms) -> None:
        self._store, self._pseudonyms = store, pseudonyms
        self._own: Settings = {}
        self._agreed: Settings = {}
        self._base: Settings = {}
        """Its own, without the edits that still wait for a reload of this replica."""
        self._followed: str | None = None
        """The stored settings that are in effect here."""

    def running(self) -> AbstractContextManager[bool]:
        return self._store.only_here(RUNNING + self._store.holder)

    def others(self) -> int:
        return self._store.others(RUNNING)

    def lags(self) -> bool:
        return bool(self._store.recall(AGREED) != self._followed)

    @property
    def differences(self) -> list[str]:
        """Where its own files are not what the replicas run on."""
        return differences(self._own, self._agreed)

    @property
    def unfit(self) -> list[str]:
        """The differences for which it would refuse clients that the others let in."""
        return [x for x in self.differences if x not in ("tasks", *_TAKEN_OVER, *_FOR_PEERS)]

    @property
    def lacking(self) -> list[str]:
        """The files in which the others have a secret more, as in the middle of a rotation."""
        return [x for x in _FOR_CLIENTS if set(self._agreed[x]) - set(self._own[x])]

    def check(self, config: ShufflerConfig, listed: Sequence[Task], patient: bool = True) -> None:
        """Refuse to start unlike the others. With none running, its own settings will hold."""
        names = differences(settings_of(config, listed, self._pseudonyms), self._stored()[1])
        if names and patient and not self.others():
            self._store.wait_for_lapsed(RUNNING)
        if names and self.others():
            raise FileError(f"{unlike(names)}, or change a running one and reload that")

    def join(self, config: ShufflerConfig, listed: Sequence[Task]) -> None:
        """In a transaction, once it is among those that run."""
        self.check(config, listed, patient=False)
        own, (generation, agreed) = settings_of(config, listed, self._pseudonyms), self._stored()
        if own != agreed and not (agreed and self.others()):
            self._store.remember(AGREED, json.dumps([generation + 1, agreed := own]))
        self._own, self._agreed, self._followed = own, agreed, self._store.recall(AGREED)
        self._base = own

    @contextmanager
    def settling(
        self,
        config: ShufflerConfig,
        listed: Sequence[Task],
        task_of: Callable[[str], Task],
        leading: bool,
    ) -> Iterator[tuple[ShufflerConfig, list[Task], Callable[[], None]]]:
        """What to run after reading these afresh, and what to call as that takes effect.

        A `leading` replica changes the settings where its own files have changed, and nowhere else.
        So one whose files are stale takes nothing back.
        """
        stored, own = self._store.recall(AGREED), settings_of(config, listed, self._pseudonyms)
        generation, agreed = json.loads(stored)
        changed = {name: own[name] for name in own if leading and own[name] != self._base[name]}
        behind = set(differences(self._base, agreed)) & set(differences(changed, agreed))
        if behind:
            raise FileError(f"{unlike(sorted(behind))} before changing them again")
        agreed |= changed
        by_id = {task.id: task for task in listed}
        tasks = [by_id.get(id) or task_of(id) for id in agreed["tasks"]]
        config = dataclasses.replace(config, **{x: agreed[x] for x in _TAKEN_OVER if x in agreed})

        followed = json.dumps([generation + 1, agreed]) if leading else stored

        def publish() -> None:
            if leading:
                with self._store.transaction():
                    if self._store.recall(AGREED) != stored:
                        raise OvertakenError("other replicas keep reloading; try again")
                    self._store.remember(AGREED, followed)

        yield config, tasks, publish
        self._own, self._agreed, self._followed = own, agreed, followed
        self._base = self._base | {x: own[x] for x in own if own[x] == agreed.get(x)}

    def _stored(self) -> tuple[int, Settings]:
        generation, settings = json.loads(self._store.recall(AGREED) or "[0, {}]")
        return generation, settings


class OvertakenError(FileError):
    """Another replica changed the settings in the middle of a reload."""
