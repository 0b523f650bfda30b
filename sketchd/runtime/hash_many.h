/* hash.pxd's murmur for eight items at once, with AVX-512 where the processor has it. */
#ifndef SKETCHD_HASH_MANY_H
#define SKETCHD_HASH_MANY_H

#include "sketchd/runtime/c.h"
#include "sketchd/runtime/processor.h"
#include "sanitizer.h"

/* AddressSanitizer does not see masked loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && !SK_SANITIZED
#include <immintrin.h>

#define SK_WIDE __attribute__((target("avx512dq,avx512bw,avx512vl,bmi2"), unused))
#define SK_ROTATE(x, by) ((x) << (by) | (x) >> (64 - (by)))
#define SK_LONGEST_WIDE 255 /* every lane waits for the longest item */

typedef uint64_t sk_lanes __attribute__((vector_size(64), aligned(8)));

/* An item's 16 bytes from `at`, with zeros past its end. A masked load touches nothing there. */
SK_WIDE static inline __m128i sk_piece(const sk_item *item, uint32_t at) {
    at = at < item->size ? at : item->size;
    return _mm_maskz_loadu_epi8(_bzhi_u32(0xffff, item->size - at), item->data + at);
}

SK_WIDE static inline __m512i sk_pieces(const sk_item *items, size_t step, uint32_t at) {
    __m512i four = _mm512_castsi128_si512(sk_piece(items, at));
    four = _mm512_inserti32x4(four, sk_piece(items + step, at), 1);
    four = _mm512_inserti32x4(four, sk_piece(items + 2 * step, at), 2);
    return _mm512_inserti32x4(four, sk_piece(items + 3 * step, at), 3);
}

/* Stirs in the bytes from `at`. Zeros change nothing, so a block, a tail and a finished item are
 * alike, but for the step that follows a whole block. Returns whether any item had one. */
SK_WIDE static inline __attribute__((always_inline)) int sk_stir(
    const sk_item *items, size_t step, uint32_t at, __m512i sizes, sk_lanes *low, sk_lanes *high
) {
    const uint64_t c1 = 0x87C37B91114253D5u, c2 = 0x4CF5AD432745937Fu;
    __m512i first = sk_pieces(items, step, at), last = sk_pieces(items + 4 * step, step, at);
    sk_lanes front = (sk_lanes)_mm512_unpacklo_epi64(first, last) * c1;
    sk_lanes back = (sk_lanes)_mm512_unpackhi_epi64(first, last) * c2;
    *low ^= SK_ROTATE(front, 31) * c2;
    sk_lanes stirred = *high ^ SK_ROTATE(back, 33) * c1;
    __mmask8 whole = _mm512_cmpge_epu64_mask(sizes, _mm512_set1_epi64(at + 16));
    if (whole) {
        sk_lanes next = (SK_ROTATE(*low, 27) + *high) * 5 + 0x52DCE729u;
        *low = (sk_lanes)_mm512_mask_mov_epi64((__m512i)*low, whole, (__m512i)next);
        next = (SK_ROTATE(stirred, 31) + *low) * 5 + 0x38495AB5u;
        stirred = (sk_lanes)_mm512_mask_mov_epi64((__m512i)stirred, whole, (__m512i)next);
    }
    *high = stirred;
    return whole;
}

SK_WIDE static inline sk_lanes sk_avalanche(sk_lanes x) {
    x = (x ^ x >> 33) * 0xFF51AFD7ED558CCDu;
    x = (x ^ x >> 33) * 0xC4CEB9FE1A85EC53u;
    return x ^ x >> 33;
}

SK_WIDE static inline __m512i sk_four_items(const sk_item *items, size_t step) {
    __m512i first = _mm512_loadu_si512(items);
    if (step == 1)
        return first;
    return _mm512_shuffle_i64x2(first, _mm512_loadu_si512(items + 4), 0x88); /* the even ones */
}

/* Lanes hold items 0, 4, 1, 5, 2, 6, 3 and 7, as the unpacking leaves them. */
SK_WIDE static size_t sk_murmur_wide(
    const sk_item *items, size_t step, size_t count, uint32_t seed, uint64_t *out
) {
    size_t done = 0;
    for (; done + 8 <= count; done += 8, items += 8 * step, out += 16) {
        /* An item's second word is its size, since its kind is BYTES, which is 0. */
        __m512i sizes = _mm512_unpackhi_epi64(
            sk_four_items(items, step), sk_four_items(items + 4 * step, step));
        if (_mm512_cmpgt_epu64_mask(sizes, _mm512_set1_epi64(SK_LONGEST_WIDE)))
            break;
        sk_lanes low = (sk_lanes)_mm512_set1_epi64(seed), high = low;
        if (sk_stir(items, step, 0, sizes, &low, &high))
            for (uint32_t at = 16; sk_stir(items, step, at, sizes, &low, &high);)
                at += 16;
        high ^= (sk_lanes)sizes;
        low = (low ^ (sk_lanes)sizes) + high;
        high = sk_avalanche(high + low);
        low = sk_avalanche(low) + high;
        high += low;
        _mm512_storeu_si512(out, _mm512_unpacklo_epi64((__m512i)low, (__m512i)high));
        _mm512_storeu_si512(out + 8, _mm512_unpackhi_epi64((__m512i)low, (__m512i)high));
    }
    return done;
}

#define sk_murmur_eights(items, step, count, seed, out) \
    ((count) >= 8 && sk_has_avx512 \
        ? sk_murmur_wide(items, step, count, seed, (uint64_t *)(out)) : 0)
#else
#define sk_murmur_eights(items, step, count, seed, out) 0
#endif

#endif
