"""A file, or a range of its bytes, as blocks of whole lines in UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import select
import stat
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import IO, NamedTuple, Protocol, cast

from sketchd import limits
from sketchd._text import printable
from sketchd.ingest.encoding import BINARY, transcoder
from sketchd.ingest.tally import IngestError

STDIN = "-"
MAX_LINE = limits.ITEM_BYTES
CHUNK = 1 << 18  # stays under MAX_LINE even when it triples on its way to UTF-8
_PAUSE = 0.5  # seconds of silence after which a live pipe's first lines are enough to go by
SPREADSHEET = "is a spreadsheet or a document; save it as CSV"
ZIP, TAR, PARQUET = "zip", "tar", "Parquet"
_KINDS = {
    ZIP: rb"PK\x03\x04|PK\x05\x06",
    TAR: rb"(?s).{257}ustar(?:\0|  \0)",
    PARQUET: rb"PAR1\x15",
}
_ZSTD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"  # a frame, or one that is to be skipped
_HOLE = 16  # so many NULs in a line are a part of the file that was never written, or padding


class Block(NamedTuple):
    first: int  # the number of its first line
    lines: int
    data: bytes  # each line ends with LF
    too_long: bool = False  # one line, of which only the start is kept
    columns: Sequence[list[bytes]] = ()  # in place of data, from a file that is stored by column


class Start(Protocol):
    """What it takes to work out a layout."""

    name: str
    compressed: bool

    def head(self) -> bytes: ...


def name_of(path: str) -> str:
    return "standard input" if path == STDIN else printable(path)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Gives the faults of disks, compressed streams and archives as messages."""
    try:
        yield
    except EOFError:
        raise IngestError(f"{name} is cut short: its compressed data ends early") from None
    except (
        *(OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
        NotImplementedError,  # a zip's method of compression
    ) as error:
        raise IngestError(f"cannot read {name}: {printable(str(error))}") from None


class _Pieces(io.RawIOBase):
    """A stream of these pieces, none of which is empty."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece = pieces, io.BytesIO()

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        if not (data := self._piece.read(size)):
            self._piece = io.BytesIO(next(self._pieces, b""))
            return self._piece.read(size)
        return data


def _unzstd(stream: _Pieces) -> Iterator[bytes]:
    """The library's own reader takes a file that is cut short for a whole one."""
    import zstandard

    context, frame = zstandard.ZstdDecompressor(), None
    for chunk in iter(lambda: stream.read(CHUNK), b""):
        out = bytearray()
        for start in range(0, len(chunk), 512):  # which bounds what one call can unpack
            data = chunk[start : start + 512]
            while data:
                frame = frame or context.decompressobj()
                try:
                    out += frame.decompress(data)
                except zstandard.ZstdError as error:
                    raise OSError(str(error)) from None
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
            if len(out) >= CHUNK or (out and start + 512 >= len(chunk)):
                yield bytes(out)
                out.clear()
    if frame:
        raise EOFError


class Source:
    """An open file or pipe, unpacked if it is compressed. With `size`, an archive's member."""

    def __init__(self, path: str, file: io.FileIO | None = None, size: int | None = None) -> None:
        self.name = name_of(path)
        self.position = 0  # in the bytes as they are stored
        try:
            self._file = file or (
                io.FileIO(sys.stdin.fileno(), closefd=False) if path == STDIN else io.FileIO(path)
            )
        except OSError as error:
            raise IngestError(f"cannot read {self.name}: {error.strerror}") from None
        self.size, self._regular = size, True
        self.compressed = size is not None  # it can be read only from its start
        if size is None:
            status = os.fstat(self._file.fileno())
            self._regular = stat.S_ISREG(status.st_mode)
            self.size = status.st_size if self._regular and path != STDIN else None
        self.kind: str | None = None  # ZIP, TAR or PARQUET, once the head is read
        self.hole = 0  # the NULs at its start, which `head` passes over
        self._stream: io.RawIOBase | io.BufferedIOBase = self._file
        self._head: bytes | None = None
        self._copy: IO[bytes] | None = None

    def close(self) -> None:
        self._file.close()
        self._head, self._stream = b"", self._file  # the stream refers back to this, and is large
        if self._copy:
            self._copy.close()

    def head(self) -> bytes:
        """The first chunk, which `chunks` will give again."""
        if self._head is not None:
            return self._head
        start = self._read(CHUNK)
        if start == b"\x1f":
            start += self._read(CHUNK)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise IngestError(f"{self.name} {SPREADSHEET}")
        rest = iter(lambda: self._file.read(CHUNK), b"")
        self._stream = rewound = _Pieces(chain([start], rest))
        if start.startswith(b"\x1f\x8b"):
            self._stream = gzip.GzipFile(fileobj=rewound)
        elif re.match(rb"BZh\d1AY&SY", start):
            self._stream = bz2.BZ2File(rewound)
        elif start.startswith(b"\xfd7zXZ\0"):
            self._stream = lzma.LZMAFile(rewound)  # type: ignore[arg-type]  # noqa: SIM115
        elif re.match(_ZSTD, start):
            self._stream = _Pieces(_unzstd(rewound))
        self.compressed |= self._stream is not rewound
        head = b""
        while len(head) < CHUNK and (more := self._read(CHUNK - len(head))):
            head += more
            if self.hole or head.startswith(bytes(4)):  # fewer may be UTF-32's
                self.hole += len(head) - len(head := head.lstrip(b"\0"))
            if not self.compressed and head.count(b"\n") > 1 and self._silent():
                break
        self.kind = next((kind for kind, mark in _KINDS.items() if re.match(mark, head)), None)
        self._head = head
        return head

    def from_the_start(self) -> io.RawIOBase:
        return _Pieces(self.chunks())

    def seekable(self) -> IO[bytes]:
        """The file itself, or a temporary copy of what can be read only once, in order."""
        if self.size is not None and not self.compressed:
            return cast(IO[bytes], self._file)
        if self._copy is None:
            with reading(self.name):
                self._copy = tempfile.NamedTemporaryFile(prefix="sketchd-")  # noqa: SIM115
                self._copy.writelines(self.chunks())
                self._copy.flush()
        return self._copy

    def chunks(self) -> Iterator[bytes]:
        if self._head:
            yield self._head
        while chunk := self._read(CHUNK):
            yield chunk

    def chunks_between(self, start: int, end: int) -> Iterator[bytes]:
        """The lines that begin at an offset in [start, end), of a plain file."""
        start, end = self._line_start(start), self._line_start(end)
        self._file.seek(start)
        while start < end:
            if not (chunk := self._read(min(CHUNK, end - start))):
                raise IngestError(f"{self.name} shrank while it was being read")
            start += len(chunk)
            yield chunk

    def _line_start(self, offset: int) -> int:
        if offset == 0:
            return 0
        offset = self._file.seek(offset - 1)
        while chunk := self._read(1 << 14):
            if (at := chunk.find(b"\n")) >= 0:
                return offset + at + 1
            offset += len(chunk)
        return offset

    def _silent(self) -> bool:
        return not self._regular and not select.select([self._file], [], [], _PAUSE)[0]

    def _read(self, size: int) -> bytes:
        stream = self._stream
        with reading(self.name):
            # read1 hands over what comes before the damage in a broken archive.
            data = (
                stream.read1(size) if isinstance(stream, io.BufferedIOBase) else stream.read(size)
            )
        if self._regular:
            self.position = self._file.tell()
        return data or b""


def _unix_text(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """UTF-8 in which LF alone ends a line."""
    to_utf8, held = transcoder(encoding), b""
    for chunk in chunks:
        data, held = held + to_utf8(chunk), b""
        if b"\r" in data:
            whole = data.rstrip(b"\r")  # its LF may be in the next chunk
            if len(data) - len(whole) <= 2:
                data, held = whole, data[len(whole) :]
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield data
    yield held.replace(b"\r", b"\n") + to_utf8(b"")


def _without_holes(texts: Iterable[bytes]) -> Iterator[bytes]:
    """Drops the runs of NULs that copytruncate leaves before a line, and a crash within one."""
    held, line_start = b"", True
    for text in texts:
        text, held = held + text, b""
        if b"\0" in text:
            text = text.lstrip(b"\0") if line_start else text
            whole = text.rstrip(b"\0")
            text, held = re.sub(rb"\n\0+", b"\n", whole), text[len(whole) :][:_HOLE]
            text = re.sub(rb"\0{%d}\0*+(?=([\w\[{<#])?)" % _HOLE, _filling, text)
        line_start = text.endswith(b"\n") if text else line_start
        yield text


def _filling(run: re.Match[bytes]) -> bytes:
    """Padding is followed by a delimiter. A hole is followed by a new line's first word."""
    return b"\n" if run[1] else b"\0"


def blocks(chunks: Iterable[bytes], encoding: str) -> Iterator[Block]:
    number, carry = 1, b""
    texts = _unix_text(chunks, encoding)
    for data in texts if encoding == BINARY else _without_holes(texts):
        end = data.find(b"\n")
        if end < 0:
            carry = (carry + data)[: MAX_LINE + 1]
            continue
        if len(carry) + end > MAX_LINE:
            yield Block(number, 1, carry[:100], too_long=True)
            number, carry, data = number + 1, b"", data[end + 1 :]
        cut = data.rfind(b"\n") + 1
        whole, carry = carry + data[:cut], data[cut:]
        if whole:
            block = _block(number, whole)
            number += block.lines
            yield block
    if len(carry) > MAX_LINE:
        yield Block(number, 1, carry[:100], too_long=True)
    elif carry := carry.removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield _block(number, carry + b"\n")


def _block(first: int, data: bytes) -> Block:
    if not data.isascii():  # files joined by `cat` have byte-order marks in the middle
        data = re.sub(b"(?m)^(?:%s)+" % codecs.BOM_UTF8, b"", data) if b"\xef" in data else data
    return Block(first, data.count(b"\n"), data)
