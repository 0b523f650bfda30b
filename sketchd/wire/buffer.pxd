cimport cython
from libc.string cimport memcpy

from sketchd.runtime.c cimport p_u8
from sketchd.runtime.sanitizer cimport SANITIZED


@cython.final
cdef class Buffer:
    cdef p_u8 data
    cdef size_t size
    cdef size_t capacity

    cdef void grow(self, size_t capacity)
    cdef void empty(self, size_t keep)
    cdef bytes take(self)


cdef inline p_u8 room(Buffer buffer, size_t size) except NULL:
    # Where `size` more bytes can be written. The caller then moves buffer.size.
    if SANITIZED:
        buffer.grow(buffer.size + size or 1)
    elif buffer.capacity - buffer.size <= size:
        buffer.grow(max(buffer.size + size + 1, buffer.capacity + buffer.capacity // 2))
    return buffer.data + buffer.size


cdef inline int append(Buffer buffer, const void *data, size_t size) except -1:
    memcpy(room(buffer, size), data, size)
    buffer.size += size
    return 0
