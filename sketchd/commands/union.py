"""UNION: a read of several keys as one."""

from sketchd import limits
from sketchd.commands.arguments import Arg, Many, Value
from sketchd.commands.ask import Ask
from sketchd.commands.context import Context
from sketchd.commands.readers import as_integer, as_key, keyword
from sketchd.commands.sketch import any_sketch
from sketchd.commands.table import COMMANDS
from sketchd.errors import LimitError
from sketchd.runtime import memory
from sketchd.sketches import Sketch
from sketchd.wire.replies import Reply


def _merged(sketches: list[Sketch]) -> Sketch:
    first, *others = sketches
    for sketch in sketches:
        first._check_merge(sketch)
    if not others:
        return first
    if (size := sum(sketch.nbytes for sketch in others)) > limits.ROLLUP_WORK:
        raise LimitError(
            f"this would merge {size // limits.MIB:,} MiB of sketches, and the limit is"
            f" {limits.ROLLUP_WORK // limits.MIB:,}; name fewer keys"
        )
    limit = memory.set_limit(max(memory.limit(), memory.used() + limits.UNION_BYTES))
    try:
        merged = first.copy()
        for sketch in others:
            merged.merge(sketch)
    finally:
        memory.set_limit(limit)
    return merged


@any_sketch.command(
    "UNION",
    Arg("numkeys", as_integer(1)),
    Many("key"),
    usage="numkeys key... ASK command [argument...]",
    summary="Answer a read, given without its key, as it would be on the keys' merge. Nothing is"
    " stored. A missing key is empty, and one that is named twice counts once.",
    reply="that command's",
    example="UNION 2 monday tuesday ASK HLLCOUNT",
)
def union(context: Context, count: int, words: list[Value]) -> Reply:
    if len(words) < count + 2 or keyword(words[count]) != "ASK":
        problem = f"ASK and a command must follow the {count:,} keys"
        raise any_sketch.misuse(COMMANDS["UNION"], problem)
    keys = [as_key("key", word) for word in words[:count]]
    held = {key: sketch for key in keys if (sketch := context.keyspace.get(key)) is not None}
    ask = Ask(context, words[count + 1 :], next(iter(held), keys[0]))
    return ask(_merged(list(held.values())) if held else None)
