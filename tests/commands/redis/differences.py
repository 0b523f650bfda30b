"""Where sketchd means to answer otherwise than RedisBloom. docs/redis.md tells users the same."""

import re

from tests.commands.redis.sequences import SHORT_LIST

_WRONG_TYPE = "-WRONGTYPE Operation against a key holding the wrong kind of value"
_FULL = "-ERR non scaling filter is full"
_UNKNOWN = "-Unknown argument received"

# Each is a script on the keys K and L, and sketchd's last reply in RESP2, or how that starts.
SCRIPTS = {
    "counters have 64 bits": (
        "CMS.INITBYDIM K 9 2; CMS.INCRBY K x 4294967295; CMS.INCRBY K x 2",
        ["*", ":4294967297"],
    ),
    "a look-up in another family is no false negative": ("CF.ADD K a; BF.EXISTS K a", _WRONG_TYPE),
    "nor is it for the cuckoo filter": ("BF.ADD K a; CF.COUNT K a", _WRONG_TYPE),
    "a misspelt option is refused": ("BF.RESERVE K 0.01 10 NONSCALLING", _UNKNOWN),
    "also by CF.RESERVE": ("CF.RESERVE K 10 EXPANSON 0", _UNKNOWN),
    "also by TDIGEST.MERGE": (
        "TDIGEST.CREATE L; TDIGEST.MERGE K 1 L OVERRIDE COMPRESION 5",
        "-ERR T-Digest: wrong keyword",
    ),
    "a source may be called weights": (
        "CMS.INITBYDIM K 9 2; CMS.MERGE K 1 weights",
        "-CMS: key does not exist",
    ),
    "EXPANSION 0 is NONSCALING": (
        "BF.RESERVE K 0.001 1 EXPANSION 0; BF.MADD K a b",
        ["*", ":1", _FULL],
    ),
    "also beside it": ("BF.RESERVE K 0.001 1 EXPANSION 0 NONSCALING", "+OK"),
    "and in BF.INSERT": ("BF.INSERT K CAPACITY 1 EXPANSION 0 ITEMS a b", ["*", ":1", _FULL]),
    "a whole number may be written as a float": ("BF.RESERVE K 0.01 1e3", "+OK"),
    "a cuckoo filter holds any number of copies": (
        "CF.RESERVE K 100 EXPANSION 0; CF.INSERT K ITEMS a a a a a a; CF.COUNT K a",
        ":6",
    ),
    "an empty cuckoo filter has a dump": ("CF.RESERVE K 10; CF.SCANDUMP K 0", ["*", ":1", "$SKCH"]),
    "a bad chunk is explained": ("BF.LOADCHUNK K 1 junk", "-ERR received bad data: this is not"),
    "a top-k increment has no upper limit": (
        "TOPK.RESERVE K 2; TOPK.INCRBY K a 1000000000",
        ["*", "nil"],
    ),
    "a bad top-k increment changes nothing": (
        "TOPK.RESERVE K 2; TOPK.INCRBY K a 1 b -1; TOPK.COUNT K a",
        ["*", ":0"],
    ),
    "of equals, the one held longest stays listed": (
        "TOPK.RESERVE K 1 99 7 0.9; TOPK.ADD K a b; TOPK.LIST K",
        ["*", "$a"],
    ),
    "a listed item keeps its zero byte": (
        "TOPK.RESERVE K 1; TOPK.ADD K a\x00b; TOPK.LIST K",
        ["*", "$a\x00b"],
    ),
    "one observation has quantiles": (
        "TDIGEST.CREATE K; TDIGEST.ADD K 7; TDIGEST.QUANTILE K 0.5",
        ["*", "$7"],
    ),
    "commands on keys show their usage": ("TTL", "-ERR key is missing; usage: TTL key"),
    "TDIGEST.MERGE keeps the expiry": (
        "TDIGEST.CREATE K; EXPIREAT K 4000000000; TDIGEST.MERGE K 1 K; EXPIRETIME K",
        ":4000000000",
    ),
    "TYPE names the family": ("PFADD K a; TYPE K", "+hll"),
    "there are no strings": ("SET K v", "-ERR unknown command 'SET'; sketchd has only sketches"),
}

# Fields of INFO replies that describe the inside of a sketch.
_INSIDE = {
    "BF.INFO": ["Size"],
    "CF.INFO": [
        *["Size", "Number of buckets", "Number of filters", "Bucket size"],
        *["Expansion rate", "Max iterations"],
        "Number of items deleted",  # RedisBloom's starts again from 0 whenever it compacts
    ],
    "TDIGEST.INFO": [
        *["Capacity", "Merged nodes", "Unmerged nodes", "Merged weight", "Unmerged weight"],
        *["Total compressions", "Memory usage"],
    ],
}
_BLIND_TO_TYPE = ["BF.EXISTS", "BF.MEXISTS", "CF.EXISTS", "CF.MEXISTS", "CF.COUNT", "CF.DEL"]
_FLOAT = re.compile(r"[$,]-?[0-9.]+(e[+-][0-9]+)?")


def _alike(request, reply):
    """With what may differ taken out."""
    name = request[0]
    if isinstance(reply, str):
        if name.endswith(".INFO") or name.startswith("TDIGEST."):  # Redis 7.0 writes 17 digits
            return f"{reply[0]}{float(reply[1:]):.12g}" if _FLOAT.fullmatch(reply) else reply
        return reply
    reply = reply[:1] + [_alike(request, part) for part in reply[1:]]
    for field in _INSIDE.get(name, []):
        if f"+{field}" in reply:
            at = reply.index(f"+{field}") + 1
            reply[at] = reply[at][0]
    if name == "BF.INFO" and request[2:] == ["size"]:
        reply[-1] = reply[-1][0]
    if name == "TOPK.ADD" and request[1] == SHORT_LIST:  # ties fall otherwise
        return [part[0] == "$" or part in ("nil", "_") or part for part in reply]
    if name == "TOPK.LIST" and request[2:]:
        return [reply[0], reply[2::2], sorted(zip(reply[1::2], reply[2::2], strict=True))]
    return sorted(reply) if name == "TOPK.LIST" else reply


def agree(request, ours, theirs):
    if ours == _WRONG_TYPE and request[0] in [*_BLIND_TO_TYPE, "CF.COMPACT"]:
        nothing = {"*", ":0", "#f", "-Not found", "-Cuckoo filter was not found"}
        return set(theirs if isinstance(theirs, list) else [theirs]) <= nothing
    return _alike(request, ours) == _alike(request, theirs)
