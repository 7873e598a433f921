"""Writing a new deployment: a folder for each role, with only what that role may know."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from hushcount.device.errors import FileError, ParameterError, whole
from hushcount.device.http.transport import parse_origin
from hushcount.device.protocol.keys import PrivateKey, PublicKey
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import Task
from hushcount.services import ROLES
from hushcount.services.config import (
    ENROLMENT_SECRET,
    MAX_TOP,
    PSEUDONYM_SECRET,
    AnalyzerConfig,
    write_private,
)

DEFAULT_PORT, LAST_PORT = 8700, 65_533
"""Each is the first of three."""
SHIPPED = "survey.json"
"""In the app's folder: the newest version of its survey."""
CLIENT_SECRET = "clients.secret"

_OF_A_FRESH_VOLUME = re.compile(
    r"lost\+found|System Volume Information|\$RECYCLE\.BIN|[#@](recycle|snapshot|eaDir)"
    r"|\.(snap|snapshots?|zfs|DS_Store|fseventsd|Spotlight-V100|TemporaryItems|Trash(es|-\d+)?)"
    r"|\.(git)?keep|a?quota\.(user|group)"
)

Made = TypeVar("Made", bound=SurveyTask | tuple[Task, Task])


def version_file(number: int) -> str:
    return f"survey-{number}.json"


def local_urls(port: int) -> list[str]:
    """The shuffler's, the selector's and the analyzer's."""
    return [f"http://127.0.0.1:{port + at}" for at in range(3)]


def create(
    folder: Path,
    make_tasks: Callable[[PublicKey, PublicKey], Made],
    *,
    port: int = DEFAULT_PORT,
    top: int = AnalyzerConfig.top,
    epsilon_cap: float | None = None,
    origins: Sequence[str] = (),
    open_enrolment: bool = False,
) -> Made:
    """`make_tasks` takes the analyzer's and selector's keys.

    It gives a survey, or else a frequency task and a discovery task.
    """
    port, top = whole("port", port, 1, LAST_PORT), whole("top", top, 1, MAX_TOP)
    if folder.exists() and (not folder.is_dir() or not _is_fresh(folder)):
        fix = "name a new folder"
        if any(any((folder / role).glob("survey*.json")) for role in ("app", *ROLES)):
            fix = f"to change its survey, run `hushcount update {folder} --metrics FILE`, or {fix}"
        raise FileError(f"{folder} is not empty, and no key is overwritten; {fix}")
    analyzer, selector = PrivateKey.generate(), PrivateKey.generate()
    made = make_tasks(analyzer.public, selector.public)
    tasks = _task_files(made)
    clients, read, to_selector, to_analyzer, releases = (secrets.token_hex(32) for _ in range(5))
    urls = local_urls(port)
    anonymous = isinstance(made, SurveyTask) and made.anonymous
    if anonymous and open_enrolment:
        raise ParameterError("an anonymous survey's apps never enrol; leave out --open-enrolment")
    tokens = {} if anonymous else {"client_secret_file": {CLIENT_SECRET: clients}}
    roles: dict[str, dict[str, object]] = {
        "app": {
            "tasks": tasks["app"],
            "shuffler_url": urls[0],
            **tokens,
        },
        "shuffler": {
            "port": port,
            "tasks": tasks["shuffler"],
            **tokens,
            "pseudonym_secret_file": {PSEUDONYM_SECRET: secrets.token_hex(32)},
            "selector_url": urls[1],
            "selector_token_file": {"to-selector.token": to_selector},
            "analyzer_url": urls[2],
            "analyzer_token_file": {"to-analyzer.token": to_analyzer},
            "origins": [parse_origin(origin) for origin in origins],
            **({} if epsilon_cap is None else {"epsilon_cap": epsilon_cap}),
        },
        "selector": {
            "port": port + 1,
            "tasks": tasks["selector"],
            "key_files": {"selector.key": selector},
            "shuffler_token_file": {"from-shuffler.token": to_selector},
            "analyzer_url": urls[2],
            "analyzer_token_file": {"to-analyzer.token": releases},
        },
        "analyzer": {
            "port": port + 2,
            "tasks": tasks["analyzer"],
            "key_files": {"analyzer.key": analyzer},
            "shuffler_token_file": {"from-shuffler.token": to_analyzer},
            "selector_token_file": {"from-selector.token": releases},
            "read_token_file": {"read.token": read},
            "top": top,
            "watch": [],
        },
    }
    if anonymous:  # Or behind a proxy on this machine, all clients would share one address's limit.
        roles["shuffler"] |= {"trusted_proxies": ["127.0.0.1"], "relays": []}
    if open_enrolment:
        roles["shuffler"] |= {
            "open_enrolment": True,
            "enrolment_secret_file": {ENROLMENT_SECRET: secrets.token_hex(32)},
            "trusted_proxies": [],
        }
    for role in ROLES:
        roles[role]["metrics_token_file"] = {"metrics.token": secrets.token_hex(32)}
    try:
        for role, settings in roles.items():
            _write_role(folder / role, settings)
        for role, key in ("analyzer", analyzer), ("selector", selector):
            key.public.save(folder / role / f"{role}.pub")
        if isinstance(made, SurveyTask):
            # Each role can then check the selector of a later version that adds `discover`.
            for role in roles.keys() - {"selector"}:
                selector.public.save(folder / role / "selector.pub")
    except BaseException:
        for role in roles:
            shutil.rmtree(folder / role, ignore_errors=True)
        raise
    return made


def _is_fresh(folder: Path) -> bool:
    return all(_OF_A_FRESH_VOLUME.fullmatch(path.name) for path in folder.iterdir())


def _task_files(made: SurveyTask | tuple[Task, Task]) -> dict[str, dict[str, Task]]:
    if isinstance(made, SurveyTask):
        return {"app": {SHIPPED: made}, **{role: {version_file(1): made} for role in ROLES}}
    both = {"frequency.json": made[0], "discovery.json": made[1]}
    selector = {"discovery.json": made[1]}
    return {"app": both, "shuffler": both, "selector": selector, "analyzer": both}


def _write_role(folder: Path, settings: dict[str, object]) -> None:
    """A setting that is a dict stands for files, by name, and the config gets their names."""
    os.makedirs(folder, mode=0o700)
    lines = [f"# The {folder.name}'s settings. docs/servers.md lists them all."]
    for name, value in settings.items():
        if isinstance(value, dict):
            for file_name, content in value.items():
                if isinstance(content, str):
                    write_private(folder / file_name, content)
                else:
                    content.save(folder / file_name)
            value = next(iter(value)) if name.endswith("_file") else list(value)
        lines.append(f"{name} = {json.dumps(value)}")
    write_private(folder / "config.toml", "\n".join(lines))
