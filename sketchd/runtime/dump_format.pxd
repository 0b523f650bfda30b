cimport cython

from sketchd.runtime.c cimport p_bytes


@cython.final
cdef class Reader:
    cdef readonly size_t left
    cdef object _piece  # the present one, as a memoryview
    cdef p_bytes _data  # its bytes
    cdef size_t _at
    cdef size_t _end
    cdef list _later  # the other pieces, last first
    cdef object _lent  # keeps the result of `raw` alive

    cdef void select(self, size_t start, size_t end) noexcept
    cdef void _next_piece(self)
    cdef p_bytes raw(self, size_t size)
    cpdef void check(self, bint holds, str otherwise)
