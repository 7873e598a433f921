"""Batches and releases on their way downstream. One leaves only once its receiver has it."""

import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hushcount.device.http.transport import Answer, call, connect
from hushcount.files.sealed import Batch, Release
from hushcount.services.config import ServerConfig, read_secret
from hushcount.services.core.retries import Retries
from hushcount.services.core.service import Service, log
from hushcount.services.stores.base import Sql

_LONGEST_BACK_OFF = 60
_AFTER_REFUSAL = 3600
_TIMEOUT = 120
HELD = "held "
"""With a file's id, the fact that keeps it from being delivered yet."""

REPEATS = 3
"""After so many in a row, a proxy's error is no longer put down to a restart."""

# Which failed deliveries last until an operator acts, and what is likely to mend them.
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


class Peer:
    """A service downstream."""

    def __init__(
        self, service: Service[Any], config: ServerConfig, name: str, url: str, token_file: Path
    ) -> None:
        self.name, self._token = name, read_secret(token_file)
        plain = config.allow_plain_http
        self._http = connect(
            url, config.ca_file, service.transport, _TIMEOUT, allow_plain_http=plain
        )
        self._http.prepare()
        # A reload replaces a peer, which may then be in the middle of a delivery.
        service.resources.callback(weakref.finalize(self, self._http.close))

    def call(self, method: str, path: str, **request: Any) -> Answer:
        return call(self._http, method, path, self._token, **request)


class Outbox:
    """`peers` says where each kind of task goes, and `collection` names the path there."""

    def __init__(self, service: Service[Any], collection: str) -> None:
        self._service, self._store = service, service.store
        self._collection = collection
        self.peers: Mapping[str, Peer] = {}
        self._retries = Retries(service.clock, _LONGEST_BACK_OFF)
        self._refused: set[str] = set()
        self._foreign: Counter[str] = Counter()
        """For each file, the answers in a row that came from a proxy."""
        if not self._store.shared:  # Or another replica may be adding one.
            self._store.files.sweep()

    def route(self, peers: Mapping[str, Peer]) -> None:
        """Deliver to these from here on, and offer them at once what others did not take."""
        self.peers, self._retries = peers, Retries(self._service.clock, _LONGEST_BACK_OFF)

    @contextmanager
    def adding(self, files: Iterable[Batch | Release]) -> Iterator[Sql]:
        """Store files, and record them all in one transaction with whatever the block writes.

        Nothing is sent before that commits, and no file changes after it. They are taken one at a
        time, so that only one need be in hand.
        """
        rows = []

        def listed(sealed: Batch | Release) -> Batch | Release:
            assert sealed.windows
            reports = sealed.reports if isinstance(sealed, Batch) else len(sealed)
            rows.append((sealed.id, sealed.task_id, reports, sealed.windows[1]))
            return sealed

        with self._store.files.adding(map(listed, files)) as sql:
            yield sql
            for row in rows:
                sql.execute("INSERT INTO outbox VALUES (?, ?, ?, ?)", row)

    def deliver(self) -> None:
        store, unreachable = self._store, set()
        waiting = dict(store.rows("SELECT id, task FROM outbox ORDER BY last_window"))
        for id in self._foreign.keys() - waiting:  # Another replica has delivered it.
            self._forget(id)
        for id, task_id in waiting.items():
            peer = self.peers.get(self._service.catalog.stored(task_id).kind)
            if (
                not peer
                or peer in unreachable
                or self._retries.waits(id)
                or store.recall(HELD + id)
            ):
                continue
            with store.only_here(f"deliver {id}") as here:
                if not (here and store.value("SELECT 1 FROM outbox WHERE id = ?", id)):
                    continue
                answer = peer.call("PUT", f"/v1/{self._collection}/{id}", content=self._chunks(id))
                if answer.status in (200, 202) and answer.json.get("id") == id:
                    self._delivered(id)
                    continue
            if not answer.status:
                unreachable.add(peer)
            self._postpone(id, peer, answer)

    def gauges(self) -> dict[str, float]:
        service = self._service
        rows = self._store.rows("SELECT task, count(*), min(last_window) FROM outbox GROUP BY task")
        ends = [service.catalog.stored(id).calendar.start_of(oldest + 1) for id, _, oldest in rows]
        return {
            "outbox_files": sum(count for _, count, _ in rows),
            "outbox_age_seconds": max([0, *(service.clock() - end for end in ends)]),
            "outbox_refused": len(self._refused),
        }

    def _chunks(self, id: str) -> Iterator[bytes]:
        for chunk in self._store.files.chunks(id):
            self._service.check_running()
            yield chunk

    def _delivered(self, id: str) -> None:
        with self._store.transaction() as sql:
            sql.execute("DELETE FROM outbox WHERE id = ?", (id,))
            self._store.forget(f"undelivered {id}")
        self._store.files.remove(id)
        self._forget(id)
        self._service.events["delivered"] += 1

    def _forget(self, id: str) -> None:
        self._retries.succeed(id)
        self._refused.discard(id)
        del self._foreign[id]

    def _postpone(self, id: str, peer: Peer, answer: Answer) -> None:
        # Even a file that was refused for good is kept and offered again, seldom: the cause is
        # most often a config, which an operator can mend.
        service, now = self._service, self._service.clock()
        self._foreign[id] = self._foreign[id] + 1 if is_foreign(answer) else 0
        cause = f"({answer.problem})"
        if fix := remedy(answer, peer.name, self._foreign[id]):
            self._refused.add(id)
            cause += f": {fix}"
        # Nothing tells this end when a proxy is mended, so a proxy cannot ask for a long wait.
        longest = _LONGEST_BACK_OFF if is_foreign(answer) else _AFTER_REFUSAL
        least = _AFTER_REFUSAL if answer.is_final else min(answer.wait(now), longest)
        wait = self._retries.fail(id, least)
        service.events["delivery_failed"] += 1
        log.warning(
            "%s: the %s did not take %.12s %s; next try in %.0f s",
            *(service.role, peer.name, id, cause, wait),
        )
        with self._store.transaction():
            if self._store.value("SELECT 1 FROM outbox WHERE id = ?", id):
                service.remember(f"undelivered {id}", f"{peer.name} {cause}")


def unsent(sql: Sql) -> list[tuple[str, str, int]]:
    """The id, task and reports of each file that waits. Cover is not counted."""
    return sql.execute("SELECT id, task, records FROM outbox").fetchall()


def undelivered(known: Mapping[str, Any]) -> list[str]:
    """A sentence for each peer and cause for which a delivery last failed."""
    causes = Counter(cause for key, cause in known.items() if key.startswith("undelivered "))
    return [f"{n:,} of its files could not be delivered to the {x}" for x, n in causes.items()]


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
