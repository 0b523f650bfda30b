"""A counting Bloom filter (Fan, Cao, Almeida and Broder, "Summary Cache").

Each of k hashes has its own row of 4-bit counters, so an item never meets one counter twice. A
counter that reaches 15 has lost count, and stays there. The false-positive rate is the product of
the rows' fills, which is at most their mean to the power k. A new item that would take that above
ERROR is refused. The count of items cannot tell, as stuck counters outlive their items.

Example: adding x twice puts 2 in each of its counters. One delete leaves 1, so x is still there.

Payload: items i64, then the rows, two counters to a byte, the first in the low half.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import REFUSED, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import (
    i64,
    nothing,
    p_u8,
    p_u64,
    popcount,
    prefetch,
    scale,
    u64,
)
from cython.cimports.sketchd.runtime.hash import Hash, murmur
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.stack import POSITIONS

from sketchd.errors import CounterOverflowError, FullError
from sketchd.runtime import numbers
from sketchd.sketches._membership import counting_bloom_size

LARGEST = 2**54
MOST_ITEMS = cython.declare(i64, numbers.INT64_MAX)
TOP = cython.declare(cython.int, 15)
LOW_BITS = cython.declare(u64, 0x1111111111111111)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _counter(counters: p_u8, position: u64) -> cython.int:
    return counters[position >> 1] >> (position & 1) * 4 & 15


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _stuck_sum(first: u64, second: u64) -> u64:
    """Of sixteen pairs of counters."""
    tops: u64 = LOW_BITS << 3
    low: u64 = (first & ~tops) + (second & ~tops)
    carries: u64 = (first & second | (first | second) & low) & tops
    return low ^ (first ^ second) & tops | (carries >> 3) * 15


@cython.cclass
class CountingBloomFilter(Sketch):
    """Is this in the set? A Bloom filter of fixed size that can remove items, and merge."""

    family = "cbf"
    _c_fields_only = True
    mergeable = True
    _full = "the filter is at its capacity; delete items, or create one with a larger CAPACITY"

    _capacity: i64
    _error: cython.double
    _hashes: cython.size_t
    _width: u64
    _most_used: i64
    _counters: Table
    _used: i64  # counters above zero
    _items: i64

    def __dealloc__(self):
        self._resize(cython.address(self._counters), 0)

    def _configure(self, *, capacity=100_000, error=0.01):
        self._capacity = numbers.integer("CAPACITY", capacity, 1, LARGEST)
        self._error = numbers.rate("ERROR", error, counting_bloom_size.SMALLEST_ERROR)
        shape = counting_bloom_size.size(self._capacity, self._error)
        self._hashes, self._width, self._most_used = shape

    def _parameters(self):
        return {"capacity": self._capacity, "error": self._error}

    def _reset(self):
        self._resize(cython.address(self._counters), 0)
        require(self._hashes * self._width // 2)
        self._resize(cython.address(self._counters), self._hashes * self._width // 2)
        self._used = self._items = 0

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        positions = cython.declare(u64[POSITIONS])
        start: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, 1)
        if op == Op.ADD:
            self._check_total(batch.count)
        while start < batch.count:
            count: cython.size_t = min(POSITIONS // self._hashes, batch.count - start)
            for i in range(count):
                self._locate(batch.items + start + i, positions + i * self._hashes)
            for i in range(count):
                batch.out[start + i] = self._visit(op, positions + i * self._hashes)
            start += count

    @cython.cfunc
    @cython.final
    def _check_total(self, more: i64) -> cython.void:
        if more > MOST_ITEMS - self._items:
            raise CounterOverflowError("the number of items would not fit in 64 signed bits")

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _locate(self, item: p_item, positions: p_u64) -> cython.void:
        hashed: Hash = murmur(item.data, item.size, self._hash_seed)
        width: u64 = self._width
        multiplier: u64 = 0x5851F42D4C957F2D
        row: cython.size_t
        for row in range(self._hashes):
            positions[row] = row * width + scale(hashed.low, width)
            prefetch(self._counters.data + (positions[row] >> 1))
            # Plain double hashing would put a floor under a small filter's error.
            hashed.low = hashed.low * multiplier + hashed.high

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _visit(self, op: cython.int, positions: p_u64) -> i64:
        counters: p_u8 = self._counters.data
        hashes: cython.size_t = self._hashes
        zeros: i64 = 0
        row: cython.size_t
        for row in range(hashes):
            zeros += _counter(counters, positions[row]) == 0
        if op == Op.ADD:
            if zeros and self._used + zeros > self._most_used:
                return REFUSED
            for row in range(hashes):
                at: u64 = positions[row]
                counters[at >> 1] += (_counter(counters, at) != TOP) << (at & 1) * 4
            self._used += zeros
            self._items += 1
            return zeros != 0
        if op == Op.REMOVE and not zeros:
            for row in range(hashes):
                at = positions[row]
                self._used -= _counter(counters, at) == 1
                counters[at >> 1] -= (_counter(counters, at) != TOP) << (at & 1) * 4
            self._items -= self._items > 0
        return zeros == 0

    def add(self, items):
        """Add a copy of each. Per item: was it new? With no room, raises FullError."""
        return self._each(Op.ADD, Shape.FLAGS, items)

    def remove(self, items):
        """Take out one copy of each. Per item: was it there? Remove only what was added."""
        return self._each(Op.REMOVE, Shape.FLAGS, items)

    def contains(self, items):
        """Per item: is it, probably, there?"""
        return self._each(Op.QUERY, Shape.FLAGS, items)

    def __contains__(self, item):
        return self._run(Op.QUERY, Shape.FLAGS, [item])[0]

    @cython.cfunc
    def _used_with(self, other: CountingBloomFilter) -> i64:
        ours: p_u64 = cython.cast(p_u64, self._counters.data)
        theirs: p_u64 = cython.cast(p_u64, other._counters.data)
        used: i64 = 0
        i: cython.size_t
        for i in range(self._counters.size // 8):
            word: u64 = ours[i] | theirs[i]
            word |= word >> 2
            used += popcount((word | word >> 1) & LOW_BITS)
        return used

    def _rate(self, used):
        return (used / (self._hashes * self._width)) ** self._hashes

    def _status(self):
        return {
            "items": self._items,
            "false_positive_rate": self._rate(self._used),
            "counters": self._hashes * self._width,
            "hashes": self._hashes,
        }

    def _past_error(self):
        return self._used > self._most_used

    def _merge(self, other: CountingBloomFilter):
        i: cython.size_t
        self._check_total(other._items)
        used = self._used_with(other)
        if (rate := self._rate(used)) > 2 * self._error:
            raise FullError(
                f"together they would give {rate:.3g} false positives, over twice the ERROR of"
                f" {self._error:g}; create both with the CAPACITY of the whole stream"
            )
        ours: p_u64 = cython.cast(p_u64, self._counters.data)
        for i in range(self._counters.size // 8):
            ours[i] = _stuck_sum(ours[i], cython.cast(p_u64, other._counters.data)[i])
        self._used = used
        self._items += other._items

    def _save(self):
        return [
            struct.pack("<q", self._items),
            self._view(self._counters.data, self._counters.size),
        ]

    def _load(self, reader):
        (self._items,) = reader.unpack("<q")
        reader.check(self._items >= 0, "an impossible number of items")
        self._fill(cython.address(self._counters), reader.take(self._hashes * self._width // 2))
        self._used = self._used_with(self)
