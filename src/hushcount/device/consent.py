"""Why a client may be off, as far as that can be told without opening the state file.

Each reason is the sentence that `problem` gives.
"""

import os

from .place import OPTED_OUT, Place
from .protocol.survey import OPT_IN, SurveyTask

DO_NOT_TRACK = "Telemetry is off, because DO_NOT_TRACK is set."
IN_CI = "Telemetry is off, because CI is set."
DECLINED = "Telemetry is off, because the user has opted out."
UNSAVED = "Telemetry is off for this run alone, because the opt-out could not be saved."
UNDECIDED = "Telemetry is off until the user opts in."


def barred(automatic: bool) -> str | None:
    """What the environment says, which is never stored.

    CI stops only an `automatic` client, so that an app's own tests of its telemetry run there.
    """
    if _is_set("DO_NOT_TRACK"):
        return DO_NOT_TRACK
    return IN_CI if automatic and _is_set("CI") else None


def plainly_off(place: Place, survey: SurveyTask) -> str | None:
    """None if the state file must be opened."""
    if place.is_erased(tokens_too=survey.anonymous):
        return DECLINED
    if survey.consent != OPT_IN or place.has(place.opted_in):
        return None
    return None if place.exists() or place.has(OPTED_OUT) else UNDECIDED


def quiet_because(error: Exception) -> str:
    return f"Telemetry is quiet: {error}."


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() not in ("", "0", "false")
