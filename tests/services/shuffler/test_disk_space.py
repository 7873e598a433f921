"""A shuffler on a small disk drains by itself."""

import errno
import os
import shutil
import sqlite3
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from deployments import another, problem, report_of, reports_of

from hushcount.device.database import Database
from hushcount.privacy.cover import cover_for
from hushcount.services.shuffler.intake import disk_space
from hushcount.services.shuffler.intake.reports import Submission


class Disk:
    """Holds one folder to `total` bytes. A file or a commit that does not fit fails."""

    def __init__(self, folder, total, monkeypatch):
        self.folder, self.total, self.taken = folder, total, 0
        usage, fsync, transaction = shutil.disk_usage, os.fsync, Database.transaction

        def disk_usage(path):
            if not Path(path).is_relative_to(folder.parent):
                return usage(path)
            return SimpleNamespace(total=self.total, free=max(0, self.free))

        def sync(descriptor):
            ours = {path.stat().st_ino for path in folder.rglob("*.partial")}
            if self.free < 0 and os.fstat(descriptor).st_ino in ours:
                raise OSError(errno.ENOSPC, "No space left on device")
            fsync(descriptor)

        @contextmanager
        def committing(db):
            with transaction(db) as sql:
                before = sql.total_changes
                yield sql
                if db.path.parent == folder and sql.total_changes > before and self.free < 2**15:
                    error = sqlite3.OperationalError("database or disk is full")
                    error.sqlite_errorcode = sqlite3.SQLITE_FULL
                    raise error

        monkeypatch.setattr(shutil, "disk_usage", disk_usage)
        monkeypatch.setattr(os, "fsync", sync)
        monkeypatch.setattr(Database, "transaction", committing)

    @property
    def free(self):
        files = (path for path in self.folder.rglob("*") if path.is_file())
        return self.total - self.taken - sum(path.stat().st_size for path in files)


@pytest.fixture
def disk(cluster, monkeypatch):
    return Disk(cluster["shuffler"].config.data, 620_000, monkeypatch)


def fill(cluster):
    """Report until the shuffler refuses even after a round of work. Returns what it took."""
    task, taken = cluster.task, []
    size, batch = 64, cluster["shuffler"].events["batch_cut"]
    for _ in range(1000):
        reports = enumerate(reports_of(task, ["a"] * size), len(taken))
        group = [Submission(task, f"{batch} {at}", report) for at, report in reports]
        if any(cluster["shuffler"].intake.accept(group)):
            cluster.work()
            if any(cluster["shuffler"].intake.accept(group)):
                if not (size := size // 4):
                    return taken
                continue
        taken += group
    raise AssertionError("the disk never filled")


def counted(cluster):
    return cluster.read("/v1/status")["counted"]


def test_a_shuffler_filled_to_its_limit_drains_once_downstream_returns(cluster, disk, caplog):
    cluster.stop("analyzer")
    taken = fill(cluster)
    late = cluster.task, "late", report_of(cluster.task)
    assert len(taken) > 100
    assert problem(refused := cluster.post(*late)) == "storage-full"
    assert (refused.status_code, refused.headers["Retry-After"]) == (507, "60")
    assert cluster.post(*taken[0][:3]).status_code == 202
    assert cluster["shuffler"].intake.disk.gauges()["storage_full"]
    cluster.work()
    cluster.work()
    assert caplog.text.count("refusing new reports") == 1
    cluster.advance()
    taken += fill(cluster)
    cluster.advance()
    assert cluster["shuffler"].gauges()["outbox_files"] == 2
    cluster.start("analyzer").advance()
    assert counted(cluster) == len(taken)
    assert not cluster["shuffler"].events["work_failed"]
    assert not (disk.folder / disk_space.BALLAST).exists()
    assert cluster.post(*late).status_code == 202


@pytest.mark.parametrize("ballast", [True, False])
def test_the_ballast_drains_a_disk_that_something_else_fills(cluster, disk, ballast):
    disk.total *= 3
    cluster.send({"a": 20}, cluster.task)
    cluster.work()
    if not ballast:
        (disk.folder / disk_space.BALLAST).unlink()
    cluster["shuffler"].db.forget_history()
    disk.taken += disk.free
    report = report_of(cluster.task)
    assert problem(cluster.post(cluster.task, "late", report)) == "storage-full"
    for _ in range(4):
        cluster.advance()
    assert counted(cluster) == (20 if ballast else 0)


def test_a_windows_first_report_needs_room_for_its_cover(cluster, disk):
    large = cluster.add_task(another(cluster.task, "large", min_batch=20_000))
    disk.total *= 2
    shuffler, report = cluster["shuffler"], report_of(large)
    assert cluster["analyzer"].reload() and shuffler.reload()
    assert shuffler.gauges()["storage_full"]
    assert problem(cluster.post(large, 0, report)) == "storage-full"
    cluster.send({"a": 1}, cluster.task)
    for _ in range(100):
        disk.total += 50_000
        if cluster.post(large, 0, report).status_code == 202:
            break
    cluster.work()
    held = (disk.folder / disk_space.BALLAST).stat().st_size
    assert held > cover_for(large).most * large.report_bytes
    cluster.advance()
    assert counted(cluster) == 2 and not shuffler.events["work_failed"]


def test_pages_that_sqlite_has_freed_count_towards_the_reserve(cluster, disk):
    shuffler = cluster["shuffler"]
    disk.total *= 5
    shuffler.remember("padding", bytes(600_000))
    shuffler.db.rows("DELETE FROM facts WHERE key = 'padding'")
    shuffler.db.forget_history()
    cluster.configure("shuffler", reserve_mb=disk.free / 1e6 - 0.1)
    assert shuffler.reload()
    assert shuffler.intake.disk.spare() > 0
    disk.taken += 600_000
    assert shuffler.intake.disk.spare() < 0


def test_a_sort_needs_room_in_a_temporary_folder_on_another_disk(cluster, monkeypatch):
    scratch = SimpleNamespace(st_dev=-1)
    usage, stat, temporary = shutil.disk_usage, os.stat, tempfile.gettempdir()
    monkeypatch.setattr(os, "stat", lambda x, **k: scratch if x == temporary else stat(x, **k))
    full = SimpleNamespace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda x: full if x == temporary else usage(x))
    assert cluster["shuffler"].intake.disk.spare() > 0
    monkeypatch.setattr(disk_space, "MEMORY_BYTES", 1)
    assert cluster["shuffler"].intake.disk.spare() < 0
