"""What an upload says in the clear: the release of its report, and a check-in."""

from collections.abc import Iterable
from functools import lru_cache

from hushcount.device.protocol.check_in import CHECK_IN, RELEASE, CheckIn
from hushcount.device.protocol.releases import is_release
from hushcount.services.core.problems import Refusal

HEADERS = {
    RELEASE: 'The release of the report\'s whole span, like 1.10.0, or "dev".',
    CHECK_IN: "Like `release=1.10.0, new=0, month=1, week=1, age=3`.",
}
_RELEASE, _CHECK_IN = RELEASE.lower().encode(), CHECK_IN.lower().encode()


def public_facts(headers: Iterable[tuple[bytes, bytes]]) -> tuple[str | None, CheckIn | None]:
    """From a request's raw headers. One that comes twice is malformed."""
    release = check_in = None
    for name, value in headers:
        if name == _CHECK_IN:
            check_in = value if check_in is None else b""
        elif name == _RELEASE:
            release = value if release is None else b""
    return _parsed(release, check_in)


@lru_cache(maxsize=2048)
def _parsed(release: bytes | None, check_in: bytes | None) -> tuple[str | None, CheckIn | None]:
    """A refusal is not cached, so only short values are."""
    named = checked = None
    if release is not None and not is_release(named := release.decode("latin-1")):
        raise Refusal(
            "invalid-release",
            f"{RELEASE} must come once, and be up to three dotted numbers of up to four digits, "
            'or "dev".',
        )
    if check_in is not None and not (checked := CheckIn.from_header(check_in.decode("latin-1"))):
        raise Refusal(
            "invalid-check-in",
            f"{CHECK_IN} must come once, with flags that can hold together, and be spelled like "
            "`release=1.2.3, new=0, month=1, week=1, age=3`.",
        )
    return named, checked
