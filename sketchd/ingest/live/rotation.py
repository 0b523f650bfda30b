"""Which file each mark belongs to now, after renames, copies, truncations and deletions."""

import os
import time
from collections import defaultdict
from dataclasses import dataclass, replace

from sketchd.ingest.live import names
from sketchd.ingest.live.content import OVERLAP, ChangedError, Content
from sketchd.ingest.live.marks import HEAD, Mark
from sketchd.ingest.live.names import Entry
from sketchd.ingest.source import name_of

_OPEN_FILES = 128
_LINGER = 30  # seconds for which a file that has lost its name is read on, after its last change
_REMEMBERED = 7 * 86400  # seconds for which such a file is known again if it comes back
_NS = 10**9

_Version = tuple[int, int, int, int, int]


@dataclass
class Track:
    """A file that is being read."""

    mark: Mark
    entry: Entry

    @property
    def rotated(self) -> bool:
        return bool(self.mark.left) or self.entry.path != os.path.realpath(self.mark.origin)


def version(status: os.stat_result) -> _Version:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Shelf:
    """The open files. One that is open can be read to its end after it is deleted."""

    def __init__(self) -> None:
        self._open: dict[tuple[int, int], Content] = {}  # the most recently used comes last
        self._verdicts: dict[tuple[_Version, str, int, int], bool] = {}
        self._older = self._verdicts

    def open(self, entry: Entry) -> Content:
        content = self._open.pop(entry.identity, None) or Content(entry.path, entry.status.st_ino)
        self._open[entry.identity] = content
        content.path = entry.path
        if len(self._open) > _OPEN_FILES:
            self._open.pop(next(iter(self._open))).close()
        return content

    def held(self, mark: Mark) -> Entry | None:
        for (_, inode), content in self._open.items():
            if inode == mark.inode:
                return Entry(mark.path, mark.origin, content.stat(), -1)
        return None

    def fits(self, mark: Mark, entry: Entry) -> bool:
        """As `Mark.fits`, without opening a file that has not changed since the last scan."""
        key = version(entry.status), mark.heads, mark.offset, mark.tail
        if key not in self._verdicts:
            known = self._older.get(key)
            self._verdicts[key] = mark.fits(self.open(entry)) if known is None else known
        return self._verdicts[key]

    def forget(self) -> None:
        self._older, self._verdicts = {}, {}

    def keep_only(self, tracks: list[Track]) -> None:
        for identity in self._open.keys() - {track.entry.identity for track in tracks}:
            self._open.pop(identity).close()
        self._older, self._verdicts = self._verdicts, {}


class Scan:
    """One look at the files. Raises `ChangedError` if they were rotated during it."""

    def __init__(self, arguments: list[str], marks: list[Mark], shelf: Shelf) -> None:
        self.tracks: list[Track] = []
        self.others: list[Mark] = []  # of files that are gone, or that this run does not read
        self.notes: list[str] = []
        self.copies: list[str] = []  # named files that are left out
        self._shelf, self._marks, self._now = shelf, marks, time.time_ns()
        self._origins = {each.origin for each in marks if names.covered(arguments, each.origin)}
        self._entries = names.listing(arguments, self._origins)
        self._free = dict(self._entries)
        self._match()
        self._adopt()
        if {*self.marks} != {*marks}:
            again = names.listing(arguments, self._origins)
            if any(
                _inode(again.get(path)) != _inode(self._entries.get(path))
                for path in again.keys() | self._entries.keys()
                if path in self._entries or not again[path].named or again[path].origin != path
            ):
                raise ChangedError
        self.tracks.sort(key=_oldest_first)
        shelf.keep_only(self.tracks)

    @property
    def marks(self) -> list[Mark]:
        return [*self.others, *(track.mark for track in self.tracks)]

    def _match(self) -> None:
        moved = []
        for mark in self._marks:
            entry = self._free.get(mark.path)
            if not mark.offset:
                continue
            if entry and not mark.left and _inode(entry) == mark.inode and self._fits(mark, entry):
                self._take(mark, entry)
            else:
                moved.append(mark)
        by_inode, by_name = defaultdict(list), defaultdict(list)
        for entry in self._free.values():
            by_inode[entry.status.st_ino].append(entry)
            for name in {entry.origin, names.unpacked(entry.path)}:
                by_name[name].append(entry)
        # A mark that has read little fits many files, so it chooses last.
        for mark in sorted(moved, key=lambda mark: -mark.offset):
            related = [*by_name[mark.origin], *by_name[names.unpacked(mark.path)]]
            self._find(mark, by_inode[mark.inode], related)

    def _find(self, mark: Mark, renamed: list[Entry], related: list[Entry]) -> None:
        renamed, related = (
            [entry for entry in each if entry.path in self._free] for each in (renamed, related)
        )
        wanted = mark.origin in self._origins or (mark.path in self._entries and not mark.left)
        if wanted and not mark.lost and not any(self._fits(mark, entry) for entry in renamed):
            same, copies = self._beside(mark)
            renamed, related = renamed + same, related + copies
        held = self._shelf.held(mark)
        if held and not self._fits(mark, held):
            held = None
        for entry in renamed:
            if self._fits(mark, entry):
                return self._take(mark, entry)
        if not (held and held.status.st_nlink):
            copy = next((entry for entry in related if self._fits(mark, entry)), None)
            if copy or (wanted and not mark.lost and (copy := self._short_copy(mark, related))):
                return self._go_on_in_copy(mark, copy)
        if held:
            return self._linger(mark, held)
        if not wanted and not mark.left:
            return self.others.append(mark)
        return self._lose(mark)

    def _fits(self, mark: Mark, entry: Entry) -> bool:
        return self._shelf.fits(mark, entry)

    def _beside(self, mark: Mark) -> tuple[list[Entry], list[Entry]]:
        """Files in the mark's folder under unusual names: with its inode, and perhaps copies."""
        same: list[Entry] = []
        copies: list[Entry] = []
        taken = {track.entry.path for track in self.tracks}
        for path, inode in names.in_folder(os.path.dirname(mark.path)).items():
            likely = inode == mark.inode or path.startswith(os.path.realpath(mark.origin))
            if not likely or path in self._entries or path in taken or os.path.islink(path):
                continue
            if os.path.isfile(path) and (status := names.look(path)):
                entry = Entry(path, mark.origin, status, -1)
                (same if status.st_ino == mark.inode else copies).append(entry)
        return same, copies

    def _short_copy(self, mark: Mark, related: list[Entry]) -> Entry | None:
        live = os.path.realpath(mark.origin)
        for entry in related:
            newer = entry.path != live and entry.status.st_mtime_ns > mark.since
            if newer and mark.path == live and mark.covers(self._shelf.open(entry)):
                return entry
        return None

    def _go_on_in_copy(self, mark: Mark, copy: Entry) -> None:
        if _inode(self._entries.get(mark.path)) == mark.inode and not (mark.finished or mark.left):
            self.notes.append(
                f"{name_of(mark.path)} was truncated, and is read on in its copy; any rows written "
                "between the copy and the truncation may have been missed"
            )
        if not self._fits(mark, copy):  # all of it has been read
            mark = mark.at_end_of(self._shelf.open(copy))
        self._take(replace(mark, packed=0), copy)

    def _take(self, mark: Mark, entry: Entry) -> None:
        self._free.pop(entry.path, None)
        origin = mark.origin if mark.origin in self._origins else entry.origin
        mark = replace(mark, path=entry.path, inode=entry.status.st_ino, left=0, lost=False)
        if entry.named or origin in self._origins:
            self.tracks.append(Track(replace(mark, origin=origin), entry))
        else:
            self.others.append(mark)

    def _leaving(self, mark: Mark) -> Mark:
        self._now += 1  # which makes its source's name unique
        return replace(mark, left=mark.left or self._now)

    def _linger(self, mark: Mark, held: Entry) -> None:
        mark = self._leaving(mark)
        quiet = self._now - max(mark.left, held.status.st_mtime_ns) > _LINGER * _NS
        if not (quiet and mark.finished):
            self.tracks.append(Track(mark, held))
        elif held.status.st_nlink:
            self._lose(mark)

    def _lose(self, mark: Mark) -> None:
        if not (mark.lost or mark.finished):
            now = self._entries.get(mark.path)
            fate = "is gone" if not now or mark.left else "was truncated or replaced"
            self.notes.append(
                f"{name_of(mark.path)} {fate}, and no copy of it was found; "
                f"any rows after its line {mark.line:,} may have been missed"
            )
        mark = replace(self._leaving(mark), lost=True)
        if self._now - mark.left < _REMEMBERED * _NS:
            self.others.append(mark)

    def _adopt(self) -> None:
        """Starts the files that no mark has claimed: named ones, and those rotated unseen."""
        since: dict[str, int] = {}
        for entry in self._entries.values():
            since[entry.origin] = max(since.get(entry.origin, 0), entry.status.st_mtime_ns)
        since |= {mark.origin: mark.since for mark in self._marks}
        empty = {mark.inode: mark for mark in self._marks if not mark.offset}
        self._follow_empty(list(empty.values()))
        live = {track.entry.path: track for track in self.tracks if not track.mark.left}
        # worker-2.log may be another log, unless worker.log has been rotated to such a name.
        inside = {each.mark.origin for each in live.values() if _stamped_inside(each.entry)}
        for entry in sorted(self._free.values(), key=lambda entry: len(entry.path)):
            was_empty = (known := empty.get(entry.status.st_ino)) and known.origin == entry.origin
            recent = entry.status.st_mtime_ns > since[entry.origin]
            usual = not _stamped_inside(entry) or entry.origin in inside
            if not (entry.named or was_empty or (recent and usual)):
                continue
            originals = {os.path.realpath(entry.origin), names.unpacked(entry.path)} - {entry.path}
            if any(self._is_copy(entry, live[path]) for path in originals & live.keys()):
                self.copies += [entry.path] * entry.named
                continue
            mark = Mark(entry.path, entry.origin, entry.status.st_ino, since[entry.origin])
            live[entry.path] = Track(mark, entry)
            self.tracks.append(live[entry.path])
            if not entry.status.st_size:
                self._shelf.open(entry)
        origins = {mark.origin for mark in self.marks}
        sources = {mark.source for mark in self.marks}
        for mark in empty.values():  # which hold their origin's `since`
            if mark.source not in sources and mark.origin not in origins:
                self._lose(mark) if mark.origin in self._origins else self.others.append(mark)

    def _follow_empty(self, marks: list[Mark]) -> None:
        """A file of which nothing has been read is known only while it is held open."""
        inodes = {entry.status.st_ino for entry in self._entries.values()}
        inodes |= {track.mark.inode for track in self.tracks}
        packed = {e.origin for e in self._free.values() if e.path != names.unpacked(e.path)}
        for mark in marks:
            held = None if mark.inode in inodes else self._shelf.held(mark)
            # If it was deleted after being compressed, its rows are read from there.
            if held and (held.status.st_nlink or mark.origin not in packed):
                self._linger(mark, held)

    def _is_copy(self, entry: Entry, original: Track) -> bool:
        """Is this the original being copied or compressed? Then it takes over when that is gone."""
        copy, content = self._shelf.open(entry), self._shelf.open(original.entry)
        size = copy.refresh()
        start = 0 if copy.compressed else max(0, size - OVERLAP)
        head, tail = copy.read(0, HEAD), copy.read(start, min(size, OVERLAP))
        content.refresh()
        if content.read(0, len(head)) == head and content.read(start, len(tail)) == tail:
            return True
        if not original.mark.fits(content):
            raise ChangedError
        return False


def _inode(entry: Entry | None) -> int | None:
    return entry.status.st_ino if entry else None


def _stamped_inside(entry: Entry) -> bool:
    return not os.path.basename(entry.path).startswith(
        os.path.basename(os.path.realpath(entry.origin))
    )


def _oldest_first(track: Track) -> tuple[int, bool, int, int]:
    number = names.unpacked(track.entry.path).rpartition(".")[2]
    age = int(number) if number.isdecimal() and len(number) < 4 else 0
    return track.entry.rank, not track.rotated, track.entry.status.st_mtime_ns, -age
