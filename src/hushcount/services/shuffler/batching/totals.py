"""A closed window's check-ins on their way to the analyzer, as totals and apart from any batch.

A parcel gets its id when its slot is cut, and the analyzer adds each id once. So any replica may
offer it, as often as it takes.
"""

import json
import secrets
from collections.abc import Mapping

from hushcount.services.config import ShufflerConfig
from hushcount.services.core.outbox import Peer
from hushcount.services.core.retries import Retries
from hushcount.services.core.service import Service, log
from hushcount.services.shuffler.batching.eraser import note_removal
from hushcount.services.shuffler.intake.check_ins import totals_of
from hushcount.services.shuffler.intake.slots import Slot
from hushcount.services.stores.base import Sql

_AT_ONCE = 50
_LONGEST_BACK_OFF = 60
_WORK, _NOTE = "parcels", "note check-ins"


def add_parcel(sql: Sql, slot: Slot, counts: Mapping[str, int]) -> None:
    """In the transaction that removes the slot."""
    row = secrets.token_hex(32), slot.task_id, slot.window, json.dumps(counts)
    sql.execute("INSERT INTO parcels VALUES (?, ?, ?, ?)", row)


class Totals:
    def __init__(self, service: Service[ShufflerConfig]) -> None:
        self._service, self._store = service, service.store

    def route(self, analyzer: Peer) -> None:
        self._analyzer, self._retries = analyzer, Retries(self._service.clock, _LONGEST_BACK_OFF)

    @property
    def waiting(self) -> int:
        return int(self._store.value("SELECT count(*) FROM parcels"))

    def hand_on_totals(self) -> None:
        if self._retries.waits(_WORK):
            return
        # At random, so that parcels which the analyzer cannot take hold up no others for long.
        query = f'SELECT id, task, "window", counts FROM parcels ORDER BY random() LIMIT {_AT_ONCE}'
        if not (parcels := [self._parcel(*row) for row in self._store.rows(query)]):
            self._note(None)
            return
        answer = self._analyzer.call("POST", "/v1/check-ins", json={"parcels": parcels}, timeout=10)
        listed = answer.json.get("taken") if answer.status == 200 else None
        if taken := [x["id"] for x in parcels if isinstance(listed, list) and x["id"] in listed]:
            with self._store.transaction() as sql:
                marks = ", ".join("?" * len(taken))
                sql.execute(f"DELETE FROM parcels WHERE id IN ({marks})", taken)
                note_removal(self._store)
            self._service.events["check_ins_delivered"] += len(taken)
            self._retries.succeed(_WORK)
            self._note(None)
            return
        self._service.events["check_ins_failed"] += 1
        wait = self._retries.fail(_WORK)
        if isinstance(listed, list):
            fix = "add their survey to its config, and check both clocks"
        elif answer.problem == "not-found":
            fix = "upgrade it, and check analyzer_url"
        elif not answer.status or self._store.value("SELECT 1 FROM outbox LIMIT 1"):
            return  # The window's batches meet the same, and the outbox says why.
        else:
            fix = f"it answers {answer.problem}, so let POST /v1/check-ins through to it"
        self._note(note := f"the analyzer does not take the totals of check-ins; {fix}")
        log.warning("shuffler: %s; next try in %.0f s", note, wait)

    def _note(self, note: str | None) -> None:
        """For `status` and `check`."""
        if self._service.own.recall(_NOTE) != note:
            self._service.own.remember(_NOTE, note)

    def _parcel(self, id: str, task_id: str, window: int, counts: str) -> dict[str, object]:
        start = self._service.catalog.stored(task_id).calendar.start_of(window)
        totals = totals_of(json.loads(counts), start)
        return {"id": id, "task": task_id, "window": window, "totals": totals}
