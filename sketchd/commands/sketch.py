"""Commands on the interface that every sketch has."""

from collections.abc import Sequence

from sketchd._text import show
from sketchd.commands.arguments import KEY, Arg, Flag, Many
from sketchd.commands.context import Context
from sketchd.commands.readers import as_bytes, as_key
from sketchd.commands.table import Group
from sketchd.errors import ArgumentError, ExistsError
from sketchd.keyspace import NEVER
from sketchd.runtime.window import Windowed
from sketchd.sketches import Sketch, from_bytes
from sketchd.wire.replies import Reply

any_sketch = Group("sketch", "Any sketch")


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
    summary="Get a sketch's portable form.",
    reply="bytes, or nil if the key is missing",
    example="DUMP seen",
)
def dump(context: Context, key: bytes) -> bytes | None:
    sketch = context.keyspace.get(key)
    return None if sketch is None else sketch.to_bytes()


@any_sketch.command(
    "RESTORE",
    KEY,
    Arg("dump", as_bytes),
    Flag("REPLACE"),
    Flag("MERGE"),
    writes=True,
    usage="key dump [REPLACE|MERGE]",
    summary="Make a key from a dump; or put the dump in its place, or merge the dump into it.",
    reply="OK",
    example='RESTORE seen "SKCH..." MERGE',
)
def restore(
    context: Context, key: bytes, data: bytes, replace: bool = False, merge: bool = False
) -> str:
    if replace and merge:
        raise ArgumentError("give REPLACE or MERGE, not both")
    held = context.keyspace.get(key)
    if held is not None and not (replace or merge):
        raise ExistsError(f"{show(key)} exists; add REPLACE or MERGE")
    if held is not None and merge:
        held.merge(from_bytes(data))
    else:
        context.keyspace.put(key, from_bytes(data))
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
