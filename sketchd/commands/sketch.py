"""Commands on the interface that every sketch has."""

from collections.abc import Sequence

from sketchd._text import show
from sketchd.commands import chunks
from sketchd.commands.arguments import KEY, Arg, Flag, Many, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.dumping import whole_dump
from sketchd.commands.family import SECOND
from sketchd.commands.key_actions import MILLISECOND, moment
from sketchd.commands.readers import as_bytes, as_integer, as_key, keyword
from sketchd.commands.redis.group import worded
from sketchd.commands.table import COMMANDS, Group
from sketchd.errors import ArgumentError, ExistsError
from sketchd.keyspace import NEVER
from sketchd.runtime import numbers
from sketchd.runtime.dump_format import MAGIC, Piece
from sketchd.runtime.window import Windowed
from sketchd.sketches import Sketch, from_bytes
from sketchd.sketches._partial import PartialDump
from sketchd.wire.replies import Reply

any_sketch = Group("sketch", "Any sketch")
_SCRATCH_LIFETIME = 3600 * SECOND


@any_sketch.command(
    "DESCRIBE",
    KEY,
    summary="Show a sketch's type, parameters, size, items seen, and its error as it stands now.",
    reply="a map",
    example="DESCRIBE seen",
)
def describe(context: Context, key: bytes) -> Reply:
    sketch = context.need(key, Sketch)
    return sketch._describe(context.now) if isinstance(sketch, Windowed) else sketch.describe()


def merge_into(context: Context, dest: bytes, sources: Sequence[Sketch]) -> None:
    """All of the sources or none. A sketch that is named twice, or is `dest`, counts once."""
    held = context.keyspace.get(dest)
    first = sources[0] if held is None else held
    for source in sources:
        first._check_merge(source)
    others = list({id(source): source for source in sources if source is not first}.values())
    # One merge is all or nothing by itself. Several need a copy, in case a later one fails.
    merged = first if held is not None and len(others) <= 1 else first.copy()
    for source in others:
        merged.merge(source)
    context.keyspace.put(dest, merged, context.keyspace.expiry(dest) or NEVER)


@any_sketch.command(
    "MERGE",
    Arg("dest", as_key),
    Many("source", as_key),
    writes=True,
    summary="Merge sketches with equal parameters into dest, which is made if it is missing.",
    reply="OK",
    example="MERGE seen:all seen",
)
def merge(context: Context, dest: bytes, names: list[bytes]) -> str:
    merge_into(context, dest, [context.need(name, Sketch) for name in names])
    return "OK"


@any_sketch.command(
    "DUMP",
    KEY,
    Option("CURSOR", "0", as_integer(0)),
    summary="Get a sketch's portable form; with CURSOR, in chunks of at most 4 MiB.",
    reply="bytes, or with CURSOR [next cursor or 0, bytes]; nil if the key is missing",
    example="DUMP seen",
)
def dump(context: Context, key: bytes, cursor: int | None = None) -> Reply:
    sketch = context.keyspace.get(key)
    if sketch is None:
        return None
    if cursor is None:
        return whole_dump(sketch)
    chunk = chunks.read(context, key, sketch, cursor)
    return [0 if chunk.is_last else chunk.cursor, chunk.data]


def _check_place(context: Context, key: bytes, replace: bool, merge: bool) -> None:
    if replace and merge:
        raise ArgumentError("give REPLACE or MERGE, not both")
    if not (replace or merge) and context.keyspace.get(key) is not None:
        raise ExistsError(f"{show(key)} exists; add REPLACE or MERGE")


def _place(context: Context, key: bytes, data: Piece, merge: bool) -> None:
    held = context.keyspace.get(key)
    if held is not None and merge:
        held.merge(from_bytes(data))
    else:
        context.keyspace.put(key, from_bytes(data))


def _restore_flags(words: list[Value]) -> set[str]:
    flags, rest = set(), iter(words)
    for word in rest:
        if (name := keyword(word)) in ("IDLETIME", "FREQ"):  # for Redis's eviction
            numbers.integer(name, next(rest, None), 0)
        elif name in ("REPLACE", "MERGE", "ABSTTL"):
            flags.add(name)
        else:
            raise ArgumentError(f"{show(word)} is not an option; usage: {COMMANDS['RESTORE']}")
    return flags


@any_sketch.command(
    "RESTORE",
    KEY,
    Many("dump"),
    Flag("REPLACE"),
    Flag("MERGE"),
    writes=True,
    usage="key [ttl] dump [REPLACE|MERGE] [ABSTTL]",
    summary="Make a key from a dump; or put the dump in its place, or merge the dump into it. The"
    " ttl is Redis's: milliseconds, or with ABSTTL a Unix time in them, and 0 for none.",
    reply="OK",
    example='RESTORE seen "SKCH..." MERGE',
)
def restore(
    context: Context, key: bytes, words: list[Value], replace: bool = False, merge: bool = False
) -> str:
    has_ttl = len(words) > 1 and not (isinstance(words[0], bytes) and words[0].startswith(MAGIC))
    ttl = numbers.integer("ttl", words.pop(0), 0) if has_ttl else 0
    data, flags = as_bytes("dump", words[0]), _restore_flags(words[1:])
    merge |= "MERGE" in flags
    try:
        _check_place(context, key, replace or "REPLACE" in flags, merge)
    except ExistsError:
        if has_ttl:  # Redis's tools look for these words
            raise worded("Target key name already exists.", "BUSYKEY") from None
        raise
    _place(context, key, data, merge)
    if ttl:
        since = 0 if "ABSTTL" in flags else context.now
        context.keyspace.expire(key, moment(since, ttl, MILLISECOND))
    return "OK"


@any_sketch.command(
    "RESTORECHUNK",
    KEY,
    Arg("scratch", as_key),
    Arg("offset", as_integer(0)),
    Arg("size", as_integer(1)),
    Arg("chunk", as_bytes),
    Flag("REPLACE"),
    Flag("MERGE"),
    writes=True,
    usage="key scratch offset size chunk [REPLACE|MERGE]",
    summary="RESTORE a dump of size bytes in chunks, from offset 0. They collect under the key"
    " scratch, which goes with the last chunk or after an hour without one. Only the last changes"
    " key.",
    reply="OK",
    example='RESTORECHUNK seen seen:loading 0 9000000 "SKCH..."',
)
def restore_chunk(
    context: Context,
    key: bytes,
    scratch: bytes,
    offset: int,
    size: int,
    chunk: bytes,
    replace: bool = False,
    merge: bool = False,
) -> str:
    if scratch == key:
        raise ArgumentError("scratch must be another key")
    _check_place(context, key, replace, merge)
    parts = chunks.receiver(context.find(scratch, PartialDump), offset, size)
    if (data := parts.put(offset, chunk)) is None:
        context.keyspace.put(scratch, parts, context.now + _SCRATCH_LIFETIME)
    else:
        _place(context, key, data, merge)
        context.keyspace.delete(scratch)
    return "OK"


@any_sketch.command(
    "CLEAR",
    KEY,
    writes=True,
    summary="Empty a sketch, and keep its parameters and expiry.",
    reply="OK",
    example="CLEAR seen",
)
def clear(context: Context, key: bytes) -> str:
    context.need(key, Sketch).clear()
    return "OK"
