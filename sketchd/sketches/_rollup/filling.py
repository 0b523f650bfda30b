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
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Malloc
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, BYTES, INTEGER, Batch, Op, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_u8, p_u32, prefetch
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.item_store import Key, p_key, p_store
from cython.cimports.sketchd.sketches._distinct.base import DENSE
from cython.cimports.sketchd.sketches._rollup.grid import (
    Grid,
    cells_before,
    group_at,
    p_cell,
    p_group,
    p_period,
    period_at,
    periods_before,
    put_back,
    take_out,
)

from sketchd import limits
from sketchd.errors import ArgumentError, LimitError, WrongTypeError
from sketchd.runtime import memory, numbers, window
from sketchd.runtime.working import serving

LATEST = cython.declare(i64, window.LATEST)
NOWHERE = cython.declare(i64, -1)  # the start of a row that is late, or has no items
MOST_MOVES = cython.declare(i64, limits.ROLLUP_WORK // 4)  # each takes as long as reading 4 bytes
BACKUP_BYTES = cython.declare(i64, 160)  # Python's own, for each
NEAR = cython.declare(cython.size_t, 6)  # rows from one stage of prefetching to the next
_TIME = "the time in Unix seconds"

# A row on its way. `cell` is NULL while it has none. In a merge, `source` is the other's cell.
Row = cython.struct(start=i64, items=i64, group=i64, cell=p_cell, source=p_cell)
p_row = cython.typedef(cython.pointer[Row])


@cython.final
@cython.no_gc
@cython.cclass
class _Change:
    """One add or merge, while it is under way."""

    grid: Grid
    other: Grid  # in a merge
    batch: Batch  # in an add, with the next two
    op: cython.int
    width: cython.size_t  # words in a row
    rows: p_row
    count: cython.size_t
    text: i64  # the most memory that the text of the items needs
    moves: i64  # of newer periods and cells, to make way for older ones
    kept: i64  # rows
    late: i64  # items
    cutoff: i64  # the start of the oldest period that will stay

    def __dealloc__(self):
        PyMem_Free(self.rows)

    @cython.cfunc
    def begin(self, grid: Grid, count: cython.size_t) -> nothing:
        grid._check_writable()
        self.rows = cython.cast(p_row, PyMem_Malloc(count * cython.sizeof(Row)))
        if not self.rows:
            raise memory.AllocationError(f"the system refused the room for {count:,} rows")
        self.grid, self.count = grid, count

    @cython.cfunc
    def run(self) -> nothing:
        """Steps 2 to 5."""
        cells: i64 = self.grid._cells
        limit = memory.limit()
        try:
            self.open_periods()
            if self.other is None:
                self.place_batch()
            else:
                self.place_cells()
            if self.grid._cells != cells:
                self.find_cells()
            backups: dict = self.back_up(limit - memory.used())
        except BaseException:
            self.undo(None)
            raise
        if backups is None:  # a kernel asks for more than it takes
            memory.set_limit(memory.UNLIMITED)
        try:
            if self.other is None:
                self.feed()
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
                    self.move(grid._period_count - at)
                    grid._open_period(at, known)
            if late:
                row.start = NOWHERE
                self.late += row.items
            else:
                self.kept += 1
        if 0 < grid._keep < cython.cast(i64, grid._period_count):
            self.cutoff = period_at(grid, grid._period_count - grid._keep).start

    @cython.cfunc
    def move(self, count: i64) -> nothing:
        self.moves += count
        if self.moves > MOST_MOVES and self.other is None and serving():
            raise LimitError(
                "these rows start too many periods that are older than others; send them in the"
                " order of time, or fewer at a time"
            )

    @cython.cfunc
    def place(self, row: p_row, name: p_key, slot: i64) -> nothing:
        """Count a row into its cell. `slot` is its group's, if that is known, or -1."""
        cell: p_cell = cython.NULL
        at: cython.size_t = 0
        if row.start < self.cutoff:
            return 0
        if slot < 0:
            slot = item_store.find(cython.address(self.grid._groups), name)
        if slot >= 0:
            group: p_group = group_at(self.grid, slot)
            at = cells_before(group, row.start)
            cell = group.cells + at if cython.cast(i64, at) < group.count else cython.NULL
        if not cell or cell.start != row.start:
            period: p_period = period_at(self.grid, periods_before(self.grid, row.start))
            other: p_key = cython.address(self.grid._other)
            if period.named >= self.grid._most_groups and not item_store.same(name, other):
                return self.place(row, other, -1)
            if slot < 0:
                slot = self.grid._new_group(name)
            self.move(group_at(self.grid, slot).count - at)
            self.grid._insert(group_at(self.grid, slot), at, period, False)
            cell = group_at(self.grid, slot).cells + at
        cell.items += row.items
        self.grid._items += row.items
        row.group, row.cell = slot, cell

    @cython.cfunc
    @cython.exceptval(check=False)
    def find_cells(self) -> cython.void:
        """Again, since a new cell moves the others of its group."""
        i: cython.size_t
        for i in range(self.count):
            if self.rows[i].cell:
                group: p_group = group_at(self.grid, self.rows[i].group)
                self.rows[i].cell = group.cells + cells_before(group, self.rows[i].start)

    @cython.cfunc
    def back_up(self, free: i64) -> dict:
        """The cells' payloads by their addresses, or None if all will surely fit."""
        i: cython.size_t
        cells: i64 = min(cython.cast(i64, self.count), self.grid._cells)
        if self.grid._fixed or cells <= max(0, free - self.text) // self.grid._largest_cell:
            return None
        backups: dict = {}
        size: i64 = 0
        for i in range(self.count):
            address: cython.size_t = cython.cast(cython.size_t, self.rows[i].cell)
            if address and address not in backups:
                backups[address] = payload = b"".join(self.grid._payload(self.rows[i].cell))
                size += len(payload) + BACKUP_BYTES
                working.require(size)
        return backups

    @cython.cfunc
    def undo(self, backups: dict | None) -> nothing:
        grid: Grid = self.grid
        address: cython.size_t
        i: cython.size_t
        with memory.unlimited():
            for address, payload in (backups or {}).items():
                sketch: Sketch = cython.cast(Sketch, take_out(grid, cython.cast(p_cell, address)))
                try:
                    sketch._reset()
                    sketch._load(Reader(payload))
                finally:
                    put_back(grid, cython.cast(p_cell, address))
        for i in range(self.count):
            row: p_row = self.rows + (self.count - 1 - i)
            if row.cell:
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
    def read(self) -> nothing:
        """Check and note the rows."""
        batch: Batch = self.batch
        width: cython.size_t = self.width
        every: i64 = self.grid._every
        items: p_item = batch.items
        i: cython.size_t
        start: i64 = 0
        batch.need_items(0, width)
        if self.grid._numbers:
            batch.need_reals(2, width, "a value")
        else:
            batch.need_items(2, width)
        if width == 4:
            batch.need_integers(3, width, "n")
        for i in range(self.count):
            time: p_item = items + i * width + 1
            if time.kind == BYTES and time.size == 1 and time.data[0] == ord("*"):
                if every and batch.now < 0:
                    raise ArgumentError("a roll-up with EVERY needs a time for each row")
                time.kind, time.integer = INTEGER, max(0, batch.now) // 1_000_000
        batch.need_reals(1, width, _TIME)
        for i in range(self.count):
            if not 0 <= items[1].real <= LATEST:
                numbers.real(_TIME, items[1].real, 0, LATEST)  # raises
            seconds: i64 = cython.cast(i64, items[1].real)
            if every and not start <= seconds < start + every:
                start = seconds - seconds % every
            if width == 4 and items[3].integer < 0:
                raise ArgumentError(f"n must be 0 or more, not {items[3].integer}")
            self.rows[i].start, self.rows[i].cell = start, cython.NULL
            self.rows[i].items = items[3].integer if width == 4 else 1
            self.text += items[2].size + 16 if items[2].kind == BYTES else 0
            items += width

    @cython.cfunc
    def place_batch(self) -> nothing:
        """In stages of a few rows, so that their cache misses overlap."""
        store: p_store = cython.address(self.grid._groups)
        items: p_item = self.batch.items
        names = cython.declare(Key[AHEAD])
        slots = cython.declare(i64[AHEAD])
        first: cython.size_t = 0
        i: cython.size_t
        while first < self.count:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), self.count - first)
            index: p_u32 = cython.cast(p_u32, store.index.data)
            for i in range(count):
                names[i] = item_store.hashed_key(store, items.data, items.size)
                if store.count:
                    prefetch(index + (names[i].hash & store.mask))
                items += self.width
            for i in range(count if store.count else 0):
                prefetch(group_at(self.grid, max(1, index[names[i].hash & store.mask]) - 1))
            for i in range(count):
                slots[i] = item_store.find(store, names + i)
                if slots[i] >= 0:
                    group: p_group = group_at(self.grid, slots[i])
                    prefetch(group.cells + group.count - 1)
            for i in range(count):
                self.place(self.rows + first + i, names + i, slots[i])
            first += count

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def look_ahead(self, i: cython.size_t, items: p_item) -> cython.void:
        """Prefetch a far row's cell, what a nearer one's holds, and what the nearest points to."""
        at: cython.int
        if i + 3 * NEAR < self.count:
            prefetch(self.rows[i + 3 * NEAR].cell)
        cell: p_cell = self.rows[i + 2 * NEAR].cell if i + 2 * NEAR < self.count else cython.NULL
        if cell and cell.held:
            prefetch(cell.held)
            for at in range(4 * min(cell.tokens, 128), 0, -64):  # searched, and half of it moved
                prefetch(cython.cast(p_u8, cell.held) + at)
        cell = self.rows[i + NEAR].cell if i + NEAR < self.count else cython.NULL
        if cell and (self.grid._shell is None or cell.tokens == DENSE):
            value: p_item = items + (i + NEAR) * self.width + 2
            cython.cast(Sketch, take_out(self.grid, cell))._prefetch(
                value if value.kind == BYTES else cython.NULL
            )
            put_back(self.grid, cell)

    @cython.cfunc
    def feed(self) -> nothing:
        """Rows in a run with one cell go in one call: their values are moved up together."""
        batch: Batch = self.batch
        rows: p_row = self.rows
        items: p_item = batch.items
        width: cython.size_t = self.width
        i: cython.size_t = 0
        while i < self.count:
            cell: p_cell = rows[i].cell
            batch.items, batch.count = items + i * width + 2, width - 2
            self.look_ahead(i, items)
            i += 1
            while i < self.count and rows[i].cell == cell:
                batch.items[batch.count] = items[i * width + 2]
                if width == 4:
                    batch.items[batch.count + 1] = items[i * width + 3]
                batch.count += width - 2
                i += 1
            if cell:
                try:
                    cython.cast(Sketch, take_out(self.grid, cell))._apply(self.op, batch)
                finally:
                    put_back(self.grid, cell)

    # Cells of another roll-up

    @cython.cfunc
    def read_cells(self) -> nothing:
        """By name, since which groups go to (other) must not depend on the order of arrival."""
        slot: cython.size_t
        at: i64
        row: p_row = self.rows
        for slot in self.other._by_name(range(self.other._groups.count)):
            for at in range(group_at(self.other, slot).count):
                cell: p_cell = group_at(self.other, slot).cells + at
                row[0] = Row(cell.start, cell.items, slot, cython.NULL, cell)
                row += 1
        self.text = self.other._bytes

    @cython.cfunc
    def place_cells(self) -> nothing:
        i: cython.size_t
        for i in range(self.count):
            name: p_key = cython.address(group_at(self.other, self.rows[i].group).name)
            self.place(self.rows + i, name, -1)

    @cython.cfunc
    def merge(self) -> nothing:
        i: cython.size_t
        for i in range(self.count):
            row: p_row = self.rows + i
            if row.cell:
                sketch: Sketch = cython.cast(Sketch, take_out(self.grid, row.cell))
                try:
                    sketch._merge(cython.cast(Sketch, take_out(self.other, row.source)))
                finally:
                    put_back(self.grid, row.cell)
                    put_back(self.other, row.source)


@cython.no_gc_clear
@cython.cclass
class FilledGrid(Grid):
    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        """Rows of group, time and value; to INCREMENT, of group, time, item and count."""
        width: cython.size_t = 4 if op == Op.INCREMENT else 3
        if width == 4 and not self._increments:
            raise WrongTypeError(
                f"a roll-up of {self._kind.sketch.family} takes no counts; one of cms or topk does"
            )
        items: p_item = batch.items
        count: cython.size_t = batch.count
        if count % width:
            raise ArgumentError(f"a row has {width} parts")
        change: _Change = _Change.__new__(_Change)
        change.begin(self, count // width)
        change.batch, change.op, change.width = batch, op, width
        change.read()
        try:
            change.run()
        finally:
            batch.items, batch.count = items, count
        batch.total = change.kept

    def _merge(self, other: Grid):
        change: _Change = _Change.__new__(_Change)
        working.require(other._cells * cython.sizeof(Row))
        change.begin(self, other._cells)
        change.other = other
        change.read_cells()
        change.run()
        self._late += min(other._late, INT64_MAX - self._late)
