"""A cuckoo filter (Fan et al., "Cuckoo Filter: Practically Better Than Bloom") that grows.

An item's fingerprint lies in one of two buckets of one layer. Layer i has GROWTH^i times the first
layer's buckets, rounded up to a power of two, and fingerprints long enough for
ERROR / ((i+1)(i+2)). Those shares add up to ERROR.

Each layer refines those before it: its bucket numbers and fingerprints only add bits to theirs. Two
items that look alike in one layer therefore look alike in all earlier ones. A delete takes the
match in the last layer that has one. If that was another item's fingerprint, the deleted item's own
is left in the same or an earlier layer, where it stands for the other item just as well.

An item takes at most two slots. Further copies are counted beside the table, under the fingerprint
that they match, so repeats can neither jam a bucket nor make the filter grow.

Example: x has fingerprint f and buckets 3 and 8. Its first add puts f in a free slot of either.
If both are full, a fingerprint there moves to its own other bucket, and so on, to make room.

Payload: layers u32, deletes i64, counted fingerprints u64; each layer's slots (cuckoo_slots.pxd);
then, in order of their bytes, for each counted fingerprint: its layer, lower bucket and value as
u64, and its further copies as i64.
"""

from __future__ import annotations

import os
import struct

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import AHEAD, REFUSED, Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, prefetch, u64
from cython.cimports.sketchd.runtime.hash import Hash, murmur, next_random
from cython.cimports.sketchd.runtime.memory import Table, require
from cython.cimports.sketchd.runtime.stack import MOST_KICKS
from cython.cimports.sketchd.sketches._membership.cuckoo_copies import (
    Copies,
    Copy,
    copies_of,
    copy_at,
    entries_for,
    put_copies,
    take_copy,
)
from cython.cimports.sketchd.sketches._membership.cuckoo_slots import (
    Layer,
    Place,
    bucket_at,
    matches,
    other_bucket,
    p_layer,
    place_of,
    put_new,
    read_slot,
    replace,
    slots_holding,
    swap_slot,
)

from sketchd.errors import CounterOverflowError
from sketchd.runtime import numbers
from sketchd.sketches._membership import cuckoo_size

MOST_LAYERS = cython.declare(cython.int, 1024)  # a look-up visits every one
PATIENCE = cython.declare(cython.int, 32)  # kicks before a second copy gives up its slot
SALT = cython.declare(u64, int.from_bytes(os.urandom(8)))
LARGEST = cython.declare(i64, 2**56)

# The kernel's further operations. STORE is ADD that answers true for a repeat too.
STORE = cython.declare(cython.int, Op.OWN)
ADD_IF_ABSENT = cython.declare(cython.int, Op.OWN + 1)
COUNT = cython.declare(cython.int, Op.OWN + 2)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _copy(index: u64, place: Place) -> Copy:
    """One copy of a fingerprint of this layer."""
    return Copy(min(place.first, place.second) << 10 | index, place.fingerprint, 1)


@cython.cclass
class CuckooFilter(Sketch):
    """Is this in the set? As a Bloom filter, but an item that was added can be removed."""

    family = "cuckoo"
    _c_fields_only = True
    _full = "the filter has no room; create one with a larger CAPACITY or GROWTH"
    _STORE, _ADD_IF_ABSENT, _COUNT = STORE, ADD_IF_ABSENT, COUNT

    _capacity: i64
    _error: cython.double
    _growth: cython.int
    _layers: Table
    _depth: cython.int
    _room: i64  # in all layers together
    _items: i64
    _deletes: i64
    _counted: Copies  # only fingerprints that are in a slot too

    def __dealloc__(self):
        self._release()

    def _configure(self, *, capacity=1000, error=0.01, growth=2):
        self._capacity = numbers.integer("CAPACITY", capacity, 1, LARGEST)
        self._error = numbers.rate("ERROR", error, cuckoo_size.SMALLEST_ERROR)
        self._growth = numbers.integer("GROWTH", growth, 0, 32768)

    def _parameters(self):
        return {"capacity": self._capacity, "error": self._error, "growth": self._growth}

    # Layers

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _layer(self, index: cython.int) -> p_layer:
        return cython.cast(p_layer, self._layers.data) + index

    def _plan(self, index):
        return cuckoo_size.plan(self._capacity, self._error, self._growth, index)

    @cython.cfunc
    def _add_layer(self) -> p_layer:
        plan = self._plan(self._depth)
        require(plan.nbytes)
        self._resize(cython.address(self._layers), (self._depth + 1) * cython.sizeof(Layer))
        layer: p_layer = self._layer(self._depth)
        self._resize(cython.address(layer.table), plan.nbytes)
        layer.capacity, _, layer.rows, layer.shift, layer.bits = plan
        layer.extra_bits = layer.bits - self._layer(0).bits
        layer.ones = sum([1 << i * plan.bits for i in range(4)]) if layer.bits <= 16 else 0
        self._room += layer.capacity
        self._depth += 1
        return layer

    @cython.cfunc
    def _release(self) -> cython.void:
        self._resize(cython.address(self._counted.table), 0)
        self._counted.entries = self._counted.used = 0
        for index in range(self._depth):
            self._resize(cython.address(self._layer(index).table), 0)
        self._resize(cython.address(self._layers), 0)
        self._depth = self._room = 0

    def _growth_bytes(self, count):
        """Of the layers that this many items past the present room would need."""
        size = 0
        for index in range(self._depth, MOST_LAYERS):
            if count <= 0:
                break
            plan = self._plan(index)
            count -= plan.capacity
            size += plan.nbytes + cython.sizeof(Layer)
        return size

    def _reset(self):
        self._release()
        self._items = self._deletes = 0
        self._add_layer()

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        hashes = cython.declare(Hash[AHEAD])
        places = cython.declare(Place[AHEAD])
        start: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, 1)
        adds: cython.bint = op != Op.QUERY and op != Op.REMOVE and op != COUNT
        if adds:
            self._require_room(batch.count)
        while start < batch.count:
            count: cython.size_t = min(cython.cast(cython.size_t, AHEAD), batch.count - start)
            depth: cython.int = self._depth
            self._hash_ahead(batch.items + start, count, hashes, places)
            for i in range(count):
                if self._depth != depth:
                    places[i] = place_of(self._layer(self._depth - 1), hashes[i])
                if adds and self._add_simply(places + i):
                    batch.out[start + i] = True
                elif adds:
                    batch.out[start + i] = self._add(op, hashes[i], places[i])
                elif op == Op.QUERY:
                    batch.out[start + i] = self._slots(hashes[i], places[i]) != 0
                elif op == Op.REMOVE:
                    batch.out[start + i] = self._remove(hashes[i])
                else:
                    batch.out[start + i] = self._copies(hashes[i])
            start += count

    @cython.cfunc
    @cython.final
    def _require_room(self, count: i64) -> cython.void:
        """For the worst case: every item is new, and every item is a third copy."""
        if count > LARGEST - self._items:
            raise CounterOverflowError("the filter holds all the items that it can count")
        size = self._growth_bytes(count - self._room) if self._growth and count > self._room else 0
        if self._counted.used + count > self._counted.entries // 4 * 3:
            size += entries_for(self._counted.used + count) * cython.sizeof(Copy) * 3 // 2
        if size:
            require(size)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _hash_ahead(
        self,
        items: p_item,
        count: cython.size_t,
        hashes: cython.pointer[Hash],
        places: cython.pointer[Place],
    ) -> cython.void:
        """Leaves each item's place in the last layer."""
        i: cython.size_t
        j: cython.int
        for i in range(count):
            hashes[i] = murmur(items[i].data, items[i].size, self._hash_seed)
            for j in range(max(0, self._depth - 6), self._depth):
                places[i] = place_of(self._layer(j), hashes[i])
                prefetch(bucket_at(self._layer(j), places[i].first))
                prefetch(bucket_at(self._layer(j), places[i].second))

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _slots(self, hashed: Hash, in_last: Place) -> cython.int:
        """How many match, in all layers."""
        found: cython.int = slots_holding(self._layer(self._depth - 1), in_last)
        j: cython.int
        for j in range(self._depth - 1):
            found += slots_holding(self._layer(j), place_of(self._layer(j), hashed))
        return found

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _last_match(self, hashed: Hash) -> cython.int:
        """The layer, or -1."""
        j: cython.int = self._depth - 1
        while j >= 0 and not slots_holding(self._layer(j), place_of(self._layer(j), hashed)):
            j -= 1
        return j

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _add_simply(self, place: cython.pointer[Place]) -> cython.bint:
        """A short cut through `_add`, for a new item in a filter that has not grown."""
        layer: p_layer = self._layer(0)
        if self._depth > 1 or not self._room or not layer.ones or not put_new(layer, place):
            return False
        layer.used += 1
        self._room -= 1
        self._items += 1
        return True

    @cython.cfunc
    @cython.final
    @cython.inline
    def _add(self, op: cython.int, hashed: Hash, in_last: Place) -> i64:
        held: cython.int = self._slots(hashed, in_last)
        if held and op == ADD_IF_ABSENT:
            return False
        if not held and not self._room and self._growth and self._depth < MOST_LAYERS:
            in_last = place_of(self._add_layer(), hashed)
        if held >= 2 or not self._room or not self._insert(hashed, in_last):
            if not held:
                return REFUSED
            index: cython.int = self._last_match(hashed)
            self._count_in(_copy(index, place_of(self._layer(index), hashed)))
        self._items += 1
        return not held or op == STORE

    @cython.cfunc
    @cython.final
    @cython.inline
    def _insert(self, hashed: Hash, place: Place) -> cython.bint:
        """Into the last layer that has room, and there is one. Deletes make room in old layers."""
        index: cython.int = self._depth - 1
        while self._layer(index).used >= self._layer(index).capacity:
            index -= 1
            place = place_of(self._layer(index), hashed)
        layer: p_layer = self._layer(index)
        bucket: u64 = place.first if matches(layer, place.first, 0) else place.second
        if not replace(layer, bucket, 0, place.fingerprint):
            return self._kick(index, place, hashed.low)
        layer.used += 1
        self._room -= 1
        return True

    @cython.cfunc
    @cython.final
    def _kick(self, index: cython.int, moving: Place, random: u64) -> cython.bint:
        """Make room by a random walk. A walk that finds none is undone."""
        path = cython.declare(u64[MOST_KICKS])
        layer: p_layer = self._layer(index)
        kick: cython.int
        for kick in range(MOST_KICKS):
            moving.first = moving.second
            path[kick] = 4 * moving.first + (next_random(cython.address(random)) & 3)
            moving.fingerprint = swap_slot(layer, path[kick], moving.fingerprint)
            moving.second = other_bucket(layer, moving.first, moving.fingerprint)
            if replace(layer, moving.second, 0, moving.fingerprint):
                layer.used += 1
                self._room -= 1
                return True
            if kick >= PATIENCE and slots_holding(layer, moving):
                self._count_in(_copy(index, moving))
                return True
        for kick in range(MOST_KICKS - 1, -1, -1):
            moving.fingerprint = swap_slot(layer, path[kick], moving.fingerprint)
        return False

    @cython.cfunc
    @cython.final
    def _count_in(self, more: Copy) -> cython.void:
        full: cython.bint = self._counted.used == self._counted.entries // 4 * 3
        if full and not copies_of(cython.address(self._counted), more):
            self._rehash(entries_for(self._counted.used + 1))
        put_copies(cython.address(self._counted), more)

    @cython.cfunc
    @cython.final
    def _rehash(self, entries: u64) -> cython.void:
        i: u64
        old: Copies = self._counted
        table: Table = Table(cython.NULL, 0)
        self._resize(cython.address(table), entries * cython.sizeof(Copy))
        self._counted.table = table
        self._counted.entries, self._counted.used, self._counted.salt = entries, 0, SALT
        for i in range(old.entries):
            if copy_at(cython.address(old), i).count:
                put_copies(cython.address(self._counted), copy_at(cython.address(old), i)[0])
        self._resize(cython.address(old.table), 0)

    @cython.cfunc
    @cython.final
    def _remove(self, hashed: Hash) -> cython.bint:
        index: cython.int = self._last_match(hashed)
        if index < 0:
            return False
        layer: p_layer = self._layer(index)
        place: Place = place_of(layer, hashed)
        if take_copy(cython.address(self._counted), _copy(index, place)):
            if not self._counted.used:
                self._rehash(0)
        else:
            if not replace(layer, place.first, place.fingerprint, 0):
                replace(layer, place.second, place.fingerprint, 0)
            layer.used -= 1
            self._room += 1
        self._items -= 1
        self._deletes += self._deletes < LARGEST
        return True

    @cython.cfunc
    @cython.final
    def _copies(self, hashed: Hash) -> i64:
        copies: i64 = 0
        for index in range(self._depth):
            place: Place = place_of(self._layer(index), hashed)
            if held := slots_holding(self._layer(index), place):
                copies += held + copies_of(cython.address(self._counted), _copy(index, place))
        return copies

    def add(self, items):
        """Add a copy of each. Per item: was it new? With no room, raises FullError."""
        return self._each(Op.ADD, Shape.FLAGS, items)

    def add_if_absent(self, items):
        """Per item: was it added? A false positive is not, so `remove` is unsafe after this."""
        return self._each(ADD_IF_ABSENT, Shape.FLAGS, items)

    def remove(self, items):
        """Take out one copy of each. Per item: was it there? Remove only what was added."""
        return self._each(Op.REMOVE, Shape.FLAGS, items)

    def count(self, items):
        """Per item: its copies, and those of any items that look like it."""
        return self._each(COUNT, Shape.COUNTS, items)

    def contains(self, items):
        """Per item: is it, probably, there?"""
        return self._each(Op.QUERY, Shape.FLAGS, items)

    def __contains__(self, item):
        return self._run(Op.QUERY, Shape.FLAGS, [item])[0]

    # Fill and bytes

    def _status(self):
        buckets = capacity = rate = 0
        for index in range(self._depth):
            layer: p_layer = self._layer(index)
            buckets += layer.rows << layer.shift
            capacity += layer.capacity
            rate += 2.0 * layer.used / (layer.rows << layer.shift) * 0.5**layer.bits
        return {
            "items": self._items,
            "deletes": self._deletes,
            "false_positive_rate": rate,
            "layers": self._depth,
            "buckets": buckets,
            "bucket_size": 4,
            "current_capacity": capacity,
            "repeat_counters": self._counted.used,
        }

    def _save(self):
        pieces = [struct.pack("<IqQ", self._depth, self._deletes, self._counted.used)]
        for index in range(self._depth):
            pieces.append(self._view(self._layer(index).table.data, self._layer(index).table.size))
        counted = []
        for i in range(self._counted.entries):
            entry: Copy = copy_at(cython.address(self._counted), i)[0]
            if entry.count:
                fields = entry.bucket & 1023, entry.bucket >> 10, entry.fingerprint, entry.count
                counted.append(struct.pack("<QQQq", *fields))
        return [*pieces, b"".join(sorted(counted))]

    def _load(self, reader):
        slot: u64
        depth, deletes, counted = reader.unpack("<IqQ")
        reader.check(1 <= depth <= (MOST_LAYERS if self._growth else 1), "impossible layers")
        reader.check(0 <= deletes <= LARGEST, "an impossible number of deletes")
        self._deletes = deletes
        for index in range(depth):
            slots = reader.take(self._plan(index).nbytes)
            layer: p_layer = self._add_layer()
            self._fill(cython.address(layer.table), slots)
            for slot in range(4 * layer.rows << layer.shift):
                layer.used += read_slot(layer, slot) != 0
            reader.check(layer.used <= layer.capacity, "a layer is past its capacity")
            self._room -= layer.used
            self._items += layer.used
        for fields in struct.iter_unpack("<QQQq", reader.take(32 * counted)):
            self._load_counted(reader, *fields)

    def _load_counted(self, reader, index, bucket: u64, fingerprint: u64, copies):
        wrong = "copies are counted of a fingerprint that it does not hold"
        reader.check(index < self._depth, wrong)
        layer: p_layer = self._layer(index)
        reader.check(bucket < layer.rows << layer.shift, wrong)
        reader.check(fingerprint and not fingerprint >> layer.bits, wrong)
        place: Place = Place(fingerprint, bucket, other_bucket(layer, bucket, fingerprint))
        reader.check(slots_holding(layer, place), wrong)
        reader.check(0 < copies <= LARGEST - self._items, "an impossible number of items")
        more: Copy = _copy(index, place)
        more.count = copies
        self._count_in(more)
        self._items += copies
