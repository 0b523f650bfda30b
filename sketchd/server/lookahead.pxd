# Scans small pipelined requests several at a time, and overlaps the cache misses of their keys. A
# key's bucket, its entry, its sketch and the sketch's table are four misses in a row, so each is
# started for all the requests before the next is needed. It keeps no pointer into the keyspace.

from libc.string cimport memcpy

from sketchd.keyspace.table cimport Keyspace, bucket_of, hash_key, p_entry
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport BYTES, NO_HASH, Batch, Item, p_item, rewind
from sketchd.runtime.c cimport i64, p_bytes, prefetch, u32
from sketchd.runtime.memory cimport used
from sketchd.runtime.sanitizer cimport SANITIZED
from sketchd.wire.scan cimport (
    COMPLETE, Cursor, msgpack_header, msgpack_values, opens_array, resp_header, resp_values
)
from sketchd.wire.stream cimport Dialect, Stream

cdef enum:
    _CACHED_BYTES = 512 << 10  # keys that take less than this stay in the cache
    _REQUESTS = 24
    _WORDS = 16  # a request with more has misses of its own to overlap
    _USUAL_WORDS = 4
    _JOINING_ROOM = 1024

ctypedef struct Scanned:
    p_bytes start
    size_t length
    size_t count
    bint is_msgpack
    i64 key_hash
    Item words[_WORDS]

ctypedef struct Lookahead:
    size_t count
    size_t next
    Scanned requests[_REQUESTS]


cdef inline size_t _scan_ahead(Scanned *request, Stream stream) noexcept:
    # Stops at anything unusual, which the stream's own scan will meet.
    cdef Cursor c = Cursor(stream.at, stream.end, 0, 0)
    cdef size_t found = 0
    cdef bint native = stream.dialect == Dialect.NATIVE
    while found < _REQUESTS and c.at != c.end:
        request.start = c.at
        request.is_msgpack = opens_array(c.at[0]) if stream.stored else native
        if (msgpack_header(&c) if request.is_msgpack else resp_header(&c)) != COMPLETE:
            break
        request.count = c.count
        if not 0 < c.count <= _WORDS:
            break
        if request.is_msgpack:
            if msgpack_values(&c, request.words) != COMPLETE:
                break
        elif resp_values(&c, request.words) != COMPLETE:
            break
        request.length, request.key_hash = c.at - request.start, NO_HASH
        if request.length > stream.max_request:
            break
        request += 1
        found += 1
    return found


cdef inline void _prefetch(Scanned *requests, size_t count, Keyspace keyspace) noexcept:
    cdef p_entry entries[_REQUESTS]
    cdef p_item words
    cdef size_t i
    for i in range(count):
        words = requests[i].words
        if requests[i].count > 1 and words[1].kind == BYTES:
            requests[i].key_hash = hash_key(words[1].data, words[1].size)
            prefetch(bucket_of(keyspace, requests[i].key_hash))
    for i in range(count):
        entries[i] = bucket_of(keyspace, <u32>requests[i].key_hash)[0]
        prefetch(entries[i])
    for i in range(count):
        if entries[i] and entries[i].hash != requests[i].key_hash:
            entries[i] = entries[i].next
            prefetch(entries[i])
    for i in range(count):
        while entries[i] and entries[i].hash != requests[i].key_hash:
            entries[i] = entries[i].next
        if entries[i]:
            prefetch(entries[i] + 1)
            prefetch(entries[i].sketch)
            prefetch(<p_bytes>entries[i].sketch + 63)
    for i in range(count):
        if entries[i]:
            words = requests[i].words + 2
            words = words if requests[i].count > 2 and words.kind == BYTES else NULL
            (<Sketch>entries[i].sketch)._prefetch(words)


cdef inline size_t scan_next(
    Lookahead *ahead, Stream stream, Batch batch, Keyspace keyspace
) except? 0:
    # As `stream.scan`. The look-ahead starts with `count` and `next` at 0.
    cdef Scanned *request
    cdef size_t i
    while ahead.next < ahead.count and ahead.requests[ahead.next].start != stream.at:
        ahead.next += 1
    if ahead.next == ahead.count:
        ahead.count = ahead.next = 0
        if stream.stored or (stream.dialect != Dialect.TEXT and not stream._checked):
            ahead.count = _scan_ahead(ahead.requests, stream)
        if not ahead.count:
            return stream.scan(batch)
        if ahead.count > 1 and used() > _CACHED_BYTES:
            _prefetch(ahead.requests, ahead.count, keyspace)
    request = ahead.requests + ahead.next
    if batch.capacity < _JOINING_ROOM or SANITIZED:
        batch.reset(_JOINING_ROOM)
    rewind(batch)
    memcpy(batch.items, request.words, _USUAL_WORDS * sizeof(Item))  # a loop's end is mispredicted
    for i in range(_USUAL_WORDS, request.count):
        batch.items[i] = request.words[i]
    batch.count, batch.key_hash = request.count, request.key_hash
    stream.is_line, stream.is_msgpack = False, request.is_msgpack
    return request.length
