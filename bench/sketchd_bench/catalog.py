"""What the harness can send: each family's adds and queries, their replies, and Redis's twins."""

from dataclasses import dataclass
from typing import Literal

# What follows the key. Those of the first line repeat once for each item of a batch.
Arguments = Literal[
    "items", "increments", "bits", "numbers", "ranks", "tuples", "documents", "texts", "rows",
    "item", "order", "group", "key", "none",
]  # fmt: skip

# A reply's type, and its length: a number, EACH for one entry an item, or None for any.
Shape = tuple[type, int | None]
EACH = -1

PER_ITEM: Shape = (tuple, EACH)
ROWS: Shape = (tuple, None)
INTEGER: Shape = (int, 0)
_RESP_EACH: Shape = (list, EACH)


@dataclass(frozen=True)
class Twin:
    """The Redis command that does the same work."""

    name: str
    reply: Shape = _RESP_EACH
    single: str | None = None  # the form for one item, which answers an integer
    keyword: str | None = None  # between the key and the items


@dataclass(frozen=True)
class Command:
    name: str
    arguments: Arguments
    reply: Shape
    twin: Twin | None = None
    flags: bool = False  # the reply holds nothing but bools

    @property
    def batched(self) -> bool:
        return self.arguments not in ("item", "order", "group", "key", "none")


@dataclass(frozen=True)
class Family:
    """`create` lacks its key. The first command is the plain add."""

    name: str
    create: str
    twin_create: str | None
    adds: tuple[Command, ...]
    queries: tuple[Command, ...]
    deletes: tuple[Command, ...] = ()

    @property
    def commands(self) -> tuple[Command, ...]:
        return self.adds + self.queries + self.deletes


def _flags(name: str, twin: Twin | None = None) -> tuple[Command]:
    return (Command(name, "items", PER_ITEM, twin, flags=True),)


def _total(name: str, arguments: Arguments = "items", twin: Twin | None = None) -> tuple[Command]:
    return (Command(name, arguments, INTEGER, twin),)


_PFADD = Twin("PFADD", INTEGER)
_PFCOUNT = Twin("PFCOUNT", INTEGER)

FAMILIES = {family.name: family for family in (
    Family(
        "bloom", "BFCREATE CAPACITY {capacity} ERROR 0.01", "BF.RESERVE 0.01 {capacity}",
        _flags("BFADD", Twin("BF.MADD", single="BF.ADD")),
        _flags("BFEXISTS", Twin("BF.MEXISTS", single="BF.EXISTS")),
    ),
    Family(
        "cbf", "CBFCREATE CAPACITY {capacity}", None,
        _flags("CBFADD"), _flags("CBFEXISTS"), _flags("CBFDEL"),
    ),
    Family(
        "cuckoo", "CFCREATE CAPACITY {capacity}", "CF.RESERVE {capacity} EXPANSION 2",
        _flags("CFADD", Twin("CF.INSERT", single="CF.ADD", keyword="ITEMS")),
        _flags("CFEXISTS", Twin("CF.MEXISTS", single="CF.EXISTS")),
        _flags("CFDEL"),
    ),
    Family("wbf", "WBFCREATE WINDOW {window}", None, _flags("WBFADD"), _flags("WBFEXISTS")),
    Family(
        "cms", "CMSCREATE WIDTH 2719 DEPTH 5", "CMS.INITBYDIM 2719 5",
        (*_total("CMSADD"), Command("CMSINCR", "increments", PER_ITEM, Twin("CMS.INCRBY"))),
        (Command("CMSQUERY", "items", PER_ITEM, Twin("CMS.QUERY")),),
    ),
    Family(
        "topk", "TOPKCREATE K 100", "TOPK.RESERVE 100 2000 7 0.9",
        _total("TOPKADD", twin=Twin("TOPK.ADD"))
        + _total("TOPKINCR", "increments", Twin("TOPK.INCRBY")),
        (Command("TOPKLIST", "none", ROWS, Twin("TOPK.LIST", (list, None), keyword="WITHCOUNT")),),
    ),
    Family(
        "wtop", "WTOPCREATE WINDOW {window}", None, _total("WTOPADD"),
        (Command("WTOPLIST", "none", ROWS), *_total("WTOPCOUNT", "item")),
    ),
    Family(
        "fm", "FMCREATE", "PFADD",
        (Command("FMADD", "items", (bool, 0), _PFADD, flags=True),),
        _total("FMCOUNT", "none", _PFCOUNT),
    ),
    Family(
        "hll", "HLLCREATE", "PFADD",
        (Command("HLLADD", "items", (bool, 0), _PFADD, flags=True),),
        (*_total("HLLCOUNT", "none", _PFCOUNT), Command("OVERLAP", "key", (dict, 5))),
    ),
    Family(
        "wd", "WDCREATE WINDOW {window}", None,
        _total("WDADD"), _total("WDCOUNT", "none"),
    ),
    Family(
        "dgim", "DGIMCREATE WINDOW {window}", None,
        _total("DGIMPUSH", "bits"), _total("DGIMCOUNT", "none"),
    ),
    Family(
        "wstat", "WSTATCREATE WINDOW {window}", None,
        _total("WSTATADD", "numbers"), (Command("WSTATGET", "none", (dict, 4)),),
    ),
    Family(
        "ams", "AMSCREATE", None,
        _total("AMSADD"), (Command("AMSMOMENT", "order", (object, None)),),
    ),
    Family(
        "tdigest", "TDCREATE COMPRESSION 100", "TDIGEST.CREATE COMPRESSION 100",
        _total("TDADD", "numbers", Twin("TDIGEST.ADD", (bytes, 2))),
        (
            Command("TDQUANTILE", "ranks", PER_ITEM, Twin("TDIGEST.QUANTILE")),
            Command("TDCDF", "numbers", PER_ITEM, Twin("TDIGEST.CDF")),
        ),
    ),
    Family(
        "dd", "DDCREATE ERROR 0.01", None, _total("DDADD", "numbers"),
        (Command("DDQUANTILE", "ranks", PER_ITEM), Command("DDCDF", "numbers", PER_ITEM)),
    ),
    Family("reservoir", "RESCREATE", None, _total("RESADD"), (Command("RESGET", "none", ROWS),)),
    Family(
        "ks", "KSCREATE", None,
        (Command("KSADD", "tuples", PER_ITEM, flags=True),),
        (*_flags("KSTEST"), Command("KSGET", "none", (tuple, 2))),
    ),
    Family(
        "nb", "NBCREATE", None,
        _total("NBTRAIN", "documents"), (Command("NBPREDICT", "texts", PER_ITEM),),
    ),
    Family(
        "rocchio", "ROCCREATE", None,
        _total("ROCTRAIN", "documents") + _total("ROCOBSERVE", "texts"),
        (Command("ROCPREDICT", "texts", PER_ITEM),),
    ),
    Family(
        "rollup", "ROLLCREATE hll EVERY 3600", None,
        _total("ROLLADD", "rows"), (Command("ROLLQUERY", "group", ROWS),),
    ),
)}  # fmt: skip

COMMANDS = {command.name: command for f in FAMILIES.values() for command in f.commands}
FAMILY_OF = {command.name: f for f in FAMILIES.values() for command in f.commands}
