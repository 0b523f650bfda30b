"""The demo's keys. Most hold the week and stay still; those named `live:` follow new traffic."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from random import Random

from sketchd.demo.weblog import HOUR, Request, visit
from sketchd_client import Client, SketchdError

_CREATE = [
    "HLLCREATE visitors",
    f"ROLLCREATE visitors:hourly hll EVERY {HOUR} WITH ERROR 0.02",
    "DDCREATE latency",
    f"ROLLCREATE latency:hourly dd EVERY {HOUR} WITH ERROR 0.02",
    "TOPKCREATE popular K 15",
    "CMSCREATE hits",
    "BFCREATE seen CAPACITY 100000 ERROR 0.01",
    "WDCREATE live:visitors SECONDS 60",
    "WTOPCREATE live:trending SECONDS 60",
    "DGIMCREATE live:errors SECONDS 60",
]


def fill(client: Client, requests: Sequence[Request]) -> None:
    for line in _CREATE:
        client.execute(*line.split())
    times, hosts, pages, urls, _, milliseconds = zip(*requests, strict=True)
    client.hlladd("visitors", hosts)
    client.rolladd("visitors:hourly", pages, times, hosts)
    client.ddadd("latency", milliseconds)
    client.rolladd("latency:hourly", pages, times, milliseconds)
    client.topkadd("popular", urls)
    client.cmsadd("hits", urls)
    client.bfadd("seen", hosts)


def keep_busy(client: Client, stop: threading.Event) -> None:
    random = Random(2)
    while not stop.wait(0.1):
        visits = (visit(random, 0) for _ in range(random.randint(5, 25)))
        requests = [request for made in visits for request in made]
        # The server is the visitor's to play with, so these keys, or all of it, may be gone.
        with suppress(SketchdError):
            client.wdadd("live:visitors", [request.host for request in requests])
            client.wtopadd("live:trending", [request.url for request in requests])
            client.dgimpush("live:errors", [request.status >= 400 for request in requests])
