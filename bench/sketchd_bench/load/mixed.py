"""`--mix`: a fixed stream of requests down one connection, as fast as the server takes it."""

import contextlib
import itertools
import secrets
import statistics
import threading
import time
from typing import cast

from sketchd_bench.contest import Contender, contest
from sketchd_bench.errors import BenchError
from sketchd_bench.link import Decoder, Endpoint, Link, Request, encoder, finish
from sketchd_bench.load.mixes import MIXES, Site
from sketchd_bench.output import Row
from sketchd_bench.workload import remove_keys

REQUESTS = 100_000


def _exchange(link: Link, stream: bytes, requests: int, last: bytes) -> float:
    """The seconds until the reply that holds `last`. Replies are checked once the clock stops."""

    def send() -> None:
        with contextlib.suppress(OSError):  # the reader meets the same trouble
            link.socket.sendall(stream)

    received = bytearray()
    began = time.perf_counter()
    threading.Thread(target=send, daemon=True).start()
    while last not in received[-len(last) - 2 :]:
        if not (data := link.socket.recv(1 << 18)):
            raise BenchError(f"{link.endpoint} closed the connection")
        received += data
    seconds = time.perf_counter() - began
    decoder = Decoder(link.endpoint.resp)
    replies = len(decoder.feed(bytes(received)))
    if decoder.refusals:
        raise BenchError(f"{link.endpoint} refused a request: {decoder.refusals[0].message}")
    if replies != requests:
        raise BenchError(f"{link.endpoint} gave {replies:,} replies to {requests:,} requests")
    return seconds


def _contender(endpoint: Endpoint, setup: list[Request], work: list[Request]) -> Contender:
    last = secrets.token_hex(16).encode()
    ending: Request = ["ECHO", last]
    stream = b"".join(map(encoder(endpoint.resp), [*work, ending]))
    keys = list({request[1]: None for request in setup + work if len(request) > 1})

    def run() -> float:
        with Link(endpoint) as link:
            try:
                link.run(setup)
                return _exchange(link, stream, len(work) + 1, last)
            finally:
                finish([link])
                remove_keys(endpoint, keys)

    return run


def measure(
    name: str, server: Endpoint, peer: Endpoint | None, rounds: int, requests: int, seed: int = 1
) -> Row:
    site = Site(f"bench:{secrets.token_hex(3)}:", seed)
    setup = list(MIXES[name].setup(site))
    work: list[Request] = []
    steps = itertools.count()
    while len(work) < requests:
        work += MIXES[name].step(site, next(steps))
    ours = _contender(server, setup, work)
    if peer is None:
        rate = statistics.median(len(work) / ours() for _ in range(rounds))
        return {"mix": name, "requests_per_second": rate}
    found = contest(len(work), rounds, ours, _contender(peer, setup, work))
    return {"mix": name} | {field.replace("items", "requests"): found[field] for field in found}


def overall(rows: list[Row]) -> Row:
    """The geometric mean of each figure."""
    figures = {name: [cast(float, row[name]) for row in rows] for name in rows[0] if name != "mix"}
    means = {name: statistics.geometric_mean(values) for name, values in figures.items()}
    return {"mix": "geometric mean", **means}
