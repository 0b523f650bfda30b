"""A journal file: the header, with magic "SKJN", the mark, frames, and then zeros.

    mark:  offset u64 | CRC-32
    frame: "SKFR" | size u64 | number u64 | clock i64 | seed u64 | checksum u64 | CRC-32
           | requests | FF

The checksum is that of a dump, over the requests. They are msgpack or RESP arrays, as they arrived.
Numbers run on from one journal to the next. The zeros are space claimed ahead of need.

The mark is rewritten after each sync. It is the offset of the last frame that was synced, or 0. It
vouches for all before that frame, in earlier journals too: a fault there is never a torn write.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from mmh3 import mmh3_x64_128_digest

from sketchd.runtime.dump_format import HASH_SEED
from sketchd.storage import layout
from sketchd.storage.disk import Contents, Piece
from sketchd.storage.layout import CRC_BYTES

MAGIC = b"SKJN"
MARK_AT = layout.HEADER_BYTES
START = MARK_AT + 8 + CRC_BYTES
_OPENING, _CLOSING = b"SKFR", b"\xff"
_HEAD = struct.Struct("<4sQQqQ8s")
_HEAD_BYTES = _HEAD.size + CRC_BYTES
OVERHEAD = _HEAD_BYTES + len(_CLOSING)
SECTOR = 512  # the least that a disk writes whole or not at all
_ZEROS = bytes(1 << 16)


class Frame(NamedTuple):
    number: int
    clock: int
    seed: int
    requests: bytes
    end: int


def pack_mark(offset: int) -> bytes:
    return layout.sealed(offset.to_bytes(8, "little"))


def read_mark(data: Contents) -> int | None:
    body = layout.unsealed(data, MARK_AT, 8)
    return None if body is None else int.from_bytes(body, "little")


def pack(number: int, clock: int, seed: int, requests: Piece) -> tuple[Piece, ...]:
    checksum = mmh3_x64_128_digest(requests, HASH_SEED)  # "8s" keeps the low half
    head = _HEAD.pack(_OPENING, len(requests), number, clock, seed, checksum)
    return head + zlib.crc32(head).to_bytes(CRC_BYTES, "little"), requests, _CLOSING


def stamp(frame: bytes) -> tuple[int, int]:
    """The clock and the seed of a frame that is known to be whole."""
    _, _, _, clock, seed, _ = _HEAD.unpack_from(frame)
    return clock, seed


def read(data: Contents, at: int) -> Frame | None:
    """None unless a whole frame starts here."""
    if (head := layout.unsealed(data, at, _HEAD.size)) is None:
        return None
    opening, size, number, clock, seed, checksum = _HEAD.unpack(head)
    end = at + size + OVERHEAD
    if opening != _OPENING or end > len(data) or data[end - 1 : end] != _CLOSING:
        return None
    requests = data[at + _HEAD_BYTES : end - 1]
    if mmh3_x64_128_digest(requests, HASH_SEED)[:8] != checksum:
        return None
    return Frame(number, clock, seed, requests, end)


def _claimed_end(data: Contents, at: int) -> int:
    """Of the frame that should start here, or of its head if that cannot be trusted."""
    head = layout.unsealed(data, at, _HEAD.size)
    return at + (_HEAD_BYTES if head is None else int(_HEAD.unpack(head)[1]) + OVERHEAD)


def next_whole(data: Contents, at: int) -> int | None:
    """Where the first whole frame after a damaged one starts."""
    if read(data, end := _claimed_end(data, at)):
        return end
    while (at := data.find(_OPENING, at + 1)) >= 0:
        if read(data, at):
            return at
    return None


def _spans(start: int, end: int, step: int) -> Iterator[tuple[int, int]]:
    for edge in range(start - start % step, end, step):
        yield max(start, edge), min(end, edge + step)


def is_blank(data: Contents, start: int, end: int) -> bool:
    spans = _spans(start, end, len(_ZEROS))
    return all(_ZEROS.startswith(data[low:high]) for low, high in spans)


def looks_torn(data: Contents, at: int) -> bool:
    """Could a crash have left this broken frame?

    A killed process leaves the start of a frame, with nothing after it. A power cut also leaves
    sectors that are still zeros. Neither changes a byte to something else.
    """
    end = _claimed_end(data, at)
    if end > len(data) or is_blank(data, end - 1, len(data)):
        return True
    return any(is_blank(data, low, high) for low, high in _spans(at, end, SECTOR))
