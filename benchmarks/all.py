"""Run every benchmark in turn, and write docs/figures.md. It takes about half an hour."""

import ast
import os
import platform
import subprocess
import sys
from pathlib import Path

import psutil
from common import CORES, HERE, data_folder

WITH_DATA = (
    "surveys accuracy shrinkage comparison baselines discovery discovery_protocols top retuning "
    "speed"
)
WITHOUT = (
    "accounting planning survey_speed scale services dashboard light_client telemetry "
    "javascript cluster"
)
OPENING = """# Measured figures

One run of `python benchmarks/all.py DATA` wrote this page.
The machine: {machine}.
It is shared, and its speed can swing by a factor of two within minutes. Targets are \
therefore ratios
within a run, and even those move by a tenth or more.

## Data

DATA is a folder with these public files, which are not in the repository. The paper's Twitter and
Kaggle data are not among them.

| Name | File | Content | Source |
| --- | --- | --- | --- |
| Adult | `adult.csv` | the column `education` of 48,842 census rows | Becker and Kohavi, UCI \
Machine Learning Repository, CC BY 4.0 |
| Census | `census.csv`, `census.toml` | twelve columns of Adult's 32,561 training rows, with \
`investor` for a capital gain above zero; and a metrics file of the ten categorical ones, \
each with every value and a default | the same |
| Words | `english-words.csv` | `word` and `count` for the 10,000 commonest English words | \
orgtre/google-books-ngram-frequency, from Google Books Ngrams, CC BY 3.0 |
| URLs | `url-prefixes.txt` | 48,010 URLs, cut to 20 characters | `others/kasztp.txt` in \
ada-url/url-various-datasets, MIT |
"""


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return (
        f"{CORES} cores of {models[0] if models else platform.machine()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )


def main(folder: Path) -> None:
    sections = [OPENING.format(machine=machine())]
    jobs = [(name, [folder]) for name in WITH_DATA.split()] + [(x, []) for x in WITHOUT.split()]
    for name, arguments in jobs:
        script = HERE / f"{name}.py"
        method = ast.get_docstring(ast.parse(script.read_text()))
        results = subprocess.check_output([sys.executable, script, *arguments], text=True)
        sections.append(f"{method}\n\n{results.strip()}\n")
        print(sections[-1], flush=True)
    (HERE.parent / "docs/figures.md").write_text("\n".join(sections))


if __name__ == "__main__":
    os.environ["PYTHONUTF8"] = "1"
    main(data_folder(__doc__))
