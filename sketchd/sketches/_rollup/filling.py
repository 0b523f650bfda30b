"""Adds to a roll-up, and merges into one: all of the rows, or none.

Both go in the same steps. The first three only add to the grid, so they are easy to take back.

1. Check every value.
2. Open the rows' periods, in the rows' order. One with KEEP newer periods before it is late.
3. Find or make each row's cell, and count the row in.
4. Feed the cells, through their own kernel or merge. Only memory can run out here. If the most
   that they could take is free, nothing can fail; otherwise the cells are backed up first.
5. Drop the periods that KEEP no longer holds. Their rows got no cells in step 3.
"""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.object import PyObject
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.runtime import item_store
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, BYTES, INTEGER, Batch, Op, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_u32, prefetch
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.item_store import Key, p_key, p_store
from cython.cimports.sketchd.sketches._rollup.grid import (
    Grid,
    cells_before,
    group_at,
    p_cell,
    p_group,
    p_period,
    period_at,
    periods_before,
)

from sketchd.errors import ArgumentError, WrongTypeError
from sketchd.runtime import memory, numbers, window

LATEST = cython.declare(i64, window.LATEST)
NOWHERE = cython.declare(i64, -1)  # the start of a row that is late, or has no items
TIME = "the time in Unix seconds"

p_object = cython.typedef(cython.pointer[PyObject])
# A row on its way. `sketch` is its cell's, or NULL while it has none.
Row = cython.struct(start=i64, items=i64, group=i64, sketch=p_object, source=p_object)
p_row = cython.typedef(cython.pointer[Row])


@cython.final
@cython.cclass
class Change:
    """One add or merge, while it is under way."""

    grid: Grid
    rows: p_row
    count: cython.size_t
    kept: i64  # rows
    late: i64  # items
    cutoff: i64  # the start of the oldest period that will stay
    _room: bytes

    @cython.cfunc
    def begin(self, grid: Grid, count: cython.size_t) -> nothing:
        grid._check_writable()
        self._room = PyBytes_FromStringAndSize(cython.NULL, (count + 1) * cython.sizeof(Row))
        self.grid, self.count = grid, count
        self.rows = cython.cast(p_row, PyBytes_AS_STRING(self._room))

    @cython.cfunc
    def note(self, i: cython.size_t, start: i64, items: i64) -> nothing:
        self.rows[i].start, self.rows[i].items = start, items
        self.rows[i].sketch = cython.NULL

    @cython.cfunc
    def open_periods(self) -> nothing:
        grid: Grid = self.grid
        i: cython.size_t
        total: i64 = grid._items
        known: i64 = NOWHERE  # the last period looked up
        late: cython.bint = False
        for i in range(self.count):
            row: p_row = self.rows + i
            if not row.items:
                row.start = NOWHERE
                self.kept += 1
                continue
            if row.items > INT64_MAX - total:
                item_store.add_to_total(total, row.items)  # raises
            total += row.items
            if row.start != known:
                known = row.start
                at: cython.size_t = periods_before(grid, known)
                held: cython.bint = at < grid._period_count and period_at(grid, at).start == known
                late = 0 < grid._keep <= cython.cast(i64, grid._period_count - at - held)
                if not late and not held:
                    grid._open_period(at, known)
            if late:
                row.start = NOWHERE
                self.late += row.items
            else:
                self.kept += 1
        if 0 < grid._keep < cython.cast(i64, grid._period_count):
            self.cutoff = period_at(grid, grid._period_count - grid._keep).start

    @cython.cfunc
    def place(self, row: p_row, name: p_key, slot: i64) -> nothing:
        """Count a row into its cell. `slot` is its group's, if that is known, or -1."""
        grid: Grid = self.grid
        if row.start < self.cutoff:
            return 0
        if slot < 0:
            slot = item_store.find(cython.address(grid._groups), name)
        at: cython.size_t = 0 if slot < 0 else cells_before(group_at(grid, slot), row.start)
        cell: p_cell = cython.NULL
        if slot >= 0 and cython.cast(i64, at) < group_at(grid, slot).count:
            cell = group_at(grid, slot).cells + at
        if not cell or cell.start != row.start:
            period: p_period = period_at(grid, periods_before(grid, row.start))
            other: p_key = cython.address(grid._other)
            if period.named >= grid._most_groups and not item_store.same(name, other):
                return self.place(row, other, -1)
            sketch: Sketch = grid._recipe.make()
            if slot < 0:
                slot = grid._new_group(name)
            grid._insert(group_at(grid, slot), at, period, sketch)
            cell = group_at(grid, slot).cells + at
        cell.items += row.items
        grid._items += row.items
        row.group, row.sketch = slot, cell.sketch
        prefetch(cell.sketch)

    @cython.cfunc
    def back_up(self, text: i64) -> dict:
        """The cells' payloads, unless they will surely fit, with `text` more bytes of items."""
        grid: Grid = self.grid
        i: cython.size_t
        cells: object = min(cython.cast(i64, self.count), grid._cells)
        if grid._kind.fixed or cells * grid._largest_cell + text <= memory.limit() - memory.used():
            return None
        backups: dict = {}
        for i in range(self.count):
            if self.rows[i].sketch:
                sketch: Sketch = cython.cast(Sketch, self.rows[i].sketch)
                if sketch not in backups:
                    backups[sketch] = b"".join(sketch._save())
        return backups

    @cython.cfunc
    def undo(self, backups: dict | None) -> nothing:
        grid: Grid = self.grid
        sketch: Sketch
        i: cython.size_t
        with memory.unlimited():
            for sketch, payload in (backups or {}).items():
                grid._bytes -= sketch._bytes
                sketch._reset()
                sketch._load(Reader(payload))
                grid._bytes += sketch._bytes
        for i in range(self.count):
            row: p_row = self.rows + i
            if row.sketch:
                group: p_group = group_at(grid, row.group)
                at: cython.size_t = cells_before(group, row.start)
                group.cells[at].items -= row.items
                grid._items -= row.items
                if not group.cells[at].items:
                    grid._remove(group, at, at + 1)
        grid._drop_empty()

    @cython.cfunc
    def finish(self) -> nothing:
        grid: Grid = self.grid
        slot: cython.size_t
        grid._late += min(self.late, INT64_MAX - grid._late)
        if self.cutoff:
            for slot in range(grid._groups.count):
                group: p_group = group_at(grid, slot)
                grid._remove(group, 0, cells_before(group, self.cutoff))
            grid._drop_empty()

    # Rows of a batch

    @cython.cfunc
    def read(self, batch: Batch, width: cython.size_t) -> i64:
        """Check and note the rows. Returns the most memory that the text of their items needs."""
        every: i64 = self.grid._every
        items: p_item = batch.items
        i: cython.size_t
        text: i64 = 0
        start: i64 = 0
        if self.grid._kind.numbers:
            batch.need_reals(2, width, "a value")
        else:
            batch.need_items(2, width)
        batch.need_items(0, width)
        if width == 4:
            batch.need_integers(3, width, "n")
        for _ in range(self.count):
            time: p_item = items + 1
            if time.kind == BYTES and time.size == 1 and time.data[0] == ord("*"):
                if every and batch.now < 0:
                    raise ArgumentError("a roll-up with EVERY needs a time for each row")
                time.kind, time.integer = INTEGER, max(0, batch.now) // 1_000_000
            items += width
        batch.need_reals(1, width, TIME)
        items = batch.items
        for i in range(self.count):
            if not 0 <= items[1].real <= LATEST:
                numbers.real(TIME, items[1].real, 0, LATEST)  # raises
            seconds: i64 = cython.cast(i64, items[1].real)
            if every and not start <= seconds < start + every:
                start = seconds - seconds % every
            if width == 4 and items[3].integer < 0:
                raise ArgumentError(f"n must be 0 or more, not {items[3].integer}")
            self.note(i, start, items[3].integer if width == 4 else 1)
            text += items[2].size + 16 if items[2].kind == BYTES else 0
            items += width
        return text

    @cython.cfunc
    def place_batch(self, items: p_item, width: cython.size_t) -> nothing:
        """In stages of a few rows, so that their cache misses overlap."""
        store: p_store = cython.address(self.grid._groups)
        names = cython.declare(Key[AHEAD])
        slots = cython.declare(i64[AHEAD])
        first: cython.size_t = 0
        i: cython.size_t
        while first < self.count:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), self.count - first)
            for i in range(count):
                names[i] = item_store.hashed_key(store, items.data, items.size)
                if store.count:
                    prefetch(cython.cast(p_u32, store.index.data) + (names[i].hash & store.mask))
                items += width
            for i in range(count):
                slots[i] = item_store.find(store, names + i)
                if slots[i] >= 0:
                    group: p_group = group_at(self.grid, slots[i])
                    prefetch(group.cells + group.count - 1)
            for i in range(count):
                self.place(self.rows + first + i, names + i, slots[i])
            first += count

    @cython.cfunc
    def feed(self, op: cython.int, batch: Batch, width: cython.size_t) -> nothing:
        """Rows in a run with one cell go in one call: their values are moved up together."""
        rows: p_row = self.rows
        items: p_item = batch.items
        i: cython.size_t = 0
        k: cython.size_t
        while i < self.count:
            cell: p_object = rows[i].sketch
            batch.items, batch.count = items + i * width + 2, 0
            while i < self.count and rows[i].sketch == cell:
                for k in range(2, width):
                    batch.items[batch.count] = items[i * width + k]
                    batch.count += 1
                i += 1
            soon: cython.size_t = i + 8
            if soon < self.count and rows[soon].sketch:
                value: p_item = items + soon * width + 2
                cython.cast(Sketch, rows[soon].sketch)._prefetch(
                    value if value.kind == BYTES else cython.NULL
                )
            if cell:
                sketch: Sketch = cython.cast(Sketch, cell)
                self.grid._bytes -= sketch._bytes
                try:
                    sketch._apply(op, batch)
                finally:
                    self.grid._bytes += sketch._bytes

    # Cells of another roll-up

    @cython.cfunc
    def note_cells(self, other: Grid, slots: list) -> nothing:
        slot: cython.size_t
        at: i64
        i: cython.size_t = 0
        for slot in slots:
            for at in range(group_at(other, slot).count):
                cell: p_cell = group_at(other, slot).cells + at
                self.note(i, cell.start, cell.items)
                self.rows[i].group, self.rows[i].source = slot, cell.sketch
                i += 1

    @cython.cfunc
    def place_cells(self, other: Grid) -> nothing:
        i: cython.size_t
        for i in range(self.count):
            self.place(self.rows + i, cython.address(group_at(other, self.rows[i].group).name), -1)

    @cython.cfunc
    def merge(self) -> nothing:
        i: cython.size_t
        for i in range(self.count):
            if self.rows[i].sketch:
                sketch: Sketch = cython.cast(Sketch, self.rows[i].sketch)
                self.grid._bytes -= sketch._bytes
                try:
                    sketch._merge(cython.cast(Sketch, self.rows[i].source))
                finally:
                    self.grid._bytes += sketch._bytes

    @cython.cfunc
    def run(
        self,
        text: i64,
        other: Grid | None,
        op: cython.int,
        batch: Batch | None,
        width: cython.size_t,
    ) -> nothing:
        """Steps 2 to 5, for the cells of `other` or else for the batch."""
        try:
            self.open_periods()
            if other is None:
                self.place_batch(batch.items, width)
            else:
                self.place_cells(other)
            backups: dict = self.back_up(text)
        except BaseException:
            self.undo(None)
            raise
        limit = memory.set_limit(memory.UNLIMITED if backups is None else memory.limit())
        try:
            if other is None:
                self.feed(op, batch, width)
            else:
                self.merge()
        except BaseException:
            if backups is None:  # the system has refused memory: what is done stays done
                self.finish()
            else:
                self.undo(backups)
            raise
        finally:
            memory.set_limit(limit)
        self.finish()


@cython.cclass
class FilledGrid(Grid):
    @cython.cfunc
    def _apply(self, op: cython.int, batch: Batch) -> cython.void:
        """Rows of group, time and value; to INCREMENT, of group, time, item and count."""
        width: cython.size_t = 4 if op == Op.INCREMENT else 3
        if width == 4 and not self._kind.increments:
            raise WrongTypeError(f"a roll-up of {self._kind.sketch.family} takes no counts")
        items: p_item = batch.items
        count: cython.size_t = batch.count
        if count % width:
            raise ArgumentError(f"a row has {width} parts")
        change: Change = Change.__new__(Change)
        change.begin(self, count // width)
        try:
            change.run(change.read(batch, width), None, op, batch, width)
        finally:
            batch.items, batch.count = items, count
        batch.total = change.kept

    def _merge(self, other: Grid):
        change: Change = Change.__new__(Change)
        change.begin(self, other._cells)
        change.note_cells(other, other._by_name(range(other._groups.count)))
        change.run(other._bytes, other, 0, None, 0)
        self._late += min(other._late, INT64_MAX - self._late)
