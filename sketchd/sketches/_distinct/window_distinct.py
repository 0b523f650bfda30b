"""Distinct items in a window: a sliding HyperLogLog (Chabchoub and Hébrail).

The hash's high half picks a register, and the trailing zeros of its low half a rank. A register
keeps the latest stamp of each of its ranks. The cells stamped above a cutoff are just those that
the span's items alone would have hit, so every span has the same error.

The paper keeps only the ranks that may yet be a register's highest. Keeping them all makes an add
one store, and lets the maximum-likelihood estimate reach 0.65/√m in place of 1.04/√m, with no bias
at small counts. Rank r has chance 2^-(r+1); the top rank also takes all that lie above it.

Example: a register has stamp 90 at rank 0 and stamp 40 at rank 1. With a cutoff of 30 both cells
count as hit; with one of 50, only the first.

Payload: the window's; ranks in use u32; then for each rank and register, its stamp + 1 as i64, or
0.
"""

from __future__ import annotations

import math
import struct

import cython
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import (
    count_above,
    i64,
    nothing,
    p_i64,
    scale,
    trailing_zeros,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.hash import Hash, murmur
from cython.cimports.sketchd.runtime.memory import Table
from cython.cimports.sketchd.runtime.window import Windowed
from cython.cimports.sketchd.sketches._distinct.likelihood import Tally, likeliest

from sketchd.runtime import numbers
from sketchd.runtime.answers import Estimate
from sketchd.runtime.lock import LOCK

REGISTER_VARIANCE = 0.47  # 0.65², and a margin that keeps the error of a few hundred trials in too
_FEWEST_REGISTERS = 32
_MOST_RANKS = 52


@cython.cclass
class WindowDistinct(Windowed):
    """How many distinct items are in the window? The relative standard error is at most `error`."""

    family = "wd"
    _c_fields_only = True

    _error: cython.double
    _registers: u64
    _top: cython.int  # the highest rank
    _cells: Table  # a row for each rank up to the highest that was hit

    def __dealloc__(self):
        self._resize(cython.address(self._cells), 0)

    def _configure(self, *, error=0.02, **window):
        Windowed._configure(self, **window)
        self._error = numbers.rate("ERROR", error, 0.001)
        registers = math.ceil(REGISTER_VARIANCE / (self._error * self._error))
        self._registers = registers = max(registers, _FEWEST_REGISTERS)
        # A full count window hits at most an eighth of the top rank, so more would tell nothing.
        self._top = (
            (self._span // registers).bit_length() + 3 if self._counts_items else _MOST_RANKS - 1
        )

    def _parameters(self):
        return {**Windowed._parameters(self), "error": self._error}

    def _reset(self):
        Windowed._reset(self)
        self._resize(cython.address(self._cells), 0)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        i: cython.size_t
        batch.need_items(0, 1)
        stamp: i64 = self._first_stamp(batch)
        items: p_item = batch.items
        places: p_i64 = batch.out  # found first, because they say how many rows are needed
        registers: u64 = self._registers
        seed: u32 = self._hash_seed
        top_bit: u64 = cython.cast(u64, 1) << self._top
        farthest: i64 = -1
        for i in range(batch.count):
            hashed: Hash = murmur(items[i].data, items[i].size, seed)
            rank: u64 = trailing_zeros(hashed.low | top_bit)
            places[i] = rank * registers + scale(hashed.high, registers)
            farthest = max(farthest, places[i])
        if farthest >= cython.cast(i64, self._cells.size // 8):
            self._resize(cython.address(self._cells), (farthest // registers + 1) * registers * 8)
        cells: p_i64 = cython.cast(p_i64, self._cells.data)
        stride: i64 = self._stride
        for i in range(batch.count):
            cells[places[i]] = stamp + 1
            stamp += stride
        self._commit(batch)

    def add(self, items, *, now=None):
        """Returns the items seen."""
        return self._each(Op.ADD, Shape.TOTAL, items, self._now(now))

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _rows(self) -> cython.int:
        return self._cells.size // 8 // self._registers

    def _count(self, cutoff: i64):
        rank: cython.int
        outside: i64 = max(0, cutoff + 1)
        tally = cython.declare(Tally)
        for rank in range(self._top + 1):
            tally.hit[rank], tally.known[rank] = 0, self._registers
            if rank < self._rows():
                row: p_i64 = cython.cast(p_i64, self._cells.data) + rank * self._registers
                tally.hit[rank] = count_above(row, self._registers, outside)
        found = likeliest(cython.address(tally), self._top, 1.0 / self._registers, 0)
        return Estimate(found.estimate, found.low, found.high)

    def count(self, last=None, *, bounds=False, now=None):
        """The distinct items in the window, or in its `last` part. The bounds hold at 95%."""
        with LOCK:
            answer = self._count(self._cutoff(last, self._now(now)))
        return answer if bounds else answer.estimate

    def _window_status(self, cutoff):
        count, low, high = self._count(cutoff)
        return {"registers": self._registers, "distinct": count, "low": low, "high": high}

    def _save(self):
        cells = self._view(self._cells.data, self._cells.size)
        return [*Windowed._save(self), struct.pack("<I", self._rows()), cells]

    def _load(self, reader):
        i: cython.size_t
        Windowed._load(self, reader)
        (rows,) = reader.unpack("<I")
        reader.check(rows <= self._top + 1, "impossible ranks")
        self._fill(cython.address(self._cells), reader.take(rows * self._registers * 8))
        latest: u64 = 0
        for i in range(self._cells.size // 8):
            latest = max(latest, cython.cast(u64, cython.cast(p_i64, self._cells.data)[i]))
        reader.check(latest <= cython.cast(u64, self._end(-1) + 1), "a stamp is in the future")
