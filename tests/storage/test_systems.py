"""What other systems, file systems and containers do, played on this one."""

import errno
import fcntl
import os

import pytest

from sketchd import limits
from sketchd.server import settings
from sketchd.storage.disk import Disk

# As where there is no close_range: a range is closed one by one, and a huge one takes minutes.
SLOW_CLOSING = """
import os
sysconf, closerange = os.sysconf, os.closerange
os.sysconf = lambda name: LIMIT if name == "SC_OPEN_MAX" else sysconf(name)
def one_by_one(low, high):
    assert high - low < 100_000, "that would take minutes"
    closerange(low, high)
os.closerange = one_by_one
"""

NO_FOLDER_SYNC = """
import errno, os, stat
fsync = os.fsync
def files_only(file):
    if stat.S_ISDIR(os.fstat(file).st_mode):
        raise OSError(errno.EINVAL, "Invalid argument")
    fsync(file)
os.fsync = files_only
"""

# As Python does from 3.12 on.
WARNS_OF_FORKS = """
import os, warnings
warnings.simplefilter("always")
fork = os.fork
def warning():
    text = f"This process (pid={os.getpid()}) is multi-threaded, use of fork() may deadlock"
    warnings.warn(text, DeprecationWarning, stacklevel=2)
    return fork()
os.fork = warning
"""


@pytest.mark.parametrize(
    "system",
    [
        f"LIMIT = {2**63 - 1}{SLOW_CLOSING}",
        f"LIMIT = {2**30}{SLOW_CLOSING}",
        NO_FOLDER_SYNC,
        WARNS_OF_FORKS,
    ],
    ids=["no limit on files", "a container's limit", "no folder sync", "a warning on fork"],
)
def test_a_snapshot_is_saved_quietly(start_server, system):
    server = start_server("--journal", "off", before=system)
    assert server.wire().pipeline([("CMSADD", "k", "a"), ("SAVE",)]) == [1, "OK"]
    server.kill()
    assert "fork()" not in server.log
    assert start_server().wire()("CMSQUERY", "k", "a") == [1]


@pytest.mark.parametrize("number", [errno.ENOTSUP, errno.EINVAL, errno.ENOTTY, errno.EIO])
def test_a_full_sync_falls_back_only_where_it_is_not_supported(tmp_path, monkeypatch, number):
    def refuse(file, operation):
        raise OSError(number, os.strerror(number))

    synced = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    monkeypatch.setattr(os, "fdatasync", synced.append, raising=False)
    if number == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            Disk(tmp_path).sync(7)
    else:
        Disk(tmp_path).sync(7)
    assert synced == ([] if number == errno.EIO else [7])


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("5:cpu,cpuacct:/other\n4:memory:/pods/web\n", "memory/pods/web/memory.limit_in_bytes"),
        ("4:memory:/pods/web\n0::/\n", "memory/pods/memory.limit_in_bytes"),
        ("0::/pods/web\n", "pods/memory.max"),
    ],
)
def test_the_default_memory_heeds_a_nested_control_group(tmp_path, monkeypatch, groups, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{100 * limits.MIB}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(groups)
    monkeypatch.setattr(settings, "_CGROUP", tmp_path)
    monkeypatch.setattr(settings, "_OWN_GROUPS", tmp_path / "own", raising=False)
    assert settings.default_max_memory() == 75 * limits.MIB
