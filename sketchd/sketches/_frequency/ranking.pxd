"""Finding the threshold that a given number of a store's records reach, without sorting them."""

from libc.string cimport memset

from sketchd.runtime.c cimport i64, leading_zeros, p_i64, u32, u64
from sketchd.runtime.item_store cimport p_store, record


cdef inline u64 _above(p_store store, size_t slot, size_t field, i64 base) noexcept:
    return (<p_i64>(record(store, slot) + store.keys))[field] - base


cdef inline i64 largest(p_store store, size_t field, i64 base, size_t rank) noexcept:
    """The `rank`th largest, from 1 to `count`, of one of the numbers. None may be below `base`.

    A radix selection: one pass finds the answer's length in bits, and each further pass 8 of them.
    """
    cdef u32 tally[256]
    cdef size_t slot
    cdef u64 value, found
    cdef int digit = 63, unknown, bits
    memset(tally, 0, sizeof(tally))
    for slot in range(store.count):
        tally[63 - leading_zeros(2 * _above(store, slot, field, base) + 1)] += 1
    while tally[digit] < rank:
        rank -= tally[digit]
        digit -= 1
    found, unknown = digit > 0, digit - 1
    while unknown > 0:
        bits = min(unknown, 8)
        unknown -= bits
        memset(tally, 0, sizeof(tally))
        for slot in range(store.count):
            value = _above(store, slot, field, base) >> unknown
            tally[value & ((1 << bits) - 1)] += value >> bits == found
        digit = 255
        while tally[digit] < rank:
            rank -= tally[digit]
            digit -= 1
        found = found << bits | digit
    return base + found
