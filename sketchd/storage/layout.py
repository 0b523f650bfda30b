"""What the snapshot and the journals share: their names, and the header that each opens with.

    magic 4 | version u32 | lineage u64 | generation u64 | frames u64 | clock i64 | CRC-32

Numbers are little-endian. The snapshot of generation G is the keyspace as it stood before the
first frame of journal G, and journals G, G + 1... follow it in order.
"""

import errno
import re
import struct
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sketchd.runtime.window import LATEST, SECOND
from sketchd.storage.disk import Contents

VERSION = 2  # what is written; every earlier format is read
SNAPSHOT = "snapshot"
UNFINISHED = ".tmp"  # a file takes its real name only once it is whole and synced
FIRST_GENERATION = 1

CRC_BYTES = 4
_HEADER = struct.Struct("<4sIQQQq")
HEADER_BYTES = _HEADER.size + CRC_BYTES
_LARGEST_COUNT = 2**63 - 1


class DamageError(Exception):
    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name}: {problem}")
        self.name = name
        self.problem = problem


class NewerFormatError(DamageError):
    """Whole, as far as we can tell, so not to be repaired."""


OnDamage = Callable[[DamageError], None]  # raises to stop, or returns to go on with what is whole


class Header(NamedTuple):
    lineage: int  # random, and the same in all the files of one history
    generation: int
    frames: int = 0  # in a snapshot: the number of the next frame
    clock: int = 0  # in a snapshot: its instant, in Unix microseconds
    version: int = VERSION


def journal_name(generation: int) -> str:
    return f"journal-{generation:08d}"


def generations(names: Iterable[str]) -> list[int]:
    """Of the journals among these names, oldest first."""
    found = (re.fullmatch("journal-([0-9]{8}|[1-9][0-9]{8,18})", name) for name in names)
    return sorted(int(match[1]) for match in found if match and int(match[1]) <= _LARGEST_COUNT)


def sealed(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "little")


def unsealed(data: Contents, at: int, size: int) -> bytes | None:
    """These bytes, if their CRC follows them."""
    if at + size + CRC_BYTES > len(data):
        return None
    body = data[at : at + size]
    return body if sealed(body) == data[at : at + size + CRC_BYTES] else None


def is_clock(microseconds: int) -> bool:
    """A window that was given any other time could not be loaded again."""
    return 0 <= microseconds <= LATEST * SECOND


def _is_possible(header: Header) -> bool:
    return max(header.generation, header.frames) <= _LARGEST_COUNT and is_clock(header.clock)


def _packed(magic: bytes, header: Header) -> bytes:
    return sealed(_HEADER.pack(magic, header.version, *header[:-1]))


def pack_header(magic: bytes, header: Header) -> bytes:
    if not _is_possible(header):  # it must never replace a file that loads
        raise OSError(errno.EOVERFLOW, "the clock, or the numbering of its files, is out of range")
    return _packed(magic, header)


def read_header(name: str, data: Contents, magic: bytes, damaged: OnDamage) -> Header | None:
    if len(data) < HEADER_BYTES:
        damaged(DamageError(name, f"it has only {len(data)} bytes"))
        return None
    found, version, *fields = _HEADER.unpack_from(data)
    header = Header(*fields)._replace(version=version)
    known = [_packed(magic, header._replace(version=each)) for each in range(1, VERSION + 1)]
    if data[:HEADER_BYTES] in known and _is_possible(header):
        return header
    if found != magic or version <= VERSION:
        damaged(DamageError(name, "its header is damaged, or it is not sketchd's"))
    elif any(each.endswith(data[_HEADER.size : HEADER_BYTES]) for each in known):
        damaged(DamageError(name, f"its header is damaged: it claims the newer format {version}"))
    else:
        raise NewerFormatError(name, f"it has format {version}, which needs a newer sketchd")
    return None
