"""The figure of a simulated survey: a panel for each metric, with its intervals and the truth."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hushcount.device.fileio import PathLike
from hushcount.lab.plots import OURS, PLAIN_NUMBERS, TRUTH, drawable, fitted, save
from hushcount.lab.survey.truth import Document

_MOST_ROWS, _MOST_GROUPS = 20, 8
_WIDTH, _LABELS, _ROW, _HEAD, _FOOT, _TOP = 4.9, 2.1, 0.19, 0.32, 0.36, 0.85  # Inches.
_TICKS = 0.75
_MOST_PIXELS = 40e6
_BOLD = 1.15
"""About how much wider bold type is."""


class Panel(NamedTuple):
    title: str
    rows: list[tuple[str, Document]]
    are_shares: bool
    bounded: bool = True
    """Whether shares lie between 0 and 1, but for their noise."""

    @property
    def height(self) -> float:
        return _HEAD + _ROW * max(len(self.rows), 1) + _FOOT


class Chart(NamedTuple):
    """A panel that draws itself."""

    title: str
    draw: Callable[[Axes], None]
    height: float = 2.3


def plot_survey(
    document: Document, title: str, path: PathLike, first: Sequence[Chart | Panel] = ()
) -> None:
    """The panels in `first` come before those of the metrics."""
    label = partial(drawable, path=path)
    metrics: list[Sequence[Chart | Panel]] = [[panel] for panel in first]
    metrics += [_panels(metric, label) for metric in document["metrics"]]
    total = sum(panel.height for panels in metrics for panel in panels)
    count = max(1, min(len(metrics), round(math.sqrt(total / _WIDTH))))
    # Placed by hand: a layout engine takes seconds over this many panels.
    depths, placed = [_TOP] * count, []
    for panels in metrics:
        column = depths.index(min(depths))
        for panel in panels:
            placed.append((panel, column, depths[column]))
            depths[column] += panel.height
    width, height = count * _WIDTH, max(depths)
    figure = Figure((width, height), dpi=min(120, math.sqrt(_MOST_PIXELS / width / height)))
    headings = fitted([panel.title for panel, _, _ in placed], _WIDTH - 0.3, 9 * _BOLD)
    for (panel, column, depth), heading in zip(placed, headings, strict=True):
        labels = _LABELS if isinstance(panel, Panel) else _TICKS
        left, bottom = column * _WIDTH + labels, height - depth - panel.height + _FOOT
        size = (_WIDTH - labels - 0.3) / width, (panel.height - _HEAD - _FOOT) / height
        axes = figure.add_axes((left / width, bottom / height, *size))
        if isinstance(panel, Panel):
            _draw(axes, panel)
        else:
            panel.draw(axes)
        axes.tick_params(labelsize=7.5)
        axes.spines[["top", "right"]].set_visible(False)
        corner = (column * _WIDTH + 0.15) / width, 1 - (depth + _HEAD - 0.08) / height
        figure.text(*corner, heading, size=9, weight="bold", parse_math=False)
    figure.suptitle(title, y=1 - 0.12 / height, parse_math=False)
    keys = [Patch(color=TRUTH), Line2D([], [], color=OURS, marker="o", ms=3.5)]
    figure.legend(
        keys,
        ["Truth", "Estimate, with its 95% interval"],
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.35 / height),
        frameon=False,
        ncols=2,
    )
    save(figure, path)


def _panels(metric: Document, label: Callable[[str], str]) -> list[Panel]:
    name, groups = label(metric["name"]), metric.get("groups") or []
    groups = [group for group in groups if group["size"]["true"]]
    panels = [_shares(name, metric, label)]
    kinds, unit = (
        metric.get("kinds", ()),
        f", in {label(metric['unit'])}" if metric.get("unit") else "",
    )
    if metric.get("count"):
        rows = [("all", metric["count"]), *((label(x["kind"]), x["count"]) for x in kinds)]
        rows += [(f"all, {label(x['group'])}", x["count"]) for x in groups if x.get("count")]
        panels.append(_cut(f"{name}: events in a report", rows, False))
        if not metric.get("mean"):
            return panels
    if metric.get("mean"):
        rows = [("mean", metric["mean"])]
        rows += [(f"{100 * x['q']:g}% quantile", x) for x in metric.get("quantiles") or ()]
        means = [(f"mean, {label(x['group'])}", x["mean"]) for x in groups if x.get("mean")]
        means += [(f"mean of {label(x['kind'])}", x["mean"]) for x in kinds if x["mean"]["true"]]
        return [*panels, _cut(f"{name}: mean and quantiles{unit}", rows + means, False)]
    for group in groups[:_MOST_GROUPS]:
        where = f"{name}, where {label(metric['by'])} is {label(group['group'])}"
        panels.append(_shares(where, group, label))
    if len(groups) > _MOST_GROUPS:
        panels[0] = _shares(f"{name}, {_MOST_GROUPS} of {len(groups):,} groups", metric, label)
    return panels


def _shares(title: str, results: Document, label: Callable[[str], str]) -> Panel:
    rows = [(label(entry["value"]), entry) for entry in results["values"]]
    rows += [(f"({key})", results[key]) for key in ("other", "unset") if results.get(key)]
    return _cut(title, rows, True)


def _cut(title: str, rows: list[tuple[str, Document]], are_shares: bool) -> Panel:
    if len(rows) <= _MOST_ROWS:
        return Panel(title, rows, are_shares)
    order = sorted(range(len(rows)), key=lambda at: are_shares * -(rows[at][1]["true"] or 0))
    kept = [rows[at] for at in sorted(order[:_MOST_ROWS])]
    which = "largest" if are_shares else "first"
    return Panel(f"{title} (the {which} {_MOST_ROWS} of {len(rows):,})", kept, are_shares)


def _draw(axes: Axes, panel: Panel) -> None:
    def figures(key: str) -> list[float]:
        found = (x[key] if key == "true" or x.get("known", True) else None for _, x in panel.rows)
        return [math.nan if figure is None else figure for figure in found]

    places = range(len(panel.rows))
    axes.barh(places, figures("true"), color=TRUTH)
    estimates = figures("share" if panel.are_shares else "estimate")
    axes.plot(estimates, places, "o", ms=3.5, color=OURS)
    axes.hlines(places, figures("low"), estimates, color=OURS)
    axes.hlines(places, estimates, figures("high"), color=OURS)
    for key, arrow, end in zip(("low", "high"), "<>", axes.get_xlim(), strict=True):
        for at, (_, entry) in enumerate(panel.rows):
            if entry[key] is None:
                axes.plot([estimates[at], end], [at, at], ":" + arrow, markevery=[1], color=OURS)
    names = fitted([name for name, _ in panel.rows], _LABELS - 0.15, 7.5)
    axes.set_yticks(places, names, parse_math=False)
    axes.set_ylim(max(len(places), 1) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if panel.are_shares:
        low, high = axes.get_xlim()
        if panel.bounded:
            axes.set_xlim(max(low, -0.25), min(high, 1.25))
        axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:z.4g}%")
    else:
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.tick_params(axis="y", length=0)
    axes.grid(color="#e6e9ec", axis="x")
    axes.set_axisbelow(True)
