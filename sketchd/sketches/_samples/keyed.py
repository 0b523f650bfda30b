"""A sample of ids with all of their values (Leskovec, Rajaraman and Ullman, section 4.2).

An id is in when the low half of its hash is at most the threshold. The threshold is the highest
of a fixed series (thresholds.py) under which at most MAXSIZE values lie. So it does not depend on
the order of the stream, and a merge holds just what one sample of both streams would.

Records stay in the order of arrival, and each has its position in the stream, from 1. A cursor is
such a position, so it keeps its meaning while records come and go.

Example: FRACTION 1/4 starts with a threshold of 2^62 − 1, so an id is in when the top two bits of
its hash's low half are 0.

Payload: pairs seen i64, steps shrunk u32, then the store (see runtime/item_store.py): id, value,
hash, position.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_bytes, u64
from cython.cimports.sketchd.runtime.hash import murmur
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_store
from cython.cimports.sketchd.runtime.memory import require

from sketchd.errors import ArgumentError
from sketchd.runtime import columns, numbers
from sketchd.runtime.columns import is_single
from sketchd.runtime.lock import LOCK
from sketchd.sketches._samples import thresholds

LARGEST_SIZE = 1_000_000_000
LISTED_BYTES = cython.declare(i64, 168)  # Python's own, for a pair in a list

Pair = cython.struct(id=Key, value=Key, hash=u64, position=i64)
p_pair = cython.typedef(cython.pointer[Pair])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _pair(store: p_store, slot: cython.size_t) -> p_pair:
    return cython.cast(p_pair, store.records.data) + slot


@cython.cclass
class KeyedSample(Sketch):
    """All values of a `fraction` of the ids. Past `maxsize` values, the fraction shrinks."""

    family = "ks"
    mergeable = True

    _fraction: str
    _maxsize: cython.size_t
    _seen: i64
    _shrunk: cython.int
    _threshold: u64
    _open: cython.bint  # False where the threshold is -1
    _store: Store

    def __dealloc__(self):
        item_store.empty(self, cython.address(self._store))

    def _configure(self, *, fraction="1/10", maxsize=1_000_000):
        self._fraction = thresholds.read_fraction(fraction)
        self._maxsize = numbers.integer("MAXSIZE", maxsize, 1, LARGEST_SIZE)
        # One more, for the value that makes the sample shrink.
        limit: cython.size_t = self._maxsize + 1
        item_store.lay_out(cython.address(self._store), cython.sizeof(Pair), 2, limit, False)

    def _parameters(self):
        return {"fraction": self._fraction, "maxsize": self._maxsize}

    def _reset(self):
        item_store.empty(self, cython.address(self._store))
        self._seen = 0
        self._shrink_to(0)

    # The threshold

    @property
    def threshold(self):
        """An id is in the sample when the low 64 bits of its hash are at most this."""
        return thresholds.steps(self._fraction)[self._shrunk]

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _takes(self, hashed: u64) -> cython.bint:
        return hashed <= self._threshold and self._open

    @cython.cfunc
    @cython.final
    def _values_up_to(self, threshold) -> cython.size_t:
        count: cython.size_t = 0
        slot: cython.size_t
        if threshold >= 0:
            highest: u64 = threshold
            for slot in range(self._store.count):
                count += _pair(cython.address(self._store), slot).hash <= highest
        return count

    def _step_that_fits(self, first, other: KeyedSample | None):
        """The first step, from this one on, that leaves at most MAXSIZE values of the two."""
        steps = thresholds.steps(self._fraction)
        last, step = len(steps) - 1, first  # the first is the likeliest, so it is tried first
        while first < last:
            values: cython.size_t = self._values_up_to(steps[step])
            if other is not None:
                values += other._values_up_to(steps[step])
            first, last = (first, step) if values <= self._maxsize else (step + 1, last)
            step = (first + last) // 2
        return first

    def _shrink_to(self, step):
        store: p_store = cython.address(self._store)
        slot: cython.size_t
        kept: cython.size_t = 0
        self._shrunk = step
        self._threshold, self._open = max(0, self.threshold), self.threshold >= 0
        for slot in range(store.count):
            pair: p_pair = _pair(store, slot)
            if self._takes(pair.hash):
                _pair(store, kept)[0] = pair[0]
                kept += 1
            else:
                item_store.release(self, cython.address(pair.id))
                item_store.release(self, cython.address(pair.value))
        store.count = kept

    # Kernels

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        store: p_store = cython.address(self._store)
        step: cython.size_t = 2 if op == Op.ADD else 1
        count: cython.size_t = batch.count // step
        taken: cython.size_t = 0
        i: cython.size_t
        batch.need_items(0, 1)
        for i in range(count):
            item: p_item = batch.items + i * step
            batch.out[i] = murmur(item.data, item.size, self._hash_seed).low
            taken += self._takes(batch.out[i])
        if op == Op.ADD:
            item_store.add_to_total(self._seen, count)
            if taken:
                require(item_store.worst_case(store, batch, 1, taken))
        for i in range(count):
            hashed: u64 = batch.out[i]
            if op == Op.ADD:
                self._seen += 1
                if self._takes(hashed):
                    item = batch.items + 2 * i
                    value: Key = item_store.key_of(item[1].data, item[1].size)
                    self._keep(item_store.key_of(item.data, item.size), value, hashed, self._seen)
            batch.out[i] = self._takes(hashed)

    @cython.cfunc
    @cython.final
    @cython.inline
    def _keep(self, id: Key, value: Key, hashed: u64, position: i64) -> cython.void:
        store: p_store = cython.address(self._store)
        new: p_pair = cython.cast(p_pair, item_store.append(self, store, id))
        new.hash, new.position = hashed, position
        item_store.own(self, cython.address(value))
        new.value = value
        if store.count > self._maxsize:
            self._shrink_to(self._step_that_fits(self._shrunk + 1, None))

    def add(self, ids, values=None):
        """Offer ids and their values, or (id, value) pairs. Per pair: is it in the sample?"""
        if values is not None:
            flat = columns.interleave(ids, values, "ids", "values")
        elif is_single(ids):
            raise ArgumentError("an id needs a value")
        else:
            flat = columns.flatten(ids, "(id, value)")
        taken = self._run(Op.ADD, Shape.FLAGS, flat, 0, 2)
        return taken[0] if is_single(ids) else taken

    def contains(self, ids):
        """Per id: would its values be kept?"""
        return self._each(Op.QUERY, Shape.FLAGS, ids)

    def __contains__(self, id):
        return self._run(Op.QUERY, Shape.FLAGS, [id])[0]

    # Reads

    def page(self, cursor=0, count=1000):
        """The next cursor, or 0 at the end, and (id, value) pairs in their order of arrival."""
        cursor, count = numbers.integer("CURSOR", cursor, 0), numbers.integer("COUNT", count, 1)
        with LOCK:
            return self._page(cursor, count)

    def _page(self, position: i64, wanted: cython.size_t):
        store: p_store = cython.address(self._store)
        first: cython.size_t = 0
        end: cython.size_t = store.count
        slot: cython.size_t
        while first < end:
            slot = (first + end) // 2
            if _pair(store, slot).position < position:
                first = slot + 1
            else:
                end = slot
        end = min(store.count, first + wanted)
        size: i64 = 0
        for slot in range(first, end):
            size += LISTED_BYTES + _pair(store, slot).id.size + _pair(store, slot).value.size
        working.claim(size)
        pairs = []
        for slot in range(first, end):
            pair: p_pair = _pair(store, slot)
            id: bytes = item_store.bytes_of(cython.address(pair.id))
            pairs.append((id, item_store.bytes_of(cython.address(pair.value))))
        return _pair(store, end).position if end < store.count else 0, pairs

    def sample(self):
        """Every (id, value) pair held."""
        return self.page(0, self._maxsize)[1]

    def _status(self):
        return {
            "items": self._seen,
            "held": self._store.count,
            "current_fraction": (self.threshold + 1) / 2**64,
            "threshold": str(self.threshold),
        }

    # Merging and bytes

    def _merge(self, other: KeyedSample):
        store: p_store = cython.address(self._store)
        theirs: p_store = cython.address(other._store)
        slot: cython.size_t
        seen: i64 = item_store.add_to_total(self._seen, other._seen)
        step = self._step_that_fits(max(self._shrunk, other._shrunk), other)
        long_items: i64 = other._bytes - cython.cast(i64, theirs.records.size)
        require(item_store.growth(store, store.count + theirs.count) + long_items)
        self._shrink_to(step)
        for slot in range(theirs.count):
            pair: p_pair = _pair(theirs, slot)
            if self._takes(pair.hash):
                self._keep(pair.id, pair.value, pair.hash, self._seen + pair.position)
        self._seen = seen

    def _save(self):
        opening = struct.pack("<qI", self._seen, self._shrunk)
        return [opening, item_store.save(cython.address(self._store), 0)]

    def _load(self, reader):
        store: p_store = cython.address(self._store)
        slot: cython.size_t
        self._seen, step = reader.unpack("<qI")
        reader.check(step < len(thresholds.steps(self._fraction)), "an impossible threshold")
        self._shrink_to(step)
        item_store.load(self, store, reader)
        sound: cython.bint = store.count <= self._maxsize
        position: i64 = 0
        for slot in range(store.count):
            pair: p_pair = _pair(store, slot)
            id: bytes = item_store.bytes_of(cython.address(pair.id))
            hashed: u64 = murmur(cython.cast(p_bytes, id), len(id), self._hash_seed).low
            sound &= pair.hash == hashed and self._takes(hashed) and pair.position > position
            position = pair.position
        reader.check(sound and position <= self._seen, "it holds a pair that it cannot have taken")
