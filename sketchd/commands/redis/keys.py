"""Redis's other commands on keys, and its other names and units for sketchd's."""

import random

from sketchd.commands import keys
from sketchd.commands.arguments import KEY, KEYS, Arg, Value
from sketchd.commands.context import Context
from sketchd.commands.family import SECOND
from sketchd.commands.key_actions import MILLISECOND, Count, Expire, TimeLeft
from sketchd.commands.readers import as_key, keyword
from sketchd.commands.redis.group import unknown_subcommand
from sketchd.commands.redis.session import session
from sketchd.errors import ArgumentError
from sketchd.wire.replies import Reply, Word

_RANDOM_AMONG = 16
_OBJECT_FACTS: dict[str, Reply] = {"ENCODING": Word("raw"), "REFCOUNT": 1, "IDLETIME": 0}

session.declare(
    "TOUCH",
    Count(deletes=False),
    KEYS,
    brief=True,
    summary="As EXISTS: no time of last use is kept.",
    reply="how many exist",
    example="TOUCH seen",
)
session.declare(
    "UNLINK",
    Count(deletes=True),
    KEYS,
    writes=True,
    brief=True,
    summary="As DEL.",
    reply="how many there were",
    example="UNLINK seen",
)
session.command(
    "FLUSHDB",
    *keys.FLUSH_MODES,
    writes=True,
    usage="[SYNC|ASYNC]",
    summary="As FLUSHALL.",
    reply="OK",
    example="FLUSHDB",
)(keys.flushall)


@session.command(
    "RENAMENX",
    KEY,
    Arg("newkey", as_key),
    writes=True,
    summary="As RENAME, unless the new name is taken.",
    reply="1, or 0 if it is",
    example="RENAMENX seen seen:old",
)
def renamenx(context: Context, key: bytes, new: bytes) -> int:
    if context.keyspace.get(key) is None:
        raise ArgumentError("no such key")
    if context.keyspace.get(new) is not None:
        return 0
    keys.rename(context, key, new)
    return 1


@session.command(
    "RANDOMKEY", summary="Pick a key.", reply="a key, or nil if there is none", example="RANDOMKEY"
)
def randomkey(context: Context) -> bytes | None:
    """One of the keys after a random place. It goes round, or the first would hardly ever come."""
    found: list[bytes] = []
    for cursor in (random.getrandbits(32), 0):
        while len(found) < _RANDOM_AMONG:
            cursor, rows = context.keyspace.scan(cursor, _RANDOM_AMONG)
            found += (row[0] for row in rows)
            if not cursor:
                break
    return random.choice(found) if found else None


@session.command(
    "OBJECT",
    Arg("subcommand"),
    KEY,
    usage="ENCODING|REFCOUNT|IDLETIME key",
    summary="For tools that look at keys. No use of a key is tracked, so none seems idle.",
    reply="raw, 1 or 0; nil if the key is missing",
    example="OBJECT ENCODING seen",
)
def object_(context: Context, action: Value, key: bytes) -> Reply:
    fact = keyword(action)
    if fact not in (*_OBJECT_FACTS, "FREQ"):
        raise unknown_subcommand("OBJECT", action)
    if context.keyspace.get(key) is None:
        return None
    if fact == "FREQ":
        raise ArgumentError("An LFU maxmemory policy is not selected, access frequency not tracked")
    return _OBJECT_FACTS[fact]


def _declare_expire(name: str, argument: str, unit: int, absolute: bool, example: int) -> None:
    session.declare(
        name,
        Expire(unit, absolute),
        KEY,
        keys.time_argument(argument, unit),
        *keys.CONDITIONS,
        writes=True,
        usage=f"key {argument} [NX|XX|GT|LT]",
        brief=True,
        summary=f"As EXPIRE, in {argument}.",
        reply="1 or 0",
        example=f"{name} seen {example}",
    )


def _declare_ttl(name: str, reply: str, unit: int, absolute: bool) -> None:
    session.declare(
        name,
        TimeLeft(unit, absolute),
        KEY,
        brief=True,
        summary=f"As TTL, in {reply}.",
        reply=f"{reply}, -1 or -2",
        example=f"{name} seen",
    )


_declare_expire("PEXPIRE", "milliseconds", MILLISECOND, False, 60_000)
_declare_expire("EXPIREAT", "unix-seconds", SECOND, True, 4_000_000_000)
_declare_expire("PEXPIREAT", "unix-milliseconds", MILLISECOND, True, 4_000_000_000_000)
_declare_ttl("PTTL", "milliseconds", MILLISECOND, False)
_declare_ttl("EXPIRETIME", "unix-seconds", SECOND, True)
_declare_ttl("PEXPIRETIME", "unix-milliseconds", MILLISECOND, True)
