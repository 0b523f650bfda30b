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
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from sketchd import limits
from sketchd._text import printable
from sketchd.ingest.encoding import transcoder
from sketchd.ingest.tally import IngestError

STDIN = "-"
MAX_LINE = limits.ITEM_BYTES
CHUNK = 1 << 18  # stays under MAX_LINE even when it triples on its way to UTF-8
_PAUSE = 0.5  # seconds of silence after which a live pipe's first lines are enough to go by
_SPREADSHEET = "is a spreadsheet or a zip archive; save it as CSV, or unpack it"
_UNREADABLE = {
    b"PK\x03\x04": _SPREADSHEET,
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"PAR1\x15": "is Parquet; read it with Dask, and see sketchd.dask.build",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; pipe it in through zstdcat",
}


class Block(NamedTuple):
    first: int  # the number of its first line
    lines: int
    data: bytes  # each line ends with LF
    too_long: bool = False  # one line, of which only the start is kept


class Start(Protocol):
    """What it takes to work out a layout."""

    name: str
    compressed: bool

    def head(self) -> bytes: ...


def name_of(path: str) -> str:
    return "standard input" if path == STDIN else printable(path)


class _Rewound(io.RawIOBase):
    """A stream whose first bytes have been looked at."""

    def __init__(self, start: bytes, rest: io.FileIO) -> None:
        self._start, self._rest = start, rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        if not self._start:
            return self._rest.read(size)
        data, self._start = self._start[:size], self._start[size:]
        return data


class Source:
    """An open file or pipe, unpacked if it is compressed."""

    def __init__(self, path: str, file: io.FileIO | None = None) -> None:
        self.name = name_of(path)
        self.position = 0  # in the bytes as they are stored
        try:
            self._file = file or (
                io.FileIO(sys.stdin.fileno(), closefd=False) if path == STDIN else io.FileIO(path)
            )
        except OSError as error:
            raise IngestError(f"cannot read {self.name}: {error.strerror}") from None
        status = os.fstat(self._file.fileno())
        self._regular = stat.S_ISREG(status.st_mode)
        self.size = status.st_size if self._regular and path != STDIN else None
        self.compressed = False
        self._stream: io.RawIOBase | io.BufferedIOBase = self._file
        self._head = b""

    def close(self) -> None:
        self._file.close()

    def head(self) -> bytes:
        """The first chunk, which `chunks` will give again."""
        start = self._read(CHUNK)
        if start == b"\x1f":
            start += self._read(CHUNK)
        for mark, advice in _UNREADABLE.items():
            if start.startswith(mark):
                raise IngestError(f"{self.name} {advice}")
        self._stream = rewound = _Rewound(start, self._file)
        if start.startswith(b"\x1f\x8b"):
            self._stream = gzip.GzipFile(fileobj=rewound)
        elif re.match(rb"BZh\d1AY&SY", start):
            self._stream = bz2.BZ2File(rewound)
        elif start.startswith(b"\xfd7zXZ\0"):
            self._stream = lzma.LZMAFile(rewound)  # type: ignore[arg-type]  # noqa: SIM115
        self.compressed = self._stream is not rewound
        while len(self._head) < CHUNK and (more := self._read(CHUNK - len(self._head))):
            self._head += more
            if not self.compressed and self._head.count(b"\n") > 1 and self._silent():
                break
        return self._head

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
        try:
            # read1 hands over what comes before the damage in a broken archive.
            data = (
                stream.read1(size) if isinstance(stream, io.BufferedIOBase) else stream.read(size)
            )
        except EOFError:
            raise IngestError(f"{self.name} is cut short: its compressed data ends early") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise IngestError(f"cannot read {self.name}: {printable(str(error))}") from None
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


def blocks(chunks: Iterable[bytes], encoding: str) -> Iterator[Block]:
    number, carry = 1, b""
    for data in _unix_text(chunks, encoding):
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
