"""Simulated surveys: their truth, their scores, and the example app."""

import json
import statistics
import xml.etree.ElementTree as ElementTree
from collections import Counter

import pandas as pd
import pytest

from hushcount.device.errors import ParameterError
from hushcount.lab.survey import example
from hushcount.lab.survey.plot import plot_survey
from hushcount.lab.survey.simulation import simulate_survey
from hushcount.lab.survey.truth import Scores
from hushcount.survey.spec.metrics_file import MetricsFile

METRICS = """
[metrics.os]
type = "choice"
values = ["linux", "macos", "beos"]
[metrics.dark]
type = "boolean"
default = true
by = "os"
[metrics.ms]
type = "number"
edges = [0, 10, 20]
by = "os"
[metrics.plugins]
type = "set"
values = ["git", "vim"]
max = 3
[metrics.error]
type = "text"
by = "dark"
"""
ROWS = [
    {"os": "linux", "dark": False, "ms": 10, "plugins": ["git", "x", "y"], "error": "full"},
    {"os": "linux", "dark": None, "ms": 50, "plugins": ["git", "vim"], "error": "full"},
    {"os": "macos", "dark": True, "ms": -5, "plugins": [], "error": "lost"},
    {"os": "plan9", "dark": True, "ms": 4, "plugins": None, "error": None},
    {"os": None, "dark": False, "ms": None, "plugins": ["git"], "error": None},
]


def file(head="clients = 2000", metrics=METRICS):
    return MetricsFile.from_toml(f'name = "t"\nepsilon = 4\n{head}\n{metrics}')


def simulate(rows=ROWS * 400, metrics=None, **settings):
    return simulate_survey(rows, metrics or file(), **{"seed": 1, "encryption": False, **settings})


def named(result):
    return {metric["name"]: metric for metric in result.to_dict()["metrics"]}


def truths(results):
    rest = [results[key] and results[key]["true"] for key in ("other", "unset")]
    return [entry["true"] for entry in results["values"]] + rest


def test_the_truth_of_every_type():
    found = named(simulate())
    assert truths(found["os"]) == [0.4, 0.2, 0, 0.2, 0.2]
    assert truths(found["dark"]) == [0.4, 0.6, None, None]
    assert truths(found["ms"]) == [0.2, 0.2, 0.4, 0.2]
    assert truths(found["plugins"]) == [0.6, 0.2, 0.2, 0.2]
    assert {x["value"]: x["true"] for x in found["error"]["values"]} == {"full": 0.4, "lost": 0.2}
    assert found["error"]["unset"]["true"] == 0.4
    assert found["ms"]["mean"]["true"] == (10 + 50 - 5 + 4) / 4
    quantiles = {x["q"]: x["true"] for x in found["ms"]["quantiles"]}
    assert (quantiles[0.5], quantiles[0.9]) == (4, 50)


def test_the_truth_of_groups():
    found = named(simulate())
    means = [group["mean"] and group["mean"]["true"] for group in found["ms"]["groups"]]
    assert means == [30, -5, None, 4, None]
    dark = {group["group"]: truths(group)[:2] for group in found["dark"]["groups"]}
    assert (dark["linux"], dark["macos"]) == ([0.5, 0.5], [0, 1])
    light = found["error"]["groups"][0]
    assert {x["value"]: x["true"] for x in light["values"]} == {"full": 0.5, "lost": 0}


def test_a_seed_fixes_everything_with_or_without_encryption():
    first = simulate(ROWS * 60, runs=2).to_dict()
    assert simulate(ROWS * 60, runs=2, encryption=True).to_dict() == first
    assert simulate(ROWS * 60, runs=2, seed=2).to_dict() != first


def test_scores():
    def run(*shares):
        values = [{"share": x, "true": 0.5, "low": x - 0.15, "high": x + 0.15} for x in shares]
        mean = {"true": 3, "low": 4, "high": 5}
        first = {"name": "a", "type": "number", "values": values, "mean": mean}
        return {"metrics": [first, {"name": "b", "type": "set", "values": values[:1]}]}

    scores = Scores()
    scores.add(run(0.6, 0.8))
    scores.add(run(0.5, 0.5))
    assert scores.of("a") == pytest.approx({"mse": 0.025, "coverage": 0.5})
    assert scores.mse == pytest.approx((0.025 + 0.005) / 2)
    assert scores.coverage == 5 / 8
    assert scores.coverage_by_kind == {"shares": 0.75, "members": 1, "means": 0}


def test_intervals_cover_the_example():
    result = simulate(example.rows(8000), example.METRICS, runs=30, clients=8000)
    assert len(result.coverage_by_kind) == 7 and not result.notes
    assert min(result.coverage_by_kind.values()) > 0.9
    assert result.coverage_by_kind["shares"] < 0.98


def test_one_cohort_reports_and_the_truth_is_of_all():
    result = simulate(metrics=file("clients = 2000\nevery = 4"))
    assert result.to_dict()["reports"] == pytest.approx(500, abs=100)
    assert truths(named(result)["os"]) == [0.4, 0.2, 0, 0.2, 0.2]


def test_rows_are_the_clients_unless_sampled():
    few = simulate(ROWS, clients=500)
    assert (few.clients, few.to_dict()["reports"], few.plan.file.clients) == (5, 5, 500)
    assert "10.0 times smaller" in few.notes[0]
    json.dumps(few.to_dict(), allow_nan=False)
    drawn = simulate(ROWS, sample=2000)
    assert drawn.to_dict()["reports"] == 2000 and not drawn.notes
    with pytest.raises(ParameterError, match="sample"):
        simulate(ROWS, sample=0)


def test_frames_in_and_out():
    result = simulate(pd.DataFrame(ROWS * 400))
    assert result.to_dict() == simulate().to_dict()
    frame = result.to_frame()
    assert len(frame) == len(result.estimates.to_frame())
    assert frame[frame["metric"] == "os"]["true"].tolist() == [0.4, 0.2, 0, 0.2, 0.2]


def test_a_plot_shows_every_metric_and_keeps_text_as_text(tmp_path):
    hostile = ["$\\frac{$", "<b>&", "x" * 200, *map(str, range(30))]
    metrics = file(
        metrics=f'{METRICS}[metrics."$a$"]\ntype = "choice"\nvalues = {json.dumps(hostile)}'
    )
    rows = [row | {"$a$": hostile[at % 3]} for at, row in enumerate(ROWS)]
    plot_survey(simulate(rows, metrics).to_dict(), "$title", tmp_path / "plot.svg")
    texts = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert texts >= {"os", "dark", "ms", "plugins", "error", "$\\frac{$", "<b>&", "mean, linux"}
    assert "$a$ (the largest 20 of 35)" in texts
    [cut] = [text for text in texts if "x…x" in text]
    assert 20 < len(cut) < 40


def test_the_example_keeps_its_people_and_has_a_release():
    before, after = (example.rows(4000, example.RELEASE_DAY + days) for days in (-1, 14))
    assert before == example.rows(4000, example.RELEASE_DAY - 1)
    assert set(before[0]) > {metric.name for metric in MetricsFile.load(example.METRICS).metrics}
    assert [row["os"] for row in before] == [row["os"] for row in after]
    errors = [Counter(row["last_error"] for row in day) for day in (before, after)]
    assert errors[0][example.NEW_ERROR] == 0 and errors[1][example.NEW_ERROR] > 500

    def slowing(system):
        times = ([x["startup_ms"] for x in day if x["os"] == system] for day in (before, after))
        old, new = map(statistics.median, times)
        return new / old

    assert slowing("windows") > 1.4 and slowing("macos") == pytest.approx(1, abs=0.1)
