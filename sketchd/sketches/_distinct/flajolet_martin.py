"""Flajolet and Martin's bitmaps. base.py has the layout, which HyperLogLog shares."""

from __future__ import annotations

import cython
from cython.cimports.libc.math import ldexp
from cython.cimports.sketchd.runtime.c import i64, leading_zeros, p_u64, trailing_zeros, u32, u64
from cython.cimports.sketchd.sketches._distinct.base import (
    DENSE,
    FEWEST_BUCKETS,
    MOST_BUCKETS,
    DistinctSketch,
)
from cython.cimports.sketchd.sketches._distinct.buckets import BITMAP

from sketchd.runtime import numbers
from sketchd.runtime.lock import LOCK
from sketchd.sketches._distinct import estimates


@cython.cclass
class FlajoletMartin(DistinctSketch):
    """How many distinct items? The relative standard error is 0.65/√`bitmaps`."""

    family = "fm"
    _c_fields_only = True

    def _configure(self, *, bitmaps=4096):
        self._lay_out(numbers.integer("BITMAPS", bitmaps, FEWEST_BUCKETS, MOST_BUCKETS), BITMAP)

    def _parameters(self):
        return {"bitmaps": self._buckets}

    def count(self, *, method="ml", bounds=False):
        """By maximum likelihood, or by "pcsa" or "median", which need many items a bitmap."""
        if type(method) is not str or method != "ml":
            method = numbers.choice("METHOD", method, "ml", "pcsa", "median")
        with LOCK:
            found = self._likeliest(bounds or method != "ml")
            if method != "ml":
                found = self._classic(method, found)
        return found if bounds or method == "ml" else found.estimate

    def _classic(self, method, likeliest):
        dense: FlajoletMartin = self if self._tokens == DENSE else self._scratch_union((), True)
        if method == "pcsa":
            return estimates.pcsa(dense._lowest_zeros(), self._buckets, likeliest)
        return estimates.median(dense._medians(), self._buckets, likeliest)

    @cython.cfunc
    @cython.final
    def _lowest_zeros(self) -> i64:
        total: i64 = 0
        i: u32
        for i in range(self._buckets):
            zeros: u64 = ~cython.cast(p_u64, self._data)[i]
            total += trailing_zeros(zeros) if zeros else 64
        return total

    @cython.cfunc
    @cython.final
    def _medians(self) -> cython.double:
        """Bitmaps rank as their highest bits do, so the median bitmap has the median R."""
        size: u32 = estimates.GROUP
        total: cython.double = 0
        start: u32
        for start in range(self._buckets // size):
            group: p_u64 = cython.cast(p_u64, self._data) + start * size
            middle: u64 = 0
            for i in range(size):
                smaller: u32 = 0
                for j in range(size):
                    smaller += group[j] < group[i]
                middle = max(middle, group[i] if smaller <= size // 2 else 0)
            total += ldexp(1, 63 - leading_zeros(middle)) if middle else 0.5
        return total
