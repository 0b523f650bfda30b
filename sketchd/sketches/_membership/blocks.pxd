# A blocked Bloom filter's bits. A block is one cache line: eight 64-bit words. In each of its
# `lines` blocks an item owns one bit of every word. blocks_size.py chooses the numbers.

from sketchd.runtime.c cimport i64, p_i64, p_u64, scale, u64
from sketchd.runtime.hash cimport Hash, avalanche

# The same for many items, where `lines` is 1.
cdef extern from "sketchd/sketches/_membership/blocks.h" nogil:
    void lines_hold "sk_lines_hold" (p_u64 words, u64 blocks, Hash *hashes, size_t count, p_i64 out)
    i64 lines_add "sk_lines_add" (p_u64 words, u64 blocks, Hash *hashes, size_t count, p_i64 out)


cdef inline p_u64 block_of(p_u64 words, u64 blocks, Hash hashed) noexcept nogil:
    return words + 8 * scale(hashed.low, blocks)


cdef inline Hash next_line(Hash hashed) noexcept nogil:
    hashed.low = avalanche(hashed.low + hashed.high)
    hashed.high = avalanche(hashed.high ^ hashed.low)
    return hashed


cdef inline bint _line_holds(p_u64 b, u64 h) noexcept nogil:
    return (
        (b[0] >> (h & 63)) & (b[1] >> (h >> 6 & 63))
        & (b[2] >> (h >> 12 & 63)) & (b[3] >> (h >> 18 & 63))
        & (b[4] >> (h >> 24 & 63)) & (b[5] >> (h >> 30 & 63))
        & (b[6] >> (h >> 36 & 63)) & (b[7] >> (h >> 42 & 63)) & 1
    )


cdef inline u64 _set(p_u64 word, u64 h) noexcept nogil:
    cdef u64 before = word[0]
    word[0] = before | (1ULL << (h & 63))
    return word[0] ^ before


cdef inline u64 _line_add(p_u64 b, u64 h) noexcept nogil:
    return (
        _set(b, h) | _set(b + 1, h >> 6) | _set(b + 2, h >> 12) | _set(b + 3, h >> 18)
        | _set(b + 4, h >> 24) | _set(b + 5, h >> 30) | _set(b + 6, h >> 36) | _set(b + 7, h >> 42)
    )


cdef inline bint blocks_hold(p_u64 words, u64 blocks, int lines, Hash hashed) noexcept nogil:
    cdef bint held = _line_holds(block_of(words, blocks, hashed), hashed.high)
    while lines > 1 and held:
        lines -= 1
        hashed = next_line(hashed)
        held = _line_holds(block_of(words, blocks, hashed), hashed.high)
    return held


cdef inline bint blocks_add(p_u64 words, u64 blocks, int lines, Hash hashed) noexcept nogil:
    # True when a bit changed.
    cdef u64 changed = _line_add(block_of(words, blocks, hashed), hashed.high)
    while lines > 1:
        lines -= 1
        hashed = next_line(hashed)
        changed |= _line_add(block_of(words, blocks, hashed), hashed.high)
    return changed != 0
