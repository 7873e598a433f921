"""What a client may have sealed, judged against a slow reading of the protocol.

An input is a byte for the task, and joined plaintexts.
"""

import json
import random
from collections import Counter
from functools import cache

import numpy as np
import support

import hushcount as hc
from fuzz.common import fixed, pick, small_tasks
from hushcount.bulk.blocks import split
from hushcount.device.protocol import discovery_v1, envelope, sealing
from hushcount.device.protocol.survey import NUMBER_BYTES
from hushcount.device.protocol.task import TAG_BYTES, is_item
from hushcount.device.report.readable import readable_answer
from hushcount.files.records import Spool
from hushcount.pipeline.aggregation import new_sketch

_WIDE = [
    {"buckets": 1000, "rows": 3, "subset_size": 7},
    {"buckets": 9, "rows": 300, "subset_size": 4},
    {"buckets": 70_000, "rows": 1, "subset_size": 3},
]
_MOST_SEALED = 8


@cache
def _tasks():
    shapes = [*support.SMALL_MECHANISMS, *_WIDE]
    return [*small_tasks().values(), *(fixed(support.frequency_task(**x)) for x in shapes)]


def run(data):
    task, data = pick(_tasks(), data)
    discovery = task.kind == "discovery"
    width = 1 + task.sealed_item_bytes - sealing.OVERHEAD if discovery else task.plaintext_bytes
    plaintexts = list(split(data + bytes(-len(data) % width), width))
    if discovery:
        _check_revealed(task, plaintexts[:_MOST_SEALED])
    else:
        _check_counted(task, plaintexts)


def _check_counted(task, plaintexts):
    sketch = new_sketch(task)
    sketch.add_plaintexts(b"".join(plaintexts))
    legal = list(filter(None, (_cells(task, plaintext) for plaintext in plaintexts)))
    assert (sketch.reports, sketch.rejected.total()) == (len(legal), len(plaintexts) - len(legal))
    cells = sketch.cells.ravel()
    counted = {int(at): int(cells[at]) for at in np.flatnonzero(cells)}
    assert counted == Counter(cell for each in legal for cell in each)
    assert sketch._adds_up()
    if sketch.reports and task.kind == "frequency":
        assert all(
            np.isfinite(each.estimate) for each in hc.estimate(sketch, task.domain or ["a"]).items
        )
    elif sketch.reports:
        json.dumps(hc.estimate_survey(sketch).to_dict(), allow_nan=False)
        for plaintext in plaintexts:
            if cells := _cells(task, plaintext):
                assert len(set(readable_answer(task, plaintext)["answer"])) == len(cells)


def _cells(task, plaintext):
    """The cells that a plaintext adds to, or None if no client would have made it."""
    if task.kind == "frequency":
        return _answer(task.mechanism, plaintext, 0)
    number = int.from_bytes(plaintext[:NUMBER_BYTES], "little")
    if number >= len(task.questions):
        return None
    start = sum(question.rows * question.buckets for question in task.questions[:number])
    return _answer(task.questions[number], plaintext[NUMBER_BYTES:], start)


def _answer(layout, plaintext, start):
    row = int.from_bytes(plaintext[: layout.row_bytes], "little")
    bits, width = int.from_bytes(plaintext[layout.row_bytes :], "little"), layout.bucket_bits
    if layout.is_bitmap:
        members = {at for at in range(layout.buckets) if bits >> at & 1}
    else:
        members = {(bits >> width * at) % 2**width for at in range(layout.subset_size)}
    if row >= layout.rows or len(members) != layout.subset_size or max(members) >= layout.buckets:
        return None
    if layout.encode(row, members).ljust(len(plaintext), b"\0") != plaintext:
        return None
    return [start + row * layout.buckets + member for member in members]


def _check_revealed(task, entries):
    """An entry is a byte that is odd for a false tag, and a padded item."""
    records, expected = [], set()
    context = sealing.context(task.id, "analyzer")
    for entry in entries:
        false_tag, padded = entry[0] % 2, entry[1:]
        head, rest = padded[: -task.max_item_bytes], padded[-task.max_item_bytes :]
        metric, length = (int.from_bytes(x, "little") for x in (head[:-2], head[-2:]))
        item = rest[:length]
        tag = bytes(TAG_BYTES) if false_tag else discovery_v1.tag(task, item)
        records.append(tag + sealing.seal(task.analyzer_key, context, [padded])[0])
        text = item.decode(errors="surrogateescape")
        known = metric < max(1, len(getattr(task, "metrics", ())))
        tagged = task.protocol == 2 or not false_tag
        if length <= len(rest) and not any(rest[length:]) and is_item(text) and known and tagged:
            expected.add((text, metric))
    release = hc.Release(task.id, Spool(TAG_BYTES + task.sealed_item_bytes, records), "0" * 64)
    found = hc.reveal(task, release, key=support.ANALYZER, workers=0)
    assert found.items == sorted({text for text, _ in expected})
    assert sum(found.rejected.values()) == len(entries) - len(expected)
    for number, items in enumerate(found.by_metric.values()):
        assert set(items) == {text for text, metric in expected if metric == number}


def seeds():
    return [bytes([at]) + b"".join(_honest(task)) for at, task in enumerate(_tasks())]


def _honest(task):
    draw = random.Random(0)

    def answer(layout):
        members = draw.sample(range(layout.buckets), layout.subset_size)
        return layout.encode(draw.randrange(layout.rows), members)

    if task.kind == "frequency":
        return [answer(task.mechanism) for _ in range(3)]
    if task.kind == "survey":
        return [
            (at.to_bytes(NUMBER_BYTES, "little") + answer(x)).ljust(task.plaintext_bytes, b"\0")
            for at, x in enumerate(task.questions)
        ]
    items = [b"a", "é한".encode(), b"x" * task.max_item_bytes]
    if task.protocol == 1:
        return [b"\0" + discovery_v1.pad(task, item) for item in items]
    return [b"\0" + envelope.pad(task, item, at % 2) for at, item in enumerate([*items, None])]
