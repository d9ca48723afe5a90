"""Syncing on macOS, with a stand-in for its fcntl."""

import errno
import os
import stat
import sys
from types import SimpleNamespace

import pytest

from distimator.storage import Header, Progress, RunWriter
from distimator.storage.run_file import disk

F_FULLFSYNC = 51


@pytest.fixture
def mac(monkeypatch):
    """Notes what each kind of sync was given. A full one fails with ``refusal``, if that is set."""
    mac = SimpleNamespace(full=[], plain=[], refusal=None)

    def fcntl(descriptor, command):
        assert command == F_FULLFSYNC
        if mac.refusal:
            raise OSError(mac.refusal, os.strerror(mac.refusal))
        mac.full.append("folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file")

    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC=F_FULLFSYNC))
    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(os, "fsync", mac.plain.append)
    return mac


@pytest.mark.posix
def test_every_sync_of_a_run_is_a_full_one_on_macos(mac, tmp_path):
    header = Header(run_id="r", created="", simulated=True, settings={}, station={}, versions={})
    writer = RunWriter.create(tmp_path / "run.h5", header, Progress(), {})
    assert mac.full == ["file", "folder", "file"]
    mac.full.clear()
    writer.add_event("note")
    writer.commit(Progress(), {}, {})
    assert mac.full == ["file", "file"]  # the rows, and then the record that vouches for them
    writer.close()
    assert (len(mac.full), mac.plain) == (4, [])


@pytest.mark.parametrize("refusal", [errno.ENOTSUP, errno.ENOTTY, errno.EINVAL])
def test_a_file_system_without_a_full_sync_gets_a_plain_one(mac, refusal):
    mac.refusal = refusal
    disk.make_durable(7)
    assert mac.plain == [7]


@pytest.mark.parametrize("failure", [errno.EIO, errno.ENOSPC])
def test_a_full_sync_that_fails_is_not_covered_up_by_a_plain_one(mac, failure):
    mac.refusal = failure
    with pytest.raises(OSError, match=os.strerror(failure)):
        disk.make_durable(7)
    assert mac.plain == []
