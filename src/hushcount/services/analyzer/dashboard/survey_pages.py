"""Which of a survey's pages and downloads each address gives."""

from collections.abc import Callable
from typing import Any

from hushcount.device.errors import ParameterError
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.dashboard.metric_pages import MetricPages
from hushcount.services.analyzer.dashboard.overview import Overview
from hushcount.services.analyzer.dashboard.privacy_pages import PrivacyPages
from hushcount.services.analyzer.dashboard.release_pages import ReleasePages
from hushcount.services.analyzer.dashboard.rendering import Page, Query
from hushcount.services.analyzer.dashboard.retention_pages import RetentionPages
from hushcount.services.analyzer.service import AnalyzerService

ADDRESSES: dict[str, tuple[type[Frame], Callable[[Any], Page | Download]]] = {
    "": (Overview, Overview.page),
    "releases": (ReleasePages, ReleasePages.page),
    "retention": (RetentionPages, RetentionPages.page),
    "privacy": (PrivacyPages, PrivacyPages.page),
    "metrics.csv": (MetricPages, MetricPages.results_csv),
    "trend.csv": (MetricPages, MetricPages.trend_csv),
    "discovered.csv": (MetricPages, MetricPages.discovered_csv),
    "users.csv": (Overview, Overview.users_csv),
    "releases.csv": (ReleasePages, ReleasePages.csv),
    "retention.csv": (RetentionPages, RetentionPages.csv),
    "privacy.csv": (PrivacyPages, PrivacyPages.csv),
}


def answer(analyzer: AnalyzerService, path: str, query: Query) -> Page | Download:
    """A page answers a mistake beside its form. A download has no place for one, so it raises."""
    if not path and query.get("metric"):
        of_metric = MetricPages(analyzer, query)
        if "metric" not in of_metric.mistakes:
            return of_metric.page()
    kind, make = ADDRESSES[path]
    frame, is_download = kind(analyzer, query), path.endswith(".csv")
    made = None if is_download and frame.mistakes else make(frame)
    if made is None or (is_download and frame.mistakes):
        raise ParameterError(" ".join(frame.mistakes.values()))
    return made
