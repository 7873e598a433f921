"""The command that writes a new deployment."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.exposure import NOT_INDEPENDENT, exposure_document, print_exposure
from hushcount.cli.options import Given
from hushcount.cli.phrases import cover_words, duration, selection_cost
from hushcount.cli.spending import Spending
from hushcount.cli.survey.plan import print_survey_plan
from hushcount.device.protocol.survey import OPT_IN
from hushcount.privacy.figures import rounded_up
from hushcount.services import ROLES

_FOR_SURVEYS = "metrics", "epsilon", "clients", "port", "epsilon_cap", "origins", "open_enrolment"
_MONITORING = "each role's /metrics, with the metrics.token in its folder"


@click.command()
@options.folder
@click.option("--metrics", metavar="FILE", help="Deploy a survey of this metrics file.")
@options.bundle(
    "planning",
    options.epsilon("Privacy of one report."),
    options.clients("In a window."),
    *options.MECHANISM,
)
@options.bundle(
    "selection",
    options.DISCOVERY_EPSILON,
    options.DISCOVERY_DELTA,
    options.MAX_ITEM_BYTES,
    *options.PROTOCOL,
    click.option("--no-oprf", is_flag=True, help="Leave out the OPRF, which is on by default."),
)
@options.bundle("settings", options.WINDOW, options.MIN_BATCH, options.REPORTS_PER_WINDOW)
@options.bundle(
    "serving",
    click.option("--port", type=int, metavar="P", help="The first of three.  [default: 8700]"),
    options.TOP,
    click.option("--epsilon-cap", type=float, metavar="E", help="Open no window past this total."),
    click.option(
        "--origin", "origins", multiple=True, metavar="URL", help="A web page that may report."
    ),
    click.option(
        "--open-enrolment", is_flag=True, help="Let any install fetch a token of its own."
    ),
)
@options.as_json
def init(
    folder: Path,
    metrics: str | None,
    planning: Given,
    selection: Given,
    settings: Given,
    serving: Given,
    as_json: bool,
) -> None:
    """Write keys, tokens, tasks, and a folder for each role.

    With --metrics it deploys a survey, and DIR/app/survey.json is the file that an app ships.
    An anonymous survey needs no tokens, so it gets no secret for them. Whoever runs this sees
    every key.

    --epsilon and --clients override the file's. Without --metrics they are required, and it deploys
    a task that counts one value and a task that discovers it.

    \b
    Example:
      hushcount init deployment --metrics metrics.toml
      hushcount init deployment --epsilon 4 --clients 100000
    """
    if metrics is not None:
        if flag := options.first_given_but(*_FOR_SURVEYS, "folder", "as_json"):
            raise click.UsageError(
                f"{flag} is for single tasks; a survey's settings go in its metrics file."
            )
        _survey(folder, metrics, planning, serving, as_json)
    else:
        for name in "epsilon", "clients":
            if name not in planning:
                raise click.UsageError(f"Missing option '--{name}', or else --metrics FILE.")
        _single_tasks(folder, planning, selection, settings, serving, as_json)
    if serving.get("open_enrolment"):
        _explain_enrolment(folder, as_json)


def _explain_enrolment(folder: Path, as_json: bool) -> None:
    from hushcount.services.config import ShufflerConfig

    config = ShufflerConfig.load(folder / "shuffler")
    note = (
        "Enrolment is open, so anyone can make fake clients. The local ε and protocol 2's (ε, δ) "
        "still hold, and so does the central ε at the minimum batch. What a larger batch adds to "
        "that, the OPRF's quota and the counts' honesty rest on the limits: "
        f"{config.enrolments_per_address:,} enrolments for each "
        f"address and {config.enrolments_per_window:,} in all, in a window. Behind a proxy, set "
        f"trusted_proxies in {config.folder / 'config.toml'}."
    )
    if as_json:
        output.warn(note)
    else:
        output.print_notes([note])


def _survey(folder: Path, metrics: str, given: Given, serving: Given, as_json: bool) -> None:
    from hushcount.operations import init as deployment
    from hushcount.operations.update import plan_record

    def make_task(analyzer: hc.PublicKey, selector: hc.PublicKey) -> "hc.SurveyTask":
        made = hc.survey_task(plan, analyzer=analyzer, selector=selector)
        _check_cap(made.family, serving)
        return made

    file = hc.MetricsFile.load(metrics)
    with output.warnings_held():
        plan = hc.plan_survey(file, **given)
        task = deployment.create(folder, make_task, **serving)
    plan_record.keep(folder / "app", file, given, plan_record.stated_in(file))
    shipped, token = folder / "app" / deployment.SHIPPED, folder / "analyzer" / "read.token"
    reports, _, analyzer = deployment.local_urls(serving.get("port", deployment.DEFAULT_PORT))
    dashboard = f"{analyzer}/"
    places = {"survey_file": str(shipped), "shuffler_url": reports, "dashboard_url": dashboard}
    if task.independent:
        output.warn(NOT_INDEPENDENT.format("whoever ran init has seen every key"))
    if not as_json:
        _say_written(folder)
    print_survey_plan(plan, as_json, task_id=task.id, **places)
    if not as_json:
        print()
        output.print_facts(
            {
                "Next": f"hushcount serve {folder}",
                "Your app": f"ships {shipped}, and reports to {reports}",
                "  or test data": f"hushcount send {folder} DATA",
                "  its notice": f"hushcount describe {shipped} --notice",
                "Dashboard": f"{dashboard}, with the token in {token}",
                "Monitoring": _MONITORING,
                "Results": f"after each window of {duration(task.window_seconds)}",
            }
        )
        print("\nIn your app:\n")
        for line in _app_lines(task, reports, bool(serving.get("open_enrolment"))):
            output.say(f"  {line}")


def _app_lines(task: "hc.SurveyTask", url: str, enrols: bool) -> list[str]:
    token = "" if task.anonymous or enrols else ", token=get_token"
    lines = [
        "from pathlib import Path",
        "from hushcount_client import Telemetry",
        'survey = Path(__file__).with_name("survey.json")',
        f'telemetry = Telemetry(survey, "{url}"{token}, release=__version__)',
    ]
    if task.consent == OPT_IN:
        lines += [
            "if user_agreed:  # Until then, nothing is kept or sent.",
            "    telemetry.opt_in()",
        ]
    first = task.metrics[0]
    name = json.dumps(first.name, ensure_ascii=False)
    call = f"event({name})" if first.type == "event" else f"record({name}, value)"
    return [*lines, f"telemetry.{call}"]


def _check_cap(tasks: Sequence["hc.Task"], serving: Given) -> None:
    from hushcount.privacy.guarantee import window_epsilon

    if "epsilon_cap" in serving:
        cost = window_epsilon(tasks)
        if not cost <= serving["epsilon_cap"] < math.inf:
            raise hc.ParameterError(f"one window costs ε = {rounded_up(cost)}; raise --epsilon-cap")


def _say_written(folder: Path) -> None:
    output.say(f"Wrote {', '.join(str(folder / role) for role in ('app', *ROLES))}")
    print()


def _single_tasks(
    folder: Path, planning: Given, selection: Given, settings: Given, serving: Given, as_json: bool
) -> None:
    from hushcount.device.exact import warn_if_delta_is_large
    from hushcount.device.protocol.task import DEFAULT_WINDOW_SECONDS
    from hushcount.discovery.planner import DEFAULT_EPSILON
    from hushcount.operations import init as deployment
    from hushcount.privacy.allowance import yearly_delta

    least = {name: settings[name] for name in settings.keys() & {"min_batch"}}
    plan = hc.plan(**inputs.with_domain(planning), **least)
    epsilon = selection.pop("discovery_epsilon", DEFAULT_EPSILON)
    if "delta" not in selection:
        selection["delta"] = yearly_delta(
            max(1, settings.get("window_seconds", DEFAULT_WINDOW_SECONDS)),
            max(1, settings.get("reports_per_window", 1)),
        )
    declined = selection.pop("no_oprf", False)
    if declined and selection.get("oprf"):
        raise click.UsageError("--oprf and --no-oprf contradict each other; give one of them.")
    if not declined and selection.get("protocol") != 1:
        selection["oprf"] = True

    def make_tasks(analyzer: hc.PublicKey, selector: hc.PublicKey) -> tuple[hc.Task, hc.Task]:
        finding = hc.discovery_task(
            analyzer=analyzer, selector=selector, epsilon=epsilon, **selection, **settings
        )
        warn_if_delta_is_large(finding.delta, plan.clients)
        tasks = hc.frequency_task(plan, analyzer=analyzer, **settings), finding
        _check_cap(tasks, serving)
        return tasks

    with output.warnings_held():
        frequency, discovery = deployment.create(folder, make_tasks, **serving)
    assert isinstance(discovery, hc.DiscoveryTask)
    spending = Spending.of_tasks([frequency, discovery], plan.clients)
    operator = exposure_document([frequency, discovery])
    if as_json:
        ids = {"frequency_task_id": frequency.id, "discovery_task_id": discovery.id}
        output.print_json({"operator": operator} | ids | spending.document)
        return
    _say_written(folder)
    print_exposure(operator)
    output.print_facts(
        {
            "Counting": f"local ε = {rounded_up(plan.epsilon)}, with a standard error of "
            f"{plan.std_error:,.0f} clients",
            "  its cover": cover_words(plan.cover),
            "Discovery": selection_cost(discovery),
            "  it finds": f"items that {hc.clients_needed(discovery, 0.95):,} clients send",
            "Monitoring": _MONITORING,
            "Results": f"after each window of {frequency.window_seconds:,} seconds",
            "Next": f"hushcount serve {folder}",
        }
    )
    spending.print()
