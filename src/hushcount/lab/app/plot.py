"""The figure of a simulated app: its users, releases and retention, above its metrics."""

from collections import Counter
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from hushcount.device.fileio import PathLike
from hushcount.device.protocol.releases import release_order
from hushcount.lab.app.names import figure_name
from hushcount.lab.plots import CONTRAST, OURS, PLAIN_NUMBERS, drawable
from hushcount.lab.survey.plot import Chart, Panel, plot_survey
from hushcount.lab.survey.truth import Document

_MOST_RELEASES, _MOST_CHANGES = 8, 20


def plot_app(document: Document, title: str, path: PathLike) -> None:
    users = document["users"]
    first: list[Chart | Panel] = []
    if users["windows"]:
        first.append(Chart("Users", partial(_users, users["windows"])))
    if any(window["releases"] for window in users["windows"]):
        first.append(Chart("Each release's share of users", partial(_releases, users["windows"])))
    if any(cohort["complete_weeks"] > 1 for cohort in users["retention"]):
        heading = "Retention by weeks since install; darker is newer"
        first.append(Chart(heading, partial(_retention, users["retention"])))
    if changes := _changes(document, path):
        first.append(changes)
    release = f"; metrics of release {document['release']}" * bool(document["release"])
    plot_survey(document, title + release, path, first)


def _users(windows: list[Document], axes: Axes) -> None:
    days = _dated(axes, windows)
    dot = "." if len(days) < 15 else ""
    axes.plot(days, [x["active"] for x in windows], color=OURS, marker=dot, label="Active")
    if all(x["new"] is not None for x in windows):
        axes.plot(days, [x["new"] for x in windows], color=CONTRAST, marker=dot, label="New")
    axes.set_ylim(0)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.legend(fontsize=7.5, frameon=False)


def _releases(windows: list[Document], axes: Axes) -> None:
    shares = [{x["release"]: x["share"] for x in window["releases"]} for window in windows]
    largest = sum(map(Counter, shares), Counter[str]()).most_common(_MOST_RELEASES)
    days = _dated(axes, windows)
    for name in sorted(dict(largest), key=release_order):
        own = [each.get(name, 0) for each in shares]
        axes.plot(days, own, marker="." if len(days) < 15 else "", label=name)
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(fontsize=7.5, frameon=False, ncols=1 + (len(largest) > 4))


def _retention(cohorts: list[Document], axes: Axes) -> None:
    for at, cohort in enumerate(cohorts, 1):
        shares = [x / cohort["installs"] for x in cohort["active"][: cohort["complete_weeks"]]]
        axes.plot(shares, marker=".", color=colormaps["Blues"](0.3 + 0.7 * at / len(cohorts)))
    axes.set_ylim(0, 1.03)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _changes(document: Document, path: PathLike) -> Panel | None:
    """The marked differences. Each is relative to the older release, so that they share an axis."""
    marked = [row for row in document["differences"] if row["changed"] and row["a"] > 0]
    rows = []
    for row in marked[:_MOST_CHANGES]:
        keys = {"share": "difference", "low": "low", "high": "high", "true": "true"}
        entry = {key: row[its] and row[its] / row["a"] for key, its in keys.items()}
        rows.append((drawable(figure_name(row), path), entry))
    title = f"What changed in {document['b']}, relative to {document['a']}"
    return Panel(title, rows, are_shares=True, bounded=False) if rows else None


def _dated(axes: Axes, windows: list[Document]) -> NDArray[np.datetime64]:
    dates = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(dates)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(dates, show_offset=False))  # type: ignore[no-untyped-call]
    return np.array([window["start"].removesuffix("Z") for window in windows], "M8[s]")
