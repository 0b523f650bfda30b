"""RedisBloom's CF.* commands."""

from functools import partial
from typing import Any

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import ITEMS, KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.kernel import Kernel
from sketchd.commands.readers import keyword
from sketchd.commands.redis import filters
from sketchd.commands.redis.adapter import ITEM, Adapter, check, integer, spare
from sketchd.commands.redis.group import worded, wrong_count
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import CuckooFilter
from sketchd.wire.replies import Reply, Word

cf = Adapter(
    "cf.*",
    CuckooFilter,
    "cuckoo filter",
    filters.NOT_FOUND,
    promise="No false negatives, as long as only items that were added are deleted. False"
    " positives stay within 1% however far the filter grows.",
)

_CAPACITY = 1024
_BUCKET_SLOTS, _MOST_KICKS = 4, 500  # what every filter here has, whatever CF.RESERVE asked for
_TOO_SMALL = "Capacity must be at least (BucketSize * 2)"
_FULL = worded("Filter is full")
_RANGES = {"MAXITERATIONS": (1, 65535), "BUCKETSIZE": (1, 255), "EXPANSION": (0, 32768)}
_INSERT_OPTIONS: filters.Readers = {
    "CAPACITY": partial(integer, otherwise="Bad capacity"),
    "NOCREATE": None,
}


def _parameters(capacity: int, bucket_size: int = 2, expansion: int = 2) -> dict[str, Any]:
    """RedisBloom's default expansion is 1, with which look-ups slow in step with the items."""
    check(capacity >= 2 * bucket_size, _TOO_SMALL)
    # Never worse than RedisBloom, which compares two buckets of one-byte fingerprints.
    return {"capacity": capacity, "error": min(0.01, 2 * bucket_size / 256), "growth": expansion}


_DEFAULTS = Recipe(CuckooFilter, **_parameters(_CAPACITY))


@cf.creator(
    "CF.RESERVE",
    KEY,
    Arg("capacity"),
    *spare(2 * len(_RANGES)),
    usage="key capacity [BUCKETSIZE 2] [MAXITERATIONS n] [EXPANSION 2]",
    summary="Make a filter with at most 1% false positives, or 0.8% with BUCKETSIZE 1."
    " MAXITERATIONS has no effect.",
    reply="OK",
    example="CF.RESERVE cf 10000",
)
def reserve(context: Context, key: bytes, capacity: Value, *words: Value) -> NewKey:
    if len(words) % 2:
        raise wrong_count(context.command)
    capacity = integer(capacity, "Bad capacity")
    given = dict(zip(map(keyword, words[::2]), words[1::2], strict=True))
    options = {"BUCKETSIZE": 2, "EXPANSION": 2}
    for name, (low, high) in _RANGES.items():
        if name in given:
            options[name] = integer(given.pop(name), f"Couldn't parse {name}")
            wrong = f"{name}: value must be an integer between {low} and {high}, inclusive."
            check(low <= options[name] <= high, wrong)
    check(not given, filters.UNKNOWN)
    parameters = _parameters(capacity, options["BUCKETSIZE"], options["EXPANSION"])
    check(cf.find(context, key) is None, filters.EXISTS)
    return cf.new(**parameters)


cf.batch(
    "CF.ADD",
    ITEM,
    cf.kernel(CuckooFilter._STORE, Shape.FLAG, refusal=_FULL, creates=_DEFAULTS),
    writes=True,
    summary="Add a copy of an item. A missing key is made with capacity 1024, and grows.",
    reply="true",
    example="CF.ADD cf alice",
)
cf.batch(
    "CF.ADDNX",
    ITEM,
    cf.kernel(CuckooFilter._ADD_IF_ABSENT, Shape.FLAG, refusal=_FULL, creates=_DEFAULTS),
    writes=True,
    summary="Add an item unless it seems to be there. After a false positive, CF.DEL is unsafe.",
    reply="was it added",
    example="CF.ADDNX cf bob",
)


def _insert_options(context: Context, words: list[Value]) -> filters.Maker | None:
    options = filters.read_insert(context, words, _INSERT_OPTIONS)
    return filters.maker(CuckooFilter, options, **_parameters(options.get("CAPACITY", _CAPACITY)))


def _declare_insert(name: str, kernel: Kernel, summary: str, reply: str) -> None:
    cf.batch(
        name,
        Many("argument"),
        kernel,
        writes=True,
        usage="key [CAPACITY 1024] [NOCREATE] ITEMS item...",
        summary=summary,
        reply=reply,
        example=f"{name} cf ITEMS carol dave",
    )


_declare_insert(
    "CF.INSERT",
    cf.kernel(CuckooFilter._STORE, Shape.FLAGS, refusal=-1, options=_insert_options),
    "Add a copy of each item.",
    "per item: true; or with no room -1, which in RESP3 is false",
)
_declare_insert(
    "CF.INSERTNX",
    cf.kernel(CuckooFilter._ADD_IF_ABSENT, Shape.COUNTS, options=_insert_options),
    "Add each item unless it seems to be there.",
    "per item: 1 if added, 0 if not, -1 with no room",
)
cf.batch(
    "CF.EXISTS",
    ITEM,
    cf.kernel(Op.QUERY, Shape.FLAG, reads_empty=True),
    summary="Ask whether an item is there.",
    reply="true if it probably is, false if it surely is not",
    example="CF.EXISTS cf alice",
)
cf.batch(
    "CF.MEXISTS",
    ITEMS,
    cf.kernel(Op.QUERY, Shape.FLAGS, reads_empty=True),
    summary="Ask whether items are there.",
    reply="per item: as CF.EXISTS",
    example="CF.MEXISTS cf alice zoe",
)
cf.batch(
    "CF.DEL",
    ITEM,
    cf.kernel(Op.REMOVE, Shape.FLAG, "Not found"),
    writes=True,
    summary="Delete one copy of an item. Delete only what was added.",
    reply="was it there",
    example="CF.DEL cf alice",
)
cf.batch(
    "CF.COUNT",
    ITEM,
    cf.kernel(CuckooFilter._COUNT, Shape.COUNT, reads_empty=True),
    summary="Count an item's copies, and those of any items that look like it.",
    reply="an integer",
    example="CF.COUNT cf carol",
)


@cf.command(
    "CF.INFO",
    KEY,
    summary="Show the filter's size and shape. DESCRIBE says more.",
    reply="a map",
    example="CF.INFO cf",
)
def info(context: Context, key: bytes) -> Reply:
    facts = cf.need(context, key).describe()
    return {
        "Size": facts["bytes"],
        "Number of buckets": facts["buckets"],
        "Number of filters": facts["layers"],
        "Number of items inserted": facts["items"],
        "Number of items deleted": facts["deletes"],
        "Bucket size": _BUCKET_SLOTS,
        "Expansion rate": facts["growth"],
        "Max iterations": _MOST_KICKS,
    }


@cf.command(
    "CF.DEBUG",
    KEY,
    summary="Show what CF.INFO does, as text.",
    reply="one line",
    example="CF.DEBUG cf",
)
def debug(context: Context, key: bytes) -> Reply:
    line = "bktsize:{} buckets:{buckets} items:{items} deletes:{deletes} filters:{layers}"
    line += " max_iterations:{} expansion:{growth}"
    return Word(line.format(_BUCKET_SLOTS, _MOST_KICKS, **cf.need(context, key).describe()))


@cf.command(
    "CF.COMPACT",
    KEY,
    summary="Change nothing: adds reuse the room that deletes leave, and layers are never dropped.",
    reply="OK",
    example="CF.COMPACT cf",
)
def compact(context: Context, key: bytes) -> str:
    cf.need(context, key, "Cuckoo filter was not found")
    return "OK"


filters.declare_dumps(cf, "CF", "Invalid position", "Invalid header", None)
