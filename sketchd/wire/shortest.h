/* The digits of Python's repr(), several times faster, for the floats that it writes plainly. */
#ifndef SKETCHD_SHORTEST_H
#define SKETCHD_SHORTEST_H

#include "sketchd/runtime/c.h"

/* Finds the fewest digits that read back as `value`, which is digits / 10^places. It tries 15, 16
 * and 17 of them, in exact integers. Returns 0 outside 0.001 <= value < 1e15, and on the rare ties
 * and powers of two, where the nearest decimal need not be the answer. */
static inline int sk_shortest(double value, uint64_t *digits, int *places) {
    static const double tens[] = {1e-2, 1e-1, 1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9,
                                  1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    if (!(value >= 1e-3 && value < 1e15)) return 0;
    const uint64_t bits = sk_load64(&value), one = (uint64_t)1 << 52;
    const uint64_t mantissa = (bits & (one - 1)) | one;
    const int shift = 1075 - (int)(bits >> 52); /* value = mantissa / 2^shift; from 3 to 62 */
    unsigned __int128 scale = 1;
    int after = 0;
    for (int i = 16; i >= 0 && value < tens[i]; i--) scale *= 10, after++;
    for (int tries = 0; tries < 3; tries++, scale *= 10, after++) {
        const unsigned __int128 scaled = scale * mantissa, unit = (unsigned __int128)1 << shift;
        const unsigned __int128 rest = scaled & (unit - 1);
        const unsigned __int128 error = 2 * rest > unit ? unit - rest : rest;
        if (2 * rest == unit || 2 * error == scale || (mantissa == one && error)) return 0;
        if (2 * error < scale) {
            uint64_t found = (uint64_t)(scaled >> shift) + (2 * rest > unit);
            while (after && found % 10 == 0) found /= 10, after--;
            *digits = found, *places = after;
            return 1;
        }
    }
    return 0;
}

#endif
