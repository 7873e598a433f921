"""The session's cookie, fitted to the address that the browser sees through any proxy."""

import re
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

_NAME = "hushcount_session"
_SIGNS_OF_TLS = {
    "x-forwarded-proto": r"^\s*https\b",
    "x-forwarded-scheme": r"^\s*https\b",
    "x-forwarded-ssl": r"^on$",
    "forwarded": r'^[^,]*\bproto="?https\b',
    "origin": r"^https:",
}


def given(request: Request) -> list[str]:
    """A browser also sends the cookie of any dashboard at a shorter path, under the same name."""
    header = ";".join(request.headers.getlist("cookie"))
    return re.findall(rf"(?:^|;)\s*{_NAME}=([\w-]+)", header)[:8]


def give(request: Request, response: Response, cookie: str) -> None:
    response.set_cookie(_NAME, cookie, **_attributes(request))


def take_back(request: Request, response: Response) -> None:
    response.delete_cookie(_NAME, **_attributes(request))


def _attributes(request: Request) -> dict[str, Any]:
    # These headers need no trust: whoever forges one changes only their own cookie.
    headers = request.headers
    secure = request.url.scheme == "https" or any(
        re.search(sign, headers.get(name, "").lower()) for name, sign in _SIGNS_OF_TLS.items()
    )
    prefix = headers.get("x-forwarded-prefix", "").rstrip("/")
    return {
        # With no path, a browser takes the folder of the address that it asked: the prefix.
        "path": prefix if re.fullmatch(r"(/[\w.~%-]+)+", prefix, re.ASCII) else None,
        "secure": secure,
        "httponly": True,
        # With "strict", a link in a chat or a ticket would ask for the token every time.
        "samesite": "lax",
    }
