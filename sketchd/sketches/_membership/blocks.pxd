# A blocked Bloom filter's bits. blocks.h explains them.

from sketchd.runtime.c cimport i64, p_i64, p_u64, scale, u64
from sketchd.runtime.hash cimport Hash

cdef extern from "sketchd/sketches/_membership/blocks.h" nogil:
    void next_line "sk_next_line" (Hash *hashed)
    void lines_hold "sk_lines_hold" (
        p_u64 words, u64 blocks, int lines, Hash *hashes, size_t count, p_i64 out
    )
    i64 lines_add "sk_lines_add" (
        p_u64 words, u64 blocks, int lines, Hash *hashes, size_t count, p_i64 out
    )


cdef inline p_u64 block_of(p_u64 words, u64 blocks, Hash hashed) noexcept nogil:
    return words + 8 * scale(hashed.low, blocks)


cdef inline bint blocks_hold(p_u64 words, u64 blocks, int lines, Hash hashed) noexcept nogil:
    cdef i64 held = 0
    lines_hold(words, blocks, lines, &hashed, 1, &held)
    return held


cdef inline bint blocks_add(p_u64 words, u64 blocks, int lines, Hash hashed) noexcept nogil:
    # True when a bit changed.
    cdef i64 held = 0
    return lines_add(words, blocks, lines, &hashed, 1, &held)
