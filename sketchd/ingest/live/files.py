"""Reading files on from their marks, once or for good."""

import os
import secrets
import time
from dataclasses import replace

from sketchd._text import printable
from sketchd.ingest import encoding
from sketchd.ingest.layout import Layout, survey
from sketchd.ingest.live import lines, marks, names
from sketchd.ingest.live.content import ChangedError, Content
from sketchd.ingest.live.marks import HEAD, Mark
from sketchd.ingest.live.parsing import ENOUGH_ROWS, Sample, Work
from sketchd.ingest.live.rotation import Scan, Shelf, Track, version
from sketchd.ingest.live.session import Moves, Session
from sketchd.ingest.logs.declared import Declared
from sketchd.ingest.reader import examine
from sketchd.ingest.source import CHUNK, name_of
from sketchd.ingest.table import Table
from sketchd.ingest.tally import IngestError, Tally, count_of

_POLL = 0.1  # seconds between looks at the files, unless a look takes long
_SETTLED = 5  # seconds without a change, after which a rotated file's writer has moved on


class _StaleError(Exception):
    """The server's positions are not the ones that this reader had."""


def _not_lines(name: str, what: str) -> IngestError:
    return IngestError(f"--job goes on from a line, and {name} is {what}. Read it without --job")


class FileReader:
    def __init__(self, session: Session, arguments: list[str]) -> None:
        self._session, self._status = session, session.status
        self._arguments = list(map(os.path.abspath, arguments))
        self._name = secrets.token_hex(4)
        self._shelf = Shelf()
        self._marks: dict[str, Mark] = {}  # by source, as on the server
        self._tracks: list[Track] = []
        self._inherited = set(session.positions.values())
        self._layouts: dict[int, tuple[int, Layout]] = {}  # by inode, with the size it is good for
        self._usual: dict[str, Layout] = {}  # by origin
        self._idle: dict[Mark, object] = {}  # the file's version when it had nothing more
        self._unread: dict[int, int] = {}  # bytes, by inode
        self._untried = True

    def run(self) -> None:
        try:
            self._load()
            self._check_arguments()
            while not self._session.stopping:
                try:
                    began = time.monotonic()
                    self._scan()
                    pause = max(_POLL, 2 * (time.monotonic() - began))
                    self._read_all()
                except ChangedError:
                    self._shelf.forget()
                    self._layouts.clear()
                    pause = 0.01
                except _StaleError:
                    self._load()
                    continue
                else:
                    if not self._session.follow:
                        return
                self._status.tick()
                self._session.pause(pause)
        finally:
            self._shelf.keep_only([])

    def _load(self) -> None:
        found = self._session.positions.items()
        self._marks = {at: marks.decode(at, value) for at, value in found if at.startswith("/")}
        self._layouts.clear()
        self._idle.clear()

    def _check_arguments(self) -> None:
        for argument in self._arguments:
            known = any(names.covered([argument], mark.origin) for mark in self._marks.values())
            if known or names.listing([argument], set()):
                continue
            missing = "matches no file" if names.is_pattern(argument) else "does not exist"
            if not (self._session.follow or os.path.isdir(argument)):
                raise IngestError(f"{name_of(argument)} {missing}")
            self._status.say(f"waiting for {name_of(argument)}")

    def _scan(self) -> None:
        session = self._session
        scan = Scan(self._arguments, list(self._marks.values()), self._shelf)
        self._tracks, found = scan.tracks, {mark.source: mark for mark in scan.marks}
        starting = {track.mark.inode for track in scan.tracks if not track.mark.offset}
        going_on = {track.mark.inode for track in scan.tracks} - starting
        self._layouts = {at: kept for at, kept in self._layouts.items() if at in going_on}
        self._idle = {mark: self._idle[mark] for mark in scan.marks if mark in self._idle}
        if self._untried:
            self._try_first_rows()
        changes: dict[str, Mark | None] = dict.fromkeys(self._marks.keys() - found.keys())
        changes |= {at: mark for at, mark in found.items() if self._marks.get(at) != mark}
        # Another reader may know these files by other names, which no move would show.
        if changes or session.is_reload_due():
            believed = session.positions
            session.reload()
            if believed != session.positions:
                self._stale(believed)
        if changes:
            self._save(changes)
        for note in scan.notes:
            self._status.note(note)
        for path in scan.copies if not session.follow else ():
            self._status.note(f"{name_of(path)} is a copy of the file beside it, and was left out")

    def _try_first_rows(self) -> None:
        """A mistake in a new job's flags shows before anything is stored."""
        for track in self._tracks if not self._marks else ():
            if track.entry.status.st_size:
                self._layout(track, self._shelf.open(track.entry))
        self._session.create_keys()
        self._untried = False

    def _save(self, changes: dict[str, Mark | None], work: Work | None = None) -> None:
        moves: Moves = {
            source: None if mark is None else replace(mark, reader=self._name).encode()
            for source, mark in changes.items()
        }
        believed = self._session.positions
        if not self._session.commit(moves, work):
            self._stale(believed)
        for source, mark in changes.items():
            if mark:
                self._marks[source] = mark
            else:
                del self._marks[source]

    def _stale(self, believed: dict[str, str]) -> None:
        """Gives way to another reader of these files. Otherwise the server's word is taken."""
        stored = self._session.positions
        for source in stored.keys() | believed.keys():
            value = stored.get(source)
            if value == believed.get(source) or not source.startswith("/"):
                continue
            mark = marks.decode(source, value or believed[source])
            if not names.covered(self._arguments, mark.origin):
                continue
            if value and value not in self._inherited and mark.reader != self._name:
                raise IngestError(
                    f"another reader of job {printable(self._session.name)} has moved on in "
                    f"{name_of(mark.path)}, so this one stops. Nothing was counted twice"
                )
            self._status.note("the server's positions have gone back; reading on from there")
        raise _StaleError

    def _read_all(self) -> None:
        self._unread = {
            track.mark.inode: max(0, track.entry.status.st_size - track.mark.offset)
            for track in self._tracks
            if not track.mark.packed
        }
        self._show_lag()
        # A writer that has started on the new file has finished with the rotated ones.
        started = {t.mark.origin for t in self._tracks if t.entry.status.st_size and not t.rotated}
        for track in self._tracks:
            status = track.entry.status
            quiet = time.time() - status.st_mtime > _SETTLED
            closed = track.rotated and (quiet or track.mark.origin in started)
            state = version(status), closed
            if self._idle.get(track.mark) != state and self._read(track, closed=closed):
                self._idle[track.mark] = state

    def _read(self, track: Track, *, closed: bool) -> bool:
        """Reads about as far as the file went at the scan. Was that all there is for now?"""
        session, content = self._session, self._shelf.open(track.entry)
        size = content.refresh()
        if content.compressed and size == track.mark.packed:
            return True
        layout = self._layout(track, content)
        closed |= content.compressed
        if layout is None and size:
            return True
        while not session.stopping:
            piece = lines.Piece(b"", b"", 0, [], at_end=True)
            if layout:
                piece = lines.next_piece(content, track.mark, layout, closed=closed)
            self._commit(track, content, layout, piece, closed=closed)
            self._unread[track.mark.inode] = content.unread(track.mark.offset)
            self._show_lag()
            if piece.at_end:
                self._at_end(track, content, waiting=piece.waiting)
                return True
            if not content.compressed and track.mark.offset >= size:
                break
        return False

    def _commit(
        self,
        track: Track,
        content: Content,
        layout: Layout | None,
        piece: lines.Piece,
        *,
        closed: bool,
    ) -> None:
        mark, work, stop = track.mark, None, None
        if layout and (piece.data or piece.dropped):
            work = self._session.prepare(layout, piece.parts, Tally())
            while work.stopped_by:
                stop = work.stopped_by
                piece = lines.before_line(stop.line, piece, mark, layout)
                work = self._session.prepare(layout, piece.parts, Tally())
        if piece.dropped:
            mark = replace(mark, offset=mark.offset + piece.dropped)
            mark = mark.started_by(content.read(0, HEAD))
        if piece.data or piece.dropped:
            mark = replace(mark.after(piece.before, piece.data, piece.lines), fields=piece.fields)
        done = closed and piece.at_end and not (piece.waiting or stop or content.fault)
        packed = content.stat().st_size if done and content.compressed else 0
        mark = replace(mark, finished=done, packed=packed)
        if mark != track.mark:
            self._save({mark.source: mark}, work)
            track.mark = mark
        if layout and stop:
            raise IngestError(stop.message(layout.name))

    def _at_end(self, track: Track, content: Content, *, waiting: bool) -> None:
        if content.fault and not self._session.follow:
            raise content.fault
        if content.fault:
            self._status.note(f"{content.fault}; waiting for the rest")
        elif waiting and not self._session.follow:
            self._status.note(
                f"{name_of(track.mark.path)}: line {track.mark.line + 1:,} may be half written, "
                "and is left until it has an end"
            )

    def _show_lag(self) -> None:
        self._status.lag = count_of(sum(self._unread.values()), "byte")
        self._status.tick()

    def _layout(self, track: Track, content: Content) -> Layout | None:
        """None while there is too little to go by. It is worked out again as a young file grows."""
        mark, name = track.mark, name_of(track.mark.path)
        content.refresh()
        if content.fault and not content.compressed:
            raise content.fault
        if content.kind:
            raise _not_lines(name, f"a {content.kind} file")
        size, layout = self._layouts.get(mark.inode, (0, None))
        if layout and layout.name == name and (size >= 2 * CHUNK or not content.read(size, 1)):
            return layout
        head = content.read(0, CHUNK)
        if len(head) < CHUNK and not (track.rotated or content.compressed):
            whole = lines.whole_lines(head, encoding.marked(head) or "utf-8")
            head = whole or (b"" if self._session.follow else head)
        if not head:
            self._at_end(track, content, waiting=False)
            return None
        if not (layout := self._survey(track, Sample(name, head), layout)):
            return None
        few = len(head) < CHUNK and head.count(b"\n") < ENOUGH_ROWS
        self._layouts[mark.inode] = len(head) * (1 if few else 2), layout
        self._usual[mark.origin] = layout
        return layout

    def _survey(self, track: Track, sample: Sample, earlier: Layout | None) -> Layout | None:
        job, origin = self._session.job, track.mark.origin
        proven = any(mark.offset for mark in self._marks.values())
        try:
            layout = survey(sample, job)[0] if proven else examine(sample, job)
            if layout.unpack:
                raise _not_lines(sample.name, "a JSON document")
            return layout
        except IngestError as error:
            if earlier:
                return replace(earlier, name=sample.name)
            # A bad first row in a new file is just a bad row. But a table's columns may have moved.
            usual = self._usual.get(origin)
            if usual and not isinstance(usual.parser, Table | Declared):
                return replace(usual, name=sample.name)
            few = sample.data.count(b"\n") < ENOUGH_ROWS and len(sample.data) < CHUNK
            if not (few and self._session.follow and (proven or not self._untried)):
                raise
            self._status.note(f"{error}. Waiting for more rows")
            return None
