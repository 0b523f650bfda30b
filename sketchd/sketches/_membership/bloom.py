# distutils: define_macros = 'CYTHON_INLINE=inline __attribute__((always_inline))'
"""Bloom filters: blocked and growing by default, or as in the textbook.

A blocked filter is a chain of layers (Almeida et al., "Scalable Bloom Filters"). Layer i holds
CAPACITY × GROWTH^i items at ERROR / ((i+1)(i+2)). Those shares add up to ERROR however many layers
there are, and shrink far more slowly than halving would. With GROWTH 0 the one layer has it all.

A textbook filter is one layer of BITS bits, in which hash i is low + i × high.

Example: CAPACITY 1000 and ERROR 0.01 start with one layer of 1,000 items at 0.005. An item's hash
picks one of its 64-byte blocks, and sets one bit in each of that block's eight words. The 1,001st
new item opens a layer of 2,000 at 0.01/6, and a query then asks both.

Payload: layers u32, then for each: items i64, and its words as u64.
"""

from __future__ import annotations

import functools
import math
import struct

import cython
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import REFUSED, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import (
    i64,
    load32,
    load64,
    nothing,
    p_bytes,
    p_i64,
    p_u8,
    p_u64,
    popcount,
    prefetch,
    scale,
    u64,
)
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.hash import Hash, murmur
from cython.cimports.sketchd.runtime.hash_many import murmur_many
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.stack import BLOOM_AHEAD
from cython.cimports.sketchd.sketches._membership.blocks import (
    block_of,
    lines_add,
    lines_hold,
    next_line,
)

from sketchd.errors import ArgumentError, FullError
from sketchd.runtime import numbers
from sketchd.sketches._membership import blocks_size

MOST_LAYERS = cython.declare(cython.int, 1024)  # a look-up visits every one
SAMPLED_WORDS = cython.declare(u64, 1 << 16)  # enough to read a fill's rate to about 1%
NEAR_BYTES = cython.declare(cython.size_t, 64 << 10)  # a smaller layer is not worth prefetching
LARGEST = 2**56
MOST_ITEMS = cython.declare(i64, LARGEST)  # in a layer; a textbook filter's count stops there

Layer = cython.struct(table=Table, blocks=u64, capacity=i64, items=i64, lines=cython.int)
p_layer = cython.typedef(cython.pointer[Layer])
p_hash = cython.typedef(cython.pointer[Hash])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _words(layer: Layer) -> p_u64:
    return cython.cast(p_u64, layer.table.data)


@cython.cfunc
def _fill_of_union(first: Layer, second: Layer) -> tuple[cython.double, cython.double]:
    """The share of bits set, and how often a block matches a stranger."""
    count: u64 = min(first.table.size // 8, SAMPLED_WORDS)
    ones: u64 = 0
    match: cython.double = 1
    matches: cython.double = 0
    i: u64
    for i in range(count):
        here: cython.int = popcount(_words(first)[i] | _words(second)[i])
        ones += here
        match *= here / 64.0
        if i % 8 == 7:
            matches += match
            match = 1
    return ones / (64.0 * count), matches * 8 / count


@cython.final
@cython.cclass
class Design:
    """A filter's parameters and its first layer's shape. Equal filters share one."""

    capacity: i64
    error: cython.double
    growth: cython.int
    bits: u64
    hashes: cython.int  # 0 in a blocked filter
    first: Layer

    def __init__(self, capacity, error, growth, bits, hashes):
        self.capacity, self.error, self.growth = capacity, error, growth
        self.bits, self.hashes = bits, hashes
        self.first = self.layer(0)

    @cython.cfunc
    def layer(self, index) -> Layer:
        """Empty, and with its table's size but no memory yet."""
        if self.hashes:
            return Layer(Table(cython.NULL, (self.bits + 63) // 64 * 8), 0, LARGEST, 0, 0)
        growth: object = self.growth
        capacity = min(LARGEST, self.capacity * growth**index)
        error = self.error / ((index + 1) * (index + 2)) if growth else self.error
        blocks, lines = blocks_size.size(capacity, error)
        size = blocks * blocks_size.BLOCK_BYTES  # under 2^62, at under 64 bytes an item
        return Layer(Table(cython.NULL, size), blocks, capacity, 0, lines)


_design = functools.lru_cache(1024)(Design)


@cython.no_gc
@cython.cclass
class BloomFilter(Sketch):
    """Have I seen this? Never a false no; a false yes at most `error` of the time.

    Give any of `capacity` (1000), `error` (0.01) and `growth` (2; 0 never grows); or, for the
    textbook filter, `bits` and `hashes`.
    """

    family = "bloom"
    mergeable = True
    _merge_is_union = True
    _full = "the filter is at its capacity; create one with a larger CAPACITY or GROWTH"

    # 64 bytes in all, since a server may hold millions. Most have one layer, which is just the
    # design's first, with these words and items. With more, `_data` is their array instead.
    _design: Design
    _data: cython.p_void
    _count: i64  # of the one layer's items; or minus the number of layers

    def __dealloc__(self):
        self._drop_layers()

    def _configure(self, *, capacity=None, error=None, growth=None, bits=None, hashes=None):
        if bits is None and hashes is None:
            capacity = numbers.integer(
                "CAPACITY", 1000 if capacity is None else capacity, 1, LARGEST
            )
            error = 0.01 if error is None else error
            error = numbers.rate("ERROR", error, blocks_size.SMALLEST_ERROR)
            growth = numbers.integer("GROWTH", 2 if growth is None else growth, 0, 32768)
            self._design = _design(capacity, error, growth, 0, 0)
        elif None in (bits, hashes) or (capacity, error, growth) != (None, None, None):
            raise ArgumentError("give BITS and HASHES together, without CAPACITY, ERROR or GROWTH")
        else:
            bits = numbers.integer("BITS", bits, 1, LARGEST)
            self._design = _design(0, 0, 0, bits, numbers.integer("HASHES", hashes, 1, 64))

    def _parameters(self):
        design: Design = self._design
        if design.hashes:
            return {"bits": design.bits, "hashes": design.hashes}
        return {"capacity": design.capacity, "error": design.error, "growth": design.growth}

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _configure_like(self, model: Sketch) -> nothing:
        self._design, self._hash_seed = cython.cast(BloomFilter, model)._design, model._hash_seed

    @cython.cfunc
    def _same_parameters(self, other: Sketch) -> cython.bint:
        if self._design is cython.cast(BloomFilter, other)._design:
            return self._hash_seed == other._hash_seed
        return Sketch._same_parameters(self, other)

    # Layers

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _depth(self) -> cython.int:
        return -self._count if self._count < 0 else self._data != cython.NULL

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _layer(self, index: cython.int) -> Layer:
        if self._count < 0:
            return cython.cast(p_layer, self._data)[index]
        layer: Layer = self._design.first
        layer.table.data, layer.items = cython.cast(p_u8, self._data), self._count
        return layer

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _set_items(self, index: cython.int, items: i64) -> cython.void:
        if self._count < 0:
            cython.cast(p_layer, self._data)[index].items = items
        else:
            self._count = items

    @cython.cfunc
    @cython.final
    def _add_layer(self) -> nothing:
        depth: cython.int = self._depth()
        new: Layer = self._design.layer(depth) if depth else self._design.first
        size: cython.size_t = new.table.size
        new.table.size = 0
        self._resize(cython.address(new.table), size)
        if not depth:
            self._data = new.table.data
            return 0
        first: Layer = self._layer(0)
        layers: Table = self._layer_table()
        try:
            self._resize(cython.address(layers), (depth + 1) * cython.sizeof(Layer))
        except MemoryError:
            self._resize(cython.address(new.table), 0)
            raise
        cython.cast(p_layer, layers.data)[0] = first
        cython.cast(p_layer, layers.data)[depth] = new
        self._data, self._count = layers.data, -depth - 1

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _layer_table(self) -> Table:
        if self._count >= 0:
            return Table(cython.NULL, 0)
        return Table(cython.cast(p_u8, self._data), self._depth() * cython.sizeof(Layer))

    @cython.cfunc
    @cython.final
    def _drop_layers(self) -> nothing:
        index: cython.int
        for index in range(self._depth()):
            table: Table = self._layer(index).table
            self._resize(cython.address(table), 0)
        table = self._layer_table()
        self._resize(cython.address(table), 0)
        self._data, self._count = cython.NULL, 0

    def _planned_bytes(self, index):
        return self._design.layer(index).table.size + 2 * cython.sizeof(Layer)

    def _require_room(self, count):
        """Refuse now if the layers that `count` new items would need do not fit."""
        last: Layer = self._layer(self._depth() - 1)
        count -= max(0, last.capacity - last.items)
        index, size = self._depth(), 0
        while count > 0 and index < MOST_LAYERS:
            count -= self._design.layer(index).capacity
            size += self._planned_bytes(index)
            index += 1
        require(size)

    def _reset(self):
        self._drop_layers()
        self._add_layer()

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        hashes = cython.declare(Hash[BLOOM_AHEAD])
        start: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, 1)
        last: Layer = self._layer(self._depth() - 1)
        room: i64 = last.capacity - last.items
        if op == Op.ADD and self._design.growth and cython.cast(i64, batch.count) > room:
            self._require_room(batch.count)
        while start < batch.count:
            count: cython.size_t = min(cython.cast(cython.size_t, BLOOM_AHEAD), batch.count - start)
            items: p_item = batch.items + start
            if count == 1:  # it has no other's miss to overlap with
                hashes[0] = murmur(items.data, items.size, self._hash_seed)
            else:
                self._hash_ahead(items, count, hashes)
            out: p_i64 = batch.out + start
            if self._design.hashes:
                for i in range(count):
                    out[i] = self._textbook(hashes[i], op == Op.ADD)
            elif op == Op.ADD:
                self._add(hashes, count, out)
            else:
                self._find(hashes, count, self._depth(), out)
            start += count

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        last: Layer = self._layer(self._depth() - 1)
        if item == cython.NULL:
            prefetch(last.table.data)
            return
        block = block_of(_words(last), last.blocks, murmur(item.data, item.size, self._hash_seed))
        prefetch(block)
        prefetch(block + 7)  # a small table need not start on a cache line's edge

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _hash_ahead(self, items: p_item, count: cython.size_t, hashes: p_hash) -> cython.void:
        i: cython.size_t
        start: cython.size_t
        j: cython.int
        last: Layer = self._layer(self._depth() - 1)
        words, blocks, seed = _words(last), last.blocks, self._hash_seed
        for start in range(0, count, 16):  # so that the first misses overlap the later hashing
            stop: cython.size_t = min(start + 16, count)
            murmur_many(items + start, 1, stop - start, seed, hashes + start)
            for i in range(start, stop):
                prefetch(block_of(words, blocks, hashes[i]))
        for i in range(count if last.lines > 1 else 0):
            second: Hash = hashes[i]
            next_line(cython.address(second))
            prefetch(block_of(words, blocks, second))
        for j in range(max(0, self._depth() - 8), self._depth() - 1):
            older: Layer = self._layer(j)
            for i in range(count if older.table.size > NEAR_BYTES else 0):
                prefetch(block_of(_words(older), older.blocks, hashes[i]))
        for j in range(self._design.hashes):
            for i in range(count):
                prefetch(
                    _words(last)
                    + scale(hashes[i].low + j * hashes[i].high, self._design.bits) // 64
                )

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _find(
        self, hashes: p_hash, count: cython.size_t, depth: cython.int, out: p_i64
    ) -> cython.void:
        """Per item: is it in one of the first `depth` layers?"""
        j: cython.int
        memset(out, 0, 8 * count)
        for j in range(depth):
            layer: Layer = self._layer(j)
            lines_hold(_words(layer), layer.blocks, layer.lines, hashes, count, out)

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _add(self, hashes: p_hash, count: cython.size_t, out: p_i64) -> nothing:
        while count:
            last: Layer = self._layer(self._depth() - 1)
            run: cython.size_t = 1
            if last.items < last.capacity:
                run = min(count, cython.cast(cython.size_t, last.capacity - last.items))
                self._find(hashes, run, self._depth() - 1, out)
                last.items += lines_add(_words(last), last.blocks, last.lines, hashes, run, out)
                self._set_items(self._depth() - 1, last.items)
            else:  # only a new item makes a full filter grow
                self._find(hashes, 1, self._depth(), out)
                if not out[0] and self._design.growth and self._depth() < MOST_LAYERS:
                    self._add_layer()
                    continue
                out[0] = 0 if out[0] else REFUSED
            hashes += run
            out += run
            count -= run

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _textbook(self, hashed: Hash, add: cython.bint) -> cython.bint:
        """Was it new, for an add; is it there, for a query."""
        layer: Layer = self._layer(0)
        missing: u64 = 0
        j: cython.int
        for j in range(self._design.hashes):
            position: u64 = scale(hashed.low + j * hashed.high, self._design.bits)
            word: p_u64 = _words(layer) + position // 64
            bit: u64 = cython.cast(u64, 1) << (position % 64)
            missing |= bit & ~word[0]
            if add:
                word[0] |= bit
        if not add:
            return missing == 0
        self._count += (missing != 0) & (self._count < MOST_ITEMS)
        return missing != 0

    def add(self, items):
        """Per item: was it new? A filter that cannot grow raises FullError at its capacity."""
        return self._each(Op.ADD, Shape.FLAGS, items)

    def contains(self, items):
        """Per item: has it, probably, been added?"""
        return self._each(Op.QUERY, Shape.FLAGS, items)

    def __contains__(self, item):
        return self._run(Op.QUERY, Shape.FLAGS, [item])[0]

    # Fill, merging and bytes

    def _union_of_layer(self, other: BloomFilter, index: cython.int):
        """The false-positive rate of the two together, and the items that their fill implies."""
        ours: Layer = (self if index < self._depth() else other)._layer(index)
        theirs: Layer = other._layer(index) if index < other._depth() else ours
        fill, match = _fill_of_union(ours, theirs)
        bits: cython.double = ours.table.size * 8.0
        if self._design.hashes:
            if ours.table.size // 8 <= SAMPLED_WORDS:  # the last word's spare bits were counted
                fill *= bits / self._design.bits
            bits, rate, marks = self._design.bits, fill**self._design.hashes, self._design.hashes
        else:
            rate, marks = match**ours.lines, 8 * ours.lines
        return rate, round(-math.log1p(-fill) * bits / marks) if fill < 1 else LARGEST

    def _rate_with(self, other: BloomFilter):
        rate = 0.0
        for index in range(max(self._depth(), other._depth())):
            rate += (1 - rate) * self._union_of_layer(other, index)[0]
        return rate

    def _items(self):
        return self._fullness()[0]

    def _fullness(self):
        """The items, the layers and their capacity, without reading the bits."""
        items = capacity = 0
        for index in range(self._depth()):
            items += self._layer(index).items
            capacity += self._layer(index).capacity
        return items, self._depth(), capacity

    def _status(self):
        items, layers, capacity = self._fullness()
        status = {"items": items, "false_positive_rate": self._rate_with(self)}
        if not self._design.hashes:
            status.update(layers=layers, current_capacity=capacity)
        return status

    def _past_error(self):
        return not self._design.hashes and self._rate_with(self) > self._design.error

    def _merge(self, other: BloomFilter):
        i: u64
        if not self._design.hashes and (rate := self._rate_with(other)) > 2 * self._design.error:
            raise FullError(
                f"the union would give {rate:.3g} false positives, over twice its ERROR of"
                f" {self._design.error:g}; create the filters with the CAPACITY of the whole stream"
            )
        require(sum([self._planned_bytes(index) for index in range(self._depth(), other._depth())]))
        while self._depth() < other._depth():
            self._add_layer()
        for index in range(other._depth()):
            ours: Layer = self._layer(index)
            theirs: Layer = other._layer(index)
            # The two may share items, so the fill says how many the union has.
            implied = max(self._union_of_layer(other, index)[1], ours.items, theirs.items)
            self._set_items(index, min(implied, ours.items + theirs.items, LARGEST))
            for i in range(ours.table.size // 8):
                _words(ours)[i] |= _words(theirs)[i]

    def _save(self):
        pieces = [struct.pack("<I", self._depth())]
        for index in range(self._depth()):
            layer: Layer = self._layer(index)
            pieces += [struct.pack("<q", layer.items), self._view(_words(layer), layer.table.size)]
        return pieces

    def _load(self, reader: Reader):
        depth: cython.int = load32(reader.raw(4))
        reader.check(1 <= depth <= (MOST_LAYERS if self._design.growth else 1), "impossible layers")
        for index in range(depth):
            items: i64 = load64(reader.raw(8))
            size: u64 = (self._design.layer(index) if index else self._design.first).table.size
            words: p_bytes = reader.raw(size)
            reader.check(0 <= items <= MOST_ITEMS, "an impossible number of items")
            self._add_layer()
            memcpy(self._layer(index).table.data, words, size)
            self._set_items(index, items)
        if self._design.bits % 64:
            spare: u64 = _words(self._layer(0))[self._design.bits // 64] >> (self._design.bits % 64)
            reader.check(not spare, "a bit is set past the filter's end")
