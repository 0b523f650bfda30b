/* A blocked Bloom filter's bits, compiled both plainly and for AVX2. A block is one cache line:
 * eight 64-bit words. In each of its `lines` blocks an item owns one bit of every word.
 * blocks_size.py chooses the numbers. */
#ifndef SKETCHD_BLOCKS_H
#define SKETCHD_BLOCKS_H

#include "sketchd/runtime/c.h"
#include "sketchd/runtime/processor.h"

typedef uint64_t sk_words __attribute__((vector_size(32), aligned(8)));

/* Was the item held? The hash's low half picks the block, and its high half the bits. */
static inline __attribute__((always_inline)) int64_t sk_line(
    uint64_t *words, uint64_t blocks, const uint64_t *hash, int add
) {
    const sk_words one = {1, 1, 1, 1}, shifts = {0, 6, 12, 18};
    const sk_words spread = (sk_words){hash[1], hash[1], hash[1], hash[1]} >> shifts;
    const sk_words first = one << (spread & 63), last = one << (spread >> 24 & 63);
    sk_words *block = (sk_words *)words + 2 * sk_scale(hash[0], blocks);
    sk_words unset = (first & ~block[0]) | (last & ~block[1]);
    if (add) {
        block[0] |= first;
        block[1] |= last;
    }
    unset |= (sk_words){unset[2], unset[3], unset[0], unset[1]};
    return !(unset[0] | unset[1]);
}

/* Turns a hash into that of the item's next line. */
static inline void sk_next_line(void *hash) {
    uint64_t *half = hash;
    half[0] = sk_avalanche64(half[0] + half[1]);
    half[1] = sk_avalanche64(half[1] ^ half[0]);
}

static inline __attribute__((always_inline)) int64_t sk_all_lines(
    uint64_t *words, uint64_t blocks, int lines, const uint64_t *first, int add
) {
    uint64_t hash[2] = {first[0], first[1]};
    int64_t held = sk_line(words, blocks, hash, add);
    while (--lines > 0 && (add || held)) {
        sk_next_line(hash);
        held &= sk_line(words, blocks, hash, add);
    }
    return held;
}

static inline __attribute__((always_inline)) int64_t sk_items(
    uint64_t *words, uint64_t blocks, int lines, const uint64_t *hash, size_t count, int64_t *out, int add
) {
    int64_t added = 0;
    if (add)
        for (size_t i = 0; i < count; i++)
            added += out[i] = !out[i] && !sk_all_lines(words, blocks, lines, hash + 2 * i, 1);
    else
        for (size_t i = 0; i < count; i++) out[i] |= sk_all_lines(words, blocks, lines, hash + 2 * i, 0);
    return added;
}

/* One line is written out, so that it has no branch on whether the item is held. */
static inline __attribute__((always_inline)) int64_t sk_lines_plain(
    uint64_t *words, uint64_t blocks, int lines, const uint64_t *hash, size_t count, int64_t *out, int add
) {
    if (lines == 1) return sk_items(words, blocks, 1, hash, count, out, add);
    return sk_items(words, blocks, lines, hash, count, out, add);
}

#ifdef __x86_64__
__attribute__((target("avx2"), unused)) static int64_t sk_lines_avx2(
    uint64_t *words, uint64_t blocks, int lines, const uint64_t *hash, size_t count, int64_t *out, int add
) {
    return sk_lines_plain(words, blocks, lines, hash, count, out, add);
}
#define sk_lines(...) (sk_has_avx2 ? sk_lines_avx2(__VA_ARGS__) : sk_lines_plain(__VA_ARGS__))
#else
#define sk_lines sk_lines_plain
#endif

/* Sets out[i] where the item is held, and leaves the others. */
static inline void sk_lines_hold(
    uint64_t *words, uint64_t blocks, int lines, const void *hashes, size_t count, int64_t *out
) {
    sk_lines(words, blocks, lines, hashes, count, out, 0);
}

/* On entry out[i] says that another layer holds the item; on return, that it was new. */
static inline int64_t sk_lines_add(
    uint64_t *words, uint64_t blocks, int lines, const void *hashes, size_t count, int64_t *out
) {
    return sk_lines(words, blocks, lines, hashes, count, out, 1);
}

#endif
