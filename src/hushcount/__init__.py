"""Private telemetry: count values that each device randomizes before it sends them.

The names below, with those of `device`, are the whole public API. Each loads on first use, so that
an app that only reports never imports NumPy.
"""

from typing import TYPE_CHECKING

from hushcount import device as _device
from hushcount.device import lazy as _lazy

_EXPORTS = {
    "device.errors": "BatchError PrivacyWarning ServiceError SparkError WrongKeyError",
    "privacy.guarantee": "Guarantee",
    "device.protocol.keys": "PrivateKey PublicKey",
    "discovery.planner": "clients_needed discovery_task",
    "discovery.revealing": "Discovered reveal",
    "discovery.selection": "select",
    "files.parquet": "export_parquet",
    "files.sealed": "Batch Release Reports",
    "frequency.estimation": "Estimate Estimates estimate",
    "frequency.planner": "Plan frequency_task plan",
    "frequency.sketch": "Sketch",
    "frequency.tally": "merge",
    "lab.app.simulation": "AppSimulation simulate_app",
    "lab.audit": "Audit audit",
    "lab.comparison": "Comparison compare",
    "lab.discovery": "DiscoverySimulation simulate_discovery",
    "lab.frequency": "FrequencySimulation simulate_frequency",
    "lab.survey.simulation": "SurveySimulation simulate_survey",
    "lab.top": "TopSimulation simulate_top",
    "pipeline.aggregation": "aggregate",
    "pipeline.reporting": "report report_discovery",
    "privacy.accounting": "PrivacySpent privacy_spent",
    "pipeline.shuffling": "shuffle",
    "survey.spec.drafting": "draft",
    "survey.estimate.estimation": "estimate_survey",
    "survey.spec.metrics_file": "MetricsFile",
    "survey.plan.summary": "SurveyPlan",
    "survey.plan.planner": "plan_survey survey_task",
    "survey.estimate.results": "SurveyEstimates",
    "survey.sketch": "SurveySketch",
    "tracking.retuning": "retune",
    "tracking.totals": "estimate_total",
    "tracking.tracker": "Ranked Tracker",
}

if TYPE_CHECKING:
    from hushcount.device import *  # noqa: F403
    from hushcount.device.errors import BatchError as BatchError
    from hushcount.device.errors import PrivacyWarning as PrivacyWarning
    from hushcount.device.errors import ServiceError as ServiceError
    from hushcount.device.errors import SparkError as SparkError
    from hushcount.device.errors import WrongKeyError as WrongKeyError
    from hushcount.device.protocol.keys import PrivateKey as PrivateKey
    from hushcount.device.protocol.keys import PublicKey as PublicKey
    from hushcount.discovery.planner import clients_needed as clients_needed
    from hushcount.discovery.planner import discovery_task as discovery_task
    from hushcount.discovery.revealing import Discovered as Discovered
    from hushcount.discovery.revealing import reveal as reveal
    from hushcount.discovery.selection import select as select
    from hushcount.files.parquet import export_parquet as export_parquet
    from hushcount.files.sealed import Batch as Batch
    from hushcount.files.sealed import Release as Release
    from hushcount.files.sealed import Reports as Reports
    from hushcount.frequency.estimation import Estimate as Estimate
    from hushcount.frequency.estimation import Estimates as Estimates
    from hushcount.frequency.estimation import estimate as estimate
    from hushcount.frequency.planner import Plan as Plan
    from hushcount.frequency.planner import frequency_task as frequency_task
    from hushcount.frequency.planner import plan as plan
    from hushcount.frequency.sketch import Sketch as Sketch
    from hushcount.frequency.tally import merge as merge
    from hushcount.lab.app.simulation import AppSimulation as AppSimulation
    from hushcount.lab.app.simulation import simulate_app as simulate_app
    from hushcount.lab.audit import Audit as Audit
    from hushcount.lab.audit import audit as audit
    from hushcount.lab.comparison import Comparison as Comparison
    from hushcount.lab.comparison import compare as compare
    from hushcount.lab.discovery import DiscoverySimulation as DiscoverySimulation
    from hushcount.lab.discovery import simulate_discovery as simulate_discovery
    from hushcount.lab.frequency import FrequencySimulation as FrequencySimulation
    from hushcount.lab.frequency import simulate_frequency as simulate_frequency
    from hushcount.lab.survey.simulation import SurveySimulation as SurveySimulation
    from hushcount.lab.survey.simulation import simulate_survey as simulate_survey
    from hushcount.lab.top import TopSimulation as TopSimulation
    from hushcount.lab.top import simulate_top as simulate_top
    from hushcount.pipeline.aggregation import aggregate as aggregate
    from hushcount.pipeline.reporting import report as report
    from hushcount.pipeline.reporting import report_discovery as report_discovery
    from hushcount.pipeline.shuffling import shuffle as shuffle
    from hushcount.privacy.accounting import PrivacySpent as PrivacySpent
    from hushcount.privacy.accounting import privacy_spent as privacy_spent
    from hushcount.privacy.guarantee import Guarantee as Guarantee
    from hushcount.survey.estimate.estimation import estimate_survey as estimate_survey
    from hushcount.survey.estimate.results import SurveyEstimates as SurveyEstimates
    from hushcount.survey.plan.planner import plan_survey as plan_survey
    from hushcount.survey.plan.planner import survey_task as survey_task
    from hushcount.survey.plan.summary import SurveyPlan as SurveyPlan
    from hushcount.survey.sketch import SurveySketch as SurveySketch
    from hushcount.survey.spec.drafting import draft as draft
    from hushcount.survey.spec.metrics_file import MetricsFile as MetricsFile
    from hushcount.tracking.retuning import retune as retune
    from hushcount.tracking.totals import estimate_total as estimate_total
    from hushcount.tracking.tracker import Ranked as Ranked
    from hushcount.tracking.tracker import Tracker as Tracker
else:
    __all__, __getattr__, __dir__ = _lazy.exports(
        __name__, _EXPORTS | {"device": " ".join(_device.__all__)}
    )
