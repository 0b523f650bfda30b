"""A data folder in use. A crash between any two operations here leaves a folder that recovers.

A snapshot takes four steps: `prepare`, `cut`, `write` and `commit`. Only `cut` must run between two
turns of the server; the others wait for the disk, and can run in a thread or a forked child.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from sketchd import limits
from sketchd.keyspace import Keyspace
from sketchd.runtime import memory
from sketchd.storage import frames, layout, notes, snapshot
from sketchd.storage.backlog import Backlog, unknown_seed
from sketchd.storage.disk import Disk, reason
from sketchd.storage.journal import File, Journal
from sketchd.storage.layout import SNAPSHOT, UNFINISHED, DamageError, Header, journal_name
from sketchd.storage.recovery import Found, stop


@dataclass
class Draft:
    """A snapshot on its way."""

    descriptor: int
    journal: File | None  # for the writes after its instant, unless the one in use will do
    header: Header | None = None
    replaces: int = 0  # bytes of journal
    seed: int | None = None  # of the last frame that it holds, if replicas may ask


class Store:
    def __init__(self, disk: Disk, keyspace: Keyspace, found: Found, journalled: bool) -> None:
        """Take over a folder that has just been recovered without damage."""
        self._disk = disk
        self._keyspace = keyspace
        self.lineage = found.lineage
        self._number = found.number
        self._generation = found.generation  # the newest that any file has, or would have
        self.journal = Journal(disk, found.number) if journalled else None
        self.backlog: Backlog | None = None
        self._tidy(found)
        fault = ""
        for replayed in found.journals:
            self._generation = replayed.generation
            descriptor, end = disk.open(journal_name(replayed.generation)), replayed.end
            file = File(replayed.generation, descriptor, end, replayed.last, allocated=end)
            try:
                if not fault:  # or its mark would vouch for the file that failed
                    self._settle(file, replayed.mark)
            except OSError as error:  # readers are let in, and a snapshot mends it
                file.fault = fault = reason(error)
            if self.journal:
                self.journal.written += file.end - frames.START
            # An older format takes no more frames: its release would misread today's commands.
            if self.journal and (file.fault or replayed.version == layout.VERSION):
                self.journal.rotate(file)
            else:
                disk.close(file.descriptor)
        outdated = all(replayed.version < layout.VERSION for replayed in found.journals[-1:])
        if self.journal and outdated and not fault:
            self._generation -= not found.journals
            with contextlib.suppress(OSError):  # a full disk must not keep readers out
                self._rotate(self._next_journal(self.journal))

    def _tidy(self, found: Found) -> None:
        self._disk.sync_folder()  # the snapshot's name must be safe before what it replaces goes
        kept = {replayed.generation for replayed in found.journals}
        names = self._disk.names()
        for generation in reversed(layout.generations(names)):
            if generation not in kept:
                self._disk.remove(journal_name(generation))
                self._disk.sync_folder()
        for name in names:
            stem = name.removesuffix(UNFINISHED)
            if stem != name and (stem in (SNAPSHOT, *notes.NAMES) or layout.generations([stem])):
                self._disk.remove(name)

    def _settle(self, file: File, mark: int) -> None:
        """Cut off the torn tail, and make the rest durable."""
        self._disk.truncate(file.descriptor, file.end)
        # If the last server's sync failed, these bytes may be in the system's cache alone, and
        # taken for clean. Writing them again makes the next sync real.
        data = self._disk.read(journal_name(file.generation))
        for at in range(max(mark, frames.START), file.end, limits.MIB):
            block = data[at : at + limits.MIB]
            self._disk.write(file.descriptor, [block], at, len(block))
        self._disk.sync(file.descriptor)
        file.write_mark(self._disk, file.last)

    def _next_journal(self, journal: Journal) -> File:
        return journal.create(Header(self.lineage, self._generation + 1))

    def _rotate(self, file: File) -> None:
        assert self.journal
        self.journal.rotate(file)
        self._generation = file.generation

    def keep_backlog(self, limit: int, seed: int | None = None) -> Backlog:
        """From now on. Whoever writes to the journal must add the same frames to it."""
        number = self.journal.number if self.journal else self._number
        self.backlog = Backlog(number, unknown_seed() if seed is None else seed, limit)
        return self.backlog

    def last_seed(self, found: Found) -> int | None:
        """Of the last frame in the folder as it was found, if that can be told."""
        if found.seed is None and found.snapshot:
            with contextlib.suppress(DamageError):  # it is not synced, and costs only a full copy
                note = notes.read(self._disk, notes.POSITION) or {}
                if note.get("snapshot") == list(found.snapshot) and type(note.get("seed")) is int:
                    return int(note["seed"])
        return found.seed

    def prepare(self) -> Draft:
        descriptor = self._disk.create(SNAPSHOT + UNFINISHED)
        draft = Draft(descriptor, None)
        try:
            self._provide_journal(draft)
        except OSError:
            self.discard(draft)
            raise
        return draft

    def _provide_journal(self, draft: Draft) -> None:
        if self.journal and not draft.journal and not self.journal.is_fresh:
            draft.journal = self._next_journal(self.journal)

    def cut(self, draft: Draft) -> None:
        """The snapshot's instant. The keyspace that `write` sees must be that of now."""
        self._provide_journal(draft)  # in case the first write has come since `prepare`
        if draft.journal:
            self._rotate(draft.journal)
            draft.journal = None
        if self.backlog:  # ahead of the journal after a failed write, or after a full copy
            self._number, draft.seed = self.backlog.number, self.backlog.seed
            if self.journal and self.journal.number != self._number:
                self.journal.renumber(self._number)
        if self.journal:
            self._number, draft.replaces = self.journal.number, self.journal.written
        else:
            self._generation += 1
        draft.header = Header(self.lineage, self._generation, self._number, self._keyspace.rewind())

    def write(self, draft: Draft, progress: Callable[[], None] = lambda: None) -> int:
        assert draft.header
        return snapshot.write(self._disk, draft.descriptor, draft.header, self._keyspace, progress)

    def leaves_room(self, draft: Draft) -> bool:
        """If not, this snapshot is to be discarded and taken again."""
        assert draft.header
        return not self.journal or self.journal.space.admits_draft(draft.header.generation)

    def commit(self, draft: Draft) -> None:
        assert draft.header
        self._disk.rename(SNAPSHOT + UNFINISHED, SNAPSHOT)
        self._disk.sync_folder()
        if self.journal:
            self.journal.replaced, self.journal.space.drafted = draft.replaces, 0
            self.journal.forget_before(draft.header.generation)
        with contextlib.suppress(OSError):  # recovery passes over them, and the next commit retries
            for generation in layout.generations(self._disk.names()):
                if generation < draft.header.generation:
                    self._disk.remove(journal_name(generation))
        if draft.seed is not None:
            note = {"snapshot": list(draft.header), "seed": draft.seed}
            with contextlib.suppress(OSError):
                notes.write(self._disk, notes.POSITION, note, durable=False)

    def load_copy(self) -> tuple[Keyspace, Header]:
        """Read another server's snapshot, which has been written into a draft."""
        keyspace = Keyspace()
        with memory.unlimited():  # what the primary holds must be held here too
            header = snapshot.load(self._disk.read(SNAPSHOT + UNFINISHED), keyspace, stop)
        assert header
        return keyspace, header

    def adopt(self, draft: Draft, keyspace: Keyspace, header: Header, seed: int) -> None:
        """Put a loaded copy in the place of the keys, and then commit its draft as our snapshot."""
        assert self.backlog
        self._keyspace.adopt(keyspace)
        self.backlog.restart(header.frames, seed)
        try:
            self.cut(draft)
            assert draft.header
            draft.header = draft.header._replace(version=header.version)
            opening = layout.pack_header(snapshot.MAGIC, draft.header)
            self._disk.write(draft.descriptor, [opening], 0, len(opening))
            self._disk.sync(draft.descriptor)
            self.commit(draft)
        except OSError as error:
            if self.journal:
                self.journal.spoil(reason(error))
            raise

    def discard(self, draft: Draft) -> None:
        """The last step, whether or not the others succeeded."""
        self._disk.close(draft.descriptor)
        if draft.journal:
            self._disk.close(draft.journal.descriptor)
        with contextlib.suppress(OSError):
            self._disk.remove(SNAPSHOT + UNFINISHED)

    def save(self) -> Draft:
        """All the steps, here and now."""
        draft = self.prepare()
        try:
            self.cut(draft)
            self.write(draft)
            self.commit(draft)
        finally:
            self.discard(draft)
        return draft

    def close(self) -> None:
        if not self.journal:
            return
        self.journal.sync()
        unused = self.journal.is_fresh and not self.journal.fault
        self.journal.close()
        if unused:  # so that a backup is restored by putting one file in the place of one
            with contextlib.suppress(OSError):
                if layout.generations(self._disk.names()) == [self._generation]:
                    self._disk.remove(journal_name(self._generation))
