"""What the servers can read of a report once they have opened it, in words for the user."""

import re
import time
from typing import Any

from ..protocol.check_in import OLDER, CheckIn
from ..protocol.metrics import Event, Members, Metric, Number
from ..protocol.survey import NUMBER_BYTES, Question, SurveyTask

_FATES = {
    "refused": "the server refused it",
    "waiting": "is still waiting to be accepted",
    "given up": "was given up with no word that it was accepted",
}
_FIRSTS = {
    (True, True): "the first report of the week and of the month",
    (True, False): "the first report of the week, but not of the month",
    (False, True): "the first report of the month, but not of the week",
    (False, False): "not the first report of the week or of the month",
}


def readable_answer(task: SurveyTask, plaintext: bytes) -> dict[str, Any]:
    """It is read back from the bytes that are sealed, so it can say no more and no less."""
    question = task.questions[int.from_bytes(plaintext[:NUMBER_BYTES], "little")]
    row, buckets = _decoded(question, plaintext[NUMBER_BYTES:])
    parts = task.parts_in(question)
    names = list(dict.fromkeys(part.metric.name for part in parts))

    def words(bucket: int) -> str:
        if parts[0].metric.hashed:
            return f"{' with '.join(names)}: hash number {row} is {bucket}"
        said = []
        for part in reversed(parts):
            bucket, cell = divmod(bucket, part.cells)
            said.append(f"{part.metric.name}: {_cell(part.metric, part.number, cell)}")
        return "; ".join(reversed(said))

    return {"kind": "answer", "question": names, "answer": list(map(words, buckets))}


def readable_item(metric: str, text: object) -> dict[str, Any]:
    """A blank names no metric."""
    return {"kind": "discovery", "metric": None if text is None else metric, "text": text}


def summary_of(upload: dict[str, Any], fate: str) -> str:
    """One sentence on an entry of `sent()`. Its texts are quoted, so a terminal shows them."""
    when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(upload.get("time", 0)))
    if upload.get("kind") != "discovery":
        answer = " or ".join(repr(_plainer(str(words))) for words in upload.get("answer", ()))
        said = f"an answer that is randomized, and so may be false: {answer}"
    elif upload.get("text") is None:
        said = "a blank, in place of a text"
    else:
        said = f"the exact text of {upload.get('metric')}: {upload['text']!r}"
    if facts := _facts(upload):
        said += f", and these exact facts: {'; '.join(facts)}"
    if fate == "accepted":
        return f"On {when} it sent {said}."
    return f"On {when} a report left the device, but {_FATES[fate]}; it held {said}."


def _plainer(words: str) -> str:
    """A number is rounded at random to one end of its range."""
    ends = {"up": "higher", "down": "lower"}
    rounded = r"([0-9] to -?[0-9][^;]*), rounded (up|down)(?=;|$)"
    return re.sub(rounded, lambda x: f"{x[1]} (averages use the {ends[x[2]]} number)", words)


def _facts(upload: dict[str, Any]) -> list[str]:
    """All that the two headers beside an answer say."""
    facts = [f"the answer is about release {upload['release']}"] if upload.get("release") else []
    if not (check_in := CheckIn.from_header(str(upload.get("check_in")))):
        return facts
    if check_in.release:
        facts.append(f"the app is at release {check_in.release}")
    if check_in.new:
        return [*facts, "this is the install's first report"]
    facts.append(f"this is {_FIRSTS[check_in.first_in_week, check_in.first_in_month]}")
    if check_in.age == OLDER:
        facts.append(f"the install is over {OLDER - 1} weeks old, or of unknown age")
    elif check_in.age:
        facts.append(f"the install is {check_in.age} week{'s' * (check_in.age > 1)} old")
    return facts


def _decoded(question: Question, randomized: bytes) -> tuple[int, list[int]]:
    row = int.from_bytes(randomized[: question.row_bytes], "little")
    bits = int.from_bytes(randomized[question.row_bytes : question.size], "little")
    if question.is_bitmap:
        return row, [at for at, bit in enumerate(reversed(f"{bits:b}")) if bit == "1"]
    width = question.bucket_bits
    return row, [bits >> (width * at) & (2**width - 1) for at in range(question.subset_size)]


def _cell(metric: Metric, part: int, cell: int) -> str:
    if isinstance(metric, Event):
        if part == metric.divider:
            return "kind " + (*metric.values, "other")[cell]
        if part and metric.amount:
            return "amount " + _cell(metric.amount, 0, cell)
        return f"count about {metric.levels[cell]}"
    last = len(metric.sizes) - 1
    if metric.default is None and (part, cell) == (last, metric.sizes[last] - 1):
        return "unset"
    if isinstance(metric, Number):
        return _bin(metric, cell)
    if isinstance(metric, Members):
        members = *metric.values, "an unlisted member"
        if not metric.max:
            return f"{'has' if cell else 'lacks'} {members[part]}"
        return f"has {members[cell]}" if cell < len(members) else "no member drawn"
    return (*metric.listed, "other")[cell]


def _bin(metric: Number, cell: int) -> str:
    edges, unit = metric.edges, f" {metric.unit}" if metric.unit else ""
    at, upper = divmod(cell, 2)
    if at == len(edges) - 1:
        return f"over {edges[-1]}{unit}" if upper else f"under {edges[0]}{unit}"
    return f"{edges[at]} to {edges[at + 1]}{unit}, rounded {'up' if upper else 'down'}"
