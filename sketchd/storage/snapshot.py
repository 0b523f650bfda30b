"""The snapshot file: the header, with magic "SKSN", a record for each key, the ledger, the end.

    record: "SKEY" | key size u32 | expiry i64 | dump size u64 | key | CRC-32 | dump
    ledger: "SLED" | size u64 | CRC-32 | rows | CRC-32
    end:    "SEND" | records u64 | CRC-32

A dump has a checksum of its own. So damage costs only the records that it touches: the next one is
found by the sizes or, failing that, by its opening. Format 1 has no ledger. In format 2 it takes
any number of records, which the end counts too; keyspace/ledger.py describes their rows.
"""

import re
import struct
from collections.abc import Callable, Iterator

import msgpack

from sketchd import limits
from sketchd._text import show
from sketchd.errors import CorruptError
from sketchd.keyspace import Keyspace
from sketchd.keyspace.ledger import ledger_of
from sketchd.runtime import dump_format
from sketchd.sketches import from_bytes
from sketchd.storage import layout
from sketchd.storage.disk import Contents, Disk, Piece
from sketchd.storage.layout import CRC_BYTES, SNAPSHOT, DamageError, Header, OnDamage
from sketchd.storage.small_records import Loader, Packer

MAGIC = b"SKSN"
_KEY, _LEDGER, _END = b"SKEY", b"SLED", b"SEND"
_OPENING = re.compile(b"|".join((_KEY, _LEDGER)))
_RECORD = struct.Struct("<4sIqQ")
_ENDING = _LEDGER_HEAD = struct.Struct("<4sQ")
_LEDGER_BYTES = 64 * limits.KIB  # a record ends with the row that passes this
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
    records = packer.records
    for rows in _ledger_rows(keyspace):
        records += 1
        yield layout.sealed(_LEDGER_HEAD.pack(_LEDGER, len(rows)))
        yield layout.sealed(rows)
    yield layout.sealed(_ENDING.pack(_END, records))


def _ledger_rows(keyspace: Keyspace) -> Iterator[bytes]:
    rows, packer = bytearray(), msgpack.Packer()
    for row in ledger_of(keyspace).rows():
        rows += packer.pack(row)
        if len(rows) >= _LEDGER_BYTES:
            yield bytes(rows)
            rows.clear()
    if rows:
        yield bytes(rows)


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


def _ledger_record(data: Contents, at: int) -> tuple[int, int] | None:
    """Where its rows start, and their size."""
    head = layout.unsealed(data, at, _LEDGER_HEAD.size)
    if head is None or not head.startswith(_LEDGER):
        return None
    return at + len(head) + CRC_BYTES, _LEDGER_HEAD.unpack(head)[1]


def _load_ledger(rows: bytes | None, keyspace: Keyspace, damaged: OnDamage) -> None:
    try:
        if rows is None:
            raise CorruptError("its checksum is wrong")
        unpacker, used = msgpack.Unpacker(max_buffer_size=len(rows), max_array_len=8), 0
        unpacker.feed(rows)
        for row in unpacker:
            ledger_of(keyspace).restore(row)
            used = unpacker.tell()
        if used != len(rows):
            raise CorruptError("a row is cut short")
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        why = error if isinstance(error, CorruptError) else "a row cannot be read"
        damaged(DamageError(SNAPSHOT, f"a record of positions and retries: {why}"))


def _next_record(data: Contents, after: int) -> int | None:
    for found in _OPENING.finditer(data, min(after + 1, len(data))):
        if _record(data, found.start()) or _ledger_record(data, found.start()):
            return found.start()
    return None


def _failure(key: bytes, dump: memoryview, error: CorruptError) -> DamageError:
    if "newer sketchd" in str(error) and dump_format.checksum([dump[:-8]]) == dump[-8:]:
        raise layout.NewerFormatError(SNAPSHOT, f"key {show(key)}: {error}")
    return DamageError(SNAPSHOT, f"key {show(key)}: {error}")


def load(data: Contents, keyspace: Keyspace, damaged: OnDamage) -> Header | None:
    header = layout.read_header(SNAPSHOT, data, MAGIC, damaged)
    keyspace.advance(header.clock if header else 0)
    at, keys, ledgers = layout.HEADER_BYTES, 0, 0
    last = len(data) - _ENDING.size - CRC_BYTES
    if last > 0 and (ending := layout.unsealed(data, last, _ENDING.size)):
        keyspace.expect(min(_ENDING.unpack(ending)[1], len(data) // _RECORD.size))
    loader = Loader(data, keyspace)
    while (at := loader.load(min(at, len(data)), max(0, last))) != last:
        if place := _ledger_record(data, at):
            _load_ledger(layout.unsealed(data, *place), keyspace, damaged)
            at, ledgers = sum(place) + CRC_BYTES, ledgers + 1
            continue
        if (record := _record(data, at)) is None:
            how = "it is cut short" if at > last else f"the record at byte {at:,} is damaged"
            damaged(DamageError(SNAPSHOT, how))
            if (following := _next_record(data, at)) is None:
                return header
            at = following
            continue
        key, expiry, start, at = record  # the loader has stopped at it, so find out why
        keys += 1
        dump = memoryview(data)[start:at]
        try:
            keyspace.put(key, from_bytes(dump), expiry)
        except CorruptError as error:
            damaged(_failure(key, dump, error))
    keys += loader.records
    if data[last:] != layout.sealed(_ENDING.pack(_END, keys + ledgers)):
        damaged(DamageError(SNAPSHOT, f"its end does not confirm the {keys:,} keys found"))
    return header
