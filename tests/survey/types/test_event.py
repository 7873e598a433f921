"""An event, from the metrics file and a table to its estimates."""

import json
import math
import random
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from support import ANALYZER
from surveys import METRICS, RUN, holds, sketch_of, survey

import hushcount as hc
from hushcount.bulk.randomness import RandomStream
from hushcount.cli.survey.plan import print_survey_plan
from hushcount.cli.survey.results import print_survey
from hushcount.device.protocol.metrics import Boolean, Choice, Event, Happened, Number
from hushcount.device.protocol.survey import parts_of
from hushcount.survey.answers.rows import load_clients
from hushcount.survey.clients import Clients, Column
from hushcount.survey.estimate.results import each_entry
from hushcount.survey.spec.drafting import draft_table
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.survey.types.table import type_of

OS = METRICS[1]
SHAPES = {
    "all": RUN,
    "no by": replace(RUN, by=None),
    "no kinds": replace(RUN, values=()),
    "no edges": replace(RUN, edges=(), unit=None),
    "a count": Event(name="run", max=6),
}
HEAD = 'name = "app"\nclients = 4500\nepsilon = 6\n'
SYSTEMS = '[metrics.os]\ntype = "choice"\nvalues = ["linux", "macos", "windows"]\n'
EVENT = '[metrics.run]\ntype = "event"\n'


def file_of(*metrics, epsilon=4):
    return MetricsFile(name="app", clients=10_000, epsilon=epsilon, metrics=metrics, min_batch=20)


def planned(*metrics, epsilon=4):
    return hc.survey_task(file_of(*metrics, epsilon=epsilon), analyzer=ANALYZER.public)


def column(metric, values):
    return Column(metric, np.arange(len(values)), values)


def spans(count, seed=1):
    """Each client's system and events. Linux lints more, and a lint takes longer."""
    draw, systems, events = random.Random(seed), [], []
    for _ in range(count):
        systems.append(system := draw.choice(["linux", "linux", "mac"]))
        kind = draw.choice(["fix", "fix", "lint", "lint" if system == "linux" else "init"])
        amount = draw.uniform(0, 40 if kind == "lint" else 12) if draw.random() < 0.9 else None
        times = draw.randrange(9 if system == "linux" else 4)
        events.append(Happened(times, kind, amount) if times else None)
    return systems, events


def clients_of(event, systems, events):
    return Clients(len(events), {"os": column(OS, systems), "run": column(event, events)})


def mean_count(events, most=6, kinds=None):
    return np.mean(
        [min(x.count, most) if x and x.kind in (kinds or [x.kind]) else 0 for x in events]
    )


def amounts(events, kinds=None):
    return [
        x.amount for x in events if x and x.amount is not None and x.kind in (kinds or [x.kind])
    ]


def truths(event, systems, events):
    """By group or kind, and figure."""
    found = {}
    for group in ["all", *OS.values] if event.by else ["all"]:
        own = [x for system, x in zip(systems, events, strict=True) if group in ("all", system)]
        found[group, "count"] = mean_count(own)
        if event.edges:
            found[group, "mean"] = np.mean(amounts(own))
        found[group, "unset"] = 1 - len(
            amounts(own) if event.edges else [*filter(None, own)]
        ) / len(own)
    for name, kind in (
        {"fix": "fix", "lint": "lint", "other": "init"}.items() if event.values else ()
    ):
        found[name, "count"] = mean_count(events, kinds=[kind])
        if event.edges:
            found[name, "mean"] = np.mean(amounts(events, [kind]))
    return found


def by_place(results):
    kinds, groups = results["kinds"], results.get("groups", ())
    return {"all": results} | {x["group"]: x for x in groups} | {x["kind"]: x for x in kinds}


def test_a_file_needs_only_the_type():
    assert MetricsFile.from_toml(HEAD + EVENT).metrics == (Event(name="run", max=32),)
    ranged = MetricsFile.from_toml(HEAD + EVENT + 'range = [0, 10]\nbins = 2\nunit = "s"')
    assert ranged.metrics == (Event(name="run", max=32, edges=("0", "5", "10"), unit="s"),)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("max = 0", "max must be a whole number from 1"),
        ("reset = false", "leave reset out"),
        ("default = 0", "takes no default"),
        ('unit = "ms"', "edges is missing"),
        ("values = []", "values is empty"),
        ("edges = [0, 1]\nunit = 5", "unit must be text"),
        ("discover = true", "discover is a key of a text, and this is an event"),
        (f"values = {list(range(900))}\nrange = [0, 1]", "cells, and the limit is"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_key_is_refused_with_the_fix(keys, message):
    with pytest.raises(hc.TaskError, match=f"metric run: .*{message}"):
        MetricsFile.from_toml(HEAD + EVENT + keys)


def read(event, table):
    notes = []
    found = load_clients([event], table, note=notes.append).columns["run"]
    return [found.values[code] for code in found.codes], notes


def test_a_row_is_one_event():
    table = {"run": ["FIX", "new", "", "", "lint"], "run.amount": ["5 ms", "", "7", "", "2 s"]}
    events, [note] = read(RUN, table | {"id": [*"abcde"]})
    assert events == [(1, "fix", 5), (1, "new", None), (1, None, 7), None, (1, "lint", None)]
    assert "metric run: in its amounts, 1 cell could not be read, first on row 5" in note


def test_an_event_needs_only_the_columns_that_it_has_a_use_for():
    assert read(SHAPES["no kinds"], {"run.amount": [0, None]}) == ([(1, None, 0), None], [])
    assert read(SHAPES["no edges"], {"run": ["fix"]}) == ([(1, "fix", None)], [])
    assert read(replace(RUN, column="Job"), [{"Job": "fix", "Job.amount": 1}])[0] == [(1, "fix", 1)]
    with pytest.raises(hc.ParameterError, match=r"no column 'run\.amount'"):
        read(RUN, {"run": ["fix"]})


def test_the_column_of_a_bare_event_has_its_count():
    events, [note] = read(SHAPES["a count"], {"run": ["3", "3.0", "0", "no", "yes", "x", "-1"]})
    assert [x and x.count for x in events] == [3, 3, None, None, 1, 1, None]
    assert "1 cell could not be read" in note


def test_a_kind_beside_an_amount_is_drafted_as_an_event():
    log = {
        "user": ["ann", "bob"] * 20,
        "time": ["2026-03-02T10:00:00Z"] * 40,
        "release": ["1.2.0"] * 40,
        "Job": ["fix", "fix", "Fix", "lint"] * 10,
        "Job.amount": [f"{5 * at} ms" for at in range(40)],
        "payment": [f"{at:032x}" for at in range(40)],
        "payment.amount": [5] * 40,
    }
    text, metrics, left_out = draft_table(log, None, lambda _: None)
    assert (metrics, [*left_out]) == ({"job": "event", "payment": "event"}, [*log][:3])
    job, payment = MetricsFile.from_toml(text).metrics
    assert (job.values, job.unit, payment.values) == (("fix", "lint"), "ms", ())
    found = load_clients([job, payment], log, note=pytest.fail).columns["job"]
    assert found.values[found.codes[2]] == (1, "fix", 10)
    assert job.amount.bounds[0] <= 0 < 195 <= job.amount.bounds[-1]


@pytest.mark.parametrize("part", range(3))
def test_many_clients_get_the_cells_that_one_does(part):
    values = [None, Happened(3, "lint", 17.5), Happened(5, "x", -2.0), Happened(9), Happened(2)]
    count, below = 4000, random.Random(1).randrange
    rows = np.repeat(np.arange(len(values)), count)
    cells = type_of(RUN).cells(part, column(RUN, values), rows, RandomStream(bytes(32)))
    for value, own in zip(values, cells.reshape(-1, count), strict=True):
        one, many = Counter(RUN.cell(part, value, below) for _ in own), Counter(own.tolist())
        assert one.keys() == many.keys()
        assert all(abs(one[cell] - many[cell]) < 0.05 * count for cell in one)


def test_the_audit_finds_an_events_epsilon_and_no_more():
    task = planned(OS, RUN, epsilon=1)
    found = hc.audit(task, trials=20_000, confidence=1 - 1e-7).findings
    for randomizer in "single", "bulk":
        assert 0.4 < max(x.lower_bound for x in found if x.randomizer == randomizer) <= task.epsilon


@pytest.mark.parametrize("shape", SHAPES)
def test_the_errors_are_as_stated_and_the_intervals_hold(shape):
    event, people = SHAPES[shape], spans(6000)
    task, true, scores, held = planned(OS, event), truths(event, *people), defaultdict(list), []
    clients = clients_of(event, *people)
    for seed in range(80):
        places = by_place(hc.estimate_survey(sketch_of(task, clients, seed), metrics="run")["run"])
        for (place, figure), value in true.items():
            if (entry := places[place][figure]).get("known", True):
                estimate = entry.get("estimate", entry.get("share"))
                scores[place, figure].append((estimate - value) / entry["std_error"])
                held.append(holds(entry, value))
    assert scores.keys() == true.keys()
    assert 0.93 <= np.mean(held) <= 0.99
    for place, errors in scores.items():
        assert abs(np.mean(errors)) < 0.45, place
        assert 0.65 < np.std(errors) < 1.3, place


def test_the_spread_among_reports_leaves_out_the_rounding():
    systems, events = spans(60_000)
    task = planned(OS, RUN, epsilon=10)
    found = hc.estimate_survey(sketch_of(task, clients_of(RUN, systems, events)))["run"]
    counts = [min(x.count, 6) if x else 0 for x in events]
    assert found["mean"]["std_dev"] == pytest.approx(np.std(amounts(events)), rel=0.07)
    assert found["count"]["std_dev"] == pytest.approx(np.std(counts), rel=0.05)
    fix = found["kinds"][0]
    assert fix["share"] == pytest.approx(mean_count(events, 1, ["fix"]), abs=0.02)
    fixes = [n * bool(x and x.kind == "fix") for n, x in zip(counts, events, strict=True)]
    assert fix["count"]["std_dev"] == pytest.approx(np.std(fixes), rel=0.05)
    assert any("over the max of 6" in note for note in found["notes"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [0, 3, 300])
def test_few_reports_give_finite_results_that_shrink_to_possible_ones(shape, count, capsys):
    task = planned(OS, event := SHAPES[shape])
    sketch = sketch_of(task, clients_of(event, *spans(count))) if count else hc.SurveySketch(task)
    for method in "joint", "shrunk":
        found = hc.estimate_survey(sketch, method=method)
        json.dumps(found.to_dict(), allow_nan=False)
        print_survey(found.to_dict(), False, False)
        assert "count per report" in capsys.readouterr().out
    run = found["run"]
    counts = [entry for kind, entry in each_entry(run) if kind.endswith("count")]
    assert all(0 <= x["low"] <= x["estimate"] <= x["high"] for x in counts)
    if event.values and all(x.get("known", True) for x in counts):
        assert math.isclose(sum(x["estimate"] for x in counts[1:]), run["count"]["estimate"])


def test_the_frame_has_the_counts_and_the_kinds():
    found = hc.estimate_survey(sketch_of(planned(OS, RUN), clients_of(RUN, *spans(3000))))
    frame = found.to_frame().query("metric == 'run'")
    kinds = frame.query("kind == 'kind_count'")
    assert list(kinds["value"]) == ["fix", "lint", "other"]
    assert list(kinds["estimate"]) == [x["count"]["estimate"] for x in found["run"]["kinds"]]
    assert Counter(frame["kind"])["count"] == 1 + OS.sizes[0]
    assert Counter(frame["kind"])["kind_mean"] == 3
    assert found["run"]["unit"] == "ms"


def two_versions(old, new):
    people = [spans(20_000, seed) for seed in (1, 2)]
    sketches = [
        sketch_of(planned(OS, event, epsilon=8), clients_of(event, *own))
        for event, own in zip((old, new), people, strict=True)
    ]
    return hc.estimate_survey(*sketches)["run"], people[0][1], people[1][1]


def near(entry, true):
    return abs(entry["estimate"] - true) < 4 * entry["std_error"] < 0.2 * true


def test_versions_with_other_kinds_edges_and_max_add_up():
    old = replace(RUN, values=("fix",), max=2, edges=("0", "40"), unit=None)
    found, before, after = two_versions(old, RUN)
    assert near(found["count"], (mean_count(before, 2) + mean_count(after)) / 2)
    assert near(found["mean"], np.mean(amounts(before + after)))
    fix, lint, _ = found["kinds"]
    assert near(fix["mean"], np.mean(amounts(before + after, ["fix"])))
    assert near(lint["count"], mean_count(after, kinds=["lint"]) / 2)
    assert {"max", "kinds", "edges"} <= set(" ".join(found["notes"]).split())


def test_a_version_that_lacks_amounts_and_kinds_adds_to_the_count_alone():
    found, before, after = two_versions(Event(name="run", max=6, by="os"), RUN)
    assert near(found["count"], mean_count(before + after))
    assert near(found["mean"], np.mean(amounts(after)))
    assert near(found["kinds"][1]["count"], mean_count(after, kinds=["lint"]))
    assert (found["count"]["reports"], found["mean"]["reports"]) == (40_000, 20_000)
    found, *_ = two_versions(RUN, Event(name="run", max=6))
    assert (found["kinds"], found["values"], "mean" in found) == ([], [], False)


@pytest.mark.parametrize("metric", [SHAPES["no by"], Number(name="run", edges=("0", "40"))])
def test_a_version_in_another_unit_is_left_out(metric):
    rows = [dict.fromkeys(type_of(metric).reader(metric).names, 5)] * 100
    tasks = [survey((replace(metric, unit=unit),)) for unit in ("s", None, "ms")]
    found = hc.estimate_survey(*(sketch_of(task, rows) for task in tasks))["run"]
    assert (found["reports"], found["unit"]) == (200, "ms")
    assert "Versions in which this has another unit are left out." in found["notes"]


def test_a_slowdown_on_one_system_stands_out_in_a_few_weeks():
    keys = 'values = ["a", "b", "c"]\nedges = [0, 200, 400, 800, 1600, 6400]\nby = "os"\n'
    file = MetricsFile.from_toml(HEAD + SYSTEMS + EVENT + keys)
    task, draw = hc.survey_task(file, analyzer=ANALYZER.public), np.random.default_rng(1)
    table = {
        "os": draw.choice(["linux", "macos", "windows"], 70_000, p=[0.45, 0.3, 0.25]),
        "run": draw.choice(["a", "b", "c"], 70_000),
        "run.amount": draw.lognormal(6.1, 0.75, 70_000).round(),
    }
    found = hc.estimate_survey(sketch_of(task, load_clients(task.metrics, table)))["run"]
    windows = found["groups"][2]["mean"]
    assert windows["std_error"] < 0.03 * windows["estimate"]


SCREEN = Choice(name="screen", values=("home", "editor"))
CRASHED = Boolean(name="crashed", default=False, reset=True, by="screen")
DARK = Boolean(name="dark", default=False, by="screen")


def asked(*metrics):
    parts = parts_of(metrics)
    questions = hc.plan_survey(file_of(*metrics, epsilon=12)).questions
    return [{parts[at].metric.name for at in x.parts} for x in questions]


@pytest.mark.parametrize(
    "other", [DARK, replace(CRASHED, name="dark"), replace(RUN, name="dark", by="screen")]
)
def test_a_metric_with_reset_shares_its_group_with_no_other(other):
    assert not any({"crashed", "dark"} <= names for names in asked(SCREEN, CRASHED, other))


def test_metrics_without_reset_still_share_a_group():
    assert asked(SCREEN, replace(CRASHED, reset=False), DARK) == [{"screen", "crashed", "dark"}]


def test_metrics_with_reset_may_be_each_others_by():
    assert asked(replace(SCREEN, by="crashed", reset=True), CRASHED)


def crashes():
    """A fifth of the clients crash in the editor, though nine in ten were last at home."""
    count = 20_000
    screens = ["editor" if at % 10 == 1 else "home" for at in range(count)]
    crashed = [at % 5 == 0 for at in range(count)]
    own = ["editor" if crash else x for crash, x in zip(crashed, screens, strict=True)]
    columns = {"screen": column(SCREEN, screens), "crashed": column(CRASHED, crashed)}
    return Clients(count, columns, {"crashed": column(SCREEN, own)}).take(np.arange(count)[::-1])


def test_a_group_that_came_with_a_value_counts_for_that_metric_alone():
    found = hc.estimate_survey(sketch_of(planned(SCREEN, CRASHED, epsilon=8), crashes()))
    editor = found["crashed"]["groups"][1]
    assert found["screen"]["values"][1]["share"] == pytest.approx(0.1, abs=0.015)
    assert editor["size"]["share"] == pytest.approx(0.3, abs=0.02)
    assert editor["values"][1]["share"] == pytest.approx(2 / 3, abs=0.03)
    assert found["screen"]["notes"] == []


@pytest.mark.parametrize("method", ["joint", "shrunk"])
def test_nobody_crashes_in_a_group_that_is_empty(method):
    rows = [{"screen": "home", "crashed": True}] * 500
    found = hc.estimate_survey(sketch_of(planned(SCREEN, CRASHED, epsilon=12), rows), method=method)
    editor = found["crashed"]["groups"][1]
    assert editor["maybe_empty"]
    for entry in editor["values"]:
        assert (entry["share"], entry["low"], entry["high"], entry["known"]) == (0, 0, 1, False)


def test_a_survey_that_asks_a_metric_only_as_such_a_group_says_so():
    found = hc.estimate_survey(sketch_of(survey((SCREEN, CRASHED), [(1, 0)], 8), crashes()))
    assert found["screen"]["values"][1]["share"] == pytest.approx(0.3, abs=0.02)
    assert "only as the group of a metric with reset" in found["screen"]["notes"][0]


@pytest.mark.parametrize(
    ("more", "share", "words"),
    [
        ("", 100 / 4500, "100 reports in a window for results of its own, which is 2.22% of"),
        ("every = 3\n", 100 / 1500, "which is 6.67% of the clients"),
        ("min_batch = 5000\n", None, "at this min_batch no release will have them"),
        ('[budget]\ncentral_epsilon = 8\nperiod = "30d"\n', None, "under this budget no release"),
    ],
)
def test_a_plan_says_how_large_a_release_must_be(more, share, words, capsys):
    plan = hc.plan_survey(MetricsFile.from_toml(HEAD + more + EVENT + 'values = ["a"]'))
    print_survey_plan(plan, False)
    shown = " ".join(capsys.readouterr().out.split())
    assert plan.to_dict()["release_share"] == share
    assert words in shown
    assert "run.count + run.kind" in shown


def test_a_notice_names_all_that_an_event_tells():
    assert type_of(RUN).collects == (
        "how many times it happened, rounded to one of 0, 1, 2, 4, 6. For one of those times, its "
        'kind: one of "fix", "lint", or that it is none of them. For that same time, its amount: '
        "a number in ms, rounded to one of 0, 10, 40, or that it is outside that range"
    )
