from sketchd.runtime.c cimport i64, nothing, p_u8

ctypedef struct Table:
    p_u8 data  # NULL while size is 0; on a cache line's edge from 4 KB up
    size_t size

cdef nothing reallocate(Table *table, size_t size) except? -1
cpdef nothing require(size) except? -1
cdef nothing require_bytes(i64 size) except? -1
cpdef i64 used() noexcept
cpdef void charge(i64 size) noexcept
