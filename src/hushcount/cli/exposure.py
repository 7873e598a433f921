"""Showing first what holds against the operator, in the same way in every command."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import hushcount as hc
from hushcount.cli import output
from hushcount.privacy.figures import percent_near, percent_up, rounded_up

Document = dict[str, Any]

NOT_INDEPENDENT = (
    "warning: the survey tells users that it is independent, but {}; that is false until other "
    "organisations run the shuffler and the selector, with keys of their own"
)


def exposure_document(tasks: Sequence["hc.Task"]) -> Document:
    from hushcount.survey.plan.summary import exposure_of

    return asdict(exposure_of(tasks))


def print_exposure(found: Document, *, gap: bool = True) -> None:
    """The sentence and its figures. `gap` adds an empty line after them."""
    output.print_paragraph(found["sentence"])
    facts, against = {}, "Against the operator"
    if central := found["central"]:
        facts[against] = (
            f"central ε = {rounded_up(central['epsilon'])} in a year, at "
            f"δ = {rounded_up(central['delta'], 2)}, whatever other clients do"
        )
        against = "If the servers collude"
    local = found["local_epsilon"]
    facts[against] = f"local ε = {rounded_up(local)} for each report" if local else "no guarantee"
    if guess := found["guess"]:
        chances = ", ".join(f"{percent_up(x)} after a {span}" for span, x in guess["after"].items())
        facts["  the most exposed"] = guess["what"]
        facts["  a blind guess"] = (
            f"right {percent_near(guess['blind'])} of the time, if the {guess['choices']:,} "
            "possible answers are equally common"
        )
        facts["  with linked reports"] = f"at best {chances}"
    if exact := found["exact_text"]:
        facts["  discovery shows"] = f"the exact text of {', '.join(exact)}"
    print()
    output.print_facts(facts)
    if gap:
        print()
