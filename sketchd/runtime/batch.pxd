cimport cython

from sketchd.runtime.c cimport i64, nothing, p_bytes, p_i64, u32
from sketchd.runtime.memory cimport Table
from sketchd.runtime.sanitizer cimport SANITIZED

cdef extern from "sketchd/runtime/c.h":
    # data, integer and real share eight bytes; kind says which one holds.
    ctypedef struct Item "sk_item":
        p_bytes data
        i64 integer
        double real
        u32 size
        u32 kind

ctypedef Item *p_item

cdef enum:
    BYTES = 0
    INTEGER
    UNSIGNED  # 2^63 and above
    REAL
    BOOLEAN
    NIL

cdef enum:
    REFUSED = -1  # in Batch.out: no room for this item
    NO_HASH = -1
    AHEAD = 32  # how many items most kernels hash and prefetch before they apply them

# What a kernel is asked to do. A family numbers any further operations from OWN.
cpdef enum Op:
    ADD
    QUERY
    REMOVE
    INCREMENT
    OWN

# Where a kernel's answer lies, and how it is sent.
cpdef enum Shape:
    FLAGS  # out: an array of bools
    COUNTS  # out: an array of integers
    REALS  # out: an array of floats
    NAMES  # names: an array of items and nils
    COUNT  # out[0]: one integer
    FLAG  # out[0]: one bool
    TOTAL  # total: an integer
    CHANGED  # total: a bool
    DONE  # just OK


@cython.final
cdef class Batch:
    cdef p_item items
    cdef size_t count
    cdef p_i64 out  # room for one answer per item
    cdef i64 total
    cdef list names  # None if all are nil
    cdef i64 now  # Unix microseconds
    cdef size_t requests  # how many requests with one command and key it holds the values of
    cdef i64 key_hash  # of the first argument, if the look-ahead has found it, or NO_HASH
    cdef size_t capacity
    cdef Table _store
    cdef Table _digits
    cdef size_t _digits_used  # bytes in use at its end
    cdef object _owner

    cdef nothing reset(self, size_t capacity) except? -1
    cdef nothing trim(self)
    cdef nothing load(self, values)
    cdef nothing _load_array(self, values)
    cdef nothing need_items(self, size_t first, size_t step) except? -1
    cdef nothing need_integers(self, size_t first, size_t step, str name) except? -1
    cdef nothing need_reals(self, size_t first, size_t step, str name) except? -1
    cdef object value(self, size_t index)
    cdef object answer(self, int shape, size_t count)


cdef inline void rewind(Batch batch) noexcept:
    # `reset`, for a batch that has the room.
    batch.items = <p_item>batch._store.data
    batch.out = <p_i64>(batch.items + batch.capacity + SANITIZED)
    batch.count = batch.total = batch._digits_used = 0
    batch.requests, batch.key_hash = 1, NO_HASH
