"""## Reading a table

A table of a million rows has an id, a system, a boolean and a timing. It is read in each format,
once for one column's items and once for a survey's three columns. The workbook has a fifth of the
rows. The yardstick is the same job done by the last release, which `git archive` unpacks. The two
take turns for three rounds, each in a new process. A time is the least CPU time of a whole process
and its children, with its imports, and the memory is the peak of the largest of them. The target
allows a twentieth for noise.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from common import HERE, table, target

RELEASE, ROWS, ROUNDS = "b2353f1", 1_000_000, 3
NOISE = 1.05
WRITE = """
import sys
import numpy as np
import pandas as pd
rows, random = int(sys.argv[1]), np.random.default_rng(1)
users = pd.DataFrame({
    "id": [f"u{at}" for at in range(rows)],
    "os": random.choice(["linux", "macos", "windows"], rows),
    "dark": random.random(rows) < 0.4,
    "ms": random.integers(1, 2000, rows),
})
users["os"].to_csv("users.txt", index=False, header=False)
users.to_csv("users.csv", index=False)
users.to_csv("users.csv.gz", index=False)
users.to_json("users.jsonl", orient="records", lines=True)
users.to_json("users.json", orient="records")
users.to_parquet("users.parquet")
users[: rows // 5].to_excel("users.xlsx", index=False)
"""
JOBS = {
    "items": """
from hushcount.tables.reader import DataFile
print(sum(1 for _ in DataFile(path, ReadOptions(column=None if "txt" in path else "os"))))
""",
    "survey": """
from hushcount.tables.sheets import Sheet
print(sum(len(block.places) for block in Sheet(path, ["os", "dark", "ms"], None)))
""",
}
OPENING = """
import resource, sys
from hushcount.tables.options import ReadOptions
path = sys.argv[1]
"""
# A child's own figure for memory starts at its parent's, so this reads the kernel's for itself.
CLOSING = """
own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
peak = next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmHWM"))
print(sum(own[:2] + children[:2]), max(peak, children.ru_maxrss) / 1024)
"""


def cost(source: Path, job: str, path: Path) -> tuple[float, float]:
    """CPU seconds and megabytes."""
    program = [sys.executable, "-c", OPENING + JOBS[job] + CLOSING, path]
    said = subprocess.check_output(program, env=os.environ | {"PYTHONPATH": str(source)})
    rows, seconds, megabytes = map(float, said.split())
    if rows != (ROWS // 5 if path.suffix == ".xlsx" else ROWS):
        sys.exit(f"{path.name} gave {rows:.0f} rows")
    return seconds, megabytes


def measure(released: Path, job: str, path: Path) -> list[str]:
    sources = HERE.parent / "src", released
    rounds = [[cost(source, job, path) for source in sources] for _ in range(ROUNDS)]
    (time, peak), (old_time, old_peak) = (
        map(min, zip(*each, strict=True)) for each in zip(*rounds, strict=True)
    )
    ratios = time / old_time, peak / old_peak
    figures = f"{time:.2f} s", f"{ratios[0]:.2f}", f"{peak:.0f} MB", f"{ratios[1]:.2f}"
    verdict = target(f"{NOISE} for both", max(ratios) <= NOISE)
    return [f"`{''.join(path.suffixes)}`", job, *figures, verdict]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        packed = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-c", WRITE, str(ROWS)], cwd=folder, check=True)
        rows = [
            measure(folder / "src", job, path)
            for path in sorted(folder.glob("users.*"))
            for job in JOBS
            if (path.suffix, job) != (".txt", "survey")
        ]
    table(["File", "Job", "Time", "Of the release's", "Peak", "Of the release's", "Target"], rows)


if __name__ == "__main__":
    main()
