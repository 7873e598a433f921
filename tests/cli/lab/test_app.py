"""`simulate app`."""

import re
from pathlib import Path

import pandas as pd
import pytest
from logs import METRICS, life

LINE = "simulate app log.csv --metrics m.toml --seed 1"
LOG = pd.DataFrame(life())


@pytest.fixture(autouse=True)
def files(cli):
    Path("m.toml").write_text(METRICS)
    LOG.to_csv("log.csv", index=False)


def test_the_text_leads_with_users_and_says_what_changed(cli):
    out = cli(f"{LINE} --runs 3 --plot app.svg").out
    assert out.startswith(f"USERS, from the check-ins. The log has {len(LOG):,} runs")
    assert re.search(r"^2026-03-23 +([\d,]+) +\1 +\d+% +\d+%\*$", out, re.MULTILINE)
    assert re.search(r"estimate +low +high +true +logged", out)
    assert re.search(r"^run: mean \(windows\) .* 3 of 3$", out, re.MULTILINE)
    figure = Path("app.svg").read_text()
    assert "Retention" in figure and "What changed in 1.10" in figure and "mean of check" in figure


def test_json_of_one_release_and_a_chosen_pair(cli):
    found = cli(f"{LINE} --release 1.10 --compare 1.10 1.9 --runs 2 --json").json
    assert (found["release"], found["a"], found["b"]) == ("1.10", "1.10", "1.9")
    crashed = found["metrics"][1]["values"][1]
    assert (crashed["true"], crashed["logged"]) == pytest.approx((0.42, 0.42), abs=0.05)
    [change] = [x for x in found["differences"] if x["figure"] == "true"]
    assert change["true"] < -0.3 and change["changed_runs"] == 2 and found["coverage"] > 0.85


def test_csv_has_both_truths(cli):
    assert cli(f"{LINE} --csv").out.partition("\n")[0].endswith('"true","logged"')


@pytest.mark.parametrize("more", ["", "--release 1.9", "--from 2026-03-23 --to 2026-03-23"])
def test_a_log_of_one_run_is_printed_and_drawn(cli, more):
    LOG[:1].to_csv("log.csv", index=False)
    done = cli(f"{LINE} --plot app.png {more}")
    assert done.status == 0 and "1 run of 1 user" in done.out and Path("app.png").exists()


def test_refusals(cli):
    cli(f"{LINE} --compare 1.9 2.0").refused("no release '2.0'", "1.9, 1.10")
    LOG.assign(time=LOG["time"].mask(LOG.index == 5, "soon")).to_csv("log.csv", index=False)
    cli(LINE).refused("log.csv, line 7", "ISO 8601")
