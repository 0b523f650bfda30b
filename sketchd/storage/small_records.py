"""A snapshot's records of small keys, many at a time. snapshot.py has the layout, and the rest."""

import zlib

import cython
from cython.cimports.cpython.buffer import PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.sketchd.keyspace.table import Keyspace, bucket_of, hash_key, p_entry
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.c import i64, load32, load64, p_bytes, p_u8, prefetch, u32, u64
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.hash import murmur
from cython.cimports.sketchd.runtime.recipe import Recipe
from cython.cimports.sketchd.wire.buffer import Buffer, append, room

from sketchd import limits
from sketchd.errors import CorruptError
from sketchd.runtime import dump_format
from sketchd.runtime.base import from_bytes

SMALL_BYTES = cython.declare(i64, 64 << 10)  # a larger sketch is written without a copy
KEY_BYTES = cython.declare(cython.size_t, limits.KEY_BYTES)
SEED = cython.declare(u32, dump_format.HASH_SEED)
HEAD = cython.declare(cython.size_t, 24)  # of a record, before its key
KNOWN_OPENINGS = cython.declare(cython.Py_ssize_t, 1024)
GROUP = cython.declare(cython.size_t, 32)  # buckets whose misses overlap; a table has a multiple
# Row n has what a byte adds to a CRC-32 when n more follow it. For a record's few bytes, a call of
# zlib takes several times as long as the sum itself.
CRC_TABLE = cython.declare(u32[2048])
for _row in range(8):
    for _byte in range(256):
        _data = bytes([_byte]) + bytes(_row)
        CRC_TABLE[256 * _row + _byte] = zlib.crc32(_data) ^ zlib.crc32(bytes(_row + 1))


@cython.cfunc
@cython.exceptval(check=False)
def _crc32(data: p_bytes, size: cython.size_t) -> u32:
    crc: u32 = 0xFFFFFFFF
    at: cython.size_t = 0
    i: cython.int
    while at + 8 <= size:
        word: u64 = load64(data + at) ^ crc
        crc = 0
        for i in range(8):
            crc ^= CRC_TABLE[256 * (7 - i) + (word >> 8 * i & 255)]
        at += 8
    while at < size:
        crc = crc >> 8 ^ CRC_TABLE[(crc ^ data[at]) & 255]
        at += 1
    return ~crc


@cython.cfunc
def _bytes(data: p_bytes, size: cython.size_t) -> bytes:
    return cython.cast(cython.p_char, data)[:size]


@cython.final
@cython.cclass
class Packer:
    """The keyspace must not change while it is in use."""

    records = cython.declare(u64, visibility="readonly")
    _keyspace: Keyspace
    _bucket: cython.size_t
    _out: Buffer
    _latest: dict  # for each class: a sketch, and the opening of its dump

    def __init__(self, keyspace):
        self._keyspace, self._out, self._latest = keyspace, Buffer(), {}

    @property
    def done(self):
        return self._bucket == self._keyspace._table.size // 8

    def pack(self, size: cython.size_t):
        """About `size` bytes of records, and the (key, sketch, expiry) of large keys among them."""
        buckets = cython.cast(cython.pointer[p_entry], self._keyspace._table.data)
        count: cython.size_t = self._keyspace._table.size // 8
        large = []
        while self._bucket < count and self._out.size < size:
            if not self._bucket % GROUP:
                _prefetch(buckets + self._bucket)
            entry: p_entry = buckets[self._bucket]
            while entry:
                sketch: Sketch = cython.cast(Sketch, entry.sketch)
                if entry.expiry > self._keyspace.now:
                    self.records += 1
                    if sketch._bytes > SMALL_BYTES:
                        key = _bytes(cython.cast(p_bytes, entry + 1), entry.size)
                        large.append((key, sketch, entry.expiry))
                    else:
                        self._pack(entry, sketch)
                entry = entry.next
            self._bucket += 1
        return self._out.take(), large

    @cython.cfunc
    def _opening(self, sketch: Sketch) -> bytes:
        latest: tuple = self._latest.get(type(sketch))
        if latest is None or not sketch._same_parameters(cython.cast(Sketch, latest[0])):
            latest = sketch, dump_format.opening(sketch.family, sketch.parameters)
            self._latest[type(sketch)] = latest
        return latest[1]

    @cython.cfunc
    def _pack(self, entry: p_entry, sketch: Sketch) -> cython.void:
        out: Buffer = self._out
        view = cython.declare(cython.Py_buffer)
        start: cython.size_t = out.size
        dump: cython.size_t = start + HEAD + entry.size + 4
        room(out, dump - start)
        out.size = dump
        opening: bytes = self._opening(sketch)
        append(out, cython.cast(cython.p_char, opening), len(opening))
        for piece in sketch._save():
            PyObject_GetBuffer(piece, cython.address(view), PyBUF_SIMPLE)
            try:
                append(out, view.buf, view.len)
            finally:
                PyBuffer_Release(cython.address(view))
        checksum: u64 = murmur(out.data + dump, out.size - dump, SEED).low
        append(out, cython.address(checksum), 8)

        head: p_u8 = out.data + start
        size: u64 = out.size - dump
        memcpy(head, b"SKEY", 4)
        memcpy(head + 4, cython.address(entry.size), 4)
        memcpy(head + 8, cython.address(entry.expiry), 8)
        memcpy(head + 16, cython.address(size), 8)
        memcpy(head + HEAD, entry + 1, entry.size)
        crc: u32 = _crc32(head, HEAD + entry.size)
        memcpy(out.data + dump - 4, cython.address(crc), 4)


@cython.cfunc
@cython.exceptval(check=False)
def _prefetch(buckets: cython.pointer[p_entry]) -> cython.void:
    """A group's keys lie all over memory: first the entries, then their sketches and tables."""
    i: cython.size_t
    entry: p_entry
    for i in range(GROUP):
        prefetch(buckets[i])
    for i in range(GROUP):
        prefetch(buckets[i].next if buckets[i] else cython.NULL)
    for i in range(GROUP):
        entry = buckets[i]
        while entry:
            prefetch(entry + 1)
            prefetch(entry.sketch)
            prefetch(cython.cast(p_bytes, entry.sketch) + 63)
            entry = entry.next
    for i in range(GROUP):
        entry = buckets[i]
        while entry:
            cython.cast(Sketch, entry.sketch)._prefetch(cython.NULL)
            entry = entry.next


@cython.final
@cython.cclass
class Loader:
    records = cython.declare(u64, visibility="readonly")
    _keyspace: Keyspace
    _view: object
    _reader: Reader
    _recipes: dict  # by the opening of a dump that has loaded
    _hashes: u32[32]  # of the next records' keys

    def __init__(self, data, keyspace):
        self._keyspace, self._recipes = keyspace, {}
        self._view = memoryview(data)
        self._reader = Reader(self._view)

    def load(self, at: cython.size_t, end: cython.size_t):
        """Load records up to `end`, or to the first that is damaged. Returns where it stopped."""
        end = min(end, cython.cast(cython.size_t, len(self._view)))
        i: cython.size_t
        count: cython.size_t
        while count := self._look_ahead(at, end):
            for i in range(count):
                prefetch(bucket_of(self._keyspace, self._hashes[i])[0])
            for i in range(count):
                head: p_bytes = self._reader._data + at
                key_size: cython.size_t = load32(head + 4)
                size: u64 = load64(head + 16)
                dump: cython.size_t = at + HEAD + key_size + 4
                try:
                    sketch: Sketch = self._sketch(dump, size)
                except CorruptError:
                    return at
                hashed: u32 = self._hashes[i]
                if self._keyspace.find(head + HEAD, key_size, hashed):
                    return at
                self._keyspace.add(head + HEAD, key_size, hashed, sketch, load64(head + 8))
                self.records += 1
                at = dump + size
        return at

    @cython.cfunc
    def _look_ahead(self, at: cython.size_t, end: cython.size_t) -> cython.size_t:
        """Hash the next keys, so that their buckets' misses overlap. How many have sound heads?"""
        count: cython.size_t = 0
        while count < cython.sizeof(self._hashes) // 4 and at < end and end - at >= HEAD + 4:
            head: p_bytes = self._reader._data + at
            key_size: cython.size_t = load32(head + 4)
            size: u64 = load64(head + 16)
            dump: cython.size_t = at + HEAD + key_size + 4
            if memcmp(head, b"SKEY", 4) or key_size > KEY_BYTES or dump > end or size > end - dump:
                break
            if _crc32(head, HEAD + key_size) != load32(head + HEAD + key_size):
                break
            self._hashes[count] = hash_key(head + HEAD, key_size)
            prefetch(bucket_of(self._keyspace, self._hashes[count]))
            count += 1
            at = dump + size
        return count

    @cython.cfunc
    def _sketch(self, at: cython.size_t, size: cython.size_t) -> Sketch:
        dump: p_bytes = self._reader._data + at
        payload: cython.size_t = 8 + (load32(dump + 4) >> 16) if size >= 16 else size
        opening: bytes = _bytes(dump, min(payload, size))
        recipe: Recipe = self._recipes.get(opening)
        sound: cython.bint = recipe is not None and payload + 8 <= size
        if sound and murmur(dump, size - 8, SEED).low == load64(dump + size - 8):
            sketch: Sketch = recipe.blank()
            self._reader.select(at + payload, at + size - 8)
            sketch._load_whole(self._reader)
            return sketch
        sketch = from_bytes(self._view[at : at + size])
        if not sketch._samples and len(self._recipes) < KNOWN_OPENINGS:  # their seeds all differ
            self._recipes[opening] = Recipe(type(sketch), **sketch.parameters)
        return sketch
