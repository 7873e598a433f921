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
    """Only keyed hashes are stored: the database gives no cookie, and a new token ends them all."""

    def __init__(self, analyzer: AnalyzerService, token: str) -> None:
        self._analyzer = analyzer
        self._key = hmac.digest(token.encode(), b"hushcount/1/session", "sha256")

    def holds(self, cookie: str) -> bool:
        return self._digest(cookie) in self._live()

    def begin(self) -> str:
        cookie = secrets.token_urlsafe(32)
        with self._analyzer.db.transaction():
            ends = self._analyzer.clock() + SESSION_SECONDS
            self._store(self._live() | {self._digest(cookie): ends})
        return cookie

    def end(self, cookie: str) -> None:
        if self.holds(cookie):  # Anyone can ask, so a stranger must cause no write.
            with self._analyzer.db.transaction():
                live = self._live()
                live.pop(self._digest(cookie), None)
                self._store(live)

    def _digest(self, cookie: str) -> str:
        return hmac.digest(self._key, cookie.encode(errors="replace"), "sha256").hex()

    def _live(self) -> dict[str, float]:
        stored, now = json.loads(self._analyzer.recall(_FACT) or "{}"), self._analyzer.clock()
        return {digest: ends for digest, ends in stored.items() if ends > now}

    def _store(self, live: dict[str, float]) -> None:
        self._analyzer.remember(_FACT, json.dumps(dict([*live.items()][-MAX_SESSIONS:])))
