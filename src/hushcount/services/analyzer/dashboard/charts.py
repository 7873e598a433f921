"""Where to draw. Positions are in percent, so that a drawing fits any width with no script."""

import itertools
import math
import statistics
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from hushcount.frequency.variance import Z_95
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.figures import (
    centre,
    figure,
    interval,
    is_clear,
    is_known,
    is_open,
    limits,
)
from hushcount.tables.labels import number_labels

_LONGEST_UNIT = 5
"""A longer one has no room along the axis, and is left to the caption."""
_MOST_BANDS = 3
"""More would hide one another, and the lines."""
COLOURS = 10
"""As many as the style sheet has."""
GREY = 10
"""The colour of everyone beside a group, and of the users with none of the values."""


class Point(NamedTuple):
    """`joined` says that a line may run to it from the point before: no window lies between."""

    window: float
    entry: Document
    joined: bool
    label: str


class Series(NamedTuple):
    """One line. `colour` comes from `colour_of`."""

    points: Sequence[Point]
    colour: int = 0


class Dot(NamedTuple):
    x: float
    y: float
    low: float
    high: float
    clear: bool
    point: Point
    vague: bool
    """Whether it is so noisy that only its interval is drawn."""

    @property
    def title(self) -> str:
        return f"{self.point.label}: {_told(self.point.entry)}"


class Stroke(NamedTuple):
    """A series as it is drawn. The dots of a run have no gap between them."""

    style: str
    runs: list[list[Dot]]

    @property
    def lines(self) -> list[list[Dot]]:
        """The runs, broken at their vague dots."""
        parts = (x for run in self.runs for x in itertools.groupby(run, lambda dot: dot.vague))
        return [list(dots) for vague, dots in parts if not vague]

    @property
    def has_vague(self) -> bool:
        return any(dot.vague for run in self.runs for dot in run)


class Chart(NamedTuple):
    """`strokes` has one for each series, in their order."""

    grid: list[tuple[float, str]]
    axis: Axis
    strokes: list[Stroke]
    radius: float
    has_noise: bool
    has_gaps: bool
    has_hollow: bool
    has_open: bool
    has_bands: bool
    """If not, only a stroke with vague dots has one."""


def exact(value: float, *, share: bool = False) -> Document:
    """The entry of a count of users, or of a share of them, which has no noise."""
    entry = {"low": value, "high": value, "edges": (0, math.inf), "exact": True}
    return entry | {"share" if share else "estimate": value}


def colour_of(value: str, order: Sequence[str]) -> int:
    """A value's colour, which no range changes so long as `order` does not depend on it."""
    at = order.index(value) if value in order else zlib.crc32(value.encode(errors="replace"))
    return at % COLOURS


def trend(series: Sequence[Series], axis: Axis) -> Chart | None:
    """Shares and exact counts are drawn up from zero."""
    if not (entries := [x.entry for each in series for x in each.points if is_known(x.entry)]):
        return None
    heights = _heights(entries, crowded=len(series) > 1)
    least, most = (end(filter(math.isfinite, heights)) for end in (min, max))
    # An open side is shaded to the chart's edge, which needs room to be seen.
    room = (most - least) / 4 or abs(most) / 4 or 1
    least, most = least - room * (-math.inf in heights), most + room * (math.inf in heights)
    shares, noisy = "share" in entries[0], [x for x in entries if "exact" not in x]
    if shares or not noisy:
        least, most = 0, most if shares else max(most, 4)
    ticks = _ticks(least, most)

    def y(value: float) -> float:
        return round(100 - percent(value - ticks[0], ticks[-1] - ticks[0]), 2)

    def dot(point: Point, level: float) -> Dot:
        entry = point.entry
        middle, low, high = map(y, (centre(entry), *limits(entry)))
        clear = "exact" in entry or is_clear(entry)
        return Dot(
            axis.across(point.window), middle, low, high, clear, point, _is_vague(entry, level)
        )

    strokes = []
    for at, (points, colour) in enumerate(series):
        # Lines that share a colour keep it, and differ in their dashes.
        dashes = sum(earlier.colour == colour for earlier in series[:at])
        level = statistics.median(
            [abs(centre(x.entry)) for x in points if is_known(x.entry)] or [0]
        )
        runs = [[dot(point, level) for point in run] for run in _runs(points)]
        strokes.append(Stroke(f"colour-{colour} dashes-{dashes}", runs))
    names = number_labels([100 * x for x in ticks], 4) if shares else number_labels(ticks, 10)
    unit = entries[0].get("unit") or ""
    suffix = "%" if shares else f" {unit}" * (0 < len(unit) <= _LONGEST_UNIT)
    grid = [(y(tick), name + suffix) for tick, name in zip(ticks, names, strict=True)]
    windows = axis.last - axis.first
    return Chart(
        grid,
        axis,
        strokes,
        radius=4 if windows < 14 else 3 if windows < 45 else 2,
        has_noise=bool(noisy),
        has_gaps=any(len(stroke.runs) > 1 for stroke in strokes),
        has_hollow=not all(map(is_clear, noisy)),
        has_open=any(map(is_open, entries)),
        has_bands=bool(noisy) and len(series) <= _MOST_BANDS,
    )


def percent(value: float, whole: float) -> float:
    return round(100 * min(max(value / whole, 0), 1), 2)


def reach(entries: Sequence[Document]) -> float:
    """The share that fills a drawing's width or height."""
    return max([1e-6, *(limits(x)[1] for x in entries if is_known(x))])


def band(run: Sequence[Dot]) -> str:
    corners = [(x.x, x.high) for x in run] + [(x.x, x.low) for x in reversed(run)]
    return " ".join(f"{x},{y}" for x, y in corners)


def histogram(bins: Sequence[Document]) -> tuple[str, str]:
    """The paths of the columns and of their intervals, in a box of one unit a bin by 100."""
    top, columns, whiskers = reach(bins), [], []
    for at, entry in enumerate(bins):
        if is_known(entry):
            share, low, high = (100 - percent(x, top) for x in (centre(entry), *limits(entry)))
            columns.append(f"M{at}.03 100V{share:.2f}h.94V100z")
            whiskers.append(f"M{at}.5 {low:.2f}V{high:.2f}")
    return "".join(columns), "".join(whiskers)


def adjoining(bins: Sequence[Document]) -> list[Document]:
    """One version's bins, which come first. Other versions' overlap them."""
    pairs = itertools.takewhile(lambda x: x[0]["to"] == x[1]["from"], itertools.pairwise(bins))
    return [*bins[:1], *(after for _, after in pairs)]


def edge_labels(bins: Sequence[Document]) -> list[tuple[float, str]]:
    """As many edges as fit under a small histogram."""
    edges = number_labels([bins[0]["from"], *(entry["to"] for entry in bins)], 10)
    room = max(1, 30 // (max(map(len, edges)) + 1))
    step = math.ceil(len(bins) / room)
    shown = [*range(0, len(bins) - step + 1, step), len(bins)]
    return [(percent(at, len(bins)), edges[at]) for at in shown]


def _heights(entries: Sequence[Document], *, crowded: bool) -> list[float]:
    """What a chart must hold. The widest intervals of many lines would flatten all the others."""
    spans = [limits(entry) for entry in entries]
    if crowded:
        usual = statistics.median_low(high - low for low, high in spans)
        spans = [(low, high) for low, high in spans if not usual < high - low < math.inf]
    return [*map(centre, entries), *itertools.chain(*spans)]


def _is_vague(entry: Document, level: float) -> bool:
    """An average whose interval is wider than its line's usual `level`, and than a tenth of all
    that it can be. Its own height is not asked, since leaving out the low points would bias a line.
    """
    if "share" in entry or "std_error" not in entry:
        return False
    least, most = entry["edges"]
    return bool(2 * Z_95 * entry["std_error"] > max(level, (most - least) / 10))


def _told(entry: Document) -> str:
    if "exact" not in entry:
        return f"{figure(entry)} ({interval(entry)})"
    return f"{entry['share']:.1%}" if "share" in entry else f"{entry['estimate']:,.0f}"


def _runs(points: Sequence[Point]) -> list[list[Point]]:
    runs: list[list[Point]] = [[]]
    for point in points:
        if not (point.joined and is_known(point.entry)):
            runs.append([])
        if is_known(point.entry):
            runs[-1].append(point)
    return [run for run in runs if run]


def _ticks(least: float, most: float) -> list[float]:
    span = max(most - least, 1e-9 * abs(most)) or 1
    unit = 10.0 ** math.floor(math.log10(span / 5))
    step = next(unit * size for size in (1, 2, 5, 10, 20) if 5 * unit * size >= span * (1 - 1e-9))
    first = math.floor(least / step + 1e-9)
    return [at * step for at in range(first, max(first + 1, math.ceil(most / step - 1e-9)) + 1)]
