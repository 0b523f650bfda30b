# A sum of floats that is the same in any order, after Demmel and Nguyen's reproducible summation.
#
# Every float is a whole multiple of 2^-1074, so it can be written in digits of 64 bits. It has at
# most two, in neighbouring places. Each place is summed by itself with no carry, which is exact.
# Only the three highest places that any value has reached are kept. So a value counts in full
# unless it is under 2^-64 of the largest, and what is dropped depends only on the set of values.

from sketchd.runtime.c cimport load64, u64

cdef extern from *:
    ctypedef long long i128 "__int128"

cdef enum:
    PLACES = 3

ctypedef struct Sum:
    i128 places[PLACES]  # from `top` down
    int top


cdef inline int _position(double value) noexcept:
    # Of its mantissa's lowest bit.
    return max(<int>(load64(&value) >> 52 & 0x7FF), 1) - 1


cdef inline int top_place(double value) noexcept:
    return (_position(value) >> 6) + 1


cdef inline void _raise_top(Sum *total, int top) noexcept:
    cdef int i, by = top - total.top
    for i in reversed(range(PLACES)):
        total.places[i] = total.places[i - by] if i >= by else 0
    total.top = top


cdef inline void add_value(Sum *total, double value) noexcept:
    cdef u64 bits = load64(&value)
    cdef u64 mantissa = bits & ((<u64>1 << 52) - 1) | <u64>((bits >> 52 & 0x7FF) != 0) << 52
    cdef int shift = _position(value) & 63
    cdef i128 high = mantissa >> 1 >> (63 - shift), low = mantissa << shift
    if top_place(value) > total.top:
        _raise_top(total, top_place(value))
    cdef int at = total.top - top_place(value)
    if bits >> 63:
        high, low = -high, -low
    if at < PLACES:
        total.places[at] += high
    if at + 1 < PLACES:
        total.places[at + 1] += low


cdef inline void add_sum(Sum *total, Sum other) noexcept:
    cdef int i, top = max(total.top, other.top)
    _raise_top(total, top)
    _raise_top(&other, top)
    for i in range(PLACES):
        total.places[i] += other.places[i]


cdef inline bint is_possible(Sum *total, u64 count) noexcept:
    # Could so many values give it? If so, no place overflows while the count fits in 63 bits.
    cdef i128 most = <i128>count * ~(<u64>0)
    cdef int i
    for i in range(PLACES):
        if not -most <= total.places[i] <= most:
            return False
    return True
