"""The commands that every family has in the same form: CREATE, and those that call a kernel."""

import enum
from functools import partial
from typing import Any, Unpack

from sketchd._text import show
from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import KEY, Flag, Many, Option, Part
from sketchd.commands.context import Context
from sketchd.commands.kernel import Kernel
from sketchd.commands.readers import as_integer
from sketchd.commands.table import About, Group
from sketchd.errors import ExistsError
from sketchd.runtime.batch import Op
from sketchd.runtime.recipe import Recipe
from sketchd.runtime.window import Windowed
from sketchd.sketches import Estimate, Sketch
from sketchd.wire.replies import Reply

FAMILIES: dict[str, "Family"] = {}
SECOND = 1_000_000
LONGEST_TTL = 10**11  # seconds; in microseconds it is far inside 64 bits
EVERY_CREATE = (
    Option("TTL", "seconds", as_integer(1, LONGEST_TTL)),
    Option("SEED", "n"),
    Flag("IFMISSING"),
)


def bounded(answer: Estimate[Any], bounds: bool) -> Reply:
    """The reply of a command that takes BOUNDS."""
    estimate, low, high = answer
    return {"estimate": estimate, "low": low, "high": high} if bounds else estimate


def plan_key(
    kind: type[Sketch],
    context: Context,
    key: bytes,
    ttl: int | None = None,
    ifmissing: bool = False,
    **parameters: Any,
) -> NewKey:
    recipe = Recipe(kind, **parameters)
    if (existing := context.keyspace.get(key)) is not None:
        if not ifmissing:
            raise ExistsError(f"{show(key)} exists; DEL it first, or add IFMISSING")
        if not isinstance(existing, kind):
            raise ExistsError(f"{show(key)} exists, and holds {existing.family}")
        if not recipe.matches(existing):
            held = " ".join(f"{name.upper()} {v}" for name, v in existing.parameters.items())
            raise ExistsError(f"{show(key)} exists with other parameters: {held}")
    return NewKey(recipe, ttl and ttl * SECOND, ifmissing)


class Takes(enum.Enum):
    """What one add takes. The value is how `sketchd ingest` asks for it."""

    ITEM = "FIELD"
    COUNTED_ITEM = "FIELD, or FIELD,COUNT"
    NUMBER = "a number's FIELD, or a test"
    BIT = "a FIELD of 0 and 1, or a test such as status==404"
    ID_AND_VALUE = "ID,VALUE"
    LABEL_AND_TEXT = "LABEL,TEXT"


class Family(Group):
    """A family's commands, and the traits by which the tools serve it without knowing it.

    `add` names its plain add, and `headline` is the read that it is usually kept for, without the
    key. How it merges is the class's to say: `mergeable`, and `_merge_is_union`.
    """

    def __init__(
        self,
        kind: type[Sketch],
        title: str,
        promise: str,
        prefix: str,
        takes: Takes = Takes.ITEM,
        add: str = "ADD",
        headline: str = "DESCRIBE",
    ) -> None:
        super().__init__(kind.family, title, promise)
        self.kind = kind
        self.prefix = prefix
        self.takes = takes
        self.add = prefix + add
        self.headline = headline.split()
        self.windowed = issubclass(kind, Windowed)
        FAMILIES[self.name] = self

    def need(self, context: Context, key: bytes) -> Sketch:
        return context.need(key, self.kind)

    def create(self, *options: Part, summary: str, example: str, usage: str = "") -> None:
        """Each option goes, unchecked, to the sketch's constructor."""
        usage = usage and " ".join(["key", usage, *map(str, EVERY_CREATE)])
        about = About(summary=summary, reply="OK", example=example, usage=usage)
        declare = self.creator(f"{self.prefix}CREATE", KEY, *options, *EVERY_CREATE, **about)
        declare(partial(plan_key, self.kind))

    def batch(
        self,
        name: str,
        values: Many,
        op: int,
        shape: int,
        lone_op: int | None = None,
        **about: Unpack[About],
    ) -> None:
        """`NAME key value...`. All but QUERY write; all writes but REMOVE make a missing key."""
        creates = about.setdefault("writes", op != Op.QUERY) and op != Op.REMOVE
        about["brief"] = True
        kernel = Kernel(
            self.kind,
            op,
            shape,
            self.need,
            step=len(values.name.split()),
            lone_op=lone_op,
            creates=Recipe(self.kind) if creates else None,
            reads_empty=True,
        )
        self.declare(name, kernel, KEY, values, **about)
