"""Queries of a roll-up: pick the cells, put each row's together, merge them, and ask the result.

A row's cells merge as MERGE would take them, by group name and then by time. That order matters
to t-digests and samples.

The work that a query may do is judged before it starts, from the cells' item counts alone. So it
is the same on a replica, and when a journal replays ROLLSTORE.
"""

import heapq

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdlib import qsort
from cython.cimports.sketchd.runtime import item_store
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
)

from sketchd import limits
from sketchd.errors import ArgumentError, LimitError
from sketchd.runtime import memory, working

CELL_WORK = cython.declare(i64, 1024)  # reaching a cell costs as much as reading so many bytes
ITEM_WORK = cython.declare(i64, 32)
GROUP_BYTES = 120  # of passing Python objects, for each group and each row
ROW_BYTES = 240
NO_NUMBER = cython.declare(object, -INFINITY)
NARROW = "narrow it with GROUP, MATCH, FROM, TO or LAST"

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
def _first_number(answer):
    if isinstance(answer, (int, float)):
        return answer if answer == answer else NO_NUMBER
    if isinstance(answer, (dict, list, tuple)):
        for part in answer.values() if isinstance(answer, dict) else answer:
            if (number := _first_number(part)) is not NO_NUMBER:
                return number
    return NO_NUMBER


@cython.final
@cython.cclass
class Query:
    """For one call. A `limited` one is a server's: it has bounds on its rows and work, takes
    nothing from the memory budget, and shows `ask` a cell that stands alone without a copy."""

    _grid: Grid
    _limited: cython.bint
    _slots: list  # of the selected groups
    _start: i64
    _stop: i64
    _picks: p_pick
    _count: cython.size_t
    _room: bytes
    _ask: object
    _ask_work: i64
    _work: i64

    def __init__(self, grid: Grid, selection, limited=False):
        slot: i64
        self._grid, self._limited = grid, limited
        group, match, start, stop = selection
        self._start = start - start % grid._every if grid._every else 0
        self._stop = stop if grid._every else 1
        if group is not None:
            key: Key = item_store.key_of_bytes(cython.address(grid._groups), group)
            slot = item_store.find(cython.address(grid._groups), cython.address(key))
            self._slots = [slot] if slot >= 0 else []
        else:
            self._slots = [
                slot
                for slot in range(cython.cast(i64, grid._groups.count))
                if cells_before(group_at(grid, slot), self._start)
                < cells_before(group_at(grid, slot), self._stop)
                and (match is None or match(self._name(slot)))
            ]

    @cython.cfunc
    def _name(self, slot: cython.size_t) -> bytes:
        return item_store.spell(cython.address(group_at(self._grid, slot).name))

    @cython.cfunc
    def _spend(self, work: i64) -> nothing:
        self._work += work
        if self._limited and self._work > limits.ROLLUP_WORK:
            raise LimitError(
                f"this query would read over {limits.ROLLUP_WORK >> 20:,} MB of cells; {NARROW}"
            )

    # Picking

    @cython.cfunc
    def _pick(self, slots: list, step) -> nothing:
        """The selected cells of these groups, in the groups' order and then by time."""
        slot: cython.size_t
        at: cython.size_t
        group: p_group
        count: cython.size_t = 0
        for slot in slots:
            group = group_at(self._grid, slot)
            at = cells_before(group, self._start)
            count += max(at, cells_before(group, self._stop)) - at
        self._spend(count * CELL_WORK)
        working.claim(count * cython.sizeof(Pick) + len(slots) * GROUP_BYTES)
        self._room = PyBytes_FromStringAndSize(cython.NULL, (count + 1) * cython.sizeof(Pick))
        self._picks, self._count = cython.cast(p_pick, PyBytes_AS_STRING(self._room)), 0
        seconds: i64 = step if type(step) is int else -1
        start: i64 = 0
        end: i64 = 0
        for slot in slots:
            group = group_at(self._grid, slot)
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
        least: i64 = largest if self._grid._kind.fixed else 0
        rebuilds: cython.bint = self._grid._kind.rebuilds
        rows: cython.size_t = 0
        first: cython.size_t = 0
        work: cython.double = 0
        i: cython.size_t
        while first < self._count:
            stop: cython.size_t = self._row_end(first, by_group)
            size: i64 = 0
            for i in range(first, stop if merges else first):
                items: i64 = min(self._picks[i].cell.items, largest)
                size = max(least, min(size * rebuilds + items * ITEM_WORK, largest))
                work += size
            work += self._ask_work
            rows += 1
            first = stop
        self._spend(cython.cast(i64, min(work, 1e18)))
        return rows

    # Merging and asking

    @cython.cfunc
    def _merge(self, first: cython.size_t, stop: cython.size_t) -> Sketch:
        i: cython.size_t
        merged: Sketch
        if first == stop or self._grid._kind.sketch._merge_is_union:
            merged = self._grid._recipe.make()
        else:  # a merge into an empty sketch would already join centroids, or draw again
            merged = self._grid._recipe.blank()
            merged._load_whole(Reader(*cython.cast(Sketch, self._picks[first].cell.sketch)._save()))
            first += 1
        for i in range(first, stop):
            if i + 4 < self._count:
                prefetch(self._picks[i + 4].cell.sketch)
            merged._merge(cython.cast(Sketch, self._picks[i].cell.sketch))
        return merged

    @cython.cfunc
    def _answer(self, first: cython.size_t, stop: cython.size_t):
        sketch: Sketch
        if not self._limited:
            return self._ask(self._merge(first, stop))
        if stop - first > 1:
            limit = memory.set_limit(memory.UNLIMITED)
            sketch = self._merge(first, stop)
            memory.set_limit(limit)
            return self._ask(sketch)
        if first + 8 < self._count:
            prefetch(self._picks[first + 8].cell.sketch)
            cython.cast(Sketch, self._picks[first + 4].cell.sketch)._prefetch(cython.NULL)
        sketch = cython.cast(Sketch, self._picks[first].cell.sketch)
        self._grid._bytes -= sketch._bytes
        try:
            return self._ask(sketch)
        finally:
            self._grid._bytes += sketch._bytes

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
        level: dict = {}
        for score, slot in zip(scores, slots):  # noqa: B905  (without strict, it compiles)
            if score > least:
                above.append((-score, self._name(slot), slot))
            elif score == least:
                level[self._name(slot)] = slot
        names = heapq.nsmallest(top - len(above), level)
        return [slot for _, _, slot in sorted(above)] + [level[name] for name in names]

    @cython.cfunc
    def _rows(self, by_group: cython.bint, step, top) -> list:
        ordered: cython.bint = self._ask is not None and not self._grid._kind.sketch._merge_is_union
        slots: list = self._slots
        if top is not None:
            slots = self._largest(top)
        elif by_group or ordered:
            slots = self._grid._by_name(slots)
        self._pick(slots, step)
        stepped: cython.bint = bool(step)
        if stepped and not by_group and len(slots) > 1:
            qsort(self._picks, self._count, cython.sizeof(Pick), _earlier)
        count: cython.size_t = self._judge(by_group, self._ask is not None)
        if self._limited and count > limits.ROLLUP_ROWS:
            raise LimitError(
                f"this query would give {count:,} rows, and the limit is {limits.ROLLUP_ROWS:,};"
                f" take a longer STEP, add TOP, or {NARROW}"
            )
        working.claim(count * ROW_BYTES)
        rows: list = []
        first: cython.size_t = 0
        while first < self._count:
            stop: cython.size_t = self._row_end(first, by_group)
            name = self._name(self._picks[first].group) if by_group else None
            time = cython.cast(object, self._picks[first].time) if stepped else None
            answer = None if self._ask is None else self._answer(first, stop)
            rows.append([name, time, self._items(first, stop), answer])
            first = stop
        return rows

    def rows(self, by_group, step, top, ask, ask_work=0):
        """[group, time, items, answer]. `ask_work` is what an answer costs, beyond its cells."""
        self._ask, self._ask_work = ask, ask_work
        limit = memory.limit()
        if self._limited:  # with under a quarter free, no read leaves a cache behind in a cell
            memory.set_limit(min(limit, memory.used() * 5 // 4))
        self._grid._queries += 1
        try:
            return self._rows(by_group, step, top)
        finally:
            self._grid._queries -= 1
            memory.set_limit(limit)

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
