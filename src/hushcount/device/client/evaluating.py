"""Sealing a waiting item with the shuffler's OPRF."""

import time
from collections.abc import Callable

from ..errors import OprfError
from ..protocol import oprf
from ..protocol.documents import is_hex_32
from ..transport import BATCH_CLOSED, Answer
from .deadlines import left
from .items import Item
from .kinds import kind_of
from .uploading import Uploader

WRONG_PROOF = "oprf-proof"

_ABOUT_EVALUATION = "invalid-element", "no-oprf", BATCH_CLOSED, "oprf-quota"
_TRIES = 3


class _RefusedError(Exception):
    def __init__(self, answer: Answer) -> None:
        self.answer = answer


def seal(uploader: Uploader, item: Item, token: str, deadline: float) -> bytes | Answer:
    """The item's report, or the answer that stood in its way."""

    def evaluate(message: bytes) -> bytes:
        request = oprf.Request(message)
        for _ in range(_TRIES):
            public = _public_key(lambda: uploader.oprf_key(item.task.id, deadline), deadline)
            answer = uploader.evaluate(item.task.id, public, request.blinded, token, deadline)
            if answer.status == 200:
                return request.finish(public, answer.body)
            if answer.problem != BATCH_CLOSED:
                break
        raise _RefusedError(answer)

    try:
        return kind_of(item.task).finish(item.task, item.padded, evaluate)
    except _RefusedError as refusal:
        return refusal.answer
    except OprfError:
        return Answer(0, failure=WRONG_PROOF)


def ends_item(answer: Answer) -> bool:
    """Whether the report itself would be refused for good, and not just this evaluation."""
    return answer.is_final and answer.problem not in _ABOUT_EVALUATION


def _public_key(ask: Callable[[], Answer], deadline: float) -> bytes:
    started, answer = time.monotonic(), ask()
    text = answer.json.get("public_key")
    if not (answer.status == 200 and is_hex_32(text)):
        raise _RefusedError(answer)
    if left(deadline) < time.monotonic() - started:
        # An evaluation whose answer comes too late is spent all the same.
        raise _RefusedError(Answer(0, failure="deadline"))
    oprf.check_public(public := bytes.fromhex(text))
    return public
