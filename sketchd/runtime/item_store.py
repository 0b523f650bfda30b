"""Where sketches keep items: records in the order of arrival, and an index from item to slot.

A record is one or two items (`Key`), then the family's 64-bit numbers. All memory is charged to
the sketch that owns the store. Records leave many at a time, so the index never deletes: it is
built again.

The index is probed linearly and is at most a third full. Its hash has a secret key, because clients
choose the items and MurmurHash3 has collisions that hold under every seed. Nothing that is saved or
answered depends on that hash.

Saved form: records u32, then for each: every item as size u32 and bytes, and the numbers as i64.
"""

import os

import cython
from cython.cimports.cpython.buffer import PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Malloc
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch
from cython.cimports.sketchd.runtime.c import (
    add_overflows,
    i64,
    leading_zeros,
    load32,
    p_bytes,
    p_i64,
    p_u8,
    p_u32,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.memory import charge, require

from sketchd import limits
from sketchd.errors import CounterOverflowError
from sketchd.runtime.memory import AllocationError

SECRET = cython.declare(bytes, os.urandom(16))
ITEM_BYTES = cython.declare(cython.size_t, limits.ITEM_BYTES)


@cython.cfunc
def lay_out(
    store: p_store,
    stride: cython.size_t,
    keys: cython.size_t,
    limit: cython.size_t,
    indexed: cython.bint,
) -> cython.void:
    store.stride, store.keys, store.limit, store.indexed = stride, keys, limit, indexed
    memcpy(store.secret, PyBytes_AS_STRING(SECRET), 16)


@cython.cfunc
def add_to_total(total: i64, more: i64) -> i64:
    if add_overflows(total, more, cython.address(total)):
        raise CounterOverflowError("the stream's total would pass 2^63 - 1")
    return total


# Memory


@cython.cfunc
@cython.exceptval(check=False)
def _heap_bytes(size: cython.size_t) -> i64:
    return (size + 15) // 16 * 16 if size > SHORT else 0


@cython.cfunc
def copy_long(owner: Sketch, key: p_key) -> cython.void:
    data: cython.p_void = PyMem_Malloc(key.size)
    if data == cython.NULL:
        raise AllocationError(f"the system refused {key.size:,} bytes")
    key.front = cython.cast(u64, memcpy(data, cython.cast(p_bytes, key.front), key.size))
    charge(_heap_bytes(key.size))
    owner._bytes += _heap_bytes(key.size)


@cython.cfunc
@cython.exceptval(check=False)
def free_long(owner: Sketch, key: p_key) -> cython.void:
    PyMem_Free(cython.cast(cython.p_void, key.front))
    charge(-_heap_bytes(key.size))
    owner._bytes -= _heap_bytes(key.size)
    key.size = 0


@cython.cfunc
def empty(owner: Sketch, store: p_store) -> cython.void:
    """Give back all of its memory."""
    slot: cython.size_t
    k: cython.size_t
    for slot in range(store.count):
        for k in range(store.keys):
            release(owner, record(store, slot) + k)
    store.count = store.capacity = 0
    owner._resize(cython.address(store.records), 0)
    owner._resize(cython.address(store.index), 0)


@cython.cfunc
@cython.exceptval(check=False)
def _capacity_for(store: p_store, count: cython.size_t) -> cython.size_t:
    capacity: cython.size_t = store.capacity
    while capacity < count:
        capacity += capacity // 2 + 8
    return max(count, min(capacity, store.limit))


@cython.cfunc
@cython.exceptval(check=False)
def _index_bytes(store: p_store, capacity: cython.size_t) -> cython.size_t:
    if not store.indexed or not capacity:
        return 0
    return cython.cast(u64, 4) << (64 - leading_zeros(3 * capacity))


@cython.cfunc
def grow(owner: Sketch, store: p_store) -> cython.void:
    capacity: cython.size_t = _capacity_for(store, store.capacity + 1)
    owner._resize(cython.address(store.records), (capacity + 1) * store.stride)
    if _index_bytes(store, capacity) != store.index.size:
        owner._resize(cython.address(store.index), _index_bytes(store, capacity))
        store.mask = store.index.size // 4 - 1
        _reindex(store)
    store.capacity = capacity


@cython.cfunc
@cython.exceptval(check=False)
def growth(store: p_store, count: cython.size_t) -> i64:
    """The bytes that its tables would grow by, to have this many records or its limit."""
    count = min(count, store.limit)
    if count <= store.capacity:
        return 0
    capacity: cython.size_t = _capacity_for(store, count)
    size: i64 = (capacity + 1) * store.stride + _index_bytes(store, capacity)
    return size - cython.cast(i64, store.records.size + store.index.size)


@cython.cfunc
@cython.exceptval(check=False)
def worst_case(store: p_store, batch: Batch, step: cython.size_t, records: cython.size_t) -> i64:
    """The most memory that so many new records can take, made of every `step`th argument."""
    total: i64 = 0
    longest: i64 = 0
    i: cython.size_t = 0
    while i < batch.count:
        if batch.items[i].size > SHORT:
            total += _heap_bytes(batch.items[i].size)
            longest = max(longest, _heap_bytes(batch.items[i].size))
        i += step
    # One more than the limit, as an item is copied before the one that it replaces is freed.
    total = min(total, longest * cython.cast(i64, (store.limit + 1) * store.keys))
    return total + growth(store, store.count + records)


# Finding


@cython.cfunc
@cython.exceptval(check=False)
def _reindex(store: p_store) -> cython.void:
    index: p_u32 = cython.cast(p_u32, store.index.data)
    slot: cython.size_t
    if not store.index.size:
        return
    memset(index, 0, store.index.size)
    for slot in range(store.count):
        at: cython.size_t = record(store, slot).hash & store.mask
        while index[at]:
            at = (at + 1) & store.mask
        index[at] = slot + 1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _numbers(store: p_store, slot: cython.size_t) -> p_i64:
    return cython.cast(p_i64, record(store, slot) + store.keys)


@cython.cfunc
@cython.exceptval(check=False)
def drop_up_to(owner: Sketch, store: p_store, floor: i64) -> cython.void:
    """Keep, in their order, the records of one item whose first number is above `floor`."""
    kept: cython.size_t = 0
    slot: cython.size_t
    for slot in range(store.count):
        if _numbers(store, slot)[0] <= floor:
            release(owner, record(store, slot))
            continue
        if kept != slot:
            memcpy(record(store, kept), record(store, slot), store.stride)
        kept += 1
    store.count = kept
    _reindex(store)


# To and from Python


@cython.cfunc
@cython.exceptval(check=False)
def _write(key: p_key, to: p_u8) -> cython.void:
    """The reverse of `key_of`."""
    size: cython.size_t = key.size
    inner: cython.size_t = (size >> 3) << 2
    pieces: p_bytes = cython.cast(p_bytes, key)
    if size > SHORT:
        memcpy(to, cython.cast(p_bytes, key.front), size)
    elif size >= 4:
        memcpy(to, pieces, 4)
        memcpy(to + inner, pieces + 4, 4)
        memcpy(to + size - 4, pieces + 8, 4)
        memcpy(to + size - 4 - inner, pieces + 12, 4)
    elif size:
        to[0], to[size >> 1], to[size - 1] = pieces[0], pieces[1], pieces[2]


@cython.cfunc
@cython.inline
def _data(item: bytes) -> p_u8:
    return cython.cast(p_u8, PyBytes_AS_STRING(item))


@cython.cfunc
def bytes_of(key: p_key) -> bytes:
    item: bytes = PyBytes_FromStringAndSize(cython.NULL, key.size)
    _write(key, _data(item))
    return item


@cython.cfunc
def as_item(value) -> bytes:
    """The bytes that a kernel would take this value for."""
    batch: Batch = Batch.__new__(Batch)
    batch.load([value])
    batch.need_items(0, 1)
    return batch.value(0)


@cython.cfunc
def key_of_bytes(store: p_store, item: bytes) -> Key:
    return hashed_key(store, _data(item), len(item))


@cython.cfunc
@cython.exceptval(check=False)
def _number_bytes(store: p_store) -> cython.size_t:
    return store.stride - store.keys * cython.sizeof(Key)


@cython.cfunc
def _row(store: p_store, slot: cython.size_t) -> tuple:
    """A record's items and numbers."""
    i: cython.size_t
    items = [bytes_of(record(store, slot) + i) for i in range(store.keys)]
    return tuple(items + [_numbers(store, slot)[i] for i in range(_number_bytes(store) // 8)])


@cython.cfunc
def rows(store: p_store) -> list:
    slot: cython.size_t
    return [_row(store, slot) for slot in range(store.count)]


@cython.cfunc
def borrowing(owner: Sketch, stride: cython.size_t, capacity: cython.size_t) -> Store:
    """A passing list of records whose items belong to other stores. Free only its `records`."""
    store = cython.declare(Store)
    memset(cython.address(store), 0, cython.sizeof(Store))
    store.stride, store.keys = stride, 1
    owner._resize(cython.address(store.records), capacity * stride)
    return store


@cython.cfunc
def refill(owner: Sketch, store: p_store, source: p_store) -> cython.void:
    """Put copies of records of one item in place of all, or raise with nothing changed."""
    new = cython.declare(Store)
    slot: cython.size_t
    memset(cython.address(new), 0, cython.sizeof(Store))
    lay_out(cython.address(new), store.stride, 1, store.limit, store.indexed)
    needed: i64 = growth(cython.address(new), source.count)
    for slot in range(source.count):
        needed += _heap_bytes(record(source, slot).size)
    require(needed)
    try:
        for slot in range(source.count):
            added: p_key = append(owner, cython.address(new), record(source, slot)[0])
            memcpy(added + 1, record(source, slot) + 1, _number_bytes(source))
        store[0], new = new, store[0]
    finally:
        empty(owner, cython.address(new))


@cython.cfunc
def save(store: p_store, first: cython.size_t) -> bytes:
    """The records from slot `first` on."""
    slot: cython.size_t
    k: cython.size_t
    count: u32 = store.count - first
    size: cython.size_t = 4 + count * (4 * store.keys + _number_bytes(store))
    for slot in range(first, store.count):
        for k in range(store.keys):
            size += record(store, slot)[k].size
    saved: bytes = PyBytes_FromStringAndSize(cython.NULL, size)
    memcpy(_data(saved), cython.address(count), 4)
    to: p_u8 = _data(saved) + 4
    for slot in range(first, store.count):
        for k in range(store.keys):
            key: p_key = record(store, slot) + k
            memcpy(to, cython.address(key.size), 4)
            _write(key, to + 4)
            to += 4 + key.size
        memcpy(to, _numbers(store, slot), _number_bytes(store))
        to += _number_bytes(store)
    return saved


@cython.cfunc
def load(owner: Sketch, store: p_store, reader) -> cython.void:
    """Read what `save` wrote into an empty store. The family checks the numbers."""
    view = cython.declare(cython.Py_buffer)
    (count,) = reader.unpack("<I")
    reader.check(count <= store.limit, "it holds more items than its parameters allow")
    PyObject_GetBuffer(reader.rest(), cython.address(view), PyBUF_SIMPLE)
    try:
        used: i64 = _read(owner, store, count, cython.cast(p_bytes, view.buf), view.len)
    finally:
        PyBuffer_Release(cython.address(view))
    reader.check(used >= 0, "an item is cut short, too long or held twice")
    reader.take(used)


@cython.cfunc
def _read(
    owner: Sketch, store: p_store, count: cython.size_t, data: p_bytes, size: cython.size_t
) -> i64:
    """The bytes used, or -1 if they are wrong."""
    keys = cython.declare(Key[2])
    at: cython.size_t = 0
    k: cython.size_t
    while store.count < count:
        for k in range(store.keys):
            if size - at < 4 or load32(data + at) > min(size - at - 4, ITEM_BYTES):
                return -1
            keys[k] = hashed_key(store, data + at + 4, load32(data + at))
            at += 4 + keys[k].size
        if size - at < _number_bytes(store) or (store.indexed and find(store, keys) >= 0):
            return -1
        new: p_key = append(owner, store, keys[0])
        if store.keys == 2:
            own(owner, keys + 1)
            new[1] = keys[1]
        memcpy(new + store.keys, data + at, _number_bytes(store))
        at += _number_bytes(store)
    return at
