"""Who is signed in. The server keeps the list, so that signing out ends a session."""

import hmac
import json
import re
import secrets
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.core.instance import own_instance

SESSION_SECONDS = 12 * 3600
MAX_SESSIONS = 500
"""One more ends the oldest."""
_FACT = "sessions"
_SIGNS_OF_TLS = {
    "x-forwarded-proto": r"^\s*https\b",
    "x-forwarded-scheme": r"^\s*https\b",
    "x-forwarded-ssl": r"^on$",
    "forwarded": r'^[^,]*\bproto="?https\b',
    "origin": r"^https:",
}


class Sessions:
    """Only keyed hashes are stored: they give no cookie, and a session ends with its token."""

    def __init__(self, analyzer: AnalyzerService, tokens: list[str]) -> None:
        self._analyzer, self._tokens = analyzer, tokens

    def holds(self, cookie: str) -> bool:
        return not self._digests(cookie).isdisjoint(self._live())

    def begin(self, token: str) -> str:
        cookie = secrets.token_urlsafe(32)
        with self._analyzer.db.transaction():
            ends = self._analyzer.clock() + SESSION_SECONDS
            self._store(self._live() | {_digest(token, cookie): ends})
        return cookie

    def end(self, cookie: str) -> None:
        if self.holds(cookie):  # Anyone can ask, so a stranger must cause no write.
            with self._analyzer.db.transaction():
                ended = self._digests(cookie)
                self._store({x: ends for x, ends in self._live().items() if x not in ended})

    def _digests(self, cookie: str) -> set[str]:
        return {_digest(token, cookie) for token in self._tokens}

    def _live(self) -> dict[str, float]:
        stored, now = json.loads(self._analyzer.recall(_FACT) or "{}"), self._analyzer.clock()
        return {digest: ends for digest, ends in stored.items() if ends > now}

    def _store(self, live: dict[str, float]) -> None:
        self._analyzer.remember(_FACT, json.dumps(dict([*live.items()][-MAX_SESSIONS:])))


def _digest(token: str, cookie: str) -> str:
    key = hmac.digest(token.encode(), b"hushcount/1/session", "sha256")
    return hmac.digest(key, cookie.encode(errors="replace"), "sha256").hex()


class Cookie:
    """Its name is the deployment's own, since a browser shares cookies among a host's ports."""

    def __init__(self, analyzer: AnalyzerService, purpose: str) -> None:
        self._name = f"hushcount_{purpose}_{own_instance(analyzer)[:12]}"

    def values(self, request: Request) -> list[str]:
        """There can be several, if a proxy serves the dashboard under more than one path."""
        header = ";".join(request.headers.getlist("cookie"))
        return re.findall(rf"(?:^|;)\s*{self._name}=([\w-]+)", header)[:8]

    def give(
        self, request: Request, response: Response, value: str, seconds: int | None = None
    ) -> None:
        response.set_cookie(self._name, value, seconds, **_attributes(request))

    def take_back(self, request: Request, response: Response) -> None:
        response.delete_cookie(self._name, **_attributes(request))


def _attributes(request: Request) -> dict[str, Any]:
    """Fitted to the address that the browser sees through any proxy."""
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
