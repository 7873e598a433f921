"""Task documents, as a client gets them from a server that it need not trust."""

import json
import math
import random

import hushcount as hc
from fuzz.common import VALUES, may_refuse, small_tasks
from hushcount.device.report import answers, readable


def run(data):
    task = None
    with may_refuse():
        task = hc.Task.from_json(data)
    if task is None:
        return
    again = hc.Task.from_json(task.to_json().encode())
    assert (again, again.id) == (task, task.id)
    # Nothing that the document says is dropped or changed.
    assert json.loads(task.to_json()) == json.loads(data)
    for member in task.family:
        assert 0 < member.epsilon < math.inf
        assert 0 < member.plaintext_bytes < member.report_bytes < 2**16
        assert member.keeps_terms_of(member)
    if task.kind == "survey":
        _answer(task, random.Random(data))


def _answer(task, draw):
    """A client can answer any survey that it accepts, and show its user what it said."""
    words = iter(lambda: draw.getrandbits(32), None)
    for values in {}, VALUES:
        plaintext = answers.answer_from_words(task, answers.read_values(task, values), words)
        assert len(plaintext) == task.plaintext_bytes
        shown = readable.readable_answer(task, plaintext)
        assert len(shown["answer"]) in {question.subset_size for question in task.questions}


def seeds():
    return [json.dumps(json.loads(x.to_json())).encode() for x in small_tasks().values()]
