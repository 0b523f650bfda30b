"""RES commands."""

from sketchd.commands.arguments import ITEMS, KEY, Option
from sketchd.commands.context import Context
from sketchd.commands.family import Family
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import Reservoir

reservoir = Family(
    Reservoir,
    "Reservoir: a fair sample of fixed size",
    promise="After n items, each is in the sample with probability SIZE/n, also after a merge.",
    prefix="RES",
)
reservoir.create(
    Option("SIZE", "1000"),
    summary="Make a sample of SIZE items. Without SEED, it draws a fresh one.",
    example="RESCREATE lines SIZE 100",
)
reservoir.batch(
    "RESADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Offer items to the sample.",
    reply="the items seen",
    example="RESADD lines first second third",
)


@reservoir.command(
    "RESGET", KEY, summary="Get the sample.", reply="its items", example="RESGET lines"
)
def get(context: Context, key: bytes) -> list[bytes]:
    return context.read(key, Reservoir).sample()
