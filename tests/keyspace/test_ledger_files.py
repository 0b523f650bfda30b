"""Positions and remembered retries, through the journal and the snapshot.

WRITE_FIXTURES=1 writes the stored folder if it is missing. It never replaces it.
"""

import os
import random
from pathlib import Path

import msgpack
import pytest

from sketchd.cli import check
from sketchd.keyspace import Keyspace
from sketchd.keyspace.ledger import ledger_of
from sketchd.server.replay import Replayer
from sketchd.storage import layout, recovery, snapshot
from sketchd.storage.disk import Disk
from tests.storage.fake_disk import FakeDisk
from tests.storage.folder import contents
from tests.storage.machine import Machine, state

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format2" / "ledger"
INCREMENT = ["CMSINCR", "n", "x", 1]


def packed(*requests):
    return b"".join(map(msgpack.packb, requests))


def start(disk):
    machine = Machine(disk)
    machine.host.engine = machine.engine
    machine.run(["CMSCREATE", "n", "WIDTH", 8, "DEPTH", 1])
    machine.run(["HLLADD", "other", "x"])
    return machine


def write_one_of_each(machine, name):
    machine.run(["ONCE", name, 1, 1, 1, packed(INCREMENT)])
    machine.run(["COMMIT", packed(INCREMENT, ["CMSINCR", "other", "x", 1]), name, "log", "", "7"])


def loaded(files, damaged=recovery.stop):
    keyspace = Keyspace()
    recovery.recover(FakeDisk(files), keyspace, Replayer(keyspace), damaged)
    return keyspace


def rows(keyspace):
    return list(ledger_of(keyspace).rows())


def test_the_stored_folder_opens_with_its_ledger():
    if os.environ.get("WRITE_FIXTURES") and not FIXTURE.exists():
        FIXTURE.mkdir(parents=True)
        machine = start(Disk(FIXTURE))
        ledger_of(machine.keyspace).retries.horizon = -5
        write_one_of_each(machine, "saved")
        machine.store.save()
        write_one_of_each(machine, "journalled")
        machine.store.close()
    keyspace = loaded(contents(FIXTURE))
    ledger = ledger_of(keyspace)
    assert (keyspace.get(b"n").describe()["items"], ledger.retries.horizon) == (4, -5)
    for name in (b"saved", b"journalled"):
        assert ledger.jobs.positions[name] == {b"log": b"7"}
        assert ledger.jobs.held[name].requests == packed(["CMSINCR", "other", "x", 1])
        assert msgpack.unpackb(ledger.retries.recall(name, 1, 1, 1)) in ([1], [3])


def test_replay_gives_the_same_keys_and_ledger():
    rng, disk = random.Random(1), FakeDisk()
    machine = start(disk)
    choices = [INCREMENT, ["CMSINCR", "other", "x", 1], ["DEL", "other"], ["HLLADD", "other", 1]]
    choices += [["RESADD", "sample", 1, 2], ["DEL", "sample"], ["CMSQUERY", "n", "x"]]
    for number in range(400):
        machine.keyspace.advance(machine.keyspace.now + rng.choice([1, 10**9]))
        at = ledger_of(machine.keyspace).jobs.position(b"job", b"log")
        request = ["COMMIT", packed(*rng.choices(choices, k=3)), "job", "log", at, number]
        request = rng.choice([request, request, ["POSRESUME", "job", "SKIP"], *choices[:4]])
        once = ["ONCE", rng.choice("abcd"), number, number, machine.keyspace.now, packed(request)]
        machine.run(rng.choice([request, once]))
        if number % 50 == 49:
            again = loaded(disk.after_kill())
            assert (state(again), rows(again)) == (machine.state, rows(machine.keyspace))
        if number % 150 == 100:
            machine.store.save()
    assert {"position", "horizon", "writer", "reply"} <= {row[0] for row in rows(again)}


@pytest.mark.parametrize("number", [0, 127, 128, 2**16, 2**32, 2**63 - 1])
@pytest.mark.parametrize(("writer", "items"), [(b"", 1), (b"w" * 32, 300), (7, 70_000)])
def test_a_once_of_any_size_is_journalled_and_known_again_as_text(number, writer, items):
    machine = start(disk := FakeDisk())
    requests = packed(["CMSINCR", "n", *["x", 1] * items])
    reply = machine.run(["ONCE", writer, number, number, machine.keyspace.now, requests])
    assert msgpack.unpackb(msgpack.unpackb(reply)) == list(range(1, items + 1))
    assert machine.run(["ONCE", writer, str(number), str(number), "1", requests]) == reply
    again = loaded(disk.after_kill())
    assert (state(again), rows(again)) == (machine.state, rows(machine.keyspace))
    assert again.get(b"n").describe()["items"] == items


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ([b"w" * 33, 1, 1, 1], b"may have 32 bytes"),
        ([b"w", -1, -1, 1], b"number must be an integer of 0 or more"),
        ([b"w", 2**63, 2**63, 1], b"number must be an integer of 0 or more"),
        ([b"w", 1, 1, -1], b"time must be an integer of 0 or more"),
        ([b"w", 65, 1, 1], b"from oldest to oldest + 63"),
        ([b"w", 1, 1, 2**63 - 1], b"far ahead"),
        ([b"w", 1, 1, 1, b""], b"one argument too many"),
    ],
)
def test_a_bad_once_leaves_no_trace(words, problem):
    machine = start(FakeDisk())
    before = machine.state
    reply = machine.run(["ONCE", *words, packed(INCREMENT)])
    assert problem in reply
    assert (machine.state, rows(machine.keyspace)) == (before, [])


def saved(sources):
    machine = start(disk := FakeDisk())
    for source in range(sources):
        machine.run(["POSSET", "job", source, bytes(1000)])
    machine.store.save()
    return disk.after_kill()[layout.SNAPSHOT]


@pytest.mark.parametrize("offset", [0, 5, 100])
def test_damage_costs_one_record_and_can_be_repaired(tmp_path, capsys, offset):
    data = bytearray(saved(200))
    data[data.find(b"SLED") + offset] ^= 1
    (tmp_path / layout.SNAPSHOT).write_bytes(data)
    assert check.main([str(tmp_path)]) == 1
    assert check.main([str(tmp_path), "--repair"]) == 0
    assert "check their positions" in capsys.readouterr().out
    keyspace = loaded(contents(tmp_path))
    assert (len(keyspace), 130 < len(rows(keyspace)) < 200) == (2, True)


@pytest.mark.parametrize(
    "bad",
    [
        packed(["position", "job", b"s", b"1"]),
        packed(["writer", b"w", 1, 2**60, 1]),
        packed(["position", b"job", b"s", b"123"])[:-1],
        packed({(1,): 2}),
        b"\xc1",
        b"\xa1\xff",
        b"\x91" * 5000,
    ],
    ids=range(7),
)
def test_bad_rows_under_a_good_checksum_are_damage(bad):
    data = saved(1)
    record = layout.sealed(snapshot._LEDGER_HEAD.pack(b"SLED", len(bad))) + layout.sealed(bad)
    data = data[: data.find(b"SLED")] + record + data[data.rfind(b"SEND") :]
    damage = []
    assert len(loaded({layout.SNAPSHOT: data}, damage.append)) == 2
    assert ["positions and retries" in str(each) for each in damage] == [True]
