"""A uniform sample of fixed size: Vitter's Algorithm R.

Item n takes a random one of n places, and stays if that place is among the first SIZE. Each item's
hash is stirred into the random state, so reservoirs with one seed and different streams make
independent choices, and their merge is as uniform as any other.

Example: with SIZE 2, the first two items are kept. The third takes the place of one of them with
chance 2/3, and the fourth with chance 2/4.

Payload: items seen i64, random state u64, then the store (see runtime/item_store.py): item.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, scale, u64
from cython.cimports.sketchd.runtime.hash import avalanche, murmur, next_random
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_key, p_store
from cython.cimports.sketchd.runtime.memory import require

from sketchd.runtime import numbers
from sketchd.runtime.lock import LOCK

LARGEST_SIZE = 100_000_000
LISTED_BYTES = cython.declare(i64, 48)  # what an item takes in a list, beyond what it takes here


@cython.cclass
class Reservoir(Sketch):
    """A fair sample: after n items, each is in it with probability `size` / n."""

    family = "reservoir"
    _c_fields_only = True
    mergeable = True
    _samples = True

    _seen: i64
    _random: u64
    _store: Store

    def __dealloc__(self):
        item_store.empty(self, cython.address(self._store))

    def _configure(self, *, size=1000):
        size = numbers.integer("SIZE", size, 1, LARGEST_SIZE)
        item_store.lay_out(cython.address(self._store), cython.sizeof(Key), 1, size, False)

    def _parameters(self):
        return {"size": self._store.limit}

    def _merge_parameters(self):
        return self._parameters()

    def _reset(self):
        item_store.empty(self, cython.address(self._store))
        self._seen = 0
        self._random = avalanche(self._hash_seed)

    def reseed(self, seed):
        """Keep the sample, and make further choices by another seed; None draws a fresh one."""
        with LOCK:
            self._set_parameters({**self._parameters(), "seed": seed})
            self._random = avalanche(self._hash_seed) + avalanche(self._seen)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        store: p_store = cython.address(self._store)
        i: cython.size_t
        batch.need_items(0, 1)
        batch.total = item_store.add_to_total(self._seen, batch.count)
        require(item_store.worst_case(store, batch, 1, batch.count))
        for i in range(batch.count):
            item: p_item = batch.items + i
            state: u64 = self._random ^ murmur(item.data, item.size, self._hash_seed).low
            self._random = next_random(cython.address(state))
            place: u64 = scale(self._random, self._seen + 1)
            if store.count < store.limit:
                item_store.append(self, store, item_store.key_of(item.data, item.size))
            elif place < store.limit:
                key: Key = item_store.key_of(item.data, item.size)
                item_store.own(self, cython.address(key))
                item_store.release(self, item_store.record(store, place))
                item_store.record(store, place)[0] = key
            self._seen += 1

    def add(self, items):
        """Offer items. Returns the items seen."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    def sample(self):
        """The items held. Their order is not random: shuffle before you take a part."""
        store: p_store = cython.address(self._store)
        slot: cython.size_t
        with LOCK:
            working.claim(self._bytes + LISTED_BYTES * store.count)
            return [
                item_store.bytes_of(item_store.record(store, slot)) for slot in range(store.count)
            ]

    def _status(self):
        return {"items": self._seen, "held": self._store.count}

    def _merge(self, other: Reservoir):
        """Draw without replacement from the two streams; each sample stands in for its stream."""
        seen: i64 = item_store.add_to_total(self._seen, other._seen)
        state: u64 = avalanche(self._random) + other._random
        streams = cython.declare(u64[2])  # of each side: the items not drawn yet,
        held = cython.declare(u64[2])  # and those of them that are in its pool
        pools = cython.declare(p_key[2])
        streams[0], held[0] = self._seen, self._store.count
        streams[1], held[1] = other._seen, other._store.count
        count: cython.size_t = min(cython.cast(cython.size_t, seen), self._store.limit)
        drawn: Store = item_store.borrowing(self, cython.sizeof(Key), count + held[0] + held[1])
        keys: p_key = item_store.record(cython.address(drawn), 0)
        pools[0], pools[1] = keys + count, keys + count + held[0]
        try:
            if held[0]:
                memcpy(pools[0], self._store.records.data, held[0] * cython.sizeof(Key))
            if held[1]:
                memcpy(pools[1], other._store.records.data, held[1] * cython.sizeof(Key))
            while drawn.count < count:
                place: u64 = scale(next_random(cython.address(state)), streams[0] + streams[1])
                side: cython.int = place >= streams[0]
                at: u64 = scale(next_random(cython.address(state)), held[side])
                streams[side] -= 1
                held[side] -= 1
                keys[drawn.count] = pools[side][at]
                pools[side][at] = pools[side][held[side]]
                drawn.count += 1
            item_store.refill(self, cython.address(self._store), cython.address(drawn))
        finally:
            self._resize(cython.address(drawn.records), 0)
        self._seen, self._random = seen, next_random(cython.address(state))

    def _save(self):
        opening = struct.pack("<qQ", self._seen, self._random)
        return [opening, item_store.save(cython.address(self._store), 0)]

    def _load(self, reader):
        self._seen, self._random = reader.unpack("<qQ")
        item_store.load(self, cython.address(self._store), reader)
        held: i64 = min(self._seen, cython.cast(i64, self._store.limit))
        reader.check(held == self._store.count, "its sample does not fit the items seen")
