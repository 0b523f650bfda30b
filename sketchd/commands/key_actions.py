"""The commands on keys that come with every add. A `unit` is in microseconds."""

import cython
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.commands.actions import Action, Call, key_hash
from cython.cimports.sketchd.commands.context import Context
from cython.cimports.sketchd.commands.readers import read_argument
from cython.cimports.sketchd.commands.signature import Slot
from cython.cimports.sketchd.keyspace.table import hash_key, p_entry
from cython.cimports.sketchd.runtime.batch import BYTES, Batch, p_item
from cython.cimports.sketchd.runtime.c import i64, u32

from sketchd import limits
from sketchd.commands.readers import as_key
from sketchd.errors import ArgumentError

KEY_BYTES = cython.declare(cython.size_t, limits.KEY_BYTES)
MILLISECOND = 1000
LATEST = cython.declare(i64, INT64_MAX - 1_000_000)  # it leaves room for rounding


@cython.ccall
@cython.exceptval(check=False)
def moment(since: i64, time: i64, unit: i64) -> i64:
    """So many units later. Redis takes times that 64 bits of microseconds cannot hold: those
    become the furthest that they can, in the year 294,247."""
    if time > (LATEST - since) // unit:
        return LATEST
    return since + time * unit if time > -(LATEST // unit) else 0


@cython.cfunc
@cython.inline
def _entry(context: Context, request: Batch, index: cython.size_t) -> p_entry:
    key: p_item = request.items + index
    if key.kind != BYTES or key.size > KEY_BYTES:
        return context.keyspace.entry(as_key("key", request.value(index)))
    hashed: u32 = key_hash(request) if index == 1 else hash_key(key.data, key.size)
    return context.keyspace.find(key.data, key.size, hashed)


@cython.final
@cython.cclass
class Count(Action):
    """`NAME key...`: how many of them exist, or have been deleted."""

    _deletes: cython.bint

    def __init__(self, deletes):
        self._deletes = deletes

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        i: cython.size_t
        found: cython.size_t = 0
        if request.count != 2:  # so that a bad key is met before any is deleted
            self.check(request)
        for i in range(1, request.count):
            entry: p_entry = _entry(context, request, i)
            found += entry != cython.NULL
            if entry and self._deletes:
                context.keyspace.remove(entry)
        return found


@cython.final
@cython.cclass
class Expire(Call):
    """`NAME key time [NX|XX|GT|LT]`"""

    _unit: i64
    _absolute: cython.bint

    def __init__(self, unit, absolute):
        self._unit, self._absolute, self.handler = unit, absolute, self._conditionally

    @cython.cfunc
    @cython.exceptval(check=False)
    def _moment(self, context: Context, time: i64) -> i64:
        return moment(0 if self._absolute else context.keyspace.now, time, self._unit)

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        if request.count != 3:
            return Call.run(self, context, request)
        entry: p_entry = _entry(context, request, 1)
        slot: Slot = self.signature._positional[1]
        expiry: i64 = self._moment(context, read_argument(slot.read, slot.name, request, 2))
        if entry:
            context.keyspace.expire_entry(entry, expiry)
        return 1 if entry else 0

    def _conditionally(self, context: Context, key, time, nx=False, xx=False, gt=False, lt=False):
        if (nx and (xx or gt or lt)) or (gt and lt):
            raise ArgumentError("NX goes with no other condition, and GT does not go with LT")
        expiry: i64 = self._moment(context, time)
        entry: p_entry = context.keyspace.entry(key)
        if not entry or (nx and entry.expiry != INT64_MAX) or (xx and entry.expiry == INT64_MAX):
            return 0
        if (gt and expiry <= entry.expiry) or (lt and expiry >= entry.expiry):
            return 0
        context.keyspace.expire_entry(entry, expiry)
        return 1


@cython.final
@cython.cclass
class TimeLeft(Action):
    """`NAME key`"""

    _unit: i64
    _absolute: cython.bint

    def __init__(self, unit, absolute):
        self._unit, self._absolute = unit, absolute

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        if request.count != 2:
            self.check(request)
        entry: p_entry = _entry(context, request, 1)
        if not entry:
            return -2
        if entry.expiry == INT64_MAX:
            return -1
        since: i64 = 0 if self._absolute else context.keyspace.now
        return (entry.expiry - since + self._unit // 2) // self._unit
