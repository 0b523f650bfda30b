"""The merging t-digest (Dunning and Ertl, "Computing Extremely Accurate Quantiles").

Values wait in a buffer. When it is full they are sorted in among the centroids, and neighbours are
joined while their weight stays within both of these, for n values and compression δ:

    2n √(q(1−q)) / δ                      the paper's scale k1, at the centroid's quantile q
    32 / δ × the weight beyond it         as its k3, so that the far tails stay sharp

Neither needs a logarithm, so the result is the same on every machine. A read joins nothing (see
tdigest_curve.py), so until the buffer first overflows it is exact.

Beyond the paper, a centroid keeps the least and the most of its values, for the bounds.

Example: at δ = 100 and n = 1,000, a centroid at the median may hold 10 values, and the first and
last few values stay single.

Payload: centroids u32, buffered u32; then each centroid, in order, as mean f64, weight i64, least
f64 and most f64; then the buffered values as f64, in order of arrival.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.math import INFINITY, NAN, ceil, isfinite, sqrt
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.runtime.batch import Batch
from cython.cimports.sketchd.runtime.c import i64, nothing, p_u64
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.sort import sort_reals
from cython.cimports.sketchd.sketches._numeric.quantiles import (
    Bounded,
    Quantiles,
    like,
    listed,
    point_of,
)
from cython.cimports.sketchd.sketches._numeric.tdigest_curve import Centroid, Curve, p_centroid

from sketchd.errors import ArgumentError
from sketchd.runtime import memory, numbers
from sketchd.runtime.lock import LOCK

MOST_VALUES = cython.declare(i64, numbers.INT64_MAX)

CENTROID = cython.declare(i64, cython.sizeof(Centroid))


@cython.cfunc
def _scratch(size: cython.size_t) -> bytes:
    return PyBytes_FromStringAndSize(cython.NULL, size + 16)


@cython.cfunc
@cython.exceptval(check=False)
def _centroids_in(data: bytes) -> p_centroid:
    return cython.cast(p_centroid, PyBytes_AS_STRING(data))


@cython.cfunc
@cython.exceptval(check=False)
def _interleave(
    first: p_centroid, firsts: i64, second: p_centroid, seconds: i64, out: p_centroid
) -> cython.void:
    """Of two sorted runs. `second` may lie at the end of `out`."""
    i: i64
    j: i64 = 0
    for i in range(firsts):
        while j < seconds and second[j].mean < first[i].mean:
            out[i + j] = second[j]
            j += 1
        out[i + j] = first[i]
    for i in range(j, seconds):
        out[firsts + i] = second[i]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _joined(run: p_centroid, count: i64, weight: i64) -> Centroid:
    """Equal values give that mean exactly, and huge ones do not overflow."""
    joined: Centroid = run[0]
    first: cython.double = run[0].mean
    last: cython.double = run[count - 1].mean
    base: cython.double = first if isfinite(last - first) else 0
    share: cython.double = 1.0 / weight
    offset: cython.double = 0
    i: i64
    for i in range(count):
        offset += (run[i].mean - base) * (run[i].weight * share)
        joined.least = min(joined.least, run[i].least)
        joined.most = max(joined.most, run[i].most)
    joined.mean = max(first, min(last, base + offset))
    joined.weight = weight
    return joined


@cython.no_gc
@cython.cclass
class TDigest(Quantiles):
    """Quantiles of a stream of numbers, sharpest in the tails.

    `bounds=True` gives an `Estimate` whose bounds are certain. An empty digest answers NaN.
    """

    family = "tdigest"

    _compression: i64
    _most_buffered = cython.declare(i64, visibility="readonly")
    _most_centroids: i64
    _centroids: Table
    _size: i64  # centroids in use
    _buffer: Table
    _buffered: i64
    _traced: Curve  # kept from the last read until the centroids change; never saved

    def __dealloc__(self):
        self._release()

    def _configure(self, *, compression=100):
        self._compression = numbers.integer("COMPRESSION", compression, 1, 100_000)
        self._most_buffered = max(100, 10 * self._compression)
        self._most_centroids = 12 * self._compression + 64  # more than 2^63 values need

    def _parameters(self):
        return {"compression": self._compression}

    def _merge_parameters(self):
        return {}

    @cython.cfunc
    def _release(self) -> cython.void:
        self._resize(cython.address(self._centroids), 0)
        self._resize(cython.address(self._buffer), 0)

    def _reset(self):
        self._release()
        self._size = self._buffered = self._count = 0
        self._traced = None

    # Adding

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _add(self, batch: Batch) -> nothing:
        i: cython.size_t
        self._prepare(batch.count, False)
        for i in range(batch.count):
            self._push(batch.items[i].real + 0.0)  # the sum has no negative zero

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _prepare(self, more: i64, joins: cython.bint) -> nothing:
        """Make sure of the room for this many more values."""
        held: i64 = self._buffer.size // 8
        wanted: i64 = held
        if more > held - self._buffered:
            wanted = min(self._most_buffered, max(2 * held, self._buffered + more))
        if joins or more > self._most_buffered - self._buffered:
            spare: i64 = self._most_centroids - self._centroids.size // CENTROID
            require(8 * (wanted - held) + CENTROID * spare)
        if wanted > held:
            self._resize(cython.address(self._buffer), 8 * wanted)

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _push(self, value: cython.double) -> nothing:
        if self._buffered == self._most_buffered:
            self._flush(cython.NULL, 0, 0)
        cython.cast(cython.p_double, self._buffer.data)[self._buffered] = value
        self._buffered += 1
        self._count += 1

    @cython.cfunc
    @cython.final
    def _in_order(self, lead: i64) -> bytes:
        """The centroids and buffered values together, after room for `lead` more."""
        i: i64
        count: i64 = self._buffered
        scratch: bytes = _scratch(CENTROID * (lead + self._size + count) + 8 * count)
        out: p_centroid = _centroids_in(scratch) + lead
        lone: p_centroid = out + self._size
        values: cython.p_double = cython.cast(cython.p_double, lone + count)
        buffer: cython.p_double = cython.cast(cython.p_double, self._buffer.data)
        sort_reals(buffer, count, values, cython.cast(p_u64, lone))
        for i in range(count):
            lone[i].mean = lone[i].least = lone[i].most = values[i]
            lone[i].weight = 1
        _interleave(cython.cast(p_centroid, self._centroids.data), self._size, lone, count, out)
        return scratch

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _compress(self, run: p_centroid, count: i64) -> i64:
        """Join neighbours in place, and return how many are left."""
        slope: cython.double = 32.0 / self._compression
        before: i64 = 0
        start: i64 = 0
        size: i64 = 0
        while start < count:
            left: cython.double = before
            right: cython.double = self._count - before
            limit: cython.double = 2 * sqrt(left * right) / self._compression
            limit = min(limit, slope * min(left, right / (1 + slope)))
            most: i64 = cython.cast(i64, limit)
            if size + 1 == self._most_centroids:
                most = MOST_VALUES
            weight: i64 = run[start].weight
            stop: i64 = start + 1
            while stop < count and weight + run[stop].weight <= most:
                weight += run[stop].weight
                stop += 1
            run[size] = _joined(run + start, stop - start, weight)
            size += 1
            before += weight
            start = stop
        return size

    @cython.cfunc
    @cython.final
    def _flush(self, guests: p_centroid, count: i64, weight: i64) -> cython.void:
        """Empty the buffer into the centroids, along with those of another digest."""
        scratch: bytes = self._in_order(count)
        run: p_centroid = _centroids_in(scratch)
        size: i64 = self._size + self._buffered
        if count:
            _interleave(guests, count, run + count, size, run)
        self._count += weight
        size = self._compress(run, size + count)
        if CENTROID * size > cython.cast(i64, self._centroids.size):
            room: i64 = min(size + 16, self._most_centroids)
            self._resize(cython.address(self._centroids), CENTROID * room)
        memcpy(self._centroids.data, run, CENTROID * size)
        self._size, self._buffered, self._traced = size, 0, None

    def _merge(self, other: TDigest):
        i: i64
        self._check_count(other._count)
        self._prepare(other._count, other._size != 0)
        if other._size:
            guests: bytes = other._in_order(0)
            self._flush(_centroids_in(guests), other._size + other._buffered, other._count)
        else:
            for i in range(other._buffered):
                self._push(cython.cast(cython.p_double, other._buffer.data)[i])

    # Reading

    @cython.cfunc
    @cython.final
    def _curve(self) -> Curve:
        """Under the lock. It is kept for the next read, unless memory is getting short."""
        curve: Curve = self._traced
        if curve is None or curve.room < self._buffered:
            curve = Curve.__new__(Curve)
            run: p_centroid = cython.cast(p_centroid, self._centroids.data)
            curve.trace(run, self._size, self._buffer.size // 8)
            self._traced = curve if self._count and memory.has_room_for_caches() else None
        if curve.loose < self._buffered:
            curve.take(cython.cast(cython.p_double, self._buffer.data), self._buffered)
        return curve

    @cython.cfunc
    def _summary(self):
        return self._curve()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _value_at(self, summary, position: cython.double, bounds: cython.bint) -> Bounded:
        return cython.cast(Curve, summary).value_at(position, bounds)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _position_of(self, summary, value: cython.double) -> Bounded:
        return cython.cast(Curve, summary).position_of(value)

    @cython.cfunc
    @cython.final
    def _rank(self, curve: Curve, point: cython.double, reverse: cython.bint):
        if not self._count:
            return -2
        if point > curve.maximum() if reverse else point < curve.minimum():
            return -1
        position: cython.double = curve.position_of(point).estimate
        return int(ceil((self._count - position if reverse else position) - 0.5))

    def rank(self, values, *, reverse=False):
        """Per value: how many are below it, plus half of those equal to it, rounded down.

        Below the minimum it is -1, and in an empty digest -2. `reverse` counts from the top.
        """
        points = [point_of(value) for value in listed(values)]
        with LOCK:
            curve: Curve = self._curve()
            return like(values, [self._rank(curve, point, reverse) for point in points])

    @cython.cfunc
    @cython.final
    def _by_rank(self, curve: Curve, rank: i64, reverse: cython.bint):
        if not self._count:
            return NAN
        if rank >= self._count:
            return -INFINITY if reverse else INFINITY
        return curve.value_at(self._count - rank - 0.5 if reverse else rank + 0.5, False).estimate

    def by_rank(self, ranks, *, reverse=False):
        """Per rank: the value with that many before it; past the last one, infinity."""
        wanted = [numbers.integer("rank", rank, 0) for rank in listed(ranks)]
        with LOCK:
            curve: Curve = self._curve()
            return like(ranks, [self._by_rank(curve, rank, reverse) for rank in wanted])

    def trimmed_mean(self, low=0.0, high=1.0):
        """The mean of the values between two quantiles."""
        low, high = numbers.real("low", low, 0, 1), numbers.real("high", high, 0, 1)
        if low >= high:
            raise ArgumentError(f"low must be below high, and {low:g} is not below {high:g}")
        with LOCK:
            if not (count := cython.cast(object, self._count)):
                return math.nan
            start = min(math.floor(low * count), count - 1)
            stop = min(max(math.ceil(high * count), start + 1), count)
            run: p_centroid = cython.cast(p_centroid, self._centroids.data)
            return self._curve().mean_between(run, start, stop)

    def _fullness(self):
        """The values, the centroids and the buffered values, without tracing the curve."""
        return self._count, self._size, self._buffered

    def _status(self):
        curve: Curve = self._curve()
        return {
            "items": self._count,
            "minimum": curve.minimum() if self._count else None,
            "maximum": curve.maximum() if self._count else None,
            "centroids": self._size,
            "buffered": self._buffered,
            "exact": not self._size,
            "rank_error": curve.most_uncertain() / self._count if self._size else 0.0,
        }

    # Bytes

    def _save(self):
        return [
            struct.pack("<II", self._size, self._buffered),
            self._view(self._centroids.data, CENTROID * self._size),
            self._view(self._buffer.data, 8 * self._buffered),
        ]

    def _load(self, reader):
        i: i64
        self._size, self._buffered = reader.unpack("<II")
        fits = self._size <= self._most_centroids and self._buffered <= self._most_buffered
        reader.check(fits, "it is larger than its COMPRESSION allows")
        self._fill(cython.address(self._centroids), reader.take(CENTROID * self._size))
        self._fill(cython.address(self._buffer), reader.take(8 * self._buffered))
        run: p_centroid = cython.cast(p_centroid, self._centroids.data)
        values: cython.p_double = cython.cast(cython.p_double, self._buffer.data)
        self._count = self._buffered
        sound: cython.bint = True
        for i in range(self._buffered):
            sound &= isfinite(values[i]) != 0
        for i in range(self._size):
            sound &= isfinite(run[i].least) != 0 and isfinite(run[i].most) != 0
            sound &= run[i].least <= run[i].mean <= run[i].most
            sound &= not i or run[i - 1].mean <= run[i].mean
            sound &= 0 < run[i].weight <= MOST_VALUES - self._count
            self._count += run[i].weight if sound else 0
        reader.check(sound, "its values are out of order, or their weights impossible")
