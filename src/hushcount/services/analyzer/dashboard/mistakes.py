"""Plain pages for what a browser is refused. A stranger may see them, so they read no results."""

from starlette.responses import HTMLResponse, Response

from hushcount.services.analyzer.dashboard.rendering import TEMPLATES, Query, linker
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.problems import Refusal

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
"""For everything that the dashboard serves."""

_API = b"/v1/"
_LONG_ADDRESS = 8192
_TELL = "If it keeps happening, tell whoever runs this dashboard."
_UNREADABLE = (
    "This request could not be read",
    "Check the address, or start again from the results.",
)
_WORDS = {
    "not-found": ("There is no page at this address", "Check it for a typing mistake."),
    "method-not-allowed": (
        "This address does not work that way",
        "Use the links and buttons on the dashboard's pages instead.",
    ),
    "headers-too-large": (
        "This address is too long",
        "If you looked up a text, try a shorter one.",
    ),
    "too-large": ("That was too long to send", "Go back, and paste only the read token."),
    "stalled": ("The connection was too slow", "Part of the request never arrived."),
    "internal": ("Something went wrong on the server", f"It is not your mistake. {_TELL}"),
    "busy": ("The dashboard is busy", f"Wait a few seconds. {_TELL}"),
    "storage-full": ("The server's disk is full", "Tell whoever runs this dashboard."),
}
_COOKIES = "Your browser sent too much", "Clear this site's cookies, and then try again."


def explain(refusal: Refusal, address: bytes) -> Response | None:
    """None for the API, and for other addresses that take a program's token."""
    if address.startswith(_API) or refusal.kind.status == 401:
        return None
    words, again = _WORDS.get(refusal.problem, _UNREADABLE), refusal.kind.retry
    if refusal.problem == "headers-too-large" and len(address) < _LONG_ADDRESS:
        words, again = _COOKIES, True
    root = root_of(address)
    if not again:
        return _page(refusal.kind.status, root, *words, [("Back to the results", root)])
    # Such a failure can be the results' own, so no link promises them.
    links = [("Try again", ""), *[("Go to the first page", root)] * (address != b"/")]
    return _page(refusal.kind.status, root, *words, links)


def cannot_show(analyzer: AnalyzerService, path: str, query: Query, cause: str) -> Response:
    """For an address of the dashboard whose parameters cannot be followed."""
    title = "This file cannot be made" if path.endswith(".csv") else "This page cannot be shown"
    sentence = cause[:1].upper() + cause[1:] + "." * (not cause.endswith((".", "?")))
    back = "Back to the results", linker(**place_of(analyzer, query))()
    return _page(400, "./", title, sentence, [back])


def place_of(analyzer: AnalyzerService, query: Query) -> dict[str, str]:
    """Just those of a query's task, survey and metric that exist, so their page has no mistake."""
    if (task := query.get("task")) in analyzer.catalog.names("frequency"):
        return {"task": str(task)}
    surveys = analyzer.surveys.names()
    if not surveys or (survey := query.get("survey") or surveys[0]) not in surveys:
        return {}
    place = {"survey": survey} if query.get("survey") else {}
    metric = query.get("metric", "")
    known = any(metric in version.by_name for version in analyzer.surveys.versions(survey))
    return place | {"metric": metric} if known else place


def root_of(address: bytes) -> str:
    """A link from an address to the dashboard's own, whatever prefix a proxy gives both."""
    return "../" * (address.partition(b"?")[0].count(b"/") - 1) or "./"


def _page(status: int, root: str, title: str, cause: str, links: list[tuple[str, str]]) -> Response:
    template = TEMPLATES.get_template("problem.html")
    html = template.render(root=root, title=title, cause=cause, links=links)
    return HTMLResponse(html, status, HEADERS)
