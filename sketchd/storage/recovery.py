"""Reads a data folder into a keyspace, and changes nothing on the disk."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

from sketchd.errors import CorruptError, SketchError
from sketchd.keyspace import Keyspace
from sketchd.runtime import memory
from sketchd.storage import frames, layout, snapshot
from sketchd.storage.disk import Contents, Disk
from sketchd.storage.layout import SNAPSHOT, DamageError, Header, OnDamage, journal_name

Replay = Callable[[int, int, bytes], None]  # a frame's clock, seed and requests
_RESTORING = " (to restore a snapshot, move the journals away)"


@dataclass
class Replayed:
    """The whole frames of one journal."""

    generation: int
    mark: int
    version: int
    count: int = 0
    end: int = frames.START
    last: int = 0


@dataclass
class Found:
    lineage: int
    generation: int = layout.FIRST_GENERATION  # the snapshot's
    number: int = 0  # of the next frame
    seed: int | None = None  # of the last frame replayed
    snapshot: Header | None = None
    snapshot_bytes: int = 0
    journals: list[Replayed] = field(default_factory=list)
    torn: str = ""  # what a crash left unfinished, in words. Later journals go with it.


def stop(damage: DamageError) -> None:
    raise damage


def recover(disk: Disk, keyspace: Keyspace, replay: Replay, damaged: OnDamage = stop) -> Found:
    with memory.unlimited():  # what was accepted once must load again
        return _Recovery(disk, replay, damaged).run(keyspace)


class _Recovery:
    def __init__(self, disk: Disk, replay: Replay, damaged: OnDamage) -> None:
        self._disk = disk
        self._replay = replay
        self._damaged = damaged
        self._found = Found(lineage=int.from_bytes(os.urandom(8)))
        self._versions: dict[int, int] = {}  # of the journals, by generation
        self._adrift = False  # after damage, the next frame's number is not known

    def run(self, keyspace: Keyspace) -> Found:
        found, names = self._found, self._disk.names()
        if SNAPSHOT in names:
            data = self._disk.read(SNAPSHOT)
            found.snapshot_bytes = len(data)
            found.snapshot = snapshot.load(data, keyspace, self._damaged)
            if found.snapshot:
                found.lineage, found.generation, found.number = found.snapshot[:3]
            self._adrift = not found.snapshot
        journals = self._open_journals(layout.generations(names))
        marks = [self._mark(generation, data) for generation, data in journals]
        for i, (generation, data) in enumerate(journals):
            if generation != found.generation + i and not self._adrift:
                self._check_follows(generation)
            self._read_journal(generation, data, marks[i], any(marks[i + 1 :]))
            if found.torn:
                break
        return found

    def _damage(self, generation: int, problem: str) -> None:
        self._damaged(DamageError(journal_name(generation), problem))

    def _open_journals(self, generations: list[int]) -> list[tuple[int, Contents]]:
        """Those that follow the snapshot."""
        found, journals = self._found, []
        known = found.snapshot is not None
        for generation in generations:
            data = self._disk.read(name := journal_name(generation))
            if header := layout.read_header(name, data, frames.MAGIC, self._damaged):
                self._versions[generation] = header.version
                if not known:
                    found.lineage, known = header.lineage, True
                if header.lineage != found.lineage:
                    self._damage(generation, f"the other files are another server's{_RESTORING}")
                    continue
                if header.generation != generation:
                    self._damage(generation, f"it was written as {journal_name(header.generation)}")
                    continue
            if generation >= found.generation:
                journals.append((generation, data))
        return journals

    def _mark(self, generation: int, data: Contents) -> int:
        if (mark := frames.read_mark(data)) is None:
            self._damage(generation, "its sync mark is damaged")
        return mark or 0

    def _check_follows(self, generation: int) -> None:
        found = self._found
        wanted = found.journals[-1].generation + 1 if found.journals else found.generation
        if generation != wanted:
            missing = journal_name(wanted) if found.journals or found.snapshot else SNAPSHOT
            problem = f"it is missing, and {journal_name(generation)} needs it"
            hint = _RESTORING if found.snapshot and not found.journals else ""
            self._damaged(DamageError(missing, problem + hint))
            self._adrift = True

    def _read_journal(self, generation: int, data: Contents, mark: int, settled: bool) -> None:
        """`settled` if a later journal vouches for all of this one."""
        found = self._found
        journal = Replayed(generation, mark, self._versions.get(generation, layout.VERSION))
        found.journals.append(journal)
        at: int | None = frames.START
        while at is not None:
            frame = frames.read(data, at)
            if frame and (frame.number == found.number or self._adrift):
                self._run(journal, at, frame)
                at = frame.end
                continue
            if frame:  # a power cut can keep the start of a new journal, and lose the old one's end
                torn = at == frames.START and len(found.journals) > 1 and not mark
                problem = f"frame {frame.number:,} stands where frame {found.number:,} should"
            elif not frames.is_blank(data, at, len(data)):
                torn, problem = frames.looks_torn(data, at), f"the frame at byte {at:,} is damaged"
            elif at <= mark:
                torn, problem = True, f"it is cut short at byte {at:,}"
            else:
                return
            if torn and at >= mark and not settled:
                found.torn = f"{journal_name(generation)} has a torn tail from byte {at:,}"
                return
            self._damage(generation, problem)
            if frame and frame.number < found.number:  # a repeat, which must not count twice
                at = frame.end
            else:
                self._adrift = True
                at = at if frame else frames.next_whole(data, at)

    def _run(self, journal: Replayed, at: int, frame: frames.Frame) -> None:
        try:
            if not layout.is_clock(frame.clock):
                raise CorruptError("the clock is impossible")
            self._replay(frame.clock, frame.seed, frame.requests)
        except SketchError as error:
            self._damage(journal.generation, f"in the frame at byte {at:,}, {error}")
        self._found.seed = frame.seed
        journal.count += 1
        journal.last, journal.end = at, frame.end
        self._found.number, self._adrift = frame.number + 1, False
