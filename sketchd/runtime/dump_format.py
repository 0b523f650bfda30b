"""A sketch's portable form.

    "SKCH" | version u16 | header size u16 | header | payload | checksum u64

Numbers are little-endian. The header is the msgpack array [family, parameters]. The payload is the
family's own, and its module opens with the layout. The checksum is the low half of MurmurHash3 x64
128, seed 9001, over all that comes before it.
"""

import array
import struct

import cython
import mmh3
import msgpack
from cython.cimports.cpython.memoryview import PyMemoryView_GET_BUFFER
from cython.cimports.sketchd.runtime.c import p_bytes
from cython.cimports.sketchd.runtime.sanitizer import SANITIZED

from sketchd.errors import CorruptError

MAGIC = b"SKCH"
VERSION = 1
HASH_SEED = 9001
OPENING = struct.Struct("<4sHH")
_CHECKSUM_BYTES = 8
_SHORT = "it is shorter than its parameters say"

Piece = bytes | memoryview


def checksum(pieces):
    hasher = mmh3.mmh3_x64_128(seed=HASH_SEED)
    for piece in pieces:
        hasher.update(piece)
    return hasher.digest()[:_CHECKSUM_BYTES]


def opening(family, parameters):
    """All that comes before the payload."""
    header = msgpack.packb([family, parameters])
    return OPENING.pack(MAGIC, VERSION, len(header)) + header


def seal(family, parameters, payload):
    """The dump in pieces, so that a large table can be written out without a copy."""
    pieces = [opening(family, parameters), *payload]
    return [*pieces, checksum(pieces)]


@cython.cfunc
def _address(view) -> p_bytes:
    return cython.cast(p_bytes, PyMemoryView_GET_BUFFER(view).buf)


@cython.cfunc
def _isolated(view):
    """Under the sanitizer, a copy in an allocation of just that size, so that an overrun shows."""
    if not SANITIZED:
        return view
    copy = memoryview(array.array("B", [0]) * len(view))
    copy[:] = view
    return copy


@cython.final
@cython.cclass
class Reader:
    """A cursor that never passes the end. Take the bytes first, then allocate for them."""

    def __init__(self, *pieces):
        """Several pieces read as one. What lies within a piece is taken without a copy."""
        self._later = [memoryview(piece).cast("B") for piece in reversed(pieces) if piece]
        self.left = sum(map(len, self._later))
        self._piece = memoryview(b"")
        self._next_piece()

    @cython.cfunc
    @cython.exceptval(check=False)
    def select(self, start: cython.size_t, end: cython.size_t) -> cython.void:
        """Start again, on a stretch of the only piece."""
        self._at, self._end, self.left = start, end, end - start

    @cython.cfunc
    def _next_piece(self) -> cython.void:
        if self._at == self._end and self._later:
            self._piece = self._later.pop()
            self._data, self._at, self._end = _address(self._piece), 0, len(self._piece)

    def take(self, size):
        self.check(0 <= size <= self.left, _SHORT)
        wanted: cython.size_t = size
        self.left -= wanted
        parts = []
        while wanted:
            here: cython.size_t = min(wanted, self._end - self._at)
            parts.append(self._piece[self._at : self._at + here])
            self._at += here
            wanted -= here
            self._next_piece()
        return _isolated(parts[0] if len(parts) == 1 else memoryview(b"".join(parts)))

    @cython.cfunc
    def raw(self, size: cython.size_t) -> p_bytes:
        """As `take`, with no object made. The bytes last until the next call."""
        if not size:
            return b""
        if SANITIZED or self._later or size > self.left:
            self._lent = self.take(size)
            return _address(self._lent)
        self._at += size
        self.left -= size
        return self._data + self._at - size

    def rest(self):
        """All that is left of the present piece, without taking it."""
        return _isolated(self._piece[self._at : self._end])

    def unpack(self, layout):
        """Fields in `struct` notation, such as "<qI"."""
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    @cython.ccall
    def check(self, holds: cython.bint, otherwise: str) -> cython.void:
        if not holds:
            raise CorruptError(f"the dump is damaged: {otherwise}")


def unseal(dump):
    data = memoryview(dump).cast("B")
    if data[: len(MAGIC)] != MAGIC:
        raise CorruptError("this is not a sketchd dump; DUMP and to_bytes() make one")
    reader = Reader(data[:-_CHECKSUM_BYTES])
    _, version, header_size = reader.unpack(OPENING.format)
    if version > VERSION:
        raise CorruptError(f"the dump has format {version}, which needs a newer sketchd")
    reader.check(version == VERSION, "there is no format 0")
    sound = checksum([data[:-_CHECKSUM_BYTES]]) == data[-_CHECKSUM_BYTES:]
    reader.check(sound, "its checksum is wrong")
    try:
        header = msgpack.unpackb(reader.take(header_size))
    except (ValueError, msgpack.UnpackException):
        header = None
    if type(header) is list and list(map(type, header)) == [str, dict]:
        return header[0], header[1], reader
    raise CorruptError("the dump is damaged: its header cannot be read")
