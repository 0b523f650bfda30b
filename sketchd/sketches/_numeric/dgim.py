"""The ones in a window (Datar, Gionis, Indyk and Motwani, "Maintaining Stream Statistics over
Sliding Windows").

A bucket stands for 2^level ones, and keeps only the stamp of its newest. A level holds at most s
buckets; one more merges its oldest two into the next level. A count takes the buckets in range, and
half of the oldest. Every level below that one has at least s - 1 buckets, so the count is off by at
most 1/(s+1) of the truth, or by 1/2 when s is 2. With BITS m, each bit is a stream of its own.

Example: with s = 2, ones at stamps 1 to 5 leave buckets of 2, 2 and 1, stamped 2, 4 and 5. They
count as 1 + 2 + 1 = 4, with bounds of 4 and 5.

Payload: the window's; then for each stream: levels u32, and for each level from 0: buckets u32, and
their stamps as i64, oldest first.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.sketchd.runtime.batch import (
    BOOLEAN,
    BYTES,
    INTEGER,
    Batch,
    Op,
    Shape,
    p_item,
)
from cython.cimports.sketchd.runtime.c import i64, nothing, p_i64, u64
from cython.cimports.sketchd.runtime.memory import Table
from cython.cimports.sketchd.runtime.stack import STAMPS
from cython.cimports.sketchd.runtime.window import Windowed

from sketchd._text import show
from sketchd.errors import ArgumentError
from sketchd.runtime import numbers
from sketchd.runtime.answers import Estimate
from sketchd.runtime.lock import LOCK

MOST_BUCKETS = 100_000
_WORDS = {b"true": 1, b"false": 0}

Stream = cython.struct(ones=i64, levels=i64)  # what its buckets stand for; its levels in use
Level = cython.struct(head=i64, count=i64)  # a ring of s stamps follows it
p_stream = cython.typedef(cython.pointer[Stream])
p_level = cython.typedef(cython.pointer[Level])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _slot(level: p_level, index: i64, s: i64) -> p_i64:
    """The stamp that is `index` places from the oldest, for an index of at most s."""
    index += level.head
    return cython.cast(p_i64, level + 1) + (index - s if index >= s else index)


@cython.cfunc
@cython.exceptval(check=False)
def _carry(level: p_level, s: i64, new: p_i64, count: i64, merged: p_i64) -> i64:
    """Append buckets to a level. Returns how many merges that makes, with their stamps."""
    held: i64 = level.count
    merges: i64 = max(0, held + count - s + 1) >> 1
    i: i64
    # Of the old stamps followed by the new, each merge takes two and keeps the second.
    for i in range(min(merges, held >> 1)):
        merged[i] = _slot(level, 2 * i + 1, s)[0]
    for i in range(held >> 1, merges):
        merged[i] = new[2 * i + 1 - held]
    gone: i64 = min(held, 2 * merges)
    level.head += gone - s if level.head + gone >= s else gone
    ring: p_i64 = cython.cast(p_i64, level + 1)
    at: i64 = _slot(level, held - gone, s) - ring
    for i in range(2 * merges - gone, count):
        ring[at] = new[i]
        at = 0 if at + 1 == s else at + 1
    level.count = held + count - 2 * merges
    return merges


@cython.cclass
class Dgim(Windowed):
    """How many ones are in the window? With `bits`, what is the sum of its integers?

    Give `error`, 0.05 by default, or `buckets`.
    """

    family = "dgim"
    _c_fields_only = True

    _error: cython.double  # 0 when BUCKETS was given
    _buckets: i64
    _bits: cython.int
    _streams: Table
    _levels: Table  # level 0 of every stream, then level 1 of every stream, and so on

    def __dealloc__(self):
        self._resize(cython.address(self._streams), 0)
        self._resize(cython.address(self._levels), 0)

    def _configure(self, *, error=None, buckets=None, bits=1, **window):
        Windowed._configure(self, **window)
        self._bits = numbers.integer("BITS", bits, 1, 32)
        if buckets is None:
            self._error = numbers.rate("ERROR", 0.05 if error is None else error, 1 / MOST_BUCKETS)
            self._buckets = 2 if self._error >= 0.5 else max(3, math.ceil(1 / self._error) - 1)
        elif error is None:
            self._buckets = numbers.integer("BUCKETS", buckets, 2, MOST_BUCKETS)
        else:
            raise ArgumentError("give ERROR or BUCKETS, not both")

    def _parameters(self):
        accuracy = {"error": self._error} if self._error else {"buckets": self._buckets}
        return {**Windowed._parameters(self), **accuracy, "bits": self._bits}

    def _reset(self):
        Windowed._reset(self)
        self._resize(cython.address(self._streams), 0)
        self._resize(cython.address(self._levels), 0)
        self._resize(cython.address(self._streams), self._bits * cython.sizeof(Stream))
        self._make_room(1)

    # Buckets

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _stream(self, bit: cython.int) -> p_stream:
        return cython.cast(p_stream, self._streams.data) + bit

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _level(self, bit: cython.int, index: i64) -> p_level:
        words: i64 = (index * self._bits + bit) * (self._buckets + 2)
        return cython.cast(p_level, self._levels.data + 8 * words)

    @cython.cfunc
    @cython.final
    def _make_room(self, more: i64) -> cython.void:
        """Keep just the levels that `more` ones could reach: level j takes s × 2^j - s + 1."""
        ones: i64 = 0
        levels: i64 = 1
        bit: cython.int
        for bit in range(self._bits):
            ones = max(ones, self._stream(bit).ones)
        while (self._buckets << levels) - self._buckets < ones + more:
            levels += 1
        size: cython.size_t = levels * self._bits * (self._buckets + 2) * 8
        if size != self._levels.size:
            self._resize(cython.address(self._levels), size)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _expire(self, bit: cython.int, cutoff: i64) -> i64:
        """Returns the oldest stamp that is left, or -1."""
        stream: p_stream = self._stream(bit)
        while stream.levels:
            top: p_level = self._level(bit, stream.levels - 1)
            oldest: i64 = _slot(top, 0, self._buckets)[0]
            if oldest > cutoff:
                return oldest
            top.head = 0 if top.head + 1 == self._buckets else top.head + 1
            top.count -= 1
            stream.ones -= cython.cast(i64, 1) << (stream.levels - 1)
            stream.levels -= top.count == 0
        return -1

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _push(self, bit: cython.int, stamps: p_i64, count: i64) -> cython.void:
        """Up to STAMPS ones, a level at a time, in runs during which no bucket can expire."""
        spare = cython.declare(i64[STAMPS])
        stream: p_stream = self._stream(bit)
        while count:
            oldest: i64 = self._expire(bit, stamps[0] - self._span)
            expiry: i64 = (stamps[0] if oldest < 0 else oldest) + self._span
            run: i64 = count
            if stamps[count - 1] >= expiry:
                run = 1
                while stamps[run] < expiry:
                    run += 1
            new: p_i64 = stamps
            carried: i64 = run
            index: i64 = 0
            while carried:
                merged: p_i64 = cython.address(spare[STAMPS // 2 * (index & 1)])
                carried = _carry(self._level(bit, index), self._buckets, new, carried, merged)
                new = merged
                index += 1
            stream.levels = max(stream.levels, index)
            stream.ones += run
            stamps += run
            count -= run

    # The kernel

    def _value(self, given):
        if isinstance(given, bytes) and len(given) <= 5 and given.lower() in _WORDS:
            return _WORDS[given.lower()]
        bits: object = self._bits
        try:
            return numbers.integer("a value", given, 0, 2**bits - 1)
        except ArgumentError:
            if bits > 1:
                raise
        raise ArgumentError(
            f"a value must be 0, 1, true or false, not {show(given)}; for sums, create with BITS"
        )

    @cython.cfunc
    @cython.final
    def _need_values(self, batch: Batch) -> cython.void:
        items: p_item = batch.items
        limit: u64 = cython.cast(u64, 1) << self._bits
        i: cython.size_t
        j: cython.size_t
        for i in range(batch.count):
            value: u64 = limit
            if items[i].kind == INTEGER or items[i].kind == BOOLEAN:
                if cython.cast(u64, items[i].integer) < limit:
                    continue
            elif items[i].kind == BYTES and 0 < items[i].size <= 10:
                value = 0
                for j in range(items[i].size):
                    digit: u64 = items[i].data[j] ^ 48
                    value = value * 10 + (digit if digit < 10 else limit)
            if value >= limit:
                value = self._value(batch.value(i))
            items[i].integer = value
            items[i].kind = INTEGER

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        stamps = cython.declare(i64[STAMPS])
        bit: cython.int
        i: cython.size_t
        self._need_values(batch)
        first: i64 = self._first_stamp(batch)
        self._make_room(batch.count + 1)
        items: p_item = batch.items
        stride: i64 = self._stride
        start: cython.size_t = 0
        while start < batch.count:
            stop: cython.size_t = min(start + STAMPS, batch.count)
            for bit in range(self._bits):
                ones: i64 = 0
                stamp: i64 = first + start * stride
                for i in range(start, stop):  # no branch: on random bits it would be a toss-up
                    stamps[ones] = stamp
                    ones += (items[i].integer >> bit) & 1
                    stamp += stride
                self._push(bit, stamps, ones)
            start = stop
        self._commit(batch)
        for bit in range(self._bits):
            self._expire(bit, self._end(batch.now) - self._span)
        self._make_room(1)  # never more than before, so it is not refused

    def add(self, items, *, now=None):
        """Push bits, or integers below 2**bits. Returns the values seen."""
        return self._each(Op.ADD, Shape.TOTAL, items, self._now(now))

    # Reads and bytes

    def _count(self, cutoff: i64):
        bit: cython.int
        index: i64
        estimate = low = high = 0
        for bit in range(self._bits):
            ones: i64 = 0
            oldest: i64 = 0  # the size of the oldest bucket in range
            for index in range(self._stream(bit).levels):
                level: p_level = self._level(bit, index)
                outside: i64 = 0
                while outside < level.count and _slot(level, outside, self._buckets)[0] <= cutoff:
                    outside += 1
                if outside == level.count:
                    break
                oldest = cython.cast(i64, 1) << index
                ones += (level.count - outside) * oldest
            weight: object = cython.cast(i64, 1) << bit
            estimate += weight * (ones - oldest // 2)
            low += weight * (ones - max(0, oldest - 1))
            high += weight * ones
        return Estimate(estimate, low, high)

    def count(self, last=None, *, bounds=False, now=None):
        """The ones, or the sum, in the window or its `last` part. The bounds are certain."""
        with LOCK:
            answer = self._count(self._cutoff(last, self._now(now)))
        return answer if bounds else answer.estimate

    def _window_status(self, cutoff):
        worst = 0.5 if self._buckets == 2 else 1.0 / (self._buckets + 1)
        _, low, high = self._count(cutoff)
        width = min(high - low, numbers.INT64_MAX)
        return {"buckets": self._buckets, "relative_error": worst, "bounds_width": width}

    def _save(self):
        bit: cython.int
        index: i64
        pieces = Windowed._save(self)
        for bit in range(self._bits):
            pieces.append(struct.pack("<I", self._stream(bit).levels))
            for index in range(self._stream(bit).levels):
                level: p_level = self._level(bit, index)
                unwrapped: i64 = min(level.count, self._buckets - level.head)
                pieces += [
                    struct.pack("<I", level.count),
                    self._view(_slot(level, 0, self._buckets), 8 * unwrapped),
                    self._view(level + 1, 8 * (level.count - unwrapped)),
                ]
        return pieces

    def _read_stream(self, reader):
        """Each level's stamps, and the ones that they stand for."""
        (depth,) = reader.unpack("<I")
        reader.check(depth <= 60, "impossible levels")
        levels, ones, newer = [], 0, self._end(-1)
        for index in range(depth):
            (count,) = reader.unpack("<I")
            least = 1 if index == depth - 1 else self._buckets - 1
            reader.check(least <= count <= self._buckets, "an impossible number of buckets")
            levels.append(reader.take(8 * count).cast("q"))
            ordered = [0, *levels[-1], newer]
            reader.check(ordered == sorted(ordered), "its buckets are out of order")
            ones, newer = ones + (count << index), ordered[1]
        reader.check(ones <= self._seen, "it holds more ones than it has seen")
        return levels, ones

    def _load(self, reader):
        Windowed._load(self, reader)
        streams = [self._read_stream(reader) for _ in range(self._bits)]
        self._resize(cython.address(self._streams), self._bits * cython.sizeof(Stream))
        for bit, (levels, ones) in enumerate(streams):
            self._stream(bit).ones = ones
            self._stream(bit).levels = len(levels)
        self._make_room(1)
        for bit, (levels, _) in enumerate(streams):
            for index, stamps in enumerate(levels):
                level: p_level = self._level(bit, index)
                for stamp in stamps:
                    _slot(level, level.count, self._buckets)[0] = stamp
                    level.count += 1
