"""What a turn reports, with no file and no server."""

from dataclasses import replace

import pytest
from apps import ERROR, daily, discovering, opened
from support import ANALYZER

from hushcount.device.protocol import envelope
from hushcount.device.protocol.metrics import Boolean, Choice
from hushcount.device.record.span import Gathered
from hushcount.device.report.turn import report_of


def usual(survey, *gathered):
    reports = (report_of(survey, Gathered(*gathered)).report for _ in range(101))
    return sorted(opened(ANALYZER, survey, "analyzer", report) for report in reports)[50]


def test_a_surveys_report_has_one_length_whatever_is_set():
    survey = daily()
    full = {"note": "x" * 500, "runs": 3.0}
    lengths = {len(report_of(survey, Gathered(values)).report) for values in ({}, full) * 20}
    assert lengths == {survey.report_bytes}


def test_a_surveys_report_follows_its_value():
    survey = daily([Boolean(name="dark", default=False)])

    assert usual(survey, {"dark": True}) != usual(survey, {"dark": False}) == usual(survey, {})


@pytest.mark.parametrize(
    ("groups", "reported"),
    [
        ({"dark": "a", "crashed": "b", "hung": "c"}, "b"),
        ({"crashed": None, "hung": "c"}, None),
        ({"dark": "a", "hung": "c"}, "d"),
    ],
)
def test_of_metrics_that_share_a_group_the_first_with_reset_decides(groups, reported):
    flags = [Boolean(name=x, by="os", reset=x != "dark") for x in ("dark", "crashed", "hung")]
    metrics = [Choice(name="os", values=tuple("abcd")), *flags]
    survey = daily(metrics, groups=[(0, 1, 2, 3)], epsilon=10)
    values = dict.fromkeys(groups, True)
    assert usual(survey, values | {"os": "d"}, groups) == usual(survey, values | {"os": reported})


def test_discovery_sends_a_blank_for_a_metric_that_is_unset():
    # Under the OPRF the outbox keeps the item unsealed, so it can be read here.
    survey = discovering((ERROR, replace(ERROR, name="font")), oprf=True)
    task, values = survey.discovery, Gathered({"font": "serif"})
    found = {envelope.unpad(task, report_of(task, values).report) for _ in range(40)}
    assert found == {None, (b"serif", 1)}
