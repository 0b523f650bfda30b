"""The handlers of the commands on keys that come with every add. A `unit` is in microseconds."""

import cython
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.commands.context import Context
from cython.cimports.sketchd.keyspace.table import p_entry
from cython.cimports.sketchd.runtime.c import i64

from sketchd.errors import ArgumentError


def delete(context: Context, names: list):
    deleted: cython.size_t = 0
    for name in names:
        deleted += context.keyspace.delete(name)
    return deleted


def exists(context: Context, names: list):
    found: cython.size_t = 0
    for name in names:
        found += context.keyspace.entry(name) != cython.NULL
    return found


def expire(
    unit: i64,
    absolute: cython.bint,
    context: Context,
    key: bytes,
    time: i64,
    nx: cython.bint = False,
    xx: cython.bint = False,
    gt: cython.bint = False,
    lt: cython.bint = False,
):
    """The declaration bounds `time`, so that the moment fits in 64 bits."""
    if (nx and (xx or gt or lt)) or (gt and lt):
        raise ArgumentError("NX goes with no other condition, and GT does not go with LT")
    moment: i64 = time * unit + (0 if absolute else context.keyspace.now)
    entry: p_entry = context.keyspace.entry(key)
    if not entry or (nx and entry.expiry != INT64_MAX) or (xx and entry.expiry == INT64_MAX):
        return 0
    if (gt and moment <= entry.expiry) or (lt and moment >= entry.expiry):
        return 0
    context.keyspace.expire_entry(entry, moment)
    return 1


def persist(context: Context, key: bytes):
    entry: p_entry = context.keyspace.entry(key)
    if not entry or entry.expiry == INT64_MAX:
        return 0
    context.keyspace.expire_entry(entry, INT64_MAX)
    return 1


def time_left(unit: i64, absolute: cython.bint, context: Context, key: bytes):
    entry: p_entry = context.keyspace.entry(key)
    if not entry:
        return -2
    if entry.expiry == INT64_MAX:
        return -1
    return (entry.expiry - (0 if absolute else context.keyspace.now) + unit // 2) // unit
