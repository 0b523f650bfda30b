"""Frequency moments, after Alon, Matias and Szegedy.

Each variable is a position of the stream, picked by reservoir sampling, and c is how often its item
has occurred from there on. n × (c^k − (c−1)^k) is an unbiased estimate of the kth moment.

Variables with the same item share one running count, and each remembers where that stood before its
position. So an add is one look-up. Items that no variable has any more are swept out together.

Example: in the stream a b a a, the variables at positions 1 to 4 have c = 3, 1, 2 and 1. For order
2, n × (2c − 1) is 20, 4, 12 and 4, whose mean is the moment: 3² + 1² = 10.

Payload: items seen i64, random state u64, items u32, each of them as size u32 and bytes in the
order of first use, then for each variable: its item's number u32, and c i64.
"""

from __future__ import annotations

import struct

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.dict import PyDict_Size
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.sketchd.runtime import item_store, working
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape
from cython.cimports.sketchd.runtime.c import (
    i64,
    load32,
    load64,
    nothing,
    p_bytes,
    p_i64,
    p_u8,
    p_u32,
    scale,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.hash import avalanche, next_random
from cython.cimports.sketchd.runtime.item_store import Key, Store, p_store
from cython.cimports.sketchd.runtime.memory import Table, charge, require
from cython.cimports.sketchd.sketches._numeric.ams_sums import (
    MOST_ORDER,
    Wide,
    add_gain,
    add_power,
    as_integer,
    clear,
    limbs_for,
)

from sketchd.runtime import memory, numbers
from sketchd.runtime.answers import Estimate
from sketchd.runtime.lock import LOCK
from sketchd.sketches._numeric import ams_moments

MOST_VARIABLES = 1_000_000
SAVED_VARIABLE = cython.declare(cython.size_t, 12)
ANSWER_BYTES = cython.declare(i64, 600)  # of a kept answer at its longest, with its place in a dict

# `used` is 0 outside a sweep.
Tally = cython.struct(key=Key, used=i64, count=i64)
p_tally = cython.typedef(cython.pointer[Tally])
Variable = cython.struct(slot=i64, before=i64)
p_variable = cython.typedef(cython.pointer[Variable])


@cython.no_gc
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
    _answers: dict  # by order, from the last reads until the next add; never saved

    def __dealloc__(self):
        self._forget()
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
        self._forget()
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
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        store: p_store = cython.address(self._store)
        i: cython.size_t
        batch.need_items(0, 1)
        batch.total = item_store.add_to_total(self._seen, batch.count)
        require(item_store.worst_case(store, batch, 1, batch.count))
        self._forget()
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

    # Reading

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _forget(self) -> cython.void:
        if self._answers is not None:
            charge(-ANSWER_BYTES * cython.cast(i64, PyDict_Size(self._answers)))
            self._answers = None

    @cython.cfunc
    @cython.final
    def _estimate(self, order: cython.int):
        gains = cython.declare(Wide)
        squares = cython.declare(Wide)
        powers = cython.declare(Wide)
        i: i64
        group: i64
        held: i64 = min(self._seen, self._size)
        groups: i64 = 1 if held == self._seen else self._groups
        working.require(8 * (held + self._store.count) + (200 + 16 * order) * groups)
        scratch: bytes = bytes(8 * (held + self._store.count) + 8)
        counts: p_i64 = cython.cast(p_i64, PyBytes_AS_STRING(scratch))  # each variable's c
        largest: p_i64 = counts + held  # of each item's
        top: i64 = 1
        for i in range(held):
            variable: p_variable = self._variable(i)
            counts[i] = self._tally(variable.slot).count - variable.before
            largest[variable.slot] = max(largest[variable.slot], counts[i])
            top = max(top, counts[i])

        limbs: cython.int = limbs_for(top, order)
        by_group = []
        clear(cython.address(squares))
        for group in range(groups):
            clear(cython.address(gains))
            i = group
            while i < held:
                if limbs == 1:  # written out, so that the usual case has no loops over limbs
                    add_gain(cython.address(gains), cython.address(squares), 1, counts[i], order)
                else:
                    add_gain(
                        cython.address(gains), cython.address(squares), limbs, counts[i], order
                    )
                i += groups
            by_group.append(as_integer(cython.address(gains)))
        if held == self._seen:
            return Estimate(by_group[0], by_group[0], by_group[0])

        certain: i64 = 0
        clear(cython.address(powers))
        for i in range(self._store.count):
            certain += largest[i]
            add_power(cython.address(powers), limbs, largest[i], order)
        sums = ams_moments.Sums(
            by_group,
            as_integer(cython.address(squares)),
            certain,
            as_integer(cython.address(powers)),
            top,
        )
        return ams_moments.estimate(order, self._seen, held, sums)

    def moment(self, order=2, *, bounds=False):
        """The moment of an order from 1 to 10. It is exact with no more items than variables.

        With `bounds`, it comes as an `Estimate`.
        """
        order = numbers.integer("order", order, 1, MOST_ORDER)
        with LOCK:
            if self._answers is None or (answer := self._answers.get(order)) is None:
                answer = self._estimate(order)
                if self._seen and memory.has_room_for_caches():
                    self._answers = {**(self._answers or {}), order: answer}
                    charge(ANSWER_BYTES)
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
