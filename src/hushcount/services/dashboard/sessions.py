"""Who is signed in. The server keeps the list, so that signing out ends a session."""

import hmac
import json
import secrets

from hushcount.services.analyzer.service import AnalyzerService

SESSION_SECONDS = 12 * 3600
MAX_SESSIONS = 500
"""One more ends the oldest."""
_FACT = "sessions"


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
