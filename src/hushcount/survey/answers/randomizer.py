"""Many clients' answers at once: the same distribution as the single client's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.hashing import fingerprint
from hushcount.device.protocol.metrics import Metric
from hushcount.device.protocol.survey import NUMBER_BYTES, Question, SurveyTask, group_givers
from hushcount.frequency.randomizer import randomize_codes
from hushcount.survey.clients import Clients, Column, Integers
from hushcount.survey.sketch import by_question
from hushcount.survey.types.table import type_of


def randomize_clients(
    task: SurveyTask, chunks: Iterable[Clients], random: RandomStream
) -> Iterator[bytes]:
    """Yield the clients' plaintexts in order, joined into blocks."""
    weights = [question.weight for question in task.questions]
    for clients in chunks:
        answer = partial(_answers, task, clients, random)
        yield from plaintext_blocks(task, clients.count, weights, answer, random)


def plaintext_blocks(
    task: SurveyTask,
    total: int,
    weights: Sequence[int],
    answer: Callable[[Question, Integers], bytes],
    random: RandomStream,
) -> Iterator[bytes]:
    """Draw a question for each of `total` rows. `answer` gives the joined answers of some rows."""
    ends = np.cumsum(weights)
    step = max(1024, 2**23 // task.plaintext_bytes)
    for first in range(0, total, step):
        count = min(step, total - first)
        numbers = np.searchsorted(ends, random.below(int(ends[-1]), count), "right")
        table = np.zeros((count, task.plaintext_bytes), np.uint8)
        table[:, :NUMBER_BYTES] = numbers.astype("<u2").view(np.uint8).reshape(count, -1)
        for _, question, rows in by_question(task, numbers):
            answers = np.frombuffer(answer(question, first + rows), np.uint8)
            table[rows, NUMBER_BYTES : NUMBER_BYTES + question.size] = answers.reshape(
                len(rows), -1
            )
        yield table.tobytes()


def _answers(
    task: SurveyTask, clients: Clients, random: RandomStream, question: Question, rows: Integers
) -> bytes:
    parts = task.parts_in(question)
    text = parts[0].metric if parts[0].metric.hashed else None
    codes = np.zeros(len(rows), np.int64)
    groups = {by: clients.group_of(giver) for by, giver in group_givers(parts).items()}
    for part in parts[bool(text) :]:
        column = groups.get(part.metric.name) or clients.columns[part.metric.name]
        codes = codes * part.cells + type_of(part.metric).cells(part.number, column, rows, random)
    if text:
        codes = _fingerprints(task, text, clients.columns[text.name], rows, codes)
    return randomize_codes(question, codes.astype(np.uint64), bool(text), random)


def _fingerprints(
    task: SurveyTask, metric: Metric, column: Column, rows: Integers, groups: Integers
) -> Integers:
    pairs, places = np.unique(groups * len(column.values) + column.codes[rows], return_inverse=True)
    split = (divmod(pair, len(column.values)) for pair in pairs.tolist())
    items = (metric.item(column.values[code], group) for group, code in split)
    return np.array([fingerprint(task.hash_seed, item) for item in items], np.uint64)[places]
