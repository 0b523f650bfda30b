"""Dumps in chunks, for sketches that are too large for one reply or one request.

A cursor is the next chunk's offset in KiB, and below it a mark: some bits of the dump's checksum.
It stays under 2^53, for clients whose numbers are floats.

While memory is plentiful, the first chunk sets a copy of the dump aside, so that writes may go on.
Otherwise, or once a write has needed the copy's memory, chunks are cut from the sketch itself,
and the last one is refused unless the mark shows that the sketch has not changed.
"""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sketchd._text import show
from sketchd.commands.context import Context
from sketchd.errors import ArgumentError, OutOfMemoryError
from sketchd.limits import KIB, MIB
from sketchd.runtime import dump_format, memory
from sketchd.runtime.dump_format import Piece
from sketchd.sketches import Sketch
from sketchd.sketches._partial import PartialDump

_CHUNK_BYTES = 4 * MIB
_MARKS = 1 << 21
LEAST_CURSOR = _MARKS  # but for 0
_COPY_SECONDS = 60  # how long a copy waits for the next request


class Chunk(NamedTuple):
    cursor: int  # of the next one
    offset: int
    size: int  # of the whole dump
    data: bytes

    @property
    def is_last(self) -> bool:
        return self.offset + len(self.data) == self.size


@dataclass
class _Copy:
    data: bytes
    readers: int = 0
    timer: asyncio.TimerHandle | None = None


_Name = tuple[bytes, int]  # the key and the mark
_copies: dict[_Name, _Copy] = {}


def _drop(name: _Name) -> None:
    copy = _copies.pop(name)
    memory.charge(-len(copy.data))
    if copy.timer:
        copy.timer.cancel()


def _drop_one() -> bool:
    if not _copies:
        return False
    _drop(next(iter(_copies)))
    return True


memory.reclaim_by(_drop_one)


def _set_aside(name: _Name, pieces: Sequence[Piece], size: int) -> None:
    if name not in _copies and memory.used() + size < memory.limit() - memory.limit() // 8:
        _copies[name] = _Copy(b"".join(pieces))
        memory.charge(size)
    if name in _copies:
        _copies[name].readers += 1


def _note_use(name: _Name, finished: bool) -> None:
    if (copy := _copies.get(name)) is None:
        return
    copy.readers -= finished
    if not copy.readers:
        _drop(name)
        return
    if copy.timer:
        copy.timer.cancel()
    with contextlib.suppress(RuntimeError):  # an engine may be driven without a loop
        copy.timer = asyncio.get_running_loop().call_later(_COPY_SECONDS, _drop, name)


def _mark(checksum: Piece) -> int:
    return int.from_bytes(checksum) % _MARKS


def _cut(pieces: Sequence[Piece], start: int, length: int) -> bytes:
    parts = []
    for piece in pieces:
        view = memoryview(piece).cast("B")
        parts.append(view[start : start + length])
        start, length = max(0, start - len(view)), length - len(parts[-1])
    return b"".join(parts)


def _size(pieces: Sequence[Piece]) -> int:
    return sum(memoryview(piece).nbytes for piece in pieces)


def _live_pieces(key: bytes, sketch: Sketch, mark: int, end: int) -> list[Piece]:
    """The checksum takes a pass over the sketch, so it is worked out only if `end` reaches it."""
    pieces = [dump_format.opening(sketch.family, sketch.parameters), *sketch._save()]
    if end <= _size(pieces):
        return [*pieces, dump_format.checksum([])]  # it stands in for its length
    checksum = dump_format.checksum(pieces)
    if _mark(checksum) != mark:
        raise OutOfMemoryError(
            f"{show(key)} changed during its dump, and no copy was kept: memory is short, or"
            f" {_COPY_SECONDS} s passed between chunks. Pause its writes, and start again from 0"
        )
    return [*pieces, checksum]


def read(context: Context, key: bytes, sketch: Sketch, cursor: int) -> Chunk:
    """The chunk at a cursor. A server with the same --max-request can take it."""
    length = max(KIB, min(_CHUNK_BYTES, context.stream.max_request // 2) // KIB * KIB)
    offset, mark = cursor // _MARKS * KIB, cursor % _MARKS
    pieces: Sequence[Piece]
    if not cursor:
        pieces = sketch._pieces()
        mark = _mark(pieces[-1])
        if _size(pieces) > length:
            _set_aside((key, mark), pieces, _size(pieces))
    elif copy := _copies.get((key, mark)):
        pieces = [copy.data]
    else:
        pieces = _live_pieces(key, sketch, mark, offset + length)
    size = _size(pieces)
    if offset >= size or 0 < cursor < LEAST_CURSOR:
        raise ArgumentError(f"{cursor} is no cursor into the dump of {show(key)}; start from 0")
    following = (offset + length) // KIB * _MARKS + mark
    chunk = Chunk(following, offset, size, _cut(pieces, offset, length))
    _note_use((key, mark), chunk.is_last)
    return chunk


def receiver(held: Sketch | None, offset: int, size: int) -> PartialDump:
    """What a chunk is to be put into. The first makes it, and the caller keeps it under a key."""
    if not offset:
        try:
            memory.require(2 * size)
        except OutOfMemoryError as error:
            raise OutOfMemoryError(f"a dump and its sketch must both fit: {error}") from None
        return PartialDump(size=size)
    if not isinstance(held, PartialDump) or held.size != size:
        raise ArgumentError("the chunks before this one are missing; start again from the first")
    return held
