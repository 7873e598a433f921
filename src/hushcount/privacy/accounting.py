"""The privacy that one client spends by taking part in tasks."""

from dataclasses import dataclass

from hushcount.errors import ParameterError, expect, whole
from hushcount.privacy import shuffle
from hushcount.privacy.composition import Guarantee, advanced, repeated, report_cost, share, total
from hushcount.privacy.exact import DEFAULT_DELTA, check_delta, warn_if_delta_is_large
from hushcount.protocol.task import DiscoveryTask, FrequencyTask, Task

LOCAL_PROTECTS = (
    "The local figure covers counting. It holds against everyone, even if all the servers collude."
)
CENTRAL_PROTECTS = (
    "The central figure covers everything. It holds against the analyzer and whoever reads its "
    "results, as long as the shuffler and the selector are honest and keep what they see to "
    "themselves, and the other reports come from real clients."
)
DISCOVERY_WARNING = (
    "Discovery has no local figure. The selector sees exact counts of hashed items and can test "
    "guesses against them. Together with the analyzer it can read every item."
)


@dataclass(frozen=True)
class TaskPrivacy:
    """One task over all the windows. `theorem_1_epsilon` is for one report, and no guarantee."""

    name: str
    kind: str
    local: Guarantee | None
    central: Guarantee
    report_central_epsilon: float
    theorem_1_epsilon: float | None


@dataclass(frozen=True)
class PrivacySpent:
    """`local` covers the frequency tasks, against everyone. `central` covers all the tasks,
    against the analyzer."""

    local: Guarantee | None
    central: Guarantee
    tasks: list[TaskPrivacy]


def privacy_spent(
    *tasks: Task,
    clients: int,
    windows: int = 1,
    reports_per_window: int | None = None,
    delta: float = DEFAULT_DELTA,
) -> PrivacySpent:
    """Total what a client spends by sending all that it may, to every task, in every window.

    `clients` is the least number of honest clients in a batch, and each window is one batch.
    `delta` is the whole allowance for shuffling and composition; discovery's own δ comes on top.
    """
    if not tasks:
        raise ParameterError("give at least one task")
    check_delta(delta)
    clients, windows = whole("clients", clients, 1, 10**15), whole("windows", windows, 1, 10**9)
    if reports_per_window is not None:
        reports_per_window = whole("reports per window", reports_per_window, 1, 1000)
    parts = []
    for task in tasks:
        expect("each task", task, Task)
        reports, allowance = reports_per_window or task.reports_per_window, share(delta, len(tasks))
        if isinstance(task, DiscoveryTask):
            parts.append(_discovery(task, windows * reports, allowance))
        else:
            assert isinstance(task, FrequencyTask)
            parts.append(_frequency(task, clients, windows, reports, allowance))
    central = total(part.central for part in parts)
    warn_if_delta_is_large(central.delta, clients)
    local = [part.local for part in parts if part.local]
    return PrivacySpent(total(local) if local else None, central, parts)


def _frequency(
    task: FrequencyTask, clients: int, windows: int, reports: int, delta: float
) -> TaskPrivacy:
    def window(allowance: float) -> Guarantee:
        each = share(allowance, windows)
        return Guarantee(shuffle.central_epsilon(task.mechanism, clients, each, reports), each)

    local = repeated(report_cost(task), windows * reports)
    bounds = [local, repeated(window(delta), windows)]
    if windows > 1:
        bounds.append(advanced(window(delta / 2), windows, delta / 2))
    return TaskPrivacy(
        task.name,
        task.kind,
        local,
        min(bounds, key=lambda bound: bound.epsilon),
        shuffle.central_epsilon(task.mechanism, clients, delta),
        shuffle.theorem_1_epsilon(task.epsilon, clients, delta),
    )


def _discovery(task: DiscoveryTask, reports: int, delta: float) -> TaskPrivacy:
    # A client's items in one window differ, so each count moves by at most one, with its own coin.
    step = Guarantee(task.epsilon, task.delta)
    bounds = repeated(step, 2 * reports), advanced(step, 2 * reports, delta)
    central = min(bounds, key=lambda bound: bound.epsilon)
    return TaskPrivacy(task.name, task.kind, None, central, report_cost(task).epsilon, None)
