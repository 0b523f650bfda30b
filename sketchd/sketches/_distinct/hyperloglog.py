"""HyperLogLog, as ExaLogLog (Ertl) with t=2 and d=24. base.py has the layout."""

import math

import cython
from cython.cimports.sketchd.sketches._distinct.base import FEWEST_BUCKETS, DistinctSketch
from cython.cimports.sketchd.sketches._distinct.buckets import REGISTER

from sketchd.runtime import numbers
from sketchd.runtime.lock import LOCK

# A register's relative variance is 3.78/32, from Ertl's memory-variance product. The margin keeps
# the error of a few hundred trials under ERROR too.
REGISTER_VARIANCE = 0.13


@cython.cclass
class HyperLogLog(DistinctSketch):
    """How many distinct items? The relative standard error is at most `error`."""

    family = "hll"
    _c_fields_only = True

    def _configure(self, *, error=0.008):
        self._error = numbers.rate("ERROR", error, 0.0004)
        registers = math.ceil(REGISTER_VARIANCE / (self._error * self._error))
        self._lay_out(max(registers, FEWEST_BUCKETS), REGISTER)

    def _parameters(self):
        return {"error": self._error}

    def count(self, *, bounds=False):
        """By maximum likelihood."""
        if self._tokens >= 0 and not bounds:  # a list's length needs no lock
            return self._likeliest(False)
        with LOCK:
            return self._likeliest(bounds)
