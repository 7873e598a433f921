"""Estimating and printing a frequency task's counts."""

import hushcount as hc
from hushcount.cli import output
from hushcount.frequency.advice import better_target
from hushcount.frequency.estimation import to_look_up


def estimate(
    sketches: list[hc.Sketch], items: list[str] | None, method: str, as_json: bool, as_csv: bool
) -> None:
    task = sketches[-1].task
    if items and task.domain:
        domain, items = set(task.domain), to_look_up(items, task)
        known = [item for item in items if item in domain]
        if known and (left_out := len(items) - len(known)):
            output.warn(f"left out {left_out:,} items that are not in the task's domain")
            items = known
    if all(sketch.task == task for sketch in sketches):
        whole = hc.merge(*sketches) if len(sketches) > 1 else sketches[0]
        result = hc.estimate(whole, items, method=method)
    else:
        result = hc.estimate_total(sketches, to_look_up(items, task), method=method)
    output.warn_if_biased(method)
    rows = [row._asdict() for row in result.items]
    document = {"reports": result.reports, "method": method, "items": rows}
    if result.other:
        document["other"] = result.other._asdict()
    if output.print_rows(rows, document, as_json, as_csv):
        output.print_table([output.possible_count(row, result.reports) for row in rows])
        print(f"\nFrom {result.reports:,} reports. Low to high is a 95% interval.")
        if result.other:
            other = output.possible_count(result.other._asdict(), result.reports)
            print(f"Outside the domain: {other['low']:,.0f} to {other['high']:,.0f} clients.")
    shares = [row.estimate / result.reports for row in result.items if result.reports]
    cover = sum(sketch.cover for sketch in sketches) / max(result.reports, 1)
    if advice := better_target(task.mechanism, shares, hashed=task.domain is None, cover=cover):
        output.warn(advice)
