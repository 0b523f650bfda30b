cimport cython

from sketchd.runtime.batch cimport BYTES, Batch, p_item
from sketchd.runtime.c cimport i64, p_bytes, u8


@cython.final
cdef class IntegerReader:
    cdef object _low
    cdef i64 _high


cdef object read_argument(reader, name, Batch request, size_t index)


cdef inline bint is_word(p_item item, bytes upper):
    # In any case.
    cdef p_bytes wanted = upper
    cdef size_t i
    cdef u8 letter
    if item.kind != BYTES or item.size != len(upper):
        return False
    for i in range(item.size):
        letter = item.data[i]
        if (letter - 32 if 97 <= letter <= 122 else letter) != wanted[i]:
            return False
    return True
