"""The values that wait on a device for a turn: what a change leaves, and what a turn clears.

A text with both `discover` and `reset` has a second copy, which only discovery's turn clears.
With one copy, the survey's frequent turns would leave discovery little to find.
"""

import secrets
from collections.abc import Mapping

from ..protocol.metrics import Metric, Value
from ..protocol.survey import SurveyTask
from .changes import Change

Values = dict[tuple[bool, str], Value | None]
"""By whether it is discovery's copy, and by the metric's name. None stands for unset.

The functions that give one give only what is to be written, so `values | written` is the result.
"""


def changed(survey: SurveyTask, values: Values, changes: Mapping[str, Change]) -> Values:
    """What saving the changes writes. An add goes on top of what any process has stored."""
    written: Values = {}
    for name, change in changes.items():
        metric = survey.by_name[name]
        value = change.after(Change(values.get((False, name))), metric, secrets.randbelow).value
        written[False, name] = written[has_copy(metric), name] = value
    return written


def cleared(survey: SurveyTask, discovery: bool) -> Values:
    """What a turn writes: it unsets its own copy of every metric with `reset`, asked or not."""
    return {(discovery, metric.name): None for metric in survey.metrics if metric.reset}


def to_answer(survey: SurveyTask, values: Values) -> dict[str, Value]:
    """The survey's own values that are set, by name."""
    found = {name: values.get((False, name)) for name in survey.by_name}
    return {name: value for name, value in found.items() if value is not None}


def to_discover(metric: Metric, values: Values) -> Value | None:
    return values.get((has_copy(metric), metric.name))


def has_copy(metric: Metric) -> bool:
    return metric.discover and metric.reset
