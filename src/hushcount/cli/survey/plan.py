"""A survey's plan as the commands show it, and the command that writes its task."""

from typing import Any

import click

import hushcount as hc
from hushcount.cli import options, output
from hushcount.cli.exposure import print_exposure
from hushcount.cli.options import Given
from hushcount.cli.phrases import cover_words, duration, lowered_words, memory, points, schedule
from hushcount.cli.saving import check_output, save_task, task_in
from hushcount.privacy.figures import rounded_up

_SHOWN_QUESTIONS = 30
_CHANGES = {"day": "change seen in a day", "week": "seen in a week", "month": "seen in a month"}
_LEGEND = (
    "Figures are in percentage points (pts), for a value that the share shown of clients have. The "
    "standard error is for one window, with the noise of its cover. The last columns give the "
    "smallest change, from one day, week or month to the next, that a test at 95% sees four times "
    "in five, allowing for other clients being active. A group of a `by` has larger errors: divide "
    "by about its share of the clients."
)
_EVENT_LEGEND = (
    " An event's share is that of a bin of its amount or, with no edges, that of the reports "
    "which have no event."
)


@click.command()
@click.option("--metrics", required=True, metavar="FILE", help="The metrics file.")
@options.public_key("analyzer")
@click.option("--selector", metavar="FILE", help="The selector's .pub file, for discover.")
@options.bundle(
    "overrides",
    options.epsilon("Local privacy of one report.  [default: file's]"),
    options.clients("Active in a window.  [default: file's]"),
)
@click.option("--force", is_flag=True, help="Go on though the last version's budget is broken.")
@options.output("TASK")
@options.as_json
def survey(
    overrides: Given, selector: str | None, force: bool, as_json: bool, **paths: str
) -> None:
    """Plan and write a task that measures all the metrics of a file.

    Written over the survey's last version, it keeps that one's discovery task if it still fits.
    Under a budget it also keeps to that version's promise, and raises ε only with --epsilon.

    \b
    Example:
      hushcount task survey --metrics metrics.toml --analyzer analyzer.pub -o task.json
    """
    from hushcount.operations.update.plan_record import ceiling
    from hushcount.operations.update.versions import budget_break

    check_output(paths["output"], paths["metrics"])
    chosen = hc.plan_survey(paths["metrics"], **overrides)
    earlier = task_in(paths["output"])
    name = chosen.file.name
    previous = earlier if isinstance(earlier, hc.SurveyTask) and earlier.name == name else None
    held = ceiling(chosen.epsilon, previous)
    if held and chosen.file.budget and "epsilon" not in overrides:
        output.warn(
            f"kept the last version's local ε of {rounded_up(held)}; "
            f"to raise it, give --epsilon {rounded_up(chosen.epsilon)}"
        )
        chosen = hc.plan_survey(paths["metrics"], epsilon=held, **overrides)
    made = hc.survey_task(
        chosen,
        analyzer=hc.PublicKey.load(paths["analyzer"]),
        selector=None if selector is None else hc.PublicKey.load(selector),
        previous=previous,
    )
    if previous and not force and (broken := budget_break([previous], made)):
        raise hc.TaskError(
            f"this would break the budget's promise: {broken}; undo that, or add --force and "
            "correct your privacy notice"
        )
    save_task(made, paths["output"])
    if previous:
        _warn_if_discovery_changes(previous, made)
    print_survey_plan(chosen, as_json, task_id=made.id)


def print_survey_plan(plan: "hc.SurveyPlan", as_json: bool, **ids: str) -> None:
    document = plan.to_dict()
    if plan.discovery and (needed := plan.discovery.senders_needed()) > plan.file.clients:
        output.warn(
            f"warning: discovery needs {needed:,} senders of one item, and there are only "
            f"{plan.file.clients:,} clients; raise `epsilon` under [discovery]"
        )
    if as_json:
        output.print_json(ids | document)
        return
    print_exposure(document["operator"])
    output.print_facts(({"Task": ids["task_id"]} if ids else {}) | _facts(plan))
    print()
    output.print_table(
        [
            {
                "metric": metric.name,
                "type": metric.type,
                "at a share of": f"{100 * metric.share:.3g}%",
                "standard error": _in_points(metric.std_error),
                **{_CHANGES[span]: _in_points(x) for span, x in metric.smallest_change.items()},
            }
            for metric in plan.metrics
        ]
    )
    events = any(metric.type == "event" for metric in plan.metrics)
    output.print_notes([_LEGEND + _EVENT_LEGEND * events])
    print()
    _print_questions(document["questions"])


def _in_points(share: float | None) -> str:
    return points(share) + " pts" * (share is not None)


def _warn_if_discovery_changes(earlier: "hc.SurveyTask", made: "hc.SurveyTask") -> None:
    from hushcount.survey.plan.planner import same_discovery

    before, after = earlier.discovery, made.discovery
    if before and after and before != after:
        changed = not same_discovery(before, after)
        why = "settings, keys or metrics differ from" if changed else "task is not"
        output.warn(
            f"warning: discovery's {why} the last version's, so an item's senders are counted "
            "apart in each"
        )


def _facts(plan: "hc.SurveyPlan") -> dict[str, str]:
    file, period = plan.file, plan.period
    span = duration(file.budget.period_seconds) if file.budget else "a year"
    lowered = lowered_words(plan.lowered_from) if file.epsilon_given else "; chosen for the budget"
    raised = ", raised for the budget" if plan.min_batch > file.min_batch else ""
    reader = "the analyzer" if file.independent else "readers of the results"
    facts = {
        "Survey": f"{file.name}, for {file.clients:,} clients",
        "A client reports": schedule(1, file.window_seconds, file.every),
        "Consent": file.consent,
        "Report": f"{plan.report_bytes:,} bytes, sealed, with "
        + ("no token or id" if file.anonymous else "the client's token"),
        "Sketch": f"{memory(plan.sketch_bytes)} of counts at the analyzer",
        "Minimum batch": f"{plan.min_batch:,}{raised}",
        "Cover": cover_words(plan.cover) + ", to hide the real ones" * bool(plan.cover),
        "A release needs": _release_words(plan),
        "Local ε": f"{rounded_up(plan.epsilon)} for each report, against everyone{lowered}",
        f"  in {span}": rounded_up(period.local_epsilon or 0),
        "Central ε": f"{rounded_up(plan.central_epsilon)} at δ = {plan.delta:g}, against "
        f"{reader}, for one batch of {plan.batch:,} honest clients and its cover",
        f"  in {span} ": f"{rounded_up(period.central_epsilon)} whatever other clients do"
        + (", with discovery" if plan.discovery else "")
        + (f"; the budget is {float(file.budget.central_epsilon):g}" if file.budget else ""),
    }
    if found := plan.discovery:
        facts["Discovery"] = (
            f"{schedule(1, found.window_seconds)}, at ε = {found.epsilon:g} and "
            f"δ = {found.delta:g}; the local ε leaves it out"
        )
        facts["  an item needs"] = (
            f"{found.senders_needed(0.5):,} senders to be found half the time, and "
            f"{found.senders_needed(0.95):,} for 95%"
        )
        if len(file.discovered) > 1:
            facts["  of several metrics"] = f"a client sends one, so {holders_needed(plan)}"
    return facts


def _release_words(plan: "hc.SurveyPlan") -> str:
    needed = f"{plan.min_batch:,} reports in a window for results of its own"
    if plan.release_share is not None:
        return f"{needed}, which is {100 * plan.release_share:.3g}% of the clients"
    raised = plan.min_batch > plan.file.min_batch
    why = "under this budget" if raised else "at this min_batch"
    return (
        f"{needed}, and a window has {plan.batch:,}; so {why} no release will have them, "
        "though its users are still counted"
    )


def holders_needed(plan: "hc.SurveyPlan") -> str:
    senders = plan.discovery.senders_needed() if plan.discovery else 0
    holders = senders * len(plan.file.discovered)
    return f"an item that {holders:,} clients have is found half the time"


def _print_questions(questions: list[dict[str, Any]]) -> None:
    likeliest = sorted(questions, key=lambda question: -question["weight"])
    output.print_table(
        [
            {"chance": f"{x['weight']:.2%}", "question": " + ".join(x["asks"])}
            for x in likeliest[:_SHOWN_QUESTIONS]
        ]
    )
    if rest := len(likeliest[_SHOWN_QUESTIONS:]):
        print(f"and {rest:,} more, which --json lists")
