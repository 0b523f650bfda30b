cimport cython

from sketchd.keyspace.table cimport Keyspace
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.c cimport nothing, p_bytes
from sketchd.wire.buffer cimport Buffer
from sketchd.wire.stream cimport Stream


@cython.final
cdef class Transaction:
    cdef readonly bint spoiled  # a request was refused, so none may run
    cdef Buffer queue
    cdef size_t count
    cdef size_t write_bytes
    cdef size_t work  # see TRANSACTION_WORK_BYTES
    cdef size_t arguments
    cdef size_t _most_bytes

    cdef nothing add(self, p_bytes request, size_t size, size_t arguments, bint writes) except? -1


cdef class BaseEngine:
    cpdef void reserve(self, size_t size)
    cdef nothing record(self, p_bytes head, size_t size, bytes tail) except? -1
    cdef tuple run_within(self, Context context, p_bytes requests, size_t size, bint stop_at_refusal)


@cython.final
cdef class Context:
    cdef dict __dict__
    cdef public object host
    cdef readonly Keyspace keyspace
    cdef readonly Stream stream
    cdef public str command  # the one being run
    cdef public bint trusted  # it has given the password, or needs none
    cdef public Transaction transaction  # takes the requests after MULTI
    cdef public bint halted  # run no more requests for now: one of the next two is set
    cdef public object deferred
    cdef public bint closing

    cpdef object find(self, bytes key, kind)


cdef Sketch empty_sketch(kind)
