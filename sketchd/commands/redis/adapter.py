# cython: annotation_typing=False
"""What the adapters for RedisBloom's commands share. Error texts here are Redis's, verbatim."""

import math
from functools import partial
from typing import Any, Generic, TypeVar, Unpack

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import KEY, Arg, Part, Value
from sketchd.commands.context import Context
from sketchd.commands.kernel import Kernel
from sketchd.commands.readers import keyword
from sketchd.commands.redis.group import RedisGroup, worded
from sketchd.commands.table import About
from sketchd.errors import SketchError, WrongTypeError
from sketchd.keyspace import NEVER
from sketchd.runtime import numbers
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import Sketch

S = TypeVar("S", bound=Sketch)

ITEM = Arg("item")
_INFINITIES = {"INF": math.inf, "+INF": math.inf, "-INF": -math.inf}


def spare(count: int) -> list[Arg]:
    """Up to this many further words, which the handler reads for itself."""
    return [Arg("option", optional=True)] * count


def check(holds: object, otherwise: str) -> None:
    if not holds:
        raise worded(otherwise)


def integer(value: Value, otherwise: str, low: int | None = None) -> int:
    try:
        return numbers.integer("", value, low)
    except SketchError:
        raise worded(otherwise) from None


def real(value: Value, otherwise: str) -> float:
    """As in Redis, an infinity is a number and NaN is not."""
    try:
        return numbers.real("", value)
    except SketchError:
        if isinstance(value, float) and math.isinf(value):
            return value
        if infinity := _INFINITIES.get(keyword(value).removesuffix("INITY")):
            return infinity
        raise worded(otherwise) from None


class Adapter(RedisGroup, Generic[S]):
    """Redis's commands for one family. `missing` is the error for a key that does not exist.

    `promise` is not the family's own, which names options that these commands lack.
    """

    def __init__(
        self, name: str, kind: type[S], title: str, missing: str = "", *, promise: str
    ) -> None:
        super().__init__(name, f"For Redis clients: {title}", promise)
        self.kind = kind
        self.missing = missing

    def find(self, context: Context, key: bytes) -> S | None:
        sketch = context.keyspace.get(key)
        if sketch is None or isinstance(sketch, self.kind):
            return sketch
        raise WrongTypeError("Operation against a key holding the wrong kind of value")

    def need(self, context: Context, key: bytes, missing: str = "") -> S:
        sketch = context.keyspace.get(key)
        if isinstance(sketch, self.kind):
            return sketch
        self.find(context, key)
        raise worded(missing or self.missing)

    def read(self, context: Context, key: bytes) -> S:
        sketch = self.find(context, key)
        return context.read(key, self.kind) if sketch is None else sketch

    def new(self, **parameters: Any) -> NewKey:
        return NewKey(Recipe(self.kind, **parameters))

    def replace(self, context: Context, key: bytes, sketch: S) -> str:
        """Keeps the key's expiry."""
        context.keyspace.put(key, sketch, context.keyspace.expiry(key) or NEVER)
        return "OK"

    def kernel(self, op: int, shape: int, missing: str = "", **more: Any) -> Kernel:
        """Unless `more` says otherwise, a missing key is an error: `missing`, or the group's."""
        return Kernel(self.kind, op, shape, partial(self.need, missing=missing), **more)

    def batch(self, name: str, values: Part, kernel: Kernel, **about: Unpack[About]) -> None:
        about["brief"] = True
        self.declare(name, kernel, KEY, values, **about)
