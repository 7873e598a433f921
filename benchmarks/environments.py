"""New Python environments, and what the light client costs in one. .ci/check_package.py uses it."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CLIENT = ROOT / "clients" / "python"
MOST_MEGABYTES, MOST_IMPORT_RATIO = 40, 1
# Nothing of this checkout may stand in for what was installed.
OUTSIDE = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

_IMPORTS = (
    "from hushcount_client import Reporter",
    "import h11, httpcore, httpx, cryptography.hazmat.primitives.hpke",
)
_TIMED = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


def run(*command: object, cwd: Path) -> str:
    """What a command prints. If it fails, so does this program."""
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=cwd, env=OUTSIDE, stdout=subprocess.PIPE, encoding="utf-8", timeout=900
    )
    if done.returncode:
        sys.exit(f"{done.stdout}failed: {' '.join(words)}")
    return done.stdout.strip()


class Environment:
    """It starts empty, without even pip: the installers work on it from outside."""

    def __init__(self, home: Path) -> None:
        venv.create(home, symlinks=True)
        self.home, self.bin = home, home / "bin"

    def pip(self, *arguments: object) -> None:
        pip = sys.executable, "-m", "pip", "--quiet", "--python", self.bin / "python"
        run(*pip, *arguments, cwd=self.home)

    def uv(self, *arguments: object) -> None:
        uv = sys.executable, "-m", "uv", "--quiet", "pip"
        run(*uv, *arguments, "--python", self.bin / "python", cwd=self.home)

    def python(self, code: str, *arguments: object) -> str:
        return run(self.bin / "python", "-I", "-c", code, *arguments, cwd=self.home)

    def hushcount(self, *arguments: object) -> str:
        return run(self.bin / "hushcount", *arguments, cwd=self.home)

    @property
    def site_packages(self) -> Path:
        return Path(self.python("import sysconfig; print(sysconfig.get_path('purelib'))"))

    def packages(self) -> set[str]:
        return {info.name.partition("-")[0] for info in self.site_packages.glob("*.dist-info")}

    def megabytes(self) -> float:
        files = filter(Path.is_file, self.site_packages.rglob("*"))
        return sum(file.stat().st_size for file in files) / 1e6

    def import_seconds(self, rounds: int = 15) -> tuple[float, float]:
        """The client's, and its dependencies'. They take turns, so load falls on both alike."""
        turns = [[float(self.python(_TIMED.format(x))) for x in _IMPORTS] for _ in range(rounds)]
        client, dependencies = map(min, zip(*turns, strict=True))
        return client, dependencies
