"""Reports, batches, releases and sketches, and the steps that take them.

An input is a byte for the kind, the header, a zero byte and the records. The checksums are added.
"""

import hashlib
import json
import re
import warnings
from functools import cache
from unittest import mock

import numpy as np
from support import ANALYZER, SELECTOR

import hushcount as hc
from fuzz.common import VALUES, may_refuse, pick, scratch, small_tasks
from hushcount.files import container
from hushcount.pipeline import shuffling
from hushcount.pipeline.aggregation import load_sketch
from hushcount.shuffling.batch_id import id_with_release

_LOADERS = hc.Reports.load, hc.Batch.load, hc.Release.load, load_sketch, None
"""With None, the input is a whole file as it stands."""
_RELEASE = re.compile(r"[0-9]{1,4}(\.[0-9]{1,4}){0,2}|dev")


def run(data):
    load, data = pick(_LOADERS, data)
    path = scratch("container", with_checksums(data) if load else data)
    load, loaded = load or hc.Batch.load, None
    with may_refuse():
        opened = load(path)
        content, loaded = _content(opened), opened
    if loaded is None:
        return
    loaded.save(scratch("copy"))
    assert _content(load(scratch("copy"))) == content
    with may_refuse(), warnings.catch_warnings():
        warnings.simplefilter("ignore", hc.PrivacyWarning)
        _use(loaded)


def with_checksums(data):
    text, _, block = data.partition(b"\0")
    head = container.MAGIC + len(text).to_bytes(4, "little") + text
    checksum = hashlib.sha256(head).digest()
    return head + checksum + (block and block + container._block_checksum(checksum, 0, block))


def without_checksums(stored):
    stored.save(path := scratch("seed"))
    content, start = path.read_bytes(), len(container.MAGIC) + 4
    end = start + int.from_bytes(content[start - 4 : start], "little")
    return content[start:end] + b"\0" + content[end + 32 : -32]


def _content(loaded):
    if isinstance(loaded, hc.Sketch | hc.SurveySketch):
        assert int(loaded.cells.max()) <= loaded.reports + loaded.cover
        spans = loaded.spans if isinstance(loaded, hc.SurveySketch) else {}
        counts = loaded.reports, loaded.cover, *loaded.rejected.values(), *spans.values()
        assert all(0 <= count <= 2**53 for count in counts)
        return (
            loaded.task,
            loaded.cells.tobytes(),
            counts[:2],
            loaded.rejected,
            loaded.batch_ids,
            spans,
        )
    records = list(loaded)
    assert len(records) == len(loaded)
    if isinstance(loaded, hc.Batch):
        assert 0 <= loaded.reports <= len(loaded)
        assert loaded.release is None or _RELEASE.fullmatch(loaded.release)
    return loaded.task_id, records, loaded._fields()


def _use(loaded):
    if isinstance(loaded, hc.Sketch):
        found = hc.estimate(hc.merge(loaded), loaded.task.domain or ["a"])
        assert all(np.isfinite(each.estimate) for each in found.items)
    elif isinstance(loaded, hc.SurveySketch):
        json.dumps(hc.estimate_survey(hc.merge(loaded)).to_dict(), allow_nan=False)
    elif not (task := _by_id().get(loaded.task_id)):
        return
    elif isinstance(loaded, hc.Reports):
        batch = hc.shuffle(task, loaded, workers=0)
        assert set(batch) >= set(loaded) and batch.reports == len(set(loaded))
    elif isinstance(loaded, hc.Release):
        hc.reveal(task, loaded, key=ANALYZER, workers=0)
    elif task.kind == "discovery":
        assert len(hc.select(task, loaded, key=SELECTOR, workers=0)) <= len(loaded)
    else:
        sketch = hc.aggregate(task, loaded, key=ANALYZER, workers=0)
        assert sketch.reports + sketch.rejected.total() == loaded.reports
        assert sketch.cover == (loaded.cover or 0)


@cache
def _by_id():
    return {task.id: task for task in small_tasks().values()}


def seeds():
    made = []
    for name in "frequency", "domain", "survey", "app", "discovery", "discovery 2":
        task = small_tasks()[name]
        reports = hc.report(task, [VALUES if task.kind == "survey" else "a"] * 3, workers=0)
        batch = hc.shuffle(task, reports, workers=0)
        batch.windows = (3, 4)
        made += [(0, reports), (1, batch)]
        if name == "app":
            batch.release, batch.parts = "1.10.0", 2
            batch.id = id_with_release(batch.id, batch.release)
        else:
            with mock.patch.object(shuffling, "draw_cover", return_value=None):
                made.append((1, without_cover := hc.shuffle(task, reports)))
            without_cover.senders = 2
        if task.kind == "discovery":
            many = hc.shuffle(task, hc.report(task, ["a"] * 20, workers=0))
            made.append((2, hc.select(task, many, key=SELECTOR, workers=0)))
        else:
            made.append((3, hc.aggregate(task, batch, key=ANALYZER, workers=0)))
    inputs = [bytes([kind]) + without_checksums(stored) for kind, stored in made]
    return [*inputs, b"\4" + with_checksums(inputs[1][1:])]
