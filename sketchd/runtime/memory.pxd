from sketchd.runtime.c cimport i64, nothing, p_u8

ctypedef struct Table:
    p_u8 data  # NULL while size is 0; on a cache line's edge from 4 KB up
    size_t size

cdef nothing reallocate(Table *table, size_t size)
cpdef void require(size)
cpdef void charge(i64 size) noexcept
