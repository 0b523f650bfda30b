"""The most frequent items, by Misra and Gries's counters with a batched purge, behind a filter.

Nothing is ever subtracted: a floor rises instead, and no item without a counter has occurred more
often than the floor. A counter has `low`, the item's count since it came in, and `high`, which also
has the most that it may have occurred before. When a new item finds all counters taken, the floor
rises to the median `high`, and the counters at or under it are freed, but for those of the K listed
(the purge of Anderson et al., "A High-Performance Algorithm for Identifying Frequent Items in Data
Streams").

Half of the counters pay for each rise, so floor × counters / 2 + Σ (high − floor) ≤ total. That
also holds for the sum of two sketches, and it bounds high − low by 2 × total / counters.

A long tail would drive the floor up that fast. So from the first purge on, items without a counter
are counted in a filter, as in Homem and Carvalho's Filtered Space-Saving: an item has two cells,
and each is at least its count. It gets a counter only when that bound passes the floor.

Example: the floor is 5, and x has cells of 3 and 4. Two adds raise both to 5. The third gives x a
counter, with low 1 and high 6.

Payload: total i64, floor i64, then the store (see item_store.py): item, high, low. Then, in format
2 and once there is a filter, its cells as u32.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_u32, prefetch
from cython.cimports.sketchd.runtime.item_store import SHORT, Key, Store, p_store
from cython.cimports.sketchd.runtime.memory import Table, charge, require
from cython.cimports.sketchd.sketches._frequency.ranking import largest
from cython.cimports.sketchd.sketches._frequency.topk_counters import (
    Cells,
    Counter,
    Counters,
    admit,
    as_cell,
    cell_bound,
    cells_of,
    counter_at,
    most_unseen,
    p_counter,
    p_counters,
    settle_spared,
    spare_and_filter,
    start_filter,
)
from cython.cimports.sketchd.sketches._frequency.topk_list import (
    Rank,
    behind,
    count_expelling,
    last_listed,
    p_rank,
    put_in_order,
    rank_of,
    select,
)

from sketchd import limits
from sketchd.errors import ArgumentError, LimitError
from sketchd.runtime import columns, memory, numbers
from sketchd.runtime.answers import Estimate, TopItem
from sketchd.runtime.columns import is_single
from sketchd.runtime.lock import LOCK
from sketchd.runtime.working import serving

LARGEST_K = 100_000
LISTED_ROWS = cython.declare(cython.size_t, limits.LISTED_ROWS)
ROW_BYTES = cython.declare(i64, 220)  # as Python objects, but for a long item
KEPT_BYTES = cython.declare(i64, 1 << 16)  # a longer list is made anew for each read
ADD_EXPELLING = cython.declare(cython.int, Op.OWN)
INCREMENT_EXPELLING = cython.declare(cython.int, Op.OWN + 1)
LISTED = cython.declare(cython.int, Op.OWN + 2)


def _filter_cells(counters, redis_shape):
    """Part of the stored format. RedisBloom has 8 × width × depth bytes; we take 1.4 times that."""
    cells = max(4 * counters, min(8 * counters, 8192))
    if redis_shape is None:
        return cells
    spare = redis_shape[0] * redis_shape[1] * 56 // 5 - 57 * counters
    return max(cells, min(spare // 4, 1 << 22))


@cython.cfunc
def _weight(batch: Batch) -> i64:
    """The sum of a batch's increments."""
    i: cython.size_t
    total: i64 = 0
    batch.need_integers(1, 2, "n")
    for i in range(1, batch.count, 2):
        if batch.items[i].integer < 0:
            raise ArgumentError(f"n must be 0 or more, not {batch.items[i].integer}")
        total = item_store.add_to_total(total, batch.items[i].integer)
    return total


@cython.no_gc
@cython.cclass
class TopK(Sketch):
    """Which items are the most frequent? Each count comes with bounds that are certain.

    `k` is the length of the list. The bounds are at most `error` × the total apart; by default
    1/512, or 1/(16 × `k`) if that is less. `redis_shape` is TOPK.RESERVE's width, depth and decay.
    """

    family = "topk"
    mergeable = True
    _c_fields_only = True
    _ADD_EXPELLING, _INCREMENT_EXPELLING, _LISTED = ADD_EXPELLING, INCREMENT_EXPELLING, LISTED

    _error: cython.double  # 0 if it was not given
    _width: i64  # 0 without a redis_shape
    _depth: i64
    _decay: cython.double
    _total: i64
    _held: Counters
    _heap: Table
    _heap_total: i64  # the total that the heap is right for
    _kept_rows: list  # the last read's K rows, until the next write; None in an empty sketch
    _kept_fields: cython.int
    _kept_bytes: cython.int

    def __dealloc__(self):
        self._reset_tables()

    def _configure(self, *, k=10, error=None, redis_shape=None):
        self._held.k = k = numbers.integer("K", k, 1, LARGEST_K)
        counters = max(1024, 32 * k)
        if error is not None:
            self._error = numbers.rate("ERROR", error, 1e-7)
            counters = max(2 * math.ceil(1 / self._error), 4 * k)
        if redis_shape is not None:
            if not isinstance(redis_shape, list) or len(redis_shape) != 3:
                raise ArgumentError("redis_shape must be [width, depth, decay]")
            self._width = numbers.integer("width", redis_shape[0], 1)
            self._depth = numbers.integer("depth", redis_shape[1], 1)
            self._decay = numbers.real("decay", redis_shape[2], 0, 1)
        self._held.cells = _filter_cells(counters, self._parameters().get("redis_shape"))
        item_store.lay_out(self._store(), cython.sizeof(Counter), 1, counters, True)

    def _parameters(self):
        parameters = {"k": self._held.k}
        if self._error:
            parameters["error"] = self._error
        if self._width:
            parameters["redis_shape"] = [self._width, self._depth, self._decay]
        return parameters

    def _merge_parameters(self):
        return {name: value for name, value in self.parameters.items() if name != "redis_shape"}

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _store(self) -> p_store:
        return cython.address(self._held.store)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _forget_rows(self) -> cython.void:
        if self._kept_bytes:
            charge(-self._kept_bytes)
            self._kept_rows, self._kept_bytes = None, 0

    @cython.cfunc
    def _reset_tables(self) -> cython.void:
        self._forget_rows()
        item_store.empty(self, self._store())
        self._resize(cython.address(self._held.filter), 0)
        self._resize(cython.address(self._heap), 0)

    def _reset(self):
        self._reset_tables()
        self._total = self._held.floor = 0

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        store: p_store = self._store()
        step: cython.size_t = 2 if op in (Op.INCREMENT, INCREMENT_EXPELLING) else 1
        batch.need_items(0, step)
        if op in (Op.QUERY, LISTED):
            self._look_up(batch, op == LISTED)
            return 0
        self._forget_rows()
        total: i64 = item_store.add_to_total(
            self._total, _weight(batch) if step == 2 else batch.count
        )
        count: cython.size_t = batch.count >> (step - 1)
        expelling: cython.bint = op in (ADD_EXPELLING, INCREMENT_EXPELLING)
        needed: i64 = item_store.worst_case(store, batch, step, count)
        if store.count + count > store.limit:
            needed += 4 * self._held.cells - self._held.filter.size
        if expelling:
            needed += self._held.k * cython.sizeof(Rank) - self._heap.size
        if needed:
            require(needed)
        if expelling:
            self._add_expelling(batch, step, count)
        else:
            self._total = batch.total = total
            self._add(batch.items, step, count)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        store: p_store = self._store()
        if item == cython.NULL or not store.count:
            return
        key: Key = item_store.hashed_key(store, item.data, item.size)
        prefetch(cython.cast(p_u32, store.index.data) + (key.hash & store.mask))
        if self._held.filter.size:
            cells: Cells = cells_of(self, cython.address(self._held), item.data, item.size)
            prefetch(cells.first)
            prefetch(cells.second)

    @cython.cfunc
    @cython.final
    def _add(self, items: p_item, step: cython.size_t, left: cython.size_t) -> nothing:
        store: p_store = self._store()
        keys = cython.declare(Key[AHEAD])
        i: cython.size_t
        while left:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), left)
            for i in range(count):
                keys[i] = item_store.hashed_key(store, items[i * step].data, items[i * step].size)
            for i in range(count):
                n: i64 = items[2 * i + 1].integer if step == 2 else 1
                slot: i64 = item_store.find(store, keys + i)
                if slot >= 0:
                    counter_at(store, slot).high += n
                    counter_at(store, slot).low += n
                elif n:
                    admit(self, cython.address(self._held), keys + i, items[i * step].data, n)
            items += count * step
            left -= count

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _add_expelling(self, batch: Batch, step: cython.size_t, count: cython.size_t) -> nothing:
        """Per item, or with a `step` of 2 per pair: an item that left the list, or None."""
        held: p_counters = cython.address(self._held)
        i: cython.size_t
        batch.names = None
        for i in range(count):
            item: p_item = batch.items + i * step
            n: i64 = item[1].integer if step == 2 else 1
            if n:
                heap: p_rank = self._fresh_heap()
                self._total += n
                expelled = count_expelling(self, held, heap, item.data, item.size, n)
                self._heap_total = self._total if heap else -1
                if expelled is not None:
                    batch.names = batch.names or [None] * count
                    batch.names[i] = expelled

    @cython.cfunc
    @cython.final
    @cython.inline
    def _fresh_heap(self) -> p_rank:
        """NULL while there are fewer than K items."""
        if self._held.store.count < self._held.k:
            return cython.NULL
        if not self._heap.size:
            with memory.unlimited():  # a read must work when memory is short
                self._resize(cython.address(self._heap), self._held.k * cython.sizeof(Rank))
            self._heap_total = -1
        if self._heap_total != self._total:
            select(self._store(), cython.cast(p_rank, self._heap.data), self._held.k)
            self._heap_total = self._total
        return cython.cast(p_rank, self._heap.data)

    @cython.cfunc
    @cython.final
    def _look_up(self, batch: Batch, listed: cython.bint) -> nothing:
        """Per item: its count, or whether it is one of the K."""
        store: p_store = self._store()
        i: cython.size_t
        heap: p_rank = self._fresh_heap() if listed else cython.NULL
        last: Rank = last_listed(cython.address(self._held), heap)
        for i in range(batch.count):
            key: Key = item_store.hashed_key(store, batch.items[i].data, batch.items[i].size)
            slot: i64 = item_store.find(store, cython.address(key))
            if slot < 0:
                batch.out[i] = 0
            elif listed:
                batch.out[i] = not behind(rank_of(store, slot), last)
            else:
                batch.out[i] = counter_at(store, slot).low

    def add(self, items):
        """Count each item once. Returns the stream's total."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    def increment(self, items, counts=1):
        """Add one count to all items, or a count to each; a mapping or pairs will do for both."""
        return self._run(Op.INCREMENT, Shape.TOTAL, columns.increments(items, counts), 0, 2)

    # Reads

    def query(self, items, *, bounds=False):
        """Per item: its estimated count, which is never over the truth."""
        if not bounds:
            return self._each(Op.QUERY, Shape.COUNTS, items)
        listed = columns.listed(items)
        with LOCK:
            answers = [self._bounds(item) for item in listed]
        return answers[0] if is_single(items) else answers

    def _bounds(self, item):
        name: bytes = item_store.as_item(item)
        key: Key = item_store.key_of_bytes(self._store(), name)
        slot: i64 = item_store.find(self._store(), cython.address(key))
        if slot < 0:
            return Estimate(0, 0, most_unseen(self, cython.address(self._held), name))
        counter: p_counter = counter_at(self._store(), slot)
        return Estimate(counter.low, counter.low, counter.high)

    def top(self, count=None):
        """The K most frequent items, or `count` of them. Of equals, the longest held is first."""
        with LOCK:
            return list(map(TopItem._make, self._rows(count)))

    def _rows(self, count=None, fields: cython.int = 4):
        """Rows of item, estimate, low and high; with 1 or 2 `fields`, those in one flat list.

        The caller must not change them.
        """
        if count is None and self._kept_bytes and self._kept_fields == fields:
            return self._kept_rows
        store: p_store = self._store()
        i: cython.size_t
        size: cython.size_t = min(self._held.k, store.count)
        if count is not None:
            size = min(numbers.integer("COUNT", count, 1), store.count)
        if size > LISTED_ROWS and serving():
            raise LimitError(f"a list may have {LISTED_ROWS:,} rows; give a smaller COUNT")
        working.claim(size * ROW_BYTES)
        scratch: bytes = PyBytes_FromStringAndSize(cython.NULL, (size + 1) * cython.sizeof(Rank))
        ranks: p_rank = cython.cast(p_rank, PyBytes_AS_STRING(scratch))
        if size == self._held.k and self._heap.size:
            memcpy(ranks, self._fresh_heap(), self._heap.size)
        elif size:
            select(store, ranks, size)
        put_in_order(store, ranks, size)
        rows: list = [None] * (2 * size if fields == 2 else size)
        weight: i64 = size * ROW_BYTES
        for i in range(size):
            counter: p_counter = counter_at(store, ranks[i].slot)
            if counter.key.size > SHORT:
                working.claim(counter.key.size)
                weight += counter.key.size
            item = item_store.bytes_of(cython.address(counter.key))
            if fields == 2:
                rows[2 * i], rows[2 * i + 1] = item, counter.low
            else:
                rows[i] = (item, counter.low, counter.low, counter.high) if fields == 4 else item
        if count is None and 0 < weight <= KEPT_BYTES and memory.has_room_for_caches():
            self._forget_rows()
            self._kept_rows, self._kept_fields, self._kept_bytes = rows, fields, weight
            charge(weight)
        return rows

    @property
    def total(self):
        """The sum of all increments."""
        return self._total

    def _status(self):
        counters, floor = self._held.store.limit, self._held.floor
        return {"items": self._total, "counters": counters, "error_bound": floor}

    # Merging and bytes

    @cython.cfunc
    @cython.final
    def _most_unseen(self, counter: p_counter) -> i64:
        if not self._held.filter.size:
            return self._held.floor
        item: bytes = item_store.bytes_of(cython.address(counter.key))
        return most_unseen(self, cython.address(self._held), item)

    @cython.cfunc
    @cython.final
    def _sum_counters(self, other: TopK, sums: p_store) -> nothing:
        """An item that one side lacks may have occurred there as often as that side allows."""
        slot: cython.size_t
        for slot in range(self._held.store.count):
            ours: p_counter = counter_at(sums, slot)
            ours[0] = counter_at(self._store(), slot)[0]
            at: i64 = item_store.find(other._store(), cython.address(ours.key))
            ours.high += other._most_unseen(ours) if at < 0 else counter_at(other._store(), at).high
            ours.low += 0 if at < 0 else counter_at(other._store(), at).low
        sums.count = self._held.store.count
        for slot in range(other._held.store.count):
            theirs: p_counter = counter_at(other._store(), slot)
            if item_store.find(self._store(), cython.address(theirs.key)) < 0:
                counter_at(sums, sums.count)[0] = theirs[0]
                counter_at(sums, sums.count).high += self._most_unseen(theirs)
                sums.count += 1

    @cython.cfunc
    @cython.final
    def _sum_filters(self, other: TopK, merged: p_counters) -> nothing:
        """A filter of another size, or none, bounds every item by its floor."""
        i: cython.size_t
        start_filter(self, merged)
        ours: p_u32 = cython.cast(p_u32, self._held.filter.data)
        theirs: p_u32 = cython.cast(p_u32, other._held.filter.data)
        alike: cython.bint = other._held.filter.size == merged.filter.size
        for i in range(merged.cells):
            most: i64 = cell_bound(ours[i], self._held.floor) if ours else self._held.floor
            most += cell_bound(theirs[i], other._held.floor) if alike else other._held.floor
            cython.cast(p_u32, merged.filter.data)[i] = as_cell(most)

    def _merge(self, other: TopK):
        slot: cython.size_t
        total: i64 = item_store.add_to_total(self._total, other._total)
        floor: i64 = self._held.floor + other._held.floor
        room: cython.size_t = self._held.store.count + other._held.store.count
        merged: Counters = self._held
        merged.filter = Table(cython.NULL, 0)
        scratch: Store = item_store.borrowing(self, cython.sizeof(Counter), room)
        sums: p_store = cython.address(scratch)
        try:
            self._sum_counters(other, sums)
            most: cython.size_t = self._held.store.limit - self._held.k  # the listed may be spared
            if sums.count > self._held.store.limit:
                floor = max(floor, largest(sums, 0, 0, most + 1))
            if floor:
                self._sum_filters(other, cython.address(merged))
                spare_and_filter(self, cython.address(merged), sums, floor)
            room, sums.count = sums.count, 0
            for slot in range(room):
                counter_at(sums, sums.count)[0] = counter_at(sums, slot)[0]
                sums.count += counter_at(sums, slot).high > floor
            settle_spared(sums, floor)
            item_store.refill(self, self._store(), sums)
            self._held.filter, merged.filter = merged.filter, self._held.filter
        finally:
            self._resize(cython.address(sums.records), 0)
            self._resize(cython.address(merged.filter), 0)
            self._forget_rows()
        self._total, self._held.floor, self._heap_total = total, floor, -1

    def _save(self):
        return [
            struct.pack("<qq", self._total, self._held.floor),
            item_store.save(self._store(), 0),
            self._view(self._held.filter.data, self._held.filter.size),
        ]

    def _load(self, reader):
        store: p_store = self._store()
        slot: cython.size_t
        total, floor = reader.unpack("<qq")
        item_store.load(self, store, reader)
        spent = floor * (store.limit // 2)
        at_floor: cython.size_t = 0
        for slot in range(store.count):
            high: object = counter_at(store, slot).high
            low: object = counter_at(store, slot).low
            reader.check(0 < low <= high <= low + floor and high >= floor, "an impossible counter")
            spent += high - floor
            at_floor += high == floor
        reader.check(floor >= 0 and spent <= total, "its counters are more than its total")
        reader.check(at_floor <= self._held.k, "too many counters are at its floor")
        self._total, self._held.floor = total, floor
        if floor and reader.left:
            self._fill(cython.address(self._held.filter), reader.take(4 * self._held.cells))
