cimport cython

from sketchd.commands.actions cimport Action
from sketchd.commands.readers cimport is_word
from sketchd.runtime.batch cimport BYTES, p_item
from sketchd.runtime.c cimport load32, load64, p_bytes, scale, u64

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
    cdef size_t _size
    cdef Ends _lower
    cdef Ends _letters  # the bit that makes each letter lower case
    cdef void *_next  # the Route after it in its chain


@cython.final
cdef class Routes:
    cdef list _all
    cdef void *_chains[CHAINS]  # they borrow from `_all`, so that a look-up counts no references


cdef inline Ends _ends(p_bytes name, size_t size) noexcept:
    # With no loop, as its end would be mispredicted. Up to 16 bytes, they hold the whole name.
    if size >= 8:
        return Ends(load64(name), load64(name + size - 8))
    if size >= 4:
        return Ends(load32(name), load32(name + size - 4))
    return Ends(name[0] | name[size >> 1] << 8, name[size - 1]) if size else Ends(0, 0)


cdef inline size_t _chain(Ends ends) noexcept:
    cdef u64 lower_case = 0x2020202020202020ULL
    cdef u64 mixed = (ends.front | lower_case) * 31 + (ends.back | lower_case)
    return scale(mixed * 0x9E3779B97F4A7C15ULL, CHAINS)


cdef inline bint _is_named(Route route, p_item name, Ends ends) noexcept:
    return (
        name.size == route._size
        and ends.front | route._letters.front == route._lower.front
        and ends.back | route._letters.back == route._lower.back
        and (name.size <= 16 or is_word(name, route._word))
    )


cdef inline Route find_route(Routes routes, p_item words, size_t count):
    # That of the request with these words, or None.
    if not count or words.kind != BYTES:
        return None
    cdef Ends ends = _ends(words.data, words.size)
    cdef void *route = routes._chains[_chain(ends)]
    while route:
        if _is_named(<Route>route, words, ends):
            return <Route>route
        route = (<Route>route)._next
    return None
