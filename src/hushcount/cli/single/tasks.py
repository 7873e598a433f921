"""Planning a single task and writing it: `plan` with no metrics file, and `task`'s other kinds."""

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.options import Given
from hushcount.cli.phrases import cover_words, lowered_words, memory, selection_cost
from hushcount.cli.saving import check_output, save_task
from hushcount.cli.spending import Spending
from hushcount.privacy.figures import rounded_up

planning_options = options.bundle(
    "planning",
    options.epsilon("Local privacy of one report."),
    click.option("--central-epsilon", type=float, help="Raise the minimum batch until this holds."),
    options.whole("--windows", "W", "The period that --central-epsilon must last.  [default: 1]"),
    options.clients("Reports expected in a batch.  [default: 100000]"),
    *options.MECHANISM,
    options.DELTA,
)
_settings = options.bundle(
    "settings",
    click.option("--name", help="What the task measures.  [default: its kind]"),
    *options.SCHEDULE,
)


def show_plan(planning: Given, settings: Given, plot: str | None, as_json: bool) -> None:
    chosen = _plan(planning, settings)
    if plot:
        from hushcount.lab.plots import plot_plan

        plot_plan(chosen, plot)
    # The task that it would make has the minimum batch and the window, and checks them.
    _print_plan(chosen, _frequency_task(chosen, hc.PrivateKey.generate().public, settings), as_json)


@click.command()
@options.public_key("analyzer")
@planning_options
@_settings
@options.output("TASK")
@options.as_json
def frequency(analyzer: str, planning: Given, settings: Given, as_json: bool, **to: str) -> None:
    """Plan and write a task that counts items.

    \b
    Example:
      hushcount task frequency --analyzer analyzer.pub --epsilon 4 --clients 50000 -o task.json
    """
    check_output(to["output"], planning.get("domain", ""))
    chosen = _plan(planning, settings)
    made = _frequency_task(chosen, hc.PublicKey.load(analyzer), settings)
    save_task(made, to["output"])
    _print_plan(chosen, made, as_json, task_id=made.id)


@click.command()
@options.public_key("analyzer")
@options.public_key("selector")
@options.bundle("selection", options.EPSILON, *options.SELECTION, *options.PROTOCOL)
@options.clients("Reports expected, to check δ.")
@_settings
@options.output("TASK")
@options.as_json
def discovery(
    selection: Given, clients: int | None, settings: Given, as_json: bool, **paths: str
) -> None:
    """Write a task that finds popular items, and show how popular they must be.

    \b
    Example:
      hushcount task discovery --analyzer a.pub --selector s.pub --epsilon 0.1 --oprf -o task.json
    """
    from hushcount.device.exact import warn_if_delta_is_large

    check_output(paths["output"])
    keys = {role: hc.PublicKey.load(paths[role]) for role in ("analyzer", "selector")}
    made = hc.discovery_task(**{**keys, **selection, **settings})
    warn_if_delta_is_large(made.delta, clients or made.min_batch)
    save_task(made, paths["output"])
    needed = {chance: hc.clients_needed(made, chance) for chance in (0.5, 0.95, 0.99)}
    spending = Spending.of_tasks([made], clients)
    if as_json:
        figures = {"epsilon": made.epsilon, "delta": made.delta, "report_bytes": made.report_bytes}
        figures |= {"protocol": made.protocol, "oprf": made.oprf}
        found = {"task_id": made.id, **figures, "clients_needed": needed}
        output.print_json(found | spending.document)
        return
    output.print_facts(
        {
            "Task": made.id,
            "Protocol": f"{made.protocol}{', with the OPRF' if made.oprf else ''}",
            "Privacy": selection_cost(made),
            "Report": f"{made.report_bytes:,} bytes, for items of up to {made.max_item_bytes:,}",
            **{
                f"Found {chance:.0%} of the time": f"an item that {count:,} clients in a batch send"
                for chance, count in needed.items()
            },
        }
    )
    spending.print()


def _plan(planning: Given, settings: Given) -> "hc.Plan":
    if "central_epsilon" in planning and not planning.keys() & {"clients", "epsilon"}:
        raise click.UsageError("--central-epsilon chooses ε by the batch's size; add --clients.")
    limits = {x: settings[x] for x in settings.keys() & {"min_batch", "reports_per_window"}}
    return hc.plan(**{"clients": 100_000, **limits, **inputs.with_domain(planning)})


def _frequency_task(chosen: "hc.Plan", analyzer: "hc.PublicKey", settings: Given) -> "hc.Task":
    """The plan has the minimum batch, which a budget may have raised."""
    others = {name: value for name, value in settings.items() if name != "min_batch"}
    return hc.frequency_task(chosen, analyzer=analyzer, **others)


def _print_plan(chosen: "hc.Plan", made: "hc.Task", as_json: bool, **ids: str) -> None:
    mechanism, clients, delta = chosen.mechanism, chosen.clients, chosen.delta
    spending = Spending.of_tasks([made], clients, delta)
    period = spending.over(chosen.windows, at_minimum=bool(chosen.budget))
    if as_json:
        parameters = ("buckets", "rows", "subset_size", "p", "q")
        figures = (
            *("epsilon", "clients", "target", "report_bytes", "sketch_bytes", "std_error"),
            *("worst_std_error", "smallest_count", "central_epsilon", "delta"),
            *("theorem_1_epsilon", "cover", "lowered_from"),
        )
        output.print_json(
            ids
            | {name: getattr(mechanism, name) for name in parameters}
            | {name: getattr(chosen, name) for name in figures}
            | {"min_batch": made.min_batch, "period": vars(period)}
            | spending.document
        )
        return
    shares = " to ".join(dict.fromkeys(f"{100 * share:.3g}%" for share in chosen.target))
    target = f"an item that {shares} of clients have" if chosen.target[1] else "a rare item"
    old = chosen.theorem_1_epsilon
    facts = {
        "Local ε": f"{rounded_up(chosen.epsilon)} for each report, against everyone"
        + lowered_words(chosen.lowered_from),
        "Central ε": f"{rounded_up(chosen.central_epsilon)} at δ = {chosen.delta:g}, against the "
        f"analyzer, for one window's batch of {clients:,} honest clients and its cover",
        f"  in {period.windows:,} windows": f"{rounded_up(period.central_epsilon)} in all"
        + ", whatever other clients do" * bool(chosen.budget),
        "  by Theorem 1": f"{rounded_up(old)}, the paper's looser bound for one report"
        if old
        else "the paper's looser bound does not apply",
        "Minimum batch": f"{made.min_batch:,}",
        "Cover": cover_words(chosen.cover),
        "Buckets, rows": f"{mechanism.buckets:,} × {mechanism.rows:,}",
        "Subset size": mechanism.subset_size,
        "p, q": f"{mechanism.p:.4f}, {mechanism.q:.4g}",
        "Report": f"{chosen.report_bytes:,} bytes, sealed",
        "Sketch": f"{memory(chosen.sketch_bytes)} of counts at the analyzer",
        "Standard error": f"{chosen.std_error:,.1f} clients, for {target}",
        "  at worst": f"{chosen.worst_std_error:,.1f}, if all other clients share an item "
        "that you leave out of the look-up",
        "Smallest count": f"{chosen.smallest_count:,} can be told from zero, at 95%",
    }
    if period.windows == 1:
        del facts["  in 1 windows"]
    if chosen.domain:
        del facts["  at worst"]
    output.print_facts({"Task": ids["task_id"], **facts} if ids else facts)
    spending.print()
