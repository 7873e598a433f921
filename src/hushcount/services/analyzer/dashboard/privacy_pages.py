"""What the deployment keeps private: in one sentence, as a page of figures, and as a download."""

from decimal import Decimal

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
_WEAK = 10
"""The ε above which a guarantee promises little."""
_THOUSANDS = "", "thousand", "million", "billion", "trillion"


def standing(analyzer: AnalyzerService, survey: str) -> Document:
    """What the overview's card and the page both say."""
    operator = against_operator(analyzer)
    return {
        "operator": operator,
        "sentence": sentence(operator),
        "reasons": reasons(operator),
        "weak_above": _WEAK,
        "budget": analyzer.surveys.budget(survey),
        "cap_reached": bool(analyzer.recall("cap_reached")),
    }


def sentence(operator: Document) -> str:
    """What holds against whoever runs the servers, for a reader to repeat."""
    if operator["independent"]:
        return (
            "The app's makers can't tell who sent which answer, as long as the separate "
            "organisations that run the servers don't share what they see."
        )
    learns = operator["guess"] or operator["exact_text"]
    could = "still learn a user's answers" if learns else "link a user's reports"
    return f"These pages show only totals, but whoever runs the servers could {could}."


def reasons(operator: Document) -> str:
    """Who that is, and how they could."""
    if operator["independent"]:
        return "Reports lose their sender and are mixed before the app's makers get them."
    said = ["That may be your own team."]
    if guess := operator["guess"]:
        said.append(
            "Each answer is randomized on the device, but by linking one user's reports they "
            f"could, {Guess(**guess).how_soon}, work out a lasting fact about that user."
        )
    if names := operator["exact_text"]:
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        said.append(f"They could read the exact text of {', '.join(names[:_NAMED])}{more}.")
    return " ".join(said)


def chance(delta: float) -> str:
    """A δ in words, which never make it smaller than it is."""
    if not delta:
        return "zero"
    odds = str(max(int(1 / Decimal(repr(float(delta)))), 1))
    thousands, zeros = divmod(len(odds) - 1, 3)
    if thousands >= len(_THOUSANDS):
        return "under one in a trillion"
    lead = odds[0] + "0" * zeros
    words = {"1": "a" if thousands else "one", "10": "ten", "100": "a hundred"}.get(lead, lead)
    return f"at most one in {words} {_THOUSANDS[thousands]}".strip()


class PrivacyPages(Frame):
    path = "privacy"

    def page(self) -> rendering.Page:
        privacy = standing(self._analyzer, self._survey)
        return self._framed(
            "privacy.html",
            {},
            privacy=privacy,
            percent_near=percent_near,
            percent_up=percent_up,
            chance=chance,
        )

    def csv(self) -> Download:
        found = downloads.of_budget(f"{self._survey} privacy", self._surveys.budget(self._survey))
        return found.beside(notes=WHOLE_LEDGER) if self._release else found
