# Overlaps the cache misses of requests for different keys. A key's bucket, its entry, its sketch and
# the sketch's table are four misses in a row, so each is started for several requests before the
# next is needed. It changes nothing, and keeps no pointer into the keyspace.

from sketchd.keyspace.table cimport Keyspace, bucket_of, hash_key, p_entry
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.batch cimport BYTES, NO_HASH, Item
from sketchd.runtime.c cimport i64, p_bytes, prefetch, u32
from sketchd.wire.scan cimport (
    COMPLETE, Cursor, msgpack_header, msgpack_values, resp_header, resp_values
)
from sketchd.wire.stream cimport Stream

cdef enum:
    FEWEST_KEYS = 2048  # fewer stay in the cache
    _REQUESTS = 24
    _WORDS = 16  # a request with more has misses of its own to overlap

ctypedef struct Lookahead:
    p_bytes starts[_REQUESTS]
    i64 hashes[_REQUESTS]
    size_t count
    size_t next


cdef inline size_t _scan_ahead(Lookahead *ahead, Stream stream, Item *items) noexcept:
    # Note each request's start, its key's hash and its first item.
    cdef Item words[_WORDS]
    cdef Cursor c = Cursor(stream.at, stream.end, 0, 0)
    cdef size_t found = 0, count
    while found < _REQUESTS and c.at != c.end:
        ahead.starts[found] = c.at
        if (msgpack_header(&c) if stream.is_msgpack else resp_header(&c)) != COMPLETE:
            break
        count = c.count
        if count > _WORDS:
            break
        if (msgpack_values(&c, words) if stream.is_msgpack else resp_values(&c, words)) != COMPLETE:
            break
        ahead.hashes[found] = NO_HASH
        if count > 1 and words[1].kind == BYTES:
            ahead.hashes[found] = hash_key(words[1].data, words[1].size)
            items[found] = words[2 if count > 2 and words[2].kind == BYTES else 1]
        found += 1
    return found


cdef inline void _look(Lookahead *ahead, Stream stream, Keyspace keyspace) noexcept:
    cdef Item items[_REQUESTS]
    cdef p_entry entries[_REQUESTS]
    cdef size_t i, count = _scan_ahead(ahead, stream, items)
    ahead.count, ahead.next = count, 0
    if count < 2:
        return
    for i in range(count):
        prefetch(bucket_of(keyspace, <u32>ahead.hashes[i]))
    for i in range(count):
        entries[i] = bucket_of(keyspace, <u32>ahead.hashes[i])[0]
        prefetch(entries[i])
    for i in range(count):
        if entries[i] and entries[i].hash != ahead.hashes[i]:
            entries[i] = entries[i].next
            prefetch(entries[i])
    for i in range(count):
        while entries[i] and entries[i].hash != ahead.hashes[i]:
            entries[i] = entries[i].next
        if entries[i]:
            prefetch(entries[i] + 1)
            prefetch(entries[i].sketch)
            prefetch(<p_bytes>entries[i].sketch + 64)
    for i in range(count):
        if entries[i]:
            (<Sketch>entries[i].sketch)._prefetch(items + i)


cdef inline i64 look_ahead(Lookahead *ahead, Stream stream, Keyspace keyspace) noexcept:
    # For the request that has just been scanned. Returns its key's hash, or NO_HASH.
    while ahead.next < ahead.count and ahead.starts[ahead.next] != stream.at:
        ahead.next += 1
    if ahead.next == ahead.count:
        _look(ahead, stream, keyspace)
    return ahead.hashes[ahead.next] if ahead.count else NO_HASH
