"""device/ stands alone as hushcount_client. `make check-package` tests the real installs."""

import ast
import importlib
import json
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from support import ANALYZER, frequency_task

import hushcount as hc
from hushcount import device

ROOT = Path(__file__).parents[2]
DEVICE = Path(device.__file__).parent
# A name may be added here, and none removed.
PINNED = """
    Client DiscoveryTask FileError Flushed FrequencyTask HushcountError ItemError Outcome
    OprfError OprfKey ParameterError Reporter Spending Spent SurveyTask Task TaskError Telemetry
    WeakTaskError
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """Run code where device/ is hushcount_client, as in a frozen app: zipped, with no source."""
    folder = tmp_path_factory.mktemp("alone")
    copy = folder / "hushcount_client"
    for source in DEVICE.rglob("*.py"):
        target = copy / source.relative_to(DEVICE)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    with zipfile.PyZipFile(folder / "app.zip", "w") as archive:
        archive.writepy(copy)
    opening = (
        "import json, sys; sys.modules.update(hushcount=None, numpy=None); "
        f"sys.path.insert(0, {str(folder / 'app.zip')!r})\n"
    )

    def run(code, *arguments):
        command = [sys.executable, "-I", "-c", opening + code, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, timeout=60))

    return run


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def dependencies(project):
    return {re.match(r"[\w-]+", line)[0]: line for line in project["dependencies"]}


def absolute_imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_its_reports_are_counted(alone, tmp_path):
    task = frequency_task(epsilon=8)
    task.save(tmp_path / "task.json")
    code = """
from hushcount_client import Client, Task
client = Client(Task.load(sys.argv[1]))
print(json.dumps([client.report("dark").hex() for _ in range(300)]))
"""
    reports = list(map(bytes.fromhex, alone(code, tmp_path / "task.json")))
    sketch = hc.aggregate(task, hc.shuffle(task, reports), key=ANALYZER)
    [row] = hc.estimate(sketch, ["dark"]).items
    assert sketch.reports == 300
    assert row.estimate > 200


def test_its_state_file_is_the_full_packages(alone, tmp_path):
    task = frequency_task()
    task.save(tmp_path / "task.json")
    code = """
from hushcount_client import Reporter, Task
task, url, state, now = sys.argv[1:]
options = {"token": "t", "state": state, "total_epsilon": 5, "clock": lambda: float(now)}
with Reporter(Task.load(task), url, **options) as reporter:
    print(json.dumps([reporter.report("dark"), reporter.spent_epsilon]))
"""
    url, state = "http://127.0.0.1", tmp_path / "state"
    outcome, spent = alone(code, tmp_path / "task.json", url, state, 1.8e9)
    assert (outcome, spent) == ("queued", pytest.approx(task.epsilon))
    options = {"token": "t", "state": state, "total_epsilon": 5, "clock": lambda: 1.8e9 + 1000}
    with hc.Reporter(task, url, **options) as reporter:
        assert (reporter.report("dark"), reporter.spent_epsilon) == ("budget_spent", spent)


def test_its_names_are_pinned_and_load_on_first_use(alone):
    code = """
import hushcount_client as package
from hushcount_client import TaskError
early, starred = sorted({"httpx", "cryptography"} & sys.modules.keys()), {}
exec("from hushcount_client import *", starred)
print(json.dumps([early, dir(package), sorted(starred.keys() - {"__builtins__"})]))
"""
    assert alone(code) == [[], sorted(PINNED.split()), sorted(PINNED.split())]


def test_hushcount_exports_the_same_objects():
    assert [x for x in PINNED.split() if getattr(hc, x) is not getattr(device, x)] == []


@pytest.mark.parametrize("package", [hc, device], ids=lambda package: package.__name__)
def test_type_checkers_and_freezers_see_what_is_exported(package):
    tree = ast.parse(Path(package.__file__).read_bytes())
    [block] = [node for node in tree.body if isinstance(node, ast.If)]
    declared = {}
    for node in block.body:
        home = importlib.import_module("." * node.level + node.module, package.__name__)
        for alias in node.names:
            # Only `X as X` counts as an export to a type checker.
            names = home.__all__ if alias.name == "*" else [alias.asname or "lacks its `as`"]
            declared |= {name: getattr(home, name) for name in names}
    assert declared == {name: getattr(package, name) for name in package.__all__}
    with pytest.raises(AttributeError, match=f"'{package.__name__}' has no attribute 'missing'"):
        _ = package.missing


def test_it_imports_only_itself_and_what_it_depends_on():
    imported = {name for path in DEVICE.rglob("*.py") for name in absolute_imports(path)}
    assert not imported & {"hushcount", "hushcount_client"}
    providers = packages_distributions()
    needed = {providers[name][0].lower() for name in imported - sys.stdlib_module_names}
    assert needed == dependencies(project(ROOT / "clients/python")).keys()


def test_a_freezer_can_find_each_library_as_a_file():
    """`voprf.ristretto` imports, but is no file, and PyInstaller then drops all of `voprf`."""
    nodes = [
        node for path in DEVICE.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    names |= {x.name for node in nodes if isinstance(node, ast.Import) for x in node.names}
    for name in names:
        parts, folders = name.split("."), None
        for part in [] if parts[0] in sys.stdlib_module_names else parts:
            spec = PathFinder.find_spec(part, folders)
            assert spec, name
            folders = spec.submodule_search_locations or []


def test_its_bounds_are_the_full_packages():
    light, full = project(ROOT / "clients/python"), project(ROOT)
    ours, theirs = dependencies(light), dependencies(full)
    assert ours.items() <= theirs.items()
    assert light["requires-python"] == full["requires-python"]


def test_every_package_has_one_version_which_is_past_the_last_release():
    # From a wheel or a repository's URL, pip keeps the old code if the version is the same.
    version = project(ROOT)["version"]
    assert tuple(map(int, version.split("."))) > (0, 1, 0)
    for name in "package.json", "package-lock.json":
        assert json.loads((ROOT / "clients/js" / name).read_text())["version"] == version
    assert f"hushcount-{version}.tgz" in (ROOT / "docs/javascript.md").read_text()
