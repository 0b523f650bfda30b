"""A snapshot and a journal for each family, which every later release must load.

WRITE_FIXTURES=1 writes those of a new family. It never replaces any.
"""

import hashlib
import json
import os
import random

import pytest

from sketchd.sketches import FAMILIES
from sketchd.storage.disk import Disk
from tests.storage import workload
from tests.storage.fake_disk import FakeDisk
from tests.storage.folder import contents
from tests.storage.machine import Machine, recovered


def summary(state):
    return {
        key.decode(): [hashlib.sha256(dump).hexdigest()[:32], expiry]
        for key, (dump, expiry) in sorted(state.items())
    }


def live(disk, family, seed, writes):
    """Leave a snapshot and a journal on this disk, and return the state that they should give."""
    machine, rng = Machine(disk), random.Random(seed)
    for request in workload.beginning(family):
        assert machine.run(request) == b"\xa2OK"
    machine.run(("EXPIRE", workload.keys(family)[0], 10**10))
    machine.store.save()
    for _ in range(writes):
        machine.keyspace.advance(machine.keyspace.now + rng.choice([1, 10**4, 10**6, 10**7]))
        machine.run(workload.write(family, rng))
    assert machine.journal.number > len(workload.beginning(family)) + writes // 3
    machine.store.close()
    return machine.state


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stored_folder_loads_to_the_same_bytes_for_every_family(family):
    folder = workload.fixtures_of(family) / "folders" / family
    if os.environ.get("WRITE_FIXTURES") and not folder.exists():
        folder.mkdir(parents=True)
        expected = summary(live(Disk(folder), family, seed=1, writes=40))
        (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    assert folder.exists(), f"{family} has no stored folder; run this test with WRITE_FIXTURES=1"
    files = contents(folder)
    state, found = recovered(files)
    assert summary(state) == json.loads(files["expected.json"])
    assert found.snapshot
    assert found.journals[0].count


@pytest.mark.parametrize("family", FAMILIES)
def test_replay_gives_the_same_bytes_for_every_family(family):
    disk = FakeDisk()
    state = live(disk, family, seed=2, writes=200)
    assert summary(recovered(disk.after_kill())[0]) == summary(state)
