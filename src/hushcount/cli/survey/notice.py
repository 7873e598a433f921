"""A survey's privacy notice, in Markdown, for the users of an app.

It says only what follows from the survey and from how the clients and the servers work. Where the
deployment decides, as with a relay or a proxy's log, it says what is true either way.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from hushcount.cli.phrases import duration, schedule
from hushcount.device.protocol.check_in import OLDER
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import OPT_IN, SurveyTask
from hushcount.discovery.planner import clients_needed
from hushcount.privacy.figures import percent_near, rounded_up
from hushcount.survey.plan.exposure import Exposure
from hushcount.survey.plan.summary import exposure_of
from hushcount.survey.types.table import type_of
from hushcount.tables.display import printable

_MARKUP = re.compile(
    r"[\\`*\[\]<>&|~#${}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE
)
"""An underscore inside a word is no markup. The last two would make an address a link."""
_BROWSER = (
    "If the app runs in a web browser, Global Privacy Control takes the place of `DO_NOT_TRACK`, "
    "the browser's storage takes the place of the file, and each report also has the browser's "
    "usual headers, such as its name and the site that you are on."
)


@dataclass(frozen=True, kw_only=True)
class App:
    """What only the app's makers know, in their words."""

    operator: str | None = None
    contact: str | None = None
    opt_out: str | None = None
    show_sent: str | None = None
    no_browser: bool = False


def notice(survey: SurveyTask, app: App) -> str:
    found = exposure_of([survey])
    sections = {
        "How to say no": _refusing(survey, app),
        "What is asked": _asked(survey),
        "Exact text": _exact_text(survey),
        "What travels with a report": _beside(survey),
        "Who can learn what": _who(survey, found),
        "What is kept on your device": _kept(survey),
        "How to see what was sent": _seeing(survey, app),
        "In a web browser": iter([] if app.no_browser else [_BROWSER]),
    }
    blocks = [f"# Telemetry in {_text(survey.name)}", *_opening(survey, app, found)]
    for heading, section in sections.items():
        if paragraphs := list(section):
            blocks += [f"## {heading}", *paragraphs]
    blocks.append(f"This notice describes version `{survey.id[:12]}` of the app's questions.")
    return "\n\n".join(blocks) + "\n"


def collected(metric: Metric) -> str:
    """What a report can say of a metric."""
    since = ". This covers the time since the last report" * metric.reset
    beside = f". It is sent together with {metric.by}" if metric.by else ""
    return type_of(metric).collects + since + beside


def _text(text: str) -> str:
    """Someone's text, to stand inside a line as nothing but text."""
    return _MARKUP.sub(r"\\\g<0>", printable(" ".join(text.split())))


def _one_in(chance: float) -> str:
    return f"1 in {math.floor(1 / chance):,}" if chance else "0"


def _bullets(*items: str) -> str:
    return "\n".join(f"- {item}" for item in items if item)


def _opening(survey: SurveyTask, app: App, found: Exposure) -> Iterator[str]:
    consent = (
        "It is off until you agree to it."
        if survey.consent == OPT_IN
        else "It is on unless you turn it off."
    )
    often = schedule(1, survey.window_seconds, survey.every)
    yield (
        f"This app can send its makers a small report on how it is used, {often}. {consent} "
        "Telemetry sends nothing about you or your device but what this notice lists."
    )
    makers = {"Who runs it": app.operator, "Contact": app.contact}
    if given := _bullets(*(f"{label}: {_text(x)}" for label, x in makers.items() if x)):
        yield given
    yield _text(found.sentence) if found.central else _linking(survey, found)


def _linking(survey: SurveyTask, found: Exposure) -> str:
    assert found.guess  # Every survey has a metric.
    how = "as by your IP address" if survey.anonymous else "as their token allows"
    return (
        f"Your answers are randomized{' and carry no id' * survey.anonymous}. Even so, someone who "
        f"runs the servers and links your reports, {how}, can work out answers that stay the same, "
        f"{found.guess.how_soon}."
        + " They can also read the exact text that is described below." * bool(survey.discovery)
        + f" {_text(found.guess.in_words)}"
    )


def _how_often_false(survey: SurveyTask) -> str:
    chances = [1 - question.p for question in survey.questions]
    least, most = percent_near(min(chances)), percent_near(max(chances))
    said = f"An answer is false {least} of the time."
    if least != most:
        said = f"Depending on the question, an answer is false from {least} to {most} of the time."
    if any(question.subset_size > 1 for question in survey.questions):
        said += " An answer can name several possibilities, and is false if none is the true one."
    return said


def _asked(survey: SurveyTask) -> Iterator[str]:
    yield (
        "Each report answers one question, which your device draws at random. A question is about "
        "one or more of these, and can also say that the app recorded nothing:"
    )
    yield _bullets(
        *(
            f"**{_text(x.name)}**{f' ({_text(x.description)})' if x.description.strip() else ''}: "
            f"{_text(collected(x))}."
            for x in survey.metrics
        )
    )
    yield (
        "Your device randomizes the answer, and then encrypts it. "
        f"{_how_often_false(survey)} Over many users the false answers cancel out. A report is "
        "sent even if nothing was recorded."
    )


def _exact_text(survey: SurveyTask) -> Iterator[str]:
    if not (found := survey.discovery):
        return
    names = [f"**{_text(x.name)}**" for x in survey.metrics if x.discover]
    senders = clients_needed(found, 0.5)
    which = names[0] if len(names) == 1 else f"one of {', '.join(names)}, drawn at random"
    yield (
        f"To find common texts that nobody has listed, your device sends a second report, "
        f"{schedule(1, found.window_seconds)}. It holds the exact text of {which}, up to "
        f"{found.max_item_bytes:,} bytes of it, or a blank if there is none. **This text is "
        "encrypted, but it is not randomized.** The results show a text only if it is picked, "
        f"which happens half the time if {senders:,} reports hold it, and with a chance of at most "
        f"{_one_in(found.delta)} each time if only yours does."
        + " To encrypt it, your device first makes requests that tell nothing of the text."
        * found.oprf
    )


def _beside(survey: SurveyTask) -> Iterator[str]:
    yield "A report can carry these. They are not randomized, so the receiving server sees them:"
    yield _bullets(
        "**Your IP address**, and the time, as with any request on the internet. If the app "
        "reports through a relay, which is a proxy that someone else runs, the relay sees your "
        "address in that server's place, and cannot open the report.",
        ""
        if survey.anonymous
        else "**A token** that stands for your account or, if the app has no accounts, a random id "
        "for this install. It shows which reports are yours.",
        "**The app's version**, and the version of its questions.",
        "**A check-in**, by which users are counted. It says whether this is the install's first "
        "report, and whether it is the first of the week and of the month. Once a week it gives "
        f"the install's age in weeks, up to {OLDER - 1}.",
    )
    if survey.anonymous:
        yield (
            "A report carries no account, token or install id. Your IP address, or a version or an "
            "age that few others have, can still show that two reports are from one device."
        )


def _who(survey: SurveyTask, found: Exposure) -> Iterator[str]:
    if found.central:
        yield (
            "The app's makers state that other organisations run the server that receives reports"
            f"{' and the one that picks common texts' if survey.discovery else ''}. The receiving "
            "server sees who reports, but has no key to open a report. It mixes the reports, and "
            "hands them on without their senders."
            + (
                " The picking server sees how often each text was sent but not by whom, and can "
                "test guesses of what a text is."
                if survey.discovery
                else ""
            )
        )
        yield f"If they did share what they see, this would hold instead. {_linking(survey, found)}"
    else:
        yield (
            "One operator may run all the servers and hold every key. That operator can open each "
            "report, and see its randomized answer beside all that travels with it."
            + " It can read the exact text in the same way, even if nobody else sent that text."
            * bool(survey.discovery)
        )
    yield (
        "One answer leaves doubt, but a value that stays the same shows through many answers that "
        "are known to be yours. The chances in this notice are for the thing that is easiest "
        "to guess from reports, and assume that all its possible values are equally common."
    )
    yield (
        "People who see only the results get estimates for all users together, and exact counts "
        "of users by version and by age. How long the servers keep these, and whether anything in "
        "front of them logs addresses, is up to those who run them."
    )
    figures = (
        "In the terms of differential privacy, each randomized answer has a local ε of "
        f"{rounded_up(survey.epsilon)}, whoever runs the servers."
    )
    if found.central:
        figures += (
            f" While they share nothing, a year of reports has a central ε of "
            f"{rounded_up(found.central.epsilon)}, at a δ of {_one_in(found.central.delta)}."
        )
    if budget := survey.budget:
        figures += (
            " Against people who see only the results, reports are planned to keep a central ε "
            f"of {float(budget.central_epsilon):g} in any {duration(budget.period_seconds)}."
        )
    yield figures


def _kept(survey: SurveyTask) -> Iterator[str]:
    before = (
        "Until you agree, no value is kept. After that, the" if survey.consent == OPT_IN else "The"
    )
    yield f"{before} app keeps these in a file:"
    yield _bullets(
        "The values listed above, as they were recorded and not encrypted.",
        "Reports that are waiting to be sent, and a list of the last 30 that were.",
        "" if survey.anonymous else "The install's id, if it has one.",
        "Your choice, the dates of the install's first and latest reports, and a tally of how "
        "much its past reports could reveal.",
    )


def _seeing(survey: SurveyTask, app: App) -> Iterator[str]:
    yield (
        "Your device lists the last 30 reports, with each one's time, app version, check-in, "
        f"question and randomized answer{', or its exact text' if survey.discovery else ''}. "
        + (
            f"To see the list: {_text(app.show_sent)}"
            if app.show_sent
            else "The app's makers can tell you how to see the list."
        )
    )


def _refusing(survey: SurveyTask, app: App) -> Iterator[str]:
    yield _bullets(
        "Do not agree. A new install sends nothing until you do, and an update leaves telemetry on "
        "only where it was already on."
        if survey.consent == OPT_IN
        else "",
        f"Turn telemetry off in the app: {_text(app.opt_out)}"
        if app.opt_out
        else "Turn telemetry off in the app, if it has a setting for that.",
        "Set the environment variable `DO_NOT_TRACK=1`. While it is set, nothing is recorded or "
        "sent, whatever you chose in the app. The same goes for `CI`, which build servers set.",
    )
    own_id = "" if survey.anonymous else "any install id, "
    yield (
        "Turning it off in the app erases the recorded values, the waiting reports and the list of "
        f"those that were sent. Your choice, {own_id}the dates and the tally of past reports stay "
        "on your device. Reports that have left cannot be taken back."
    )
