"""Private telemetry: count and discover values while no server sees any one user's value.

The names below are the whole public API. Each loads on first use, so that an app that only
reports never imports NumPy.
"""

import importlib
from typing import TYPE_CHECKING

_EXPORTS = {
    "client.client": "Client",
    "errors": (
        "BatchError FileError HushcountError ItemError "
        "ParameterError TaskError WeakTaskError WrongKeyError"
    ),
    "files.sealed": "Batch Reports",
    "frequency.aggregation": "aggregate",
    "frequency.estimation": "Estimate Estimates estimate",
    "frequency.planner": "Plan frequency_task plan",
    "frequency.sketch": "Sketch merge",
    "lab.frequency": "simulate_frequency",
    "protocol.keys": "PrivateKey PublicKey",
    "protocol.task": "FrequencyTask Task",
    "reporting": "report",
    "shuffling.shuffler": "shuffle",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from hushcount.client.client import Client as Client
    from hushcount.errors import BatchError as BatchError
    from hushcount.errors import FileError as FileError
    from hushcount.errors import HushcountError as HushcountError
    from hushcount.errors import ItemError as ItemError
    from hushcount.errors import ParameterError as ParameterError
    from hushcount.errors import TaskError as TaskError
    from hushcount.errors import WeakTaskError as WeakTaskError
    from hushcount.errors import WrongKeyError as WrongKeyError
    from hushcount.files.sealed import Batch as Batch
    from hushcount.files.sealed import Reports as Reports
    from hushcount.frequency.aggregation import aggregate as aggregate
    from hushcount.frequency.estimation import Estimate as Estimate
    from hushcount.frequency.estimation import Estimates as Estimates
    from hushcount.frequency.estimation import estimate as estimate
    from hushcount.frequency.planner import Plan as Plan
    from hushcount.frequency.planner import frequency_task as frequency_task
    from hushcount.frequency.planner import plan as plan
    from hushcount.frequency.sketch import Sketch as Sketch
    from hushcount.frequency.sketch import merge as merge
    from hushcount.lab.frequency import simulate_frequency as simulate_frequency
    from hushcount.protocol.keys import PrivateKey as PrivateKey
    from hushcount.protocol.keys import PublicKey as PublicKey
    from hushcount.protocol.task import FrequencyTask as FrequencyTask
    from hushcount.protocol.task import Task as Task
    from hushcount.reporting import report as report
    from hushcount.shuffling.shuffler import shuffle as shuffle
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hushcount' has no attribute {name!r}")
        return getattr(importlib.import_module(f"hushcount.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
