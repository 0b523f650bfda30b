# MurmurHash3 x64 128 and the SplitMix64 generator. Both are part of the stored format.

from sketchd.runtime.c cimport load32, load64, p_bytes, u32, u64

ctypedef struct Hash:
    u64 low  # the first of mmh3.hash64's pair
    u64 high

cdef extern from "sketchd/runtime/c.h" nogil:
    u64 avalanche "sk_avalanche64" (u64 x)


cdef inline u64 rotate(u64 x, int by) noexcept nogil:
    return (x << by) | (x >> (64 - by))


cdef inline u64 _stir_low(u64 word) noexcept nogil:
    return rotate(word * 0x87C37B91114253D5ULL, 31) * 0x4CF5AD432745937FULL


cdef inline u64 _stir_high(u64 word) noexcept nogil:
    return rotate(word * 0x4CF5AD432745937FULL, 33) * 0x87C37B91114253D5ULL


cdef inline Hash absorb(p_bytes data, size_t size, u32 seed) noexcept nogil:
    cdef u64 low = seed, high = seed, word
    cdef size_t left = size, first
    while left >= 16:
        low = (rotate(low ^ _stir_low(load64(data)), 27) + high) * 5 + 0x52DCE729ULL
        high = (rotate(high ^ _stir_high(load64(data + 8)), 31) + low) * 5 + 0x38495AB5ULL
        data += 16
        left -= 16
    # The tail is read by loads that overlap each other, never by one that passes its end.
    # Lengths of 4 to 15 share one path, since a branch on them is often mispredicted.
    if left >= 4:
        first = min(left, <size_t>8)
        low ^= _stir_low(load32(data) | (<u64>load32(data + first - 4) << (8 * (first - 4))))
        word = load32(data + left - first) | (<u64>load32(data + left - 4) << 32)
        high ^= _stir_high(word >> 8 >> (8 * (7 + first - left)))  # the bytes past the eighth
    elif left:
        word = data[0] | (<u64>data[left >> 1] << (8 * (left >> 1)))
        low ^= _stir_low(word | (<u64>data[left - 1] << (8 * (left - 1))))
    return Hash(low ^ size, high ^ size)


cdef inline Hash finish(Hash absorbed) noexcept nogil:
    cdef u64 low = avalanche(absorbed.low + absorbed.high)
    cdef u64 high = avalanche(absorbed.low + 2 * absorbed.high)
    return Hash(low + high, low + 2 * high)


cdef inline Hash murmur(p_bytes data, size_t size, u32 seed) noexcept nogil:
    return finish(absorb(data, size, seed))


cdef inline u64 next_random(u64 *state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef u64 x = state[0]
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)
