/* One cache line of each of many items at once. The compiler makes an AVX2 copy of these beside the
 * plain one, and the loader picks by the processor. blocks.pxd says which bits an item owns. */
#ifndef SKETCHD_BLOCKS_H
#define SKETCHD_BLOCKS_H

#include "sketchd/runtime/c.h"

#if defined(__x86_64__) && defined(__GLIBC__)
#define SK_CLONED __attribute__((target_clones("avx2", "default"), unused))
#else
#define SK_CLONED __attribute__((unused))
#endif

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

/* Sets out[i] where the item is held, and leaves the others. */
SK_CLONED static void sk_lines_hold(
    uint64_t *words, uint64_t blocks, const void *hashes, size_t count, int64_t *out
) {
    for (size_t i = 0; i < count; i++)
        out[i] |= sk_line(words, blocks, (const uint64_t *)hashes + 2 * i, 0);
}

/* On entry out[i] says that another layer holds the item; on return, that it was new. */
SK_CLONED static int64_t sk_lines_add(
    uint64_t *words, uint64_t blocks, const void *hashes, size_t count, int64_t *out
) {
    int64_t added = 0;
    for (size_t i = 0; i < count; i++)
        added += out[i] = !out[i] && !sk_line(words, blocks, (const uint64_t *)hashes + 2 * i, 1);
    return added;
}

#endif
