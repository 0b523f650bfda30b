"""Count, sum, mean and variance of a window, in buckets after Zhang and Guan, "Variance Estimation
over Sliding Windows".

A bucket B has the count, mean and deviation of a run of values. Only the oldest bucket in range is
uncertain, and a read takes the share that its stamps suggest. With C for all the newer values,
let

    b = count(B) / count(C)        a = Σ over B of (x − mean(C))² / Σ over C of (x − mean(C))²

Whatever joins C later, any part of B raises its count by at most b, and, by Cauchy-Schwarz, its sum
of squares by at most a + b. So buckets merge only while (1 + a + b)(1 + b) ≤ 1 + ERROR, which
bounds the variance's error by ERROR, and the mean's by √(b(a + b)) ≤ ERROR/2 deviations. Values
with one stamp are never told apart, and merge freely. New values wait as buckets of one until the
table is full, and then one sweep merges and expires.

A mean is kept as an offset from one of the bucket's own values, so a large shared part costs no
precision. Values are kept divided by 8, and squared only after scaling, so nothing overflows.

Example: at ERROR 0.05, ten old values join into one bucket only once some 650 newer ones with a
like spread have come, so that a and b are both about 0.015.

Payload: the window's; room u64; buckets u64; then for each, oldest first: first stamp, last stamp
and count as i64; anchor, offset and deviation as f64.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.libc.float import DBL_MAX
from cython.cimports.libc.math import fabs, isfinite, sqrt
from cython.cimports.libc.string import memmove
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape
from cython.cimports.sketchd.runtime.c import i64, nothing
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.window import Windowed

from sketchd.runtime import numbers
from sketchd.runtime.answers import Statistics
from sketchd.runtime.lock import LOCK

STEP = cython.declare(i64, 32)  # room comes in multiples of this many buckets
SHRINK = cython.declare(cython.double, 2.0**-600)
STRETCH = cython.declare(cython.double, 2.0**600)

Bucket = cython.struct(
    first=i64,
    last=i64,
    count=i64,
    anchor=cython.double,
    offset=cython.double,
    deviation=cython.double,
)
p_bucket = cython.typedef(cython.pointer[Bucket])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _gap(new: Bucket, old: Bucket) -> cython.double:
    """From the mean of one to the mean of the other."""
    return (old.anchor - new.anchor) + (old.offset - new.offset)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _join(new: Bucket, old: Bucket) -> Bucket:
    each: cython.double = 1.0 / (new.count + old.count)
    ours: cython.double = new.count * each
    theirs: cython.double = old.count * each
    gap: cython.double = _gap(new, old)
    p: cython.double = new.deviation
    q: cython.double = old.deviation
    new.first = old.first
    new.count += old.count
    new.offset += theirs * gap
    largest: cython.double = max(max(p, q), fabs(gap))
    if 1e-140 < largest < 1e140:
        new.deviation = sqrt(ours * p * p + (theirs * q * q + ours * theirs * gap * gap))
    elif largest:
        unit: cython.double = SHRINK if largest > 1 else STRETCH
        p, q, gap = p * unit, q * unit, gap * unit
        new.deviation = sqrt(ours * p * p + (theirs * q * q + ours * theirs * gap * gap)) / unit
    return new


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_slight(bucket: Bucket, newer: Bucket, b: cython.double, most: cython.double) -> cython.bint:
    """The rule for merging. Beside equal values a is 0, or else infinite or NaN, which fail."""
    gap: cython.double = _gap(newer, bucket)
    if gap == 0 and bucket.deviation == 0:
        return True
    spread: cython.double = bucket.deviation / newer.deviation
    gap /= newer.deviation
    return (1 + b * (spread * spread + gap * gap) + b) * (1 + b) <= most


@cython.cclass
class WindowStats(Windowed):
    """The count, sum, mean and standard deviation of the window. The variance is within `error`."""

    family = "wstat"
    _c_fields_only = True

    _error: cython.double
    _table: Table
    _used: i64  # always less than the table's room

    def __dealloc__(self):
        self._resize(cython.address(self._table), 0)

    def _configure(self, *, error=0.05, **window):
        Windowed._configure(self, **window)
        self._error = numbers.rate("ERROR", error, 1e-4)

    def _parameters(self):
        return {**Windowed._parameters(self), "error": self._error}

    def _reset(self):
        Windowed._reset(self)
        self._resize(cython.address(self._table), STEP * cython.sizeof(Bucket))
        self._used = 0

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _buckets(self) -> p_bucket:
        return cython.cast(p_bucket, self._table.data)

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _room(self) -> i64:
        return self._table.size // cython.sizeof(Bucket)

    @cython.cfunc
    @cython.final
    def _sweep(self, cutoff: i64) -> cython.void:
        """From the newest back, grow each bucket for as long as the rule allows."""
        buckets: p_bucket = self._buckets()
        most: cython.double = 1 + self._error
        largest_b: cython.double = sqrt(most) - 1
        kept: i64 = self._used
        at: i64 = self._used - 1
        newer: Bucket = Bucket(0, 0, 0, 0, 0, 0)
        while at >= 0 and buckets[at].last > cutoff:
            growing: Bucket = buckets[at]
            at -= 1
            share: cython.double = 1.0 / newer.count if newer.count else 1
            while at >= 0 and buckets[at].last > cutoff:
                free: cython.bint = buckets[at].first == growing.last
                b: cython.double = (growing.count + buckets[at].count) * share
                if not free and b > largest_b:
                    break
                joined: Bucket = _join(growing, buckets[at])
                if not free and not _is_slight(joined, newer, b, most):
                    break
                growing = joined
                at -= 1
            kept -= 1
            buckets[kept] = growing
            newer = _join(newer, growing) if newer.count else growing
        self._used -= kept
        memmove(buckets, buckets + kept, self._used * cython.sizeof(Bucket))
        # As much again spreads the next sweep's cost over as many values as it has buckets.
        room: i64 = (2 * self._used // STEP + 1) * STEP
        if not room <= self._room() <= room + room // 4:
            self._resize(cython.address(self._table), room * cython.sizeof(Bucket))

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        i: cython.size_t
        batch.need_reals(0, 1, "a value")
        stamp: i64 = self._first_stamp(batch)
        room: i64 = self._room()
        unmerged: i64 = self._used + batch.count
        if unmerged >= room:
            require((2 * unmerged + STEP - room) * cython.sizeof(Bucket))
        for i in range(batch.count):
            self._buckets()[self._used] = Bucket(stamp, stamp, 1, batch.items[i].real / 8, 0, 0)
            self._used += 1
            if self._used == room:
                self._sweep(stamp - self._span)
                room = self._room()
            stamp += self._stride
        self._commit(batch)

    def add(self, items, *, now=None):
        """Add finite numbers. Returns the values seen."""
        return self._each(Op.ADD, Shape.TOTAL, items, self._now(now))

    # Reads and bytes

    def _get(self, cutoff: i64):
        buckets: p_bucket = self._buckets()
        at: i64 = self._used - 1
        whole: Bucket = Bucket(0, 0, 0, 0, 0, 0)
        excess: cython.double = 0  # over the anchor; summed apart, so that whole sums stay whole
        while at >= 0 and buckets[at].last > cutoff:
            part: Bucket = buckets[at]
            if part.first <= cutoff:
                stamps: cython.double = part.last - part.first + 1
                inside: i64 = cython.cast(i64, part.count / stamps * (part.last - cutoff) + 0.5)
                part.count = max(1, min(inside, part.count - 1))
            whole = _join(whole, part) if whole.count else part
            excess += part.count * ((part.anchor - whole.anchor) + part.offset)
            at -= 1
        if not whole.count:
            return Statistics(0, 0.0, None, None)
        mean: cython.double = min(max(8 * (whole.anchor + whole.offset), -DBL_MAX), DBL_MAX)
        total: cython.double = 8 * (whole.count * whole.anchor + excess)
        if not isfinite(total):
            total = whole.count * mean
        elif excess:
            mean = total / whole.count
        return Statistics(whole.count, total, mean, min(8 * whole.deviation, DBL_MAX))

    def get(self, last=None, *, now=None):
        """The statistics of the window, or of its `last` part."""
        with LOCK:
            return self._get(self._cutoff(last, self._now(now)))

    def _window_status(self, cutoff):
        return {"buckets": self._used, "count": self._get(cutoff).count}

    def _save(self):
        buckets = self._view(self._table.data, self._used * cython.sizeof(Bucket))
        return [*Windowed._save(self), struct.pack("<2Q", self._room(), self._used), buckets]

    def _load(self, reader):
        Windowed._load(self, reader)
        room, used = reader.unpack("<2Q")
        reader.check(used < room <= 3 * used + 2 * STEP, "an impossible number of buckets")
        self._fill(cython.address(self._table), reader.take(used * cython.sizeof(Bucket)))
        self._resize(cython.address(self._table), room * cython.sizeof(Bucket))
        self._used = used
        reader.check(self._is_sound(), "no stream gives these buckets")

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _is_sound(self) -> cython.bint:
        stamp: i64 = 0
        left: i64 = self._seen
        i: i64
        for i in range(self._used):
            bucket: Bucket = self._buckets()[i]
            if not (stamp <= bucket.first <= bucket.last and 0 < bucket.count <= left):
                return False
            mean: cython.double = bucket.anchor + bucket.offset
            if not (fabs(bucket.anchor) <= DBL_MAX / 8 and fabs(mean) <= DBL_MAX / 7):
                return False
            if not 0 <= bucket.deviation <= DBL_MAX / 7:
                return False
            stamp, left = bucket.last, left - bucket.count
        return stamp <= self._end(-1)
