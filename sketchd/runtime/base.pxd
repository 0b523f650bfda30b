from sketchd.runtime.batch cimport Batch, p_item
from sketchd.runtime.c cimport i64, nothing, u32
from sketchd.runtime.dump_format cimport Reader
from sketchd.runtime.memory cimport Table


cdef class Sketch:
    cdef i64 _bytes
    cdef u32 _hash_seed  # 9001 + SEED
    cdef bint _ready

    cdef nothing _apply(self, int op, Batch batch) except? -1
    cdef void _prefetch(self, p_item item) noexcept
    cdef nothing _configure_like(self, Sketch model) except? -1
    cdef bint _same_parameters(self, Sketch other)
    cdef nothing _load_whole(self, Reader reader) except? -1
    cdef nothing _resize(self, Table *table, size_t size) except? -1
    cdef void _fill(self, Table *table, data)
    cdef object _view(self, const void *data, size_t size)
    cpdef void _charge(self, i64 size)
