/* What Cython cannot say: compiler builtins, unaligned loads and an anonymous union. */
#ifndef SKETCHD_C_H
#define SKETCHD_C_H

#include <stdint.h>
#include <string.h>
#include <sys/mman.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || !defined(__SIZEOF_INT128__)
#error "sketchd needs a 64-bit little-endian machine: its tables are saved as they lie in memory"
#endif

typedef struct {
    union {
        const uint8_t *data;
        int64_t integer;
        double real;
    };
    uint32_t size;
    uint32_t kind;
} sk_item;

static inline uint64_t sk_load64(const void *at) { uint64_t v; memcpy(&v, at, 8); return v; }
static inline uint32_t sk_load32(const void *at) { uint32_t v; memcpy(&v, at, 4); return v; }

static inline uint64_t sk_scale(uint64_t hash, uint64_t n) {
    return (uint64_t)(((unsigned __int128)hash * n) >> 64);
}

/* MurmurHash3's finalizer. */
static inline uint64_t sk_avalanche64(uint64_t x) {
    x = (x ^ (x >> 33)) * 0xFF51AFD7ED558CCDu;
    x = (x ^ (x >> 33)) * 0xC4CEB9FE1A85EC53u;
    return x ^ (x >> 33);
}

/* The builtin is a library call unless the build names a processor. */
static inline int sk_popcount(uint64_t x) {
    x -= (x >> 1) & 0x5555555555555555u;
    x = (x & 0x3333333333333333u) + ((x >> 2) & 0x3333333333333333u);
    return (int)((((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fu) * 0x0101010101010101u) >> 56);
}

/* For values and a floor of 0 or more. Subtracting, unlike comparing, vectorises on any x86-64. */
static inline size_t sk_count_above(const int64_t *values, size_t count, int64_t floor) {
    typedef uint64_t pair __attribute__((vector_size(16), aligned(8)));
    const pair floors = {floor, floor};
    pair even = {0, 0}, odd = {0, 0};
    size_t i = 0, above = 0;
    for (; i + 4 <= count; i += 4) {
        even += (floors - *(const pair *)(values + i)) >> 63;
        odd += (floors - *(const pair *)(values + i + 2)) >> 63;
    }
    for (; i < count; i++) above += values[i] > floor;
    return above + even[0] + even[1] + odd[0] + odd[1];
}

/* What is past the last whole huge page gets small ones. They are asked for in one call, as each
 * would cost two faults later: one for its first read, and one for its first write. */
static inline void sk_advise_huge_pages(void *at, size_t size, size_t huge_page) {
#ifdef __linux__
    const int populate_write = 23; /* older headers lack the name, and older kernels refuse it */
    madvise(at, size, MADV_HUGEPAGE);
    madvise((char *)at + size - size % huge_page, size % huge_page, populate_write);
#endif
}

#endif
