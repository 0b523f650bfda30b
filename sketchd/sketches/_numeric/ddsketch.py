"""DDSketch (Masson, Rim and Lee, 2019), with the collapse of UDDSketch (Epicoco and others, 2020).

A value is counted in a bucket whose edges differ by a factor of at most e^2ε, for an ERROR of ε.
Their harmonic mean is then within ε of all that the bucket holds.

The papers number the buckets by a logarithm, whose last bit depends on the machine. In its place
stands a parabola for each power of two, which needs only exactly rounded operations:

    height(2^e × (1 + m)) = 3e + 4 − (2 − m)²        for 0 ≤ m < 1, with e counted from the least

It rises by at least 4 for each unit of ln x, so a bucket is 8ε of height; that takes 8% more
buckets than the logarithm. Subnormal values are so coarse that rounding the answer could double
its error, so their buckets are four times finer. Zero has key 0, positive values have keys from 1
up, and negative values mirror them.

Example: at ε = 0.01, the heights of 1 and 2 differ by 3, which is 37.5 buckets.

Only buckets that hold values take room (ddsketch_buckets.pxd). When there are too many, all
collapse in pairs, and ε becomes 2ε / (1 + ε²). The state is always the one with the fewest
collapses that fits, so it depends only on the set of values. So does the sum (ddsketch_sum.pxd).

Payload: collapses u32, pages u32, buckets u32, minimum f64, maximum f64; the sum's three places as
i128; then the pages and the counts, as they lie in memory.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.math import INFINITY, fabs, floor, isfinite, ldexp, sqrt
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.sketchd.runtime.batch import Batch, p_item
from cython.cimports.sketchd.runtime.c import i64, load64, nothing, p_i64, p_u64, prefetch, u64
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.sketches._numeric.ddsketch_buckets import (
    Buckets,
    bytes_for,
    checked_total,
    counts_of,
    find,
    has_page,
    insert,
    key_at,
    keys_below,
    lay_out,
    list_keys,
    mark,
    measure,
    p_buckets,
    room_for,
)
from cython.cimports.sketchd.sketches._numeric.ddsketch_sum import (
    PLACES,
    Sum,
    add_sum,
    add_value,
    is_possible,
    top_place,
)
from cython.cimports.sketchd.sketches._numeric.quantiles import Bounded, Quantiles

from sketchd.runtime import numbers
from sketchd.runtime.lock import LOCK

_LEAST_ERROR = 0.0001
# All floats of both signs span 2 × 6,762 of height. That is under 14 / ε buckets after seven
# collapses, and a sketch may have 20 / ε.
_MOST_COLLAPSES = 7
FEW = cython.declare(cython.size_t, 16)  # new buckets that are cheaper to insert one by one
FINER = cython.declare(cython.double, 4)
NORMAL = cython.declare(cython.double, 4 * 3 * 52)  # the height of the least normal value
SLACK = cython.declare(cython.double, 1e-10)  # of height: far more than rounding can move an edge
LEAST_VALUE = cython.declare(cython.double, math.ulp(0))
HEAD = struct.Struct("<IIIdd")


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _height(size: cython.double) -> cython.double:
    """Of a positive value. Each step is monotonic, so the buckets keep the values' order."""
    subnormal: cython.bint = not load64(cython.address(size)) >> 52
    if subnormal:
        size = ldexp(size, 52)
    bits: u64 = load64(cython.address(size))
    unit: i64 = cython.cast(i64, 1) << 52
    rest: cython.double = cython.cast(i64, 2 * unit - (bits & (unit - 1))) * (1.0 / unit)
    height: cython.double = 3 * (cython.cast(i64, bits >> 52) - 1) + (4 - rest * rest)
    return FINER * height if subnormal else NORMAL + height


@cython.cfunc
@cython.exceptval(check=False)
def _size_at(height: cython.double) -> cython.double:
    """The inverse of `_height`."""
    subnormal: cython.bint = height < NORMAL
    height = max(height, 0) / FINER if subnormal else height - NORMAL
    octave: cython.double = floor(height / 3)
    exponent: cython.int = cython.cast(cython.int, octave) - (1074 if subnormal else 1022)
    return ldexp(3 - sqrt(4 - (height - 3 * octave)), exponent)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _collapsed(key: i64, times: cython.int) -> i64:
    return key >> times if key < 0 else ((key - 1) >> times) + 1


@cython.cfunc
def _scratch(words: cython.size_t) -> bytes:
    return PyBytes_FromStringAndSize(cython.NULL, 8 * words + 8)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _words(scratch) -> p_i64:
    return cython.cast(p_i64, PyBytes_AS_STRING(scratch))


@cython.no_gc
@cython.cclass
class DDSketch(Quantiles):
    """Quantiles of a stream of numbers, each within a share `error` of the true value.

    It depends only on the set of values, so merges lose nothing. An empty sketch answers NaN.
    """

    family = "dd"

    _error: cython.double
    _scale: cython.double  # buckets for each unit of height, before any collapse
    _most_buckets: cython.uint
    _collapses: cython.int
    _buckets: Buckets
    _least: cython.double
    _most: cython.double
    _sum: Sum

    def __dealloc__(self):
        self._resize(cython.address(self._buckets.table), 0)

    def _configure(self, *, error=0.01):
        self._error = numbers.rate("ERROR", error, _LEAST_ERROR)
        self._scale = 0.125 / self._error
        self._most_buckets = max(2048, math.ceil(20 / self._error))

    def _parameters(self):
        return {"error": self._error}

    def _merge_parameters(self):
        return self._parameters()

    @property
    def _most_bytes(self):
        """What it can grow to."""
        return self.__class__.__basicsize__ + room_for(self._most_buckets, self._most_buckets)

    def _reset(self):
        self._resize(cython.address(self._buckets.table), 0)
        self._buckets.pages = self._buckets.size = self._collapses = self._count = 0
        self._least, self._most = INFINITY, -INFINITY
        memset(cython.address(self._sum), 0, cython.sizeof(Sum))

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _key(self, value: cython.double) -> i64:
        if value == 0:
            return 0
        steps: i64 = cython.cast(i64, _height(fabs(value)) * self._scale) >> self._collapses
        return steps + 1 if value > 0 else -steps - 1

    # Adding

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        prefetch(self._buckets.table.data)

    @cython.cfunc
    @cython.final
    def _open(self, keys: p_i64, count: cython.size_t, collapses: cython.int) -> nothing:
        """Give each key a bucket, or raise with nothing changed. The keys may repeat.

        They have had so many `collapses`, no fewer than the sketch. Both may get more.
        """
        buckets: p_buckets = cython.address(self._buckets)
        i: cython.size_t
        if collapses == self._collapses and buckets.size + count <= self._most_buckets:
            if count == 1:
                pages: cython.size_t = buckets.pages + (not has_page(buckets, keys[0]))
                self._resize(cython.address(buckets.table), room_for(pages, buckets.size + 1))
                insert(buckets, keys[0])
                return 0
            needed: cython.size_t = bytes_for(buckets.pages + count, buckets.size + count)
            if count <= FEW and needed <= buckets.table.size:
                for i in range(count):
                    if find(buckets, keys[i]) < 0:
                        insert(buckets, keys[i])
                return 0
        self._rebuild(keys, count, collapses)

    @cython.cfunc
    @cython.final
    def _rebuild(self, keys: p_i64, count: cython.size_t, collapses: cython.int) -> nothing:
        """As `_open`, into a new table."""
        old: Buckets = self._buckets
        i: cython.size_t
        listing: bytes = _scratch(old.size)
        own: p_i64 = _words(listing)
        list_keys(cython.address(old), own)
        behind: cython.int = collapses - self._collapses
        low: i64 = _collapsed(own[0], behind) if old.size else keys[0]
        high: i64 = _collapsed(own[old.size - 1], behind) if old.size else keys[0]
        for i in range(count):
            low, high = min(low, keys[i]), max(high, keys[i])
        marks: bytes = _scratch((high >> 6) - (low >> 6) + 1)
        masks: p_u64 = cython.cast(p_u64, _words(marks))
        more: cython.int = 0
        while True:
            lowest: i64 = _collapsed(low, more) >> 6
            span: cython.size_t = (_collapsed(high, more) >> 6) - lowest + 1
            memset(masks, 0, 8 * span)
            for i in range(old.size):
                mark(masks, lowest, _collapsed(own[i], behind + more))
            for i in range(count):
                mark(masks, lowest, _collapsed(keys[i], more))
            new: Buckets = measure(masks, span)
            if new.size <= self._most_buckets:
                break
            more += 1
        self._resize(cython.address(new.table), room_for(new.pages, new.size))
        lay_out(cython.address(new), masks, lowest, span)
        self._buckets, self._collapses = new, collapses + more
        self._count_in(own, counts_of(cython.address(old)), old.size, behind + more)
        self._resize(cython.address(old.table), 0)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _count_in(
        self, keys: p_i64, counts: p_i64, size: cython.size_t, behind: cython.int
    ) -> cython.void:
        """Add to buckets that are open. The keys are so many collapses `behind`; NULL counts 1."""
        buckets: Buckets = self._buckets
        i: cython.size_t
        for i in range(size):
            index: i64 = find(cython.address(buckets), _collapsed(keys[i], behind))
            counts_of(cython.address(buckets))[index] += counts[i] if counts else 1

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _count_known(self, batch: Batch, step: i64) -> cython.size_t:
        """Count the values that have buckets. Returns how many have none; `out` gets their keys."""
        buckets: Buckets = self._buckets
        items: p_item = batch.items
        i: cython.size_t
        new: cython.size_t = 0
        for i in range(batch.count):
            key: i64 = self._key(items[i].real)
            index: i64 = find(cython.address(buckets), key)
            if index >= 0:
                counts_of(cython.address(buckets))[index] += step
            else:
                batch.out[new] = key
                new += 1
        return new

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _add(self, batch: Batch) -> nothing:
        i: cython.size_t
        new: cython.size_t = self._count_known(batch, 1)
        if new:
            before: cython.int = self._collapses
            try:
                self._open(batch.out, new, before)
            except MemoryError:
                self._count_known(batch, -1)
                raise
            self._count_in(batch.out, cython.NULL, new, self._collapses - before)
        items: p_item = batch.items
        least: cython.double = self._least
        most: cython.double = self._most
        for i in range(batch.count):
            least, most = min(least, items[i].real), max(most, items[i].real)
            add_value(cython.address(self._sum), items[i].real)
        self._least, self._most = least + 0.0, most + 0.0  # a sum has no negative zero
        self._count += batch.count

    def _merge(self, other: DDSketch):
        i: cython.size_t
        theirs: p_buckets = cython.address(other._buckets)
        if not other._count:
            return
        self._check_count(other._count)
        listing: bytes = _scratch(2 * theirs.size)
        keys: p_i64 = _words(listing)
        list_keys(theirs, keys)
        collapses: cython.int = max(self._collapses, other._collapses)
        lacking: p_i64 = keys + theirs.size
        new: cython.size_t = 0
        for i in range(theirs.size):
            lacking[new] = _collapsed(keys[i], collapses - other._collapses)
            new += (
                collapses > self._collapses or find(cython.address(self._buckets), lacking[new]) < 0
            )
        if new:
            self._open(lacking, new, collapses)
        self._count_in(keys, counts_of(theirs), theirs.size, self._collapses - other._collapses)
        self._least, self._most = min(self._least, other._least), max(self._most, other._most)
        add_sum(cython.address(self._sum), other._sum)
        self._count += other._count

    # Reading

    @cython.cfunc
    def _summary(self):
        """For each bucket, how many values come before it; and then the count."""
        i: cython.size_t
        summary: bytes = _scratch(self._buckets.size + 1)
        before: p_i64 = _words(summary)
        counts: p_i64 = counts_of(cython.address(self._buckets))
        total: i64 = 0
        for i in range(self._buckets.size):
            before[i] = total
            total += counts[i]
        before[self._buckets.size] = total
        return summary

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _values_in(self, key: i64) -> Bounded:
        """Its edges, within the minimum and maximum, and their harmonic mean."""
        if not key:
            return Bounded(0, 0, 0)
        steps: i64 = key - 1 if key > 0 else -key - 1
        inner: cython.double = _size_at((steps << self._collapses) / self._scale - SLACK)
        outer: cython.double = _size_at(((steps + 1) << self._collapses) / self._scale + SLACK)
        inner = max(inner, LEAST_VALUE, self._least if key > 0 else -self._most)
        outer = min(outer, self._most if key > 0 else -self._least)
        middle: cython.double = min(outer, inner * (2 / (1 + inner / outer)))
        return Bounded(middle, inner, outer) if key > 0 else Bounded(-middle, -outer, -inner)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _value_at(self, summary, position: cython.double, bounds: cython.bint) -> Bounded:
        if position < 1:
            return Bounded(self._least, self._least, self._least)
        if position >= self._count - 1:
            return Bounded(self._most, self._most, self._most)
        rank: i64 = cython.cast(i64, position)
        before: p_i64 = _words(summary)
        index: cython.size_t = 0
        left: cython.size_t = self._buckets.size
        while left > 1:
            half: cython.size_t = left >> 1
            index += half if before[index + half] <= rank else 0
            left -= half
        return self._values_in(key_at(cython.address(self._buckets), index))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _position_of(self, summary, value: cython.double) -> Bounded:
        """The values in its own bucket count as equal to it."""
        if not self._least <= value <= self._most:
            end: cython.double = 0 if value < self._least else self._count
            return Bounded(end, end, end)
        key: i64 = self._key(value)
        low: cython.double = _words(summary)[keys_below(cython.address(self._buckets), key)]
        high: cython.double = _words(summary)[keys_below(cython.address(self._buckets), key + 1)]
        middle: cython.double = (low + high) / 2
        if not key or self._least == self._most:
            return Bounded(middle, middle, middle)
        return Bounded(middle, low, high)

    @cython.cfunc
    @cython.final
    def _places(self) -> bytes:
        return cython.cast(cython.p_char, self._sum.places)[: cython.sizeof(self._sum.places)]

    @property
    def sum(self):
        """The sum of the values, rounded once. Those under 2^-64 of the largest may be cut."""
        with LOCK:
            places, top = self._places(), cython.cast(object, self._sum.top)
        whole = 0
        for place in struct.unpack("16s" * PLACES, places):
            whole = (whole << 64) + int.from_bytes(place, "little", signed=True)
        try:
            return (whole << 64 * top) / (cython.cast(object, 1) << 64 * (PLACES - 1) + 1074)
        except OverflowError:
            return math.inf if whole > 0 else -math.inf

    def _status(self):
        error: cython.double = self._error
        for _ in range(self._collapses):
            error = 2 * error / (1 + error * error)
        return {
            "items": self._count,
            "sum": self.sum,
            "minimum": self._least if self._count else None,
            "maximum": self._most if self._count else None,
            "buckets": self._buckets.size,
            "collapses": self._collapses,
            "relative_error": error,
        }

    # Bytes

    def _save(self):
        buckets: Buckets = self._buckets
        head = HEAD.pack(self._collapses, buckets.pages, buckets.size, self._least, self._most)
        table = self._view(buckets.table.data, bytes_for(buckets.pages, buckets.size))
        return [head + self._places(), table]

    def _load(self, reader: Reader):
        buckets: p_buckets = cython.address(self._buckets)
        collapses, pages, size, self._least, self._most = reader.unpack(HEAD.format)
        fits = collapses <= _MOST_COLLAPSES and pages <= size <= self._most_buckets
        reader.check(fits, "it is larger than its ERROR allows")
        width: cython.size_t = cython.sizeof(self._sum.places)
        memcpy(self._sum.places, reader.raw(width), width)
        table = reader.raw(bytes_for(pages, size))
        self._resize(cython.address(buckets.table), room_for(pages, size))
        self._collapses, buckets.pages, buckets.size = collapses, pages, size
        if size:
            memcpy(buckets.table.data, table, bytes_for(pages, size))
        self._count = checked_total(buckets)
        reader.check(self._count >= 0, "its buckets are out of order, or their counts impossible")
        reader.check(self._has_sound_ends(), "its minimum and maximum do not fit its buckets")
        self._sum.top = top_place(max(fabs(self._least), fabs(self._most))) if size else 0
        reader.check(is_possible(cython.address(self._sum), self._count), "its sum is impossible")

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _has_sound_ends(self) -> cython.bint:
        buckets: p_buckets = cython.address(self._buckets)
        if not buckets.size:
            return self._least == INFINITY and self._most == -INFINITY and not self._collapses
        return (
            isfinite(self._least)
            and isfinite(self._most)
            and self._least <= self._most
            and self._key(self._least) == key_at(buckets, 0)
            and self._key(self._most) == key_at(buckets, buckets.size - 1)
        )
