"""Why an upload failed, and what to do about it. It quotes no URL, value or server."""

import re

_NOT_THE_SHUFFLER = "the URL must be the shuffler's, with no route after it"
_STOPPED = "the shuffler is stopped or busy behind its proxy, so start it or read its log"
_BAD_TOKEN = "the shuffler refuses the token, so give one that its config accepts"
_UNWELL = "the shuffler is in trouble, so run `hushcount status` on its host"
_WAITING = {
    "unreachable": "nothing answers at the URL, so check its host and port, and start the shuffler",
    "deadline": "no answer came in time, so check the network and the URL",
    "tls": "TLS fails, so use http:// if the port has no TLS, and otherwise check the "
    "certificate's name and dates, and give a private one as ca_file",
    "http-400": "the server could not read the request, so use https:// if the port has TLS",
    "anonymous-limit": "the shuffler has had too many reports in this window, so raise its "
    "anonymous_per_address or anonymous_per_window, and check its trusted_proxies",
    "over-limit": "the shuffler takes no more from this client in this window, which needs no fix",
    "http-429": "a proxy limits the rate of requests, so raise its limit",
    "no-token": "the app's token is empty, or its function failed, so check what it gives",
    "no-enrolment": "the shuffler gives no tokens, so pass a token or open its enrolment",
    "enrolment-limit": "the shuffler has given too many tokens, so raise its limit on enrolments",
    **dict.fromkeys(["not-found", "method-not-allowed", "http-404", "http-405"], _NOT_THE_SHUFFLER),
    **dict.fromkeys(["http-502", "http-503", "http-504"], _STOPPED),
    **dict.fromkeys(["missing-token", "invalid-token", "expired-token"], _BAD_TOKEN),
    **dict.fromkeys(["keys-unavailable", "database-unavailable", "storage-full"], _UNWELL),
}
_DROPPED = {
    "unknown-task": "does not know this survey; ship the survey.json of the deployment at that URL",
    **dict.fromkeys(
        ["bad-request", "wrong-length", "too-large", "invalid-release", "invalid-check-in"],
        "found it malformed; have every proxy pass its body and headers unchanged",
    ),
}


def why_waiting(problem: str | None) -> str:
    """`problem` is a name as in `Flushed`, or None if it is no longer known."""
    if not problem:
        return "A report is waiting, because its last upload failed; it will be tried again."
    if problem.startswith("http-3"):
        cause = "the server redirects, so give the final URL, which may begin with https://"
    else:
        cause = _WAITING.get(problem, "`hushcount check` on the shuffler's host may say why")
    named = f" ({problem})" if problem in _WAITING or re.fullmatch(r"http-\d{3}", problem) else ""
    return f"A report is waiting, because its last upload failed{named}: {cause}."


def why_dropped(problem: str | None) -> str | None:
    cause = _DROPPED.get(problem or "")
    return cause and f"A report was dropped, because the shuffler {cause}."
