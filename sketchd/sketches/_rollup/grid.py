"""Where a roll-up keeps its cells. filling.py adds to them, and reading.py asks them.

Each group has its own array of cells, in the order of time, so that a query of one group touches
no other. A cell is an ordinary sketch, and the exact number of items in it. The list of periods
counts the cells in each, for KEEP and GROUPS. Between calls no group, period or cell is empty.

    groups   /home -> [10:00, 3 items, hll] [11:00, 1 item, hll]
             /shop -> [11:00, 7 items, hll]
    periods  [10:00, 1 cell] [11:00, 2 cells]

A cell charges its own memory to the process; the roll-up only adds that to its `bytes`.

The object around a small distinct count is larger than its contents. So such cells keep only their
contents, and take turns in one object, the shell. `take_out` and `put_back` hide the difference.

Payload: late items i64, periods u32, groups u32; each period's start as i64, in order; then each
group, in the order of names: its name as size u32 and bytes, its cells u32, and for each of those
the period's place in the list u32, items i64, and the sketch's own payload as size u64 and bytes.
"""

import struct

import cython
from cython.cimports.cpython.object import Py_TYPE
from cython.cimports.cpython.ref import Py_INCREF, Py_XDECREF
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.libc.string import memmove
from cython.cimports.sketchd.runtime import item_store
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op
from cython.cimports.sketchd.runtime.c import (
    i64,
    leading_zeros,
    load32,
    load64,
    nothing,
    p_u8,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.item_store import Key, p_key
from cython.cimports.sketchd.runtime.memory import Table
from cython.cimports.sketchd.runtime.recipe import Recipe
from cython.cimports.sketchd.sketches._distinct.base import DistinctSketch

from sketchd import limits
from sketchd._text import show
from sketchd.errors import ArgumentError
from sketchd.runtime import dump_format, numbers
from sketchd.runtime.window import LATEST
from sketchd.sketches._rollup.kinds import KINDS

OTHER = b"(other)"
_MOST = 2**31 - 1  # groups or periods
ITEM_BYTES = cython.declare(cython.size_t, limits.ITEM_BYTES)
JOINED_BYTES = cython.declare(cython.Py_ssize_t, 4096)  # a larger piece is saved without a copy
NO_VALUES = cython.declare(Batch, Batch())


@cython.cfunc
@cython.exceptval(check=False)
def _room(count: cython.size_t) -> cython.size_t:
    """The bytes of an array of so many cells: exact up to 16, and then up to an eighth more."""
    step: cython.size_t = 1 << (60 - leading_zeros(count | 8))
    return cython.sizeof(Cell) * ((count + step - 1) & -step)


@cython.cfunc
def _put(out: bytearray, number: i64, size: cython.size_t) -> nothing:
    out += cython.cast(cython.p_char, cython.address(number))[:size]


@cython.no_gc_clear  # freeing the cells needs the shell
@cython.cclass
class Grid(Sketch):
    def __dealloc__(self):
        self._free()

    def _configure(self, *, family="hll", every=None, keep=None, groups=100_000, options=None):
        self._kind = KINDS[numbers.choice("FAMILY", family, *KINDS)]
        self._every = 0 if every is None else numbers.integer("EVERY", every, 1, LATEST)
        self._keep = 0 if keep is None else numbers.integer("KEEP", keep, 1, _MOST)
        if self._keep and not self._every:
            raise ArgumentError("KEEP counts periods, so it needs EVERY")
        self._most_groups = numbers.integer("GROUPS", groups, 1, _MOST)
        if not isinstance(options, dict | None):
            raise ArgumentError(f"OPTIONS must be a dict of parameters, not {show(options)}")
        seed = self._hash_seed - dump_format.HASH_SEED
        self._recipe = Recipe(self._kind.sketch, **(options or {}), seed=seed)
        self._largest_cell = min(int(self._kind.largest(self._recipe._model)), 1 << 40)
        self._numbers, self._increments = self._kind.numbers, self._kind.increments
        self._fixed = self._kind.fixed
        if isinstance(self._recipe._model, DistinctSketch):
            self._shell = self._recipe.blank()
            self._shell._charge(-self._shell._bytes)
            self._shell._ready = True
        item_store.lay_out(cython.address(self._groups), cython.sizeof(Group), 1, _MOST, True)
        self._other = item_store.key_of_bytes(cython.address(self._groups), OTHER)

    def _parameters(self):
        return {
            "family": self._kind.sketch.family,
            "every": self._every if self._every else None,
            "keep": self._keep if self._keep else None,
            "groups": self._most_groups,
            "options": self._recipe._model._parameters(),
        }

    def _reset(self):
        self._check_writable()
        self._free()
        self._late = 0

    @cython.cfunc
    def _check_writable(self) -> nothing:
        if self._queries:
            raise ArgumentError("a roll-up cannot change in the middle of its own query")

    # Periods, groups and cells

    @cython.cfunc
    def _open_period(self, at: cython.size_t, start: i64) -> nothing:
        size: cython.size_t = cython.sizeof(Period)
        if self._period_count * size == self._periods.size:
            self._resize(cython.address(self._periods), (self._period_count * 3 // 2 + 1) * size)
        period: p_period = period_at(self, at)
        memmove(period + 1, period, (self._period_count - at) * size)
        period[0] = Period(start, 0, 0)
        self._period_count += 1

    @cython.cfunc
    @cython.exceptval(0, check=True)
    def _new_group(self, name: p_key) -> cython.size_t:
        """Returns its slot. The records may move."""
        group = cython.cast(p_group, item_store.append(self, cython.address(self._groups), name[0]))
        group.count, group.cells = 0, cython.NULL
        return self._groups.count - 1

    @cython.cfunc
    def _hold(self, group: p_group, count: cython.size_t) -> nothing:
        """Set the number of cells, and the room that goes with it."""
        table: Table = Table(cython.cast(p_u8, group.cells), _room(group.count))
        if table.size != _room(count):
            self._resize(cython.address(table), _room(count))
        group.count, group.cells = count, cython.cast(p_cell, table.data)

    @cython.cfunc
    def _insert(
        self, group: p_group, at: cython.size_t, period: p_period, blank: cython.bint
    ) -> nothing:
        """A new cell, whose items the caller counts. A `blank` one is waiting to be loaded."""
        sketch: Sketch = None
        if self._shell is None:
            sketch = self._recipe.blank() if blank else self._recipe.make()
        self._hold(group, group.count + 1)
        cell: p_cell = group.cells + at
        memmove(cell + 1, cell, (group.count - 1 - at) * cython.sizeof(Cell))
        cell[0] = Cell(period.start, 0, cython.NULL, 0, 0)
        if sketch is None:
            cell.size = Py_TYPE(self._shell).tp_basicsize
        else:
            Py_INCREF(sketch)
            cell.held = cython.cast(cython.p_void, sketch)
            self._bytes += sketch._bytes
        period.cells += 1
        period.named += not item_store.same(cython.address(group.name), cython.address(self._other))
        self._cells += 1

    @cython.cfunc
    def _release(self, cell: p_cell) -> nothing:
        sketch: p_object = take_out(self, cell)
        if self._shell is None:
            Py_XDECREF(sketch)
        else:
            self._shell._hold(0)
            put_back(self, cell)

    @cython.cfunc
    def _remove(self, group: p_group, first: cython.size_t, stop: cython.size_t) -> nothing:
        """These cells of the group. `_drop_empty` must follow."""
        i: cython.size_t
        if first >= stop:
            return 0
        named: u32 = not item_store.same(cython.address(group.name), cython.address(self._other))
        for i in range(first, stop):
            cell: p_cell = group.cells + i
            period: p_period = period_at(self, periods_before(self, cell.start))
            period.cells -= 1
            period.named -= named
            self._items -= cell.items
            self._release(cell)
        self._cells -= stop - first
        memmove(group.cells + first, group.cells + stop, (group.count - stop) * cython.sizeof(Cell))
        self._hold(group, group.count - (stop - first))

    @cython.cfunc
    def _drop_empty(self) -> nothing:
        """Periods and groups that have no cells. The other groups' slots may change."""
        i: cython.size_t
        kept: cython.size_t = 0
        if not self._cells:
            return self._free()
        for i in range(self._period_count):
            period_at(self, kept)[0] = period_at(self, i)[0]
            kept += period_at(self, i).cells != 0
        self._period_count = kept
        for i in range(self._groups.count):
            if not group_at(self, i).count:
                item_store.drop_up_to(self, cython.address(self._groups), 0)
                break

    @cython.cfunc
    def _free(self) -> nothing:
        slot: cython.size_t
        i: i64
        for slot in range(self._groups.count):
            group: p_group = group_at(self, slot)
            for i in range(group.count):
                self._release(group.cells + i)
            self._hold(group, 0)
        item_store.empty(self, cython.address(self._groups))
        self._resize(cython.address(self._periods), 0)
        self._period_count = self._cells = self._items = 0

    @cython.cfunc
    def _by_name(self, slots) -> list:
        """Slots follow the order of arrival, on which nothing saved or answered may depend."""
        slot: cython.size_t
        found: dict = {
            item_store.bytes_of(cython.address(group_at(self, slot).name)): slot for slot in slots
        }
        return [found[name] for name in sorted(found)]

    def _status(self):
        i: i64
        other: i64 = 0
        slot: i64 = item_store.find(cython.address(self._groups), cython.address(self._other))
        for i in range(group_at(self, slot).count if slot >= 0 else 0):
            other += group_at(self, slot).cells[i].items
        timed: cython.bint = self._every and self._period_count
        return {
            "items": self._items,
            "groups": self._groups.count,
            "periods": self._period_count,
            "cells": self._cells,
            "first": period_at(self, 0).start if timed else None,
            "last": period_at(self, self._period_count - 1).start if timed else None,
            "late": self._late,
            "other": other,
        }

    # Bytes

    @cython.cfunc
    def _payload(self, cell: p_cell) -> list:
        try:
            return cython.cast(Sketch, take_out(self, cell))._save()
        finally:
            put_back(self, cell)

    def _save(self):
        at: cython.size_t
        i: i64
        pieces: list = []
        out: bytearray = bytearray(
            struct.pack("<qII", self._late, self._period_count, self._groups.count)
        )
        for at in range(self._period_count):
            _put(out, period_at(self, at).start, 8)
        for at in self._by_name(range(self._groups.count)):
            group: p_group = group_at(self, at)
            _put(out, group.name.size, 4)
            out += item_store.bytes_of(cython.address(group.name))
            _put(out, group.count, 4)
            for i in range(group.count):
                _put(out, periods_before(self, group.cells[i].start), 4)
                _put(out, group.cells[i].items, 8)
                payload: list = self._payload(group.cells + i)
                size: i64 = 0
                for piece in payload:
                    size += len(piece)
                _put(out, size, 8)
                for piece in payload:
                    if len(piece) < JOINED_BYTES:
                        out += piece
                    else:
                        pieces += (bytes(out), piece)
                        out = bytearray()
        return [*pieces, bytes(out)]

    def _load(self, reader: Reader):
        at: cython.size_t
        self._late, periods, groups = reader.unpack("<qII")
        reader.check(self._late >= 0, "an impossible number of late items")
        reader.check(periods <= (self._keep or _MOST), "it has more periods than KEEP")
        earliest: i64 = 0
        for at in range(periods):
            start: i64 = load64(reader.raw(8))
            aligned: cython.bint = not (start % self._every if self._every else start)
            reader.check(aligned and earliest <= start <= LATEST, "an impossible period")
            self._open_period(at, start)
            earliest = start + 1
        before: bytes = None
        for _ in range(groups):
            size: cython.size_t = load32(reader.raw(4))
            reader.check(size <= ITEM_BYTES, "a group's name is too long")
            name: bytes = cython.cast(cython.p_char, reader.raw(size))[:size]
            reader.check(before is None or before < name, "its groups are out of order")
            self._load_group(reader, name)
            before = name
        for at in range(self._period_count):
            period: p_period = period_at(self, at)
            fits: cython.bint = period.cells and period.named <= self._most_groups
            reader.check(fits, "a period is empty, or has more groups than GROUPS")

    @cython.cfunc
    def _load_group(self, reader: Reader, name: bytes) -> nothing:
        key: Key = item_store.key_of_bytes(cython.address(self._groups), name)
        slot: cython.size_t = self._new_group(cython.address(key))
        count: cython.size_t = load32(reader.raw(4))
        earliest: cython.size_t = 0
        i: cython.size_t
        reader.check(count != 0, "a group is empty")
        for i in range(count):
            at: cython.size_t = load32(reader.raw(4))
            items: i64 = load64(reader.raw(8))
            reader.check(earliest <= at < self._period_count, "a group's cells are out of order")
            reader.check(0 < items <= INT64_MAX - self._items, "an impossible number of items")
            size: u64 = load64(reader.raw(8))
            reader.check(size <= reader.left, "a cell is cut short")
            self._insert(group_at(self, slot), i, period_at(self, at), True)
            cell: p_cell = group_at(self, slot).cells + i
            cell.items = items
            self._items += items
            after: cython.size_t = reader.left - size
            reader.left = size
            sketch: Sketch = cython.cast(Sketch, take_out(self, cell))
            try:
                sketch._load_whole(reader)
                # An add of nothing answers with the sketch's total, if it has one. While that is
                # within the cell's count, no cell can overflow before the roll-up does.
                sketch._apply(Op.ADD, NO_VALUES)
            finally:
                put_back(self, cell)
            reader.check(NO_VALUES.total <= items, "a cell holds more items than it counts")
            reader.left, earliest = after, at + 1
