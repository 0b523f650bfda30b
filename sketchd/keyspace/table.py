"""A chained hash table from keys to sketches.

A dict would do, but for three things: a look-up straight from the receive buffer, a small key's
memory, and a SCAN cursor. A key's bucket is the high bits of its 32-bit hash, so a cursor is simply
a position among hashes, and stays right when the table grows or shrinks. The hash is Python's keyed
SipHash, so that nobody can choose keys that collide.

Times are Unix microseconds. A key is gone from the moment that `now` reaches its expiry, whether or
not its memory has been taken back yet.

A replica's keyspace is held at the clock of its primary. Reads still advance `now`, but the keys
that they see expire are only hidden: a write on its way may come from before their expiry.
"""

import os

import cython
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Malloc
from cython.cimports.cpython.object import PyObject
from cython.cimports.cpython.ref import Py_INCREF, Py_XDECREF
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.posix import mman
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.c import (
    i64,
    load32,
    load64,
    nothing,
    p_bytes,
    prefetch,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.memory import Table, charge, reallocate, require_bytes

from sketchd.runtime import memory

NEVER = INT64_MAX
PAGE = cython.declare(cython.size_t, os.sysconf("SC_PAGE_SIZE"))
FEWEST_BITS = cython.declare(cython.int, 6)
POSITIONS = cython.declare(u64, 1 << 32)
FREED_AT_ONCE = cython.declare(cython.size_t, 1 << 16)  # buckets
AHEAD = cython.declare(u64, 16)  # buckets between one stage of prefetching and the next
_flushed = cython.declare(list, [])  # keyspaces that nothing else can reach
p_link = cython.typedef(cython.pointer[p_entry])


def free_flushed():
    """Free a few milliseconds' worth of the keys that `clear` has left. False if there are none."""
    if not _flushed:
        return False
    if not cython.cast(Keyspace, _flushed[-1])._free_some(FREED_AT_ONCE):
        _flushed.pop()
    return True


memory.reclaim_by(free_flushed)


@cython.cfunc
def _give_back_pages(table: Table) -> cython.void:
    """malloc would keep them for later, but small keys come from Python's pools."""
    start: cython.size_t = (cython.cast(cython.size_t, table.data) + PAGE - 1) & -PAGE
    end: cython.size_t = (cython.cast(cython.size_t, table.data) + table.size) & -PAGE
    if start < end:
        mman.madvise(cython.cast(cython.p_void, start), end - start, mman.MADV_DONTNEED)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _has_key(entry: p_entry, key: p_bytes, size: cython.size_t) -> cython.bint:
    held: p_bytes = cython.cast(p_bytes, entry + 1)
    if entry.size != size:
        return False
    if 8 <= size <= 16:  # two words, which may overlap, are quicker than a call
        return load64(held) == load64(key) and load64(held + size - 8) == load64(key + size - 8)
    if 4 <= size < 8:
        return load32(held) == load32(key) and load32(held + size - 4) == load32(key + size - 4)
    return not memcmp(held, key, size)


@cython.cfunc
def _key(entry: p_entry) -> bytes:
    return cython.cast(cython.p_char, entry + 1)[: entry.size]


@cython.final
@cython.cclass
class Keyspace:
    def __cinit__(self):
        self.held = INT64_MAX
        self._rehash(FEWEST_BITS)

    def __dealloc__(self):
        self._free_some(self._table.size // 8)
        charge(-self._table.size)
        reallocate(cython.address(self._table), 0)

    def __len__(self):
        """Includes expired keys that have not been swept yet."""
        return self._count

    @cython.ccall
    @cython.exceptval(check=False)
    def advance(self, now: i64) -> cython.void:
        """The clock never runs backwards."""
        self.now = max(self.now, now)

    def hold(self, clock: i64):
        """Stand at this time, even if reads have gone past it, and free no key that outlives it."""
        self.now = self.held = clock

    def rewind(self):
        """Go back to the time held, if any. Returns the time that every later write must reach."""
        self.now = min(self.now, self.held)
        return self.now

    def release(self):
        self.held = INT64_MAX

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _link(self, key: p_bytes, size: cython.size_t, hashed: u32) -> cython.pointer[p_entry]:
        """The pointer to the key's entry, or the NULL that ends its chain."""
        link: p_link = bucket_of(self, hashed)
        while link[0]:
            if link[0].hash == hashed and _has_key(link[0], key, size):
                break
            link = cython.address(link[0].next)
        return link

    @cython.cfunc
    def find(self, key: p_bytes, size: cython.size_t, hashed: u32) -> p_entry:
        link: p_link = self._link(key, size, hashed)
        if link[0] and link[0].expiry <= self.now:
            if link[0].expiry <= self.held:
                self._unlink(link)
                self.expired += 1
            return cython.NULL
        return link[0]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_expiry(self, entry: p_entry, expiry: i64) -> cython.void:
        self.expiring -= entry.expiry != INT64_MAX
        self.expiring += expiry != INT64_MAX
        entry.expiry = expiry

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _unlink(self, link: cython.pointer[p_entry]) -> nothing:
        entry: p_entry = link[0]
        link[0] = entry.next
        self._set_expiry(entry, INT64_MAX)
        self._count -= 1
        charge(-(cython.sizeof(Entry) + entry.size))
        Py_XDECREF(entry.sketch)
        PyMem_Free(entry)

    @cython.cfunc
    def _free_some(self, buckets: cython.size_t) -> cython.bint:
        """Free the keys of the next few buckets. Are any left?"""
        for _ in range(buckets):
            if not self._count:
                break
            link: p_link = bucket_of(self, self._swept)
            prefetch(bucket_of(self, (self._swept + (2 * AHEAD << self._shift)) % POSITIONS)[0])
            soon: p_entry = bucket_of(self, (self._swept + (AHEAD << self._shift)) % POSITIONS)[0]
            if soon:
                prefetch(soon.next)
                prefetch(soon.sketch)
            while link[0]:
                self._unlink(link)
            self._swept = (self._swept + (cython.cast(u64, 1) << self._shift)) % POSITIONS
        return self._count != 0

    @cython.cfunc
    def _rehash(self, bits: cython.int) -> nothing:
        i: cython.size_t
        old: Table = self._table
        new: Table = Table(cython.NULL, 0)
        reallocate(cython.address(new), cython.cast(cython.size_t, 8) << bits)
        charge(new.size - old.size)
        self._table, self._shift = new, 32 - bits
        for i in range(old.size // 8):
            if i + AHEAD < old.size // 8:
                prefetch(cython.cast(p_link, old.data)[i + AHEAD])
            entry: p_entry = cython.cast(p_link, old.data)[i]
            while entry:
                following: p_entry = entry.next
                entry.next = bucket_of(self, entry.hash)[0]
                bucket_of(self, entry.hash)[0] = entry
                entry = following
        _give_back_pages(old)
        reallocate(cython.address(old), 0)

    @cython.cfunc
    def entry(self, key: bytes) -> p_entry:
        return self.find(key, len(key), hash_key(key, len(key)))

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def add(
        self, key: p_bytes, size: cython.size_t, hashed: u32, sketch: Sketch, expiry: i64
    ) -> nothing:
        """A key that `find` has just missed."""
        grows: cython.bint = self._count >= self._table.size // 8 and self._shift > 0
        require_bytes(cython.sizeof(Entry) + size + (self._table.size if grows else 0))
        if grows:
            self._rehash(33 - self._shift)
        entry: p_entry = cython.cast(p_entry, PyMem_Malloc(cython.sizeof(Entry) + size))
        if not entry:
            raise MemoryError
        charge(cython.sizeof(Entry) + size)
        Py_INCREF(sketch)
        held = cython.cast(cython.pointer[PyObject], sketch)
        entry[0] = Entry(bucket_of(self, hashed)[0], held, INT64_MAX, hashed, size)
        memcpy(entry + 1, key, size)
        bucket_of(self, hashed)[0] = entry
        self._count += 1
        self._set_expiry(entry, expiry)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def expire_entry(self, entry: p_entry, expiry: i64) -> nothing:
        """A time that has come frees the entry."""
        self._set_expiry(entry, expiry)
        if expiry <= self.now:
            self.find(cython.cast(p_bytes, entry + 1), entry.size, entry.hash)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def remove(self, entry: p_entry) -> nothing:
        link: p_link = bucket_of(self, entry.hash)
        while link[0] != entry:
            link = cython.address(link[0].next)
        self._unlink(link)

    def expect(self, count: cython.size_t):
        """Grow the table once, for this many keys."""
        if count > self._table.size // 8:
            self._rehash(min(32, (cython.cast(object, count) - 1).bit_length()))

    @cython.ccall
    def get(self, key: bytes):
        entry: p_entry = self.entry(key)
        return cython.cast(object, entry.sketch) if entry else None

    def put(self, key: bytes, sketch: Sketch, expiry: i64 = INT64_MAX):
        """Set the key, in place of whatever it held."""
        entry: p_entry = self.entry(key)
        if not entry:
            self.add(key, len(key), hash_key(key, len(key)), sketch, expiry)
            return
        Py_INCREF(sketch)
        Py_XDECREF(entry.sketch)
        entry.sketch = cython.cast(cython.pointer[PyObject], sketch)
        self._set_expiry(entry, expiry)

    @cython.ccall
    def delete(self, key: bytes) -> cython.bint:
        entry: p_entry = self.entry(key)
        if entry:
            self.remove(entry)
        return entry != cython.NULL

    def expiry(self, key: bytes):
        """NEVER for a key that stays, and None for one that is missing."""
        entry: p_entry = self.entry(key)
        return entry.expiry if entry else None

    def expire(self, key: bytes, expiry: i64):
        entry: p_entry = self.entry(key)
        if entry:
            self.expire_entry(entry, expiry)
        return entry != cython.NULL

    def scan(self, cursor: u64, count: cython.size_t):
        """The next cursor, 0 at the end, and about `count` rows of (key, sketch, expiry).

        A key that exists throughout a scan comes exactly once.
        """
        rows = []
        work: cython.size_t = 0
        while cursor < POSITIONS and work < 10 * count:
            entry: p_entry = bucket_of(self, cursor)[0]
            work += 1
            while entry:
                if entry.hash >= cursor and entry.expiry > self.now:
                    rows.append((_key(entry), cython.cast(object, entry.sketch), entry.expiry))
                work += 9
                entry = entry.next
            cursor = ((cursor >> self._shift) + 1) << self._shift
        return (cursor if cursor < POSITIONS else 0), rows

    def items(self):
        """Every (key, sketch, expiry)."""
        cursor = 0
        while True:
            cursor, rows = self.scan(cursor, 1000)
            yield from rows
            if not cursor:
                return

    def sweep(self, buckets: cython.size_t):
        """Free the expired keys of the next few buckets, and say how many there were."""
        before: u64 = self.expired
        for _ in range(min(buckets, self._table.size // 8) if self.expiring else 0):
            link: p_link = bucket_of(self, self._swept)
            while link[0]:
                if link[0].expiry <= min(self.now, self.held):
                    self._unlink(link)
                    self.expired += 1
                else:
                    link = cython.address(link[0].next)
            self._swept = (self._swept + (cython.cast(u64, 1) << self._shift)) % POSITIONS
        if 32 - self._shift > FEWEST_BITS and self._count < self._table.size // 8 // 32:
            self._rehash(max(FEWEST_BITS, 32 - self._shift - 4))
        return self.expired - before

    def clear(self):
        """The keys are gone at once. If they are many, `free_flushed` takes back their memory."""
        self._exchange(Keyspace())

    def adopt(self, other: Keyspace):
        """Take the other's keys, ledger and clock in place of ours. It must not be used again."""
        self.ledger, other.ledger = other.ledger, None
        self.hold(other.now)
        self._exchange(other)

    def _exchange(self, other: Keyspace):
        other._table, self._table = self._table, other._table
        other._shift, self._shift = self._shift, other._shift
        other._count, self._count = self._count, other._count
        other.expiring, self.expiring = self.expiring, other.expiring
        _flushed.append(other)
        free_flushed()
