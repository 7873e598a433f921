"""From the analyzer's results to HTML. Jinja escapes every value."""

import math
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from hushcount.privacy.figures import rounded_up
from hushcount.services.analyzer.results import EVER, Document
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.tables.display import printable

_NEW_ITEMS_SHOWN = 40
_TEMPLATES = Environment(
    loader=PackageLoader(__package__, "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    printable=printable,
    up=lambda value: rounded_up(value, 3),
    number=lambda value: f"{value:z,.0f}",
)


def sign_in(failed: bool) -> str:
    return _TEMPLATES.get_template("sign-in.html").render(failed=failed)


def dashboard(analyzer: AnalyzerService, name: str, window: int, item: str | None) -> str:
    results, seconds = analyzer.results, analyzer.catalog.window_seconds
    top, names = results.top(name, window), analyzer.catalog.names("frequency")
    shown, windows = top["window"], results.windows(name)
    if item is None and top["items"]:
        item = top["items"][0]["item"]
    trend = [] if item is None else results.trend(name, item, 0, window)["windows"]
    found = results.discovered(0, window, _NEW_ITEMS_SHOWN, 0)
    newest = max((row["first_window"] for row in found["items"]), default=None)
    fresh = [row["item"] for row in found["items"] if row["first_window"] == newest]
    kept = {"task": name if len(names) > 1 else None, "window": None if window == EVER else window}

    def link(path: str = "./", **changes: object) -> str:
        query = {key: value for key, value in (kept | changes).items() if value is not None}
        return f"{path}?{urlencode(query)}" if query else path

    def when(stamp: str) -> str:
        """A window's start, no finer than its length calls for."""
        return stamp[: 10 if seconds % 86_400 == 0 else 16 if seconds % 60 == 0 else 19].replace(
            "T", " "
        )

    return _TEMPLATES.get_template("dashboard.html").render(
        name=name,
        names=names,
        kept=kept,
        top=top,
        scale=max([1, *(row["high"] for row in top["items"] + top["watched"])]),
        earlier=max((w for w in windows if shown is not None and w < shown), default=None),
        later=min((w for w in windows if shown is None or w > shown), default=None)
        if window != EVER
        else None,
        item=item,
        trend=trend,
        chart=_chart(trend) if trend else None,
        fresh=fresh,
        fresh_start=results.start_of(newest),
        more_fresh=found["more"] and len(fresh) == _NEW_ITEMS_SHOWN,
        privacy=results.privacy(),
        health=results.health(),
        link=link,
        when=when,
    )


def _chart(trend: list[Document]) -> dict[str, Any]:
    """Positions in percent of the drawing, so that it fits any width with no script."""
    tallest = min(1, max(1e-6, *(point["high"] / point["reports"] for point in trend)))
    unit = 10 ** math.floor(math.log10(tallest / 4))
    step = next(unit * size for size in (1, 2, 5, 10) if 4 * unit * size >= tallest)
    steps = math.ceil(tallest / step - 1e-9)
    first, span = trend[0]["window"], trend[-1]["window"] - trend[0]["window"]

    def y(share: float) -> float:
        return round(100 - 100 * min(max(share / (steps * step), 0), 1), 2)

    return {
        "grid": [(y(at * step), f"{100 * at * step:.4g}%") for at in range(steps + 1)],
        "points": [
            {
                "x": round(4 + 92 * (point["window"] - first) / span, 2) if span else 50,
                "clear": point["low"] > 0,
                **{key: y(point[key] / point["reports"]) for key in ("estimate", "low", "high")},
            }
            for point in trend
        ],
    }
