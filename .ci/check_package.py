"""Install both distributions as users do, and use them. `make check-package` runs this.

The wheels are built from the working tree, and a git URL installs the last commit.
"""

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from environments import CLIENT, MOST_IMPORT_RATIO, MOST_MEGABYTES, OUTSIDE, ROOT, Environment, run

GIT_URL = f"git+{ROOT.as_uri()}"
FREE_PORTS = """
import random
from hushcount.operations.trial import free_ports
print(free_ports(random.randrange(10_000, 30_000)))
"""
TOKEN = """
import secrets, sys
from hushcount.services.shuffler.tokens import issue
print(issue(open(sys.argv[1]).read().strip(), secrets.token_hex(), "hushcount"))
"""
APP = """
import sys
from {package} import Reporter, Task
task, url, token, state = sys.argv[1:]
with Reporter(Task.load(task), url, token=token, state=state, total_epsilon=5) as reporter:
    print({calls})
"""
MIXED_APP = """
import sys, {first} as first, {second} as second
task = first.Task.load(sys.argv[1])
print(len(second.Client(task).report("dark")) == task.report_bytes)
"""
# Strict mypy reports an `ignore` that is not needed, so a name that is typed as Any fails here.
TYPED_APP = """
from {package} import Flushed, Outcome, Reporter, Task, TaskError
def use(reporter: Reporter) -> tuple[Task, Outcome, Flushed, type[ValueError]]:
    reporter.flush().misspelt  # type: ignore[attr-defined]
    return reporter.task, reporter.report("dark"), reporter.flush(), TaskError
"""
WORKBOOKS = """
import sys
from pathlib import Path
sys.path.append(sys.argv[1])
from workbooks import cell, ods, xls, xlsx
rows = [["os"], *[["linux"], ["macos"]] * 10]
Path("book.xlsx").write_bytes(xlsx(S=rows))
Path("book.xls").write_bytes(xls({(at, 0): value for at, [value] in enumerate(rows)}))
Path("book.ods").write_bytes(ods(*(("", cell(value + "<draw:frame/>")) for [value] in rows)))
"""
CRITICAL = """
import jwt
from hushcount.services.shuffler.auth.jwts import BadTokenError, read_token
try:
    read_token(jwt.encode({}, "k" * 40, headers={"crit": ["x"], "x": 1}), [])
except BadTokenError as error:
    print(error.cause)
"""


def check(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"failed: {claim}")
    print(f"ok: {claim}", flush=True)


def soon(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + 120
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(0.3)
    return holds


class Deployment:
    """The three servers on loopback, run by an environment that has all of hushcount."""

    def __init__(self, host: Environment, folder: Path) -> None:
        self._host, self._folder, self._counted = host, folder, 0
        self.task_file = folder / "app/frequency.json"
        port = host.python(FREE_PORTS)
        self._url = f"http://127.0.0.1:{port}"
        options = f"--epsilon 4 --clients 1000 --window 2 --min-batch 1 --port {port}"
        host.hushcount("init", folder, *options.split())

    @contextmanager
    def running(self) -> Iterator[None]:
        command = [self._host.bin / "hushcount", "serve", self._folder]
        with subprocess.Popen(command, env=OUTSIDE) as server:
            try:
                check(soon(lambda: all(self._status()["running"].values())), "the servers answer")
                yield
            finally:
                server.terminate()
                try:
                    server.wait(60)
                finally:
                    server.kill()

    def call(self, app: Environment, package: str, calls: str) -> list[str]:
        """Use a Reporter on the app's one state file, whose budget pays for one report."""
        token = self._host.python(TOKEN, self._folder / "app/clients.secret")
        arguments = self.task_file, self._url, token, app.home / "state"
        return app.python(APP.format(package=package, calls=calls), *arguments).split()

    def counts_one_more(self) -> bool:
        self._counted += 1
        return soon(lambda: self._status()["counted"] == self._counted)

    def _status(self) -> dict:
        return json.loads(self._host.hushcount("status", self._folder, "--json"))


def build(project: Path, folder: Path, *options: str) -> Path:
    """With no option, uv builds an sdist and then the wheel from that."""
    uv = sys.executable, "-m", "uv", "--quiet"
    run(*uv, "build", *options, "--out-dir", folder, project, cwd=ROOT)
    [wheel] = folder.glob("*.whl")
    return wheel


def contents(wheel: Path, under: str = "") -> dict[str, bytes]:
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if name.startswith(under)]
        names = [name for name in names if not name.endswith("/RECORD")]  # Its order varies.
        return {name.removeprefix(under): archive.read(name) for name in names}


def check_wheels(full: Path, light: Path, from_sdist: Path) -> None:
    check(contents(light) == contents(from_sdist), "the client's sdist builds the same wheel")
    check(full.name.split("-")[1] == light.name.split("-")[1], "the two have one version")
    device = contents(full, "hushcount/device/") | {"py.typed": b""}
    check(contents(light, "hushcount_client/") == device, "the client is device/ and py.typed")
    check(not any("__pycache__" in name for name in contents(light)), "it holds no bytecode")
    check(not contents(full).keys() & contents(light).keys(), "the two share no file")


def check_full(host: Environment, source: str) -> None:
    shown = host.hushcount("demo")
    host.python(
        "from hushcount.services.analyzer.dashboard.rendering import TEMPLATES;"
        "TEMPLATES.get_template('sign-in.html').render(failed=False)"
    )
    check(bool(shown), f"hushcount from {source} runs the demo and draws a page")


def check_alone(app: Environment, source: str, deployment: Deployment) -> None:
    label, packages = f"the client from {source}", app.packages()
    check(not packages & {"numpy", "hushcount"}, f"{label} needs no NumPy and no hushcount")
    size = app.megabytes()
    check(size <= MOST_MEGABYTES, f"it takes {size:.1f} MB of {MOST_MEGABYTES} allowed")
    client, dependencies = app.import_seconds()
    ratio = client / dependencies
    check(ratio < MOST_IMPORT_RATIO, f"it imports in {ratio:.2f} times its dependencies' time")
    done = deployment.call(app, "hushcount_client", "reporter.report('a'), reporter.flush().sent")
    check(done == ["queued", "1"] and deployment.counts_one_more(), "its report is counted")


def check_together(app: Environment, wheels: list[Path], deployment: Deployment) -> None:
    first, second = (wheel.name.partition("-")[0] for wheel in wheels)
    for wheel in wheels:
        app.uv("install", wheel)
    queued, spent = deployment.call(app, first, "reporter.report('a'), reporter.spent_epsilon")
    calls = "reporter.spent_epsilon, reporter.flush().sent, reporter.report('b') == 'queued'"
    shared = queued == "queued" and deployment.call(app, second, calls) == [spent, "1", "False"]
    check(shared and deployment.counts_one_more(), f"{second} sends and owes what {first} queued")
    mixed = app.python(MIXED_APP.format(first=first, second=second), deployment.task_file)
    check(mixed == "True", f"{second} takes a task of {first}")
    app.uv("uninstall", first)
    kept = deployment.call(app, second, "reporter.spent_epsilon") == [spent]
    check(kept and first not in app.packages(), f"{second} works when {first} is uninstalled")
    check_types(app, second)


def check_types(app: Environment, package: str) -> None:
    app.uv("install", "mypy")
    code = TYPED_APP.format(package=package)
    verdict = run(app.bin / "mypy", "--strict", "-c", code, cwd=app.home)
    check(verdict.startswith("Success"), f"mypy sees the types of {package}")


def at_lowest(home: Path, project: Path, wheel: Path, *extras: str) -> Environment:
    """Only what is asked for by name counts as direct, so the wheel's own list would not do."""
    oldest = Environment(home)
    needs = "-r", project / "pyproject.toml", *(f"--extra={extra}" for extra in extras)
    oldest.uv("install", "--resolution", "lowest-direct", *needs)
    oldest.uv("install", "--no-deps", wheel)
    return oldest


def check_lowest(scratch: Path, full: Path, light: Path) -> None:
    host = at_lowest(scratch / "host", ROOT, full, "postgres")
    app = at_lowest(scratch / "app", CLIENT, light)
    check_full(host, "the lowest versions")
    host.python("import hushcount.services.stores.postgres.store")
    with (deployment := Deployment(host, scratch / "deployment")).running():
        calls = "reporter.report('a'), reporter.flush().sent"
        sent = deployment.call(app, "hushcount_client", calls) == ["queued", "1"]
        check(sent and deployment.counts_one_more(), "with them, a client's report is counted")
    check(host.python(CRITICAL) == "malformed", "they refuse a token with an unknown `crit`")
    host.python(WORKBOOKS, ROOT / "tests")
    for book in "book.xlsx", "book.xls", "book.ods":
        host.hushcount("draft", book, "-o", f"{book}.toml")
        drafted = (host.home / f"{book}.toml").read_text("utf-8")
        check('"linux"' in drafted and '"macos"' in drafted, f"they read {book}")


def main(scratch: Path) -> None:
    full = build(ROOT, scratch / "full", "--wheel")
    light = build(CLIENT, scratch / "light", "--wheel")
    check_wheels(full, light, build(CLIENT, scratch / "sdist"))
    check_lowest(scratch / "lowest", full, light)

    host = Environment(scratch / "host")
    host.uv("install", "--refresh", full)
    check_full(host, "a wheel")
    deployment = Deployment(host, scratch / "deployment")
    with deployment.running():
        sources = {"a wheel": light, "a git URL": f"{GIT_URL}#subdirectory=clients/python"}
        for at, (name, source) in enumerate(sources.items()):
            app = Environment(scratch / f"alone-{at}")
            app.pip("install", source)
            check_alone(app, name, deployment)
        for at, wheels in enumerate([[light, full], [full, light]]):
            app = Environment(scratch / f"together-{at}")
            check_together(app, wheels, deployment)

    # The dependencies stay, since pip would take a minute to install the same ones again.
    host.uv("uninstall", "hushcount")
    host.pip("install", GIT_URL)
    check_full(host, "a git URL")


if __name__ == "__main__":
    bypassed = OUTSIDE.get("no_proxy", OUTSIDE.get("NO_PROXY"))
    OUTSIDE["no_proxy"] = ",".join(filter(None, [bypassed, "127.0.0.1"]))
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
