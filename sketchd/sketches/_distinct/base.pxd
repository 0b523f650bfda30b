cimport cython

from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport p_item
from sketchd.runtime.c cimport nothing, p_u8, u32, u8
from sketchd.sketches._distinct.likelihood cimport Interval, Tally

cdef enum:
    DENSE = -1
    FEWEST_BUCKETS = 16
    MOST_BUCKETS = 1 << 20  # a count reads every one

ctypedef struct Summary:
    Tally tally
    Interval count

ctypedef Summary *p_summary


# 64 bytes in all, since a server may hold millions.
cdef class DistinctSketch(Sketch):
    cdef p_u8 _data  # tokens; or buckets, and after many of them a p_summary
    cdef double _error  # HyperLogLog's parameter
    cdef u32 _buckets
    cdef short _tokens  # how many, or DENSE
    cdef u8 _form
    cdef u8 _fresh  # how much of the Summary is up to date

    @cython.final
    cdef void _lay_out(self, u32 buckets, u8 form) noexcept
    @cython.final
    cdef int _place_bits(self) noexcept
    @cython.final
    cdef size_t _bucket_bytes(self) noexcept
    @cython.final
    cdef size_t _most_tokens(self) noexcept
    @cython.final
    cdef inline size_t _bytes_for(self, int tokens) noexcept
    @cython.final
    cdef nothing _hold(self, int tokens) except? -1
    @cython.final
    cdef nothing _require_room(self, size_t more) except? -1
    @cython.final
    cdef bint _add_token(self, u32 token) except? -1
    @cython.final
    cdef nothing _make_dense(self)
    @cython.final
    cdef bint _add_tallied(self, p_item item) noexcept
    @cython.final
    cdef p_summary *_summary(self) noexcept
    @cython.final
    cdef void _tally(self, Tally *tally) noexcept
    @cython.final
    cdef object _likeliest(self, bint bounds)
    @cython.final
    cdef bint _is_sound(self) noexcept
