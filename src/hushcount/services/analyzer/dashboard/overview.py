"""A survey's overview."""

from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import downloads, rendering
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.dashboard.metric_pages import LOOKS, prepare
from hushcount.services.analyzer.surveys.releases import WHOLE_LEDGER


class Overview(Frame):
    def page(self) -> rendering.Page:
        found = self._surveys.document(
            self._survey, self._limits, compare=True, release=self._release
        )
        for metric in found["metrics"]:
            prepare(metric, self._definitions(metric["name"]))
        return self._render(
            "overview.html", found, {}, shared=_shared_notes(found["metrics"]), looks=LOOKS
        )

    def privacy_csv(self) -> Download:
        found = downloads.of_budget(f"{self._survey} privacy", self._surveys.budget(self._survey))
        return found.beside(notes=WHOLE_LEDGER) if self._release else found


def _shared_notes(metrics: list[Document]) -> list[str]:
    """What is true of every metric with reports is said once, and not on each card."""
    notes = [metric["notes"] for metric in metrics if metric["reports"]]
    return [note for first in notes[:1] for note in first if all(note in its for its in notes)]
