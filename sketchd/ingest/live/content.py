"""An open file's text, at any offset, whatever has become of its name."""

import errno
import io
import os
from collections.abc import Iterator

from sketchd.ingest.source import CHUNK, Source, name_of
from sketchd.ingest.tally import IngestError

OVERLAP = 4096  # a read may start this far before the last one, and still be cheap
_MAGIC = 16  # bytes that tell what kind of file it is
_HOLE = bytes(4)  # fewer NULs at a file's start may be UTF-32's


class ChangedError(Exception):
    """A file was renamed or truncated since it was last looked at."""


class Content:
    """Offsets count unpacked bytes, from the end of any leading run of NULs.

    A writer that does not append leaves such a run, by going on at its place after a truncation.
    """

    def __init__(self, path: str, inode: int) -> None:
        try:
            self._file = io.FileIO(path)
        except FileNotFoundError:
            raise ChangedError from None
        except OSError as error:
            raise IngestError(f"cannot read {name_of(path)}: {error.strerror}") from None
        self.path = path
        self.compressed = False
        self.fault: IngestError | None = None  # why the text ends early
        self.kind: str | None = None  # of archive, or Parquet
        self._seen: tuple[bytes, int] | None = None  # its start, and its size if compressed
        self._hole = 0
        self._source: Source | None = None
        self._chunks: Iterator[bytes] = iter(())
        self._window, self._window_start, self._head = b"", 0, b""
        if self.stat().st_ino != inode:
            self.close()
            raise ChangedError

    def close(self) -> None:
        if self._source:
            self._source.close()
        self._file.close()

    def stat(self) -> os.stat_result:
        return os.fstat(self._file.fileno())

    def refresh(self) -> int:
        """Catches up with a file that has been written afresh. Returns its size as stored."""
        size, magic = self.stat().st_size, self._stored(0, _MAGIC)
        if magic.startswith(_HOLE):
            self.compressed, self.fault, self.kind, self._seen = False, None, None, None
            self._hole = self._end_of_hole()
            return size - self._hole
        if self._seen != (magic, size * self.compressed):
            self._hole = 0
            self._rewind()
            self._seen = magic, size * self.compressed
        return size

    def read(self, offset: int, size: int) -> bytes:
        if not self.compressed:
            return b"" if self.fault else self._stored(self._hole + offset, size)
        if offset + size <= len(self._head):
            return self._head[offset : offset + size]
        if offset < self._window_start:
            self._rewind()
        while self._window_start + len(self._window) < offset + size and (chunk := self._next()):
            spent = max(0, min(offset - OVERLAP - self._window_start, len(self._window)))
            self._window = self._window[spent:] + chunk
            self._window_start += spent
        return self._window[offset - self._window_start :][:size]

    def unread(self, offset: int) -> int:
        """How many bytes, as they are stored, come after this offset."""
        done = self._source.position if self._source and self.compressed else self._hole + offset
        return max(0, self.stat().st_size - done)

    def _stored(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self._file.fileno(), size, offset)
        except OSError as error:
            raise IngestError(f"cannot read {name_of(self.path)}: {error.strerror}") from None

    def _end_of_hole(self) -> int:
        at = self._hole
        if not at or self._stored(at - len(_HOLE), len(_HOLE)) != _HOLE:
            try:  # most of it is not stored, and need not be read
                at = os.lseek(self._file.fileno(), 0, os.SEEK_DATA)
            except OSError as error:
                at = self.stat().st_size if error.errno == errno.ENXIO else 0
        while (chunk := self._stored(at, CHUNK)) and not chunk.lstrip(b"\0"):
            at += len(chunk)
        return at + len(chunk) - len(chunk.lstrip(b"\0"))

    def _rewind(self) -> None:
        if self._source:
            self._source.close()
        self._file.seek(0)
        self._source = Source(self.path, io.FileIO(self._file.fileno(), closefd=False))
        self._window, self._window_start, self.fault = b"", 0, None
        try:
            self._source.head()
        except IngestError as error:
            self.fault = error
        self.kind = self._source.kind
        self.compressed, self._chunks = self._source.compressed, self._source.chunks()
        self._head = self._window = self._next() if self.compressed else b""
        if not self.compressed:
            self._source.close()
            self._source, self._chunks = None, iter(())

    def _next(self) -> bytes:
        try:
            return next(self._chunks, b"")
        except IngestError as error:
            self.fault = self.fault or error
            return b""
