"""Writes the journal. `reserve`, `append` and `rotate` belong to one thread; the rest, to any."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass

from sketchd import limits
from sketchd.errors import StorageError
from sketchd.storage import frames, layout
from sketchd.storage.disk import Disk, Piece, reason
from sketchd.storage.frames import OVERHEAD
from sketchd.storage.space import Space

_KEPT = "the space that is left on its disk is kept for the next snapshot"


def refusal(why: str) -> StorageError:
    return StorageError(f"writes are refused until the data folder can be written: {why}")


@dataclass(eq=False)
class File:
    generation: int
    descriptor: int
    end: int = frames.START  # of the frames
    last: int = 0  # where the last frame starts
    allocated: int = frames.START
    mark: int = 0
    # After a failed write, memory is ahead of the file. After a failed sync, the system may have
    # dropped the data and may not say so again. Either way only a snapshot can make up for it.
    fault: str = ""

    def write_mark(self, disk: Disk, offset: int) -> None:
        mark = frames.pack_mark(offset)
        disk.write(self.descriptor, [mark], frames.MARK_AT, len(mark))
        self.mark = offset


class Journal:
    def __init__(self, disk: Disk, number: int) -> None:
        self.number = number  # of the next frame
        self.synced = number  # frames below this are safe from a power cut
        self.written = 0  # bytes of frames
        self.replaced = 0  # of those, by snapshots
        self.full = ""  # why space could not be claimed, the last time
        self.allowance = 1 << 62  # the bytes of disk that it may take, when last measured
        self.on_claim: Callable[[], None] = lambda: None  # called when it needs more of them
        self.space = Space(disk)
        self._disk = disk
        self._files: list[File] = []  # the one in use, after those that still await their sync
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        return self.written - self.replaced

    @property
    def fault(self) -> str:
        """Why nothing more can be journalled until a snapshot has been taken."""
        files = self._files[:]
        for file in files:
            if file.fault:
                return file.fault
        return "" if files else "the journal could not be created"

    @property
    def is_fresh(self) -> bool:
        """Has the file in use never been written to?"""
        return any(not (file.last or file.fault) for file in self._files[-1:])

    def create(self, header: layout.Header) -> File:
        name = layout.journal_name(header.generation)
        opening = layout.pack_header(frames.MAGIC, header) + frames.pack_mark(0)
        descriptor = self._disk.create(name + layout.UNFINISHED)
        try:
            self._disk.write(descriptor, [opening], 0, len(opening))
            self._disk.sync(descriptor)
            self._disk.rename(name + layout.UNFINISHED, name)
            self._disk.sync_folder()
        except OSError:
            self._disk.close(descriptor)
            raise
        return File(header.generation, descriptor)

    def rotate(self, file: File) -> None:
        self._files.append(file)

    def reserve(self, size: int) -> int:
        """Make room for a frame with this many bytes of requests. Returns how many would fit."""
        if fault := self.fault:
            raise refusal(fault)
        file = self._files[-1]
        if file.end + size + OVERHEAD > file.allocated:
            self._extend(file, file.end + size + OVERHEAD)
        return file.allocated - file.end - OVERHEAD

    def reserve_to_delete(self, size: int) -> None:
        """Deleting makes the next snapshot smaller, so it may use the space kept for that."""
        if fault := self.fault:
            raise refusal(fault)
        file = self._files[-1]
        needed = file.end + size + OVERHEAD
        if needed > file.allocated and (failure := self._claim(file, [needed])):
            raise refusal(failure)

    def measure(self) -> int:
        """How many more bytes of the disk it may claim."""
        try:
            self.allowance, taken = self.space.for_journals()
        except OSError:  # the claim itself will tell
            return self.allowance
        return self.allowance - taken

    def _extend(self, file: File, needed: int) -> None:
        spare = file.allocated + self.measure() - needed
        least, most = limits.JOURNAL_AHEAD_BYTES
        ahead = min(max(least, file.end), most, self.allowance // 16, spare)
        self.full = _KEPT if spare < 0 else self._claim(file, [needed + ahead, needed])
        self.on_claim()
        if self.full:
            raise refusal(self.full)

    def _claim(self, file: File, ends: list[int]) -> str:
        """Up to the first of these ends that the disk allows. Returns why it allows none."""
        for end in ends:
            try:
                self._disk.allocate(file.descriptor, file.allocated, end)
            except OSError as error:
                failure = reason(error)
            else:
                file.allocated = end
                return ""
        with contextlib.suppress(OSError):  # a claim that fails can keep all that was left
            self._disk.truncate(file.descriptor, file.allocated)
        return failure

    def probe(self) -> None:
        """Set or clear `full`, even though no write has come to find out. It keeps no space."""
        if not self.fault:
            file = self._files[-1]
            before = file.allocated
            with contextlib.suppress(StorageError, OSError):
                self._extend(file, before + limits.JOURNAL_AHEAD_BYTES[0] // 4)
                file.allocated = before
                self._disk.truncate(file.descriptor, before)

    def append(self, clock: int, seed: int, requests: Piece) -> None:
        file = self._files[-1]
        size = len(requests) + OVERHEAD
        try:
            pieces = frames.pack(self.number, clock, seed, requests)
            self._disk.write(file.descriptor, pieces, file.end, size)
        except (OSError, MemoryError) as error:
            file.fault = reason(error)
            raise self.failure() from None
        file.last = file.end
        file.end += size
        self.written += size
        self.number += 1

    def append_packed(self, data: Piece, count: int, last_size: int) -> None:
        """Whole frames that bear the next numbers; the last of them has `last_size` bytes."""
        file, size = self._files[-1], len(data)
        try:
            self._disk.write(file.descriptor, (data,), file.end, size)
        except (OSError, MemoryError) as error:
            file.fault = reason(error)
            raise self.failure() from None
        file.end += size
        file.last = file.end - last_size
        self.written += size
        self.number += count

    def renumber(self, number: int) -> None:
        """Only at a snapshot's instant, where the file in use is new."""
        with self._lock:
            self.number, self.synced = number, min(self.synced, number)

    def spoil(self, why: str) -> None:
        """Memory has changed in a way that no frame records."""
        for file in self._files[-1:]:
            file.fault = file.fault or why

    def failure(self) -> StorageError:
        return StorageError(f"the journal failed, so the last writes may not be kept: {self.fault}")

    def sync(self) -> None:
        """Oldest file first, since a mark vouches for earlier files. A failure sets `fault`."""
        with self._lock:
            number, files = self.number, self._files[:]
            for file in files:
                last = file.last
                try:
                    if not file.fault and last != file.mark:
                        self._disk.sync(file.descriptor)
                        file.write_mark(self._disk, last)
                except OSError as error:
                    file.fault = reason(error)
                if file.fault:
                    return
                if file is not files[-1]:
                    self._release(file)
            self.synced = number

    def forget_before(self, generation: int) -> None:
        """A snapshot has taken the place of these files."""
        with self._lock:
            for file in self._files[:]:
                if file.generation < generation:
                    self._release(file)

    def _release(self, file: File) -> None:
        self._files.remove(file)
        with contextlib.suppress(OSError):
            self._disk.truncate(file.descriptor, file.end)
        self._disk.close(file.descriptor)

    def close(self) -> None:
        with self._lock:
            for file in self._files[:]:
                self._release(file)
