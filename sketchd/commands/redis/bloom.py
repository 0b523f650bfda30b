"""RedisBloom's BF.* commands."""

from functools import partial

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import ITEMS, KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import keyword
from sketchd.commands.redis import filters
from sketchd.commands.redis.adapter import ITEM, Adapter, check, integer, real, spare
from sketchd.commands.redis.group import worded
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import BloomFilter
from sketchd.wire.replies import Reply, Word
from sketchd.wire.stream import Dialect

bf = Adapter(
    "bf.*",
    BloomFilter,
    "Bloom filter",
    filters.NOT_FOUND,
    promise="No false negatives. False positives stay within the error rate however far the"
    " filter grows.",
)

_CAPACITY, _ERROR, _EXPANSION = 100, 0.01, 2
_DEFAULTS = Recipe(BloomFilter, capacity=_CAPACITY, error=_ERROR, growth=_EXPANSION)
_FULL = worded("ERR non scaling filter is full")
# Some clients stop reading an array at an error, so RedisBloom ends it there.
_add = partial(bf.kernel, Op.ADD, refusal=_FULL, ends_at_refusal=True)
_INSERT_OPTIONS: filters.Readers = {
    "CAPACITY": partial(integer, otherwise="Bad capacity"),
    "ERROR": partial(real, otherwise="Bad error rate"),
    "EXPANSION": partial(integer, otherwise="Bad expansion"),
    "NOCREATE": None,
    "NONSCALING": None,
}
_FIELDS = {
    "CAPACITY": "Capacity",
    "SIZE": "Size",
    "FILTERS": "Number of filters",
    "ITEMS": "Number of items inserted",
    "EXPANSION": "Expansion rate",
}


def _growth(words: tuple[Value, ...]) -> int:
    """EXPANSION 0 is NONSCALING, as in later versions of RedisBloom. Some clients send it so."""
    names, rest = set(map(keyword, words)), list(words)
    growth = 0 if "NONSCALING" in names else _EXPANSION
    while rest:
        name = keyword(rest.pop(0))
        if name == "EXPANSION":
            zero = rest[:1] in ([0], [b"0"])
            check(zero or "NONSCALING" not in names, "Nonscaling filters cannot expand")
            check(rest, "ERR no expansion")
            growth = integer(rest.pop(0), "ERR bad expansion")
            check(growth >= 0, "ERR expansion should be greater or equal to 1")
        else:
            check(name == "NONSCALING", filters.UNKNOWN)
    return growth


@bf.creator(
    "BF.RESERVE",
    KEY,
    Arg("error"),
    Arg("capacity"),
    *spare(3),
    usage="key error capacity [EXPANSION 2 | NONSCALING]",
    summary="Make a filter, as BFCREATE does.",
    reply="OK",
    example="BF.RESERVE bf 0.001 10000",
)
def reserve(context: Context, key: bytes, error: Value, capacity: Value, *words: Value) -> NewKey:
    error = real(error, "ERR bad error rate")
    check(0 < error < 1, "ERR (0 < error rate range < 1)")
    capacity = integer(capacity, "ERR bad capacity")
    check(capacity > 0, "ERR (capacity should be larger than 0)")
    growth = _growth(words)
    check(bf.find(context, key) is None, filters.EXISTS)
    return bf.new(capacity=capacity, error=error, growth=growth)


bf.batch(
    "BF.ADD",
    ITEM,
    _add(Shape.FLAG, creates=_DEFAULTS),
    writes=True,
    summary="Add an item. A missing key is made with capacity 100 and error 0.01, and grows.",
    reply="was it new",
    example="BF.ADD bf alice",
)
bf.batch(
    "BF.MADD",
    ITEMS,
    _add(Shape.FLAGS, creates=_DEFAULTS),
    writes=True,
    summary="Add items.",
    reply="per item: was it new; an error, if the filter is full, ends the array",
    example="BF.MADD bf bob carol",
)


def _insert_options(context: Context, words: list[Value]) -> filters.Maker | None:
    options = filters.read_insert(context, words, _INSERT_OPTIONS)
    capacity, error = options.get("CAPACITY", _CAPACITY), options.get("ERROR", _ERROR)
    expansion = options.get("EXPANSION", _EXPANSION)
    check(capacity > 0 and 0 < error < 1 and expansion >= 0, "Bad argument received")
    growth = 0 if "NONSCALING" in options else expansion
    return filters.maker(BloomFilter, options, capacity=capacity, error=error, growth=growth)


bf.batch(
    "BF.INSERT",
    Many("argument"),
    _add(Shape.FLAGS, options=_insert_options),
    writes=True,
    usage="key [CAPACITY 100] [ERROR 0.01] [EXPANSION 2] [NOCREATE] [NONSCALING] ITEMS item...",
    summary="Add items. The options say how to make a missing key.",
    reply="as BF.MADD",
    example="BF.INSERT bf CAPACITY 10000 ITEMS dave erin",
)
bf.batch(
    "BF.EXISTS",
    ITEM,
    bf.kernel(Op.QUERY, Shape.FLAG, reads_empty=True),
    summary="Ask whether an item has been added.",
    reply="true if it probably was, false if it surely was not",
    example="BF.EXISTS bf alice",
)
bf.batch(
    "BF.MEXISTS",
    ITEMS,
    bf.kernel(Op.QUERY, Shape.FLAGS, reads_empty=True),
    summary="Ask whether items have been added.",
    reply="per item: as BF.EXISTS",
    example="BF.MEXISTS bf alice zoe",
)


@bf.command(
    "BF.CARD",
    KEY,
    summary="Count the adds that were new.",
    reply="an integer; 0 for a missing key",
    example="BF.CARD bf",
)
def card(context: Context, key: bytes) -> Reply:
    return bf.read(context, key)._items()


@bf.command(
    "BF.INFO",
    KEY,
    *spare(1),
    usage=f"key [{'|'.join(_FIELDS)}]",
    summary="Show the filter's capacity and size. DESCRIBE says more.",
    reply="a map; in RESP2 one field is its value in an array",
    example="BF.INFO bf",
)
def info(context: Context, key: bytes, *field: Value) -> Reply:
    sketch = bf.need(context, key)
    items, layers, capacity = sketch._fullness()
    growth = sketch.parameters.get("growth")  # the textbook filter has none, and no capacity
    values = (None if growth is None else capacity, sketch.nbytes, layers, items, growth or None)
    fields = dict(zip(_FIELDS.values(), values, strict=True))
    if not field:
        return fields
    check(keyword(field[0]) in _FIELDS, "Invalid information value")
    name = _FIELDS[keyword(field[0])]
    return [fields[name]] if context.stream.dialect == Dialect.RESP2 else {name: fields[name]}


@bf.command(
    "BF.DEBUG",
    KEY,
    summary="Show what DESCRIBE does, as text.",
    reply="two lines",
    example="BF.DEBUG bf",
)
def debug(context: Context, key: bytes) -> Reply:
    facts = bf.need(context, key).describe()
    details = " ".join(f"{name}:{value}" for name, value in facts.items())
    return [Word(f"size:{facts['items']}"), Word(details)]


filters.declare_dumps(bf, "BF", "Second argument must be numeric", "ERR received bad data", b"")
