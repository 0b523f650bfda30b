"""The most frequent items of a window, after Lee and Ting, "A Simpler and More Efficient
Deterministic Scheme for Finding Frequent Items over Sliding Windows".

Misra and Gries's counters, purged by half, each hold an open run: some occurrences of an item,
with the stamps of the first and the last. A run that reaches λ is closed: it moves to a queue,
where no purge can touch it, and stays until it expires. The floor's rises go into runs in the same
way. They are the losses, and no item can have lost more in a span than they add up to.

Only one of an item's runs, and one of the losses, can straddle a span's start: that is λ − 1 each.
With m counters, which hold under λ each at the start, the losses in W items are at most
2W/m + 2(λ − 1). So m = 4/ERROR and λ = 1 + ERROR × W/8 keep the bounds ERROR × W apart, with
at most about 12/ERROR closed runs. A time window has no W, and takes the queue's weight for it.

Example: WINDOW 8000 and ERROR 0.01 give λ = 11. An item seen 25 times, and never purged, has two
closed runs of 11 and an open one of 3.

Payload, after the window's: floor i64; the open loss as count, first, last i64; then two stores
(see item_store.py), the counters and the queue: item, level, count, first, last. In a counter, the
level is the floor when the run began plus its count. In the queue it is what stood above the floor
at the close, and 0 for a loss.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.libc.string import memmove, memset
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.batch import AHEAD, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_key, p_store
from cython.cimports.sketchd.runtime.memory import require
from cython.cimports.sketchd.runtime.window import Windowed
from cython.cimports.sketchd.sketches._frequency.ranking import largest

from sketchd.runtime import memory, numbers
from sketchd.runtime.answers import Estimate, TopItem
from sketchd.runtime.lock import LOCK

SMALLEST_ERROR = 1e-5
ROW_BYTES = cython.declare(i64, 440)  # as Python objects, before and after sorting
CLOSED = cython.declare(i64, -(1 << 62))  # as a run's last stamp, it is before every cutoff

Run = cython.struct(key=Key, level=i64, count=i64, first=i64, last=i64)
p_run = cython.typedef(cython.pointer[Run])
Sum = cython.struct(key=Key, estimate=i64, low=i64, high=i64)
p_sum = cython.typedef(cython.pointer[Sum])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _run_at(store: p_store, slot: cython.size_t) -> p_run:
    return cython.cast(p_run, store.records.data) + slot


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sum_at(store: p_store, slot: cython.size_t) -> p_sum:
    return cython.cast(p_sum, store.records.data) + slot


@cython.cfunc
def _new_sum(owner: Windowed, store: p_store, key: Key) -> p_sum:
    """The table is new, so its numbers start at zero."""
    return cython.cast(p_sum, item_store.append(owner, store, key))


@cython.cclass
class WindowTopK(Windowed):
    """Which items are the most frequent of late? Each count comes with bounds that are certain."""

    family = "wtop"
    _c_fields_only = True

    _error: cython.double
    _parts: i64  # λ is one of so many parts of the window
    _length: i64  # λ
    _floor: i64
    _loss: Run
    _counters: Store
    _queue: Store
    _head: cython.size_t  # the runs before it have expired
    _weight: i64  # the sum of the counts in the queue

    def __dealloc__(self):
        item_store.empty(self, cython.address(self._counters))
        item_store.empty(self, cython.address(self._queue))

    def _configure(self, *, error=0.005, **window):
        Windowed._configure(self, **window)
        self._error = numbers.rate("ERROR", error, SMALLEST_ERROR)
        self._parts = math.ceil(8 / self._error)
        counters: cython.size_t = 2 * math.ceil(2 / self._error)
        item_store.lay_out(cython.address(self._counters), cython.sizeof(Run), 1, counters, True)
        # Room for a loaded queue, as many new runs again, and the expired ones before the head.
        room: cython.size_t = 3 * self._most_runs()
        item_store.lay_out(cython.address(self._queue), cython.sizeof(Run), 1, room, False)

    def _most_runs(self):
        """In a time window each run adds a part to the weight, which stays under 2^61."""
        return (2 if self._counts_items else 64) * self._parts + 16

    def _parameters(self):
        return {**Windowed._parameters(self), "error": self._error}

    def _reset(self):
        Windowed._reset(self)
        item_store.empty(self, cython.address(self._counters))
        item_store.empty(self, cython.address(self._queue))
        self._floor = self._head = self._weight = self._loss.count = self._loss.first = 0
        self._loss.last = CLOSED

    # The kernel

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        counters: p_store = cython.address(self._counters)
        keys = cython.declare(Key[AHEAD])
        i: cython.size_t
        batch.need_items(0, 1)
        stamp: i64 = self._first_stamp(batch)
        require(
            item_store.worst_case(counters, batch, 1, batch.count)
            + item_store.worst_case(cython.address(self._queue), batch, 1, 2 * batch.count)
        )
        self._commit(batch)
        if not batch.count:
            return 0
        self._expire(stamp)
        items: p_item = batch.items
        left: cython.size_t = batch.count
        while left:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), left)
            for i in range(count):
                keys[i] = item_store.hashed_key(counters, items[i].data, items[i].size)
            for i in range(count):
                self._take(keys + i, stamp)
                stamp += self._stride
            items += count
            left -= count
        self._expire(stamp - self._stride)

    @cython.cfunc
    @cython.final
    @cython.inline
    def _take(self, key: p_key, stamp: i64) -> cython.void:
        counters: p_store = cython.address(self._counters)
        if item_store.lacks_room(counters, key):
            self._make_room(stamp)
        run: p_run = _run_at(counters, counters.count)
        run.level, run.count, run.first, run.last = self._floor, 0, stamp, stamp
        run = cython.cast(p_run, item_store.enter(self, counters, key))
        if run.last <= stamp - self._span:
            run.level, run.count, run.first = self._floor, 0, stamp
        run.level += 1
        run.count += 1
        run.last = stamp
        if run.count >= self._length:
            self._close(run, run.level - self._floor)
            run.level = self._floor

    @cython.cfunc
    @cython.final
    def _make_room(self, stamp: i64) -> cython.void:
        loss: p_run = cython.address(self._loss)
        counters: p_store = cython.address(self._counters)
        if counters.capacity < counters.limit:
            item_store.grow(self, counters)
            return
        rise: i64 = largest(counters, 0, self._floor, counters.limit // 2) - self._floor
        item_store.drop_up_to(self, counters, self._floor + rise)
        if not rise:
            return
        self._floor += rise
        if loss.last <= stamp - self._span:
            loss.count, loss.first = 0, stamp
        loss.count += rise
        loss.last = stamp
        if loss.count >= self._length:
            self._close(loss, 0)

    @cython.cfunc
    @cython.final
    def _close(self, run: p_run, level: i64) -> cython.void:
        queue: p_store = cython.address(self._queue)
        self._weight += run.count
        self._expire(run.last)
        if queue.count == queue.capacity and self._head > queue.count // 4:
            queue.count -= self._head
            memmove(_run_at(queue, 0), _run_at(queue, self._head), queue.count * queue.stride)
            self._head = 0
        closed: p_run = cython.cast(p_run, item_store.append(self, queue, run.key))
        closed.level, closed.count = level, run.count
        closed.first, closed.last = run.first, run.last
        run.count, run.first, run.last = 0, 0, CLOSED

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _expire(self, stamp: i64) -> cython.void:
        """Drop the runs before a window that ends here, and set λ."""
        queue: p_store = cython.address(self._queue)
        while self._head < queue.count and _run_at(queue, self._head).last <= stamp - self._span:
            self._weight -= _run_at(queue, self._head).count
            item_store.release(self, item_store.record(queue, self._head))
            self._head += 1
        self._length = 1 + (self._span if self._counts_items else self._weight) // self._parts

    def add(self, items, *, now=None):
        """Returns the items seen."""
        return self._each(Op.ADD, Shape.TOTAL, items, self._now(now))

    # Reads

    @cython.cfunc
    @cython.final
    def _inside(self, run: p_run, level: i64, cutoff: i64) -> tuple[i64, i64, i64]:
        """The estimate, low and high that a run adds to a span in which it ends, losses aside."""
        if run.first > cutoff:
            # It outlived the purges of its time, so those losses are not its item's.
            return run.count, run.count, level
        low: i64 = 1
        high: i64 = run.count - 1
        if self._counts_items:
            low = max(low, run.count - (cutoff + 1 - run.first))
            high = min(high, run.last - cutoff)
        share: cython.double = run.last - cutoff
        share /= run.last - run.first
        return min(max(low, cython.cast(i64, 1.5 + (run.count - 2) * share)), high), low, high

    @cython.cfunc
    @cython.final
    def _tally(self, cutoff: i64, only: p_key, sums: p_store) -> i64:
        """Sum the runs in the span, for each item or only one. Returns the span's losses."""
        counters: p_store = cython.address(self._counters)
        queue: p_store = cython.address(self._queue)
        slot: cython.size_t
        run: p_run = cython.address(self._loss)
        lost: i64 = run.count - (run.first <= cutoff) if run.last > cutoff else 0
        for slot in range(self._head, queue.count + counters.count):
            is_open: cython.bint = slot >= queue.count
            run = _run_at(counters, slot - queue.count) if is_open else _run_at(queue, slot)
            level: i64 = run.level - self._floor if is_open else run.level
            if run.last <= cutoff:
                continue
            if not level:
                lost += run.count - (run.first <= cutoff)
            elif only == cython.NULL or item_store.same(only, cython.address(run.key)):
                estimate, low, high = self._inside(run, level, cutoff)
                at: i64 = item_store.find(sums, cython.address(run.key))
                total: p_sum = _sum_at(sums, at) if at >= 0 else _new_sum(self, sums, run.key)
                total.estimate += estimate
                total.low += low
                total.high += high
        return lost

    @cython.cfunc
    @cython.final
    def _ranked(self, cutoff: i64, only: p_key, count) -> tuple:
        """The first `count` items, the bounds of an item with no run, and the widest bounds."""
        store = cython.declare(Store)
        sums: p_store = cython.address(store)
        slot: cython.size_t
        memset(sums, 0, cython.sizeof(Store))
        item_store.lay_out(
            sums, cython.sizeof(Sum), 1, self._counters.count + self._queue.count, True
        )
        if only == cython.NULL:  # the sums copy every item, and growing their table copies it again
            working.claim(2 * self._bytes)
        before = memory.set_limit(memory.UNLIMITED)  # a read must work when memory is short
        try:
            lost: i64 = self._tally(cutoff, only, sums)
            most: i64 = self._seen - max(0, cutoff) if self._counts_items else self._seen
            wanted: cython.size_t = min(count, sums.count)
            least: i64 = largest(sums, 0, 0, wanted) if wanted else INT64_MAX
            widest: i64 = min(most, lost)
            rows = []
            for slot in range(sums.count):
                total: p_sum = _sum_at(sums, slot)
                high: i64 = min(most, total.high + lost)
                widest = max(widest, high - total.low)
                if total.estimate >= least:
                    working.claim(ROW_BYTES + total.key.size)
                    item = item_store.bytes_of(cython.address(total.key))
                    rows.append((-total.estimate, item, total.low, high))
        finally:
            item_store.empty(self, sums)
            memory.set_limit(before)
        rows.sort()
        rows = [(row[1], -row[0], row[2], row[3]) for row in rows[:wanted]]
        return rows, (0, 0, min(most, lost)), widest

    def _count(self, value, cutoff):
        item: bytes = item_store.as_item(value)
        key: Key = item_store.key_of_bytes(cython.address(self._counters), item)
        rows, absent, _ = self._ranked(cutoff, cython.address(key), 1)
        return Estimate._make(rows[0][1:] if rows else absent)

    def _top(self, count, cutoff):
        """Rows of item, estimate, low and high."""
        return self._ranked(cutoff, cython.NULL, numbers.integer("COUNT", count, 1))[0]

    def count(self, item, last=None, *, bounds=False, now=None):
        """How often the item is in the window, or in its `last` part."""
        with LOCK:
            answer = self._count(item, self._cutoff(last, self._now(now)))
        return answer if bounds else answer.estimate

    def top(self, count=10, last=None, *, now=None):
        """The most frequent items of the window, or of its `last` part, largest first."""
        with LOCK:
            return list(map(TopItem._make, self._top(count, self._cutoff(last, self._now(now)))))

    def _window_status(self, cutoff):
        return {"error_bound": self._ranked(cutoff, cython.NULL, 0)[2]}

    # Bytes

    def _save(self):
        loss: p_run = cython.address(self._loss)
        return [
            *Windowed._save(self),
            struct.pack("<4q", self._floor, loss.count, loss.first, loss.last),
            item_store.save(cython.address(self._counters), 0),
            item_store.save(cython.address(self._queue), self._head),
        ]

    def _possible(self, count, first, last):
        return count > 0 and 0 <= first <= last <= self._end(-1) and (count > 1 or first == last)

    def _load(self, reader):
        Windowed._load(self, reader)
        floor, lost, first, last = reader.unpack("<4q")
        self._floor, self._loss.count, self._loss.first, self._loss.last = floor, lost, first, last
        item_store.load(self, cython.address(self._counters), reader)
        item_store.load(self, cython.address(self._queue), reader)
        length = 1 + self._span // self._parts if self._counts_items else None
        weight = newest = 0
        opened = [row[1:] for row in item_store.rows(cython.address(self._counters))]
        held = sum([row[1] for row in opened])
        opened.append((floor + lost, lost, first, last))
        for level, count, first, last in opened:
            sound = 0 < level - floor <= count and self._possible(count, first, last)
            sound = sound or (level, count, first, last) == (floor, 0, 0, CLOSED)
            reader.check(sound and (not length or count < length), "an impossible open run")
        for item, level, count, first, last in item_store.rows(cython.address(self._queue)):
            sound = 0 <= level <= count and self._possible(count, first, last) and last >= newest
            reader.check(sound and (level or not item), "an impossible closed run")
            held, lost = (held + count, lost) if level else (held, lost + count)
            weight, newest = weight + count, last
        reader.check(self._queue.count <= self._most_runs(), "it has too many runs")
        reader.check(held <= self._seen and lost <= floor <= self._seen, "impossible counts")
        self._weight = weight
