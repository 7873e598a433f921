"""Each recipe gives the answer that docs/recipes.md promises, from the page's own text.

Its code runs on a real client. What that recorded then stands for many users in a seeded replay.
"""

import io
import itertools
import random
import re
import sys
from pathlib import Path

import httpx
import pytest
from support import ANALYZER

import hushcount as hc

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
HEAD = 'name = "notes"\nclients = 600\nepsilon = 4\nanonymous = true\n'
USERS, DAYS = 600, 4


class Recipe:
    def __init__(self, heading, folder):
        section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
        self.blocks = dict(re.findall(r"(?s)```(\w+)\n(.*?)```", section))
        self.folder, self.file = folder, folder / "metrics.toml"
        self.requests, self._installs = [], itertools.count()

    def deploy(self, more=""):
        self.file.write_text(HEAD + self.blocks["toml"] + more)
        self.survey = hc.survey_task(self.file, analyzer=ANALYZER.public)
        return self

    def client(self, install=None):
        def take(request):
            self.requests.append(request)
            return httpx.Response(202)

        state = self.folder / str(install or next(self._installs)) / "state"
        wiring = {"transport": httpx.MockTransport(take), "clock": lambda: 1_700_000_000.0}
        return hc.Telemetry(
            self.survey, "http://127.0.0.1:1", state=state, strict=True, background=False, **wiring
        )

    def run(self, telemetry, **names):
        exec(self.blocks["py"], names := {"telemetry": telemetry, **names})
        return names

    def replay(self, cells, **options):
        """`cells` gives a user's run on a day."""
        log = [
            {"time": f"2026-03-{2 + day:02}T09:00:00Z", "user": user, **cells(user, day)}
            for day in range(DAYS)
            for user in range(USERS)
        ]
        return hc.simulate_app(log, self.file, seed=1, **options).to_dict()


def metric(result, name):
    return next(x for x in result["metrics"] if x["name"] == name)


def entry(figures, value):
    return next(x for x in figures["values"] if x["value"] == value)


def test_every_recipe_has_its_test():
    assert len(re.findall(r"(?m)^## ", PAGE)) == 6


def test_crashes(tmp_path):
    recipe = Recipe("Crashes", tmp_path).deploy()
    with recipe.client() as telemetry:
        recipe.run(telemetry, main=lambda: None)
        good = telemetry.recorded()
        assert good == {}
        with pytest.raises(ZeroDivisionError):
            recipe.run(telemetry, main=lambda: 1 / 0)
        bad = telemetry.recorded()

    def cells(user, day):
        release, one_in = ("1.0.0", 20) if user % 2 else ("1.1.0", 4)
        return {"release": release, **(good if (user // 2 + day) % one_in else bad)}

    result = recipe.replay(cells)
    assert entry(metric(result, "crashed"), "true")["share"] == pytest.approx(0.15, abs=0.03)
    [worse] = (x for x in result["differences"] if x["figure"] == "true")
    assert worse["changed"] and worse["difference"] == pytest.approx(0.2, abs=0.05)


def test_timings(tmp_path, monkeypatch):
    recipe, now, runs = Recipe("Timings", tmp_path).deploy(), [0.0], []
    for command, seconds in ("add", 0.06), ("search", 0.5):
        with recipe.client() as telemetry, monkeypatch.context() as patch:
            patch.setattr("time.perf_counter", lambda: now[-1])
            recipe.run(telemetry, command=command, run=lambda _, s=seconds: now.append(now[-1] + s))
            event = telemetry.recorded("command")
        runs.append({"command": event.kind, "command.amount": event.amount})
    kinds = metric(recipe.replay(lambda user, _: runs[user % 2]), "command")["kinds"]
    means = {x["kind"]: x["mean"]["estimate"] for x in kinds if x["kind"] in ("add", "search")}
    assert means == pytest.approx({"add": 60, "search": 500}, abs=50)


def test_feature_use(tmp_path):
    recipe = Recipe("Feature use", tmp_path).deploy()
    with recipe.client() as telemetry:
        recipe.run(telemetry)["export"]([])
        used = {"features.add": list(telemetry.recorded("features"))}
    # Everyone exports on one of the days, so the figure is a day's and not the range's.
    features = metric(recipe.replay(lambda x, day: {} if (x + day) % DAYS else used), "features")
    shares = [entry(features, name)["share"] for name in ("export", "sync")]
    assert shares == pytest.approx([1 / DAYS, 0], abs=0.05)


def test_an_experiments_arms(tmp_path, monkeypatch):
    recipe, runs = Recipe("An experiment's arms", tmp_path).deploy(), {}
    for arm, finishes in itertools.product(range(2), (False, True)):
        settings = {}
        with recipe.client() as telemetry:
            for drawn in arm, 1 - arm:  # The second run must keep the first one's arm.
                monkeypatch.setattr(random, "choice", lambda arms, drawn=drawn: arms[drawn])
                recipe.run(telemetry, settings=settings, show_export_dialog=lambda _, x=finishes: x)
            runs[arm, finishes] = telemetry.recorded()
    monkeypatch.undo()
    result = recipe.replay(lambda x, day: runs[x % 2, (x // 2 + day) % 5 <= x % 2])
    arms = {x["group"]: x for x in metric(result, "exported")["groups"]}
    old, new = (entry(arms[arm], "true") for arm in ("old", "new"))
    assert old["high"] < new["low"]
    assert (old["share"], new["share"]) == pytest.approx((0.2, 0.4), abs=0.06)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "typed", "consent"),
    [
        (Terminal, "Y\n", "on"),
        (Terminal, "\n", "off"),
        (Terminal, "", "off"),
        (io.StringIO, "y\n", "undecided"),
    ],
)
def test_asking_for_consent(tmp_path, monkeypatch, stream, typed, consent):
    recipe = Recipe("Asking for consent", tmp_path).deploy('metrics.dark.type = "boolean"\n')
    monkeypatch.setattr(sys, "stdin", stream(typed))
    monkeypatch.setattr(sys, "stdout", screen := Terminal())
    with recipe.client("install") as telemetry:
        telemetry.record("dark", True)
        telemetry.flush()
        assert not recipe.requests and not (tmp_path / "install").exists()
        recipe.run(telemetry)
        assert telemetry.recorded() == {}
    with recipe.client("install") as telemetry:
        recipe.run(telemetry)
        assert telemetry.consent == consent
    assert screen.getvalue().count("[y/N]") == (consent != "undecided")
    assert len(recipe.requests) == (consent == "on")


def test_trying_a_metrics_file_on_a_log(tmp_path, cli):
    recipe = Recipe("Trying a metrics file on a log", tmp_path)
    recipe.file.write_text(recipe.blocks["toml"])
    rows = (
        f"2026-03-0{2 + day}T09:00:00Z,v{user},1.{user % 2}.0,{'true' * (user % 6 == 1)}\n"
        for day in range(DAYS)
        for user in range(USERS)
    )
    (tmp_path / "runs.csv").write_text(recipe.blocks["text"] + "".join(rows))
    command = recipe.blocks["console"].removeprefix("$ hushcount ")
    assert cli(command, "--seed", 1, "--json").json["changed_runs"] == 10
    assert "10 of 10" in cli(command, "--seed", 1).out
