"""A file that is written again is open to nobody new."""

import errno
import os
import stat
import struct

import pytest
from support import frequency_task

import hushcount as hc
from hushcount.device.fileio import atomic_write
from hushcount.lab import plots


@pytest.fixture(autouse=True, params=["nameless", "named", "no links"])
def system(request, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EPERM, "no links here")

    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    elif request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)
    before = os.umask(0o022)
    yield
    os.umask(before)


def old_file(path, mode):
    path.write_text("old")
    path.chmod(mode)
    return path


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    ("old", "asked", "new"),
    [
        (None, 0o666, 0o644),
        (0o600, 0o666, 0o600),
        (0o400, 0o666, 0o400),
        (0o660, 0o666, 0o660),
        (0o644, 0o600, 0o600),
    ],
)
def test_the_mode_is_kept_from_the_first_byte_and_through_a_link(tmp_path, old, asked, new):
    path, link = tmp_path / "file", tmp_path / "link"
    link.symlink_to(old_file(path, old) if old else path)
    with atomic_write(link, mode=asked) as file:
        assert mode_of(file.fileno()) == new
        file.write(b"new")
    assert (mode_of(path), path.read_text(), link.is_symlink()) == (new, "new", True)
    assert sorted(os.listdir(tmp_path)) == ["file", "link"]


def test_tasks_reports_and_plots_stay_private(tmp_path):
    task, path = frequency_task(), old_file(tmp_path / "file.svg", 0o600)
    figure, _ = plots.panels()
    for save in task.save, hc.report(task, ["x"]).save, lambda to: plots.save(figure, to):
        save(path)
        assert mode_of(path) == 0o600


def test_standard_output_is_a_private_file_or_is_refused(tmp_path):
    with open(old_file(tmp_path / "file", 0o600)) as file:
        frequency_task().save(f"/dev/fd/{file.fileno()}")
    assert mode_of(tmp_path / "file") == 0o600
    read, write = os.pipe()
    with open(read), open(write, "w"), pytest.raises(hc.FileError, match="name a file"):
        frequency_task().save(f"/dev/fd/{write}")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_owner_and_group_are_kept_or_else_the_group_is_shut_out(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    os.chown(path := old_file(tmp_path / "file", 0o640), 1234, 5678)
    frequency_task().save(path)
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (1234, 5678, 0o640)
    monkeypatch.setattr(os, "fchown", refuse)
    frequency_task().save(path)
    assert mode_of(path) == 0o600
    os.chown(old_file(path, 0o664), 1234, 5678)
    frequency_task().save(path)
    assert mode_of(path) == 0o644


def test_an_access_list_is_kept(tmp_path):
    path, name = old_file(tmp_path / "file", 0o600), "system.posix_acl_access"
    # The owner and user 1234 may read it, and its group may not.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, name, acl)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    frequency_task().save(path)
    assert os.getxattr(path, name) == acl
