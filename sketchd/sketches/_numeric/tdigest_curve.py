"""A t-digest's answers, read off a line through its centroids, and its buffered values in order.

A position is a number of values, from 0 to the count. A centroid of equal values is a flat step as
wide as its weight. Any other is a point at its middle position. Each buffered value is exact: it
takes one position, where the line reaches it. So an add costs a curve one insertion.

Move every value down to the least of its centroid, and no quantile can rise; move it up to the
most, and none can fall. The answers for those two streams are certain bounds, and hold the line in.
"""

import cython
from cython.cimports.libc.math import INFINITY, floor, isinf
from cython.cimports.libc.stdlib import qsort
from cython.cimports.libc.string import memmove
from cython.cimports.sketchd.runtime.c import i64, p_u64
from cython.cimports.sketchd.runtime.memory import charge, reallocate
from cython.cimports.sketchd.runtime.sort import sort_reals

INSERTED = cython.declare(i64, 16)  # more new values than this are sorted afresh


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _below(points: p_point, count: i64, value: cython.double, equal_too: cython.bint) -> i64:
    """How many points have a smaller value."""
    at: i64 = 0
    while count:
        half: i64 = count // 2
        middle: cython.double = points[at + half].value
        passed: cython.bint = middle <= value if equal_too else middle < value
        at += (count - half) * passed
        count = half
    return at


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _reached(points: p_point, count: i64, position: cython.double, spacing: i64) -> i64:
    """How many points lie at or before a position, when each moves the later ones by `spacing`."""
    at: i64 = 0
    while count:
        half: i64 = count // 2
        at += (count - half) * (points[at + half].position + spacing * (at + half) <= position)
        count = half
    return at


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _weight_below(
    edges: p_point, size: i64, value: cython.double, equal_too: cython.bint
) -> cython.double:
    at: i64 = _below(edges, size, value, equal_too)
    return edges[at - 1].position if at else 0


@cython.cfunc
@cython.exceptval(check=False)
def _edge_position(
    edges: p_point, size: i64, value: cython.double, share: cython.double
) -> cython.double:
    """The values below it, and a share of those equal to it."""
    below: cython.double = _weight_below(edges, size, value, False)
    return below + (_weight_below(edges, size, value, True) - below) * share if share else below


@cython.cfunc
@cython.exceptval(check=False)
def _along(
    x0: cython.double, x1: cython.double, y0: cython.double, y1: cython.double, x: cython.double
) -> cython.double:
    """The height at x of a straight line. Huge spans are halved."""
    share: cython.double = (x - x0) / (x1 - x0)
    if isinf(x1 - x0):
        share = (x / 2 - x0 / 2) / (x1 / 2 - x0 / 2)
    return min(y1, y0 * (1 - share) + y1 * share if isinf(y1 - y0) else y0 + (y1 - y0) * share)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _by_value(first: cython.p_const_void, second: cython.p_const_void) -> cython.int:
    a: cython.double = cython.cast(p_point, first).value
    b: cython.double = cython.cast(p_point, second).value
    return (a > b) - (a < b)


@cython.cfunc
@cython.exceptval(check=False)
def _edges(run: p_centroid, size: i64, upper: cython.bint, out: p_point) -> cython.void:
    """The stream as it would be with every value at one end of its centroid."""
    i: i64
    ordered: cython.bint = True
    for i in range(size):
        out[i] = Point(run[i].most if upper else run[i].least, run[i].weight)
        ordered &= not i or out[i - 1].value <= out[i].value
    if not ordered:
        qsort(out, size, cython.sizeof(Point), _by_value)
    for i in range(1, size):
        out[i].position += out[i - 1].position


@cython.cfunc
@cython.exceptval(check=False)
def _misplaced(light: p_centroid) -> cython.bint:
    """Does it lie among a far heavier neighbour's values? Its place in the order ignores that.

    Beside a gap, where one neighbour is far wider than the other, it still marks the edge.
    """
    left: p_centroid = light - 1
    right: p_centroid = light + 1
    first: cython.double = left.most - left.least
    second: cython.double = right.most - right.least
    return max(first, second) < 8 * min(first, second) and (
        (light.mean < left.most and light.weight < left.weight // 2)
        or (light.mean > right.least and light.weight < right.weight // 2)
    )


@cython.final
@cython.cclass
class Curve:
    def __dealloc__(self):
        charge(-self.table.size)
        reallocate(cython.address(self.table), 0)

    @cython.cfunc
    def trace(self, run: p_centroid, size: i64, room: i64) -> cython.void:
        """Once. The memory is counted but never refused: a read must work when it is short."""
        i: i64
        reallocate(cython.address(self.table), (4 * size + 2 + room) * cython.sizeof(Point))
        charge(self.table.size)
        line: p_point = cython.cast(p_point, self.table.data)
        self._line, self._lows = line, line + 2 * size + 2
        self._highs, self._values = self._lows + size, self._lows + 2 * size
        self.size, self.room = size, room
        if not size:
            return
        _edges(run, size, False, self._lows)
        _edges(run, size, True, self._highs)
        line[0] = Point(self._lows[0].value, 0)
        for i in range(size):
            inset: cython.double = 0 if run[i].least == run[i].most else run[i].weight / 2.0
            line[1] = Point(run[i].mean, max(line[0].position, self.weight + inset))
            self.weight += run[i].weight
            line[2] = Point(run[i].mean, max(line[1].position, self.weight - inset))
            if 0 < i < size - 1 and _misplaced(run + i):  # the line passes it by
                line[1] = line[0]
                line[2] = line[0]
            line += 2
        line[1] = Point(self._highs[size - 1].value, max(line[0].position, self.weight))

    @cython.cfunc
    def take(self, buffer: cython.p_double, count: i64) -> cython.void:
        """Catch up with a buffer that has grown to `count` values, for which there is room."""
        i: i64
        if count - self.loose > INSERTED:
            # The points' own room is the sort's: its result in the upper half, read before it goes.
            ordered: cython.p_double = cython.cast(cython.p_double, self._values) + count
            sort_reals(buffer, count, ordered, cython.cast(p_u64, self._values))
            for i in range(count):
                value: cython.double = ordered[i]
                self._values[i] = Point(value, self._crossing(value, 0))
            self.loose = count
        while self.loose < count:
            value = buffer[self.loose]
            at: p_point = self._values + _below(self._values, self.loose, value, True)
            memmove(at + 1, at, (self._values + self.loose - at) * cython.sizeof(Point))
            at[0] = Point(value, self._crossing(value, 0))
            self.loose += 1

    # The centroids alone

    @cython.cfunc
    @cython.exceptval(check=False)
    def _crossing(self, value: cython.double, share: cython.double) -> cython.double:
        """Their values below this one, and a share of those equal to it."""
        if not self.size:
            return 0
        line: p_point = self._line
        points: i64 = 2 * self.size + 2
        first: i64 = _below(line, points, value, False)
        position: cython.double = self.weight if first else 0
        if first < points and line[first].value == value:
            last: p_point = line + _below(line, points, value, True) - 1
            position = line[first].position + (last.position - line[first].position) * share
        elif 0 < first < points:
            line += first - 1
            position = _along(line.value, line[1].value, line.position, line[1].position, value)
        position = min(position, _edge_position(self._lows, self.size, value, share))
        return max(position, _edge_position(self._highs, self.size, value, share))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _on_line(self, position: cython.double) -> cython.double:
        points: i64 = 2 * self.size + 2
        after: i64 = _reached(self._line, points, position, 0)
        if after == points:
            return self._line[points - 1].value
        line: p_point = self._line + after - 1
        value = _along(line.position, line[1].position, line.value, line[1].value, position)
        high: i64 = _reached(self._highs, self.size - 1, position, 0)
        low: i64 = _reached(self._lows, self.size - 1, position, 0)
        return max(self._lows[low].value, min(self._highs[high].value, value))

    @cython.cfunc
    @cython.exceptval(check=False)
    def most_uncertain(self) -> cython.double:
        """The most values that may lie on either side of some value."""
        i: i64
        most: cython.double = 0
        for i in range(self.size):
            sure: cython.double = _weight_below(self._highs, self.size, self._lows[i].value, True)
            most = max(most, self._lows[i].position - sure)
        return most

    # With the buffered values. There is at least one value of some kind.

    @cython.cfunc
    @cython.exceptval(check=False)
    def minimum(self) -> cython.double:
        least: cython.double = self._lows[0].value if self.size else INFINITY
        return min(least, self._values[0].value) if self.loose else least

    @cython.cfunc
    @cython.exceptval(check=False)
    def maximum(self) -> cython.double:
        most: cython.double = self._highs[self.size - 1].value if self.size else -INFINITY
        return max(most, self._values[self.loose - 1].value) if self.loose else most

    @cython.cfunc
    @cython.exceptval(check=False)
    def _exactly_at(self, edges: p_point, index: cython.double) -> cython.double:
        """The value with `index` before it, among these edges and the buffered values."""
        passed: i64 = 0  # buffered values at or before it
        count: i64 = self.loose
        while count:
            at: i64 = passed + count // 2
            if _weight_below(edges, self.size, self._values[at].value, False) + at <= index:
                passed += count - count // 2
            count //= 2
        value: cython.double = self._values[passed - 1].value if passed else -INFINITY
        if self.size and index >= passed:
            value = max(value, edges[_reached(edges, self.size - 1, index - passed, 0)].value)
        return value

    @cython.cfunc
    @cython.exceptval(check=False)
    def value_at(self, position: cython.double, bounds: cython.bint) -> Bounded:
        value: cython.double
        if not position or position >= self.weight + self.loose:
            value = self.maximum() if position else self.minimum()
            return Bounded(value, value, value)
        passed: i64 = _reached(self._values, self.loose, position, 1)
        value = self._values[passed - 1].value if passed else -INFINITY
        if self.size and not (passed and position < self._values[passed - 1].position + passed):
            value = max(value, self._on_line(position - passed))
            if passed < self.loose:
                value = min(value, self._values[passed].value)
        if not bounds:
            return Bounded(value, value, value)
        low: cython.double = self._exactly_at(self._lows, floor(position))
        high: cython.double = self._exactly_at(self._highs, floor(position))
        return Bounded(value, min(low, value), max(high, value))

    @cython.cfunc
    @cython.exceptval(check=False)
    def position_of(self, value: cython.double) -> Bounded:
        """The values below it, and half of those equal to it."""
        below: i64 = _below(self._values, self.loose, value, False)
        exact: cython.double = (below + _below(self._values, self.loose, value, True)) / 2.0
        return Bounded(
            exact + self._crossing(value, 0.5),
            exact + _edge_position(self._highs, self.size, value, 0.5),
            exact + _edge_position(self._lows, self.size, value, 0.5),
        )

    @cython.cfunc
    @cython.exceptval(check=False)
    def mean_between(self, run: p_centroid, start: i64, stop: i64) -> cython.double:
        """Of the values from one position up to another, with the centroids that were traced."""
        total: cython.longdouble = 0  # of halves over the first, so that equal values stay exact
        first: cython.longdouble = 0
        before: i64 = 0
        i: i64 = 0
        j: i64 = 0
        mean: cython.double = 0
        weight: i64
        while before < stop:
            if j == self.loose or (i < self.size and run[i].mean <= self._values[j].value):
                mean, weight = run[i].mean, run[i].weight
                i += 1
            else:
                mean, weight = self._values[j].value, 1
                j += 1
            inside: cython.longdouble = min(before + weight, stop) - max(before, start)
            if before <= start:
                first = mean
            elif inside > 0:
                total += (mean / 2 - first / 2) * (inside / (stop - start))
            before += weight
        return min(mean, first + total + total)
