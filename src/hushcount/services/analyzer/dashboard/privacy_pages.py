"""What the deployment keeps private: in one sentence, as a page of figures, and as a download."""

from hushcount.privacy.figures import percent_near, percent_up
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard import downloads, rendering
from hushcount.services.analyzer.dashboard.downloads import Download
from hushcount.services.analyzer.dashboard.frame import Frame
from hushcount.services.analyzer.ledger.operator import against_operator
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.analyzer.surveys.releases import WHOLE_LEDGER
from hushcount.survey.plan.exposure import Guess

_NAMED = 3


def standing(analyzer: AnalyzerService, survey: str) -> Document:
    """What the overview's card and the page both say."""
    operator = against_operator(analyzer)
    return {
        "operator": operator,
        "sentence": sentence(operator),
        "budget": analyzer.surveys.budget(survey),
        "cap_reached": bool(analyzer.recall("cap_reached")),
    }


def sentence(operator: Document) -> str:
    """What holds against whoever runs the servers, for a reader to repeat."""
    start = "Answers are randomized on each user's device"
    if operator["independent"]:
        return (
            f"{start}, and the app's makers can't tell who sent which, as long as the separate "
            "organisations that run the servers don't share what they see."
        )
    could = []
    if guess := operator["guess"]:
        soon = Guess(**guess).how_soon
        could.append(f"link a user's reports and, {soon}, work out answers that stay the same")
    if names := operator["exact_text"]:
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        could.append(f"read the exact text of {', '.join(names[:_NAMED])}{more}")
    learns = ", and could ".join(could) or "link a user's reports"
    return f"{start} and these pages show only totals, but whoever runs the servers could {learns}."


class PrivacyPages(Frame):
    path = "privacy"

    def page(self) -> rendering.Page:
        privacy = standing(self._analyzer, self._survey)
        return self._framed(
            "privacy.html", {}, privacy=privacy, percent_near=percent_near, percent_up=percent_up
        )

    def csv(self) -> Download:
        found = downloads.of_budget(f"{self._survey} privacy", self._surveys.budget(self._survey))
        return found.beside(notes=WHOLE_LEDGER) if self._release else found
