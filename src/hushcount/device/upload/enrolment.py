"""Getting a token from the shuffler itself, for an app that has none to give."""

import math
from collections.abc import Callable

from ..deadlines import halfway
from ..frozen import replace
from ..http.transport import Answer
from ..state.series import LONGEST_WAIT, State
from ..state.token import InstallToken, is_token
from .uploader import Uploader

_INVALID, _EXPIRED, _LIMIT = "invalid-token", "expired-token", "enrolment-limit"
_LONGEST_ANSWER = 16_384
_LONGEST_LIFE = 365 * 86_400
_AFTER_REPLACING = 600
"""A shuffler that refuses its own tokens must not see a new enrolment with each report."""


class Enrolment:
    """For one flush. A token is used only once it is stored, so all who share a file share it."""

    def __init__(
        self,
        uploader: Uploader,
        write: Callable[[Callable[[State], InstallToken]], InstallToken],
        now: Callable[[], float],
    ) -> None:
        self._uploader, self._write, self._now = uploader, write, now
        self._token = self._refusal = ""
        self._may_mend = uploader.enrols

    def mends(self, answer: Answer) -> bool:
        """Whether another token may get past this refusal. It says so once at most."""
        if not (self._may_mend and answer.status == 401 and answer.problem in (_INVALID, _EXPIRED)):
            return False
        self._may_mend, self._refusal = False, answer.problem
        return True

    def token(self, deadline: float) -> str | Answer:
        """The token to send, or the answer that stood in its way."""
        if self._token and not self._refusal:
            return self._token
        known = self._write(lambda state: InstallToken.load(state.db, self._uploader.url))
        refusal, self._refusal = self._refusal if known.token == self._token else "", ""
        found = self._obtain(known, refusal, deadline)
        self._token = found if isinstance(found, str) else ""
        return found

    def _obtain(self, known: InstallToken, refusal: str, deadline: float) -> str | Answer:
        if known.token and refusal != _INVALID:
            if not refusal and known.is_fresh(self._now()):
                return known.token
            # An early renewal may fail, or hang, and the old token still serve.
            answer = self._uploader.enrol(known.token, deadline if refusal else halfway(deadline))
            if answer.problem != _INVALID:
                found = self._settle(known, answer, hold=0)
                return found if refusal or isinstance(found, str) else known.token
        if wait := known.wait(self._now()):
            asked = {"Retry-After": str(math.ceil(wait))}
            return Answer(0, headers=asked, failure=_INVALID if known.token else _LIMIT)
        answer = self._uploader.enrol("", deadline)
        return self._settle(known, answer, hold=_AFTER_REPLACING if known.token else 0)

    def _settle(self, known: InstallToken, answer: Answer, hold: float) -> str | Answer:
        """Store what the answer says, unless another process has stored a token meanwhile."""
        now, grant, new = self._now(), _grant(answer), known
        if grant:
            self._may_mend = False
            new = replace(new, token=grant[0], issued_at=now, renew_at=now + grant[1] / 2)
        else:
            hold = min(answer.wait(now), LONGEST_WAIT) if answer.problem == _LIMIT else 0
        if hold:
            new = replace(new, held_at=now, held_until=now + hold)

        def store(state: State) -> InstallToken:
            stored = InstallToken.load(state.db, known.url)
            if new is known or stored.token not in ("", known.token):
                return stored
            new.save(state.db)
            return new

        token = self._write(store).token
        if grant or token not in ("", known.token):
            return token
        return Answer(0, failure="bad-enrolment") if answer.status == 200 else answer


def _grant(answer: Answer) -> tuple[str, float] | None:
    """The token, and the seconds that it lasts."""
    if answer.status != 200 or len(answer.body) > _LONGEST_ANSWER:
        return None
    token, life = answer.json.get("token", ""), answer.json.get("expires_in", 0)
    is_whole = is_token(token) and type(life) in (int, float) and life > 0
    return (token, min(life, _LONGEST_LIFE)) if is_whole else None
