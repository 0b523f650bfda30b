# Short names for C types, and the machine's primitives.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

ctypedef int nothing  # as a result, with `except? -1`: the caller sees an error without a call
ctypedef uint8_t u8
ctypedef uint16_t u16
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef int64_t i64
ctypedef uint8_t *p_u8
ctypedef uint16_t *p_u16
ctypedef uint32_t *p_u32
ctypedef uint64_t *p_u64
ctypedef int64_t *p_i64
ctypedef const uint8_t *p_bytes

cdef extern from "sketchd/runtime/c.h" nogil:
    u64 load64 "sk_load64" (const void *at)
    u32 load32 "sk_load32" (const void *at)
    u64 scale "sk_scale" (u64 hash, u64 n)  # a uniform hash to 0 .. n-1, by its high bits
    int popcount "sk_popcount" (u64 x)
    int leading_zeros "__builtin_clzll" (u64 x)  # x must not be 0
    int trailing_zeros "__builtin_ctzll" (u64 x)  # x must not be 0
    u64 swap64 "__builtin_bswap64" (u64 x)
    bint add_overflows "__builtin_add_overflow" (i64 a, i64 b, i64 *total)
    bint multiply_overflows "__builtin_mul_overflow" (i64 a, i64 b, i64 *product)
    size_t count_above "sk_count_above" (const i64 *values, size_t count, i64 floor)
    void prefetch "__builtin_prefetch" (const void *at)
    void advise_huge_pages "sk_advise_huge_pages" (void *at, size_t size, size_t huge_page)
