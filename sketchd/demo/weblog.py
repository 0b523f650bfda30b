"""A week of a made-up shop's web traffic, the same on every run.

It has what makes real logs worth asking about: a daily rhythm, returning visitors, a long tail of
products, one post that becomes popular, and an afternoon when the checkout is slow and failing.
"""

import math
import time
from collections.abc import Iterable, Iterator
from random import Random
from typing import NamedTuple, TextIO

HOUR, DAY = 3600, 86400
_WEEK = 7 * DAY
_USUAL_END = 1741564800  # the midnight after Sunday 9 March 2025, UTC
_VISITS_AN_HOUR = 520
# In seconds from the start of the week.
_POST_GOES_ROUND = 4 * DAY + 9 * HOUR
_CHECKOUT_TROUBLE = range(2 * DAY + 13 * HOUR, 2 * DAY + 18 * HOUR)

# For each page: its share of the requests, its median milliseconds, and how many URLs it has.
_PAGES = {
    "/": (20, 18, 1),
    "/product": (36, 45, 200_000),
    "/search": (14, 130, 1),
    "/blog": (9, 25, 300),
    "/cart": (8, 60, 1),
    "/pricing": (5, 15, 1),
    "/login": (4, 90, 1),
    "/checkout": (4, 210, 1),
}
_BY_SHARE = [page for page, (share, _, _) in _PAGES.items() for _ in range(share)]


class Request(NamedTuple):
    time: int
    host: str
    page: str
    url: str
    status: int
    ms: float


def _pick(random: Random, count: int, skew: float = 1) -> int:
    """A number below `count`; with a skew above 1, mostly a small one."""
    return int(count * random.random() ** skew)


def _request(random: Random, at: int, host: str, page: str, url: str = "") -> Request:
    _, median, urls = _PAGES[page]
    trouble = page == "/checkout" and at in _CHECKOUT_TROUBLE
    url = url or (f"{page}/{int(urls ** random.random())}" if urls > 1 else page)
    luck = random.random()
    status = 500 if luck < (0.2 if trouble else 0.002) else 404 if luck > 0.985 else 200
    ms = median * (6 if trouble else 1) * random.lognormvariate(0, 0.55)
    return Request(at, host, page, url, status, round(ms, 1))


def _host(number: int) -> str:
    scattered = (number + 1) * 2654435761 % 2**24
    return f"10.{scattered >> 16}.{scattered >> 8 & 255}.{scattered & 255}"


def visit(random: Random, at: int) -> Iterator[Request]:
    """One visitor's requests, from the time `at` on."""
    host = _host(_pick(random, 150_000, skew=2))
    for _ in range(1 + _pick(random, 8, skew=2)):
        yield _request(random, at, host, _BY_SHARE[_pick(random, len(_BY_SHARE))])
        at += 2 + _pick(random, 60)


def week(end: int = _USUAL_END) -> list[Request]:
    """The seven days before `end`, in Unix seconds, in order of time."""
    random = Random(1)
    requests: list[Request] = []
    for hour in range(0, _WEEK, HOUR):
        rhythm = 1 - 0.6 * math.cos(2 * math.pi * (hour - 3 * HOUR) / DAY)
        for _ in range(int(_VISITS_AN_HOUR * rhythm * (0.9 + 0.2 * random.random()))):
            requests += visit(random, hour + _pick(random, HOUR))
        if hour >= _POST_GOES_ROUND:
            for _ in range(int(1300 * 0.8 ** ((hour - _POST_GOES_ROUND) // HOUR))):
                at, stranger = hour + _pick(random, HOUR), _host(_pick(random, 2**24))
                requests.append(_request(random, at, stranger, "/blog", "/blog/launch"))
    return sorted(Request(end - _WEEK + r.time, *r[1:]) for r in requests if r.time < _WEEK)


def write(requests: Iterable[Request], file: TextIO) -> None:
    """Tab-separated, under a header."""
    print(*Request._fields, sep="\t", file=file)
    for at, host, page, url, status, ms in requests:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at))
        file.write(f"{when}\t{host}\t{page}\t{url}\t{status}\t{ms}\n")
