# Numbers to decimal text and back. The readers take only the common forms; numbers.py has the rest.

from libc.math cimport isfinite
from libc.stdlib cimport strtod
from libc.string cimport memcpy

from sketchd.runtime.c cimport i64, p_bytes, p_u8, trailing_zeros, u64

cdef enum:
    LONGEST_INTEGER = 24  # room for `write_decimal`, which writes eight digits at a time
    LONGEST_FLOAT = 32


cdef inline p_u8 _eight_digits(u64 number, p_u8 end) noexcept:
    # Write a number under 10^8 with leading zeros, and return where it would start without them.
    # One word is split into two lanes of four digits, four of two, and eight of one. Each division
    # is a multiplication and a shift that is exact for its lane's range.
    cdef u64 fours = number // 10_000 | number % 10_000 << 32
    cdef u64 upper = fours * 10486 >> 20 & 0x0000007F0000007FULL
    cdef u64 twos = upper | fours - 100 * upper << 16
    upper = twos * 103 >> 10 & 0x000F000F000F000FULL
    cdef u64 ones = upper | twos - 10 * upper << 8
    cdef u64 text = ones | 0x3030303030303030ULL
    memcpy(end - 8, &text, 8)
    return end - 8 + (trailing_zeros(ones | 1ULL << 56) >> 3)


cdef inline p_u8 write_decimal(u64 number, bint negative, p_u8 end) noexcept:
    # The text ends at `end`. Returns its start. A negative number comes in two's complement.
    if negative:
        number = -number
    while number >= 100_000_000:
        _eight_digits(number % 100_000_000, end)
        number //= 100_000_000
        end -= 8
    end = _eight_digits(number, end)
    if negative:
        end -= 1
        end[0] = 45
    return end


cdef inline bint read_digits(p_bytes text, size_t size, i64 *out) noexcept:
    # Up to 18 plain digits.
    cdef i64 number = 0
    cdef size_t i
    if not 0 < size <= 18:
        return False
    for i in range(size):
        if not 48 <= text[i] <= 57:
            return False
        number = number * 10 + (text[i] - 48)
    out[0] = number
    return True


cdef inline bint _read_short_decimal(p_bytes text, size_t size, double *out) noexcept:
    # Up to 15 digits and a point. Such digits and their scale are exact, so it is rounded once.
    cdef i64 digits = 0, scale = 0  # until the point
    cdef size_t i
    if not 1 < size <= 16:
        return False
    for i in range(size):
        if 48 <= text[i] <= 57:
            digits = digits * 10 + (text[i] - 48)
            scale *= 10
        elif text[i] == 46 and not scale:
            scale = 1
        else:
            return False
    if scale:
        out[0] = <double>digits / <double>scale
    return scale != 0


cdef inline bint read_float(p_bytes text, size_t size, double *out) noexcept:
    # Any finite float of under LONGEST_FLOAT characters.
    cdef char copy[LONGEST_FLOAT]
    cdef char *end = NULL
    cdef size_t i
    if _read_short_decimal(text, size, out):
        return True
    if not 0 < size < LONGEST_FLOAT:
        return False
    for i in range(size):
        copy[i] = text[i]
        if text[i] not in b"0123456789+-.eE":  # strtod also takes spaces, hex and "nan"
            return False
    copy[size] = 0
    cdef double number = strtod(copy, &end)
    if end[0] or not isfinite(number):
        return False
    out[0] = number
    return True
