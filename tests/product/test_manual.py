"""The manual's `sh` and `python` blocks run, and its links lead somewhere."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from ports import spare_ports
from programs import require

import hushcount as hc

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS = {"spark": ["java"], "growing": ["curl", "openssl"], "recovery": ["curl"]}


def script_of(page):
    """One shell for the page. Its Python blocks make one program, in the place of the first."""
    blocks = BLOCK.findall(page.read_text())
    program = "".join(code for language, code in blocks if language == "python")
    script = ""
    for language, code in blocks:
        if language == "sh":
            script += code
        elif program:
            script, program = f"{script}python - <<'END'\n{program}END\n", ""
    return script


@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, tmp_path):
    for program in NEEDS.get(page.stem, []):
        require(program)
    port = spare_ports()
    script = re.sub(r"\b870([012])\b", lambda match: str(port + int(match[1])), script_of(page))
    script = script.replace("hushcount init ", f"hushcount init --port {port} ")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    outside = {k: v for k, v in os.environ.items() if not k.startswith(("SPARK", "PYSPARK"))}
    with open(tmp_path / "output", "w+") as output:
        shell = subprocess.Popen(
            ["bash", "-euxo", "pipefail", "-c", script],
            cwd=tmp_path,
            env=outside | {"PATH": path, "no_proxy": "127.0.0.1"},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            shell.wait(400)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, (tmp_path / "output").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], link


def test_the_readme_asks_for_as_many_users_as_the_planner(tmp_path):
    table = PAGES[0].read_text().partition("| Yes-or-no metrics")[2].partition("\n\n")[0]
    head, _, *rows = (re.findall(r"\d+", x.replace(",", "")) for x in table.splitlines())
    assert len(head) == len(rows) == 3
    for count, *users in rows:
        metrics = "".join(f'metrics.m{at}.type = "boolean"\n' for at in range(int(count)))
        for points, clients in zip(head, users, strict=True):
            path = tmp_path / "metrics.toml"
            path.write_text(f'name = "app"\nclients = {clients}\nepsilon = 4\n{metrics}')
            margin = 196 * hc.plan_survey(path).to_frame()["std_error"].max()
            assert 0.95 * int(points) < margin <= int(points)
