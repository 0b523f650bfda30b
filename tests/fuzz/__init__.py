"""Seeded mutation fuzzers for everything that reads outside bytes. `make fuzz` runs them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tests.fuzz import dumps, files, replication, requests


class Target(NamedTuple):
    make: Callable
    run: Callable  # returns how much got past the checks: a fuzzer that is always refused is idle
    accepted: str  # what that number counts
    share: int = 1  # of the time


TARGETS = {
    "scanner": Target(requests.make_scan, requests.run_scan, "held requests"),
    **{
        dialect: Target(partial(requests.make, dialect), requests.run, "writes made", share)
        for dialect, share in [("native", 3), ("resp", 2), ("text", 1)]
    },
    "dump": Target(dumps.make, dumps.run, "loaded", 4),
    "edge": Target(dumps.make_edge, dumps.run_edge, "moved", 2),
    "snapshot": Target(files.make_snapshot, files.run, "sound"),
    "journal": Target(files.make_journal, files.run, "sound", 2),
    "replica": Target(replication.make, replication.run, "followed", 2),
}
