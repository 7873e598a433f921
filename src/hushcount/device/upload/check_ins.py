"""The public facts that go beside each upload of a survey's answer."""

from dataclasses import dataclass
from typing import ClassVar

from ..http.transport import Answer
from ..protocol.check_in import CHECK_IN, RELEASE
from ..state.check_ins import StoredCheckIns
from ..state.series import State
from .delivery import Delivery


@dataclass
class CheckingInDelivery(Delivery):
    """`release` is this run's. The one that a report names was fixed when its turn was taken."""

    release: str | None = None

    checks_in: ClassVar[bool] = True

    def headers(self, state: State, row: int, now: float) -> dict[str, str]:
        check_in = StoredCheckIns(state.db, self.task.name, now).attempt(row, self.release)
        named = state.release_of(row)
        return {CHECK_IN: check_in.to_header()} | ({RELEASE: named} if named else {})

    def answered(self, state: State, row: int, answer: Answer, sent: float, now: float) -> None:
        stored = StoredCheckIns(state.db, self.task.name, now)
        if answer.status == 202:
            stored.acknowledged(row)
        else:
            stored.failed(row, sent, answer.may_be_taken)
