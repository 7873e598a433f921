"""The command that runs a survey over an app's life, on a log of its runs."""

import math
from collections import UserString
from collections.abc import Mapping, Sequence
from typing import Any

import click

import hushcount as hc
from hushcount.cli import inputs, options, output
from hushcount.cli.options import Given
from hushcount.cli.phrases import counted, duration
from hushcount.cli.survey.simulate import print_scores, print_summary
from hushcount.privacy.figures import rounded_up

Entry = Mapping[str, Any]

_DAY = 86_400
_LAST_WEEKS, _RELEASES = 12, 8
_TRUTHS = (
    "True is what the reported spans held, and so what the intervals aim at. Logged is the same "
    "figure over all the log's user-{}s. They differ as a report covers the time since the last "
    "one, and runs after a user's last report are never heard of."
)


@click.command()
@click.argument("data", metavar="LOG")
@click.option("--metrics", "path", required=True, metavar="FILE", help="The metrics file.")
@options.bundle(
    "settings",
    click.option("--release", metavar="R", help="Estimate from this release's own batches."),
    click.option(
        "--compare", nargs=2, metavar="A B", help="Two releases.  [default: the newest two]"
    ),
    click.option("--from", "first", metavar="DATE", help="The first day of the results."),
    click.option("--to", "last", metavar="DATE", help="The last day of the results."),
    click.option("--runs", type=int, metavar="R", help="Randomize this often.  [default: 1]"),
    options.SEED,
    options.epsilon("Privacy of one report.  [default: the file's]"),
    options.clients("Plan for this many in a window.  [default: the file's]"),
)
@options.reading_log
@options.plot
@options.json_or_csv
def app(
    data: str,
    path: str,
    settings: Given,
    reading: Given,
    plot: str | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Replay an app's LOG, and see the users, metrics and releases that a deployment would show.

    LOG, the DATA of the options below, has a row for each run: `user`, `time` in ISO 8601, perhaps
    `release`, and a column for each metric. An event has its kind under its name, and its amount
    under NAME.amount. What a run adds to a sum goes under NAME.add.

    \b
    Example:
      hushcount simulate app runs.csv --metrics metrics.toml --compare 1.9.0 1.10.0 --runs 10
    """
    from hushcount.cli.survey.results import print_survey
    from hushcount.lab.app.log import read_log

    output.require_one_format(as_json, as_csv)
    file = hc.MetricsFile.load(path)
    with output.progress("Reading runs") as advance:
        log = read_log(file.metrics, data, inputs.read_options(reading), output.warn, advance)
    with output.progress("Replaying", log.runs.count * (1 + settings.get("runs", 1))) as advance:
        result = hc.simulate_app(log, file, progress=advance, **settings)
    document = result.to_dict()
    if plot:
        from hushcount.lab.app.plot import plot_app

        title = f"{_of_log(document)}, at ε = {rounded_up(result.plan.epsilon)}"
        plot_app(document, title, plot)
    if as_json or as_csv:
        print_survey(document, as_json, as_csv)
    else:
        _print_users(document, file.window_seconds)
        print(f"\nMETRICS of {_whose(document)}\n")
        print_survey(document, False, False)
        output.print_notes([_TRUTHS.format(_window(file.window_seconds))])
        print()
        if result.compared:
            _print_comparison(document)
        if result.runs > 1:
            print_scores(document["metrics"])
        print_summary(result)
    for note in result.notes:
        output.warn(note)


def _print_users(document: Entry, seconds: int) -> None:
    users, window = document["users"], _window(seconds)
    windows = users["windows"]
    print(f"USERS, from the check-ins. The log has {_of_log(document)}.\n")
    if not windows:
        print("No user took a turn on these days.")
        return
    active, new = [x["active"] for x in windows], [x["new"] for x in windows]
    facts = {
        "Dates": f"{windows[0]['start'][:10]} to {windows[-1]['start'][:10]}",
        f"Users a {window}": f"{sum(active) / len(active):,.0f} on average, "
        f"from {min(active):,} to {max(active):,}",
    }
    if window != "day":
        facts["Window"] = duration(seconds)
    if None not in new:
        facts["New installs"] = f"{sum(new):,}"
    if months := users["months"][-3:]:
        facts["Users a month"] = ", ".join(f"{_so_far(x)} in {x['start'][:7]}" for x in months)
    if releases := users["releases"]:
        shares = [f"{x['release']} {x['share']:.1%}" for x in releases[:_RELEASES]]
        more = f", and {len(releases) - _RELEASES:,} more" * (len(releases) > _RELEASES)
        facts[f"Releases, last {window}"] = ", ".join(shares) + more
    output.print_facts(facts)
    if users["weeks"]:
        print()
        _print_weeks(users["weeks"][-_LAST_WEEKS:], users["retention"])
    output.print_notes(users["notes"])


def _print_weeks(weeks: Sequence[Entry], retention: Sequence[Entry]) -> None:
    cohorts = {cohort["cohort"]: cohort for cohort in retention}
    rows = []
    for week in weeks:
        cohort = cohorts.get(week["start"], {"installs": 0, "active": [], "complete_weeks": 0})
        back = [f"{x / cohort['installs']:.0%}" for x in cohort["active"][1:]]
        back[cohort["complete_weeks"] - 1 :] = [
            f"{x}*" for x in back[cohort["complete_weeks"] - 1 :]
        ]
        row = {"week of": week["start"][:10], "users": UserString(_so_far(week))}
        rows.append((row | {"new": cohort["installs"]}, back))
    ages = range(min(max(len(back) for _, back in rows), 8))
    output.print_table(
        [
            row | {f"+{x + 1}": UserString("".join(back[x : x + 1])) for x in ages}
            for row, back in rows
        ]
    )
    print("+1 is the share of a week's new installs that ran a week later. * marks a count so far.")


def _print_comparison(document: Entry) -> None:
    a, b, rows, runs = (document[key] for key in ("a", "b", "differences", "runs"))
    print(f"COMPARISON of {a} with {b}\n")
    output.print_facts({x["release"]: _behind(x) for x in document["releases"]})
    marked = sorted((x for x in rows if x["changed_runs"]), key=lambda x: -x["changed_runs"])
    if marked:
        print()
        output.print_table([_difference(row, a, b, runs) for row in marked])
    rest = f"the other {len(rows) - len(marked):,}" if marked else f"any of the {len(rows):,}"
    said = f"No change can be told from the noise in {rest} figures."
    if runs > 1:
        said += f" {document['changed_runs']:,} of {runs:,} runs marked some change."
    luck = " Where nothing has changed, at most one run in twenty marks something."
    output.print_notes([said + luck if rows else "There is nothing to compare."])
    print()


def _difference(row: Entry, a: str, b: str, runs: int) -> dict[str, Any]:
    from hushcount.lab.app.names import figure_name

    scale, unit = (100, "%") if row["is_share"] else (1, "")
    digits = min(max(1 - math.floor(math.log10(4 * scale * row["std_error"] or 1)), 0), 9)

    def spelt(key: str, sign: str = "+") -> str:
        return "open" if row[key] is None else f"{scale * row[key]:{sign}z,.{digits}f}"

    cells = {
        a: spelt("a", "") + unit,
        b: spelt("b", "") + unit,
        "change": spelt("difference"),
        "interval": f"{spelt('low')} to {spelt('high')}",
        "true": "" if row["true"] is None else spelt("true"),
    }
    if runs > 1:
        cells["marked in"] = f"{row['changed_runs']:,} of {runs:,}"
    return {"changed": figure_name(row)} | {key: UserString(x) for key, x in cells.items()}


def _of_log(document: Entry) -> str:
    log = document["log"]
    return f"{counted(log['runs'], 'run')} of {counted(log['users'], 'user')}"


def _whose(document: Entry) -> str:
    release = document["release"]
    return "all releases" if release is None else f"release {release}: {_behind(document)}"


def _behind(heading: Entry) -> str:
    covered = f", which cover {heading['covered']:.0%} of its users" if heading["covered"] else ""
    return counted(heading["reports"], "report") + covered


def _so_far(period: Entry) -> str:
    return f"{period['active']:,}" + "*" * (not period["complete"])


def _window(seconds: int) -> str:
    return "day" if seconds == _DAY else "window"
