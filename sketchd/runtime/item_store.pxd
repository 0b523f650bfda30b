from libc.string cimport memcmp

from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport Batch
from sketchd.runtime.c cimport i64, load32, load64, p_bytes, p_u32, scale, u32, u64
from sketchd.runtime.memory cimport Table

cdef enum:
    SHORT = 16

# Up to SHORT bytes lie in the two words, as pieces that may overlap. Of a longer item, `front`
# is the address: a borrowed one until `own` has made a copy.
ctypedef struct Key:
    u64 front
    u64 back
    u32 size
    u32 hash  # for the index only

ctypedef Key *p_key

ctypedef struct Store:
    Table records  # each is `keys` Keys, then 64-bit numbers; there is a spare past the capacity
    Table index  # a record's slot + 1 as u32, or 0; empty in a store without one
    size_t stride
    size_t keys
    size_t count
    size_t capacity
    size_t limit  # it never needs more records
    size_t mask
    bint indexed
    u64 secret[2]

ctypedef Store *p_store

cdef void lay_out(p_store store, size_t stride, size_t keys, size_t limit, bint indexed)
cdef i64 add_to_total(i64 total, i64 more) except? -1
cdef void empty(Sketch owner, p_store store)
cdef void grow(Sketch owner, p_store store)
cdef void drop_up_to(Sketch owner, p_store store, i64 floor) noexcept
cdef i64 worst_case(p_store store, Batch batch, size_t step, size_t records) noexcept
cdef i64 growth(p_store store, size_t count) noexcept
cdef void copy_long(Sketch owner, p_key key)
cdef void free_long(Sketch owner, p_key key) noexcept
cdef bytes bytes_of(p_key key)
cdef bytes as_item(value)
cdef Key key_of_bytes(p_store store, bytes item)
cdef list rows(p_store store)
cdef void refill(Sketch owner, p_store store, p_store source)
cdef Store borrowing(Sketch owner, size_t stride, size_t capacity)
cdef bytes save(p_store store, size_t first)
cdef void load(Sketch owner, p_store store, reader)


cdef inline p_key record(p_store store, size_t slot) noexcept:
    return <p_key>(store.records.data + slot * store.stride)


cdef inline Key key_of(p_bytes data, size_t size) noexcept:
    cdef Key key
    cdef size_t inner = (size >> 3) << 2
    key.size = size
    key.hash = key.front = key.back = 0
    if size > SHORT:
        key.front = <u64>data
    elif size >= 4:
        key.front = load32(data) | <u64>load32(data + inner) << 32
        key.back = load32(data + size - 4) | <u64>load32(data + size - 4 - inner) << 32
    elif size:
        key.front = data[0] | <u64>data[size >> 1] << 8 | <u64>data[size - 1] << 16
    return key


cdef inline u64 _fold(u64 a, u64 b) noexcept:
    return scale(a, b) ^ (a * b)


cdef inline Key hashed_key(p_store store, p_bytes data, size_t size) noexcept:
    cdef Key key = key_of(data, size)
    cdef u64 front = key.front, back = key.back, state = store.secret[1]
    cdef size_t at = 0
    if size > SHORT:
        while at + 16 < size:
            state += _fold(load64(data + at) ^ store.secret[0], load64(data + at + 8) ^ state)
            at += 16
        front, back = load64(data + size - 16), load64(data + size - 8)
    state = _fold(front ^ store.secret[0], back ^ state)
    key.hash = <u32>_fold(state + size, 0x9E3779B97F4A7C15ULL)
    return key


cdef inline bint same(p_key a, p_key b) noexcept:
    if a.size <= SHORT:
        return not ((a.front ^ b.front) | (a.back ^ b.back) | (a.size ^ b.size))
    return a.size == b.size and a.hash == b.hash and not memcmp(
        <p_bytes>a.front, <p_bytes>b.front, a.size
    )


cdef inline p_u32 _place(p_store store, p_key key) noexcept:
    """The entry of the index that has this key, or the free one where it belongs."""
    cdef p_u32 index = <p_u32>store.index.data
    cdef size_t at = key.hash & store.mask
    while index[at] and not same(key, record(store, index[at] - 1)):
        at = (at + 1) & store.mask
    return index + at


cdef inline i64 find(p_store store, p_key key) noexcept:
    """Its slot, or -1."""
    return <i64>_place(store, key)[0] - 1 if store.count else -1


cdef inline void own(Sketch owner, p_key key):
    if key.size > SHORT:
        copy_long(owner, key)


cdef inline void release(Sketch owner, p_key key) noexcept:
    if key.size > SHORT:
        free_long(owner, key)


cdef inline p_key append(Sketch owner, p_store store, Key key):
    """A new last record, with a copy of this item. The caller sets the rest of it."""
    if store.count == store.capacity:
        grow(owner, store)
    own(owner, &key)
    cdef p_key new = record(store, store.count)
    if store.indexed:
        _place(store, &key)[0] = store.count + 1
    new[0] = key
    if store.keys == 2:
        new[1].size = 0
    store.count += 1
    return new


cdef inline bint lacks_room(p_store store, p_key key) noexcept:
    """Before `enter`: must the store grow, or drop records, for this item?"""
    return store.count == store.capacity and find(store, key) < 0


cdef inline p_key enter(Sketch owner, p_store store, p_key key):
    """This item's record. A new item gets the one past the last, which the caller has made ready.

    In a skewed stream, whether an item is new is a toss-up. So no branch asks: a free entry of the
    index stands for that spare record, which has the key, and the search ends alike either way.
    """
    cdef p_u32 index = <p_u32>store.index.data
    cdef size_t at = key.hash & store.mask, spare = store.count + 1, entry
    record(store, store.count)[0] = key[0]
    while True:
        entry = index[at] | (spare & -<size_t>(index[at] == 0))
        if same(key, record(store, entry - 1)):
            break
        at = (at + 1) & store.mask
    if key.size > SHORT and entry == spare:
        copy_long(owner, record(store, store.count))
    index[at] = entry
    store.count += entry == spare
    return record(store, entry - 1)
