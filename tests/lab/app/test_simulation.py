"""`simulate_app`: the users, the truths and the comparison of a replayed log."""

import json
import random

import pandas as pd
import pytest
from logs import METRICS, MONDAY, life, run

import hushcount as hc
from hushcount.lab.app import example
from hushcount.lab.survey import example as notes

LIFE = life()
HEAD = 'name = "t"\nclients = 1\nepsilon = 8\nmin_batch = 1\n'
NUMBER = '[metrics.n]\ntype = "number"\nedges = [0, 100]\n'


def simulate(log=LIFE, metrics=METRICS, seed=1, **how):
    return hc.simulate_app(log, hc.MetricsFile.from_toml(metrics), seed=seed, **how)


def named(result):
    return {metric["name"]: metric for metric in result.to_dict()["metrics"]}


def truths(entry):
    return pytest.approx((entry["true"], entry["logged"]))


@pytest.fixture(scope="module")
def result():
    return simulate(runs=10)


def test_users_and_retention_are_those_of_the_log(result):
    runs = pd.DataFrame(LIFE)
    times = pd.to_datetime(runs["time"]).dt.tz_localize(None)
    for key, length in ("windows", "D"), ("weeks", "W"), ("months", "M"):
        counts = runs["user"].groupby(times.dt.to_period(length)).nunique().tolist()
        assert [x["active"] for x in result.users[key]] == counts and len(counts) > 1
    weeks = times.dt.to_period("W")
    back = runs["user"].groupby([weeks.groupby(runs["user"]).transform("min"), weeks]).nunique()
    retention = [each.tolist() for _, each in back.groupby(level=0)]
    assert [x["active"] for x in result.users["retention"]] == retention
    assert sum(x["new"] for x in result.users["windows"]) == runs["user"].nunique()


def test_the_worse_release_is_marked_and_intervals_hold(result):
    assert result.compared == ("1.9", "1.10") and result.changed_runs == 10
    rows = {(x["metric"], x["group"], x["kind"], x["figure"]): x for x in result.differences}
    crashes, slower = rows["crashed", None, None, "true"], rows["run", "windows", None, "mean"]
    assert crashes["changed_runs"] == slower["changed_runs"] == 10
    assert (slower["true"], slower["logged"]) == pytest.approx((200, 200), abs=15)
    assert rows["run", "linux", None, "mean"]["changed_runs"] <= 1
    assert result.coverage > 0.92
    json.dumps(result.to_dict(), allow_nan=False)
    assert {"true", "logged"} < set(result.to_frame())


def test_equal_releases_are_seldom_marked():
    assert sum(simulate(life(300, worse=False, seed=x), runs=8).changed_runs for x in (1, 2)) <= 3


def test_runs_repeat_only_the_coins_and_the_order_of_rows_is_nothing(result):
    once, again = simulate(), simulate(random.Random(0).sample(LIFE, len(LIFE)))
    assert (once.estimates, once.users) == (again.estimates, again.users)
    first, tenth = named(once)["run"]["mean"], named(result)["run"]["mean"]
    assert first["true"] == tenth["true"] and first["estimate"] != tenth["estimate"]


def test_a_span_names_a_release_only_if_it_had_no_other():
    cells = [(0, "1", 1), (1, "1", 10), (2, "2", 20), (3, "2", 30), (4, "2", 50)]
    log = [run(day, release=release, n=n) for day, release, n in cells]
    old, new = (simulate(log, HEAD + NUMBER, release=x) for x in "12")
    assert truths(named(old)["n"]["mean"]) == (10, 5.5)
    assert truths(named(new)["n"]["mean"]) == (40, 100 / 3)
    assert new.to_dict()["covered"] == 2 / 3
    assert [x["active"] for x in new.users["windows"]] == [0, 0, 1, 1, 1]


def test_an_events_truths():
    def ran(day, system, kind, ms):
        return run(day, os=system, run=kind, **{"run.amount": ms})

    later = [ran(0.5 + at / 100, "windows", "check", 300) for at in range(11)]
    log = [ran(0, "linux", "format", 60), *later, run(1, os="linux"), ran(1.5, "linux", "x", 900)]
    found = named(simulate(log))["run"]
    assert truths(found["mean"]) == (180, (280 + 900) / 2)
    assert truths(found["count"]) == ((1 + 8) / 2, (8 + 1) / 2)
    counts = [(0.5, 8 / 12 / 2), (4, 8 * 11 / 12 / 2), (0, 0.5)]
    assert [truths(kind["count"]) for kind in found["kinds"]] == counts
    assert [truths(x["mean"]) for x in found["kinds"]] == [(60, 60), (300, 300), (None, 900)]
    windows = found["groups"][1]
    assert truths(windows["mean"]) == (300, 300) and truths(windows["size"]) == (0.5, 11 / 24)


@pytest.mark.parametrize(
    ("column", "more", "means"),
    [
        ("n", "", ((2 + 4 + 4) / 3, (3 + 4 + 4) / 3)),
        ("n", "reset = true\ndefault = 0", ((2 + 4 + 0) / 3, (3 + 0 + 0) / 3)),
        ("n.add", "", ((2 + 6 + 6) / 3, 6)),
        ("n.add", "reset = true\ndefault = 0", ((2 + 4 + 0) / 3, 6 / 3)),
    ],
)
def test_values_stand_or_are_cleared_and_sums_add_up(column, more, means):
    log = [run(0, **{column: 2}), run(0.5, **{column: 4}), run(1), run(2), run(0, "b")]
    found = named(simulate(log, HEAD + NUMBER + more))["n"]
    # The other user has no value, and so counts only if there is a default.
    assert truths(found["mean"]) == tuple(x * (0.75 if more else 1) for x in means)


def test_every_run_of_a_span_is_as_likely_to_be_reported():
    days = (0, None), (0.2, 0), (0.4, 0), (0.6, 0), (1, 100)
    log = [run(day, user, n=n) for user in range(1000) for day, n in days]
    assert named(simulate(log, HEAD + NUMBER))["n"]["mean"]["true"] == pytest.approx(25, abs=5)


def test_a_small_release_has_no_figures_and_says_why():
    found = simulate(metrics=METRICS.replace("= 20", "= 2000"), compare=("1.9", "1.10"))
    assert not found.differences and sum("min_batch" in note for note in found.notes) == 2
    assert simulate(metrics=METRICS.replace("= 20", "= 2000")).compared is None


def test_a_range_of_days_keeps_the_history_before_it(result):
    week = simulate(first="2026-03-30", last=MONDAY.date().replace(month=4, day=5))
    assert week.users["windows"] == result.users["windows"][7:14]
    assert week.estimates.reports == sum(x["active"] for x in week.users["windows"])


def test_with_every_only_some_report():
    log = [run(day, user, n=1) for user in range(400) for day in range(4)]
    found = simulate(log, HEAD + "every = 4\n" + NUMBER)
    assert found.estimates.reports == 400 and not found.users["weeks"]
    assert [x["active"] for x in found.users["windows"]] == pytest.approx([400] * 4, abs=130)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"release": "2"}, r"choose from 1\.9"),
        ({"compare": "1.9"}, "two releases"),
        ({"compare": ("1.9", "v1.9")}, "name two"),
        ({"first": "Monday"}, "must be a date"),
        ({"first": "2027-01-01"}, "choose days from 2026-03-23 to"),
        ({"runs": 0}, "runs"),
    ],
)
def test_bad_settings(how, words):
    with pytest.raises(hc.ParameterError, match=words):
        simulate([run(0, n=1)], HEAD + NUMBER, **how)


def test_the_example_is_a_living_app():
    text = notes.METRICS.read_text().replace("epsilon = 5", "epsilon = 8")
    text += '[discovery]\nwindow = "7d"\nepsilon = 2'
    found = simulate(example.log(500, MONDAY.timestamp(), 28), text, first=MONDAY, clients=500)
    days = found.users["windows"]
    assert all(300 < x["active"] < 700 and 0 < x["new"] < 50 for x in days) and len(days) == 28
    first = found.users["retention"][0]["active"]
    assert first[0] > first[1] > first[3] > 0
    assert found.compared == ("2.4.0", "2.5.0") and len(found.users["releases"]) == 3
    means = (x for x in found.differences if (x["metric"], x["figure"]) == ("startup_ms", "mean"))
    assert {x["group"] for x in means if x["changed"]} - {None} == {"windows"}
    assert notes.NEW_ERROR in [x["value"] for x in found.estimates["last_error"]["values"]]
