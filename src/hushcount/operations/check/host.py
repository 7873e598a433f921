"""The machine under a role: its port, files, disk and clock."""

import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from hushcount.operations.check.findings import Finding, found, megabytes
from hushcount.operations.check.roles import Role, Roles, Server
from hushcount.operations.ports import EVERY_ADDRESS, how_to_start
from hushcount.services.config import ShufflerConfig
from hushcount.services.core.catalog import stored_tasks
from hushcount.services.core.inbox import receipts
from hushcount.services.shuffler.intake.disk_space import reserve_bytes
from hushcount.services.shuffler.intake.windows import CLOSED_UNTIL, RESUMES
from hushcount.services.stores.base import facts
from hushcount.services.stores.opening import reading_store

SKEW_SECONDS = 60
"""How far two clocks may differ."""
_BATCHES_ON_DISK = 5
_BATCHES_IN_SCRATCH = 3


def port(role: Server, roles: Roles) -> Iterator[Finding]:
    config = role.config
    fix = f"change port in {role.config_file}, and the URLs that lead to it"
    clashing = [
        other.name
        for other in roles.values()
        if other is not role and other.server and other.server.port == config.port
        if config.host == other.server.host or {config.host, other.server.host} & {*EVERY_ADDRESS}
    ]
    if clashing:
        yield found("error", f"its port, {config.port}, is also the {clashing[0]}'s", fix)
    elif role.holder == "other":
        problem = f"another deployment or program holds {config.url}"
        yield found("error", problem, f"stop that, or {fix}")
    elif role.holder == "nobody":
        stopped = [name for name in roles if roles[name].holder == "nobody"]
        fix = f"{how_to_start(config.folder.parent, role.name, stopped)}, and check again"
        yield found("warning", "it is not running", fix, topic="running")


def permissions(role: Role) -> Iterator[Finding]:
    if sys.platform == "win32":
        return
    private = [path for _, path in role.private_files()]
    data = [role.server.data] if role.server else []
    for path in filter(Path.exists, [*private, *data]):
        mode = path.stat().st_mode
        fix = f"chmod {700 if path.is_dir() else 600} {path}"
        if mode & (stat.S_IROTH | stat.S_IWOTH):
            yield found("error", f"anyone may open {path}", fix)
        elif mode & (stat.S_IRGRP | stat.S_IWGRP):
            yield found("warning", f"its group may open {path}", fix)
    for path in filter(Path.exists, [role.folder, role.config_file, *role.files]):
        if path.stat().st_mode & stat.S_IWOTH:
            yield found("error", f"anyone may change {path}", f"chmod o-w {path}")
    for path in map(_nearest, data):
        if not path.stat().st_mode & stat.S_IWUSR:
            yield found("error", f"the server cannot write to {path}", f"chmod u+w {path}")


def space(role: Server) -> Iterator[Finding]:
    config, batch = role.config, role.batch_bytes()
    reserve = reserve_bytes(config) if isinstance(config, ShufflerConfig) else 0
    for path, least, batches, other_fix in (
        (_nearest(config.data), reserve, _BATCHES_ON_DISK, ", or lower reserve_mb" * bool(reserve)),
        (Path(tempfile.gettempdir()), 0, _BATCHES_IN_SCRATCH, ", or set TMPDIR"),
    ):
        if (free := shutil.disk_usage(path).free) < (wanted := least + batches * batch):
            level = "error" if free < least + batch else "warning"
            problem = f"{path} has {megabytes(free)} free, and should have {megabytes(wanted)}"
            yield found(level, problem, f"make room there{other_fix}")


def stored_windows(role: Server) -> Iterator[Finding]:
    config = role.config
    with reading_store(config, role.name) as sql:
        if not sql:
            return
        tasks, latest = stored_tasks(sql), facts(sql).get(CLOSED_UNTIL, 0)
        recovered = latest == facts(sql).get(RESUMES)
        for batch in receipts(sql) if role.name != "shuffler" else ():
            latest = max(latest, tasks[batch.task_id].calendar.start_of(batch.last_window))
    if latest <= time.time() + SKEW_SECONDS:
        return
    problem = f"it has stored a window of {datetime.fromtimestamp(latest, UTC):%F %T} UTC"
    if recovered:
        fix = "wait: recover-clock has chosen that window, and batches resume with it"
        yield found("warning", f"{problem}, which lies ahead", fix)
    elif role.name == "shuffler":
        command = f"hushcount recover-clock {config.folder.parent}"
        fix = f"set the clock right; if it is, stop the shuffler and run `{command}`"
        yield found("error", f"{problem}, and cuts no batch till then", fix)
    else:
        fix = "set this machine's clock right, and the shuffler's"
        yield found("warning", f"{problem}, which lies ahead", fix)


def _nearest(data: Path) -> Path:
    """The data folder, or where it will be made."""
    return data if data.exists() else data.parent
