cimport cython

from sketchd.runtime.c cimport i64
from sketchd.runtime.memory cimport Table
from sketchd.sketches._numeric.quantiles cimport Bounded

ctypedef struct Centroid:
    double mean
    i64 weight
    double least
    double most

ctypedef Centroid *p_centroid

# A sorted array of these is a function from values to positions, and its inverse.
ctypedef struct Point:
    double value
    double position

ctypedef Point *p_point


@cython.final
cdef class Curve:
    cdef Table table
    cdef i64 size  # of the centroids
    cdef i64 weight  # their values
    cdef i64 loose  # buffered values taken in so far
    cdef i64 room  # for those
    cdef p_point _line  # 2 × size + 2 points
    cdef p_point _lows  # each centroid's least, in order, with the count up to and with it
    cdef p_point _highs  # likewise its most
    cdef p_point _values  # the buffered, in order, each with the centroids' values below it

    cdef void trace(self, p_centroid run, i64 size, i64 room)
    cdef void take(self, double *buffer, i64 count)
    cdef double _crossing(self, double value, double share) noexcept
    cdef double _on_line(self, double position) noexcept
    cdef double _exactly_at(self, p_point edges, double index) noexcept
    cdef double minimum(self) noexcept
    cdef double maximum(self) noexcept
    cdef Bounded value_at(self, double position, bint bounds) noexcept
    cdef Bounded position_of(self, double value) noexcept
    cdef double most_uncertain(self) noexcept
    cdef double mean_between(self, p_centroid run, i64 start, i64 stop) noexcept
