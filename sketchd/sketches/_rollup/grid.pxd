cimport cython
from cpython.object cimport PyObject

from sketchd.runtime.base cimport Sketch
from sketchd.runtime.c cimport i64, nothing, p_u8, u32
from sketchd.runtime.dump_format cimport Reader
from sketchd.runtime.item_store cimport Key, Store, p_key
from sketchd.runtime.memory cimport Table
from sketchd.runtime.recipe cimport Recipe
from sketchd.sketches._distinct.base cimport DistinctSketch

ctypedef PyObject *p_object

ctypedef struct Cell:
    i64 start  # of its period, in Unix seconds
    i64 items
    void *held  # its sketch; or, where the grid has a shell, the shell's `_data`,
    u32 size  # `_bytes`
    short tokens  # and `_tokens`

ctypedef Cell *p_cell

ctypedef struct Group:  # a record of the store
    Key name
    i64 count
    p_cell cells  # oldest first

ctypedef Group *p_group

ctypedef struct Period:
    i64 start
    u32 cells
    u32 named  # the cells that count towards GROUPS: all but that of (other)

ctypedef Period *p_period


cdef class Grid(Sketch):
    cdef readonly object _kind
    cdef readonly i64 _every  # 0 for one endless period
    cdef i64 _keep  # 0 for all
    cdef u32 _most_groups
    cdef i64 _largest_cell
    cdef bint _numbers, _increments, _fixed  # as in `_kind`
    cdef Recipe _recipe
    cdef DistinctSketch _shell  # or None
    cdef Key _other
    cdef Store _groups
    cdef Table _periods  # oldest first
    cdef size_t _period_count
    cdef i64 _cells
    cdef i64 _items
    cdef i64 _late
    cdef int _queries  # under way; they hold pointers while they call their caller

    cdef nothing _check_writable(self)
    cdef nothing _open_period(self, size_t at, i64 start)
    cdef size_t _new_group(self, p_key name) except? 0
    cdef nothing _insert(self, p_group group, size_t at, p_period period, bint blank)
    cdef nothing _release(self, p_cell cell)
    cdef nothing _remove(self, p_group group, size_t first, size_t stop)
    cdef nothing _hold(self, p_group group, size_t count)
    cdef nothing _drop_empty(self)
    cdef nothing _free(self)
    cdef list _by_name(self, slots)
    cdef list _payload(self, p_cell cell)
    cdef nothing _load_group(self, Reader reader, bytes name)


cdef inline p_group group_at(Grid grid, size_t slot) noexcept:
    return <p_group>grid._groups.records.data + slot


cdef inline p_period period_at(Grid grid, size_t at) noexcept:
    return <p_period>grid._periods.data + at


cdef inline p_object take_out(Grid grid, p_cell cell) noexcept:
    # The cell's sketch, until `put_back`. One of a grid's cells may be out at a time.
    cdef p_object sketch = <p_object>cell.held
    if grid._shell is not None:
        sketch = <p_object>grid._shell
        grid._shell._data, grid._shell._tokens = <p_u8>cell.held, cell.tokens
        grid._shell._bytes, grid._shell._fresh = cell.size, 0
    grid._bytes -= (<Sketch>sketch)._bytes
    return sketch


cdef inline void put_back(Grid grid, p_cell cell) noexcept:
    if grid._shell is None:
        grid._bytes += (<Sketch>cell.held)._bytes
        return
    cell.held, cell.tokens, cell.size = grid._shell._data, grid._shell._tokens, grid._shell._bytes
    grid._bytes += cell.size
    grid._shell._data, grid._shell._tokens, grid._shell._bytes = NULL, 0, 0


cdef inline size_t cells_before(p_group group, i64 time) noexcept:
    # Most rows are for the newest period, so that is tried first.
    cdef size_t low = 0, high = group.count, middle
    if not high or group.cells[high - 1].start <= time:
        return high - (high and group.cells[high - 1].start == time)
    while low < high:
        middle = (low + high) // 2
        if group.cells[middle].start < time:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline size_t periods_before(Grid grid, i64 time) noexcept:
    cdef size_t low = 0, high = grid._period_count, middle
    while low < high:
        middle = (low + high) // 2
        if period_at(grid, middle).start < time:
            low = middle + 1
        else:
            high = middle
    return low
