cimport cython

from sketchd.runtime.c cimport i64, nothing, u64


@cython.final
cdef class Writer:
    cdef bytes name
    cdef u64 oldest  # it has had the replies before this number
    cdef u64 newest  # the last number that ran; below 2^63
    cdef i64 time  # no earlier than any time that it has given
    cdef list replies  # from `oldest` to `newest` at least; None for one that is not kept
    cdef void *before  # its neighbours in the ring, borrowed from `Retries.writers`
    cdef void *after


@cython.final
cdef class Retries:
    cdef public i64 horizon
    cdef readonly dict writers
    cdef readonly i64 reply_bytes
    cdef Writer _ends  # no real writer: it joins the latest to the longest silent
    cdef Writer _first_with_replies  # none before it has any
    cdef i64 _most_writers
    cdef i64 _most_bytes
    cdef i64 _kept_for

    cpdef bytes recall(self, bytes name, u64 number, u64 oldest, i64 time)
    cpdef void note(self, bytes name, u64 number, u64 oldest, i64 time, i64 now)
    cpdef void renew(self, bytes name, u64 oldest, u64 newest, i64 time)
    cpdef void keep_reply(self, bytes name, u64 number, bytes reply)
    cdef nothing _unlink(self, Writer writer)
    cdef nothing _put(self, Writer writer, u64 at, bytes reply)
    cdef nothing _drop_replies(self, Writer writer, i64 down_to=*)
