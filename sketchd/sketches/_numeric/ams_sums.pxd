# Exact sums of powers. A number is LIMBS words of 64 bits, the lowest first.

from libc.string cimport memset

from sketchd.runtime.c cimport leading_zeros, p_u64, scale, u64

cdef enum:
    MOST_ORDER = 10
    LIMBS = 2 * MOST_ORDER + 1  # a sum of squares of 10th powers of 63-bit counts

ctypedef struct Wide:
    u64 limbs[LIMBS]


cdef inline void clear(Wide *number) noexcept:
    memset(number, 0, sizeof(Wide))


cdef inline void _add(p_u64 at, u64 value) noexcept:
    at[0] += value
    if at[0] < value:
        at += 1
        at[0] += 1
        while not at[0]:
            at += 1
            at[0] += 1


cdef inline int limbs_for(u64 largest, int order) noexcept:
    """Of a power of any count up to `largest`, which is above 0."""
    return ((64 - leading_zeros(largest)) * order + 63) // 64


cdef inline void _power(p_u64 out, int limbs, u64 base, int order) noexcept:
    cdef u64 carry, high
    cdef int i
    out[0] = base
    for i in range(1, limbs):
        out[i] = 0
    for _ in range(order - 1):
        carry = 0
        for i in range(limbs):
            high = scale(out[i], base)
            out[i] = out[i] * base + carry
            carry = high + (out[i] < carry)


cdef inline void add_power(Wide *total, int limbs, u64 count, int order) noexcept:
    cdef u64 power[MOST_ORDER]
    cdef int i
    _power(power, limbs, count, order)
    for i in range(limbs):
        _add(total.limbs + i, power[i])


cdef inline void add_gain(Wide *total, Wide *squares, int limbs, u64 count, int order) noexcept:
    """Add count^order − (count − 1)^order to one sum, and its square to the other."""
    cdef u64 gain[MOST_ORDER]
    cdef u64 before[MOST_ORDER]
    cdef u64 borrow = 0, owed
    cdef int i, j
    _power(gain, limbs, count, order)
    _power(before, limbs, count - 1, order)
    for i in range(limbs):
        owed = gain[i] < before[i] or gain[i] - before[i] < borrow
        gain[i] -= before[i] + borrow
        borrow = owed
        _add(total.limbs + i, gain[i])
    for i in range(limbs):
        for j in range(limbs):
            _add(squares.limbs + i + j, gain[i] * gain[j])
            _add(squares.limbs + i + j + 1, scale(gain[i], gain[j]))


cdef inline object as_integer(Wide *number):
    cdef int limbs = LIMBS
    while limbs > 1 and not number.limbs[limbs - 1]:
        limbs -= 1
    if limbs == 1:
        return number.limbs[0]
    return int.from_bytes((<char *>number.limbs)[: 8 * limbs], "little")
