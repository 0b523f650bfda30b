cimport cython

from sketchd.runtime.batch cimport Batch, p_item


@cython.final
cdef class Slot:
    cdef str name
    cdef bytes word  # of an option or flag
    cdef str keyword  # the handler's name for it
    cdef object read  # None in a flag
    cdef size_t step  # values to one entry of a Many; 0 in any other part
    cdef bint optional
    cdef bint lone


@cython.final
cdef class Signature:
    cdef readonly tuple parts
    cdef readonly dict options
    cdef list _positional
    cdef list _options
    cdef object _misuse

    cdef dict match(self, Batch request, tuple found, size_t *filled)
    cdef void check(self, Batch request)
    cdef list _match_many(self, Slot slot, Batch request, size_t at)
    cdef dict _match_options(self, Batch request, size_t at)
    cdef Slot _option(self, p_item item)
