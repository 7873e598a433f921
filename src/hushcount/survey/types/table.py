"""The one table of the types of metric."""

from typing import Any

from hushcount.device.protocol import metrics
from hushcount.survey.types.base import MetricType
from hushcount.survey.types.event import EventType
from hushcount.survey.types.listed import BooleanType, ChoiceType, SetType
from hushcount.survey.types.number import NumberType
from hushcount.survey.types.text import TextType

_ALL: list[type[MetricType[Any]]] = [
    BooleanType,
    ChoiceType,
    NumberType,
    SetType,
    TextType,
    EventType,
]

TYPES = {kind.on_device.type: kind for kind in _ALL}
"""By the name that a metrics file gives as `type`."""

if _missing := metrics.TYPES.keys() ^ TYPES.keys():
    raise NotImplementedError(f"list {_missing} both here and in {metrics.__name__}.TYPES")


def type_of(metric: metrics.Metric) -> MetricType[metrics.Metric]:
    return TYPES[metric.type](metric)
