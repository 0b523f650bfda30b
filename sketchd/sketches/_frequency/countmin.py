"""Count-Min (Cormode and Muthukrishnan), with conservative update (Estan and Varghese) on request.

An item has one counter in each of DEPTH rows, and its estimate is the least of them. Row i picks
by the high bits of x_i, where x_0 = low and x_(i+1) = x_i × MULTIPLIER + high. The usual
low + i × high would not do: two items that meet in two rows would often meet in all.

Every counter lies from 0 to the total, and without conservative update each row sums to the total.
So only the total can overflow, and that is known before anything changes.

Example: with DEPTH 3, x's counters hold 7, 4 and 9, so its estimate is 4. Adding 2 makes them 9, 6
and 11; a conservative add makes them 7, 6 and 9.

Payload: total i64, then the counters as i64, row after row.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import (
    add_overflows,
    i64,
    multiply_overflows,
    nothing,
    p_i64,
    prefetch,
    scale,
    u64,
)
from cython.cimports.sketchd.runtime.hash import Hash
from cython.cimports.sketchd.runtime.hash_many import murmur_many
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.stack import DEEPEST

from sketchd._text import show
from sketchd.errors import ArgumentError, CounterOverflowError
from sketchd.runtime import columns, numbers
from sketchd.runtime.columns import is_single
from sketchd.runtime.lock import LOCK

MULTIPLIER = cython.declare(u64, 0xD1342543DE82EF95)  # good in the spectral test (Steele and Vigna)
COUNT_UP = cython.declare(cython.int, Op.OWN)  # INCREMENT that refuses a negative n
_WIDEST = 2**56
_OVERFLOW = f"the total would pass {numbers.INT64_MAX:,}, the largest 64-bit count"
_BELOW_ZERO = "a counter would pass below zero; take away no more than was added"
_ONLY_UP = "a conservative sketch cannot count down; create one without CONSERVATIVE"

p_counters = cython.typedef(cython.pointer[p_i64])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _pick(counter: p_counters, row: p_i64, width: u64, x: u64) -> u64:
    """Note and prefetch the row's counter for x. Returns x × MULTIPLIER."""
    counter[0] = row + scale(x, width)
    prefetch(counter[0])
    return x * MULTIPLIER


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _least(counters: p_counters, depth: cython.size_t) -> i64:
    least: i64 = counters[0][0]
    row: cython.size_t
    for row in range(1, depth):
        least = min(least, counters[row][0])
    return least


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_to(counter: p_i64, n: i64) -> i64:
    counter[0] += n
    return counter[0]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_to_all(counters: p_counters, depth: cython.size_t, n: i64) -> i64:
    least: i64 = _add_to(counters[0], n)
    row: cython.size_t
    if depth == 5:  # the default, spelled out because the loop costs as much as its work
        least = min(least, _add_to(counters[1], n), _add_to(counters[2], n))
        return min(least, _add_to(counters[3], n), _add_to(counters[4], n))
    for row in range(1, depth):
        least = min(least, _add_to(counters[row], n))
    return least


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add_conservatively(counters: p_counters, depth: cython.size_t, n: i64) -> i64:
    estimate: i64 = _least(counters, depth) + n
    row: cython.size_t
    for row in range(depth):
        counters[row][0] = max(counters[row][0], estimate)
    return estimate


@cython.cclass
class CountMin(Sketch):
    """How often was this seen? Never under the truth, and rarely over by `error` × the total.

    Give `error` (0.001) and `failure` (0.01), or `width` and `depth`.
    """

    family = "cms"
    _c_fields_only = True
    mergeable = True
    _COUNT_UP = COUNT_UP

    _width: u64
    _depth: cython.size_t
    _conservative: cython.bint
    _total: i64
    _table: Table

    def __dealloc__(self):
        self._resize(cython.address(self._table), 0)

    def _configure(self, *, error=None, failure=None, conservative=False, width=None, depth=None):
        if width is None and depth is None:
            error = numbers.rate("ERROR", 0.001 if error is None else error, 1e-16)
            failure = numbers.rate("FAILURE", 0.01 if failure is None else failure, 1e-18)
            width = math.ceil(math.e / error)
            depth = max(1, math.ceil(round(-math.log(failure), 9)))  # the same with any libm
        elif width is None or depth is None or error is not None or failure is not None:
            raise ArgumentError("give WIDTH and DEPTH together, without ERROR or FAILURE")
        self._width = numbers.integer("WIDTH", width, 1, _WIDEST)
        self._depth = numbers.integer("DEPTH", depth, 1, DEEPEST)
        self._conservative = numbers.flag("CONSERVATIVE", conservative)

    def _parameters(self):
        return {"width": self._width, "depth": self._depth, "conservative": self._conservative}

    def _table_bytes(self):
        width: object = self._width  # the product may pass 64 bits
        return width * self._depth * 8

    def _reset(self):
        self._resize(cython.address(self._table), 0)
        require(self._table_bytes())
        self._resize(cython.address(self._table), self._table_bytes())
        self._total = 0

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        counters = cython.declare(p_i64[DEEPEST])
        step: cython.size_t = 2 if op == Op.INCREMENT or op == COUNT_UP else 1
        depth: cython.size_t = self._depth
        ahead: cython.size_t = AHEAD if depth * AHEAD <= DEEPEST else DEEPEST // depth
        start: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, step)
        total: i64 = self._total_after(op, batch)
        answers: cython.size_t = batch.count >> (step - 1)
        while start < answers:
            count: cython.size_t = min(ahead, answers - start)
            items: p_item = batch.items + start * step
            out: p_i64 = batch.out + start
            self._locate(items, step, count, counters)
            for i in range(count):
                n: i64 = items[2 * i + 1].integer if step == 2 else 1
                if op == Op.QUERY:
                    out[i] = _least(counters + i * depth, depth)
                elif self._conservative:
                    out[i] = _add_conservatively(counters + i * depth, depth, n)
                else:
                    out[i] = _add_to_all(counters + i * depth, depth, n)
                    if out[i] < 0:
                        self._undo(batch.items, start + i + 1, counters)
                        raise ArgumentError(_BELOW_ZERO)
            start += count
        self._total = batch.total = total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        counters = cython.declare(p_i64[AHEAD])
        if item != cython.NULL and self._depth <= AHEAD:
            self._locate(item, 1, 1, counters)

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _total_after(self, op: cython.int, batch: Batch) -> i64:
        """Checks every increment, and that the total stays in range all the way."""
        total: i64 = self._total
        i: cython.size_t
        if op == Op.ADD and add_overflows(total, batch.count, cython.address(total)):
            raise CounterOverflowError(_OVERFLOW)
        if op == Op.INCREMENT or op == COUNT_UP:
            batch.need_integers(1, 2, "n")
            for i in range(batch.count // 2):
                n: i64 = batch.items[2 * i + 1].integer
                if add_overflows(total, n, cython.address(total)):
                    raise CounterOverflowError(_OVERFLOW)
                if n >= 0:
                    continue
                if op == COUNT_UP:
                    raise ArgumentError(f"n must be 0 or more, not {n}")
                if self._conservative or total < 0:
                    raise ArgumentError(_ONLY_UP if self._conservative else _BELOW_ZERO)
        return total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _locate(
        self, items: p_item, step: cython.size_t, count: cython.size_t, counters: p_counters
    ) -> cython.void:
        """Find the counters of up to AHEAD items."""
        width: u64 = self._width
        depth: cython.size_t = self._depth
        table: p_i64 = cython.cast(p_i64, self._table.data)
        i: cython.size_t
        row: cython.size_t
        hashes = cython.declare(Hash[AHEAD])
        murmur_many(items, step, count, self._hash_seed, hashes)
        for i in range(count):
            hashed: Hash = hashes[i]
            x: u64 = hashed.low
            if depth == 5:
                x = _pick(counters, table, width, x) + hashed.high
                x = _pick(counters + 1, table + width, width, x) + hashed.high
                x = _pick(counters + 2, table + 2 * width, width, x) + hashed.high
                x = _pick(counters + 3, table + 3 * width, width, x) + hashed.high
                _pick(counters + 4, table + 4 * width, width, x)
            else:
                for row in range(depth):
                    x = _pick(counters + row, table + row * width, width, x) + hashed.high
            counters += depth

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _undo(self, pairs: p_item, count: cython.size_t, counters: p_counters) -> cython.void:
        """Last first, so that no counter takes a value that it has not had before."""
        while count:
            count -= 1
            self._locate(pairs + 2 * count, 2, 1, counters)
            _add_to_all(counters, self._depth, -pairs[2 * count + 1].integer)

    def add(self, items):
        """Count each item once. Returns the stream's total."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    def increment(self, items, counts=1):
        """Add one count to all items, or a count to each; a mapping or pairs will do for both.

        Per item: the new estimate. If any is refused, nothing changes.
        """
        if is_single(items):
            return self._run(Op.INCREMENT, Shape.COUNTS, [items, counts], 0, 2)[0]
        pairs = columns.increments(items, counts)
        return self._run(Op.INCREMENT, Shape.COUNTS, pairs, 0, 2)

    def query(self, items):
        """Per item: its estimated count, rarely more than `error_bound` over the truth."""
        return self._each(Op.QUERY, Shape.COUNTS, items)

    @property
    def total(self):
        """The sum of all increments."""
        return self._total

    @property
    def error_bound(self):
        """An estimate is further over the truth than this with probability at most e^-depth."""
        return math.e / self._width * self._total

    def _status(self):
        return {
            "items": self._total,
            "error": math.e / self._width,
            "failure": math.exp(-cython.cast(cython.double, self._depth)),
            "error_bound": self.error_bound,
        }

    # Merging and bytes

    def _merge(self, other: CountMin):
        self._add_weighted(other, 1)

    @cython.cfunc
    @cython.final
    def _add_weighted(self, other: CountMin, weight: i64) -> cython.void:
        """A negative weight may leave counters below zero, which the caller must look for."""
        ours: p_i64 = cython.cast(p_i64, self._table.data)
        theirs: p_i64 = cython.cast(p_i64, other._table.data)
        total: i64 = 0
        i: cython.size_t
        if multiply_overflows(other._total, weight, cython.address(total)) or add_overflows(
            total, self._total, cython.address(total)
        ):
            raise CounterOverflowError(_OVERFLOW)
        if total < 0:
            raise ArgumentError(_BELOW_ZERO)
        for i in range(self._table.size // 8):
            ours[i] += theirs[i] * weight
        self._total = total

    @classmethod
    def weighted_sum(cls, sketches, weights):
        """A new sketch of the streams together, each counted as many times as its weight.

        A negative weight takes away a stream that is part of the others.
        """
        sketches = list(sketches)
        weights = [numbers.integer("a weight", weight) for weight in weights]
        if not sketches or len(sketches) != len(weights):
            raise ArgumentError(f"there are {len(sketches)} sketches and {len(weights)} weights")
        if not isinstance(sketches[0], CountMin):
            raise ArgumentError(f"expected Count-Min sketches, not {show(sketches[0])}")
        for sketch in sketches:
            sketches[0]._check_merge(sketch)
        result: CountMin = cls(**sketches[0].parameters)
        # Largest weight first: the sum only rises and then only falls, so its checks are exact.
        for index in sorted(range(len(weights)), key=weights.__getitem__, reverse=True):
            if weights[index] < 0 and result._conservative:
                raise ArgumentError(_ONLY_UP)
            with LOCK:
                result._add_weighted(sketches[index], weights[index])
        if min(weights) < 0 and not result._is_sound():
            raise ArgumentError(_BELOW_ZERO)
        return result

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _is_sound(self) -> cython.bint:
        """No counter is negative, and a row sums to the total; if conservative, to no more."""
        counters: p_i64 = cython.cast(p_i64, self._table.data)
        row: cython.size_t
        i: u64
        for row in range(self._depth):
            left: i64 = self._total
            for i in range(row * self._width, (row + 1) * self._width):
                if not 0 <= counters[i] <= left:
                    return False
                left -= counters[i]
            if left and not self._conservative:
                return False
        return True

    def _save(self):
        return [struct.pack("<q", self._total), self._view(self._table.data, self._table.size)]

    def _load(self, reader):
        (self._total,) = reader.unpack("<q")
        self._fill(cython.address(self._table), reader.take(self._table_bytes()))
        reader.check(self._is_sound(), "its counters do not add up to its total")
