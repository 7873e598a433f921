import datetime

import pytest

import hushcount as hc
from hushcount.bulk.randomness import RandomStream
from hushcount.lab.app import example
from hushcount.lab.app.log import read_log
from hushcount.lab.app.replay import replay
from hushcount.lab.app.servers import batches_of, sketch_of
from hushcount.lab.survey.example import RELEASE_DAY
from hushcount.operations import trial
from hushcount.survey.shifts import Period, shifts_of
from hushcount.survey.spec.metrics_file import MetricsFile

CLIENTS = 2000


@pytest.mark.parametrize("clients", [2000, 200_000])
def test_the_trial_keeps_its_budget_and_can_find_the_new_error(clients):
    text = trial.metrics_file(clients, datetime.date(2026, 1, 1))
    plan = hc.plan_survey(MetricsFile.from_toml(text))
    assert len(plan.metrics) == 12
    assert plan.period.central_epsilon <= trial.BUDGET
    assert plan.min_batch < clients / 3  # So that two releases have batches of their own at once.
    assert plan.discovery.senders_needed(0.95) < clients / 15


def test_the_slowdown_on_windows_and_the_crashes_are_found_as_shifts():
    start, first = datetime.date(2026, 1, 1), 20_454
    file = MetricsFile.from_toml(trial.metrics_file(CLIENTS, start))
    keys = {role: hc.PrivateKey.generate().public for role in ("analyzer", "selector")}
    task, random = hc.survey_task(file, **keys), RandomStream(bytes(32))
    log = read_log(task.metrics, example.log(CLIENTS, first * 86_400, trial.DAYS))
    played, periods = replay(task, log, bytes(32)), {"startup_ms": [], "crashed": [], "notes": []}
    for day in range(first, first + trial.DAYS):
        sketch = sketch_of(task, played.answers.clients, batches_of(task, played, day, day), random)
        for results in hc.estimate_survey(sketch, metrics=periods).metrics:
            periods[results["name"]].append(Period({day: sketch.reports}, [task], results))
    slow, crashes, steady = map(shifts_of, periods.values())
    assert [x["group"] for x in slow if x["group"]] == ["windows"]
    assert (slow[0]["figure"], [x["value"] for x in crashes], steady) == ("mean", ["true"], [])
    for shift in slow[0], crashes[0]:
        assert shift["direction"] == "rising"
        assert RELEASE_DAY - 2 <= shift["window"] - first <= RELEASE_DAY + 6
        assert shift["earliest"] <= first + RELEASE_DAY + 3 <= shift["latest"]
