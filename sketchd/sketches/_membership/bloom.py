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
    p_bytes,
    p_i64,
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
from cython.cimports.sketchd.sketches._membership.blocks import (
    BLOOM_AHEAD,
    block_of,
    blocks_add,
    blocks_hold,
    lines_add,
    lines_hold,
)

from sketchd.errors import ArgumentError, FullError
from sketchd.runtime import numbers
from sketchd.sketches._membership import blocks_size

MOST_LAYERS = cython.declare(cython.int, 1024)  # a look-up visits every one
SAMPLED_WORDS = cython.declare(u64, 1 << 16)  # enough to read a fill's rate to about 1%
LARGEST = 2**56
MOST_ITEMS = cython.declare(i64, LARGEST)  # in a layer; a textbook filter's count stops there

Layer = cython.struct(table=Table, blocks=u64, capacity=i64, items=i64, lines=cython.int)
p_layer = cython.typedef(cython.pointer[Layer])
p_hash = cython.typedef(cython.pointer[Hash])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _words(layer: p_layer) -> p_u64:
    return cython.cast(p_u64, layer.table.data)


@cython.cfunc
def _fill_of_union(first: p_layer, second: p_layer) -> tuple[cython.double, cython.double]:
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


@cython.cclass
class BloomFilter(Sketch):
    """Have I seen this? Never a false no; a false yes at most `error` of the time.

    Give any of `capacity` (1000), `error` (0.01) and `growth` (2; 0 never grows); or, for the
    textbook filter, `bits` and `hashes`.
    """

    family = "bloom"
    _c_fields_only = True
    mergeable = True
    _merge_is_union = True
    _full = "the filter is at its capacity; create one with a larger CAPACITY or GROWTH"

    _capacity: i64
    _error: cython.double
    _growth: cython.int
    _bits: u64
    _hashes: cython.int  # 0 in a blocked filter
    _depth: cython.int
    _first: Layer  # most filters never have another, so it costs no allocation or cache miss
    _first_bytes: u64  # planned once, for all the filters of a recipe
    _later: Table  # of layers

    def __dealloc__(self):
        self._drop_layers(0)
        self._resize(cython.address(self._later), 0)

    def _configure(self, *, capacity=None, error=None, growth=None, bits=None, hashes=None):
        if bits is None and hashes is None:
            capacity = 1000 if capacity is None else capacity
            error = 0.01 if error is None else error
            self._capacity = numbers.integer("CAPACITY", capacity, 1, LARGEST)
            self._error = numbers.rate("ERROR", error, blocks_size.SMALLEST_ERROR)
            self._growth = numbers.integer("GROWTH", 2 if growth is None else growth, 0, 32768)
        elif None in (bits, hashes) or (capacity, error, growth) != (None, None, None):
            raise ArgumentError("give BITS and HASHES together, without CAPACITY, ERROR or GROWTH")
        else:
            self._bits = numbers.integer("BITS", bits, 1, LARGEST)
            self._hashes = numbers.integer("HASHES", hashes, 1, 64)
        self._first.capacity, self._first_bytes, self._first.lines = self._plan(0)

    def _parameters(self):
        if self._hashes:
            return {"bits": self._bits, "hashes": self._hashes}
        return {"capacity": self._capacity, "error": self._error, "growth": self._growth}

    @cython.cfunc
    def _same_parameters(self, other: Sketch) -> cython.bint:
        that: BloomFilter = cython.cast(BloomFilter, other)
        return (
            self._hash_seed == that._hash_seed
            and (self._capacity == that._capacity and self._error == that._error)
            and self._growth == that._growth
            and (self._bits == that._bits and self._hashes == that._hashes)
        )

    # Layers

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _layer(self, index: cython.int) -> p_layer:
        if not index:
            return cython.address(self._first)
        return cython.cast(p_layer, self._later.data) + index - 1

    def _plan(self, index):
        """A layer's capacity, bytes and lines."""
        if self._hashes:
            return LARGEST, (self._bits + 63) // 64 * 8, 0
        growth: object = self._growth
        capacity = min(LARGEST, self._capacity * growth**index)
        error = self._error / ((index + 1) * (index + 2)) if growth else self._error
        blocks, lines = blocks_size.size(capacity, error)
        return capacity, blocks * blocks_size.BLOCK_BYTES, lines

    def _planned_bytes(self, index):
        return self._plan(index)[1] + cython.sizeof(Layer)

    @cython.cfunc
    def _add_layer(self) -> p_layer:
        size: u64 = self._first_bytes
        if self._depth:
            capacity, planned, lines = self._plan(self._depth)
            require(planned)
            size = planned
            self._resize(cython.address(self._later), self._depth * cython.sizeof(Layer))
        layer: p_layer = self._layer(self._depth)
        self._resize(cython.address(layer.table), size)
        if self._depth:
            layer.capacity, layer.lines = capacity, lines
        layer.blocks = layer.table.size // 64
        layer.items = 0
        self._depth += 1
        return layer

    @cython.cfunc
    def _drop_layers(self, keep: cython.int) -> cython.void:
        while self._depth > keep:
            self._depth -= 1
            self._resize(cython.address(self._layer(self._depth).table), 0)

    def _require_room(self, count):
        """Refuse now if the layers that `count` new items would need do not fit."""
        last: p_layer = self._layer(self._depth - 1)
        count -= max(0, last.capacity - last.items)
        index, size = self._depth, 0
        while count > 0 and index < MOST_LAYERS:
            count -= self._plan(index)[0]
            size += self._planned_bytes(index)
            index += 1
        require(size)

    def _reset(self):
        self._drop_layers(0)
        self._add_layer()

    # Kernels

    @cython.cfunc
    def _apply(self, op: cython.int, batch: Batch) -> cython.void:
        hashes = cython.declare(Hash[BLOOM_AHEAD])
        start: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, 1)
        last: p_layer = self._layer(self._depth - 1)
        room: i64 = last.capacity - last.items
        if op == Op.ADD and self._growth and cython.cast(i64, batch.count) > room:
            self._require_room(batch.count)
        while start < batch.count:
            count: cython.size_t = min(cython.cast(cython.size_t, BLOOM_AHEAD), batch.count - start)
            self._hash_ahead(batch.items + start, count, hashes)
            out: p_i64 = batch.out + start
            if self._hashes:
                for i in range(count):
                    out[i] = self._textbook(hashes[i], op == Op.ADD)
            elif op == Op.ADD:
                self._add(hashes, count, out)
            else:
                self._find(hashes, count, self._depth, out)
            start += count

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        last: p_layer = self._layer(self._depth - 1)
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
        last: p_layer = self._layer(self._depth - 1)
        words, blocks, seed = _words(last), last.blocks, self._hash_seed
        for start in range(0, count, 16):  # so that the first misses overlap the later hashing
            stop: cython.size_t = min(start + 16, count)
            murmur_many(items + start, 1, stop - start, seed, hashes + start)
            for i in range(start, stop):
                prefetch(block_of(words, blocks, hashes[i]))
        for j in range(max(0, self._depth - 8), self._depth - 1):
            for i in range(count):
                prefetch(block_of(_words(self._layer(j)), self._layer(j).blocks, hashes[i]))
        for j in range(self._hashes):
            for i in range(count):
                prefetch(_words(last) + scale(hashes[i].low + j * hashes[i].high, self._bits) // 64)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _find(
        self, hashes: p_hash, count: cython.size_t, depth: cython.int, out: p_i64
    ) -> cython.void:
        """Per item: is it in one of the first `depth` layers?"""
        i: cython.size_t
        j: cython.int
        memset(out, 0, 8 * count)
        for j in range(depth):
            layer: p_layer = self._layer(j)
            if layer.lines == 1:
                lines_hold(_words(layer), layer.blocks, hashes, count, out)
            else:
                for i in range(count):
                    out[i] |= blocks_hold(_words(layer), layer.blocks, layer.lines, hashes[i])

    @cython.cfunc
    @cython.final
    def _add(self, hashes: p_hash, count: cython.size_t, out: p_i64) -> cython.void:
        i: cython.size_t
        while count:
            last: p_layer = self._layer(self._depth - 1)
            run: cython.size_t = 1
            if last.items < last.capacity:
                run = min(count, cython.cast(cython.size_t, last.capacity - last.items))
                self._find(hashes, run, self._depth - 1, out)
                if last.lines == 1:
                    last.items += lines_add(_words(last), last.blocks, hashes, run, out)
                else:
                    for i in range(run):
                        out[i] = not out[i] and blocks_add(
                            _words(last), last.blocks, last.lines, hashes[i]
                        )
                        last.items += out[i]
            else:  # only a new item makes a full filter grow
                self._find(hashes, 1, self._depth, out)
                if not out[0] and self._growth and self._depth < MOST_LAYERS:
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
        layer: p_layer = self._layer(0)
        missing: u64 = 0
        j: cython.int
        for j in range(self._hashes):
            position: u64 = scale(hashed.low + j * hashed.high, self._bits)
            word: p_u64 = _words(layer) + position // 64
            bit: u64 = cython.cast(u64, 1) << (position % 64)
            missing |= bit & ~word[0]
            if add:
                word[0] |= bit
        if not add:
            return missing == 0
        layer.items += (missing != 0) & (layer.items < MOST_ITEMS)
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
        ours: p_layer = (self if index < self._depth else other)._layer(index)
        theirs: p_layer = other._layer(index) if index < other._depth else ours
        fill, match = _fill_of_union(ours, theirs)
        bits: cython.double = ours.table.size * 8.0
        if self._hashes:
            if ours.table.size // 8 <= SAMPLED_WORDS:  # the last word's spare bits were counted
                fill *= bits / self._bits
            bits, rate, marks = self._bits, fill**self._hashes, self._hashes
        else:
            rate, marks = match**ours.lines, 8 * ours.lines
        return rate, round(-math.log1p(-fill) * bits / marks) if fill < 1 else LARGEST

    def _rate_with(self, other: BloomFilter):
        rate = 0.0
        for index in range(max(self._depth, other._depth)):
            rate += (1 - rate) * self._union_of_layer(other, index)[0]
        return rate

    def _items(self):
        return sum([self._layer(index).items for index in range(self._depth)])

    def _status(self):
        capacity = 0
        for index in range(self._depth):
            capacity += self._layer(index).capacity
        status = {"items": self._items(), "false_positive_rate": self._rate_with(self)}
        if not self._hashes:
            status.update(layers=self._depth, current_capacity=capacity)
        return status

    def _past_error(self):
        return not self._hashes and self._rate_with(self) > self._error

    def _merge(self, other: BloomFilter):
        i: u64
        if not self._hashes and (rate := self._rate_with(other)) > 2 * self._error:
            raise FullError(
                f"the union would give {rate:.3g} false positives, over twice its ERROR of"
                f" {self._error:g}; create the filters with the CAPACITY of the whole stream"
            )
        require(sum([self._planned_bytes(index) for index in range(self._depth, other._depth)]))
        while self._depth < other._depth:
            self._add_layer()
        for index in range(other._depth):
            ours: p_layer = self._layer(index)
            theirs: p_layer = other._layer(index)
            # The two may share items, so the fill says how many the union has.
            implied = max(self._union_of_layer(other, index)[1], ours.items, theirs.items)
            ours.items = min(implied, ours.items + theirs.items, LARGEST)
            for i in range(ours.table.size // 8):
                _words(ours)[i] |= _words(theirs)[i]

    def _save(self):
        pieces = [struct.pack("<I", self._depth)]
        for index in range(self._depth):
            layer: p_layer = self._layer(index)
            pieces += [struct.pack("<q", layer.items), self._view(_words(layer), layer.table.size)]
        return pieces

    def _load(self, reader: Reader):
        depth: cython.int = load32(reader.raw(4))
        reader.check(1 <= depth <= (MOST_LAYERS if self._growth else 1), "impossible layers")
        while self._depth < depth:
            items: i64 = load64(reader.raw(8))
            size: u64 = (
                min(self._plan(self._depth)[1], LARGEST) if self._depth else self._first_bytes
            )
            words: p_bytes = reader.raw(size)
            reader.check(0 <= items <= MOST_ITEMS, "an impossible number of items")
            layer: p_layer = self._add_layer()
            memcpy(layer.table.data, words, size)
            layer.items = items
        if self._bits % 64:
            spare: u64 = _words(self._layer(0))[self._bits // 64] >> (self._bits % 64)
            reader.check(not spare, "a bit is set past the filter's end")
