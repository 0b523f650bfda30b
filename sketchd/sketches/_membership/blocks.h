/* One cache line of each of many items at once, compiled both plainly and for AVX2.
 * blocks.pxd says which bits an item owns. */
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

static inline __attribute__((always_inline)) int64_t sk_lines_plain(
    uint64_t *words, uint64_t blocks, const uint64_t *hashes, size_t count, int64_t *out, int add
) {
    int64_t added = 0;
    if (add)
        for (size_t i = 0; i < count; i++)
            added += out[i] = !out[i] && !sk_line(words, blocks, hashes + 2 * i, 1);
    else
        for (size_t i = 0; i < count; i++) out[i] |= sk_line(words, blocks, hashes + 2 * i, 0);
    return added;
}

#ifdef __x86_64__
__attribute__((target("avx2"), unused)) static int64_t sk_lines_avx2(
    uint64_t *words, uint64_t blocks, const uint64_t *hashes, size_t count, int64_t *out, int add
) {
    return sk_lines_plain(words, blocks, hashes, count, out, add);
}
#define sk_lines(...) (sk_has_avx2 ? sk_lines_avx2(__VA_ARGS__) : sk_lines_plain(__VA_ARGS__))
#else
#define sk_lines sk_lines_plain
#endif

/* Sets out[i] where the item is held, and leaves the others. */
static inline void sk_lines_hold(
    uint64_t *words, uint64_t blocks, const void *hashes, size_t count, int64_t *out
) {
    sk_lines(words, blocks, hashes, count, out, 0);
}

/* On entry out[i] says that another layer holds the item; on return, that it was new. */
static inline int64_t sk_lines_add(
    uint64_t *words, uint64_t blocks, const void *hashes, size_t count, int64_t *out
) {
    return sk_lines(words, blocks, hashes, count, out, 1);
}

#endif
