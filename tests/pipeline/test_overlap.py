"""Sketches whose batches share some reports."""

import hashlib
import random

import pytest
from support import ANALYZER, frequency_task, seal_plaintexts

import hushcount as hc
from hushcount.files import container
from hushcount.frequency.tally import StoredCells
from hushcount.pipeline.aggregation import load_sketch
from hushcount.shuffling.overlap import SAMPLE, Sampler
from hushcount.shuffling.sorting import as_table

TASK = frequency_task(8, buckets=50, rows=10, subset_size=2)
REPORTS = list(hc.report(TASK, ["a"] * 60, workers=0))
JUNK = [bytes(TASK.report_bytes), *seal_plaintexts(TASK, [b"\xff\xff\xff"])]


def sketch_of(*groups):
    return hc.aggregate(TASK, *(hc.shuffle(TASK, x) for x in groups), key=ANALYZER, workers=0)


def sample_of(numbers):
    sampler, reports = Sampler(), [number.to_bytes(4) for number in numbers]
    for at in range(0, len(reports), 3000):
        part = reports[at : at + 3000]
        digests = b"".join(hashlib.sha256(report).digest() for report in part)
        sampler.offer(as_table(digests, 32), as_table(b"".join(part), 4))
    return sampler.sample(len)


@pytest.mark.parametrize("load", [hc.Sketch.load, load_sketch])
@pytest.mark.parametrize(
    "add",
    [hc.merge, lambda *x: hc.estimate_total(x, ["a"]), lambda *x: hc.Tracker().update(["a"], *x)],
)
def test_one_shared_report_is_seen_through_files_and_merges(tmp_path, load, add):
    hc.merge(sketch_of(REPORTS[:20] + JUNK), sketch_of(REPORTS[20:40])).save(tmp_path / "first")
    sketch_of(REPORTS[40:] + JUNK, REPORTS[3:4] + REPORTS[45:]).save(tmp_path / "second")
    with pytest.raises(hc.BatchError, match=r"share some reports.*one `aggregate`"):
        add(load(tmp_path / "first"), load(tmp_path / "second"))


def test_shared_junk_is_no_alarm():
    assert hc.merge(sketch_of(REPORTS[:30] + JUNK), sketch_of(REPORTS[30:] + JUNK)).reports == 60


def test_a_merge_has_the_bytes_of_one_aggregate(tmp_path):
    groups = REPORTS[:30] + JUNK, REPORTS[30:]
    hc.merge(*map(sketch_of, groups)).save(tmp_path / "merged")
    sketch_of(*groups).save(tmp_path / "together")
    assert (tmp_path / "merged").read_bytes() == (tmp_path / "together").read_bytes()


def test_the_sample_is_the_smallest_digests_however_they_come():
    numbers = list(range(9000))
    smallest = sorted(hashlib.sha256(x.to_bytes(4)).digest()[:15] + b"\1" for x in numbers)
    random.Random(1).shuffle(numbers)
    whole = sample_of(numbers + numbers[:4000])
    assert whole.entries == b"".join(smallest[:SAMPLE])
    assert sample_of(numbers[:700]).joined(sample_of(numbers[700:])).to_text() == whole.to_text()


def test_one_percent_of_large_sketches_is_seen():
    first = sample_of(range(20_000))
    first.joined(sample_of(range(20_000, 40_000)))
    with pytest.raises(hc.BatchError):
        first.joined(sample_of(range(19_800, 39_800)))


def test_a_sketch_with_no_sample_merges_and_a_bad_sample_is_damage(tmp_path):
    path, sketch = tmp_path / "sketch", sketch_of(REPORTS[:30])
    sketch.save(path)
    fields = container.StoredRecords(path, "sketch").header.fields
    del fields["sample"]
    container.write(path, "sketch", TASK.id, fields, StoredCells(sketch.cells))
    assert hc.merge(hc.Sketch.load(path), sketch_of(REPORTS[30:])).reports == 60
    for bad in None, 7, "é", "AAAA", "A" * 64:
        container.write(
            path, "sketch", TASK.id, fields | {"sample": bad}, StoredCells(sketch.cells)
        )
        with pytest.raises(hc.FileError, match="damaged"):
            hc.Sketch.load(path)
