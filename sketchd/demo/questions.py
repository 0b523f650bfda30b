"""Questions about the week, answered by the server's sketches and again exactly."""

import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sketchd.demo.weblog import DAY, HOUR, Request
from sketchd_client import Client


class Question(NamedTuple):
    text: str
    command: str
    answer: str
    exact: str
    sketch_bytes: int
    exact_bytes: int  # of the Python objects that can answer every question of its kind


def _size(held: Any) -> int:
    """With all that it holds, and each distinct value counted once."""
    values: set[Any] = set()

    def containers(one: Any) -> int:
        if not isinstance(one, dict | set):
            values.add(one)
            return 0
        inner = [*one, *one.values()] if isinstance(one, dict) else one
        return sys.getsizeof(one) + sum(map(containers, inner))

    return containers(held) + sum(map(sys.getsizeof, values))


def ask(client: Client, requests: Sequence[Request]) -> Iterator[Question]:
    def question(text: str, command: str, read: Any, exact: Any, size: int) -> Question:
        name, key, *arguments = command.split()
        answers = read(client.execute(name, key, *arguments)), exact
        answer, exact = (value if isinstance(value, str) else f"{value:,.0f}" for value in answers)
        return Question(text, command, answer, exact, client.describe(key)["bytes"], size)

    def first(reply: list[Any]) -> Any:
        return reply[0]

    hosts = {request.host for request in requests}
    yield question("How many visitors came?", "HLLCOUNT visitors", int, len(hosts), _size(hosts))

    cells = defaultdict(set)
    for request in requests:
        cells[request.page, request.time // HOUR].add(request.host)
    last_day = requests[-1].time // DAY * DAY
    buyers = {r.host for r in requests if r.page == "/checkout" and r.time >= last_day}
    yield question(
        "How many reached /checkout on the last day?",
        f"ROLLQUERY visitors:hourly GROUP /checkout FROM {last_day} ASK HLLCOUNT",
        lambda rows: rows[0][3],
        len(buyers),
        _size(cells),
    )

    times = array("d", sorted(request.ms for request in requests))
    text, exact = "What is the 99th percentile, in ms?", times[int(0.99 * len(times))]
    yield question(text, "DDQUANTILE latency 0.99", first, exact, sys.getsizeof(times))

    hits = Counter(request.url for request in requests)
    text, command = "How often was /blog/launch read?", "CMSQUERY hits /blog/launch"
    yield question(text, command, first, hits["/blog/launch"], _size(hits))
    yield question(
        "Which URL is the most popular?",
        "TOPKLIST popular COUNT 1",
        lambda rows: rows[0][0].decode(),
        hits.most_common(1)[0][0],
        _size(hits),
    )

    host, words = requests[0].host, {True: "yes", False: "no"}
    yield question(
        f"Has {host} been here?",
        f"BFEXISTS seen {host}",
        lambda seen: words[seen[0]],
        words[host in hosts],
        _size(hosts),
    )
