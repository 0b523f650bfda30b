"""Snapshots and journals with valid checksums over changed contents.

A folder is either sound, or damaged and then sound after `check --repair`. A sound one takes a
write and a snapshot, and loads again as it was.
"""

import contextlib
import errno
import io
import re
import tempfile
from pathlib import Path
from unittest import mock

from sketchd.cli import check
from sketchd.errors import OutOfMemoryError
from sketchd.keyspace import Keyspace
from sketchd.server.replay import Replayer
from sketchd.sketches import FAMILIES
from sketchd.storage import frames, layout, recovery, snapshot
from sketchd.storage.disk import Disk
from tests.fuzz import dumps, grammar, mutation
from tests.fuzz.rig import PLENTY, check_sketches, memory_capped, watched
from tests.storage.machine import Machine, state

CLOCK = 1_700_000_000_000_000
_NEVER = 2**63 - 1
_LINEAGE, _GENERATION, NUMBER = 7, 2, 5


class Spoiler:
    """Each field passes through here, and a few come out changed."""

    def __init__(self, rng, chance):
        self._rng, self._chance = rng, chance

    def strikes(self, times=1):
        return self._rng.random() < self._chance * times

    def __call__(self, number, low=0, high=2**64):
        if not self.strikes():
            return number
        near = min(high - 1, max(low, number + self._rng.choice([-1, 1, -8, 8])))
        return self._rng.choice([near, mutation.integer(self._rng, low, high)])

    def signed(self, number):
        return self(number, -(2**63), 2**63)

    def header(self, magic, generation, number=0, clock=0):
        fields = (self(_LINEAGE), self(generation), self(number), self.signed(clock))
        return layout.sealed(layout._HEADER.pack(magic, self(layout.VERSION, 0, 2**32), *fields))

    def file(self, parts):
        if self.strikes():
            self._rng.shuffle(parts)
        if self.strikes():
            parts.insert(self._rng.randrange(len(parts)), self._rng.choice(parts))
        data = b"".join(parts)
        return mutation.mutated(self._rng, data, data) if self.strikes(4) else data


def spoiled_snapshot(rng, family, spoil):
    parts = [spoil.header(snapshot.MAGIC, _GENERATION, NUMBER, CLOCK)]
    for key in rng.sample([b"a", b"b", b"c", b""], rng.randrange(4)):
        dump = rng.choice(grammar.stored_dumps(family))
        dump = dumps.changed(rng, dump) if spoil.strikes(4) else dump
        key = rng.choice([b"a", b"SKEY", b"k" * 65536, b"k" * 65537]) if spoil.strikes() else key
        expiry = spoil.signed(rng.choice([_NEVER, _NEVER, 2 * CLOCK, CLOCK + 5]))
        head = snapshot._RECORD.pack(b"SKEY", spoil(len(key), 0, 2**32), expiry, spoil(len(dump)))
        parts.append(layout.sealed(head + key) + dump)
    parts.append(layout.sealed(snapshot._ENDING.pack(b"SEND", spoil(len(parts) - 1))))
    return spoil.file(parts)


def spoiled_frame(rng, family, number, spoil):
    if spoil.strikes(5):
        requests = grammar.session(rng, family, 3)
    else:
        requests = [grammar.request(rng, rng.choice(grammar.adds(family)), family, oddness=0)]
    data = b"".join(rng.choice([grammar.native, grammar.resp])(rng, each) for each in requests)
    data = mutation.mutated(rng, data) if spoil.strikes(3) else data
    head, *rest = frames.pack(spoil(number), spoil.signed(CLOCK + number), spoil(number), data)
    opening, size, *fields = frames._HEAD.unpack_from(head)
    return b"".join([layout.sealed(frames._HEAD.pack(opening, spoil(size), *fields)), *rest])


def _journals(rng, family, spoil):
    files, number = {}, NUMBER
    for generation in range(_GENERATION, _GENERATION + rng.choice([1, 1, 2, 3])):
        count = rng.randrange(4)
        made = [spoiled_frame(rng, family, number + i, spoil) for i in range(count)]
        number += count
        mark = rng.choice([0, frames.START + sum(map(len, made[:-1]))]) if made else 0
        parts = [spoil.header(frames.MAGIC, generation), frames.pack_mark(spoil(mark)), *made]
        name = layout.journal_name(spoil(generation, 0, 10**19))
        files[name] = spoil.file([*parts, bytes(rng.choice([0, 3, 600]))])
    return files


def _make(rng, snapshot_chance, journal_chance):
    family = rng.choice(list(FAMILIES))
    files = {layout.SNAPSHOT: spoiled_snapshot(rng, family, Spoiler(rng, snapshot_chance))}
    if journal_chance or rng.random() < 0.3:
        files |= _journals(rng, family, Spoiler(rng, journal_chance))
    if journal_chance and rng.random() < 0.1:
        del files[rng.choice(list(files))]
    writes = [grammar.request(rng, command, family, oddness=0) for command in grammar.adds(family)]
    return {"files": files, "writes": writes}


def make_snapshot(rng):
    return _make(rng, 0.07, 0)


def make_journal(rng):
    return _make(rng, 0, 0.03)


def _check(*arguments):
    """Whether the folder is sound; None if it is declined, as too new or as out of numbers."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = check.main(list(arguments))
    assert re.search("^$|newer sketchd|numbering", err.getvalue()), err.getvalue()
    return None if err.getvalue() else status == 0


def _use(disk, writes):
    machine = Machine(disk)
    try:
        for request in writes:
            machine.run(request)
        check_sketches(machine.keyspace)
        machine.store.save()
    except OSError as error:  # out of numbers; what it holds must still load
        if error.errno != errno.EOVERFLOW:
            raise
    finally:
        machine.store.close()
    again = Keyspace()
    recovery.recover(disk, again, Replayer(again))
    assert state(again) == machine.state, "the snapshot does not give back the keys"


def run(case):
    with (
        watched(),
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple("os", fsync=int, fdatasync=int, create=True),
    ):
        for name, data in case["files"].items():
            Path(folder, name).write_bytes(data)
        try:
            sound = _check(folder)
        except OutOfMemoryError:  # recovery has no limit but the fuzzer's
            return False
        with memory_capped(8 * PLENTY):  # the keys fit once, and are now loaded several times
            usable = _check(folder, "--repair") if sound is False else sound
            assert usable is not False
            if usable:
                _use(Disk(Path(folder)), case["writes"])
        return bool(sound)
