from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport Batch
from sketchd.runtime.c cimport i64


cdef class Windowed(Sketch):
    cdef i64 _span  # the window, in items or microseconds
    cdef i64 _stride  # from one item's stamp to the next in a batch: 1, or 0 in a time window
    cdef i64 _seen
    cdef i64 _origin  # the first time given, in Unix microseconds; -1 until then
    cdef i64 _elapsed  # from the origin to the clock
    cdef bint _counts_items  # and not seconds
    cdef bint _event

    cdef i64 _end(self, i64 now) noexcept
    cdef i64 _first_stamp(self, Batch batch)
    cdef void _commit(self, Batch batch) noexcept
    cdef void _advance(self, i64 now) noexcept
