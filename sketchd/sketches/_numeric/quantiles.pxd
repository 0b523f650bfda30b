from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport Batch
from sketchd.runtime.c cimport i64, nothing

ctypedef struct Bounded:
    double estimate
    double low
    double high

cdef list listed(arguments)
cdef object like(arguments, list answers)
cdef double point_of(value) except? -1


cdef class Quantiles(Sketch):
    cdef i64 _count

    cdef nothing _add(self, Batch batch) except? -1
    cdef object _summary(self)
    cdef Bounded _value_at(self, summary, double position, bint bounds) noexcept
    cdef Bounded _position_of(self, summary, double value) noexcept
    cdef nothing _check_count(self, i64 more) except? -1
    cdef Bounded _quantile(self, summary, double share, bint bounds) noexcept
    cdef Bounded _cdf(self, summary, double value) noexcept
