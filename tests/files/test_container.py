import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import ANALYZER, frequency_task

import hushcount as hc
from hushcount.device.fileio import atomic_write
from hushcount.files import container, records

TASK = frequency_task()
REPORTS = hc.report(TASK, range(12))
BATCH = hc.shuffle(TASK, REPORTS)
SKETCH = hc.aggregate(TASK, BATCH, key=ANALYZER)


def read_whole(kind, path):
    loaded = kind.load(path)
    return loaded.cells.tolist() if kind is hc.Sketch else list(loaded)


@given(st.integers(1, 40), st.integers(0, 60))
def test_records_survive_a_file(tmp_path_factory, width, count):
    path, body = tmp_path_factory.mktemp("file") / "f", np.random.bytes(width * count)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "BLOCK_BYTES", 100)
        hc.Reports(TASK.id, records.Spool(width, [body])).save(path)
        loaded = hc.Reports.load(path)
        assert (b"".join(loaded), len(loaded), loaded.task_id) == (body, count, TASK.id)


def test_a_sketch_survives_a_file(tmp_path):
    SKETCH.save(tmp_path / "s")
    loaded = hc.Sketch.load(tmp_path / "s")
    assert np.array_equal(loaded.cells, SKETCH.cells)
    assert (loaded.task, loaded.reports, loaded.batch_ids) == (TASK, 12, {BATCH.id})


@pytest.mark.parametrize("stored", [REPORTS, BATCH, SKETCH], ids=lambda each: type(each).__name__)
def test_every_changed_missing_or_added_byte_is_noticed(tmp_path, stored):
    path = tmp_path / "f"
    stored.save(path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damage in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            path.write_bytes(damage)
            with pytest.raises(hc.FileError):
                read_whole(type(stored), path)
    path.write_bytes(whole + b"\n")
    with pytest.raises(hc.FileError, match="bytes added"):
        type(stored).load(path)


@given(
    st.sampled_from(["task", "task_id", "reports", "rejected", "batch_ids", "records", "kind"]),
    st.none() | st.integers(13) | st.text(min_size=1) | st.lists(st.integers(), min_size=1),
)
def test_a_well_checksummed_lie_is_refused(tmp_path_factory, name, value):
    folder = tmp_path_factory.mktemp("file")
    SKETCH.save(folder / "true")
    stored = container.StoredRecords(folder / "true", "sketch")
    assume(value != stored.header.fields[name])
    fields = stored.header.fields | {name: value}
    container.write(folder / "lie", "sketch", TASK.id, fields, stored)
    with pytest.raises(hc.FileError):
        hc.Sketch.load(folder / "lie")


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    container.write(tmp_path / "f", "batch", TASK.id, {"version": 4}, BATCH.records)
    with pytest.raises(hc.FileError, match="upgrade"):
        hc.Batch.load(tmp_path / "f")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "f") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
