"""The snapshot file: the header, with magic "SKSN", a record for each key, and the end.

    record: "SKEY" | key size u32 | expiry i64 | dump size u64 | key | CRC-32 | dump
    end:    "SEND" | records u64 | CRC-32

A dump has a checksum of its own. So damage costs only the records that it touches: the next one is
found by the sizes or, failing that, by its opening.
"""

import struct
from collections.abc import Callable, Iterator

from sketchd import limits
from sketchd._text import show
from sketchd.errors import CorruptError
from sketchd.keyspace import Keyspace
from sketchd.runtime import dump_format
from sketchd.sketches import from_bytes
from sketchd.storage import layout
from sketchd.storage.disk import Contents, Disk, Piece
from sketchd.storage.layout import CRC_BYTES, SNAPSHOT, DamageError, Header, OnDamage
from sketchd.storage.small_records import Loader, Packer

MAGIC = b"SKSN"
_KEY, _END = b"SKEY", b"SEND"
_RECORD = struct.Struct("<4sIqQ")
_ENDING = struct.Struct("<4sQ")
_WRITE_BYTES = limits.MIB


def _pieces(header: Header, keyspace: Keyspace) -> Iterator[Piece]:
    yield layout.pack_header(MAGIC, header)
    packer = Packer(keyspace)
    while not packer.done:
        small, large = packer.pack(_WRITE_BYTES // 2)
        yield small
        for key, sketch, expiry in large:
            dump = sketch._pieces()
            size = sum(memoryview(piece).nbytes for piece in dump)
            yield layout.sealed(_RECORD.pack(_KEY, len(key), expiry, size) + key)
            yield from dump
    yield layout.sealed(_ENDING.pack(_END, packer.records))


def _blocks(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Small pieces joined, and large ones sliced without a copy."""
    joined = bytearray()
    for piece in pieces:
        view = memoryview(piece)
        if len(joined) + view.nbytes > _WRITE_BYTES:
            yield joined
            joined = bytearray()
        if view.nbytes <= _WRITE_BYTES:
            joined += view
        else:
            view = view.cast("B")
            yield from (view[at : at + _WRITE_BYTES] for at in range(0, len(view), _WRITE_BYTES))
    yield joined


def write(
    disk: Disk,
    file: int,
    header: Header,
    keyspace: Keyspace,
    progress: Callable[[], None] = lambda: None,
) -> int:
    """Write and sync a whole snapshot, and return its size."""
    size = synced = 0
    for block in _blocks(_pieces(header, keyspace)):
        progress()
        disk.write(file, [block], size, len(block))
        size += len(block)
        if size - synced >= limits.SNAPSHOT_UNSYNCED_BYTES:
            disk.sync(file)
            synced = size
    disk.sync(file)
    return size


def _record(data: Contents, at: int) -> tuple[bytes, int, int, int] | None:
    """The key, its expiry, and where its dump starts and ends."""
    if at + _RECORD.size > len(data):
        return None
    opening, key_size, expiry, size = _RECORD.unpack_from(data, at)
    if opening != _KEY or key_size > limits.KEY_BYTES:
        return None
    if (head := layout.unsealed(data, at, _RECORD.size + key_size)) is None:
        return None
    start = at + len(head) + CRC_BYTES
    return head[_RECORD.size :], expiry, start, start + size


def _failure(key: bytes, dump: memoryview, error: CorruptError) -> DamageError:
    if "newer sketchd" in str(error) and dump_format.checksum([dump[:-8]]) == dump[-8:]:
        raise layout.NewerFormatError(SNAPSHOT, f"key {show(key)}: {error}")
    return DamageError(SNAPSHOT, f"key {show(key)}: {error}")


def load(data: Contents, keyspace: Keyspace, damaged: OnDamage) -> Header | None:
    header = layout.read_header(SNAPSHOT, data, MAGIC, damaged)
    keyspace.advance(header.clock if header else 0)
    at, records = layout.HEADER_BYTES, 0
    last = len(data) - _ENDING.size - CRC_BYTES
    if last > 0 and (ending := layout.unsealed(data, last, _ENDING.size)):
        keyspace.expect(min(_ENDING.unpack(ending)[1], len(data) // _RECORD.size))
    loader = Loader(data, keyspace)
    while (at := loader.load(min(at, len(data)), max(0, last))) != last:
        if (record := _record(data, at)) is None:
            how = "it is cut short" if at > last else f"the record at byte {at:,} is damaged"
            damaged(DamageError(SNAPSHOT, how))
            while (at := data.find(_KEY, min(at + 1, len(data)))) >= 0 and not _record(data, at):
                pass
            if at < 0:
                return header
            continue
        key, expiry, start, at = record  # the loader has stopped at it, so find out why
        records += 1
        dump = memoryview(data)[start:at]
        try:
            keyspace.put(key, from_bytes(dump), expiry)
        except CorruptError as error:
            damaged(_failure(key, dump, error))
    records += loader.records
    if data[last:] != layout.sealed(_ENDING.pack(_END, records)):
        damaged(DamageError(SNAPSHOT, f"its end does not confirm the {records:,} keys found"))
    return header
