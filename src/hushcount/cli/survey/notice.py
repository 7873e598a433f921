"""A survey's privacy notice, in Markdown, for the users of an app.

It says only what follows from the survey and from how the clients and the servers work. Where the
deployment decides, as with a relay or a proxy's log, it says what is true either way.
"""

import re
from collections.abc import Iterator

from hushcount.cli.phrases import duration, schedule
from hushcount.device.protocol.check_in import OLDER
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import OPT_IN, SurveyTask
from hushcount.discovery.planner import clients_needed
from hushcount.privacy.figures import rounded_up
from hushcount.survey.plan.exposure import Exposure
from hushcount.survey.plan.summary import exposure_of
from hushcount.survey.types.table import type_of
from hushcount.tables.display import printable

_MARKUP = re.compile(
    r"[\\`*\[\]<>&|~#${}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE
)
"""An underscore inside a word is no markup. The last two would make an address a link."""


def notice(survey: SurveyTask, switch: str | None = None) -> str:
    """`switch` is how a user turns telemetry off in this app, which no survey knows."""
    found = exposure_of([survey])
    sections = {
        "What is asked": _asked(survey),
        "Exact text": _exact_text(survey),
        "What travels with a report": _beside(survey),
        "Who can learn what": _who(survey, found),
        "What is kept on your device": _kept(survey),
        "How to see what was sent": _seeing(survey),
        "How to say no": _refusing(survey, switch),
    }
    blocks = [f"# Telemetry in {_text(survey.name)}", *_opening(survey), _text(found.sentence)]
    for heading, section in sections.items():
        if paragraphs := list(section):
            blocks += [f"## {heading}", *paragraphs]
    blocks.append(f"This notice describes version `{survey.id[:12]}` of the survey.")
    return "\n\n".join(blocks) + "\n"


def collected(metric: Metric) -> str:
    """What a report can say of a metric."""
    since = ", since the last report" * metric.reset
    return type_of(metric).collects + since + (f", together with {metric.by}" if metric.by else "")


def _text(text: str) -> str:
    """Someone's text, to stand inside a line as nothing but text."""
    return _MARKUP.sub(r"\\\g<0>", printable(" ".join(text.split())))


def _bullets(*items: str) -> str:
    return "\n".join(f"- {item}" for item in items if item)


def _opening(survey: SurveyTask) -> Iterator[str]:
    consent = (
        "It is off until you agree to it."
        if survey.consent == OPT_IN
        else "It is on unless you turn it off."
    )
    often = schedule(1, survey.window_seconds, survey.every)
    yield f"This app can send its makers a small report on how it is used, {often}. {consent}"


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
        "Your device randomizes the answer, so that it is sometimes false, and then encrypts it. "
        "Over many users the false answers cancel out. A report is sent even if nothing was "
        "recorded."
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
        f"{rounded_up(found.delta, 2)} each time if only yours does."
        + " To encrypt it, your device first makes requests that tell nothing of the text."
        * found.oprf
    )


def _beside(survey: SurveyTask) -> Iterator[str]:
    yield "These are not randomized, and the server that receives a report can read them:"
    yield _bullets(
        "**Your IP address**, and the time, as with any request on the internet. If the app "
        "reports through a relay, which is a proxy that someone else runs, the relay sees your "
        "address in that server's place, and cannot open the report. A web browser also adds its "
        "usual headers, such as its own name and the site that you are on.",
        ""
        if survey.anonymous
        else "**A token** that stands for your account or, if the app has no accounts, a random id "
        "for this install. It shows which reports are yours.",
        "**The app's release**, such as 1.4.2, if the app gives it, and which version of this "
        "survey it has.",
        "**A check-in**, by which users are counted. It says whether this is the install's first "
        "report, and whether it is the first of the week and of the month. Once a week it gives "
        f"the install's age in weeks, up to {OLDER - 1}.",
    )
    if survey.anonymous:
        yield (
            "A report carries no account, token or install id. Your IP address, or a release or an "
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
        yield f"If they did share what they see, this would hold instead. {_text(found.if_pooled)}"
    else:
        yield (
            "One operator may run all the servers and hold every key. That operator can open each "
            "report, and see its randomized answer beside all that travels with it."
            + " It can read the exact text in the same way, even if nobody else sent that text."
            * bool(survey.discovery)
        )
    yield (
        "One answer leaves doubt, but a value that stays the same shows through many answers that "
        "are known to be yours. The chances in this notice are for the value that a report tells "
        "most about, and take all its choices to be equally common."
    )
    yield (
        "People who see only the results get estimates for all users together, and exact counts "
        "of users by release and by age. How long the servers keep these, and whether anything in "
        "front of them logs addresses, is up to those who run them."
    )
    figures = (
        "In the terms of differential privacy, each randomized answer has a local ε of "
        f"{rounded_up(survey.epsilon)}, whoever runs the servers."
    )
    if found.central:
        figures += (
            f" While they share nothing, a year of reports has a central ε of "
            f"{rounded_up(found.central.epsilon)}, at δ = {rounded_up(found.central.delta, 2)}."
        )
    if budget := survey.budget:
        figures += (
            " Against people who see only the results, the survey was planned to keep a central ε "
            f"of {float(budget.central_epsilon):g} in any {duration(budget.period_seconds)}."
        )
    yield figures


def _kept(survey: SurveyTask) -> Iterator[str]:
    before = (
        "Until you agree, no value is kept. After that, the" if survey.consent == OPT_IN else "The"
    )
    yield f"{before} app keeps these in a file, or in your browser's storage:"
    yield _bullets(
        "The values listed above, as they were recorded and not encrypted.",
        "Reports that are waiting to be sent, and a list of the last 30 that were.",
        "" if survey.anonymous else "The install's id, if it has one.",
        "Your choice, when the install first reported and when it lately did, and how much "
        "privacy its reports have spent.",
    )


def _seeing(survey: SurveyTask) -> Iterator[str]:
    yield (
        "The list of the last 30 reports has each one's time, release, check-in, question and "
        f"randomized answer{', or its exact text' if survey.discovery else ''}. The app can show "
        "it to you: it is what the telemetry client's `sent()` returns."
    )


def _refusing(survey: SurveyTask, switch: str | None) -> Iterator[str]:
    yield _bullets(
        "Do not agree. Until you do, nothing is sent. If an earlier version of the app was already "
        "reporting, it goes on until you turn it off."
        if survey.consent == OPT_IN
        else "",
        f"Turn telemetry off in the app: {_text(switch)}"
        if switch
        else "Turn telemetry off in the app, if it has a setting for that.",
        "Set the environment variable `DO_NOT_TRACK=1`, or in a browser turn on Global Privacy "
        "Control. While either is set, nothing is recorded or sent, whatever you chose in the app.",
    )
    own_id = "" if survey.anonymous else "any install id, "
    yield (
        "Turning it off in the app erases the values, the waiting reports and the list of those "
        f"that were sent. Your choice, {own_id}the dates and the privacy spent stay on your "
        "device. Reports that have left cannot be taken back."
    )
