from sketchd.runtime.c cimport i64, nothing

cpdef void hold(i64 size) noexcept
cpdef i64 room()
cpdef nothing require(i64 size) except? -1
cpdef nothing claim(i64 size) except? -1
cdef void begin_turn() noexcept
cdef void settle() noexcept
cdef void end_turn() noexcept
