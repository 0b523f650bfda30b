# The maximum-likelihood estimate of a distinct count, from how many cells of each octave were hit.

from libc.math cimport exp, expm1, nearbyint, sqrt
from libc.stdint cimport INT64_MAX

from sketchd.runtime.c cimport i64, u32

cdef enum:
    OCTAVES = 64

ctypedef struct Interval:  # at 95%
    i64 estimate
    i64 low
    i64 high

ctypedef struct Tally:
    u32 hit[OCTAVES]
    u32 known[OCTAVES]  # cells that are known to have been hit, or known not to


cdef inline i64 _whole(double count, i64 least) noexcept:
    return max(<i64>nearbyint(count), least) if count < 9.223372036854775e18 else INT64_MAX


cdef inline Interval interval(double count, double spread, i64 least) noexcept:
    # `spread` is the relative standard error.
    cdef double factor = exp(1.96 * spread)
    return Interval(_whole(count, least), _whole(count / factor, least), _whole(count * factor, least))


cdef inline Interval likeliest(Tally *tally, int last, double whole, i64 least) noexcept:
    # The n that maximises Σ hit × ln(1 − e^(−n × chance)) − missed × n × chance. An item's chance
    # to hit a cell is whole / 2 in octave 0, and halves up to `last`, which is like the one before.
    cdef double chances[OCTAVES]
    cdef double missed = 0, hits = 0, chance = whole
    cdef double count, value, information = 0, x, grown, share, step, variance = 1
    cdef i64 seen = 0
    cdef int octave, top = 0
    for octave in range(last + 1):
        chance *= 0.5 if octave < last else 1.0
        chances[octave] = chance
        missed += chance * (tally.known[octave] - tally.hit[octave])
        hits += chance * tally.hit[octave]
        seen += tally.hit[octave]
        top = octave if tally.hit[octave] else top
    if not seen or not missed:
        return interval(1e19 if seen else 0, 0, least)

    # With x = n × chance, the maximum is at the root of Σ hit × x/(e^x − 1) − n × missed. That is
    # convex and falls, so Newton's method climbs to it from zero and never overshoots.
    count = seen / (missed + hits / 2)
    for _ in range(200):
        value = information = 0
        grown = expm1(count * chances[top])
        for octave in range(top, -1, -1):
            x = count * chances[octave]
            if x >= 60:
                break
            share = x / grown
            value += tally.hit[octave] * share
            information += tally.hit[octave] * share * (share + x)
            if octave < last:
                grown *= grown + 2  # e^2x − 1
        step = (value - count * missed) / (information - value + count * missed)
        count *= 1 + step
        if step < 1e-12:
            break
    # The model draws the number of items from a Poisson law; take that variance out again.
    if information:
        variance = min(1.0, max(0.0, 1 / information - 1 / count))
    # To first order, the likeliest count is 0.75 relative variances too high.
    return interval(count / (1 + 0.75 * variance), sqrt(variance), max(least, seen))
