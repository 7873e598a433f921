"""A role's folder: the config, versions and keys that it holds, and adding a version to it."""

import itertools
import os
import secrets
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import tomlkit

from hushcount.device.errors import FileError, TaskError
from hushcount.device.fileio import atomic_write, read_text
from hushcount.device.protocol.keys import PrivateKey, PublicKey
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import MAX_TASK_BYTES, DiscoveryTask, Task
from hushcount.operations.init import CLIENT_SECRET, SHIPPED, version_file
from hushcount.services import config as configs
from hushcount.services.core.catalog import stored_tasks
from hushcount.services.stores.base import facts
from hushcount.services.stores.opening import reading, reading_store

ORDER = "analyzer", "selector", "shuffler", "app"
"""Downstream first, so that no role is handed a report that it does not know."""
_ARCHIVE = "versions"
_SECRET = "client_secret_file"
_FOR_TOKENS = (
    _SECRET,
    "client_public_key_file",
    "client_jwks_url",
    "client_jwks_file",
    "open_enrolment",
)
_FOR_DISCOVERY = {
    "shuffler": ("selector_url", "selector_token_file"),
    "analyzer": ("selector_token_file",),
}


def roles_in(folder: Path) -> list[str]:
    present = [role for role in ORDER if (folder / role).is_dir()]
    if not present:
        configs.refuse_role_folder(folder)
        raise FileError(f"{folder} holds no role's folder; `hushcount init` makes them")
    return present


def own_facts(config: configs.ServerConfig) -> dict[str, Any]:
    """What a role's server has noted of itself, and of no other replica."""
    with reading(config, config.folder.name) as sql:
        return facts(sql) if sql else {}


def files_in(settings: Mapping[str, Any]) -> Iterator[tuple[str, Path]]:
    """Each path that a config's settings name, with its setting."""
    for name, value in settings.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, Path):
                yield name, each


@dataclass(frozen=True)
class RoleFolder:
    """`files` has the role's tasks, oldest first. The app's makers need no config."""

    name: str
    folder: Path
    config: configs.Config | None
    files: dict[Path, Task]

    @classmethod
    def load(cls, folder: Path, role: str) -> Self:
        own = folder / role
        config: configs.Config | None = None
        if role != "app":
            config = configs.CONFIGS[role].load(own)
        elif (own / "config.toml").exists():
            config = configs.AppConfig.load(own)
        paths = list(config.tasks) if config else []
        if role == "app":
            archive = sorted((own / _ARCHIVE).glob("*.json"), key=lambda x: (len(x.name), x.name))
            paths = [*archive, *paths, *own.glob(SHIPPED)]
        return cls(role, own, config, {path: Task.load(path) for path in paths})

    @property
    def server(self) -> configs.ServerConfig | None:
        return self.config if isinstance(self.config, configs.ServerConfig) else None

    @property
    def config_file(self) -> Path:
        return self.folder / "config.toml"

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The config's values by name, for a message that must name the one at fault."""
        return asdict(self.config) if self.config else {}

    @property
    def versions(self) -> list[SurveyTask]:
        return [task for task in self.files.values() if isinstance(task, SurveyTask)]

    def stored(self) -> list[Task]:
        """Every task that its server has taken up, retired ones too."""
        if not self.server:
            return []
        with reading_store(self.server, self.name) as sql:
            return list(stored_tasks(sql).values()) if sql else []

    def public_keys(self, owner: str) -> list[PublicKey]:
        """The analyzer's or the selector's, as far as this role knows. The newest is last."""
        if self.name == owner and isinstance(self.config, configs.ReceiverConfig):
            return [PrivateKey.load(path).public for path in self.config.key_files]
        tasks = [each for task in self.files.values() for each in task.family]
        used = [task.analyzer_key for task in tasks]
        if owner == "selector":
            used = [task.selector_key for task in tasks if isinstance(task, DiscoveryTask)]
        return [*map(PublicKey.load, self.folder.glob(f"{owner}.pub")), *used]

    def require_settings(self, task: SurveyTask, app_is_here: bool) -> None:
        """Refuse a version that this role's server would."""
        needed = _FOR_DISCOVERY.get(self.name, ()) if task.discovery else ()
        if self.config and (unset := [x for x in needed if not self.settings[x]]):
            raise self.config.needs(f"{' and '.join(unset)}, for a metric with discover")
        if self.config and self.lacks_tokens_for(task) and not app_is_here:
            raise self.config.needs(
                "client_secret_file, with a secret that the app's backend shares, or another way "
                "to check tokens, for a version that is not anonymous"
            )

    def lacks_tokens_for(self, task: SurveyTask) -> bool:
        """Whether this is a shuffler that could check none of the tokens that the version needs."""
        needed = self.name == "shuffler" and not task.anonymous
        return needed and not any(self.settings[name] for name in _FOR_TOKENS)

    def start_tokens(self, app: Self | None) -> None:
        """Give this shuffler and the app the secret that `init` leaves out of an anonymous survey.

        The shuffler's config is written last, so after a crash this runs again, and keeps the
        secret that it had made.
        """
        folders = [app, self] if app else [self]
        held = app.settings.get(_SECRET) if app else None
        if not (source := held or folders[0].folder / CLIENT_SECRET).exists():
            configs.write_private(source, secrets.token_hex(32))
        for role in folders:
            if role is self or not held:
                with atomic_write(path := role.folder / CLIENT_SECRET, mode=0o600) as file:
                    _give(file.fileno(), role.folder.stat())
                    file.write(source.read_bytes())
                if role.config:
                    with role.editing() as document:
                        document[_SECRET] = path.name

    def add(self, task: SurveyTask, number: int) -> Path:
        """Each write is atomic, and the one that takes effect is last. Returns the task's file."""
        if self.name == "app":
            return self._ship(task)
        path = next((path for path, held in self.files.items() if held == task), None)
        if path is None:
            path = _save_as_new(self.folder, task, number)
            self._list(path.name)
        return path

    def _ship(self, task: SurveyTask) -> Path:
        path = self.folder / SHIPPED
        if task not in self.versions:
            if isinstance(last := self.files.get(path), SurveyTask):
                (self.folder / _ARCHIVE).mkdir(exist_ok=True)
                _save_as_new(self.folder / _ARCHIVE, last, len(set(self.versions)))
            elif last:
                raise TaskError(f"{path} is a {last.kind} task; give it another name")
            task.save(path)
        if self.config and path not in self.config.tasks and path.exists():
            self._list(SHIPPED)
        return path

    def _list(self, name: str) -> None:
        with self.editing() as document:
            document["tasks"].append(name)

    @contextmanager
    def editing(self) -> Iterator[Any]:
        """The config's document, which is saved with its comments, line ends, mode and owner."""
        path = self.config_file
        document = tomlkit.parse(read_text(path, what="a config", limit=MAX_TASK_BYTES))
        yield document
        text, before = tomlkit.dumps(document), path.stat()
        if b"\r\n" in path.read_bytes():
            text = text.replace("\n", "\r\n")
        with atomic_write(path, mode=stat.S_IMODE(before.st_mode)) as file:
            _give(file.fileno(), before)
            file.write(text.encode())


def _give(descriptor: int, like: os.stat_result) -> None:
    """An operator's `sudo` must not take a private config away from the server's account."""
    if sys.platform != "win32" and os.geteuid() == 0:
        os.fchown(descriptor, like.st_uid, like.st_gid)


def _save_as_new(folder: Path, task: SurveyTask, number: int) -> Path:
    """No other task's file is overwritten, and one that a crash left behind is used again."""
    document = task.to_json().encode()
    paths = (folder / version_file(at) for at in itertools.count(number))
    path = next(x for x in paths if not x.exists() or x.read_bytes() == document)
    task.save(path)
    return path
