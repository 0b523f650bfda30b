# A cuckoo filter's layer: buckets of four fingerprints, packed without gaps. 0 is an empty slot.
# Slot s lies at bit s × bits, and eight spare bytes at the end keep every load inside the table.

from libc.string cimport memcpy

from sketchd.runtime.c cimport i64, load64, p_u8, popcount, scale, trailing_zeros, u64
from sketchd.runtime.hash cimport Hash, avalanche
from sketchd.runtime.memory cimport Table

ctypedef struct Layer:
    Table table
    u64 rows  # even, and the same in every layer
    int shift  # a row has 2^shift buckets
    int bits  # of a fingerprint: 8 to 57
    int extra_bits  # those that the first layer's fingerprints lack
    u64 ones  # the lowest bit of each slot of a bucket, if a bucket fits in a word
    i64 capacity
    i64 used

ctypedef Layer *p_layer

ctypedef struct Place:
    u64 fingerprint
    u64 first  # bucket
    u64 second


cdef inline u64 other_bucket(p_layer layer, u64 bucket, u64 fingerprint) noexcept nogil:
    # Its own inverse. The two rows add up to an odd number, so they always differ.
    cdef u64 mixed = avalanche(fingerprint >> layer.extra_bits)
    cdef u64 total = scale(mixed, layer.rows) | 1, row = bucket >> layer.shift
    row = total - row + (layer.rows & -<u64>(total < row))
    return row << layer.shift | (bucket ^ mixed) & ((1ULL << layer.shift) - 1)


cdef inline Place place_of(p_layer layer, Hash hashed) noexcept nogil:
    cdef Place place
    place.fingerprint = hashed.high >> (64 - layer.bits)
    if not place.fingerprint >> layer.extra_bits:
        place.fingerprint |= 1ULL << (layer.bits - 1)
    place.first = scale(hashed.low, layer.rows) << layer.shift
    place.first |= hashed.low & ((1ULL << layer.shift) - 1)
    place.second = other_bucket(layer, place.first, place.fingerprint)
    return place


cdef inline p_u8 bucket_at(p_layer layer, u64 bucket) noexcept nogil:
    return layer.table.data + (bucket * layer.bits >> 1)


cdef inline u64 read_slot(p_layer layer, u64 slot) noexcept nogil:
    cdef u64 bit = slot * layer.bits
    return load64(layer.table.data + (bit >> 3)) >> (bit & 7) & ((1ULL << layer.bits) - 1)


cdef inline u64 swap_slot(p_layer layer, u64 slot, u64 fingerprint) noexcept nogil:
    cdef u64 bit = slot * layer.bits, before = read_slot(layer, slot)
    cdef u64 word = load64(layer.table.data + (bit >> 3)) ^ (before ^ fingerprint) << (bit & 7)
    memcpy(layer.table.data + (bit >> 3), &word, 8)
    return before


cdef inline u64 _empty(p_layer layer, u64 word) noexcept nogil:
    # The top bit of each zero slot, for a bucket that fits in a word.
    cdef u64 tops = layer.ones << (layer.bits - 1)
    return ~(((word & (tops - layer.ones)) + (tops - layer.ones)) | word) & tops


cdef inline u64 matches(p_layer layer, u64 bucket, u64 fingerprint) noexcept nogil:
    # One set bit for each slot that holds the fingerprint.
    cdef u64 word, found = 0
    cdef int i
    if layer.ones:
        word = load64(bucket_at(layer, bucket)) >> (4 * (bucket * layer.bits & 1))
        return _empty(layer, word ^ fingerprint * layer.ones)
    for i in range(4):
        found |= <u64>(read_slot(layer, 4 * bucket + i) == fingerprint) << i
    return found


cdef inline int slots_holding(p_layer layer, Place place) noexcept nogil:
    cdef u64 first = matches(layer, place.first, place.fingerprint)
    cdef u64 second = matches(layer, place.second, place.fingerprint)
    return popcount(first) + popcount(second) if first | second else 0


cdef inline bint replace(p_layer layer, u64 bucket, u64 old, u64 new) noexcept nogil:
    # In the first slot that holds `old`, if there is one.
    cdef u64 word, found = matches(layer, bucket, old)
    cdef int at
    if not found:
        return False
    at = trailing_zeros(found)
    if layer.ones:
        at += 4 * (bucket * layer.bits & 1) + 1 - layer.bits
        word = load64(bucket_at(layer, bucket)) ^ (old ^ new) << at
        memcpy(bucket_at(layer, bucket), &word, 8)
    else:
        swap_slot(layer, 4 * bucket + at, new)
    return True


cdef inline bint put_new(p_layer layer, Place *place) noexcept nogil:
    # The usual add, with one load of each bucket, which must fit in a word. It does nothing if the
    # fingerprint is there already or both buckets are full.
    cdef u64 at = place.first * layer.bits * 4, other = place.second * layer.bits * 4
    cdef u64 first = load64(layer.table.data + (at >> 3)) >> (at & 7)
    cdef u64 second = load64(layer.table.data + (other >> 3)) >> (other & 7)
    cdef u64 pattern = place.fingerprint * layer.ones, free = _empty(layer, first)
    cdef u64 full = -<u64>(not free), word
    free |= _empty(layer, second) & full
    if _empty(layer, first ^ pattern) | _empty(layer, second ^ pattern) or not free:
        return False
    at ^= (at ^ other) & full
    word = place.fingerprint << (trailing_zeros(free) + 1 - layer.bits + (at & 7))
    word |= load64(layer.table.data + (at >> 3))
    memcpy(layer.table.data + (at >> 3), &word, 8)
    return True
