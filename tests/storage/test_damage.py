"""A torn tail is dropped. Anything else is reported, and costs only what it touches."""

import random

import msgpack
import pytest

from sketchd.runtime import dump_format
from sketchd.storage import frames, layout
from sketchd.storage.layout import DamageError, NewerFormatError
from tests.storage.fake_disk import FakeDisk
from tests.storage.folder import contents
from tests.storage.machine import Machine, recovered
from tests.storage.workload import FIXTURES

JOURNAL = "journal-00000002"
SMALL = ("WIDTH", 3, "DEPTH", 1)


class Folder:
    """A snapshot of keys s0 to s2, and a journal whose frames make j0 to j3."""

    def __init__(self, synced, item="x"):
        self.machine = machine = Machine(FakeDisk())
        machine.keyspace.advance(2**52)  # ahead of the real clock, so that the times are fixed
        for i in range(3):
            machine.run(("CMSCREATE", f"s{i}", *SMALL))
        machine.store.save()
        self.ends, self.states = [frames.START], [machine.state]
        for i in range(4):
            machine.run(("CMSCREATE", f"j{i}", *SMALL) if item == "x" else ("BFADD", f"j{i}", item))
            self.ends.append(frames.START + machine.journal.size)
            self.states.append(machine.state)
        if synced:
            machine.journal.sync()
        self.files = machine.disk.after_kill()
        self.files[JOURNAL] = self.files[JOURNAL][: self.ends[-1] + 100]

    def with_bytes(self, name, at, new):
        data = self.files[name]
        return self.files | {name: data[:at] + new + data[at + len(new) :]}


def salvaged(files):
    damage = []
    return recovered(files, damage.append)[0], damage


@pytest.mark.parametrize("zeros", [0, 5000])
def test_a_journal_cut_at_any_unsynced_byte_gives_the_whole_frames(zeros):
    folder = Folder(synced=False)
    for size in range(frames.START, folder.ends[-1] + 1):
        files = folder.files | {JOURNAL: folder.files[JOURNAL][:size] + bytes(zeros)}
        state, found = recovered(files)
        assert state == folder.states[sum(end <= size for end in folder.ends) - 1]
        assert bool(found.torn) == (size not in folder.ends)


def test_a_cut_through_synced_frames_is_damage_unless_it_takes_only_the_last():
    folder = Folder(synced=True)
    for size in range(folder.ends[-1]):
        files = folder.files | {JOURNAL: folder.files[JOURNAL][:size]}
        if size < folder.ends[-2]:
            with pytest.raises(DamageError, match=JOURNAL):
                recovered(files)
        else:
            state, found = recovered(files)
            assert (state, bool(found.torn)) == (folder.states[-2], True)


def test_a_sector_of_zeros_is_a_power_cut_only_where_nothing_was_synced():
    unsynced, synced = (Folder(synced, item="y" * 900) for synced in (False, True))
    state, found = recovered(unsynced.with_bytes(JOURNAL, 1536, bytes(512)))
    assert (state, bool(found.torn)) == (unsynced.states[1], True)
    with pytest.raises(DamageError, match=f"{JOURNAL}: the frame at byte {synced.ends[1]:,}"):
        recovered(synced.with_bytes(JOURNAL, 1536, bytes(512)))


@pytest.mark.parametrize(("name", "synced"), [("snapshot", 1), (JOURNAL, 1), (JOURNAL, 0)])
def test_any_flipped_bit_is_damage_and_costs_at_most_one_key(name, synced):
    folder = Folder(synced)
    data, whole = folder.files[name], folder.states[-1]
    for at in range(folder.ends[-1] if name == JOURNAL else len(data)):
        state, damage = salvaged(folder.with_bytes(name, at, bytes([data[at] ^ 1 << at % 8])))
        assert damage[0].name == name, at
        assert state.items() <= whole.items()
        assert len(state) >= len(whole) - 1


def test_a_snapshot_of_any_other_length_is_damage():
    files = Folder(synced=True).files
    data = files["snapshot"]
    for changed in [*(data[:size] for size in range(len(data))), data + b"\0", data + data]:
        with pytest.raises(DamageError, match=r"^snapshot"):
            recovered(files | {"snapshot": changed})


def test_a_missing_record_or_frame_is_damage_and_a_repeated_frame_runs_once():
    folder = Folder(synced=False)
    data = folder.files["snapshot"]
    shorter = data[: data.find(b"SKEY")] + data[data.rfind(b"SKEY") :]
    with pytest.raises(DamageError, match="does not confirm the 1 keys"):
        recovered(folder.files | {"snapshot": shorter})
    data, ends = folder.files[JOURNAL], folder.ends
    for gone in (0, 1):
        with pytest.raises(DamageError, match="stands where"):
            recovered(folder.files | {JOURNAL: data[: ends[gone]] + data[ends[gone + 1] :]})
    state, damage = salvaged(folder.files | {JOURNAL: data[: ends[2]] + data[ends[1] :]})
    assert (state, len(damage)) == (folder.states[-1], 1)


def test_files_that_do_not_belong_together_are_refused():
    folder = Folder(synced=True)
    files = folder.files
    with pytest.raises(DamageError, match="snapshot: it is missing"):
        recovered({JOURNAL: files[JOURNAL]})
    with pytest.raises(DamageError, match="another server's"):
        recovered(files | {"snapshot": Folder(synced=True).files["snapshot"]})
    with pytest.raises(DamageError, match=f"written as {JOURNAL}"):
        recovered(files | {"journal-00000003": files[JOURNAL]})
    folder.machine.store.save()
    with pytest.raises(DamageError, match=f"{JOURNAL}: it is missing.*move the journals away"):
        recovered(folder.machine.disk.after_kill() | {"snapshot": files["snapshot"]})


def test_a_later_synced_journal_vouches_for_the_tail_of_an_earlier_one():
    folder = Folder(synced=False)
    machine = folder.machine
    machine.store.cut(machine.store.prepare())
    machine.run(("CMSADD", "j3", "x"))
    cut = {JOURNAL: folder.files[JOURNAL][: folder.ends[-1] - 1]}
    assert recovered(machine.disk.after_kill() | cut)[0] == folder.states[-2]
    machine.journal.sync()
    with pytest.raises(DamageError, match=JOURNAL):
        recovered(machine.disk.after_kill() | cut)


@pytest.mark.parametrize("name", ["snapshot", JOURNAL])
def test_a_newer_format_is_not_salvaged(name):
    folder = Folder(synced=True)
    data = folder.files[name]
    header = layout.sealed(data[:4] + b"\3" + data[5 : layout.HEADER_BYTES - 4])
    with pytest.raises(NewerFormatError, match="format 3"):
        salvaged(folder.with_bytes(name, 0, header))


def test_a_family_from_a_newer_release_is_not_salvaged():
    files = Folder(synced=True).files
    data = files["snapshot"]
    start, end = data.rfind(dump_format.MAGIC), data.rfind(b"SEND")
    body = data[start : end - 8].replace(b"cms", b"new")
    with pytest.raises(NewerFormatError, match="'new'"):
        salvaged(
            files | {"snapshot": data[:start] + body + dump_format.checksum([body]) + data[end:]}
        )


def with_frame(folder, requests):
    frame = b"".join(frames.pack(folder.machine.journal.number, 0, 0, requests))
    return folder.with_bytes(JOURNAL, folder.ends[-1], frame)


@pytest.mark.parametrize(
    "bad", [["SHUTDOWN"], ["BGSAVE"], ["MULTI"], ["NOSUCH"], ["RENAME", "gone", "k"], []]
)
def test_a_request_that_is_no_good_write_is_damage_and_its_neighbours_are_kept(bad):
    requests = [["BFADD", "before", "a"], bad, ["BFADD", "after", "a"]]
    state, damage = salvaged(with_frame(Folder(True), b"".join(map(msgpack.packb, requests))))
    assert {b"before", b"after"} <= state.keys()
    assert "does not run again" in damage[0].problem


def test_garbage_under_a_valid_checksum_is_only_ever_damage(caplog):
    folder, rng = Folder(synced=True), random.Random(3)
    good = (
        msgpack.packb(["CMSINCR", "j0", "a", 2]) + b"*3\r\n$6\r\nCMSADD\r\n$2\r\nj1\r\n$1\r\na\r\n"
    )
    damaged = 0
    for _ in range(300):
        requests = bytearray(good)
        at = rng.randrange(len(good))
        requests[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        damaged += bool(salvaged(with_frame(folder, bytes(requests)))[1])
    assert 150 < damaged < 300
    assert not caplog.records


def test_a_journal_of_format_1_is_replayed_and_never_appended_to():
    old = contents(FIXTURES / "folders" / "bloom")
    machine = Machine(FakeDisk(old))
    machine.run(("BFADD", "new", "x"))
    files = machine.disk.after_kill()
    assert files["journal-00000002"][frames.START :] == old["journal-00000002"][frames.START :]
    assert files["journal-00000003"][4] == layout.VERSION == 2
    assert recovered(files)[0] == machine.state
