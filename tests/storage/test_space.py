"""A real server on a disk that is small."""

import os
import random

import pytest

from tests.storage.folder import dumps
from tests.storage.test_snapshots import HELD, hold_a_snapshot
from tests.support import Error, eventually

MB = 10**6

# The files in the data folder may hold SIZE bytes together.
SMALL = """
import contextlib, errno, os, sys, types
from sketchd import limits
limits.SNAPSHOT_RETRY_SECONDS = (0.02, 0.1)
folder = sys.argv[sys.argv.index("--dir") + 1]
def free():
    used = 0
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError):
            used += entry.stat().st_size
    return max(0, SIZE - used)
def bounded(call, end):
    def checked(file, first, second):
        if end(first, second) - os.fstat(file).st_size > free():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return call(file, first, second)
    return checked
os.pwrite = bounded(os.pwrite, lambda data, at: at + len(data))
os.pwritev = bounded(os.pwritev, lambda parts, at: at + sum(memoryview(p).nbytes for p in parts))
if hasattr(os, "posix_fallocate"):
    os.posix_fallocate = bounded(os.posix_fallocate, int.__add__)
os.statvfs = lambda path: types.SimpleNamespace(f_blocks=SIZE, f_bavail=free(), f_frsize=1)
"""


@pytest.fixture
def start_small(start_server):
    return lambda size, *flags: start_server(*flags, before=f"SIZE = {size}{SMALL}{HELD}")


def filter_of(size):
    return ("BFCREATE", "large", "BITS", 8 * size, "HASHES", 3)


def add_until_taken(wire, item):
    return eventually(lambda: not isinstance(total := wire("CMSADD", "k", item), Error) and total)


def test_a_journal_many_times_the_disk_is_compacted_and_no_write_is_refused(start_small):
    server = start_small(8 * MB)
    wire = server.wire()
    for turn in range(100):
        totals = wire.pipeline([("CMSADD", "k", "x" * 50_000)] * 5)
        assert totals == list(range(5 * turn + 1, 5 * turn + 6))
    assert wire("INFO")["rdb_saves"] >= 3
    server.kill()
    assert start_small(8 * MB).wire().pipeline([("SAVE",), ("CMSADD", "k", "a")]) == ["OK", 501]


@pytest.mark.parametrize("saved_first", [False, True])
def test_it_never_wedges_while_two_snapshots_fit(start_small, saved_first):
    """The filter takes a few bytes of journal, and nearly half of the disk in a snapshot."""
    server, rng = start_small(8 * MB), random.Random(1)
    wire = server.wire()
    add_until_taken(wire, "a")
    if saved_first:
        assert wire.pipeline([filter_of(3_600_000), ("SAVE",)]) == ["OK", "OK"]
    for total in range(2, 80):
        if total == 40 and not saved_first:
            assert wire(*filter_of(3_600_000)) == "OK"
        if total == 60:
            server.kill()
            server = start_small(8 * MB)
            wire = server.wire()
        assert add_until_taken(wire, "x" * rng.randrange(80_000)) == total
    assert wire("SAVE") == "OK"
    assert "cannot save" not in server.log


def test_writes_during_a_snapshot_that_has_grown_leave_room_for_the_next(start_small, tmp_path):
    server = start_small(8 * MB)
    wire = server.wire()
    assert wire(*filter_of(3_600_000)) == "OK"
    hold_a_snapshot(server, wire)
    assert wire.pipeline([("CMSADD", "k", "x" * 100_000)] * 15)[-1] == 15
    (tmp_path / "hold").unlink()
    assert wire.pipeline([("SAVE",), ("SAVE",), ("CMSADD", "k", "a")]) == ["OK", "OK", 16]


@pytest.mark.parametrize("journal", ["off", "everysec"])
@pytest.mark.parametrize("cure", [("DEL", "large"), ("UNLINK", "large"), ("FLUSHALL",)])
def test_deleting_a_key_that_is_larger_than_the_disk_is_the_cure(start_small, journal, cure):
    server = start_small(2 * MB, "--journal", journal)
    wire = server.wire()
    assert wire(*filter_of(3 * MB)) == "OK"
    assert "No space left" in wire("SAVE").message
    for size in (50_000, 1000, 1):  # until not a byte is left
        while not isinstance(refusal := wire("CMSADD", "k", "x" * size), Error):
            pass
    assert refusal.code == "IOERR"
    assert wire("INFO")["writes_refused"] == 1
    assert wire(*cure) in (1, "OK")
    add_until_taken(wire, "a")
    eventually(lambda: wire("INFO")["writes_refused"] == 0)
    before = dumps(wire)
    assert server.stop() == 0
    assert dumps(start_small(2 * MB).wire()) == before


def test_writes_refused_is_true_from_the_start_on_a_full_disk(start_small):
    server = start_small(2 * MB)
    server.wire()("CMSADD", "k", "a")
    server.kill()
    (server.folder / "ballast").write_bytes(bytes(2 * MB - 10_000))
    wire = start_small(2 * MB).wire()
    assert wire("INFO")["writes_refused"] == 1
    os.remove(server.folder / "ballast")
    eventually(lambda: wire("INFO")["writes_refused"] == 0)
    assert wire("CMSADD", "k", "a") == 2
