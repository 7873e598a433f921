"""Which failed deliveries last until an operator acts, and what is likely to mend them."""

from hushcount.device.transport import Answer

REPEATS = 3
"""After so many in a row, a proxy's error is no longer put down to a restart."""

_TOKEN = "make {peer}_token_file here match the {peer}'s token for this role"
_PATH = "check the path in {peer}_url, and that a proxy takes its own prefix off"
_BY_PROBLEM = {
    "tls": "check its certificate's name and dates, ca_file, and the scheme of {peer}_url",
    "invalid-token": _TOKEN,
    "missing-token": "have the proxy pass the Authorization header on",
    "not-found": _PATH,
    "method-not-allowed": _PATH,
    "headers-too-large": "have the proxy add fewer headers",
    "too-large": "raise the {peer}'s max_upload_mb",
    "unknown-task": "add the task and its key to the {peer}'s config",
}
_BY_STATUS = {
    (413,): "a proxy limits the size of a body; raise that (nginx: client_max_body_size)",
    (411,): "a proxy wants a Content-Length; let it take chunked bodies",
    (414, 431, 494): "a proxy limits the size of headers; raise that",
    (401, 403, 407): "a proxy denies access; let this host and its Authorization header through",
    (404, 405, 410, 501): "a proxy has no such route; check {peer}_url, and let PUT /v1/ through",
    (408, 504, 524): "a proxy gives up waiting; raise its timeouts (nginx: proxy_read_timeout)",
    (429,): "a proxy limits the rate; exempt this host",
    (502, 503): "a proxy cannot reach it; check that it runs, at the proxy's upstream address",
    (500, 507): "a proxy fails; check its disk, or stream bodies (nginx: proxy_request_buffering)",
    range(200, 300): "something else answers in its place, such as a login page; check {peer}_url",
    range(300, 400): "a proxy redirects, which is not followed; set {peer}_url to the last address",
    range(1000): "a proxy refuses it; check the scheme of {peer}_url, and the proxy's rules",
}


def is_foreign(answer: Answer) -> bool:
    """Whether something answered, and not with a refusal of hushcount's."""
    return answer.problem == f"http-{answer.status}"


def remedy(answer: Answer, peer: str, foreign_in_a_row: int) -> str | None:
    """The likely fix, or None if the failure may pass by itself. It quotes no answer."""
    if not is_foreign(answer):
        fix = _BY_PROBLEM.get(answer.problem, "see the {peer}'s log" if answer.is_final else None)
        return fix and fix.format(peer=peer)
    may_pass = answer.status in (408, 425, 429) or (answer.status >= 500 and answer.status != 501)
    if may_pass and foreign_in_a_row < REPEATS:
        return None
    return next(fix for kin, fix in _BY_STATUS.items() if answer.status in kin).format(peer=peer)
