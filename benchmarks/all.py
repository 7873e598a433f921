"""Run the benchmarks in turn, and write their sections of docs/figures.md. All take an hour."""

import argparse
import ast
import os
import platform
import re
import statistics
import subprocess
import sys
from pathlib import Path

import psutil
from common import CORES, HERE

WITH_DATA = (
    "surveys app accuracy shrinkage comparison baselines discovery discovery_protocols top "
    "retuning speed"
)
WITHOUT = (
    "accounting planning survey_speed reading scale services cover dashboard light_client startup "
    "telemetry javascript cluster"
)
PAGE = HERE.parent / "docs/figures.md"
OPENING = """# Measured figures

`python benchmarks/all.py DATA` writes this page, and with the names of scripts, their sections.
Unless a section names another machine, its figures were taken on
{machine}.
The machines are shared, and their speed can swing by a factor of two within minutes. Targets are
therefore ratios within a run, and even those move by a tenth or more.

## Data

DATA is a folder with these files, which are not in the repository. The paper's Twitter and
Kaggle data are not among them.

| Name | File | Content | Source |
| --- | --- | --- | --- |
| Adult | `adult.csv` | the column `education` of 48,842 census rows | Becker and Kohavi, UCI \
Machine Learning Repository, CC BY 4.0 |
| Census | `census.csv`, `census.toml` | twelve columns of Adult's 32,561 training rows, with \
`investor` for a capital gain above zero; and a metrics file of the ten categorical ones, \
each with every value and a default | the same |
| App | `app_log.py`, `app.toml` | a script that writes the log of an invented tool, with the \
arguments `OUT.csv SEED INSTALLS`, and its metrics file | invented |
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


def method(name: str) -> str:
    """A script's docstring, whose first line is its section's heading."""
    return ast.get_docstring(ast.parse((HERE / f"{name}.py").read_text())) or ""


def store(name: str, results: str, names: list[str]) -> None:
    """Write the page with this section, so that a later failure loses nothing."""
    opening, *old = re.split(r"\n(?=## )", PAGE.read_text())
    usual = opening.partition("were taken on\n")[2].partition(".\n")[0]
    sections = {}
    for section in old:
        text, _, named = section.partition("\nTaken on ")
        sections[text.partition("\n")[0]] = text, named.removesuffix(".\n") or usual
    headings = {each: method(each).partition("\n")[0] for each in names}
    sections[headings[name]] = f"{method(name)}\n\n{results.strip()}\n", machine()
    kept = [sections[heading] for heading in headings.values() if heading in sections]
    usual = statistics.mode(where for _, where in kept)
    texts = [text + f"\nTaken on {where}.\n" * (where != usual) for text, where in kept]
    PAGE.write_text("\n".join([OPENING.format(machine=usual), *texts]))


def main() -> None:
    names = [*WITH_DATA.split(), *WITHOUT.split()]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data files; see docs/figures.md")
    parser.add_argument("scripts", nargs="*", help=f"only these, of: {' '.join(names)}")
    given = parser.parse_args()
    if unknown := set(given.scripts) - set(names):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    for name in given.scripts or names:
        arguments = [given.data] if name in WITH_DATA.split() else []
        command = [sys.executable, HERE / f"{name}.py", *arguments]
        results = subprocess.check_output(command, text=True)
        store(name, results, names)
        print(f"{name}\n\n{results}", flush=True)


if __name__ == "__main__":
    os.environ["PYTHONUTF8"] = "1"
    main()
