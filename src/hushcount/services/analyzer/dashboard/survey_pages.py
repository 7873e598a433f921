"""Which of a survey's pages and downloads each address gives."""

from collections.abc import Callable
from typing import Any

from hushcount.device.errors import ParameterError
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.dashboard.metric_pages import MetricPages
from hushcount.services.analyzer.dashboard.overview import Overview
from hushcount.services.analyzer.dashboard.rendering import Page, Query
from hushcount.services.analyzer.service import AnalyzerService

ADDRESSES: dict[str, tuple[type[Frame], Callable[[Any], Page | Download]]] = {
    "": (Overview, Overview.page),
    "metrics.csv": (MetricPages, MetricPages.results_csv),
    "trend.csv": (MetricPages, MetricPages.trend_csv),
    "discovered.csv": (MetricPages, MetricPages.discovered_csv),
    "privacy.csv": (Overview, Overview.privacy_csv),
}


def answer(analyzer: AnalyzerService, path: str, query: Query) -> Page | Download:
    """A page answers a mistake beside its form. A download has no place for one, so it raises."""
    if not path and query.get("metric"):
        return MetricPages(analyzer, query).page()
    kind, make = ADDRESSES[path]
    frame = kind(analyzer, query)
    made = make(frame)
    if frame.mistakes and isinstance(made, Download):
        raise ParameterError(" ".join(frame.mistakes.values()))
    return made
