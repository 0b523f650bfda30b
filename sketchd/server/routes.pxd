cimport cython

from sketchd.commands.actions cimport Action
from sketchd.runtime.batch cimport p_item
from sketchd.runtime.c cimport u64

cdef enum:
    CHAINS = 1024

ctypedef struct Ends:  # of a name, as words that may overlap
    u64 front
    u64 back


@cython.final
cdef class Route:
    cdef str name
    cdef Action action
    cdef bint writes
    cdef bint brief
    cdef bint before_auth
    cdef bint queued  # inside a transaction
    cdef bint waits  # it may, so a transaction refuses it
    cdef size_t item_step  # values to an item; 0 if it takes none
    cdef u64 calls
    cdef u64 items
    cdef u64 microseconds  # for brief commands, estimated from a sample
    cdef size_t unclocked  # runs until the next one of that sample
    cdef bytes _word
    cdef Ends _lower
    cdef Ends _letters  # the bit that makes each letter lower case
    cdef Route _next


@cython.final
cdef class Routes:
    cdef list _chains
    cdef list _all

    cdef Route find(self, p_item name)
