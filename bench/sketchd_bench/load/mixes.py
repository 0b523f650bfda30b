"""What applications send: many keys, new keys, expiry, transactions, and reads between writes.

The mixes use RedisBloom's commands, so that both servers do equal work.
"""

import random
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sketchd_bench.link import Request

Requests = Iterator[Request]


class Site:
    """A made-up web site's traffic. Its keys all start with `prefix`."""

    def __init__(self, prefix: str, seed: int) -> None:
        self.prefix = prefix
        self._random = random.Random(seed)

    def visitor(self) -> str:
        return f"visitor-{self._random.getrandbits(32):x}"

    def path(self) -> str:
        return f"/item/{int(self._random.paretovariate(0.3)) % 10**6}"

    def milliseconds(self) -> str:
        return f"{self._random.lognormvariate(4, 0.8):.2f}"

    def key(self, name: str | int) -> str:
        return f"{self.prefix}{name}"

    def any_key(self, among: int) -> str:
        return self.key(self._random.randrange(among))

    def counters(self, keys: int, visitors: int) -> Requests:
        for n in range(keys):
            yield ["PFADD", self.key(n), *(self.visitor() for _ in range(visitors))]

    def summaries(self) -> Requests:
        yield ["BF.RESERVE", self.key("seen"), "0.01", 1_000_000]
        yield ["CMS.INITBYDIM", self.key("hits"), 2719, 5]
        yield ["TOPK.RESERVE", self.key("top"), 10, 2000, 7, "0.9"]
        yield ["TDIGEST.CREATE", self.key("time")]
        for _ in range(20):
            yield ["TOPK.ADD", self.key("top"), *(self.path() for _ in range(1000))]
            yield ["TDIGEST.ADD", self.key("time"), *(self.milliseconds() for _ in range(1000))]


def _event(site: Site, n: int) -> Requests:
    visitor, path = site.visitor(), site.path()
    yield ["BF.ADD", site.key("seen"), visitor]
    yield ["PFADD", site.any_key(500), visitor]
    yield ["CMS.INCRBY", site.key("hits"), path, 1]
    yield ["TOPK.ADD", site.key("top"), path]
    yield ["TDIGEST.ADD", site.key("time"), site.milliseconds()]


def _many_keys(site: Site, n: int) -> Requests:
    yield ["PFADD", site.any_key(30_000), site.visitor()]


def _new_key(site: Site, n: int) -> Requests:
    yield ["BF.ADD" if n % 2 else "PFADD", site.key(n), site.visitor()]


def _expiring(site: Site, n: int) -> Requests:
    key = site.any_key(2000)
    yield ["PFADD", key, site.visitor()]
    yield ["EXPIRE", key, 3600]


def _transaction(site: Site, n: int) -> Requests:
    yield ["MULTI"]
    for _ in range(4):
        yield from _event(site, n)
    yield ["EXEC"]


def _count(site: Site, n: int) -> Requests:
    key = site.any_key(10)
    yield ["PFADD", key, site.visitor()]
    yield ["PFCOUNT", key]


def _quantiles(site: Site, n: int) -> Requests:
    yield ["TDIGEST.ADD", site.key("time"), site.milliseconds()]
    yield ["TDIGEST.QUANTILE", site.key("time"), "0.5", "0.99"]


def _top(site: Site, n: int) -> Requests:
    yield ["TOPK.ADD", site.key("top"), site.path()]
    yield ["TOPK.LIST", site.key("top"), "WITHCOUNT"]


class Mix(NamedTuple):
    setup: Callable[[Site], Requests]
    step: Callable[[Site, int], Requests]


MIXES = {
    "events": Mix(Site.summaries, _event),
    "transactions": Mix(Site.summaries, _transaction),
    "many-keys": Mix(lambda site: site.counters(30_000, 5), _many_keys),
    "new-keys": Mix(lambda site: site.counters(0, 0), _new_key),
    "expiry": Mix(lambda site: site.counters(2000, 5), _expiring),
    "counts": Mix(lambda site: site.counters(10, 20_000), _count),
    "quantiles": Mix(Site.summaries, _quantiles),
    "top": Mix(Site.summaries, _top),
}
