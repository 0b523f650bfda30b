from sketchd.runtime.batch cimport Batch
from sketchd.runtime.c cimport i64, nothing
from sketchd.wire.buffer cimport Buffer

cdef extern from "sketchd/wire/shortest.h":
    bint shortest "sk_shortest" (double value, void *digits, int *places)

cdef nothing write(Buffer out, reply, int dialect) except? -1
cdef nothing open_array(Buffer out, size_t count, int dialect) except? -1
cdef nothing write_answers(Buffer out, Batch batch, int shape, size_t each, int dialect, refusal) except? -1
cdef nothing write_nils(Buffer out, size_t arrays, size_t each, int dialect) except? -1
cdef nothing write_total(Buffer out, i64 total, int shape, int dialect) except? -1
