cimport cython
from cpython.object cimport PyObject

from sketchd.runtime.base cimport Sketch
from sketchd.runtime.c cimport i64, nothing, p_bytes, u32, u64
from sketchd.runtime.memory cimport Table

ctypedef struct Entry:  # the key's bytes follow it
    Entry *next
    PyObject *sketch
    i64 expiry
    u32 hash
    u32 size

ctypedef Entry *p_entry

cdef extern from "Python.h":
    ctypedef struct PyHash_FuncDef:
        Py_hash_t (*hash)(const void *, Py_ssize_t) noexcept
    PyHash_FuncDef *PyHash_GetFuncDef()


cdef inline u32 hash_key(p_bytes key, size_t size) noexcept:
    return <u32>PyHash_GetFuncDef().hash(key, size)


@cython.final
cdef class Keyspace:
    cdef readonly i64 now
    cdef readonly i64 held  # no key that expires later than this is freed
    cdef readonly size_t expiring
    cdef readonly u64 expired
    cdef public object ledger  # what is journalled and saved with the keys, but is not a key
    cdef size_t _count
    cdef Table _table
    cdef int _shift
    cdef u64 _swept

    cdef p_entry find(self, p_bytes key, size_t size, u32 hashed)
    cdef p_entry entry(self, bytes key)
    cdef nothing add(self, p_bytes key, size_t size, u32 hashed, Sketch sketch, i64 expiry) except? -1
    cdef nothing expire_entry(self, p_entry entry, i64 expiry) except? -1
    cdef nothing remove(self, p_entry entry) except? -1
    cpdef object get(self, bytes key)
    cpdef bint delete(self, bytes key)
    cdef inline p_entry *_link(self, p_bytes key, size_t size, u32 hashed) noexcept
    cdef nothing _unlink(self, p_entry *link) except? -1
    cdef bint _free_some(self, size_t buckets)
    cdef nothing _rehash(self, int bits)
    cdef void _set_expiry(self, p_entry entry, i64 expiry) noexcept
    cpdef void advance(self, i64 now) noexcept


cdef inline p_entry *bucket_of(Keyspace keyspace, u64 position) noexcept:
    return <p_entry *>keyspace._table.data + (position >> keyspace._shift)
