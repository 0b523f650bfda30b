"""The most frequent items, by Misra and Gries's counters with a batched purge.

The purge is that of Anderson et al., "A High-Performance Algorithm for Identifying Frequent Items
in Data Streams". Nothing is ever subtracted here: a floor rises instead, and no item without a
counter has occurred more often than the floor. A counter has `low`, the item's count since it came
in, and `high`, which also has the floor of that moment. When a new item finds all counters taken,
the floor rises to the median `high`, and the counters at or under it are freed.

Half of the counters pay for each rise, so floor × counters / 2 + Σ (high − floor) ≤ total. That
also holds for the sum of two sketches, and it bounds high − low by 2 × total / counters.

For RedisBloom's commands, which ask about the list of K after every item, that list is kept as a
heap with its last item at the root. It is not saved, and any other write makes it stale. An entry
may lag behind its counter, and catches up when it reaches the root.

Payload: total i64, floor i64, then the store (see _items): item, high, low.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.sketchd.runtime import item_store
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_key, p_store
from cython.cimports.sketchd.runtime.memory import Table, require

from sketchd.errors import ArgumentError
from sketchd.runtime import columns, memory, numbers
from sketchd.runtime.answers import Estimate, TopItem
from sketchd.runtime.columns import is_single
from sketchd.runtime.lock import LOCK

LARGEST_K = 100_000
ADD_EXPELLING = cython.declare(cython.int, Op.OWN)
INCREMENT_EXPELLING = cython.declare(cython.int, Op.OWN + 1)
LISTED = cython.declare(cython.int, Op.OWN + 2)

Counter = cython.struct(key=Key, high=i64, low=i64)
p_counter = cython.typedef(cython.pointer[Counter])
Rank = cython.struct(low=i64, slot=i64)
p_rank = cython.typedef(cython.pointer[Rank])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _counter(store: p_store, slot: cython.size_t) -> p_counter:
    return cython.cast(p_counter, store.records.data) + slot


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rank(store: p_store, slot: i64) -> Rank:
    return Rank(_counter(store, slot).low, slot)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _behind(one: Rank, other: Rank) -> cython.bint:
    """In the order of `top`."""
    return one.low < other.low or (one.low == other.low and one.slot > other.slot)


@cython.cfunc
@cython.exceptval(check=False)
def _sink(heap: p_rank, size: cython.size_t, at: cython.size_t, rank: Rank) -> cython.void:
    """Put `rank` in place of the entry `at`, which is not ahead of it."""
    while 2 * at + 1 < size:
        child: cython.size_t = 2 * at + 1
        child += child + 1 < size and _behind(heap[child + 1], heap[child])
        if not _behind(heap[child], rank):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = rank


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


@cython.cclass
class TopK(Sketch):
    """Which items are the most frequent? Each count comes with bounds that are certain.

    `redis_shape` is what TOPK.RESERVE was given, kept for TOPK.INFO. It changes no answer.
    """

    family = "topk"
    mergeable = True
    _ADD_EXPELLING, _INCREMENT_EXPELLING, _LISTED = ADD_EXPELLING, INCREMENT_EXPELLING, LISTED

    _k: cython.int
    _total: i64
    _floor: i64
    _store: Store
    _heap: Table
    _heap_total: i64  # the total that the heap is right for
    _redis_shape: tuple  # TOPK.RESERVE's width, depth and decay, kept only for TOPK.INFO

    def __dealloc__(self):
        self._reset_tables()

    def _configure(self, *, k=10, redis_shape=None):
        self._k = numbers.integer("K", k, 1, LARGEST_K)
        if redis_shape is not None:
            if not isinstance(redis_shape, list) or len(redis_shape) != 3:
                raise ArgumentError("redis_shape must be [width, depth, decay]")
            self._redis_shape = (
                numbers.integer("width", redis_shape[0], 1),
                numbers.integer("depth", redis_shape[1], 1),
                numbers.real("decay", redis_shape[2], 0, 1),
            )
        counters: cython.size_t = max(1024, 32 * self._k)
        item_store.lay_out(cython.address(self._store), cython.sizeof(Counter), 1, counters, True)

    def _parameters(self):
        if self._redis_shape is None:
            return {"k": self._k}
        return {"k": self._k, "redis_shape": list(self._redis_shape)}

    def _merge_parameters(self):
        return {"k": self._k, "seed": self.parameters["seed"]}

    @cython.cfunc
    def _reset_tables(self) -> cython.void:
        item_store.empty(self, cython.address(self._store))
        self._resize(cython.address(self._heap), 0)

    def _reset(self):
        self._reset_tables()
        self._total = self._floor = 0

    # Kernels

    @cython.cfunc
    def _apply(self, op: cython.int, batch: Batch) -> cython.void:
        store: p_store = cython.address(self._store)
        keys = cython.declare(Key[AHEAD])
        step: cython.size_t = 2 if op in (Op.INCREMENT, INCREMENT_EXPELLING) else 1
        i: cython.size_t
        batch.need_items(0, step)
        if op == LISTED:
            self._find_listed(batch)
            return
        if op == Op.QUERY:
            for i in range(batch.count):
                keys[0] = item_store.hashed_key(store, batch.items[i].data, batch.items[i].size)
                slot: i64 = item_store.find(store, keys)
                batch.out[i] = 0 if slot < 0 else _counter(store, slot).low
            return
        total: i64 = item_store.add_to_total(
            self._total, _weight(batch) if step == 2 else batch.count
        )
        if op in (ADD_EXPELLING, INCREMENT_EXPELLING):
            self._add_expelling(batch, step)
            return
        left: cython.size_t = batch.count // step
        require(item_store.worst_case(store, batch, step, left))
        self._total = batch.total = total
        items: p_item = batch.items
        while left:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), left)
            for i in range(count):
                keys[i] = item_store.hashed_key(store, items[i * step].data, items[i * step].size)
            for i in range(count):
                self._count(keys + i, items[2 * i + 1].integer if step == 2 else 1)
            items += count * step
            left -= count

    @cython.cfunc
    @cython.final
    @cython.inline
    def _count(self, key: p_key, n: i64) -> cython.void:
        store: p_store = cython.address(self._store)
        if not n:
            return
        if item_store.lacks_room(store, key):
            self._floor = item_store.make_room(self, store, self._floor)
        counter: p_counter = _counter(store, store.count)
        counter.high, counter.low = self._floor, 0
        counter = cython.cast(p_counter, item_store.enter(self, store, key))
        counter.high += n
        counter.low += n

    def add(self, items):
        """Count each item once. Returns the stream's total."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    def increment(self, items, counts=1):
        """Add one count to all items, or a count to each; a mapping or pairs will do for both."""
        return self._run(Op.INCREMENT, Shape.TOTAL, columns.increments(items, counts), 0, 2)

    # The list of K, item by item

    @cython.cfunc
    @cython.final
    def _last_listed(self) -> Rank:
        """Or, while there are fewer than K items, a rank behind them all."""
        store: p_store = cython.address(self._store)
        k: cython.size_t = self._k
        slot: i64
        if store.count < k:
            return Rank(0, 0)
        if not self._heap.size:
            self._resize(cython.address(self._heap), k * cython.sizeof(Rank))
            self._heap_total = -1
        heap: p_rank = cython.cast(p_rank, self._heap.data)
        if self._heap_total != self._total:
            for slot in range(self._k - 1, -1, -1):
                _sink(heap, k, slot, _rank(store, slot))
            for slot in range(k, store.count):
                if _behind(heap[0], _rank(store, slot)):
                    _sink(heap, k, 0, _rank(store, slot))
            self._heap_total = self._total
        while heap[0].low != _counter(store, heap[0].slot).low:
            _sink(heap, k, 0, _rank(store, heap[0].slot))
        return heap[0]

    @cython.cfunc
    @cython.final
    def _purge_listed(self) -> bytes:
        """Purge. Of the listed items that go with it, if any do, returns the last."""
        store: p_store = cython.address(self._store)
        floor: i64 = item_store.largest(store, 0, self._floor, store.limit // 2)
        heap: p_rank = cython.cast(p_rank, self._heap.data)
        last: Rank = Rank(0, -1)
        i: cython.int
        for i in range(self._k):
            rank: Rank = _rank(store, heap[i].slot)
            if _counter(store, rank.slot).high <= floor and (last.slot < 0 or _behind(rank, last)):
                last = rank
        item = (
            item_store.spell(cython.address(_counter(store, last.slot).key)) if last.low else None
        )
        self._floor = item_store.make_room(self, store, self._floor)
        self._heap_total = -1
        return item

    @cython.cfunc
    @cython.final
    def _count_expelling(self, key: p_key, n: i64) -> bytes:
        store: p_store = cython.address(self._store)
        last: Rank = self._last_listed()
        expelled: bytes = None
        if store.count == store.limit and item_store.find(store, key) < 0:
            expelled = self._purge_listed()
            last = self._last_listed()
        slot: i64 = item_store.find(store, key)
        outside: cython.bint = slot < 0 or _behind(_rank(store, slot), last)
        self._count(key, n)
        self._total += n
        if last.low:
            self._heap_total = self._total
            rank: Rank = _rank(store, store.count - 1 if slot < 0 else slot)
            if outside and _behind(last, rank):
                _sink(cython.cast(p_rank, self._heap.data), self._k, 0, rank)
                return item_store.spell(cython.address(_counter(store, last.slot).key))
        return expelled

    @cython.cfunc
    @cython.final
    def _add_expelling(self, batch: Batch, step: cython.size_t) -> cython.void:
        """Per item, or with a `step` of 2 per pair: an item that left the list, or None."""
        store: p_store = cython.address(self._store)
        i: cython.size_t
        count: cython.size_t = batch.count // step
        heap_bytes: i64 = self._k * cython.sizeof(Rank) - self._heap.size
        require(item_store.worst_case(store, batch, step, count) + heap_bytes)
        batch.names = [None] * count
        for i in range(count):
            item: p_item = batch.items + i * step
            key: Key = item_store.hashed_key(store, item.data, item.size)
            n: i64 = item[1].integer if step == 2 else 1
            if n:
                batch.names[i] = self._count_expelling(cython.address(key), n)

    @cython.cfunc
    @cython.final
    def _find_listed(self, batch: Batch) -> cython.void:
        """Per item: is it one of the K?"""
        store: p_store = cython.address(self._store)
        i: cython.size_t
        if not self._heap.size and store.count >= self._k:
            with memory.unlimited():  # a read must work when memory is short
                self._last_listed()
        last: Rank = self._last_listed()
        for i in range(batch.count):
            key: Key = item_store.hashed_key(store, batch.items[i].data, batch.items[i].size)
            slot: i64 = item_store.find(store, cython.address(key))
            batch.out[i] = slot >= 0 and not _behind(_rank(store, slot), last)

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
        store: p_store = cython.address(self._store)
        name: bytes = item_store.as_item(item)
        key: Key = item_store.key_of_bytes(store, name)
        slot: i64 = item_store.find(store, cython.address(key))
        if slot < 0:
            return Estimate(0, 0, self._floor)
        counter: p_counter = _counter(store, slot)
        return Estimate(counter.low, counter.low, counter.high)

    def top(self, count=None):
        """The K most frequent items, or `count` of them. Of equals, the longest held is first."""
        count = self._k if count is None else numbers.integer("COUNT", count, 1)
        with LOCK:
            return self._top(count)

    def _top(self, count):
        store: p_store = cython.address(self._store)
        slot: cython.size_t
        wanted: cython.size_t = min(count, store.count)
        if not wanted:
            return []
        least: i64 = item_store.largest(store, 1, 0, wanted)
        above, level = [], []
        for slot in range(store.count):
            if _counter(store, slot).low > least:
                above.append((-_counter(store, slot).low, slot))
            elif _counter(store, slot).low == least and len(level) < wanted:
                level.append((-least, slot))
        found = []
        for _, slot in (sorted(above) + level)[:wanted]:
            counter: p_counter = _counter(store, slot)
            item = item_store.spell(cython.address(counter.key))
            found.append(TopItem(item, counter.low, counter.low, counter.high))
        return found

    @property
    def total(self):
        """The sum of all increments."""
        return self._total

    def _status(self):
        return {"items": self._total, "counters": self._store.limit, "error_bound": self._floor}

    # Merging and bytes

    def _merge(self, other: TopK):
        """An item that one side lacks may have occurred there as often as that side's floor."""
        ours: p_store = cython.address(self._store)
        theirs: p_store = cython.address(other._store)
        slot: cython.size_t
        total: i64 = item_store.add_to_total(self._total, other._total)
        floor: i64 = self._floor + other._floor
        scratch: Store = item_store.borrowing(
            self, cython.sizeof(Counter), ours.count + theirs.count
        )
        sums: p_store = cython.address(scratch)
        try:
            for slot in range(ours.count):
                _counter(sums, slot)[0] = _counter(ours, slot)[0]
                _counter(sums, slot).high += other._floor
            sums.count = ours.count
            for slot in range(theirs.count):
                counter: p_counter = _counter(theirs, slot)
                at: i64 = item_store.find(ours, cython.address(counter.key))
                if at < 0:
                    _counter(sums, sums.count)[0] = counter[0]
                    _counter(sums, sums.count).high += self._floor
                    sums.count += 1
                else:
                    _counter(sums, at).high += counter.high - other._floor
                    _counter(sums, at).low += counter.low
            if sums.count > ours.limit:
                floor = item_store.largest(sums, 0, floor, ours.limit + 1)
            count: cython.size_t = sums.count
            sums.count = 0
            for slot in range(count):
                _counter(sums, sums.count)[0] = _counter(sums, slot)[0]
                sums.count += _counter(sums, slot).high > floor
            item_store.refill(self, ours, sums)
        finally:
            self._resize(cython.address(sums.records), 0)
        self._total, self._floor = total, floor

    def _save(self):
        opening = struct.pack("<qq", self._total, self._floor)
        return [opening, item_store.save(cython.address(self._store), 0)]

    def _load(self, reader):
        store: p_store = cython.address(self._store)
        slot: cython.size_t
        total, floor = reader.unpack("<qq")
        item_store.load(self, store, reader)
        spent = floor * (store.limit // 2)
        for slot in range(store.count):
            high: object = _counter(store, slot).high
            low: object = _counter(store, slot).low
            reader.check(0 < low <= high <= low + floor and high > floor, "an impossible counter")
            spent += high - floor
        reader.check(floor >= 0 and spent <= total, "its counters are more than its total")
        self._total, self._floor = total, floor
