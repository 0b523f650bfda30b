"""What the families of quantiles share: how they are asked, and the form of their answers."""

import cython
from cython.cimports.libc.math import NAN, isinf, isnan
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import REAL, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing

from sketchd.errors import CounterOverflowError
from sketchd.runtime import columns, numbers
from sketchd.runtime.answers import Estimate
from sketchd.runtime.columns import is_single
from sketchd.runtime.lock import LOCK

CDF = Op.OWN  # and Op.QUERY asks for quantiles


@cython.cfunc
def listed(arguments) -> list:
    return arguments if type(arguments) is list else columns.listed(arguments)


@cython.cfunc
def like(arguments, answers: list):
    """One answer for one argument, and a list for a collection."""
    return answers if type(arguments) is list or not is_single(arguments) else answers[0]


@cython.cfunc
def point_of(value) -> cython.double:
    """A value to compare with, which may be infinite."""
    if isinstance(value, float) and isinf(value):
        return value
    if isinstance(value, bytes) and len(value) < 5 and value.lower() in (b"inf", b"+inf", b"-inf"):
        return float(value)
    return numbers.real("value", value)


@cython.cfunc
def _answer(found: Bounded, bounds: cython.bint):
    return Estimate(found.estimate, found.low, found.high) if bounds else found.estimate


@cython.cclass
class Quantiles(Sketch):
    """A sketch of how a stream's numbers are spread."""

    _c_fields_only = True
    mergeable = True

    # A family's part. Positions run from 0 to the count, and are asked for only if that is not 0.

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _add(self, batch: Batch) -> nothing:
        """Finite floats, for which the count has room."""
        raise NotImplementedError

    @cython.cfunc
    def _summary(self):
        """What the reads below need worked out first. It holds until the next write."""
        raise NotImplementedError

    @cython.cfunc
    @cython.exceptval(check=False)
    def _value_at(self, summary, position: cython.double, bounds: cython.bint) -> Bounded:
        """The value with ⌊position⌋ before it. Without `bounds`, only the estimate is used."""
        return Bounded(NAN, NAN, NAN)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _position_of(self, summary, value: cython.double) -> Bounded:
        """How many values are below this one, plus half of those equal to it."""
        return Bounded(NAN, NAN, NAN)

    # The shared part

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _check_count(self, more: i64) -> nothing:
        if more > INT64_MAX - self._count:
            raise CounterOverflowError("the number of values would not fit in 64 signed bits")

    @cython.cfunc
    @cython.exceptval(check=False)
    def _quantile(self, summary, share: cython.double, bounds: cython.bint) -> Bounded:
        if not self._count:
            return Bounded(NAN, NAN, NAN)
        return self._value_at(summary, share * self._count, bounds)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _cdf(self, summary, value: cython.double) -> Bounded:
        if not self._count:
            return Bounded(NAN, NAN, NAN)
        at: Bounded = self._position_of(summary, value)
        return Bounded(at.estimate / self._count, at.low / self._count, at.high / self._count)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        i: cython.size_t
        items: p_item = batch.items
        if op == Op.ADD:
            batch.need_reals(0, 1, "a value")
            self._check_count(batch.count)
            self._add(batch)
            batch.total = self._count
            return 0
        out: cython.p_double = cython.cast(cython.p_double, batch.out)
        summary = self._summary()
        if op == Op.QUERY:
            batch.need_reals(0, 1, "q")
            for i in range(batch.count):
                if not 0 <= items[i].real <= 1:
                    numbers.real("q", items[i].real, 0, 1)  # raises
                out[i] = self._quantile(summary, items[i].real, False).estimate
        else:
            for i in range(batch.count):
                plain: cython.bint = items[i].kind == REAL and not isnan(items[i].real)
                value: cython.double = items[i].real if plain else point_of(batch.value(i))
                out[i] = self._cdf(summary, value).estimate

    def add(self, items):
        """Add one finite number, or a collection of them. Returns the values seen."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    @property
    def minimum(self):
        """The least value, exactly."""
        return self.quantile(0)

    @property
    def maximum(self):
        """The largest value, exactly."""
        return self.quantile(1)

    def quantile(self, q, *, bounds=False):
        """Per `q` from 0 to 1: the value that has ⌊q × count⌋ values before it.

        With `bounds`, each answer is an `Estimate` that surely holds the truth.
        """
        shares = [numbers.real("q", each, 0, 1) for each in listed(q)]
        with LOCK:
            summary = self._summary()
            answers = [_answer(self._quantile(summary, each, bounds), bounds) for each in shares]
        return like(q, answers)

    def cdf(self, values, *, bounds=False):
        """Per value: the share of the stream below it, plus half of the share equal to it.

        With `bounds`, each answer is an `Estimate` that surely holds the truth.
        """
        points = [point_of(value) for value in listed(values)]
        with LOCK:
            summary = self._summary()
            answers = [_answer(self._cdf(summary, point), bounds) for point in points]
        return like(values, answers)
