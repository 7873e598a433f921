"""What the shuffler has said of open enrolment, and what readers must then be told."""

import json
from typing import Any

from hushcount.services.config import AnalyzerConfig
from hushcount.services.problems import Refusal
from hushcount.services.service import Service

_FACT = "open_enrolment"
_LIMITS = "per_address", "per_window"
_NOTE = (
    "Enrolment {state}: anyone {can} make fake clients. The limits are {per_window:,} new "
    "installs in a window, and {per_address:,} from one address. The local ε and protocol 2's "
    "(ε, δ) still hold. The gain from shuffling, the OPRF's quota and the honesty of the counts "
    "rest on those limits."
)


def record_enrolment(analyzer: Service[AnalyzerConfig], told: Any) -> None:
    """Once it has been open, that is remembered: the totals cover those windows for good."""
    if told is None:
        if stored := analyzer.recall(_FACT):
            analyzer.remember(_FACT, json.dumps(json.loads(stored) | {"open": False}))
        return
    limits = {name: told.get(name) if isinstance(told, dict) else None for name in _LIMITS}
    if not all(type(limit) is int and 0 < limit < 1e15 for limit in limits.values()):
        raise Refusal("bad-request", "open_enrolment must be null, or its two limits.")
    analyzer.remember(_FACT, json.dumps(limits | {"open": True}))


def enrolment(analyzer: Service[AnalyzerConfig]) -> dict[str, Any] | None:
    """`open`, the latest limits and a `note`, or None if it has never been open."""
    if not (stored := analyzer.recall(_FACT)):
        return None
    known: dict[str, Any] = json.loads(stored)
    state, can = ("is open", "can") if known["open"] else ("was open earlier", "could")
    return known | {"note": _NOTE.format(state=state, can=can, **known)}
