# One bucket of a distinct count. base.py has the layouts.

from sketchd.runtime.c cimport p_u8, p_u32, p_u64, trailing_zeros, u32, u64
from sketchd.sketches._distinct.likelihood cimport Tally

# A bucket's form, numbered by how many bits of the hash pick a level within an octave.
cdef enum:
    BITMAP = 0
    REGISTER = 2


cdef inline u32 level_of(u64 low, int form) noexcept:
    return trailing_zeros((low | <u64>1 << 63) >> form) << form | low & ((1 << form) - 1)


cdef inline u32 _window(u32 register) noexcept:
    # The levels known to be hit, with the highest in bit 24.
    return register & 0xFFFFFF | <u32>(register != 0) << 24


cdef inline u32 join(u32 first, u32 second) noexcept:
    # The register that has seen what both have.
    cdef u32 high = max(first, second), low = min(first, second)
    cdef u32 gap = (high >> 24) - (low >> 24)
    return high | _window(low) >> min(gap, 31) & 0xFFFFFF


cdef inline u64 mark(p_u8 buckets, u64 bucket, u32 level, int form) noexcept:
    # Record a hit. Not zero if that changed the bucket.
    cdef u64 before
    if form == REGISTER:
        before = (<p_u32>buckets)[bucket]
        (<p_u32>buckets)[bucket] = join(<u32>before, (level + 1) << 24)
        return (<p_u32>buckets)[bucket] ^ before
    before = (<p_u64>buckets)[bucket]
    (<p_u64>buckets)[bucket] = before | <u64>1 << level
    return <u64>1 << level & ~before


cdef inline void tally_bitmap(u64 bitmap, Tally *tally) noexcept:
    while bitmap:
        tally.hit[trailing_zeros(bitmap)] += 1
        bitmap &= bitmap - 1


cdef inline void tally_register(u32 register, Tally *tally, int sign) noexcept:
    # Count its hits in, or with a sign of -1 out.
    cdef int top = <int>(register >> 24) - 1
    cdef int octave = top >> 2, shift = 24
    cdef u32 window = _window(register) << (top & 3)  # now each octave is one hex digit
    while shift >= 0 and octave >= 0:
        tally.hit[octave] += sign * (0x4332322132212110ULL >> 4 * (window >> shift & 15) & 15)
        shift -= 4
        octave -= 1


cdef inline int forgotten_levels(u32 register) noexcept:
    # How many of the lowest have left the register's window.
    return max(0, <int>(register >> 24) - 25)
