# The list of the most frequent items: by `low`, and of equals the longest held first.
#
# RedisBloom's commands ask about the list of K after every item, so it is kept as a heap with its
# last item at the root. It is not saved, and any other write makes it stale. An entry may lag behind
# its counter, and catches up when it reaches the root.

from sketchd.runtime cimport item_store
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.c cimport i64, nothing, p_bytes
from sketchd.runtime.item_store cimport Key, p_store
from sketchd.sketches._frequency.topk_counters cimport admit, counter_at, p_counters

ctypedef struct Rank:
    i64 low
    i64 slot

ctypedef Rank *p_rank


cdef inline Rank rank_of(p_store store, i64 slot) noexcept:
    return Rank(counter_at(store, slot).low, slot)


cdef inline bint behind(Rank one, Rank other) noexcept:
    return one.low < other.low or (one.low == other.low and one.slot > other.slot)


cdef inline void _sink(p_rank heap, size_t size, size_t at, Rank rank) noexcept:
    # Put `rank` in place of the entry `at`, which is not ahead of it.
    cdef size_t child
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and behind(heap[child + 1], heap[child])
        if not behind(heap[child], rank):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = rank


cdef inline void select(p_store store, p_rank heap, size_t size) noexcept:
    # A heap of the first `size` items, from 1 to all of them.
    cdef i64 slot
    for slot in range(<i64>size - 1, -1, -1):
        _sink(heap, size, slot, rank_of(store, slot))
    for slot in range(size, store.count):
        if behind(heap[0], rank_of(store, slot)):
            _sink(heap, size, 0, rank_of(store, slot))


cdef inline void put_in_order(p_store store, p_rank ranks, size_t size) noexcept:
    # Heapsort, by the counters as they are now.
    cdef i64 at
    cdef Rank last
    for at in range(<i64>size - 1, -1, -1):
        _sink(ranks, size, at, rank_of(store, ranks[at].slot))
    for at in range(<i64>size - 1, 0, -1):
        last = ranks[0]
        _sink(ranks, at, 0, ranks[at])
        ranks[at] = last


cdef inline Rank last_listed(p_counters held, p_rank heap) noexcept:
    # Or, with no heap as there are fewer than K items, a rank behind them all.
    if not heap:
        return Rank(0, 0)
    while heap[0].low != counter_at(&held.store, heap[0].slot).low:
        _sink(heap, held.k, 0, rank_of(&held.store, heap[0].slot))
    return heap[0]


cdef inline bytes count_expelling(
    Sketch owner, p_counters held, p_rank heap, p_bytes item, size_t size, i64 n
):
    # Count an item, and keep the heap right. Returns the item that has left the list, or None.
    cdef p_store store = &held.store
    cdef Key key = item_store.hashed_key(store, item, size)
    cdef i64 slot = item_store.find(store, &key), floor = held.floor
    cdef Rank last = last_listed(held, heap)
    cdef bint admitted
    if slot < 0:
        admitted = admit(owner, held, &key, item, n)
        if heap and held.floor != floor:  # a purge has spared the listed, but moved them
            store.count -= admitted
            select(store, heap, held.k)
            store.count += admitted
            last = heap[0]
        if not admitted:
            return None
        slot = store.count - 1
    else:
        listed = not behind(rank_of(store, slot), last)
        counter_at(store, slot).high += n
        counter_at(store, slot).low += n
        if listed:
            return None
    if not heap or not behind(last, rank_of(store, slot)):
        return None
    _sink(heap, held.k, 0, rank_of(store, slot))
    return item_store.bytes_of(&counter_at(store, last.slot).key)
