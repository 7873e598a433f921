"""Drawing a long history's overviews before anyone asks, so that their estimates are kept."""

from starlette.datastructures import QueryParams

from hushcount.services.analyzer.core.history import History, Shelf
from hushcount.services.analyzer.dashboard.date_ranges import PRESETS
from hushcount.services.analyzer.dashboard.overview import Overview
from hushcount.services.analyzer.service import AnalyzerService

FEWEST_BATCHES = 200
"""A shorter history is quick enough as it is."""
_SHORTEST_WINDOW = 3600
"""With shorter windows the pages would be drawn far more often than they are read."""


class Ahead:
    """Each survey's presets are drawn once for each new batch or window, one page a round."""

    def __init__(self, analyzer: AnalyzerService) -> None:
        self._analyzer = analyzer
        self._drawn_for: object = None
        self._left: list[QueryParams] = []

    def draw(self) -> None:
        analyzer = self._analyzer
        if not analyzer.surveys.is_warm:
            return
        tasks = [analyzer.surveys.versions(name)[0] for name in analyzer.surveys.names()]
        windows = {
            task.name: task.calendar.window_at(analyzer.clock())
            for task in tasks
            if task.window_seconds >= _SHORTEST_WINDOW
        }
        if self._drawn_for != (present := (Shelf.of(analyzer).state, windows)):
            self._drawn_for = present
            self._left = [
                QueryParams(survey=name, days=days)
                for name in windows
                if len(History.of(analyzer, name).batches) >= FEWEST_BATCHES
                for days in PRESETS
            ]
        if self._left:
            Overview(analyzer, self._left.pop(0)).page()
