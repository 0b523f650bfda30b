"""Queries of a roll-up: pick the cells, put each row's together, merge them, and ask the result.

A row's cells merge as MERGE would take them, by group name and then by time. That order matters
to t-digests, top-k lists and samples.

A server judges a query's work before it merges anything, from the cells' item counts alone. The
unit is a byte of a sketch passed over, about a nanosecond. A replay or a program has no limit.
"""

import heapq

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdlib import qsort
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.c import i64, nothing, prefetch, u32
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.item_store import Key
from cython.cimports.sketchd.sketches._rollup.grid import (
    Grid,
    cells_before,
    group_at,
    p_cell,
    p_group,
    put_back,
    take_out,
)

from sketchd import limits
from sketchd.errors import ArgumentError, LimitError
from sketchd.runtime import memory
from sketchd.runtime.working import serving

CELL_WORK = cython.declare(i64, 512)  # to reach a cell
ITEM_WORK = cython.declare(i64, 64)  # to merge an item of a cell that is not full yet
# Python's own memory: for each group, each row, and each part of an answer.
GROUP_BYTES = cython.declare(i64, 120)
ROW_BYTES = cython.declare(i64, 200)
PART_BYTES = cython.declare(i64, 48)
NO_NUMBER = cython.declare(object, -INFINITY)
_NARROW = "narrow it with GROUP, MATCH, FROM, TO or LAST"

# A selected cell. `time` is its step's start, and `order` keeps the sort stable.
Pick = cython.struct(time=i64, cell=p_cell, group=u32, order=u32)
p_pick = cython.typedef(cython.pointer[Pick])


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _earlier(first: cython.p_const_void, second: cython.p_const_void) -> cython.int:
    one: p_pick = cython.cast(p_pick, first)
    other: p_pick = cython.cast(p_pick, second)
    if one.time != other.time:
        return -1 if one.time < other.time else 1
    return (one.order > other.order) - (one.order < other.order)


@cython.cfunc
def _parts(answer):
    if isinstance(answer, dict):
        return answer.values()
    return answer if isinstance(answer, (list, tuple)) else ()


@cython.cfunc
def _first_number(answer):
    if isinstance(answer, (int, float)):
        return answer if answer == answer else NO_NUMBER
    for part in _parts(answer):
        if (number := _first_number(part)) is not NO_NUMBER:
            return number
    return NO_NUMBER


@cython.cfunc
def _bytes_in(answer) -> i64:
    size: i64 = PART_BYTES + (len(answer) if isinstance(answer, bytes) else 0)
    for part in _parts(answer):
        size += _bytes_in(part)
    return size


@cython.final
@cython.cclass
class Query:
    """A selection of cells, for one call of one method."""

    _grid: Grid
    _slots: list  # of the selected groups
    _start: i64
    _stop: i64
    _picks: p_pick
    _count: cython.size_t
    _room: bytes
    _ask: object
    _ask_work: i64
    _lends: cython.bint
    _work: cython.double

    def __init__(self, grid: Grid, selection):
        slot: i64
        self._grid = grid
        group, match, start, stop = selection
        self._start = start - start % grid._every if grid._every else 0
        self._stop = stop
        if group is not None:
            slot = self._slot(group)
            self._slots = [slot] if slot >= 0 else []
        else:
            self._slots = [
                slot
                for slot in range(cython.cast(i64, grid._groups.count))
                if self._selected(group_at(grid, slot))
                and (match is None or match(self._name(slot)))
            ]

    @cython.cfunc
    def _slot(self, name: bytes) -> i64:
        key: Key = item_store.key_of_bytes(cython.address(self._grid._groups), name)
        return item_store.find(cython.address(self._grid._groups), cython.address(key))

    @cython.cfunc
    def _name(self, slot: cython.size_t) -> bytes:
        return item_store.bytes_of(cython.address(group_at(self._grid, slot).name))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _selected(self, group: p_group) -> cython.size_t:
        """How many of its cells."""
        first: cython.size_t = cells_before(group, self._start)
        return max(first, cells_before(group, self._stop)) - first

    @cython.cfunc
    def _spend(self, work: cython.double) -> nothing:
        self._work += work
        if self._work > limits.ROLLUP_WORK and serving():
            raise LimitError(
                f"this query is as much work as reading {self._work / limits.MIB:,.0f} MiB of"
                f" sketches, and the limit is {limits.ROLLUP_WORK // limits.MIB:,}; {_NARROW}"
            )

    # Picking

    @cython.cfunc
    def _pick(self, slots: list, step) -> nothing:
        """The selected cells of these groups, in the groups' order and then by time."""
        slot: cython.size_t
        at: cython.size_t
        count: cython.size_t = 0
        for slot in slots:
            count += self._selected(group_at(self._grid, slot))
        self._spend(count * CELL_WORK)
        working.claim(count * cython.sizeof(Pick) + len(slots) * GROUP_BYTES)
        self._room = PyBytes_FromStringAndSize(cython.NULL, (count + 1) * cython.sizeof(Pick))
        self._picks, self._count = cython.cast(p_pick, PyBytes_AS_STRING(self._room)), 0
        seconds: i64 = step if type(step) is int else -1
        start: i64 = 0
        end: i64 = 0
        for slot in slots:
            group: p_group = group_at(self._grid, slot)
            for at in range(cells_before(group, self._start), cells_before(group, self._stop)):
                time: i64 = group.cells[at].start
                if seconds > 0:
                    start = time - time % seconds
                elif seconds and not start <= time < end:
                    start, end = step.around(time)
                self._picks[self._count] = Pick(start, group.cells + at, slot, self._count)
                self._count += 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _row_end(self, first: cython.size_t, by_group: cython.bint) -> cython.size_t:
        picks: p_pick = self._picks
        stop: cython.size_t = first + 1
        while stop < self._count and picks[stop].time == picks[first].time:
            if by_group and picks[stop].group != picks[first].group:
                break
            stop += 1
        return stop

    @cython.cfunc
    def _judge(self, by_group: cython.bint, merges: cython.bint) -> cython.size_t:
        """Refuse too much work. Returns the number of rows."""
        largest: i64 = self._grid._largest_cell
        least: i64 = largest if self._grid._fixed else 0
        rebuilds: cython.bint = self._grid._kind.rebuilds
        rows: cython.size_t = 0
        first: cython.size_t = 0
        work: cython.double = 0
        merged: i64 = 0  # the size of the largest passing sketch
        i: cython.size_t
        while first < self._count:
            stop: cython.size_t = self._row_end(first, by_group)
            so_far: i64 = 0
            for i in range(first, stop if merges else first):
                size: i64 = min(self._picks[i].cell.items, largest) * ITEM_WORK
                size = max(least, min(size, largest))
                so_far = min(so_far + size, largest)
                work += so_far if rebuilds else size
            merged = max(merged, so_far if stop - first > 1 else 0)
            work += self._ask_work
            rows += 1
            first = stop
        self._spend(work)
        working.require(merged)
        return rows

    # Merging and asking

    @cython.cfunc
    def _merge(self, first: cython.size_t, stop: cython.size_t) -> Sketch:
        i: cython.size_t
        merged: Sketch
        if first == stop or not self._grid._kind.ordered:
            merged = self._grid._recipe.make()
        else:  # a merge into an empty sketch would already join centroids, or draw again
            merged = self._grid._recipe.blank()
            merged._load_whole(Reader(*self._grid._payload(self._picks[first].cell)))
            first += 1
        for i in range(first, stop):
            self._look_ahead(i)
            try:
                merged._merge(cython.cast(Sketch, take_out(self._grid, self._picks[i].cell)))
            finally:
                put_back(self._grid, self._picks[i].cell)
        return merged

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _look_ahead(self, i: cython.size_t) -> cython.void:
        if i + 8 < self._count:
            prefetch(self._picks[i + 8].cell)
            prefetch(self._picks[i + 4].cell.held)

    @cython.cfunc
    def _answer(self, first: cython.size_t, stop: cython.size_t):
        if self._lends and stop - first == 1:
            self._look_ahead(first)
            try:
                return self._ask(cython.cast(Sketch, take_out(self._grid, self._picks[first].cell)))
            finally:
                put_back(self._grid, self._picks[first].cell)
        limit = memory.set_limit(memory.UNLIMITED)  # a read must work when memory is short
        try:
            merged: Sketch = self._merge(first, stop)
        finally:
            memory.set_limit(limit)
        return self._ask(merged)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _items(self, first: cython.size_t, stop: cython.size_t) -> i64:
        i: cython.size_t
        items: i64 = 0
        for i in range(first, stop):
            items += self._picks[i].cell.items
        return items

    @cython.cfunc
    def _largest(self, top: cython.Py_ssize_t) -> list:
        """The slots of the groups with the largest answers. Of equals, the first by name wins."""
        self._pick(self._slots, 0)
        self._judge(True, self._ask is not None)
        first: cython.size_t = 0
        scores: list = []
        slots: list = []
        while first < self._count:
            stop: cython.size_t = self._row_end(first, True)
            if self._ask is None:
                scores.append(self._items(first, stop))
            else:
                scores.append(_first_number(self._answer(first, stop)))
            slots.append(self._picks[first].group)
            first = stop
        if not (best := heapq.nlargest(top, scores)):
            return []
        if best[0] is NO_NUMBER:
            raise ArgumentError("TOP needs an answer that has a number in it")
        least = best[-1]
        above: list = []
        level: list = []
        for first in range(len(scores)):
            if scores[first] > least:
                above.append((-scores[first], self._name(slots[first])))
            elif scores[first] == least:
                level.append(self._name(slots[first]))
        names = [name for _, name in sorted(above)] + heapq.nsmallest(top - len(above), level)
        return [self._slot(name) for name in names]

    @cython.cfunc
    def _rows(self, by_group: cython.bint, step, top) -> list:
        slots: list = self._slots
        if top is not None:
            slots = self._largest(top)
        elif by_group or (self._ask is not None and self._grid._kind.ordered):
            slots = self._grid._by_name(slots)
        self._pick(slots, step)
        stepped: cython.bint = bool(step)
        if stepped and not by_group and len(slots) > 1:
            qsort(self._picks, self._count, cython.sizeof(Pick), _earlier)
        count: cython.size_t = self._judge(by_group, self._ask is not None)
        if count > limits.ROLLUP_ROWS and serving():
            raise LimitError(
                f"this query would give {count:,} rows, and the limit is {limits.ROLLUP_ROWS:,};"
                f" take a longer STEP, add TOP, or {_NARROW}"
            )
        working.claim(count * ROW_BYTES)
        rows: list = []
        first: cython.size_t = 0
        name: bytes = None
        answer = None
        while first < self._count:
            stop: cython.size_t = self._row_end(first, by_group)
            if by_group and (not first or self._picks[first].group != self._picks[first - 1].group):
                name = self._name(self._picks[first].group)
                working.claim(len(name))
            if self._ask is not None:
                answer = self._answer(first, stop)
                working.claim(_bytes_in(answer) if self._lends else 0)
            time = cython.cast(object, self._picks[first].time) if stepped else None
            rows.append([name, time, self._items(first, stop), answer])
            first = stop
        return rows

    def rows(self, by_group, step, top, ask, ask_work=0, lends=False):
        """[group, time, items, answer]. `ask_work` is what an answer costs, beyond its cells.

        With `lends`, a cell that stands alone is not copied: `ask` must neither change nor keep it.
        """
        self._ask, self._ask_work, self._lends = ask, ask_work, lends
        caching = memory.set_caching(False)
        self._grid._queries += 1
        try:
            return self._rows(by_group, step, top)
        finally:
            self._grid._queries -= 1
            memory.set_caching(caching)

    def merged(self):
        self._pick(self._grid._by_name(self._slots), 0)
        self._judge(False, True)
        return self._merge(0, self._count)

    def delete(self):
        """Returns how many cells there were."""
        slot: cython.size_t
        before: i64 = self._grid._cells
        self._grid._check_writable()
        for slot in self._slots:
            group: p_group = group_at(self._grid, slot)
            first: cython.size_t = cells_before(group, self._start)
            self._grid._remove(group, first, cells_before(group, self._stop))
        if self._grid._cells != before:
            self._grid._drop_empty()
        return before - self._grid._cells
