cimport cython

from sketchd.runtime.base cimport Sketch


@cython.final
cdef class Recipe:
    cdef readonly bint draws_seed
    cdef Sketch _model

    cdef Sketch blank(self)
    cpdef Sketch make(self, seed=*)
    cpdef bint matches(self, Sketch sketch)
