"""Every type of metric that a device knows is whole above it, and its pieces agree."""

import pytest
from surveys import METRICS, RUN

from hushcount.device.protocol import metrics
from hushcount.survey.types.cells import Reader
from hushcount.survey.types.table import TYPES, type_of


def test_the_tests_survey_has_every_type():
    """So a new type meets the tests of the answers, the estimates and the audit, or its own."""
    assert {metric.type for metric in (*METRICS, RUN)} == TYPES.keys() == metrics.TYPES.keys()


@pytest.mark.parametrize("metric", [*METRICS, RUN], ids=lambda metric: metric.name)
def test_a_type_has_every_piece(metric):
    kind = type_of(metric)
    assert kind.on_device is type(metric)
    assert isinstance(kind.reader(metric), Reader)
    assert not TYPES.keys() & set(kind.other_names)
    assert "default" not in kind.keys
    value = metric.recorded(kind.unlike_unset())
    assert value != metric.fallback
    assert kind.counts_towards(value)
    if metric.can_add:
        assert type(metric.plus(value, value)) is type(value)
