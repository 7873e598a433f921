"""Every way in which a service says no (RFC 9457)."""

import errno
import json
import sqlite3
from typing import NamedTuple

from hushcount.device.http.transport import PROBLEM_PREFIX
from hushcount.services.stores.base import UnavailableError


class Kind(NamedTuple):
    status: int
    retry: bool
    """Whether the very same request can succeed later."""
    title: str


PROBLEMS = {
    "bad-request": Kind(400, False, "The request is malformed"),
    "wrong-length": Kind(400, False, "The report does not have the task's length"),
    "invalid-release": Kind(400, False, "The release is not a version"),
    "invalid-check-in": Kind(400, False, "The check-in is malformed"),
    "invalid-element": Kind(400, False, "The body is not a valid element of the OPRF's group"),
    "damaged": Kind(400, False, "The upload is not an intact file of the right kind and id"),
    "missing-token": Kind(401, False, "A bearer token is needed"),
    "invalid-token": Kind(401, False, "The token is not valid here"),
    "expired-token": Kind(401, False, "The token has expired"),
    "cap-reached": Kind(403, False, "The privacy cap is spent, and no new window opens"),
    "not-found": Kind(404, False, "There is nothing at this path"),
    "unknown-task": Kind(404, False, "This server does not run that task"),
    "no-oprf": Kind(404, False, "That task has no OPRF"),
    "no-enrolment": Kind(404, False, "This shuffler enrols nobody; the app needs a token"),
    "method-not-allowed": Kind(405, False, "This path does not take that method"),
    "stalled": Kind(408, True, "The upload stalled"),
    "conflict": Kind(409, False, "This id was received before, with other content"),
    "batch-closed": Kind(409, False, "That is not the open batch's key; ask for it again"),
    "too-large": Kind(413, False, "The body is over the limit"),
    "over-limit": Kind(429, True, "This client has sent all that it may for now"),
    "oprf-quota": Kind(429, True, "This client has had all its evaluations for this batch"),
    "enrolment-limit": Kind(429, True, "No more installs may enrol from here for now"),
    "anonymous-limit": Kind(429, True, "No more is taken from here without a token for now"),
    "headers-too-large": Kind(431, False, "The request's headers are over the limit"),
    "internal": Kind(500, True, "The server failed"),
    "busy": Kind(503, True, "The server has too many requests in hand"),
    "keys-unavailable": Kind(503, True, "The key of this token cannot be looked up yet"),
    "database-unavailable": Kind(503, True, "The server cannot use its database just now"),
    "storage-full": Kind(507, True, "The server cannot write to its disk"),
}


class Refusal(Exception):
    """`detail` goes to the caller, and never holds what the caller sent."""

    def __init__(self, problem: str, detail: str = "", retry_after: int = 5) -> None:
        super().__init__(problem)
        self.problem, self.kind = problem, PROBLEMS[problem]
        self._detail, self._retry_after = detail, retry_after

    def again(self) -> "Refusal":
        """For another request. An exception that is raised twice keeps both tracebacks."""
        return Refusal(self.problem, self._detail, self._retry_after)

    @property
    def body(self) -> bytes:
        document = {"type": PROBLEM_PREFIX + self.problem, **self.kind._asdict()}
        return json.dumps(document | ({"detail": self._detail} if self._detail else {})).encode()

    @property
    def headers(self) -> dict[str, str]:
        headers = {"Content-Type": "application/problem+json"}
        if self.kind.retry:
            headers["Retry-After"] = str(self._retry_after)
        if self.kind.status == 401:
            headers["WWW-Authenticate"] = "Bearer"
        if self.problem in ("stalled", "too-large", "headers-too-large"):
            headers["Connection"] = "close"
        return headers


def problem_of(error: Exception) -> str:
    """What a request is told of a failure."""
    if isinstance(error, UnavailableError):
        return "database-unavailable"
    return "storage-full" if is_storage_failure(error) else "internal"


def is_storage_failure(error: BaseException | None) -> bool:
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY)
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
    return error is not None and is_storage_failure(error.__cause__)
