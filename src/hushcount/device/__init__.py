"""All that ships in an app. It imports nothing outside itself, and no NumPy.

Installed alone, this package is `hushcount_client`. The names below are its whole public API, and
`hushcount` exports them too. Each loads on first use.

An app uses `telemetry` for a survey, or `reporter` for a single task. A survey's thread is in
`background`, and `scheduler` takes its turns. Only a `Reporter` follows a retuned task, through
`successors`. `consent` says why a client is off and `place` says where its state is, and neither
opens that file. The rooms below them are `upload`, `state`, `report`, `record`, `http` and
`protocol`.
"""

from typing import TYPE_CHECKING

from . import lazy as _lazy

_EXPORTS = {
    "report.client": "Client",
    "reporter": "Reporter",
    "results": "Flushed Spending Spent",
    "state.series": "Outcome",
    "telemetry": "Telemetry",
    "errors": (
        "FileError HushcountError ItemError OprfError ParameterError TaskError WeakTaskError"
    ),
    "protocol.oprf": "OprfKey",
    "protocol.survey": "SurveyTask",
    "protocol.task": "DiscoveryTask FrequencyTask Task",
}

if TYPE_CHECKING:
    from .errors import FileError as FileError
    from .errors import HushcountError as HushcountError
    from .errors import ItemError as ItemError
    from .errors import OprfError as OprfError
    from .errors import ParameterError as ParameterError
    from .errors import TaskError as TaskError
    from .errors import WeakTaskError as WeakTaskError
    from .protocol.oprf import OprfKey as OprfKey
    from .protocol.survey import SurveyTask as SurveyTask
    from .protocol.task import DiscoveryTask as DiscoveryTask
    from .protocol.task import FrequencyTask as FrequencyTask
    from .protocol.task import Task as Task
    from .report.client import Client as Client
    from .reporter import Reporter as Reporter
    from .results import Flushed as Flushed
    from .results import Spending as Spending
    from .results import Spent as Spent
    from .state.series import Outcome as Outcome
    from .telemetry import Telemetry as Telemetry
else:
    __all__, __getattr__, __dir__ = _lazy.exports(__name__, _EXPORTS)
