# Sorts finite doubles in linear time, as integers that have the same order.

from libc.string cimport memset

from sketchd.runtime.c cimport i64, leading_zeros, load64, p_u64, u32, u64

cdef enum:
    _MOST_BITS = 11  # of one pass
    _FEW = 24  # left to insertion sort


cdef inline void _spread(p_u64 keys, p_u64 spare, size_t count) noexcept nogil:
    # A radix sort from the top of the keys' range. It leaves each key within _FEW of its place.
    # Every level takes five bits or more off the range, which bounds the depth.
    cdef u32 ends[2048]
    cdef u64 least = keys[0], most = keys[0]
    cdef size_t i, bins
    cdef u32 start = 0, size, largest = 0
    for i in range(count):
        least = min(least, keys[i])
        most = max(most, keys[i])
    if least == most:
        return
    cdef int bits = min(<int>_MOST_BITS, 65 - leading_zeros(count))
    cdef int shift = max(0, 64 - leading_zeros(most - least) - bits)
    bins = ((most - least) >> shift) + 1
    memset(ends, 0, bins * sizeof(u32))
    for i in range(count):
        spare[i] = keys[i]
        ends[(keys[i] - least) >> shift] += 1
    for i in range(bins):
        size = ends[i]
        ends[i] = start
        start += size
        largest = max(largest, size)
    for i in range(count):
        start = ends[(spare[i] - least) >> shift]
        ends[(spare[i] - least) >> shift] = start + 1
        keys[start] = spare[i]
    if largest > _FEW:
        start = 0
        for i in range(bins):
            if ends[i] - start > _FEW:
                _spread(keys + start, spare, ends[i] - start)
            start = ends[i]


cdef inline void sort_reals(double *values, size_t count, double *out, p_u64 spare) noexcept nogil:
    # `out` and `spare` have room for `count`, which is below 2^32.
    cdef p_u64 keys = <p_u64>out
    cdef u64 key, before, sign = 1ULL << 63
    cdef size_t i, j
    if not count:
        return
    for i in range(count):
        key = load64(values + i)
        keys[i] = key ^ (<u64>(<i64>key >> 63) | sign)
    _spread(keys, spare, count)
    # Insertion sort. Most keys are at most one place out, and that step needs no branch.
    before = keys[0]
    for i in range(1, count):
        key = min(before, keys[i])
        before = max(before, keys[i])
        j = i - 1
        while j and keys[j - 1] > key:
            keys[j] = keys[j - 1]
            j -= 1
        keys[j] = key
    keys[count - 1] = before
    for i in range(count):
        keys[i] ^= <u64>(<i64>~keys[i] >> 63) | sign
