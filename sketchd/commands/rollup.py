"""ROLL commands."""

from collections.abc import Callable
from typing import Any

from sketchd import limits
from sketchd._text import show
from sketchd.commands.actions import Call
from sketchd.commands.arguments import KEY, Arg, Many, Option, Rest, Value
from sketchd.commands.ask import Ask
from sketchd.commands.context import Context
from sketchd.commands.family import EVERY_CREATE, FAMILIES, SECOND, plan_key
from sketchd.commands.kernel import Kernel
from sketchd.commands.pattern import as_pattern
from sketchd.commands.readers import as_bytes, as_integer, as_key
from sketchd.commands.table import COMMANDS, Group
from sketchd.errors import ArgumentError, LimitError, WrongTypeError
from sketchd.keyspace import NEVER
from sketchd.runtime import numbers
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.glob import Glob
from sketchd.runtime.working import serving
from sketchd.sketches import Rollup, Sketch
from sketchd.sketches._rollup.kinds import KINDS
from sketchd.sketches._rollup.reading import Query
from sketchd.sketches._rollup.selection import Selection, select, steps
from sketchd.wire.replies import Reply

_ARGUMENT_WORK = 1024  # what each argument of ASK costs for each row, as bytes of cells
_SELECTION = (
    Option("GROUP", "name", as_bytes),
    Option("MATCH", "pattern", as_pattern),
    Option("FROM", "time"),
    Option("TO", "time"),
    Option("LAST", "seconds"),
)
_SELECTION_USAGE = "[GROUP name | MATCH pattern] [FROM time] [TO time] [LAST seconds]"


class _Rollups(Group):
    """Not a `Family`: the tools ask for a roll-up by the family of its cells."""

    kind = Rollup


rollups = _Rollups(
    "rollup",
    "Roll-ups: a sketch for each group and period",
    promise="An answer has the accuracy of the cells' family, and `items` is exact. Times are Unix"
    " seconds, and a period is selected whole if it overlaps FROM up to TO.",
)


def _create_options(context: Context, family: str, words: list[Value]) -> dict[str, Any]:
    """As that family's CREATE reads them."""
    create = COMMANDS[FAMILIES[family].prefix + "CREATE"]
    reader = Call(lambda context, key, **options: options)
    reader.signature = create.signature
    options: dict[str, Any] = reader.call(context, [create.name.encode(), b"", *words])
    return options


@rollups.command(
    "ROLLCREATE",
    KEY,
    Arg("family", lambda name, value: numbers.choice(name, value, *KINDS)),
    Option("EVERY", "seconds"),
    Option("KEEP", "n"),
    Option("GROUPS", "100000"),
    *EVERY_CREATE,
    Rest("WITH", "option..."),
    writes=True,
    summary=f"Make a roll-up of {', '.join(KINDS)}. KEEP keeps the newest n periods that hold data."
    " Past GROUPS groups in a period, new ones go to (other). WITH takes the rest of the request as"
    " the family's CREATE options.",
    reply="OK",
    example="ROLLCREATE visits hll EVERY 3600 KEEP 2160 WITH ERROR 0.02",
)
def create(context: Context, key: bytes, family: str, **given: Any) -> str:
    options = _create_options(context, family, given.pop("with", []))
    for part in EVERY_CREATE:
        if (name := part.name.lower()) in options:
            if name in given:
                raise ArgumentError(f"{part.name} is given twice")
            given[name] = options.pop(name)
    given |= {"family": family, "options": options}
    held = context.keyspace.get(key)
    if KINDS[family].sketch._samples and "seed" not in given:
        given["seed"] = context.fresh_seed() if held is None else held.parameters["seed"]
    plan_key(Rollup, context, key, **given)  # raises unless the key is missing, or will do
    if held is None:
        ttl = given.pop("ttl", None)
        given.pop("ifmissing", None)
        context.keyspace.put(key, Rollup(**given), context.now + ttl * SECOND if ttl else NEVER)
    return "OK"


def _need(context: Context, key: bytes) -> Sketch:
    return context.need(key, Rollup)


rollups.declare(
    "ROLLADD",
    Kernel(Rollup, Op.ADD, Shape.TOTAL, _need, step=3),
    KEY,
    Many("group time value"),
    writes=True,
    brief=True,
    summary="Add values, in any order of time. A time of * is the server's clock.",
    reply="how many were kept; the others were older than KEEP",
    example="ROLLADD visits /home 1709287200 alice /shop * bob",
)
rollups.declare(
    "ROLLINCR",
    Kernel(Rollup, Op.INCREMENT, Shape.TOTAL, _need, step=4),
    KEY,
    Many("group time item n"),
    writes=True,
    brief=True,
    summary="In a roll-up of cms or topk, add each item n times. n is 0 or more.",
    reply="how many of the rows were kept",
    example="ROLLINCR referrers /home 1709287200 example.org 3",
)


def _bounded_match(pattern: Glob) -> Callable[[bytes], bool]:
    def match(name: bytes) -> bool:
        if pattern.extra_steps > limits.PATTERN_STEPS and serving():
            raise LimitError("so long a pattern takes too long on these groups; shorten it")
        return pattern.match(name)

    return match


def _selection(context: Context, given: dict[str, Any]) -> Selection:
    match = _bounded_match(given["match"]) if "match" in given else None
    start, end, last = (given.get(name) for name in ("from", "to", "last"))
    return select(given.get("group"), match, start, end, last, now=context.now / SECOND)


def _checked_ask(context: Context, key: bytes, rollup: Rollup | None, words: list[Value]) -> Ask:
    """A mistake is an error even if no cell is selected."""
    ask = Ask(context, words, key)
    kind = getattr(ask.command.group, "kind", None)
    if rollup is not None and kind not in (None, rollup._kind.sketch):
        raise WrongTypeError(
            f"{show(key)} is a roll-up of {rollup._kind.sketch.family},"
            f" and {ask.command.name} needs {kind.family}"
        )
    if kind is not None and ask.command.group.native:
        ask(None)
    return ask


@rollups.command(
    "ROLLQUERY",
    KEY,
    *_SELECTION,
    Option("BY", "group", lambda name, value: numbers.choice(name, value, "group")),
    Option("STEP", "seconds|day|week|month"),
    Option("ZONE", "name"),
    Option("TOP", "n", as_integer(1)),
    Rest("ASK", "command..."),
    usage=f"key {_SELECTION_USAGE} [BY group] [STEP seconds|day|week|month] [ZONE name] [TOP n]"
    " [ASK command argument...]",
    summary="Merge the selected cells, for each group and step if asked, and answer ASK: any read"
    " of the family, without its key. TOP keeps the n groups with the largest answers.",
    reply="[group, time, items, answer] rows, by group and then time; nil for what was not asked",
    example="ROLLQUERY visits BY group STEP day ZONE Europe/Oslo ASK HLLCOUNT",
)
def query(context: Context, key: bytes, **given: Any) -> Reply:
    rollup = context.find(key, Rollup)
    selection, words = _selection(context, given), given.get("ask", [])
    ask = _checked_ask(context, key, rollup, words) if words else None
    if "top" in given and "by" not in given:
        raise ArgumentError("TOP ranks groups, so it needs BY group")
    step = steps(given.get("step"), given.get("zone"), 1 if rollup is None else rollup._every)
    if rollup is None:
        return []
    work = sum(_ARGUMENT_WORK + (len(word) if isinstance(word, bytes) else 0) for word in words)
    return Query(rollup, selection).rows("by" in given, step, given.get("top"), ask, work, True)


@rollups.command(
    "ROLLSTORE",
    Arg("dest", as_key),
    KEY,
    *_SELECTION,
    writes=True,
    usage=f"dest key {_SELECTION_USAGE}",
    summary="Put the merge of the selected cells, an ordinary sketch, in place of what dest held.",
    reply="OK",
    example="ROLLSTORE home visits GROUP /home",
)
def store(context: Context, dest: bytes, key: bytes, **given: Any) -> str:
    selected = Query(context.need(key, Rollup), _selection(context, given))
    context.keyspace.put(dest, selected.merged())
    return "OK"


@rollups.command(
    "ROLLDEL",
    KEY,
    *_SELECTION,
    writes=True,
    usage=f"key {_SELECTION_USAGE}",
    summary="Drop the selected cells. It needs a selection; CLEAR drops them all.",
    reply="how many cells were dropped",
    example="ROLLDEL visits GROUP /shop TO 1709287200",
)
def delete(context: Context, key: bytes, **given: Any) -> int:
    if not given:
        raise rollups.misuse(COMMANDS["ROLLDEL"], "select some cells, or use CLEAR")
    rollup, selection = context.find(key, Rollup), _selection(context, given)
    return 0 if rollup is None else Query(rollup, selection).delete()
