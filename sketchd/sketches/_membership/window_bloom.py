"""A Bloom filter that forgets, partitioned by age.

Stamps are cut into generations of half a window, and each generation has blocked filters of its
own. An add always writes to the newest, which refreshes an item that an older one holds. A
generation answers until its last stamp leaves the window, when its first is under 1.5 windows old.
A window overlaps at most three, so each has a third of ERROR.

A count window has three layers, one for each generation, and reuses the oldest. In a time window a
generation is a chain that grows as `BloomFilter` does: layer i has 1/((i+1)(i+2)) of its error, and
triples its room. The first is for half of CAPACITY, or for a little more than the generation before
held, so that a stream that stays fast does not grow a long chain each time.

Example: with SECONDS 60, an item added at second 10 is surely there at second 69, and has been
forgotten by second 100.

Payload: the window's; layers u32; then for each, oldest first: its generation's last stamp i64,
capacity i64, items i64, and its words as u64.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.libc.string import memmove, memset
from cython.cimports.sketchd.runtime.batch import AHEAD, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_i64, p_u64, popcount, prefetch, u64
from cython.cimports.sketchd.runtime.hash import Hash, murmur
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.window import Windowed
from cython.cimports.sketchd.sketches._membership.blocks import block_of, blocks_add, blocks_hold

from sketchd.runtime import numbers
from sketchd.sketches._membership import blocks_size

LARGEST = 10**15
GENERATIONS = cython.declare(cython.int, 3)
SAMPLED_BLOCKS = cython.declare(u64, 1 << 13)  # enough to read a fill's rate to about 1%

Layer = cython.struct(
    table=Table,
    blocks=u64,
    lines=cython.int,
    index=cython.int,  # its place in its generation's chain
    until=i64,  # its generation's last stamp
    capacity=i64,
    items=i64,
)
p_layer = cython.typedef(cython.pointer[Layer])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bits(layer: p_layer) -> p_u64:
    return cython.cast(p_u64, layer.table.data)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _any_holds(layer: p_layer, stop: p_layer, cutoff: i64, hashed: Hash) -> cython.bint:
    held: cython.bint = False
    while layer < stop:
        if layer.until > cutoff:
            held |= blocks_hold(_bits(layer), layer.blocks, layer.lines, hashed)
        layer += 1
    return held


@cython.cfunc
@cython.exceptval(check=False)
def _next_capacity(capacity: i64, index: cython.int) -> i64:
    """After a layer with this capacity and place: twice all the room so far."""
    return capacity * (3 if index else 2)


@cython.cfunc
def _rate(layer: p_layer) -> cython.double:
    """How often the layer matches a stranger, from its fill."""
    blocks: u64 = min(layer.blocks, SAMPLED_BLOCKS)
    matches: cython.double = 0
    block: u64
    word: u64
    for block in range(blocks):
        match: cython.double = 1
        for word in range(8 * block, 8 * block + 8):
            match *= popcount(_bits(layer)[word]) / 64.0
        matches += match
    return (matches / blocks) ** layer.lines


@cython.cclass
class WindowBloomFilter(Windowed):
    """Have I seen this lately? Never a false no inside the window."""

    family = "wbf"
    _c_fields_only = True

    _capacity: i64
    _error: cython.double
    _half: i64  # the stamps in a generation
    _layers: Table
    _depth: cython.int

    def __dealloc__(self):
        self._drop_oldest(self._depth)
        self._resize(cython.address(self._layers), 0)

    def _configure(self, *, capacity=100_000, error=0.01, **window):
        Windowed._configure(self, **window)
        capacity = numbers.integer("CAPACITY", capacity, 1, LARGEST)
        self._capacity = self._span if self._counts_items else capacity
        self._error = numbers.rate("ERROR", error, 1e-18)
        self._half = (self._span + 1) // 2

    def _parameters(self):
        capacity = {} if self._counts_items else {"capacity": self._capacity}
        return {**Windowed._parameters(self), **capacity, "error": self._error}

    def _reset(self):
        Windowed._reset(self)
        self._drop_oldest(self._depth)
        self._resize(cython.address(self._layers), 0)
        # A time window allocates as items come, but one that could never fit is refused now.
        require(GENERATIONS * self._plan((self._capacity + 1) // 2, 0)[0])
        if self._counts_items:
            for age in range(-1, GENERATIONS - 1):
                self._add_layer(age * self._half, self._half, 0)

    # Layers

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _layer(self, position: cython.int) -> p_layer:
        return cython.cast(p_layer, self._layers.data) + position

    def _plan(self, capacity, index):
        """A layer's bytes, and the lines that an item touches."""
        shares = GENERATIONS if self._counts_items else GENERATIONS * (index + 1) * (index + 2)
        blocks, lines = blocks_size.size(capacity, self._error / shares)
        return blocks * blocks_size.BLOCK_BYTES, lines

    @cython.cfunc
    @cython.final
    def _add_layer(self, until: i64, capacity: i64, index: cython.int) -> p_layer:
        size, lines = self._plan(capacity, index)
        require(size)
        self._resize(cython.address(self._layers), (self._depth + 1) * cython.sizeof(Layer))
        layer: p_layer = self._layer(self._depth)
        memset(layer, 0, cython.sizeof(Layer))
        self._resize(cython.address(layer.table), size)
        layer.blocks, layer.lines, layer.index = layer.table.size // 64, lines, index
        layer.until, layer.capacity = until, capacity
        self._depth += 1
        return layer

    @cython.cfunc
    @cython.final
    def _drop_oldest(self, count: cython.int) -> cython.void:
        i: cython.int
        for i in range(count):
            self._resize(cython.address(self._layer(i).table), 0)
        self._depth -= count
        if self._depth:
            memmove(self._layer(0), self._layer(count), self._depth * cython.sizeof(Layer))

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _reuse_oldest(self) -> cython.void:
        """Start a count window's next generation."""
        oldest: Layer = self._layer(0)[0]
        memset(oldest.table.data, 0, oldest.table.size)
        oldest.until += GENERATIONS * self._half
        oldest.items = 0
        memmove(self._layer(0), self._layer(1), (GENERATIONS - 1) * cython.sizeof(Layer))
        self._layer(GENERATIONS - 1)[0] = oldest

    def _prepare(self, stamp: i64, count):
        """In a time window: refuse unless `count` new items fit, then open their generation."""
        i: cython.int
        until: i64 = stamp - stamp % self._half + self._half - 1
        dead = freed = before = index = capacity = room = 0
        for i in range(self._depth):
            layer: p_layer = self._layer(i)
            if layer.until <= stamp - self._span:
                dead, freed = dead + 1, freed + layer.table.size
            elif layer.until == until - self._half:
                before += layer.items
            elif layer.until == until:
                index, capacity, room = index + 1, layer.capacity, layer.capacity - layer.items
        first = 0 if index else max((self._capacity + 1) // 2, before + before // 8)
        size = 0
        while room < count:
            capacity = _next_capacity(capacity, index - 1) if index else first
            size += self._plan(capacity, index)[0] + cython.sizeof(Layer)
            index, room = index + 1, room + capacity
        require(max(1, size - freed))
        self._drop_oldest(dead)
        if first:
            self._add_layer(until, first, 0)

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        hashes = cython.declare(Hash[AHEAD])
        i: cython.size_t
        last: p_layer
        batch.need_items(0, 1)
        cutoff: i64 = self._end(batch.now) - self._span
        stamp: i64 = self._first_stamp(batch) if op == Op.ADD else 0
        if op == Op.ADD and batch.count and not self._counts_items:
            last = self._layer(self._depth - 1) if self._depth else cython.NULL
            if not last or stamp > last.until or last.items + batch.count > last.capacity:
                self._prepare(stamp, batch.count)
        start: cython.size_t = 0
        while start < batch.count:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), batch.count - start)
            self._hash_ahead(batch.items + start, count, hashes)
            out: p_i64 = batch.out + start
            if op == Op.ADD:
                self._add(hashes, count, stamp + start * self._stride, out)
            else:
                for i in range(count):
                    out[i] = _any_holds(self._layer(0), self._layer(self._depth), cutoff, hashes[i])
            start += count
        if op == Op.ADD:
            self._commit(batch)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _hash_ahead(
        self, items: p_item, count: cython.size_t, hashes: cython.pointer[Hash]
    ) -> cython.void:
        i: cython.size_t
        j: cython.int
        for i in range(count):
            hashes[i] = murmur(items[i].data, items[i].size, self._hash_seed)
            for j in range(self._depth):
                prefetch(block_of(_bits(self._layer(j)), self._layer(j).blocks, hashes[i]))

    @cython.cfunc
    @cython.final
    def _add(
        self, hashes: cython.pointer[Hash], count: cython.size_t, stamp: i64, out: p_i64
    ) -> cython.void:
        i: cython.size_t
        last: p_layer = self._layer(self._depth - 1)
        for i in range(count):
            if stamp > last.until:
                self._reuse_oldest()
            cutoff: i64 = stamp - self._stride - self._span  # of the window just before this item
            full: cython.bint = last.items >= last.capacity and not self._counts_items
            new: cython.bint = False
            # A generation's layers leave together, so an item needs to be in only one of them.
            if not _any_holds(last - last.index, last + full, cutoff, hashes[i]):
                if full:
                    capacity: i64 = _next_capacity(last.capacity, last.index)
                    last = self._add_layer(last.until, capacity, last.index + 1)
                new = blocks_add(_bits(last), last.blocks, last.lines, hashes[i])
                last.items += new
            out[i] = new & ~_any_holds(self._layer(0), last - last.index, cutoff, hashes[i])
            stamp += self._stride

    def add(self, items, *, now=None):
        """Per item: was it new to the window? Either way, its age starts again."""
        return self._each(Op.ADD, Shape.FLAGS, items, self._now(now))

    def contains(self, items, *, now=None):
        """Per item: may it be in the window? False is certain."""
        return self._each(Op.QUERY, Shape.FLAGS, items, self._now(now))

    def __contains__(self, item):
        return self.contains([item])[0]

    # Fill and bytes

    def _window_status(self, cutoff):
        rate, layers = 0.0, 0
        for i in range(self._depth):
            if self._layer(i).until > cutoff:
                rate += (1 - rate) * _rate(self._layer(i))
                layers += 1
        return {"capacity": self._capacity, "layers": layers, "false_positive_rate": rate}

    def _save(self):
        pieces = [*Windowed._save(self), struct.pack("<I", self._depth)]
        for i in range(self._depth):
            layer: p_layer = self._layer(i)
            pieces.append(struct.pack("<3q", layer.until, layer.capacity, layer.items))
            pieces.append(self._view(_bits(layer), layer.table.size))
        return pieces

    def _load(self, reader):
        Windowed._load(self, reader)
        (depth,) = reader.unpack("<I")
        reader.check(depth == GENERATIONS or not self._counts_items, "impossible layers")
        end, half = self._end(-1), self._half
        layer: p_layer = cython.NULL
        for position in range(depth):
            until, capacity, items = reader.unpack("<3q")
            index = layer.index + 1 if position and layer.until == until else 0
            if self._counts_items:
                newest = max(1, (end + half - 1) // half)
                sound = (until, capacity) == ((newest + position + 1 - GENERATIONS) * half, half)
                sound &= items <= max(0, end - until + half)  # each took one of its stamps
            elif index:
                sound = capacity == _next_capacity(layer.capacity, layer.index)
            else:
                # Any may be dead, because the clock can move on with no add to drop it.
                sound = 0 <= until < end + half and until % half == half - 1
                if position:
                    sound &= layer.until < until < self._layer(0).until + GENERATIONS * half
            reader.check(sound and 0 <= items <= capacity and capacity > 0, "an impossible layer")
            words = reader.take(self._plan(capacity, index)[0])
            layer = self._add_layer(until, capacity, index)
            self._fill(cython.address(layer.table), words)
            layer.items = items
