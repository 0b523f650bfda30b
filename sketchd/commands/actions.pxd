cimport cython

from sketchd.commands.context cimport Context
from sketchd.commands.signature cimport Signature
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport BYTES, NO_HASH, Batch
from sketchd.runtime.c cimport nothing, u32
from sketchd.runtime.recipe cimport Recipe
from sketchd.wire.buffer cimport Buffer
from sketchd.keyspace.table cimport hash_key

cdef extern from "Python.h":
    object PyObject_VectorcallDict(object callable, void *arguments, size_t count, void *keywords)
    void *PySequence_Fast_ITEMS(object sequence)


cdef class Action:
    cdef public Signature signature
    cdef size_t items  # how many the last run took, if its last argument is a Many

    cdef nothing check(self, Batch request) except? -1
    cdef size_t joins_from(self, Batch request) except? -1
    cdef object run(self, Context context, Batch request)
    cdef object value(self, reply, Batch request, int dialect)
    cdef nothing send(self, Buffer out, reply, Batch request, int dialect) except? -1


cdef class Call(Action):
    cdef readonly object handler


@cython.final
cdef class NewKey:
    cdef Recipe recipe
    cdef object lifetime
    cdef bint if_missing


@cython.final
cdef class Create(Call):
    cdef dict _known


cdef Sketch make(Context context, Recipe recipe)
cdef bytes cache_key(Batch request, size_t first, size_t stop)
cdef nothing remember(dict known, bytes words, meaning) except? -1
cdef bytes plain_key(Batch request)


cdef inline u32 key_hash(Batch request) noexcept:
    if request.key_hash == NO_HASH:
        return hash_key(request.items[1].data, request.items[1].size)
    return request.key_hash


cdef inline size_t in_steps(size_t count, size_t step) noexcept:
    # count // step. Steps are nearly always 1 or 2, and a division is slow.
    return count >> (step - 1) if step <= 2 else count // step
