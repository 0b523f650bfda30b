"""Frequency moments, after Alon, Matias and Szegedy.

Each variable is a position of the stream, picked by reservoir sampling, and c is how often its item
has occurred from there on. n × (c^k − (c−1)^k) is an unbiased estimate of the kth moment.

Variables with the same item share one running count, and each remembers where that stood before its
position. So an add is one look-up. Items that no variable has any more are swept out together.

Payload: items seen i64, random state u64, items u32, each of them as size u32 and bytes in the
order of first use, then for each variable: its item's number u32, and c i64.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.sketchd.runtime import item_store
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape
from cython.cimports.sketchd.runtime.c import (
    i64,
    load32,
    load64,
    p_bytes,
    p_u8,
    p_u32,
    scale,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.hash import avalanche, next_random
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_store
from cython.cimports.sketchd.runtime.memory import Table, require

from sketchd.runtime import memory, numbers
from sketchd.runtime.lock import LOCK
from sketchd.sketches._numeric import ams_moments

MOST_VARIABLES = 1_000_000
SAVED_VARIABLE = cython.declare(cython.size_t, 12)

# `used` is 0 outside a sweep.
Tally = cython.struct(key=Key, used=i64, count=i64)
p_tally = cython.typedef(cython.pointer[Tally])
Variable = cython.struct(slot=i64, before=i64)
p_variable = cython.typedef(cython.pointer[Variable])


@cython.cclass
class AmsMoments(Sketch):
    """How uneven is the stream? The kth moment is the sum, over items, of count^k.

    `groups` is 8 by default, or `variables` if that is less.
    """

    family = "ams"
    _c_fields_only = True
    _samples = True

    _size: i64
    _groups: i64
    _seen: i64
    _random: u64
    _variables: Table
    _store: Store

    def __dealloc__(self):
        item_store.empty(self, cython.address(self._store))
        self._resize(cython.address(self._variables), 0)

    def _configure(self, *, variables=4096, groups=None):
        self._size = numbers.integer("VARIABLES", variables, 1, MOST_VARIABLES)
        groups = min(8, self._size) if groups is None else groups
        self._groups = numbers.integer("GROUPS", groups, 1, self._size)
        limit: cython.size_t = self._size + self._size // 2 + 1
        item_store.lay_out(cython.address(self._store), cython.sizeof(Tally), 1, limit, True)

    def _parameters(self):
        return {"variables": self._size, "groups": self._groups}

    def _reset(self):
        item_store.empty(self, cython.address(self._store))
        self._resize(cython.address(self._variables), self._size * cython.sizeof(Variable))
        self._seen = 0
        self._random = avalanche(self._hash_seed)

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _variable(self, index: i64) -> p_variable:
        return cython.cast(p_variable, self._variables.data) + index

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _tally(self, slot: i64) -> p_tally:
        return cython.cast(p_tally, self._store.records.data) + slot

    @cython.cfunc
    def _apply(self, op: cython.int, batch: Batch) -> cython.void:
        store: p_store = cython.address(self._store)
        i: cython.size_t
        batch.need_items(0, 1)
        batch.total = item_store.add_to_total(self._seen, batch.count)
        require(item_store.worst_case(store, batch, 1, batch.count))
        for i in range(batch.count):
            key: Key = item_store.hashed_key(store, batch.items[i].data, batch.items[i].size)
            slot: i64 = item_store.find(store, cython.address(key))
            place: i64 = self._seen
            if place >= self._size:
                place = scale(next_random(cython.address(self._random)), self._seen + 1)
            if place < self._size:
                if slot < 0:
                    slot = self._admit(key)
                self._variable(place)[0] = Variable(slot, self._tally(slot).count)
            if slot >= 0:
                self._tally(slot).count += 1
            self._seen += 1

    @cython.cfunc
    @cython.final
    def _admit(self, key: Key) -> i64:
        store: p_store = cython.address(self._store)
        if store.count == store.limit:
            self._sweep()
        new: p_tally = cython.cast(p_tally, item_store.append(self, store, key))
        new.used = new.count = 0
        return store.count - 1

    @cython.cfunc
    @cython.final
    def _sweep(self) -> cython.void:
        """Only when all variables are in use, as there are more items than variables."""
        i: i64
        kept: i64 = 0
        for i in range(self._size):
            self._tally(self._variable(i).slot).used = 1
        for i in range(self._store.count):
            if self._tally(i).used:
                kept += 1
                self._tally(i).used = kept
        for i in range(self._size):
            self._variable(i).slot = self._tally(self._variable(i).slot).used - 1
        item_store.drop_up_to(self, cython.address(self._store), 0)
        for i in range(kept):
            self._tally(i).used = 0

    def add(self, items):
        """Returns the items seen."""
        return self._each(Op.ADD, Shape.TOTAL, items)

    def _counts(self):
        """For each variable: its item's slot, and c."""
        i: i64
        counts = []
        for i in range(min(self._seen, self._size)):
            variable: p_variable = self._variable(i)
            counts.append((variable.slot, self._tally(variable.slot).count - variable.before))
        return counts

    def moment(self, order=2, *, bounds=False):
        """The moment of an order from 1 to 10. It is exact with no more items than variables."""
        order = numbers.integer("order", order, 1, 10)
        with LOCK:
            answer = ams_moments.estimate(order, self._seen, self._groups, self._counts())
        return answer if bounds else answer.estimate

    def _status(self):
        return {"items": self._seen, "exact": self._seen <= self._size}

    def _save(self):
        i: i64
        held: i64 = min(self._seen, self._size)
        variables: bytes = PyBytes_FromStringAndSize(cython.NULL, SAVED_VARIABLE * held)
        to: p_u8 = cython.cast(p_u8, PyBytes_AS_STRING(variables))
        scratch: bytes = bytes(4 * self._store.count + 4)
        numbers: p_u32 = cython.cast(p_u32, PyBytes_AS_STRING(scratch))  # by slot, and from 1
        with memory.unlimited():
            used: Store = item_store.borrowing(self, cython.sizeof(Key), self._store.count)
        try:
            for i in range(held):
                variable: p_variable = self._variable(i)
                tally: p_tally = self._tally(variable.slot)
                if not numbers[variable.slot]:
                    item_store.record(cython.address(used), used.count)[0] = tally.key
                    used.count += 1
                    numbers[variable.slot] = used.count
                number: u32 = numbers[variable.slot] - 1
                c: i64 = tally.count - variable.before
                memcpy(to + SAVED_VARIABLE * i, cython.address(number), 4)
                memcpy(to + SAVED_VARIABLE * i + 4, cython.address(c), 8)
            items = item_store.save(cython.address(used), 0)
        finally:
            self._resize(cython.address(used.records), 0)
        return [struct.pack("<qQ", self._seen, self._random), items, variables]

    def _load(self, reader):
        items = cython.declare(Store)
        self._reset()
        self._seen, self._random = reader.unpack("<qQ")
        reader.check(self._seen >= 0, "an impossible number of items")
        held: i64 = min(self._seen, self._size)
        memset(cython.address(items), 0, cython.sizeof(Store))
        item_store.lay_out(cython.address(items), cython.sizeof(Key), 1, held, True)
        try:
            item_store.load(self, cython.address(items), reader)
            item_store.refill(self, cython.address(self._store), cython.address(items))
        finally:
            item_store.empty(self, cython.address(items))
        variables: bytes = bytes(reader.take(SAVED_VARIABLE * held))
        reader.check(self._take_variables(variables, held), "its counts do not fit the items seen")

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _take_variables(self, saved: p_bytes, held: i64) -> cython.bint:
        """An item's running count starts at its largest c. False if no stream gives them."""
        i: i64
        left: i64 = self._seen
        for i in range(self._store.count):
            self._tally(i).used = self._tally(i).count = 0
        for i in range(held):
            slot: u32 = load32(saved + SAVED_VARIABLE * i)
            c: i64 = load64(saved + SAVED_VARIABLE * i + 4)
            if slot >= self._store.count or c <= 0:
                return False
            self._variable(i)[0] = Variable(slot, -c)
            self._tally(slot).count = max(self._tally(slot).count, c)
        for i in range(held):
            self._variable(i).before += self._tally(self._variable(i).slot).count
        for i in range(self._store.count):
            if not 0 < self._tally(i).count <= left:
                return False
            left -= self._tally(i).count
        return True
