"""KS commands."""

from sketchd.commands.arguments import KEY, Many, Option
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import KeyedSample
from sketchd.wire.replies import Reply

keyed = Family(
    KeyedSample,
    "Keyed sample: all values of a fraction of the ids",
    promise="An id is in the sample with all of its values, or not at all. Past MAXSIZE values the"
    " fraction shrinks and whole ids leave, as does an id that alone has more.",
    prefix="KS",
    takes=Takes.ID_AND_VALUE,
)
keyed.create(
    Option("FRACTION", "1/10"),
    Option("MAXSIZE", "1000000"),
    summary="Make a sample of a FRACTION of the ids, given as a/b or a decimal.",
    example="KSCREATE searches FRACTION 1/2",
)
keyed.batch(
    "KSADD",
    Many("id value"),
    Op.ADD,
    Shape.FLAGS,
    summary="Offer values, each under its id.",
    reply="per pair: is it in the sample",
    example="KSADD searches alice shoes bob hats",
)
keyed.batch(
    "KSTEST",
    Many("id"),
    Op.QUERY,
    Shape.FLAGS,
    summary="Ask whether the sample takes these ids, seen yet or not.",
    reply="per id: is it in the sample",
    example="KSTEST searches alice carol",
)


@keyed.command(
    "KSGET",
    KEY,
    Option("CURSOR", "c"),
    Option("COUNT", "1000"),
    summary="Get a page of the sample. A pair that stays in it for a whole scan comes just once.",
    reply="[the next cursor or 0, [[id, value]...]]",
    example="KSGET searches COUNT 100",
)
def get(context: Context, key: bytes, **options: int) -> Reply:
    return context.read(key, KeyedSample).page(**options)
