"""Seeded sequences of RedisBloom's commands, valid and invalid.

Few items go into large sketches, so that answers are exact whatever the hash. The exception is the
key SHORT_LIST, a top-k list with room for only some. Nothing here changes a key in one server and
not in the other: those cases are in `differences.py`.
"""

import random
import re

PREFIX = "sketchd-test:"
FAMILIES = ["bf", "cf", "cms", "topk", "td", "pf"]
SHORT_LIST = PREFIX + "topk:short"
KEYS = [f"{PREFIX}{family}{i}" for family in FAMILIES for i in (0, 1)] + [SHORT_LIST]
ITEMS = ["", "a", "b", "p\r\nq", "\xff\xfe", "42", "ITEMS", "a longer item, of 27 bytes"]
_JUNK = ["x", "", "nan"]

# <name> is one of these: usually a good value, sometimes a bad one.
_VALUES = {
    "error": (["0.0001", "1e-6"], ["0", "1", "5", "inf", "-0.1", *_JUNK]),
    "capacity": ([2, 4, 1000], [0, -1, "1.5", *_JUNK]),
    "expansion": ([1, 2, 4], [-2, -1, *_JUNK]),
    "slots": ([2000, 5000], [0, 1, -1, "1.5", *_JUNK]),
    "bucket": ([2, 4], [0, 256, *_JUNK]),
    "kicks": ([20, 500], [0, 65536, *_JUNK]),
    "growth": ([1, 2, 4], [-1, 32769, *_JUNK]),
    "width": ([2000, 2000, 2000, 1000], [0, -1, "1.5", *_JUNK]),
    "depth": ([7], [0, -1, *_JUNK]),
    "over": (["0.001", "0.001", "0.003"], ["0", "1", "inf", *_JUNK]),
    "chance": (["0.01", "0.0078125", "0.125"], ["0", "1", *_JUNK]),
    "n": ([0, 1, 3, 1000], [-1, "1.5", *_JUNK]),
    "step": ([1, 3, 1000], [1]),
    "weight": ([0, 1, 2, 5], ["1.5", *_JUNK]),
    "one": ([1], [0, 9, -1, *_JUNK]),
    "k": ([10, 50], [0, -1, *_JUNK]),
    "decay": (["0.9", "1", "0.5"], ["0", "1.1", *_JUNK]),
    "compression": ([1000, 2000], [0, -1, "1.5", *_JUNK]),
    "value": ([0, 1, 2, 7, "-3.25", "0.1", "2.5e3", "1e-3"], ["inf", "-inf", "1e999", *_JUNK]),
    "point": ([0, 1, 2, 7, "-3.25", "0.1", "2.5e3", "-9", "1e4", "inf", "-inf"], _JUNK),
    "q": ([0, 1, "0.5", "0.25", "0.9", "0.01"], ["-0.1", 2, "inf", *_JUNK]),
    "rank": ([0, 1, 2, 5, 1000], [-1, "1.5", *_JUNK]),
    "field": (["CAPACITY", "size", "FILTERS", "items", "EXPANSION"], _JUNK),
    "count": (["WITHCOUNT", "withcount"], ["x"]),
    "iterator": ([1000000], ["x"]),
}

# [a b] is there half of the time, and {a b} one to three times. The first of each makes a key.
_FORMS = {
    "bf": [
        "BF.RESERVE <key> <error> <capacity> [EXPANSION <expansion>] [NONSCALING]",
        "BF.ADD <key> <item>",
        "BF.MADD <key> {<item>}",
        "BF.INSERT <key> ITEMS {<item>}",
        "BF.INSERT <key> [CAPACITY <capacity>] ERROR <error> [EXPANSION <expansion>] [NOCREATE]"
        " [nonscaling] items {<item>}",
        "BF.EXISTS <key> <item>",
        "BF.MEXISTS <key> {<item>}",
        "BF.CARD <key>",
        "BF.INFO <key> [<field>]",
        "BF.SCANDUMP <key> <iterator>",
    ],
    "cf": [
        "CF.RESERVE <key> <slots> [BUCKETSIZE <bucket>] [MAXITERATIONS <kicks>]"
        " [EXPANSION <growth>]",
        "CF.ADD <key> <item>",
        "CF.ADDNX <key> <item>",
        "CF.INSERT <key> [CAPACITY <slots>] [NOCREATE] ITEMS {<item>}",
        "CF.INSERTNX <key> [CAPACITY <slots>] [NOCREATE] ITEMS {<item>}",
        "CF.EXISTS <key> <item>",
        "CF.MEXISTS <key> {<item>}",
        "CF.DEL <key> <item>",
        "CF.COUNT <key> <item>",
        "CF.INFO <key>",
        "CF.COMPACT <key>",
    ],
    "cms": [
        "CMS.INITBYDIM <key> <width> <depth>",
        "CMS.INITBYPROB <key> <over> <chance>",
        "CMS.INCRBY <key> {<item> <n>}",
        "CMS.INCRBY <key> <item> <n>",
        "CMS.QUERY <key> {<item>}",
        "CMS.MERGE <key> <one> <key> [WEIGHTS <weight>]",
        "CMS.MERGE <key> 2 <key> <key> [WEIGHTS <weight> <weight>]",
        "CMS.INFO <key>",
    ],
    "topk": [
        "TOPK.RESERVE <key> <k> <width> <depth> <decay>",
        "TOPK.ADD <key> {<item>}",
        "TOPK.INCRBY <key> {<item> <step>}",
        "TOPK.QUERY <key> {<item>}",
        "TOPK.COUNT <key> {<item>}",
        "TOPK.LIST <key> [<count>]",
        "TOPK.INFO <key>",
        f"TOPK.RESERVE {SHORT_LIST} 2",
        f"TOPK.ADD {SHORT_LIST} {{<item>}}",
        f"TOPK.INFO {SHORT_LIST}",
    ],
    "td": [
        "TDIGEST.CREATE <key> COMPRESSION <compression>",
        "TDIGEST.CREATE <key>",
        *["TDIGEST.ADD <key> <value> {<value>}"] * 4,
        "TDIGEST.MERGE <key> <one> <key> [COMPRESSION <compression>] [OVERRIDE]",
        "TDIGEST.MERGE <key> 2 <key> <key> OVERRIDE COMPRESSION <compression>",
        "TDIGEST.MIN <key>",
        "TDIGEST.MAX <key>",
        "TDIGEST.QUANTILE <key> {<q>}",
        "TDIGEST.CDF <key> {<point>}",
        "TDIGEST.RANK <key> {<point>}",
        "TDIGEST.REVRANK <key> {<point>}",
        "TDIGEST.BYRANK <key> {<rank>}",
        "TDIGEST.BYREVRANK <key> {<rank>}",
        "TDIGEST.TRIMMED_MEAN <key> <q> <q>",
        "TDIGEST.INFO <key>",
        "TDIGEST.RESET <key>",
    ],
    "pf": ["PFADD <key> [{<item>}]", "PFCOUNT {<key>}", "PFMERGE {<key>}"],
}
_ANY_KEY = ["DEL <key>", "EXISTS {<key>}", "TTL <key>"]


def _word(word, family, rng):
    if word == "<key>":
        return (
            rng.choice(KEYS[:-1]) if rng.random() < 0.1 else f"{PREFIX}{family}{rng.randrange(2)}"
        )
    if word == "<item>":
        return rng.choice(ITEMS)
    if word.startswith("<"):
        return str(rng.choice(_VALUES[word[1:-1]][rng.random() < 0.1]))
    return word


def _request(form, family, rng):
    form = re.sub(r"\[(.*?)]", lambda match: match[1] * rng.randrange(2), form)
    form = re.sub(r"{(.*?)}", lambda match: f"{match[1]} " * rng.randrange(1, 4), form)
    words = [_word(word, family, rng) for word in form.split()]
    if rng.random() < 0.05 and form.split()[0] not in ("DEL", "EXISTS", "TTL"):
        del words[rng.randrange(1, min(3 if family == "td" else 4, len(words))) :]
    return words


def sequence(seed, length=100):
    """Starts by deleting its keys. Most of it is on one family, among keys of all the others."""
    rng, requests = random.Random(seed), [["DEL", *KEYS]]
    main = FAMILIES[seed % len(FAMILIES)]
    for family in [*rng.sample(FAMILIES, len(FAMILIES)), main, main]:
        requests.append(_request(_FORMS[family][0], family, rng))
    while len(requests) < length:
        family = main if rng.random() < 0.9 else rng.choice(FAMILIES)
        forms = _FORMS[family] if rng.random() < 0.93 else _ANY_KEY
        requests.append(_request(rng.choice(forms), family, rng))
    return requests
