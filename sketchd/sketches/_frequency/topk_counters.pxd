# Top-k's counters, its floor and its filter. topk.py explains them.

from libc.stdint cimport INT64_MAX, UINT32_MAX

from sketchd.runtime cimport item_store
from sketchd.runtime.base cimport Sketch
from sketchd.runtime.c cimport i64, nothing, p_bytes, p_u32, scale, u32
from sketchd.runtime.hash cimport Hash, murmur
from sketchd.runtime.item_store cimport Key, Store, p_key, p_store
from sketchd.runtime.memory cimport Table
from sketchd.sketches._frequency.ranking cimport largest

ctypedef struct Counter:
    Key key
    i64 high
    i64 low

ctypedef Counter *p_counter

ctypedef struct Counters:
    Store store
    i64 floor
    size_t k
    Table filter  # of u32 cells; empty until the floor first rises
    size_t cells

ctypedef Counters *p_counters

ctypedef struct Cells:  # an item's two
    p_u32 first
    p_u32 second


cdef inline p_counter counter_at(p_store store, size_t slot) noexcept:
    return <p_counter>store.records.data + slot


cdef inline Cells cells_of(Sketch owner, p_counters held, p_bytes item, size_t size) noexcept:
    cdef Hash hashed = murmur(item, size, owner._hash_seed)
    cdef p_u32 cells = <p_u32>held.filter.data
    return Cells(cells + scale(hashed.low, held.cells), cells + scale(hashed.high, held.cells))


cdef inline u32 as_cell(i64 count) noexcept:
    return min(count, <i64>UINT32_MAX)


cdef inline i64 cell_bound(u32 cell, i64 floor) noexcept:
    # A cell at its largest value says nothing.
    return floor if cell == UINT32_MAX else min(<i64>cell, floor)


cdef inline void raise_cells(Cells cells, i64 count) noexcept:
    cells.first[0] = max(cells.first[0], as_cell(count))
    cells.second[0] = max(cells.second[0], as_cell(count))


cdef inline i64 most_unseen(Sketch owner, p_counters held, bytes item):
    # How often an item without a counter may have occurred.
    if not held.filter.size:
        return held.floor
    cdef Cells cells = cells_of(owner, held, item, len(item))
    return cell_bound(min(cells.first[0], cells.second[0]), held.floor)


cdef inline nothing start_filter(Sketch owner, p_counters held) except? -1:
    cdef size_t i
    if not held.filter.size:
        owner._resize(&held.filter, held.cells * sizeof(u32))
        for i in range(held.cells):
            (<p_u32>held.filter.data)[i] = as_cell(held.floor)


cdef inline nothing spare_and_filter(Sketch owner, p_counters held, p_store store, i64 floor) except? -1:
    # Of the counters at or under a new floor: mark those among the K, and note the rest in the filter.
    cdef i64 least = largest(store, 1, 0, held.k) if store.count > held.k else 0
    cdef size_t slot, ties = held.k
    cdef p_counter counter
    cdef bint listed
    cdef bytes item
    for slot in range(store.count):
        ties -= counter_at(store, slot).low > least
    for slot in range(store.count):
        counter = counter_at(store, slot)
        listed = counter.low > least or (counter.low == least and ties > 0)
        ties -= listed and counter.low == least
        if counter.high > floor:
            continue
        if listed:
            counter.high = INT64_MAX  # which no count reaches, while there are others
        else:
            item = item_store.bytes_of(&counter.key)
            raise_cells(cells_of(owner, held, item, len(item)), counter.high)


cdef inline void settle_spared(p_store store, i64 floor) noexcept:
    cdef size_t slot
    for slot in range(store.count if floor else 0):
        if counter_at(store, slot).high == INT64_MAX and counter_at(store, slot).low <= floor:
            counter_at(store, slot).high = floor


cdef inline nothing purge(Sketch owner, p_counters held) except? -1:
    cdef p_store store = &held.store
    cdef i64 floor = largest(store, 0, held.floor, store.limit // 2)
    start_filter(owner, held)
    spare_and_filter(owner, held, store, floor)
    item_store.drop_up_to(owner, store, floor)
    settle_spared(store, floor)
    held.floor = floor


cdef inline bint admit(Sketch owner, p_counters held, p_key key, p_bytes item, i64 n) except -1:
    # Count an item that has no counter. True if it now has the last one, and is not just filtered.
    cdef i64 before = held.floor
    cdef Cells cells
    while True:
        if held.filter.size:
            cells = cells_of(owner, held, item, key.size)
            before = cell_bound(min(cells.first[0], cells.second[0]), held.floor)
            if before + n <= held.floor:
                raise_cells(cells, before + n)
                return False
        if held.store.count < held.store.limit:
            break
        purge(owner, held)
    cdef p_counter counter = <p_counter>item_store.append(owner, &held.store, key[0])
    counter.high, counter.low = before + n, n
    return True
