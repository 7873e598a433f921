import datetime

import pytest

import hushcount as hc
from hushcount.operations import trial
from hushcount.survey.spec.metrics_file import MetricsFile


@pytest.mark.parametrize("clients", [2000, 200_000])
def test_the_trial_keeps_its_budget_and_can_find_the_new_error(clients):
    text = trial.metrics_file(clients, datetime.date(2026, 1, 1))
    plan = hc.plan_survey(MetricsFile.from_toml(text))
    assert len(plan.metrics) == 12
    assert plan.period.central_epsilon <= trial.BUDGET
    assert plan.min_batch < clients / 3  # So that two releases have batches of their own at once.
    assert plan.discovery.senders_needed(0.95) < clients / 15
