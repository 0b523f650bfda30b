"""What the BF.* and CF.* commands have in the same form: INSERT's options, and dumps."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from sketchd.commands.arguments import KEY, Arg, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_bytes, keyword
from sketchd.commands.redis.adapter import Adapter, check, integer
from sketchd.commands.redis.group import worded, wrong_count
from sketchd.errors import ArgumentError, CorruptError
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import Sketch
from sketchd.wire.replies import Reply

NOT_FOUND = "ERR not found"
EXISTS = "ERR item exists"
UNKNOWN = "Unknown argument received"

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
    """The whole DUMP is one chunk, so no write can come between chunks, and no load is partial."""

    @group.command(
        f"{prefix}.SCANDUMP",
        KEY,
        Arg("iterator"),
        summary="Get the filter's dump, from iterator 0. It is always one chunk.",
        reply="[next iterator, chunk]; the iterator is 0 after the last chunk",
        example=f"{prefix}.SCANDUMP {prefix.lower()} 0",
    )
    def scandump(context: Context, key: bytes, iterator: Value) -> Reply:
        sketch = group.need(context, key)
        return [0, end] if integer(iterator, bad_iterator, 0) else [1, sketch.to_bytes()]

    @group.command(
        f"{prefix}.LOADCHUNK",
        KEY,
        Arg("iterator"),
        Arg("chunk", as_bytes),
        writes=True,
        summary=f"Make a key from what sketchd's {prefix}.SCANDUMP gave.",
        reply="OK",
        example=f'{prefix}.LOADCHUNK {prefix.lower()}:copy 1 "SKCH..."',
    )
    def loadchunk(context: Context, key: bytes, iterator: Value, chunk: bytes) -> str:
        first = integer(iterator, bad_iterator, 1) == 1
        held = group.find(context, key) if first else group.need(context, key)
        check(held is None, EXISTS)
        try:
            sketch = group.kind.from_bytes(chunk)
        except (CorruptError, ArgumentError) as error:
            raise worded(f"{bad_data}: {error}") from None
        return group.replace(context, key, sketch)
