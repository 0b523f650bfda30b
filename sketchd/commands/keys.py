# cython: annotation_typing=False
"""Commands on keys, whatever they hold."""

from sketchd._text import show
from sketchd.commands.arguments import KEY, KEYS, Arg, Flag, Option
from sketchd.commands.context import Context
from sketchd.commands.family import SECOND
from sketchd.commands.key_actions import MILLISECOND, Count, Expire, TimeLeft
from sketchd.commands.pattern import as_pattern, matching_keys
from sketchd.commands.readers import as_bytes, as_integer, as_key
from sketchd.commands.table import Group
from sketchd.errors import ArgumentError
from sketchd.keyspace import NEVER
from sketchd.keyspace.ledger import ledger_of
from sketchd.runtime.glob import Glob
from sketchd.sketches import Sketch
from sketchd.wire.replies import Reply, Word

keys = Group("keyspace", "Keys")
CONDITIONS = (Flag("NX"), Flag("XX"), Flag("GT"), Flag("LT"))
FLUSH_MODES = (Flag("SYNC"), Flag("ASYNC"))


def time_argument(name: str, unit: int) -> Arg:
    """As in Redis, it may be anything that 64 bits hold in milliseconds."""
    most = (2**63 - 1) * MILLISECOND // unit
    return Arg(name, as_integer(-most, most))


keys.declare(
    "DEL",
    Count(deletes=True),
    KEYS,
    writes=True,
    brief=True,
    summary="Delete keys.",
    reply="how many there were",
    example="DEL seen",
)


keys.declare(
    "EXISTS",
    Count(deletes=False),
    KEYS,
    brief=True,
    summary="Ask whether keys exist.",
    reply="how many do",
    example="EXISTS seen",
)


@keys.command(
    "TYPE",
    KEY,
    brief=True,
    summary="Name a key's family.",
    reply="the family, or none",
    example="TYPE seen",
)
def type_of(context: Context, key: bytes) -> str:
    sketch = context.keyspace.get(key)
    return "none" if sketch is None else sketch.family


@keys.command(
    "KEYS",
    Arg("pattern", as_pattern),
    summary="List the keys that match a glob pattern. With very many keys, SCAN is kinder.",
    reply="the keys, sorted",
    example="KEYS se*",
)
def list_keys(context: Context, pattern: Glob) -> list[bytes]:
    return sorted(matching_keys(context.keyspace, pattern)[1])


@keys.command(
    "SCAN",
    Arg("cursor", as_integer(0)),
    Option("MATCH", "pattern", as_pattern),
    Option("COUNT", "10", as_integer(1, 2**32)),
    Option("TYPE", "family", as_bytes),
    summary="Walk the keys from cursor 0. A key that exists throughout comes exactly once.",
    reply="[next cursor or 0, keys]",
    example="SCAN 0 MATCH se* COUNT 100",
)
def scan(
    context: Context,
    cursor: int,
    match: Glob | None = None,
    count: int = 10,
    type: bytes | None = None,
) -> Reply:
    cursor, found = matching_keys(context.keyspace, match, type and type.lower(), cursor, count)
    return [Word(cursor) if context.speaks_resp else cursor, found]


@keys.command(
    "RENAME",
    KEY,
    Arg("newkey", as_key),
    writes=True,
    summary="Move a key, with its expiry, in place of whatever the new name held.",
    reply="OK",
    example="RENAME seen seen:old",
)
def rename(context: Context, key: bytes, new: bytes) -> str:
    sketch = context.need(key, Sketch)
    if new != key:
        context.keyspace.put(new, sketch, context.keyspace.expiry(key) or NEVER)
        context.keyspace.delete(key)
    return "OK"


@keys.command(
    "COPY",
    KEY,
    Arg("newkey", as_key),
    Flag("REPLACE"),
    writes=True,
    summary="Copy a key, with its expiry.",
    reply="1, or 0 if the key is missing or the new name is taken",
    example="COPY seen seen:copy",
)
def copy(context: Context, key: bytes, new: bytes, replace: bool = False) -> int:
    if new == key:
        raise ArgumentError(f"cannot copy {show(key)} onto itself")
    sketch = context.keyspace.get(key)
    if sketch is None or (context.keyspace.get(new) is not None and not replace):
        return 0
    context.keyspace.put(new, sketch.copy(), context.keyspace.expiry(key) or NEVER)
    return 1


keys.declare(
    "EXPIRE",
    Expire(SECOND, absolute=False),
    KEY,
    time_argument("seconds", SECOND),
    *CONDITIONS,
    writes=True,
    usage="key seconds [NX|XX|GT|LT]",
    brief=True,
    summary="Delete a key after so many seconds. The conditions are Redis's.",
    reply="1, or 0 if the key is missing or the condition fails",
    example="EXPIRE seen 3600",
)


keys.declare(
    "TTL",
    TimeLeft(SECOND, absolute=False),
    KEY,
    brief=True,
    summary="Ask how long a key has left.",
    reply="seconds; -1 if it stays, -2 if it is missing",
    example="TTL seen",
)


@keys.command(
    "PERSIST",
    KEY,
    writes=True,
    brief=True,
    summary="Remove a key's expiry.",
    reply="1, or 0 if it had none",
    example="PERSIST seen",
)
def persist(context: Context, key: bytes) -> int:
    expires = context.keyspace.expiry(key) not in (None, NEVER)
    return int(expires and context.keyspace.expire(key, NEVER))


@keys.command("DBSIZE", summary="Count the keys.", reply="an integer", example="DBSIZE")
def dbsize(context: Context) -> int:
    return len(context.keyspace)


@keys.command(
    "FLUSHALL",
    *FLUSH_MODES,
    writes=True,
    usage="[SYNC|ASYNC]",
    summary="Delete every key and position. Both modes do so at once, and free the memory later.",
    reply="OK",
    example="FLUSHALL",
)
def flushall(context: Context, **mode: bool) -> str:
    context.keyspace.clear()
    ledger_of(context.keyspace).forget_jobs()
    return "OK"
