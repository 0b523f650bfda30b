# Writers of the small parts of a reply. Each returns where it stopped, and writes at most LONGEST bytes.

from sketchd.runtime.c cimport i64, p_u8, u8, u64

cdef enum:
    LONGEST = 24


cdef inline p_u8 tagged(p_u8 at, u8 tag, u64 number, int width) noexcept:
    cdef int i
    at[0] = tag
    for i in range(width):
        at[width - i] = <u8>(number >> (8 * i))
    return at + 1 + width


cdef inline p_u8 msgpack_integer(p_u8 at, i64 number) noexcept:
    cdef u64 small = -<u64>(<u64>number < 0x80)  # a mask: counts straddle 128 unpredictably
    if <u64>number <= 0xFFFF:
        return tagged(at, (number & small) | (0xCD & ~small), number, 2) - (2 & small)
    if <u64>number <= 0xFFFFFFFFULL:
        return tagged(at, 0xCE, number, 4)
    return tagged(at, 0xD3, number, 8)


cdef inline p_u8 msgpack_array(p_u8 at, size_t count) noexcept:
    if count < 16:
        return tagged(at, 0x90 + count, 0, 0)
    return tagged(at, 0xDD, count, 4)


cdef inline p_u8 resp_number(p_u8 at, u8 mark, i64 number) noexcept:
    cdef u64 size = -<u64>number if number < 0 else <u64>number
    cdef u64 rest = size // 10
    cdef p_u8 digit
    at[0] = mark
    at[1] = 45
    at += 2 + (number < 0)
    while rest:
        rest //= 10
        at += 1
    digit = at
    while True:
        digit -= 1
        digit[0] = 48 + size % 10
        size //= 10
        if not size:
            break
    at[0] = 13
    at[1] = 10
    return at + 2


cdef inline p_u8 resp_flag(p_u8 at, u8 flag, bint resp3) noexcept:
    at[0] = 35 if resp3 else 58  # "#f" or "#t"; ":0" or ":1"
    at[1] = 102 + 14 * flag if resp3 else 48 + flag
    at[2] = 13
    at[3] = 10
    return at + 4
