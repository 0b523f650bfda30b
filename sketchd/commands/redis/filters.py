"""What the BF.* and CF.* commands have in the same form: INSERT's options, and dumps."""

import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from sketchd.commands import chunks
from sketchd.commands.arguments import KEY, Arg, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_bytes, keyword
from sketchd.commands.redis.adapter import Adapter, check, integer
from sketchd.commands.redis.group import worded, wrong_count
from sketchd.errors import ArgumentError, CorruptError
from sketchd.runtime.dump_format import Piece
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import Sketch
from sketchd.sketches._partial import PartialDump
from sketchd.wire.replies import Reply

NOT_FOUND = "ERR not found"
EXISTS = "ERR item exists"
UNKNOWN = "Unknown argument received"

_DONE = 1  # the iterator that comes with the last chunk
_PART_MAGIC = b"SKCP"
_PART = struct.Struct("<4sQQ")  # the magic, the chunk's offset, and the size of the whole dump

Maker = Callable[[], Recipe[Any]]
Readers = dict[str, Callable[[Value], Any] | None]  # None for a keyword that takes no value


def read_insert(context: Context, words: list[Value], readers: Readers) -> dict[str, Any]:
    """The options before ITEMS."""
    options: dict[str, Any] = {}
    at = 0
    while at < len(words) - 1:
        name = keyword(words[at])
        if name == "ITEMS":
            return options
        check(name in readers, UNKNOWN)
        read = readers[name]
        options[name] = True if read is None else read(words[at + 1])
        at += 1 if read is None else 2
    if at and at < len(words):
        check(keyword(words[at]) in (*readers, "ITEMS"), UNKNOWN)
    raise wrong_count(context.command)


def maker(kind: type[Sketch], options: dict[str, Any], **parameters: Any) -> Maker | None:
    """How INSERT makes a missing key. Where there is one, the parameters are never checked."""
    return None if "NOCREATE" in options else cache(partial(Recipe, kind, **parameters))


def declare_dumps(
    group: Adapter[Any], prefix: str, bad_iterator: str, bad_data: str, end: bytes | None
) -> None:
    """A small filter is one chunk, its DUMP. Those of a large one open with `_PART`."""

    @group.command(
        f"{prefix}.SCANDUMP",
        KEY,
        Arg("iterator"),
        summary="Get the filter's dump in chunks of at most 4 MiB, from iterator 0.",
        reply="[next iterator, chunk]; the iterator is 0 after the last chunk",
        example=f"{prefix}.SCANDUMP {prefix.lower()} 0",
    )
    def scandump(context: Context, key: bytes, iterator: Value) -> Reply:
        sketch = group.need(context, key)
        if 0 < (cursor := integer(iterator, bad_iterator, 0)) < chunks.LEAST_CURSOR:
            return [0, end]
        chunk = chunks.read(context, key, sketch, cursor)
        whole = len(chunk.data) == chunk.size
        opening = b"" if whole else _PART.pack(_PART_MAGIC, chunk.offset, chunk.size)
        return [_DONE if chunk.is_last else chunk.cursor, opening + chunk.data]

    def load(dump: Piece) -> Sketch:
        try:
            sketch: Sketch = group.kind.from_bytes(dump)
        except (CorruptError, ArgumentError) as error:
            raise worded(f"{bad_data}: {error}") from None
        return sketch

    @group.command(
        f"{prefix}.LOADCHUNK",
        KEY,
        Arg("iterator"),
        Arg("chunk", as_bytes),
        writes=True,
        summary=f"Make a key from what sketchd's {prefix}.SCANDUMP gave, in that order. Until the"
        " last chunk, its type is partial.",
        reply="OK",
        example=f'{prefix}.LOADCHUNK {prefix.lower()}:copy 1 "SKCH..."',
    )
    def loadchunk(context: Context, key: bytes, iterator: Value, chunk: bytes) -> str:
        is_part = chunk.startswith(_PART_MAGIC) and len(chunk) > _PART.size
        may_start = integer(iterator, bad_iterator, 1) == _DONE or is_part
        held = context.keyspace.get(key)
        if not isinstance(held, PartialDump):
            found = group.find(context, key) if may_start else group.need(context, key)
            check(found is None, EXISTS)
        if not is_part:
            return group.replace(context, key, load(chunk))
        _, offset, size = _PART.unpack_from(chunk)
        parts = chunks.receiver(held, offset, size)
        dump = parts.put(offset, memoryview(chunk)[_PART.size :])
        return group.replace(context, key, parts if dump is None else load(dump))
